"""What a sequence must do: take these inputs to these outputs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.device.system import level_grid

Kind = Literal["gate", "measurement", "sorting", "controlled", "map"]
Levels = Sequence[int] | Integers
"""How many levels of each mode, or chosen combinations of levels as (mode, combination)."""


@dataclass(frozen=True, eq=False)
class Goal:
    """Inputs and their outputs. Equal goals compare equal, so that they share one fit.

    States have the axes (ancilla level, input, level), where a level is a combination of photon
    numbers. Pulses keep the photon number of a mode that they do not drive, so one input stands
    for all of that mode's levels at once. A phase gate or a measurement drives no mode, and is
    called a table. An input counts in proportion to its squared norm.

    Attributes:
        kind: Which phases may come out differently, because frames make up for them. For a
            ``"gate"`` or a ``"measurement"``, each outcome has its own phase and rotations of the
            modes. For ``"controlled"`` and ``"map"``, the ancilla stays coherent, so its states
            share the rotations. For ``"sorting"`` every level's phase is free, because the
            sequence is undone later.
        photons: Each mode's photon number at each level, as (mode, level). The driven modes run
            through all their levels, the first fastest, for each combination of the others.
        driven: The modes that the pulses may displace.
        read: Whether a readout follows, whose nonlinear phases the sequence must cancel.
        mixed: Whether the pulses may drive the beam splitter between the two modes of a table.
    """

    kind: Kind
    photons: Integers
    inputs: Complex
    outputs: Complex
    driven: tuple[int, ...] = ()
    read: bool = False
    mixed: bool = False

    @classmethod
    def table(cls, kind: Kind, levels: Levels, outputs: Complex, read: bool = False) -> Goal:
        """Return the goal that keeps every photon number, whose input j is ancilla level j."""
        inputs = np.ones(outputs.shape, dtype=complex)
        inputs *= np.eye(len(outputs), outputs.shape[1])[..., None]
        photons = levels if isinstance(levels, np.ndarray) else level_grid(levels)
        return cls(kind, photons, inputs, np.asarray(outputs, dtype=complex), (), read)

    @classmethod
    def gate(cls, levels: Levels, diagonal: Complex, read: bool = False) -> Goal:
        """Return the goal that multiplies each level by `diagonal` and frees the ancilla."""
        return cls.table("gate", levels, np.array([[diagonal], [np.zeros_like(diagonal)]]), read)

    @classmethod
    def map(cls, cutoffs: Sequence[int], inputs: Complex, outputs: Complex) -> Goal:
        """Return the goal that drives every mode. Rows hold the part with |g>, then any of |e>."""
        rows = np.array([inputs, outputs], dtype=complex)
        rows = np.pad(rows, [(0, 0), (0, 0), (0, 2 * math.prod(cutoffs) - rows.shape[2])])
        # Rows that differ by rounding alone are one goal. Adding 0 removes negative zeros.
        before, after = np.round(rows, 14).reshape(2, len(inputs), 2, -1).swapaxes(1, 2) + 0j
        return cls("map", level_grid(cutoffs), before, after, tuple(range(len(cutoffs))))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Goal) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[object, ...]:
        arrays = self.photons, self.inputs, self.outputs
        return self.kind, self.driven, self.read, self.mixed, *(array.tobytes() for array in arrays)

    @property
    def size(self) -> int:
        """The number of levels."""
        return int(self.photons.shape[1])

    @cached_property
    def levels(self) -> tuple[int, ...]:
        """How many levels of each mode it reaches."""
        return tuple((self.photons.max(axis=1) + 1).tolist())

    @property
    def sector_size(self) -> int:
        """The number of levels that the pulses mix: 1 for a table."""
        return math.prod(self.levels[mode] for mode in self.driven)

    @property
    def sectors(self) -> Integers:
        """A number for each level, which is the same for levels that the pulses mix."""
        return self.photons.sum(axis=0) if self.mixed else np.arange(self.size) // self.sector_size

    @cached_property
    def norm(self) -> float:
        """The sum of the inputs' weights."""
        return float(np.sum(np.abs(self.inputs) ** 2))

    @property
    def num_states(self) -> int:
        """The number of inputs, counting each level of the undriven modes on its own."""
        by_sector = self.inputs.reshape(*self.inputs.shape[:2], -1, self.sector_size)
        return int(np.count_nonzero(by_sector.any(axis=(0, 3))))

    @property
    def records(self) -> Real:
        """One row per result that a readout tells apart, with a 1 for each outcome in it."""
        return np.eye(2) if self.kind in ("measurement", "sorting") else np.ones((1, 2))

    def populations(self, mode: int) -> Real:
        """Return the mean population of a mode's Fock levels, in the inputs and in the outputs."""
        both = np.sum(np.abs([self.inputs, self.outputs]) ** 2, axis=(1, 2)) / self.norm
        return np.array([np.bincount(self.photons[mode], row) for row in both])

    def occupied(self, mode: int, tail: float) -> int:
        """Return how many levels of a mode hold all but `tail` of the inputs and of the outputs."""
        above = np.cumsum(self.populations(mode)[:, ::-1], axis=1).max(axis=0)
        return int(np.count_nonzero(above > tail))

    def after_phases(self, cycles: Real) -> Goal:
        """Return the goal that also undoes a phase, in cycles, that each level has gained."""
        if not np.any(cycles):
            return self
        if not self.driven:
            return replace(self, outputs=self.outputs * np.exp(2j * np.pi * cycles))
        return replace(self, inputs=self.inputs * np.exp(-2j * np.pi * cycles))

    def through_beam_splitter(self) -> Goal:
        """Return this table on all the levels that a beam splitter mixes with its own.

        Those have one total photon number, so each of them takes an input of its own.
        """
        totals = self.photons.sum(axis=0)
        grid = level_grid([totals.max() + 1] * 2)
        photons = grid[:, np.isin(grid.sum(axis=0), totals)]
        own = (self.photons[:, :, None] == photons[:, None]).all(axis=0)
        ranks = np.tril(totals[:, None] == totals, -1).sum(axis=1)
        spread = (ranks == np.arange(ranks.max() + 1)[:, None])[:, :, None] * own
        inputs, outputs = np.tensordot([self.inputs[:, 0], self.outputs[:, 0]], spread, (2, 1))
        return replace(self, photons=photons, inputs=inputs, outputs=outputs, mixed=True)

    def resized(self, levels: Sequence[int]) -> Goal:
        """Return the same, cut or padded to this many levels of each driven mode."""
        grid, sectors = level_grid(levels), self.size // self.sector_size
        photons = np.repeat(self.photons[:, :: self.sector_size], grid.shape[1], axis=1)
        photons[list(self.driven)] = np.tile(grid, sectors)
        inputs, outputs = (self.resize(states, levels) for states in (self.inputs, self.outputs))
        return replace(self, photons=photons, inputs=inputs, outputs=outputs)

    def resize(self, states: Complex, levels: Sequence[int]) -> Complex:
        """Move `states` from this goal's levels to those of `resized`."""
        table = states.reshape(*states.shape[:2], -1, *(self.levels[m] for m in self.driven[::-1]))
        table = table[(slice(None),) * 3 + tuple(slice(count) for count in levels[::-1])]
        missing = np.subtract(levels[::-1], table.shape[3:])
        padded = np.pad(table, [(0, 0)] * 3 + [(0, count) for count in missing])
        return padded.reshape(*states.shape[:2], -1)


def padded(states: Complex, ancilla_levels: int) -> Complex:
    """Return `states` with this many levels of the ancilla."""
    whole = np.zeros((ancilla_levels, *states.shape[1:]), dtype=complex)
    whole[: len(states)] = states[:ancilla_levels]
    return whole
