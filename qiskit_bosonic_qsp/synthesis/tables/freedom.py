"""The phases that a sequence may get wrong, because frames make up for them at no cost."""

from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis.tables.target import Target

_OVERSAMPLING = 4
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Corrections:
    """The free rotations that turn what a sequence does into its target.

    Attributes:
        phases: The phase to add to each outcome.
        frames: For each outcome, the angle to turn each mode by.
        before: The phase to add to the ancilla's second state, before the sequence.
    """

    phases: tuple[float, float]
    frames: tuple[tuple[float, ...], tuple[float, ...]]
    before: float = 0.0


class Freedom:
    """A target's family ``amplitudes * exp(i Σ_p angles[p] basis[p])``.

    Attributes:
        basis: Shape (angle, outcome, initial state, level).
        private: How many leading angles cannot be observed at all. Unlike frames, they need no
            calibration, so they may differ from one miscalibrated device to the next.
    """

    def __init__(self, target: Target) -> None:
        self._target = target
        outcome, column, level = np.indices(target.amplitudes.shape)
        photons = [numbers[level] for numbers in target.photons]
        if target.kind == "sorting":
            phases, frames = [level == index for index in range(target.size)], []
        elif target.kind == "controlled":
            phases, frames = [level >= 0], [outcome == 1, column == 1, *photons]
        else:
            outcomes = [outcome == 0] if target.kind == "gate" else [outcome == 0, outcome == 1]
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
        count = len(self._target.levels)
        if self._target.kind == "sorting":
            return Corrections((0.0, 0.0), ((0.0,) * count,) * 2)
        last = tuple(undo[-count:])
        if self._target.kind == "controlled":
            return Corrections((undo[0], undo[0] + undo[1]), (last, last), undo[2])
        first = tuple(undo[self.private : self.private + count])
        return Corrections((undo[0], undo[self.private - 1]), (first, last))

    def _guess(self, overlaps: Complex) -> Real:
        """Find the frames on a grid by FFT, since Newton steps see only the nearest optimum."""
        levels, kind = self._target.levels, self._target.kind
        if kind == "sorting":
            return np.asarray(np.angle(overlaps.sum(axis=(0, 1))))
        grid = [_OVERSAMPLING * count for count in reversed(levels)]
        table = overlaps.reshape(*overlaps.shape[:2], *reversed(levels))
        spectrum = np.fft.fftn(table, grid, axes=range(2, table.ndim))
        spectrum = spectrum.reshape(*overlaps.shape[:2], -1)

        def frames(peak: np.intp) -> list[float]:
            return list((2 * np.pi * np.array(np.unravel_index(peak, grid)) / grid)[::-1])

        if kind != "controlled":
            rows = spectrum[: self.private, 0]
            peaks = np.abs(rows).argmax(axis=1)
            phases = np.angle(rows[range(len(rows)), peaks])
            return np.array([*phases, *(angle for peak in peaks for angle in frames(peak))])
        peak = np.abs(spectrum).sum(axis=(0, 1)).argmax()
        values = spectrum[:, :, peak].ravel()
        # Three phases settle the three largest entries.
        largest = np.argsort(-np.abs(values), kind="stable")[:3]
        design = self.basis[:3, :, :, 0].reshape(3, -1).T[largest]
        solution = np.linalg.lstsq(design, np.angle(values[largest]), rcond=None)[0]
        return np.array([*solution, *frames(peak)])
