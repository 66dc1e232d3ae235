from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from qiskit_bosonic_qsp import to_laboneq
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Constant
from tests.export.paths import assert_on_path
from tests.export.schedules import SHF
from tests.export.shf import (
    FEEDBACK,
    FLIP,
    SCALE,
    compile_for_shfqc,
    compiled,
    drives,
    exported,
    lq,
    output,
)

pytestmark = pytest.mark.usefixtures("offline")

TURN, PUSH, SHIFT = SHF.turn, SHF.push, SHF.shift
READ = SHF.read()
ODD = Bits((0,))


def assert_plays(schedule, *outcomes, flip=FLIP, **options):
    program = compiled(schedule, **options)
    for outcome in outcomes or [0]:
        assert_on_path(drives(program, outcome), schedule, [outcome] * 9, flip, 1e-4 * SCALE)
    return program


@settings(max_examples=10)
@given(body=SHF.signals())
def test_any_run_plays_as_the_waveforms_however_short_its_pieces(body):
    assert_plays(SHF.schedule(TURN, *body, op.Repeat(2, body), PUSH))


def test_an_exchange_coupler_follows_both_frames():
    assert_plays(SHF.exchange())


def test_loops_of_any_length_keep_their_time_and_their_frames():
    brief = op.Repeat(3, (SHF.play("mode0", 8e-9, 3), SHIFT))
    nested = op.Repeat(2, (op.Repeat(3, (PUSH, SHIFT)), brief, op.Repeat(0, (TURN,))))
    assert_plays(SHF.schedule(op.Repeat(2, (SHIFT,)), nested, op.Repeat(1, (TURN,)), PUSH))


EVEN_BRANCH = op.If(ODD, (TURN, SHIFT, PUSH), (PUSH, op.Wait(32e-9)))
COPY = op.Store(Bits((1, 2)), Apply("add", (ODD, Constant(1)), 2))


@pytest.mark.parametrize(
    "operations",
    [
        (PUSH, *READ, PUSH),
        (PUSH, READ[0], PUSH),
        (PUSH, SHIFT, *READ, op.Wait(96e-9), EVEN_BRANCH, TURN, EVEN_BRANCH, SHIFT, PUSH),
        (*READ, COPY, replace(EVEN_BRANCH, condition=Bits((2,))), PUSH),
        (*READ, op.If(ODD, (op.Repeat(2, (PUSH, SHIFT)),))),
        (op.Repeat(3, (PUSH, SHIFT, *READ, EVEN_BRANCH, SHIFT)), PUSH),
        (*READ, PUSH, SHIFT, *SHF.read(1), PUSH),
        (COPY, op.While(Bits((1,)), (PUSH, op.If(Constant(1), (op.Break(),)), TURN)), *READ),
    ],
    ids=["reset", "no reset", "branches", "store", "last", "rounds", "twice", "known bits"],
)
def test_each_outcome_gets_its_reset_its_frame_and_its_branch(operations):
    assert_plays(SHF.schedule(*operations), 0, 1)


@pytest.mark.parametrize("length", [20, 48, 70])
def test_a_reset_pulse_of_any_length_ends_with_the_readout(length):
    flip = np.linspace(1e7, 2e7, length)
    pulse = lq.pulse_library.sampled_pulse(flip / SCALE)
    assert_plays(SHF.schedule(*READ, PUSH), 0, 1, flip=flip, reset=[pulse])


def test_a_last_readout_does_without_a_reset_that_would_need_other_cases():
    ending = SHF.read(1, angle=2.0)
    program = compiled(SHF.schedule(PUSH, *READ, EVEN_BRANCH, *ending))
    assert_on_path(drives(program, 1), SHF.schedule(PUSH, *READ, EVEN_BRANCH), [1], FLIP, 1e4)
    assert np.flatnonzero(output(program)["acquire0"]).tolist() == [96, 96 + 1600 + 160]
    assert set(program.scheduled_experiment.result_shape_info.shapes) == {"bit0", "bit1"}


def test_a_shorter_branch_is_padded_with_a_warning():
    with pytest.warns(UserWarning, match="outcome of 0 the device idles for 32 ns more"):
        program = compiled(SHF.schedule(*READ, op.If(ODD, (TURN,)), PUSH))
    padded = SHF.schedule(*READ, op.If(ODD, (TURN,), (op.Wait(32e-9),)), PUSH)
    assert_on_path(drives(program), padded, [0], FLIP, 1e4)


def test_too_little_time_for_feedback_is_an_error_and_not_a_shift():
    hasty = replace(READ[0], duration=320e-9)
    with pytest.raises(Exception, match="feedback latency"):
        compiled(SHF.schedule(hasty, READ[1], PUSH))


def test_long_waits_hold_no_samples_and_equal_pulses_are_stored_once():
    coupled = op.Wait(200e-6, ("coupler0_1",))
    schedule = SHF.schedule(PUSH, SHIFT, op.Wait(1e-3), op.Repeat(50, (PUSH, SHIFT)), coupled, PUSH)
    waves = compiled(schedule).scheduled_experiment.artifacts.waves
    assert sum(len(wave.samples) for wave in waves.values()) <= 4 * 96


def test_each_line_has_its_own_scale_and_the_mixers_sign_can_be_reversed():
    schedule = SHF.schedule(TURN, SHIFT, PUSH)
    scales = {"ancilla0": 2e8, "mode0": max(map(abs, PUSH.samples))}
    lines = output(compiled(schedule, full_scale=scales, conjugate=True))
    played = {name: line.conj() * scales.get(name, 1) for name, line in lines.items()}
    assert_on_path(played, schedule, atol=1e4)


def test_shots_are_a_cooldown_apart():
    program = compiled(SHF.schedule(TURN, *READ), shots=3, cooldown=1e-6)
    assert np.flatnonzero(output(program)["acquire0"]).tolist() == [64, 3728, 7392]


def test_no_name_of_the_users_reaches_the_sequencers_code():
    name = "\nsetTrigger(1); //"
    schedule = SHF.schedule(op.Mark(name, (4, 4), 0.0), *READ, PUSH, num_clbits=1)
    program = compiled(replace(schedule, registers=((name, (0,)),)))
    sources = [source["text"] for source in program.scheduled_experiment.artifacts.src]
    assert any("bit0" in text for text in sources)
    assert not any("setTrigger" in text for text in sources)


@pytest.mark.parametrize(
    ("operations", "options", "message"),
    [
        ((op.Wait(20e-9),), {}, r"wait .* lasts 40.*dt=5e-10, granularity=16"),
        ((*READ, *SHF.read(1), EVEN_BRANCH), {}, "latest readout.*bit 0"),
        ((op.Repeat(2, (EVEN_BRANCH, *READ)),), {}, "latest readout.*bit 0"),
        ((*READ, op.If(ODD, READ)), {}, "inside an if_test"),
        ((*READ, op.While(ODD, READ)), {}, "inside a while_loop"),
        ((op.Repeat(2, (*READ, op.If(ODD, (op.Break(),)))),), {}, "cannot break"),
        ((*READ, PUSH, *SHF.read(1, angle=2.0), PUSH), {}, "one pair of cases per line.*mode0"),
        ((op.Readout(0, 0, 0.0),), {}, "readout_duration is 0 s"),
        (READ, {"readout": None}, "reads an ancilla.*measure_pulse"),
        (READ, {"readout": {}}, "reads an ancilla.*measure_pulse"),
        (READ, {"reset": None}, "resets an ancilla.*π pulse"),
        (READ, {"readout": [{}, {}]}, "each of the 1 ancilla"),
        (READ, {"shots": 2}, "need a cooldown"),
    ],
)
def test_what_labone_q_cannot_do_is_refused_by_name(operations, options, message):
    with pytest.raises(ValueError, match=message):
        to_laboneq(SHF.schedule(*operations), **{**FEEDBACK, **options})


def test_two_exports_in_one_experiment_each_play_their_own_pulses():
    other = SHF.play("mode0", 48e-9, 7)
    first, second = (exported(SHF.schedule(op.Repeat(2, (play,)))) for play in (PUSH, other))
    for section in second.sections[0].children:
        first.sections[0].add(section)
    both = SHF.schedule(PUSH, PUSH, op.Wait(128e-9), other, other)
    assert_on_path(drives(compile_for_shfqc(first)), both, atol=1e4)


@pytest.mark.parametrize("length", [32e-9, 40e-9])
def test_an_instrument_at_another_sample_rate_is_an_error(length):
    experiment = exported(
        SHF.schedule(op.together([SHF.play(n, length, 1) for n in ("ancilla0", "mode0", "mode1")]))
    )
    setup = lq.DeviceSetup("lab")
    setup.add_dataserver(host="unused.invalid", port="8004")
    setup.add_instruments(lq.HDAWG("awg", address="dev8000", device_options="HDAWG8/MF/ME/SKW/PC"))
    for index, name in enumerate(experiment.signals):
        ports = [f"SIGOUTS/{2 * index + part}" for part in (0, 1)]
        setup.add_connections(
            "awg", lq.create_connection(to_signal=f"lab/{name}", ports=ports, type="iq")
        )
        experiment.map_signal(name, setup.logical_signal_groups["lab"].logical_signals[name])
    with pytest.raises(Exception, match="needs_2_GS_per_s"):
        lq.compile_experiment(setup, experiment)
