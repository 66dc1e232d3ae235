"""The steps that need no synthesis. The schedule's own operations serve for the rest."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.envelopes import Pulse


@dataclass(frozen=True)
class Tone:
    """The pulse `unit`, scaled to the area `theta` and turned to the axis `phi`.

    Attributes:
        continuous: Whether its carrier's phase counts from the start of the schedule, and not from
            the middle of the pulse.
    """

    channel: str
    theta: float
    phi: float
    unit: Pulse
    couplers: tuple[str, ...] = ()
    continuous: bool = False

    @classmethod
    def of(cls, pulse: Pulse, channel: str, couplers: tuple[str, ...] = ()) -> Tone:
        """Return the step that plays `pulse`."""
        if len(pulse.areas) > 1:
            return cls(channel, 1.0, 0.0, pulse, couplers)
        (area,) = pulse.areas
        unit = replace(pulse, areas=(1 + 0j,))
        return cls(channel, float(abs(area)), float(np.angle(area)), unit, couplers)

    @property
    def needs_clock(self) -> bool:
        """Whether its samples depend on when it starts."""
        return self.continuous and any(self.unit.frequencies)

    def operation(self, start: float = 0.0) -> op.Play | op.Kick:
        """Return what plays, from the time `start` on."""
        middle = start + self.unit.duration / 2 if self.continuous else 0.0
        areas = (
            cmath.rect(self.theta, self.phi - math.tau * frequency * middle) * area
            for area, frequency in zip(self.unit.areas, self.unit.frequencies, strict=True)
        )
        return replace(self.unit, areas=tuple(areas)).on(self.channel, self.couplers)


@dataclass(frozen=True)
class Delay:
    """A time in which the circuit asks that nothing happen."""

    duration: float


@dataclass(frozen=True)
class Read:
    """A readout of an ancilla into `bit`. If `corrected`, a later branch undoes its χ′."""

    ancilla: int
    bit: int
    corrected: bool = False


@dataclass(frozen=True)
class Phase:
    """A global phase."""

    angle: float


@dataclass(frozen=True)
class Barrier:
    """A place across which no gates are merged."""


Native = (
    Tone
    | Delay
    | Read
    | Phase
    | Barrier
    | op.Evolution
    | op.Reset
    | op.SimulationOnly
    | op.Span
    | op.BosonAdded
    | op.Store
    | op.Break
    | op.Continue
)
