"""A replay of `waveforms()` on one mode without noise, which shares no code with the fits."""

import numpy as np
from scipy.sparse import diags_array, eye_array, kron

SPARE_LEVELS = 10


def model(device, levels):
    """Return the static H/h, and the operator that each channel's signal multiplies."""
    mode, ancilla = (
        diags_array(np.sqrt(np.arange(1, size)), offsets=1)
        for size in (levels, device.ancilla_levels)
    )
    a = kron(eye_array(device.ancilla_levels), mode, "csr")
    b = kron(ancilla, eye_array(levels), "csr")
    pairs = a.T @ a.T @ a @ a / 2
    static = (device.chi * a.T @ a + device.chi_prime * pairs) @ b.T @ b + device.kerr * pairs
    static += (device.anharmonicity or 0) / 2 * b.T @ b.T @ b @ b
    return static, {"ancilla0": b.T / 2, "mode0": a.T / 2, "coupler0_0": device.coupling * b.T @ a}


def replayed_error(schedule, inputs, outputs):
    """Return the infidelity averaged over the inputs' span; an excited ancilla is an error."""
    device, waveforms = schedule.device, schedule.waveforms()
    levels = device.cutoff + SPARE_LEVELS
    static, drives = model(device, levels)

    def columns(rows):
        kets = np.zeros((device.ancilla_levels, levels, len(rows)), dtype=complex)
        parts = np.transpose(rows).reshape(-1, device.cutoff, len(rows))
        kets[: len(parts), : device.cutoff] = parts
        return kets.reshape(-1, len(rows))

    kets = columns(inputs)
    for samples in zip(*waveforms.values(), strict=True):
        half = sum(s * drives[name] for name, s in zip(waveforms, samples, strict=True))
        exponent, term, order = -2j * np.pi * device.dt * (static + half + half.conj().T), kets, 0
        while np.abs(term).max() > 1e-14:
            order += 1
            term = exponent @ term / order
            kets = kets + term
    excitations, photons = np.divmod(np.arange(len(kets)), levels)
    frames = np.exp(1j * (schedule.frames[0] * photons + schedule.ancilla_frames[0] * excitations))
    overlaps, size = columns(outputs).conj().T @ (frames[:, None] * kets), len(inputs)
    return 1 - (abs(np.trace(overlaps)) ** 2 + np.sum(np.abs(overlaps) ** 2)) / (size * (size + 1))
