"""The state that a run starts from."""

import math
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES, check_size
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.operands import mode_kets
from qiskit_bosonic_qsp.simulation.branching.instruments import resized
from qiskit_bosonic_qsp.simulation.branching.states import Kets


def check_state_size(system: System, noisy: bool, reference: int = 1) -> None:
    """Refuse a state that would take too much memory."""
    size = 16 * (system.dim * reference) ** (2 if noisy else 1)
    cure = "Lower the cutoffs" + (" or `levels`" if reference > 1 else "")
    cure += ", or simulate device.noiseless()." if noisy else "."
    check_size("The size in bytes of the simulated state", size, MAX_STATE_BYTES, cure)


def initial_state(system: System, given: Any, noisy: bool) -> Kets:
    """Return the device's state with the modes in `given`, or empty, and the ancillas in |g>."""
    check_state_size(system, noisy)
    vacuum = np.eye(math.prod(system.cutoffs), 1, dtype=complex)
    kets = vacuum if given is None else mode_kets(given, system.cutoffs)
    return Kets(on_device(system, kets, system.cutoffs)[:, None])


def entangled_state(basis: Complex) -> Kets:
    """Return the span of orthonormal columns, maximally entangled with a reference."""
    return Kets(basis[..., None] / math.sqrt(basis.shape[1]))


def on_device(system: System, kets: Complex, dims: tuple[int, ...]) -> Complex:
    """Return columns on `dims` levels of the modes as states with the ancillas in |g>."""
    modes = resized(kets, list(dims), list(system.mode_dims))
    return np.pad(modes, [(0, system.dim - len(modes)), (0, 0)])
