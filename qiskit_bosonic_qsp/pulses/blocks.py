"""Propagation of the small blocks into which a conserved quantity splits the Hamiltonian.

Stacks of matrices have shape (d, d, ...): with the matrix indices first, NumPy's inner loops run
over the long axes, which is several times faster than `matmul` for d of 2 or 3.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses.operations import Drive, Evolution, Kick, ShiftFrame

LARGEST_UNROLLED = 4  # For larger matrices, `matmul` beats a loop over their columns.
_CHUNK_ELEMENTS = 2**20  # Keeps the propagators of a long pulse within 16 MB at a time.


def partition(operators: Sequence[csr_array]) -> Integers:
    """Return the sets of basis states that no operator connects, one set per column.

    Short columns are padded with the dimension, one past the last valid index.
    """
    pattern = csr_array(sum((abs(other) for other in operators[1:]), abs(operators[0])))
    pattern.eliminate_zeros()
    count, labels = connected_components(pattern, directed=False)
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    places = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    indices = np.full((sizes.max(), count), len(labels), dtype=np.intp)
    indices[places, labels[order]] = order
    return indices


def locate(indices: Integers, dim: int) -> tuple[Integers, Integers]:
    """Return each basis state's place within its block, and that block (-1 if it has none)."""
    place, block = np.full((2, dim + 1), -1, dtype=np.intp)
    place[indices], block[indices] = np.indices(indices.shape)
    return place[:dim], block[:dim]


def gather(operator: csr_array, indices: Integers) -> Complex:
    """Return the diagonal blocks of `operator` on the columns of `indices`."""
    place, block = locate(indices, operator.shape[0])
    entries = operator.tocoo()
    inside = (block[entries.row] == block[entries.col]) & (block[entries.row] >= 0)
    row, col = entries.row[inside], entries.col[inside]
    blocks = np.zeros((len(indices), *indices.shape), dtype=complex)
    blocks[place[row], place[col], block[row]] = entries.data[inside]
    return blocks


def scatter(blocks: Complex, indices: Integers, dim: int) -> csr_array:
    """Return the operator that has these diagonal blocks."""
    row, col = np.broadcast_arrays(indices[:, None], indices[None])
    real = (row < dim) & (col < dim)
    return csr_array(coo_array((blocks[real], (row[real], col[real])), shape=(dim, dim)))


def multiply(left: Complex, right: Complex) -> Complex:
    """Multiply two stacks of matrices."""
    if len(right) > LARGEST_UNROLLED:
        return _matrices_first(_matrices_last(left) @ _matrices_last(right))
    total = left[:, 0, None] * right[None, 0]
    for k in range(1, len(right)):
        total += left[:, k, None] * right[None, k]
    return total


def dagger(matrices: Complex) -> Complex:
    """Return the adjoint of each matrix."""
    return matrices.conj().swapaxes(0, 1)


def ordered_product(steps: Complex) -> Complex:
    """Multiply along the first stack axis, later steps on the left."""
    while (count := steps.shape[2]) > 1:
        pairs = multiply(steps[:, :, 1::2], steps[:, :, : count - 1 : 2])
        steps = np.concatenate([pairs, steps[:, :, -1:]], axis=2) if count % 2 else pairs
    return steps[:, :, 0]


def running_products(steps: Complex) -> Complex:
    """Return the products of the first 0, 1, ... steps along the first stack axis."""
    size, _, count, *rest = steps.shape
    products = np.empty((count + 1, size, size, *rest), dtype=complex)
    products[0] = np.eye(size).reshape(size, size, *(1,) * len(rest))
    in_turn = np.ascontiguousarray(steps.swapaxes(1, 2).swapaxes(0, 1))
    for step, before, after in zip(in_turn, products, products[1:], strict=False):
        if size > LARGEST_UNROLLED:
            after[...] = multiply(step, before)
        else:
            # These stacks are so small that the number of calls is what counts.
            np.einsum("ik...,kj...->ij...", step, before, out=after)
    return np.ascontiguousarray(products.swapaxes(0, 1).swapaxes(1, 2))


def exponential(hamiltonians: Complex, time: ArrayLike) -> Complex:
    """Return ``exp(-2πi H time)`` for Hermitian H in Hz; `time` broadcasts over the stack."""
    angle = 2 * np.pi * np.asarray(time, dtype=float)
    if len(hamiltonians) == 2:
        top, bottom, off = hamiltonians[0, 0].real, hamiltonians[1, 1].real, hamiltonians[0, 1]
        half = (top - bottom) / 2
        rabi = np.sqrt(half**2 + off.real**2 + off.imag**2) + 1e-300
        phase = np.exp(-0.5j * angle * (top + bottom))
        cos, sin = phase * np.cos(angle * rabi), phase * (-1j * (np.sin(angle * rabi) / rabi))
        return np.array([[cos + sin * half, sin * off], [sin * off.conj(), cos - sin * half]])
    energies, vectors = np.linalg.eigh(_matrices_last(hamiltonians))
    scaled = vectors * np.exp(-1j * angle[..., None] * energies)[..., None, :]
    return _matrices_first(scaled @ vectors.conj().swapaxes(-1, -2))


def driven(static: Complex, drive: Complex, signal: ArrayLike) -> Complex:
    """Return ``static + (signal drive + h.c.)/2``, the axes of `signal` before the blocks'."""
    values = np.asarray(signal, dtype=complex)
    shape = (*drive.shape[:2], *(1,) * values.ndim, -1)
    half = drive.reshape(shape) * (values[..., None] / 2)
    return np.asarray(static.reshape(shape) + half + dagger(half))


def play(static: Complex, drive: Complex, samples: Complex, dt: float) -> Complex:
    """Return the propagators for samples held for `dt` each; time is the first axis of those."""
    return play_together(static, [drive], samples[None], dt)


def play_together(
    static: Complex, drives: Sequence[Complex], samples: Complex, dt: float
) -> Complex:
    """Return what `play` does for several drives at once; `samples` has a first axis for those."""

    def hamiltonians(signals: Complex) -> Complex:
        total = driven(static, drives[0], signals[0])
        for drive, signal in zip(drives[1:], signals[1:], strict=True):
            total += driven(np.zeros_like(static), drive, signal)
        return total

    count = samples.shape[1]
    if (samples == samples[:, :1]).all():
        return exponential(hamiltonians(samples[:, 0]), dt * count)
    step = max(1, _CHUNK_ELEMENTS // (static.size * samples[0, 0].size))
    parts = (
        ordered_product(exponential(hamiltonians(samples[:, start : start + step]), dt))
        for start in range(0, count, step)
    )
    return reduce(lambda earlier, later: multiply(later, earlier), parts)


def kick(drive: Complex, area: ArrayLike) -> Complex:
    """Return the propagators of an instantaneous pulse."""
    return exponential(driven(np.zeros_like(drive), drive, area), 1 / (2 * np.pi))


def unitary(system: System, operation: Evolution) -> csr_array:
    """Return what an operation does to the whole system, without noise."""
    if isinstance(operation, ShiftFrame):
        phases = np.exp(1j * operation.angle * system.number(operation.subsystem))
        return csr_array(diags_array(phases))
    if isinstance(operation, Kick):
        drive = system.drive(operation.channel, instantaneous=True)
        indices = partition([drive])
        return scatter(kick(gather(drive, indices), operation.area), indices, system.dim)
    static = system.hamiltonian(operation.couplers)
    if isinstance(operation, Drive):
        drives = [system.drive(part.channel) for part in operation.plays]
        indices = partition([static, *drives])
        samples = np.array([part.samples for part in operation.plays])
        gathered = [gather(drive, indices) for drive in drives]
        blocks = play_together(gather(static, indices), gathered, samples, operation.dt)
    else:
        indices = partition([static])
        blocks = exponential(gather(static, indices), operation.duration)
    return scatter(blocks, indices, system.dim)


def _matrices_last(stack: Complex) -> Complex:
    return np.ascontiguousarray(np.moveaxis(stack, (0, 1), (-2, -1)))


def _matrices_first(stack: Complex) -> Complex:
    return np.ascontiguousarray(np.moveaxis(stack, (-2, -1), (0, 1)))
