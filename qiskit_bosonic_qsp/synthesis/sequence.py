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
from qiskit_bosonic_qsp.synthesis.noise import readout_loss, sequence_loss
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
    """The areas of M + 1 pulses of the device's shape, and the M waits between them.

    Attributes:
        offsets: Each pulse's carrier less the middle of the levels, in Hz. None if all are 0.
    """

    areas: Complex
    waits: Real
    offsets: Real | None = None

    def duration(self, controls: Controls) -> float:
        """Return the length in seconds."""
        return float(self.waits.sum()) + len(self.areas) * controls.envelope.duration

    def steps(self, controls: Controls, target: Target) -> list[Step]:
        """Return the pulses and waits in order."""
        middle = controls.carrier(target.levels)
        carriers = [middle] * len(self.areas) if self.offsets is None else middle + self.offsets
        steps: list[Step] = []
        for area, carrier, wait in zip(self.areas, carriers, [*self.waits, 0.0], strict=True):
            steps.append(Pulse(controls.envelope, (complex(area),), (float(carrier),)))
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
    dimension = columns * size
    angles, loss = None, 0.0
    errors: list[float] = []
    for copy in (controls, *others):
        total = propagate(copy, target.levels, steps)
        actual, goal = total[:, :columns].copy(), wanted(copy, target)
        overlaps = goal.conj() * actual[:2]
        if angles is None:
            angles = freedom.best(overlaps)
        goal = goal * freedom.factor(freedom.with_best_private(angles, overlaps))
        actual[:2] -= goal
        if controls.jumps and not errors:
            loss = sequence_loss(controls, target, steps, total, goal)
            loss += readout_loss(controls, target) if target.read else 0.0
        errors.append(infidelity_from(float(np.sum(np.abs(actual) ** 2)) / dimension, dimension))
    assert angles is not None
    noisy = _with_loss(errors[0], loss, dimension)
    return PulseSequence(steps, freedom.corrections(angles), errors[0], max(errors), noisy)


def _with_loss(infidelity: float, loss: float, dimension: int) -> float:
    """Add a first-order loss of entanglement fidelity, as a decay so that the sum stays below 1."""
    weight = dimension / (dimension + 1)
    left = 1 - infidelity / weight
    if loss <= 0 or left <= 0:
        return infidelity
    return infidelity - weight * left * math.expm1(-loss / left)
