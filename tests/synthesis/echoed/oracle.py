"""Replays of `waveforms()` that share no code with the package."""

import numpy as np
from scipy.linalg import expm
from scipy.sparse import diags_array, eye_array, kron
from scipy.sparse.linalg import expm_multiply

_STEPS = 5


def lowering(levels):
    return np.diag(np.sqrt(np.arange(1.0, levels)), 1)


def displacement(alpha, levels):
    a = lowering(levels + 40)
    return expm(alpha * a.T - np.conj(alpha) * a)[:levels, :levels]


def padded(rows, cutoff, ancilla_levels, levels):
    """Return rows of one or two blocks of `cutoff` amplitudes as (ancilla, photons, state)."""
    blocks = np.atleast_2d(rows).T.reshape(-1, cutoff, len(np.atleast_2d(rows)))[:, :levels]
    states = np.zeros((ancilla_levels, levels, blocks.shape[2]), dtype=complex)
    states[: len(blocks), : blocks.shape[1]] = blocks
    return states


def _in_logical_frame(schedule, states):
    j, n, _ = np.indices((*states.shape[:2], 1), sparse=True)
    return states * np.exp(1j * (schedule.frames[0] * n + schedule.ancilla_frames[0] * j))


def replayed(schedule, device, states, gain=1.0):
    """Integrate by Runge–Kutta with ``a + α`` for a, where ``dα/dt = -iπ (E + χ α)``."""
    waves, count = schedule.waveforms(), len(states)
    a, b, one = lowering(states.shape[1]), lowering(count), np.eye(states.shape[1])
    j = np.arange(count)[:, None, None]
    bare = device.ancilla_detuning * j + (device.anharmonicity or 0) * j * (j - 1) / 2

    def slopes(x, alpha, drive, rabi):
        field = a + alpha * one
        once = field @ x
        pairs = field.conj().T @ (field.conj().T @ (field @ once)) / 2
        energy = bare * x + device.chi * j * (field.conj().T @ once)
        energy += (device.kerr + device.chi_prime * j) * pairs
        energy -= device.chi / 2 * (alpha * a.T + np.conj(alpha) * a) @ x
        energy += np.tensordot(rabi * b.T + np.conj(rabi) * b, x, 1) / 2
        return -2j * np.pi * energy, -1j * np.pi * (drive + device.chi * alpha)

    x, alpha, steps = states, 0j, round(_STEPS * device.dt / 1e-9)
    h = device.dt / steps
    for drives in zip(gain * waves["mode0"], waves["ancilla0"], strict=True):
        for _ in range(steps):
            k = [slopes(x, alpha, *drives)]
            for part in (h / 2, h / 2, h):
                k.append(slopes(x + part * k[-1][0], alpha + part * k[-1][1], *drives))
            x = x + h / 6 * (k[0][0] + 2 * k[1][0] + 2 * k[2][0] + k[3][0])
            alpha += h / 6 * (k[0][1] + 2 * k[1][1] + 2 * k[2][1] + k[3][1])
    x /= np.linalg.norm(x, axis=(0, 1))
    return _in_logical_frame(schedule, displacement(alpha, len(a)) @ x)


def replayed_in_fock_basis(schedule, device, states):
    """Exponentiate each sample's Hamiltonian in a basis that holds all the photons."""
    waves, (count, levels, _) = schedule.waveforms(), states.shape
    j, n = np.indices((count, levels)).reshape(2, -1)
    energies = device.chi * j * n + (device.kerr + device.chi_prime * j) * n * (n - 1) / 2
    static = diags_array(energies + (device.anharmonicity or 0) * j * (j - 1) / 2)
    up = kron(eye_array(count), lowering(levels).T), kron(lowering(count).T, eye_array(levels))
    x = states.reshape(count * levels, -1)
    for drive, rabi in zip(waves["mode0"], waves["ancilla0"], strict=True):
        half = (drive * up[0] + rabi * up[1]) / 2
        x = expm_multiply(-2j * np.pi * device.dt * (static + half + half.conj().T).tocsr(), x)
    return _in_logical_frame(schedule, x.reshape(states.shape))


def replayed_error(schedule, device, inputs, outputs, gain=1.0):
    """Return the entanglement infidelity of a map of rows, on ten levels past the cutoff."""
    shape = device.cutoff, device.ancilla_levels, device.cutoff + 10
    reached = replayed(schedule, device, padded(inputs, *shape), gain)
    return 1 - abs(np.vdot(padded(outputs, *shape), reached) / reached.shape[2]) ** 2
