import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Kraus, Operator, average_gate_fidelity

import qiskit_bosonic_qsp as bqsp
from tests.oracles import (
    circuit_of,
    error,
    loose_order,
    random_ket,
    random_phases,
    replayed_gate,
    strong,
)


def test_it_is_qiskits_fidelity_of_the_replayed_channel(rng, engine):
    device, gate = strong(4), bqsp.SNAPGate(random_phases(rng, 4), 4)
    circuit = circuit_of(gate)
    schedule = bqsp.compile_schedule(circuit, device, method="multitone")
    channel = Kraus(list(replayed_gate(schedule, device, 8)[:, :4].reshape(2, 4, 4)))
    expected = average_gate_fidelity(channel, Operator(gate))
    assert expected < 0.999
    lowered = transpile(circuit, bqsp.QumodeBackend(device, method="multitone"))
    found = [
        bqsp.average_gate_fidelity(circuit, device, engine=engine, method="multitone"),
        bqsp.average_gate_fidelity(lowered, device, engine=engine, target=gate),
        *(
            bqsp.average_gate_fidelity(schedule, device, engine="native", target=target)
            for target in (circuit, Operator(gate), gate.to_matrix())
        ),
    ]
    np.testing.assert_allclose(found, expected, atol=1e-10)


def idle(microseconds):
    circuit = QuantumCircuit(2)
    circuit.delay(microseconds, unit="us")
    return circuit


def damping_infidelity(decay):
    return 2 / 3 * (1 - (1 + np.exp(-decay / 2)) ** 2 / 4)


def test_amplitude_damping_on_two_of_four_levels(engine):
    device = bqsp.presets.ideal(4, cavity_t1=1e-4)
    fidelity = bqsp.average_gate_fidelity(idle(30), device, engine=engine, levels=2)
    assert 1 - fidelity == pytest.approx(damping_infidelity(0.3), abs=1e-7)


def test_a_schedule_is_judged_on_the_levels_it_was_compiled_for():
    circuit = circuit_of(bqsp.SNAPGate([0, 1, 3], 8))
    schedule = bqsp.compile_schedule(circuit, strong(8), levels=3)
    assert bqsp.average_gate_fidelity(schedule, strong(8), target=circuit) > 1 - 1e-9
    with pytest.warns(UserWarning, match="levels=3"):
        assert bqsp.average_gate_fidelity(schedule, strong(8), target=circuit, levels=8) < 0.9


def test_a_wrong_record_counts_as_an_error():
    device = bqsp.presets.ideal(4, assignment_error=0.05)
    fidelity = bqsp.average_gate_fidelity(circuit_of(bqsp.ParityMeasure(4)), device)
    assert 1 - fidelity == pytest.approx(0.05 * 4 / 5)


def test_pulses_alone_need_a_target():
    lowered = bqsp.generate_pass_manager(strong(4)).run(circuit_of(bqsp.SNAPGate([0, 1], 4)))
    for program in (lowered, bqsp.compile_schedule(lowered, strong(4))):
        with pytest.raises(ValueError, match="target="):
            bqsp.average_gate_fidelity(program, strong(4))
    with pytest.raises(ValueError, match="unitary of size 4"):
        bqsp.average_gate_fidelity(lowered, strong(4), target=np.ones((4, 4)))


def test_each_share_of_a_budget_is_its_source_alone():
    device = bqsp.presets.ideal(4, cavity_t1=1e-2, cavity_t2=4e-3, ancilla_t1=1e-4)
    budget = bqsp.error_budget(idle(30), device, levels=2)
    dephasing = (1 - np.exp(-30e-6 * (1 / 4e-3 - 0.5 / 1e-2))) / 3
    expected = {
        "coherent": 0,
        "leakage": 0,
        "cavity loss": damping_infidelity(3e-3),
        "cavity dephasing": dephasing,
        "ancilla decay": 0,
    }
    assert budget.shares == pytest.approx(expected, abs=1e-8)
    assert budget.total == pytest.approx(sum(expected.values()), rel=1e-2)
    assert "cavity loss" in repr(budget)


def test_a_full_budget_adds_up(rng):
    device = bqsp.presets.strongly_dispersive(
        4, ancilla_thermal=0.02, assignment_error=0.004, reset_error=0.003
    )
    circuit = circuit_of(bqsp.ParityMeasure(4), bqsp.SNAPGate(random_phases(rng, 4), 4))
    budget = bqsp.error_budget(circuit, device, engine="native")
    assert len(budget.shares) == 8
    assert min(list(budget.shares.values())[2:]) > 1e-5
    assert sum(budget.shares.values()) == pytest.approx(budget.total, rel=0.03)
    assert budget.total == pytest.approx(
        1 - bqsp.average_gate_fidelity(circuit, device, engine="native")
    )


def test_leakage_is_the_population_above_e(rng):
    device, ket = strong(4, ancilla_levels=3, pulse_duration=4e-9), random_ket(rng, 4)
    circuit, options = (
        circuit_of(bqsp.SNAPGate([0, 1, 3], 4)),
        {"method": "paper", "initial_state": ket},
    )
    result, budget = (
        bqsp.simulate(circuit, device, **options),
        bqsp.error_budget(circuit, device, **options),
    )
    assert budget.shares["leakage"] == pytest.approx(result.ancilla_populations()[2])
    assert budget.shares["leakage"] > 1e-3
    assert budget.total == pytest.approx(error(result, np.exp([0, 1j, 3j, 0]) * ket))


def test_a_heralded_budget_is_that_of_the_runs_that_pass():
    device = bqsp.presets.strongly_dispersive(4, ancilla_levels=2)
    circuit = circuit_of(bqsp.SNAPGate([0, 1, 3], 4))
    plain, heralded = (
        bqsp.error_budget(circuit, device, engine="native", herald=h) for h in (False, True)
    )
    assert (plain.acceptance, heralded.acceptance) == (
        pytest.approx(1),
        pytest.approx(0.99, abs=0.009),
    )
    assert heralded.shares["ancilla dephasing"] < plain.shares["ancilla dephasing"]


@loose_order
def test_the_reference_waits_for_delays_as_the_pulses_do():
    circuit = QuantumCircuit(4)
    circuit.x(3)
    circuit.delay(250, 3)
    circuit.append(bqsp.DisplacementGate(0.7, 8), range(3))
    assert bqsp.average_gate_fidelity(circuit, bqsp.presets.ideal(8), levels=2) == pytest.approx(1)


def test_a_source_that_helps_has_no_negative_share():
    """The pulses add a photon that the target does not want, and loss takes it away again."""
    circuit = idle(0)
    circuit.append(bqsp.DisplacementGate(0.2, 4), [0, 1])
    circuit.delay(50, unit="us")
    device = bqsp.presets.ideal(4, cavity_t1=1e-4)
    budget = bqsp.error_budget(circuit, device, target=np.eye(4), initial_state=np.eye(4)[0])
    assert budget.total == pytest.approx(1 - np.exp(-0.04 * np.exp(-0.5)), rel=1e-3)
    assert budget.shares["coherent"] > budget.total
    assert budget.shares["cavity loss"] == 0


def test_a_budget_reports_heating_and_the_excitation_that_the_fidelity_traces_out():
    device = bqsp.presets.ideal(
        4, cavity_t1=1e-2, cavity_thermal=0.1, ancilla_t1=1e-3, ancilla_thermal=0.2
    )
    budget = bqsp.error_budget(idle(30), device, initial_state=np.eye(4)[0])
    assert budget.shares["cavity heating"] == pytest.approx(1 - np.exp(-3e-4), rel=1e-4)
    assert budget.total == pytest.approx(3e-4, rel=1e-2)
    assert budget.ancilla_excitation == pytest.approx((1 - np.exp(-1.2 * 0.03)) / 6, rel=1e-4)
    assert "left excited in 5.89e-03" in repr(budget)


def test_an_ancilla_that_is_meant_to_be_excited_is_not_left_so():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    assert bqsp.error_budget(circuit, bqsp.presets.ideal(2)).ancilla_excitation < 1e-12


def test_each_source_acts_on_the_pulses_of_the_whole_device():
    device = bqsp.presets.strongly_dispersive(4, ancilla_levels=2)
    circuit = circuit_of(bqsp.SNAPGate([0, 1, 3], 4))
    schedule = bqsp.compile_schedule(circuit, device)
    clean, lossy = (
        bqsp.average_gate_fidelity(schedule, each, target=circuit, engine="native")
        for each in (device.noiseless(), device.noiseless().replace(cavity_t1=device.cavity_t1))
    )
    budget = bqsp.error_budget(circuit, device, engine="native")
    assert budget.shares["cavity loss"] == pytest.approx(clean - lossy)


def out_and_back(cutoff):
    circuit = QuantumCircuit(bqsp.qumode_register(cutoff))
    circuit.append(bqsp.DisplacementGate(2.5, cutoff), circuit.qubits)
    circuit.delay(2, unit="us")
    circuit.append(bqsp.DisplacementGate(-2.5, cutoff), circuit.qubits)
    return circuit, bqsp.Device.dispersive(-2e6, cutoff, kerr=-4e3, cavity_t1=1e-3, cavity_t2=2e-4)


@pytest.mark.filterwarnings("ignore:.*infidelity")
@pytest.mark.parametrize("judge", [bqsp.average_gate_fidelity, bqsp.error_budget])
@pytest.mark.parametrize("inputs", [{"levels": 2}, {"code": np.eye(8)[:2]}, {}])
def test_too_low_a_cutoff_is_warned_of(judge, inputs):
    with pytest.warns(UserWarning, match="cutoff=8 distorts"):
        judge(*out_and_back(8), engine="native", **inputs)


@pytest.mark.filterwarnings("ignore:.*infidelity")
def test_a_cutoff_that_suffices_is_not():
    fidelity = bqsp.average_gate_fidelity(*out_and_back(32), engine="native", levels=2)
    assert fidelity == pytest.approx(0.556, abs=1e-3)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        bqsp.simulate,
        bqsp.average_gate_fidelity,
        bqsp.error_budget,
        bqsp.population_history,
        lambda *both, **options: bqsp.wigner_tomography(*both, [0], **options),
        lambda program, device, **options: bqsp.QumodeBackend(device).run(program, **options),
    ],
)
def test_an_unknown_option_is_called_unknown(function, compiled):
    program = bqsp.compile_schedule(idle(1), strong(4)) if compiled else idle(1)
    with pytest.raises(TypeError, match="Unknown option 'colour'"):
        function(program, strong(4), colour=1)
    with pytest.raises(TypeError, match="Did you mean 'engine'"):
        function(program, strong(4), engin="native")


def test_the_budget_counts_a_readout_that_errs_in_e_alone():
    device = bqsp.presets.ideal(4, excited_assignment_error=0.05)
    budget = bqsp.error_budget(circuit_of(bqsp.ParityMeasure(4)), device)
    assert budget.shares["assignment error"] == pytest.approx(budget.total)
    assert budget.total == pytest.approx(0.8 * (1 - (1 + np.sqrt(0.95)) ** 2 / 4))
