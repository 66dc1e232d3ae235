"""The search for the least cost: climb a ladder of total times, then try starts around the best.

The cost has many local minima, which differ by a tenth or so. Seeded starts of weak random pulses
sample them well.
"""

from dataclasses import replace
from functools import cached_property
from itertools import cycle
from typing import Literal

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.synthesis.sequence import Draft
from qiskit_bosonic_qsp.synthesis.tables.fitting.exposure import Exposure
from qiskit_bosonic_qsp.synthesis.tables.fitting.free_fit import FreeFit, Mask, Trial
from qiskit_bosonic_qsp.synthesis.tables.fitting.model import Model
from qiskit_bosonic_qsp.synthesis.tables.fitting.response import carrier_reach
from qiskit_bosonic_qsp.synthesis.tables.searches.kernel import Search
from qiskit_bosonic_qsp.synthesis.tables.searches.rungs import Rungs

Aim = Literal["noise", "time", "any"]
"""The least error under noise, the least time, or any solution about as long as its start."""

_SEED = 20262
_STEPS = 80
_FRAMES = 3
# A descent converges best when its cost is about this large beside the coherent error. So the
# latter is weighted to make it look so, however weak or strong the noise is.
_TILT = 6e-3
# A start whose coherent error stays above this is too short to work.
_PROMISING = 6e-4
# Below this, plain least squares removes the coherent error at a negligible cost.
_SMALL = 4e-6
# An error that names the levels at fault serves better than a gate with this much noise.
_RUINOUS = 0.5
_NEGLIGIBLE = 0.005
_LEAST_WORK = 1e4


class Ladder:
    """A seeded search for one target, which keeps its best playable solution."""

    def __init__(self, search: Search, aim: Aim) -> None:
        self._search, self._aim = search, aim
        self._controls, self._goal = search.controls, search.tolerance
        self.rungs = Rungs(search.controls, search.target, np.random.default_rng(_SEED))
        self.best: Trial | None = None

    @cached_property
    def fit(self) -> FreeFit:
        """The fit that all starts share."""
        return self.fit_of(self._search.model)

    @property
    def draft(self) -> Draft | None:
        """The best solution so far."""
        return self.fit.draft(self.best) if self.best else None

    def fit_of(self, model: Model) -> FreeFit:
        """Return the fit of `model` with this search's cost."""
        exposure = Exposure(model, None if self._aim == "noise" else _TILT / self.rungs.unit)
        reach = carrier_reach(self._controls.envelope, self.rungs.span, model.static.size)
        return FreeFit(model, exposure, self._search.effort, reach)

    def climb(self) -> None:
        """Try ever longer starts, until one meets the tolerance or the effort is spent."""
        self._search.renew()
        for start in self.rungs.ascending(self._goal):
            long = start.duration(self._controls) > self.rungs.ordinary
            if long and self._aim == "noise" and self.fit.trial(start).noise > _RUINOUS:
                return
            self.attempt(start)
            if self.best or self._search.effort.exhausted:
                return

    def explore(self, budget: float, shorter: float, longer: float) -> None:
        """Spend about `budget` on starts between these multiples of the best solution's time."""
        self._search.renew()
        effort = self._search.effort
        for rank in cycle(range(_FRAMES + 1)):
            if not self.best or budget <= 0:
                return
            before = effort.spent
            start = self.rungs.near(self.fit.draft(self.best), shorter, longer)
            self.attempt(start, self.rungs.frame(start, rank) if rank < _FRAMES else None)
            budget -= max(effort.spent - before, _LEAST_WORK)

    def attempt(self, start: Draft, angles: Real | None = None) -> None:
        """Descend from `start`, at the free phases `angles` if given. Keep the best result."""
        trial = self.fit.trial(start)
        trial = trial if angles is None else replace(trial, angles=angles)
        free = np.ones(len(trial.waits), dtype=bool)
        trial = self._lowered(trial, free, _STEPS, stall=0.02)
        if trial.coherent <= max(_PROMISING, self._goal) and self._may_win(trial, 1.03):
            trial = self._lowered(trial, free, _STEPS, stall=0.003)
            trial = self._playable(trial)
        self._search.note(trial.coherent)
        if trial.coherent <= self._goal and self._may_win(trial):
            self.best = trial

    def polish(self) -> None:
        """Go on toward rounding, if that is free. Rare outcomes magnify whatever error is left."""
        if self.best:
            free = np.full(len(self.best.waits), not self._controls.envelope.samples)
            polished = self.fit.solve(self.best, free, _STEPS, stall=0.3)
            if self._aim == "any" or polished.noise <= (1 + _NEGLIGIBLE) * self.best.total:
                self.best = polished

    def _may_win(self, trial: Trial, margin: float = 1.0) -> bool:
        return self.best is None or self._score(trial) < margin * self._score(self.best)

    def _score(self, trial: Trial) -> float:
        return trial.total if self._aim == "noise" else trial.noise

    def _lowered(
        self, trial: Trial, free: Mask, steps: int, stall: float, tightness: float = 1.0
    ) -> Trial:
        if self._aim == "any":
            return self.fit.solve(trial, free, steps, goal=self._goal / 2, stall=10 * stall)
        weight = tightness * max(trial.noise, 1e-14) / _TILT
        return self.fit.descend(trial, free, steps, weight=weight, stall=stall)

    def _tightened(self, trial: Trial, free: Mask, goal: float) -> Trial:
        """Raise the weight of the coherent error until that is within `goal`."""
        tightness, near = 1.0, max(goal, _SMALL)
        for _ in range(0 if self._aim == "any" else 3):
            if trial.coherent <= near or not self._may_win(trial):
                break
            # What is left of the coherent error falls as the square of its weight.
            tightness *= np.clip(1.5 * (trial.coherent / near) ** 0.5, 2, 10)
            trial = self._lowered(trial, free, _STEPS // 2, 0.01, tightness)
        if trial.coherent > goal and self._may_win(trial):
            trial = self.fit.solve(trial, free, _STEPS, goal=goal, stall=0.2)
        return trial

    def _playable(self, trial: Trial) -> Trial:
        """Meet the tolerance with the waits on the time grid, or return a trial that cannot win."""
        free = np.ones(len(trial.waits), dtype=bool)
        if not self._controls.envelope.samples:
            return self._tightened(trial, free, self._goal)
        trial = self._tightened(trial, free, near := max(self._goal, _SMALL))
        if trial.coherent > near or not self._may_win(trial):
            return trial
        at_once = self._refitted(trial, self._controls.on_grid(trial.waits), ~free)
        # Where rounding did little harm, doing it with more care would not help.
        if at_once.coherent <= 1.5 * self._goal and at_once.noise <= 1.02 * trial.total:
            return at_once
        # Fixing the nearest first lets the other waits make up for them.
        step = self._controls.grid_step
        while free.any() and trial.coherent <= max(_PROMISING, near) and self._may_win(trial):
            nearest = step * np.rint(trial.waits / step)
            misses = np.where(free, np.abs(nearest - trial.waits), np.inf)
            chosen = free & (misses <= np.median(misses[free]))
            free = free & ~chosen
            trial = self._refitted(trial, np.where(chosen, nearest, trial.waits), free)
        found = [at_once] if free.any() else [at_once, trial]
        return min(found, key=lambda each: (max(each.coherent, self._goal), self._score(each)))

    def _refitted(self, trial: Trial, waits: Real, free: Mask) -> Trial:
        trial = self._lowered(replace(trial, waits=waits), free, 8, 0.003, tightness=3)
        return trial if free.any() else self._tightened(trial, free, self._goal)
