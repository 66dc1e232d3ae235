"""Cat states, qudit entangling gates and the exponential-SWAP, built from the basic gates."""

from collections.abc import Iterable, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_PERIOD
from qiskit_bosonic_qsp.circuit.base import Value
from qiskit_bosonic_qsp.circuit.gaussian_gates import BeamSplitterGate, DisplacementGate
from qiskit_bosonic_qsp.circuit.phase_gates import EParityGate, ModKGate, TwoModeModKGate
from qiskit_bosonic_qsp.circuit.registers import checked_pair, qumode_register


def cat_gate(components: int, cutoff: int) -> ModKGate:
    """Return the mod-k gate that splits a coherent state into k equal components on a circle.

    ::

        |α> → Σ_l exp(iπ l(l - k)/k) |α exp(2πi l/k)> / √k,    l = 0 .. k - 1

    Args:
        components: k.
        cutoff: The number of Fock levels of the mode.

    Returns:
        A `ModKGate` of period k.

    Example:
        >>> np.angle(cat_gate(2, cutoff=4).to_matrix().diagonal(), deg=True).round()
        array([-45.,  45., -45.,  45.])
    """
    k = whole_number("components", components, 1, MAX_PERIOD)
    index = np.arange(k)
    weights = np.exp(1j * np.pi * (index * (index - k) % (2 * k)) / k)
    return ModKGate(np.angle(np.fft.ifft(weights)), cutoff)


def cat_circuit(alpha: complex, components: int, cutoff: int) -> QuantumCircuit:
    """Return the circuit that makes a cat state from the vacuum: a displacement, then `cat_gate`.

    Args:
        alpha: The complex amplitude of the coherent state that is split.
        components: The number of coherent states in the cat.
        cutoff: The number of Fock levels of the mode.

    Returns:
        A circuit on one register, named ``cavity``.

    Example:
        >>> [step.name for step in cat_circuit(1.5, components=3, cutoff=16)]
        ['displacement', 'mod_k']
    """
    cavity = qumode_register(cutoff, "cavity")
    circuit = QuantumCircuit(cavity, name="cat")
    circuit.append(DisplacementGate(alpha, cutoff), cavity)
    circuit.append(cat_gate(components, cutoff), cavity)
    return circuit


def qudit_cphase(dimension: int, cutoffs: Sequence[int], *, exact: bool = True) -> Gate:
    """Return the gate ``exp(2πi nA nB / d)`` between qudits held in the lowest d Fock levels.

    The exact gate is ``f(nA + nB) / (f(nA) f(nB))`` with ``f(n) = exp(iπ n(n+d)/d)``, which has
    period d. Its local factors need an ancilla that can tell the two modes apart.

    Args:
        dimension: d, from 2 up to the smaller cutoff.
        cutoffs: The number of Fock levels of each of the two modes.
        exact: False gives Fong and Lau's ``exp(iπ (nA+nB)²/d)`` with period 2d - 1. That is one
            sequence on any shared ancilla, and differs by the local phases ``exp(iπ n²/d)``.

    Returns:
        A gate on the wires of mode A, then those of mode B.

    Example:
        >>> from qiskit.quantum_info import Operator
        >>> Operator(qudit_cphase(2, cutoffs=[2, 2])).data.diagonal().real.round(6)
        array([ 1.,  1.,  1., -1.])
    """
    pair = checked_pair(cutoffs)
    d = whole_number("dimension", dimension, 2, min(pair))
    if not exact:
        return TwoModeModKGate(np.pi * (np.arange(2 * d - 1) ** 2 % (2 * d)) / d, pair)
    n = np.arange(d)
    phases = np.pi * (n * (n + d) % (2 * d)) / d
    return entangler("qudit_cphase", phases, -phases, pair)


def exponential_swap(theta: Value, cutoffs: Sequence[int]) -> Gate:
    """Return the gate ``exp(iθ SWAP) = cos θ + i sin θ SWAP`` between two modes.

    It is an `EParityGate` on the first mode between two beam splitters, and holds for states whose
    total photon number is below both cutoffs.

    Args:
        theta: θ in radians; a number or a `Parameter`. π/4 entangles most.
        cutoffs: The number of Fock levels of each of the two modes.

    Returns:
        A gate on the wires of the first mode, then those of the second.

    Example:
        >>> from qiskit.quantum_info import Operator
        >>> abs(Operator(exponential_swap(np.pi / 4, cutoffs=[2, 2])).data[1:3, 1]).round(3)
        array([0.707, 0.707])
    """
    pair = checked_pair(cutoffs)
    circuit = _two_modes("exponential_swap", pair)
    splitter = BeamSplitterGate(np.pi / 4, pair)
    circuit.append(splitter.inverse(), circuit.qubits)
    circuit.append(EParityGate(theta, pair[0]), circuit.qregs[0])
    circuit.append(splitter, circuit.qubits)
    return circuit.to_gate()


def entangler(
    name: str, joint: Iterable[Value], local: Iterable[Value], cutoffs: tuple[int, int]
) -> Gate:
    """Return a two-mode mod-k gate, followed by the same mod-k gate on each mode."""
    circuit = _two_modes(name, cutoffs)
    circuit.append(TwoModeModKGate(joint, cutoffs, label=name), circuit.qubits)
    for register, cutoff in zip(circuit.qregs, cutoffs, strict=True):
        circuit.append(ModKGate(local, cutoff), register)
    return circuit.to_gate()


def _two_modes(name: str, cutoffs: tuple[int, int]) -> QuantumCircuit:
    return QuantumCircuit(*map(qumode_register, cutoffs, "ab"), name=name)
