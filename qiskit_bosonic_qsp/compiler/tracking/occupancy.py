"""What the modes hold where a step starts: a promise of levels, or the state that was followed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.device.system import System, level_grid
from qiskit_bosonic_qsp.program.wires import split_indices


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Any state within the lowest `levels` of each mode, and any of the ancillas' qubits."""

    system: System
    levels: tuple[int, ...]

    def averaging(self, size: int) -> float:
        """Return the reported infidelity over the entanglement infidelity on `size` states."""
        return size / (size + 1)

    def populations(self, mode: int) -> Real:
        """Return a mode's populations, up to its last level."""
        return np.full(self.levels[mode], 1 / self.levels[mode])

    def field(self, mode: int) -> complex:
        """Return the mean of a mode's lowering operator."""
        return 0j

    def kets(self, modes: Sequence[int], dims: Sequence[int]) -> Complex:
        """Return K, with ``K K†`` the state of `modes` cut to `dims` levels."""
        kept = np.flatnonzero(([self.levels[m] for m in modes] > level_grid(dims).T).all(axis=1))
        return np.asarray(np.eye(math.prod(dims), dtype=complex)[:, kept] / math.sqrt(len(kept)))

    def qubit_states(self, ancilla: int, modes: Sequence[int]) -> Complex:
        """Return an ancilla's unnormalised state at each level of `modes`, as (2, 2, level)."""
        size = math.prod(self.levels[m] for m in modes)
        return np.broadcast_to(np.eye(2, dtype=complex)[..., None] / (2 * size), (2, 2, size))


@dataclass(frozen=True, eq=False)
class Followed(Occupancy):
    """The mixture of the columns of `state`, which are kets of the whole system."""

    state: Complex

    def averaging(self, size: int) -> float:
        """See `Occupancy`."""
        return 1.0

    def populations(self, mode: int) -> Real:
        """See `Occupancy`."""
        kept = self._rows([mode], [self.levels[mode]])
        return np.asarray((np.abs(kept) ** 2).sum(axis=1) / np.linalg.norm(kept) ** 2)

    def field(self, mode: int) -> complex:
        """See `Occupancy`."""
        lowered = np.asarray(self.system.lowering(f"mode{mode}") @ self.state)
        return complex(np.vdot(self.state, lowered))

    def kets(self, modes: Sequence[int], dims: Sequence[int]) -> Complex:
        """See `Occupancy`."""
        return self._rows(modes, dims)

    def qubit_states(self, ancilla: int, modes: Sequence[int]) -> Complex:
        """See `Occupancy`."""
        positions = [*modes, self.system.num_modes + ancilla]
        rows = self._rows(positions, [*(self.levels[m] for m in modes), 2])
        halves = rows.reshape(2, len(rows) // 2, -1)
        return np.asarray(np.einsum("ank,bnk->abn", halves, halves.conj()))

    def span(self, states: Integers, neglected: float) -> Complex:
        """Return the fewest orthonormal rows that hold all but `neglected` of the state.

        `states` lists the basis states of the part in question, as `StateMap.states` does.
        """
        rows = self.state[states].reshape(len(states), -1)
        vectors, weights, _ = np.linalg.svd(rows, full_matrices=False)
        return np.asarray(vectors.T[np.cumsum(weights[::-1] ** 2)[::-1] > neglected])

    def _rows(self, positions: Sequence[int], dims: Sequence[int]) -> Complex:
        whole = [self.system.dims[position] for position in positions]
        kept = np.ravel_multi_index(tuple(level_grid(dims)), whole, order="F")
        rows: Complex = self.state[split_indices(self.system.dims, positions)[kept]]
        return rows.reshape(len(kept), -1)
