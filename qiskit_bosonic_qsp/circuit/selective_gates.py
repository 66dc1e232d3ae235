"""The gate that turns an ancilla by an amount that depends on the photon number."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from qiskit.circuit import Gate

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.base import (
    MatrixGate,
    Placement,
    Value,
    checked_value,
)
from qiskit_bosonic_qsp.circuit.registers import checked_cutoff
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import Controlled
from qiskit_bosonic_qsp.program.wires import width_of


class SelectiveRotationGate(MatrixGate):
    """``exp(iζ_n Z) R(θ_n, φ_n)`` on an ancilla where the mode is in level n.

    Its wires are the mode's, then the ancilla. bosonic-qiskit's controlled gates are read as this.
    """

    NAME = "selective_rotation"

    def __init__(self, angles: Sequence[Sequence[Value]]) -> None:
        """Take (θ, φ, ζ) for every level below the cutoff."""
        cutoff = checked_cutoff(len(angles))
        values = [checked_value("An angle", angle) for row in angles for angle in row]
        Gate.__init__(self, self.NAME, width_of(cutoff) + 1, [*values, cutoff])

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        return cls([params[start : start + 3] for start in range(0, len(params) - 1, 3)])

    def rotations(self) -> Complex:
        """Return the ancilla's unitary at each level, as (row, column, level)."""
        theta, phi, zeta = np.reshape(self._values(self.params[:-1]), (-1, 3)).T
        cos, sin, axis = np.cos(theta / 2), -1j * np.sin(theta / 2), np.exp(1j * phi)
        turns = np.exp(1j * np.array([[zeta], [-zeta]]))
        return np.asarray(turns * np.array([[cos, sin / axis], [sin * axis, cos]]))

    def _steps(self, place: Placement) -> Iterable[Step]:
        assert place.ancilla is not None
        yield Controlled(place.name, place.modes[0], place.ancilla, self.rotations())

    def _matrix(self) -> Complex:
        half, levels = 2 ** (self.num_qubits - 1), np.arange(self.cutoffs[0])
        matrix = np.eye(2 * half, dtype=complex)
        matrix.reshape(2, half, 2, half)[:, levels, :, levels] = np.moveaxis(self.rotations(), 2, 0)
        return matrix
