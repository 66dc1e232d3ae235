"""Ready-made devices. Their values are typical of circuit QED, not measured on one sample.

Each takes a cutoff, and any argument of `Device.dispersive` to override.
"""

from typing import Any

from qiskit_bosonic_qsp.device.device import Device

__all__ = ["ideal", "large_displacements", "strongly_dispersive", "weakly_dispersive"]

_TRANSMON: dict[str, Any] = {
    "ancilla_levels": 3,
    "anharmonicity": -236e6,
    "readout_duration": 500e-9,
    "cavity_t1": 2.7e-3,
    "ancilla_t1": 170e-6,
    "ancilla_t2": 43e-6,
}
_LARGE_DISPLACEMENTS: dict[str, Any] = {
    "chi": -32.8e3,
    "kerr": -1.0,
    "chi_prime": -2.0,
    "ancilla_levels": 3,
    "anharmonicity": -193e6,
    "pulse_duration": 24e-9,
    "displacement_duration": 44e-9,
    "granularity": 4,
    "max_photons": 900,
    "readout_duration": 1e-6,
    "ancilla_t1": 50e-6,
    "ancilla_t2": 65e-6,
    "cavity_t1": 436e-6,
}


def ideal(cutoff: int, **changes: Any) -> Device:
    """Return the paper's device: χ/2π = 2 MHz alone, with instantaneous rotations."""
    return Device.dispersive(cutoff=cutoff, **{"chi": 2e6, "pulse_duration": 0.0, **changes})


def strongly_dispersive(cutoff: int, **changes: Any) -> Device:
    """Return a 3D cavity with a three-level transmon at χ/2π = -2.194 MHz, with noise."""
    values = {"chi": -2.194e6, "kerr": -3.7e3, "chi_prime": -19e3}
    return Device.dispersive(cutoff=cutoff, **{**_TRANSMON, **values, **changes})


def weakly_dispersive(cutoff: int, **changes: Any) -> Device:
    """Return the same cavity and transmon at χ/2π = -200 kHz. Kerr and χ′ scale with χ²."""
    values = {"chi": -200e3, "kerr": -31.0, "chi_prime": -160.0}
    return Device.dispersive(cutoff=cutoff, **{**_TRANSMON, **values, **changes})


def large_displacements(cutoff: int, **changes: Any) -> Device:
    """Return a weakly coupled cavity, χ/2π = -32.8 kHz, that pulses may displace to 900 photons."""
    return Device.dispersive(cutoff=cutoff, **{**_LARGE_DISPLACEMENTS, **changes})
