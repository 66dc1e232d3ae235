"""A circuit as a plain tree, on its own outer bits, with composite instructions opened."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    Clbit,
    ControlledGate,
    ControlModifier,
    Gate,
    IfElseOp,
    InverseModifier,
    Parameter,
    ParameterExpression,
    Qubit,
)
from qiskit.circuit.library import GlobalPhaseGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from qiskit_bosonic_qsp._limits import MAX_NESTING, MAX_OPERATIONS, check_size
from qiskit_bosonic_qsp.circuit.base import NamedInstruction
from qiskit_bosonic_qsp.circuit.names import restored, shown_name
from qiskit_bosonic_qsp.circuit.params import is_symbolic
from qiskit_bosonic_qsp.circuit.registers import check_matrix_width
from qiskit_bosonic_qsp.transpiler.binding import current_operation, with_params
from qiskit_bosonic_qsp.transpiler.reading import bosonic_qiskit

_STANDARD_GATES = frozenset(get_standard_gate_name_mapping())
ORDER_LABEL = "keep order"
"""The label of barriers that only stop a DAG from reordering. They mean nothing here."""
MATRICES = ("diagonal", "initialize", "state_preparation", "state_preparation_dg", "unitary")
"""Qiskit's instructions that may act on a mode or on an ancilla, and do not say which."""


@dataclass(frozen=True, eq=False)
class Node:
    """One instruction.

    Attributes:
        outer: The circuit's clbit for each one that the operation's expressions name.
    """

    operation: Any
    qubits: tuple[Qubit, ...] = ()
    clbits: tuple[Clbit, ...] = ()
    bodies: tuple[tuple[Node, ...], ...] = ()
    outer: Mapping[Clbit, Clbit] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The operation's name."""
        return str(self.operation.name)

    @property
    def is_matrix(self) -> bool:
        """Whether it is one of `MATRICES`, or any gate on several wires that is not ours."""
        gate = self.operation
        foreign = isinstance(gate, Gate) and not isinstance(gate, NamedInstruction)
        return self.name in MATRICES or (foreign and len(self.qubits) > 1)


@dataclass(frozen=True)
class Modifier:
    """The operation of a node whose body is raised to a whole `power`, or has one control wire."""

    label: str
    power: int = 1
    control_state: int | None = None
    name = "modifier"


@dataclass(frozen=True)
class SinglePassLoop:
    """The operation of a loop of one pass, which a break or continue in its body can leave."""

    name = "once"


class _GateBlock(Gate):
    """Gates on qubits as one gate. Its params are theirs, so that unbound ones are noticed."""

    def __init__(self, block: Any, qubits: tuple[Qubit, ...], nodes: Sequence[Node]) -> None:
        unbound = [p for node in nodes for p in node.operation.params if is_symbolic(p)]
        super().__init__("gate_block", len(qubits), unbound, label=shown_name(block))
        self.definition = QuantumCircuit(list(qubits))
        for node in nodes:
            self.definition.append(node.operation, node.qubits)


def nodes_of(circuit: QuantumCircuit, num_ancillas: float = math.inf) -> tuple[Node, ...]:
    """Return the content of `circuit`. Loops whose passes differ are written out.

    A block of one-qubit gates on more wires than `num_ancillas` stays whole, as a matrix on a mode.
    """
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, got {type(circuit).__name__}.")
    try:
        return _Scope({}, {}, {}, 0, num_ancillas).opened(circuit, circuit.qubits, circuit.clbits)
    except RecursionError:
        raise ValueError("The circuit's gates are nested too deeply. Decompose some.") from None


def leaves(nodes: Iterable[Node]) -> Iterator[Node]:
    """Yield the nodes that are no control flow, in order. A modifier stands for its control."""
    for node in nodes:
        if not node.bodies or isinstance(node.operation, Modifier):
            yield node
        for body in node.bodies:
            yield from leaves(body)


def unbound_names(nodes: Iterable[Node]) -> list[str]:
    """Return the names of the parameters that have no value."""
    params = (param for node in leaves(nodes) for param in getattr(node.operation, "params", ()))
    return sorted({each.name for param in params for each in getattr(param, "parameters", ())})


@dataclass(frozen=True)
class _Scope:
    """The outer bit for each bit of a body, and the values of the loop parameters around it."""

    qubits: Mapping[Qubit, Qubit]
    clbits: Mapping[Clbit, Clbit]
    values: Mapping[Parameter, int]
    depth: int
    num_ancillas: float

    def opened(
        self, circuit: QuantumCircuit, qubits: Iterable[Qubit], clbits: Iterable[Clbit]
    ) -> tuple[Node, ...]:
        inner = replace(
            self,
            qubits=dict(zip(circuit.qubits, qubits, strict=True)),
            clbits=dict(zip(circuit.clbits, clbits, strict=True)),
        )
        nodes = []
        if circuit.global_phase != 0:
            nodes.append(Node(GlobalPhaseGate(self._bound(circuit.global_phase))))
        for instruction in circuit.data:
            nodes += inner._instruction(instruction)
        return tuple(nodes)

    def _instruction(self, instruction: CircuitInstruction) -> Iterable[Node]:
        qubits = tuple(self.qubits[wire] for wire in instruction.qubits)
        clbits = tuple(self.clbits[bit] for bit in instruction.clbits)
        operation = instruction.operation
        if getattr(operation, "blocks", ()):
            return self._control_flow(Node(operation, qubits, clbits, outer=self.clbits))
        operation = current_operation(instruction)
        if condition := getattr(operation, "_condition", None):
            # Qiskit 1's c_if.
            operation = operation.to_mutable()
            operation._condition = None
            body = tuple(self._operation(operation, qubits, clbits))
            return [Node(IfElseOp(condition, QuantumCircuit()), bodies=(body,), outer=self.clbits)]
        return self._operation(operation, qubits, clbits)

    def _operation(
        self, operation: Any, qubits: tuple[Qubit, ...], clbits: tuple[Clbit, ...] = ()
    ) -> Iterable[Node]:
        if isinstance(operation, AnnotatedOperation):
            return self._modified(operation.base_op, operation.modifiers, qubits)
        # The definition of a controlled matrix is a long and less exact decomposition of it.
        if isinstance(operation, ControlledGate) and (
            operation.base_gate.name in ("diagonal", "unitary") or _is_bosonic(operation)
        ):
            control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
            return self._modified(operation.base_gate, [control], qubits)
        operation = restored(operation)
        if _is_ignored(operation):
            return []
        if _is_composite(operation):
            return self._block(operation, qubits, clbits)
        params = list(getattr(operation, "params", ()))
        if any(self.values.keys() & getattr(param, "parameters", ()) for param in params):
            operation = with_params(operation, list(map(self._bound, params)))
        if bosonic_qiskit.is_bosonic_qiskit_gate(operation):
            ours = bosonic_qiskit.translated(CircuitInstruction(operation, qubits))
            return [Node(each.operation, tuple(each.qubits)) for each in ours]
        return [Node(operation, qubits, clbits, outer=self.clbits)]

    def _block(
        self, block: Any, qubits: tuple[Qubit, ...], clbits: tuple[Clbit, ...]
    ) -> Iterable[Node]:
        """Open a block, unless it is made of gates on qubits that have pulses only as a whole."""
        nodes = self.opened(block.definition, qubits, clbits)
        gates = [node for node in nodes if node.name != "barrier"]
        if not all(isinstance(n.operation, Gate) and not _is_ours(n.operation) for n in gates):
            return nodes
        singles = {node.qubits for node in gates if len(node.qubits) == 1}
        partial = any(1 < len(node.qubits) < len(qubits) for node in gates)
        standard = any(len(n.qubits) > 1 and n.name in _STANDARD_GATES for n in gates)
        if len(qubits) < 2 or not (partial or standard or len(singles) > self.num_ancillas):
            return nodes
        return [Node(_GateBlock(block, qubits, gates), qubits)]

    def _bound(self, param: Any) -> Any:
        if not isinstance(param, ParameterExpression):
            return param
        for parameter in param.parameters & self.values.keys():
            param = param.bind({parameter: self.values[parameter]})
        return param if param.parameters else param.numeric()

    def _modified(self, base: Any, modifiers: list[Any], qubits: tuple[Qubit, ...]) -> list[Node]:
        if not modifiers:
            return list(self._operation(base, qubits))
        *earlier, last = modifiers
        name = shown_name(base)
        if isinstance(last, ControlModifier):
            body = tuple(self._modified(base, earlier, qubits[last.num_ctrl_qubits :]))
            prepares = base.name.startswith("state_preparation")
            if not (_is_bosonic(base) or prepares or unbound_names(body)):
                # The control may be one of a mode's own wires.
                return [_matrix_node(AnnotatedOperation(base, modifiers), f"c{name}", qubits)]
            if last.num_ctrl_qubits > 1:
                raise ValueError(f"{name!r} has several controls. It can have one, an ancilla.")
            return [Node(Modifier(f"c{name}", 1, last.ctrl_state), qubits[:1], bodies=(body,))]
        power = -1 if isinstance(last, InverseModifier) else last.power
        if power != int(power):
            # A fractional power is defined only through the matrix.
            return [_matrix_node(AnnotatedOperation(base, modifiers), f"{name}^{power:g}", qubits)]
        body = tuple(self._modified(base, earlier, qubits))
        _check_length(abs(int(power)) * len(body))
        return [Node(Modifier(name, int(power)), bodies=(body,))]

    def _control_flow(self, node: Node) -> Iterable[Node]:
        operation = node.operation
        cure = "Flatten it: a switch can stand for a chain of if_test blocks."
        check_size("The depth of nested control flow", self.depth + 1, MAX_NESTING, cure)

        def body(circuit: QuantumCircuit, values: dict[Parameter, int]) -> tuple[Node, ...]:
            scope = replace(self, values={**self.values, **values}, depth=self.depth + 1)
            return scope.opened(circuit, node.qubits, node.clbits)

        first = operation.blocks[0]
        if node.name == "box" and operation.duration is None:
            return body(first, {})
        if node.name != "for_loop" or operation.params[1] not in first.parameters:
            return [replace(node, bodies=tuple(body(block, {}) for block in operation.blocks))]
        # Each pass needs pulses of its own.
        indices, parameter, _ = operation.params
        passes = [body(first, {parameter: index}) for index in indices[:1]]
        _check_length(len(indices) * sum(1 for each in passes for _ in leaves(each)))
        passes += [body(first, {parameter: index}) for index in indices[1:]]
        jumps = {name for each in passes[:1] for name in _jumps_in(each)}
        if len(jumps) > 1:
            raise ValueError(
                "A for_loop that uses its loop parameter may hold break_loop or continue_loop, but "
                "not both. Replace continue_loop by an if_test."
            )
        if jumps == {"continue_loop"}:
            return [Node(SinglePassLoop(), bodies=(each,)) for each in passes]
        whole = tuple(inner for each in passes for inner in each)
        return [Node(SinglePassLoop(), bodies=(whole,))] if jumps else whole


def _matrix_node(operation: Any, label: str, qubits: tuple[Qubit, ...]) -> Node:
    check_matrix_width(len(qubits))
    return Node(UnitaryGate(Operator(operation), label=label), qubits)


def _check_length(size: int) -> None:
    cure = "Shorten the loop, or lower the power."
    check_size("The number of instructions written out", size, MAX_OPERATIONS, cure)


def _jumps_in(nodes: Iterable[Node]) -> Iterator[str]:
    for node in nodes:
        if node.name in ("break_loop", "continue_loop"):
            yield node.name
        elif node.name in ("if_else", "switch_case", "box"):
            for body in node.bodies:
                yield from _jumps_in(body)


def _is_ignored(operation: Any) -> bool:
    """Aer's snapshots, which bosonic-qiskit's are too, play nothing."""
    if operation.name == "barrier":
        return bool(operation.label == ORDER_LABEL)
    return operation.name.startswith("save_") and getattr(operation, "definition", None) is None


def _is_bosonic(operation: Any) -> bool:
    """Return whether this is one of our gates or bosonic-qiskit's, or a block that holds one."""
    if isinstance(operation, AnnotatedOperation):
        return _is_bosonic(operation.base_op)
    if isinstance(operation, ControlledGate):
        return _is_bosonic(operation.base_gate)
    operation = restored(operation)
    inner = operation.definition.data if _is_composite(operation) else ()
    return _is_ours(operation) or any(_is_bosonic(each.operation) for each in inner)


def _is_ours(operation: Any) -> bool:
    return isinstance(operation, NamedInstruction) or hasattr(operation, "cutoffs")


def _is_composite(operation: Any) -> bool:
    """Qiskit's own gates stay whole, so that an error names what the user wrote."""
    kind = getattr(operation, "base_class", type(operation))
    from_library = kind.__module__.startswith("qiskit.circuit.library")
    if from_library or isinstance(operation, NamedInstruction | ControlledGate):
        return False
    theirs = bosonic_qiskit.is_bosonic_qiskit_gate(operation)
    return not theirs and getattr(operation, "definition", None) is not None
