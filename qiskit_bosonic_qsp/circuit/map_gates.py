"""Gates whose pulses are fitted as a map from some states of a mode to others."""

from __future__ import annotations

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
from qiskit_bosonic_qsp.circuit.registers import checked_cutoff, embedded
from qiskit_bosonic_qsp.program.completion import completed
from qiskit_bosonic_qsp.program.operands import state_rows, state_vector
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import StateMap
from qiskit_bosonic_qsp.program.wires import width_of

_ORTHONORMAL = 1e-6  # Rows this close to orthonormal are accepted, and then made exactly so.
_ROUNDING = 1e-15
# QPY stores each amplitude as three params, and completing the matrix is cubic in the levels.
_MOST_AMPLITUDES = 2**14
_MOST_STATES = 1024


class MapGate(MatrixGate):
    """A gate that is given by orthonormal inputs and outputs.

    Its params are the number of rows, their length, the place, real part and imaginary part of each
    amplitude that is not 0, and the cutoff.
    """

    def __init__(self, inputs: Complex, outputs: Complex, cutoff: int, label: str | None) -> None:
        count, length = inputs.shape
        amplitudes = np.ravel([inputs, outputs])
        places = np.flatnonzero(np.abs(amplitudes) > _ROUNDING)
        cure = "Give fewer rows, or set their negligible amplitudes to 0."
        check_size("The number of amplitudes", len(places), _MOST_AMPLITUDES, cure)
        check_size("The number of levels in use", len(set(places % length)), _MOST_STATES, cure)
        table = np.stack([places, amplitudes[places].real, amplitudes[places].imag], axis=1)
        params = [count, length, *table.ravel().tolist(), cutoff]
        Gate.__init__(self, self.NAME, width_of(cutoff) + (length > cutoff), params, label=label)

    @staticmethod
    def _rows_in(params: Sequence[Any]) -> Complex:
        count, length, *table, cutoff = map(float, params)
        length = whole_number("length", length, 2, 2 * checked_cutoff(cutoff))
        rows = np.zeros((2, whole_number("count", count, 1, length), length), dtype=complex)
        places, real, imaginary = np.reshape(table, (-1, 3)).T
        rows.flat[places.astype(int)] = real + 1j * imaginary
        return rows

    @property
    def inputs(self) -> Complex:
        """The states that its pulses are made for, one in each row."""
        return np.asarray(self._rows_in(self.params)[0])

    @property
    def outputs(self) -> Complex:
        """The state that each of `inputs` becomes."""
        return np.asarray(self._rows_in(self.params)[1])

    def inverse(self, annotated: bool = False) -> SubspaceGate:
        """Return the gate that takes the outputs back to the inputs."""
        (cutoff,), outputs = self.cutoffs, self.outputs
        return SubspaceGate(outputs, self.inputs, cutoff, ancilla=outputs.shape[1] > cutoff)

    def power(self, exponent: float, annotated: bool = False) -> SubspaceGate:
        """Return a whole power of the matrix, as a gate for the same inputs or outputs."""
        if exponent != int(exponent):
            raise CircuitError(f"{self.name} has whole powers only. Use a SubspaceGate.")
        base = self.inverse() if exponent < 0 else self
        (cutoff,), inputs = self.cutoffs, base.inputs
        matrix = np.linalg.matrix_power(completed(inputs, base.outputs), abs(int(exponent)))
        return SubspaceGate(inputs, inputs @ matrix.T, cutoff, ancilla=inputs.shape[1] > cutoff)

    def _drawn(self) -> Sequence[Any]:
        return []

    def _steps(self, place: Placement) -> Iterable[Step]:
        yield StateMap.between(place.name, place.modes[0], place.ancilla, self.inputs, self.outputs)

    def _matrix(self) -> Complex:
        matrix = completed(self.inputs, self.outputs)
        ancilla, photons = np.divmod(np.arange(len(matrix)), self.cutoffs[0])
        indices = photons + (ancilla << width_of(self.cutoffs[0]))
        return embedded(matrix, indices, self.num_qubits)


class StatePreparationGate(MapGate):
    """Takes the vacuum to the state with these amplitudes. Levels that are not listed get 0.

    Its pulses are made for the vacuum alone. Its matrix is a fixed completion to a unitary.

    Example:
        >>> StatePreparationGate([0, 0.6, 0.8], cutoff=4).to_matrix()[:, 0].real
        array([0. , 0.6, 0.8, 0. ])
    """

    NAME = "prepare_mode"

    def __init__(self, amplitudes: ArrayLike, cutoff: int, *, label: str | None = None) -> None:
        cutoff = checked_cutoff(cutoff)
        outputs = _orthonormal("amplitudes", state_vector("amplitudes", amplitudes, [cutoff])[None])
        super().__init__(np.eye(1, cutoff, dtype=complex), outputs, cutoff, label)

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        (inputs,), (outputs,) = cls._rows_in(params)
        if inputs[0] != 1:
            raise ValueError("A preparation starts from the vacuum.")
        return cls(outputs, params[-1])


class SubspaceGate(MapGate):
    """Takes each row of `inputs` to the same row of `outputs`, and so each of their superpositions.

    Its pulses are made for those states alone. Its matrix is a fixed completion to a unitary.

    Args:
        inputs: Orthonormal rows, each with `cutoff` amplitudes.
        outputs: As many orthonormal rows.
        cutoff: The mode's cutoff.
        ancilla: Whether it also takes an ancilla's wire, last. Rows are then twice as long: first
            the part with the ancilla in |g>, then that with |e>.
        label: What drawings show.

    Example:
        >>> fock = np.eye(4)
        >>> SubspaceGate(fock[[0, 2]], fock[[2, 0]], cutoff=4).to_matrix().real.argmax(axis=0)
        array([2, 1, 0, 3])
    """

    NAME = "subspace_map"

    def __init__(
        self,
        inputs: ArrayLike,
        outputs: ArrayLike,
        cutoff: int,
        ancilla: bool = False,
        *,
        label: str | None = None,
    ) -> None:
        cutoff = checked_cutoff(cutoff)
        if not isinstance(ancilla, bool | np.bool_):
            raise TypeError(f"ancilla must be True or False, got {ancilla!r}.")
        before = _checked_rows("inputs", inputs, cutoff, ancilla)
        after = _checked_rows("outputs", outputs, cutoff, ancilla)
        if len(before) != len(after):
            raise ValueError(f"inputs has {len(before)} rows but outputs has {len(after)}.")
        super().__init__(before, after, cutoff, label)

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        inputs, outputs = cls._rows_in(params)
        return cls(inputs, outputs, params[-1], ancilla=inputs.shape[1] > params[-1])


class SqueezingGate(ComplexGate):
    """The squeezer ``exp((z* a² - z a†²)/2)``. A `Parameter` for z may take complex values.

    Its pulses are fitted for the states within `levels`, or for those it meets with ``"auto"``.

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
        yield StateMap(place.name, place.modes[0], None, self._fock_matrix())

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


def _checked_rows(name: str, values: Any, cutoff: int, ancilla: bool) -> Complex:
    rows = state_rows(name, values, [cutoff], bool(ancilla))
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
