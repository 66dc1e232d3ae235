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
# A sequence has tens of pulses on the ancilla, so each may leak only this much. One that does not
# is tried at these multiples of its length. None lasts under so many periods of the anharmonicity.
_MOST_LEAKAGE, _LENGTHENINGS, _FEWEST_PERIODS = 3e-6, 1.15 ** np.arange(11), 3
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
class AncillaPulse:
    """A pulse that rotates the ancilla's g and e alone, by any area.

    DRAG keeps it out of |f>, but the g-e transition shifts and slows while it plays. Both
    corrections for that grow with the square of the area.

    Attributes:
        gain: The share by which a π pulse must be stronger than on two levels.
        stark: The phase that the Stark shift of a π pulse gives |e>.
        leakage: The population that a π pulse leaves in |f> or in |g>.
    """

    envelope: Envelope
    gain: float = 0.0
    stark: float = 0.0
    leakage: float = 0.0

    @classmethod
    def tuned(cls, envelope: Envelope, energies: Real) -> AncillaPulse:
        """Return the weight of DRAG and the corrections with which a π pulse takes |g> to |e>."""

        def pulse(values: Real) -> AncillaPulse:
            drag, gain, stark = values.tolist()
            return cls(replace(envelope, drag=drag * envelope.drag), gain, stark)

        def misplaced(values: Real) -> Real:
            samples, rows = (
                chirped(*pulse(values)(math.pi)),
                np.tile(energies, (envelope.samples, 1)),
            )
            whole = reduce(np.matmul, ancilla_propagators(rows, samples, envelope.dt)[::-1])
            return np.append(whole[0, 0], whole[2:, :2]).view(float)

        best = least_squares(misplaced, np.array([1.0, 0.0, 0.0]))
        return replace(pulse(best.x), leakage=2 * float(best.cost))

    def __call__(self, area: complex) -> tuple[Complex, Real]:
        """Return a rotation's samples, and the phase that its Stark shift adds to |e> in each."""
        power, values = abs(area / math.pi) ** 2, self.envelope.values
        profile = values.real**2 / np.sum(values.real**2)
        return area * (1 + self.gain * power) * values, self.stark * power * profile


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
    def pulse(self) -> AncillaPulse:
        """The pulse of rotations and echoes: the device's, or a longer one if that leaks."""
        hardware, bare = self.hardware, np.array(self.spectrum.table)[:, 0]
        envelope, energies = hardware.envelope, bare - bare[1] * np.arange(len(bare))
        if len(bare) > 2:
            # A square pulse has no DRAG, and an instantaneous one cannot fall within a crossing.
            shape = "cosine" if envelope.shape == "square" else envelope.shape
            shortest = math.ceil(_FEWEST_PERIODS / abs(energies[2]) / hardware.grid_step)
            samples = max(envelope.samples, shortest * hardware.granularity)
            envelope = replace(envelope, shape=shape, samples=samples)
        envelope, found = self._stretched(envelope, _LARGEST_AREA, hardware.max_drive), []
        for factor in _LENGTHENINGS:
            steps = math.ceil(factor * envelope.samples / hardware.granularity)
            longer = replace(envelope, samples=steps * hardware.granularity)
            found.append(AncillaPulse.tuned(longer, energies))
            if found[-1].leakage <= _MOST_LEAKAGE:
                break
        return min(found, key=lambda pulse: pulse.leakage)

    @property
    def envelope(self) -> Envelope:
        """The envelope of that pulse."""
        return self.pulse.envelope

    @cached_property
    def largest_area(self) -> float:
        """The bound on the area of a rotation."""
        area = min(self.envelope.largest_area(self.hardware.max_drive), 2 * math.pi)
        return area / (1 + max(self.pulse.gain, 0) * (area / math.pi) ** 2)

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


def chirped(samples: Complex, phases: Real) -> Complex:
    """Return the samples that stay resonant with a level that gains `phases` during each."""
    return np.asarray(samples * np.exp(-1j * (np.cumsum(phases) - phases / 2)))
