"""Blocks on the ancilla in turn with displacements, applied to states one factor at a time.

States have the axes (ancilla level, copy, vector, level), with one for the slice after the first
where there are several. Blocks have a second ancilla axis, and 1 in place of the vectors.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real


def rotate(matrices: Complex, states: Complex) -> Complex:
    """Multiply the ancilla's axis by each level's block."""
    total = matrices[:, 0] * states[0]
    for level in range(1, len(states)):
        total += matrices[:, level] * states[level]
    return total


def displace(shifts: Sequence[Complex], states: Complex) -> Complex:
    """Apply each driven mode's matrix, given transposed, along that mode's own axis."""
    shape, stride = states.shape, shifts[0].shape[-1]
    states = states.reshape(*shape[:-2], -1, stride) @ shifts[0]
    for shift in shifts[1:]:
        table = states.reshape(*shape[:-2], -1, shift.shape[-1], stride)
        states, stride = shift.swapaxes(-1, -2)[..., None, :, :] @ table, stride * shift.shape[-1]
    return states.reshape(shape)


def at_end(steps: Complex, shifts: Sequence[Complex], vectors: Complex) -> Complex:
    """Carry vectors from just after their own slice's displacement to the end.

    `steps` holds the blocks that follow each displacement. Where the vectors outnumber the basis
    states that the pulses mix, carry that basis instead, and expand them in it. Single precision
    does for a derivative.
    """
    steps, vectors, *shifts = (each.astype(np.complex64) for each in (steps, vectors, *shifts))
    size, count, copies, width, levels = vectors.shape
    sector = int(np.prod([shift.shape[-1] for shift in shifts]))

    def advance(states: Complex, index: int) -> Complex:
        states = rotate(steps[:, :, index], states)
        return displace([s[index + 1] for s in shifts], states) if index + 1 < count else states

    if count * width <= 3 * size * sector:
        carried = vectors[:, 0, :, :0]
        for index in range(count):
            carried = advance(np.concatenate([carried, vectors[:, index]], axis=2), index)
        return carried.reshape(size, copies, count, width, levels).swapaxes(1, 2)

    def by_sector(states: Complex) -> Complex:
        """Return the axes (copy, sector, vector, ancilla level and level in the sector)."""
        table = states.reshape(*states.shape[:3], -1, sector).transpose(1, 3, 2, 0, 4)
        return table.reshape(*table.shape[:3], -1)

    identity = np.eye(size * sector, dtype=np.complex64).reshape(-1, size, sector).swapaxes(0, 1)
    basis, parts = np.tile(identity[:, None], (1, copies, 1, levels // sector)), []
    for index in range(count):
        parts.append(by_sector(vectors[:, index]).conj() @ by_sector(basis).swapaxes(2, 3))
        basis = advance(basis, index)
    ends = np.concatenate(parts, axis=2).conj() @ by_sector(basis)
    ends = ends.reshape(copies, -1, count, width, size, sector).transpose(4, 2, 0, 3, 1, 5)
    return ends.reshape(vectors.shape)


def displacements(levels: int, sizes: Real, turns: Real) -> Complex:
    """Return the transposes of ``D(sizes exp(i turns))``, after the axes of the arguments."""
    positions, vectors, signs = _position_basis(levels)
    # Of exp(-i size (a + a†)), only the cosine joins levels of equal parity, and the sine others.
    angles = sizes[..., None, None] * positions
    real = (vectors * (np.cos(angles) + np.sin(angles))) @ vectors.T * signs
    phases = np.exp(1j * turns[..., None] * np.arange(levels))
    return np.asarray(real * (phases.conj()[..., None] * phases[..., None, :]))


@cache
def _position_basis(levels: int) -> tuple[Real, Real, Real]:
    """Return the spectrum and eigenvectors of a + a†, and the signs that turn it into i(a† - a)."""
    lowering = np.diag(np.sqrt(np.arange(1.0, levels)), 1)
    positions, vectors = np.linalg.eigh(lowering + lowering.T)
    return positions, vectors, 1.0 - 2 * (np.subtract.outer(*[np.arange(levels)] * 2).T // 2 % 2)
