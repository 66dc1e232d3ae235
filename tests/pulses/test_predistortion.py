"""Predistorted samples, sent through cables that the tests model by themselves."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp import Line, Schedule
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Constant
from qiskit_bosonic_qsp.pulses.predistortion import predistorted, predistortion
from tests.export.paths import path_of
from tests.export.schedules import LINES, OPX
from tests.oracles import circuit_of, strong

PLAIN = strong(8, ancilla_levels=2, readout_duration=400e-9)
CABLED = PLAIN.replace(lines=LINES)
GATE = bqsp.SNAPGate([0.0, 1.1, -0.4], 8)
TURN, PUSH, SHIFT, ODD = OPX.turn, OPX.push, OPX.shift, Bits((0,))


def through(line, samples):
    """A cable in the frequency domain. The result has 64 more samples at each end."""
    spectrum = np.fft.fft(np.pad(samples, 64))
    phases = -2j * np.pi * np.fft.fftfreq(len(spectrum))
    taps = sum(tap * np.exp(phases * (k + line.delay * 1e9)) for k, tap in enumerate(line.response))
    return np.fft.ifft(spectrum * line.gain * taps)


def in_the_lab(schedule, lines):
    rows = {name: through(lines[name], row) for name, row in schedule.waveforms().items()}
    return Schedule.from_waveforms(rows, PLAIN, frames=schedule.frames)


def state(schedule, device):
    return bqsp.simulate(schedule, device, engine="native").mode_state().data


@pytest.fixture(scope="module")
def compiled():
    return bqsp.compile_schedule(circuit_of(bqsp.DisplacementGate(0.4, 8), GATE), PLAIN)


def test_predistorted_pulses_do_in_the_lab_what_plain_ones_do_without_cables(compiled):
    device = PLAIN.replace(kerr=0)
    wanted = state(compiled, device)
    assert (
        np.abs(state(in_the_lab(replace(compiled, device=CABLED), LINES), device) - wanted).max()
        < 1e-5
    )
    assert np.abs(state(in_the_lab(compiled, LINES), device) - wanted).max() > 1e-2


@pytest.mark.parametrize("own", [{}, {"mode0": Line(1.1, 3e-9, (1, 0.02))}])
def test_a_schedule_played_through_other_lines(compiled, own):
    device, padded = PLAIN.replace(kerr=0), (*compiled.operations, op.Wait(64e-9))
    schedule = replace(compiled, device=PLAIN.replace(lines=own))
    padded += (
        op.Wait(
            len(schedule.waveforms()["mode0"]) * 1e-9
            - compiled.duration
            - predistortion(schedule.device).lead * 1e-9
        ),
    )
    simulated = state(replace(schedule, operations=padded), device.replace(lines=LINES))
    assert np.abs(simulated - state(in_the_lab(schedule, LINES), device)).max() < 1e-5


def test_from_waveforms_undoes_waveforms(compiled):
    schedule = replace(compiled, device=CABLED)
    replay = Schedule.from_waveforms(schedule.waveforms(), CABLED, frames=schedule.frames)
    for name, row in replace(replay, device=PLAIN).waveforms().items():
        assert np.allclose(row, compiled.waveforms()[name], 0, 1e-5 * np.abs(row).max())


def test_the_budget_gives_unknown_lines_their_share():
    schedule = bqsp.compile_schedule(circuit_of(GATE), PLAIN, levels=3)
    options = {"target": GATE, "levels": 3, "engine": "native"}
    budget = bqsp.error_budget(schedule, CABLED, **options)
    assert budget.total == pytest.approx(
        1 - bqsp.average_gate_fidelity(schedule, CABLED, **options)
    )
    assert budget.shares["coherent"] < 1e-5 < 1e-3 < budget.shares["lines"]
    assert budget.shares["lines"] == pytest.approx(budget.total, abs=1e-5)


@pytest.mark.parametrize("readout_duration", [0, 400e-9])
def test_branches_are_the_same_through_lines_that_only_delay(readout_duration):
    circuit = QuantumCircuit(3, 1)
    circuit.append(bqsp.DisplacementGate(0.6, 8), range(3))
    circuit.append(bqsp.ParityMeasure(8), range(3), [0])
    with circuit.if_test((0, 1)):
        circuit.append(bqsp.DisplacementGate(0.2j, 8), range(3))
    circuit.append(bqsp.DisplacementGate(-0.3, 8), range(3))
    device = PLAIN.replace(readout_duration=readout_duration, kerr=0, chi_prime=0)
    schedule = bqsp.compile_schedule(circuit, device)
    for delay in (-12e-9, 12e-9):
        delayed = device.replace(lines=dict.fromkeys(LINES, Line(delay=delay)))
        assert np.allclose(state(schedule, delayed), state(schedule, device), 0, 1e-9)


def flows():
    """Return a strategy for pulses, readouts, branches and loops, nested in any way."""
    waits = st.sampled_from([8e-9, 200e-9]).map(op.Wait)
    leaves = (st.sampled_from([TURN, PUSH, SHIFT]) | waits).map(lambda each: (each,))
    leaves |= st.just(OPX.read()[:1])

    def bodies(parts):
        return st.lists(parts, max_size=3).map(lambda chosen: sum(chosen, ()))

    def nested(parts):
        jump = st.sampled_from(
            [(), (), (op.If(ODD, (PUSH, op.Break())),), (op.If(ODD, (op.Continue(),)),)]
        )
        read = st.builds(
            lambda *p: (*p[0], OPX.read()[0], *p[1], *p[2]), bodies(parts), jump, bodies(parts)
        )
        return st.one_of(
            st.builds(op.If, st.just(ODD), bodies(parts), bodies(parts)),
            st.builds(op.Repeat, st.sampled_from([0, 1, 2, 9]), bodies(leaves) | read),
            st.builds(op.While, st.just(ODD), read),
        ).map(lambda each: (each,)) | bodies(parts)

    return bodies(st.recursive(leaves, nested, max_leaves=5))


def assert_each_path_is_predistorted(operations, outcomes):
    schedule = Schedule(
        OPX.device.replace(lines=LINES), (OPX.read()[0], *operations, PUSH), num_clbits=1
    )
    played = Schedule(
        OPX.device, predistorted(schedule.operations, 1, schedule.device), num_clbits=1
    )
    outcomes = [*outcomes, *[0] * 1000]
    (path, bits), (wanted_path, wanted_bits) = (path_of(s, outcomes) for s in (played, schedule))
    assert bits == wanted_bits
    rows = replace(played, operations=path).waveforms()
    for name, wanted in replace(schedule, operations=wanted_path).waveforms().items():
        assert np.allclose(rows[name], np.pad(wanted, (0, len(rows[name]) - len(wanted))), 0, 1e-3)
    return played


@settings(max_examples=60)
@given(operations=flows(), outcomes=st.lists(st.integers(0, 1), min_size=6, max_size=12))
def test_every_path_through_any_control_flow_is_predistorted_as_a_whole(operations, outcomes):
    assert_each_path_is_predistorted(operations, outcomes)


def test_a_long_loop_stays_a_loop_and_a_long_wait_holds_no_samples():
    loop = op.Repeat(300, (PUSH, SHIFT, op.Wait(8e-9, ("coupler0_1",))))
    played = assert_each_path_is_predistorted((loop, op.Wait(50e-6, ("coupler0_1",))), [])
    assert sum(len(play.samples) for play in op.plays_in(played.operations)) < 500


def test_a_loop_that_never_lets_the_lines_settle_is_told_the_delay_that_it_needs():
    counter = Bits((0, 1))
    body = op.Store(counter, Apply("add", (counter, Constant(1)), 2)), PUSH
    device = OPX.device.replace(lines=LINES)
    with pytest.raises(ValueError, match=f"delay of {predistortion(device).settling} ns"):
        predistorted((op.While(Apply("less", (counter, Constant(3)), 1), body),), 2, device)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (Line(response=(1, -1)), "mode0 cannot be inverted. Its response blocks the carrier"),
        (Line(response=(1, *[0] * 400, 0.8)), "mode0 cannot be inverted. Its inverse rings"),
        (Line(response=np.ones(40) / 40), "mode0 cannot be inverted for a pulse of 16 ns"),
        (Line(gain=0.1), "mode0 must play .* above max_drive of 100 MHz"),
    ],
)
def test_a_line_that_cannot_be_undone_is_refused(line, message):
    device = PLAIN.replace(lines={"mode0": line}, max_drive=100e6)
    schedule = bqsp.compile_schedule(circuit_of(bqsp.DisplacementGate(0.5, 8)), device)
    with pytest.raises(ValueError, match=message):
        schedule.waveforms()


@pytest.mark.parametrize("name", ["device.toml", "device.json"])
def test_lines_are_stored_whole(tmp_path, name):
    device = PLAIN.replace(
        lines={**LINES, "detuning0": Line(), "mode0": Line(0.1 + 0.7j, 1e-9 / 3)}
    )
    device.to_file(tmp_path / name)
    assert bqsp.Device.from_file(tmp_path / name) == pickle.loads(pickle.dumps(device)) == device
    (schedule := Schedule(device, (PUSH,))).to_file(tmp_path / "schedule.json")
    assert Schedule.from_file(tmp_path / "schedule.json") == schedule
    assert len({device, PLAIN, device.replace(lines=None), device.replace(lines={})}) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[lines.mode0]\ngian = 1", "lines.mode0: .*Did you mean 'gain'"),
        ("[lines.mode0]\ndelay = '2 MHz'", "lines.mode0: .*delay"),
        ("[lines.mode0]\nresponse = [1, [0, 'a']]", "lines.mode0: .*imaginary part"),
        ("[lines.mode0]\ndelay = 2e-5", r"delay of lines\['mode0'\] in samples"),
        ("[lines]\ngain = 0.9", "lines.gain: It must be a table"),
        ("lines = 3", "lines must map channels"),
        ("[lines.mode1]", "has no 'mode1'"),
        ("[lines.coupler0_0]", "is a switch"),
        ("[lines.detuning0]\ngain = [0, 1]", "must be real"),
    ],
)
def test_a_bad_line_in_a_file_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "device.toml").write_text(f"chi = 1e6\ncutoff = 4\n{text}")
    with pytest.raises(ValueError, match=message):
        bqsp.Device.from_file(tmp_path / "device.toml")
