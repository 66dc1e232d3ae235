"""The timing of one round, and a sequence of rounds as operations of a schedule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.leakage import low_leakage_samples
from qiskit_bosonic_qsp.synthesis.solution import Action, Draft

# Larger rotations add nothing but leakage, and larger displacements nothing but photons.
_LARGEST_ROTATION, _LARGEST_DISPLACEMENT = 1.25 * np.pi, 4.0


@dataclass(frozen=True, eq=False)
class Round:
    """Pulses on the ancilla and on the driven modes, played together, in cells of constant drive.

    The longer of the two pulse lengths is that of the round, and the shorter pulse comes as often
    as it fits. An instantaneous pulse is one cell of no length, and then the two take turns. A
    draft's areas have the axes (round, pulse), and a mode's area is 2iα.

    Attributes:
        channels: The ancilla's, and then each driven mode's.
        times: The length of each cell.
        shares: The part of its pulse's area in each cell, as (channel, cell).
        owners: Which pulse that is, as (channel, cell). The ancilla's pulses are counted first.
        bounds: The greatest area of each pulse.
    """

    channels: tuple[str, ...]
    times: Real
    shares: Complex
    owners: Integers
    bounds: Real

    @classmethod
    def of(cls, hardware: Hardware, driven: Sequence[int], photons: Integers) -> Round:
        """Lay out the device's pulses. `photons` holds the lowest, typical and highest level."""
        envelopes = [hardware.envelope, *[hardware.mode_envelope] * len(driven)]
        limits = [hardware.max_drive, *[hardware.max_mode_drive] * len(driven)]
        bounds = [_LARGEST_ROTATION, *[_LARGEST_DISPLACEMENT] * len(driven)]
        pulses = [np.ones(1, dtype=complex)] * len(envelopes)
        for channel, (envelope, limit) in enumerate(zip(envelopes, limits, strict=True)):
            if envelope.samples:
                samples = envelope.values if channel else low_leakage_samples(hardware, photons)
                pulses[channel] = 2 * np.pi * envelope.dt * samples
                # The margin keeps rounding from taking a sample past its limit.
                largest = (1 - 1e-9) * (limit or np.inf) / np.abs(samples).max()
                bounds[channel] = min(bounds[channel], largest)
        sizes = [len(pulse) for pulse in pulses]
        together = all(envelope.samples for envelope in envelopes)
        cells = max(sizes) if together else sum(sizes[:2])
        counts = [cells // size if together else 1 for size in sizes]
        shares = np.zeros((len(pulses), cells), dtype=complex)
        owners = np.arange(cells) * np.array(counts)[:, None] // cells
        times = np.zeros(cells)
        for channel, (pulse, envelope) in enumerate(zip(pulses, envelopes, strict=True)):
            for index in range(counts[channel]):
                window = np.flatnonzero(owners[channel] == index)
                spare = len(window) - len(pulse)
                played = window[spare // 2 if together else bool(channel) * spare :][: len(pulse)]
                shares[channel, played] = pulse
                times[window if together else played] = envelope.dt if envelope.samples else 0.0
        owners += np.cumsum([0, *counts[:-1]])[:, None]
        channels = ("ancilla0", *(f"mode{mode}" for mode in driven))
        return cls(channels, times, shares, owners, np.repeat(bounds, counts))

    @property
    def duration(self) -> float:
        """The length in seconds, without the wait."""
        return float(self.times.sum())

    @property
    def on_mode(self) -> Integers:
        """For each pulse, 1 if it drives a mode, and 0 if the ancilla."""
        return np.asarray(np.arange(len(self.bounds)) >= self.owners[1, 0], dtype=np.intp)

    def operations(self, draft: Draft) -> list[Action]:
        """Return what plays `draft`."""
        timed, dt = self.times > 0, float(self.times.max())
        operations: list[Action] = []
        for areas, wait in zip(draft.areas, [*draft.waits.tolist(), 0.0], strict=True):
            rows = list(zip(self.channels, areas[self.owners] * self.shares, strict=True))
            plays = [
                op.Play(channel, tuple((row[timed] / (2 * np.pi * dt)).tolist()), dt)
                for (channel, row), shares in zip(rows, self.shares, strict=True)
                if shares[timed].any()
            ]
            kicks = [op.Kick(channel, complex(row.sum())) for channel, row in rows]
            operations += [] if timed[0] else kicks[:1]
            operations += [op.together(plays)] if plays else []
            operations += [] if timed[-1] else kicks[1:]
            operations += [op.Wait(wait)] if wait else []
        return operations
