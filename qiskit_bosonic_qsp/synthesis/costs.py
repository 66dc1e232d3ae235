"""What it costs to be in a state on the way: decoherence, and population at the truncation.

Both depend on populations alone, which change little between the times of a trajectory. For the
noise, that leaves out the coherences that make a jump harmless, which `evaluate` counts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis.model import Model
from qiskit_bosonic_qsp.synthesis.replay import Replay

TRUNCATION_WEIGHTS = np.array([0.005, 0.05, 0.5])
"""The weights of the population of a driven mode's top levels. A fit without them relies on the
reflection at the truncation, which a real cavity does not have."""

# A table on a few scattered levels of several modes has minima of nearly equal noise at lengths
# that differ twofold. The longer ones suffer more from errors in each χ, so time itself is charged
# this share of the mean rate of jumps.
_TIME_SHARE = 0.35


@dataclass(frozen=True)
class RunningCost:
    """``<linear> - Σ_k <harmless_k>²``, for diagonal operators given as (ancilla level, level)."""

    linear: Real
    harmless: Real

    def __call__(self, states: Complex) -> tuple[Real, Callable[[], Complex]]:
        """Return the cost at each time of a trajectory's first copy, and its slope by `states`."""
        size = self.linear.shape[1]
        own = states[..., :size]
        populations = (own.real**2 + own.imag**2).sum(axis=1)
        means = np.einsum("kil,itl->kt", self.harmless, populations)
        costs = np.einsum("il,itl->t", self.linear, populations) - (means**2).sum(axis=0)

        def slopes() -> Complex:
            weights = self.linear[:, None] - 2 * np.einsum("kil,kt->itl", self.harmless, means)
            result = np.zeros_like(states)
            result[..., :size] = 2 * weights[:, None] * own
            return result

        return costs, slopes


def decoherence(model: Model) -> RunningCost:
    """Return the entanglement infidelity that the device's noise adds per second."""
    goal, mixing = model.goal, model.basis**2
    operators = np.reshape(
        Replay(model.hardware, goal).jump_diagonals,
        (-1, 2, model.hardware.system.ancilla_levels, goal.size),
    )
    squares, diagonals = np.moveaxis(mixing @ operators[:, :, : len(mixing)], 1, 0) / goal.norm
    # Where outcomes are recorded, a jump need only be harmless within each of them.
    odds = goal.records @ (np.abs(goal.outputs) ** 2).mean(axis=1)
    odds = odds if len(odds) > 1 else np.ones_like(odds)
    harmless = [
        diagonal * chance / np.sqrt(chance.mean())
        for diagonal in diagonals
        for chance in odds
        if diagonal.any() and chance.any()
    ]
    linear = squares.sum(axis=0)
    if not goal.driven and goal.size < math.prod(goal.levels):
        linear += _TIME_SHARE * linear[:2].mean()
    return RunningCost(linear, np.reshape(harmless, (-1, len(mixing), goal.size)))


def elapsed_time(model: Model, rate: float) -> RunningCost:
    """Return the cost that is `rate` per second in every state."""
    return _linear(model, np.full(model.goal.size, rate))


def truncation(model: Model) -> RunningCost:
    """Return the weighted population of the top levels of the driven modes."""
    goal, count = model.goal, len(TRUNCATION_WEIGHTS)
    weights = np.zeros(goal.size)
    for mode in goal.driven:
        depth = (goal.levels[mode] - 1 - goal.photons[mode]) / max(
            1, goal.levels[mode] * model.truncation_share / count
        )
        weights += np.where(depth < count, TRUNCATION_WEIGHTS[-1] * 0.1**depth, 0.0)
    return _linear(model, model.truncation_weight * weights)


def _linear(model: Model, weights: Real) -> RunningCost:
    linear = np.tile(weights / model.goal.norm, (len(model.basis), 1))
    return RunningCost(linear, np.zeros((0, *linear.shape)))
