"""The Wigner function."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from qiskit_bosonic_qsp._limits import MAX_WIGNER_POINTS, check_size
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.program.operands import array_and_dims


def wigner(state: Any, real: ArrayLike, imag: ArrayLike | None = None) -> Real:
    """Return ``W(α) = (2/π) <D(α) (-1)ⁿ D(α)†>`` on a grid, as (imaginary part, real part).

    It integrates to 1 over α, and the coherent state |β> peaks at α = β.

    Args:
        state: One mode's vector or density matrix, or a result or branch with one mode.
        real: The values of Re α.
        imag: Those of Im α; by default the same.

    Example:
        >>> (wigner([0, 1], [0.0]) * np.pi).round(12)
        array([[-2.]])
    """
    matrix = density_matrix(state)
    x = _axis("real", real)
    y = x if imag is None else _axis("imag", imag)
    check_size("The number of grid points", len(x) * len(y), MAX_WIGNER_POINTS, "Use fewer.")
    alpha = x + 1j * y[:, None]
    # The radial part is the costly one, and a symmetric grid repeats each radius eight times.
    radii, where = np.unique(4 * np.abs(alpha) ** 2, return_inverse=True)
    where, angles = where.reshape(alpha.shape), np.angle(alpha)
    total = np.zeros(alpha.shape)
    for offset in range(len(matrix)):
        radial = _laguerre_sum(np.diagonal(matrix, offset), offset, radii)[where]
        total += (2 if offset else 1) * (radial * np.exp(1j * offset * angles)).real
    return 2 / np.pi * total


def density_matrix(state: Any) -> Complex:
    """Return one mode's density matrix, from anything that holds its state."""
    if hasattr(state, "alphas"):
        raise TypeError("state is a measured Wigner function, not a state. plot_wigner draws it.")
    array, dims = array_and_dims("state", state)
    if len(dims) > 1:
        raise ValueError(
            f"state has several modes or other parts, of dims {list(dims)}. Pass one mode's state, "
            "as from result.mode_state(index), partial_trace or ptrace."
        )
    if array.ndim == 1 and array.size:
        array = np.outer(array, array.conj())
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise ValueError(f"state must be a vector or a square matrix, got shape {array.shape}.")
    return array


def _axis(name: str, values: ArrayLike) -> Real:
    axis = np.atleast_1d(values)
    if axis.ndim != 1 or axis.dtype.kind not in "iuf" or not np.isfinite(axis).all():
        raise ValueError(f"{name} must be a flat sequence of real numbers.")
    return axis.astype(float)


def _laguerre_sum(coefficients: Complex, order: int, x: Real) -> Complex:
    """Return ``Σ_n (-1)ⁿ c_n √(n!/(n+k)!) x^(k/2) exp(-x/2) L_n^k(x)``, with k the order.

    The recurrence runs on scaled values, since the first term underflows long before the sum does.
    """
    logarithm = (xlogy(order, x) - x - gammaln(order + 1)) / 2
    previous, current = np.zeros_like(x), np.ones_like(x)
    total = np.zeros(len(x), dtype=complex)
    for n, coefficient in enumerate(coefficients):
        total += coefficient * current
        following = (x - 2 * n - order - 1) * current - np.sqrt(n * (n + order)) * previous
        previous, current = current, following / np.sqrt((n + 1) * (n + 1 + order))
        if n % 16 == 15:
            scale = np.maximum(np.abs(current), 1.0)
            previous, current, total = previous / scale, current / scale, total / scale
            logarithm += np.log(scale)
    return np.asarray(total * np.exp(logarithm))
