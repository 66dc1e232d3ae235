"""The real and imaginary kernels that interpolate at the Jaynes–Cummings nodes.

One round turns the dressed pair of level n by x_n = t√(n+1). For levels 0..N the kernels are::

    k_n^±(x) ∝ [cos^h(x - δ) ± cos^h(x + δ)] Π_{m≠n} (cos 2x - cos 2x_m)^s

Each is 1 at x_n, 0 at the other nodes, and has its own δ. Since k^+ is even and k^- is odd,
``exp(idx) Σ_n (Re A_n k_n^+ + i Im A_n k_n^-)`` is a real polynomial in exp(2ix), of degree
d = 2sN + h. It stays within the unit disc if Σ_n max(|k_n^+|, |k_n^-|) ≤ 1.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from qiskit_bosonic_qsp._typing import Complex, Real

MAX_LEVEL = 16
"""The highest N for which `standard_kernels` is known to meet the bound."""


@dataclass(frozen=True)
class JCKernels:
    """The kernels for levels 0..`max_level`, with the powers s and h."""

    max_level: int
    s: int
    h: int

    @property
    def degree(self) -> int:
        """The number of rounds, d."""
        return 2 * self.s * self.max_level + self.h

    @property
    def round_time(self) -> float:
        """The λt of one round, which keeps every node below π/2."""
        return float(np.pi / (2 * np.sqrt(self.max_level + 2)))

    @property
    def nodes(self) -> Real:
        """The angles x_n."""
        nodes: Real = self.round_time * np.sqrt(np.arange(1.0, self.max_level + 2))
        return nodes

    def values(self, x: Real) -> Real:
        """Return k^+ and k^- at the angles `x`, shape (2, N+1, len(x))."""
        levels = range(self.max_level + 1)
        return np.array([[self._kernel(n, sign, x) for n in levels] for sign in (1, -1)])

    def polynomial(self, amplitudes: Complex) -> Real:
        """Return the d+1 coefficients of the polynomial for the `amplitudes` A_n."""
        even, odd = _basis(self)
        coefficients: Real = amplitudes.real @ even + amplitudes.imag @ odd
        return coefficients

    def _kernel(self, level: int, sign: int, x: Real) -> Real:
        node, others = self.nodes[level], np.cos(2 * np.delete(self.nodes, level))
        gaps = np.cos(2 * node) - others
        delta = self._centre(node, sign, slope=-2 * self.s * np.sin(2 * node) * np.sum(1 / gaps))
        zeros = np.prod((np.cos(2 * x)[:, None] - others) / gaps, axis=1) ** self.s
        peak = self._envelope(node, delta, sign)[0]
        kernel: Real = self._envelope(x, delta, sign)[0] / peak * zeros
        return kernel

    def _envelope(self, x: Real | float, delta: Real | float, sign: int) -> tuple[Real, Real]:
        """Return cos^h(x - δ) ± cos^h(x + δ), and its derivative in x."""
        near, far = np.cos(x - delta) ** self.h, sign * np.cos(x + delta) ** self.h
        return near + far, -self.h * (near * np.tan(x - delta) + far * np.tan(x + delta))

    def _centre(self, node: float, sign: int, slope: float) -> float:
        """Return the δ that cancels the logarithmic `slope` of the product over m at `node`.

        A kernel with any slope at its node would pass 1 on one side of it.
        """

        def derivative(delta: Real | float) -> Real:
            value, rate = self._envelope(node, delta, sign)
            return rate + slope * value

        grid = np.linspace(0, np.pi / 2, 258)[1:-1]
        crossings = np.flatnonzero(np.diff(derivative(grid) > 0))
        if not crossings.size:
            raise ValueError(f"No δ makes every kernel of {self} stationary. Raise h.")
        nearest = crossings[np.abs(grid[crossings] - node).argmin()]
        low, high = grid[nearest : nearest + 2]
        return float(brentq(lambda delta: float(derivative(delta)), low, high, xtol=1e-16))


def standard_kernels(max_level: int) -> JCKernels:
    """Return kernels that meet the bound. The rule for h is a fit to a numerical search."""
    return JCKernels(max_level, s=2, h=max(max_level**2 + 7 * max_level + 5, 14))


@functools.lru_cache(maxsize=MAX_LEVEL + 1)
def _basis(kernels: JCKernels) -> Real:
    """Return the coefficients of exp(idx) k^+ and i exp(idx) k^-, shape (2, N+1, d+1)."""
    count = kernels.degree + 1
    x = np.pi * np.arange(count) / count
    samples = kernels.values(x) * np.exp(1j * kernels.degree * x)
    samples[1] *= 1j
    basis: Real = np.fft.fft(samples).real / count
    basis.setflags(write=False)
    return basis
