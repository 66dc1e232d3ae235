"""bosonic-qiskit's gates as ours. They are known by name, so that package is never imported."""

import cmath
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, Delay, Instruction

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp.circuit.base import ModeInstruction, Value
from qiskit_bosonic_qsp.circuit.gaussian_gates import BeamSplitterGate, DisplacementGate
from qiskit_bosonic_qsp.circuit.library import exponential_swap
from qiskit_bosonic_qsp.circuit.phase_gates import ModeRotationGate, SNAPGate
from qiskit_bosonic_qsp.circuit.selective_gates import SelectiveRotationGate
from qiskit_bosonic_qsp.program.wires import width_of
from qiskit_bosonic_qsp.transpiler.reading.bosonic_steps import WRAPPED, BosonicQiskitGate

_TRANSLATED = ("D", "R", "SNAP", "cSNAP", "cR", "cRX", "cRY", "SQR", "c_pnr", "BS", "eSWAP")
_REFUSED = ("S3", "c_multiboson_sampling")
# A target lists the refused gates too, or ``transpile`` decomposes them before we can name them.
NAMES = (*_TRANSLATED, *WRAPPED, *_REFUSED)
_DELAY = re.compile(r"cv_delay\((\S+) (\S+)\)")


def is_bosonic_qiskit_gate(operation: Instruction) -> bool:
    """Return whether this is one of bosonic-qiskit's gates, and more than a bare matrix."""
    if operation.name == "unitary":
        return bool(_DELAY.fullmatch(operation.label or ""))
    return hasattr(operation, "cutoffs") and not isinstance(operation, ModeInstruction)


def translated(instruction: CircuitInstruction) -> list[CircuitInstruction]:
    """Return our instructions with the matrix of their gate."""
    gate, qubits = instruction.operation, instruction.qubits
    name = gate.label if gate.name == "unitary" else gate.name
    if timed := _DELAY.fullmatch(name):
        # A bare matrix has its duration in its label alone.
        duration = float(timed[1]) if gate.name == "unitary" else gate.duration
        delay = Delay(duration, timed[2].replace("µ", "u").replace("μ", "u"))
        # Delays alone would not say that these wires are a mode.
        mode = CircuitInstruction(ModeRotationGate(0, 2 ** len(qubits)), qubits)
        return [mode, *(CircuitInstruction(delay, (wire,)) for wire in qubits)]
    if name not in (*_TRANSLATED, *WRAPPED):
        raise ValueError(
            f"bosonic-qiskit's gate {name!r} has no pulses here. Those that do are "
            f"{', '.join((*_TRANSLATED, *WRAPPED))}, with matrices, initialize and delays."
        )
    if name in WRAPPED:
        return [CircuitInstruction(BosonicQiskitGate(gate), qubits)]
    if name == "eSWAP":
        parts = exponential_swap(gate.params[0], gate.cutoffs).definition
        wires = dict(zip(parts.qubits, qubits, strict=True))
        return [part.replace(qubits=[wires[q] for q in part.qubits]) for part in parts.data]
    if name == "BS":
        # Its matrix moves photons into the second mode for a positive angle.
        split = width_of(gate.cutoffs[0])
        qubits = qubits[split:] + qubits[:split]
    return [CircuitInstruction(_gate(name, list(gate.params), gate.cutoffs), qubits)]


def _gate(name: str, params: list[Any], cutoffs: Sequence[int]) -> Instruction:
    cutoff = cutoffs[0]
    match name:
        case "D":
            return DisplacementGate(params[0], cutoff)
        case "R":
            return ModeRotationGate(params[0], cutoff)
        case "SNAP":
            return SNAPGate({n: row[0] for n, row in _by_level(params, 1, cutoff).items()}, cutoff)
        case "BS":
            unbound = getattr(params[0], "parameters", None)
            theta, phi = (params[0], 0.0) if unbound else cmath.polar(complex(params[0]))
            return BeamSplitterGate(theta, cutoffs[::-1], phi=phi)
        case "cSNAP":
            angles = {n: (0, 0, *row) for n, row in _by_level(params, 1, cutoff).items()}
        case "SQR":
            angles = {n: (*row, 0) for n, row in _by_level(params, 2, cutoff).items()}
        case "cR":
            angles = {n: (0, 0, params[0] * n) for n in range(1, cutoff)}
        case "cRX" | "cRY":
            axis = math.pi / 2 * (name == "cRY")
            angles = {n: (-2 * params[0] * n, axis, 0) for n in range(1, cutoff)}
        case _:
            period = whole_number("c_pnr's max", params[0], 1)
            # It counts its windows down from the cutoff.
            flipped = np.flatnonzero(np.arange(cutoff)[::-1] % period < period // 2)
            angles = dict.fromkeys(flipped.tolist(), (math.pi, 0, 0))
    return SelectiveRotationGate([angles.get(n, (0, 0, 0)) for n in range(cutoff)])


def _by_level(params: list[Any], columns: int, cutoff: int) -> dict[int, tuple[Value, ...]]:
    """Read params that list each kind of angle in turn, and then the levels."""
    count = len(params) // (columns + 1)
    return {
        whole_number("A Fock level", level, 0, cutoff - 1): tuple(params[index:-count:count])
        for index, level in enumerate(params[-count:])
    }
