import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, Statevector

import qiskit_bosonic_qsp as bqsp
from tests.oracles import random_ket

DEVICE = bqsp.presets.ideal([4, 8])


def started_in(state, device=DEVICE):
    return bqsp.simulate(QuantumCircuit(1), device, initial_state=state, engine="native")


@given(st.lists(st.integers(2, 5), min_size=2, max_size=3), st.integers(0, 99), st.booleans())
def test_qutips_first_subsystem_is_mode_0(cutoffs, seed, pure):
    state = (qutip.rand_ket if pure else qutip.rand_dm)(cutoffs, seed=seed)
    result = started_in(state, bqsp.presets.ideal(cutoffs))
    for mode in range(len(cutoffs)):
        np.testing.assert_allclose(result.mode_state(mode), state.ptrace(mode).full(), atol=1e-9)


@pytest.mark.parametrize(
    "state",
    [
        qutip.basis([4, 8], [1, 2]),
        Statevector.from_int(9, (4, 8)),
        DensityMatrix.from_int(9, (4, 8)),
        Statevector.from_label("01001"),
        qutip.basis(32, 9),
    ],
)
def test_each_library_keeps_its_order(state):
    result = started_in(state)
    assert result.mode_state(0).probabilities()[1] == pytest.approx(1)
    assert result.mode_state(1).probabilities()[2] == pytest.approx(1)


@pytest.mark.parametrize(
    "state",
    [
        qutip.basis([8, 4], [1, 2]),
        qutip.basis([2] * 5, [0] * 5),
        qutip.basis([4, 8], [1, 2]).dag(),
        Statevector.from_int(9, (8, 4)),
        DensityMatrix.from_int(9, (2, 16)),
    ],
)
def test_other_dims_are_refused(state):
    with pytest.raises(ValueError, match=r"initial_state .*dims"):
        started_in(state)


@pytest.mark.parametrize("show", [lambda s: bqsp.wigner(s, [0]), bqsp.plot_wigner, bqsp.plot_fock])
@pytest.mark.parametrize(
    "state",
    [
        qutip.basis([4, 2], [1, 0]),
        qutip.fock_dm([2, 2], [1, 0]),
        qutip.to_super(qutip.qeye(2)),
        Statevector.from_int(1, (4, 2)),
    ],
)
def test_one_modes_picture_refuses_several_parts(show, state):
    with pytest.raises(ValueError, match="dims"):
        show(state)


def test_the_rows_of_a_code_keep_their_order():
    circuit, device = QuantumCircuit(1), bqsp.presets.ideal([2, 3], cavity_t1=[1e-4, 1.0])
    circuit.delay(10, unit="us")
    lossy, safe = (
        bqsp.average_gate_fidelity(circuit, device, code=[qutip.basis([2, 3], photons)])
        for photons in ([1, 0], [0, 1])
    )
    assert (lossy, safe) == pytest.approx(np.exp([-0.1, -1e-5]))


def test_the_padding_of_wires_is_dropped(rng):
    ket = random_ket(rng, 3, 4)
    state = qutip.tensor(qutip.Qobj(ket), qutip.basis(2, 1))
    found = started_in(state, bqsp.presets.ideal([3, 2])).mode_state(0)
    np.testing.assert_allclose(found, np.outer(ket, ket.conj())[:3, :3], atol=1e-12)


def test_a_target_keeps_its_librarys_order():
    circuit = QuantumCircuit(bqsp.qumode_register(4), bqsp.qumode_register(8))
    circuit.append(bqsp.ModeRotationGate(1.0, 4), [0, 1])
    turn = (1j * qutip.num(4)).expm()
    for target in qutip.tensor(turn, qutip.qeye(8)), Operator(turn.full()).expand(np.eye(8)):
        assert bqsp.average_gate_fidelity(circuit, DEVICE, target=target) == pytest.approx(1)
    with pytest.raises(ValueError, match=r"target has dims \[8, 4\]"):
        bqsp.average_gate_fidelity(circuit, DEVICE, target=qutip.tensor(qutip.qeye(8), turn))


@pytest.mark.parametrize(
    "ket",
    [
        lambda n, level: qutip.basis([6, 2], [n, level]),
        lambda n, level: qutip.basis([2, 6], [level, n]),
        lambda n, level: qutip.basis([8, 2], [n, level]),
        lambda n, level: Statevector.from_int(n + 6 * level, (6, 2)),
        lambda n, level: Statevector.from_int(level + 2 * n, (2, 6)),
        lambda n, level: Statevector.from_label(f"{level}{n:03b}"),
    ],
)
def test_a_map_reads_the_mode_and_the_ancilla_from_dims(ket):
    gate = bqsp.SubspaceGate([ket(0, 0), ket(0, 1)], [ket(1, 0), ket(2, 1)], 6, ancilla=True)
    assert np.array_equal(gate.inputs, np.eye(12)[[0, 6]])
    assert np.array_equal(gate.outputs, np.eye(12)[[1, 8]])
    assert np.array_equal(bqsp.SubspaceGate(ket(0, 0), ket(1, 0), 6, True).outputs, np.eye(12)[[1]])


@pytest.mark.parametrize(
    "take",
    [
        lambda state: bqsp.StatePreparationGate(state, 8),
        lambda state: bqsp.SubspaceGate([qutip.basis(8, 0)], [state], 8),
        lambda state: bqsp.SubspaceGate(np.eye(8)[:1], state, 8),
        lambda state: bqsp.average_gate_fidelity(
            QuantumCircuit(3), bqsp.presets.ideal(8), code=[state]
        ),
    ],
)
@pytest.mark.parametrize(
    "state",
    [
        qutip.coherent(8, 0.5j).dag(),
        qutip.basis([4, 2], [1, 0]),
        qutip.fock_dm(8, 1),
        qutip.operator_to_vector(qutip.qeye(2)),
        Statevector.from_int(1, (4, 2)),
        DensityMatrix.from_int(1, 8),
    ],
)
def test_what_is_no_ket_of_the_mode_is_refused_everywhere(take, state):
    with pytest.raises((TypeError, ValueError), match=r"^(amplitudes|outputs|code) "):
        take(state)


def test_an_operator_is_not_read_by_its_rows():
    with pytest.raises(TypeError, match="transpose"):
        bqsp.SubspaceGate(qutip.qeye(4), qutip.displace(4, 0.3), 4)


def test_a_map_refuses_dims_that_do_not_tell_which_is_the_ancilla():
    with pytest.raises(ValueError, match="do not tell the ancilla"):
        bqsp.SubspaceGate(qutip.basis([2, 2], [0, 0]), qutip.basis([2, 2], [1, 0]), 2, True)


def test_dims_as_a_tuple_name_the_most_significant_first():
    class LikeDynamiqs:
        dims = (4, 8)

        def __array__(self, dtype=None, copy=None):
            return np.kron(np.eye(4)[1], np.eye(8)[2])[:, None]

    result = started_in(LikeDynamiqs())
    assert [result.mode_state(m).probabilities().argmax() for m in range(2)] == [1, 2]
    assert started_in(result).mode_state() == result.mode_state()
