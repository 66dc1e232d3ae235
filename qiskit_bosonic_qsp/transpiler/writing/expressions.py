"""A program's classical expressions as Qiskit's."""

from collections.abc import Mapping
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.classical import expr, types

from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Constant, Expression

_COMPARISONS = ("equal", "not_equal", "less", "less_equal", "greater", "greater_equal")
_ON_BITS = ("bit_not", "bit_and", "bit_or", "bit_xor", "equal", "not_equal")


class Expressions:
    """Writes expressions for one circuit or body, which has all the clbits and `variables`."""

    def __init__(self, circuit: QuantumCircuit, variables: Mapping[Bits, expr.Var]) -> None:
        self._circuit, self._variables = circuit, variables

    def condition(self, condition: Expression) -> Any:
        """Return the condition of an ``if_test`` or a ``while_loop``, as a pair if it is one."""
        match condition:
            case Bits((index,)) if index < self._circuit.num_clbits:
                return self._circuit.clbits[index], 1
            case Apply("equal", (Bits(indices), Constant(value))) if max(
                indices, default=-1
            ) < self._circuit.num_clbits and value < 2 ** len(indices):
                return self._storage(indices), value
        return _cast(self.value(condition), types.Bool())

    def store(self, target: Bits, value: Expression) -> tuple[expr.Expr, expr.Expr]:
        """Return the two sides of a ``store``."""
        location = self.value(target)
        return location, _cast(self.value(value), location.type)

    def value(self, expression: Expression) -> expr.Expr:
        """Return any expression."""
        if isinstance(expression, Constant):
            return expr.lift(expression.value)
        if isinstance(expression, Bits):
            return self._bits(expression)
        name, operands = expression.function, [self.value(each) for each in expression.operands]
        widest = max(getattr(each.type, "width", 1) for each in operands)
        # Aer gets casts of single bits wrong, so what can be a Bool stays one.
        single = widest == expression.width == 1 and name in _ON_BITS
        if single or name == "bool" or name.startswith("logic_"):
            operands = [_cast(each, types.Bool()) for each in operands]
        elif name in _COMPARISONS or name == "index":
            operands = [_cast(each, types.Uint(widest)) for each in operands]
        else:
            count = 1 if name.startswith("shift_") else 2
            operands[:count] = [_cast(e, types.Uint(expression.width)) for e in operands[:count]]
            operands[count:] = [_cast(each, types.Uint(widest)) for each in operands[count:]]
        return operands[0] if name in ("bool", "cast") else getattr(expr, name)(*operands)

    def _bits(self, bits: Bits) -> expr.Expr:
        if bits in self._variables:
            return self._variables[bits]
        for held, variable in self._variables.items():
            if bits.indices[0] in held.indices:
                return expr.index(variable, held.indices.index(bits.indices[0]))
        return expr.lift(self._storage(bits.indices))

    def _storage(self, indices: tuple[int, ...]) -> Any:
        bits = [self._circuit.clbits[index] for index in indices]
        if len(bits) == 1:
            return bits[0]
        register = next((each for each in self._circuit.cregs if list(each) == bits), None)
        if register is None:
            # A body of the user's had a register of its own on these bits.
            register = ClassicalRegister(name="bits_" + "_".join(map(str, indices)), bits=bits)
            self._circuit.add_register(register)
        return register


def _cast(value: expr.Expr, kind: types.Type) -> expr.Expr:
    if isinstance(value, expr.Value):
        return expr.Value(bool(value.value) if kind == types.Bool() else int(value.value), kind)
    if value.type == kind:
        return value
    return expr.not_equal(value, 0) if kind == types.Bool() else expr.cast(value, kind)
