"""The unitary that stands for a map of a few states."""

import math

import numpy as np

from qiskit_bosonic_qsp._typing import Complex


def completed(inputs: Complex, outputs: Complex) -> Complex:
    """Return a unitary that takes each row of `inputs` to that of `outputs`.

    It is the identity on basis states that no row has a part of. Among the others, it takes the
    Gram–Schmidt completion of the inputs to that of the outputs. So swapping the two gives the
    inverse, and a map of a span onto itself leaves all else alone.
    """
    support = np.flatnonzero(inputs.any(axis=0) | outputs.any(axis=0))
    before, after = _basis(inputs[:, support]), _basis(outputs[:, support])
    matrix = np.eye(inputs.shape[1], dtype=complex)
    matrix[np.ix_(support, support)] = after.T @ before.conj()
    return matrix


def _basis(rows: Complex) -> Complex:
    """Return `rows`, followed by what each basis state in turn adds to their span."""
    count, size = rows.shape
    basis = np.zeros((size, size), dtype=complex)
    basis[:count] = rows
    for state in np.eye(size, dtype=complex):
        for _ in range(2):  # The second projection removes the rounding error of the first.
            state = state - (basis[:count] @ state.conj()).conj() @ basis[:count]
        # The states below this threshold weigh less than one dimension together, so the basis is
        # complete. It is irrational so that rounding never decides for simple amplitudes.
        if (norm := np.linalg.norm(state)) ** 2 > 1 / (math.pi * size):
            basis[count] = state / norm
            count += 1
    return basis
