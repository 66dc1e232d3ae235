"""Two modes on one transmon, and a replay of `waveforms()` written from the documented formulas."""

import numpy as np
from scipy.sparse import diags_array, eye_array, kron

import qiskit_bosonic_qsp as bqsp

MORE_LEVELS = 6


def two_cavities(cutoffs, **changes):
    """Return the strongly dispersive preset with a second cavity on its transmon."""
    values = {"chi": [-2.194e6, -1.41e6], "kerr": [-3.7e3, -2e3], "cross_kerr": -3e3}
    return bqsp.presets.strongly_dispersive(cutoffs, **{**values, "chi_prime": 0, **changes})


def dual_rail(cutoffs, **changes):
    """Return two cavities whose transmon is coupled to the second alone."""
    return two_cavities(cutoffs, **{"chi": [0, -1.066e6], "pulse_duration": 24e-9, **changes})


def fock(cutoffs, *photons):
    """Return |nA, nB>, with mode A least significant."""
    return np.kron(np.eye(cutoffs[1])[photons[1]], np.eye(cutoffs[0])[photons[0]])


def products(first, second):
    """Return each row of `first` in mode A with each of `second` in mode B, A's running fastest."""
    return np.kron(second, first)


def replayed(schedule, device, kets, stop=None):
    """Return what the first `stop` samples make of each row of `kets`, as (row, ancilla, state).

    Each mode has `MORE_LEVELS` more levels on the way, and the ancilla starts in |g>. The result is
    in the frame of the waveforms.
    """
    dims = [device.ancilla_levels, *(cutoff + MORE_LEVELS for cutoff in device.cutoffs[::-1])]

    def lowering(axis):
        factors = [eye_array(dim) for dim in dims]
        factors[axis] = diags_array(np.sqrt(np.arange(1, dims[axis])), offsets=1)
        return kron(kron(factors[0], factors[1]), factors[2]).tocsr()

    q, b, a = map(lowering, range(3))
    level, n_b, n_a = np.indices(dims).reshape(3, -1)
    energies = (device.anharmonicity or 0) * level * (level - 1) / 2 + device.cross_kerr * n_a * n_b
    rates = (np.broadcast_to(x, 2) for x in (device.chi, device.kerr, device.chi_prime))
    shifts = []
    for n, chi, kerr, chi_prime in zip((n_a, n_b), *rates, strict=True):
        energies = energies + kerr * n * (n - 1) / 2
        shifts.append(level * (chi * n + chi_prime * n * (n - 1) / 2))
    raising = {"ancilla0": q.T, "mode0": a.T, "mode1": b.T, "mixer0_1": a.T @ b}
    pairs = {name: (each.tocsr(), each.T.tocsr()) for name, each in raising.items()}
    waveforms = schedule.waveforms()
    switchable = np.broadcast_to(device.switchable, 2)

    rows = np.atleast_2d(kets)
    inside = (slice(None), slice(device.cutoffs[1]), slice(device.cutoffs[0]))
    state = np.zeros((*dims, len(rows)), dtype=complex)
    state[inside][0] = rows.T.reshape(*device.cutoffs[::-1], -1)
    state = state.reshape(-1, len(rows))
    for index in range(len(waveforms["ancilla0"][:stop])):
        now = {name: samples[index] for name, samples in waveforms.items()}
        on = [abs(now.get(f"coupler0_{m}", not switchable[m])) for m in range(2)]
        diagonal = (energies + on[0] * shifts[0] + on[1] * shifts[1])[:, None]
        drives = [(now[name] / 2, *pair) for name, pair in pairs.items() if now.get(name)]
        term, order = state, 0
        while np.abs(term).max() > 1e-11:
            image = diagonal * term
            for half, up, down in drives:
                image += half * (up @ term) + half.conjugate() * (down @ term)
            order += 1
            term = -2j * np.pi * device.dt / order * image
            state = state + term
    state = state.reshape(*dims, -1)[inside]
    return state.reshape(dims[0], -1, len(rows)).transpose(2, 0, 1)


def replayed_error(schedule, device, inputs, outputs):
    """Return the average infidelity over the span of `inputs`; an excited ancilla is an error."""
    n_b, n_a = np.indices(device.cutoffs[::-1]).reshape(2, -1)
    frame = np.exp(1j * (schedule.frames[0] * n_a + schedule.frames[1] * n_b))
    matrix = np.atleast_2d(outputs).conj() @ (frame * replayed(schedule, device, inputs)[:, 0]).T
    size = len(matrix)
    return 1 - (abs(np.trace(matrix)) ** 2 + np.linalg.norm(matrix) ** 2) / (size * (size + 1))
