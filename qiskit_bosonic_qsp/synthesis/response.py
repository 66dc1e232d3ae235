"""One pulse's propagator as a smooth function of its area, tabulated once per fit.

A drive of phase φ is the drive of phase 0 turned about z. So element (i, j) of the propagator is
``w**(i-j) f(|w|²)`` for the complex area w, where a negative power stands for the conjugate. A
detuning pulse depends on one real area. Either way a short Chebyshev series replaces a product over
all samples, and gives the derivatives too. A free carrier adds a second variable to it.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses.envelopes import Envelope, Pulse

# The propagators are entire functions of the area. For areas up to 2π these reach rounding.
_DRIVE_TERMS = 20
_DETUNING_TERMS = 32
# Beside a carrier each term costs more, and these keep the amplitudes within 1e-10.
_POWER_TERMS = 12
# One carrier serves levels that span less than this many inverse pulse lengths.
_WIDEST_SPAN = 0.4
_LARGEST_TABLE = 2**22

Derivatives = Callable[[], list[Complex]]


class _Series:
    """A stack of matrices, interpolated on [-1, 1]."""

    def __init__(self, function: Callable[[Real], Complex], terms: int) -> None:
        nodes = chebyshev.chebpts1(terms)
        self._count = terms
        values = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1)) @ function(nodes)
        slopes = np.pad(chebyshev.chebder(values, axis=2), [(0, 0), (0, 0), (0, 1), (0, 0)])
        # Real views make each evaluation a real matrix product.
        self._values = np.ascontiguousarray(values).view(float)
        self._slopes = np.ascontiguousarray(slopes).view(float)

    def __call__(self, x: Real) -> tuple[Complex, Callable[[], Complex]]:
        terms = _terms(x, self._count)
        return (terms @ self._values).view(complex), lambda: (terms @ self._slopes).view(complex)


def pulse_propagators(static: Complex, drive: Complex, unit: Pulse, areas: Real) -> Complex:
    """Return the propagators (d, d, area, level) of the pulse `unit` scaled to each area."""
    if not unit.envelope.samples:
        return blocks.kick(drive, areas)
    return blocks.play(static, drive, np.outer(unit.samples, areas), unit.envelope.dt)


class DriveResponse:
    """The propagators of an ancilla drive, by its two quadratures."""

    def __init__(self, propagators: Callable[[Real], Complex], size: int, bound: float) -> None:
        """`propagators` gives them for real areas, as (size, size, area, level)."""
        self._bound, self._size = bound, size

        def reduced(x: Real) -> Complex:
            radii = bound * np.sqrt((x + 1) / 2)
            powers = radii ** np.abs(_steps(size))[..., None]
            return np.asarray(propagators(radii) / powers[..., None])

        self._series = _Series(reduced, _DRIVE_TERMS)

    def __call__(self, areas: Real) -> tuple[Complex, Derivatives]:
        """Return the propagators (d, d, pulse, level) for areas (quadrature, pulse)."""
        x, y = areas
        scale = 2 / self._bound**2
        reduced, slopes = self._series(scale * (x**2 + y**2) - 1)
        turn, derivatives = _turned(x, y, self._size, self._bound, reduced)
        return turn * reduced, lambda: derivatives(slopes())


class DetuningResponse:
    """The propagators of a detuning pulse, by its real area."""

    def __init__(self, propagators: Callable[[Real], Complex], bound: float) -> None:
        self._bound = bound
        self._series = _Series(lambda x: propagators(bound * x), _DETUNING_TERMS)

    def __call__(self, areas: Real) -> tuple[Complex, Derivatives]:
        """Return the propagators (d, d, pulse, level) for areas (1, pulse)."""
        values, slopes = self._series(areas[0] / self._bound)
        return values, lambda: [slopes() / self._bound]


class CarrierResponse:
    """The propagators of an ancilla drive, by its two quadratures and its carrier.

    The carrier is given from -1 to 1, which stands for ``middle ± reach``.
    """

    def __init__(
        self, static: Complex, drive: Complex, unit: Pulse, bound: float, reach: float
    ) -> None:
        self._bound, self._size = bound, len(static)
        self._terms = _POWER_TERMS, _carrier_terms(unit.duration, reach)
        powers, carriers = (chebyshev.chebpts1(terms) for terms in self._terms)
        radii = bound * np.sqrt((powers + 1) / 2)
        table = _by_carrier(static, drive, unit, radii, unit.frequencies[0] + reach * carriers)
        table /= (radii ** np.abs(_steps(len(static)))[..., None])[..., None, None]
        first, second = (
            np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
            for nodes in (powers, carriers)
        )
        series = np.einsum("ap,bc,ijpcl->ijabl", first, second, table, optimize=True)
        self._series = np.ascontiguousarray(series).reshape(*static.shape[:2], -1, len(static.T))
        self._slopes = [
            np.pad(chebyshev.chebder(np.eye(terms)), [(0, 1), (0, 0)]) for terms in self._terms
        ]

    def __call__(self, values: Real) -> tuple[Complex, Derivatives]:
        """Return the propagators (d, d, pulse, level) for two quadratures and a carrier each."""
        x, y, carrier = values
        power = _terms(2 * (x**2 + y**2) / self._bound**2 - 1, self._terms[0])
        tone = _terms(carrier, self._terms[1])
        reduced = self._sum(power, tone)
        turn, derivatives = _turned(x, y, self._size, self._bound, reduced)
        return turn * reduced, lambda: [
            *derivatives(self._sum(power @ self._slopes[0], tone)),
            turn * self._sum(power, tone @ self._slopes[1]),
        ]

    def _sum(self, power: Real, tone: Real) -> Complex:
        terms = (power[:, :, None] * tone[:, None]).reshape(len(power), -1)
        return np.asarray((terms @ self._series.view(float)).view(complex))


def carrier_reach(envelope: Envelope, span: float, elements: int) -> float:
    """Return how far carriers may stray from the middle of levels that span this many Hz.

    It is 0 where one carrier reaches them all, or where the table for this many matrix elements
    would be too large.
    """
    if span * envelope.duration < _WIDEST_SPAN:
        return 0.0
    reach = span / 2 + 0.25 / envelope.duration
    size = elements * _POWER_TERMS * _carrier_terms(envelope.duration, reach)
    return reach if size <= _LARGEST_TABLE else 0.0


def _carrier_terms(duration: float, reach: float) -> int:
    """Return how many terms follow a pulse's propagator over carriers up to `reach` away."""
    turn = 2 * np.pi * reach * duration
    return math.ceil(turn + 5 * math.cbrt(turn)) + 3


def _by_carrier(static: Complex, drive: Complex, unit: Pulse, areas: Real, tones: Real) -> Complex:
    """Return the propagators (d, d, area, tone, level). A tone only turns each sample about z."""
    envelope, steps = unit.envelope, _steps(len(static))[..., None, None, None]
    total = np.eye(len(static), dtype=complex)[..., None, None, None]
    for time, value in zip(envelope.times, envelope.values, strict=True):
        sample = blocks.exponential(blocks.driven(static, drive, value * areas), envelope.dt)
        turn = np.exp(-2j * np.pi * time * steps * tones[:, None])
        total = blocks.multiply(turn * sample[:, :, :, None], total)
    return total


@cache
def _steps(size: int) -> Integers:
    return np.asarray(np.subtract.outer(range(size), range(size)))


def _terms(x: Real, count: int) -> Real:
    """Return the first Chebyshev polynomials at each of `x`."""
    return np.asarray(np.cos(np.arccos(x.clip(-1, 1))[:, None] * np.arange(count)))


def _turned(
    x: Real, y: Real, size: int, bound: float, reduced: Complex
) -> tuple[Complex, Callable[[Complex], list[Complex]]]:
    """Return the factors ``w**(i-j)``, and the derivatives by x and y given the series' slopes."""
    steps = _steps(size)[..., None]
    order, sign = np.abs(steps), 1j * np.sign(steps)
    base = x + sign * y
    powers = (base**order)[..., None]

    def derivatives(slopes: Complex) -> list[Complex]:
        radial = 2 * (2 / bound**2) * powers * slopes
        direct = (order * base ** np.maximum(order - 1, 0))[..., None] * reduced
        return [radial * x[:, None] + direct, radial * y[:, None] + sign[..., None] * direct]

    return powers, derivatives
