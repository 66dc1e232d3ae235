"""Classical expressions as OpenQASM 3 text.

A schedule computes on unbounded integers and cuts each result to a width. OpenQASM computes in the
type of the operands. So a whole expression is computed in its widest type, and masks do the
cutting: every cast widens or keeps the width, and a single bit is always a scalar.
"""

from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Constant, Expression, widest

MEMORY = "memory"

_COMPARISONS = {
    "equal": "==",
    "not_equal": "!=",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
}
_LOGIC = {"bool": "{}", "logic_not": "!{}", "logic_and": "({} && {})", "logic_or": "({} || {})"}
_ARITHMETIC = {
    "cast": "{}",
    "index": "(({} >> {}) & {one})",
    "bit_not": "(~{})",
    "bit_and": "({} & {})",
    "bit_or": "({} | {})",
    "bit_xor": "({} ^ {})",
    "shift_left": "({} << {})",
    "shift_right": "({} >> {})",
    "add": "({} + {})",
    "sub": "({} - {})",
    "mul": "({} * {})",
    "div": "({} / {})",
}


def condition(expression: Expression) -> str:
    """Return the text that an ``if`` or a ``while`` tests."""
    if isinstance(expression, Bits) and len(expression.indices) == 1:
        return selection(expression)
    return _truth(expression)


def assignment(target: Bits, value: Expression) -> list[str]:
    """Return the statements that store `value` in `target`."""
    count, width = len(target.indices), widest(target, value)
    if count == 1:
        lowest = value if widest(value) == 1 else Apply("cast", (value,), 1)
        return [f"{selection(target)} = bit({_truth(lowest)});"]
    word = f"bit[{width}]({_unsigned(value, width)})"
    if not (scratch := scratch_for(target, value)):
        return [f"{selection(target)} = {word};"] if count else []
    return [f"{scratch} = {word};", f"{selection(target)} = {scratch}[0:{count - 1}];"]


def scratch_for(target: Bits, value: Expression) -> str | None:
    """Return the variable through which a value passes to a narrower target, if it needs one."""
    width = widest(value)
    return f"word{width}" if 1 < len(target.indices) < width else None


def selection(bits: Bits) -> str:
    """Return the text for some bits of the memory."""
    first, last = bits.indices[0], bits.indices[-1]
    if len(bits.indices) == 1:
        return f"{MEMORY}[{first}]"
    if bits.indices == tuple(range(first, last + 1)):
        return f"{MEMORY}[{first}:{last}]"
    return f"{MEMORY}[{{{', '.join(map(str, bits.indices))}}}]"


def _truth(expression: Expression) -> str:
    """Return text of the type ``bool``, true where `expression` is not 0."""
    if isinstance(expression, Constant):
        return "true" if expression.value else "false"
    if isinstance(expression, Bits) and len(expression.indices) == 1:
        return f"bool({selection(expression)})"
    if isinstance(expression, Apply) and expression.function in _LOGIC:
        return _LOGIC[expression.function].format(*map(_truth, expression.operands))
    width = widest(expression)
    if isinstance(expression, Apply) and expression.function in _COMPARISONS:
        left, right = (_unsigned(operand, width) for operand in expression.operands)
        return f"({left} {_COMPARISONS[expression.function]} {right})"
    return f"bool({_unsigned(expression, width)})"


def _unsigned(expression: Expression, width: int) -> str:
    """Return the value as text of the type ``uint[width]``, which holds every part of it."""
    cast = f"uint[{width}]({{}})".format
    if isinstance(expression, Constant):
        return cast(expression.value)
    if isinstance(expression, Bits):
        if not (count := len(expression.indices)):
            return cast(0)
        own = f"uint[{count}]({selection(expression)})"
        return own if count == width else cast(own)
    if expression.function not in _ARITHMETIC:
        return cast(_truth(expression))
    operands = (_unsigned(operand, width) for operand in expression.operands)
    text = _ARITHMETIC[expression.function].format(*operands, one=cast(1))
    return text if expression.width == width else f"({text} & {cast(2**expression.width - 1)})"
