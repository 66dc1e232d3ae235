import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.export import to_openqasm3
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import FUNCTIONS, Apply, Bits, Constant
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from tests.export.controller import OPERATORS, Controller, assert_plays, ast
from tests.export.paths import BITS, INNER, applied

DT = 2e-9
DEVICE = Device.dispersive([2e6, 1e6], [4, 4], switchable=[False, True], dt=DT)
TURN = op.Play("ancilla0", (1e6 + 2e6j, -3e7 - 1e-3j, 5e6j), DT)
PUSH = op.Play("mode0", (4e6 + 0j, 1e6 - 1e6j), DT)
MIX = op.Play("mixer0_1", (2e5j, 1e5 + 0j), DT)


@pytest.mark.parametrize("conjugate", [False, True])
def test_pulses_waits_and_phase_shifts_play_as_the_waveforms(conjugate):
    body = (
        op.ShiftFrame("mode0", 0.4),
        PUSH,
        op.ShiftFrame("ancilla0", -7.1),
        replace(TURN, couplers=("coupler0_1",)),
        op.Wait(3 * DT, ("coupler0_1",)),
        op.ShiftFrame("mode1", 1.3),
        MIX,
        op.Span("map", 0, None, ((1, 0, 0, 0),), 0.0),
        op.MultiPlay((PUSH, MIX)),
        op.Wait(5 * DT),
        op.Wait(0.0),
    )
    schedule = Schedule(DEVICE, (TURN, op.Repeat(2, (op.Repeat(2, body),)), op.Repeat(0, body)))
    controller = assert_plays(schedule, conjugate=conjugate)
    assert controller.names["dt_seconds"] == DT
    assert np.exp((1j if conjugate else -1j) * controller.phases["mode1"]) == pytest.approx(
        np.exp(1j * schedule.frames[1])
    )


@pytest.mark.parametrize("anti", [False, True])
def test_an_exchange_coupler_follows_both_frames(anti):
    device = Device.jaynes_cummings(1e6, 4, anti=anti, pulse_duration=8e-9, dt=DT)
    shifts = op.ShiftFrame("mode0", 0.4), op.ShiftFrame("ancilla0", 1.5)
    detuning = op.Play("detuning0", (3e6 + 0j,) * 4, DT, ("coupler0_0",))
    assert_plays(Schedule(device, (*shifts, detuning, op.Wait(4 * DT, ("coupler0_0",)), TURN)))


@pytest.mark.parametrize("bit", [None, 1])
@pytest.mark.parametrize("outcome", [0, 1])
def test_a_readout_shifts_frames_by_its_outcome(bit, outcome):
    frames = (op.ShiftFrame("mode0", 0.2),), (op.ShiftFrame("mode0", -0.9),)
    schedule = Schedule(DEVICE, (TURN, op.Readout(0, bit, 10 * DT, frames), op.Reset(0), PUSH))
    controller = assert_plays(schedule, [outcome], (TURN, op.Wait(10 * DT), *frames[outcome], PUSH))
    assert controller.events == [("readout0", 3, 2), ("ancilla0", 5, 8)]


def test_a_reset_takes_its_stated_time_from_the_readout_and_the_frames_allow_for_it():
    turned = op.ShiftFrame("mode0", 2 * np.pi * 2e6 * 500e-9)
    schedule = Schedule(DEVICE, (op.Readout(0, 0, 500e-9, ((), (turned,))), op.Reset(0), PUSH))
    path = op.Wait(500e-9), op.ShiftFrame("mode0", 2 * np.pi * 2e6 * 490e-9), PUSH
    controller = assert_plays(schedule, [1], path, reset_duration=100e-9, flip_lead=10e-9)
    assert controller.events == [("readout0", 0, 200), ("ancilla0", 200, 50)]
    with pytest.raises(
        ValueError, match=r"reset_duration of 500 ns does not fit.*readout_duration"
    ):
        to_openqasm3(schedule, reset_duration=500e-9)
    with pytest.raises(ValueError, match=r"reset_duration=100 .* seconds"):
        to_openqasm3(schedule, reset_duration=100)
    with pytest.raises(ValueError, match="longer than the reset"):
        to_openqasm3(schedule, flip_lead=50e-9)


def test_readouts_of_several_lengths_and_ancillas_keep_their_time():
    device = Device.dispersive([[2e6], [1e6]], 4, dt=DT)
    readouts = op.Readout(1, 0, 9 * DT), op.Readout(0, 2, 0.0), op.Readout(1, 1, 4 * DT)
    schedule = Schedule(device, (*readouts, TURN), num_clbits=3, registers=(("c", (2, 1)),))
    controller = assert_plays(schedule, [1, 1, 0])
    assert controller.events == [("readout1", 0, 4), ("readout0", 9, 0), ("readout1", 9, 4)]
    assert controller.names["creg_c"] == [1, 0]


READ = op.Readout(0, 0, 2 * DT)


@pytest.mark.parametrize(
    ("outcomes", "path"),
    [
        ([1], (READ, TURN)),
        ([0, 0, 1], (READ, PUSH, READ, PUSH, READ, TURN)),
        ([0, 0, 0], (READ, PUSH, READ, PUSH, READ, PUSH, MIX)),
    ],
)
def test_a_loop_repeats_until_success_or_its_third_try(outcomes, path):
    tries = Bits((1, 2))
    body = (
        op.Store(tries, Apply("add", (tries, Constant(1)), 2)),
        READ,
        op.If(Bits((0,)), (op.BosonAdded(0), op.Break())),
        PUSH,
        op.Continue(),
        TURN,
    )
    loop = op.While(Apply("less", (tries, Constant(3))), body)
    schedule = Schedule(DEVICE, (loop, op.If(Bits((0,)), (TURN,), (MIX,))), num_clbits=1)
    assert_plays(schedule, outcomes, path)


@pytest.mark.parametrize("function", FUNCTIONS)
@settings(derandomize=True, deadline=None, max_examples=4)
@given(data=st.data(), target=BITS)
def test_expressions_keep_their_value(function, data, target):
    expression = data.draw(applied(function, INNER))
    memory, flag = 0b101101, Bits((6,))
    operations = (
        op.Store(Bits(tuple(range(6))), Constant(memory)),
        op.If(expression, (op.Store(flag, Constant(1)),)),
        op.Store(target, expression),
    )
    value = expression.evaluate(memory)
    expected = target.assign(flag.assign(memory, bool(value)), value)
    controller = Controller(to_openqasm3(Schedule(DEVICE, operations)))
    assert controller.value(ast.Identifier("memory")) == expected


@pytest.mark.parametrize("function", [f for f in FUNCTIONS if FUNCTIONS[f] in OPERATORS.values()])
def test_each_operator_is_the_right_one(function):
    pairs = [(6, 3), (3, 6), (5, 5)]
    values = [Apply(function, tuple(map(Constant, pair)), 8) for pair in pairs]
    stores = [op.Store(Bits(tuple(range(8 * i, 8 * i + 8))), v) for i, v in enumerate(values)]
    controller = Controller(to_openqasm3(Schedule(DEVICE, tuple(stores))))
    stored = controller.value(ast.Identifier("memory")).to_bytes(3, "little")
    assert list(stored) == [value.evaluate(0) for value in values]


def test_equal_waveforms_and_segments_are_declared_once():
    again = op.Play("mode0", TURN.samples, DT)
    text = to_openqasm3(Schedule(DEVICE, (TURN, READ, TURN, READ, again, PUSH)))
    assert text.count("waveform waveform") == 2
    assert text.count("defcal segment") == 2


def test_users_text_stays_text():
    texts = ["a\nreset $0;", "a\rreset $0;", "*/ } /* {", "if", "memory", "é", "è", "", '"\\']
    marks = tuple(op.Mark(text, (4, 4), 0.0) for text in texts)
    registers = tuple((text, (bit,)) for bit, text in enumerate(texts))
    schedule = Schedule(DEVICE, (READ, *marks, TURN), num_clbits=len(texts), registers=registers)
    controller = assert_plays(schedule, [1])
    values = [bits for name, bits in controller.names.items() if name.startswith("creg_")]
    assert values == [[1]] + [[0]] * (len(texts) - 1)
    assert controller.events == [("readout0", 0, 2)]


def test_an_empty_schedule_is_a_program():
    assert_plays(Schedule(DEVICE, ()))


def test_a_path_gets_the_text_whole_or_not_at_all(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "gate.qasm"
    text = to_openqasm3(Schedule(DEVICE, (TURN,)), path=path)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*gate\.qasm"):
        to_openqasm3(Schedule(DEVICE, (PUSH,)), path=path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == text
