"""The result of fitting a map, and the exact check that it comes from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.model.replay import noise_error, replay
from qiskit_bosonic_qsp.synthesis.maps.target import Frames, MapTarget
from qiskit_bosonic_qsp.synthesis.options import Options

# A real cavity has no cutoff. This many levels above those of the fit stand for the rest.
SPARE_LEVELS = 10


@dataclass(frozen=True)
class MapSequence:
    """Operations on ancilla 0 and mode 0 that do a map, once `frames` are applied after them.

    Attributes:
        infidelity: The average over the inputs' span, in a cavity with no cutoff or in the device's
            own model, whichever is worse. An ancilla in the wrong state counts as an error.
        worst_infidelity: Its largest value at the ends of the spreads.
        noisy_infidelity: Its value under the device's noise, to first order.
    """

    operations: tuple[op.Evolution, ...]
    frames: Frames
    rounds: int
    infidelity: float
    worst_infidelity: float
    noisy_infidelity: float

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return math.fsum(map(op.duration_of, self.operations))


def assess(
    hardware: Hardware,
    target: MapTarget,
    operations: Sequence[op.Evolution],
    rounds: int,
    levels: int,
) -> tuple[MapSequence, Complex]:
    """Find what pulses made on `levels` levels really do. Also return the states they reach."""
    roomy = levels + SPARE_LEVELS
    times, states = replay(hardware, operations, _inputs(hardware, target, roomy))
    frames = target.best_frames(states[-1])
    error = target.infidelity(states[-1] * frames.factors(states[-1]))
    if hardware.system.mode_dims[0] < roomy:
        own = _error(hardware, target, operations, frames, hardware.system.mode_dims[0])
        error = max(error, own)
    noisy = error + (1 - error) * noise_error(hardware, times, states)
    return MapSequence(tuple(operations), frames, rounds, error, error, noisy), states[-1]


def with_worst_case(
    hardware: Hardware, target: MapTarget, sequence: MapSequence, options: Options, levels: int
) -> MapSequence:
    """Return `sequence` with its worst error over the spreads of `options`."""
    errors = [
        _error(copy, target, sequence.operations, sequence.frames, levels + SPARE_LEVELS)
        for copy in hardware.miscalibrated(options, corners=True)
    ]
    return replace(sequence, worst_infidelity=max([sequence.infidelity, *errors]))


def _inputs(hardware: Hardware, target: MapTarget, levels: int) -> Complex:
    return target.states(hardware.system.ancilla_levels, levels)[0]


def _error(
    hardware: Hardware,
    target: MapTarget,
    operations: Sequence[op.Evolution],
    frames: Frames,
    levels: int,
) -> float:
    reached = replay(hardware, operations, _inputs(hardware, target, levels))[1][-1]
    return target.infidelity(reached * frames.factors(reached))
