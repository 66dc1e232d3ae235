"""Qiskit's classical expressions as a schedule's."""

from collections.abc import Mapping
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr, types

from qiskit_bosonic_qsp.pulses.classical import FUNCTIONS, Apply, Bits, Constant, Expression

Outer = Mapping[Clbit, Clbit]


class ClassicalBits:
    """Numbers a circuit's clbits, and gives each classical variable bits after them.

    `spare` bits stay free in between. Where a method takes `outer`, that maps the bits of a body
    to those of the circuit.
    """

    def __init__(self, circuit: QuantumCircuit, spare: int = 0) -> None:
        if circuit.num_input_vars:
            raise ValueError("The circuit has input variables. Declare them with add_var instead.")
        self._indices = {bit: index for index, bit in enumerate(circuit.clbits)}
        self.variables: dict[expr.Var, Bits] = {}
        self._size = circuit.num_clbits + spare

    def index(self, bit: Clbit) -> int:
        """Return a clbit's place."""
        return self._indices[bit]

    def condition(self, condition: Any, outer: Outer) -> Expression:
        """Translate the condition of an ``if_test`` or a ``while_loop``."""
        if not isinstance(condition, tuple):
            return self.expression(condition, outer)
        subject, value = condition
        if isinstance(subject, Clbit) and value:
            return self.expression(subject, outer)
        return Apply("equal", (self.expression(subject, outer), Constant(int(value))))

    def location(self, node: expr.Expr, outer: Outer) -> Bits:
        """Translate the left side of a ``store``."""
        if isinstance(node, expr.Index) and isinstance(node.index, expr.Value):
            return Bits((self.location(node.target, outer).indices[node.index.value],))
        if not isinstance(bits := self.expression(node, outer), Bits):
            raise ValueError("store needs a bit, a register, a variable or a fixed index of one.")
        return bits

    def expression(self, node: Any, outer: Outer) -> Expression:
        """Translate a bit, a register or an expression."""
        if isinstance(node, Clbit):
            return Bits((self.index(outer[node]),))
        if isinstance(node, ClassicalRegister):
            return Bits(tuple(self.index(outer[bit]) for bit in node))
        width = _width(node.type)
        if isinstance(node, expr.Value):
            return Constant(int(node.value))
        if isinstance(node, expr.Var):
            if node.standalone:
                return self._variable(node, width)
            return self.expression(node.var, outer)
        if isinstance(node, expr.Cast):
            name, operands = "bool" if node.type == types.Bool() else "cast", [node.operand]
        elif isinstance(node, expr.Index):
            name, operands = "index", [node.target, node.index]
        else:
            name = str(node.op).rpartition(".")[2].lower()
            operands = [node.operand] if isinstance(node, expr.Unary) else [node.left, node.right]
        if name not in FUNCTIONS:
            raise ValueError(f"The classical operation {name!r} is not supported.")
        return Apply(name, tuple(self.expression(each, outer) for each in operands), width)

    def new_bits(self, count: int) -> range:
        """Return bits that nothing else uses."""
        self._size += count
        return range(self._size - count, self._size)

    def _variable(self, variable: expr.Var, width: int) -> Bits:
        if variable not in self.variables:
            self.variables[variable] = Bits(tuple(self.new_bits(width)))
        return self.variables[variable]


def _width(kind: types.Type) -> int:
    if not isinstance(kind, types.Bool | types.Uint):
        raise ValueError(f"Classical values must be Bool or Uint, got {kind}.")
    return int(getattr(kind, "width", 1))
