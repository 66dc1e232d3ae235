import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitError, Parameter
from qiskit.quantum_info import Operator

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, displacement

angles = st.floats(-7, 7)
cutoffs = st.integers(2, 12)


def assert_acts_as(gate, matrix):
    """Check the matrix, the definition and powers, with the identity on the padding."""
    expected = np.eye(2**gate.num_qubits, dtype=complex)
    expected[: len(matrix), : len(matrix)] = matrix
    np.testing.assert_allclose(Operator(gate).data, expected, atol=1e-12)
    np.testing.assert_allclose(Operator(gate.definition).data, expected, atol=1e-9)
    np.testing.assert_allclose(Operator(gate.power(2)).data, expected @ expected, atol=1e-12)
    np.testing.assert_allclose(Operator(gate.inverse()).data, expected.conj().T, atol=1e-12)


@given(st.lists(angles, min_size=1, max_size=20), cutoffs)
def test_mod_k(phases, cutoff):
    diagonal = [np.exp(1j * phases[n % len(phases)]) for n in range(cutoff)]
    assert_acts_as(bqsp.ModKGate(phases, cutoff), np.diag(diagonal))


@given(st.lists(angles, min_size=1, max_size=5), st.integers(5, 12))
def test_snap(phases, cutoff):
    assert_acts_as(bqsp.SNAPGate(phases, cutoff), np.diag(np.exp(1j * np.array(phases))))


@given(angles, cutoffs)
def test_eparity_and_rotation(theta, cutoff):
    n = np.arange(cutoff)
    assert_acts_as(bqsp.EParityGate(theta, cutoff), np.diag(np.exp(1j * theta * (-1) ** n)))
    assert_acts_as(bqsp.ModeRotationGate(theta, cutoff), np.diag(np.exp(1j * theta * n)))


@given(st.complex_numbers(max_magnitude=2), cutoffs)
def test_displacement(alpha, cutoff):
    assert_acts_as(bqsp.DisplacementGate(alpha, cutoff), displacement(alpha, cutoff))


@given(angles, angles)
def test_beam_splitter(theta, phi):
    a = qutip.tensor(qutip.qeye(3), qutip.destroy(4))
    b = qutip.tensor(qutip.destroy(3), qutip.qeye(4))
    hop = theta * np.exp(1j * phi) * a.dag() * b
    assert_acts_as(bqsp.BeamSplitterGate(theta, (4, 3), phi=phi), (hop - hop.dag()).expm().full())


def test_two_mode_mod_k_pads_each_mode():
    phases = [0.1, 0.7, -1.3]
    expected = [
        np.exp(1j * phases[(a + b) % 3]) if a < 3 and b < 5 else 1
        for b in range(8)
        for a in range(4)
    ]
    assert_acts_as(bqsp.TwoModeModKGate(phases, (3, 5)), np.diag(expected))


@pytest.mark.parametrize(
    "phases",
    [
        (0, 1, 2),
        np.array([0, 1, 2]),
        [0.0, 1.0, 2.0, 0.0],
        {2: 2, 1: 1.0},
        range(3),
        np.float32([0, 1, 2]),
    ],
)
def test_every_spelling_of_a_snap_is_the_same_gate(phases):
    assert bqsp.SNAPGate(phases, 8) == bqsp.SNAPGate([0, 1, 2], 8)


def test_gates_differ_by_phases_cutoff_and_kind():
    gate = bqsp.ModKGate([0, 1], 8)
    others = bqsp.ModKGate([0, 1.001], 8), bqsp.ModKGate([0, 1], 7), bqsp.SNAPGate([0, 1], 8), 3
    assert all(gate != other for other in others)


@pytest.mark.parametrize(
    "phases",
    [{-1: 0.1}, {8: 0.1}, {1.5: 1}, [np.nan], [1j], [], {}, [0] * 9, 0.3, "abc", [[1, 2]], None],
)
def test_bad_phases_are_named(phases):
    with pytest.raises((TypeError, ValueError), match="phases"):
        bqsp.SNAPGate(phases, 8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bqsp.qumode_register(1), "cutoff"),
        (lambda: bqsp.ModKGate([0, 1], 2.5), "cutoff"),
        (lambda: bqsp.ModKGate(np.zeros(10**6), 8), "1,000,000, past the limit"),
        (lambda: bqsp.DisplacementGate(np.inf, 8), "alpha"),
        (lambda: bqsp.EParityGate(1j, 8), "theta"),
        (lambda: bqsp.TwoModeModKGate([0, 1], (4, 4, 4)), "cutoffs"),
        (lambda: bqsp.TwoModeModKGate([0, 1], (256, 256)).to_matrix(), "bytes"),
        (lambda: bqsp.ParityMeasure(8, 3, 3), "residue"),
        (lambda: bqsp.ParityMeasure(8, 3, -1), "residue"),
        (lambda: bqsp.ParityMeasure(8, 1, 0), "modulus"),
        (lambda: bqsp.NoiselessAmplifier(0.5, 3, 8), "gain must be at least 1"),
        (lambda: bqsp.NoiselessAmplifier(2, 8, 8), "max_level"),
        (lambda: bqsp.KrausMeasure([1, 1.2], None, 8), r"kraus0\[1\] has modulus 1.2"),
        (lambda: bqsp.KrausMeasure([1, 0.6], [0, 0.6], 8), "at level 1"),
        (lambda: bqsp.KrausMeasure([1, 0], [0], 8), "kraus1 lists 1"),
        (lambda: bqsp.PhotonNumberMeasure(8, scheme="binry"), "Did you mean 'binary'"),
        (lambda: bqsp.CoupledWait(16, bqsp.presets.ideal(4)), "seconds"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_measurement_has_no_inverse():
    with pytest.raises(CircuitError, match="measurement"):
        bqsp.ParityMeasure(4).inverse()


@pytest.mark.parametrize(
    ("build", "value"),
    [
        (lambda x: bqsp.ModKGate([0, x, 2 * x], 6), 0.4),
        (lambda x: bqsp.SNAPGate({2: x}, 6), 0.4),
        (lambda x: bqsp.EParityGate(x, 6), 0.4),
        (lambda x: bqsp.ModeRotationGate(x, 8), 0.4),
        (lambda x: bqsp.DisplacementGate(x, 6), 0.4),
        (lambda x: bqsp.DisplacementGate(x, 6), 0.4 - 0.2j),
        (lambda x: bqsp.DisplacementGate(1j * x, 6), 0.4),
        (lambda x: bqsp.BeamSplitterGate(x, (3, 3), phi=x), 0.4),
        (lambda x: bqsp.exponential_swap(x, (3, 3)), 0.4),
        (lambda x: bqsp.DrivePulse(x, 0.3, bqsp.presets.strongly_dispersive(4)), 0.4),
        (lambda x: bqsp.CoupledWait(x, bqsp.presets.ideal(4)), 4e-8),
    ],
)
def test_binding_gives_the_gate_of_that_value(build, value):
    x = Parameter("x")
    circuit = circuit_of(build(x))
    assert Operator(circuit.assign_parameters({x: value})) == Operator(build(value))
    assert list(circuit.parameters) == [x]


def test_a_huge_gate_costs_nothing_until_its_matrix_is_asked_for():
    gate = bqsp.TwoModeModKGate([0, 1], (4096, 4096))
    assert gate == gate.inverse().inverse().copy()
    assert gate._definition is None


def test_drawings_name_the_instructions_and_leave_out_pulse_data():
    circuit = circuit_of(bqsp.SNAPGate([0, 0.5], 4), bqsp.KrausMeasure([1, 0.5], None, 4))
    assert "Snap(0,0.5) " in str(circuit.draw("text"))
    lowered = bqsp.generate_pass_manager(bqsp.presets.strongly_dispersive(4)).run(circuit)
    text = str(lowered.draw("text", fold=-1))
    assert "Pulse ancilla0 " in text
    assert " ns " in text
    assert "[" not in text


def test_qumode_register_is_a_plain_register():
    register = bqsp.qumode_register(9, "cavity")
    assert (register.size, register.name) == (4, "cavity")
    assert QuantumCircuit(register).num_qubits == 4
