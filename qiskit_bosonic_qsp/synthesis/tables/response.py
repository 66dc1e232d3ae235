"""One pulse's propagator as a smooth function of its area, tabulated once per fit.

A drive of phase φ is the drive of phase 0 turned about z. So element (i, j) of the propagator is
``w**(i-j) f(|w|²)`` for the complex area w, where a negative power stands for the conjugate. A
detuning pulse depends on one real area. Either way a short Chebyshev series replaces a product over
all samples, and gives the derivatives too.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses.envelopes import Pulse

# The propagators are entire functions of the area. For areas up to 2π these reach rounding.
_DRIVE_TERMS = 20
_DETUNING_TERMS = 32

Derivatives = Callable[[], list[Complex]]


class _Series:
    """A stack of matrices, interpolated on [-1, 1]."""

    def __init__(self, function: Callable[[Real], Complex], terms: int) -> None:
        nodes = chebyshev.chebpts1(terms)
        self._orders = np.arange(terms)
        values = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1)) @ function(nodes)
        slopes = np.pad(chebyshev.chebder(values, axis=2), [(0, 0), (0, 0), (0, 1), (0, 0)])
        # Real views make each evaluation a real matrix product.
        self._values = np.ascontiguousarray(values).view(float)
        self._slopes = np.ascontiguousarray(slopes).view(float)

    def __call__(self, x: Real) -> tuple[Complex, Callable[[], Complex]]:
        terms = np.cos(np.arccos(np.clip(x, -1, 1))[:, None] * self._orders)
        return (terms @ self._values).view(complex), lambda: (terms @ self._slopes).view(complex)


def _propagators(static: Complex, drive: Complex, unit: Pulse, areas: Real) -> Complex:
    if not unit.envelope.samples:
        return blocks.kick(drive, areas)
    return blocks.play(static, drive, np.outer(unit.samples, areas), unit.envelope.dt)


class DriveResponse:
    """The propagators of an ancilla drive, by its two quadratures."""

    quadratures = 2

    def __init__(self, static: Complex, drive: Complex, unit: Pulse, bound: float) -> None:
        self._bound = bound
        self._steps = np.subtract.outer(range(len(static)), range(len(static)))

        def reduced(x: Real) -> Complex:
            radii = bound * np.sqrt((x + 1) / 2)
            powers = radii ** np.abs(self._steps)[..., None]
            return np.asarray(_propagators(static, drive, unit, radii) / powers[..., None])

        self._series = _Series(reduced, _DRIVE_TERMS)

    def __call__(self, areas: Real) -> tuple[Complex, Derivatives]:
        """Return the propagators (d, d, pulse, level) for areas (quadrature, pulse)."""
        x, y = areas
        scale = 2 / self._bound**2
        reduced, slopes = self._series(scale * (x**2 + y**2) - 1)
        order = np.abs(self._steps)[..., None]
        sign = 1j * np.sign(self._steps)[..., None]
        base = x + sign * y
        powers = (base**order)[..., None]

        def derivatives() -> list[Complex]:
            radial = 2 * scale * powers * slopes()
            direct = (order * base ** np.maximum(order - 1, 0))[..., None] * reduced
            return [radial * x[:, None] + direct, radial * y[:, None] + sign[..., None] * direct]

        return powers * reduced, derivatives


class DetuningResponse:
    """The propagators of a detuning pulse, by its real area."""

    quadratures = 1

    def __init__(self, static: Complex, drive: Complex, unit: Pulse, bound: float) -> None:
        self._bound = bound
        self._series = _Series(
            lambda x: _propagators(static, drive, unit, bound * x), _DETUNING_TERMS
        )

    def __call__(self, areas: Real) -> tuple[Complex, Derivatives]:
        """Return the propagators (d, d, pulse, level) for areas (1, pulse)."""
        values, slopes = self._series(areas[0] / self._bound)
        return values, lambda: [slopes() / self._bound]
