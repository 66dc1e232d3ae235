"""qiskit-dynamics' own methods, and ours against them."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy.integrate import DOP853

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses import operations as op
from tests.oracles import random_ket, strong
from tests.simulation.test_engines import HAS_DYNAMICS, LOUD, needs_dynamics
from tests.simulation.test_shortcuts import APART, hiss

pytestmark = pytest.mark.filterwarnings("ignore:.*cutoff")
TIGHT = {"rtol": 1e-11, "atol": 1e-13}


@pytest.fixture
def solves(monkeypatch):
    """The method and the length of each call of the solver."""
    from qiskit_dynamics import Solver

    solve, calls = Solver.solve, []

    def spy(self, t_span, **arguments):
        calls.append((arguments["method"], t_span[1]))
        return solve(self, t_span, **arguments)

    monkeypatch.setattr(Solver, "solve", spy)
    return calls


@needs_dynamics
@pytest.mark.parametrize(
    ("noisy", "options", "bound"),
    [
        (True, {"method": "DOP853", **TIGHT}, 1e-10),
        (True, {"method": "RK45", "first_step": 1e-8}, 1e-7),
        (True, {"method": DOP853, "max_step": np.inf}, 1e-7),
        (True, {}, 1e-7),
        (True, {"method": "scipy_expm", "max_dt": 1e-6}, 1e-12),
        (True, {"method": "RK4", "max_dt": 5e-11}, 1e-7),
        (False, {"method": "DOP853", **TIGHT}, 1e-10),
        (False, {"method": "Radau"}, 1e-8),
        (False, {"method": "scipy_expm", "max_dt": 1e-6, "magnus_order": 2}, 1e-12),
        (False, {"method": "lanczos_diag", "max_dt": 1e-9, "k_dim": 16}, 1e-10),
    ],
)
def test_our_method_agrees_with_theirs(noisy, options, bound, rng, solves):
    device = strong(3, ancilla_levels=3).replace(**LOUD) if noisy else strong(12, ancilla_levels=3)
    pulses = (hiss(rng, ["ancilla0", "mode0"], 4), op.Wait(1e-8), hiss(rng, ["ancilla0"], 3))
    arguments = {"initial_state": random_ket(rng, 3, device.cutoff), "engine": "dynamics"}
    schedule = bqsp.Schedule(device, pulses)
    ours = bqsp.simulate(schedule, device, **arguments)
    assert {method.__name__ for method, _ in solves} == {"_SampleBySample"}
    solves.clear()
    theirs = bqsp.simulate(schedule, device, solver_options=options, **arguments)
    assert {method for method, _ in solves} == {options.get("method", "DOP853")}
    np.testing.assert_allclose(ours.mode_state().data, theirs.mode_state().data, rtol=0, atol=bound)


@needs_dynamics
def test_the_chosen_method_gets_every_sample_and_wait_and_no_more(rng, solves):
    device = strong([2, 2], **APART).replace(ancilla_t1=1e-6)
    schedule = bqsp.Schedule(device, (op.Repeat(6, (hiss(rng, ["ancilla0"], 2), op.Wait(2e-7))),))
    bqsp.simulate(schedule, device, solver_options={"method": "RK45"})
    assert [time for _, time in solves if time > 1e-12] == [1e-9, 1e-9, 2e-7] * 6


@needs_dynamics
def test_an_adaptive_step_does_not_miss_a_short_pulse_between_long_idles():
    circuit = QuantumCircuit(1)
    circuit.delay(50, unit="us")
    circuit.x(0)
    circuit.delay(50, unit="us")
    device = bqsp.Device.dispersive(-2e6, 2, pulse_duration=4e-9)
    result = bqsp.simulate(circuit, device, solver_options={"method": "RK45"})
    assert result.ancilla_populations()[1] == pytest.approx(1, abs=1e-7)


@needs_dynamics
def test_tomography_uses_the_chosen_method_too(solves):
    device = bqsp.presets.ideal(4, ancilla_t1=2e-6, cavity_t1=1e-5)
    arguments = QuantumCircuit(2), device, [0.1, 0.2j]
    theirs = bqsp.wigner_tomography(*arguments, solver_options=TIGHT)
    assert {method for method, time in solves if time > 1e-12} == {"DOP853"}
    np.testing.assert_allclose(theirs, bqsp.wigner_tomography(*arguments), rtol=0, atol=1e-9)


@needs_dynamics
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("RK45", "must be a dict"),
        ({"method": "DOP835"}, "Did you mean 'DOP853'"),
        ({"method": "jax_odeint"}, "Unknown solver_options"),
        ({"rtoll": 1e-9}, "Did you mean 'rtol'"),
        ({"t_eval": [0]}, "'t_eval'.*does not take"),
        ({"method": "RK4"}, "needs max_dt"),
        ({"method": "RK4", "max_dt": 1e-10, "atol": 1e-9}, "'atol'.*does not take"),
        ({"atol": -1}, "atol.*above 0"),
        ({"method": "scipy_expm", "max_dt": np.nan}, "max_dt.*finite"),
        ({"method": "lanczos_diag", "max_dt": 1e-9, "k_dim": 4}, "cannot use.*HamiltonianModel"),
        ({"method": "scipy_expm", "max_dt": 1e-9}, "past the limit"),
    ],
)
def test_bad_options_are_refused_before_any_pulse(options, message):
    device = bqsp.presets.strongly_dispersive(24)
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.simulate(QuantumCircuit(1), device, solver_options=options)


@needs_dynamics
def test_steps_that_are_too_long_are_an_error_and_not_a_result(rng):
    device = strong(3, ancilla_levels=3)
    schedule = bqsp.Schedule(device, (hiss(rng, ["ancilla0"], 4), op.Wait(2e-8)))
    with pytest.raises(RuntimeError, match="lower max_dt"):
        bqsp.simulate(schedule, device, solver_options={"method": "RK4", "max_dt": 4e-9})


@pytest.mark.parametrize("engine_name", ["native"] if HAS_DYNAMICS else ["native", None])
def test_the_native_engine_takes_no_options(engine_name):
    with pytest.raises(ValueError, match=r"solver_options.*native engine has none"):
        bqsp.simulate(QuantumCircuit(1), strong(2), engine=engine_name, solver_options={})
