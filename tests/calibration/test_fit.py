import math

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from scipy.optimize import minimize_scalar

import qiskit_bosonic_qsp as bqsp

QUBIT = bqsp.Device.dispersive(chi=-2e6, cutoff=4, pulse_duration=0)
TIMES = np.array([0.1, 0.25, 0.5, 1, 1.7, 2.4]) * 1e-6


def empty():
    return QuantumCircuit(bqsp.qumode_register(4), QuantumRegister(1), ClassicalRegister(1))


def compiled(build, device=QUBIT):
    circuit = empty()
    build(circuit)
    circuit.measure(2, 0)
    return bqsp.compile_schedule(circuit, device)


def ramsey(time):
    return compiled(lambda c: (c.rx(np.pi / 2, 2), c.delay(time, unit="s"), c.ry(np.pi / 2, 2)))


def decay(time):
    return compiled(lambda c: (c.x(2), c.delay(time, unit="s")))


def ramsey_curve(detuning):
    return (1 - np.sin(2 * np.pi * detuning * TIMES)) / 2


def drawn(probabilities, shots, seed=0):
    ones = np.random.default_rng(seed).binomial(shots, probabilities)
    return [{"0": shots - int(count), "1": int(count)} for count in ones]


@pytest.fixture(scope="module")
def fringes():
    return [ramsey(time) for time in TIMES]


def test_a_ramsey_fit_is_the_maximum_of_the_closed_form_likelihood(fringes):
    counts = drawn(ramsey_curve(4e4), 2000)
    ones = np.array([each["1"] for each in counts])

    def cost(detuning):
        p = ramsey_curve(detuning)
        return -np.sum(ones * np.log(p) + (2000 - ones) * np.log(1 - p))

    best = minimize_scalar(cost, bounds=(0, 8e4)).x
    error = 1 / (2 * np.pi * np.sqrt(2000 * np.sum(TIMES**2)))
    p = ramsey_curve(best)
    fit = bqsp.fit_device(QUBIT, fringes, counts, ["ancilla_detuning"])
    assert fit.device == QUBIT.replace(ancilla_detuning=fit.device.ancilla_detuning)
    assert fit.device.ancilla_detuning == pytest.approx(best, abs=0.1 * error)
    assert fit.uncertainties == {"ancilla_detuning": pytest.approx(error, rel=1e-3)}
    assert fit.degrees_of_freedom == pytest.approx(5, abs=1e-3)
    pearson = np.sum((ones - 2000 * p) ** 2 / (2000 * p * (1 - p)))
    assert fit.chi_squared == pytest.approx(pearson / 5, abs=0.01)
    assert [each["1"] for each in fit.probabilities] == pytest.approx(p, abs=1e-3)
    assert list(fit.counts) == counts


@pytest.mark.slow
def test_the_standard_errors_cover_the_truth_as_often_as_they_should(fringes):
    schedules = [*fringes, compiled(lambda c: None), decay(0)]
    truth = {"ancilla_detuning": 4e4, "assignment_error": 0.03, "excited_assignment_error": 0.08}
    curve = 0.03 + 0.89 * np.append(ramsey_curve(4e4), [0, 1])
    fits = [bqsp.fit_device(QUBIT, schedules, drawn(curve, 3000, s), truth) for s in range(60)]
    scores = [(getattr(f.device, n) - truth[n]) / f.uncertainties[n] for f in fits for n in truth]
    assert np.std(scores) == pytest.approx(1, abs=0.15)
    assert np.sum(np.abs(scores) > 3) <= 2
    assert np.mean([fit.chi_squared for fit in fits]) == pytest.approx(1, abs=0.2)


def test_lifetimes_and_a_thermal_population():
    times, t1, t2, heating = np.array([5, 15, 40, 90, 250]) * 1e-6, 60e-6, 35e-6, 0.05
    rate, rest = (1 + heating) / t1, heating / (1 + heating)
    echo = [compiled(lambda c, t=t: (c.sx(2), c.delay(t, unit="s"), c.sx(2))) for t in times]
    curves = [
        rest + (1 - rest) * np.exp(-rate * times),
        (1 + np.exp(-times / t2 - heating / t1 * times / 2)) / 2,
    ]
    truth = {"ancilla_t1": t1, "ancilla_t2": t2, "ancilla_thermal": heating}
    counts = drawn(np.concatenate(curves), 10**5)
    fit = bqsp.fit_device(
        QUBIT.replace(ancilla_t1=1e-4), [*map(decay, times), *echo], counts, truth
    )
    for name, value in truth.items():
        assert getattr(fit.device, name) == pytest.approx(value, abs=3 * fit.uncertainties[name])
        assert fit.uncertainties[name] < 0.03 * value


@pytest.mark.slow
def test_compiled_gates_with_feed_forward_and_two_registers():
    guess = bqsp.Device.dispersive(chi=-2e6, cutoff=8, readout_duration=2e-7)
    cavity, first, second = bqsp.qumode_register(8), ClassicalRegister(1), ClassicalRegister(1)
    schedules = []
    for alpha in (0.3, 0.6):
        circuit = QuantumCircuit(cavity, first, second)
        circuit.append(bqsp.DisplacementGate(alpha, 8), cavity)
        circuit.append(bqsp.ParityMeasure(8), cavity, first)
        with circuit.if_test((first, 0)):
            circuit.append(bqsp.DisplacementGate(0.3, 8), cavity)
        circuit.append(bqsp.ParityMeasure(8), cavity, second)
        schedules.append(bqsp.compile_schedule(circuit, guess, levels=8))
    lab = bqsp.QumodeBackend(guess.replace(chi=-2.1e6, assignment_error=0.04), engine="native")
    counts = lab.run(schedules, shots=10**5, seed_simulator=0).result().get_counts()
    # These counts hardly tell a χ that is too large from one that is too small by as much.
    start = guess.replace(chi=-2.04e6)
    fit = bqsp.fit_device(start, schedules, counts, ["chi", "assignment_error"])
    assert fit.device.chi == pytest.approx(-2.1e6, abs=3 * fit.uncertainties["chi"])
    assert fit.uncertainties["chi"] < 2e4
    assert fit.device.assignment_error == pytest.approx(0.04, abs=3e-3)


def test_a_value_that_no_count_depends_on_keeps_its_guess(fringes):
    with pytest.warns(UserWarning, match="do not fix kerr:"):
        fit = bqsp.fit_device(
            QUBIT.replace(kerr=-3e3),
            fringes,
            drawn(ramsey_curve(4e4), 999),
            ["kerr", "ancilla_detuning"],
        )
    assert (fit.device.kerr, fit.uncertainties["kerr"]) == (-3e3, math.inf)
    assert "not fixed by the data" in repr(fit)


def test_values_of_which_only_a_combination_is_measured():
    schedules, free = (
        [compiled(lambda c: c.sx(2))] * 3,
        ["assignment_error", "excited_assignment_error"],
    )
    with pytest.warns(UserWarning, match="do not fix assignment_error, excited_assignment_error"):
        bqsp.fit_device(QUBIT, schedules, drawn([0.48] * 3, 10**4), free)


def test_data_that_the_model_does_not_explain(fringes):
    curve = ramsey_curve(4e4) + 0.1 * (np.arange(6) == 2)
    with pytest.warns(UserWarning, match="does not explain the data.*experiment 2 fits worst"):
        fit = bqsp.fit_device(QUBIT, fringes, drawn(curve, 2000), ["ancilla_detuning"])
    assert fit.chi_squared > 10


def test_an_experiment_that_reaches_the_cutoff():
    schedule = compiled(lambda c: c.append(bqsp.DisplacementGate(1.0, 4), [0, 1]))
    with pytest.warns(UserWarning, match="Experiment 0 .* top level"):
        bqsp.fit_device(QUBIT, [schedule], [{"0": 97, "1": 3}], ["assignment_error"])


@pytest.mark.parametrize(
    "counts", [{"0x0": 97, "0x1": 3}, {0: 97, 1: 3.0}, {"1": np.int64(3), "0": 97}]
)
def test_ways_to_write_counts(counts):
    fit = bqsp.fit_device(QUBIT, compiled(lambda c: None), counts, "assignment_error")
    assert fit.device.assignment_error == pytest.approx(0.03, abs=2e-3)
    assert math.isnan(fit.chi_squared)


def test_a_probability_that_is_zero_stays_in_range():
    fit = bqsp.fit_device(QUBIT, [compiled(lambda c: None)], [{"0": 1000}], ["assignment_error"])
    assert 0 <= fit.device.assignment_error < 2e-4


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (None, "needs a dict"),
        ({}, "has no counts"),
        ({"0": 0}, "has no counts"),
        ({"0": -1, "1": 5}, "count of '0' must be"),
        ({"0": 0.4, "1": 0.6}, "whole number"),
        ({"0": math.nan}, "whole number"),
        ({"01": 5}, "'01', which its schedule cannot record"),
        ({"e": 5}, "outcomes are '0', '1'"),
    ],
)
def test_wrong_counts_name_the_experiment(fringes, bad, message):
    with pytest.raises((TypeError, ValueError), match=f"Experiment 1.*{message}"):
        bqsp.fit_device(QUBIT, fringes[:2], [{"0": 5}, bad], ["ancilla_detuning"])


def test_a_schedule_past_the_size_limits_is_refused_at_once():
    exchange = bqsp.Device.jaynes_cummings(5e6, 4)
    with pytest.raises(ValueError, match=r"Experiment 0: .* time steps .* limit of 200,000"):
        bqsp.fit_device(
            exchange, compiled(lambda c: c.delay(1, unit="s"), exchange), {0: 5}, "coupling"
        )
    large, circuit = QUBIT.replace(cutoff=256, cavity_t1=1e-3), QuantumCircuit(8, 1)
    circuit.append(bqsp.DisplacementGate(1, 256), range(8))
    circuit.measure(0, 0)
    schedule = bqsp.compile_schedule(circuit, large.replace(cavity_t1=None))
    with pytest.raises(ValueError, match=r"Experiment 0: .* density matrix .* limit of 400"):
        bqsp.fit_device(large.replace(cutoff=512), schedule, {0: 5}, "chi")


def test_other_bad_input(fringes):
    one, counts = fringes[:1], [{"0": 5}]
    unmeasured = bqsp.compile_schedule(empty(), QUBIT)
    many = empty()
    for _ in range(9):
        many.measure(2, 0)
    for arguments, message in [
        ((QUBIT, fringes, counts, ["chi"]), "Experiment 1 has no counts"),
        ((QUBIT, [], [], ["chi"]), "schedules is empty"),
        ((QUBIT, [many], counts, ["chi"]), "Experiment 0 is a QuantumCircuit"),
        ((QUBIT, [unmeasured], counts, ["chi"]), "Experiment 0: It records no measurement"),
        ((QUBIT, [bqsp.compile_schedule(many, QUBIT)], counts, ["chi"]), "limit of 256"),
        ((QUBIT, one, counts, ["ker"]), "Did you mean 'kerr'"),
        ((QUBIT, one, counts, ["dt"]), "Unknown free field 'dt'"),
        ((QUBIT, one, counts, []), "nothing to fit"),
        ((QUBIT, one, counts, ["ancilla_t1"]), "first guess of ancilla_t1"),
        ((QUBIT.replace(dt=2e-9), one, counts, ["chi"]), "Experiment 0 has samples of dt"),
        ((QUBIT.replace(chi=[-2e6, -1e6]), one, counts, ["chi"]), "Experiment 0 is for a"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            bqsp.fit_device(*arguments)
