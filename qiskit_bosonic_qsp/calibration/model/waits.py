"""Free evolution of a batch of states, each for a time of its own."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron

from qiskit_bosonic_qsp._typing import Integers, Real
from qiskit_bosonic_qsp.calibration.model.drives import States, row_products
from qiskit_bosonic_qsp.calibration.model.space import Truncated
from qiskit_bosonic_qsp.device.noise import Jump

# Entries of a propagator below the first size are not applied: a thousand steps then lose 1e-5.
# Those above the second are kept for squaring, which may add up a million of them.
_NOT_APPLIED, _NOT_KEPT = 1e-8, 1e-15


class CoherentWaits:
    """Turns the phases of kets. `energies` holds a row in Hz for each set of couplers."""

    def __init__(self, energies: Real, usual: float, dtype: type) -> None:
        self._rates, self._usual, self._dtype = -math.tau * energies, usual, dtype
        self._phases: States = np.exp(1j * self._rates * usual).astype(dtype)

    def apply(self, states: States, waits: Real, settings: Integers, transposed: bool) -> States:
        """Return the states after `waits`, with the sets of couplers `settings`."""
        phases = self._phases[settings]
        phases[waits == 0] = 1
        other = np.flatnonzero((np.abs(waits - self._usual) > 1e-6 * self._usual) & (waits > 0))
        if len(other):
            phases[other] = np.exp(1j * self._rates[settings[other]] * waits[other, None])
        return np.asarray(states * phases[..., None])


class NoisyWaits:
    """Solves the master equation for density matrices.

    A wait is a product of sparse propagators over 1, 2, 4, ... times a short `unit`, each the
    square of the one before. So a millisecond costs little more than a microsecond.
    """

    def __init__(
        self, system: Truncated, energies: Real, rates: Real, unit: float, dtype: type
    ) -> None:
        self._system, self._rates, self._unit, self._dtype = system, rates, unit, dtype
        self._frequencies = -math.tau * (energies[:, :, None] - energies[:, None])
        self._squares: list[list[csr_array]] = [[] for _ in energies]
        self._applied: dict[tuple[int, int, bool], csr_array] = {}

    def apply(self, states: States, waits: Real, settings: Integers, transposed: bool) -> States:
        """Return the states after `waits`, with the sets of couplers `settings`."""
        result = np.empty_like(states)
        for path, (wait, setting) in enumerate(zip(waits.tolist(), settings.tolist(), strict=True)):
            state, units = states[path].ravel(), round(wait / self._unit)
            for power in range(units.bit_length()):
                if units >> power & 1:
                    state = self._propagator(setting, power, transposed) @ state
            result[path] = state.reshape(states.shape[1:])
            if abs(rest := wait - units * self._unit) > 1e-6 * self._unit:
                result[path] *= np.exp(1j * rest * self._frequencies[setting])
        return result

    def sensitivities(self, weights: States, states: States) -> Real:
        """Return each path's derivative by each jump's rate, per second of waiting."""
        flat = np.ascontiguousarray(states.reshape(len(states), -1).T)
        moved = ((each @ flat).T.reshape(states.shape) for each in self._dissipators)
        return np.array([row_products(weights, each).sum(axis=1).real for each in moved]).T

    @cached_property
    def _dissipators(self) -> list[csr_array]:
        return [self._dissipator(*each).astype(self._dtype) for each in self._system.processes]

    def _dissipator(self, subsystem: str, change: int) -> csr_array:
        jump = Jump("", subsystem, change, 1.0).operator(self._system)
        loss = (jump.T @ jump).diagonal()
        return csr_array(kron(jump, jump) - diags_array(np.add.outer(loss, loss).ravel() / 2))

    def _propagator(self, setting: int, power: int, transposed: bool) -> csr_array:
        if (key := (setting, power, transposed)) not in self._applied:
            squares = self._squares[setting]
            while len(squares) <= power:
                new = squares[-1] @ squares[-1] if squares else self._over_one_unit(setting)
                squares.append(_without_small(new, _NOT_KEPT))
            kept = _without_small(squares[power], _NOT_APPLIED).astype(self._dtype)
            self._applied[key] = csr_array(kept.T if transposed else kept)
        return self._applied[key]

    def _over_one_unit(self, setting: int) -> csr_array:
        size = self._system.dim**2
        noise = csr_array((size, size), dtype=complex)
        for process, rate in zip(self._system.processes, self._rates, strict=True):
            if rate:
                noise = noise + rate * self._unit * self._dissipator(*process)
        half = diags_array(np.exp(0.5j * self._unit * self._frequencies[setting].ravel()))
        return csr_array(half @ (eye_array(size) + noise + noise @ noise / 2) @ half)


def _without_small(matrix: csr_array, size: float) -> csr_array:
    matrix = csr_array(matrix, copy=True)
    matrix.data[np.abs(matrix.data) < size] = 0
    matrix.eliminate_zeros()
    return matrix
