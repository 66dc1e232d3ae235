import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_bosonic_qsp import to_qua
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import FUNCTIONS, Apply, Bits, Constant
from tests.export.opx import FEEDBACK, FLIP, SCALE, Built, lab_config, qm, qua
from tests.export.paths import BITS, LEAVES, applied, assert_on_path, path_of
from tests.export.schedules import OPX

pytestmark = pytest.mark.usefixtures("offline")

TURN, PUSH, SHIFT = OPX.turn, OPX.push, OPX.shift
ELEMENTS = {"ancilla0": "qubit", "mode0": "storage"}
ODD = Bits((0,))


def assert_plays(schedule, *paths, **options):
    built = Built(schedule, **options)
    for outcomes in paths or [()]:
        played, bits = built.run(outcomes)
        assert_on_path(played, schedule, outcomes, FLIP)
        assert bits == path_of(schedule, outcomes)[1]
    return built


@given(body=OPX.signals())
def test_any_run_plays_as_the_waveforms_however_short_its_pieces(body):
    assert_plays(OPX.schedule(TURN, *body, op.Repeat(2, (*body, op.Wait(16e-9))), PUSH))


def test_an_exchange_coupler_follows_both_frames():
    assert_plays(OPX.exchange())


def test_each_outcome_gets_its_reset_its_frame_and_its_branch():
    branch = op.If(ODD, (TURN, SHIFT, op.Wait(4e-9), PUSH), (op.Wait(40e-9),))
    schedule = OPX.schedule(PUSH, *OPX.read(), branch, PUSH, OPX.read(1)[0], PUSH, num_clbits=2)
    built = assert_plays(schedule, [0, 0], [0, 1], [1, 0], [1, 1])
    text = qm.generate_qua_script(built.program, built.config)
    assert "strict_timing_" in text
    assert "SERIALIZATION" not in text


@pytest.mark.parametrize("counted", [False, True])
def test_loops_break_and_continue(counted):
    tries = Bits((1, 2))
    body = (
        op.Store(tries, Apply("add", (tries, Constant(1)), 2)),
        *OPX.read(),
        op.If(ODD, (op.If(Bits((2,)), (op.Break(),)), TURN, op.Continue(), PUSH)),
        PUSH,
    )
    loop = op.Repeat(3, body) if counted else op.While(Apply("less", (tries, Constant(3))), body)
    schedule = OPX.schedule(loop, SHIFT, PUSH, num_clbits=3)
    assert_plays(schedule, [0, 0, 0], [1, 0, 0], [1, 1], [0, 0, 1])


@pytest.mark.parametrize("function", [name for name in FUNCTIONS if name != "div"])
@settings(max_examples=3)
@given(data=st.data(), target=BITS)
def test_expressions_keep_their_value(function, data, target):
    inner = st.sampled_from(["sub", "bit_not", "less"]).flatmap(lambda n: applied(n, BITS))
    drawn = data.draw(applied(function, LEAVES | inner))
    expression = replace(drawn, operands=(data.draw(BITS | inner), *drawn.operands[1:]))
    operations = (
        op.Store(Bits(tuple(range(6))), Constant(0b101101)),
        op.If(expression, (op.Store(Bits((6,)), Constant(1)),)),
        op.Store(target, expression),
    )
    assert_plays(OPX.schedule(*operations, num_clbits=7))


def test_the_frames_carry_on_in_a_second_export():
    first, second = OPX.schedule(PUSH, SHIFT), OPX.schedule(PUSH, TURN)
    exports = [to_qua(each, ELEMENTS, full_scale=SCALE) for each in (first, second)]
    built = Built(first, ELEMENTS)
    built.config = exports[1].config(built.config)
    with qua.program() as program:
        for export in exports:
            export.play(strict=False)
    built.script = program.qua_program
    assert "strictTiming" not in str(built.script)
    played = built.run()[0] | {"mode1": np.zeros(128)}
    assert_on_path(played, OPX.schedule(PUSH, SHIFT, PUSH, TURN))


def test_long_waits_hold_no_samples_and_equal_pulses_are_stored_once():
    coupled = op.Wait(1e-3, ("coupler0_1",))
    built = Built(OPX.schedule(PUSH, SHIFT, op.Wait(1.0), op.Wait(4e-9), PUSH, coupled, PUSH))
    lengths = [len(w["samples"]) for w in built.config["waveforms"].values() if "samples" in w]
    assert lengths == [48, 48]


def test_each_line_has_its_own_scale_and_the_mixers_sign_can_be_reversed():
    schedule = OPX.schedule(TURN, SHIFT, PUSH)
    scales = {"ancilla0": 2e8, "mode0": max(map(abs, PUSH.samples))}
    built = Built(schedule, full_scale=scales, conjugate={"ancilla0": True, "mode0": False})
    played, _ = built.run()
    assert_on_path(played | {"mode0": played["mode0"].conj()}, schedule)
    assert built.export.full_scale.items() >= scales.items()


def test_the_labs_configuration_is_left_alone_and_its_names_stay_text():
    elements = {"ancilla0": "q\"')\nimport os", "mode0": "{storage}"}
    base = lab_config(elements)
    before = copy.deepcopy(base)
    label = op.Mark("')\nlabel", (4, 4), 0.0)
    schedule = replace(OPX.schedule(label, TURN, PUSH), registers=(("register", ()),))
    config = to_qua(schedule, elements).config(base)
    assert base == before
    assert [len(config["elements"][name]["operations"]) for name in elements.values()] == [2, 2]
    built = Built(schedule, elements)
    assert_on_path(built.run()[0] | {"mode1": np.zeros(80)}, schedule)
    assert "label" not in str(built.script)


READING = OPX.schedule(*OPX.read(), PUSH)
WIDE = Bits(tuple(range(32)))


@pytest.mark.parametrize(
    ("schedule", "options", "message"),
    [
        (OPX.schedule(op.Wait(18e-9)), {}, r"wait .* lasts 18.*dt=1e-09, granularity=4"),
        (OPX.schedule(op.Repeat(2, (op.Wait(8e-9),))), {}, "at least 16 ns.*lasts 8 ns"),
        (OPX.schedule(op.Wait(10.0)), {}, "at most 8.59 s"),
        (OPX.schedule(TURN, op.Reset(0)), {}, "does not follow its readout"),
        (OPX.schedule(op.Store(WIDE, ODD)), {}, "up to 31 bits"),
        (OPX.schedule(op.Store(ODD, Apply("div", (ODD, ODD)))), {}, "no integer division"),
        (OPX.schedule(op.Store(ODD, Apply("index", (ODD, Constant(40))))), {}, "shifts by"),
        (READING, {"elements": {"mode0": "storage"}}, "no entry for ancilla0"),
        (READING, {"elements": {"qubit": "ancilla0"}}, "'qubit' is no channel"),
        (READING, {"elements": dict.fromkeys(ELEMENTS, "q")}, "element of its own"),
        (READING, {"full_scale": {"ancilla0": 1e8}}, "no entry for 'mode0'"),
        (READING, {"full_scale": {"mode0": 1e6}}, r"full_scale\['mode0'\]=1e\+06 is too small"),
        (READING, {"conjugate": {"ancilla0": False}}, "conjugate has no entry for 'mode0'"),
        (READING, {"latency": 776e-9}, "take 792 ns.*is 800 ns.*at least 808 ns"),
        (READING, {"latency": 202e-9}, "latency must be a multiple of 4 ns"),
        (READING, {"latency": 200}, "latency=200 .* seconds"),
        (READING, {"latency": None}, "reads an ancilla.*latency"),
        (READING, {"readout": None}, "reads an ancilla.*readout"),
        (READING, {"reset": None}, "resets an ancilla.*x180"),
        (READING, {"reset": "x90"}, "no operation 'x90'"),
        (READING, {"reset_duration": 32e-9}, "lasts 16 ns.*reset_duration=16e-9"),
    ],
)
def test_what_an_opx_cannot_do_is_refused_by_name(schedule, options, message):
    with pytest.raises(ValueError, match=message):
        Built(schedule, **options)


def test_a_readout_must_give_a_boolean():
    with pytest.raises(TypeError, match="readout must return a QUA boolean"):
        Built(READING, readout=lambda ancilla: qua.declare(qua.fixed))


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ({"storage1": {}}, "no element 'storage', for mode0. Did you mean 'storage1'"),
        ({"storage": {"singleInput": {}}}, "carries a phase"),
        ({"storage": {"sticky": {"analog": True}}}, "sticky"),
    ],
)
def test_an_unfit_element_is_refused(elements, message):
    with pytest.raises(ValueError, match=message):
        to_qua(READING, ELEMENTS, **FEEDBACK).config({"elements": {"qubit": {}, **elements}})
