"""What a device offers to a map: one ancilla, one mode, and a drive on each."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.device.device import Device, grid_step, mode_drive_limit
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses.envelopes import Envelope, mode_envelope
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.options import Options


@dataclass(frozen=True)
class Hardware:
    """The part of a device that the fit of a map sees. Pairs list the ancilla, then the mode.

    Attributes:
        limits: The greatest modulus of a sample, in Hz.
        step: The time of which every wait is a multiple; 0 if waits are exact.
        drive_scale: The real drives over those asked for.
        detuning: How far the ancilla lies above its calibrated frequency, in Hz.
    """

    system: System
    envelopes: tuple[Envelope, Envelope]
    limits: tuple[float | None, float | None]
    step: float
    jumps: tuple[Jump, ...]
    drive_scale: float = 1.0
    detuning: float = 0.0

    @classmethod
    def of(cls, device: Device, ancilla: int, mode: int) -> Hardware:
        """Cut `ancilla` and `mode` out of `device`."""
        controls = Controls.of(device, ancilla, [mode])
        system = controls.system
        if not device.pulse_duration:
            # An instantaneous rotation stays within g and e.
            system = replace(system, ancilla_levels=2)
        return cls(
            system,
            (controls.envelope, mode_envelope(device)),
            (device.max_drive, mode_drive_limit(device)),
            grid_step(device) if device.pulse_duration else 0.0,
            controls.jumps,
        )

    @property
    def cutoff(self) -> int:
        """The number of levels that simulations of the device hold."""
        return self.system.cutoffs[0]

    @property
    def rate(self) -> float:
        """χ, or the exchange rate, in Hz."""
        return self.system.coupling[0][0]

    def energies(self, levels: int) -> Real:
        """Return the diagonal of H/h on this many Fock levels, as (ancilla level, photons)."""
        system = replace(self.system, cutoffs=(levels,))
        energies = system.energies(system.couplers(0, [0]))
        shifted = energies + self.detuning * system.number("ancilla0")
        return shifted.reshape(system.ancilla_levels, -1)[:, :levels]

    def on_grid(self, duration: float) -> float:
        """Return the nearest wait that the device can time."""
        return math.floor(duration / self.step + 0.5) * self.step if self.step else duration

    def miscalibrated(self, options: Options, *, corners: bool) -> list[Hardware]:
        """Return copies at the ends of each spread, and with `corners` of several at once."""
        spreads = np.array([options.chi_spread, options.drive_spread, options.detuning_spread])
        signs = np.indices((3, 3, 3)).reshape(3, -1).T - 1
        offsets = np.unique(signs * spreads + 0.0, axis=0)
        count = np.count_nonzero(offsets, axis=1)
        return [
            replace(
                self,
                system=replace(self.system, coupling=((self.rate * (1 + chi),),)),
                drive_scale=1 + drive,
                detuning=detuning,
            )
            for chi, drive, detuning in offsets[count > 0 if corners else count == 1].tolist()
        ]
