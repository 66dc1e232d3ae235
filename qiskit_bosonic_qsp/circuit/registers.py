"""The registers of modes, and checks of their size."""

import numpy as np
from qiskit import QuantumRegister

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_CUTOFF, MAX_MATRIX_QUBITS, check_size
from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.program.wires import width_of


def qumode_register(cutoff: int, name: str | None = None) -> QuantumRegister:
    """Return the register of wires that stands for one mode in a circuit.

    The wires hold the photon number in binary, with the lowest digit on the first wire. A circuit's
    modes are matched to the device's in order.

    Args:
        cutoff: The number of Fock levels, from 2 to 4096.
        name: The register's name; by default Qiskit picks one.

    Returns:
        A `QuantumRegister` of ceil(log2 cutoff) qubits.

    Example:
        >>> qumode_register(cutoff=12, name="cavity").size
        4
    """
    return QuantumRegister(width_of(checked_cutoff(cutoff)), name)


def checked_cutoff(cutoff: object, name: str = "cutoff") -> int:
    """Return a cutoff as an int."""
    return whole_number(name, cutoff, 2, MAX_CUTOFF)


def checked_pair(cutoffs: object) -> tuple[int, int]:
    """Return the cutoffs of two modes; one number stands for both."""
    values = np.ravel(np.asarray(cutoffs, dtype=object))
    if len(values) not in (1, 2):
        raise ValueError(f"cutoffs takes one value for each of two modes, got {cutoffs!r}.")
    return checked_cutoff(values[0], "cutoffs"), checked_cutoff(values[-1], "cutoffs")


def check_matrix_width(num_qubits: int) -> None:
    """Refuse to build a dense matrix on too many wires."""
    cure = f"Its matrix would take {16 * 4**num_qubits:,} bytes; simulate() needs none."
    check_size("The instruction's number of wires", num_qubits, MAX_MATRIX_QUBITS, cure)


def embedded(matrix: Complex, indices: Integers, num_qubits: int) -> Complex:
    """Return the operator that is `matrix` on the states `indices`, and the identity elsewhere."""
    whole = np.eye(2**num_qubits, dtype=complex)
    whole[np.ix_(indices, indices)] = matrix
    return whole
