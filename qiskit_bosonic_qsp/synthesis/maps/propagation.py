"""Blocks on the ancilla in turn with displacements, applied to states one factor at a time.

States have the axes (ancilla level, copy, vector, level), with one for the slice after the first
where there are several. Blocks have a second ancilla axis, and 1 in place of the vectors.
"""

from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.linalg import eigh_tridiagonal

from qiskit_bosonic_qsp._typing import Complex, Real


def rotate(matrices: Complex, states: Complex) -> Complex:
    """Multiply the ancilla's axis by each level's block."""
    products = matrices * states
    total = products[:, 0] + products[:, 1]
    for level in range(2, len(states)):
        total += products[:, level]
    return np.asarray(total)


def displace(shifts: Sequence[Complex], states: Complex) -> Complex:
    """Apply each driven mode's matrix, given transposed, along that mode's own axis."""
    shape, stride = states.shape, shifts[0].shape[-1]
    states = states.reshape(*shape[:-2], -1, stride) @ shifts[0]
    for shift in shifts[1:]:
        table = states.reshape(*shape[:-2], -1, shift.shape[-1], stride)
        states, stride = shift.swapaxes(-1, -2)[..., None, :, :] @ table, stride * shift.shape[-1]
    return states.reshape(shape)


def at_end(steps: Complex, shifts: Sequence[Complex], vectors: Complex, single: bool) -> Complex:
    """Carry vectors from just after their own slice's displacement to the end.

    `steps` holds the blocks that follow each displacement. Where the vectors outnumber the basis
    states that the pulses mix, carry that basis instead, and expand them in it. A search's
    derivatives need only `single` precision.
    """

    def held(array: ArrayLike) -> Complex:
        return cast(Complex, np.asarray(array, dtype=np.complex64 if single else complex))

    steps, vectors, shifts = held(steps), held(vectors), list(map(held, shifts))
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

    identity = held(np.eye(size * sector)).reshape(-1, size, sector).swapaxes(0, 1)
    basis, parts = np.tile(identity[:, None], (1, copies, 1, levels // sector)), []
    for index in range(count):
        parts.append(
            np.matmul(by_sector(vectors[:, index]).conj(), by_sector(basis).swapaxes(2, 3))
        )
        basis = advance(basis, index)
    ends = np.matmul(np.concatenate(parts, axis=2).conj(), by_sector(basis))
    ends = ends.reshape(copies, -1, count, width, size, sector).transpose(4, 2, 0, 3, 1, 5)
    return np.reshape(ends, vectors.shape)


def displacements(levels: int, sizes: Real, turns: Real) -> Complex:
    """Return the transposes of ``D(sizes exp(i turns))``, after the axes of the arguments."""
    positions, vectors = _position_basis(levels)
    # Of exp(-i size (a + a†)), only the cosine joins levels of equal parity, and the sine others.
    angles = sizes[..., None, None] * positions
    real = (vectors * (np.cos(angles) + np.sin(angles))).reshape(-1, levels) @ vectors.T
    # What turns that into the displacement depends only on the difference of the two levels.
    steps = np.arange(1 - levels, levels)
    phases = (1 - 2 * (steps // 2 % 2)) * np.exp(1j * turns[..., None] * steps)
    table = sliding_window_view(phases, levels, axis=-1)[..., ::-1, :]
    return np.asarray(real.reshape(*sizes.shape, levels, levels) * table)


@cache
def _position_basis(levels: int) -> tuple[Real, Real]:
    """Return the spectrum and the eigenvectors of a + a†."""
    positions, vectors = eigh_tridiagonal(np.zeros(levels), np.sqrt(np.arange(1.0, levels)))
    return np.asarray(positions, dtype=float), np.asarray(vectors, dtype=float)
