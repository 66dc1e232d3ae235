"""Any gate that has a matrix lowers as that matrix does."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter, library
from qiskit.quantum_info import Operator, SparsePauliOp

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, error, random_ket, ways_in

DEVICE = bqsp.presets.ideal(8)
ISING = SparsePauliOp(["ZZI", "IIZ"], [0.7, -0.4])
PHASES = np.exp(1j * np.array([0.0, 0.5, 2.0, -1.0]))


class MatrixOnly(Gate):
    def __init__(self):
        super().__init__("matrix_only", 3, [])

    def __array__(self, dtype=None, copy=None):
        return np.diag(np.exp(1j * np.arange(8) ** 2))


def block(entangling, instruction=False):
    circuit = QuantumCircuit(3, global_phase=0.2)
    circuit.rz(0.3, [0, 2])
    if entangling:
        circuit.cx(0, 1)
        circuit.t(1)
        circuit.cx(0, 1)
    return circuit.to_instruction() if instruction else circuit.to_gate()


DIAGONAL = {
    "hamiltonian": lambda: library.HamiltonianGate(ISING.to_matrix(), 0.9),
    "pauli evolution": lambda: library.PauliEvolutionGate(ISING, 0.9),
    "one-qubit evolution": lambda: library.PauliEvolutionGate(SparsePauliOp("IIZ"), 0.9),
    "controlled unitary": lambda: library.UnitaryGate(np.diag(PHASES)).control(),
    "open control": lambda: library.UnitaryGate(np.diag(PHASES)).control(ctrl_state=0),
    "annotated controls": lambda: library.TGate().control(2, annotated=True),
    "controlled diagonal": lambda: library.DiagonalGate(list(PHASES)).control(),
    "ccz": library.CCZGate,
    "block": lambda: block(True),
    "instruction": lambda: block(True, instruction=True),
    "block of one-qubit gates": lambda: block(False),
    "matrix only": MatrixOnly,
}


@pytest.mark.parametrize("name", DIAGONAL)
def test_a_gate_on_a_whole_mode_does_its_matrix(name, rng):
    gate, ket = DIAGONAL[name](), random_ket(rng, 8)
    circuit = circuit_of(gate)
    # Qiskit's own passes cannot take a gate that has no definition.
    for each in [circuit] if name == "matrix only" else ways_in(circuit, DEVICE):
        result = bqsp.simulate(each, DEVICE, initial_state=ket, engine="native")
        assert error(result, Operator(gate).data @ ket) < 1e-9


def test_a_parameter_of_such_a_gate_can_be_bound_after_transpiling(rng):
    circuit, ket = circuit_of(library.PauliEvolutionGate(ISING, Parameter("t"))), random_ket(rng, 8)
    for each in ways_in(circuit, DEVICE, stored=False):
        result = bqsp.simulate(each.assign_parameters([0.9]), DEVICE, initial_state=ket)
        assert error(result, np.exp(-0.9j * ISING.to_matrix().diagonal()) * ket) < 1e-9


def test_a_gate_that_moves_photons_gets_the_pulses_of_its_matrix():
    gate = library.PauliEvolutionGate(SparsePauliOp("IIX"), 0.3)
    ours, theirs = (
        bqsp.compile_schedule(circuit_of(each), DEVICE, levels=1, tolerance=1e-3)
        for each in (gate, library.UnitaryGate(Operator(gate), label=gate.label))
    )
    assert ours == theirs
    assert (
        error(bqsp.simulate(ours, DEVICE), np.eye(8)[:2].T @ [np.cos(0.3), -1j * np.sin(0.3)])
        < 2e-3
    )


def test_the_inverse_of_a_preparation_that_qiskit_normalised():
    amplitudes = [3, 1j, 0, 0, 0, 0, 0, 0]
    circuit = circuit_of(library.StatePreparation(amplitudes, normalize=True, inverse=True))
    ket = np.array(amplitudes) / np.sqrt(10)
    result = bqsp.simulate(circuit, DEVICE, initial_state=ket, tolerance=1e-3)
    assert error(result, np.eye(8)[0]) < 2e-3


def test_a_one_qubit_gate_on_a_mode_of_two_levels():
    circuit = circuit_of(bqsp.ModeRotationGate(0, 2), library.SGate())
    result = bqsp.simulate(circuit, bqsp.presets.ideal(2), initial_state=[0.6, 0.8])
    assert error(result, [0.6, 0.8j]) < 1e-12
