"""A circuit as a plain tree, on its own outer bits, with composite instructions opened."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    Clbit,
    ControlledGate,
    ControlModifier,
    IfElseOp,
    InverseModifier,
    Parameter,
    ParameterExpression,
    Qubit,
)
from qiskit.circuit.library import GlobalPhaseGate, UnitaryGate
from qiskit.quantum_info import Operator

from qiskit_bosonic_qsp._limits import MAX_NESTING, MAX_OPERATIONS, check_size
from qiskit_bosonic_qsp.circuit.base import NamedInstruction
from qiskit_bosonic_qsp.circuit.names import restored, shown_name
from qiskit_bosonic_qsp.circuit.registers import check_matrix_width
from qiskit_bosonic_qsp.transpiler.binding import current_operation, with_params
from qiskit_bosonic_qsp.transpiler.reading import bosonic_qiskit

ORDER_LABEL = "keep order"
"""The label of barriers that only stop a DAG from reordering. They mean nothing here."""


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


def nodes_of(circuit: QuantumCircuit) -> tuple[Node, ...]:
    """Return the content of `circuit`. Loops whose passes differ are written out."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, got {type(circuit).__name__}.")
    try:
        return _Scope({}, {}, {}, 0).opened(circuit, circuit.qubits, circuit.clbits)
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
        if isinstance(operation, ControlledGate) and _is_bosonic(operation.base_gate):
            control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
            return self._modified(operation.base_gate, [control], qubits)
        operation = restored(operation)
        if _is_ignored(operation):
            return []
        if _is_composite(operation):
            return self.opened(operation.definition, qubits, clbits)
        params = list(getattr(operation, "params", ()))
        if any(self.values.keys() & getattr(param, "parameters", ()) for param in params):
            operation = with_params(operation, list(map(self._bound, params)))
        if bosonic_qiskit.is_bosonic_qiskit_gate(operation):
            ours = bosonic_qiskit.translated(CircuitInstruction(operation, qubits))
            return [Node(each.operation, tuple(each.qubits)) for each in ours]
        return [Node(operation, qubits, clbits, outer=self.clbits)]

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
            if last.num_ctrl_qubits > 1:
                raise ValueError(f"{name!r} has several controls. It can have one, an ancilla.")
            body = tuple(self._modified(base, earlier, qubits[1:]))
            return [Node(Modifier(f"c{name}", 1, last.ctrl_state), qubits[:1], bodies=(body,))]
        power = -1 if isinstance(last, InverseModifier) else last.power
        if power != int(power):
            # A fractional power is defined only through the matrix.
            check_matrix_width(len(qubits))
            matrix = Operator(AnnotatedOperation(base, modifiers))
            return [Node(UnitaryGate(matrix, label=f"{name}^{power:g}"), qubits)]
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
    """Return whether this is more than a gate of Qiskit's own on qubits."""
    operation = restored(operation)
    ours = isinstance(operation, NamedInstruction) or hasattr(operation, "cutoffs")
    return ours or (operation.num_qubits > 1 and _is_composite(operation))


def _is_composite(operation: Any) -> bool:
    """Qiskit's own gates stay whole, so that an error names what the user wrote."""
    kind = getattr(operation, "base_class", type(operation))
    from_library = kind.__module__.startswith("qiskit.circuit.library")
    if from_library or isinstance(operation, NamedInstruction | ControlledGate):
        return False
    theirs = bosonic_qiskit.is_bosonic_qiskit_gate(operation)
    return not theirs and getattr(operation, "definition", None) is not None
