"""From a lowered program to a `Schedule`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

from qiskit_bosonic_qsp._limits import MAX_OPERATIONS, check_size
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.compiler.readouts import readout_operations
from qiskit_bosonic_qsp.device.device import Device, drive_limit
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.native import Barrier, Phase, Read, Tone
from qiskit_bosonic_qsp.program.program import Body, Program, Pulses, Step, just_read, walk
from qiskit_bosonic_qsp.program.timing import duration_of, step_duration
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import check_length

Operations = tuple[op.Operation, ...]


def assemble(program: Program) -> Schedule:
    """Return the schedule."""
    operations = _operations(program.steps, program.device, 0.0)
    check_length(operations)
    reports = tuple(report for step in walk(program.steps) for report in _reports(step))
    return Schedule(program.device, operations, reports, program.num_clbits, program.registers)


def _reports(step: Step) -> tuple[LoweringReport, ...]:
    if isinstance(step, flow.Verbatim):
        return step.reports
    return (step.report,) if isinstance(step, Pulses) else ()


def check_loops(program: Program) -> None:
    """Refuse a program whose loops make it too long, before any time is spent on its fits."""

    def outline(steps: Body) -> Iterator[op.Operation]:
        for step in steps:
            if isinstance(step, flow.Flow):
                bodies = [tuple(outline(body)) for body in step.bodies]
                yield from bodies[0] if isinstance(step, flow.Box) else step.operations(bodies)
            elif flow.takes_device(step):
                yield op.Wait(0.0)

    check_length(tuple(outline(program.steps)))


def _operations(steps: Body, device: Device, now: float) -> Operations:
    """`now` is the time at which the steps start, or NaN if that depends on a measurement."""
    operations: list[op.Operation] = []
    earlier: list[Step] = []
    for step in _flattened(steps):
        if isinstance(step, flow.Flow):
            for operation in _flow(step, device, now):
                _append(operations, operation)
            duration = duration_of([step], device)
        elif isinstance(step, flow.Verbatim):
            for play in op.plays_in(step.operations):
                _check_playable(play, device)
            operations += step.operations
            duration = duration_of([step], device)
        elif isinstance(step, op.Mark):
            operations.append(step)
            continue
        else:
            operations += _leaf(step, device, now, earlier)
            duration = step_duration(step, device, earlier)
        now += math.nan if duration is None else duration
        earlier.append(step)
    return tuple(operations)


def _flattened(steps: Body) -> Iterator[Step | op.Mark]:
    for step in steps:
        yield from (step.mark, *_flattened(step.body)) if isinstance(step, Pulses) else (step,)


def _leaf(step: Step, device: Device, now: float, earlier: Sequence[Step]) -> list[op.Operation]:
    match step:
        case Phase() | Barrier():
            return []
        case Read(ancilla, bit):
            shifts, readout = readout_operations(device, ancilla, bit)
            return [*shifts, readout]
        case op.Reset(ancilla) if not just_read(earlier, ancilla):
            shifts, readout = readout_operations(device, ancilla, None)
            return [*shifts, readout, step]
        case op.Wait():
            return [replace(step, duration=step_duration(step, device))]
        case Tone():
            if step.needs_clock and math.isnan(now):
                raise ValueError(
                    "A DrivePulse with continuous=True needs its time, which here depends on a "
                    "measurement. Give the branches before it equal lengths, with delays."
                )
            step = step.operation(now if step.needs_clock else 0.0)
    if isinstance(step, op.Drive):
        for play in step.plays:
            _check_playable(play, device)
    return [cast(op.Operation, step)]


def _flow(step: flow.Flow, device: Device, now: float) -> Operations:
    clocked = any(isinstance(inner, Tone) and inner.needs_clock for inner in walk([step]))
    if isinstance(step, flow.Repeat) and clocked and not flow.jumps_in(step.bodies[0]):
        size, cure = step.count * len(step.bodies[0]), "Shorten the loop."
        check_size("The number of instructions in a loop", size, MAX_OPERATIONS, cure)
        return _operations(step.bodies[0] * step.count, device, now)
    start = math.nan if isinstance(step, flow.While | flow.Repeat) else now
    return step.operations([_operations(body, device, start) for body in step.bodies])


def _check_playable(play: op.Play, device: Device) -> None:
    if not math.isclose(play.dt, device.dt) or len(play.samples) % device.granularity:
        raise ValueError(
            f"A pulse on {play.channel} was made for another dt or granularity. Build it anew."
        )
    field, limit = drive_limit(device, play.channel)
    if limit and (peak := max(map(abs, play.samples), default=0.0)) > limit * (1 + 1e-9):
        raise ValueError(
            f"A pulse on {play.channel} reaches {with_unit(peak, 'Hz')}, above {field}. Use a "
            "smaller angle, or lower the logical circuit for this device."
        )


def _append(operations: list[op.Operation], new: op.Operation) -> None:
    """Append, folding frame shifts that depend on the latest readout into it."""
    # Shifts commute, and a pass manager may have moved one in between.
    place = len(operations) - 1
    while place > 0 and isinstance(operations[place], op.ShiftFrame | op.Reset):
        place -= 1
    last = operations[place] if operations else None
    if (
        isinstance(last, op.Readout)
        and last.bit is not None
        and isinstance(new, op.If)
        and new.condition == Bits((last.bit,))
        and not new.orelse
    ):
        shifts = tuple(shift for shift in new.body if isinstance(shift, op.ShiftFrame))
        if len(shifts) == len(new.body):
            operations[place] = replace(last, frames=(last.frames[0], last.frames[1] + shifts))
            return
    operations.append(new)
