"""The joint state of the modes and one ancilla, which results do not show."""

import numpy as np

from qiskit_bosonic_qsp.backend.result import paths_of


def joint_error(result, ket):
    """Return the infidelity to a ket on the wires of the modes, and then that of the ancilla."""
    table = np.arange(len(ket))[:, None]
    state = sum(path.state.marginal(table) for path in paths_of(result.where()))
    return abs(1 - np.vdot(ket, state @ ket).real)
