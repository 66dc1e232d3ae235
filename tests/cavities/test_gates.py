"""Gates on two modes as circuit instructions, before any pulses are fitted."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, Statevector
from scipy.stats import unitary_group

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.circuit.names import restored
from tests.cavities.replay import fock
from tests.oracles import circuit_of, through_qpy


def test_the_first_mode_has_the_first_wires():
    gate = bqsp.StatePreparationGate(fock([3, 5], 1, 4), [3, 5])
    assert Statevector(circuit_of(gate)).probabilities_dict(decimals=9) == {"10001": 1}
    assert gate == bqsp.StatePreparationGate(qutip.basis([3, 5], [1, 4]), [3, 5])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(2, 3), min_size=1, max_size=3), st.booleans(), st.integers(0, 99))
def test_a_map_comes_back_from_qpy(cutoffs, ancilla, seed):
    size = int(np.prod(cutoffs)) * (1 + ancilla)
    inputs, outputs = unitary_group.rvs(size, size=2, random_state=seed)[:, :2]
    gate = bqsp.SubspaceGate(inputs, outputs, cutoffs, ancilla)
    back = restored(through_qpy(circuit_of(gate)).data[0].operation)
    assert back.cutoffs == tuple(cutoffs)
    np.testing.assert_allclose(back.outputs, outputs, atol=1e-12)
    assert Operator(back).compose(Operator(gate.inverse())) == Operator(np.eye(2**gate.num_qubits))


@pytest.mark.parametrize(
    ("cutoff", "message"),
    [
        ([2, 2, 2, 2], "up to 3 modes"),
        ([], "cutoff takes a number"),
        ([2, 1], "cutoff"),
        ([2, 3], "must list 6 numbers"),
        ([4096, 4096], "past the limit of 2,048. Lower the cutoffs"),
    ],
)
def test_bad_cutoffs_are_refused(cutoff, message):
    with pytest.raises(ValueError, match=message):
        bqsp.StatePreparationGate([0, 1, 0, 0], cutoff)
