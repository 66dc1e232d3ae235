"""The paths through a schedule: one list of operations for each series of measured values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from qiskit_bosonic_qsp._limits import check_size
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import check_length

# Each path is simulated alone, so eight readouts in a row are about as many as are practical.
MAX_PATHS = 256
# A loop that ends with probability 1/2 in each pass is still running after these with 1.5e-5.
MAX_PASSES = 16
UNFINISHED = -1
"""The outcome of a path that is still in a ``while_loop`` after `MAX_PASSES`."""

_CLASSICAL = (
    op.Readout | op.MeasureFock | op.Store | op.If | op.While | op.Repeat | op.Break | op.Continue
)


@dataclass(frozen=True)
class Measured:
    """A measurement together with the value that it recorded."""

    operation: op.Readout | op.MeasureFock
    value: int


@dataclass(frozen=True, eq=False)
class Path:
    """What one shot plays, with no control flow left.

    Attributes:
        memory: The classical bits, as one integer.
        interrupted_by: The ``Break``, ``Continue`` or unfinished ``While`` that skips what follows.
    """

    operations: tuple[op.Operation | Measured, ...] = ()
    memory: int = 0
    interrupted_by: type | None = None

    def then(self, *operations: op.Operation | Measured) -> Path:
        """Return the path with more operations."""
        return replace(self, operations=self.operations + operations)


def paths_of(schedule: Schedule) -> dict[int, list[Path]]:
    """Return the paths that lead to each outcome. Each of them ends at its last measurement."""
    check_length(schedule.operations)
    outcomes: dict[int, list[Path]] = {}
    for path in _through(schedule.operations, [Path()]):
        places = [i for i, each in enumerate(path.operations) if isinstance(each, Measured)]
        if not places or not schedule.num_clbits:
            raise ValueError("It records no measurement, so it has no counts.")
        outcome = UNFINISHED if path.interrupted_by else path.memory % 2**schedule.num_clbits
        outcomes.setdefault(outcome, []).append(Path(path.operations[: places[-1] + 1]))
    return outcomes


def _through(operations: Sequence[op.Operation], paths: list[Path]) -> list[Path]:
    for classical, group in groupby(operations, lambda each: isinstance(each, _CLASSICAL)):
        for stretch in [(each,) for each in group] if classical else [tuple(group)]:
            paths = [end for path in paths for end in _continued(path, stretch)]
            _check_number(paths)
    return paths


def _continued(path: Path, stretch: tuple[op.Operation, ...]) -> list[Path]:
    if path.interrupted_by:
        return [path]
    match first := stretch[0]:
        case op.Readout() | op.MeasureFock():
            return [_recording(path, first, value) for value in (0, 1)]
        case op.Store(target, value):
            return [replace(path, memory=target.assign(path.memory, value.evaluate(path.memory)))]
        case op.If(condition, body, orelse):
            return _through(body if condition.evaluate(path.memory) else orelse, [path])
        case op.Repeat(count, body) if not any(isinstance(each, _CLASSICAL) for each in body):
            return [path.then(*body * count)]
        case op.While() | op.Repeat():
            return _looped(first, path)
        case op.Break() | op.Continue():
            return [replace(path, interrupted_by=type(first))]
    return [path.then(*stretch)]


def _recording(path: Path, measurement: op.Readout | op.MeasureFock, value: int) -> Path:
    path = path.then(Measured(measurement, value))
    if isinstance(measurement, op.Readout):
        path = path.then(op.Wait(measurement.duration), *measurement.frames[value])
    if measurement.bit is None:
        return path
    return replace(path, memory=Bits((measurement.bit,)).assign(path.memory, value))


def _looped(loop: op.While | op.Repeat, start: Path) -> list[Path]:
    done: list[Path] = []
    paths = [start]
    for _ in range(loop.count if isinstance(loop, op.Repeat) else MAX_PASSES):
        if isinstance(loop, op.While):
            done += [path for path in paths if not loop.condition.evaluate(path.memory)]
            paths = [path for path in paths if loop.condition.evaluate(path.memory)]
        ends, paths = _through(loop.body, paths), []
        for end in ends:
            left = end.interrupted_by in (op.Break, op.While)
            unfinished = end.interrupted_by is op.While
            (done if left else paths).append(
                end if unfinished else Path(end.operations, end.memory)
            )
        _check_number(done + paths)
    if isinstance(loop, op.While):
        going_on = loop.condition.evaluate
        paths = [replace(p, interrupted_by=op.While) if going_on(p.memory) else p for p in paths]
    return done + paths


def _check_number(paths: list[Path]) -> None:
    cure = "Fit schedules with fewer measurements."
    check_size("The number of ways in which its measurements can go", len(paths), MAX_PATHS, cure)
