"""Lines, simultaneous readouts and a lab's own pulses, through each export that is installed."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits
from tests.export.paths import assert_on_path
from tests.export.schedules import LINES, OPX, SHF

pytestmark = pytest.mark.usefixtures("offline")

ODD = Bits((0,))
SCALE = 1e9


class Export:
    """An export, and what its interpreter or the vendor's simulator plays for it."""

    def __init__(self, name):
        pytest.importorskip(
            {"qua": "qm", "qasm": "openpulse", "pulse": "qiskit.pulse"}.get(name, name)
        )
        self.name, self.grid = name, SHF if name == "laboneq" else OPX
        self.flip = ()

    def played(self, schedule, outcomes=()):
        """Return the drives in Hz, and the sample at which each readout starts, if that is seen."""
        return getattr(self, f"_{self.name}")(schedule, list(outcomes))

    def check(self, schedule, outcomes=()):
        rows, starts = self.played(schedule, outcomes)
        assert_on_path(
            rows,
            schedule,
            outcomes,
            self.flip,
            atol=1e-4 * SCALE if self.name == "laboneq" else 1e3,
        )
        return starts

    def _qua(self, schedule, outcomes):
        from tests.export import opx

        self.flip = opx.FLIP * SCALE / opx.SCALE
        built = opx.Built(schedule, full_scale=SCALE)
        return built.run(outcomes)[0], built.opx.measured

    def _laboneq(self, schedule, outcomes):
        from tests.export import shf

        self.flip = shf.FLIP * SCALE / shf.SCALE
        program = shf.compiled(schedule, full_scale=SCALE)
        return shf.drives(program, *outcomes[:1], scale=SCALE), None

    def _qasm(self, schedule, outcomes):
        from tests.export.controller import Controller

        controller = Controller(bqsp.to_openqasm3(schedule), outcomes)
        rows = {n: row for n, row in controller.waveforms().items() if "readout" not in n}
        return rows, [start for port, start, _ in controller.events if "readout" in port]

    def _pulse(self, schedule, outcomes):
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            exported = bqsp.to_qiskit_pulse(schedule, full_scale=SCALE)
            names = {channel: name for name, channel in exported.metadata["channels"].items()}
            rows = {name: np.zeros(exported.duration, complex) for name in names.values()}
            for start, each in exported.instructions:
                if hasattr(each, "pulse"):
                    name = names[each.channel.name]
                    unit = 1 if "coupler" in name else SCALE
                    rows[name][start : start + each.duration] = unit * each.pulse.samples
            return rows, [
                start for start, each in exported.instructions if hasattr(each, "mem_slot")
            ]


@pytest.fixture(params=["qua", "laboneq", "qasm", "pulse"])
def export(request):
    return Export(request.param)


@pytest.fixture(params=["qua", "laboneq", "qasm"])
def branching(request):
    return Export(request.param)


def cabled(schedule):
    return replace(schedule, device=schedule.device.replace(lines=LINES))


def test_pulses_and_loops_are_predistorted_and_the_readout_waits_for_them(export):
    grid = export.grid
    coupled = op.Wait(24e-9, ("coupler0_1",))
    loop = op.Repeat(7, (grid.push, grid.shift, coupled, grid.turn))
    schedule = grid.schedule(grid.turn, loop, op.Readout(0, 0, 800e-9), num_clbits=1)
    starts = export.check(cabled(schedule), [0])
    # The mode's line is 1.5 ns long, and its interpolation looks ahead by 14 ns more.
    assert starts is None or 16 + 760 <= starts[0] <= 60 + 760


def test_an_exchange_keeps_its_coupler_in_step_with_predistorted_pulses(export):
    schedule = export.grid.exchange()
    lines = {**LINES, "detuning0": bqsp.Line(0.9, 3e-9, (1, 0.05))}
    export.check(replace(schedule, device=schedule.device.replace(lines=lines)))


@pytest.mark.parametrize("outcome", [0, 1])
def test_each_branch_is_predistorted_with_its_neighbours(branching, outcome):
    grid = branching.grid
    branch = op.If(ODD, (grid.turn, grid.shift, grid.push), (grid.push, op.Wait(32e-9)))
    operations = grid.push, grid.read()[0], grid.turn, branch, grid.push
    branching.check(cabled(grid.schedule(*operations, num_clbits=1)), [outcome])


@pytest.mark.parametrize("name", ["qua", "qasm"])
def test_a_loop_that_ends_on_an_outcome_is_predistorted(name):
    read = OPX.read()[0]
    body = OPX.turn, read, op.If(ODD, (OPX.push, op.Break())), OPX.shift, OPX.push
    schedule = cabled(OPX.schedule(OPX.push, op.Repeat(3, body), OPX.turn, num_clbits=1))
    for outcomes in ([1], [0, 1], [0, 0, 0]):
        Export(name).check(schedule, outcomes)


@pytest.mark.slow
def test_labone_q_takes_predistorted_rounds_with_the_delay_that_it_asks_for():
    def rounds(*delay):
        body = SHF.turn, SHF.read()[0], op.If(ODD, (SHF.push,), (op.Wait(48e-9),)), *delay
        return cabled(SHF.schedule(op.Repeat(3, body), SHF.push, num_clbits=1))

    export = Export("laboneq")
    with pytest.raises(ValueError, match="put a delay of 24 ns after each branch"):
        export.played(rounds())
    for outcome in (0, 1):
        export.check(rounds(op.Wait(24e-9)), [outcome] * 3)


def test_the_frames_allow_for_the_time_at_which_a_reset_reaches_the_chip():
    """The mode turns at χ from the first pulse's arrival to that of the middle of the π pulse."""
    lines = {"ancilla0": bqsp.Line(delay=4e-9), "mode0": bqsp.Line(delay=12e-9)}
    rate = 2 * np.pi * OPX.device.chi[0]
    readout = op.Readout(0, 0, 800e-9, ((), (op.ShiftFrame("mode0", rate * 800e-9),)))
    operations = OPX.turn, readout, op.Reset(0), OPX.push
    schedule = bqsp.Schedule(OPX.device.replace(lines=lines), operations, num_clbits=1)
    rows, _ = Export("qua").played(schedule, [1])
    qubit, cavity = (np.flatnonzero(rows[name]) for name in lines)
    assert cavity[0] + 12 - (qubit[0] + 4) == 32 + 800
    excited = (qubit[-16] + 8 - (qubit[0] + 32)) * 1e-9
    assert np.allclose(
        rows["mode0"][cavity], np.exp(-1j * rate * excited) * np.array(OPX.push.samples)
    )


def test_too_short_a_readout_is_told_what_the_lines_take():
    readout = op.Readout(0, 0, 220e-9)
    with pytest.raises(
        ValueError, match="readout_duration, less 40 ns for its lines to settle, is 180"
    ):
        Export("qua").played(cabled(OPX.schedule(readout)))


def test_an_inverse_past_the_drive_limit_is_refused(export):
    device = export.grid.device.replace(max_drive=60e6, lines={"mode0": bqsp.Line(0.5)})
    with pytest.raises(ValueError, match=r"mode0 must play .* above max_drive"):
        export.played(bqsp.Schedule(device, (export.grid.push,)))


def test_a_padded_case_keeps_a_detuned_cavitys_frame():
    export, device = Export("laboneq"), SHF.device.replace(cavity_detuning=[1e6, 0])
    operations = *SHF.read(), op.If(ODD, (SHF.turn,)), SHF.push
    with pytest.warns(UserWarning, match="idles for 32 ns more"):
        rows, _ = export.played(bqsp.Schedule(device, operations), [0])
    idle = op.Wait(32e-9), op.ShiftFrame("mode0", 2 * np.pi * 1e6 * 32e-9)
    assert_on_path(rows, SHF.schedule(*SHF.read(), *idle, SHF.push), [0], atol=1e5)


def test_a_schedule_in_a_circuit(export):
    device = bqsp.Device.dispersive(-2e6, 4, lines=LINES, **export.grid.timing)
    own = bqsp.Schedule(device, (op.Play("mode0", (1e6j,) * 64, device.dt), export.grid.shift))
    circuit = QuantumCircuit(3)
    circuit.append(own.to_instruction(), range(3))
    circuit.append(bqsp.SNAPGate([0, 1.0], 4), range(2))
    circuit.append(own.to_instruction(), range(3))
    export.check(bqsp.compile_schedule(circuit, device, levels=2, tolerance=1e-3))


@cache
def echoed(grid):
    """Return a conditional displacement of a weakly coupled cavity, between two rotations."""
    device = bqsp.presets.large_displacements(20, ancilla_levels=2, **grid.timing)
    circuit = QuantumCircuit(6)
    circuit.h(5)
    circuit.append(bqsp.ConditionalDisplacementGate(0.5, 20), range(6))
    circuit.h(5)
    return bqsp.compile_schedule(circuit, device, levels=2, tolerance=1e-3)


@pytest.mark.parametrize("lines", [None, LINES], ids=["ideal", "lines"])
def test_echoed_layers(export, lines):
    schedule = echoed(export.grid)
    assert np.abs(schedule.waveforms()["mode0"]).max() > 1e8
    export.check(replace(schedule, device=schedule.device.replace(lines=lines)))


def two_parities(grid, lines=None):
    device = bqsp.Device.dispersive([[-2e6, 0], [0, -1.5e6]], [4, 4], lines=lines, **grid.timing)
    circuit = QuantumCircuit(4, 2)
    for mode in (0, 1):
        circuit.append(bqsp.ParityMeasure(4), [2 * mode, 2 * mode + 1], [mode])
    return bqsp.compile_schedule(circuit, device, parallel=True, method="kernel")


@pytest.mark.parametrize("lines", [None, LINES], ids=["ideal", "lines"])
def test_two_parities_side_by_side(export, lines):
    schedule = two_parities(export.grid, lines)
    starts = export.check(schedule, [0, 0])
    assert starts is None or starts == [starts[0]] * 2


@pytest.mark.parametrize("outcomes", [(0, 1), (1, 0), (1, 1)])
def test_simultaneous_readouts_each_get_their_reset_and_their_frame(branching, outcomes):
    if branching.name == "laboneq" and outcomes[0] != outcomes[1]:
        pytest.skip("LabOne Q's simulator takes one outcome for all readouts.")
    grid, schedule = branching.grid, two_parities(branching.grid)
    pushes = op.together(grid.play(name, 48e-9, 1) for name in ("mode0", "mode1"))
    rows, _ = branching.played(
        replace(schedule, operations=(*schedule.operations, pushes)), outcomes
    )
    end, flip = round(schedule.duration / grid.dt), len(branching.flip)
    even, _ = branching.played(replace(schedule, operations=(*schedule.operations, pushes)), (0, 0))
    for j, outcome in enumerate(outcomes):
        assert np.allclose(
            rows[f"ancilla{j}"][end - flip : end], outcome * np.array(branching.flip), 0, 1e5
        )
        (readout,) = (
            o for o in schedule.operations if isinstance(o, op.Readout) and o.ancilla == j
        )
        sooner = 2 * np.pi * schedule.device.chi[j][j] * flip * grid.dt / 2
        turn = (sum(shift.angle for shift in readout.frames[1]) - sooner) * outcome
        assert np.abs(even[f"mode{j}"][end:]).max() > 1e7
        assert np.allclose(
            rows[f"mode{j}"][end:], np.exp(-1j * turn) * even[f"mode{j}"][end:], 0, 1e5
        )


def test_pulses_during_a_readout_are_played_or_refused_by_name(export):
    device = two_parities(export.grid).device
    other = export.grid.play("ancilla1", 800e-9, 1)
    schedule = bqsp.Schedule(device, (op.Readout(0, 0, 0.0, overlap=800e-9), other), num_clbits=1)
    if export.name == "pulse":
        assert export.check(schedule, [0]) == [0]
    else:
        with pytest.raises(ValueError, match=r"while ancilla0 is read.*parallel=False"):
            export.played(schedule, [0])


def test_labone_q_refuses_a_branch_on_one_of_two_simultaneous_readouts():
    schedule = two_parities(SHF)
    operations = (*schedule.operations, op.If(Bits((1,)), (SHF.push,)))
    with pytest.raises(ValueError, match=r"bit 1.*one of several at once"):
        Export("laboneq").played(replace(schedule, operations=operations))
