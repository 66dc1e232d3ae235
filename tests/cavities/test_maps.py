"""States and maps on two modes, judged by a replay of the waveforms."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit.library import UnitaryGate

import qiskit_bosonic_qsp as bqsp
from tests.cavities.replay import fock, products, replayed_error, two_cavities
from tests.oracles import circuit_of, error, through_qpy, unit

QUBITS = [2, 16]
FOCK_WORDS = products(np.eye(2), np.eye(16)[:2])
CNOT = [0, 3, 2, 1]


@pytest.mark.slow
def test_an_entangled_state_from_qiskits_prepare_state():
    device = two_cavities([8, 8]).noiseless()
    ket = unit(fock([8, 8], 0, 1) + 1j * fock([8, 8], 1, 0))
    circuit = QuantumCircuit(6)
    circuit.prepare_state(ket)
    schedule = bqsp.compile_schedule(circuit, device, tolerance=9e-5)
    assert replayed_error(schedule, device, fock([8, 8], 0, 0), ket) <= 1e-4
    assert schedule.duration <= 1e-6


@pytest.fixture(scope="module")
def cnot():
    circuit = circuit_of(bqsp.SubspaceGate(FOCK_WORDS, FOCK_WORDS[CNOT], QUBITS))
    return circuit, bqsp.compile_schedule(circuit, two_cavities(QUBITS))


@pytest.mark.slow
def test_a_cnot_leaves_its_control_undriven(cnot):
    circuit, schedule = cnot
    replayed = replayed_error(schedule, schedule.device, FOCK_WORDS, FOCK_WORDS[CNOT])
    assert replayed <= 1e-5
    assert schedule.duration <= 0.85e-6
    assert not schedule.waveforms()["mode0"].any()
    assert schedule.reports[0].infidelity == pytest.approx(replayed, rel=0.3)
    noisy = 1 - bqsp.average_gate_fidelity(circuit, schedule.device, engine="native")
    # The report also counts an excited ancilla where the modes are right.
    mixed = FOCK_WORDS.T @ FOCK_WORDS / 4
    result = bqsp.simulate(schedule, schedule.device, initial_state=mixed, engine="native")
    excited = 1 - result.ancilla_populations()[0]
    assert noisy < schedule.reports[0].noisy_infidelity < noisy + excited
    assert schedule.reports[0].noisy_infidelity == pytest.approx(noisy, rel=0.27)


@pytest.mark.slow
def test_the_inputs_on_two_modes_are_stored_and_checked(cnot, tmp_path):
    circuit, schedule = cnot
    schedule.to_file(tmp_path / "cnot.json")
    assert bqsp.Schedule.from_file(tmp_path / "cnot.json") == schedule
    lowered = through_qpy(bqsp.generate_pass_manager(schedule.device).run(circuit))
    assert bqsp.compile_schedule(lowered, schedule.device).operations == schedule.operations
    roomier = two_cavities([3, 18]).noiseless()
    result = bqsp.simulate(schedule, roomier, initial_state=fock([3, 18], 1, 0), engine="native")
    assert error(result, fock([3, 18], 1, 1)) <= 3e-5
    with pytest.warns(UserWarning, match="4 input state.* of mode 0 and mode 1"):
        bqsp.simulate(schedule, roomier, initial_state=fock([3, 18], 1, 2), engine="native")


@pytest.mark.slow
def test_a_matrix_on_two_modes_in_the_other_order():
    matrix = np.eye(32)
    matrix[[16, 17]] = matrix[[17, 16]]
    control, target = QuantumRegister(1), QuantumRegister(4)
    circuit, device = QuantumCircuit(control, target), two_cavities(QUBITS).noiseless()
    circuit.append(UnitaryGate(matrix), [*target, *control])
    schedule = bqsp.compile_schedule(circuit, device, levels=2, tolerance=1e-3)
    assert replayed_error(schedule, device, FOCK_WORDS, FOCK_WORDS[CNOT]) <= 1e-3


@pytest.mark.slow
def test_a_map_keeps_the_state_of_an_occupied_spectator_and_undoes_its_kerr():
    device, ket = two_cavities([4, 12]).noiseless(), unit([0, 1, 1j, *[0] * 9])
    circuit = QuantumCircuit(bqsp.qumode_register(4), target := bqsp.qumode_register(12))
    circuit.delay(20, unit="us")
    circuit.append(bqsp.StatePreparationGate(ket, 12), target)
    held = np.eye(4)[[0, 2, 3]]
    inputs, outputs = products(held, np.eye(1, 12)), products(held, ket[None])
    options = {"levels": "auto", "cancel_kerr": True, "tolerance": 1e-3}
    schedule = bqsp.compile_schedule(circuit, device, initial_state=unit(inputs.sum(0)), **options)
    assert replayed_error(schedule, device, inputs, outputs) <= 1e-3
    assert len(schedule.reports) == 1
    assert not schedule.waveforms()["mode0"].any()
    with pytest.warns(UserWarning, match="3 input state.* of mode 0,"):
        bqsp.simulate(schedule, device, initial_state=fock([4, 12], 1, 0), engine="native")


def test_a_map_that_keeps_both_photon_numbers_is_a_table():
    device, words = two_cavities([2, 2]), np.eye(4)
    outputs = np.diag([1, 1j, 1, -1])
    schedule = bqsp.compile_schedule(circuit_of(bqsp.SubspaceGate(words, outputs, [2, 2])), device)
    assert replayed_error(schedule, device, words, outputs) <= 1.2e-5


def shifted(cutoffs, count):
    words = np.eye(np.prod(cutoffs))[:count]
    return bqsp.SubspaceGate(words, np.roll(words, 1, axis=0), cutoffs)


def bell(cutoffs):
    return bqsp.StatePreparationGate(unit(fock(cutoffs, 0, 1) + fock(cutoffs, 1, 0)), cutoffs)


@pytest.mark.parametrize(
    ("gate", "device", "message"),
    [
        (bell([8, 8]), two_cavities([8, 8], chi=[[-2e6, 0], [0, -1e6]]), "No ancilla .* chi for"),
        (bell([3, 3]), two_cavities([3, 3]), r"top of cutoff=3.*Use cutoff=\d+"),
        (shifted([8, 8], 11), two_cavities([8, 8]), "11 states, past the limit of 10"),
        (
            bqsp.StatePreparationGate(fock([40, 40], 12, 12), [40, 40]),
            two_cavities([40, 40]),
            "combinations of Fock levels, past the limit of 640. Lower the cutoffs",
        ),
        (
            bqsp.StatePreparationGate([0, 1], 12),
            two_cavities([12, 20]),
            r'20 states.* also feels mode 1.*levels="auto"',
        ),
    ],
)
def test_refusals_name_their_cure(gate, device, message):
    with pytest.raises(bqsp.SynthesisError, match=message):
        bqsp.compile_schedule(circuit_of(gate), device)
