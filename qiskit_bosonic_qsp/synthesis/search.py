"""The one search: fit ever longer starts until one works, then try others around the best.

The cost has many local minima, which differ by a tenth or so. Seeded starts of weak random pulses
sample them well.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count, islice
from typing import Literal

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.synthesis.fit import Fit, fixed
from qiskit_bosonic_qsp.synthesis.model import Ansatz, Mask, Model, Trial
from qiskit_bosonic_qsp.synthesis.solution import Draft

Aim = Literal["noise", "time", "any"]
"""The least error under noise, the least time, or any solution about as long as its start."""

_SEED = 20262
# The steps of one descent. Most stall before that.
_STEPS = 80
# A descent converges best when its running cost is about this large beside the coherent error.
# So the latter is weighted to make it look so, however weak or strong the noise is.
_TYPICAL_NOISE = 6e-3
# A start whose coherent error stays above this is too short to work.
_PROMISING = 6e-4
# Below this, plain least squares removes the coherent error at a negligible cost in noise.
_SMALL_ERROR = 4e-6
# The share of the total error that removing the last coherent error may add in noise.
_NEGLIGIBLE_NOISE = 0.005
# An error message that names the levels at fault serves better than a gate with this much noise,
# once it lasts this many times as long as ordinary levels need to be told apart.
_USELESS_NOISE, _USELESS_LENGTH = 0.5, 16
# Where the length is fixed, a start gets up to so many runs of so many steps.
_RUNS, _RUN_STEPS = 12, 14
# Within this error of a solution, second-order corrections of the steps pay.
_NEAR_SOLUTION = 3e-3
# A model that is not exact is fitted to this share of the tolerance, to leave room for its defect.
# A fit that stalls within this factor of that is accepted.
_MODEL_MARGIN, _NEARLY = 0.5, 1.4
# Unless `tolerance` is given, a search that has not met it within this work, about ten seconds,
# settles for this share of the noise. The result then has less than a tenth of its own noise,
# although the search goes on to shorten it.
_CHEAP_SEARCH, _NOISE_SHARE = 4e7, 0.06
# What a start is charged at least, so that `explore` ends even if each stalls at once.
_LEAST_WORK = 1e4


def relaxed_tolerance(ansatz: Ansatz, only_if_costly: bool = False) -> float | None:
    """Return the tolerance to settle for, if none was given and some fit so far meets it.

    It is a share of the error from noise, for the shortest such fit.
    """
    if ansatz.options.tolerance_binds or not ansatz.hardware.jumps:
        return None
    if only_if_costly and ansatz.effort.spent < _CHEAP_SEARCH:
        return None
    fit = Fit(ansatz.model, ansatz.effort)
    for trial in sorted(ansatz.tried, key=lambda each: ansatz.duration(each.draft)):
        noise = min(fit.measured(trial.draft).noise, _USELESS_NOISE)
        if max(2 * trial.coherent, ansatz.options.tolerance) < _NOISE_SHARE * noise:
            return _NOISE_SHARE * noise
    return None


class Search:
    """A seeded search for one goal.

    Attributes:
        solutions: The playable trials within the tolerance, each better than the one before.
        tried: Where the first descent from each start ended.
    """

    def __init__(self, ansatz: Ansatz, aim: Aim) -> None:
        self._ansatz, self._aim, self._hardware = ansatz, aim, ansatz.hardware
        self._enough = ansatz.options.tolerance * (_MODEL_MARGIN if ansatz.levels else 1.0)
        self._accepted = min(_NEARLY * self._enough, ansatz.options.tolerance)
        self.rng = np.random.default_rng(_SEED)
        self.fit = self.fit_of(ansatz.model)
        self.solutions: list[Trial] = []
        self.tried: list[Trial] = []

    @property
    def best(self) -> Trial | None:
        """The best solution so far."""
        return self.solutions[-1] if self.solutions else None

    def fit_of(self, model: Model, weights: Sequence[float] = (1.0,)) -> Fit:
        """Return the fit of `model` with this search's cost."""
        time_cost = None if self._aim == "noise" else _TYPICAL_NOISE / self._ansatz.time_unit
        return Fit(model, self._ansatz.effort, weights, time_cost)

    def climb(self) -> None:
        """Try ever longer starts, until one meets the tolerance or the effort is spent."""
        ansatz = self._ansatz
        ansatz.effort.renew()
        ordinary = max(ansatz.time_unit, ansatz.goal.size * self._hardware.envelope.duration / 2)
        for start in ansatz.ascending(self.tried, self.rng):
            long = self._aim == "noise" and ansatz.duration(start) > _USELESS_LENGTH * ordinary
            if long and self.fit.measured(start).noise > _USELESS_NOISE:
                return
            if self.attempt(start) or ansatz.effort.exhausted or relaxed_tolerance(ansatz, True):
                return

    def shorten(self, factor: float, tries: int, total_work: float) -> None:
        """Cut the length by `factor` while one of `tries` starts works, up to `total_work`."""
        effort = self._ansatz.effort
        while self.best:
            starts = islice(self._ansatz.shortened(self.best.draft, factor, self.rng), tries)
            if not any(
                effort.spent < total_work and not effort.exhausted and self.attempt(start)
                for start in starts
            ):
                return

    def explore(self, budget: float, shorter: float, longer: float) -> None:
        """Spend about `budget` on starts between these multiples of the best solution's time."""
        effort = self._ansatz.effort
        effort.renew()
        for index in count():
            if not self.best or budget <= 0:
                return
            before, factor = effort.spent, self.rng.uniform(shorter, longer)
            self.attempt(*self._ansatz.nearby(self.best.draft, factor, index, self.rng))
            budget -= max(effort.spent - before, _LEAST_WORK)

    def attempt(self, start: Draft, angles: Real | None = None) -> bool:
        """Descend from `start`, at the free phases `angles` if given. Say if that beat the best."""
        trial = self.fit.measured(start) if self._aim != "any" else self.fit.start(start)
        trial = trial if angles is None else replace(trial, angles=angles)
        free = np.full(len(start.waits), self._ansatz.has_free_waits)
        if free.any() or self._aim != "any":
            # Where the length is fixed, the start is a solution already, and needs no first look.
            trial = self._lowered(trial, free, _STEPS, stall=0.02 if free.any() else 0.002)
            if trial.coherent <= max(_PROMISING, self._enough) and self._may_win(trial, 1.03):
                trial = self._lowered(trial, free, _STEPS, stall=0.003) if free.any() else trial
                trial = self._playable(trial, free)
        else:
            trial = self._solved(trial)
        self.tried.append(trial)
        self._ansatz.tried.append(trial)
        self._ansatz.note(trial.coherent)
        if wins := trial.coherent <= self._accepted and self._may_win(trial):
            self.solutions.append(trial)
        return wins

    def polish(self) -> None:
        """Go on toward rounding, if that is free. Rare outcomes magnify whatever error is left."""
        if best := self.best:
            free = np.full(len(best.draft.waits), not self._hardware.envelope.samples)
            polished = self.fit.solve(best, free, _STEPS, stall=0.3)
            if self._aim == "any" or polished.noise <= (1 + _NEGLIGIBLE_NOISE) * best.total:
                self.solutions.append(polished)

    def _may_win(self, trial: Trial, margin: float = 1.0) -> bool:
        return self.best is None or self._score(trial) < margin * self._score(self.best)

    def _score(self, trial: Trial) -> float:
        return trial.total if self._aim == "noise" else trial.noise

    def _solved(self, trial: Trial) -> Trial:
        """Lower the coherent error, for as long as its fall gives hope of the tolerance."""
        for left in range(round(_RUNS * max(self._ansatz.patience, 1)), 0, -1):
            last = trial.coherent
            trial = self.fit.solve(
                trial,
                fixed(trial.draft),
                _RUN_STEPS,
                enough=self._enough,
                stall=0.1,
                geodesic_below=_NEAR_SOLUTION,
            )
            runs = left if trial.coherent < _PROMISING else min(left, _RUNS)
            if not 1 < trial.coherent / self._enough < (last / trial.coherent) ** (runs + 1):
                break
        return trial

    def _lowered(
        self, trial: Trial, free: Mask, steps: int, stall: float, tightness: float = 1.0
    ) -> Trial:
        if self._aim == "any":
            return self.fit.solve(trial, free, steps, enough=self._enough / 2, stall=10 * stall)
        weight = tightness * max(trial.noise, 1e-14) / _TYPICAL_NOISE
        return self.fit.descend(trial, free, steps, weight=weight, stall=stall)

    def _tightened(self, trial: Trial, free: Mask, enough: float) -> Trial:
        """Raise the weight of the coherent error until that is within `enough`."""
        tightness, near = 1.0, max(enough, _SMALL_ERROR)
        for _ in range(0 if self._aim == "any" else 3):
            if trial.coherent <= near or not self._may_win(trial):
                break
            # What is left of the coherent error falls as the square of its weight.
            tightness *= np.clip(1.5 * (trial.coherent / near) ** 0.5, 2, 10)
            trial = self._lowered(trial, free, _STEPS // 2, 0.01, tightness)
        if trial.coherent <= enough or not self._may_win(trial):
            return trial
        if not self._ansatz.has_free_waits:
            return self._solved(trial)
        return self.fit.solve(trial, free, _STEPS, enough=enough, stall=0.2)

    def _playable(self, trial: Trial, free: Mask) -> Trial:
        """Meet the tolerance with the waits on the time grid, or return a trial that cannot win."""
        if not (self._hardware.envelope.samples and self._ansatz.has_free_waits):
            return self._tightened(trial, free, self._enough)
        trial = self._tightened(trial, free, near := max(self._enough, _SMALL_ERROR))
        if trial.coherent > near or not self._may_win(trial):
            return trial
        at_once = self._refitted(trial, self._hardware.on_grid(trial.draft.waits), ~free)
        # Where rounding all waits at once did little harm, taking them in turn would not help.
        if at_once.coherent <= 1.5 * self._enough and at_once.noise <= 1.02 * trial.total:
            return at_once
        # Fixing the nearest first lets the other waits make up for them.
        step = self._hardware.grid_step
        while free.any() and trial.coherent <= max(_PROMISING, near) and self._may_win(trial):
            waits = trial.draft.waits
            nearest = step * np.rint(waits / step)
            misses = np.where(free, np.abs(nearest - waits), np.inf)
            chosen = free & (misses <= np.median(misses[free]))
            free = free & ~chosen
            trial = self._refitted(trial, np.where(chosen, nearest, waits), free)
        found = [at_once] if free.any() else [at_once, trial]
        return min(found, key=lambda each: (max(each.coherent, self._enough), self._score(each)))

    def _refitted(self, trial: Trial, waits: Real, free: Mask) -> Trial:
        trial = replace(trial, draft=self.fit.model.with_waits(trial.draft, waits))
        trial = self._lowered(trial, free, 8, 0.003, tightness=3)
        return trial if free.any() else self._tightened(trial, free, self._enough)
