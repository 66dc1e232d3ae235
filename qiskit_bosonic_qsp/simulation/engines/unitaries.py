"""Evolution without noise, one small block at a time."""

from functools import cache, lru_cache
from typing import cast

import numpy as np
from scipy.linalg import eigh_tridiagonal

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.device.channels import moves_photons
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.generators import Generators
from qiskit_bosonic_qsp.simulation.engines.parts import channels_of

_CACHED_OPERATIONS = 512  # Enough for the distinct pulses and waits in the body of a loop.
_LARGEST_CACHED = 128  # Levels up to which the eigenvectors of a + a† are small enough to keep.


class Unitaries:
    """Applies operations to kets. Equal pulses and waits are computed once."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._general = Generators(system, ())
        self._energies = cache(system.energies)
        self._propagators = lru_cache(_CACHED_OPERATIONS)(self._compute)
        self._structure = cache(self._find_structure)

    def apply(self, operation: op.Evolution, kets: Complex) -> Complex:
        """Return the evolved kets."""
        if isinstance(operation, op.ShiftFrame):
            angles = operation.angle * self._system.number(operation.subsystem)
            return np.asarray(np.exp(1j * angles)[:, None] * kets)
        if isinstance(operation, op.Wait) and self._system.is_dispersive:
            angles = -2 * np.pi * operation.duration * self._energies(operation.couplers)
            return np.asarray(np.exp(1j * angles)[:, None] * kets)
        if isinstance(operation, op.Chord) or any(map(moves_photons, channels_of(operation))):
            return self._general.evolve(operation, kets)
        indices, propagators = self._propagators(operation)
        # Short blocks are padded with the index of this extra row.
        padded = np.concatenate([kets, np.zeros_like(kets[:1])])
        padded[indices] = blocks.multiply(propagators[..., None], padded[indices][:, None])[:, 0]
        return padded[:-1]

    def _find_structure(
        self, couplers: tuple[str, ...], channel: str, instantaneous: bool = False
    ) -> tuple[Integers, Complex, Complex]:
        """Return the blocks that a channel leaves apart, and their static and drive terms."""
        static = self._system.hamiltonian(couplers)
        drive = self._system.drive(channel, instantaneous=instantaneous)
        indices = blocks.partition([static, drive])
        return indices, blocks.gather(static, indices), blocks.gather(drive, indices)

    def _compute(self, operation: op.Play | op.Kick | op.Wait) -> tuple[Integers, Complex]:
        if isinstance(operation, op.Kick):
            indices, _, drive = self._structure((), operation.channel, True)
            return indices, blocks.kick(drive, operation.area)
        if isinstance(operation, op.Wait):
            indices, static, _ = self._structure(operation.couplers, "detuning0")
            return indices, blocks.exponential(static, operation.duration)
        indices, static, drive = self._structure(operation.couplers, operation.channel)
        return indices, blocks.play(static, drive, np.array(operation.samples), operation.dt)


def displacement(alpha: complex, levels: int, columns: int | None = None) -> Complex:
    """Return ``exp(α a† - α* a)`` on `levels` levels, or its first `columns`."""
    positions, vectors = (_cached if levels <= _LARGEST_CACHED else _position_basis)(levels)
    shifted = vectors @ (np.exp(-1j * abs(alpha) * positions)[:, None] * vectors[:columns].T)
    phases = np.exp(1j * np.angle(1j * alpha) * np.arange(levels))
    return np.asarray(phases[:, None] * shifted * phases[:columns].conj())


def _position_basis(levels: int) -> tuple[Real, Real]:
    """Return the eigenvalues and eigenvectors of a + a†."""
    return cast(tuple[Real, Real], eigh_tridiagonal(np.zeros(levels), np.arange(1, levels) ** 0.5))


_cached = cache(_position_basis)
