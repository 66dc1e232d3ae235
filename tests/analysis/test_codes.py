"""Fidelities over a code, against the mean over the six cardinal states, which is exact."""

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, strong, unit

CARDINAL = [unit(each) for each in ([1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j])]
CODE = bqsp.binomial_code(2, 2, 6)


def idle(microseconds):
    circuit = QuantumCircuit(3)
    circuit.delay(microseconds, unit="us")
    return circuit


@given(st.integers(0, 1000))
def test_it_is_the_mean_over_the_codes_states(seed):
    rows = qutip.rand_unitary(6, seed=seed).full()[:2]
    channel = (0.2 * qutip.lindblad_dissipator(qutip.destroy(6))).expm()
    kets = [qutip.Qobj(each @ rows) for each in CARDINAL]
    expected = np.mean([qutip.expect(channel(ket.proj()), ket) for ket in kets])
    device, skewed = bqsp.presets.ideal(6, cavity_t1=1e-4), [2 * rows[0], rows[0] + 1j * rows[1]]
    found = bqsp.average_gate_fidelity(idle(20), device, code=skewed, engine="native")
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_code_promises_the_compiler_nothing():
    circuit, device = circuit_of(bqsp.SNAPGate([0, 1, 3, 2, 1, 0], 6)), strong(6)
    device = device.replace(ancilla_t1=2e-5)
    schedule = bqsp.compile_schedule(circuit, device, method="paper")
    budget = bqsp.error_budget(circuit, device, code=CODE, engine="native", method="paper")
    each = [
        bqsp.error_budget(
            schedule, device, target=circuit, initial_state=ket @ CODE, engine="native"
        )
        for ket in CARDINAL
    ]
    assert budget.total == pytest.approx(np.mean([one.total for one in each]))
    assert budget.ancilla_excitation == pytest.approx(
        np.mean([one.ancilla_excitation for one in each])
    )


def test_a_target_without_clbits_ignores_the_record():
    device, circuit = (
        bqsp.presets.ideal(6, assignment_error=0.05),
        circuit_of(bqsp.ParityMeasure(6)),
    )
    assert bqsp.average_gate_fidelity(circuit, device, code=CODE) == pytest.approx(0.95)
    assert bqsp.average_gate_fidelity(
        circuit, device, code=CODE, target=np.eye(6)
    ) == pytest.approx(1)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (CODE[0], "code must be rows of length 6"),
        (CODE[:, :5], "code must hold .* rows of length 6"),
        ([], "code must be rows"),
        (2, "code must be rows"),
        ([CODE[0], -CODE[0]], "not independent"),
        (np.zeros((1, 6)), "not independent"),
        (CODE * np.nan, "code must be finite"),
        (np.eye(8)[[0, 7]], "code has 1 of its population above the cutoff"),
    ],
)
def test_a_bad_code_is_named(code, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.average_gate_fidelity(idle(1), bqsp.presets.ideal(6), code=code)


def test_a_code_and_an_initial_state_exclude_each_other():
    with pytest.raises(TypeError, match="Give one of them"):
        bqsp.error_budget(idle(1), bqsp.presets.ideal(6), code=CODE, initial_state=CODE[0])


def test_a_code_of_two_modes(engine):
    """Each mode's dephasing leaves its qubit an entanglement fidelity of (1 + exp(-t/T2))/2."""
    device = bqsp.presets.ideal([3, 2], cavity_t2=[4e-4, 2e-4])
    circuit = QuantumCircuit(bqsp.qumode_register(3), bqsp.qumode_register(2))
    circuit.delay(10, unit="us")
    code = np.kron(np.eye(2), np.eye(3)[[0, 2]])
    entanglement = np.prod((1 + np.exp([-4 * 10 / 400, -10 / 200])) / 2)
    budget = bqsp.error_budget(circuit, device, code=code, engine=engine)
    assert budget.shares["cavity dephasing"] == pytest.approx(0.8 * (1 - entanglement), rel=1e-6)


def test_maps_of_two_modes_are_judged_on_their_inputs():
    """Doing nothing, in place of a CNOT, has an entanglement fidelity of 1/4."""
    device, words = bqsp.presets.ideal([3, 4]), np.kron(np.eye(4)[:2], np.eye(3)[:2])
    idle = QuantumCircuit(bqsp.qumode_register(3), bqsp.qumode_register(4))
    cnot = idle.copy()
    cnot.append(bqsp.SubspaceGate(words, words[[0, 3, 2, 1]], [3, 4]), cnot.qubits)
    for inputs in ({}, {"code": words}, {"levels": "auto"}):
        assert bqsp.average_gate_fidelity(idle, device, target=cnot, **inputs) == pytest.approx(0.4)
