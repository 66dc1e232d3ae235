"""Where the ladder's fits start: how long each sequence is, and how many pulses it has."""

import math
from collections.abc import Iterator

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.sequence import Draft, wanted
from qiskit_bosonic_qsp.synthesis.tables.obstacles import sorting_time
from qiskit_bosonic_qsp.synthesis.tables.searches.starts import (
    periodic_comb,
    random_draft,
    resolving_time,
)
from qiskit_bosonic_qsp.synthesis.tables.target import Target

_GROWTH = 1.3
_MARGIN = 0.5
_LONGEST = 16


class Rungs:
    """Seeded random starts for one target.

    Attributes:
        unit: The time that tells neighbouring levels apart: 2π/χ for one dispersive mode.
        span: The width of the levels' transitions in Hz, which carriers may have to cover.
        ordinary: A time that only levels which nearly coincide can need more than.
    """

    def __init__(self, controls: Controls, target: Target, rng: np.random.Generator) -> None:
        self._controls, self._target, self._rng = controls, target, rng
        self._length, self._dispersive = controls.envelope.duration, controls.system.is_dispersive
        self.unit = resolving_time(controls, target)
        self.span = controls.bandwidth(target.levels) if self._dispersive else 0.0
        # Each level sets three conditions. A pulse and its wait bring three unknowns, or two on JC.
        size = target.size
        self._enough = 2 * size + 4 if self._dispersive else 3 * size + 4
        self.ordinary = _LONGEST * max(self.unit, size * self._length / 2)

    def ascending(self, tolerance: float) -> Iterator[Draft]:
        """Yield the structured answers, and then general sequences of growing length."""
        controls = self._controls
        time, pulses = 1.2 * self.unit, float(self._enough)
        if self._dispersive:
            yield from self._structured()
            # Smooth targets need less time, and those of several modes may need one 2π/χ only.
            brief = min(self.unit, 1 / np.abs(controls.rates).min())
            least = sorting_time(controls, self._target, tolerance)
            if least <= brief / 2:
                yield self._random(self._fitting(min(pulses / 2, 12), brief / 2), brief / 2)
            time = brief * max(1.2, 0.75 + 0.17 * math.log2(max(self._target.levels)))
            time = max(time, 1.1 * least)
        longest = max(self.ordinary, min(2 / self._closest(), _LONGEST**2 * self.unit))
        while time < longest:
            start = self._random(self._fitting(pulses, time), time)
            yield start
            growth = _GROWTH if time < self.ordinary else _GROWTH**2
            time = growth * max(time, start.duration(controls))
            if time > 2 * self.unit and len(start.areas) >= int(pulses):
                pulses = min(1.1 * pulses, 2.5 * self._enough)

    def roomier(self, draft: Draft, stretch: float) -> Draft:
        """Return a start with `stretch` times the length of `draft`, and pulses for any target."""
        time = stretch * draft.duration(self._controls)
        return self._random(self._fitting(max(self._enough, len(draft.areas)), time), time)

    def near(self, best: Draft, shorter: float, longer: float) -> Draft:
        """Return a start between these multiples of the time of `best`."""
        time = best.duration(self._controls) * self._rng.uniform(shorter, longer)
        pulses = max(len(best.areas), 4) * self._rng.uniform(0.8, 1.5)
        return self._random(self._fitting(min(pulses, 1.6 * self._enough), time), time)

    def frame(self, start: Draft, rank: int) -> Real | None:
        """Return the phase and the frame, `rank` places from the best, for a gate on one mode.

        Neighbouring levels differ in phase by χ times the time that the ancilla is excited. So the
        frame, which adds to all those differences, decides which of them wrap around to 2π. No
        descent changes that, and the least sum of differences tends to cost least.
        """
        controls, target = self._controls, self._target
        plain = self._dispersive and target.kind == "gate" and len(target.levels) == 1
        if not plain or rank >= target.size - 1:
            return None
        drift = 2 * np.pi * controls.energies(target.levels)[0] * start.duration(controls)
        overlaps = np.exp(-1j * drift) * wanted(controls, target)[0, 0].conj()
        sign = np.sign(controls.rates[0])
        steps = sign * np.angle(overlaps[1:] * overlaps[:-1].conj())
        sums = ((steps - steps[:, None]) % (2 * np.pi)).sum(axis=1)
        frame = sign * (steps[np.argsort(sums)[rank]] - _MARGIN)
        return np.array([np.angle(overlaps @ np.exp(-1j * frame * target.photons[0])), frame])

    def _structured(self) -> Iterator[Draft]:
        """A target of period 2 needs π/χ: a Ramsey pair, with weak pulses between to mend it."""
        found = periodic_comb(self._controls, self._target)
        if not found or found[0].period != 2 or self._target.kind == "gate":
            return
        comb, shifts, table = found
        time = comb.round_time + self._length
        if time < 2 * self._length:
            return
        stays = shifts[np.abs(table[0]).argmax()]
        for stretch, pulses in ((1, 2), (1, 8), (1.25, min(self._enough, 24))):
            start = self._random(self._fitting(pulses, stretch * time), stretch * time)
            areas = 0.2 * start.areas
            gap = start.duration(self._controls) - self._length
            areas[[0, -1]] = np.pi / 2, -np.pi / 2 * np.exp(-2j * np.pi * stays * gap)
            yield Draft(areas, start.waits)

    def _closest(self) -> float:
        """Return the least gap between two levels' transitions, other than none."""
        gaps = np.diff(np.sort(self._controls.energies(self._target.levels)[1]))
        return float(gaps[gaps > 1e-3].min(initial=np.inf))

    def _fitting(self, pulses: float, time: float) -> int:
        """Return this many pulses, or as many as leave some of `time` for the waits."""
        room = 0.95 * time / self._length if self._length else math.inf
        return max(2, int(min(pulses, room)))

    def _random(self, pulses: int, time: float) -> Draft:
        # A wait of 0 has no gradient, so it could never grow.
        time = max(time, 1.05 * pulses * self._length)
        start = random_draft(self._controls, pulses - 1, time, self._rng)
        if not self._dispersive:
            return start
        waits = start.waits
        # Equal waits sample the levels best, unless they are long enough to confuse two of them.
        if self.span * time < pulses:
            waits = np.full_like(waits, waits.mean())
        offsets = self.span * self._rng.uniform(-0.5, 0.5, pulses)
        return Draft(self._rng.uniform(0.15, 0.55) * start.areas, waits, offsets)
