"""Classical expressions in QUA, where each bit is an integer variable that holds 0 or 1."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from types import ModuleType
from typing import Any

from qiskit_bosonic_qsp.pulses.classical import (
    FUNCTIONS,
    Apply,
    Bits,
    Constant,
    Expression,
    bits_in,
    parts_of,
    widest,
)

# QUA's integers have 32 bits, one of them the sign.
_WIDEST = 31
_COMPARISONS = ("equal", "less", "less_equal", "greater", "greater_equal")
_TRUTHS = (*_COMPARISONS, "not_equal", "bool", "logic_not", "logic_and", "logic_or")
_SHIFTS = ("shift_left", "shift_right", "index")


def check_expression(expression: Expression) -> None:
    """Refuse what QUA's integers cannot compute."""
    if (width := widest(expression)) > _WIDEST:
        raise ValueError(
            f"QUA computes on up to {_WIDEST} bits, and a classical expression has {width}. "
            "Use narrower registers."
        )
    for part in parts_of(expression):
        if not isinstance(part, Apply) or not bits_in(part):
            continue
        if part.function == "div":
            raise ValueError("QUA has no integer division. Use shifts, or comparisons.")
        if part.function in _SHIFTS:
            amount = part.operands[1]
            if (2 ** widest(amount) - 1 if bits_in(amount) else amount.evaluate(0)) > _WIDEST:
                raise ValueError(f"QUA shifts by up to {_WIDEST} bits, and a shift may pass that.")


@dataclass(frozen=True)
class Memory:
    """The QUA variable of each bit."""

    qua: ModuleType
    bits: Mapping[int, Any]

    def truth(self, expression: Expression) -> Any:
        """Return a QUA boolean, or Python's where no bit is read, that says it is not 0."""
        if not bits_in(expression):
            return bool(expression.evaluate(0))
        if not isinstance(expression, Apply) or expression.function not in _TRUTHS:
            return self.integer(expression) > 0
        function, operands = expression.function, expression.operands
        if function in _COMPARISONS:
            return FUNCTIONS[function](*map(self.integer, operands))
        if function == "not_equal":
            return ~operator.eq(*map(self.integer, operands))
        if function == "logic_not":
            return ~self.truth(operands[0])
        joined = operator.or_ if function == "logic_or" else operator.and_
        return reduce(joined, map(self.truth, operands))

    def integer(self, expression: Expression) -> Any:
        """Return the value as a QUA integer, or as Python's where no bit is read."""
        if isinstance(expression, Constant) or not bits_in(expression):
            return expression.evaluate(0)
        if isinstance(expression, Bits):
            digits = (self.bits[index] for index in expression.indices)
            return reduce(operator.or_, (d << n if n else d for n, d in enumerate(digits)))
        if expression.function in _TRUTHS:
            return self.qua.Cast.to_int(self.truth(expression))
        operands = [self.integer(operand) for operand in expression.operands]
        mask = 2**expression.width - 1
        if expression.function == "bit_not":
            return (operands[0] ^ mask) & mask
        return FUNCTIONS[expression.function](*operands) & mask
