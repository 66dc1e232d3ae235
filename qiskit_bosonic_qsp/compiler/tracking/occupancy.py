"""What the modes hold where a step starts: a promise of levels, or the state that was followed."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.compiler.tracking.paths import populations_of
from qiskit_bosonic_qsp.device.system import System, level_grid
from qiskit_bosonic_qsp.program.steps import Gaussian, StateMap
from qiskit_bosonic_qsp.program.wires import lowest_indices

# The population from noise that may lie above the levels: well below what noise costs any one gate.
NOISE_ABOVE_LEVELS = 1e-4
# Each input makes a map longer, by about this much error, so less noise than this gets none.
_NOISE_OUTSIDE_INPUTS = 1e-2


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Any state within the lowest `levels` of each mode, and any of the ancillas' qubits."""

    system: System
    levels: tuple[int, ...]

    def averaging(self, size: int) -> float:
        """Return the factor from entanglement infidelity to average infidelity on `size` states."""
        return size / (size + 1)

    def after(self, step: StateMap | Gaussian) -> Occupancy:
        """Return what the modes hold after a step that moves photons."""
        return self

    def combinations(self, modes: Sequence[int], neglected: float, faults: bool) -> Integers:
        """Return the combinations of levels of `modes` that are occupied, as (mode, combination).

        They hold all but the population `neglected`. With `faults` they include those that a lost
        photon leads to, as a measurement must that is there to detect it.
        """
        return level_grid([self.levels[mode] for mode in modes])

    def populations(self, mode: int) -> Real:
        """Return a mode's populations, up to its last level."""
        return np.full(self.levels[mode], 1 / self.levels[mode])

    def weights(self, excited: Collection[int]) -> Real:
        """Return the population of each basis state, where only `excited` ancillas leave |g>."""
        most = [*self.levels, *(1 + (j in excited) for j in range(self.system.num_ancillas))]
        inside = (most > self.system.occupations.T).all(axis=1)
        return np.asarray(inside / inside.sum())

    def mean_photons(self, mode: int) -> float:
        """Return a mode's mean photon number."""
        return float(self.populations(mode) @ np.arange(self.levels[mode]))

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
    """The mixture of the columns of `state`, which are kets of the whole system.

    Attributes:
        reached: Whether a run with no fault comes here. If not, `state` is only a guess.
        noise: The population that noise may have taken from that state to each basis state.
        peak: Each basis state's largest population in any pass of a loop: in the first row without
            faults, and in the second after the loss of a photon.
    """

    state: Complex
    reached: bool = True
    noise: Real | None = None
    peak: Real | None = None

    @property
    def is_noisy(self) -> bool:
        """Whether noise adds to the inputs of a map."""
        return self.noise is not None and bool(self.noise.sum() > _NOISE_OUTSIDE_INPUTS)

    def averaging(self, size: int) -> float:
        """See `Occupancy`."""
        return 1.0

    def after(self, step: StateMap | Gaussian) -> Occupancy:
        """See `Occupancy`."""
        (operator,) = step.operators(self.system)
        return Followed(self.system, self.system.cutoffs, np.asarray(operator @ self.state))

    def combinations(self, modes: Sequence[int], neglected: float, faults: bool) -> Integers:
        """See `Occupancy`."""
        grid = super().combinations(modes, neglected, faults)
        if self.peak is None:
            return grid
        states = lowest_indices(self.system.dims, modes, [self.levels[mode] for mode in modes])
        kept = _all_but(self.peak[: 1 + faults].sum(axis=0)[states].sum(axis=1), neglected)
        if faults:
            # The state that the circuit starts from may have lost a photon too.
            exact = grid[:, _all_but(self.peak[0, states].sum(axis=1), neglected)]
            lowered = np.hstack([exact - step[:, None] for step in np.eye(len(modes), dtype=int)])
            shape = tuple(grid[:, -1] + 1)
            kept = np.union1d(kept, np.ravel_multi_index(tuple(lowered), shape, "clip", "F"))
        if self.noise is not None:
            rare = NOISE_ABOVE_LEVELS if faults else _NOISE_OUTSIDE_INPUTS
            kept = np.union1d(kept, _all_but(self.noise[states].sum(axis=1), rare))
        return grid[:, np.sort(kept)] if len(kept) else grid

    def populations(self, mode: int) -> Real:
        """See `Occupancy`."""
        return populations_of(self._rows([mode], [self.levels[mode]]))

    def weights(self, excited: Collection[int]) -> Real:
        """See `Occupancy`."""
        return populations_of(self.state)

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

    def in_basis_of(self, step: StateMap) -> Complex:
        """Return K, with ``K K†`` the state in the basis of a map's matrix."""
        return np.asarray(self.state[step.states(self.system)].reshape(len(step.matrix), -1))

    def inputs(self, step: StateMap, excited: bool) -> tuple[Complex, Real]:
        """Return the states that a map meets, as orthonormal columns, and their amplitudes.

        They include the Fock states that noise fills; with the ancilla in |e> only if `excited`.
        """
        kets = self.in_basis_of(step)
        if self.noise is not None:
            noise = self.noise[step.states(self.system)].sum(axis=1)
            noise[math.prod(self.system.cutoffs[mode] for mode in step.modes) :] *= excited
            if len(likely := _all_but(noise, _NOISE_OUTSIDE_INPUTS)):
                kets = np.hstack([kets, np.diag(np.sqrt(noise))[:, likely]])
                kets /= np.linalg.norm(kets)
        vectors, amplitudes, _ = np.linalg.svd(kets, full_matrices=False)
        return vectors, np.asarray(amplitudes, dtype=float)

    def _rows(self, positions: Sequence[int], dims: Sequence[int]) -> Complex:
        rows: Complex = self.state[lowest_indices(self.system.dims, positions, dims)]
        return rows.reshape(len(rows), -1)


def _all_but(populations: Real, neglected: float) -> Integers:
    """Return the fewest indices that leave out no more population than `neglected`."""
    order = np.argsort(populations, kind="stable")
    return np.asarray(order[np.cumsum(populations[order]) > neglected])
