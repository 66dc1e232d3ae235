"""Echoed layers on `presets.large_displacements`: the tables of docs/weak-coupling.md.

The errors of states come from the simulator, which shares no code with the fit, playing
`waveforms()` on ten more levels. Arguments pick among states, gkp, displacements and lifetime.
"""

import resource
import sys
import warnings

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp
from benchmarks.measure import searched, table

WEAK = bqsp.presets.large_displacements
DELTA = 0.35
COLUMNS = ["Layers", "Length (ns)", "Coherent", "With 1% more drive", "Under noise", "Search (s)"]


def replayed(schedule, device, gain=1.0):
    """Simulate the samples alone, with the mode's drive scaled by `gain`."""
    roomy = device.replace(cutoff=device.cutoff + 10, max_photons=1.1 * device.max_photons)
    waves = schedule.waveforms()
    waves["mode0"] = gain * waves["mode0"]
    frames = {"frames": schedule.frames, "ancilla_frames": schedule.ancilla_frames}
    played = bqsp.Schedule.from_waveforms(waves, roomy.replace(max_mode_drive=None), **frames)
    return bqsp.simulate(played, played.device, engine="native", progress=False)


def state_row(name, ket, cutoff, **changes):
    device, circuit = WEAK(cutoff, **changes), QuantumCircuit(bqsp.qumode_register(cutoff))
    ket = np.pad(ket, (0, cutoff + 10 - len(ket))) / np.linalg.norm(ket)
    circuit.append(bqsp.StatePreparationGate(ket[:cutoff], cutoff), circuit.qubits)
    seconds, schedule = searched(circuit, device)

    def error(device, gain=1.0):
        state = replayed(schedule, device, gain).mode_state().data
        return f"{1 - np.vdot(ket, state @ ket).real:.2e}"

    errors = error(device.noiseless()), error(device.noiseless(), 1.01), error(device)
    (report,) = schedule.reports
    predicted = f"{report.infidelity:.1e}", f"{report.noisy_infidelity:.2e}"
    return name, report.rounds, round(schedule.duration * 1e9), *errors, seconds, *predicted


def states():
    yield state_row("Fock 1", [0, 1], 24)
    yield state_row("Fock 1, within 400 MHz", [0, 1], 24, max_mode_drive=400e6)
    yield state_row("Fock 1, with Tφ = 100 ms", [0, 1], 24, cavity_t2=1 / (1 / 872e-6 + 10))
    yield state_row("Fock 2", [0, 0, 1], 24)
    yield state_row("(0 + 4)/√2", [1, 0, 0, 0, 1], 24)
    for seed in range(5):
        ket = np.random.default_rng(seed).normal(size=8).view(complex)
        yield state_row(f"Random on four levels, seed {seed}", ket, 24)


def gkp():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The echoed layers")
        yield state_row("GKP, Δ = 0.35", bqsp.gkp_code(DELTA, 70)[0], 70)


def displacement(alpha, levels):
    lowering = np.diag(np.sqrt(np.arange(1, levels + 30)), 1)
    return expm(alpha * lowering.T - np.conj(alpha) * lowering)[:levels, :levels]


def displacements(cutoff=32):
    """The ancilla starts in (|g> + |e>)/√2 and is read along x, so that its phase counts too."""
    device = WEAK(cutoff)
    for alpha in (0.1, 0.5, 1.25):
        circuit = QuantumCircuit(bqsp.qumode_register(cutoff), ancilla := QuantumRegister(1))
        circuit.h(ancilla)
        circuit.append(bqsp.ConditionalDisplacementGate(alpha, cutoff), circuit.qubits)
        circuit.h(ancilla)
        seconds, schedule = searched(circuit, device, levels=4)
        (report,) = schedule.reports
        errors = f"{report.infidelity:.1e}", f"{report.noisy_infidelity:.1e}"
        yield alpha, round(schedule.duration * 1e9), *errors, seconds


def small_big_small(wait, cutoff):
    """Return a round for each quadrature, each followed by a reset and by `wait`."""
    small, big = np.sqrt(np.pi / 2) * np.array([np.sinh(DELTA**2) / 2, np.cosh(DELTA**2)])
    circuit = QuantumCircuit(bqsp.qumode_register(cutoff), ancilla := QuantumRegister(1))
    for axis in (1, 1j):
        circuit.ry(np.pi / 2, ancilla)
        for alpha, angle in ((-small, np.pi / 2), (1j * big, -np.pi / 2), (-small, 0)):
            circuit.append(bqsp.ConditionalDisplacementGate(axis * alpha, cutoff), circuit.qubits)
            circuit.rx(angle, ancilla)
        circuit.ry(-np.pi / 2, ancilla)
        circuit.reset(ancilla)
        circuit.barrier()
        circuit.delay(wait, unit="s")
    return circuit


def lifetime(cutoff=50, pairs=8):
    """Take each decay over `pairs` pairs of rounds, after as many in which the state settles."""
    device, (zero, one) = WEAK(cutoff), bqsp.gkp_code(DELTA, cutoff)
    # The average fidelity of |0> and |1> decays at (1/T1 + 2/T2)/3, where T2 = 2 T1.
    unprotected = 1.5 * device.cavity_t1
    for wait in (0, 2e-6, 4e-6, 6e-6):
        _, pair = searched(small_big_small(wait, cutoff), device, initial_state=zero)
        circuit = QuantumCircuit(bqsp.qumode_register(cutoff), QuantumRegister(1))
        with circuit.for_loop(range(pairs)):
            circuit.append(pair.to_instruction(), circuit.qubits)
        times = []
        for state, axis in ((zero, 1j), ((zero + 1j * one) / np.sqrt(2), 1 + 1j)):
            pauli, values = displacement(axis * np.sqrt(np.pi / 2), cutoff), []
            for _ in range(2):
                options = {"initial_state": state, "engine": "native", "progress": False}
                state = bqsp.simulate(circuit, device, **options).mode_state().data
                values.append(np.trace(pauli @ state).real)
            times.append(pairs * pair.duration / np.log(values[0] / values[1]))
        # The code is square, so X decays as Z does.
        average = 3 / (2 / times[0] + 1 / times[1])
        yield wait * 1e6, *(round(t * 1e6) for t in (*times, average)), average / unprotected


def main(chosen=("states", "gkp", "displacements", "lifetime")):
    for rows in (states, gkp):
        if rows.__name__ in chosen:
            header = ["State", *COLUMNS, "Reported", "Reported with noise"]
            table("Preparation by echoed layers", header, rows())
    if "displacements" in chosen:
        header = ["α", "Length (ns)", "Reported", "Reported with noise", "Search (s)"]
        table("A conditional displacement on four levels", header, displacements())
    if "lifetime" in chosen:
        header = ["Wait (µs)", "Z (µs)", "Y (µs)", "Average (µs)", "Gain"]
        table("Small-big-small rounds", header, lifetime())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nThe whole process took at most {peak / 1e3:.0f} MB.")


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else main()
