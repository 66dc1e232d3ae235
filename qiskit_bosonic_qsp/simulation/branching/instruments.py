"""What measurements, resets and preparations do to a state."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.device.device import Device, assignment_errors, each, system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.branching.states import State


@dataclass(frozen=True, eq=False)
class Transform:
    """An exact operator, or one for each value of `bit`. Only ideal references hold these."""

    operators: tuple[csr_array, ...]
    bit: int | None = None


Measuring = op.Readout | op.MeasureFock | Transform


class Instruments:
    """Applies the operations that are not unitary, with the device's errors."""

    def __init__(self, device: Device, compiled_cutoffs: tuple[int, ...]) -> None:
        self._system, self._compiled_cutoffs = system_of(device), compiled_cutoffs
        self._assignment_errors = assignment_errors(device)
        self._reset_errors = each(device, "reset_error")
        self._table = cache(lambda *positions: split_indices(self._system.dims, positions))

    def outcomes(self, operation: Measuring, state: State) -> list[State]:
        """Return the unnormalised state for each recorded value."""
        if isinstance(operation, Transform):
            return [state.transformed([operator]) for operator in operation.operators]
        if isinstance(operation, op.MeasureFock):
            digits = recorded_photons(self._system, operation.mode) >> operation.digit & 1
            return [state.measured(digits, weights) for weights in np.eye(2)]
        ground, excited = self._assignment_errors[operation.ancilla]
        reads_one = np.array([ground] + [1 - excited] * (self._system.ancilla_levels - 1))
        levels = self._system.number(f"ancilla{operation.ancilla}")
        return [state.measured(levels, weights) for weights in (1 - reads_one, reads_one)]

    def prepare(self, operation: op.Reset | op.Initialize | op.ResetFock, state: State) -> State:
        """Return the state after a reset or an initialisation."""
        system = self._system
        if isinstance(operation, op.Initialize):
            ket = initialized_ket(operation, system, self._compiled_cutoffs)
            return state.prepared(self._table(*operation.modes), ket[:, None])
        if isinstance(operation, op.ResetFock):
            return state.transformed(digit_reset(system, operation.mode, operation.digit))
        error = self._reset_errors[operation.ancilla]
        kets = np.eye(system.ancilla_levels, 2, dtype=complex) * np.sqrt([1 - error, error])
        table = self._table(system.num_modes + operation.ancilla)
        return state.prepared(table, kets if error else kets[:, :1])


def recorded_photons(system: System, mode: int) -> Integers:
    """Return what a mode's wires hold. A Jaynes–Cummings mode's extra level reads as its top."""
    return np.minimum(system.number(f"mode{mode}"), system.cutoffs[mode] - 1)


def digit_reset(system: System, mode: int, digit: int) -> list[csr_array]:
    """Return the Kraus operators that clear one binary digit of a mode's photon number."""
    lost = system.number(f"mode{mode}") - (recorded_photons(system, mode) & ~(1 << digit))
    stride = math.prod(system.dims[:mode])
    operators = []
    for amount in np.unique(lost):
        col = np.flatnonzero(lost == amount)
        entries = np.ones(len(col)), (col - amount * stride, col)
        operators.append(csr_array(entries, shape=(system.dim,) * 2))
    return operators


def initialized_ket(operation: op.Initialize, system: System, cutoffs: tuple[int, ...]) -> Complex:
    """Return the state that `operation` prepares, if it was compiled for `cutoffs`."""
    given = [cutoffs[m] for m in operation.modes]
    held = [system.mode_dims[m] for m in operation.modes]
    ket = resized(np.array(operation.amplitudes)[:, None], given, held)[:, 0]
    if abs(np.linalg.norm(ket) - np.linalg.norm(operation.amplitudes)) > 1e-9:
        raise ValueError("The schedule initializes levels above this device's cutoff. Raise it.")
    return ket


def span_kets(span: op.Span, system: System) -> tuple[Integers, Complex]:
    """Return the `split_indices` of a span's subsystems, and its rows as columns on those."""
    kets, positions = np.array(span.rows).T, list(span.modes)
    dims = list(span.other_cutoffs)
    if span.ancilla is not None:
        positions.append(system.num_modes + span.ancilla)
        dims.append(2)
    dims.insert(0, len(kets) // math.prod(dims))
    held = [system.dims[position] for position in positions]
    return split_indices(system.dims, positions), resized(kets, dims, held)


def resized(kets: Complex, dims: list[int], new_dims: list[int]) -> Complex:
    """Return the columns of `kets` with each mode cut, or padded with zeros, to `new_dims`."""
    result = np.zeros((*new_dims, kets.shape[1]), dtype=complex)
    shared = tuple(slice(min(pair)) for pair in zip(dims, new_dims, strict=True))
    result[shared] = kets.reshape((*dims, -1), order="F")[shared]
    return result.reshape((-1, kets.shape[1]), order="F")
