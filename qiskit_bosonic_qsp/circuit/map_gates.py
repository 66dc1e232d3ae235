"""Gates whose pulses are fitted as a map from some states of the modes to others."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import CircuitError, Gate, ParameterExpression
from scipy.linalg import eigh_tridiagonal

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import check_size
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.base import ComplexGate, MatrixGate, Placement
from qiskit_bosonic_qsp.circuit.params import Cutoff
from qiskit_bosonic_qsp.circuit.registers import checked_cutoff, embedded
from qiskit_bosonic_qsp.device.fields import Field
from qiskit_bosonic_qsp.program.completion import completed
from qiskit_bosonic_qsp.program.operands import state_rows, state_vector
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import StateMap, check_map_size
from qiskit_bosonic_qsp.program.wires import width_of, wire_indices

_ORTHONORMAL = 1e-6  # Rows this close to orthonormal are accepted, and then made exactly so.
_ROUNDING = 1e-15
# QPY stores each amplitude as three params, and completing the matrix is cubic in the levels.
_MOST_AMPLITUDES = 2**14
_MOST_STATES = 1024
# The params of each amplitude come in threes, so their number tells up to three cutoffs apart.
_MOST_MODES = 3

Cutoffs = int | Sequence[int]


class MapGate(MatrixGate):
    """A gate that is given by orthonormal inputs and outputs.

    Its params are the number of rows, their length, the place, real part and imaginary part of each
    amplitude that is not 0, and the cutoff of each mode.
    """

    def __init__(
        self, inputs: Complex, outputs: Complex, cutoffs: tuple[int, ...], label: str | None
    ) -> None:
        count, length = inputs.shape
        amplitudes = np.ravel([inputs, outputs])
        places = np.flatnonzero(np.abs(amplitudes) > _ROUNDING)
        cure = "Give fewer rows, or set their negligible amplitudes to 0."
        check_size("The number of amplitudes", len(places), _MOST_AMPLITUDES, cure)
        check_size("The number of levels in use", len(set(places % length)), _MOST_STATES, cure)
        table = np.stack([places, amplitudes[places].real, amplitudes[places].imag], axis=1)
        params = [count, length, *table.ravel().tolist(), *cutoffs]
        width = sum(map(width_of, cutoffs)) + (length > math.prod(cutoffs))
        Gate.__init__(self, self.NAME, width, params, label=label)

    def _validated(self, values: list[Any]) -> list[Any]:
        split = _first_cutoff(values)
        return [*map(self.validate_parameter, values[:split]), *map(Cutoff, values[split:])]

    @property
    def cutoffs(self) -> tuple[int, ...]:
        """The cutoff of each mode it acts on."""
        return tuple(map(int, self.params[_first_cutoff(self.params) :]))

    @property
    def inputs(self) -> Complex:
        """The states that its pulses are made for, one in each row."""
        return _stored(self.params)[0]

    @property
    def outputs(self) -> Complex:
        """The state that each of `inputs` becomes."""
        return _stored(self.params)[1]

    def inverse(self, annotated: bool = False) -> SubspaceGate:
        """Return the gate that takes the outputs back to the inputs."""
        return _subspace_gate(self.outputs, self.inputs, self.cutoffs)

    def power(self, exponent: float, annotated: bool = False) -> SubspaceGate:
        """Return a whole power of the matrix, as a gate for the same inputs or outputs."""
        if exponent != int(exponent):
            raise CircuitError(f"{self.name} has whole powers only. Use a SubspaceGate.")
        base = self.inverse() if exponent < 0 else self
        inputs = base.inputs
        matrix = np.linalg.matrix_power(completed(inputs, base.outputs), abs(int(exponent)))
        return _subspace_gate(inputs, inputs @ matrix.T, self.cutoffs)

    def _drawn(self) -> Sequence[Any]:
        return []

    def _steps(self, place: Placement) -> Iterable[Step]:
        yield StateMap.between(place.name, place.modes, place.ancilla, self.inputs, self.outputs)

    def _matrix(self) -> Complex:
        matrix = completed(self.inputs, self.outputs)
        indices = wire_indices([*self.cutoffs, len(matrix) // math.prod(self.cutoffs)])
        return embedded(matrix, indices, self.num_qubits)


class StatePreparationGate(MapGate):
    """Takes the vacuum of one mode, or of several, to the state ``Σ amplitudes[n] |n>``.

    Its pulses are made for the vacuum alone. Its matrix is a fixed completion to a unitary. Several
    modes must be coupled to one ancilla.

    Args:
        amplitudes: A vector of norm 1, or a ket of Qiskit or QuTiP. On one mode, levels that are
            not listed get 0. On two, |nA, nB> has the index ``nA + nB * cutoff[0]``, so a product
            state is ``np.kron(b, a)``.
        cutoff: The mode's cutoff, or a sequence with that of each mode, in the order of the wires.
        label: What drawings show.

    Raises:
        ValueError: If `amplitudes` does not fit the cutoffs, or is not normalised.

    Example:
        >>> StatePreparationGate([0, 0.6, 0.8], cutoff=4).to_matrix()[:, 0].real
        array([0. , 0.6, 0.8, 0. ])
        >>> StatePreparationGate([0, 0.6, 0.8, 0], cutoff=[2, 2]).cutoffs  # 0.6|1, 0> + 0.8|0, 1>
        (2, 2)
    """

    NAME = "prepare_mode"

    def __init__(self, amplitudes: ArrayLike, cutoff: Cutoffs, *, label: str | None = None) -> None:
        cutoffs = _checked_cutoffs(cutoff)
        outputs = _orthonormal("amplitudes", state_vector("amplitudes", amplitudes, cutoffs)[None])
        super().__init__(np.eye(1, outputs.size, dtype=complex), outputs, cutoffs, label)

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        (inputs,), (outputs,), cutoffs = _stored(params)
        if inputs[0] != 1:
            raise ValueError("A preparation starts from the vacuum.")
        return cls(outputs, cutoffs)


class SubspaceGate(MapGate):
    """The map ``Σ_k |outputs[k]><inputs[k]|``, on one mode or on several.

    Its pulses are made for the inputs and their superpositions alone. Its matrix is a fixed
    completion to a unitary. Several modes must be coupled to one ancilla, and a mode whose photon
    number the map keeps is not driven.

    Args:
        inputs: Orthonormal rows, each with `cutoff` amplitudes, or kets of Qiskit or QuTiP. On two
            modes, |nA, nB> has the index ``nA + nB * cutoff[0]``.
        outputs: As many orthonormal rows.
        cutoff: The mode's cutoff, or a sequence with that of each mode, in the order of the wires.
        ancilla: Whether it also takes an ancilla's wire, last. Rows are then twice as long: first
            the part with the ancilla in |g>, then that with |e>.
        label: What drawings show.

    Raises:
        ValueError: If the rows do not fit the cutoffs, or are not orthonormal.

    Example:
        >>> fock = np.eye(4)
        >>> SubspaceGate(fock[[0, 2]], fock[[2, 0]], cutoff=4).to_matrix().real.argmax(axis=0)
        array([2, 1, 0, 3])
        >>> cnot = SubspaceGate(fock, fock[[0, 3, 2, 1]], cutoff=[2, 2])  # The first mode controls.
        >>> cnot.to_matrix().real.argmax(axis=0)
        array([0, 3, 2, 1])
    """

    NAME = "subspace_map"

    def __init__(
        self,
        inputs: ArrayLike,
        outputs: ArrayLike,
        cutoff: Cutoffs,
        ancilla: bool = False,
        *,
        label: str | None = None,
    ) -> None:
        cutoffs = _checked_cutoffs(cutoff)
        Field("flag").check("ancilla", ancilla)
        before = _checked_rows("inputs", inputs, cutoffs, ancilla)
        after = _checked_rows("outputs", outputs, cutoffs, ancilla)
        if len(before) != len(after):
            raise ValueError(f"inputs has {len(before)} rows but outputs has {len(after)}.")
        super().__init__(before, after, cutoffs, label)

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        inputs, outputs, cutoffs = _stored(params)
        return cls(inputs, outputs, cutoffs, ancilla=inputs.shape[1] > math.prod(cutoffs))


class SqueezingGate(ComplexGate):
    """The squeezing operator ``S(z) = exp((z* a² - z a†²)/2)``.

    A real z > 0 narrows a + a† by the factor exp(-z), which is 8.69 z in dB. The pulses are fitted
    for the states within the compile option `levels`, or with ``levels="auto"`` for the state that
    the circuit brings.

    Args:
        z: The complex squeezing parameter, or a `Parameter`, which may be bound to a complex one.
        cutoff: The number of Fock levels of the mode.
        label: The name that circuit drawings show.

    Example:
        >>> round(abs(SqueezingGate(0.5, cutoff=32).to_matrix()[0, 0]) ** -2, 4).item()  # cosh 0.5
        1.1276
    """

    NAME = "squeezing"

    def __init__(
        self, z: complex | ParameterExpression, cutoff: int, *, label: str | None = None
    ) -> None:
        super().__init__("z", z, cutoff, label)

    def _steps(self, place: Placement) -> Iterable[Step]:
        yield StateMap(place.name, place.modes, None, self._fock_matrix())

    def _fock_matrix(self) -> Complex:
        z, (cutoff,) = self._value, self.cutoffs
        matrix = np.zeros((cutoff, cutoff), dtype=complex)
        # On each parity the generator is a real tridiagonal matrix, up to a rotation of the mode.
        for parity in range(2):
            n = np.arange(parity, cutoff, 2)
            values, vectors = eigh_tridiagonal(0.0 * n, np.sqrt(n[1:] * (n[1:] - 1)) / 2)
            turned = np.exp(0.5j * np.angle(-1j * z) * n)[:, None] * vectors
            block = (turned * np.exp(-1j * abs(z) * values)) @ turned.conj().T
            matrix[parity::2, parity::2] = block
        return matrix


def _checked_cutoffs(cutoff: object) -> tuple[int, ...]:
    values = np.atleast_1d(np.asarray(cutoff, dtype=object))
    if values.ndim > 1 or not 1 <= len(values) <= _MOST_MODES:
        raise ValueError(
            f"cutoff takes a number, or one for each of up to {_MOST_MODES} modes; got "
            f"{cutoff!r:.80}. Split a larger map into gates on fewer modes."
        )
    cutoffs = tuple(map(checked_cutoff, values))
    check_map_size("the gate", cutoffs, math.prod(cutoffs))
    return cutoffs


def _first_cutoff(params: Sequence[Any]) -> int:
    """Return where the cutoffs start among the params of a `MapGate`."""
    return len(params) - 1 - len(params) % _MOST_MODES


def _stored(params: Sequence[Any]) -> tuple[Complex, Complex, tuple[int, ...]]:
    """Return the inputs, the outputs and the cutoffs in the params of a `MapGate`."""
    split = _first_cutoff(params)
    count, length, *table = map(float, params[:split])
    cutoffs = _checked_cutoffs([float(cutoff) for cutoff in params[split:]])
    length = whole_number("length", length, 2, 2 * math.prod(cutoffs))
    rows = np.zeros((2, whole_number("count", count, 1, length), length), dtype=complex)
    places, real, imaginary = np.reshape(table, (-1, 3)).T
    rows.flat[places.astype(int)] = real + 1j * imaginary
    return rows[0], rows[1], cutoffs


def _subspace_gate(inputs: Complex, outputs: Complex, cutoffs: tuple[int, ...]) -> SubspaceGate:
    return SubspaceGate(inputs, outputs, cutoffs, ancilla=inputs.shape[1] > math.prod(cutoffs))


def _checked_rows(name: str, values: Any, cutoffs: tuple[int, ...], ancilla: bool) -> Complex:
    rows = state_rows(name, values, cutoffs, bool(ancilla))
    check_size(f"The number of rows in {name}", len(rows), _MOST_STATES, "Give fewer.")
    return _orthonormal(name, rows)


def _orthonormal(name: str, rows: Complex) -> Complex:
    """Return rows that are orthonormal to a few digits, made so to rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        overlaps = rows @ rows.conj().T
    excess = np.nan_to_num(np.abs(overlaps - np.eye(len(rows))), nan=np.inf)
    if excess.diagonal().max() > _ORTHONORMAL:
        row = int(excess.diagonal().argmax())
        subject = f"{name}[{row}]" if name != "amplitudes" else name
        norm = abs(overlaps[row, row]) ** 0.5
        raise ValueError(f"{subject} has norm {norm:.7g}, not 1. Divide it by its norm.")
    if excess.max() > _ORTHONORMAL:
        first, second = np.unravel_index(excess.argmax(), excess.shape)
        raise ValueError(
            f"{name}[{first}] and {name}[{second}] overlap by {excess.max():.2g}, but no unitary "
            "is given by rows that are not orthogonal. Orthonormalise them."
        )
    if excess.max() < 1e-13:
        # Left as they are, a stored gate's rows come back bit for bit.
        return rows
    weights, vectors = np.linalg.eigh(overlaps)
    return np.asarray((vectors / np.sqrt(weights)) @ vectors.conj().T @ rows)
