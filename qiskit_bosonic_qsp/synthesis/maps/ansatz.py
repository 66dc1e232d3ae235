"""Sequences of rounds for maps: how many rounds each start has, and how strong its pulses are."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.layout import Round
from qiskit_bosonic_qsp.synthesis.maps.rounds import Rounds
from qiskit_bosonic_qsp.synthesis.model import Ansatz, Trial
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.solution import Action, Draft

# The angle by which χ turns a mode from one round to the next, where the pulses are shorter.
_ROUND_ANGLE = 0.22
_FEWEST_ROUNDS, MOST_SLICES = 5, 400
# The spread of a random start's areas. Random displacements add up as a random walk, which must
# stay clear of the truncation, so they shrink in sequences of more than this many rounds.
_START_AREA, _FULL_ROUNDS = 0.3, 30
# An error below this is one of too little time, and not of a local minimum.
_NEARLY_LONG_ENOUGH = 3e-3
# A fit with an error above this has hardly left its start, and is not worth extending.
_STARTED = 0.3
# The factor between successive lengths: above that error, and below it.
_FAST_GROWTH, _SLOW_GROWTH = 1.7, 1.3
# A search presses against its truncation. The last corrections get this many more levels, as far
# as the cutoff allows.
_FINER_LEVELS = 4
# On several modes the first solution is often a third longer than need be, and the gate is the
# longest of its circuit, so shortening it is worth more work.
_JOINT_PATIENCE = 3.0


class RoundAnsatz(Ansatz):
    """Rounds of one period on `levels` levels of each driven mode.

    Every wait is a whole number of the device's steps from the outset, so nothing is rounded.

    Attributes:
        wait: The time to leave between rounds.
    """

    name = "rounds"

    def __init__(
        self,
        hardware: Hardware,
        goal: Goal,
        options: Options,
        effort: Effort,
        levels: Sequence[int],
    ) -> None:
        super().__init__(hardware, goal, options, effort)
        self._held, cutoffs = goal.resized(levels), (goal.levels[mode] for mode in goal.driven)
        pairs = zip(levels, cutoffs, strict=True)
        self.levels = tuple(max(count, min(count + _FINER_LEVELS, most)) for count, most in pairs)
        typical = [
            math.ceil((goal.populations(mode) @ np.arange(count)).mean())
            + 2 * (mode in goal.driven)
            for mode, count in enumerate(goal.levels)
        ]
        self.layout = Round.of(hardware, goal.driven, np.outer(typical, [0, 1, 2]))
        self.patience = _JOINT_PATIENCE * (len(goal.levels) > 1)
        self.time_unit = 1 / float(np.abs(hardware.rates).max())
        period = _ROUND_ANGLE / math.tau * self.time_unit
        spare = period - self.layout.duration
        self.wait = hardware.nearest_wait(spare) if spare > period / 4 else 0.0

    def model_on(self, copies: Sequence[Hardware]) -> Rounds:
        """See `Ansatz.model_on`."""
        return Rounds(copies, self._held, self.layout, fine=False)

    @cached_property
    def finer_model(self) -> Rounds:
        """See `Ansatz.finer_model`."""
        goal, refitting = self.goal.resized(self.levels), bool(self.options.start_from)
        return Rounds([self.hardware], goal, self.layout, fine=True, smooth=refitting)

    def actions(self, draft: Draft) -> list[Action]:
        """See `Ansatz.actions`."""
        return self.layout.operations(draft)

    def duration(self, draft: Draft) -> float:
        """See `Ansatz.duration`."""
        return float(draft.waits.sum()) + len(draft.areas) * self.layout.duration

    def rounds(self, draft: Draft) -> int:
        """See `Ansatz.rounds`."""
        return len(draft.areas)

    def ascending(self, tried: Sequence[Trial], rng: np.random.Generator) -> Iterator[Draft]:
        """Yield a random start of each length, and then starts made from the best shorter fit."""
        rounds, last = _FEWEST_ROUNDS, None
        while rounds * int(self.layout.owners[0].max() + 1) <= MOST_SLICES:
            first = len(tried)
            yield (fresh := self._random(rounds, rng))
            if last and last.coherent / 10 < tried[-1].coherent and last.coherent < _STARTED:
                faint = 0.3 * fresh.areas[len(last.draft.areas) :]
                yield self.with_areas(np.concatenate([last.draft.areas, faint]))
            if last and last.coherent < _NEARLY_LONG_ENOUGH:
                yield self._resampled(last.draft, rounds)
            last = min(tried[first:], key=lambda trial: trial.coherent)
            far = last.coherent > _NEARLY_LONG_ENOUGH
            rounds = math.ceil(rounds * (_FAST_GROWTH if far else _SLOW_GROWTH))

    def stretched(self, draft: Draft, factor: float, rng: np.random.Generator) -> Draft:
        """See `Ansatz.stretched`."""
        return self._random(math.ceil(factor * len(draft.areas)), rng)

    def shortened(self, draft: Draft, factor: float, rng: np.random.Generator) -> Iterator[Draft]:
        """Yield the same drives in fewer rounds, and then random starts."""
        if rounds := int(factor * len(draft.areas)):
            yield self._resampled(draft, rounds)
        while rounds:
            yield self._random(rounds, rng)

    def with_areas(self, areas: Complex) -> Draft:
        """Return the draft of these rounds."""
        return Draft(areas, np.full(len(areas) - 1, self.wait))

    def _random(self, rounds: int, rng: np.random.Generator) -> Draft:
        bounds = self.layout.bounds
        areas = rng.normal(size=(rounds, 2 * len(bounds))).view(complex)
        sizes = _START_AREA * min(1.0, _FULL_ROUNDS / rounds) ** (self.layout.on_mode / 2)
        return self.with_areas(areas * np.minimum(sizes, bounds / 3))

    def _resampled(self, draft: Draft, rounds: int) -> Draft:
        """Return the drives of `draft`, spread over another number of rounds."""
        edges = np.linspace(0, len(draft.areas), rounds + 1)[:, None]
        shares = np.diff(np.clip(edges - np.arange(len(draft.areas)), 0, 1), axis=0)
        return self.with_areas(shares @ draft.areas)
