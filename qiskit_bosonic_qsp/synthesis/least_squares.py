"""Levenberg–Marquardt for many small, underdetermined problems.

SciPy's ``method="lm"`` refuses more unknowns than residuals, and its other methods spend an SVD
per step, which costs more than evaluating our models.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv, dpotrs

from qiskit_bosonic_qsp._typing import Real

# Returns the residuals, and a function for their gradients with one row per unknown.
Residuals = Callable[[Real], tuple[Real, Callable[[], Real]]]

_ROUNDING_FLOOR = 1e-26
# A step is poor if it gains less than this share of what the linear model expects.
_POOR_GAIN = 0.4
STALL_WINDOW = 10
"""The number of steps over which progress is judged. Single steps vary too much."""


def minimize(
    model: Residuals,
    start: Real,
    steps: int,
    *,
    enough: float = _ROUNDING_FLOOR,
    stall: float = 0.03,
    geodesic_below: float = 0.0,
    on_step: Callable[[float], None] = lambda cost: None,
) -> tuple[Real, float]:
    """Return the best point found in `steps` evaluations, and its sum of squares.

    It stops early at `enough`, or once ten steps have lowered the cost by less than `stall`. At
    a cost below `geodesic_below`, a poor step is corrected to second order (geodesic acceleration).
    That pays where a sequence is barely long enough.
    """
    point = start
    residuals, gradients = model(point)
    history = [float(residuals @ residuals)]
    damping, growth = 0.1 * history[0] ** 0.5, 2.0
    jacobian = None
    for _ in range(steps):
        cost = history[-1]
        stalled = len(history) > STALL_WINDOW and cost > (1 - stall) * history[-STALL_WINDOW - 1]
        if cost <= enough or stalled or damping > 1e6:
            break
        if jacobian is None:
            jacobian = gradients()
            wide = len(point) > len(residuals)
            normal = jacobian.T @ jacobian if wide else jacobian @ jacobian.T
        damped = normal.copy()
        damped.flat[:: len(normal) + 1] += damping
        factor, solution, failed = dposv(damped.T, residuals if wide else jacobian @ residuals)
        step = -(jacobian @ solution if wide else solution)
        trial, trial_gradients = model(point + step)
        trial_cost, linear = np.inf if failed else float(trial @ trial), residuals + step @ jacobian
        poor = cost - trial_cost < _POOR_GAIN * (cost - linear @ linear)
        if poor and not failed and cost < geodesic_below:
            solution = dpotrs(factor, trial - linear if wide else jacobian @ (trial - linear))[0]
            bent = step - (jacobian @ solution if wide else solution)
            second, second_gradients = model(point + bent)
            if second @ second < trial_cost:
                step, trial, trial_gradients = bent, second, second_gradients
                trial_cost = float(second @ second)
        if trial_cost < cost:
            gain = (cost - trial_cost) / max(cost - float(linear @ linear), 1e-300)
            damping *= max(0.2, 1 - (2 * min(gain, 1.0) - 1) ** 3)
            point, residuals, gradients = point + step, trial, trial_gradients
            jacobian, growth = None, 2.0
            history.append(trial_cost)
        else:
            damping, growth = damping * growth, growth * 2
        on_step(history[-1])
    return point, history[-1]
