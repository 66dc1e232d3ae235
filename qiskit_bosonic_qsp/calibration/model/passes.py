"""One pass forward and one backward through a batch of paths.

The forward pass takes the state ρ to the last measurement, whose probability is p = Σ W ρ. The
backward pass takes the weights W to every earlier time. There, W and ρ give the derivative of p by
each sample, energy, jump rate and readout error, for a cost that does not depend on their number.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.calibration.model.drives import Drive, States, row_products
from qiskit_bosonic_qsp.calibration.model.samples import Instant, Samples, Timeline
from qiskit_bosonic_qsp.calibration.model.space import Coefficients, Space, kraus_operators
from qiskit_bosonic_qsp.calibration.model.steps import Resolution, steps_of
from qiskit_bosonic_qsp.calibration.model.waits import CoherentWaits, NoisyWaits
from qiskit_bosonic_qsp.device.channels import moves_photons
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.device.line import Filter
from qiskit_bosonic_qsp.pulses import operations as op

# The states that the backward pass needs take at most this. Beyond it they are computed twice.
STORED_BYTES = 2**27
# The top level's population changes slowly, so it is looked at in one step out of these.
_STEPS_PER_LOOK = 8
# The probability of a jump in one piece of a wait, over which derivatives are taken as linear.
_JUMPS_PER_PIECE = 0.05


@dataclass(frozen=True)
class Method:
    """How a batch is simulated: on kets, which leaves out the noise, or on density matrices."""

    noisy: bool
    resolution: Resolution
    dtype: type = np.complex128

    def state_bytes(self, dim: int) -> int:
        """Return the size of one path's state."""
        return int(np.dtype(self.dtype).itemsize * dim ** (1 + self.noisy))


class Solver:
    """Simulates batches in one space, on one device, by one method."""

    def __init__(
        self, device: Device, space: Space, method: Method, compiled_cutoffs: tuple[int, ...]
    ) -> None:
        self.space, self.method, self.system = space, method, space.system(device)
        self.coefficients, self._compiled_cutoffs = space.coefficients(device), compiled_cutoffs
        self.period = device.dt / method.resolution.split
        energies, rates = self.coefficients["energies"].real, self.coefficients["rates"].real
        self.cut_rate = float(rates.sum()) / _JUMPS_PER_PIECE * method.noisy
        if method.noisy and method.resolution.merge == 1:
            # The effect of a jump turns with the time at which it happens, by a radian a piece.
            self.cut_rate += math.tau * float(np.abs(self.system.coupling).max())
        self.waits = (
            NoisyWaits(self.system, energies, rates, self.period / 2, method.dtype)
            if method.noisy
            else CoherentWaits(energies, self.period * method.resolution.merge, method.dtype)
        )

    def kraus(self, instant: Instant) -> tuple[list[csr_array], Real, Hashable]:
        """Return an instant's Kraus operators, their weights, and the key of those."""
        assert not isinstance(instant, op.Kick)
        operators, key = kraus_operators(instant, self.system, self._compiled_cutoffs)
        return operators, self.coefficients[key].real if key else np.ones(len(operators)), key


class Passes:
    """The passes through one batch.

    Attributes:
        top_level: The largest population that each path had in the top level of a driven mode.
    """

    def __init__(self, solver: Solver, paths: Sequence[tuple[Timeline, Samples]]) -> None:
        self._solver, self._paths = solver, paths
        space, method, system = solver.space, solver.method, solver.system
        steps = self._steps = steps_of(paths, space.settings, method.resolution, solver.cut_rate)
        self._drives: dict[str, Drive] = {}
        for row, (channel, _) in enumerate(space.channels):
            line = Filter(solver.coefficients[channel], -space.lags[0])
            areas = [math.tau * s.periods * line.apply(s.signals[row]) for _, s in paths]
            table = steps.scatter(areas, method.resolution.split)
            self._drives[channel] = Drive(
                system, channel, table, steps.offsets, solver.period, method.dtype
            )
        self._factors = list(self._drives.values()) + [
            Drive(system, channel, areas, steps.offsets, 0.0, method.dtype)
            for channel, areas in steps.kicks.items()
        ]
        self._top = np.zeros(system.dim, bool)
        for channel in filter(moves_photons, [*self._drives, *steps.kicks]):
            for mode in system.charges(channel):
                self._top |= system.number(mode) == system.dims[system.position(mode)] - 1
        self.top_level = np.zeros(len(paths))

    def probabilities(self) -> Real:
        """Return the probability of each path."""
        states = self._forward(self._ground(), range(len(self._steps.waits)), None)
        return self._measured(states, self._new_gradient())[0]

    def with_derivatives(self, by_rates: bool) -> tuple[Real, Coefficients]:
        """Return those, and for each coefficient c the G [path, ...] in ``dp = Re Σ G dc``."""
        count, states = len(self._steps.waits), self._ground()
        length = max(STORED_BYTES // (2 * states.nbytes), math.isqrt(count))
        segments = [range(first, min(first + length, count)) for first in range(0, count, length)]
        starts = [states]
        for segment in segments[:-1]:
            starts.append(self._forward(starts[-1], segment, None))
        gradient = self._new_gradient()
        by_area = {channel: np.zeros((count, len(states)), complex) for channel in self._drives}
        for segment in reversed(segments):
            stored: list[tuple[States, States, States]] = []
            states = self._forward(starts.pop(), segment, stored)
            if segment is segments[-1]:
                probabilities, weights = self._measured(states, gradient)
            for step in reversed(segment):
                start, arrived, driven = stored.pop()
                weights = self._back_through_instants(step, weights, driven, gradient)
                earlier = self._driven(step, weights, transposed=True)
                for channel, drive in self._drives.items():
                    after = drive.sensitivity(weights, driven, 1)
                    by_area[channel][step] = (drive.sensitivity(earlier, arrived, -1) + after) / 2
                weights = self._back_through_wait(step, earlier, arrived, start, gradient, by_rates)
        for row, channel in enumerate(self._drives):
            gradient[channel] = self._by_taps(row, by_area[channel])
        return probabilities, gradient

    def _new_gradient(self) -> Coefficients:
        table = self._solver.coefficients
        return {k: np.zeros((len(self._paths), *table[k].shape), complex) for k in table}

    def _ground(self) -> States:
        dim, method = self._solver.system.dim, self._solver.method
        states: States = np.zeros((len(self._paths), dim, dim if method.noisy else 1), method.dtype)
        states[:, 0, 0] = 1
        return states

    def _populations(self, states: States) -> Real:
        if self._solver.method.noisy:
            return np.asarray(states.diagonal(axis1=1, axis2=2).real, dtype=float)
        return np.asarray(np.abs(states[..., 0]) ** 2, dtype=float)

    def _forward(
        self, states: States, segment: range, stored: list[tuple[States, States, States]] | None
    ) -> States:
        steps = self._steps
        for step in segment:
            arrived = self._solver.waits.apply(
                states, steps.waits[step], steps.settings[step], False
            )
            driven = self._driven(step, arrived, transposed=False)
            if stored is not None:
                stored.append((states, arrived, driven))
            states = driven.copy() if step in steps.instants else driven
            for path, instant in steps.instants.get(step, ()):
                operators, weights, _ = self._solver.kraus(instant)
                parts = zip(weights, operators, strict=True)
                states[path] = sum(w * _sandwich(k, driven[path]) for w, k in parts)
            if not step % _STEPS_PER_LOOK:
                top = self._populations(states) @ self._top
                self.top_level = np.maximum(self.top_level, top)
        return states

    def _driven(self, step: int, states: States, transposed: bool) -> States:
        # Channels that do not commute take turns to be first, which cancels the leading error.
        order = self._factors[:: -1 if (step + transposed) % 2 else 1]
        active = [drive for drive in order if drive.active[step]]
        if not self._solver.method.noisy:
            for drive in active:
                states = drive.apply(step, states, transposed)
            return states
        matrices = [drive.matrices(step, transposed) for drive in active]
        # For a Hermitian ρ, U ρ U† is U (U ρ)†.
        for side in range(2 if active else 0):
            states = np.conjugate(states.swapaxes(1, 2), order="C") if side else states
            for drive, matrix in zip(active, matrices, strict=True):
                states = drive.multiply(matrix, states)
        return states

    def _measured(self, states: States, gradient: Coefficients) -> tuple[Real, States]:
        """Return the probabilities of the last measurements, and the weights that give them."""
        populations = self._populations(states)
        observables = np.zeros_like(populations)
        for path, (timeline, _) in enumerate(self._paths):
            projectors, weights, key = self._solver.kraus(timeline.instants[-1][1])
            diagonals = np.array([projector.diagonal().real for projector in projectors])
            observables[path] = weights @ diagonals
            if key:
                gradient[key][path] += diagonals @ populations[path]
        noisy = self._solver.method.noisy
        final = observables[..., None] * (np.eye(states.shape[1]) if noisy else states.conj())
        return (observables * populations).sum(axis=1), final.astype(states.dtype)

    def _back_through_instants(
        self, step: int, weights: States, states: States, gradient: Coefficients
    ) -> States:
        for path, instant in self._steps.instants.get(step, ()):
            operators, shares, key = self._solver.kraus(instant)
            parts = [_sandwich(csr_array(operator.T), weights[path]) for operator in operators]
            if key:
                gradient[key][path] += [np.sum(part * states[path]) for part in parts]
            weights[path] = np.tensordot(shares, parts, 1)
        return weights

    def _back_through_wait(
        self,
        step: int,
        weights: States,
        end: States,
        start: States,
        gradient: Coefficients,
        by_rates: bool,
    ) -> States:
        solver, waits, settings = self._solver, self._steps.waits[step], self._steps.settings[step]
        earlier = solver.waits.apply(weights, waits, settings, True)
        # Without noise the integrand is the same all through a wait.
        ends = [(weights, end), (earlier, start)][: 1 + solver.method.noisy]
        share = waits[:, None] / len(ends)
        products = sum(row_products(*pair).imag for pair in ends)
        gradient["energies"][np.arange(len(waits)), settings] += 2 * math.tau * share * products
        if by_rates and isinstance(solver.waits, NoisyWaits):
            gradient["rates"] += share * sum(solver.waits.sensitivities(*pair) for pair in ends)
        return earlier

    def _by_taps(self, row: int, by_area: Complex) -> Complex:
        lags = self._solver.space.lags
        by_sample = self._steps.gather(by_area, self._solver.method.resolution.split)
        return np.array(
            [
                np.correlate(np.pad(-1j * math.tau * s.periods * g, lags), s.signals[row].conj())
                for (_, s), g in zip(self._paths, by_sample, strict=True)
            ]
        )


def _sandwich(operator: csr_array, hermitian: States) -> States:
    return np.asarray(operator @ (operator @ hermitian).conj().T)
