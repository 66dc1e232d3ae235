"""The timing and the samples of echoed layers.

In a layer the mode waits at α, the ancilla is flipped while the mode crosses to -α, and the mode
waits as long there. Since ``χ a†a b†b`` then holds ``χ (α a† + α* a) b†b``, this displaces the mode
by ±γ for the ancilla's two states. The echo cancels the terms that are even in α. One pulse takes
the mode from each plateau to the next, and the ancilla's pulse plays at its middle.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.echoed.chain import Chain, unpack
from qiskit_bosonic_qsp.synthesis.echoed.drives import Drives, chirped
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.moving_frame import CHANNELS, Spectrum

# The waits are chosen for this share of the largest |α|, which leaves a fit room to vary it.
_HEADROOM = 0.975
# The coarse model cuts a rotation into this many equal parts, with displacements between them.
_PARTS = 3


@dataclass(frozen=True, eq=False)
class Layout:
    """The timing of echoed layers. Their unknowns are those of `chain.pack`.

    Attributes:
        radius: The largest |α| allowed.
        paths: At each edge of a sample, the share that each layer's α has in the mode's
            amplitude; in the last row, that of the final displacement.
        starts: The first sample of each pulse on the ancilla: rotations and echoes in turn.
        waits: The samples that each layer waits on each of its two plateaus.
        via_origin: Whether the mode stops at the origin for each rotation. That takes longer, but
            then each layer is right by itself.
    """

    drives: Drives
    radius: float
    paths: Real
    starts: tuple[int, ...]
    waits: tuple[int, ...]
    via_origin: bool

    @classmethod
    def of(cls, drives: Drives, point: Real, radius: float, via_origin: bool) -> Layout:
        """Return the shortest waits that give the displacements of `point`."""
        sizes, step = np.abs(unpack(point)[1][:-1]), drives.hardware.granularity
        bare = cls.with_waits(drives, radius, via_origin, [0] * len(sizes))
        missing = np.maximum(sizes - np.abs(bare._shifts(_HEADROOM * radius)), 0)
        waits = missing / (2 * drives.speed(_HEADROOM * radius) * drives.hardware.grid_step)
        return cls.with_waits(drives, radius, via_origin, [step * math.ceil(w) for w in waits])

    @classmethod
    def with_waits(
        cls, drives: Drives, radius: float, via_origin: bool, waits: Sequence[int]
    ) -> Layout:
        """Return the layout with these waits, in samples."""
        step, width = drives.hardware.granularity, drives.envelope.samples
        short, across = drives.ramp(radius), drives.ramp(2 * radius)
        half_pulse = math.ceil(width / 2 / step) * step
        # An ancilla's pulse may be longer than the mode's that it falls on.
        past_short = max(half_pulse - len(short) + 1, 0)
        past_across = max(math.ceil((width - len(across) + 1) / 2 / step), 0) * step
        *plateaus, last = np.eye(len(waits) + 1)
        here = np.zeros_like(last)
        pieces, starts = [here[:, None].copy()], []

        def stay(samples: int) -> None:
            pieces.append(np.repeat(here[:, None], samples, axis=1))

        def move(target: Real, ramp: Real) -> None:
            pieces.append(np.outer(here, 1 - ramp[1:]) + np.outer(target, ramp[1:]))
            here[:] = target

        def rotate(within: int) -> None:
            starts.append(sum(piece.shape[1] for piece in pieces) - 1 + (within - width) // 2)

        def cross(target: Real) -> None:
            stay(past_across)
            rotate(len(across) - 1)
            move(target, across)
            stay(past_across)

        def come_in(target: Real) -> None:
            stay(past_short)
            move(target, short)

        stay(half_pulse)
        for plateau, wait in zip(plateaus, waits, strict=True):
            if starts and not via_origin:
                cross(plateau)
            else:
                if starts:
                    come_in(0 * here)
                rotate(0)
                move(plateau, short)
                stay(past_short)
            stay(wait)
            cross(-plateau)
            stay(wait)
        come_in(last)
        rotate(0)
        stay(half_pulse)
        return cls(drives, radius, np.hstack(pieces), tuple(starts), tuple(waits), via_origin)

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return float((self.paths.shape[1] - 1) * self._dt)

    @property
    def largest_shifts(self) -> Real:
        """The largest |γ| of each layer, and the largest final displacement."""
        # The last pulse is sized for `radius`. It needs no more unless it reverses the mode.
        return np.append(np.abs(self._reach[1][:, -1]), self.radius)

    @cached_property
    def weights(self) -> Real:
        """The seconds of each sample that act after each part of a rotation: (part, sample).

        During a pulse, these interpolate in the angle that the ancilla has turned by.
        """
        heights = self.drives.envelope.values.real
        progress = _PARTS * (np.cumsum(heights) - heights / 2) / heights.sum()
        nodes = np.arange(_PARTS + 1)
        lagrange = np.linalg.solve(np.vander(nodes).T, np.vander(progress, len(nodes)).T)
        weights = np.zeros((_PARTS * len(self.starts) + 2, self.paths.shape[1] - 1))
        weights[0] = 1
        for k, start in enumerate(self.starts):
            end, parts = start + len(heights), _PARTS * k + nodes
            weights[parts[0], start:], weights[parts[-1], end:] = 0, 1
            weights[parts, start:end] = lagrange
        return weights * self._dt

    def samples(self, point: Real) -> tuple[Complex, Real]:
        """Return the drives of the mode and the ancilla, and the turns of their frames after them.

        Each drive follows the frequency of what it drives, which moves with the photon number.
        """
        spectrum, (areas, shifts) = self.drives.spectrum, unpack(point)
        path = self._amplitudes(shifts) @ self.paths
        steps = np.diff(path)
        photons = np.abs(path[:-1] + steps / 2) ** 2 + np.abs(steps) ** 2 / 12
        frequencies = spectrum.mode_frequency(photons), spectrum.qubit_frequency(photons)
        phases = math.tau * self._dt * np.array(frequencies)
        drives = np.array([1j * steps / (math.pi * self._dt), np.zeros_like(steps)])
        for k, start in enumerate(self.starts):
            pulse, stark = self.drives.pulse(math.pi if k % 2 else areas[k // 2])
            drives[1, start : start + len(pulse)] = pulse
            phases[1, start : start + len(pulse)] += stark
        return np.array(list(map(chirped, drives, phases))), phases.sum(axis=1)

    def photon_seconds(self, point: Real) -> float:
        """Return the integral of |α|² over time."""
        path = self._amplitudes(unpack(point)[1]) @ self._shares
        return float(np.vdot(path, path).real * self._dt)

    def operations(self, point: Real) -> list[op.Evolution]:
        """Return the pulses and the waits, on mode 0 and ancilla 0."""
        blocks = self.samples(point)[0].reshape(2, -1, self.drives.hardware.granularity)
        operations: list[op.Evolution] = []
        for _, run in groupby(blocks.swapaxes(0, 1), key=np.any):
            rows = zip(CHANNELS, part := np.hstack(list(run)), strict=True)
            plays = [
                op.Play(name, tuple(row.tolist()), self._dt) for name, row in rows if row.any()
            ]
            operations.append(op.together(plays) if plays else op.Wait(part.shape[1] * self._dt))
        return operations

    def chain(self, point: Real, real: Hardware, levels: int) -> Chain:
        """Return a coarse model of these pulses on `real`, for unknowns near `point`.

        It has the displacements and the phases that arise during the ancilla's pulses. It lacks
        the squeezing that Kerr gives a displaced mode, and the level |f>.
        """
        assumed, spectrum, gain = self.drives.spectrum, Spectrum.of(real), real.drive_scale
        amplitudes = self._amplitudes(unpack(point)[1])
        planned = np.abs(amplitudes @ self._shares) ** 2
        photons = gain**2 * planned
        areas, shifts = (each.T for each in unpack(np.eye(len(point))))
        radii = np.maximum(np.abs(amplitudes[:-1]), 1e-6)
        # The plateaus' α for each unknown. The final displacement is a step of its own.
        plateaus = (radii / self._shifts(radii))[:, None] * shifts[:-1]
        pushes = math.pi * (self.weights * spectrum.chi(photons)) @ self._shares[:-1].T @ plateaus
        pushes[-1] = shifts[-1]
        # The frequency of a small excitation beside α, less that of the frame.
        beside = [e.deriv()(photons) + photons * e.deriv(2)(photons) for e in spectrum.energies[:2]]
        turns = self.weights @ (beside - assumed.mode_frequency(planned)).T
        detuned = self.weights @ (
            spectrum.qubit_frequency(photons) - assumed.qubit_frequency(planned)
        )
        cycles = turns[..., None] * np.arange(levels) + np.outer(detuned, [0, 1])[..., None]
        pulses = np.repeat(np.arange(len(self.starts)), _PARTS)
        echoes, share = pulses % 2, gain / _PARTS
        return Chain(
            np.pad(areas[pulses // 2] * (1 - echoes[:, None]) * share, ((1, 1), (0, 0))),
            gain * pushes,
            np.pad(echoes * math.pi * share + 0j, 1),
            -math.tau * cycles,
        )

    @property
    def _dt(self) -> float:
        return self.drives.envelope.dt

    @cached_property
    def _shares(self) -> Real:
        """`paths` in the middle of each sample."""
        return (self.paths[:, 1:] + self.paths[:, :-1]) / 2

    def _shifts(self, radii: float | Real) -> Real:
        """Return each layer's ``γ/i`` for a real α, if the ancilla's pulses took no time."""
        paths = np.abs(self._shares[:-1]) * np.reshape(radii, (-1, 1))
        rates = math.pi * self.drives.spectrum.chi(paths**2) * paths
        return np.asarray(rates.sum(axis=1) * self._dt)

    @cached_property
    def _reach(self) -> tuple[Real, Real]:
        """Some radii up to the largest, and each layer's ``γ/i`` at them."""
        radii = np.linspace(0, self.radius, 33)
        return radii, np.array([self._shifts(radius) for radius in radii]).T

    def _amplitudes(self, shifts: Complex) -> Complex:
        """Return the α of each plateau, and the final displacement."""
        radii, reach = self._reach
        pairs = zip(np.abs(shifts[:-1]), np.abs(reach), strict=True)
        sizes = np.array([np.interp(size, row, radii) for size, row in pairs])
        directions = np.exp(1j * np.angle(shifts[:-1] / (1j * reach[:, -1])))
        return np.append(sizes * directions, shifts[-1])
