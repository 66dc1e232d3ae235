"""Maps of states inside circuits."""

import numpy as np
import pytest
import qutip
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Statevector, random_unitary

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, error, random_ket, strong, unit
from tests.synthesis.maps.oracle import compiled, fock

IDEAL, FOCK = bqsp.presets.ideal(16), np.eye(16)
ENCODE = bqsp.SubspaceGate(np.eye(32)[[0, 16]], np.eye(32)[[0, 1]], 16, ancilla=True)


def run(circuit, device, **options):
    return bqsp.simulate(circuit, device, engine="native", **options)


def test_both_engines_and_the_lowered_circuit(engine):
    device, circuit = strong(16), circuit_of(fock(1, 16))
    lowered = bqsp.generate_pass_manager(device).run(circuit)
    assert error(bqsp.simulate(lowered, device, engine=engine), FOCK[1]) <= 1e-5


def test_the_global_phase_is_kept():
    circuit = circuit_of(bqsp.StatePreparationGate([0.6j, -0.8], 16))
    backend = bqsp.QumodeBackend(IDEAL)
    lowered = transpile(circuit, backend, init_method="bosonic_qsp")
    assert Statevector(lowered).data[:16] == pytest.approx(Statevector(circuit).data, abs=4e-3)


def test_qiskits_own_preparation_is_played():
    circuit = QuantumCircuit(4)
    circuit.prepare_state(FOCK[1], circuit.qubits)
    schedule = bqsp.compile_schedule(circuit, IDEAL)
    assert schedule.duration == compiled(fock(1, 16), IDEAL).duration > 0
    assert error(run(schedule, IDEAL), FOCK[1]) <= 1e-5


def test_a_qubit_goes_into_the_mode_and_comes_back():
    circuit = QuantumCircuit(5)
    circuit.u(1.0, 0.7, 0, 4)
    circuit.append(ENCODE, range(5))
    assert (
        error(run(circuit, IDEAL), np.pad([np.cos(0.5), np.sin(0.5) * np.exp(0.7j)], (0, 14)))
        < 2e-5
    )
    # Encoding frees the ancilla for a gate that borrows it.
    circuit.append(bqsp.SNAPGate([0, -0.7], 16), range(4))
    circuit.append(ENCODE.inverse(), range(5))
    circuit.ry(-1.0, 4)
    assert run(circuit, IDEAL, levels=2).ancilla_populations()[0] > 1 - 1e-4


def test_a_map_that_borrows_the_ancilla_needs_it_in_g():
    circuit = QuantumCircuit(5)
    circuit.h(4)
    circuit.append(fock(1, 16), range(4))
    with pytest.raises(ValueError, match="needs ancilla 0 in"):
        bqsp.compile_schedule(circuit, IDEAL)


@pytest.mark.filterwarnings("ignore:.*cutoff:UserWarning")
def test_a_state_outside_the_inputs_gets_a_warning():
    with pytest.warns(UserWarning, match="outside"):
        run(circuit_of(fock(1, 16)), IDEAL, initial_state=unit(FOCK[0] + 0.3 * FOCK[1]))


def test_a_unitary_within_levels(rng):
    matrix = np.eye(16, dtype=complex)
    matrix[:2, :2] = random_unitary(2, seed=1).data
    ket = random_ket(rng, 2, 16)
    result = run(circuit_of(UnitaryGate(matrix)), IDEAL, initial_state=ket, levels=2)
    assert error(result, matrix @ ket) <= 2e-5


def test_a_diagonal_unitary_is_a_phase_gate_on_all_levels(rng):
    phases = rng.uniform(-3, 3, 16)
    schedule = compiled(UnitaryGate(np.diag(np.exp(1j * phases))), IDEAL)
    ket = random_ket(rng, 16)
    assert error(run(schedule, IDEAL, initial_state=ket), np.exp(1j * phases) * ket) < 1e-10


def test_auto_levels_fit_a_unitary_on_the_state_that_it_meets():
    circuit = circuit_of(bqsp.DisplacementGate(0.4, 24), bqsp.SqueezingGate(0.3, 24))
    wanted = (qutip.squeeze(24, 0.3) * qutip.coherent(24, 0.4)).full().ravel()
    assert error(run(circuit, bqsp.presets.ideal(24), levels="auto"), wanted) <= 2e-5


def test_a_map_undoes_the_kerr_of_a_delay():
    device, ket = bqsp.presets.ideal(16, kerr=-2e4), unit(FOCK[0] + FOCK[1] + FOCK[2])
    circuit = QuantumCircuit(4)
    circuit.delay(10, unit="us")
    circuit.append(bqsp.SubspaceGate([ket], FOCK[[1]], 16), range(4))
    schedule = bqsp.compile_schedule(circuit, device, cancel_kerr=True)
    assert len(schedule.reports) == 1
    assert error(run(schedule, device, initial_state=ket), FOCK[1]) <= 1e-5


def test_a_recovery_in_a_branch():
    cavity, odd = bqsp.qumode_register(16), ClassicalRegister(1, "odd")
    circuit = QuantumCircuit(cavity, odd)
    circuit.append(bqsp.ParityMeasure(16), cavity, odd)
    with circuit.if_test((odd, 1)):
        circuit.append(bqsp.SubspaceGate(FOCK[[1]], FOCK[[2]], 16), cavity)
    assert error(run(circuit, IDEAL, initial_state=unit(FOCK[1] + FOCK[2])), FOCK[2]) <= 1e-5


def two_preparations():
    first, second = QuantumRegister(4), QuantumRegister(4)
    circuit = QuantumCircuit(first, second)
    circuit.append(bqsp.StatePreparationGate([0.6, 0.8], 16), second)
    circuit.append(fock(1, 16), first)
    return circuit


@pytest.mark.parametrize(
    "couplings", [{"chi": [2e6, -3e6], "switchable": True}, {"chi": [[0, 2e6], [2e6, 0]]}]
)
def test_two_modes(couplings):
    result = run(two_preparations(), bqsp.presets.ideal([16, 16], **couplings))
    assert error(result, np.kron(0.6 * FOCK[0] + 0.8 * FOCK[1], FOCK[1])) <= 2e-5


def test_an_empty_mode_on_the_same_ancilla_is_no_obstacle():
    device, circuit = bqsp.presets.ideal([16, 16], chi=[2e6, 2e6]), two_preparations()
    circuit.data.pop()
    result = run(circuit, device, levels="auto")
    assert error(result, np.kron(0.6 * FOCK[0] + 0.8 * FOCK[1], FOCK[0])) <= 1e-5
