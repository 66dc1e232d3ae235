"""Original QSP, whose rotations share one axis.

The sequence is ``exp(iθ_M X) W ... exp(iθ_1 X) W exp(iθ_0 X)`` with ``W = diag(w, 1/w)`` and
``w = exp(ix)``. Its first column is ``(F(w²), G(w²)) / w^M``, where F and G/i are real polynomials
of degree M. The rotation of Fong and Lau at φ = λ = π/2 is ``-exp(-iθX)``.
"""

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.qsp.complement import complementary_polynomial
from qiskit_bosonic_qsp.qsp.stripping import strip_original


def original_angles(f: Real) -> Real:
    """Return the M+1 angles, θ_0 first, for the real coefficients `f` of F."""
    return strip_original(f, complementary_polynomial(f).real)


def partial_columns(angles: Real, x: Real) -> Complex:
    """Return the sequence's first column after each rotation, shape (M+1, 2, len(x))."""
    signal = np.exp(1j * np.outer([1, -1], x))
    column = np.outer([1, 0], np.ones(len(x), dtype=np.complex128))
    columns = []
    for cos, sin in zip(np.cos(angles), np.sin(angles), strict=True):
        columns.append(cos * column + 1j * sin * column[::-1])
        column = signal * columns[-1]
    return np.array(columns)


def polish(angles: Real, x: Real, target: Complex) -> Real:
    """Return `angles` after one Newton step towards the first columns `target`, shape (2, len(x)).

    The step is the shortest that does it, and squares an error that is already small.
    """
    upper, lower = partial_columns(angles, x).transpose(1, 0, 2)
    # With V the sequence up to rotation m, dU/dθ_m = U V† iX V. So in the frame of U, the first
    # column (1, 0) moves by i times the first column of V† X V.
    along, across = 2 * (upper.conj() * lower).real, upper**2 - lower**2
    error_along = (upper[-1].conj() * target[0] + lower[-1].conj() * target[1]).imag
    error_across = -1j * (upper[-1] * target[1] - lower[-1] * target[0])
    jacobian = np.hstack([along, across.real, across.imag]).T
    error = np.concatenate([error_along, error_across.real, error_across.imag])
    polished: Real = angles + np.linalg.lstsq(jacobian, error, rcond=None)[0]
    return polished
