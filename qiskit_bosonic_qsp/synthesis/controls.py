"""What a device offers to one sequence: an ancilla, the modes it feels, and a pulse shape."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.device.device import Device, on_grid, system_of
from qiskit_bosonic_qsp.device.noise import Jump, jumps_of
from qiskit_bosonic_qsp.device.system import System, level_grid
from qiskit_bosonic_qsp.pulses.blocks import gather
from qiskit_bosonic_qsp.pulses.envelopes import Envelope, ancilla_envelope


@dataclass(frozen=True)
class Controls:
    """The part of a device that synthesis sees.

    Attributes:
        system: The ancilla and its modes during the sequence.
        resting: The same during a readout, when switchable couplings are off.
        granularity: Every pulse and wait is a multiple of this many samples.
        jumps: The noise on the ancilla and these modes, numbered as in `system`.
        drive_scale: The real drive over the one asked for.
        chi_scale: The real coupling over the calibrated one.
        detuning: The real frequency of the ancilla less the calibrated one, in Hz.
    """

    system: System
    resting: System
    envelope: Envelope
    max_drive: float | None
    readout_duration: float
    granularity: int = 1
    jumps: tuple[Jump, ...] = ()
    drive_scale: float = 1.0
    chi_scale: float = 1.0
    detuning: float = 0.0

    @classmethod
    def of(cls, device: Device, ancilla: int, modes: Sequence[int]) -> Controls:
        """Cut the controls of `ancilla` and `modes` out of `device`."""
        system = system_of(device)
        names = {f"mode{mode}": f"mode{place}" for place, mode in enumerate(modes)}
        names[f"ancilla{ancilla}"] = "ancilla0"
        jumps = (jump for jump in jumps_of(device) if jump.subsystem in names)
        return cls(
            system.local(ancilla, modes),
            system.local(ancilla, modes, switch_on=False),
            ancilla_envelope(device, ancilla),
            device.max_drive,
            on_grid(device, device.readout_duration),
            device.granularity,
            tuple(replace(jump, subsystem=names[jump.subsystem]) for jump in jumps),
        )

    @property
    def channel(self) -> str:
        """The channel that the sequence drives."""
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

    @property
    def dressed_basis(self) -> Real:
        """The symmetric, orthogonal matrix that makes each level's static Hamiltonian diagonal."""
        if self.system.is_dispersive:
            return np.eye(self.system.ancilla_levels)
        return np.asarray(np.array([[1, 1], [1, -1]]) / np.sqrt(2))

    def noiseless(self) -> Controls:
        """Return the same without jumps."""
        return replace(self, jumps=())

    def spread(
        self, chi: float, drive: float, points: int, detuning: float = 0.0
    ) -> list[Controls]:
        """Return a grid of miscalibrated copies, the calibrated one first."""
        steps = sorted(np.linspace(-1, 1, points), key=abs)
        return [
            replace(self, chi_scale=1 + chi * x, drive_scale=1 + drive * y, detuning=detuning * z)
            for x in (steps if chi else [0.0])
            for y in (steps if drive else [0.0])
            for z in (steps if detuning else [0.0])
        ]

    def blocks(self, levels: tuple[int, ...]) -> tuple[Complex, Complex]:
        """Return the static Hamiltonian and the drive operator of each level, as (d, d, level)."""
        system = _scaled(self.system, self.chi_scale)
        indices = self._indices(levels)
        static = system.hamiltonian(system.couplers(0, range(system.num_modes)))
        if self.detuning:
            static = static + self.detuning * system.drive("detuning0")
        drive = system.drive(self.channel, instantaneous=not self.envelope.samples)
        return gather(static, indices), self.drive_scale * gather(drive, indices)

    def jump_blocks(self, levels: tuple[int, ...]) -> tuple[Complex, Real]:
        """Return each jump's part within a level, (jump, d, d, level), and the diagonal of L†L."""
        indices = self._indices(levels)
        operators = [jump.operator(self.system) for jump in self.jumps]
        inside = [gather(operator, indices) for operator in operators]
        squares = [(abs(operator) ** 2).sum(axis=0)[indices] for operator in operators]
        return np.array(inside), np.array(squares)

    def energies(self, levels: tuple[int, ...]) -> tuple[Real, Real]:
        """Return each level's energy with the ancilla in g, and its g-e transition, in Hz."""
        ground, excited, *_ = self.system.energies()[self._indices(levels)]
        return ground, excited - ground

    def carrier(self, levels: tuple[int, ...]) -> float:
        """Return the drive frequency: the middle of the occupied transitions."""
        if not self.system.is_dispersive:
            return 0.0
        _, transitions = self.energies(levels)
        return float(transitions.min() + transitions.max()) / 2

    def bandwidth(self, levels: tuple[int, ...]) -> float:
        """Return the span of the frequencies at which the levels evolve in a wait, in Hz."""
        if not self.system.is_dispersive:
            return 2 * float(self.rates[0]) * math.sqrt(levels[0])
        return float(np.ptp(self.energies(levels)[1]))

    def resting_shifts(self, levels: tuple[int, ...]) -> Real:
        """Return each level's g-e transition during a readout, in Hz."""
        ground, excited, *_ = self.resting.energies()[self._indices(levels)]
        return np.asarray(excited - ground)

    def readout_phases(self, levels: tuple[int, ...]) -> Complex:
        """Return what a readout does beyond the rotation that frames track, as (outcome, level)."""
        untracked = _scaled(self.resting, self.chi_scale - 1).energies()[self._indices(levels)[:2]]
        return np.asarray(np.exp(-2j * np.pi * self.readout_duration * untracked))

    def on_grid(self, waits: Real) -> Real:
        """Round waits to the time grid, so that the errors do not add up."""
        if not self.envelope.samples:
            return waits
        edges = np.floor(np.cumsum(waits) / self.grid_step + 0.5)
        return np.diff(edges, prepend=0.0) * self.grid_step

    def _indices(self, levels: tuple[int, ...]) -> Integers:
        system = self.system
        *strides, stride = np.cumprod([1, *system.mode_dims])
        modes = np.array(strides, dtype=np.intp) @ level_grid(levels)
        if system.interaction == "jc":
            return np.array([modes + stride, modes + 1])
        if system.interaction == "anti_jc":
            return np.array([modes, modes + stride + 1])
        return np.array([modes + stride * level for level in range(system.ancilla_levels)])


def _scaled(system: System, factor: float) -> System:
    return replace(system, coupling=(tuple(factor * rate for rate in system.coupling[0]),))
