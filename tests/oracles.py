"""Physics written out from the documented formulas, with QuTiP and dense exponentials."""

import io
from itertools import pairwise

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit, qpy, transpile
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp


def circuit_of(*instructions):
    """Return the instructions in a row on the leading wires, each with clbits of its own."""
    circuit = QuantumCircuit(
        max(each.num_qubits for each in instructions), sum(each.num_clbits for each in instructions)
    )
    clbits = iter(circuit.clbits)
    for each in instructions:
        circuit.append(each, range(each.num_qubits), [next(clbits) for _ in range(each.num_clbits)])
    return circuit


def through_qpy(circuit):
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    return qpy.load(io.BytesIO(buffer.getvalue()))[0]


loose_order = pytest.mark.filterwarnings("ignore:The result depends on whether a delay")
"""For tests that the written order survives, where no wire or barrier holds it."""


def ways_in(circuit, device, stored=True, **options):
    """Yield the circuit as it is, as each transpiler leaves it, and lowered and stored."""
    yield circuit
    yield (lowered := bqsp.generate_pass_manager(device, **options).run(circuit))
    backend = bqsp.QumodeBackend(device, **options)
    for level in range(4):
        yield transpile(circuit, backend, optimization_level=level, init_method="bosonic_qsp")
    if stored:
        yield through_qpy(lowered)


def strong(cutoff, **changes):
    """Return the strongly dispersive preset with a two-level ancilla and no noise."""
    return bqsp.presets.strongly_dispersive(cutoff, **{"ancilla_levels": 2, **changes}).noiseless()


def unit(vector):
    return np.asarray(vector, dtype=complex) / np.linalg.norm(vector)


def random_ket(rng, levels, cutoff=None):
    ket = unit(rng.normal(size=levels) + 1j * rng.normal(size=levels))
    return np.pad(ket, (0, (cutoff or levels) - levels))


def random_phases(rng, count):
    return rng.uniform(-np.pi, np.pi, count)


def coherent(alpha, cutoff):
    return unit(qutip.coherent(cutoff, alpha, method="analytic").full().ravel())


def displacement(alpha, cutoff):
    return qutip.displace(cutoff, alpha).full()


def error(result, ket):
    """Return the infidelity of a result's or a branch's modes to a ket."""
    ket = unit(ket)
    return abs(1 - np.vdot(ket, result.mode_state().data @ ket).real)


def gate_error(actual, wanted):
    """Return the average gate infidelity of a possibly leaky matrix."""
    size = len(wanted)
    return (1 - abs(np.trace(wanted.conj().T @ actual) / size) ** 2) * size / (size + 1)


def operators(device):
    """Return a and b for one mode and one ancilla, the mode least significant."""
    levels = device.cutoff + (device.kind == "jaynes_cummings")
    a = qutip.tensor(qutip.qeye(device.ancilla_levels), qutip.destroy(levels))
    b = qutip.tensor(qutip.destroy(device.ancilla_levels), qutip.qeye(levels))
    return a, b


def hamiltonians(schedule, device):
    """Yield H in rad/s and a duration, for each stretch of equal samples in `waveforms()`."""
    a, b = operators(device)
    pairs = a.dag() ** 2 * a**2
    static = (
        device.chi * a.dag() * a * b.dag() * b
        + device.kerr / 2 * pairs
        + device.chi_prime / 2 * pairs * b.dag() * b
        + (device.anharmonicity or 0) / 2 * b.dag() ** 2 * b**2
    )
    halves = {
        "ancilla0": b.dag() / 2,
        "mode0": a.dag() / 2,
        "detuning0": b.dag() * b / 2,
        "coupler0_0": device.coupling * b.dag() * (a.dag() if device.anti else a),
    }
    waveforms = schedule.waveforms()
    table = np.array(list(waveforms.values())).T
    edges = [0, *(np.flatnonzero(np.diff(table, axis=0).any(axis=1)) + 1), len(table)]
    for start, stop in pairwise(edges):
        half = sum(
            complex(s) * halves[name] for name, s in zip(waveforms, table[start], strict=True)
        )
        yield 2 * np.pi * (static + half + half.dag()), (stop - start) * device.dt


def frame(schedule, device):
    a, _ = operators(device)
    return (1j * schedule.frames[0] * a.dag() * a).expm()


def replayed_gate(schedule, device, levels):
    """Return what the waveforms do to the lowest levels, with the ancilla in |g> at both ends."""
    total = np.eye(operators(device)[0].shape[0])
    for hamiltonian, duration in hamiltonians(schedule, device):
        total = expm(-1j * hamiltonian.full() * duration) @ total
    return (frame(schedule, device).full() @ total)[:levels, :levels]


def collapse_operators(device):
    a, b = operators(device)
    jumps = []
    for lower, t1, t2 in (
        (a, device.cavity_t1, device.cavity_t2),
        (b, device.ancilla_t1, device.ancilla_t2),
    ):
        if t1:
            jumps.append(lower / np.sqrt(t1))
        if t2:
            jumps.append(np.sqrt(2 * (1 / t2 - (0.5 / t1 if t1 else 0))) * lower.dag() * lower)
    if device.ancilla_thermal:
        jumps.append(np.sqrt(device.ancilla_thermal / device.ancilla_t1) * b.dag())
    return jumps


def replayed_state(schedule, device, ket):
    """Return the mode's density matrix after the waveforms, by QuTiP's mesolve."""
    levels = operators(device)[0].dims[0][1]
    mode = qutip.Qobj(np.pad(ket, (0, levels - len(ket))))
    state = qutip.ket2dm(qutip.tensor(qutip.basis(device.ancilla_levels, 0), mode))
    jumps = [np.sqrt(device.dt) * jump for jump in collapse_operators(device)]
    options = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**6}
    for hamiltonian, duration in hamiltonians(schedule, device):
        times = [0, duration / device.dt]
        state = qutip.mesolve(hamiltonian * device.dt, state, times, jumps, options=options).states[
            -1
        ]
    turn = frame(schedule, device)
    return (turn * state * turn.dag()).ptrace(1).full()
