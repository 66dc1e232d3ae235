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
            matrix = steps.matrix(interval)
            if interval == len(nodes):
                matrix = (frame.end @ matrix.reshape(ancillas, -1)).reshape(matrix.shape)
            if dense <= room:
                kept[interval] = matrix
        return matrix

    def evolve(columns: Complex) -> Complex:
        matrices = columns.T.reshape(-1, dim, dim)
        for interval, channel in enumerate(channels):
            matrices = noise.apply(*channel, _conjugated(unitary(interval), matrices))
        return _conjugated(unitary(len(nodes)), matrices).reshape(len(matrices), -1).T

    return evolve, entries + dense * (dense <= room)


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
