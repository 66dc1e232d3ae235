"""An ancilla pulse that leaves nothing in the third level, whatever the photon number.

DRAG puts one zero of the spectrum on the e-f transition, but each photon moves that transition by
χ. Over tens of pulses the rest adds up to more than the usual tolerance. A small tone at the e-f
frequency, with a constant, a linear and a quadratic envelope, widens the zero.
"""

from collections.abc import Callable

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.least_squares import minimize

_TYPICAL_AREAS = np.array([0.8, 1.6])
_TERMS = 3
# The weight of the tone's own size. It keeps the pulse the device's own where little can be won.
_TONE_WEIGHT = 1e-2
_DIFFERENCE_STEP = 1e-6


def low_leakage_samples(hardware: Hardware, photons: Integers) -> Complex:
    """Return the samples in Hz for an area of 1, tuned to the second of three levels."""
    envelope, (static, drive) = hardware.envelope, hardware.blocks(photons)
    energies = np.einsum("iil->il", static).real
    plain = Pulse(envelope, (1.0,), (energies[1, 1] - energies[0, 1],)).samples
    if len(energies) == 2:
        return plain
    times = envelope.times
    tone = np.exp(-2j * np.pi * np.mean(energies[2] - energies[1]) * times) / (2 * np.pi)
    shapes = np.polynomial.legendre.legvander(2 * times / envelope.duration, _TERMS - 1).T
    tones = shapes * tone / envelope.duration

    def model(point: Real) -> tuple[Real, Callable[[], Real]]:
        points = point + _DIFFERENCE_STEP * np.eye(len(point) + 1, len(point), -1)
        signals = (plain + points.view(complex) @ tones).T[..., None] * _TYPICAL_AREAS
        leaks = np.moveaxis(blocks.play(static, drive, signals, envelope.dt)[2, :2], 1, 0)
        rows = np.hstack([leaks.reshape(len(points), -1).view(float), _TONE_WEIGHT * points])
        return rows[0], lambda: (rows[1:] - rows[0]) / _DIFFERENCE_STEP

    best, _ = minimize(model, np.zeros(2 * _TERMS), 3)
    return np.asarray(plain + best.view(complex) @ tones)
