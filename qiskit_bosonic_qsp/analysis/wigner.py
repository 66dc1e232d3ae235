"""The Wigner and characteristic functions of a state."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from qiskit_bosonic_qsp._limits import MAX_WIGNER_POINTS, check_size
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.program.operands import array_and_dims


def wigner(state: Any, real: ArrayLike, imag: ArrayLike | None = None) -> Real:
    """Return the exact Wigner function of one mode's state, on a grid.

    ::

        W(α) = (2/π) Tr[ρ D(α) (-1)^(a†a) D(α)†]

    It integrates to 1 over α, and the coherent state |β> peaks at α = β.

    Args:
        state: One mode's vector or density matrix, or a result or branch with one mode.
        real: The values of Re α, as a flat sequence.
        imag: The values of Im α; by default the same.

    Returns:
        A real array of shape (len(imag), len(real)).

    Raises:
        ValueError: If the state has several modes.

    Example:
        >>> (wigner([0, 1], [0.0]) * np.pi).round(12)
        array([[-2.]])
    """
    matrix = density_matrix(state)
    x = _axis("real", real)
    y = x if imag is None else _axis("imag", imag)
    check_size("The number of grid points", len(x) * len(y), MAX_WIGNER_POINTS, "Use fewer.")
    # W(α) = (2/π) Tr[ρ D(2α) (-1)ⁿ]
    signed = (-1) ** np.arange(len(matrix))[:, None] * matrix
    return 2 / np.pi * _displacement_trace(signed, 2 * (x + 1j * y[:, None]), 1).real


def characteristic(matrix: Complex, betas: Complex) -> Complex:
    """Return ``Tr[ρ D(β)]`` for a density matrix."""
    return _displacement_trace(matrix, betas, -1)


def displacement_matrices(betas: Complex, levels: int) -> Complex:
    """Return the lowest levels of each D(β), free of truncation errors, as (β, row, column)."""
    matrices = np.zeros((len(betas), levels, levels), dtype=complex)
    for offset in range(levels):
        n = np.arange(levels - offset)
        radial = _laguerre_sum(np.eye(len(n))[..., None], offset, np.abs(betas) ** 2)
        lower = (radial * np.exp(1j * offset * np.angle(betas))).T
        matrices[:, n + offset, n], matrices[:, n, n + offset] = (
            lower,
            (-1) ** offset * lower.conj(),
        )
    return matrices


def _displacement_trace(matrix: Complex, betas: Complex, sign: int) -> Complex:
    """Return ``Tr[M D(β)]``, where ``M[n + k, n]`` is ``(-sign)^k`` times ``M[n, n + k]*``."""
    # The radial part is the costly one, and a symmetric grid repeats each radius eight times.
    radii, where = np.unique(np.abs(betas) ** 2, return_inverse=True)
    where, angles = where.reshape(betas.shape), np.angle(betas)
    total = _laguerre_sum(np.diagonal(matrix), 0, radii)[where]
    for offset in range(1, len(matrix)):
        radial = _laguerre_sum(np.diagonal(matrix, offset), offset, radii)[where]
        term = radial * np.exp(1j * offset * angles)
        total += 2 * (term.real if sign**offset > 0 else 1j * term.imag)
    return total


def density_matrix(state: Any) -> Complex:
    """Return one mode's density matrix, from anything that holds its state."""
    if hasattr(state, "alphas"):
        raise TypeError("state holds measured values. reconstruct_state turns them into a state.")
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


def _laguerre_sum(coefficients: Complex | Real, order: int, x: Real) -> Complex:
    """Return ``Σ_n c_n √(n!/(n+k)!) x^(k/2) exp(-x/2) L_n^k(x)``, with k the order.

    The recurrence runs on scaled values, since the first term underflows long before the sum does.
    """
    logarithm = (xlogy(order, x) - x - gammaln(order + 1)) / 2
    previous, current = np.zeros_like(x), np.ones_like(x)
    total = np.zeros(np.broadcast_shapes(coefficients.shape[1:], x.shape), dtype=complex)
    for n, coefficient in enumerate(coefficients):
        total += coefficient * current
        following = (2 * n + order + 1 - x) * current - np.sqrt(n * (n + order)) * previous
        previous, current = current, following / np.sqrt((n + 1) * (n + 1 + order))
        if n % 16 == 15:
            scale = np.maximum(np.abs(current), 1.0)
            previous, current, total = previous / scale, current / scale, total / scale
            logarithm += np.log(scale)
    return np.asarray(total * np.exp(logarithm))
