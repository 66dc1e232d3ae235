"""The timing of one round, and a sequence of rounds as operations of a schedule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.model.leakage import quiet_samples

CHANNELS = ("ancilla0", "mode0")

# Larger rotations add nothing but leakage, and larger displacements nothing but photons.
_LARGEST_AREAS = (1.25 * np.pi, 4.0)


@dataclass(frozen=True, eq=False)
class Draft:
    """Rounds of pulses, each followed by a wait.

    Attributes:
        areas: The area of each pulse, as (round, pulse). A mode's area is 2iα.
    """

    areas: Complex
    waits: Real


@dataclass(frozen=True, eq=False)
class Round:
    """Pulses on the ancilla and on the mode, played together, in cells of constant drive.

    The longer of the two pulses sets the length, and the shorter comes as often as it fits. An
    instantaneous pulse is one cell of no length, and then the two take turns.

    Attributes:
        times: The length of each cell.
        shares: The part of its pulse's area in each cell, as (channel, cell).
        owners: Which pulse that is, as (channel, cell). The ancilla's pulses are counted first.
        bounds: The greatest area of each pulse.
    """

    times: Real
    shares: Complex
    owners: Integers
    bounds: Real

    @classmethod
    def of(cls, hardware: Hardware, photons: int) -> Round:
        """Lay out the device's pulses, the ancilla's tuned to a mode with about `photons`."""
        envelopes = hardware.envelopes
        energies = hardware.energies(2 * photons + 1)[:, ::photons]
        carrier = float(energies[1, 1] - energies[0, 1])
        pulses, bounds = [np.ones(1, dtype=complex)] * 2, list(_LARGEST_AREAS)
        for channel, (envelope, limit) in enumerate(zip(envelopes, hardware.limits, strict=True)):
            if envelope.samples:
                samples = envelope.values if channel else quiet_samples(envelope, carrier, energies)
                pulses[channel] = 2 * np.pi * envelope.dt * samples
                # The margin keeps rounding from taking a sample past its limit.
                largest = (1 - 1e-9) * (limit or np.inf) / np.abs(samples).max()
                bounds[channel] = min(bounds[channel], largest)
        sizes = [len(pulse) for pulse in pulses]
        together = all(envelope.samples for envelope in envelopes)
        cells = max(sizes) if together else sum(sizes)
        counts = [cells // size if together else 1 for size in sizes]
        shares = np.zeros((2, cells), dtype=complex)
        owners = np.arange(cells) * np.array(counts)[:, None] // cells
        times = np.zeros(cells)
        for channel, (pulse, envelope) in enumerate(zip(pulses, envelopes, strict=True)):
            for index in range(counts[channel]):
                window = np.flatnonzero(owners[channel] == index)
                spare = len(window) - len(pulse)
                played = window[spare // 2 if together else channel * spare :][: len(pulse)]
                shares[channel, played] = pulse
                times[window if together else played] = envelope.dt if envelope.samples else 0.0
        owners[1] += counts[0]
        return cls(times, shares, owners, np.repeat(bounds, counts))

    @property
    def duration(self) -> float:
        """The length in seconds, without the wait."""
        return float(self.times.sum())

    @property
    def channels(self) -> Integers:
        """The channel of each pulse: 0 for the ancilla, and 1 for the mode."""
        return np.asarray(np.arange(len(self.bounds)) >= self.owners[1, 0], dtype=np.intp)

    def centres(self) -> Real:
        """Return the time of each pulse's middle."""
        weights = np.abs(self.shares)
        middles = np.cumsum(self.times) - self.times / 2
        moments = np.bincount(self.owners.ravel(), (weights * middles).ravel())
        return np.asarray(moments / np.bincount(self.owners.ravel(), weights.ravel()))

    def operations(self, draft: Draft) -> list[op.Evolution]:
        """Return what plays `draft`, on the channels of ancilla 0 and mode 0."""
        timed, dt = self.times > 0, float(self.times.max())
        operations: list[op.Evolution] = []
        for areas, wait in zip(draft.areas, draft.waits.tolist(), strict=True):
            cells = areas[self.owners] * self.shares
            plays = []
            for channel, row, shares in zip(CHANNELS, cells, self.shares, strict=True):
                if shares[timed].any():
                    samples = row[timed] / (2 * np.pi * dt)
                    plays.append(op.Play(channel, tuple(samples.tolist()), dt))
            kicks = [op.Kick(c, complex(row.sum())) for c, row in zip(CHANNELS, cells, strict=True)]
            operations += [] if timed[0] else kicks[:1]
            operations += [op.together(plays)] if plays else []
            operations += [] if timed[-1] else kicks[1:]
            operations += [op.Wait(wait)] if wait else []
        return operations
