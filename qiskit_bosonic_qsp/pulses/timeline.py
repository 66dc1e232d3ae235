"""Operations laid out in time, for schedules whose pulses do not depend on outcomes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_OPERATIONS, check_size
from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op

BRANCH_CURE = (
    "Use simulate() for its branches, to_openqasm3() for its program, or compile the parts "
    "between measurements one by one."
)


@dataclass(frozen=True)
class Event:
    """An operation, its start in seconds, and the frame angles once it is over.

    An angle that depends on an outcome is NaN.
    """

    start: float
    operation: op.Operation
    frames: dict[str, float]

    def phase_factor(self, system: System, channel: str) -> complex:
        """Return what turns a logical signal on `channel` into the one to play."""
        charges = system.charges(channel).items()
        angle = sum(charge * self.frames.get(name, 0.0) for name, charge in charges)
        if math.isnan(angle):
            raise ValueError(f"The phase of {channel} depends on a measurement. {BRANCH_CURE}")
        return complex(np.exp(-1j * angle))


def timeline(operations: Sequence[op.Operation]) -> Iterator[Event]:
    """Yield the operations in order, with counted loops unrolled.

    Raises:
        ValueError: If what plays depends on an outcome.
    """
    check_length(operations)
    time = 0.0
    frames: dict[str, float] = {}
    for operation in _unrolled(operations):
        if isinstance(operation, op.ShiftFrame):
            frames = _shifted(frames, [operation])
        elif isinstance(operation, op.Readout):
            zero, one = (_shifted(frames, shifts) for shifts in operation.frames)
            frames = {
                name: zero.get(name, 0.0) if zero.get(name, 0.0) == one.get(name, 0.0) else math.nan
                for name in zero | one
            }
        yield Event(time, operation, frames)
        time += op.duration_of(operation)


def detuning_shifts(system: System, duration: float) -> list[op.ShiftFrame]:
    """Return the frame shifts that follow each detuned subsystem for `duration`."""
    linear = (term for term in system.acting() if term.orders == (1,) and duration)
    return [op.ShiftFrame(term.subsystems[0], math.tau * term.rate * duration) for term in linear]


def excited_shifts(system: System, ancilla: int, time: float) -> tuple[op.ShiftFrame, ...]:
    """Return the frame shifts that undo χ for an ancilla that is excited `time` seconds longer."""
    rates, modes = system.coupling[ancilla], system.always_on(ancilla) if time else ()
    return tuple(op.ShiftFrame(channel_name("mode", m), math.tau * rates[m] * time) for m in modes)


def check_length(operations: Sequence[op.Operation]) -> None:
    """Refuse a schedule that is too long once its counted loops are unrolled."""
    cure = "Shorten the circuit or its loops."
    check_size("The number of operations in the schedule", _count(operations), MAX_OPERATIONS, cure)


def _count(operations: Iterable[op.Operation]) -> int:
    total = 0
    for operation in operations:
        if isinstance(operation, op.If):
            total += _count(operation.body + operation.orelse)
        elif isinstance(operation, op.While):
            total += _count(operation.body)
        elif isinstance(operation, op.Repeat):
            total += operation.count * max(_count(operation.body), 1)
        total += 1
    return total


def _shifted(frames: dict[str, float], shifts: Iterable[op.ShiftFrame]) -> dict[str, float]:
    result = dict(frames)
    for shift in shifts:
        result[shift.subsystem] = result.get(shift.subsystem, 0.0) + shift.angle
    return result


def _unrolled(operations: Iterable[op.Operation]) -> Iterator[op.Operation]:
    for operation in operations:
        if isinstance(operation, op.Repeat):
            for _ in range(operation.count):
                yield from _unrolled(operation.body)
        elif isinstance(operation, op.If) and all(
            isinstance(inner, op.BosonAdded) for inner in operation.body + operation.orelse
        ):
            yield operation
        elif isinstance(operation, op.If | op.While | op.Break | op.Continue):
            raise ValueError(f"This schedule branches, so it has no one timeline. {BRANCH_CURE}")
        else:
            yield operation
