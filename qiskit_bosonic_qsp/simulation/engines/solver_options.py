"""A user's choice among qiskit-dynamics' own methods."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import integrate

from qiskit_bosonic_qsp._checks import one_of, real_number, suggestion
from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES, check_size
from qiskit_bosonic_qsp._typing import Complex

# Left out are JAX's methods, since the models are NumPy's, and LSODA, which fails on the state that
# qiskit-dynamics 0.6 hands to SciPy 1.17 and can crash Python in doing so.
_ADAPTIVE = ("DOP853", "RK45", "RK23", "BDF", "Radau")
# The arguments that each method with a fixed step needs, and those that it takes besides.
_FIXED = {
    "RK4": (("max_dt",), ()),
    "scipy_expm": (("max_dt",), ("magnus_order",)),
    "lanczos_diag": (("max_dt", "k_dim"), ()),
}
# SciPy's own, of 1e-3 and 1e-6, would lose a gate's error in the solver's.
_TOLERANCES = {"rtol": 1e-8, "atol": 1e-10}
_POSITIONAL = ("fun", "t0", "y0", "t_bound", "vectorized", "extraneous")
_HOLD_A_MATRIX = ("scipy_expm", "BDF", "Radau")
_TRIAL_SECONDS = 1e-13  # A solve this short checks the options at no cost.


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments for ``Solver.solve``, after checking their names."""
    if not isinstance(given, Mapping):
        raise TypeError(
            f'solver_options must be a dict such as {{"method": "DOP853", "rtol": 1e-9}}, got '
            f"{type(given).__name__}."
        )
    options = {"method": _ADAPTIVE[0], **given}
    method = options["method"]
    needed: Sequence[str] = ()
    if not (isinstance(method, type) and issubclass(method, integrate.OdeSolver)):
        one_of('solver_options["method"]', method, (*_ADAPTIVE, *_FIXED))
    if method in _FIXED:
        needed, others = _FIXED[method]
        known = [*needed, *others]
    else:
        stepper = method if isinstance(method, type) else getattr(integrate, method)
        known = [n for n in inspect.signature(stepper).parameters if n not in _POSITIONAL]
        options = {n: value for n, value in _TOLERANCES.items() if n in known} | options
    for name in options.keys() - {"method", *known}:
        raise ValueError(
            f"solver_options has {name!r}, which method={method!r} does not take. "
            f"{suggestion(str(name), known)}"
        )
    if missing := [name for name in needed if name not in options]:
        raise ValueError(
            f"solver_options with method={method!r} needs {' and '.join(missing)}. Times are in "
            "seconds."
        )
    for name in options.keys() & {"max_dt", "max_step", *_TOLERANCES}:
        label, value = f'solver_options["{name}"]', options[name]
        if not (name == "max_step" and value == np.inf) and real_number(label, value) <= 0:
            raise ValueError(f"{label} must be above 0, got {value!r}.")
    return options


def try_out(options: Mapping[str, Any], build_solver: Callable[[], Any], length: int) -> None:
    """Raise at once if the options do not suit a model whose states have this length."""
    if (method := options["method"]) in _HOLD_A_MATRIX:
        what = f"The size in bytes of the matrix that solver_options' method={method!r} holds"
        check_size(what, 16 * length**2, MAX_STATE_BYTES, 'Use "DOP853", or a lower cutoff.')
    state = np.full((length, 1), length**-0.5, dtype=complex)
    try:
        solve_with(options, build_solver(), _TRIAL_SECONDS, state, [])
    except Exception as error:
        raise ValueError(
            f"qiskit-dynamics cannot use solver_options={dict(options)} here: {error}"
        ) from error


def solve_with(
    options: Mapping[str, Any], solver: Any, time: float, columns: Complex, signals: Sequence[Any]
) -> Complex:
    """Return the columns after `time` under constant signals."""
    arguments = dict(options)
    if arguments["method"] not in _FIXED:
        # Or SciPy would keep the state after every step.
        arguments["t_eval"] = [time]
    if arguments.get("first_step"):
        arguments["first_step"] = min(arguments["first_step"], time)
    # No quantum channel raises a matrix's norm by more than the root of its dimension.
    greatest = 1.01 * len(columns) ** 0.25
    # One at a time, so that a tolerance is relative to each state, however unlikely its branch.
    result = np.zeros(columns.shape, dtype=complex)
    for index, norm in enumerate(np.linalg.norm(columns, axis=0)):
        if not norm:
            continue
        start = columns[:, index] / norm
        solution = solver.solve(t_span=[0.0, time], y0=start, signals=signals or None, **arguments)
        if not getattr(solution, "success", True):
            raise RuntimeError(f"solver_options={dict(options)} failed: {solution.message}")
        if not np.linalg.norm(solution.y[-1]) <= greatest:
            raise RuntimeError(
                f"With solver_options={dict(options)} the state grows without bound. The steps are "
                "too long for the device's frequencies: lower max_dt, or the tolerances."
            )
        result[:, index] = solution.y[-1] * norm
    return result
