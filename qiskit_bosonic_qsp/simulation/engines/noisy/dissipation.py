"""The dissipator alone, for a short time. Each jump adds a shifted and scaled copy of ρ."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, eye_array

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.simulation.engines.generators import Generators
from qiskit_bosonic_qsp.simulation.engines.parts import Part

# The series' order, which is also the most jumps of one subsystem in one step.
_ORDER = 5
_CHANGES = range(-_ORDER, _ORDER + 1)
_UNLIKELY = 1e-10  # Multiple jumps that are less likely than this in one step are left out.
_CACHED_ENTRIES = 2**24  # The size of the cache of weights: about 256 MiB.
_DISTINCT_TIMES = 32  # The quadrature rules of a pulse have no more distinct weights than this.

# Where a copy goes, where it comes from, and its weights.
_Copy = tuple[slice, slice, Real]


class Dissipation:
    """Applies ``exp(time × dissipator)`` where rate × time is at most about 1e-2.

    The dissipators of different subsystems commute, so each has an exponential of its own.
    """

    def __init__(self, generators: Generators, series: dict[int, Real], order: Integers) -> None:
        levels, self._dim = generators.system.occupations[:, order], len(order)
        self._backward = generators.backward
        self._subsystems = [(levels[position], terms) for position, terms in series.items()]
        self._step = lru_cache(min(max(2, _CACHED_ENTRIES // (4 * self._dim**2)), _DISTINCT_TIMES))(
            self._compute
        )

    def apply(self, time: float, matrices: Complex) -> None:
        """Evolve contiguous matrices, in the basis `order`, in place."""
        staying, groups = self._step(time)
        flat = matrices.reshape(len(matrices), -1).view(float)
        for copies in groups:
            moved = [(target, flat[:, source] * weights) for target, source, weights in copies]
            for target, values in moved:
                flat[:, target] += values
        flat *= staying

    def _compute(self, time: float) -> tuple[Real, list[list[_Copy]]]:
        staying, groups = np.ones(2 * self._dim**2), []
        for levels, series in self._subsystems:
            weights = np.tensordot(time ** np.arange(_ORDER + 1), series, 1)
            kept = np.abs(weights).max(axis=(1, 2)) > _UNLIKELY
            # The jumps that are left out must not take probability with them.
            totals = np.einsum("cnn->n", weights[kept])
            weights /= np.sqrt(np.outer(totals, totals))
            # Real and imaginary parts lie side by side, and have the same weights.
            doubled, own = np.repeat(levels, 2), weights[_ORDER]
            stride = 2 * (self._dim + 1) * int(np.argmax(levels == 1))
            copies = []
            for index in np.flatnonzero(kept):
                if shift := _CHANGES[index] * stride:
                    source, target = slice(None, -abs(shift)), slice(abs(shift), None)
                    source, target = (source, target) if shift > 0 else (target, source)
                    # Each copy is later multiplied by the staying weight of where it lands.
                    landing = own if self._backward else np.roll(own, -_CHANGES[index], (0, 1))
                    values = (weights[index] / landing)[:, doubled].take(levels, 0).ravel()[source]
                    source, target = (target, source) if self._backward else (source, target)
                    copies.append((target, source, values))
            staying *= own[:, doubled].take(levels, 0).ravel()
            groups.append(copies)
        return staying, groups


def series_of(generators: Generators) -> dict[int, Real]:
    """Return the series of each noisy subsystem's exponential, by its position."""
    system, jumps = generators.system, generators.jumps
    parts = {p: Part.of(system, [p]) for p in sorted({system.position(j.subsystem) for j in jumps})}
    return {p: _series(Generators(part, part.own(jumps)).dissipator) for p, part in parts.items()}


def _series(dissipator: csr_array) -> Real:
    """Return the terms of the exponential, as (order, change of level, *entry that it reads)."""
    length = dissipator.shape[0]
    levels = round(length**0.5)
    series = np.zeros((_ORDER + 1, len(_CHANGES), length))
    term = csr_array(eye_array(length))
    for order in range(_ORDER + 1):
        entries = term.tocoo()
        changes = (entries.row - entries.col) // (levels + 1)
        series[order, changes + _ORDER, entries.col] = entries.data
        term = csr_array(dissipator.real @ term / (order + 1))
    return series.reshape(*series.shape[:2], levels, levels)
