"""The exact propagators within each sample of a pulse, dense on the subsystems that it drives."""

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate, repeat
from typing import Any

import numpy as np
from scipy.special import gamma

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.simulation.engines.parts import Part, positions_of
from qiskit_bosonic_qsp.simulation.engines.taylor import terms_for

_LAST_TERM = 1e-13  # Far below the error of the quadrature, even after 10⁴ samples.
# The powers of this many entries stay in the processor's cache.
_ENTRIES_AT_ONCE = 2**13


def driven_part(system: System, couplers: tuple[str, ...], channels: tuple[str, ...]) -> Part:
    """Return the subsystems whose levels these controls mix."""
    mixing = _mixing(system, couplers, channels)
    return Part.of(system, {p for channel in mixing for p in positions_of(system, channel)})


def _mixing(system: System, couplers: tuple[str, ...], channels: tuple[str, ...]) -> list[str]:
    return [*channels, *(str(term.coupler) for term in system.acting(couplers) if not term.orders)]


class SampleUnitaries:
    """A Hamiltonian with one block for each combination of the levels that no control mixes.

    Attributes:
        order: The basis states, block after block.
        shape: The number of blocks, and the size of each.
        static_norm: The `norm` without signals.
    """

    def __init__(
        self, system: System, couplers: tuple[str, ...], channels: tuple[str, ...]
    ) -> None:
        part = driven_part(system, couplers, channels)
        others = [p for p in range(len(system.dims)) if p not in part.inside]
        self.order = np.lexsort(system.occupations[[*part.inside, *others]])
        self.shape = (system.dim // part.dim, part.dim)
        static = blocks.gather(system.hamiltonian(couplers), self.order.reshape(self.shape).T)
        energies = np.einsum("iib->bi", static).real
        self._centres = (energies.max(axis=1) + energies.min(axis=1)) / 2
        self._static = np.moveaxis(static.real - np.eye(part.dim)[..., None] * self._centres, -1, 0)
        self._drives = np.array([part.drive(channel).toarray().real / 2 for channel in channels])
        self._both_ways = self._drives + self._drives.swapaxes(1, 2)
        self.static_norm = math.tau * float(np.abs(self._static).sum(axis=2).max())
        self._drive_norms = np.abs(self._both_ways).sum(axis=2).max(axis=1)

        # Rotating the frames removes the signals' phases, unless the controls form a loop. Without
        # phases the Hamiltonian is real, and its products cost a quarter as much.
        mixing = _mixing(system, couplers, channels)
        charges = np.zeros((len(mixing), len(system.dims)))
        for row, channel in zip(charges, mixing, strict=True):
            for subsystem, charge in system.charges(channel).items():
                row[system.position(subsystem)] = charge
        self._charged = charges[: len(channels)].any(axis=1)
        self._real = np.linalg.matrix_rank(charges) == charges.any(axis=1).sum()
        self._turns = (part.occupations.T @ np.linalg.pinv(charges)).T[: len(channels)]

    def norm(self, signals: Complex) -> float:
        """Return a bound in rad/s on half the spread of energies in a block."""
        return self.static_norm + math.tau * float((np.abs(signals) @ self._drive_norms).max())

    def propagators(self, signals: Complex, times: Real) -> Complex:
        """Return ``exp(-2πi H t)`` as (sample, time, block, row, column).

        Args:
            signals: The values in Hz, as (sample, channel).
            times: As (sample, time). They must be short: ``norm × time`` of a few at most.
        """
        turn = math.tau * float(times.max())
        series = _series(math.tau * times / turn, self.norm(signals) * float(times.max()))
        centres = np.exp(-1j * math.tau * times[..., None] * self._centres)[..., None, None]
        frames = np.exp(1j * (np.angle(signals) @ self._turns))[:, None, None, :, None]
        result = np.empty((*times.shape, *self._static.shape), dtype=complex)
        count = max(1, _ENTRIES_AT_ONCE // self._static.size)
        for start in range(0, len(signals), count):
            some = slice(start, start + count)
            _exponentiate(self._hamiltonians(signals[some]) * turn, series[:, some], result[some])
            if self._real:
                result[some] *= frames[some] * frames[some].conj().swapaxes(-1, -2)
            result[some] *= centres[some]
        return result

    def _hamiltonians(self, signals: Complex) -> Real | Complex:
        if self._real:
            heights = np.where(self._charged, np.abs(signals), signals.real)
            drive = np.tensordot(heights, self._both_ways, 1)
        else:
            half = np.tensordot(signals, self._drives, 1)
            drive = half + half.conj().swapaxes(1, 2)
        return np.asarray(self._static + drive[:, None])


def _series(fractions: Real, norm: float) -> Real:
    """Return the coefficients of A⁰, A², ... in ``cos(f A)`` and ``sin(f A) / A``, for each f."""
    count = max(2, terms_for(norm, _LAST_TERM) // 2 + 1)
    orders = np.arange(2 * count).reshape(count, 2).T[:, None, None]
    scales = (-1.0) ** (orders // 2) / gamma(orders + 1)
    return np.asarray(scales * fractions[..., None] ** orders)


def _exponentiate(angles: Real | Complex, series: Real, out: Complex) -> None:
    """Write ``cos(f A) - i sin(f A)`` for each fraction f, from one set of even powers of A."""
    product: Callable[..., Any] = np.matmul
    if angles.shape[-1] <= blocks.LARGEST_UNROLLED:
        # Tiny matrices multiply far faster where the stack is contiguous in memory.
        angles, product = angles.copy(order="F"), partial(np.einsum, "...ik,...kj->...ij")
    count, square = series.shape[-1], product(angles, angles)
    powers = np.empty((len(angles), count, *angles.shape[1:]), dtype=angles.dtype)
    powers[:, 0] = np.eye(angles.shape[-1])
    for k, power in enumerate(accumulate(repeat(square, count - 1), product), 1):
        powers[:, k] = power
    cosine, sine = (series @ powers.reshape(len(angles), count, -1)).reshape(2, *out.shape)
    np.multiply(angles[:, None] @ sine, -1j, out=out)
    out += cosine
