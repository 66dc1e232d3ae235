"""The unknowns under which measured counts are most likely, by Gauss–Newton steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import xlogy

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.calibration.model.predictor import Prediction, Predictor

_MAX_STEPS, _MAX_HALVINGS = 30, 6
# The fit ends when the next step would be this short, in standard errors squared.
_CONVERGED = 0.01
# An extrapolated simulation may be this much off in the cost, which is -2 ln(likelihood).
_COST_ERROR = 1.0
# No outcome is expected less often than this, so that one stray count cannot rule the fit.
_FEWEST_EXPECTED = 0.1


@dataclass(frozen=True, eq=False)
class Estimate:
    """A prediction beside the data. Each array has a row for each outcome of each experiment.

    Attributes:
        shots: The total count of the row's experiment.
    """

    prediction: Prediction
    observed: Real
    shots: Real

    @property
    def x(self) -> Real:
        """The unknowns."""
        return self.prediction.x

    @cached_property
    def expected(self) -> Real:
        """The counts that the model expects."""
        return np.maximum(self.shots * self.prediction.values, _FEWEST_EXPECTED)

    @cached_property
    def cost(self) -> float:
        """Twice the negative logarithm of the likelihood times the prior, up to a constant."""
        counts, expected = self.observed, self.expected
        deviance = 2 * np.sum(xlogy(counts, counts / expected) - counts + expected)
        return float(deviance + self.x @ self.x)

    @cached_property
    def design(self) -> Real:
        """The A whose AᵀA is the Fisher information of the counts plus that of the prior."""
        weighted = self.prediction.jacobian * (self.shots / np.sqrt(self.expected))[:, None]
        return np.vstack([weighted, np.eye(len(self.x))])

    @cached_property
    def covariance(self) -> Real:
        """The covariance of the unknowns."""
        _, sizes, directions = np.linalg.svd(self.design, full_matrices=False)
        return np.asarray((directions.T / sizes**2) @ directions)

    def step(self, lower: Real, upper: Real) -> Real:
        """Return the step to the best unknowns within the bounds, were the model linear."""
        misses = np.concatenate([(self.observed - self.expected) / np.sqrt(self.expected), -self.x])
        bounds = np.minimum(lower - self.x, 0), np.maximum(upper - self.x, 0)
        return np.asarray(lsq_linear(self.design, misses, bounds, method="bvls").x)


def most_likely(
    predictor: Predictor, counts: Sequence[Sequence[int]], start: Real, *, noise: bool = True
) -> Estimate:
    """Return the estimate that a descent from `start` ends at.

    Args:
        predictor: The model of the experiments.
        counts: For each experiment, the count of each outcome.
        start: The first unknowns.
        noise: False does not simulate the effect of weak noise anew. That is slow, and changes
            little, so in any case it waits until the descent without it has ended.
    """
    observed = np.concatenate(counts).astype(float)
    shots = np.concatenate([np.full(len(row), float(sum(row))) for row in counts])

    def estimate(x: Real, with_noise: bool) -> Estimate:
        return Estimate(predictor.predict(x, noise=with_noise), observed, shots)

    best, with_noise = estimate(start, False), False
    for _ in range(_MAX_STEPS):
        step = best.step(*predictor.unknowns.bounds)
        moving = np.sum((best.design @ step) ** 2) > _CONVERGED
        trials = (estimate(best.x + step / 2**k, with_noise) for k in range(_MAX_HALVINGS * moving))
        better = next((trial for trial in trials if trial.cost < best.cost + _COST_ERROR), None)
        if better:
            best = better
        elif noise and not with_noise:
            best, with_noise = estimate(best.x, True), True
        else:
            break
    return best if with_noise or not noise else estimate(best.x, True)
