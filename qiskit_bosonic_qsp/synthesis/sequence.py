"""Sequences of pulses and waits, and the exact check of what they do."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.tables.freedom import Corrections, Freedom
from qiskit_bosonic_qsp.synthesis.tables.target import Target

Step = Pulse | float
"""A pulse, or a wait in seconds."""

EXACT = 1e-20
"""An infidelity below this is rounding."""


class SynthesisError(ValueError):
    """No pulses were found that do the instruction on this device, within the tolerance."""


@dataclass(frozen=True)
class Draft:
    """The areas of M + 1 pulses of the device's shape, and the M waits between them."""

    areas: Complex
    waits: Real

    def duration(self, controls: Controls) -> float:
        """Return the length in seconds."""
        return float(self.waits.sum()) + len(self.areas) * controls.envelope.duration

    def steps(self, controls: Controls, target: Target) -> list[Step]:
        """Return the pulses and waits in order."""
        carrier = controls.carrier(target.levels)
        steps: list[Step] = []
        for area, wait in zip(self.areas, [*self.waits, 0.0], strict=True):
            steps.append(Pulse(controls.envelope, (complex(area),), (carrier,)))
            steps += [float(wait)] if wait > 0 else []
        return steps


@dataclass(frozen=True)
class PulseSequence:
    """Steps that realise a target once `corrections` are applied.

    Attributes:
        infidelity: The average gate infidelity on the target's levels. An ancilla that ends in the
            wrong state counts as an error.
        worst_infidelity: Its largest value on the miscalibrated devices it was checked on.
        noisy_infidelity: The same average under the device's noise, to first order and with
            `infidelity` included. It covers the readout's time where one follows.
        follow_up: A gate that must follow outcome 1, where the steps leave its phases wrong.
    """

    steps: tuple[Step, ...]
    corrections: Corrections
    infidelity: float
    worst_infidelity: float
    noisy_infidelity: float
    follow_up: Target | None = None

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return math.fsum(step.duration if isinstance(step, Pulse) else step for step in self.steps)

    @property
    def rounds(self) -> int:
        """The number of gaps between pulses; a lone wait is one round."""
        pulses = sum(isinstance(step, Pulse) for step in self.steps)
        return pulses - 1 if pulses else len(self.steps)


def wanted(controls: Controls, target: Target) -> Complex:
    """Return the amplitudes that the steps must reach, a later readout allowed for."""
    if not target.read:
        return target.amplitudes
    return target.amplitudes * controls.readout_phases(target.levels).conj()[:, None]


def propagate(controls: Controls, levels: tuple[int, ...], steps: Iterable[Step]) -> Complex:
    """Return each level's propagator, sample by sample, as (d, d, level)."""
    static, drive = controls.blocks(levels)
    total = blocks.exponential(static, 0.0)
    waits: dict[float, Complex] = {}
    for step in steps:
        if not isinstance(step, Pulse):
            if step not in waits:
                waits[step] = blocks.exponential(static, step)
            factor = waits[step]
        elif step.envelope.samples:
            factor = blocks.play(static, drive, step.samples, step.envelope.dt)
        else:
            factor = blocks.kick(drive[..., :1], sum(step.areas))
        total = blocks.multiply(factor, total)
    return total


def infidelity_from(distance: float, dimension: int) -> float:
    """Return the average gate infidelity, from the mean squared distance to the wanted columns.

    Going by the distance keeps its digits where ``1 - |trace|²`` would round to 0.
    """
    return distance * (1 - distance / 4) * dimension / (dimension + 1)


def assess(
    controls: Controls, target: Target, steps: Iterable[Step], others: Sequence[Controls] = ()
) -> PulseSequence:
    """Find what `steps` really do: their corrections, and their error here and on `others`."""
    steps = tuple(steps)
    freedom = Freedom(target)
    _, columns, size = target.amplitudes.shape
    angles = None
    errors = []
    for copy in (controls, *others):
        actual = propagate(copy, target.levels, steps)[:, :columns]
        goal = wanted(copy, target)
        overlaps = goal.conj() * actual[:2]
        if angles is None:
            angles = freedom.best(overlaps)
        actual[:2] -= goal * freedom.factor(freedom.with_best_private(angles, overlaps))
        distance = float(np.sum(np.abs(actual) ** 2)) / (columns * size)
        errors.append(infidelity_from(distance, columns * size))
    assert angles is not None
    return PulseSequence(steps, freedom.corrections(angles), errors[0], max(errors), errors[0])
