"""Two cavities on one transmon: the length, error and search time of states and gates."""

import resource
import time

import numpy as np
from scipy.sparse import diags_array, eye_array, kron

import qiskit_bosonic_qsp as bqsp
from benchmarks.measure import circuit_of, searched, table

VALUES = {"chi": [-2.194e6, -1.41e6], "kerr": [-3.7e3, -2e3], "cross_kerr": -3e3, "chi_prime": 0}
SPARE_LEVELS = 6
CNOT = [0, 3, 2, 1]


def device_for(cutoffs, **changes):
    return bqsp.presets.strongly_dispersive(cutoffs, **{**VALUES, **changes})


def replayed_error(schedule, inputs, outputs):
    """Return the infidelity of `waveforms()` over the inputs' span, with no code of the fits."""
    device, count = schedule.device, len(inputs)
    dims = [device.ancilla_levels, *(cutoff + SPARE_LEVELS for cutoff in device.cutoffs[::-1])]
    level, n_b, n_a = np.indices(dims).reshape(3, -1, 1)
    energies = device.anharmonicity * level * (level - 1) / 2 + device.cross_kerr * n_a * n_b
    for n, chi, kerr in zip((n_a, n_b), device.chi, device.kerr, strict=True):
        energies = energies + chi * n * level + kerr * n * (n - 1) / 2
    raising = {}
    for axis, name in enumerate(("ancilla0", "mode1", "mode0")):
        factors = [eye_array(size) for size in dims]
        factors[axis] = diags_array(np.sqrt(np.arange(1, dims[axis])), offsets=-1)
        raising[name] = kron(kron(factors[0], factors[1]), factors[2], "csr")
    inside = ((level == 0) & (n_b < device.cutoffs[1]) & (n_a < device.cutoffs[0])).ravel()
    kets, waveforms = np.zeros((len(inside), count), dtype=complex), schedule.waveforms()
    kets[inside] = inputs.T
    for samples in zip(*waveforms.values(), strict=True):
        half = sum(s / 2 * raising[name] for name, s in zip(waveforms, samples, strict=True))
        drive, term, order = half + half.conj().T, kets, 0
        while np.abs(term).max() > 1e-11:
            order += 1
            term = -2j * np.pi * device.dt / order * (energies * term + drive @ term)
            kets = kets + term
    kets *= np.exp(1j * (schedule.frames[0] * n_a + schedule.frames[1] * n_b))
    overlaps = outputs.conj() @ kets[inside]
    return 1 - (abs(np.trace(overlaps)) ** 2 + np.sum(np.abs(overlaps) ** 2)) / (count**2 + count)


def row(name, seconds, schedule, error):
    (report,), device = schedule.reports, schedule.device
    length = schedule.duration - device.readout_duration * bool(schedule.num_clbits)
    errors = f"{error:.1e}", f"{report.noisy_infidelity:.1e}"
    return name, ", ".join(map(str, device.cutoffs)), round(length * 1e9), *errors, seconds


def state(cutoffs, amplitudes):
    """Return the normalised state that has `amplitudes[nA, nB]`."""
    grid = np.zeros(cutoffs, dtype=complex)
    grid[tuple(map(slice, np.shape(amplitudes)))] = amplitudes
    return grid.ravel(order="F") / np.linalg.norm(grid)


def binomial_words(cutoffs):
    return np.kron(*(bqsp.binomial_code(2, 2, cutoff) for cutoff in cutoffs[::-1]))


def gates(schedules):
    noisy = np.random.default_rng(0).normal(size=(3, 6)).view(complex)
    qubits, words = np.kron(np.eye(16)[:2], np.eye(2)), binomial_words([8, 24])
    states = {
        r"(\|01> + \|10>)/√2": ([10, 10], [[0, 1], [1, 0]]),
        r"(\|20> + \|02>)/√2": ([14, 14], [[0, 0, 1], [0, 0, 0], [1, 0, 0]]),
        "A random state of up to two photons": ([14, 14], np.triu(noisy)[:, ::-1]),
    }
    maps = {name: bqsp.StatePreparationGate(state(*s), s[0]) for name, s in states.items()}
    maps["CNOT on Fock qubits"] = bqsp.SubspaceGate(qubits, qubits[CNOT], [2, 16])
    maps["CNOT on binomial qubits"] = bqsp.SubspaceGate(words, words[CNOT], [8, 24])
    for name, gate in maps.items():
        seconds, schedules[name] = searched(circuit_of(gate), device_for(gate.cutoffs))
        error = replayed_error(schedules[name], gate.inputs, gate.outputs)
        yield row(name, seconds, schedules[name], error)

    words, gate = binomial_words([6, 6]), bqsp.logical_cphase(np.pi, 2, [6, 6])
    found = searched(
        circuit_of(gate), device_for([6, 6]), levels="auto", initial_state=words.sum(axis=0) / 2
    )
    error = replayed_error(found[1], words, np.diag([1, 1, 1, -1]) @ words)
    yield row("CZ on binomial qubits, as one table", *found, error)


def erasure_check():
    """Return the row with the larger of the two outcomes' errors, by the native engine."""
    device = device_for([3, 3], chi=[0, -1.066e6], pulse_duration=24e-9)
    seconds, schedule = searched(circuit_of(bqsp.JointParityMeasure([3, 3], residue=0)), device)
    roomy = device.noiseless().replace(cutoff=[3 + SPARE_LEVELS] * 2)
    kets = [state(roomy.cutoffs, each) for each in ([[0, 1], [1j, 0]], [[1, 0], [0, 1]])]
    result = bqsp.simulate(schedule, roomy, initial_state=sum(kets) / np.sqrt(2), engine="native")
    states = (result.branches[key].mode_state().data for key in "01")
    error = max(1 - np.vdot(ket, rho @ ket).real for ket, rho in zip(kets, states, strict=True))
    return row("The erasure check, before its readout", seconds, schedule, error)


def main():
    header = ["Work", "Cutoffs", "Length (ns)", "Replayed error", "Predicted with noise"]
    schedules = {}
    table("Two cavities", [*header, "Search (s)"], [*gates(schedules), erasure_check()])

    cnot, words = schedules["CNOT on binomial qubits"], binomial_words([8, 24])
    start, (ket, bell) = time.process_time(), words[[[0, 1], [0, 3]]].sum(axis=1) / np.sqrt(2)
    rho = bqsp.simulate(cnot, cnot.device, initial_state=ket, engine="native").mode_state().data
    seconds, error = time.process_time() - start, 1 - np.vdot(bell, rho @ bell).real
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    header = ["Error of the Bell state", "Simulation (s)", "Peak memory of the process (MB)"]
    table("The binomial CNOT with noise, for one input", header, [(f"{error:.1e}", seconds, peak)])
