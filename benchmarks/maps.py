"""States and maps: their length, error and search time, and qutip-qtrl's GRAPE beside them."""

import time
import tracemalloc
from functools import partial

import numpy as np
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qutip_qtrl.pulseoptim import optimize_pulse_unitary
from scipy.linalg import expm
from scipy.stats import unitary_group

import qiskit_bosonic_qsp as bqsp
from benchmarks.measure import circuit_of, searched, table, timed
from benchmarks.replay import model, replayed_error

STRONG = bqsp.presets.strongly_dispersive
WORDS = bqsp.binomial_code(2, 2, 24)
LAB = {
    "pulse_duration": 32e-9,
    "displacement_duration": 96e-9,
    "max_drive": 25e6,
    "max_mode_drive": 6e6,
}
COLUMNS = ["Length (ns)", "Replayed error", "Predicted with noise", "Search (s)"]
_SLOT = 4e-9
# The seconds after which GRAPE is stopped. Where that is short of our error, the ratio is a bound.
_PATIENCE = 120


def fock(photons, cutoff):
    return bqsp.StatePreparationGate(np.eye(cutoff)[photons], cutoff)


def row(name, gate, device, **options):
    seconds, schedule = searched(circuit_of(gate), device, **options)
    replayed = replayed_error(schedule, gate.inputs, gate.outputs)
    noisy = schedule.reports[0].noisy_infidelity
    return name, round(schedule.duration * 1e9), f"{replayed:.1e}", f"{noisy:.1e}", seconds


def states():
    kets = {f"Fock {n}": np.eye(24)[n] for n in range(1, 5)}
    kets["Binomial code word"] = WORDS[0]
    for seed in range(5):
        kets[f"Random on 5 levels, seed {seed}"] = np.dot(
            [1, 1j], np.random.default_rng(seed).normal(size=(2, 5))
        )
    for name, ket in kets.items():
        yield row(name, bqsp.StatePreparationGate(ket / np.linalg.norm(ket), 24), STRONG(24))
    cat = bqsp.StatePreparationGate(bqsp.cat_code(2.0, 2, 32)[0], 32)
    yield row("Four-component cat, α = 2, cutoff 32", cat, STRONG(32))


def maps():
    basis, hadamard = np.eye(48), np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    qubit, stored = basis[[0, 24]], np.pad(WORDS, ((0, 0), (0, 24)))
    for name, inputs, outputs in (
        ("Logical H", WORDS, hadamard @ WORDS),
        ("Logical X", WORDS, WORDS[::-1]),
        ("Recovery", basis[[3, 1], :24], WORDS),
        ("Encoding", qubit, stored),
        ("Decoding", stored, qubit),
    ):
        gate = bqsp.SubspaceGate(inputs, outputs, 24, ancilla=len(inputs[0]) > 24)
        yield row(name, gate, STRONG(24))
    for size in (3, 4):
        inputs = np.eye(24)[:size]
        gate = bqsp.SubspaceGate(inputs, unitary_group.rvs(size, random_state=0) @ inputs, 24)
        yield row(f"Random unitary on {size} levels", gate, STRONG(24))
    lower = np.diag(np.sqrt(np.arange(1, 24)), 1)
    squeezed = expm(0.25 * (lower @ lower - lower.T @ lower.T))[:, 0]
    yield row(
        "Squeezing of the vacuum, z = 0.5", bqsp.StatePreparationGate(squeezed, 24), STRONG(24)
    )


def large():
    yield row("Fock 20, cutoff 56", fock(20, 56), STRONG(56))
    cat = bqsp.StatePreparationGate(bqsp.cat_code(3.0, 1, 48)[0], 48)
    yield row("Cat, α = 3, cutoff 48", cat, STRONG(48))
    grid = bqsp.StatePreparationGate(bqsp.gkp_code(0.35, 70)[0], 70)
    yield row("GKP, Δ = 0.35, cutoff 70", grid, STRONG(70), tolerance=1e-3)
    inputs = np.eye(32)[:8]
    gate = bqsp.SubspaceGate(inputs, unitary_group.rvs(8, random_state=0) @ inputs, 32)
    yield row("Random unitary on 8 levels, cutoff 32", gate, STRONG(32), tolerance=1e-4)


def devices():
    for name, device, options in (
        ('method="shortest"', STRONG(24), {"method": "shortest"}),
        ("Cutoff 12", STRONG(12), {}),
        ("Lab pulses, granularity 4", STRONG(24, **LAB, granularity=4), {}),
        ("Lab pulses, granularity 16 of 0.5 ns", STRONG(24, **LAB, granularity=16, dt=5e-10), {}),
        ("weakly_dispersive", bqsp.presets.weakly_dispersive(24), {}),
        ("Jaynes–Cummings", bqsp.Device.jaynes_cummings(5e6, 8, pulse_duration=16e-9), {}),
    ):
        gate = bqsp.StatePreparationGate(WORDS[0, :5], device.cutoff)
        yield row(name, gate, device, **options)


def conditional():
    for alphas, between in (([1], 0.0), ([1, 1j, -1, -1j], 0.0), ([1, 0.6j, -0.3], 1.1)):
        circuit = QuantumCircuit(5)
        circuit.h(4)
        for alpha in alphas:
            circuit.append(bqsp.ConditionalDisplacementGate(alpha, 16), circuit.qubits)
            circuit.rx(between, 4)
        seconds, schedule = timed(partial(bqsp.compile_schedule, circuit, STRONG(16)))
        replayed = replayed_error(schedule, np.eye(1, 32), [Statevector(circuit).data])
        yield alphas, between, round(schedule.duration * 1e9), f"{replayed:.1e}", seconds


def noise_and_memory():
    tracemalloc.start()
    _, schedule = searched(circuit_of(bqsp.StatePreparationGate(WORDS[0], 24)), STRONG(24))
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    result = bqsp.simulate(schedule, STRONG(24), engine="native")
    error = 1 - np.vdot(WORDS[0], result.mode_state().data @ WORDS[0]).real
    yield error, float(1 - result.ancilla_populations()[0]), megabytes


def grape(device, ket, duration, goal):
    """Return the processor time, the infidelity, and the peak population of the top 3 levels."""
    static, drives = model(device, device.cutoff)
    static, drives = static.toarray(), {name: each.toarray() for name, each in drives.items()}
    # In radians per nanosecond, with drives of the size that ours have.
    controls = [
        qutip.Qobj(0.1 * (half + half.conj().T))
        for name in ("ancilla0", "mode0")
        for half in (drives[name], 1j * drives[name])
    ]
    drift = qutip.Qobj(2e-9 * np.pi * static)
    start, target = (
        qutip.basis(len(static), 0),
        qutip.Qobj(np.pad(ket, (0, len(static) - len(ket)))),
    )
    slots = round(duration / _SLOT)
    np.random.seed(0)  # noqa: NPY002
    begun = time.process_time()
    # Its error is one minus the overlap, which is half of the infidelity.
    result = optimize_pulse_unitary(
        drift,
        controls,
        start,
        target,
        slots,
        duration * 1e9,
        fid_err_targ=goal / 2,
        max_iter=2000,
        max_wall_time=_PATIENCE,
        init_pulse_type="RND",
    )
    seconds, state, top = time.process_time() - begun, start, 0.0
    for amplitudes in result.final_amps:
        hamiltonian = drift + sum(u * each for u, each in zip(amplitudes, controls, strict=True))
        state = (-1j * duration * 1e9 / slots * hamiltonian).expm() * state
        top = max(top, np.sum(np.abs(state.full().reshape(-1, device.cutoff)[:, -3:]) ** 2))
    return seconds, 1 - abs(target.overlap(state)) ** 2, top


def peers():
    for name, gate, device in (
        ("Fock 1, two-level ancilla", fock(1, 24), STRONG(24, ancilla_levels=2)),
        ("Fock 3", fock(3, 24), STRONG(24)),
    ):
        ours, schedule = searched(circuit_of(gate), device)
        goal = schedule.reports[0].infidelity
        theirs, reached, top = grape(device, gate.outputs[0], schedule.duration, goal)
        yield name, round(schedule.duration * 1e9), goal, ours, reached, theirs, theirs / ours, top


def main():
    table("States", ["State", *COLUMNS], states())
    table("Maps", ["Map", *COLUMNS], maps())
    table("Large states and maps", ["Goal", *COLUMNS], large())
    table("The code word on other devices", ["Device", *COLUMNS], devices())
    header = ["α", "Rotation between", "Length (ns)", "Replayed error", "Search (s)"]
    table("Conditional displacements", header, conditional())
    header = ["Error of the mode", "Ancilla left excited", "Peak memory of the search (MB)"]
    table("The code word under noise", header, noise_and_memory())
    header = ["State", "Length (ns)", "Error", "Search (s)", "GRAPE's error", "GRAPE (s)", "Ratio"]
    table("Against GRAPE", [*header, "GRAPE's population at the truncation"], peers())
