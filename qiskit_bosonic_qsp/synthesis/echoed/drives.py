"""The pulses that echoed layers are made of, and how far they can usefully displace the mode."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy.optimize import least_squares

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses.envelopes import Envelope
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.moving_frame import Spectrum, ancilla_propagators

# The pulses are long enough for this area within `max_drive`, as a fit may take one past π.
_LARGEST_AREA = 1.25 * math.pi
# Past these, the layers are too far from ideal ones for a fit to correct: the share by which χ′
# changes χ, and the squeezing parameter that Kerr gives the mode during a layer with |γ| = 1.
_MOST_CHI_CHANGE, _MOST_SQUEEZING = 0.3, 0.03
# Plain rounds are as fast as layers once a layer with |γ| = 1 takes this share of 1/χ.
_SLOWEST_LAYER = 0.1
# The |γ| of a usual layer.
_USUAL_SHIFT = 0.5

FEWEST_PHOTONS = 1 / (math.pi * _SLOWEST_LAYER) ** 2
"""With fewer photons than this on the plateaus, no pulses are fast enough for layers to help."""


@dataclass(frozen=True)
class Drives:
    """The envelopes and the limits of the hardware's two drives."""

    hardware: Hardware

    @staticmethod
    @lru_cache(maxsize=16)
    def of(hardware: Hardware) -> Drives:
        """Return the drives, with what is already known of them."""
        return Drives(hardware)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The Hamiltonian that the pulses are made for."""
        return Spectrum.of(self.hardware)

    @cached_property
    def envelope(self) -> Envelope:
        """The envelope of the rotations and the echoes."""
        envelope = self.hardware.envelope
        if not envelope.samples:
            # An instantaneous rotation cannot fall within a drive of the mode. A pulse that lasts
            # four periods of the anharmonicity stands for it, and hardly leaks.
            steps = math.ceil(4 * math.tau * abs(envelope.drag) / self.hardware.grid_step)
            envelope = replace(envelope, samples=steps * self.hardware.granularity)
        return self._stretched(envelope, _LARGEST_AREA, self.hardware.max_drive)

    @cached_property
    def largest_area(self) -> float:
        """The bound on the area of a rotation."""
        limit = self.envelope.largest_area(self.hardware.max_drive)
        return min(4 * math.pi, limit / (1 + max(self._corrections[0], 0) * 16))

    def rotation(self, area: complex) -> tuple[Complex, Real]:
        """Return a rotation's samples, and the phase that its Stark shift adds to |e> in each."""
        return _rotation(self.envelope, area, *self._corrections)

    def ramp(self, distance: float) -> Real:
        """Return the share of its way that the mode has gone, at each edge of a sample."""
        hardware = self.hardware
        envelope = self._stretched(hardware.mode_envelope, 2 * distance, hardware.max_mode_drive)
        return np.append(0, np.cumsum(envelope.values.real) / envelope.values.real.sum())

    def speed(self, radius: float) -> float:
        """Return the |γ| that a layer gains per second on plateaus with this |α|."""
        return math.pi * abs(float(self.spectrum.chi(radius**2))) * radius

    def timing(self, radius: float) -> tuple[float, float, float]:
        """Return (t, c, v), such that a layer lasts about ``t + √(|γ|² + c²)/v``.

        A layer with no waits still takes two crossings, and gains some γ during them.
        """
        samples = max(len(self.ramp(2 * radius)) - 1, self.envelope.samples)
        crossing, speed = samples * self.envelope.dt, self.speed(radius)
        return 0.7 * crossing, 0.75 * crossing * speed, speed

    def layer_time(self, radius: float, shift: float) -> float:
        """Return that estimate for one |γ|."""
        overhead, knee, speed = self.timing(radius)
        return overhead + math.hypot(shift, knee) / speed

    def fastest_radius(self, photons: float) -> float | None:
        """Return the best |α| with at most `photons`, or None if plain rounds are as fast."""
        spectrum, radii = self.spectrum, math.sqrt(photons) * 0.95 ** np.arange(100)
        chi = abs(spectrum.chi(0))
        squeezing = 2 * np.abs(spectrum.mode_frequency.deriv()(radii**2)) * radii / chi
        change = np.abs(spectrum.chi(radii**2) / spectrum.chi(0) - 1)
        allowed = radii[(squeezing <= _MOST_SQUEEZING) & (change <= _MOST_CHI_CHANGE)].tolist()
        best = min(allowed, key=lambda radius: self.layer_time(radius, _USUAL_SHIFT), default=None)
        return best if best and chi * self.layer_time(best, 1.0) <= _SLOWEST_LAYER else None

    def _stretched(self, envelope: Envelope, area: float, limit: float | None) -> Envelope:
        """Return `envelope`, made longer if it cannot give `area` within `limit`."""
        step = self.hardware.granularity
        envelope = replace(envelope, samples=max(envelope.samples, step))
        while (excess := area / envelope.largest_area(limit)) > 1:
            steps = int(envelope.samples * math.sqrt(excess)) // step + 1
            envelope = replace(envelope, samples=steps * step)
        return envelope

    @cached_property
    def _corrections(self) -> tuple[float, float]:
        """The gain and the Stark phase with which a π pulse empties |g>.

        DRAG keeps the pulse out of |f>, but shifts the g-e transition while it plays.
        """
        bare = np.array(self.spectrum.table)[:, 0]
        energies = np.tile(bare - bare[1] * np.arange(len(bare)), (self.envelope.samples, 1))

        def left_in_ground(corrections: Real) -> list[float]:
            samples, phases = _rotation(self.envelope, math.pi, *corrections)
            steps = ancilla_propagators(energies, chirped(samples, phases), self.envelope.dt)
            amplitude = reduce(np.matmul, steps[::-1])[0, 0]
            return [amplitude.real, amplitude.imag]

        gain, stark = least_squares(left_in_ground, np.zeros(2)).x
        return float(gain), float(stark)


def chirped(samples: Complex, phases: Real) -> Complex:
    """Return the samples that stay resonant with a level that gains `phases` during each."""
    return np.asarray(samples * np.exp(-1j * (np.cumsum(phases) - phases / 2)))


def _rotation(envelope: Envelope, area: complex, gain: float, stark: float) -> tuple[Complex, Real]:
    power, values = abs(area / math.pi) ** 2, envelope.values
    profile = values.real**2 / np.sum(values.real**2)
    return area * (1 + gain * power) * values, stark * power * profile
