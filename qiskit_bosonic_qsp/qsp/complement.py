"""The complement of any polynomial that stays within the unit disc."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import hankel, toeplitz

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.qsp._arrays import complex_vector

MAX_DEGREE = 512
# Where |P| reaches 1, each Newton step gains only one bit. These allow for that.
_TOLERANCE, _MAX_STEPS = 1e-11, 60
# At a flat maximum of |P|, rounding can push 1 - |P|² below 0, where Newton's method breaks down.
# A second attempt adds this much to it.
_OFFSETS = (0.0, 4e-12)


def complementary_polynomial(coefficients: ArrayLike) -> Complex:
    """Return a polynomial Q with ``|P|² + |Q|² = 1`` on the unit circle.

    Q is the solution with no zeros inside the circle and ``Q(0) ≥ 0``. It is real if P is.
    |P| may reach 1. The identity holds to about 1e-14, so |Q| is about 1e-7 where |P| = 1.
    If |P| stays at 1 beyond second order, the identity holds to about 1e-11.

    This is Wilson's Newton iteration, which costs O(M³). `find_angles` does not need it: it knows
    where its polynomials can reach 1, and so has a faster way.

    Args:
        coefficients: Those of P, constant term first; shape (M+1,), for M up to 512.

    Returns:
        The coefficients of Q, constant term first; shape (M+1,).

    Raises:
        ValueError: If |P| exceeds 1 somewhere on the unit circle.

    Example:
        >>> complementary_polynomial([0.5, 0.5]).real.round(6)
        array([ 0.5, -0.5])
    """
    p = complex_vector("coefficients", coefficients, MAX_DEGREE + 1, "Use a lower degree.")
    if _peak(p, oversampling=16) <= 1 + _TOLERANCE:
        for offset in _OFFSETS:
            q, error = _factorize((1 + offset) * np.eye(1, len(p))[0] - _autocorrelation(p))
            if error <= _TOLERANCE:
                return q
    raise ValueError(
        "coefficients describe a polynomial whose modulus exceeds 1 on the unit circle "
        f"(its peak is about {_peak(p, oversampling=1024):.12g}), so it has no complement. "
        "Scale it down."
    )


def _peak(p: Complex, oversampling: int) -> float:
    """Return the largest |P| on a uniform grid of the circle."""
    return float(np.abs(np.fft.fft(p, oversampling * len(p))).max())


def _autocorrelation(q: Complex) -> Complex:
    """Return the Fourier coefficients of |Q|² on the circle, from order 0 up."""
    return np.correlate(q, q, "full")[len(q) - 1 :]


def _factorize(target: Complex) -> tuple[Complex, float]:
    """Return the Q whose autocorrelation came closest to `target`, and a bound on |Q|²'s error."""
    # Newton steps from a constant never move a zero into the circle.
    q = np.zeros_like(target)
    q[0] = np.sqrt(max(target[0].real, 0))
    best, least = q, np.inf
    for _ in range(_MAX_STEPS):
        residual = target - _autocorrelation(q)
        error = 2 * float(np.abs(residual).sum())
        if error < least:
            best, least = q, error
        elif least <= _TOLERANCE:
            break
        if not error or q[0].real <= 0:
            break
        try:
            q = q + _newton_step(q, residual)
        except np.linalg.LinAlgError:
            break
    return best, least


def _newton_step(q: Complex, residual: Complex) -> Complex:
    """Solve Σ_m (δ[m+j] q*[m] + q[m+j] δ*[m]) = residual[j] for δ, with δ[0] real."""
    linear = np.triu(toeplitz(q))
    antilinear = hankel(q)
    plus, minus = linear + antilinear, linear - antilinear
    if not (q.imag.any() or residual.imag.any()):
        return np.linalg.solve(plus.real, residual.real).astype(np.complex128)
    system = np.block([[plus.real, -minus.imag[:, 1:]], [plus.imag[1:], minus.real[1:, 1:]]])
    solution = np.linalg.solve(system, np.concatenate([residual.real, residual.imag[1:]]))
    step: Complex = solution[: len(q)].astype(np.complex128)
    step.imag[1:] = solution[len(q) :]
    return step
