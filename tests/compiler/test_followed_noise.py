"""With levels="auto", experiments in which noise is what moves the state."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.compiler.tracking.noise import RateEquations
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from tests.oracles import coherent

T1, MODE, FOCK = 400e-6, range(4), np.eye(16)
PARITY = bqsp.ParityMeasure(16)


def lossy(**fields):
    return bqsp.presets.ideal(16, cavity_t1=T1, **fields)


def run(circuit, device, **options):
    return bqsp.simulate(circuit, device, **{"levels": "auto", "engine": "native", **options})


def waiting(duration, clbits=1):
    circuit = QuantumCircuit(4, clbits)
    circuit.delay(duration, unit="s")
    return circuit


def odd_when_warm(thermal, duration):
    photons = thermal * -np.expm1(-duration / T1)
    return photons / (1 + 2 * photons)


def test_a_ring_down():
    circuit = QuantumCircuit(4, 1)
    circuit.append(bqsp.DisplacementGate(1.0, 16), MODE)
    circuit.delay(T1, unit="s")
    circuit.append(bqsp.DisplacementGate(-1.0, 16), MODE)
    circuit.append(PARITY, MODE, [0])
    odd = -np.expm1(-2 * (1 - np.exp(-0.5)) ** 2) / 2
    assert run(circuit, lossy()).probability(c=1) == pytest.approx(odd, abs=1e-3)


@pytest.mark.parametrize("thermal", [0.002, 0.05])
def test_thermometry(thermal):
    circuit = waiting(5 * T1)
    circuit.append(PARITY, MODE, [0])
    found = run(circuit, lossy(cavity_thermal=thermal)).probability(c=1)
    assert found == pytest.approx(odd_when_warm(thermal, 5 * T1), rel=5e-3)


@pytest.mark.parametrize("kind", ["parity", "measure", "reset"])
def test_a_cavity_warms_up_during_repeated_readouts(kind):
    circuit = QuantumCircuit(5, 1)
    with circuit.for_loop(range(40)):
        if kind == "parity":
            circuit.append(PARITY, MODE, [0])
        else:
            circuit.measure(4, 0) if kind == "measure" else circuit.reset(4)
    circuit.append(PARITY, MODE, [0])
    found = run(circuit, lossy(cavity_thermal=0.05, readout_duration=5e-6)).probability(c=1)
    assert found == pytest.approx(odd_when_warm(0.05, 200e-6), rel=0.06)


def test_a_watch_for_rare_jumps_sees_them():
    circuit = QuantumCircuit(4, 1)
    with circuit.for_loop(range(100)):
        circuit.delay(T1 / 200, unit="s")
        circuit.append(PARITY, MODE, [0])
        with circuit.if_test((0, 1)):
            circuit.break_loop()
    found = run(circuit, lossy(cavity_thermal=0.01)).probability(c=1)
    assert found == pytest.approx(0.01 / 2, rel=0.2)


def test_a_second_measurement_catches_a_wrong_record():
    circuit = QuantumCircuit(4, 2)
    circuit.append(PARITY, MODE, [0])
    with circuit.if_test((0, 0)):
        circuit.append(PARITY, MODE, [1])
    device, ket = bqsp.presets.ideal(16, assignment_error=0.04), (FOCK[0] + FOCK[3]) / 2**0.5
    found = run(circuit, device, initial_state=ket).where(c=0).mode_state().probabilities()[3]
    assert found == pytest.approx(0.04**2 / (0.04**2 + 0.96**2), rel=1e-2)


@pytest.mark.parametrize("borrowed", [False, True])
def test_an_ancilla_that_decays_while_it_is_read_scrambles_the_mode(borrowed):
    """The levels must hold a coherent state that is turned at random, and displaced back."""
    circuit = QuantumCircuit(5, 1)
    if borrowed:
        circuit.append(
            bqsp.KrausMeasure(0.01 * np.ones(16), 0.9999**0.5 * np.ones(16), 16), MODE, [0]
        )
    else:
        circuit.x(4)
        circuit.reset(4)
    circuit.append(bqsp.DisplacementGate(-0.7, 16), MODE)
    circuit.append(PARITY, MODE, [0])
    device = bqsp.presets.ideal(16, readout_duration=1e-6, ancilla_t1=20e-6)
    followed, whole = (
        run(circuit, device, initial_state=coherent(0.7, 16), levels=levels).probability(c=1)
        for levels in ("auto", None)
    )
    assert followed == pytest.approx(whole, abs=2e-3)
    assert whole > 0.01


@pytest.mark.slow
def test_a_matrix_is_fitted_for_a_branch_that_takes_two_losses():
    circuit = waiting(T1 / 2, 2)
    circuit.append(bqsp.PhotonNumberMeasure(16, levels=4), MODE, [0, 1])
    with circuit.if_test((circuit.cregs[0], 0)):
        circuit.append(UnitaryGate(FOCK[[1, 0, *range(2, 16)]]), MODE)
    emptied = run(circuit, lossy(), initial_state=FOCK[2], tolerance=1e-3).where(c=0)
    assert emptied.mode_state().probabilities()[1] > 0.98


def test_too_many_strays_for_a_matrix_are_named_as_the_cause():
    circuit = waiting(T1)
    circuit.append(bqsp.SqueezingGate(0.1, 16), MODE)
    with pytest.raises(bqsp.SynthesisError, match=r"past the limit.*noise brings.*noiseless"):
        run(circuit, lossy(), initial_state=FOCK[14])


def test_a_loop_that_only_strays_stay_in_still_ends():
    circuit = waiting(T1)
    circuit.append(PARITY, MODE, [0])
    with circuit.while_loop((0, 1)):
        circuit.delay(T1, unit="s")
        circuit.append(PARITY, MODE, [0])
    result = run(circuit, lossy(cavity_thermal=0.05))
    assert result.mode_state().probabilities()[1] < 1e-3


def test_simulation_warns_where_noise_breaks_a_promise_by_far():
    circuit = waiting(5 * T1)
    circuit.append(PARITY, MODE, [0])
    with pytest.warns(UserWarning, match="compiled for levels=1 of mode 0, but 0.17 "):
        run(circuit, lossy(cavity_thermal=0.2), levels=1)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_populations_move_as_under_the_master_equation(seed):
    rng = np.random.default_rng(seed)
    thermal, time = rng.uniform(0, 0.3), rng.uniform(0.01, 2)
    device = bqsp.presets.ideal(5, cavity_t1=1.0, cavity_thermal=thermal, ancilla_t1=0.7)
    start = rng.dirichlet(np.ones(10))
    a, b = qutip.qeye(2) & qutip.destroy(5), qutip.destroy(2) & qutip.qeye(5)
    jumps = [(1 + thermal) ** 0.5 * a, thermal**0.5 * a.dag(), b / 0.7**0.5]
    state = qutip.Qobj(np.diag(start), dims=a.dims)
    expected = qutip.mesolve(0 * a, state, [0, time], jumps).final_state.diag()
    found = RateEquations(system_of(device), jumps_of(device)).moved(start, time)
    np.testing.assert_allclose(found, expected, atol=1e-5)
