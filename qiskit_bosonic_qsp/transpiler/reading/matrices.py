"""Qiskit's own matrices and states, on modes or on an ancilla."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from qiskit.quantum_info import Operator, Statevector

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.names import shown_name
from qiskit_bosonic_qsp.circuit.registers import check_matrix_width
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import (
    Controlled,
    JointTable,
    Rotation,
    StateMap,
    Table,
    check_map_size,
)
from qiskit_bosonic_qsp.program.wires import wire_indices
from qiskit_bosonic_qsp.pulses.operations import Initialize
from qiskit_bosonic_qsp.synthesis.plain.rotations import preparation
from qiskit_bosonic_qsp.transpiler.reading.nodes import Node
from qiskit_bosonic_qsp.transpiler.reading.wires import Wires, no_pulses_message

_ROUNDING = 1e-9  # Matrix elements and populations below this count as 0.


def ancilla_step(operation: Any, ancilla: int) -> Rotation:
    """Return the step of a one-qubit gate, or of an ``initialize``."""
    name = shown_name(operation)
    if operation.name == "initialize":
        return Rotation(name, ancilla, preparation(_state(operation)), resets=True)
    return Rotation(name, ancilla, Operator(operation).data)


def mode_steps(node: Node, wires: Wires, cutoffs: tuple[int, ...]) -> Iterator[Step]:
    """Yield the steps of an ``initialize``, a ``prepare_state`` or a matrix on whole modes."""
    name, qubits = shown_name(node.operation), node.qubits
    modes = tuple(wires.modes.index(mode) for q in qubits for mode in wires.modes if mode[0] == q)
    own = tuple(chain(*(wires.modes[m] for m in modes)))
    if node.name == "initialize":
        if own != qubits:
            raise ValueError(
                "initialize takes one ancilla, or whole modes with their wires in order. "
                "Split it, or give each mode a qumode_register."
            )
        amplitudes = _unit(
            node.name, _state(node.operation)[wire_indices([cutoffs[m] for m in modes])]
        )
        yield Initialize(modes, tuple(amplitudes.tolist()))
        return
    others = [wire for wire in qubits if wire not in own]
    if not modes or not set(own) <= set(qubits) or others[1:] or {*others} - {*wires.ancillas}:
        raise ValueError(no_pulses_message(name))
    ancilla = wires.ancillas.index(others[0]) if others else None
    sizes = tuple(cutoffs[mode] for mode in modes)
    check_map_size(name, modes, math.prod(sizes) << len(others))
    # The index on the gate's own wires of each level, with |g> and then with |e>.
    places = np.array([qubits.index(wire) for wire in (*own, *others)])
    levels = wire_indices([*sizes, *[2] * len(others)])
    indices = ((levels[:, None] >> np.arange(len(places)) & 1) << places).sum(axis=1)
    if node.name.startswith("state_preparation"):
        forward = node.name == "state_preparation"
        state = _state(node.operation)[indices]
        vacuum = np.eye(1, len(state), dtype=complex)
        step = StateMap.between(name, modes, ancilla, vacuum, _unit(node.name, state)[None])
        yield step if forward else step.inverse()
        return
    check_matrix_width(len(qubits))
    matrix = Operator(node.operation).data[np.ix_(indices, indices)]
    if np.abs(np.linalg.norm(matrix, axis=0) - 1).max() > _ROUNDING:
        shown = sizes[0] if len(sizes) == 1 else list(sizes)
        raise ValueError(f"{name!r} takes levels past cutoff={shown}. Raise the cutoff.")
    yield _simplest(StateMap(name, modes, ancilla, matrix), sizes)


def _simplest(step: StateMap, cutoffs: tuple[int, ...]) -> Step:
    """A matrix that keeps the photon numbers is a table, which is far quicker to play."""
    levels = math.prod(cutoffs)
    size = len(step.matrix) // levels
    blocks = step.matrix.reshape(size, levels, size, levels)
    if np.abs(blocks * (1 - np.eye(levels))[:, None]).max() > _ROUNDING:
        return step
    table = np.einsum("anbn->abn", blocks)
    if step.ancilla is not None:
        return Controlled(step.name, step.mode, step.ancilla, table) if not cutoffs[1:] else step
    if cutoffs[1:]:
        return JointTable(step.name, step.modes, table[0], cutoffs=cutoffs)
    return Table(step.name, step.modes, np.append(table[0], [[1]], axis=1))


def _state(operation: Any) -> Complex:
    """Return the state that an instruction prepares, or that its inverse does."""
    if len(operation.params) == 2**operation.num_qubits:
        return np.array(operation.params, dtype=complex)
    inverted = operation.name == "state_preparation_dg"
    return np.asarray(Statevector(operation.inverse() if inverted else operation).data)


def _unit(name: str, amplitudes: Complex) -> Complex:
    norm = np.linalg.norm(amplitudes)
    if (lost := 1 - norm**2) > _ROUNDING:
        raise ValueError(
            f"{name} puts {lost:.2g} of the population outside the cutoffs. "
            "Raise the cutoff, or pad the amplitudes with zeros."
        )
    return amplitudes if abs(lost) < 1e-14 else np.asarray(amplitudes / norm)
