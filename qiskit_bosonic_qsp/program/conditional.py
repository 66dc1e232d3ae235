"""Displacements and beam splitters that depend on the state of an ancilla."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.steps import NEGLIGIBLE, Controlled, Gaussian, StateMap


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditional(StateMap):
    """``D(alphas[0])`` with the ancilla in |g>, and ``D(alphas[1])`` in |e>. Build it with `of`.

    Attributes:
        earlier: The `alphas` of other conditional displacements that come first, in a run.
        rotations: The one-qubit gates before each displacement and after the last. `matrix` is the
            product of them all.
    """

    alphas: tuple[complex, complex]
    rotations: Complex
    earlier: tuple[tuple[complex, complex], ...] = ()

    @classmethod
    def of(
        cls, name: str, mode: int, ancilla: int, alphas: tuple[complex, complex], cutoff: int
    ) -> Conditional:
        """Return the step with no one-qubit gates."""
        system = System.of_modes([cutoff])
        branches = (Gaussian(name, (0,), 2j * alpha).operators(system)[0] for alpha in alphas)
        matrix = block_diag(*(branch.toarray() for branch in branches))
        rotations = np.array([np.eye(2), np.eye(2)], dtype=complex)
        return cls(name, (mode,), ancilla, matrix, alphas=alphas, rotations=rotations)

    @property
    def flips(self) -> bool:
        """Whether it can take the ancilla out of |g>."""
        return bool(np.abs(self.rotations[:, 1, 0]).max() > NEGLIGIBLE)

    def between_rotations(self, before: Complex, after: Complex) -> Conditional:
        """Return the step that also does a one-qubit gate at each end."""
        first, last = (np.kron(each, np.eye(len(self.matrix) // 2)) for each in (before, after))
        rotations = self.rotations.copy()
        rotations[0], rotations[-1] = rotations[0] @ before, after @ rotations[-1]
        return replace(self, matrix=last @ self.matrix @ first, rotations=rotations)

    def followed_by(self, alphas: tuple[complex, complex]) -> Conditional:
        """Return the run that ends with one more displacement."""
        step = Conditional.of(self.name, 0, 0, alphas, len(self.matrix) // 2)
        return replace(
            self,
            matrix=step.matrix @ self.matrix,
            alphas=alphas,
            rotations=np.array([*self.rotations, np.eye(2)]),
            earlier=(*self.earlier, self.alphas),
        )

    def inverse(self) -> Conditional:
        """Return the inverse."""
        *earlier, alphas = ((-g, -e) for g, e in (self.alphas, *self.earlier[::-1]))
        matrix, rotations = self.matrix.conj().T, self.rotations[::-1].conj().swapaxes(1, 2)
        return replace(
            self, matrix=matrix, alphas=alphas, rotations=rotations, earlier=tuple(earlier)
        )


def unconditional_drives(values: Sequence[complex]) -> list[tuple[float, complex]]:
    """Split a drive that is ``values[0]`` with |g> and ``values[1]`` with |e> into two plain ones.

    Each is given with the angle by which the mode must have been rotated in |e> when it plays. The
    two are collinear in either branch, so they add up exactly even under a cutoff.
    """
    ground, excited = values
    direction = cmath.phase(ground or excited)
    angle = direction - cmath.phase(excited) if excited else 0.0
    parts = [
        (turn, cmath.rect((abs(ground) + sign * abs(excited)) / 2, direction))
        for turn, sign in ((angle, 1), (angle + math.pi, -1))
    ]
    return [(turn, value) for turn, value in parts if abs(value) > NEGLIGIBLE]


def conditional_gaussian(
    name: str, modes: tuple[int, ...], ancilla: int, areas: Sequence[complex], cutoff: int
) -> Iterator[Controlled | Gaussian]:
    """Yield plain Gaussian gates between controlled rotations of the first mode, of this `cutoff`.

    Together they are a Gaussian gate with ``areas[0]`` for |g> and ``areas[1]`` for |e>.
    """
    turned = 0.0
    for angle, area in (*unconditional_drives(areas), (0.0, 0j)):
        if abs(turn := math.remainder(angle - turned, math.tau)) > NEGLIGIBLE:
            factors = np.exp(1j * turn * np.arange(cutoff))
            yield Controlled(name, modes[0], ancilla, phases_on(1, factors))
        if area:
            yield Gaussian(name, modes, area)
        turned = angle


def phases_on(state: int, factors: Complex) -> Complex:
    """Return the rotations that give each level a factor where the ancilla is in `state`."""
    rotations = np.repeat(np.eye(2, dtype=complex)[..., None], len(factors), axis=2)
    rotations[state, state] = factors
    return rotations
