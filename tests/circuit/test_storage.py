import copy
import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Parameter

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.circuit.names import restored
from tests.oracles import circuit_of, error, random_ket, strong, through_qpy, unit

IDEAL = bqsp.presets.ideal([4, 4], switchable=True)


def every_instruction():
    circuit = circuit_of(
        bqsp.ModKGate([0, 0.4, 1.1], 4),
        bqsp.DisplacementGate(0.1 - 0.05j, 4),
        bqsp.ModKGate([0.3, -2.0, 0.2], 4),
        bqsp.BeamSplitterGate(0.4, (4, 4), phi=0.2),
        bqsp.SNAPGate({1: 0.3}, 4),
        bqsp.TwoModeModKGate([0, 1, 2.5], (4, 4)),
        bqsp.ParityMeasure(4, 3, 2),
        bqsp.EParityGate(0.3, 4),
        bqsp.NoiselessAmplifier(1.5, 2, 4),
        bqsp.ModeRotationGate(0.6, 4),
        bqsp.KrausMeasure([0.6, 0.8j], [0.8j, -0.6], 4),
        bqsp.PhotonNumberMeasure(4, scheme="sequential"),
    )
    circuit.name = "every instruction"
    return circuit


ROUTES = [through_qpy, lambda c: pickle.loads(pickle.dumps(c)), copy.deepcopy, QuantumCircuit.copy]


@pytest.mark.parametrize("route", ROUTES)
def test_each_instruction_keeps_its_data_and_still_lowers(route):
    circuit = every_instruction()
    again = route(circuit)
    assert all(a.operation == b.operation for a, b in zip(circuit.data, again.data, strict=True))
    assert bqsp.compile_schedule(again, IDEAL) == bqsp.compile_schedule(circuit, IDEAL)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "device", [strong(4), bqsp.presets.ideal(4), bqsp.Device.jaynes_cummings(1e6, 4)]
)
def test_a_lowered_circuit_keeps_its_pulses_and_reports(route, device):
    circuit = circuit_of(bqsp.SNAPGate([0, 1, 3], 4), bqsp.NoiselessAmplifier(2, 2, 4))
    lowered = bqsp.generate_pass_manager(device).run(circuit)
    again, direct = (bqsp.compile_schedule(each, device) for each in (route(lowered), circuit))
    assert again == bqsp.compile_schedule(lowered, device)
    # A pass manager may swap shifts that commute.
    assert Counter(again.operations) == Counter(direct.operations)
    assert [report.name for report in bqsp.lowering_reports(route(lowered))] == [
        "snap",
        "noiseless_amplifier",
    ]


def test_parameters_survive_qpy(rng):
    theta, ket = Parameter("θ"), random_ket(rng, 4)
    bound = through_qpy(circuit_of(bqsp.ModKGate([0, theta], 4))).assign_parameters([0.7])
    result = bqsp.simulate(bound, bqsp.presets.ideal(4), initial_state=ket)
    assert error(result, ket * np.exp([0, 0.7j, 0, 0.7j])) < 1e-12


def test_a_users_own_gate_may_share_one_of_our_names():
    own = circuit_of(bqsp.ModKGate([0, 1], 4))
    own.name = "snap"
    result = bqsp.simulate(
        circuit_of(own.to_gate()), bqsp.presets.ideal(4), initial_state=[0.5] * 4
    )
    assert error(result, np.exp([0, 1j, 0, 1j])) < 1e-12


def test_circuits_stored_by_the_first_release_still_run():
    with (Path(__file__).parent / "circuits_v1.qpy").open("rb") as file:
        logical, lowered = qpy.load(file)
    assert bqsp.compile_schedule(logical, IDEAL) == bqsp.compile_schedule(
        every_instruction(), IDEAL
    )
    result = bqsp.simulate(lowered, strong(2), initial_state=[0.6, 0.8])
    assert error(result.branches["1"], unit([0.3, 0.8])) < 1e-9


def second_release_circuits():
    """Return each instruction that the second version added, as it is and lowered."""
    fock, device = np.eye(8), bqsp.presets.strongly_dispersive(8, granularity=4).noiseless()
    logical = circuit_of(
        bqsp.StatePreparationGate([0.6, 0.8j], 8),
        bqsp.SubspaceGate(fock[[0, 1]], fock[[1, 0]], 8),
        bqsp.SqueezingGate(0.1j, 8),
        bqsp.ConditionalDisplacementGate(0.2 - 0.1j, 8),
        bqsp.JointParityMeasure((8, 2), 3, 2),
    )
    played = circuit_of(bqsp.StatePreparationGate([0.96, 0.28j], 8), bqsp.ParityMeasure(8))
    played.delay(2, unit="us")
    played = QuantumCircuit(4, 1).compose(played)
    played.append(bqsp.DrivePulse(np.pi, 0, device, detuning=1e5, continuous=True), range(4))
    return logical, played, device


def test_circuits_stored_with_the_second_version_still_run():
    with (Path(__file__).parent / "circuits_v2.qpy").open("rb") as file:
        stored, lowered = qpy.load(file)
    logical, _, device = second_release_circuits()
    assert [restored(each.operation) for each in stored.data] == [
        each.operation for each in logical.data
    ]
    result = bqsp.simulate(lowered, device, engine="native")
    assert result.probability(c=1) == pytest.approx(0.28**2, abs=2e-3)
    assert error(result.branches["1"], np.eye(8)[1]) < 1e-3
    assert result.ancilla_populations()[1] > 0.98
    assert result.schedule.reports[0].name == "prepare_mode"


def third_release_circuits():
    """Return each instruction that the third version added or changed, and two devices."""
    device, fock = bqsp.presets.strongly_dispersive(2).noiseless(), np.eye(8)
    flip = QuantumCircuit(2)
    flip.x(1)
    logical = circuit_of(
        bqsp.StatePreparationGate([0, 0.6, 0.8j, 0], [2, 2]),
        bqsp.SubspaceGate(fock[[0, 1]], fock[[3, 4]], [2, 4]),
    )
    played = QuantumCircuit(2)
    played.append(bqsp.compile_schedule(flip, device).to_instruction(), [0, 1])
    pulse = bqsp.DrivePulse(np.pi / 2, 0, device, duration=Parameter("length"))
    played.append(pulse, [0, 1])
    parities = QuantumCircuit(2, 2)
    for index in range(2):
        parities.append(bqsp.ParityMeasure(2), [index], [index])
    apart = bqsp.Device.dispersive([[-2e6, 0], [0, -1.5e6]], [2, 2], readout_duration=4e-7)
    return (logical, played, parities), device, apart


def test_circuits_stored_with_the_third_version_still_run():
    with (Path(__file__).parent / "circuits_v3.qpy").open("rb") as file:
        stored, played, lowered = qpy.load(file)
    (logical, *_), device, apart = third_release_circuits()
    assert [restored(each.operation) for each in stored.data] == [
        each.operation for each in logical.data
    ]
    result = bqsp.simulate(played.assign_parameters([80e-9]), device, engine="native")
    assert result.schedule.duration == pytest.approx(device.pulse_duration + 80e-9)
    assert result.ancilla_populations()[1] == pytest.approx(0.5, abs=1e-2)
    result = bqsp.simulate(lowered, apart, initial_state=[0, 0, 1, 0], engine="native")
    assert result.branches["10"].probability > 0.999
    assert result.schedule.duration == pytest.approx(
        max(r.duration for r in result.schedule.reports)
    )
