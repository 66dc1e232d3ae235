"""Params that work around three problems in Qiskit: in binding, drawing and OpenQASM export."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def is_symbolic(value: object) -> bool:
    """Return whether a param has unbound parameters."""
    return bool(getattr(value, "parameters", None))


class Params(list[Any]):
    """Params that can be bound in place more than once.

    Qiskit 2.6 shares a gate inside control flow among all copies of a circuit. It binds a copy by
    writing one param into this list and then reading them all, and panics if that gives it numbers
    from the copy before. So writing over a number that was bound here brings the symbols back.
    """

    def __init__(self, values: Iterable[Any] = ()) -> None:
        super().__init__(values)
        self._symbols = {i: value for i, value in enumerate(self) if is_symbolic(value)}

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, int) and index in self._symbols and not is_symbolic(self[index]):
            for place, symbol in self._symbols.items():
                super().__setitem__(place, symbol)
        super().__setitem__(index, value)

    def __reduce__(self) -> tuple[type, tuple[list[Any]]]:
        return Params, (list(self),)


class Cutoff(int):
    """A cutoff, which keeps all of an instruction's params out of drawings.

    QPY loads a custom gate only if its params are real numbers, and Qiskit's drawers print them
    all, as angles, unless one is an array. This is a number to the first, and passes for an array
    with the second.
    """

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.ndarray

    def __getattr__(self, name: str) -> Any:
        # Code that takes it for an array finds one of no dimensions.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.array(int(self)), name)

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple[int]]:
        return Cutoff, (int(self),)


class Matrix(np.ndarray[Any, np.dtype[np.complex128]]):
    """The matrix of a definition. Qiskit 1's OpenQASM exporter prints every param as a number.

    The gate that it writes is decomposed in full, and makes no use of that number.
    """

    def __complex__(self) -> complex:
        return 0j
