"""Sequences for tables: how long each start is, and how many pulses it has."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.evaluate import wanted
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.model import Ansatz, Model, Trial
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.response import carrier_reach
from qiskit_bosonic_qsp.synthesis.solution import Action, Draft
from qiskit_bosonic_qsp.synthesis.tables.closed_form import actions_of
from qiskit_bosonic_qsp.synthesis.tables.kernel import KernelMethod
from qiskit_bosonic_qsp.synthesis.tables.model import Blocks
from qiskit_bosonic_qsp.synthesis.tables.obstacles import sorting_time
from qiskit_bosonic_qsp.synthesis.tables.starts import periodic_comb, random_draft, resolving_time

# The factor between the lengths of successive starts. Each fit covers about that much by itself.
_GROWTH = 1.3
# Only levels that nearly coincide can need more than this many times the resolving time.
_LONGEST = 16
# Of every four further starts, this many begin at one of the best frames.
_RANKED_FRAMES = 3
# The radians by which such a frame stays clear of the angle at which a phase difference wraps.
_WRAP_MARGIN = 0.5


class TableAnsatz(Ansatz):
    """Pulses on the ancilla alone, whose areas, carriers and waits are all free."""

    name, has_free_waits = "table", True

    def __init__(self, hardware: Hardware, goal: Goal, options: Options, effort: Effort) -> None:
        super().__init__(hardware, goal, options, effort)
        self._length, self._dispersive = hardware.envelope.duration, hardware.system.is_dispersive
        self.time_unit = resolving_time(hardware, goal)
        self._span = hardware.bandwidth(goal.photons) if self._dispersive else 0.0
        # Each level sets three conditions. A pulse and its wait bring three unknowns, or two on JC.
        self._enough = (2 if self._dispersive else 3) * goal.size + 4

    def model_on(self, copies: Sequence[Hardware]) -> Model:
        """Return the model, with free carriers where one does not reach all levels."""
        elements = len(copies) * self.goal.size * self.hardware.system.ancilla_levels**2
        return Blocks(
            copies, self.goal, carrier_reach(self.hardware.envelope, self._span, elements)
        )

    def actions(self, draft: Draft) -> list[Action]:
        """See `Ansatz.actions`."""
        return actions_of(self.hardware, self.goal, draft)

    def duration(self, draft: Draft) -> float:
        """See `Ansatz.duration`."""
        return float(draft.waits.sum()) + len(draft.areas) * self._length

    def closed_form(self, hopeful: Callable[[Draft], bool] = lambda start: True) -> Draft | None:
        """See `Ansatz.closed_form`."""
        return self._kernel.first_solution(hopeful)

    def hardened(self, closed_form: Draft, rivals: Sequence[Draft] = ()) -> Draft:
        """See `Ansatz.hardened`."""
        return self._kernel.hardened(closed_form, rivals)

    def ascending(self, tried: Sequence[Trial], rng: np.random.Generator) -> Iterator[Draft]:
        """Yield the structured answers, and then general sequences of growing length."""
        hardware, unit = self.hardware, self.time_unit
        time, pulses = 1.2 * unit, float(self._enough)
        if self._dispersive:
            yield from self._ramsey_pairs(rng)
            # Smooth goals need less time, and those of several modes may need one 2π/χ only.
            brief = min(unit, 1 / np.abs(hardware.rates[hardware.rates != 0]).min())
            least = sorting_time(hardware, self.goal, self.options.tolerance)
            if least <= brief / 2:
                yield self._random(min(pulses / 2, 12), brief / 2, rng)
            time = brief * max(1.2, 0.75 + 0.17 * math.log2(max(self.goal.levels)))
            time = max(time, 1.1 * least)
        ordinary = _LONGEST * max(unit, self.goal.size * self._length / 2)
        gaps = np.diff(np.sort(hardware.energies(self.goal.photons)[1]))
        longest = max(ordinary, min(2 / gaps[gaps > 1e-3].min(initial=np.inf), _LONGEST**2 * unit))
        while time < longest:
            yield (start := self._random(pulses, time, rng))
            growth = _GROWTH if time < ordinary else _GROWTH**2
            time = growth * max(time, self.duration(start))
            if time > 2 * unit and len(start.areas) >= int(pulses):
                pulses = min(1.1 * pulses, 2.5 * self._enough)

    def stretched(self, draft: Draft, factor: float, rng: np.random.Generator) -> Draft:
        """Return a start of that length, with pulses enough for any goal."""
        return self._random(max(self._enough, len(draft.areas)), factor * self.duration(draft), rng)

    def nearby(
        self, draft: Draft, factor: float, count: int, rng: np.random.Generator
    ) -> tuple[Draft, Real | None]:
        """Return a start with about as many pulses, mostly at one of the best frames."""
        pulses = min(max(len(draft.areas), 4) * rng.uniform(0.8, 1.5), 1.6 * self._enough)
        start, rank = self._random(pulses, factor * self.duration(draft), rng), count % 4
        return start, self._frame(start, rank) if rank < _RANKED_FRAMES else None

    @cached_property
    def _kernel(self) -> KernelMethod:
        return KernelMethod(self)

    def _frame(self, start: Draft, rank: int) -> Real | None:
        """Return the phase and the frame, `rank` places from the best, for a gate on one mode.

        Neighbouring levels differ in phase by χ times the time that the ancilla is excited. So the
        frame, which adds to all those differences, decides which of them wrap around to 2π. No
        descent changes that, and the least sum of differences tends to cost least.
        """
        hardware, goal = self.hardware, self.goal
        plain = self._dispersive and goal.kind == "gate" and len(goal.levels) == 1
        if not plain or rank >= goal.size - 1:
            return None
        drift = 2 * np.pi * hardware.energies(goal.photons)[0] * self.duration(start)
        overlaps = np.exp(-1j * drift) * wanted(hardware, goal)[0, 0].conj()
        sign = np.sign(hardware.rates[0])
        steps = sign * np.angle(overlaps[1:] * overlaps[:-1].conj())
        sums = ((steps - steps[:, None]) % (2 * np.pi)).sum(axis=1)
        frame = sign * (steps[np.argsort(sums)[rank]] - _WRAP_MARGIN)
        return np.array([np.angle(overlaps @ np.exp(-1j * frame * goal.photons[0])), frame])

    def _ramsey_pairs(self, rng: np.random.Generator) -> Iterator[Draft]:
        """A goal of period 2 needs π/χ: a Ramsey pair, with weak pulses between to correct it."""
        found = periodic_comb(self.hardware, self.goal)
        if not found or found[0].period != 2 or self.goal.kind == "gate":
            return
        comb, shifts, table = found
        if (time := comb.round_time + self._length) < 2 * self._length:
            return
        stays = shifts[np.abs(table[0]).argmax()]
        for stretch, pulses in ((1, 2), (1, 8), (1.25, min(self._enough, 24))):
            start = self._random(pulses, stretch * time, rng)
            areas, gap = 0.2 * start.areas, self.duration(start) - self._length
            areas[[0, -1]] = np.pi / 2, -np.pi / 2 * np.exp(-2j * np.pi * stays * gap)
            yield Draft(areas, start.waits)

    def _random(self, pulses: float, time: float, rng: np.random.Generator) -> Draft:
        """Return this many weak pulses, or as many as leave some of `time` for the waits."""
        count = max(2, int(min(pulses, 0.95 * time / self._length if self._length else math.inf)))
        # A wait of 0 has no gradient, so it could never grow.
        time = max(time, 1.05 * count * self._length)
        start = random_draft(self.hardware, count - 1, time, rng)
        if not self._dispersive:
            return start
        waits = start.waits
        # Equal waits sample the levels best, unless they are long enough to confuse two of them.
        if self._span * time < count:
            waits = np.full_like(waits, waits.mean())
        offsets = self._span * rng.uniform(-0.5, 0.5, count)
        return Draft(rng.uniform(0.15, 0.55) * start.areas, waits, offsets)
