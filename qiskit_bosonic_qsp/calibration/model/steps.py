"""A batch of paths as arrays of steps. A step is free evolution, then a drive or an instant.

The samples of a pulse act at their middles, between two stretches of free evolution, which is
Strang's splitting. Paths with fewer steps than the longest are padded with steps that do nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.calibration.model.samples import Instant, Samples, Timeline
from qiskit_bosonic_qsp.pulses import operations as op

# Derivatives through a wait come from the trapezoid rule. A noisy wait is cut into pieces for it,
# but into no more than so many.
_MOST_PIECES = 12


@dataclass(frozen=True)
class Resolution:
    """How samples become steps: each is cut into `split` parts, and `merge` parts are one step."""

    split: int = 1
    merge: int = 1


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of a batch. Arrays are indexed [step, path], and then by the part of a step.

    Attributes:
        waits: The free evolution before each step, in seconds.
        settings: Which of the space's sets of couplers is on during it.
        offsets: The time from the middle of a step to that of each of its parts.
        kicks: The areas of the instantaneous pulses, by channel.
        instants: For a step, the paths that measure, reset or initialize there, and how.
        places: For each path, the step and the part of each piece of its samples.
    """

    waits: Real
    settings: Integers
    offsets: Real
    kicks: dict[str, Complex]
    instants: dict[int, list[tuple[int, Instant]]]
    places: list[tuple[Integers, Integers]]

    def scatter(self, areas: Sequence[Complex], split: int) -> Complex:
        """Return the areas of each path's samples as an array [step, path, part]."""
        table = np.zeros(self.offsets.shape, complex)
        for path, ((steps, parts), row) in enumerate(zip(self.places, areas, strict=True)):
            table[steps, path, parts] = np.repeat(row / split, split)
        return table

    def gather(self, values: Complex, split: int) -> list[Complex]:
        """Return, from values [step, path], their mean over each sample of each path."""
        rows = (values[steps, path] for path, (steps, _) in enumerate(self.places))
        return [row.reshape(-1, split).mean(axis=1) for row in rows]


def steps_of(
    paths: Sequence[tuple[Timeline, Samples]],
    settings: Sequence[tuple[str, ...]],
    resolution: Resolution,
    cut_rate: float,
) -> Steps:
    """Return the steps of these paths, with waits cut `cut_rate` times a second."""
    layouts = [_layout(timeline, samples, resolution, cut_rate) for timeline, samples in paths]
    shape = max(len(layout[0]) for layout in layouts), len(paths)
    offsets = np.zeros((*shape, resolution.merge))
    steps = Steps(np.zeros(shape), np.zeros(shape, np.intp), offsets, {}, {}, [])
    for path, (timeline, _) in enumerate(paths):
        times, instants, place, part, offset = layouts[path]
        waits = np.diff(times, prepend=min(times[0], 0.0))
        steps.waits[: len(times), path] = waits
        switch = np.searchsorted([time for time, _ in timeline.switches], times - waits / 2) - 1
        known = np.array([settings.index(couplers) for _, couplers in timeline.switches])
        steps.settings[: len(times), path] = known[switch]
        offsets[place, path, part] = offset
        steps.places.append((place, part))
        for step, (_, instant) in zip(instants.tolist(), timeline.instants[:-1], strict=False):
            if isinstance(instant, op.Kick):
                areas = steps.kicks.setdefault(instant.channel, np.zeros((*shape, 1), complex))
                areas[step, path] = instant.area
            else:
                steps.instants.setdefault(step, []).append((path, instant))
    return steps


def _layout(
    timeline: Timeline, samples: Samples, resolution: Resolution, cut_rate: float
) -> tuple[Real, Integers, Integers, Integers, Real]:
    """Return the steps' times, the instants' steps, and each piece's step, part and offset."""
    within = (np.arange(resolution.split) + 0.5) / resolution.split - 0.5
    times = (samples.times[:, None] + samples.periods[:, None] * within).ravel()
    stretch = np.repeat(samples.stretch, resolution.split)
    part = (np.arange(len(times)) - np.searchsorted(stretch, stretch)) % resolution.merge
    group = np.cumsum(part == 0) - 1
    middles = np.bincount(group, times) / np.bincount(group)
    marks = [time for time, _ in (*timeline.instants, *timeline.switches[1:])]
    every = np.concatenate([middles, marks])
    edges = np.unique(np.append(every, 0.0))
    pieces = np.minimum(np.ceil(np.diff(edges) * cut_rate), _MOST_PIECES)
    cuts = [
        np.linspace(edges[i], edges[i + 1], math.ceil(pieces[i]) + 1)[1:-1]
        for i in np.flatnonzero(pieces > 1)
    ]
    every = np.concatenate([every, *cuts])
    order = np.argsort(every, kind="stable")
    rank = np.argsort(order)
    return every[order], rank[len(middles) :], rank[group], part, times - middles[group]
