"""What a map must do: take each of some orthonormal states to another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qiskit_bosonic_qsp._typing import Complex, Real

_FRAME_GRID = 16
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Frames:
    """The free ``exp(i (phase + mode a†a + ancilla b†b))`` that follows the pulses."""

    phase: float = 0.0
    mode: float = 0.0
    ancilla: float = 0.0

    def factors(self, states: Complex) -> Complex:
        """Return what multiplies `states`, whose axes are (ancilla level, photons, state)."""
        excitations, photons, _ = np.indices((*states.shape[:2], 1), sparse=True)
        angles = self.phase + self.mode * photons + self.ancilla * excitations
        return np.asarray(np.exp(1j * angles))


@dataclass(frozen=True)
class MapTarget:
    """Inputs and outputs. They are held as bytes, so that equal targets share one fit."""

    data: bytes
    cutoff: int

    @classmethod
    def of(cls, inputs: ArrayLike, outputs: ArrayLike, cutoff: int) -> MapTarget:
        """Take rows of length `cutoff`, or twice that: the part with |g>, then that with |e>."""
        rows = np.array([inputs, outputs], dtype=complex)
        states = np.zeros((2, rows.shape[1], 2 * cutoff), dtype=complex)
        states[..., : rows.shape[2]] = rows
        # Rows that differ by rounding alone are one target. Adding 0 removes negative zeros.
        rounded = np.round(states.reshape(2, -1, 2, cutoff), 14) + 0j
        return cls(np.moveaxis(rounded, 1, 3).tobytes(), cutoff)

    @cached_property
    def _states(self) -> Complex:
        return np.frombuffer(self.data, dtype=complex).reshape(2, 2, self.cutoff, -1)

    @property
    def size(self) -> int:
        """The number of inputs."""
        return int(self._states.shape[3])

    @property
    def populations(self) -> Real:
        """The mean population of each Fock level, in the inputs and in the outputs."""
        return np.asarray(np.sum(np.abs(self._states) ** 2, axis=(1, 3)) / self.size)

    def levels(self, tail: float) -> int:
        """Return how many levels hold all but `tail` of the inputs, and of the outputs."""
        above = np.cumsum(self.populations[:, ::-1], axis=1).max(axis=0)
        return int(np.count_nonzero(above > tail))

    def states(self, ancilla_levels: int, levels: int) -> tuple[Complex, Complex]:
        """Return inputs and outputs, cut or padded to (ancilla level, photons, state)."""
        inputs, outputs = resized(self._states, ancilla_levels, levels)
        return inputs, outputs

    def best_frames(self, reached: Complex) -> Frames:
        """Return the frames that bring the images of the inputs closest to the outputs."""
        _, outputs = self.states(2, reached.shape[1])
        overlaps = np.sum(outputs.conj() * reached[:2], axis=2)
        photons = np.arange(overlaps.shape[1])
        count = _FRAME_GRID * len(photons)
        scan = np.abs(np.fft.ifft(overlaps, count)).sum(axis=0)
        # Ties go to the first angle, so that a map with no need of a frame gets none.
        angle = 2 * np.pi * np.argmax(scan >= (1 - 1e-12) * scan.max()) / count
        for _ in range(_NEWTON_STEPS):
            terms = overlaps * np.exp(1j * angle * photons)
            terms *= np.exp(-1j * np.angle(terms.sum(axis=1, keepdims=True)))
            weights = np.abs(terms) + 1e-300
            offsets = photons - (weights @ photons / weights.sum(axis=1))[:, None]
            if (curvature := np.sum(terms.real * offsets**2)) > 1e-12:
                angle -= np.sum(terms.imag * offsets) / curvature
        ground, excited = overlaps @ np.exp(1j * angle * photons)
        phase = -np.angle(ground if abs(ground) > 1e-9 else excited)
        turn = -np.angle(excited * np.exp(1j * phase)) if abs(excited) > 1e-9 else 0.0
        return Frames(float(phase), float(angle), float(turn))

    def infidelity(self, reached: Complex) -> float:
        """Return the infidelity averaged over the inputs' span, whatever the global phase."""
        size = self.size
        levels = max(reached.shape[1], self.cutoff)
        outputs = self.states(len(reached), levels)[1].reshape(-1, size)
        actual = resized(reached, len(reached), levels).reshape(-1, size)
        inside = outputs.conj().T @ actual
        # Sums of squares keep their digits where one minus an overlap would round to 0.
        leaked = np.linalg.norm(actual - outputs @ inside) ** 2
        mixed = np.linalg.norm(inside - np.trace(inside) / size * np.eye(size)) ** 2
        return float(leaked / size + mixed / (size + 1))


def resized(states: Complex, ancilla_levels: int, levels: int) -> Complex:
    """Cut or pad states whose last axes are (ancilla level, photons, state)."""
    kept = states[..., :ancilla_levels, :levels, :]
    whole = np.zeros((*states.shape[:-3], ancilla_levels, levels, states.shape[-1]), dtype=complex)
    whole[..., : kept.shape[-3], : kept.shape[-2], :] = kept
    return whole
