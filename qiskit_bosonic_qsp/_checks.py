"""Argument checks whose errors name the argument."""

import cmath
import difflib
from collections.abc import Collection, Iterable
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray


def whole_number(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return `value` as an int, checked to lie between the bounds (inclusive)."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if not isinstance(value, Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}.")
    number = int(value) if isinstance(value, Integral) else int(float(value))
    if number < minimum or (maximum is not None and number > maximum):
        allowed = f"at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(f"{name} must be {allowed}, got {number}.")
    return number


def complex_number(name: str, value: object) -> complex:
    """Return `value` as a finite complex number."""
    if isinstance(value, bool) or not isinstance(value, Complex):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not cmath.isfinite(number := complex(value)):
        raise ValueError(f"{name} must be finite, got {value!r}.")
    return number


def real_number(name: str, value: object) -> float:
    """Return `value` as a finite float."""
    number = complex_number(name, value)
    if number.imag:
        raise ValueError(f"{name} must be real, got {value!r}.")
    return number.real


def complex_array(name: str, values: Any) -> NDArray[np.complex128]:
    """Return an array, be it NumPy's, Qiskit's or QuTiP's, as finite complex numbers."""
    try:
        array = np.asarray(values.full() if hasattr(values, "full") else values)
    except ValueError as error:
        raise ValueError(f"{name} is ragged. Give rows of equal length.") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers only, got values of type {array.dtype}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite. Remove its NaN or infinite entries.")
    return array.astype(np.complex128)


def listed(name: str, values: Any, content: str) -> list[Any]:
    """Return an argument that must be a collection of `content` as a list."""
    if not isinstance(values, Iterable) or (isinstance(values, np.ndarray) and not values.ndim):
        raise TypeError(f"{name} must be a list of {content}, got {values!r:.60}.")
    return list(values)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value`, checked to be among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. {suggestion(str(value), choices)}")
    return value


def known_options(names: Iterable[str], choices: Collection[str]) -> None:
    """Raise `TypeError` for the first keyword that is not among `choices`."""
    for name in names:
        if name not in choices:
            raise TypeError(f"Unknown option {name!r}. {suggestion(name, choices)}")


def suggestion(word: str, choices: Collection[str]) -> str:
    """Return a sentence that offers the nearest of `choices`, or all of them."""
    nearest = difflib.get_close_matches(word, list(choices), n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {', '.join(map(repr, choices))}." if choices else "There are none."
