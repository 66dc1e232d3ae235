"""One path as arrays of samples, in which a long silence takes no room."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._limits import check_size
from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.calibration.model.paths import Measured, Path
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op

# A path's tables then take a few hundred megabytes.
MAX_STEPS = 200_000

Instant = Measured | op.Kick | op.Reset | op.ResetFock | op.Initialize


@dataclass(frozen=True, eq=False)
class Pulse:
    """Signals in Hz by channel, which start together, with samples `period` seconds long."""

    start: float
    period: float
    signals: dict[str, Complex]

    @property
    def length(self) -> int:
        """The number of samples."""
        return len(next(iter(self.signals.values())))


@dataclass(frozen=True, eq=False)
class Timeline:
    """A path laid out in time, with its frame shifts folded into the phases.

    Attributes:
        instants: What takes no time, and when. The last one is the measurement that ends the path.
        switches: The times from which other dispersive couplers are on, and their names.
    """

    pulses: list[Pulse]
    instants: list[tuple[float, Instant]]
    switches: list[tuple[float, tuple[str, ...]]]

    @property
    def duration(self) -> float:
        """The time of the last measurement."""
        return self.instants[-1][0]

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that have samples."""
        return tuple(sorted({channel for pulse in self.pulses for channel in pulse.signals}))


def check_samples(count: int) -> None:
    """Refuse a path whose pulses take this many steps, if they are too many."""
    check_size("The number of time steps in its pulses", count, MAX_STEPS, "Leave it out.")


def timeline_of(path: Path, system: System, dt: float) -> Timeline:
    """Lay out a path. An exchange coupling that is on becomes a pulse of height 1."""
    timeline, now = Timeline([], [], [(-math.inf, ())]), 0.0
    frames: dict[str, float] = {}
    samples = 0

    def phase(channel: str) -> complex:
        charges = system.charges(channel).items()
        return cmath.exp(-1j * sum(charge * frames.get(name, 0.0) for name, charge in charges))

    for each in path.operations:
        if isinstance(each, op.ShiftFrame):
            frames[each.subsystem] = frames.get(each.subsystem, 0.0) + each.angle
        elif isinstance(each, op.Kick):
            timeline.instants.append((now, op.Kick(each.channel, each.area * phase(each.channel))))
        elif isinstance(each, Instant):
            timeline.instants.append((now, each))
            if isinstance(each, op.Initialize):
                # The new state is given in the logical frame, which so becomes the physical one.
                frames |= {f"mode{m}": 0.0 for m in each.modes}
        elif isinstance(each, op.Drive | op.Wait) and each.duration:
            plays = each.plays if isinstance(each, op.Drive) else ()
            length = len(plays[0].samples) if plays else math.ceil(each.duration / dt - 1e-6)
            signals = {p.channel: np.array(p.samples) * phase(p.channel) for p in plays}
            exchanges = tuple(name for name in each.couplers if system.charges(name))
            if signals or exchanges:
                check_samples(samples := samples + length)
            signals |= {name: np.full(max(length, 1), phase(name)) for name in exchanges}
            if signals:
                timeline.pulses.append(Pulse(now, each.duration / max(length, 1), signals))
            if (on := tuple(sorted({*each.couplers} - {*exchanges}))) != timeline.switches[-1][1]:
                timeline.switches.append((now, on))
            now += each.duration
    return timeline


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of a timeline's pulses, and of as much silence as a line can fill around them.

    Attributes:
        times: The middle of each sample.
        periods: The length of each sample.
        stretch: Equal for samples that follow each other with no omitted time or instant between.
        signals: A row for each of the timeline's channels.
    """

    times: Real
    periods: Real
    stretch: Integers
    signals: Complex


def samples_of(timeline: Timeline, dt: float, before: int, after: int) -> Samples:
    """Return the samples, with `before` and `after` silent ones around each pulse."""
    pieces: list[tuple[float, float, int]] = []
    offsets: list[int] = []
    count, end = 0, -math.inf

    def add(start: float, period: float, length: int) -> None:
        nonlocal count
        pieces.append((start, period, length))
        count += length

    for pulse in timeline.pulses:
        if (silence := pulse.start - end) > (before + after + 0.5) * dt:
            add(end if offsets else 0.0, dt, after if offsets else 0)
            add(pulse.start - before * dt, dt, before)
        elif length := round(silence / dt):
            add(end, silence / length, length)
        offsets.append(count)
        add(pulse.start, pulse.period, pulse.length)
        end = pulse.start + pulse.period * pulse.length
    if offsets:
        add(end, dt, min(after, int((timeline.duration - end) / dt + 1e-6)))
    channels = timeline.channels
    signals = np.zeros((len(channels), count), complex)
    for offset, pulse in zip(offsets, timeline.pulses, strict=True):
        for channel, signal in pulse.signals.items():
            signals[channels.index(channel), offset : offset + len(signal)] = signal
    starts, periods, lengths = np.reshape(pieces, (-1, 3)).T
    piece = np.repeat(np.arange(len(pieces)), lengths.astype(int))
    place = np.arange(count) - (np.cumsum(lengths) - lengths)[piece]
    times, periods = starts[piece] + (place + 0.5) * periods[piece], periods[piece]
    omitted = np.diff(times, prepend=times[:1]) > 1.01 * dt
    instants = np.searchsorted([time for time, _ in timeline.instants], times)
    return Samples(times, periods, np.cumsum(omitted) + instants, signals)
