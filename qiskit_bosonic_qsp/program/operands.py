"""The one reader of the states and matrices that users hand in.

In this package mode 0 is the least significant subsystem, and an ancilla the most significant.
Qiskit's `dims` name the least significant subsystem first, and those of QuTiP and dynamiqs the
most significant. In all of them, the first entry of `dims` is read as mode 0.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._checks import complex_array
from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.program.wires import padded_dims

# A norm may be off by this much, as when amplitudes are typed with seven digits.
_TOLERANCE = 1e-6


def state_vector(name: str, value: Any, cutoffs: Sequence[int]) -> Complex:
    """Return the amplitudes of a pure state of the modes. Levels that it does not list get 0."""
    vector, size = _state(name, value, cutoffs, pad=True), math.prod(cutoffs)
    if vector.shape != (size,):
        wanted = f"from 1 to cutoff={size}" if len(cutoffs) == 1 else f"{size}"
        raise ValueError(
            f"{name} must list {wanted} numbers, those of a pure state with {_named(cutoffs)}; "
            f"got shape {vector.shape}."
        )
    return vector


def state_rows(
    name: str, values: Any, cutoffs: Sequence[int], ancilla: bool | None = None
) -> Complex:
    """Return one pure state or several, as rows.

    Args:
        name: The argument's name, for errors.
        values: One state, or a sequence of them.
        cutoffs: Those of the modes.
        ancilla: Whether each state includes a two-level ancilla; None if the caller has no such
            argument.
    """
    size = math.prod(cutoffs) * (2 if ancilla else 1)
    if isinstance(values, list | tuple) and any(hasattr(row, "dims") for row in values):
        states: Sequence[Any] = values
    else:
        states = _rows_of(name, values)
    rows = [_state(name, state, cutoffs, ancilla=bool(ancilla)) for state in states]
    shapes = {row.shape for row in rows} - {(size,)}
    if shapes or not 1 <= len(rows) <= size:
        wanted = f"2·cutoff={size}, as ancilla=True" if ancilla else f"{size}"
        got = f"a row of shape {min(shapes)}" if shapes else f"{len(rows)} rows"
        hint = " Pass ancilla=True for rows with an ancilla."
        raise ValueError(
            f"{name} must hold from 1 to {size} rows of length {wanted}, for {_named(cutoffs)}; "
            f"got {got}.{hint if ancilla is False and (2 * size,) in shapes else ''}"
        )
    return np.array(rows)


def mode_kets(given: Any, cutoffs: Sequence[int], name: str = "initial_state") -> Complex:
    """Return the columns K with ``K K†`` the given vector or density matrix."""
    array, size = _state(name, given, cutoffs), math.prod(cutoffs)
    if array.shape not in ((size,), (size, size)):
        raise ValueError(
            f"{name} must be a vector of length {size} or a matrix of that size, for the "
            f"device's cutoffs {list(cutoffs)}; got shape {array.shape}."
        )
    kets = array.reshape(size, -1)
    if array.ndim == 2:
        weights, vectors = np.linalg.eigh(array)
        if np.abs(array - array.conj().T).max() > _TOLERANCE or weights[0] < -_TOLERANCE:
            raise ValueError(f"{name} is no density matrix: it must be Hermitian and positive.")
        kets = vectors[:, weights > 1e-15] * np.sqrt(weights[weights > 1e-15])
    if abs((total := np.linalg.norm(kets) ** 2) - 1) > _TOLERANCE:
        raise ValueError(f"{name} has a total probability of {total:.7g}. Normalise it.")
    return np.asarray(kets / np.linalg.norm(kets))


def code_kets(code: Any, cutoffs: Sequence[int]) -> Complex:
    """Return orthonormal columns that span the rows of `code`."""
    listed = isinstance(code, Sequence) or (isinstance(code, np.ndarray) and code.ndim > 0)
    if not listed or not len(code) or np.isscalar(code[0]):
        size = math.prod(cutoffs)
        raise TypeError(f"code must be rows of length {size}, one a code word; got {code!r:.80}.")
    basis, weights, _ = np.linalg.svd(state_rows("code", code, cutoffs).T, full_matrices=False)
    if weights[-1] <= _TOLERANCE * weights[0]:
        raise ValueError("The rows of code are not independent. Give one per dimension.")
    return np.asarray(basis)


def mode_unitary(target: Any, cutoffs: Sequence[int]) -> Complex:
    """Return a unitary on all the modes, without the levels that pad their wires."""
    matrix, size = _in_order("target", target, cutoffs)[0], math.prod(cutoffs)
    if matrix.shape != (size, size) or not np.allclose(matrix @ matrix.conj().T, np.eye(size)):
        raise ValueError(f"target must be a unitary of size {size}, the product of the cutoffs.")
    return matrix


def array_and_dims(name: str, value: Any) -> tuple[Complex, tuple[int, ...]]:
    """Return a state's or an operator's entries, and the subsystems that it says it has.

    The first subsystem is the least significant in the result, whichever library made the value.
    A ket becomes flat. A register of Qiskit's wires names no subsystems.
    """
    if hasattr(value, "mode_state"):
        state = value.mode_state()
        return state.data, state.dims()
    dims: Any = getattr(value, "dims", None) or getattr(value, "input_dims", None) or ()
    if hasattr(value, "is_cptp"):
        raise TypeError(f"{name} must be a state or a matrix, got a {type(value).__name__}.")
    array = complex_array(name, value)
    if callable(dims):
        subsystems = () if set(dims()) == {2} else tuple(dims())
    else:
        subsystems = _ket_dims(name, value, dims, array.shape)
        if len(subsystems) > 1:
            order = np.arange(len(array)).reshape(subsystems).ravel(order="F")
            array = array[order] if array.shape[1] == 1 else array[np.ix_(order, order)]
    return (array[:, 0] if array.shape[1:] == (1,) else array), subsystems


def _ket_dims(name: str, value: Any, dims: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the subsystems of a ket or a square operator of QuTiP or dynamiqs."""
    if hasattr(value, "full") and dims:
        valid, dims = value.type == "ket" or (value.type == "oper" and dims[0] == dims[1]), dims[0]
    elif dims and all(isinstance(size, int) for size in dims):
        valid = shape in ((math.prod(dims), 1), (math.prod(dims),) * 2)
    else:
        return ()
    if not valid:
        raise ValueError(
            f"{name} must be a ket or a square operator, got dims {value.dims} and shape {shape}. "
            "For a bra, pass its adjoint."
        )
    return tuple(dims)


def _rows_of(name: str, values: Any) -> Sequence[Any]:
    """Return the states in an array of rows, or in one state of any library."""
    array = array_and_dims(name, values)[0]
    if array.ndim < 2:
        return [values]
    # An operator's states are its columns, so reading its rows would transpose it.
    typed = any(hasattr(values, mark) for mark in ("dims", "input_dims", "mode_state"))
    if typed and not np.allclose(array, np.eye(*array.shape)):
        raise TypeError(
            f"{name} must hold pure states, one a row, but is an operator or a density matrix. "
            "For the columns of a unitary, pass the transpose of its NumPy array."
        )
    return list(array)


def _state(
    name: str, value: Any, cutoffs: Sequence[int], *, ancilla: bool = False, pad: bool = False
) -> Complex:
    """Do as `_in_order` does, for a vector or density matrix, which must lose no population."""
    kept, whole = _in_order(name, value, cutoffs, ancilla=ancilla, pad=pad)
    if kept.size < whole.size:
        before, after = (np.vdot(x, x) if x.ndim == 1 else np.trace(x) for x in (whole, kept))
        if (lost := (before - after).real) > 1e-12:
            raise ValueError(f"{name} has {lost:.2g} of its population above the cutoff.")
    return kept


def _in_order(
    name: str, value: Any, cutoffs: Sequence[int], *, ancilla: bool = False, pad: bool = False
) -> tuple[Complex, Complex]:
    """Return a vector or matrix on exactly these levels, and as it was given.

    Each mode may have all the levels that its wires hold, and with `pad` fewer than its cutoff.
    A plain array of any other shape comes back unchanged, for the caller to refuse.
    """
    dims = (*cutoffs, *(2,) * ancilla)
    array, given = array_and_dims(name, value)
    length = len(array) if array.ndim else 0
    if len(given) > 1:
        indices = _indices(name, given, dims, ancilla, pad)
    elif pad and len(dims) == 1 and 0 < length < dims[0]:
        indices = np.arange(length)
    else:
        given = padded_dims(dims) if length == math.prod(padded_dims(dims)) else dims
        indices = np.arange(math.prod(given)).reshape(given, order="F")
    if array.shape not in ((indices.size,), (indices.size,) * 2):
        return array, array
    indices = indices[tuple(map(slice, dims))]
    places = np.ravel_multi_index(tuple(np.indices(indices.shape)), dims, order="F")
    result = np.zeros((math.prod(dims),) * array.ndim, dtype=complex)
    result[np.ix_(*[places.ravel()] * array.ndim)] = array[np.ix_(*[indices.ravel()] * array.ndim)]
    return result, array


def _indices(
    name: str, given: tuple[int, ...], dims: tuple[int, ...], ancilla: bool, pad: bool
) -> Integers:
    """Return where each combination of the levels `dims` stands, in a state with `given` dims."""

    def suits(sizes: tuple[int, ...]) -> bool:
        smaller = pad and len(sizes) == len(dims) and bool(np.less_equal(sizes, dims).all())
        return smaller or sizes in (dims, padded_dims(dims))

    indices = np.arange(math.prod(given)).reshape(given, order="F")
    ancilla_first = ancilla and suits((*given[1:], given[0]))
    if suits(given) != ancilla_first:
        return np.moveaxis(indices, 0, -1) if ancilla_first else indices
    if ancilla_first:
        raise ValueError(
            f"{name} has dims {list(given)}, which do not tell the ancilla from a mode. Pass a "
            "NumPy array, with the part for |g> before that for |e>."
        )
    raise ValueError(
        f"{name} has dims {list(given)}, but the modes have the cutoffs "
        f"{list(dims[:-1] if ancilla else dims)}. Give one subsystem per mode, in that order"
        + (", and one with two levels for the ancilla." if ancilla else ".")
    )


def _named(cutoffs: Sequence[int]) -> str:
    return f"cutoff={cutoffs[0] if len(cutoffs) == 1 else list(cutoffs)}"
