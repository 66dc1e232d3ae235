"""Lists of schedules as one program, and the way back from a controller's results to counts."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.calibration.calibrate import _STAGES
from qiskit_bosonic_qsp.calibration.experiments import Pair
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Constant
from tests.export.paths import assert_on_path
from tests.export.schedules import LINES, OPX, SHF
from tests.oracles import circuit_of, strong

pytestmark = pytest.mark.usefixtures("offline")

with_and_without_lines = pytest.mark.parametrize("lines", [{}, LINES], ids=["ideal", "lines"])
GRID = np.linspace(-1, 1, 21)


def wigner_scan(grid, lines, axis=GRID):
    device = strong(16, ancilla_levels=2, lines=lines, **grid.timing)
    circuit = circuit_of(bqsp.StatePreparationGate(np.array([1, 0, 1j]) / np.sqrt(2), 16))
    return bqsp.tomography_schedules(circuit, device, axis + 1j * axis[:, None], tolerance=1e-3)


def on_lines(schedules, lines):
    device = schedules[0].device.replace(lines=lines)
    return [replace(schedule, device=device) for schedule in schedules]


def scaled(play, factor):
    return replace(play, samples=tuple(factor * sample for sample in play.samples))


def assert_one_qua_program(schedules, most_plays=199):
    from tests.export.opx import SCALE, Built

    built = Built(schedules, shots=1, cooldown=100e-9, full_scale=5 * SCALE)
    assert built.plays <= most_plays
    for played, schedule in zip(built.shots([0] * len(schedules)), schedules, strict=True):
        assert_on_path(played, schedule, [0], atol=1.0)
    return built


@pytest.mark.slow
@with_and_without_lines
def test_a_wigner_scan_is_one_short_qua_program(lines):
    pytest.importorskip("qm")
    built = assert_one_qua_program(wigner_scan(OPX, lines), most_plays=9 if lines else 150)
    assert len(built.config["elements"]) == 4


@pytest.mark.slow
def test_predistorted_pulses_that_overlap_are_played_by_a_copy_of_their_element():
    pytest.importorskip("qm")
    scan = on_lines(wigner_scan(OPX, {}, np.linspace(-1, 1, 9)), LINES)
    built = assert_one_qua_program(scan, most_plays=6)
    assert list(built.config["elements"])[4:] == ["lab mode0_bqsp1"]


@pytest.mark.slow
def test_labone_q_compiles_a_wigner_scan():
    pytest.importorskip("laboneq")
    from tests.export.shf import compiled

    scan = wigner_scan(SHF, LINES)
    program = compiled(scan, shots=10, cooldown=1e-6, full_scale=5e8)
    shapes = program.scheduled_experiment.result_shape_info.shapes
    results = {handle: np.ones(entry.shape) for handle, entry in shapes.items()}
    assert bqsp.counts_from_laboneq(results, scan) == [{"1": 10}] * 441


def calibration_experiments(grid, lines, each, **changes):
    device = strong(20, lines=lines, **grid.timing).replace(**changes)
    pair, rng = Pair(device, 0, 0, 37e-9), np.random.default_rng(0)
    random = [
        pair.random(rounds, turn, 20, rng) for rounds, turn, _ in _STAGES for _ in range(each)
    ]
    return pair.schedules(pair.references() + random)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"pulse_duration": 24e-9, "displacement_duration": 48e-9}])
def test_calibrations_experiments_are_one_short_qua_program(changes):
    pytest.importorskip("qm")
    assert_one_qua_program(calibration_experiments(OPX, LINES, 20, **changes), most_plays=160)


@pytest.mark.slow
def test_labone_q_compiles_calibrations_experiments():
    pytest.importorskip("laboneq")
    from tests.export.shf import compiled

    program = compiled(calibration_experiments(SHF, LINES, 4), cooldown=1e-6, full_scale=5e8)
    assert len(program.scheduled_experiment.result_shape_info.shapes) <= len(_STAGES) + 1


def test_a_long_preparation_that_all_schedules_share_is_one_statement():
    pytest.importorskip("qm")
    rounds = (OPX.turn, op.Wait(20e-9), OPX.shift, OPX.push) * 60
    endings = ((scaled(OPX.push, f), OPX.turn, OPX.read()[0]) for f in (0, 1j, 0.5))
    assert_one_qua_program([OPX.schedule(*rounds, *end, num_clbits=1) for end in endings], 20)


def variants(grid):
    """Return a strategy for schedules of a few layouts, with any amplitudes, phases and waits."""
    factors = st.sampled_from([1, -1, 0.3j, 0.5 - 0.2j, 0])
    waits = st.sampled_from([0, 8e-9, 16e-9, 40e-9, 200e-9])

    def build(turn, push, wait, angle, coupled):
        between = op.Wait(wait, ("coupler0_1",) * coupled), op.ShiftFrame("mode0", angle)
        pulses = scaled(grid.turn, turn), scaled(grid.push, push), *between, grid.push, grid.turn
        return grid.schedule(op.Wait(16e-9, ("coupler0_1",)), *pulses, grid.read()[0], num_clbits=1)

    one = st.builds(build, factors, factors, waits, st.sampled_from([0, 0.7, -3]), st.booleans())
    return st.lists(one, min_size=1, max_size=6)


@with_and_without_lines
@settings(max_examples=10)
@given(schedules=variants(OPX))
def test_any_list_plays_in_turn_on_an_opx(lines, schedules):
    pytest.importorskip("qm")
    assert_one_qua_program(on_lines(schedules, lines))


def test_a_table_reaches_into_branches_and_a_detuning_keeps_its_sign():
    pytest.importorskip("qm")
    from tests.export.opx import FLIP, Built

    ramp = op.Play("detuning0", tuple(np.linspace(1e6, 2e6, 16) + 0j), 1e-9)
    bodies = [(scaled(OPX.push, 1j * factor), scaled(ramp, factor)) for factor in (1, -0.5, 0.2)]
    schedules = [OPX.schedule(*OPX.read(), op.If(Bits((0,)), b), num_clbits=1) for b in bodies]
    built, outcomes = Built(schedules, shots=2, cooldown=1e-6), [1, 1, 0, 0, 1, 1]
    assert built.plays == 3
    for played, schedule, outcome in zip(
        built.shots(outcomes), schedules * 2, outcomes, strict=True
    ):
        assert_on_path(played, schedule, [outcome], FLIP)
        assert len(played["mode0"]) == 800 + 64 * outcome + 1000
    assert '"bqsp_bits"' in str(built.script.resultAnalysis)
    counts = bqsp.counts_from_qua(built.opx.saved, schedules)
    assert counts == [{"0": 1, "1": 1}, {"1": 2}, {"0": 1, "1": 1}]


@settings(max_examples=6)
@given(schedules=variants(SHF))
def test_any_list_plays_in_turn_on_an_shf(schedules):
    pytest.importorskip("laboneq")
    from tests.export.shf import compiled, drives

    played, start = drives(compiled(schedules, cooldown=200e-9)), 0
    for schedule in schedules:
        for name, wanted in schedule.waveforms().items():
            row = played[name][start : start + len(wanted)]
            # The oscillators run on from one schedule to the next, when the cavity is empty.
            phase = np.exp(1j * np.angle(np.vdot(wanted, row)))
            assert np.allclose(row, phase * wanted, 0, 1e-4 if "coupler" in name else 1e4)
        start += len(wanted) + 400


def test_pulses_of_one_shape_take_the_memory_of_one():
    pytest.importorskip("laboneq")
    from tests.export.shf import compiled

    factors = np.linspace(0.1, 1, 30) * np.exp(1j * np.arange(30))
    schedules = [SHF.schedule(op.Wait(200e-9), scaled(SHF.push, factor)) for factor in factors]
    waves = compiled(schedules, cooldown=1e-6).scheduled_experiment.artifacts.waves
    assert sum(len(wave.samples) for wave in waves.values()) <= 2 * 96


@pytest.mark.parametrize(("grid", "limit"), [(OPX, "65,000"), (SHF, "98,304")])
def test_waveforms_past_the_controllers_memory_are_refused(grid, limit):
    pytest.importorskip("qm" if grid is OPX else "laboneq")
    schedules = [grid.schedule(grid.play("mode0", 40_000 * grid.dt, seed)) for seed in range(3)]
    export = bqsp.to_laboneq if grid is SHF else lambda s, **o: bqsp.to_qua(s, {"mode0": "a"}, **o)
    with pytest.raises(ValueError, match=f"mode0 take 120,000 samples.* stores {limit}"):
        export(schedules, cooldown=1e-3)
    assert export(schedules, cooldown=1e-3, waveform_memory=120_000)


def test_the_cooldown_follows_from_the_lifetime_or_must_be_given():
    pytest.importorskip("qm")
    from tests.export.opx import Built

    schedule = OPX.schedule(OPX.push)
    with pytest.raises(ValueError, match="needs a cooldown"):
        Built([schedule, schedule])
    lossy = replace(schedule, device=OPX.device.replace(cavity_t1=[1e-6, 2e-6]))
    assert len(Built([lossy, lossy]).run()[0]["mode0"]) == 2 * (48 + 14_000)


@pytest.mark.parametrize(
    ("schedules", "error", "message"),
    [
        ([], ValueError, "empty"),
        ([OPX.schedule(), OPX.device], TypeError, "must be a Schedule"),
        ([OPX.schedule(), OPX.exchange()], ValueError, "Schedule 1 is for another kind"),
    ],
)
def test_a_bad_list_is_refused(schedules, error, message):
    with pytest.raises(error, match=message):
        bqsp.to_qua(schedules, {"mode0": "storage"})


REGISTERS = replace(OPX.schedule(num_clbits=3), registers=(("a", (0, 1)), ("b", (2,))))


class Handles(dict):
    """Stands for a job's result_handles."""

    def wait_for_all_values(self):
        values = np.array([(bit,) for bit in (1, 0, 0, 0, 1, 1, 1, 0, 0)], [("value", int)])
        self["bqsp_bits"] = SimpleNamespace(fetch_all=lambda: values)


def test_counts_have_qiskits_keys():
    assert bqsp.counts_from_qua(Handles(), REGISTERS) == {"0 01": 2, "1 10": 1}


@pytest.mark.parametrize(
    ("values", "message"), [([0, 1], "saves 3 bits"), ([0, 0.5, 1], "a 0 or a 1"), ([], "no shots")]
)
def test_results_that_do_not_fit_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        bqsp.counts_from_qua(values, REGISTERS)


def test_labone_qs_outcomes_go_through_the_loops_and_assignments():
    pytest.importorskip("laboneq")
    from laboneq.dsl.result import AcquiredResult

    from tests.export.shf import compiled, lq

    negated = op.Store(Bits((2,)), Apply("bit_xor", (Bits((1,)), Constant(1)), 1))
    rounds = op.Repeat(3, (SHF.push, *SHF.read(0)))
    schedule = SHF.schedule(rounds, *SHF.read(1), negated, num_clbits=3)
    program = compiled([schedule] * 2, shots=4, cooldown=1e-6)
    shapes = program.scheduled_experiment.result_shape_info.shapes
    data = {handle: np.zeros(entry.shape, complex) for handle, entry in shapes.items()}
    data["schedule0_bit0"][0, 1, 2] = data["schedule0_bit0"][1, 0, 1] = 1
    data["schedule0_bit1"][3, 0] = 1
    results = lq.Results(acquired_results={h: AcquiredResult(d, [], []) for h, d in data.items()})
    counts = bqsp.counts_from_laboneq(results, [schedule] * 2)
    assert counts == [{"010": 1, "100": 3}, {"100": 3, "101": 1}]
    with pytest.raises(ValueError, match="no handle 'schedule2_bit0'"):
        bqsp.counts_from_laboneq(results, [schedule] * 3)
