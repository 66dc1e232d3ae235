"""Descent on a sum of squares plus a smooth cost: a fit's coherent error plus its noise.

The squares vanish on a curved manifold, along which only the cost varies. Gauss–Newton gives the
curvature across that manifold, and BFGS learns the rest. A straight step leaves the manifold at
second order, so each step is corrected once for that before it is judged.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.synthesis.least_squares import STALL_WINDOW

# The residuals, the cost, and a function for their gradients, with one row per unknown.
Objective = Callable[[Real], tuple[Real, float, Callable[[], tuple[Real, Real]]]]


def descend(
    model: Objective,
    start: Real,
    steps: int,
    *,
    weight: float = 1.0,
    stall: float = 0.003,
    on_step: Callable[[float], None] = lambda total: None,
) -> tuple[Real, float, float]:
    """Lower ``weight |residuals|² + cost``; return the point, its sum of squares and its cost.

    It stops early once ten steps have lowered the total by less than the fraction `stall`.
    """
    point = start
    residuals, cost, gradients = model(point)
    jacobian, slope = gradients()
    history = [weight * float(residuals @ residuals) + cost]
    damping, growth = 0.1 * (weight * float(residuals @ residuals)) ** 0.5 + 0.1 * cost, 2.0
    learned = np.eye(len(point)) * (0.01 * cost)
    normal = weight * (jacobian @ jacobian.T) + learned
    for _ in range(steps):
        total = history[-1]
        if damping > 1e6 or (
            len(history) > STALL_WINDOW and total > (1 - stall) * history[-STALL_WINDOW - 1]
        ):
            break
        damped = normal.copy()
        damped.flat[:: len(point) + 1] += damping
        factor, failed = dpotrf(damped.T, overwrite_a=True, clean=False)
        downhill = -weight * (jacobian @ residuals) - slope / 2
        trial_total = np.inf
        if not failed:
            step = dpotrs(factor, downhill)[0]
            promised = float(step @ downhill + damping * step @ step)
            bend = model(point + step)[0] - residuals - step @ jacobian
            step -= dpotrs(factor, weight * (jacobian @ bend))[0]
            trial, trial_cost, gradients = model(point + step)
            trial_total = weight * float(trial @ trial) + trial_cost
        if trial_total < total:
            gain = min((total - trial_total) / max(promised, 1e-300), 1.0)
            damping, growth = damping * max(0.2, 1 - (2 * gain - 1) ** 3), 2.0
            change = -weight * (jacobian @ trial) - slope / 2
            jacobian, slope = gradients()
            _update_bfgs(learned, step, change + weight * (jacobian @ trial) + slope / 2)
            normal = weight * (jacobian @ jacobian.T) + learned
            point, residuals, cost = point + step, trial, trial_cost
            history.append(trial_total)
        else:
            damping, growth = damping * growth, growth * 2
        on_step(history[-1])
    return point, float(residuals @ residuals), cost


def _update_bfgs(curvature: Real, step: Real, change: Real) -> None:
    """Update in place by BFGS, with Powell's damping to keep the curvature positive."""
    expected = curvature @ step
    along, found = float(step @ expected), float(step @ change)
    if along <= 1e-300:
        return
    if found < 0.2 * along:
        share = 0.8 * along / (along - found)
        change, found = share * change + (1 - share) * expected, 0.2 * along
    pair = np.array([change, expected])
    curvature += (pair.T / [found, -along]) @ pair
