"""The search over lengths and starts."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qiskit_bosonic_qsp.synthesis.maps.fit import Candidate, Fit
from qiskit_bosonic_qsp.synthesis.maps.model.rounds import Draft
from qiskit_bosonic_qsp.synthesis.maps.sequence import MapSequence

_MOST_SLICES = 400
_START_AREA = 0.3
_FULL_ROUNDS = 30
_FIRST_RUNG = 3
_BURST, _BURSTS = 25, 8
# An error below this is one of too little time, and not of a dead end.
_PROMISING = 3e-3
# The work, about three seconds, within which the default method also tries for the least time.
_LEISURE = 1.5e7
_KEPT_CARE = 0.01
# Robustness takes time that the map itself does not need.
_ROBUST_STRETCHES = (1.3, 1.8)


class Search:
    """Climbs a ladder of lengths, in rounds of one period, with seeded starts on each rung.

    Every wait is a whole number of the device's steps from the outset, so nothing is rounded.

    Attributes:
        least_infidelity: The closest that any attempt came.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._random = np.random.default_rng(0)
        self._too_few = 0
        self.least_infidelity = 1.0

    def best(self) -> MapSequence | None:
        """Return the sequence that the method asks for, or None if the search finds none."""
        fit = self._fit
        for found in self._climb():
            for candidate, care in self._finalists(found):
                sequence = fit.polish(candidate, care)
                if sequence.infidelity <= fit.options.tolerance:
                    return sequence
                self.least_infidelity = min(self.least_infidelity, sequence.infidelity)
            self._too_few = len(found.waits)
        return None

    def _climb(self) -> Iterator[Candidate]:
        """Yield ever longer candidates that reach the target in the cheap model."""
        fit, rounds, best = self._fit, _FIRST_RUNG, None
        while not fit.effort.exhausted and rounds * fit.slices_per_round <= _MOST_SLICES:
            last, best = best, self._attempt(self._fresh(rounds))
            if last is not None and best.cost > max(fit.goal, last.cost / 10):
                best = min(best, self._attempt(self._padded(last, rounds)), key=_cost)
            if last is not None and best.cost > fit.goal and last.cost < _PROMISING:
                best = min(best, self._attempt(self._resampled(last, rounds)), key=_cost)
            if best.cost <= fit.goal:
                yield best
            elif best.cost > fit.options.tolerance:
                self.least_infidelity = min(self.least_infidelity, best.cost)
            rounds = math.ceil(rounds * (1.5 if best.cost > _PROMISING else 1.3))

    def _finalists(self, found: Candidate) -> Iterator[tuple[Candidate, float]]:
        """Yield candidates to polish, the best first, each with the weight of noise to keep."""
        fit, rivals = self._fit, []
        if fit.options.is_robust:
            longer = (self._fresh(int(len(found.waits) * s)) for s in _ROBUST_STRETCHES)
            rivals = reached = [found, *filter(self._reaches, map(self._attempt, longer))]
        else:
            reached = self._shortened([found], 0.87, 0, math.inf)
            if fit.options.method == "shortest":
                reached = self._shortened(reached, 0.95, 2, math.inf)
            elif fit.hardware.jumps:
                # Shorter is mostly better, but a little slack lets the ancilla rest near its poles.
                reached = self._shortened(reached, 0.95, 2, _LEISURE)
                rivals = [reached[0], *reached[1:3][-1:]]
        soothed = [(c, _KEPT_CARE) for c in map(fit.soothe, rivals) if c is not None]
        if soothed:
            yield from sorted([*soothed, (fit.priced(reached[0]), 0.0)], key=lambda e: e[0].cost)
        yield from ((candidate, 0.0) for candidate in reached[bool(soothed) :])

    def _shortened(
        self, reached: list[Candidate], factor: float, retries: int, work: float
    ) -> list[Candidate]:
        """Put ever shorter candidates before `reached`, until the search has spent `work`."""
        effort = self._fit.effort
        while (rounds := int(factor * len(reached[0].waits))) > self._too_few:
            starts = (self._resampled(reached[0], rounds), *map(self._fresh, [rounds] * retries))
            attempts = (
                self._attempt(s) for s in starts if effort.spent < work and not effort.exhausted
            )
            if (shorter := next(filter(self._reaches, attempts), None)) is None:
                break
            reached = [shorter, *reached]
        return reached

    def _reaches(self, candidate: Candidate) -> bool:
        return candidate.cost <= self._fit.goal

    def _attempt(self, draft: Draft) -> Candidate:
        """Fit in bursts, for as long as each gains enough to hope for the goal."""
        fit = self._fit
        candidate = fit.reach(fit.start(draft), _BURST)
        for left in range(_BURSTS - 1, 0, -1):
            last, candidate = candidate, fit.reach(candidate, _BURST)
            if (
                not fit.goal
                < candidate.cost
                < fit.goal * (last.cost / candidate.cost) ** (left + 1)
            ):
                break
        return candidate

    def _fresh(self, rounds: int) -> Draft:
        bounds = self._fit.layout.bounds
        areas = self._random.normal(size=(rounds, 2 * len(bounds))).view(complex)
        waits = np.append(np.full(rounds - 1, self._fit.wait), 0.0)
        # Random displacements add up as a random walk, which must stay clear of the truncation.
        sizes = _START_AREA * min(1.0, _FULL_ROUNDS / rounds) ** (self._fit.layout.channels / 2)
        return Draft(areas * np.minimum(sizes, bounds / 3), waits)

    def _padded(self, candidate: Candidate, rounds: int) -> Draft:
        """Return a candidate followed by faint rounds."""
        fresh, areas = self._fresh(rounds), self._fit.draft(candidate).areas
        return Draft(np.concatenate([areas, 0.3 * fresh.areas[len(areas) :]]), fresh.waits)

    def _resampled(self, candidate: Candidate, rounds: int) -> Draft:
        """Return a candidate's drives, spread over another number of rounds."""
        areas = self._fit.draft(candidate).areas
        edges = np.linspace(0, len(areas), rounds + 1)[:, None]
        shares = np.diff(np.clip(edges - np.arange(len(areas)), 0, 1), axis=0)
        return Draft(shares @ areas, self._fresh(rounds).waits)


def _cost(candidate: Candidate) -> float:
    return candidate.cost
