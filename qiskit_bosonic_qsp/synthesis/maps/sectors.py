"""The goal of a map on several modes, in which a mode that keeps its photon number is undriven.

Pulses cannot mix the levels of an undriven mode. Each combination of those is a sector with a map
of its own on the driven modes, and one row of the goal holds an input of every sector at once.
"""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.synthesis.goal import Goal

# Overlaps that differ by less than this are equal, as far as any tolerance can tell.
_SAME_OVERLAP = 1e-10


def sector_goal(
    cutoffs: Sequence[int], inputs: Complex, outputs: Complex, spectators: Integers, tail: float
) -> Goal:
    """Return the goal that takes each row of `inputs` to that of `outputs`.

    Args:
        cutoffs: Those of the map's modes, which come first in the goal.
        inputs: Rows on those modes: the part with the ancilla in |g>, then any with |e>.
        outputs: As many rows.
        spectators: The photon numbers of the goal's other modes, as (mode, combination). The map
            must be the same for each combination, and keep the phases between them.
        tail: The share of the population that may be left out, in the rarest sectors.
    """
    whole = Goal.map(cutoffs, inputs, outputs)
    if len(cutoffs) + len(spectators) == 1:
        return whole
    kept: list[int] = []
    # Where the ancilla takes part, one mode must be driven. That is best the fullest.
    most = len(cutoffs) - (inputs.shape[1] > math.prod(cutoffs))
    for mode in sorted(whole.driven, key=lambda m: (whole.occupied(m, tail), cutoffs[m])):
        rows = _by_sector(whole, [*kept, mode])[1]
        overlaps = rows @ rows.conj().swapaxes(2, 3)
        if len(kept) < most and np.abs(overlaps[0] - overlaps[1]).max() < _SAME_OVERLAP:
            kept.append(mode)
    levels, rows = _by_sector(whole, kept)
    if kept:
        # Rotating a sector's rows changes no distance, and leaves only as many as they span.
        bases, sizes, _ = np.linalg.svd(rows[0], full_matrices=False)
        weights = np.sort(sizes.ravel() ** 2)
        held = sizes**2 >= weights[np.cumsum(weights) > tail * whole.norm][0]
        rows = held[..., None] * (bases.conj().swapaxes(1, 2) @ rows)
        levels, rows = levels[held[:, 0]], rows[:, held[:, 0], : held.sum(axis=1).max()]
    count = rows.shape[2]
    states = rows.reshape(2, len(levels), count, 2, -1).transpose(0, 3, 2, 1, 4)
    before, after = np.tile(np.round(states, 14).reshape(2, 2, count, -1), spectators.shape[1]) + 0j
    own = np.tile(whole.photons[:, levels.ravel()], spectators.shape[1])
    photons = np.vstack([own, np.repeat(spectators, levels.size, axis=1)])
    if driven := tuple(mode for mode in range(len(cutoffs)) if mode not in kept):
        return Goal("map", photons, before, after, driven)
    return Goal.table("gate", photons, after / before[0])


def _by_sector(goal: Goal, kept: Sequence[int]) -> tuple[Integers, Complex]:
    """Return each sector's levels, and the states as (input or output, sector, row, amplitude)."""
    others = [mode for mode in range(len(goal.levels)) if mode not in kept]
    order = np.lexsort(level_grid(goal.levels)[[*others, *kept]])
    levels = order.reshape(math.prod(goal.levels[mode] for mode in kept), -1)
    states = np.array([goal.inputs, goal.outputs])[..., levels].transpose(0, 3, 2, 1, 4)
    return levels, states.reshape(*states.shape[:3], -1)
