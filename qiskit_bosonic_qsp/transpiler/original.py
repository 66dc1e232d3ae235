"""The circuit as the user wrote it, which a pass manager does not hand to its passes.

Qiskit does not know that a mode and its ancilla are coupled. Its DAG loses the order of
instructions on different wires, and its default init stage cancels gates across a delay on other
wires. So lowering looks at the pass manager's input as well as at its DAG.
"""

import sys
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from itertools import groupby
from types import FrameType

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.quantum_info import Operator

from qiskit_bosonic_qsp._limits import MAX_MATRIX_QUBITS
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.transpiler.reading.nodes import MATRICES, Modifier, Node, leaves, nodes_of

_CURE = 'Pass init_method="bosonic_qsp" to transpile, or give the circuit straight to the backend.'


def pass_managers_input() -> QuantumCircuit | None:
    """Return the circuit that the running pass manager was given. Only its stack frame has it."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_name != "_run_workflow":
        frame = frame.f_back
    circuit = frame.f_locals.get("program") if frame else None
    return circuit if isinstance(circuit, QuantumCircuit) else None


def circuit_to_lower(
    original: QuantumCircuit | None, current: QuantumCircuit, device: Device
) -> QuantumCircuit:
    """Choose between a pass manager's input and what earlier passes have made of it.

    Their result is used, unless they only reordered instructions, or dropped gates on ancillas,
    delays and identities. A warning is issued where their changes alter the physical result.
    """
    if original is None or original.qubits != current.qubits:
        if _depends_on_order(nodes_of(current)):
            warn(f"Lowering cannot see the order in which this circuit was written. {_CURE}")
        return current
    try:
        after = nodes_of(current, device.num_ancillas)
    except ValueError:
        return original
    try:
        before = nodes_of(original, device.num_ancillas)
    except ValueError:
        return current
    dispersive = system_of(device).is_dispersive
    if list(_physical_content(before, dispersive)) == list(_physical_content(after, dispersive)):
        return current
    keys = Counter(map(_key, leaves(before)))
    keys.subtract(map(_key, leaves(after)))
    lost, new = (
        [n for n in leaves(nodes) if sign * keys[_key(n)] > 0]
        for nodes, sign in ((before, 1), (after, -1))
    )
    # Qiskit writes out, fuses and splits what it does not know, as gates that have no pulses.
    names = {node.name for node in leaves(before)}
    foreign = (n.name == "unitary" or (len(n.qubits) > 1 and n.name not in names) for n in new)
    decomposed = (n.is_matrix and (n.name not in MATRICES or n.operation.label) for n in lost)
    if Modifier.name in names or any(foreign) or any(decomposed):
        return original
    lost, new = ([n for n in nodes if not _has_no_effect(n, dispersive)] for nodes in (lost, new))
    in_runs = Counter(map(_key, _in_runs(before)))
    if not new and all(keys[_key(node)] <= in_runs[_key(node)] for node in lost):
        return original
    if Counter(_physical_content(before, dispersive)) == Counter(
        _physical_content(after, dispersive)
    ):
        return original
    restored = not new and all(map(_depends_on_order, ([node] for node in lost)))
    if _depends_on_order(before):
        warn(
            "Qiskit's passes have cancelled or merged instructions of this circuit that the "
            "coupling of modes and ancillas can tell apart. "
            + ("They are put back. " if restored else "Its result may differ. ")
            + _CURE
        )
    return original if restored else current


def _runs(nodes: Iterable[Node]) -> Iterator[tuple[Hashable, list[Node]]]:
    """Yield each run of gates on one ancilla with its wires, and the other nodes with None."""
    played = (node for node in nodes if node.name != "global_phase")
    for wires, run in groupby(played, lambda node: node.qubits if _is_qubit_gate(node) else None):
        yield wires, list(run)


def _in_runs(nodes: Iterable[Node]) -> Iterator[Node]:
    """Yield the gates that have a neighbour on their ancilla, with which they may well cancel."""
    for wires, run in _runs(nodes):
        yield from run if wires and len(run) > 1 else ()
        yield from (inner for node in run for body in node.bodies for inner in _in_runs(body))


def _depends_on_order(nodes: Iterable[Node]) -> bool:
    return any(node.name == "delay" or _is_qubit_gate(node) for node in leaves(nodes))


def _physical_content(nodes: Iterable[Node], dispersive: bool) -> Iterator[Hashable]:
    """Yield a key for each instruction with an effect. A run of gates on an ancilla has one key."""
    for wires, run in _runs(nodes):
        if wires is None:
            for node in run:
                bodies = tuple(tuple(_physical_content(body, dispersive)) for body in node.bodies)
                yield (node.name, bodies) if bodies else _key(node)
            continue
        matrix = np.eye(2)
        for node in run:
            matrix = Operator(node.operation).data @ matrix
        # Rotations about z commute with a dispersive coupling, so Qiskit may move them.
        turn = 0 if dispersive else np.angle(matrix[1, 1] * matrix[0, 0].conj())
        if any(seen := tuple(np.round([abs(matrix[1, 0]), turn], 9))):
            yield wires, seen


def _is_qubit_gate(node: Node) -> bool:
    gate = node.operation
    plain = isinstance(gate, Gate) and not hasattr(gate, "cutoffs")
    return plain and len(node.qubits) == 1 and not gate.is_parameterized()


def _has_no_effect(node: Node, dispersive: bool) -> bool:
    """Return whether a node is the identity or, on a dispersive device, a rotation about z."""
    gate = node.operation
    if _is_qubit_gate(node):
        return not list(_physical_content([node], dispersive))
    if not isinstance(gate, Gate) or gate.is_parameterized() or gate.num_qubits > MAX_MATRIX_QUBITS:
        return False
    return bool(Operator(gate).equiv(np.eye(2**gate.num_qubits), atol=1e-5))


def _key(node: Node) -> Hashable:
    params = (
        hash(param.tobytes()) if getattr(param, "ndim", 0) else str(param)
        for param in getattr(node.operation, "params", ())
    )
    return node.name, node.qubits, node.clbits, tuple(params)
