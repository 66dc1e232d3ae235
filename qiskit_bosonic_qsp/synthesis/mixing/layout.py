"""The samples of the ancilla's pulses and of one long beam-splitter pulse, linear in a draft."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.model import Mask
from qiskit_bosonic_qsp.synthesis.solution import Action, Draft

CHANNELS = ("ancilla0", "mixer0_1")


@dataclass(frozen=True, eq=False)
class Layout:
    """Cells of constant drive: one a sample, and one of no length for an instantaneous pulse.

    Each pulse of a draft has two areas: that of the device's envelope, and that of the envelope
    times the time from its middle, which detunes it. The draft's `offsets` are the quadratures of
    a cosine series for the beam splitter, which rises during the first pulse and falls in the last.

    Attributes:
        times: The length of each cell.
        shapes: The area in each cell for a coefficient of 1, as (coefficient, channel, cell).
    """

    times: Real
    shapes: Complex

    @classmethod
    def of(cls, hardware: Hardware, draft: Draft, carriers: tuple[float, float]) -> Layout:
        """Lay out `draft`, with the frequency in Hz of each channel's drive."""
        envelope, dt, pulses = hardware.envelope, hardware.envelope.dt, len(draft.areas)
        bell, slope, width = np.ones(1, dtype=complex), np.zeros(1), max(envelope.samples, 1)
        if envelope.samples:
            bell = 2 * np.pi * dt * Pulse(envelope, (1 + 0j,), carriers[:1]).samples
            slope = 2 * envelope.times / envelope.duration
        starts = np.cumsum([0, *(width + np.rint(draft.waits / dt).astype(int))])
        times = np.full(starts[-1] + width, dt)
        times[starts] = dt if envelope.samples else 0.0
        orders = np.arange(len(coefficients(draft)) - 2 * pulses)
        shapes = np.zeros((2 * pulses + len(orders), 2, len(times)), dtype=complex)
        for index, start in enumerate(starts):
            shapes[2 * index : 2 * index + 2, 0, start : start + width] = bell, bell * slope
        clock, total = np.cumsum(times) - times / 2, times.sum()
        edge = np.minimum(clock, total - clock) / max(envelope.duration, dt / 2)
        window = np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2 * times
        carrier = np.exp(-2j * np.pi * carriers[1] * clock) * window / window.sum()
        shapes[2 * pulses :, 1] = carrier * np.cos(np.pi * np.outer(orders, clock / total))
        return cls(times, shapes)

    @property
    def pulsed(self) -> Mask:
        """Whether each cell belongs to a pulse of the ancilla."""
        return np.asarray(self.shapes[:, 0].any(axis=0))

    def operations(self, draft: Draft) -> list[Action]:
        """Return what plays `draft`."""
        areas, dt = np.tensordot(coefficients(draft), self.shapes, 1), float(self.times.max())
        operations: list[Action] = []
        edges = np.flatnonzero(np.diff(self.pulsed)) + 1
        for times, part in zip(np.split(self.times, edges), np.split(areas, edges, 1), strict=True):
            if not times[0]:
                operations += [op.Kick(CHANNELS[0], area) for area in part[0].tolist()]
                continue
            rows = zip(CHANNELS, (part / (2 * np.pi * dt)).tolist(), strict=True)
            operations.append(
                op.together(op.Play(c, tuple(row), dt) for c, row in rows if any(row))
            )
        return operations


def coefficients(draft: Draft) -> Complex:
    """Return the draft's areas, and then the beam splitter's series."""
    assert draft.offsets is not None
    return np.concatenate([draft.areas.ravel(), draft.offsets.view(complex)])
