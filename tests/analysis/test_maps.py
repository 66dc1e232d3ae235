"""Which states a circuit with maps is judged on, by default."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile

import qiskit_bosonic_qsp as bqsp
from tests.analysis.test_codes import CARDINAL
from tests.oracles import circuit_of, error

CUTOFF = 12
DEVICE = bqsp.presets.ideal(CUTOFF, ancilla_t1=5e-5, ancilla_t2=2e-5)
FOCK, JOINT = np.eye(CUTOFF), np.eye(2 * CUTOFF)
PREPARE = bqsp.StatePreparationGate(FOCK[1], CUTOFF)
RAISE = bqsp.SubspaceGate(FOCK[[0, 1]], FOCK[[1, 2]], CUTOFF)
ENCODE = bqsp.SubspaceGate(JOINT[[0, CUTOFF]], JOINT[[0, 1]], CUTOFF, ancilla=True)
OPTIONS = {"tolerance": 1e-3}


def fidelity(circuit, **options):
    return bqsp.average_gate_fidelity(circuit, DEVICE, engine="native", **OPTIONS, **options)


def played(circuit, ket=None):
    return bqsp.simulate(circuit, DEVICE, initial_state=ket, engine="native", **OPTIONS)


def turn_to(ket):
    """Return the ancilla's gate that takes |g> to `ket`."""
    return np.array([ket, [-ket[1].conj(), ket[0].conj()]]).T


@pytest.mark.parametrize("levels", [None, 4, "auto"])
def test_a_preparation_is_judged_on_the_vacuum(levels):
    expected = 1 - error(played(circuit_of(PREPARE)), FOCK[1])
    assert 0.9 < expected < 0.999
    assert fidelity(circuit_of(PREPARE), levels=levels) == pytest.approx(expected)


@pytest.mark.parametrize("levels", [None, "auto"])
def test_a_map_is_judged_on_its_inputs(levels):
    circuit = circuit_of(RAISE)
    errors = [error(played(circuit, ket @ FOCK[:2]), ket @ FOCK[1:3]) for ket in CARDINAL]
    assert 1 - fidelity(circuit, levels=levels) == pytest.approx(np.mean(errors))


def test_pulses_alone_still_say_what_their_inputs_are():
    schedule = bqsp.compile_schedule(circuit_of(RAISE), DEVICE, **OPTIONS)
    found = bqsp.average_gate_fidelity(
        schedule, DEVICE, target=np.roll(FOCK, 1, axis=0), engine="native"
    )
    assert found == pytest.approx(fidelity(circuit_of(RAISE)))


def test_an_encoding_is_judged_on_the_ancillas_states():
    errors = []
    for ket in CARDINAL:
        circuit = QuantumCircuit(5)
        circuit.unitary(turn_to(ket), [4])
        circuit.append(ENCODE, range(5))
        errors.append(error(played(circuit), ket @ FOCK[:2]))
        assert 1 - fidelity(circuit) == pytest.approx(errors[-1])
    assert 1 - fidelity(circuit_of(ENCODE)) == pytest.approx(np.mean(errors))
    with pytest.raises(ValueError, match="Give levels as a number, or leave it out"):
        fidelity(circuit_of(ENCODE), levels="auto")


def test_a_decoding_is_judged_on_the_ancilla_too():
    circuit = circuit_of(ENCODE.inverse())
    assert 0.9 < fidelity(circuit) < 0.999
    wrong = circuit.copy()
    wrong.z(4)
    assert fidelity(wrong, target=circuit) == pytest.approx(1 / 3, abs=0.03)


def test_inputs_are_followed_back_through_earlier_gates():
    circuit = circuit_of(bqsp.DisplacementGate(0.3, CUTOFF), RAISE)
    code = bqsp.DisplacementGate(-0.3, CUTOFF).to_matrix()[:CUTOFF, :2].T
    assert fidelity(circuit) == pytest.approx(fidelity(circuit, code=code))
    with pytest.raises(ValueError, match="code="):
        fidelity(circuit, levels=2)


def test_a_later_map_that_meets_other_states_warns():
    with pytest.warns(UserWarning, match="outside those"):
        fidelity(circuit_of(RAISE, RAISE))


def test_auto_levels_follow_a_code_and_a_backends_initial_state():
    device = bqsp.presets.ideal(8, pulse_duration=16e-9)
    circuit, fock = circuit_of(bqsp.SNAPGate([0, 1, 3, 0, 2, 1, 0, 3], 8)), np.eye(8)
    assert bqsp.average_gate_fidelity(circuit, device, levels="auto", code=fock[[2, 6]]) > 0.9999
    ket = (fock[2] + fock[6]) / 2**0.5
    backend = bqsp.QumodeBackend(device, levels="auto")
    backend.set_options(initial_state=ket)
    result = bqsp.simulate(transpile(circuit, backend), device, initial_state=ket)
    assert error(result, np.exp(3j) * fock[2] + fock[6]) < 1e-4
