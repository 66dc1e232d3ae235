"""The evolution of states through one segment in the moving frame."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.simulation.engines.moving.magnus import AncillaFrame, Steps
from qiskit_bosonic_qsp.simulation.engines.moving.noise import Noise
from qiskit_bosonic_qsp.simulation.engines.moving.segments import Segment

Propagator = Callable[[Complex], Complex]
"""Evolves the `columns` of states."""

# What is kept for a segment apart from dense unitaries is about this many numbers for each cell.
_ENTRIES_PER_CELL = 256


def propagator_of(segment: Segment, noise: Noise | None, room: int) -> tuple[Propagator, int]:
    """Return what a segment does, and how many numbers that holds.

    Dense unitaries are kept only if they fit in `room`, and otherwise computed as they are used.
    """
    frame, entries = AncillaFrame(segment), _ENTRIES_PER_CELL * len(segment.signals)
    if noise is None:
        return partial(_kets_after, Steps(frame, np.array([0, segment.duration])), frame), entries
    nodes, channels = noise.at_nodes(frame)
    steps = Steps(frame, np.array([0, *nodes, segment.duration]))
    ancillas, modes = segment.expansion.ancillas.dim, segment.expansion.modes.dim
    dim = ancillas * modes
    dense = (len(nodes) + 1) * dim * (dim if segment.drives_ancilla else modes)
    kept: dict[int, Complex] = {}

    def unitary(interval: int) -> Complex:
        if (matrix := kept.get(interval)) is None:
            matrix = _unitary(steps, frame, interval, interval == len(nodes))
            if dense <= room:
                kept[interval] = matrix
        return matrix

    def evolve(columns: Complex) -> Complex:
        matrices = columns.T.reshape(-1, dim, dim)
        for interval, channel in enumerate(channels):
            matrices = noise.apply(*channel, _conjugated(unitary(interval), matrices))
        return _conjugated(unitary(len(nodes)), matrices).reshape(len(matrices), -1).T

    return evolve, entries + dense * (dense <= room)


def weights_before(segment: Segment, noise: Noise | None, weights: Complex) -> Complex:
    """Take the weights W of a mean ``Σ W[i, j] ρ[i, j]`` back through a segment."""
    frame, matrices = AncillaFrame(segment), weights[None]
    nodes, channels = noise.at_nodes(frame) if noise else (np.zeros(0), [])
    steps = Steps(frame, np.array([0, *nodes, segment.duration]))
    for interval in reversed(range(len(nodes) + 1)):
        blocks = _unitary(steps, frame, interval, interval == len(nodes))
        matrices = _conjugated(blocks.swapaxes(1, 2), matrices)
        if noise and interval:
            matrices = noise.apply(*channels[interval - 1], matrices, transposed=True)
    return np.asarray(matrices[0])


def _unitary(steps: Steps, frame: AncillaFrame, interval: int, last: bool) -> Complex:
    """Return the diagonal blocks of one interval's unitary. The last leaves the ancillas' frame."""
    blocks = steps.matrix(interval)
    return (
        (frame.end @ blocks.reshape(len(frame.end), -1)).reshape(blocks.shape) if last else blocks
    )


def _kets_after(steps: Steps, frame: AncillaFrame, kets: Complex) -> Complex:
    return (frame.end @ steps.apply([0], kets).reshape(len(frame.end), -1)).reshape(kets.shape)


def _conjugated(blocks: Complex, matrices: Complex) -> Complex:
    """Return ``U ρ U†`` for a U with these diagonal blocks."""
    count, size, _ = blocks.shape
    left = blocks @ matrices.reshape(len(matrices), count, size, -1)
    result = np.empty(matrices.shape, dtype=complex)
    source, target = (each.reshape(-1, count, size).swapaxes(0, 1) for each in (left, result))
    np.matmul(source, blocks.conj().swapaxes(1, 2), out=target)
    return result
