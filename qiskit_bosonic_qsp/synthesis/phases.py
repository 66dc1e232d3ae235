"""The phases that a sequence may get wrong, because frames make up for them at no cost."""

from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis.goal import Goal

# A grid this much finer than the levels puts each frame within reach of Newton's method.
_OVERSAMPLING = 4
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Corrections:
    """The free rotations that turn what a sequence does into its goal.

    Attributes:
        phases: The phase to add to each final state of the ancilla.
        frames: For each of those, the angle to turn each mode by.
        before: The phase to add to the ancilla's second state, before the sequence.
    """

    phases: tuple[float, float]
    frames: tuple[tuple[float, ...], tuple[float, ...]]
    before: float = 0.0


class FreePhases:
    """The family ``outputs * exp(i Σ_p angles[p] basis[p])``, all of which meet a goal.

    Attributes:
        basis: Shape (angle, ancilla level, input, level).
        private: How many leading angles cannot be observed at all. Unlike frames, they need no
            calibration, so they may differ from one miscalibrated device to the next.
    """

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        outcome, column, level = np.indices(goal.outputs.shape)
        photons = [numbers[level] for numbers in goal.photons]
        if goal.kind == "sorting":
            phases, frames = [level == index for index in range(goal.size)], []
        elif goal.kind == "controlled":
            phases, frames = [level >= 0], [outcome == 1, column == 1, *photons]
        elif goal.kind == "map":
            ancilla = (outcome == 1) & goal.outputs[1].any()
            phases, frames = [level >= 0], [ancilla, level < 0, *photons]
        else:
            outcomes = [outcome == 0] if goal.kind == "gate" else [outcome == 0, outcome == 1]
            phases, frames = outcomes, [row * numbers for row in outcomes for numbers in photons]
        self.private = len(phases)
        self.basis: Real = np.array(phases + frames, dtype=float)

    def factor(self, angles: Real) -> Complex:
        """Return the phase factor of each amplitude."""
        return np.asarray(np.exp(1j * np.tensordot(angles, self.basis, 1)))

    def best(self, overlaps: Complex) -> Real:
        """Return the angles that fit best, given ``conj(wanted) * actual`` for each amplitude."""
        angles = self._guess(overlaps)
        basis = self.basis.reshape(len(self.basis), -1)
        curvature = np.linalg.pinv((basis * np.abs(overlaps).ravel()) @ basis.T, hermitian=True)
        for _ in range(_NEWTON_STEPS):
            slope = basis @ (overlaps * self.factor(-angles)).imag.ravel()
            angles = angles + curvature @ slope
        return angles

    def with_best_private(self, angles: Real, overlaps: Complex) -> Real:
        """Return `angles` with the unobservable ones fitted anew."""
        left = np.tensordot(self.basis[: self.private], overlaps * self.factor(-angles), 3)
        return np.asarray(angles + np.pad(np.angle(left), (0, len(angles) - self.private)))

    def corrections(self, angles: Real) -> Corrections:
        """Return the rotations that undo `angles`."""
        undo = [float(angle) for angle in -angles]
        count = len(self._goal.levels)
        if self._goal.kind == "sorting":
            return Corrections((0.0, 0.0), ((0.0,) * count,) * 2)
        last = tuple(undo[-count:])
        if self._goal.kind in ("controlled", "map"):
            return Corrections((undo[0], undo[0] + undo[1]), (last, last), undo[2])
        first = tuple(undo[self.private : self.private + count])
        return Corrections((undo[0], undo[self.private - 1]), (first, last))

    def _guess(self, overlaps: Complex) -> Real:
        """Find the frames on a grid by FFT, since Newton steps see only the nearest optimum."""
        levels, kind = self._goal.levels, self._goal.kind
        if kind == "sorting":
            return np.asarray(np.angle(overlaps.sum(axis=(0, 1))))
        if kind != "controlled":
            overlaps = overlaps.sum(axis=1, keepdims=True)
        grid = [_OVERSAMPLING * count for count in reversed(levels)]
        table = np.zeros((*overlaps.shape[:2], *reversed(levels)), dtype=complex)
        table[(..., *self._goal.photons[::-1])] = overlaps
        spectrum = np.fft.fftn(table, grid, axes=range(2, table.ndim))
        spectrum = spectrum.reshape(*overlaps.shape[:2], -1)

        def frames(peak: np.intp) -> list[float]:
            return list((2 * np.pi * np.array(np.unravel_index(peak, grid)) / grid)[::-1])

        if kind in ("gate", "measurement"):
            rows = spectrum[: self.private, 0]
            peaks = np.abs(rows).argmax(axis=1)
            phases = np.angle(rows[range(len(rows)), peaks])
            return np.array([*phases, *(angle for peak in peaks for angle in frames(peak))])
        # Ties go to the first angle, so that a goal with no need of a frame gets none.
        heights = np.abs(spectrum).sum(axis=(0, 1))
        peak = np.argmax(heights >= (1 - 1e-12) * heights.max())
        values = spectrum[:, :, peak].ravel()
        # Three phases settle the three largest entries.
        largest = np.argsort(-np.abs(values), kind="stable")[:3]
        if kind == "map":
            largest = largest[np.count_nonzero(self._goal.outputs, axis=(1, 2))[largest] > 0]
        design = self.basis[:3, :, : overlaps.shape[1], 0].reshape(3, -1).T[largest]
        solution = np.linalg.lstsq(design, np.angle(values[largest]), rcond=None)[0]
        return np.array([*solution, *frames(peak)])
