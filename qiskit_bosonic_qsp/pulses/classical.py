"""Classical expressions over a schedule's bits, for conditions and assignments."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass

FUNCTIONS: dict[str, Callable[..., int]] = {
    "cast": lambda value: value,
    "bool": bool,
    "index": lambda value, position: value >> position & 1,
    "bit_not": operator.invert,
    "bit_and": operator.and_,
    "bit_or": operator.or_,
    "bit_xor": operator.xor,
    "logic_not": operator.not_,
    "logic_and": lambda left, right: bool(left and right),
    "logic_or": lambda left, right: bool(left or right),
    "equal": operator.eq,
    "not_equal": operator.ne,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "shift_left": operator.lshift,
    "shift_right": operator.rshift,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.floordiv,
}


@dataclass(frozen=True)
class Bits:
    """The unsigned integer held in some bits, least significant first."""

    indices: tuple[int, ...]

    def evaluate(self, memory: int) -> int:
        """Return the value, where bit i of `memory` is the schedule's bit i."""
        return sum((memory >> index & 1) << place for place, index in enumerate(self.indices))

    def assign(self, memory: int, value: int) -> int:
        """Return `memory` with these bits set to `value`."""
        for place, index in enumerate(self.indices):
            memory = memory & ~(1 << index) | (value >> place & 1) << index
        return memory


@dataclass(frozen=True)
class Constant:
    """An unsigned integer."""

    value: int

    def evaluate(self, memory: int) -> int:
        """Return the value."""
        return self.value


@dataclass(frozen=True)
class Apply:
    """One of `FUNCTIONS` of other expressions, cut to `width` bits (1 for a truth value)."""

    function: str
    operands: tuple[Expression, ...]
    width: int = 1

    def evaluate(self, memory: int) -> int:
        """Return the value, where bit i of `memory` is the schedule's bit i."""
        values = (operand.evaluate(memory) for operand in self.operands)
        return int(FUNCTIONS[self.function](*values)) & (1 << self.width) - 1


Expression = Bits | Constant | Apply


def parts_of(expression: Expression) -> Iterator[Expression]:
    """Yield an expression and all those within it."""
    yield expression
    if isinstance(expression, Apply):
        for operand in expression.operands:
            yield from parts_of(operand)


def bits_in(expression: Expression) -> set[int]:
    """Return the bits that an expression reads."""
    return {i for part in parts_of(expression) if isinstance(part, Bits) for i in part.indices}


def widest(*expressions: Expression) -> int:
    """Return the number of bits that holds every part of these expressions."""
    return max(1, *(_width(part) for whole in expressions for part in parts_of(whole)))


def _width(expression: Expression) -> int:
    if isinstance(expression, Apply):
        return expression.width
    if isinstance(expression, Bits):
        return len(expression.indices)
    return expression.value.bit_length()
