import copy
import io
import pickle

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit import qpy
from qiskit.circuit import CircuitError, Parameter
from qiskit.quantum_info import Operator, Statevector, random_unitary

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.circuit.names import restored
from tests.oracles import circuit_of, coherent

FOCK = np.eye(6)
GATES = [
    bqsp.StatePreparationGate(coherent(0.5 + 0.3j, 6), 6),
    bqsp.SubspaceGate(FOCK[[3, 1]], bqsp.binomial_code(2, 2, 6), 6, label="recover"),
    bqsp.SubspaceGate(np.eye(12)[[0, 6]], 1j * np.eye(12)[[0, 2]], 6, ancilla=True),
    bqsp.SqueezingGate(0.2 - 0.1j, 6),
]
each_gate = pytest.mark.parametrize("gate", GATES, ids=lambda gate: gate.name)


@given(st.integers(0, 2**32), st.integers(2, 9), st.integers(1, 18), st.booleans())
def test_the_matrix_is_a_unitary_that_does_the_map(seed, cutoff, count, ancilla):
    length = cutoff * (1 + ancilla)
    inputs, outputs = (random_unitary(length, seed + k).data[:count] for k in range(2))
    gate = bqsp.SubspaceGate(inputs, outputs, cutoff, ancilla)
    padded = 2 ** (gate.num_qubits - ancilla)
    wires = [n + padded * level for level in range(1 + ancilla) for n in range(cutoff)]
    assert Operator(gate).is_unitary()
    assert gate.to_matrix()[np.ix_(wires, wires)] @ inputs.T == pytest.approx(outputs.T)
    assert Operator(gate.inverse()) == Operator(gate).adjoint()


def test_the_completion_leaves_alone_what_it_can():
    code = bqsp.binomial_code(2, 2, 8)
    flip = np.outer(code[0], code[1]) + np.outer(code[1], code[0]) + np.eye(8) - code.T @ code
    assert bqsp.SubspaceGate(code, code[::-1], 8).to_matrix() == pytest.approx(flip)
    assert bqsp.StatePreparationGate([0, 0, 1], 4).to_matrix() == pytest.approx(
        np.eye(4)[[2, 1, 0, 3]]
    )


def test_states_come_from_any_library_and_to_a_few_digits():
    wanted = bqsp.StatePreparationGate(FOCK[2], 6)
    for state in (qutip.basis(6, 2), Statevector(FOCK[2, :4]), [0, 0, 1 + 1e-7]):
        assert bqsp.StatePreparationGate(state, 6) == wanted
    gate = bqsp.SubspaceGate([qutip.basis(6, 0)], [[0.7071068, 0.7071068, 0, 0, 0, 0]], 6)
    assert np.linalg.norm(gate.outputs) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("cutoff", [2, 3, 12])
def test_squeezing_is_qutips(cutoff):
    z = Parameter("z")
    circuit = circuit_of(bqsp.SqueezingGate(z, cutoff)).assign_parameters({z: 0.3 - 0.4j})
    wanted = qutip.squeeze(cutoff, 0.3 - 0.4j).full()
    assert Operator(circuit).data[:cutoff, :cutoff] == pytest.approx(wanted)


def test_whole_powers():
    gate = GATES[1]
    twice = (gate.to_matrix() @ gate.to_matrix())[:6, :6]
    assert gate.power(2).outputs == pytest.approx(gate.inputs @ twice.T)
    assert gate.power(-1) == gate.inverse()
    with pytest.raises(CircuitError, match="whole powers"):
        gate.power(0.5)


@each_gate
def test_storage(gate):
    circuit, file = circuit_of(gate), io.BytesIO()
    qpy.dump(circuit, file)
    file.seek(0)
    for loaded in (qpy.load(file)[0], pickle.loads(pickle.dumps(circuit)), copy.deepcopy(circuit)):
        again = restored(loaded.data[0].operation)
        assert (type(again), again, again.label) == (type(gate), gate, gate.label)
        assert Operator(loaded) == Operator(gate)
    assert Operator(circuit.to_gate()) == Operator(gate)


@each_gate
def test_drawings_leave_out_the_amplitudes(gate):
    lines = str(circuit_of(gate).draw("text", fold=-1)).splitlines()
    assert max(map(len, lines)) < 45


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 1], 4), "amplitudes has norm 1.414"),
        (([0, 0], 4), "amplitudes has norm 0"),
        (([1e200, 1e200j], 4), "amplitudes has norm"),
        (([np.nan, 1], 4), "amplitudes must be finite"),
        ((FOCK[0], 4), "amplitudes must list from 1 to cutoff=4"),
        ((np.eye(2), 4), "amplitudes must list"),
        (([], 4), "amplitudes must list"),
        ((["a"], 4), "amplitudes must hold numbers"),
        (([1], 1), "cutoff"),
        ((np.full(2048, 2048**-0.5), 2048), "levels in use"),
    ],
)
def test_bad_states(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.StatePreparationGate(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FOCK[[0, 0]], FOCK[:2], 6), r"inputs\[0\] and inputs\[1\] overlap"),
        ((FOCK[:2], [FOCK[0], 2 * FOCK[1]], 6), r"outputs\[1\] has norm 2"),
        ((FOCK[:2], FOCK[:3], 6), "inputs has 2 rows but outputs has 3"),
        ((FOCK[:2], FOCK[:2, :5], 6), "outputs must hold .* cutoff=6"),
        ((FOCK[:2], FOCK[:2], 3), "Pass ancilla=True"),
        ((FOCK[:2], FOCK[:2], 6, True), "inputs must hold .* 2·cutoff=12"),
        ((FOCK[:0], FOCK[:0], 6), "inputs must hold"),
        ((FOCK[:1] * np.nan, FOCK[:1], 6), "inputs must be finite"),
        (([[1, 0], [1]], FOCK[:2], 6), "inputs is ragged"),
        ((FOCK[:1], FOCK[:1], 6, "no"), "ancilla must be True or False"),
    ],
)
def test_bad_maps(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.SubspaceGate(*arguments)


def test_bad_squeezing():
    with pytest.raises(ValueError, match="z must be finite"):
        bqsp.SqueezingGate(np.nan, 8)
