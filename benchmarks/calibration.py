"""Calibrate a hidden lab, then play a binomial word and a logical Hadamard gate in it."""

import resource
import time
import warnings

import numpy as np
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from benchmarks.hidden_lab import LEVELS, HiddenLab
from benchmarks.measure import table

CUTOFF = 20
GUESS = bqsp.presets.strongly_dispersive(CUTOFF, assignment_error=0.03)


def coherent_error(device, lab):
    """Return the infidelity of H|0L>, compiled for `device`. A leftover excitation counts."""
    zero, one = (np.asarray(word) for word in bqsp.binomial_code(2, 2, CUTOFF))
    plus, minus = (zero + one) / np.sqrt(2), (zero - one) / np.sqrt(2)
    circuit = QuantumCircuit(cavity := bqsp.qumode_register(CUTOFF))
    circuit.append(bqsp.StatePreparationGate(zero, CUTOFF), cavity)
    circuit.append(bqsp.SubspaceGate([zero, one], [plus, minus], CUTOFF), cavity)
    schedule = bqsp.compile_schedule(circuit, device)
    waveforms = schedule.waveforms()
    state = lab.coherent_state(waveforms)[:, 0]
    state = state * np.exp(1j * schedule.frames[0] * np.arange(LEVELS))
    return 1 - abs(np.vdot(plus, state[:CUTOFF])) ** 2


def calibrated(seed, **options):
    """Return the lab, its calibration, and the processor time spent outside the lab."""
    lab, in_lab = HiddenLab(GUESS, seed), 0.0

    def run(schedules, shots):
        nonlocal in_lab
        start = time.process_time()
        counts = lab.run(schedules, shots)
        in_lab += time.process_time() - start
        return counts

    start = time.process_time()
    result = bqsp.calibrate(GUESS, run, seed=seed, **options)
    return lab, result, time.process_time() - start - in_lab


def deviations(lab, result):
    """Return each fitted value's distance from the true one, in standard errors."""
    device, errors = result.device, result.uncertainties
    found = {name: (getattr(device, name) - v) / errors[name] for name, v in lab.values.items()}
    for channel, cable in lab.cables.items():
        for part in ("gain", "delay"):
            if error := errors["lines"][channel][part]:
                miss = getattr(device.lines[channel], part) - getattr(cable, part)
                found[f"{channel} {part}"] = miss / error
    return found


def main():
    rows, scores = [], []
    for seed in range(5):
        lab, result, seconds = calibrated(seed)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        scores += deviations(lab, result).values()
        with warnings.catch_warnings(action="ignore"):
            before, after = coherent_error(GUESS, lab), coherent_error(result.device, lab)
        rows.append((seed, lab.shots, before, after, result.chi_squared, seconds, megabytes))
    header = ("Seed", "Shots", "Error before", "Error after", "χ²", "Seconds", "Peak MB")
    table("A binomial word and a logical H in the hidden lab", header, rows)
    sizes = np.abs(scores)
    shares = [(k, f"{np.sum(sizes < k)} of {len(sizes)}") for k in (1, 2, 3)]
    table("True values within k standard errors", ("k", "Values"), shares)
    half, double = (calibrated(0, experiments=count)[2] for count in (150, 600))
    times = {150: half, 300: rows[0][5], 600: double}
    rows = [(count, seconds, seconds / times[300]) for count, seconds in times.items()]
    table("Computing time", ("Experiments", "Seconds", "Ratio"), rows)
