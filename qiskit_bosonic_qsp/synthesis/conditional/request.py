"""What a conditional displacement must do, and which states count for how much."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.synthesis.costs import TRUNCATION_WEIGHTS
from qiskit_bosonic_qsp.synthesis.goal import Goal

# No pulses undo Kerr on every level. Without a promise, the states that count are those of a warm
# mode halfway through the first displacement, each level with this share of the weight of the one
# below.
_THERMAL_RATIO, _LIKELY_LEVELS = 0.4, 6
# One with more than this near the cutoff says nothing about a real cavity.
_AT_CUTOFF = 2e-2
# Rarer states than the first so many change the fit little, and slow it down.
_MOST_KETS = 24


@dataclass(frozen=True)
class Request:
    """A step, and the states it meets. Arrays are held as bytes, so that equal ones share a fit.

    Attributes:
        earlier: As in `Conditional`.
        excited: Whether the ancilla may start outside |g>.
        promised: Whether the states that it meets are the only ones that count.
    """

    alphas: tuple[complex, complex]
    earlier: tuple[tuple[complex, complex], ...]
    cutoff: int
    excited: bool
    promised: bool
    _rotations: bytes
    _matrix: bytes
    _kets: bytes

    @classmethod
    def of(cls, step: Conditional, kets: Complex, excited: bool, promised: bool) -> Request:
        """Take columns K, with ``K K†`` the state of the mode and the ancilla, if known."""
        arrays = step.rotations.tobytes(), step.matrix.astype(complex).tobytes(), kets.tobytes()
        return cls(step.alphas, step.earlier, len(step.matrix) // 2, excited, promised, *arrays)

    @property
    def rotations(self) -> Complex:
        """The one-qubit gates before each displacement and after the last."""
        return np.frombuffer(self._rotations, dtype=complex).reshape(-1, 2, 2)

    @property
    def met(self) -> Complex:
        """The weighted columns of the state that the step meets, if that is known."""
        return np.frombuffer(self._kets, dtype=complex).reshape(2 * self.cutoff, -1)

    @property
    def matrix(self) -> Complex:
        """The whole step."""
        return np.frombuffer(self._matrix, dtype=complex).reshape(2 * self.cutoff, -1)

    @cached_property
    def likely(self) -> Complex:
        """The weighted columns of the states that count where nothing is promised."""
        levels = min(_LIKELY_LEVELS, self.cutoff)
        weights = np.sqrt(_THERMAL_RATIO ** np.arange(levels))
        ground, excited = (*self.earlier, self.alphas)[0]
        back = Conditional.of("", 0, 0, (-ground / 2, -excited / 2), self.cutoff).matrix
        kets = back @ np.kron(np.eye(2), np.eye(self.cutoff, levels) * weights)
        kets = np.kron(self.rotations[0].conj().T, np.eye(self.cutoff)) @ kets
        top = np.arange(2 * self.cutoff) % self.cutoff >= self.cutoff - len(TRUNCATION_WEIGHTS)
        tails = np.abs(self.matrix @ kets)[top] ** 2 + np.abs(kets)[top] ** 2
        kept = tails.sum(axis=0) < _AT_CUTOFF * np.tile(weights, 2) ** 2
        kets = kets * (kept | (np.arange(2 * levels) % levels == 0))
        kets[self.cutoff :] *= self.excited
        return np.asarray(kets / np.linalg.norm(kets))

    def goal(self, kets: Complex) -> Goal:
        """Return the step on the mixture of these columns, without its rarest states."""
        vectors, weights, _ = np.linalg.svd(kets, full_matrices=False)
        count = min(int((weights > 1e-5 * weights[0]).sum()), _MOST_KETS)
        kept = (vectors * weights)[:, :count]
        return Goal.map([self.cutoff], kept.T, (self.matrix @ kept).T)
