"""What an OPX is to play, worked out and checked before its library is asked for anything."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.export.steps import Measurement, Segment, measurements, steps
from qiskit_bosonic_qsp.export.tables import Shapes, Table, Tracks
from qiskit_bosonic_qsp.export.tracks import ZERO, Controller, Outputs
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule

OPX = Controller("QUA", dt=1e-9, granularity=4, shortest=16, extra="qua")
# In clock cycles. QUA counts a wait in one of its integers, and a pulse's duration in 24 bits.
_LONGEST_WAIT, _LONGEST_PULSE = 2**31 - 1, 2**24 - 1


@dataclass(frozen=True)
class Feedback:
    """The lab's side of a readout. Times are in samples.

    Attributes:
        readout: Emits the measurement of an ancilla, and returns a QUA boolean.
        latency: From the start of that until a pulse can depend on it.
        reset: The name of the ancillas' π pulse.
    """

    readout: Callable[[int], Any] | None
    latency: int | None
    reset: str | None
    reset_length: int


@dataclass(frozen=True)
class Placeholder(op.Wait):
    """Stands in a group's operations for the segment that has the table of this number."""

    table: int = 0


@dataclass(frozen=True)
class Group:
    """Schedules that the same statements play, each from its own row of the tables.

    Attributes:
        members: The place of each row's schedule in the user's list.
        schedule: Their readouts and control flow, with a `Placeholder` for each segment.
    """

    members: Sequence[int]
    schedule: Schedule
    tables: Sequence[Table]


@dataclass(frozen=True)
class Plan:
    """Groups of schedules, and the lab's element for each output.

    Attributes:
        cooldown: The samples to wait after each shot; None if that is not known.
    """

    groups: Sequence[Group]
    outputs: Outputs
    elements: Mapping[str, str]
    feedback: Feedback
    cooldown: int | None

    @property
    def device(self) -> Device:
        """The device of the first schedule, whose channels all share."""
        return self.outputs.device

    @property
    def measurements(self) -> list[Measurement]:
        """The measurements of all groups."""
        return [each for group in self.groups for each in measurements(group.schedule.operations)]


def grouped(
    schedules: Sequence[Schedule], tracks: Sequence[Sequence[Tracks]], *, scaled: bool
) -> list[Group]:
    """Sort schedules into groups.

    Args:
        schedules: The schedules.
        tracks: For each, what every one of its segments plays.
        scaled: Whether a pulse may be played as a multiple of another.
    """
    shapes = Shapes(segment for segments in tracks for segment in segments) if scaled else Shapes()
    members: dict[tuple[Schedule, Hashable], list[int]] = defaultdict(list)
    for place, (schedule, segments) in enumerate(zip(schedules, tracks, strict=True)):
        operations = tuple(_with_placeholders(schedule.operations, iter(range(len(segments)))))
        outline = Schedule(schedule.device, operations, num_clbits=schedule.num_clbits)
        members[outline, tuple(map(shapes.layout, segments))].append(place)
    return [
        Group(
            places,
            outline,
            [shapes.table(rows) for rows in zip(*(tracks[p] for p in places), strict=True)],
        )
        for (outline, _), places in members.items()
    ]


def tables_of(groups: Iterable[Group]) -> list[Table]:
    """Return the tables of all groups."""
    return [table for group in groups for table in group.tables]


def play_count(groups: Iterable[Group]) -> int:
    """Return the number of statements that play pulses."""
    columns = (c for table in tables_of(groups) for track in table.values() for c in track)
    return sum(column.samples != ZERO for column in columns)


def check_lengths(tracks: Tracks) -> None:
    """Refuse a pulse or a wait that one statement cannot time."""
    for channel, track in tracks.items():
        for piece in track:
            if 0 < piece.length < OPX.shortest:
                raise ValueError(
                    f"QUA plays or waits for at least {OPX.time(OPX.shortest)}, and a stretch "
                    f"between readouts, branches or passes of a loop lasts "
                    f"{OPX.time(piece.length)}. Lengthen it with a delay."
                )
            longest = OPX.granularity * (_LONGEST_WAIT if piece.is_wait else _LONGEST_PULSE)
            if piece.length > longest:
                raise ValueError(
                    f"QUA holds {channel} at one level for at most {OPX.time(longest)}, and the "
                    f"schedule asks for {OPX.time(piece.length)}. Put a shorter delay in a loop."
                )


def _with_placeholders(
    operations: Iterable[op.Operation], numbers: Iterator[int]
) -> Iterator[op.Operation]:
    """Yield the operations with their segments numbered in the order of `all_steps`."""
    for step in steps(operations):
        match step:
            case Segment():
                yield Placeholder(0.0, table=next(numbers))
            case Measurement(readouts, resets):
                yield from readouts
                yield from map(op.Reset, sorted(resets))
            case op.If(condition, body, orelse):
                yield op.If(
                    condition, *(tuple(_with_placeholders(b, numbers)) for b in (body, orelse))
                )
            case op.While() | op.Repeat():
                yield replace(step, body=tuple(_with_placeholders(step.body, numbers)))
            case _:
                yield step
