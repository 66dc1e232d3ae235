import io
import json
import re
import sys
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp import _progress
from qiskit_bosonic_qsp.pulses import operations as op
from tests.calibration.lab import Lab

GUESS = bqsp.Device.dispersive(chi=-2.2e6, kerr=-4e3, chi_prime=-2e4, cutoff=10, ancilla_t2=4e-5)
TRUTH = {
    "chi": -2.245e6,
    "chi_prime": -2.6e4,
    "kerr": -2.8e3,
    "ancilla_detuning": 1e5,
    "cavity_detuning": -1.5e4,
    "assignment_error": 0.02,
    "excited_assignment_error": 0.05,
}
CABLES = {"ancilla0": (1.05, 0.0, 0.03j), "mode0": (0.95, 1.5, -0.03)}
QUICK = {
    "experiments": 40,
    "longest_reflection": 0,
}
QUIET = GUESS.noiseless().replace(cutoff=8)


@pytest.fixture(scope="module")
def found():
    lab = Lab(GUESS.replace(**TRUTH, cutoff=12), CABLES)
    return lab, bqsp.calibrate(GUESS, lab, experiments=50, longest_reflection=6e-9)


def assert_within_three_errors(fit, truth):
    for name, value in truth.items():
        misses = np.abs(np.subtract(getattr(fit.device, name), value))
        assert np.all(misses < 3 * np.array(fit.uncertainties[name])), (name, fit)


@pytest.mark.slow
def test_the_hidden_values_are_found(found):
    _, fit = found
    assert_within_three_errors(fit, TRUTH)
    assert fit.uncertainties["chi"] < 2.5e3
    assert 0.5 < fit.chi_squared < 1.6
    for channel, (gain, delay, _) in CABLES.items():
        line, errors = fit.device.lines[channel], fit.uncertainties["lines"][channel]
        assert line.gain == pytest.approx(gain, abs=3 * errors["gain"])
        assert line.delay == pytest.approx(delay * 1e-9, abs=3 * errors["delay"] + 1e-15)
    assert "mode0 delay" in repr(fit)


@pytest.mark.slow
def test_a_state_compiled_for_the_result_works_in_the_lab(found):
    lab, fit = found
    target = np.zeros(12)
    target[[0, 2]] = np.sqrt(0.5)
    circuit = QuantumCircuit(4)
    circuit.append(bqsp.StatePreparationGate(target[:10], 10), range(4))

    def error(device):
        schedule = bqsp.compile_schedule(circuit, device.noiseless(), tolerance=1e-4)
        state = lab.result(schedule, lab.chip.noiseless()).mode_state().data[:12, :12]
        turned = target * np.exp(-1j * schedule.frames[0] * np.arange(12))
        return 1 - np.vdot(turned, state @ turned).real

    assert error(GUESS) > 1e-2
    assert error(fit.device) < 5e-4


@pytest.mark.slow
def test_the_experiments_keep_the_contract_with_the_lab(found):
    lab, fit = found
    assert 0.99e6 < sum(len(schedules) * shots for schedules, shots in lab.calls) <= 1e6
    assert [each for schedules, _ in lab.calls for each in schedules] == list(fit.schedules)
    shapes = set()
    for schedule in fit.schedules:
        *pulses, last = schedule.operations
        assert (type(last), last.bit, schedule.num_clbits) == (op.Readout, 0, 1)
        assert all(isinstance(each, op.Drive | op.Wait) for each in pulses)
        for play in op.plays_in(pulses):
            shapes.add((play.channel, *np.round(np.divide(play.samples, sum(play.samples)), 8)))
    assert len(shapes) == 2


@pytest.mark.slow
def test_the_plot_shows_the_counts_and_the_lines(found):
    _, fit = found
    figure = bqsp.plot_calibration(fit)
    counts, residuals, gain, phase = figure.axes
    frequencies = [each["1"] / sum(each.values()) for each in fit.counts]
    assert counts.lines[1].get_ydata() == pytest.approx(frequencies)
    total = np.sum(residuals.lines[0].get_ydata() ** 2)
    assert total == pytest.approx(fit.chi_squared * fit.degrees_of_freedom, rel=1e-3)
    assert [line.get_ydata()[100] for line in gain.lines] == pytest.approx([1.05, 0.95], abs=5e-3)
    # The mode's line is 1.5 ns late, which is a lag of 0.47 rad at 50 MHz.
    lag = np.interp(50, *phase.lines[1].get_data()) - np.interp(50, *phase.lines[0].get_data())
    assert lag == pytest.approx(0.47, abs=0.08)
    plt.close(figure)


def simulating(device, calls=None):
    rng = np.random.default_rng(0)

    def run(schedules, shots):
        if calls is not None:
            calls.append(schedules)
        results = (bqsp.simulate(each, device, engine="native") for each in schedules)
        ones = [int(rng.binomial(shots, result.probability(c=1))) for result in results]
        return [{"0": shots - count, "1": count} for count in ones]

    return run


@pytest.mark.slow
def test_no_count_is_lost_or_measured_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    calls = []
    run = simulating(QUIET.replace(**TRUTH), calls)

    def interrupted(schedules, shots):
        if calls:
            raise KeyboardInterrupt
        return run(schedules, shots)

    with pytest.raises(KeyboardInterrupt) as stop:
        bqsp.calibrate(QUIET, interrupted, **QUICK)
    path = stop.value.checkpoint
    assert f"repeat the call to calibrate with checkpoint={path!r}" in stop.value.__notes__[0]

    def one_missing(schedules, shots):
        return [{} if place == 1 else c for place, c in enumerate(run(schedules, shots))]

    with pytest.raises(ValueError, match=r"Experiment 7 \(schedules\[1\] .* has no counts"):
        bqsp.calibrate(QUIET, one_missing, checkpoint=path, **QUICK)
    with pytest.raises(ValueError, match="measured with seed=0, but this call has seed=1"):
        bqsp.calibrate(QUIET, run, checkpoint=path, seed=1, **QUICK)
    resumed = bqsp.calibrate(QUIET, run, checkpoint=path, **QUICK)
    assert [len(schedules) for schedules in calls] == [6, 4, 1, 10, 14, 8]
    assert calls[2] == [calls[1][1]]
    assert_within_three_errors(resumed, TRUTH)
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    with pytest.warns(UserWarning, match="finished calibration"):
        again = bqsp.calibrate(QUIET, lambda *_: pytest.fail("ran"), checkpoint=path, **QUICK)
    assert (again.device, again.counts) == (resumed.device, resumed.counts)
    assert re.search(r"Calibrating.* [1-9]\d?/42", terminal.getvalue())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A displacement pushes")
def test_two_modes_within_the_drive_limits():
    guess = QUIET.replace(chi=[-2.2e6, -1.4e6], switchable=[False, True], granularity=4)
    guess = guess.replace(max_drive=4e7, max_mode_drive=1.5e7, displacement_duration=24e-9)
    truth = {**TRUTH, "chi": (-2.245e6, -1.38e6), "cavity_detuning": (-1.5e4, 1e4)}
    fit = bqsp.calibrate(guess, simulating(guess.replace(**truth)), **QUICK)
    assert_within_three_errors(fit, truth)
    assert np.all(np.array(fit.uncertainties["chi"]) < 4e3)
    assert list(fit.uncertainties["lines"]) == ["ancilla0", "mode0", "mode1"]
    for schedule in fit.schedules:
        peaks = {name: np.abs(row).max() for name, row in schedule.waveforms().items()}
        assert peaks["ancilla0"] <= 4e7
        assert max(peaks["mode0"], peaks["mode1"]) <= 1.5e7
        assert len(schedule.waveforms()["mode0"]) % 4 == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A displacement pushes")  # The lab itself has only 8 levels.
def test_lifetimes_and_thermal_populations():
    guess = QUIET.replace(cavity_t1=4e-4, ancilla_t1=6e-5)
    noise = {"cavity_t1": 2.5e-4, "cavity_t2": 3e-4, "ancilla_t1": 9e-5, "ancilla_t2": 5e-5}
    truth = {**TRUTH, **noise, "cavity_thermal": 0.04, "ancilla_thermal": 0.02}
    run = simulating(guess.replace(**truth))
    fit = bqsp.calibrate(guess, run, lifetimes=True, **QUICK)
    assert_within_three_errors(fit, truth)
    assert all(fit.uncertainties[name] < 0.15 * truth[name] for name in noise)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda n, shots: None, "one dict of counts for each of experiments 0 to 5"),
        (lambda n, shots: [{"0": shots}] * (n - 1), "Experiment 5 has no counts"),
        (lambda n, shots: [{"0": shots}] * (n + 1), "7 entries for the 6 experiments"),
        (lambda n, shots: [{"0": 1}] * n, "Experiment 0 .* add up to 1,"),
        (lambda n, shots: [{"0": shots, "1": 1}] * n, "Experiment 0 .* add up to"),
        (lambda n, shots: [{"00": shots}] * n, "Experiment 0 .* cannot record"),
    ],
)
def test_wrong_counts(returned, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.calibrate(QUIET, lambda schedules, shots: returned(len(schedules), shots), **QUICK)


def test_bad_input_is_refused_before_anything_runs(tmp_path):
    other = tmp_path / "notes.json"
    other.write_text(json.dumps({"mine": 1}))
    for device, options, message in [
        (bqsp.Device.jaynes_cummings(5e6, 8), {}, "fit_device"),
        (bqsp.presets.ideal(8), {}, "instantaneous"),
        (QUIET.replace(cutoff=4), {}, "cutoff of at least 8"),
        (QUIET, {"shots": 1000}, "too few for 302 experiments"),
        (QUIET, {"experiments": 3}, "experiments must be"),
        (QUIET, {"lifetimes": True}, "first guess of cavity_t1"),
        (QUIET, {"longest_reflection": 20}, "longest_reflection must be"),
        (QUIET, {"checkpoint": other}, "no checkpoint"),
        (QUIET, {"checkpoint": tmp_path / "absent" / "counts.json"}, "absent"),
    ]:
        with pytest.raises((ValueError, OSError), match=message):
            bqsp.calibrate(device, lambda *_: pytest.fail("ran"), **options)
    assert json.loads(other.read_text()) == {"mine": 1}


def test_a_readout_that_shows_nothing_is_warned_of_after_the_first_stage():
    calls = []

    def run(schedules, shots):
        if calls:
            raise KeyboardInterrupt
        calls.append(shots)
        return [{"0": shots} for _ in schedules]

    with (
        tempfile.TemporaryDirectory() as folder,
        pytest.warns(UserWarning, match="ancilla 0 gave nearly the same counts"),
        pytest.raises(KeyboardInterrupt),
    ):
        bqsp.calibrate(GUESS, run, experiments=40, checkpoint=f"{folder}/counts.json")
