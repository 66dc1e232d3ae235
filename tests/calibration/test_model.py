"""The fit's own simulation, against the engines and against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.calibration.experiments import Pair
from qiskit_bosonic_qsp.calibration.model import passes
from qiskit_bosonic_qsp.calibration.model.predictor import Predictor
from qiskit_bosonic_qsp.calibration.unknowns import LIFETIMES, READOUT, THERMAL, unknowns_of
from qiskit_bosonic_qsp.device.system import System, Term
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits

pytestmark = pytest.mark.filterwarnings("ignore:.*cutoff")

LINES = {
    "ancilla0": bqsp.Line(1.04, 0.0, (1, 0, 0, 0, 0.02j)),
    "mode0": bqsp.Line(0.95, 1.4e-9, (1, 0, 0, 0, 0, 0, 0, -0.03)),
}
ERRORS = {"assignment_error": 0.02, "excited_assignment_error": 0.05}
NOISY = bqsp.presets.strongly_dispersive(
    8,
    ancilla_detuning=1e5,
    cavity_detuning=-2e4,
    cavity_t1=2e-4,
    cavity_t2=3e-4,
    ancilla_t1=4e-5,
    ancilla_t2=3e-5,
    cavity_thermal=0.03,
    ancilla_thermal=0.04,
    lines=LINES,
    **ERRORS,
)
TERMS = ["chi", "chi_prime", "kerr", "ancilla_detuning", "cavity_detuning"]


def random_rounds(device, rounds, seed=0, count=2):
    pair, rng = Pair(device.replace(lines={}), 0, 0, 30e-9), np.random.default_rng(seed)
    return pair.schedules([pair.random(rounds, 0.25, 9, rng) for _ in range(count)])


def by_hand(device, *operations, bits=1):
    return bqsp.Schedule(device, operations, (), bits, (("c", tuple(range(bits))),))


def play(channel, area, samples=12, couplers=()):
    shape = np.sin(np.pi * (np.arange(samples) + 0.5) / samples) ** 2
    return op.Play(channel, tuple(area * shape / shape.sum() / 2e-9 / np.pi + 0j), 1e-9, couplers)


def predicted(device, schedules, free, x=None):
    played = [[each.channel for each in op.plays_in(s.operations)] for s in schedules]
    unknowns = unknowns_of(device, free, played, 6e-9)
    predictor, start = Predictor(unknowns), np.zeros(len(unknowns.entries))
    predictor.add(schedules, start)
    return predictor.predict(start if x is None else x), predictor


def simulated(device, schedules, outcomes):
    results = [bqsp.simulate(schedule, device, engine="native") for schedule in schedules]
    pairs = zip(results, outcomes, strict=True)
    return np.array([r.probability(c=o) if o >= 0 else 0 for r, each in pairs for o in each])


def check(device, schedules, free, value_error, slope_error):
    """Compare the probabilities with the engine's, and each field's slope with its differences."""
    prediction, predictor = predicted(device, schedules, free)
    exact = simulated(device, schedules, predictor.outcomes)
    assert prediction.values == pytest.approx(exact, abs=value_error)
    unknowns, rng = predictor.unknowns, np.random.default_rng(1)
    for field in dict.fromkeys(u.field for u in unknowns.entries):
        move = 1e-3 * np.array([(u.field == field) * rng.uniform(0.5, 1) for u in unknowns.entries])
        change = simulated(unknowns.device(move), schedules, predictor.outcomes) - exact
        error = np.linalg.norm(prediction.jacobian @ move - change)
        assert error < slope_error * np.linalg.norm(change), field


def test_kets():
    device = NOISY.noiseless().replace(**ERRORS)
    free = [*TERMS, "anharmonicity", *READOUT, "lines"]
    check(device, random_rounds(device, 3), free, 2e-4, 0.03)


@pytest.mark.slow
def test_weak_noise_on_coarse_steps():
    free = ["chi", "lines.gain", "ancilla_t1", "ancilla_t2", "cavity_t1"]
    check(NOISY, random_rounds(NOISY, 3), free, 4e-4, 0.2)


@pytest.mark.slow
def test_waits_as_long_as_the_lifetimes():
    device = NOISY.replace(ancilla_levels=2, lines={}, cavity_detuning=1e3, kerr=-300)
    pair = Pair(device, 0, 0, 30e-9)
    schedules = pair.schedules(pair.relaxations(3e-5, 8)[:3] + pair.relaxations(2e-4, 8)[:3])
    check(device, schedules, [*LIFETIMES, *THERMAL, "kerr", "cavity_detuning"], 2e-4, 0.1)


def feed_forward(device):
    turn = ((), (op.ShiftFrame("mode0", 0.4),))
    return by_hand(
        device,
        op.Initialize((0,), (0.6, 0.8j, 0, 0)),
        play("ancilla0", 1.5),
        op.Wait(1e-7),
        play("ancilla0", 1.2j),
        op.Readout(0, 0, 2e-7, turn),
        op.If(Bits((0,)), (op.Reset(0), play("mode0", 0.5j)), (op.Repeat(2, (op.Wait(4e-8),)),)),
        op.ShiftFrame("ancilla0", 0.7),
        op.MeasureFock(0, 0, 1),
        op.ResetFock(0, 1),
        play("ancilla0", 2.0),
        op.Wait(5e-8),
        play("ancilla0", 1.0),
        op.Readout(0, 2, 0.0),
        bits=3,
    )


SMALL = NOISY.replace(cutoff=4, ancilla_levels=2, lines={}, reset_error=0.03)


def test_measurements_midway_resets_and_branches():
    free = ["chi", *READOUT, "reset_error", "ancilla_t1", "lines.gain"]
    check(SMALL, [feed_forward(SMALL)], free, 2e-4, 0.03)


def test_a_loop_that_repeats_until_success():
    body = (op.Reset(0), play("ancilla0", 0.9), op.Readout(0, 0, 1e-7))
    start, end = (play("ancilla0", 2.5), op.Readout(0, 0, 1e-7)), (play("ancilla0", 1.0),)
    schedule = by_hand(SMALL, *start, op.While(Bits((0,)), body), *end, op.Readout(0, 1, 0), bits=2)
    check(SMALL, [schedule], ["lines.gain", "assignment_error"], 2e-4, 0.03)


def test_instantaneous_pulses_and_waits_off_the_grid():
    device = NOISY.replace(pulse_duration=0, lines={}, cutoff=6)
    kicks = op.Kick("mode0", 1.2j), op.Kick("ancilla0", 1.5), op.Wait(123.4e-9)
    schedule = by_hand(
        device, *kicks, op.ShiftFrame("mode0", 1), *kicks, kicks[1], op.Readout(0, 0, 0)
    )
    check(device, [schedule], ["chi", "cavity_detuning"], 1e-5, 0.01)


def test_two_modes_a_beam_splitter_and_a_switched_coupling():
    device = bqsp.Device.dispersive(
        [-2e6, -1.3e6], [4, 3], kerr=-2e4, cross_kerr=-3e4, switchable=[False, True]
    )
    on = ("coupler0_1",)
    schedule = by_hand(
        device,
        *(play("mode0", 1.0), play("mixer0_1", 1.1j), play("mode1", 0.5)),
        *(play("ancilla0", 1.5, couplers=on), op.Wait(9e-8, on), op.Wait(6e-8)),
        *(play("mixer0_1", 0.8), op.Wait(7e-8, on), play("ancilla0", 1.5j), op.Readout(0, 0, 0)),
    )
    check(device, [schedule], ["chi", "cross_kerr", "lines.gain"], 1e-4, 0.03)


@pytest.mark.parametrize("anti", [False, True])
def test_jaynes_cummings(anti):
    device, on = bqsp.Device.jaynes_cummings(5e6, 4, anti=anti), ("coupler0_0",)
    schedule = by_hand(
        device,
        *(op.Kick("mode0", 1.0), op.Kick("ancilla0", 1.9j), op.Wait(31.7e-9, on)),
        *(play("detuning0", 2.0, couplers=on), op.ShiftFrame("ancilla0", 0.5)),
        *(op.Wait(20e-9, on), op.Readout(0, 0, 0)),
    )
    check(device, [schedule], ["coupling"], 3e-4, 0.02)


def test_a_schedule_that_was_predistorted_for_other_lines():
    device = NOISY.noiseless()
    assumed = device.replace(lines={"mode0": bqsp.Line(1.1, -2.3e-9, (1, 0, 0, 0.05j))})
    schedules = [replace(each, device=assumed) for each in random_rounds(device, 2)]
    check(device, schedules, ["lines"], 2e-4, 0.03)


def test_a_new_term_needs_no_code_here(monkeypatch):
    device = NOISY.noiseless()
    before = predicted(device, schedules := random_rounds(device, 3), ["chi"])[0].values
    original, extra = System.terms, Term("made_up", ("ancilla0", "mode0"), 2e6, (1, 3))
    monkeypatch.setattr(System, "terms", lambda self: (*original(self), extra))
    assert np.abs(predicted(device, schedules, ["chi"])[0].values - before).max() > 5e-3
    check(device, schedules, ["chi"], 5e-4, 0.03)


def test_recomputed_states_give_the_same_derivatives(monkeypatch):
    whole, _ = predicted(SMALL, [feed_forward(SMALL)], ["chi", "lines"])
    monkeypatch.setattr(passes, "STORED_BYTES", 1)
    in_segments, _ = predicted(SMALL, [feed_forward(SMALL)], ["chi", "lines"])
    assert in_segments.jacobian == pytest.approx(whole.jacobian, abs=1e-12)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(2, 4), st.sampled_from([1e-9, 4e-9]))
def test_random_rounds_match_the_engine(seed, rounds, levels, dt):
    device = NOISY.noiseless().replace(ancilla_levels=levels, dt=dt, pulse_duration=24e-9, lines={})
    schedules = random_rounds(device, rounds, seed)
    prediction, predictor = predicted(device, schedules, ["chi"])
    exact = simulated(device, schedules, predictor.outcomes)
    assert prediction.values == pytest.approx(exact, abs=1e-3)
