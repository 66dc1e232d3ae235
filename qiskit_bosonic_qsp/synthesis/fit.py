"""The one fit: lower a model's distance from its goal, alone or together with a running cost."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis import costs
from qiskit_bosonic_qsp.synthesis.descent import descend
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.evaluate import wanted
from qiskit_bosonic_qsp.synthesis.goal import padded
from qiskit_bosonic_qsp.synthesis.least_squares import minimize
from qiskit_bosonic_qsp.synthesis.model import Mask, Model, Trial, Unknowns
from qiskit_bosonic_qsp.synthesis.phases import FreePhases
from qiskit_bosonic_qsp.synthesis.solution import Draft


class Fit:
    """Fits of one model. The unknowns are the model's, and then the goal's free phases.

    The residuals' squares sum to the mean squared distance from the outputs, which is an upper
    bound on the infidelity, plus the cost of truncation.

    Args:
        model: What to fit.
        effort: The budget that the steps are taken from.
        weights: What the distance counts on each of the model's copies.
        time_cost: A cost per second to lower, in place of that of the device's noise.
        defect: What the exact final states have beyond those of the model.
    """

    def __init__(
        self,
        model: Model,
        effort: Effort,
        weights: Sequence[float] = (1.0,),
        time_cost: float | None = None,
        defect: Complex | float = 0.0,
    ) -> None:
        self.model, self._effort, self._time_cost, self._defect = model, effort, time_cost, defect
        goal, copies, size = model.goal, model.copies, len(model.basis)
        self._outputs = padded(np.concatenate([wanted(c, goal) for c in copies], axis=-1), size)
        self._scale = np.repeat(np.sqrt(np.divide(weights, goal.norm)), goal.size)
        self._phases = FreePhases(goal)
        # Each copy has its own unobservable phases, while all share the frames.
        private, frames = np.split(self._phases.basis, [self._phases.private])
        own = [np.kron(copy, private) for copy in np.eye(len(copies))]
        basis = np.concatenate([*own, np.tile(frames, len(copies))])
        self._basis = np.pad(basis, [(0, 0), (0, size - 2), (0, 0), (0, 0)])
        self._truncation = costs.truncation(model) if goal.driven else None

    def final(self, draft: Draft) -> Complex:
        """Return the model's final states."""
        unknowns = self.model.unknowns(draft, fixed(draft))
        return unknowns.follow(unknowns.start).final + self._defect

    def start(self, draft: Draft) -> Trial:
        """Return `draft` with the free phases that suit it best. Its costs are not known yet."""
        overlaps = (self._outputs.conj() * self.final(draft))[:2]
        copies, phases = np.split(overlaps, len(self.model.copies), axis=-1), self._phases
        best = phases.best(copies[0])
        private = [phases.with_best_private(best, copy)[: phases.private] for copy in copies]
        return Trial(draft, np.concatenate([*private, best[phases.private :]]))

    def measured(self, draft: Draft) -> Trial:
        """Return `draft` with those phases, and with its costs."""
        return self.solve(self.start(draft), fixed(draft), 0)

    def solve(self, trial: Trial, free: Mask, steps: int, **stopping: float) -> Trial:
        """Lower the coherent error alone, moving the waits marked `free`. See `minimize`."""
        unknowns, work = self.model.unknowns(trial.draft, free), self.model.work(trial.draft)

        def function(point: Real) -> tuple[Real, Callable[[], Real]]:
            residuals, _, gradients = self.objective(unknowns, point, noisy=False)
            return residuals, lambda: gradients()[0]

        point = np.concatenate([unknowns.start, trial.angles])
        if steps:
            on_step = partial(self._effort.spend, work)
            allowed = self._effort.allow(steps, work)
            point, _ = minimize(function, point, allowed, on_step=on_step, **stopping)
        residuals, cost, _ = self.objective(unknowns, point)
        return self._trial(unknowns, point, float(residuals @ residuals), cost)

    def descend(self, trial: Trial, free: Mask, steps: int, **settings: float) -> Trial:
        """Lower the error under noise, moving the waits marked `free`. See `descent.descend`."""
        unknowns, work = self.model.unknowns(trial.draft, free), 2 * self.model.work(trial.draft)
        found = descend(
            partial(self.objective, unknowns),
            np.concatenate([unknowns.start, trial.angles]),
            self._effort.allow(steps, work),
            on_step=partial(self._effort.spend, work),
            **settings,
        )
        return self._trial(unknowns, *found)

    def objective(
        self, unknowns: Unknowns, point: Real, noisy: bool = True
    ) -> tuple[Real, float, Callable[[], tuple[Real, Real]]]:
        """Return the residuals, the running cost if `noisy`, and a function for their gradients."""
        values, angles = point[: len(unknowns.start)], point[len(unknowns.start) :]
        run = unknowns.follow(values)
        outputs = self._outputs * np.exp(1j * (self._basis.T @ angles).T)
        residuals = ((run.final + self._defect - outputs) * self._scale).ravel().view(float)
        size, cost, slopes = len(residuals), 0.0, list[Callable[[], Complex]]()
        states = run.states() if noisy or self._truncation else run.final
        if self._truncation:
            # One residual for each time, since a sum under one root would converge slowly.
            populations, top_slopes = self._truncation(states)
            roots = np.sqrt(populations + 1e-40)
            residuals = np.concatenate([residuals, roots])
            slopes.append(lambda: top_slopes() / (2 * roots[:, None]))
        if noisy:
            rates, rate_slopes = self._running_cost(states)
            cost = float(rates @ run.durations + self.model.power_weight * (values @ values))
            slopes.append(rate_slopes)

        def gradients() -> tuple[Real, Real]:
            tangents, running = run.derivatives([slope() for slope in slopes])
            jacobian, gradient = np.zeros((len(point), len(residuals))), np.zeros(len(point))
            rows = np.concatenate([tangents, -1j * self._basis * outputs]) * self._scale
            jacobian[:, :size] = rows.reshape(len(point), -1).view(float)
            if self._truncation:
                jacobian[: len(values), size:] = running[0]
            if noisy:
                by_values = running[-1] @ run.durations + 2 * self.model.power_weight * values
                by_durations = run.duration_slopes() @ rates if run.duration_slopes else 0.0
                gradient[: len(values)] = by_values + by_durations
            return jacobian, gradient

        return residuals, cost, gradients

    @cached_property
    def _running_cost(self) -> costs.RunningCost:
        if self._time_cost is None:
            return costs.decoherence(self.model)
        return costs.elapsed_time(self.model, self._time_cost)

    def _trial(self, unknowns: Unknowns, point: Real, coherent: float, cost: float) -> Trial:
        values, angles = np.split(point, [len(unknowns.start)])
        noise = cost - self.model.power_weight * float(values @ values)
        return Trial(unknowns.draft(values), angles, coherent, noise)


def fixed(draft: Draft) -> Mask:
    """Return the mask that frees no wait."""
    return np.zeros(len(draft.waits), dtype=bool)
