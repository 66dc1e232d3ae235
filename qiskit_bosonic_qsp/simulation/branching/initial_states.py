"""The state that a run starts from."""

import math
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._checks import complex_array
from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES, check_size
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.wires import padded_dims
from qiskit_bosonic_qsp.simulation.branching.instruments import resized
from qiskit_bosonic_qsp.simulation.branching.states import Density, Kets, State

_TOLERANCE = 1e-6


def check_state_size(system: System, noisy: bool, reference: int = 1) -> None:
    """Refuse a state that would take too much memory."""
    size = 16 * (system.dim * reference) ** (2 if noisy else 1)
    cure = "Lower the cutoffs" + (" or `levels`" if reference > 1 else "")
    cure += ", or simulate device.noiseless()." if noisy else "."
    check_size("The size in bytes of the simulated state", size, MAX_STATE_BYTES, cure)


def initial_state(system: System, given: Any, noisy: bool) -> State:
    """Return the device's state with the modes in `given`, or empty, and the ancillas in |g>."""
    check_state_size(system, noisy)
    kets = (
        np.eye(math.prod(system.cutoffs), 1, dtype=complex)
        if given is None
        else mode_kets(system, given)
    )
    return _with_ancillas(
        system, resized(kets, list(system.cutoffs), list(system.mode_dims))[:, None], noisy
    )


def entangled_state(system: System, levels: tuple[int, ...], noisy: bool) -> State:
    """Return the lowest `levels` of the modes, maximally entangled with a reference."""
    size = math.prod(levels)
    check_state_size(system, noisy, size)
    basis = np.diag(np.full(size, size**-0.5, dtype=np.complex128))
    return _with_ancillas(
        system, resized(basis, list(levels), list(system.mode_dims))[..., None], noisy
    )


def _with_ancillas(system: System, modes: Complex, noisy: bool) -> State:
    kets = Kets(np.pad(modes, [(0, system.dim - len(modes)), (0, 0), (0, 0)]))
    return Density.of(kets) if noisy else kets


def mode_kets(system: System, given: Any) -> Complex:
    """Return the columns K with ``K K†`` the given state."""
    array = complex_array("initial_state", given)
    cutoffs = list(system.cutoffs)
    padded = list(padded_dims(cutoffs))
    length = len(array) if array.ndim else 0
    dims = next((each for each in (cutoffs, padded) if math.prod(each) == length), None)
    if dims is None or array.shape[1:] not in ((), (1,), (length,)):
        raise ValueError(
            f"initial_state must be a vector of length {math.prod(cutoffs)} or a matrix of that "
            f"size, for the device's cutoffs {cutoffs}; got shape {array.shape}."
        )
    kets = array.reshape(length, -1)
    if kets.shape[1] > 1:
        weights, vectors = np.linalg.eigh(array)
        if np.abs(array - array.conj().T).max() > _TOLERANCE or weights[0] < -_TOLERANCE:
            raise ValueError(
                "initial_state is no density matrix: it must be Hermitian and positive."
            )
        kets = vectors[:, weights > 1e-15] * np.sqrt(weights[weights > 1e-15])
    if abs((total := np.linalg.norm(kets) ** 2) - 1) > _TOLERANCE:
        raise ValueError(f"initial_state has a total probability of {total:.7g}. Normalise it.")
    kets = resized(kets, dims, cutoffs)
    if (lost := total - np.linalg.norm(kets) ** 2) > 1e-12:
        raise ValueError(f"initial_state has {lost:.2g} of its population above the cutoff.")
    return np.asarray(kets / np.linalg.norm(kets))
