"""What all of our instructions share.

QPY hands a custom instruction back as a plain one with its name, width and params. So all data
lives in `params`, and instructions are recognised by name. Stored circuits rely on both, so neither
a name nor the order of its params may change.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction, ParameterExpression
from qiskit.circuit.library import UnitaryGate

from qiskit_bosonic_qsp._checks import real_number
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.registers import check_matrix_width, embedded
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.wires import width_of, wire_indices

Value: TypeAlias = float | ParameterExpression

# QPY stores every definition, and a dense one on more wires than this takes over 16 MB.
_WIDEST_DENSE_DEFINITION = 10


@dataclass(frozen=True)
class Place:
    """Where on a device an instruction stands, and what its reports call it."""

    name: str
    modes: tuple[int, ...]
    ancilla: int | None = None
    bits: tuple[int, ...] = ()


class _Params(list[Any]):
    """Params that can be bound in place more than once.

    Qiskit 2.6 shares a gate inside control flow among all copies of a circuit. It binds a copy by
    writing one param into this list and then reading them all, and panics if that gives it numbers
    from the copy before. So writing over a number that was bound here brings the symbols back.
    """

    def __init__(self, values: Iterable[Any] = ()) -> None:
        super().__init__(values)
        self._symbols = {i: value for i, value in enumerate(self) if _is_symbolic(value)}

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, int) and index in self._symbols and not _is_symbolic(self[index]):
            for place, symbol in self._symbols.items():
                super().__setitem__(place, symbol)
        super().__setitem__(index, value)

    def __reduce__(self) -> tuple[type, tuple[list[Any]]]:
        return _Params, (list(self),)


class Named(Instruction):
    """An instruction that its name and params describe in full."""

    NAME: ClassVar[str]

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        """Rebuild the instruction that has these params."""
        raise NotImplementedError

    @property
    def params(self) -> list[Any]:
        """The instruction's data."""
        params: list[Any] = self._params
        return params

    @params.setter
    def params(self, values: Iterable[Any]) -> None:
        self._params = _Params(
            value if isinstance(value, ParameterExpression) else self.validate_parameter(value)
            for value in values
        )

    def __eq__(self, other: object) -> bool:
        # Qiskit's own comparison would build both definitions.
        return (
            isinstance(other, Instruction)
            and (self.name, self.num_qubits) == (other.name, other.num_qubits)
            and len(self.params) == len(other.params)
            and all(map(_same, self.params, other.params))
        )

    def _values(self, params: Sequence[Value]) -> list[float]:
        """Return params as numbers, or raise if one is not bound."""
        names = [str(p) for value in params for p in getattr(value, "parameters", ())]
        if names:
            raise TypeError(
                f"{self.name} has the unbound parameter {', '.join(sorted(set(names)))}. "
                "Bind it with assign_parameters."
            )
        return [real_number(f"A parameter of {self.name}", complex(value)) for value in params]


class Logical(Named):
    """An instruction whose leading wires are modes. Its last params are their cutoffs."""

    _NUM_MODES: ClassVar[int] = 1

    @property
    def cutoffs(self) -> tuple[int, ...]:
        """The cutoff of each mode it acts on."""
        return tuple(int(cutoff) for cutoff in self.params[-self._NUM_MODES :])

    def _steps(self, place: Place) -> Iterable[Step]:
        """Return what it asks of a device."""
        raise NotImplementedError


class ModeGate(Logical, Gate):
    """A unitary on modes. It is the identity on the levels that pad their wires."""

    # How many leading arguments the generator is linear in, if not all.
    _SCALING: ClassVar[int | None] = None

    def __init__(self, values: Sequence[Value], cutoffs: Sequence[int], label: str | None) -> None:
        width = sum(map(width_of, cutoffs))
        Gate.__init__(self, self.NAME, width, [*values, *cutoffs], label=label)

    @property
    def _arguments(self) -> list[Value]:
        return list(self.params[: -self._NUM_MODES])

    def inverse(self, annotated: bool = False) -> Self:
        """Return the inverse, as a gate of the same kind."""
        return self.power(-1)

    def power(self, exponent: float, annotated: bool = False) -> Self:
        """Return the gate of the same kind whose generator is `exponent` times as large."""
        scaled = [exponent * value for value in self._arguments[: self._SCALING]]
        return self._from_params([*scaled, *self.params[len(scaled) :]])

    def _fock_matrix(self) -> Complex:
        """Return the matrix on the modes' levels, the first mode least significant."""
        raise NotImplementedError

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Complex:
        check_matrix_width(self.num_qubits)
        matrix = embedded(self._fock_matrix(), wire_indices(self.cutoffs), self.num_qubits)
        return np.asarray(matrix, dtype=dtype)

    def _define(self) -> None:
        self.definition = dense_definition(self)


def dense_definition(
    instruction: Instruction, widest: int = _WIDEST_DENSE_DEFINITION
) -> QuantumCircuit | None:
    """Return a circuit that holds the instruction's matrix, if it has one of bearable size."""
    if instruction.is_parameterized() or instruction.num_qubits > widest:
        return None
    circuit = QuantumCircuit(instruction.num_qubits)
    circuit.append(UnitaryGate(instruction.to_matrix(), check_input=False), circuit.qubits)
    return circuit


def checked_value(name: str, value: object) -> Value:
    """Return a real number, or a parameter expression as it is."""
    if isinstance(value, ParameterExpression):
        return value if value.parameters else real_number(name, complex(value))
    return real_number(name, value[()] if isinstance(value, np.ndarray) else value)


def steps_of(instruction: Logical, place: Place) -> Iterable[Step]:
    """Return what a bound instruction asks of a device."""
    return instruction._steps(place)


def _is_symbolic(value: object) -> bool:
    return bool(getattr(value, "parameters", None))


def _same(left: Any, right: Any) -> bool:
    if _is_symbolic(left) or _is_symbolic(right):
        return bool(left == right)
    left, right = np.asarray(left, dtype=complex), np.asarray(right, dtype=complex)
    return left.shape == right.shape and np.allclose(left, right, rtol=1e-10, atol=1e-15)
