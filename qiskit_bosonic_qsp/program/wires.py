"""How Fock levels sit on qubit wires, and subsystems in a basis."""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_bosonic_qsp._typing import Integers
from qiskit_bosonic_qsp.device.system import level_grid


def width_of(cutoff: int) -> int:
    """Return the number of wires that hold `cutoff` levels."""
    return (cutoff - 1).bit_length()


def padded_dims(cutoffs: Sequence[int]) -> tuple[int, ...]:
    """Return the number of levels that each mode's wires could hold."""
    return tuple(2 ** width_of(cutoff) for cutoff in cutoffs)


def wire_indices(cutoffs: Sequence[int]) -> Integers:
    """Return the basis state of the wires that holds each combination of levels."""
    padded = padded_dims(cutoffs)
    return np.asarray(np.ravel_multi_index(tuple(level_grid(cutoffs)), padded, order="F"))


def lowest_indices(
    dims: Sequence[int], positions: Sequence[int], levels: Sequence[int]
) -> Integers:
    """Return the rows of `split_indices` in which each of those subsystems is within `levels`."""
    whole = [dims[position] for position in positions]
    kept = np.ravel_multi_index(tuple(level_grid(levels)), whole, order="F")
    return np.asarray(split_indices(dims, positions)[kept])


def split_indices(dims: Sequence[int], positions: Sequence[int]) -> Integers:
    """Return the basis state for each level of some subsystems (row) and of the rest (column)."""
    table = np.arange(math.prod(dims)).reshape(dims, order="F")
    moved = np.moveaxis(table, positions, range(len(positions)))
    return moved.reshape(math.prod(dims[p] for p in positions), -1, order="F")
