"""Pulse shapes and their samples."""

from dataclasses import dataclass, replace

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_SAMPLES, check_size
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.device.device import Device, grid_samples, mode_pulse_duration, system_of
from qiskit_bosonic_qsp.pulses.operations import Kick, Play


@dataclass(frozen=True)
class Envelope:
    """The shape that a pulse's tones share.

    Attributes:
        shape: ``"gaussian"`` (cut at two σ and lowered to end at 0), ``"cosine"`` or ``"square"``.
        samples: Its length; 0 is instantaneous.
        dt: The sample period.
        drag: The weight of the derivative in the other quadrature, in seconds.
    """

    shape: str
    samples: int
    dt: float
    drag: float = 0.0

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.samples * self.dt

    @property
    def times(self) -> Real:
        """The middle of each sample, counted from the middle of the pulse."""
        check_size("The number of samples in a pulse", self.samples, MAX_SAMPLES, "Raise dt.")
        return (np.arange(self.samples, dtype=float) + 0.5 - self.samples / 2) * self.dt

    @property
    def values(self) -> Complex:
        """Samples in Hz of the pulse whose area is one radian."""
        x = self.times / self.duration
        if self.shape == "gaussian":
            bell = np.exp(-8 * x**2)
            height, slope = bell - np.exp(-2), -16 * x * bell
        elif self.shape == "cosine":
            height, slope = 1 + np.cos(2 * np.pi * x), -2 * np.pi * np.sin(2 * np.pi * x)
        else:
            height, slope = np.ones_like(x), np.zeros_like(x)
        shaped = height + 1j * self.drag * slope / self.duration
        return np.asarray(shaped / (2 * np.pi * self.dt * height.sum()))

    def largest_area(self, max_drive: float | None) -> float:
        """Return the greatest area, in radians, that stays within `max_drive`."""
        return float(max_drive / np.abs(self.values).max()) if max_drive else np.inf


@dataclass(frozen=True)
class Pulse:
    """Tones under one envelope: ``Σ areas[j] exp(-2πi frequencies[j] t)``, with t = 0 mid-pulse.

    On an ancilla, the area ``θ exp(iφ)`` is Qiskit's ``RGate(θ, φ)`` for the level that the tone
    is resonant with.
    """

    envelope: Envelope
    areas: tuple[complex, ...]
    frequencies: tuple[float, ...] = (0.0,)

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.envelope.duration

    @property
    def samples(self) -> Complex:
        """The signal in Hz, one value per `dt`."""
        times = self.envelope.times
        carrier = np.zeros(len(times), dtype=complex)
        for area, frequency in zip(self.areas, self.frequencies, strict=True):
            carrier += area * np.exp(-2j * np.pi * frequency * times)
        return carrier * self.envelope.values

    def on(self, channel: str, couplers: tuple[str, ...] = ()) -> Play | Kick:
        """Return the operation that plays this pulse."""
        if not self.envelope.samples:
            return Kick(channel, complex(sum(self.areas)))
        for frequency in self.frequencies:
            check_carrier(f"A carrier on {channel}", frequency, self.envelope.dt)
        return Play(channel, tuple(self.samples.tolist()), self.envelope.dt, couplers)


def check_carrier(name: str, frequency: float, dt: float) -> None:
    """Refuse a carrier whose samples are also those of a lower frequency."""
    if abs(frequency) * 2 * dt >= 1:
        raise ValueError(
            f"{name} is {with_unit(frequency, 'Hz')}, but samples of dt={with_unit(dt, 's')} hold "
            f"only carriers below 1/(2 dt) = {with_unit(0.5 / dt, 'Hz')}: it would be aliased. "
            "Use a device with a smaller dt."
        )


def plain_envelope(device: Device, duration: float | None = None) -> Envelope:
    """Return the device's envelope, for `duration` if that is not its usual one."""
    length = device.pulse_duration if duration is None else duration
    return Envelope(device.pulse_shape, grid_samples(device, length), device.dt)


def mode_envelope(device: Device) -> Envelope:
    """Return the envelope of a displacement."""
    return plain_envelope(device, mode_pulse_duration(device))


def ancilla_envelope(device: Device, ancilla: int) -> Envelope:
    """Return the envelope whose spectrum vanishes at the ancilla's e-f transition."""
    anharmonicity = system_of(device).anharmonicity[ancilla]
    drag = -1 / (2 * np.pi * anharmonicity) if anharmonicity else 0.0
    return replace(plain_envelope(device), drag=drag)
