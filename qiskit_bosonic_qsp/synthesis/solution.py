"""What synthesis works on, and what it returns."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.phases import Corrections

Action = Pulse | op.Evolution
"""A pulse on `Hardware.channel`, or an operation on the hardware's own channels."""

EXACT = 1e-20
"""An infidelity below this is rounding."""


class SynthesisError(ValueError):
    """No pulses were found that do the instruction on this device, within the tolerance."""


@dataclass(frozen=True, eq=False)
class Draft:
    """The values that a model turns into pulses.

    Attributes:
        areas: The complex area of each pulse in radians, the rounds along the first axis.
        waits: The seconds between one round and the next.
        offsets: One more value for each round if the model has one, such as a carrier in Hz.
    """

    areas: Complex
    waits: Real
    offsets: Real | None = None


@dataclass(frozen=True)
class Solution:
    """Actions that meet a goal once `corrections` are applied, and what they were found to do.

    Attributes:
        angles: The free phases with which the goal is met. `corrections` undo them.
        infidelity: The average over the goal's inputs. An ancilla that ends in the wrong state
            counts as an error.
        worst_infidelity: Its largest value on the miscalibrated devices it was checked on.
        noisy_infidelity: The same average under the device's noise, to first order and with
            `infidelity` included. It covers the readout's time where one follows.
        draft: The values that a fit ended at; None for a closed form.
        follow_up: A gate that must follow outcome 1, where the actions leave its phases wrong.
        record: The draft as text, from which `start_from` continues.
        warnings: What the user should know of how it was found.
    """

    actions: tuple[Action, ...]
    angles: tuple[float, ...]
    corrections: Corrections
    rounds: int
    infidelity: float
    worst_infidelity: float
    noisy_infidelity: float
    draft: Draft | None = None
    follow_up: Goal | None = None
    record: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return math.fsum(
            action.duration if isinstance(action, Pulse) else op.duration_of(action)
            for action in self.actions
        )
