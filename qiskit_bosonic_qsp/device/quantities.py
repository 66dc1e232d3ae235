"""Numbers with units as text, read and written without a change in any bit."""

import re
from decimal import Decimal, InvalidOperation

# Powers of ten, largest first. The outer keys are the units of `Field`.
_UNITS = {
    "Hz": {"GHz": 9, "MHz": 6, "kHz": 3, "Hz": 0},
    "s": {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12},
    "fraction": {"%": -2},
    "photons": {"photons": 0, "%": -2},
    "count": {},
}
_WANTED = {
    "Hz": "a frequency, in GHz, MHz, kHz or Hz (not rad/s), such as '-2.2 MHz'",
    "s": "a time, in s, ms, us, ns or ps, such as '80 us'",
    "fraction": "a probability, such as 0.01 or '1 %'",
    "photons": "a mean photon number, such as 0.02",
    "count": "a whole number with no unit",
}
_QUANTITY = re.compile(
    r"(?P<number>[+-]? *(?:(?:\d{1,3}(?: \d{3})+|\d+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)"
    r" *(?P<symbol>\D*)"
)


def parse_quantity(name: str, text: str, unit: str) -> float:
    """Return the number in text such as ``"80 µs"``, in `unit`, as its Python literal gives it."""
    subject = f"{name} = {text!r}"
    if re.search(r"\d,\d", text):
        raise ValueError(
            f"{subject} is ambiguous: the comma could mark decimals, thousands or a list. Write "
            "decimals with a point, thousands with nothing, and a list in brackets."
        )
    unreadable = ValueError(f"{subject} cannot be read. {name} is {_WANTED[unit]}.")
    if not (match := _QUANTITY.fullmatch(text)):
        raise unreadable
    symbol = match["symbol"]
    powers = {"": 0} | {known.casefold(): power for known, power in _UNITS[unit].items()}
    # casefold() also turns the micro sign into the Greek letter.
    folded = symbol.casefold().replace("μ", "u").replace("sec", "s")
    if folded not in powers:
        raise ValueError(f"{subject} has the wrong unit. {name} is {_WANTED[unit]}.")
    if meant := {("mhz", "m"): "MHz", ("ms", "M"): "ms"}.get((folded, symbol[:1])):
        raise ValueError(
            f"{subject} is ambiguous: m is milli and M is mega. Write {meant!r} if you mean that, "
            f"or give the value in {unit}."
        )
    try:
        return float(_scaled(match["number"].replace(" ", ""), powers[folded]))
    except InvalidOperation:
        raise unreadable from None


def format_quantity(value: float, unit: str) -> str:
    """Return the text, such as ``"-2.194 MHz"``, that `parse_quantity` reads as `value`."""
    for symbol, power in _UNITS[unit].items():
        if (number := _scaled(repr(value), -power)).copy_abs() >= 1:
            digits = f"{number:f}"
            return f"{digits.rstrip('0').rstrip('.') if '.' in digits else digits} {symbol}"
    return f"{value or 0!r} {unit}"


def _scaled(number: str, power: int) -> Decimal:
    # Decimal.scaleb would round to the precision of the caller's decimal context.
    sign, digits, exponent = Decimal(number).as_tuple()
    return Decimal((sign, digits, int(exponent) + power))
