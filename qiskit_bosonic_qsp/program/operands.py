"""The states and matrices of the modes that users hand in, put in the device's order.

Mode 0 is the least significant subsystem here and in Qiskit, whose `dims` name it first. QuTiP's
`dims` name the most significant first. In both, the first entry of `dims` is mode 0.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._checks import complex_array
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.program.wires import padded_dims, wire_indices

_TOLERANCE = 1e-6


def mode_kets(given: Any, cutoffs: Sequence[int], name: str = "initial_state") -> Complex:
    """Return the columns K with ``K K†`` the given vector or density matrix."""
    array = _in_order(name, given, cutoffs)
    size, length = math.prod(cutoffs), len(array) if array.ndim else 0
    if array.shape[1:] not in ((), (1,), (length,)) or length not in _sizes(cutoffs):
        raise ValueError(
            f"{name} must be a vector of length {size} or a matrix of that size, for the "
            f"device's cutoffs {list(cutoffs)}; got shape {array.shape}."
        )
    kets = array.reshape(length, -1)
    if kets.shape[1] > 1:
        weights, vectors = np.linalg.eigh(array)
        if np.abs(array - array.conj().T).max() > _TOLERANCE or weights[0] < -_TOLERANCE:
            raise ValueError(f"{name} is no density matrix: it must be Hermitian and positive.")
        kets = vectors[:, weights > 1e-15] * np.sqrt(weights[weights > 1e-15])
    if abs((total := np.linalg.norm(kets) ** 2) - 1) > _TOLERANCE:
        raise ValueError(f"{name} has a total probability of {total:.7g}. Normalise it.")
    kets = _within_cutoffs(name, kets, cutoffs)
    return np.asarray(kets / np.linalg.norm(kets))


def code_kets(code: Any, cutoffs: Sequence[int]) -> Complex:
    """Return orthonormal columns that span the rows of `code`."""
    size = math.prod(cutoffs)
    wanted = f"code must be rows of length {size}, for the device's cutoffs {list(cutoffs)}"
    if not isinstance(code, Sequence | np.ndarray) or not getattr(code, "ndim", 1) or not len(code):
        raise TypeError(f"{wanted}; got {code!r:.80}.")
    columns = []
    for row in code:
        array = _in_order("code", row, cutoffs)
        if array.size not in _sizes(cutoffs) or array.size != len(array):
            raise ValueError(f"{wanted}; got a row of shape {array.shape}.")
        columns.append(_within_cutoffs("code", array.reshape(-1, 1), cutoffs))
    basis, weights, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    if len(columns) > size or weights[-1] <= _TOLERANCE * weights[0]:
        raise ValueError("The rows of code are not independent. Give one per dimension.")
    return np.asarray(basis)


def mode_unitary(target: Any, cutoffs: Sequence[int]) -> Complex:
    """Return a unitary on all the modes, without the levels that pad their wires."""
    matrix, size = _in_order("target", target, cutoffs), math.prod(cutoffs)
    if matrix.shape == (math.prod(padded_dims(cutoffs)),) * 2:
        matrix = matrix[np.ix_(*[wire_indices(cutoffs)] * 2)]
    if matrix.shape != (size, size) or not np.allclose(matrix @ matrix.conj().T, np.eye(size)):
        raise ValueError(f"target must be a unitary of size {size}, the product of the cutoffs.")
    return matrix


def subsystems_of(name: str, value: Any) -> tuple[int, ...]:
    """Return the dimensions that a value says it has. A register of Qiskit's wires says none."""
    if _is_qutips(value):
        rows, columns = value.dims
        if value.type not in ("ket", "oper") or (value.type == "oper" and rows != columns):
            raise ValueError(f"{name} must be a ket or a square operator, got dims {value.dims}.")
        return tuple(rows)
    dims = getattr(value, "dims", None) or getattr(value, "input_dims", None)
    found = tuple(dims()) if callable(dims) else ()
    return () if set(found) == {2} else found


def _in_order(name: str, value: Any, cutoffs: Sequence[int]) -> Complex:
    dims, array = subsystems_of(name, value), complex_array(name, value)
    if len(dims) < 2:
        return array
    if dims not in (tuple(cutoffs), padded_dims(cutoffs)):
        raise ValueError(
            f"{name} has dims {list(dims)}, but the device's modes have the cutoffs "
            f"{list(cutoffs)}. Give one subsystem per mode, in that order."
        )
    if not _is_qutips(value):
        return array
    order = np.arange(len(array)).reshape(dims).ravel(order="F")
    return array[order] if value.type == "ket" else array[np.ix_(order, order)]


def _is_qutips(value: Any) -> bool:
    return hasattr(value, "full") and hasattr(value, "dims")


def _sizes(cutoffs: Sequence[int]) -> tuple[int, int]:
    return math.prod(cutoffs), math.prod(padded_dims(cutoffs))


def _within_cutoffs(name: str, kets: Complex, cutoffs: Sequence[int]) -> Complex:
    kept = kets if len(kets) == math.prod(cutoffs) else kets[wire_indices(cutoffs)]
    if (lost := np.linalg.norm(kets) ** 2 - np.linalg.norm(kept) ** 2) > 1e-12:
        raise ValueError(f"{name} has {lost:.2g} of its population above the cutoff.")
    return kept
