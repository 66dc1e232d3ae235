"""The sparse generators of a device's evolution: for kets, or with noise for density matrices."""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import groupby

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron
from scipy.sparse.csgraph import connected_components

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.taylor import exponential_action, norm_bound


class Generators:
    """The parts of ``d(columns)/dt = (static + Re(s) drive[0] + Im(s) drive[1]) columns``."""

    def __init__(self, system: System, jumps: Sequence[Jump]) -> None:
        self.system, self.jumps = system, jumps
        self.static = cache(self._static)
        self.drive = cache(self._drive)

    @cached_property
    def jump_operators(self) -> list[csr_array]:
        """The Lindblad operators, their rates included."""
        return [jump.operator(self.system) for jump in self.jumps]

    @cached_property
    def jump_rates(self) -> Real:
        """Each basis state's rate of each jump, as (jump, state)."""
        return np.array([abs(jump).power(2).sum(axis=0) for jump in self.jump_operators])

    @cached_property
    def dissipator(self) -> csr_array:
        """The noise's part of the generator. Every ``L†L`` is diagonal."""
        rates = self.jump_rates.sum(axis=0)
        total = csr_array(diags_array(-np.add.outer(rates, rates).ravel() / 2 + 0j))
        for jump in self.jump_operators:
            total = csr_array(total + kron(jump, jump.conj(), format="csr"))
        return total

    def evolve(self, operation: op.Drive | op.Kick | op.Wait, columns: Complex) -> Complex:
        """Evolve under any operation, sample by sample."""
        if isinstance(operation, op.Wait):
            static = self.static(operation.couplers)
            return exponential_action(static, norm_bound(static), operation.duration, columns)
        drives = [part for channel in channels_of(operation) for part in self.drive(channel)]
        if isinstance(operation, op.Kick):
            runs, static = [((operation.area,), 1 / (2 * np.pi))], 0 * drives[0]
        else:
            samples = zip(*(play.samples for play in operation.plays), strict=True)
            runs = [(s, operation.dt * len(list(run))) for s, run in groupby(samples)]
            static = self.static(operation.couplers)
        # Blocks that are empty stay so, and an ancilla in |g> leaves the fastest ones empty.
        _, blocks = connected_components(sum(map(abs, drives), abs(static)), directed=False)
        live = np.flatnonzero(np.isin(blocks, blocks[columns.any(axis=1)]))
        static, *drives = (m[live][:, live] for m in (static, *drives))
        static_norm, drive_norms = norm_bound(static), [norm_bound(m) for m in drives[::2]]
        part, result = columns[live], np.zeros_like(columns)
        for signals, time in runs:
            weights = np.array(signals, dtype=complex).view(float)
            generator = sum((w * m for w, m in zip(weights, drives, strict=True)), static)
            norm = static_norm + float(np.abs(signals) @ drive_norms)
            part = exponential_action(generator, norm, time, part)
        result[live] = part
        return result

    def _static(self, couplers: tuple[str, ...]) -> csr_array:
        coherent = self._coherent(self.system.hamiltonian(couplers))
        return csr_array(coherent + self.dissipator) if self.jumps else coherent

    def _drive(self, channel: str) -> tuple[csr_array, csr_array]:
        in_phase, quadrature = map(self._coherent, quadratures(self.system, channel))
        return in_phase, quadrature

    def _coherent(self, hamiltonian: csr_array) -> csr_array:
        if self.jumps:
            identity = eye_array(self.system.dim)
            hamiltonian = csr_array(kron(hamiltonian, identity) - kron(identity, hamiltonian.T))
        return csr_array(-2j * np.pi * hamiltonian)


def channels_of(operation: op.Evolution) -> tuple[str, ...]:
    """Return the channels that an operation drives."""
    if isinstance(operation, op.Drive):
        return tuple(play.channel for play in operation.plays)
    return (operation.channel,) if isinstance(operation, op.Kick) else ()


def quadratures(system: System, channel: str) -> tuple[csr_array, csr_array]:
    """Return the terms of H/h that the real and the imaginary part of a signal multiply."""
    drive = system.drive(channel)
    return csr_array((drive + drive.conj().T) / 2), csr_array(0.5j * (drive - drive.conj().T))
