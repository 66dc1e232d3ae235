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
from qiskit.circuit.tools import pi_check

from qiskit_bosonic_qsp._checks import complex_number, real_number
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.params import Cutoff, Matrix, Params, is_symbolic
from qiskit_bosonic_qsp.circuit.registers import check_matrix_width, checked_cutoff, embedded
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.wires import width_of, wire_indices

Value: TypeAlias = float | ParameterExpression

# QPY stores every definition, and a dense one on more wires than this takes over 16 MB.
_WIDEST_DENSE_DEFINITION = 10
_MAX_DRAWN_ARGUMENTS = 6


@dataclass(frozen=True)
class Placement:
    """The modes, ancilla and clbits that an instruction acts on, and its name in reports."""

    name: str
    modes: tuple[int, ...]
    ancilla: int | None = None
    bits: tuple[int, ...] = ()


class NamedInstruction(Instruction):
    """An instruction that its name and params describe in full."""

    NAME: ClassVar[str]

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        """Rebuild the instruction that has these params: by default, its arguments."""
        return cls(*params)

    @property
    def params(self) -> list[Any]:
        """The instruction's data."""
        params: list[Any] = self._params
        return params

    @params.setter
    def params(self, values: Iterable[Any]) -> None:
        self._params = Params(self._validated(list(values)))

    def _validated(self, values: list[Any]) -> list[Any]:
        return [
            v if isinstance(v, ParameterExpression) else self.validate_parameter(v) for v in values
        ]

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


class ModeInstruction(NamedInstruction):
    """An instruction whose leading wires are modes. Its last params are their cutoffs."""

    _NUM_MODES: ClassVar[int] = 1

    def _validated(self, values: list[Any]) -> list[Any]:
        split = len(values) - self._NUM_MODES
        return [*super()._validated(values[:split]), *map(Cutoff, values[split:])]

    @property
    def label(self) -> str:
        """What drawings show: the label that was given, or else the name and the arguments."""
        if self._label is not None:
            return str(self._label)
        shown = [_text(value) for value in self._drawn()[: _MAX_DRAWN_ARGUMENTS + 1]]
        shown[_MAX_DRAWN_ARGUMENTS:] = ["..."] * len(shown[_MAX_DRAWN_ARGUMENTS:])
        return self.NAME.capitalize() + (f"({','.join(shown)})" if shown else "")

    @label.setter
    def label(self, text: str | None) -> None:
        Instruction.label.fset(self, text)

    def _drawn(self) -> Sequence[Any]:
        """Return the arguments that drawings show."""
        return self.params[: -self._NUM_MODES]

    @property
    def cutoffs(self) -> tuple[int, ...]:
        """The cutoff of each mode it acts on."""
        return tuple(int(cutoff) for cutoff in self.params[-self._NUM_MODES :])

    def _steps(self, place: Placement) -> Iterable[Step]:
        """Return what it asks of a device."""
        raise NotImplementedError


class MatrixGate(ModeInstruction, Gate):
    """A gate on modes whose definition, which QPY and Qiskit's simulators use, is its matrix."""

    def _matrix(self) -> Complex:
        """Return the matrix on all the gate's wires."""
        raise NotImplementedError

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Complex:
        check_matrix_width(self.num_qubits)
        return np.asarray(self._matrix(), dtype=dtype)

    def _define(self) -> None:
        self.definition = dense_definition(self)


class ModeGate(MatrixGate):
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

    def _matrix(self) -> Complex:
        return embedded(self._fock_matrix(), wire_indices(self.cutoffs), self.num_qubits)


class ComplexGate(ModeGate):
    """A gate of one complex number, to which a `Parameter` may be bound as well.

    Qiskit's gates take real params only, so its params are the two parts.
    """

    def __init__(
        self, name: str, value: complex | ParameterExpression, cutoff: int, label: str | None
    ) -> None:
        parts: list[Value]
        if isinstance(value, ParameterExpression) and value.parameters:
            parts = [(value + value.conjugate()) / 2, (value - value.conjugate()) / 2j]
        else:
            bound = isinstance(value, ParameterExpression)
            number = complex_number(name, complex(value) if bound else value)
            parts = [number.real, number.imag]
        super().__init__(parts, [checked_cutoff(cutoff)], label)

    def validate_parameter(self, parameter: Any) -> Any:
        """Accept the parts, which binding leaves with an imaginary part of 0."""
        if isinstance(parameter, complex) and abs(parameter.imag) < 1e-12:
            return parameter.real
        return super().validate_parameter(parameter)

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        *parts, cutoff = params
        constructor: Any = cls
        gate: Self = constructor(0, cutoff)
        real, imaginary = (checked_value(f"A parameter of {cls.NAME}", part) for part in parts)
        gate.params = [real, imaginary, cutoff]
        return gate

    @property
    def _value(self) -> complex:
        return complex(*self._values(self._arguments))

    def _drawn(self) -> Sequence[Any]:
        if not self.is_parameterized():
            return [self._value if self._value.imag else self._value.real]
        return sorted({str(p) for part in self._arguments for p in getattr(part, "parameters", ())})


def dense_definition(
    instruction: Instruction, widest: int = _WIDEST_DENSE_DEFINITION
) -> QuantumCircuit | None:
    """Return a circuit that holds the instruction's matrix, if it is bound and on few wires."""
    if instruction.is_parameterized() or instruction.num_qubits > widest:
        return None
    circuit = QuantumCircuit(instruction.num_qubits)
    gate = UnitaryGate(instruction.to_matrix(), check_input=False)
    gate.params = [gate.params[0].view(Matrix)]
    circuit.append(gate, circuit.qubits)
    return circuit


def checked_value(name: str, value: object) -> Value:
    """Return a real number, or a parameter expression as it is."""
    if isinstance(value, ParameterExpression):
        return value if value.parameters else real_number(name, complex(value))
    return real_number(name, value[()] if isinstance(value, np.ndarray) else value)


def steps_of(instruction: ModeInstruction, place: Placement) -> Iterable[Step]:
    """Return what a bound instruction asks of a device."""
    return instruction._steps(place)


def given_label(operation: Any) -> str | None:
    """Return the label of any operation, unless it is a `ModeInstruction`'s default one."""
    label: str | None = getattr(operation, "label", None)
    return None if label and label.partition("(")[0] == operation.name.capitalize() else label


def _text(value: Any) -> str:
    if isinstance(value, complex):
        return f"{value:.3g}"
    return str(pi_check(value, ndigits=3))


def _same(left: Any, right: Any) -> bool:
    if is_symbolic(left) or is_symbolic(right):
        return bool(left == right)
    left, right = np.asarray(left, dtype=complex), np.asarray(right, dtype=complex)
    return left.shape == right.shape and np.allclose(left, right, rtol=1e-10, atol=1e-15)
