"""A finished schedule as an instruction of a circuit."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitError, Parameter
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator

import qiskit_bosonic_qsp as bqsp
from tests.oracles import (
    circuit_of,
    displacement,
    error,
    random_ket,
    replayed_gate,
    strong,
    through_qpy,
    unit,
    ways_in,
)

DEVICE = strong(8)
PHASES = np.array([0.0, 1.0, 2.5, 0.0, 0.0, 0.0, 0.0, 0.0])
PI_PULSE = bqsp.Schedule.from_waveforms({"ancilla0": [25e6] * 20}, DEVICE)


@pytest.fixture(scope="module")
def snap():
    return bqsp.compile_schedule(circuit_of(bqsp.SNAPGate(PHASES, 8)), DEVICE, method="kernel")


def sampled(schedule):
    return bqsp.Schedule.from_waveforms(
        schedule.waveforms(), schedule.device, frames=schedule.frames
    )


def test_alone_it_compiles_to_the_schedule_it_holds(snap):
    circuit = circuit_of(snap.to_instruction())
    for each in *ways_in(circuit, DEVICE), pickle.loads(pickle.dumps(circuit)):
        again = bqsp.compile_schedule(each, DEVICE)
        assert (again.operations, again.reports) == (snap.operations, snap.reports)
        assert bqsp.lowering_reports(each) == snap.reports


def test_gates_and_a_readout_surround_bare_samples(snap, engine):
    circuit = circuit_of(
        bqsp.DisplacementGate(0.3, 8),
        sampled(snap).to_instruction("mine"),
        bqsp.DisplacementGate(0.2j, 8),
        bqsp.ParityMeasure(8),
    )
    ket = displacement(0.2j, 8) @ (np.exp(1j * PHASES) * displacement(0.3, 8)[:, 0])
    first, *others = (
        bqsp.compile_schedule(each, DEVICE, method="kernel")
        for each in ways_in(circuit, DEVICE, method="kernel")
    )
    assert all(other.duration == pytest.approx(first.duration) for other in others)
    for schedule, name in (first, engine), (others[-1], "native"):
        odd = bqsp.simulate(schedule, DEVICE, engine=name).branches["1"]
        assert odd.probability == pytest.approx(np.sum(abs(ket[1::2]) ** 2), abs=1e-4)
        assert error(odd, ket * (np.arange(8) % 2)) < 1e-4


def test_its_frames_carry_on_into_the_waveforms():
    kick = {"mode0": [2e6] * 20}
    own = bqsp.Schedule.from_waveforms(kick, DEVICE, frames=[0.7]).to_instruction()
    circuit = circuit_of(bqsp.ModeRotationGate(0.4, 8), own, own)
    schedule = bqsp.compile_schedule(circuit, DEVICE)
    expected = 2e6 * np.repeat(np.exp([-0.4j, -1.1j]), 20)
    np.testing.assert_allclose(schedule.waveforms()["mode0"], expected)
    assert schedule.frames == pytest.approx([1.8])


def test_its_matrix_is_what_its_waveforms_do(snap):
    matrix = Operator(snap.to_instruction()).data[:8, :8]
    np.testing.assert_allclose(matrix, replayed_gate(snap, DEVICE, 8), atol=1e-9)
    measuring = bqsp.compile_schedule(circuit_of(bqsp.ParityMeasure(8)), bqsp.presets.ideal(8))
    with pytest.raises(CircuitError, match="no matrix"):
        measuring.to_instruction().to_matrix()


def test_its_bits_variables_and_branches_move_to_the_circuits(rng):
    device, ket = bqsp.presets.ideal(4), random_ket(rng, 4)
    inner = circuit_of(bqsp.ParityMeasure(4))
    with inner.if_test(inner.add_var("odd", expr.lift(inner.clbits[0]))):
        inner.append(bqsp.SNAPGate({3: 1.0}, 4), range(2))
    stored = bqsp.compile_schedule(inner, device).to_instruction()
    circuit = QuantumCircuit(3)
    circuit.add_register(ClassicalRegister(2, "c"))
    always = circuit.add_var("always", True)
    with circuit.for_loop(range(2)):
        circuit.append(stored, range(3), [1])
    with circuit.if_test(expr.logic_and(always, expr.logic_not(circuit.clbits[1]))):
        circuit.append(bqsp.SNAPGate({2: 0.5}, 4), range(2))
    for each in ways_in(circuit, device, levels="auto", initial_state=ket):
        branches = bqsp.simulate(each, device, initial_state=ket, engine="native").branches
        assert error(branches["10"], ket * [0, 1, 0, np.exp(2j)]) < 1e-9
        assert error(branches["00"], ket * [1, 0, np.exp(0.5j), 0]) < 1e-9


def test_auto_levels_follow_the_state_through_it():
    device = strong(16, kerr=0)
    push = bqsp.Schedule.from_waveforms({"mode0": [0.4j / (np.pi * 20e-9)] * 20}, device)
    gate = bqsp.ModKGate([0, 1, 2.5], 16)
    schedule, logical = (
        bqsp.compile_schedule(circuit_of(first, gate), device, levels="auto", method="kernel")
        for first in (push.to_instruction(), bqsp.DisplacementGate(0.4, 16))
    )
    assert schedule.reports[-1].duration == logical.reports[-1].duration
    result = bqsp.simulate(schedule, device, engine="native")
    assert error(result, gate.to_matrix() @ displacement(0.4, 16)[:, 0]) < 1e-4


def test_it_keeps_its_place_in_a_circuit_that_is_bound_later(snap):
    ket = unit([1, 1, 1, 0, 0, 0, 0, 0])
    circuit = circuit_of(snap.to_instruction(), bqsp.ModeRotationGate(Parameter("x"), 8))
    for each in ways_in(circuit, DEVICE):
        result = bqsp.simulate(
            each.assign_parameters([0.3]), DEVICE, initial_state=ket, engine="native"
        )
        assert error(result, ket * np.exp(1j * (PHASES + 0.3 * np.arange(8)))) < 1e-4


def test_a_gate_after_pulses_that_excite_the_ancilla_is_refused(snap):
    for gate in bqsp.SNAPGate(PHASES, 8), snap.to_instruction():
        with pytest.raises(ValueError, match=r"needs ancilla 0 in \|g>"):
            bqsp.compile_schedule(circuit_of(PI_PULSE.to_instruction(), gate), DEVICE)


def test_a_small_excitation_gets_a_warning(snap):
    weak = bqsp.Schedule.from_waveforms({"ancilla0": [1.6e6] * 20}, DEVICE).to_instruction("leaky")
    with pytest.warns(UserWarning, match="leaky leaves a population of 1.0e-02"):
        bqsp.compile_schedule(circuit_of(weak, snap.to_instruction()), DEVICE)


def test_another_initial_state_that_excites_the_ancilla_gets_a_warning(snap):
    selective = bqsp.DrivePulse(np.pi, 0, DEVICE, detuning=DEVICE.chi, duration=3e-6)
    own = sampled(bqsp.compile_schedule(circuit_of(selective), DEVICE)).to_instruction()
    schedule = bqsp.compile_schedule(circuit_of(own, snap.to_instruction()), DEVICE)
    with pytest.warns(UserWarning, match=r"snap was compiled for ancilla 0 in \|g>"):
        bqsp.simulate(schedule, DEVICE, initial_state=np.eye(8)[1], engine="native")


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (DEVICE.replace(chi=-2e6), "chi is -2000000.0, not -2194000.0"),
        (DEVICE.replace(dt=2e-9), "dt is 2e-09, not 1e-09"),
        (DEVICE.replace(cutoff=7), "cutoff is 7, not 8"),
        (bqsp.Device.dispersive(chi=[-2e6, -1e6], cutoff=[2, 4]), "chi is"),
        (bqsp.Device.jaynes_cummings(1e6, 7), "it is for a dispersive device"),
    ],
)
def test_other_hardware_is_refused_by_name(device, message):
    with pytest.raises(ValueError, match=f"made for another device.*{message}"):
        bqsp.compile_schedule(through_qpy(circuit_of(PI_PULSE.to_instruction())), device)


def test_noise_and_the_length_of_other_pulses_may_differ():
    device = DEVICE.replace(cavity_t1=1e-4, pulse_duration=40e-9, readout_duration=2e-6)
    assert bqsp.compile_schedule(circuit_of(PI_PULSE.to_instruction()), device).duration == 20e-9


def test_every_operation_of_a_stored_file_survives_qpy():
    stored = bqsp.Schedule.from_file(Path(__file__).parents[1] / "pulses" / "schedule_v1.json")
    stored = replace(stored, registers=())
    again = bqsp.compile_schedule(through_qpy(circuit_of(stored.to_instruction())), stored.device)
    assert again.operations == stored.operations


def test_openqasm_plays_it_in_place(snap):
    direct = circuit_of(bqsp.DisplacementGate(0.3, 8), bqsp.SNAPGate(PHASES, 8))
    kept = circuit_of(bqsp.DisplacementGate(0.3, 8), snap.to_instruction())
    first, second = (
        bqsp.to_openqasm3(bqsp.compile_schedule(each, DEVICE, method="kernel"))
        for each in (direct, kept)
    )
    assert first == second


def test_the_state_is_followed_through_a_displacement_far_past_the_cutoff():
    device = bqsp.Device.dispersive(chi=-1e6, cutoff=12, max_photons=200)
    there, back = (np.full(20, 1j * alpha / (np.pi * 20e-9)) for alpha in (10, -9.5))
    own = bqsp.Schedule.from_waveforms({"mode0": np.r_[there, back]}, device).to_instruction()
    gate = bqsp.ModKGate([0, 1, 2.5], 12)
    schedule, logical = (
        bqsp.compile_schedule(circuit_of(first, gate), device, levels="auto", method="kernel")
        for first in (own, bqsp.DisplacementGate(0.5, 12))
    )
    assert schedule.reports[-1].duration == logical.reports[-1].duration
    result = bqsp.simulate(schedule, device, engine="native")
    assert error(result, gate.to_matrix()[:12, :12] @ displacement(0.5, 12)[:, 0]) < 1e-4
    with pytest.raises(ValueError, match="max_photons is None, not 200"):
        bqsp.compile_schedule(circuit_of(own), device.replace(max_photons=None))


def test_start_from_continues_only_the_fits_around_it(snap):
    def compiled(angle, **options):
        circuit = circuit_of(snap.to_instruction(), bqsp.SNAPGate([0, angle], 8))
        return bqsp.compile_schedule(circuit, DEVICE, levels=2, **options)

    first = compiled(2.0)
    assert compiled(2.01, start_from=first).duration == pytest.approx(first.duration)
