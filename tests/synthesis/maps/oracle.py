"""Targets, and a replay of `waveforms()` in a larger cavity that shares no code with the fit."""

import numpy as np

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of


def compiled(gate, device, **options):
    return bqsp.compile_schedule(circuit_of(gate), device, progress=False, **options)


def fock(n, cutoff):
    return bqsp.StatePreparationGate(np.eye(cutoff)[n], cutoff)


def code_gates(cutoff):
    """Return gates on the smallest binomial code."""
    code, states = bqsp.binomial_code(2, 2, cutoff), np.eye(2 * cutoff)
    qubit, stored = states[[0, cutoff]], np.pad(code, ((0, 0), (0, cutoff)))
    hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    return {
        "logical H": bqsp.SubspaceGate(code, hadamard @ code, cutoff),
        "logical X": bqsp.SubspaceGate(code, code[::-1], cutoff),
        "recovery": bqsp.SubspaceGate(states[[3, 1], :cutoff], code, cutoff),
        "encoding": bqsp.SubspaceGate(qubit, stored, cutoff, ancilla=True),
        "decoding": bqsp.SubspaceGate(stored, qubit, cutoff, ancilla=True),
    }


def model(device, levels):
    """Return the static H/h, and the operator that each channel's signal multiplies."""
    a = np.kron(np.eye(device.ancilla_levels), np.diag(np.sqrt(np.arange(1, levels)), 1))
    b = np.kron(np.diag(np.sqrt(np.arange(1, device.ancilla_levels)), 1), np.eye(levels))
    n, q, pairs = a.T @ a, b.T @ b, a.T @ a.T @ a @ a / 2
    static = (
        (device.chi * n + device.chi_prime * pairs) @ q
        + device.kerr * pairs
        + device.ancilla_detuning * q
        + (device.anharmonicity or 0) * b.T @ b.T @ b @ b / 2
    )
    exchange = device.coupling * b.T @ (a.T if device.anti else a)
    return static, {"ancilla0": b.T / 2, "mode0": a.T / 2, "coupler0_0": exchange}


def columns(rows, device, levels):
    """Return rows of a gate as kets of the larger space."""
    kets = np.zeros((device.ancilla_levels, levels, len(rows)), dtype=complex)
    parts = np.transpose(rows).reshape(-1, device.cutoff, len(rows))
    kets[: len(parts), : device.cutoff] = parts
    return kets.reshape(-1, len(rows))


def replayed_overlaps(schedule, device, inputs, outputs, levels=34, scale=1.0):
    """Return <output i| waveforms |input j>, with every drive multiplied by `scale`."""
    static, drives = model(device, levels)
    waveforms, kets = schedule.waveforms(), columns(inputs, device, levels)
    for samples in zip(*waveforms.values(), strict=True):
        half = sum(scale * s * drives[name] for name, s in zip(waveforms, samples, strict=True))
        exponent = -2j * np.pi * device.dt * (static + half + half.conj().T)
        term, order = kets, 0
        while np.abs(term).max() > 1e-16:
            order += 1
            term = exponent @ term / order
            kets = kets + term
    excitations, photons = np.divmod(np.arange(len(kets)), levels)
    frames = np.exp(1j * (schedule.frames[0] * photons + schedule.ancilla_frames[0] * excitations))
    return columns(outputs, device, levels).conj().T @ (frames[:, None] * kets)


def replayed_error(schedule, device, inputs, outputs, **arguments):
    """Return the infidelity averaged over the inputs' span; an excited ancilla is an error."""
    overlaps = replayed_overlaps(schedule, device, inputs, outputs, **arguments)
    size = len(overlaps)
    return 1 - (abs(np.trace(overlaps)) ** 2 + np.sum(np.abs(overlaps) ** 2)) / (size * (size + 1))
