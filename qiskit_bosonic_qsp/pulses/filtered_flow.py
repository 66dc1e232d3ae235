"""Filters applied to a whole schedule, across its readouts, branches and loops.

A filtered pulse spills over into its neighbours, so its samples depend on the path that is taken.
Therefore every branch and jump is moved to a gap: a readout, or a wait that is long enough for the
filters to settle. The pulses on either side, as far as the nearest gap, are copied into each path,
and filtered there as a whole. A controller that is slow to branch then never pauses within a pulse.

A filter may look ahead, so all pulses are played later by its `lead`. Each readout gives up its
first `settling` samples for the gap before it, and the pulses keep their distances in time.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile

from qiskit_bosonic_qsp._limits import MAX_OPERATIONS, check_size
from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Constant
from qiskit_bosonic_qsp.pulses.filtering import Filters
from qiskit_bosonic_qsp.pulses.timeline import check_length, detuning_shifts, excited_shifts
from qiskit_bosonic_qsp.pulses.usage import bits_of, check_overlaps

Operations = tuple[op.Operation, ...]

# A loop records in this many classical bits which pulses it has yet to play when a pass ends.
_RECORD_BITS = 5
_MOST_ENDINGS = 2 ** (_RECORD_BITS - 1)
# Each branch between two gaps doubles the paths, and each path takes waveform memory.
_MOST_PATHS = 1024
# Marks each time at which no filtered pulse is under way.
SETTLED = op.Wait(0.0)


@dataclass(frozen=True)
class _Gap(op.Wait):
    """A wait in which the filters settle."""


def filtered(
    operations: Operations, num_clbits: int, filters: Filters, flip_delays: Real
) -> Operations:
    """Return filtered operations, longer by `lead` at the start and by `tail` at the end.

    Args:
        operations: Those of a schedule.
        num_clbits: The circuit's classical bits, which loops must not use for their records.
        filters: What to apply.
        flip_delays: For each ancilla, how many seconds late its reset flips it.
    """
    if not filters.settling:
        return op.map_operations(operations, lambda each: _scaled(each, filters))
    check_length(operations)
    check_overlaps(operations, "Predistortion for the device's lines")
    first_free = max(bits_of(operations, num_clbits), default=-1) + 1
    flow = _Flow(filters, flip_delays, first_free)
    return flow.scope((), (*flow.with_gaps(operations), flow.gap), ())


def _scaled(operation: op.Operation, filters: Filters) -> list[op.Operation]:
    return (
        filters.operations([operation])
        if isinstance(operation, op.Drive | op.Kick)
        else [operation]
    )


@dataclass
class _Loop:
    """The pulses that may be left to play when a pass of a loop ends, numbered in `record`."""

    record: Bits
    before_pass: list[Operations]
    after_break: list[Operations] = field(default_factory=list)

    def numbered(self, breaks: bool) -> dict[int, Operations]:
        after = dict(enumerate(self.after_break, _MOST_ENDINGS)) if breaks else {}
        return dict(enumerate(self.before_pass)) | after

    def pending(self, breaks: bool) -> Operations:
        """Return the branches that play the recorded pulses."""
        *others, (_, chain) = self.numbered(breaks).items()
        for number, pulses in others:
            chain = (op.If(Apply("equal", (self.record, Constant(number)), 1), pulses, chain),)
        return chain

    def store(self, pulses: Operations, breaking: bool) -> op.Store:
        known = self.after_break if breaking else self.before_pass
        if pulses not in known:
            known.append(pulses)
        return op.Store(self.record, Constant(known.index(pulses) + breaking * _MOST_ENDINGS))


@dataclass
class _Flow:
    filters: Filters
    flip_delays: Real
    first_free_bit: int
    paths: int = 0

    @property
    def gap(self) -> _Gap:
        return _Gap(self.filters.settling * self.filters.device.dt)

    @property
    def _cure(self) -> str:
        return (
            "Pulses that overlap through the device's lines are copied into every path. Part "
            f"them by a delay of {with_unit(self.gap.duration, 's')} or more, with no coupler "
            "switched on, after each branch and at the end of each loop's body."
        )

    def with_gaps(self, operations: Sequence[op.Operation]) -> Iterator[op.Operation]:
        """Yield the operations with a gap cut from each long wait and each readout."""
        gap, rounding = self.gap, 1e-6 * self.filters.device.dt
        # Readouts that start together, and the digits of a photon number, share one gap.
        shares_gap = False
        for place, each in enumerate(operations):
            if isinstance(each, op.Readout | op.MeasureFock):
                yield from () if shares_gap else (gap,)
                shares_gap = isinstance(each, op.MeasureFock) or each.overlap > 0
            elif not isinstance(each, _INSTANT_NOTES):
                shares_gap = False
            match each:
                case op.Wait(duration, ()) if duration > gap.duration - rounding:
                    yield from (op.Wait(max(duration - gap.duration, 0.0)), gap)
                case op.Readout():
                    yield self._shortened(each, islice(operations, place + 1, None))
                case op.If(condition, body, orelse):
                    yield op.If(condition, *(tuple(self.with_gaps(b)) for b in (body, orelse)))
                case op.While() | op.Repeat():
                    yield replace(each, body=tuple(self.with_gaps(each.body)))
                case _:
                    yield each

    def _shortened(self, readout: op.Readout, following: Iterator[op.Operation]) -> op.Readout:
        """Return a readout less its gap, with frames for the time that its ancilla is excited."""
        device = self.filters.device
        whole = readout.duration + readout.overlap
        left = max(whole - self.gap.duration, 0.0)
        longer = self.gap.duration + left - whole
        ending = takewhile(
            lambda o: isinstance(o, _INSTANT_NOTES | op.Readout | op.Reset), following
        )
        if op.Reset(readout.ancilla) in ending:
            # The reset is not played later as the pulses are.
            longer += float(self.flip_delays[readout.ancilla]) - self.filters.lead * device.dt
        idle = tuple(detuning_shifts(system_of(device), max(self.gap.duration - whole, 0.0)))
        zero, one = (shifts + (() if readout.overlap else idle) for shifts in readout.frames)
        one += excited_shifts(system_of(device), readout.ancilla, longer)
        duration, overlap = (0.0, left) if readout.overlap else (left, 0.0)
        return replace(readout, duration=duration, overlap=overlap, frames=(zero, one))

    def scope(
        self, pending: Operations, operations: Operations, loops: tuple[_Loop, ...]
    ) -> Operations:
        """Return filtered operations for `pending`, the pulses since the last gap, and the rest.

        Every path through `operations` must end in a gap, a readout or a jump.
        """
        done: list[op.Operation] = []
        pulses, rest = list(pending), deque(operations)
        while rest:
            each = rest.popleft()
            if isinstance(each, _Gap):
                done += (*self.filters.operations(pulses), SETTLED)
                pulses.clear()
            elif _is_pulses(each) and (pulses or _takes_time(each)):
                pulses.append(each)
            elif isinstance(each, op.Break | op.Continue):
                return (*done, loops[-1].store(tuple(pulses), each == op.Break()), each)
            elif isinstance(each, op.If) and not _is_note(each):
                done.append(self._branch(tuple(pulses), each, rest, loops))
                pulses.clear()
            elif isinstance(each, op.Repeat) and (same := self._rearranged(each, bool(pulses))):
                rest.extendleft(reversed(same))
            elif isinstance(each, op.While) or (isinstance(each, op.Repeat) and each.count):
                loop, after = self._loop(tuple(pulses), each, loops)
                done += loop
                rest.extendleft(reversed(after))
                pulses.clear()
            elif not isinstance(each, op.Repeat):
                done.append(each)
        return tuple(done)

    def _branch(
        self, pulses: Operations, branch: op.If, rest: deque[op.Operation], loops: tuple[_Loop, ...]
    ) -> op.If:
        """Return a branch that has taken in what follows it, as far as the next gap."""
        following: list[op.Operation] = []
        if not _ends_settled((branch,), not pulses):
            self.paths += 1
            check_size("The number of paths to predistort", self.paths, _MOST_PATHS, self._cure)
            while rest and not (following and isinstance(following[-1], _Gap)):
                following.append(rest.popleft())
        bodies = ((*body, *following) for body in (branch.body, branch.orelse))
        return op.If(branch.condition, *(self.scope(pulses, body, loops) for body in bodies))

    def _rearranged(self, loop: op.Repeat, pending: bool) -> Operations:
        """Return a counted loop rotated so that its passes end in a gap, or else written out."""
        body = loop.body
        if not loop.count or op.jumps(body) or (not pending and _ends_settled(body, True)):
            return ()
        if gaps := [place + 1 for place, each in enumerate(body) if isinstance(each, _Gap)]:
            first, second = body[: gaps[0]], body[gaps[0] :]
            return (*first, op.Repeat(loop.count - 1, second + first), *second)
        if any(isinstance(each, op.Readout) for each in op.walk(body)):
            return ()
        check_size(
            "The length of a loop, written out", loop.count * len(body), MAX_OPERATIONS, self._cure
        )
        return body * loop.count

    def _loop(
        self, pulses: Operations, loop: op.While | op.Repeat, outer: tuple[_Loop, ...]
    ) -> tuple[Operations, Operations]:
        """Return a filtered loop, and the pulses that it leaves for what follows."""
        first = self.first_free_bit + _RECORD_BITS * len(outer)
        own = _Loop(Bits(tuple(range(first, first + _RECORD_BITS))), [pulses])
        if not pulses and not op.jumps(loop.body) and _ends_settled(loop.body, True):
            return (replace(loop, body=self.scope((), loop.body, (*outer, own))),), ()
        known = 0
        # Each ending that is found gives the next pass another start, and so perhaps more endings.
        while known < (known := len(own.before_pass)):
            whole = (*own.pending(breaks=False), *loop.body, op.Continue())
            body = self.scope((), whole, (*outer, own))
            most = max(len(own.before_pass), len(own.after_break))
            check_size(
                "The number of ways that a loop's pass may end", most, _MOST_ENDINGS, self._cure
            )
        return (own.store(pulses, False), replace(loop, body=body)), own.pending(breaks=True)


_INSTANT_NOTES = op.ShiftFrame | op.Mark | op.Span | op.BosonAdded | op.Store


def _is_note(branch: op.If) -> bool:
    return all(isinstance(each, op.BosonAdded) for each in branch.body + branch.orelse)


def _is_pulses(operation: op.Operation) -> bool:
    """Return whether an operation keeps its place among pulses, and is filtered with them."""
    if isinstance(operation, op.Repeat):
        return all(map(_is_pulses, operation.body))
    in_order = op.Evolution | op.Mark | op.Span | op.Reset | op.Initialize | op.ResetFock
    return isinstance(operation, in_order) and not isinstance(operation, _Gap)


def _takes_time(operation: op.Operation) -> bool:
    return isinstance(operation, op.Kick | op.Repeat) or op.duration_of(operation) > 0


def _ends_settled(operations: Operations, settled: bool) -> bool:
    """Return whether no pulses are pending after `operations`, given whether none are before."""
    for each in operations:
        if isinstance(each, op.Break | op.Continue):
            return True
        if isinstance(each, _Gap | op.Readout):
            settled = True
        elif isinstance(each, op.If):
            settled = all(_ends_settled(body, settled) for body in (each.body, each.orelse))
        elif isinstance(each, op.While) or _takes_time(each):
            settled = False
    return settled
