"""One fit's view of the device: an ancilla, the modes it feels, their drives and their noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.device.device import Device, each, mode_drive_limit, on_grid, system_of
from qiskit_bosonic_qsp.device.noise import Jump, jumps_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses.blocks import gather
from qiskit_bosonic_qsp.pulses.envelopes import Envelope, ancilla_envelope, mode_envelope
from qiskit_bosonic_qsp.synthesis.options import Options


@dataclass(frozen=True)
class Hardware:
    """The part of a device that synthesis sees, renumbered as ancilla 0 and modes 0, 1, ...

    Methods take `photons`, of shape (mode, level): each mode's photon number at each level.

    Attributes:
        system: The ancilla and its modes during the sequence.
        resting: The same during a readout, when switchable couplings are off.
        envelope: The shape of the ancilla's pulses.
        granularity: Every pulse and wait is a multiple of this many samples.
        max_photons: How far pulses may displace each mode on the way, if the device says.
        drive_scale: The real drives over those asked for.
        chi_scale: The real couplings over the calibrated ones.
        detuning: The real frequency of the ancilla less the calibrated one, in Hz.
    """

    system: System
    resting: System
    envelope: Envelope
    mode_envelope: Envelope
    max_drive: float | None
    max_mode_drive: float | None
    readout_duration: float
    granularity: int
    jumps: tuple[Jump, ...]
    max_photons: tuple[float | None, ...] = ()
    drive_scale: float = 1.0
    chi_scale: float = 1.0
    detuning: float = 0.0

    @classmethod
    def of(cls, device: Device, ancilla: int, modes: Sequence[int]) -> Hardware:
        """Cut `ancilla` and `modes` out of `device`."""
        system = system_of(device)
        names = {f"mode{mode}": f"mode{place}" for place, mode in enumerate(modes)}
        names[f"ancilla{ancilla}"] = "ancilla0"
        jumps = (jump for jump in jumps_of(device) if jump.subsystem in names)
        return cls(
            system.local(ancilla, modes),
            # The frames follow the modes' detunings through a readout, so no fit need undo them.
            replace(system.local(ancilla, modes, switch_on=False), cavity_detuning=()),
            ancilla_envelope(device, ancilla),
            mode_envelope(device),
            device.max_drive,
            mode_drive_limit(device),
            on_grid(device, device.readout_duration),
            device.granularity,
            tuple(replace(jump, subsystem=names[jump.subsystem]) for jump in jumps),
            tuple(each(device, "max_photons")[mode] for mode in modes),
        )

    @property
    def channel(self) -> str:
        """The channel whose pulses keep the levels apart: the ancilla's drive, or its detuning."""
        return "ancilla0" if self.system.is_dispersive else "detuning0"

    @property
    def rates(self) -> Real:
        """χ, or the exchange rate, of each mode in Hz."""
        return np.array(self.system.coupling[0])

    @property
    def largest_area(self) -> float:
        """The bound on a pulse's area: room for any rotation, unless `max_drive` is tighter."""
        return min(2 * math.pi, self.envelope.largest_area(self.max_drive))

    @property
    def grid_step(self) -> float:
        """The time that every pulse and wait is a multiple of, unless pulses are instantaneous."""
        return self.granularity * self.envelope.dt

    def noiseless(self) -> Hardware:
        """Return the same without jumps."""
        return replace(self, jumps=())

    def miscalibrated(self, options: Options, points: int) -> list[Hardware]:
        """Return copies on a grid with this many points for each spread, its middle first."""
        steps = sorted(np.linspace(-1, 1, points), key=abs)
        chi, drive, detuning = options.chi_spread, options.drive_spread, options.detuning_spread
        return [
            replace(self, chi_scale=1 + chi * x, drive_scale=1 + drive * y, detuning=detuning * z)
            for x in (steps if chi else [0.0])
            for y in (steps if drive else [0.0])
            for z in (steps if detuning else [0.0])
        ]

    def holding(self, photons: Integers) -> System:
        """Return the real system, miscalibration included, on the levels that `photons` need."""
        return _resized(self.system, self._cutoffs(photons), self.chi_scale, self.detuning)

    def indices(self, photons: Integers, *, paired: bool = True) -> Integers:
        """Return the basis state of `holding` for each (ancilla level, level).

        If `paired`, a level of a Jaynes–Cummings device is the two states that the exchange
        couples, of which the first has that level's photon number.
        """
        system = self.holding(photons)
        *strides, stride = np.cumprod([1, *system.mode_dims])
        modes = np.array(strides, dtype=np.intp) @ photons
        if paired and system.interaction == "jc":
            return np.array([modes + stride, modes + 1])
        if paired and system.interaction == "anti_jc":
            return np.array([modes, modes + stride + 1])
        return np.array([modes + stride * level for level in range(system.ancilla_levels)])

    def blocks(self, photons: Integers) -> tuple[Complex, Complex]:
        """Return the static Hamiltonian and the operator of `channel`, each as (d, d, level)."""
        system, indices = self.holding(photons), self.indices(photons)
        static = system.hamiltonian(system.couplers(0, range(system.num_modes)))
        drive = system.drive(self.channel, instantaneous=not self.envelope.samples)
        return gather(static, indices), self.drive_scale * gather(drive, indices)

    def energies(self, photons: Integers) -> tuple[Real, Real]:
        """Return each level's energy with the ancilla in g, and its g-e transition, in Hz."""
        ground, excited, *_ = self.holding(photons).energies()[self.indices(photons)]
        return ground, excited - ground

    def carrier(self, photons: Integers) -> float:
        """Return the drive frequency: the middle of the occupied transitions."""
        if not self.system.is_dispersive:
            return 0.0
        _, transitions = self.energies(photons)
        return float(transitions.min() + transitions.max()) / 2

    def bandwidth(self, photons: Integers) -> float:
        """Return the span of the frequencies at which the levels evolve in a wait, in Hz."""
        if not self.system.is_dispersive:
            return 2 * float(self.rates[0]) * math.sqrt(photons.max() + 1)
        return float(np.ptp(self.energies(photons)[1]))

    def readout_energies(self, photons: Integers, chi_scale: float) -> Real:
        """Return the energies during a readout as (outcome, level), with χ scaled by that much."""
        resting = _resized(self.resting, self._cutoffs(photons), chi_scale, 0.0)
        return np.asarray(resting.energies()[self.indices(photons)[:2]])

    def on_grid(self, waits: Real) -> Real:
        """Round waits to the time grid, so that the errors do not add up."""
        if not self.envelope.samples:
            return waits
        edges = np.floor(np.cumsum(waits) / self.grid_step + 0.5)
        return np.diff(edges, prepend=0.0) * self.grid_step

    def nearest_wait(self, duration: float) -> float:
        """Return the nearest wait that the device can time."""
        return float(self.on_grid(np.array([duration]))[0])

    def _cutoffs(self, photons: Integers) -> tuple[int, ...]:
        """Return room for `photons`, and for heating above them as far as the device has it."""
        levels = photons.max(axis=1) + 1
        return tuple((levels + (levels != self.system.cutoffs)).tolist())


@lru_cache(maxsize=64)
def _resized(system: System, cutoffs: tuple[int, ...], chi_scale: float, detuning: float) -> System:
    return replace(
        system,
        cutoffs=cutoffs,
        coupling=(tuple(chi_scale * rate for rate in system.coupling[0]),),
        ancilla_detuning=(sum(system.ancilla_detuning) + detuning,),
    )
