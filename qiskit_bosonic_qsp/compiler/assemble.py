"""From a lowered program to a `Schedule`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

from qiskit_bosonic_qsp._limits import MAX_OPERATIONS, check_size
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.device.device import Device, drive_limit, on_grid, system_of
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.native import Barrier, Phase, Read, Tone
from qiskit_bosonic_qsp.program.program import Body, Program, Pulses, Step, just_read, walk
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Constant
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import check_length

Operations = tuple[op.Operation, ...]


def assemble(program: Program) -> Schedule:
    """Return the schedule."""
    operations = _Assembly(program.device, 0.0).body(program.steps)
    check_length(operations)
    reports = tuple(step.report for step in walk(program.steps) if isinstance(step, Pulses))
    return Schedule(program.device, operations, reports, program.num_clbits, program.registers)


def duration_of(steps: Body, device: Device) -> float | None:
    """Return the time that lowered steps take, or None if that depends on a measurement."""
    assembly = _Assembly(device, 0.0)
    assembly.body(steps)
    return None if math.isnan(assembly.now) else assembly.now


def readout_operations(
    device: Device, ancilla: int, bit: int | None
) -> tuple[list[op.ShiftFrame], op.Readout]:
    """Return the shifts that follow the other ancillas' detunings, and the readout.

    While the ancilla is read in |e> the modes turn at χ, and their frames follow.
    """
    system, duration = system_of(device), on_grid(device, device.readout_duration)
    others = [
        op.ShiftFrame(f"ancilla{j}", math.tau * detuning * duration)
        for j, detuning in enumerate(system.ancilla_detuning)
        if j != ancilla and detuning and duration
    ]
    shifts = tuple(
        op.ShiftFrame(f"mode{m}", math.tau * system.coupling[ancilla][m] * duration)
        for m in (system.always_on(ancilla) if duration else ())
    )
    return others, op.Readout(ancilla, bit, duration, ((), shifts))


class _Assembly:
    """Keeps the time as `now`, which is NaN once it depends on a measurement."""

    def __init__(self, device: Device, now: float) -> None:
        self._device, self.now = device, now

    def body(self, steps: Body) -> Operations:
        operations: list[op.Operation] = []
        self._extend(operations, [], steps)
        return tuple(operations)

    def _extend(self, operations: list[op.Operation], done: list[Step], steps: Body) -> None:
        for step in steps:
            if isinstance(step, Pulses):
                operations.append(step.mark)
                self._extend(operations, done, step.body)
                continue
            if isinstance(step, flow.Flow):
                for operation in self._flow(step):
                    _append(operations, operation)
            else:
                for operation in self._leaf(step, done):
                    operations.insert(_place_of(operation, operations), operation)
                    self.now += op.duration_of(operation)
            done.append(step)

    def _leaf(self, step: Step, earlier: Sequence[Step]) -> Iterable[op.Operation]:
        match step:
            case Phase() | Barrier():
                return []
            case Read(ancilla, bit):
                shifts, readout = readout_operations(self._device, ancilla, bit)
                return [*shifts, readout]
            case op.Reset(ancilla) if not just_read(earlier, ancilla):
                shifts, readout = readout_operations(self._device, ancilla, None)
                return [*shifts, readout, step]
            case op.Wait(duration):
                return [replace(step, duration=on_grid(self._device, duration))]
            case op.Break() | op.Continue():
                self.now = math.nan
            case Tone():
                if step.needs_clock and math.isnan(self.now):
                    raise ValueError(
                        "A DrivePulse with continuous=True needs its time, which here depends on a "
                        "measurement. Give the branches before it equal lengths, with delays."
                    )
                step = step.operation(self.now if step.needs_clock else 0.0)
        if isinstance(step, op.Drive):
            for play in step.plays:
                _check_playable(play, self._device)
        return [cast(op.Operation, step)]

    def _flow(self, step: flow.Flow) -> Operations:
        clocked = any(isinstance(inner, Tone) and inner.needs_clock for inner in walk([step]))
        if isinstance(step, flow.Repeat) and clocked and not flow.jumps_in(step.bodies[0]):
            size, cure = step.count * len(step.bodies[0]), "Shorten the loop."
            check_size("The number of instructions in a loop", size, MAX_OPERATIONS, cure)
            return self.body(step.bodies[0] * step.count)
        looping = isinstance(step, flow.While | flow.Repeat)
        start = (math.nan if clocked else 0.0) if looping else self.now
        parts = [_Assembly(self._device, start) for _ in step.bodies]
        bodies = [part.body(body) for part, body in zip(parts, step.bodies, strict=True)]
        end = parts[0].now
        if isinstance(step, flow.Repeat):
            self.now += step.count * end
            return (op.Repeat(step.count, bodies[0]),)
        if isinstance(step, flow.While):
            self.now += math.nan if end else 0.0
            return (op.While(step.condition, bodies[0]),)
        self.now = end if all(math.isclose(part.now, end) for part in parts) else math.nan
        if isinstance(step, flow.If):
            return (op.If(step.condition, *bodies),)
        assert isinstance(step, flow.Switch)
        chain = bodies.pop()
        for values, body in reversed(list(zip(step.cases, bodies, strict=True))):
            first, *rest = (Apply("equal", (step.subject, Constant(value))) for value in values)
            for test in rest:
                first = Apply("logic_or", (first, test))
            chain = (op.If(first, body, chain),)
        return chain


def _place_of(new: op.Operation, earlier: Sequence[op.Operation]) -> int:
    """A reset goes straight behind its readout, or the modes would turn on at χ meanwhile."""
    if isinstance(new, op.Reset):
        for place in range(len(earlier), 0, -1):
            if isinstance(last := earlier[place - 1], op.Readout) and last.ancilla == new.ancilla:
                return place
    return len(earlier)


def _check_playable(play: op.Play, device: Device) -> None:
    if not math.isclose(play.dt, device.dt) or len(play.samples) % device.granularity:
        raise ValueError(
            f"A pulse on {play.channel} was made for another dt or granularity. Build it anew."
        )
    field, limit = drive_limit(device, play.channel)
    if limit and (peak := max(map(abs, play.samples))) > limit * (1 + 1e-9):
        raise ValueError(
            f"A pulse on {play.channel} reaches {with_unit(peak, 'Hz')}, above {field}. Use a "
            "smaller angle, or lower the logical circuit for this device."
        )


def _append(operations: list[op.Operation], new: op.Operation) -> None:
    """Append, folding frame shifts that depend on the latest readout into it."""
    # Shifts commute, and a pass manager may have moved one in between.
    place = len(operations) - 1
    while place > 0 and isinstance(operations[place], op.ShiftFrame):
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
