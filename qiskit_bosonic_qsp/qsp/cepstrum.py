"""The complement of a kernel polynomial, from the Fourier series of log(1 - |P|²).

1 - |P|² has a double zero at each node of modulus 1, and a pair of zeros close to the circle at
each node just below that. Its logarithm is then too sharp for a uniform grid. But the sharp
points are always the nodes, so a quadrature that crowds towards them serves every target alike.
"""

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.qsp.kernels import Interpolant

# This step keeps the amplitudes within a few roundings wherever the zeros lie, and the
# last point is 1e-16 of a period from its node.
_STEP, _POINTS_PER_SIDE = 1 / 16, 51


def kernel_complement(polynomial: Interpolant) -> Complex:
    """Return the Q with |P|² + |Q|² = 1 on the unit circle, no zeros inside it, and Q(0) ≥ 0."""
    k, degree = polynomial.period, polynomial.degree
    fractions, weights = _tanh_sinh_rule()
    offsets = 2 * np.pi / k * fractions
    deficit = polynomial.deficit(offsets)
    if not deficit.any():
        return np.zeros(degree + 1, dtype=np.complex128)

    scale = deficit.max()
    spectra = np.fft.fft(np.log(deficit / scale)) / k
    spectra *= np.exp(-1j * np.outer(offsets, np.arange(k)))
    # Orders r, r+k and r+2k share a spectrum, and differ by one phase per offset.
    aliases = weights * np.exp(-2j * np.pi * np.outer(np.arange(3), fractions))
    cepstrum = (aliases @ spectra).ravel()[: degree + 1]
    cepstrum[0] = (cepstrum[0].real + np.log(scale)) / 2
    return _exponential(cepstrum)


def _tanh_sinh_rule() -> tuple[Real, Real]:
    """Return points in (-1/2, 1/2) that crowd towards 0, and weights, for one period."""
    t = _STEP * (np.arange(_POINTS_PER_SIDE) + 0.5)
    points = 1 / (1 + np.exp(np.pi * np.sinh(t)))
    weights = _STEP * np.pi * np.cosh(t) * points * (1 - points)
    return np.concatenate([points, -points]), np.tile(weights, 2)


def _exponential(series: Complex) -> Complex:
    """Return the exponential of a power series, to the same order, by solving Q' = C' Q."""
    slope = series * np.arange(len(series))
    result = np.empty_like(series)
    result[0] = np.exp(series[0])
    for order in range(1, len(series)):
        result[order] = slope[order:0:-1] @ result[:order] / order
    return result
