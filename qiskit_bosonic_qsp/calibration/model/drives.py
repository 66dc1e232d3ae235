"""The unitary of one channel in each step of a batch, applied on that channel's subsystems alone.

States are arrays [path, basis state, column], with one column for a ket.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.calibration.model.space import Truncated

States = NDArray[Any]


class Drive:
    """Applies ``exp(-i (area O + h.c.)/2)``, for the channel's operator O and each path's area.

    The phase of an area is a diagonal rotation, and its size acts in the fixed eigenbasis of
    O + O†. So one matrix product serves all paths. An ancilla's own energies are too large to be
    split from its drive: they are exponentiated with it, and then taken out on both sides.

    Attributes:
        active: Whether any path has a signal, for each step.
    """

    def __init__(
        self,
        system: Truncated,
        channel: str,
        areas: Complex,
        offsets: Real,
        period: float,
        dtype: type,
    ) -> None:
        """`areas` and `offsets` are indexed [step, path, part]. A part lasts `period`."""
        names = list(system.charges(channel)) or [channel.replace("detuning", "ancilla")]
        first, *_, last = sorted(2 * [system.position(name) for name in names])
        levels = tuple(size if first <= p <= last else 1 for p, size in enumerate(system.dims))
        local = Truncated.of(system, levels)
        self._shape = math.prod(system.dims[last + 1 :]), local.dim
        self._dtype, self._period = dtype, period * areas.shape[2]
        self.active = np.asarray(areas.any(axis=(1, 2)))

        operator = local.drive(channel, instantaneous=not period).toarray().real
        quanta = local.number(names[0]) * bool(system.charges(channel))
        own = math.tau * local.energies() * (channel.startswith("ancilla") and period > 0)
        self._unitaries: States | None = None
        if own.any():
            self._unitaries = _with_own_energies(operator, own, areas, offsets, period).astype(
                dtype
            )
        else:
            total = areas.sum(axis=2)
            sizes = np.abs(total) if quanta.any() else total.real
            values, vectors = np.linalg.eigh((operator + operator.T) / 2)
            self._vectors: States = vectors.astype(dtype)
            self._turns = _powers(np.exp(1j * np.angle(total)).astype(dtype), quanta)
            self._spins = _phases(-sizes[..., None] * values, dtype)

        # O has one diagonal, `shift` below the main one.
        whole = system.drive(channel, instantaneous=not period).tocoo()
        self._shift = int((whole.row - whole.col)[whole.data != 0].max(initial=0))
        self._shift += int((whole.row - whole.col)[whole.data != 0].min(initial=0))
        self._elements = whole.diagonal(-self._shift)
        own = own[np.arange(system.dim) // math.prod(system.dims[:first]) % local.dim]
        self._gaps = own[self._rows] - own[self._columns]

    @property
    def _rows(self) -> slice:
        return slice(max(self._shift, 0), min(self._shift, 0) or None)

    @property
    def _columns(self) -> slice:
        return slice(max(-self._shift, 0), min(-self._shift, 0) or None)

    def apply(self, step: int, states: States, transposed: bool) -> States:
        """Return the kets after the unitary of `step`, or after its transpose."""
        split = states.reshape(len(states), *self._shape, -1)
        if self._unitaries is not None:
            return (self.matrices(step, transposed) @ split).reshape(states.shape)
        return self._in_eigenbasis(step, split, transposed).reshape(states.shape)

    def matrices(self, step: int, transposed: bool) -> States:
        """Return the unitaries of `step`, or their transposes, as [path, 1, level, level]."""
        if self._unitaries is None:
            identity: States = np.eye(self._shape[1], dtype=self._dtype)
            return self._in_eigenbasis(step, identity, transposed)
        unitaries: States = self._unitaries[step][:, None]
        return unitaries.swapaxes(2, 3).copy() if transposed else unitaries

    def multiply(self, matrices: States, states: States) -> States:
        """Return density matrices multiplied from the left by what `matrices` returned."""
        product: States = matrices @ states.reshape(len(states), *self._shape, -1)
        return product.reshape(states.shape)

    def sensitivity(self, weights: States, states: States, side: int) -> Complex:
        """Return g in ``dp = Im(g d area)``, from before a step (`side` -1) or after it (1)."""
        elements = self._elements * np.exp(0.5j * side * self._period * self._gaps)
        up = row_products(weights[:, self._rows], states[:, self._columns]) @ elements
        down = row_products(weights[:, self._columns], states[:, self._rows]) @ elements.conj()
        return np.asarray(up - down.conj())

    def _in_eigenbasis(self, step: int, states: States, transposed: bool) -> States:
        turns, spins = self._turns[step][:, None, :, None], self._spins[step][:, None, :, None]
        inward, outward = (turns, turns.conj()) if transposed else (turns.conj(), turns)
        states = _along_levels(self._vectors.T, states * inward)
        states *= spins
        states = _along_levels(self._vectors, states)
        states *= outward
        return states


def row_products(weights: States, states: States) -> States:
    """Return the sum over the columns of ``weights * states``."""
    if states.shape[2] == 1:
        return np.asarray(weights[..., 0] * states[..., 0])
    return np.asarray(weights[..., None, :] @ states[..., None])[..., 0, 0]


def _along_levels(matrix: States, states: States) -> States:
    if states.shape[3] == 1:
        return np.asarray(states.reshape(-1, len(matrix)) @ matrix.T).reshape(states.shape)
    return np.asarray(matrix @ states)


def _phases(angles: Real, dtype: type) -> States:
    """Return ``exp(i angles)``, several times quicker than `np.exp` does."""
    result: States = np.empty(angles.shape, dtype)
    angles = angles.astype(result.real.dtype)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def _powers(bases: States, exponents: NDArray[np.intp]) -> States:
    table = np.ones((int(exponents.max()) + 1, *bases.shape), bases.dtype)
    for power in range(1, len(table)):
        np.multiply(table[power - 1], bases, out=table[power])
    return np.ascontiguousarray(np.moveaxis(table[exponents], 0, -1))


def _with_own_energies(
    operator: Real, own: Real, areas: Complex, offsets: Real, period: float
) -> Complex:
    """Return each step's unitary [step, path], in the frame of the energies `own`, in rad/s."""
    # A part's unitary is so smooth in the size of its area that a short series is exact to 1e-12.
    largest = float(np.abs(areas).max(initial=0)) or 1.0
    nodes = chebyshev.chebpts1(8 + math.ceil(4 * largest))
    sizes = (nodes + 1) * largest / 2
    values, vectors = np.linalg.eigh(
        np.diag(own * period) + sizes[:, None, None] * (operator + operator.T) / 2
    )
    exact = (vectors * np.exp(-1j * values)[:, None]) @ vectors.swapaxes(1, 2)
    exact *= np.exp(0.5j * period * np.add.outer(own, own))
    series = chebyshev.chebfit(nodes, exact.reshape(len(nodes), -1), len(nodes) - 1)
    total = None
    for part in range(areas.shape[2]):
        area = areas[..., part].ravel()
        basis = chebyshev.chebvander(2 * np.abs(area) / largest - 1, len(nodes) - 1)
        unitaries = (basis @ np.ascontiguousarray(series).view(float)).view(complex)
        angles = np.outer(np.angle(area), np.arange(len(own))) + np.outer(offsets[..., part], own)
        turns = _phases(angles, complex)
        unitaries = unitaries.reshape(-1, *operator.shape) * turns[:, :, None]
        unitaries *= turns.conj()[:, None]
        total = unitaries if total is None else unitaries @ total
    return np.asarray(total).reshape(*areas.shape[:2], *operator.shape)
