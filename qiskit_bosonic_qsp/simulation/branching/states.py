"""Unnormalised states of a device, in the form that suits a run with or without noise.

A state may be entangled with a reference that nothing acts on. That is how one run gives a whole
channel.
"""
# ruff: noqa: D102 (the methods are documented in `Kets`)

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qiskit_bosonic_qsp._typing import Complex, Integers, Real

_NEGLIGIBLE_AMPLITUDE = 1e-12  # A ket this much smaller than the largest is rounding error.


@dataclass(frozen=True)
class Kets:
    """The mixture of a few unnormalised kets, as (basis state, reference, ket)."""

    data: Complex

    @property
    def columns(self) -> Complex:
        """The vectors that an engine evolves."""
        return self.data.reshape(len(self.data), -1)

    def with_columns(self, columns: Complex) -> Kets:
        """Return the state whose `columns` these are."""
        return Kets(columns.reshape(self.data.shape))

    @property
    def populations(self) -> Real:
        """The population of each basis state."""
        return np.asarray((np.abs(self.data) ** 2).sum(axis=(1, 2)))

    def scaled(self, factor: float) -> Kets:
        """Return the state with its probability multiplied by `factor`."""
        return Kets(self.data * math.sqrt(factor))

    def measured(self, labels: Integers, weights: Real) -> Kets:
        """Return ``Σ_j weights[j] P_j ρ P_j``, where P_j keeps the basis states labelled j."""
        masks = (math.sqrt(w) * (labels == j) for j, w in enumerate(weights) if w)
        return _mixture([self.data * mask[:, None, None] for mask in masks])

    def transformed(self, operators: Sequence[csr_array]) -> Kets:
        """Return ``Σ K ρ K†``."""
        return _mixture([_applied(each, self.data) for each in operators])

    def prepared(self, table: Integers, kets: Complex) -> Kets:
        """Replace the subsystems that the rows of `table` count by a mixture of `kets`."""
        rest = _mixture(list(self.data[table])).data
        data = np.empty((*self.data.shape[:2], kets.shape[1] * rest.shape[2]), dtype=complex)
        product = np.einsum("sk,rfj->srfkj", kets, rest)
        data[table] = product.reshape(*table.shape, *data.shape[1:])
        return Kets(data)

    def factor(self, table: Integers) -> Complex:
        """Return K with ``K K†`` the state of the rows of `table` and the reference."""
        parts = np.moveaxis(self.data[table], 2, 1)
        return parts.reshape(len(table) * self.data.shape[1], -1)

    def reduced(self, table: Integers) -> Complex:
        """Return the density matrix of the rows of `table` and the reference."""
        factor = self.factor(table)
        return factor @ factor.conj().T

    def marginal(self, table: Integers) -> Complex:
        """Return the density matrix of the rows of `table` alone."""
        factor = self.data[table].reshape(len(table), -1)
        return factor @ factor.conj().T

    def seen_from(self, table: Integers, kets: Complex) -> Complex:
        """Return ``kets† reduced(table) kets``."""
        overlaps = kets.conj().T @ self.factor(table)
        return overlaps @ overlaps.conj().T


@dataclass(frozen=True)
class Density:
    """A density matrix, as (row, column, reference's row, reference's column)."""

    data: Complex

    @classmethod
    def of(cls, kets: Kets) -> Density:
        """Return the same state as a density matrix."""
        return cls(np.einsum("iak,jbk->ijab", kets.data, kets.data.conj(), optimize=True))

    @property
    def columns(self) -> Complex:
        """Each operator on the device, vectorised by rows."""
        return self.data.reshape(len(self.data) ** 2, -1)

    def with_columns(self, columns: Complex) -> Density:
        return Density(columns.reshape(self.data.shape))

    @property
    def populations(self) -> Real:
        return np.asarray(np.einsum("iiaa->i", self.data).real)

    def scaled(self, factor: float) -> Density:
        return Density(self.data * factor)

    def measured(self, labels: Integers, weights: Real) -> Density:
        mask = (labels[:, None] == labels) * weights[labels]
        return Density(self.data * mask[:, :, None, None])

    def transformed(self, operators: Sequence[csr_array]) -> Density:
        total = np.zeros_like(self.data)
        for operator in operators:
            left = _applied(operator, self.data).swapaxes(0, 1)
            total += _applied(operator.conj(), left).swapaxes(0, 1)
        return Density(total)

    def prepared(self, table: Integers, kets: Complex) -> Density:
        rest = self.data[table[:, :, None], table[:, None]].sum(axis=0)
        data = np.empty_like(self.data)
        product = np.einsum("st,rqab->srtqab", kets @ kets.conj().T, rest)
        data[table[:, :, None, None], table] = product
        return Density(data)

    def reduced(self, table: Integers) -> Complex:
        kept = self.data[table.T[:, :, None], table.T[:, None]].sum(axis=0)
        return np.asarray(kept.swapaxes(1, 2).reshape(len(table) * self.data.shape[2], -1))

    def marginal(self, table: Integers) -> Complex:
        alone = np.einsum("ijaa->ij", self.data)
        return np.asarray(alone[table.T[:, :, None], table.T[:, None]].sum(axis=0))

    def seen_from(self, table: Integers, kets: Complex) -> Complex:
        return kets.conj().T @ self.reduced(table) @ kets


State = Kets | Density


def combined(first: State, second: State) -> State:
    """Return the sum of two states of one form."""
    if isinstance(first, Density):
        return Density(first.data + second.data)
    return _mixture([first.data, second.data])


def _applied(operator: csr_array, data: Complex) -> Complex:
    return np.asarray(operator @ data.reshape(len(data), -1)).reshape(data.shape)


def _mixture(parts: Sequence[Complex]) -> Kets:
    """Return the mixture of all the kets, with as few as it takes."""
    data = np.concatenate(parts, axis=2)
    columns = data.reshape(-1, data.shape[2])
    norms = np.linalg.norm(columns, axis=0)
    columns = (
        columns[:, norms >= _NEGLIGIBLE_AMPLITUDE * norms.max()] if norms.any() else columns[:, :1]
    )
    if columns.shape[1] > 1:
        vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
        columns = (vectors * values)[:, values >= _NEGLIGIBLE_AMPLITUDE * values[0]]
    return Kets(columns.reshape(*data.shape[:2], -1))
