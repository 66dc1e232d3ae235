"""Filters applied to pulses that follow one another without a branch or a readout."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_SAMPLES, check_size
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.line import Filter
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.usage import channels_in

# The least settling time of filters that need any. Both vendors' controllers can wait this long.
_SHORTEST_SETTLING = 32


@dataclass(frozen=True)
class Filters:
    """A filter for each of some channels of a device. Lengths are in samples, on its time grid."""

    device: Device
    by_channel: Mapping[str, Filter]

    @property
    def lead(self) -> int:
        """How long before a pulse its filtered form may begin."""
        return self.on_grid(max((each.before for each in self.by_channel.values()), default=0))

    @property
    def tail(self) -> int:
        """How long after a pulse its filtered form may go on."""
        after = max((each.after for each in self.by_channel.values()), default=0)
        return self.on_grid(max(after, _SHORTEST_SETTLING - self.lead) if after or self.lead else 0)

    @property
    def settling(self) -> int:
        """The shortest gap across which two filtered pulses do not overlap."""
        return self.lead + self.tail

    def on_grid(self, samples: int) -> int:
        """Round a number of samples up to the time grid."""
        return samples + -samples % self.device.granularity

    def rows(self, rows: Mapping[str, Complex]) -> dict[str, Complex]:
        """Return filtered rows of samples, longer by `lead` at the start and `tail` at the end."""
        padded = {name: np.pad(row, (self.lead, self.tail)) for name, row in rows.items()}
        return padded | {n: f.apply(padded[n]) for n, f in self.by_channel.items() if n in padded}

    def operations(self, operations: Sequence[op.Operation]) -> list[op.Operation]:
        """Return pulses, waits and counted loops of them, filtered and longer as in `rows`."""
        if not self.settling:
            # Pulses that a gain alone has scaled still share their waveforms in an export.
            return list(op.map_operations(operations, lambda each: [self._scaled(each)]))
        lead, tail = (op.Wait(count * self.device.dt) for count in (self.lead, self.tail))
        items = list(self._flattened([lead, *operations, tail]))
        edges = np.cumsum([0, *map(self._length, items)]).tolist()
        check_size("The number of samples to filter", edges[-1], MAX_SAMPLES, "Raise dt.")
        rows = {name: np.zeros(edges[-1], complex) for name in sorted(channels_in(operations))}
        phases = list(self._phase_factors(items, rows))
        for item, start, phase in zip(items, edges, phases, strict=False):
            for play in item.plays if isinstance(item, op.Drive) else ():
                row = rows[play.channel][start:]
                row[: len(play.samples)] = np.multiply(play.samples, phase[play.channel])
        rows |= {name: f.apply(rows[name]) for name, f in self.by_channel.items() if name in rows}
        scopes: list[list[op.Operation]] = [[]]
        for item, (start, stop), phase in zip(items, pairwise(edges), phases, strict=True):
            if isinstance(item, _LoopStart):
                scopes.append([])
            elif isinstance(item, _LoopEnd):
                body = tuple(scopes.pop())
                scopes[-1].append(op.Repeat(item.count, body))
            elif isinstance(item, op.Drive | op.Wait):
                window = {name: row[start:stop] / phase[name] for name, row in rows.items()}
                scopes[-1] += self._playing(window, stop - start, item)
            elif isinstance(item, op.Kick):
                scopes[-1].append(self._scaled(item))
            else:
                scopes[-1].append(item.wait if isinstance(item, _Settled) else item)
        return scopes[0]

    @cached_property
    def _gains(self) -> dict[str, complex]:
        return {name: complex(each.taps.sum()) for name, each in self.by_channel.items()}

    def _scaled(self, operation: op.Operation) -> op.Operation:
        """Multiply a pulse by its filter's gain for a constant drive."""
        gains = self._gains
        if isinstance(operation, op.Kick):
            return replace(operation, area=gains.get(operation.channel, 1) * operation.area)
        if isinstance(operation, op.Drive):
            return op.together(
                replace(play, samples=tuple(gains.get(play.channel, 1) * s for s in play.samples))
                for play in operation.plays
            )
        return operation

    def _flattened(self, operations: Iterable[op.Operation]) -> Iterator[_Item]:
        """Yield what must be sampled: the ends of each long wait or loop, and a pass between."""
        margin = self.settling * self.device.dt
        for operation in operations:
            if isinstance(operation, op.Wait) and operation.duration > 3 * margin:
                end = replace(operation, duration=margin)
                middle = replace(operation, duration=operation.duration - 2 * margin)
                yield from (end, _Settled(middle), end)
            elif isinstance(operation, op.Repeat) and operation.count:
                yield from self._flattened_loop(operation)
            elif not isinstance(operation, op.Repeat):
                yield operation

    def _flattened_loop(self, loop: op.Repeat) -> Iterator[_Item]:
        body = list(self._flattened(loop.body))
        # Passes this far from both ends of the loop have the same neighbours, so they are equal.
        length = sum(map(self._length, body))
        outer = math.ceil(self.settling / length) if length else loop.count
        if loop.count <= 2 * outer + 1:
            yield from body * loop.count
        else:
            middle = _LoopStart(), *body, _LoopEnd(loop.count - 2 * outer)
            yield from (*body * outer, *middle, *body * outer)

    def _length(self, item: _Item) -> int:
        """Return the whole samples in an item. A device with ideal pulses times waits exactly."""
        duration = item.duration if isinstance(item, op.Drive | op.Wait) else 0.0
        return math.floor(duration / self.device.dt + 1e-6)

    def _phase_factors(
        self, items: Iterable[_Item], channels: Iterable[str]
    ) -> Iterator[dict[str, complex]]:
        """Yield for each item what turns its samples into those on the line, by channel."""
        charges = {name: Counter(system_of(self.device).charges(name)) for name in channels}
        factors = dict.fromkeys(charges, 1 + 0j)
        for item in items:
            if isinstance(item, op.ShiftFrame):
                factors = {
                    name: factor * cmath.exp(-1j * charges[name][item.subsystem] * item.angle)
                    for name, factor in factors.items()
                }
            yield factors

    def _playing(
        self, rows: Mapping[str, Complex], length: int, source: op.Drive | op.Wait
    ) -> Iterator[op.Operation]:
        """Yield the operations that play `rows` in the time of `source`, with its couplers."""
        dt, couplers, done = self.device.dt, source.couplers, 0
        if rows := {name: row for name, row in rows.items() if row.any()}:
            steps = np.arange(0, length, self.device.granularity)
            active = np.array([np.logical_or.reduceat(row != 0, steps) for row in rows.values()])
            for first in [*np.flatnonzero(np.diff(active).any(axis=0)) + 1, len(steps)]:
                stop = min(int(first) * self.device.granularity, length)
                parts = {name: row[done:stop] for name, row in rows.items()}
                plays = [
                    op.Play(name, tuple(part.tolist()), dt, couplers)
                    for name, part in parts.items()
                    if part.any()
                ]
                yield op.together(plays) if plays else op.Wait((stop - done) * dt, couplers)
                done = stop
        if (rest := source.duration - done * dt) > 1e-6 * dt:
            yield op.Wait(rest, couplers)


@dataclass(frozen=True)
class _Settled:
    """The middle of a long wait, which no filtered pulse reaches."""

    wait: op.Wait


@dataclass(frozen=True)
class _LoopStart:
    """The start of a pass that stands for many."""


@dataclass(frozen=True)
class _LoopEnd:
    """The end of a pass that stands for `count`."""

    count: int


_Item = op.Operation | _Settled | _LoopStart | _LoopEnd
