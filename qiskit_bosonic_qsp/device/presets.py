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
    """Return the device of Fong and Lau: χ/2π = 2 MHz, instantaneous pulses, and no noise.

    It has no Kerr and a two-level ancilla, so QSP sequences are exact on it.

    Args:
        cutoff: The number of Fock levels, or one for each of several modes.
        **changes: Any arguments of `Device.dispersive`, which replace the preset's values.

    Returns:
        A dispersive `Device`.

    Example:
        >>> ideal(8, cavity_t1=1e-3).chi
        2000000.0
    """
    return Device.dispersive(cutoff=cutoff, **{"chi": 2e6, "pulse_duration": 0.0, **changes})


def strongly_dispersive(cutoff: int, **changes: Any) -> Device:
    """Return a 3D cavity that is strongly coupled to a transmon, with noise.

    χ/2π is -2.194 MHz, Kerr -3.7 kHz and χ′ -19 kHz. The transmon has three levels, an
    anharmonicity of -236 MHz, T1 = 170 µs and T2 = 43 µs. The cavity has T1 = 2.7 ms, and a readout
    takes 500 ns.

    Args:
        cutoff: The number of Fock levels, or one for each of several modes.
        **changes: Any arguments of `Device.dispersive`, which replace the preset's values.

    Returns:
        A dispersive `Device`.

    Example:
        >>> strongly_dispersive(16, ancilla_t2=100e-6).chi
        -2194000.0
    """
    values = {"chi": -2.194e6, "kerr": -3.7e3, "chi_prime": -19e3}
    return Device.dispersive(cutoff=cutoff, **{**_TRANSMON, **values, **changes})


def weakly_dispersive(cutoff: int, **changes: Any) -> Device:
    """Return the cavity and transmon of `strongly_dispersive`, with a weaker coupling.

    χ/2π is -200 kHz. Kerr and χ′ scale with χ², and so are -31 Hz and -160 Hz.

    Args:
        cutoff: The number of Fock levels, or one for each of several modes.
        **changes: Any arguments of `Device.dispersive`, which replace the preset's values.

    Returns:
        A dispersive `Device`.

    Example:
        >>> weakly_dispersive(16).chi
        -200000.0
    """
    values = {"chi": -200e3, "kerr": -31.0, "chi_prime": -160.0}
    return Device.dispersive(cutoff=cutoff, **{**_TRANSMON, **values, **changes})


def large_displacements(cutoff: int, **changes: Any) -> Device:
    """Return a very weakly coupled cavity, which pulses may displace to 900 photons on the way.

    χ/2π is -32.8 kHz, Kerr -1 Hz and χ′ -2 Hz. The transmon has three levels, an anharmonicity of
    -193 MHz, T1 = 50 µs and T2 = 65 µs, and the cavity has T1 = 436 µs. Pulses take 24 ns on the
    transmon and 44 ns on the cavity, on a grid of 4 ns, and a readout takes 1 µs.

    Args:
        cutoff: The number of levels in the frame that follows the displacement. About 20 hold a few
            photons, and 70 a GKP state with Δ = 0.35.
        **changes: Any arguments of `Device.dispersive`, which replace the preset's values.

    Returns:
        A dispersive `Device`.

    Example:
        >>> large_displacements(20).chi
        -32800.0
    """
    return Device.dispersive(cutoff=cutoff, **{**_LARGE_DISPLACEMENTS, **changes})
