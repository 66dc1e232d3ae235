"""Circuits on a mode and its ancilla, and their joint state, which results do not show."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.backend.result import paths_of
from tests import oracles


def blank(cutoff, modes=1):
    """Return a circuit, the wires of its modes, and that of its ancilla."""
    width = modes * (cutoff - 1).bit_length()
    return QuantumCircuit(width + 1), list(range(width)), width


def in_a_row(alphas, cutoff=16, between=0.0):
    circuit, mode, ancilla = blank(cutoff)
    circuit.h(ancilla)
    for alpha in alphas:
        circuit.append(bqsp.ConditionalDisplacementGate(alpha, cutoff), [*mode, ancilla])
        circuit.rx(between, ancilla)
    return circuit


def replayed(schedule, device, cutoff, ket=(1,)):
    """Return the state that the waveforms leave in a cavity of `cutoff` levels, as (ancilla, n)."""
    roomy = device.replace(cutoff=cutoff)
    state = np.pad(ket, (0, cutoff * device.ancilla_levels - len(ket))).astype(complex)
    for hamiltonian, duration in oracles.hamiltonians(schedule, roomy):
        energies, vectors = np.linalg.eigh(hamiltonian.full())
        state = vectors @ (np.exp(-1j * energies * duration) * (vectors.conj().T @ state))
    return (oracles.frame(schedule, roomy).full() @ state).reshape(-1, cutoff)[:2]


def replay_error(circuit, device, schedule, cutoff=None, ket=(1,)):
    """The waveforms do not say what the ancilla's frame is at the end, so the best is taken."""
    size = 2**circuit.num_qubits
    wanted = Statevector(np.pad(ket, (0, size - len(ket)))).evolve(circuit).data.reshape(2, -1)
    actual = replayed(schedule, device, cutoff or device.cutoff, ket)[:, : device.cutoff]
    return 1 - np.abs(np.sum(wanted.conj() * actual, axis=1)).sum() ** 2


def joint_error(result, ket):
    """Return the infidelity to a ket on the wires of the modes, and then that of the ancilla."""
    table = np.arange(len(ket))[:, None]
    state = sum(path.state.marginal(table) for path in paths_of(result.where()))
    return abs(1 - np.vdot(ket, state @ ket).real)
