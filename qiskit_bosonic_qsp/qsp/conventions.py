"""The polynomials of original QSP, in three conventions.

For the same M+1 angles, with ``w = exp(ix)``, ``z = w²``, ``a = cos x`` and ``b = sin x``:

- Ours rotates about X, with the signal ``diag(z, 1)``. The first column is
  ``(Σ f_m z^m, i Σ g_m z^m)``, for m = 0..M and real f and g.
- Wz rotates about X, with the signal ``diag(w, 1/w)``. The first column is
  ``(Σ f̄_m w^m, i Σ ḡ_m w^m)``, for m = -M..M and real f̄ and ḡ.
- Wx is Wz between Hadamards, so it rotates about Z, with the signal ``[[a, ib], [ib, a]]``. The
  first row is ``(Σ r_m T_m(a), ib Σ t_m U_{m-1}(a))``, for Chebyshev polynomials T and U and
  complex r_0..r_M and t_1..t_M.
"""

import numpy as np
from numpy.typing import ArrayLike

from qiskit_bosonic_qsp._checks import complex_array
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.qsp._arrays import (
    INPUT_ROUNDING,
    check_one_fewer,
    complex_vector,
    real_array,
)


def to_wz(f: ArrayLike, g: ArrayLike) -> tuple[Real, Real]:
    """Return the Wz coefficients ``f̄_{2m-M} = f_m`` and ``ḡ_{2m-M} = g_m``.

    Args:
        f: Real coefficients of the upper entry ``Σ f_m z^m``; shape (M+1,).
        g: Real coefficients of the lower entry ``i Σ g_m z^m``; shape (M+1,).

    Returns:
        f̄ and ḡ, for the powers -M..M of ``w = √z``; each of shape (2M+1,).

    Example:
        >>> to_wz([0, 0.6], [0, 0.8])
        (array([0. , 0. , 0.6]), array([0. , 0. , 0.8]))
    """
    return _parts(_laurent(_packed("f", f, "g", g)))


def from_wz(f_bar: ArrayLike, g_bar: ArrayLike) -> tuple[Real, Real]:
    """Return ``f_m = f̄_{2m-M}`` and ``g_m = ḡ_{2m-M}``, the inverse of `to_wz`.

    Args:
        f_bar: Real coefficients of the powers -M..M; shape (2M+1,).
        g_bar: The same, for the lower entry without its factor i.

    Returns:
        f and g, each of shape (M+1,).

    Example:
        >>> from_wz([0, 0, 0.6], [0, 0, 0.8])
        (array([0. , 0.6]), array([0. , 0.8]))
    """
    laurent = _packed("f_bar", f_bar, "g_bar", g_bar)
    if len(laurent) % 2 == 0:
        raise ValueError(
            f"f_bar and g_bar must list all 2M+1 powers from -M to M; got {len(laurent)} entries."
        )
    return _parts(_polynomial("f_bar and g_bar", laurent))


def to_wx(f: ArrayLike, g: ArrayLike) -> tuple[Complex, Complex]:
    """Return the Wx coefficients ``r_m = c_m + c_{-m}`` and ``t_m = c_m - c_{-m}``.

    Here ``c = f̄ + iḡ`` comes from `to_wz`, and ``r_0 = c_0``.

    Args:
        f: Real coefficients of the upper entry ``Σ f_m z^m``; shape (M+1,).
        g: Real coefficients of the lower entry ``i Σ g_m z^m``; shape (M+1,).

    Returns:
        The Chebyshev coefficients r_0..r_M and t_1..t_M, of shapes (M+1,) and (M,).

    Example:
        >>> to_wx([0, 0.6], [0, 0.8])
        (array([0. +0.j , 0.6+0.8j]), array([0.6+0.8j]))
    """
    laurent = _laurent(_packed("f", f, "g", g))
    degree = len(laurent) // 2
    positive, negative = laurent[degree + 1 :], laurent[:degree][::-1]
    return np.append(laurent[degree], positive + negative), positive - negative


def from_wx(r: ArrayLike, t: ArrayLike) -> tuple[Real, Real]:
    """Return f and g from ``f̄_{±m} + iḡ_{±m} = (r_m ± t_m)/2``, the inverse of `to_wx`.

    Args:
        r: The coefficients of T_0..T_M; shape (M+1,).
        t: The coefficients of U_0..U_{M-1}; shape (M,).

    Returns:
        f and g, each of shape (M+1,).

    Example:
        >>> from_wx([0, 0.6 + 0.8j], [0.6 + 0.8j])
        (array([0. , 0.6]), array([0. , 0.8]))
    """
    first, second = complex_vector("r", r), complex_array("t", t)
    check_one_fewer("t", second, "r", len(first))
    positive, negative = (first[1:] + second) / 2, (first[1:] - second) / 2
    return _parts(_polynomial("r and t", np.concatenate([negative[::-1], first[:1], positive])))


def _packed(upper_name: str, upper: ArrayLike, lower_name: str, lower: ArrayLike) -> Complex:
    """Return two real vectors of equal length as one complex vector."""
    real = real_array(upper_name, complex_vector(upper_name, upper))
    imag = real_array(lower_name, lower)
    if imag.shape != real.shape:
        raise ValueError(
            f"{lower_name} must have the shape of {upper_name}, {real.shape}; got {imag.shape}. "
            "Pad the shorter one with zeros."
        )
    return real + 1j * imag


def _parts(packed: Complex) -> tuple[Real, Real]:
    return packed.real.copy(), packed.imag.copy()


def _laurent(polynomial: Complex) -> Complex:
    laurent = np.zeros(2 * len(polynomial) - 1, dtype=np.complex128)
    laurent[::2] = polynomial
    return laurent


def _polynomial(names: str, laurent: Complex) -> Complex:
    if (np.abs(laurent[1::2]) > INPUT_ROUNDING).any():
        raise ValueError(
            f"{names} must be zero at every order whose parity differs from that of the degree, "
            f"{len(laurent) // 2}. No QSP sequence has such terms."
        )
    return laurent[::2]
