"""How a round is cut into slices, and what the ancilla's pulse does on each side of one."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.synthesis.maps.layout import Round

# The angle that χ turns a mode by in one slice of a displacement, at most.
_WIDEST_SLICE = 0.5


def slices_of(layout: Round, chi: float, cuts: int) -> list[slice]:
    """Return the cells of each slice. `cuts` makes the slices that many times finer."""
    changes = np.flatnonzero(np.diff(layout.owners, prepend=-1).any(axis=0)).tolist()
    edges = []
    for start, stop in pairwise([*changes, len(layout.times)]):
        driven = layout.times[start:stop] @ (layout.shares[1, start:stop] != 0)
        parts = min(stop - start, cuts * max(1, math.ceil(math.tau * chi * driven / _WIDEST_SLICE)))
        edges += [start + (stop - start) * part // parts for part in range(parts)]
    return [slice(*pair) for pair in pairwise([*edges, len(layout.times)])]


def photon_lag(layout: Round, cells: slice) -> float:
    """Return for how long a sudden displacement has its α² photons before the gradual one does."""
    shares = layout.shares[1, cells].real
    done = (np.cumsum(shares) - shares / 2) / (shares.sum() or 1.0)
    return float(layout.times[cells] @ (done * (1 - done)))


def half_blocks(
    static: Complex, drive: Complex, layout: Round, spans: Sequence[slice], size: int, areas: Real
) -> list[Complex]:
    """Return each slice's blocks before and after its displacement: (d, d, area, half · level)."""
    found, owner = [], None
    for cells in spans:
        times, (shares, weights, *_) = layout.times[cells], layout.shares[:, cells]
        if owner != (owner := layout.owners[0, cells.start]):
            total: Complex = np.eye(len(static), dtype=complex)[..., None, None]
            kept = total[:size, :size]
        # Cells are counted here and not timed, so that those of no length keep their order.
        weights = weights.real + 1e-12
        centre = weights @ (np.arange(len(times)) + 0.5) / weights.sum()
        early, pair = np.clip(centre - np.arange(len(times)), 0, 1), []
        generators = blocks.driven(0 * static, drive, np.outer(shares, areas) / math.tau)
        generators += static[:, :, None, None] * times[:, None, None]
        for part in (early, 1 - early):
            steps = blocks.exponential(generators[:, :, part > 0], part[part > 0, None, None])
            total = blocks.multiply(blocks.ordered_product(steps), total)
            # The factors are of the pulse so far, so that their product is that of the whole pulse.
            last, kept = kept, _unitary_factor(total[:size, :size]) if size < len(total) else total
            pair.append(blocks.multiply(kept, blocks.dagger(last)))
        found.append(np.concatenate(pair, axis=-1))
    return found


def _unitary_factor(matrices: Complex) -> Complex:
    left, _, right = np.linalg.svd(np.moveaxis(matrices, (0, 1), (-2, -1)))
    return np.asarray(np.moveaxis(left @ right, (-2, -1), (0, 1)))
