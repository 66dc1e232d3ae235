"""The logical steps: what a circuit asks of numbered modes and ancillas.

Each knows its exact `operators` on a system, which owe nothing to the pulses that will do it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from qiskit_bosonic_qsp._limits import MAX_JOINT_LEVELS, check_size
from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.device.system import System, level_grid
from qiskit_bosonic_qsp.program.completion import completed
from qiskit_bosonic_qsp.program.wires import lowest_indices, split_indices
from qiskit_bosonic_qsp.pulses.blocks import scatter, unitary
from qiskit_bosonic_qsp.pulses.operations import Kick

NEGLIGIBLE = 1e-14
"""An amplitude below this is rounding."""


@dataclass(frozen=True, eq=False)
class Table:
    """A factor for each total photon number of `modes`: a phase gate, or a measurement.

    Attributes:
        amplitudes: One row for a gate, or one for each outcome. The columns run over `totals`.
        bit: Where a measurement records its outcome.
    """

    name: str
    modes: tuple[int, ...]
    amplitudes: Complex
    bit: int | None = None

    @staticmethod
    def totals(cutoffs: tuple[int, ...]) -> Integers:
        """Return the photon numbers of a table. The last is past the cutoffs, for an exchange."""
        return np.arange(sum(cutoffs) - len(cutoffs) + 2)

    @property
    def is_projective(self) -> bool:
        """Whether each row is a projector within the cutoffs."""
        return bool(np.isin(self.amplitudes[:, :-1], (0, 1)).all())

    @property
    def is_constant(self) -> bool:
        """Whether it is a gate that only gives a global phase."""
        row = self.amplitudes[0, :-1]
        return self.bit is None and bool(np.abs(row - row[0]).max() < 1e-12)

    def inverse(self) -> Table:
        """Return the inverse of a gate."""
        return replace(self, amplitudes=self.amplitudes.conj())

    def at(self, photons: Integers) -> Complex:
        """Return the rows of amplitudes at each column of `photons`, which has a row per mode."""
        return self.amplitudes[:, photons.sum(axis=0)]

    def operators(self, system: System) -> tuple[csr_array, ...]:
        """Return the operator of each outcome."""
        rows = self.at(system.occupations[list(self.modes)])
        first, *rest = (csr_array(diags_array(row)) for row in rows)
        if rest and not system.is_dispersive and not self.is_projective:
            first = csr_array(system.lowering("mode0").T.sign() @ first)
        return first, *rest


@dataclass(frozen=True, eq=False, kw_only=True)
class JointTable(Table):
    """A phase gate with a factor for each combination of levels, the first mode's running fastest.

    Attributes:
        parts: The gates whose product it is, if it can also be played as those.
    """

    cutoffs: tuple[int, ...]
    parts: tuple[Table, ...] = ()

    @classmethod
    def product(cls, name: str, parts: Sequence[Table], cutoffs: Sequence[int]) -> JointTable:
        """Return the product of gates on the modes of the first. `cutoffs` are the device's."""
        modes = parts[0].modes
        own = tuple(cutoffs[mode] for mode in modes)
        grid = level_grid(own)
        factors = [part.at(grid[[modes.index(mode) for mode in part.modes]]) for part in parts]
        return cls(name, modes, np.prod(factors, axis=0), cutoffs=own, parts=tuple(parts))

    @property
    def is_constant(self) -> bool:
        """Whether it only gives a global phase."""
        return bool(np.abs(self.amplitudes - self.amplitudes[0, 0]).max() < 1e-12)

    def inverse(self) -> JointTable:
        """Return the inverse."""
        parts = tuple(part.inverse() for part in self.parts)
        return replace(self, amplitudes=self.amplitudes.conj(), parts=parts)

    def at(self, photons: Integers) -> Complex:
        """See `Table`."""
        return self.amplitudes[:, np.ravel_multi_index(tuple(photons), self.cutoffs, order="F")]


@dataclass(frozen=True, eq=False)
class Controlled:
    """A unitary on `ancilla` for each level of `mode`, as (row, column, level)."""

    name: str
    mode: int
    ancilla: int
    rotations: Complex

    @property
    def flips(self) -> bool:
        """Whether it can take the ancilla out of |g>."""
        return bool(np.abs(self.rotations[1, 0]).max() > NEGLIGIBLE)

    def inverse(self) -> Controlled:
        """Return the inverse."""
        return replace(self, rotations=self.rotations.conj().swapaxes(0, 1))

    def operators(self, system: System) -> tuple[csr_array, ...]:
        """Return its one operator."""
        states = split_indices(system.dims, [system.num_modes + self.ancilla])[:2]
        photons = np.minimum(system.occupations[self.mode], self.rotations.shape[2] - 1)
        return (scatter(self.rotations[..., photons[states[0]]], states, system.dim),)


@dataclass(frozen=True, eq=False)
class StateMap:
    """A unitary on modes, or on modes and an ancilla, that is needed only for some inputs.

    Attributes:
        matrix: Its basis is the modes' levels, the first mode least significant; with an ancilla,
            those with |g> and then those with |e>.
        inputs: Orthonormal rows that span the promised states. None leaves that to `levels`.
    """

    name: str
    modes: tuple[int, ...]
    ancilla: int | None
    matrix: Complex
    inputs: Complex | None = None

    @classmethod
    def between(
        cls,
        name: str,
        modes: tuple[int, ...],
        ancilla: int | None,
        inputs: Complex,
        outputs: Complex,
    ) -> StateMap:
        """Return the map that takes each row of `inputs` to the same row of `outputs`."""
        check_map_size(name, modes, inputs.shape[1])
        return cls(name, modes, ancilla, completed(inputs, outputs), inputs)

    @property
    def mode(self) -> int:
        """The mode of a map that has only one."""
        (mode,) = self.modes
        return mode

    @property
    def outputs(self) -> Complex | None:
        """What each row of `inputs` becomes."""
        return None if self.inputs is None else self.inputs @ self.matrix.T

    @property
    def frees_ancilla(self) -> bool:
        """Whether every promised input leaves the ancilla in |g>."""
        if self.ancilla is None or self.outputs is None:
            return self.ancilla is None
        return bool(np.abs(self.outputs[:, len(self.matrix) // 2 :]).max() < 1e-9)

    def inverse(self) -> StateMap:
        """Return the map that takes the outputs back."""
        return replace(self, matrix=self.matrix.conj().T, inputs=self.outputs)

    def states(self, system: System) -> Integers:
        """Return the system's basis state for each row of `matrix` and each state of the rest."""
        positions, levels = list(self.modes), [system.cutoffs[mode] for mode in self.modes]
        if self.ancilla is not None:
            positions, levels = [*positions, system.num_modes + self.ancilla], [*levels, 2]
        return lowest_indices(system.dims, positions, levels)

    def operators(self, system: System) -> tuple[csr_array, ...]:
        """Return its one operator."""
        return (_repeated(self.matrix, self.states(system), system.dim),)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A displacement or a beam splitter: the exponential of one channel's drive."""

    name: str
    modes: tuple[int, ...]
    area: complex

    @property
    def alpha(self) -> complex:
        """The displacement; 0 for a beam splitter."""
        return -0.5j * self.area if len(self.modes) == 1 else 0j

    @property
    def kick(self) -> Kick:
        """The instantaneous pulse that does it."""
        if len(self.modes) == 1:
            return Kick(f"mode{self.modes[0]}", self.area)
        # A pair of modes has one mixer, named in rising order.
        low, high = sorted(self.modes)
        area = self.area if self.modes[0] == low else self.area.conjugate()
        return Kick(f"mixer{low}_{high}", area)

    def inverse(self) -> Gaussian:
        """Return the inverse."""
        return replace(self, area=-self.area)

    def operators(self, system: System) -> tuple[csr_array, ...]:
        """Return its one operator."""
        return (unitary(system, self.kick),)


@dataclass(frozen=True, eq=False)
class Rotation:
    """A one-qubit gate on an ancilla. With `resets`, it acts on a fresh |g>."""

    name: str
    ancilla: int
    matrix: Complex
    resets: bool = False

    @property
    def flips(self) -> bool:
        """Whether it can take the ancilla out of |g>."""
        return bool(abs(self.matrix[1, 0]) > NEGLIGIBLE)

    def inverse(self) -> Rotation:
        """Return the inverse."""
        return replace(self, matrix=self.matrix.conj().T)

    def operators(self, system: System) -> tuple[csr_array, ...]:
        """Return its one operator, which comes after any reset."""
        states = split_indices(system.dims, [system.num_modes + self.ancilla])[:2]
        return (_repeated(self.matrix, states, system.dim),)


Logical = Table | Controlled | StateMap | Gaussian | Rotation


def check_map_size(name: str, modes: Sequence[int], size: int) -> None:
    """Refuse a map on several modes whose matrix would have too many rows."""
    if len(modes) > 1:
        cure = "Lower the cutoffs: a mode whose photon number the map keeps needs no spare levels."
        check_size(f"The number of basis states of {name}", size, MAX_JOINT_LEVELS, cure)


def _repeated(matrix: Complex, states: Integers, dim: int) -> csr_array:
    """Return the operator that applies `matrix` to each column of the basis states `states`."""
    rows, columns = np.nonzero(matrix)
    values = np.repeat(matrix[rows, columns], states.shape[1])
    return csr_array((values, (states[rows].ravel(), states[columns].ravel())), shape=(dim, dim))
