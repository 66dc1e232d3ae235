import json
import math
import typing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_bosonic_qsp._limits import MAX_SCHEDULE_FILE_BYTES
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.device.line import Line
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import FUNCTIONS, Apply, Bits, Constant
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.pulses.schedule import Schedule

# Never edit these files: every later release must read them.
VERSION_1 = Path(__file__).with_name("schedule_v1.json")
VERSION_2 = Path(__file__).with_name("schedule_v2.json")
VERSION_3 = Path(__file__).with_name("schedule_v3.json")

DEVICE = Device.dispersive(
    [-2.194e6, 1e6], [3, 4], switchable=[False, True], cavity_t1=[None, 1e-3]
)
UNARY = ("cast", "bool", "bit_not", "logic_not")
BINARY = (
    *("index", "bit_and", "bit_or", "bit_xor", "logic_and", "logic_or", "equal", "not_equal"),
    *("less", "less_equal", "greater", "greater_equal", "shift_left", "shift_right"),
    *("add", "sub", "mul", "div"),
)
PAIR = Bits((0, 1))
IN_VERSION_1 = Schedule(
    DEVICE,
    (
        op.Play("ancilla0", (0.1 + 0.2j, -1e7 / 3 + 0j), 1e-9, ("coupler0_1",)),
        op.Wait(1.25e-7, ("coupler0_1",)),
        op.Kick("mixer0_1", math.pi * 1j),
        op.ShiftFrame("mode1", -0.3),
        op.Readout(0, 1, 5e-7, ((), (op.ShiftFrame("mode0", 0.7),))),
        op.Readout(0, None, 0.0),
        op.Reset(0),
        op.Initialize((0,), (0.6 + 0j, 0j, 0.8j)),
        op.MeasureFock(1, 1, 0),
        op.ResetFock(1, 0),
        op.Mark('snap "φ"', (3, 2), 1e-4),
        op.Store(Bits((3, 4)), Apply("add", (PAIR, Constant(2**70)), 2)),
        op.If(PAIR, (op.BosonAdded(0),), (op.Wait(1e-9),)),
        op.While(Bits((2,)), (op.If(Constant(1), (op.Break(),)),)),
        op.Repeat(3, (op.Continue(),)),
        *(op.Store(PAIR, Apply(name, (PAIR,))) for name in UNARY),
        *(op.Store(PAIR, Apply(name, (PAIR, Constant(1)))) for name in BINARY),
    ),
    reports=(LoweringReport("snap", 6, 1.5e-6, 1e-7, 2e-7),),
    num_clbits=3,
    registers=(("c", (0, 1)), ("flag", (2,))),
)
CHORD = op.MultiPlay(
    (op.Play("ancilla0", (1e6 + 0j, 2e6j), 1e-9), op.Play("mode1", (3j, 4j), 1e-9))
)
IN_VERSION_2 = replace(
    IN_VERSION_1,
    device=DEVICE.replace(granularity=2, cross_kerr=-2e3, max_mode_drive=9e6),
    operations=(
        *IN_VERSION_1.operations,
        op.Span("prepare", 0, None, ((1 + 0j, 0j, 0j),), 1e-4),
        op.Span("encode", 0, 0, ((0j, 1j, 0j, 0j, 0j, 0j), (0j, 0j, 0j, 0.6 + 0j, 0.8j, 0j)), 0.0),
        CHORD,
    ),
    reports=(*IN_VERSION_1.reports, LoweringReport("prepare", 9, 4e-7, 1e-6, 1e-6, 5e-3)),
)
EVERYTHING = replace(
    IN_VERSION_2,
    device=IN_VERSION_2.device.replace(
        cavity_detuning=[1.5e3, 0],
        excited_assignment_error=0.04,
        lines={"mode0": Line(0.95, 1.5e-9, (1, 0, 0.02j))},
        max_photons=[400, None],
    ),
    operations=(
        *IN_VERSION_2.operations,
        op.Mark("parity", (3, 4), 1e-4, ground=(0,)),
        op.Span("entangle", 0, None, ((0j, 0.6 + 0j, 0j, 0.8j, *[0j] * 8),), 0.0, (1,), (4,)),
        op.Readout(0, 2, 1e-7, overlap=4e-7),
    ),
    reports=(*IN_VERSION_2.reports, LoweringReport("entangle", 0, 4e-7, 0, 0, None, 3, ("{}",))),
)


def test_the_pinned_file_covers_every_operation_and_function():
    assert set(map(type, op.walk(EVERYTHING.operations))) == set(typing.get_args(op.Operation))
    assert {*UNARY, *BINARY} == set(FUNCTIONS)


def test_version_1_still_loads():
    assert Schedule.from_file(VERSION_1) == IN_VERSION_1


def test_version_2_still_loads():
    assert Schedule.from_file(VERSION_2) == IN_VERSION_2


def test_version_3_still_loads():
    loaded = Schedule.from_file(VERSION_3)
    assert loaded == EVERYTHING
    assert loaded.reports[-1].fits == ("{}",)


def test_version_3_is_what_is_written(tmp_path):
    EVERYTHING.to_file(tmp_path / "run.json")
    assert json.loads((tmp_path / "run.json").read_text())["version"] == 3
    assert Schedule.from_file(tmp_path / "run.json") == EVERYTHING


def test_a_file_saved_again_on_windows_loads(tmp_path):
    (tmp_path / "run.json").write_text(VERSION_1.read_text(), "utf-16", newline="\r\n")
    assert Schedule.from_file(tmp_path / "run.json") == IN_VERSION_1


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    samples=st.lists(st.complex_numbers(allow_nan=False, allow_infinity=False), max_size=5),
    time=st.floats(min_value=0, allow_infinity=False),
    label=st.text(),
)
def test_numbers_and_text_come_back_exactly(tmp_path_factory, samples, time, label):
    operations = op.Play("mode0", tuple(samples), 1e-9), op.Wait(time), op.Mark(label, (1, 1), 0.0)
    schedule = Schedule(DEVICE, operations, num_clbits=1, registers=((label, (0,)),))
    path = tmp_path_factory.getbasetemp() / "exact.json"
    schedule.to_file(path)
    assert Schedule.from_file(path) == schedule


def test_numpy_scalars_and_real_samples_are_written(tmp_path):
    play = op.Play("detuning0", (np.complex128(1j), np.float64(0.1), 2), np.float64(1e-9))
    device = Device.jaynes_cummings(50e3, 4, anti=True)
    schedule = Schedule(device, (op.Repeat(np.int64(2), (play,)),))
    schedule.to_file(tmp_path / "run.json")
    assert Schedule.from_file(tmp_path / "run.json") == schedule


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        ('"op": "kick"', '"op": "kik"', r"operations\.2: Unknown op 'kik'. Did you mean 'kick'"),
        ('"ancilla0"', '"ancilla1"', r"0\.play\.channel: .*has no 'ancilla1'"),
        ('"ancilla0"', '"ancilla00"', "has no 'ancilla00'"),
        ('"ancilla0"', '"qubit"', "'qubit' is no channel"),
        ('"mixer0_1"', '"mixer1_1"', "has no 'mixer1_1'"),
        ('"coupler0_1"', '"coupler1_0"', "has no 'coupler1_0'"),
        ('"coupler0_1"', '"mode0"', "Expected a coupler"),
        ('"mode1"', '"detuning0"', "Expected a mode or ancilla"),
        ('"ancilla": 0', '"ancilla": 1', "has no 'ancilla1'"),
        ('"mode": 1', '"mode": 2', "has no 'mode2'"),
        ('"digit": 1', '"digit": 2', "digit must be from 0 to 1"),
        ('"modes": [0]', '"modes": [1]', "take 4 amplitudes"),
        ('"modes": [0]', '"modes": [0, 0]', "modes must differ"),
        ('"levels": [3, 2]', '"levels": [3]', "one value per mode"),
        ("[0.1, 0.2]", "[0.1, NaN]", r"samples\.0: .*finite"),
        ("[0.1, 0.2]", '"0.1"', r"samples\.0: Expected a number"),
        ("-0.3", "NaN", "angle: .*finite"),
        ("1.25e-07", "-1.25e-07", "duration: .*greater than or equal to 0"),
        ('"count": 3', '"count": true', "count: .*integer"),
        ('"bit": 1', '"bit": 99999999999', "bit: .*less than"),
        ('"add"', '"pow"', "Unknown function 'pow'"),
        ('"add"', '"bool"', "bool takes 1 operand"),
        ('"op": "reset", "ancilla": 0', '"op": "break"', "'break' stands outside any loop"),
        ('"op": "reset", "ancilla": 0', '"op": "reset"', "ancilla: It is missing"),
        ('"op": "reset",', '"op": "reset", "speed": 2,', "speed: Extra"),
        ('"op": "reset",', '"op": "reset", "ancilla": 0,', "ancilla is given twice"),
        ('"num_clbits": 3', '"num_clbits": 2', "'flag' has bits past"),
        ('"ancilla": 0, "bit": 1', '"ancilla": 0, "bit": 7', "writes bit 7, past num_clbits=3"),
        ('"version": 1', '"version": 4', "version 4.*Upgrade"),
        ('"format"', '"formula"', "no schedule file"),
        ('"1 MHz"', '"1 us"', "chi = '1 us'"),
    ],
)
def test_damage_is_reported_with_its_place(tmp_path, good, bad, message):
    (tmp_path / "run.json").write_text(VERSION_1.read_text().replace(good, bad, 1))
    with pytest.raises(ValueError, match=rf"run\.json: .*{message}"):
        Schedule.from_file(tmp_path / "run.json")


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        ("[[0.0, 3.0], [0.0, 4.0]]", "[[0.0, 3.0]]", "Simultaneous plays need one length"),
        ('"channel": "mode1"', '"channel": "ancilla0"', "plays need different channels"),
        ('"ancilla": null, "rows"', '"ancilla": 0, "rows"', "rows takes 6 amplitudes"),
        (', "noisy_infidelity": null', "", "noisy_infidelity: It is missing"),
    ],
)
def test_damage_to_what_version_2_added_is_reported(tmp_path, good, bad, message):
    (tmp_path / "run.json").write_text(VERSION_2.read_text().replace(good, bad, 1))
    with pytest.raises(ValueError, match=rf"run\.json: .*{message}"):
        Schedule.from_file(tmp_path / "run.json")


def test_a_truncated_file_is_refused(tmp_path):
    (tmp_path / "run.json").write_text(VERSION_1.read_text()[:2000])
    with pytest.raises(ValueError, match=r"run\.json: .*cut short"):
        Schedule.from_file(tmp_path / "run.json")


def test_a_large_file_is_refused_with_its_size(tmp_path):
    with open(tmp_path / "run.json", "wb") as file:
        file.truncate(MAX_SCHEDULE_FILE_BYTES + 7)
    with pytest.raises(ValueError, match=f"{MAX_SCHEDULE_FILE_BYTES + 7:,}, past the limit"):
        Schedule.from_file(tmp_path / "run.json")


def test_a_schedule_that_could_not_be_loaded_replaces_no_file(tmp_path):
    path = tmp_path / "run.json"
    EVERYTHING.to_file(path)
    with pytest.raises(ValueError, match="finite"):
        replace(EVERYTHING, operations=(op.Wait(math.nan),)).to_file(path)
    assert Schedule.from_file(path) == EVERYTHING
