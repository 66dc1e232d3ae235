"""The search over lengths and starts."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qiskit_bosonic_qsp.synthesis.maps.fit import Candidate, Fit
from qiskit_bosonic_qsp.synthesis.maps.rounds import Draft
from qiskit_bosonic_qsp.synthesis.maps.sequence import MapSequence

# The angle by which χ turns the mode from one round to the next, where the pulses are shorter.
_ROUND_ANGLE = 0.22
_MOST_PULSES = 400
_START_AREA = 0.3
_FIRST_RUNG = 3
# An attempt that gets this close earns more steps.
_PROMISING = 3e-3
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
        period = _ROUND_ANGLE / (math.tau * abs(fit.hardware.rate))
        spare = period - fit.layout.duration
        self._wait = fit.hardware.on_grid(spare) if spare > period / 4 else 0.0
        self._random = np.random.default_rng(0)
        self.least_infidelity = 1.0

    def best(self) -> MapSequence | None:
        """Return the sequence that the method asks for, or None if the search finds none."""
        fit = self._fit
        for found in self._climb():
            if fit.options.method == "shortest":
                candidates, care = self._shortened(found), 0.0
            else:
                candidates, care = self._soothed(found), 0.02
            for candidate in candidates:
                sequence = fit.polish(candidate, care)
                self.least_infidelity = min(self.least_infidelity, sequence.infidelity)
                if sequence.infidelity <= fit.options.tolerance:
                    return sequence
        return None

    def _climb(self) -> Iterator[Candidate]:
        """Yield ever longer candidates that reach the target in the cheap model."""
        fit, rounds = self._fit, _FIRST_RUNG
        best = self._attempt(self._fresh(rounds))
        while True:
            if best.cost <= fit.goal:
                yield best
            else:
                self.least_infidelity = min(self.least_infidelity, best.cost)
            growth = 1.5 if best.cost > 10 * _PROMISING else 1.25 if best.cost > 1e-3 else 1.12
            rounds = math.ceil(rounds * growth)
            if fit.effort.exhausted or rounds * len(fit.layout.bounds) > _MOST_PULSES:
                return
            last, best = best, self._attempt(self._padded(best, rounds))
            if fit.goal < best.cost > last.cost / 3:
                # More time was no help, so the last rung may have been a dead end.
                best = min(best, self._attempt(self._fresh(rounds)), key=_cost)

    def _soothed(self, found: Candidate) -> list[Candidate]:
        """Return candidates about as long as `found`, the one with the least total error first."""
        fit, rounds = self._fit, len(found.waits)
        reached = [found]
        if fit.options.is_robust:
            reached += [self._attempt(self._fresh(int(rounds * s))) for s in _ROBUST_STRETCHES]
        elif fit.hardware.jumps:
            reached += [self._attempt(self._fresh(rounds))]
        return sorted((fit.soothe(c) for c in reached if c.cost <= fit.goal), key=_cost)

    def _shortened(self, found: Candidate) -> list[Candidate]:
        """Return `found`, and before it what remains as rounds are taken away."""
        candidates = [found]
        while (rounds := int(0.95 * len(candidates[0].waits))) and not self._fit.effort.exhausted:
            starts = (self._squeezed(candidates[0], rounds), *map(self._fresh, [rounds] * 2))
            attempts = map(self._attempt, starts)
            if not (shorter := next((c for c in attempts if c.cost <= self._fit.goal), None)):
                break
            candidates.insert(0, shorter)
        return candidates

    def _attempt(self, draft: Draft) -> Candidate:
        candidate = self._fit.reach(self._fit.start(draft), 60)
        return self._fit.reach(candidate, 150) if candidate.cost < _PROMISING else candidate

    def _fresh(self, rounds: int) -> Draft:
        bounds = self._fit.layout.bounds
        areas = self._random.normal(size=(rounds, 2 * len(bounds))).view(complex)
        waits = np.append(np.full(rounds - 1, self._wait), 0.0)
        return Draft(areas * np.minimum(_START_AREA, bounds / 3), waits)

    def _padded(self, candidate: Candidate, rounds: int) -> Draft:
        """Return a candidate followed by faint rounds."""
        fresh, areas = self._fresh(rounds), self._fit.draft(candidate).areas
        return Draft(np.concatenate([areas, 0.3 * fresh.areas[len(areas) :]]), fresh.waits)

    def _squeezed(self, candidate: Candidate, rounds: int) -> Draft:
        """Return a candidate's drives, played faster."""
        areas = self._fit.draft(candidate).areas
        edges = np.linspace(0, len(areas), rounds + 1)[:, None]
        shares = np.diff(np.clip(edges - np.arange(len(areas)), 0, 1), axis=0)
        return Draft(shares @ areas, self._fresh(rounds).waits)


def _cost(candidate: Candidate) -> float:
    return candidate.cost
