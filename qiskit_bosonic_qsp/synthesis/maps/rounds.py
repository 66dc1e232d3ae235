"""Rounds that drive the ancilla and any number of modes at once, as a model on states alone.

A round is cut into slices, and the displacements within a slice act at once, at their centre of
weight. Between two displacements the photon numbers are conserved, so all that happens there is
one small matrix for each level, tabulated against the area of the ancilla's pulse. A sudden
displacement leaves its photons in the mode for a wrong time, which a phase on the ancilla makes
good. What remains is of second order in the width of a slice.
"""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses.blocks import dagger, multiply
from qiskit_bosonic_qsp.synthesis.areas import bounded, complex_areas, unbounded
from qiskit_bosonic_qsp.synthesis.goal import Goal, padded
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.layout import Round
from qiskit_bosonic_qsp.synthesis.maps.propagation import at_end, displace, displacements, rotate
from qiskit_bosonic_qsp.synthesis.maps.slices import half_blocks, photon_lag, slices_of
from qiskit_bosonic_qsp.synthesis.model import Mask, Model, Trajectory, Unknowns, overlaps_since
from qiskit_bosonic_qsp.synthesis.response import DriveResponse
from qiskit_bosonic_qsp.synthesis.solution import Draft

# A displacement of no size has no phase to differentiate by.
_SMALLEST_AREA = 1e-7


class Rounds(Model):
    """The model of a sequence of rounds. Its arrays have the axes of `propagation`.

    A `fine` model has slices half as wide, and keeps the ancilla's higher levels. Otherwise those
    act only within a pulse, whose unitary factor on g and e keeps their Stark shifts. A `smooth`
    model has derivatives in double precision, so that a user's finite differences work.
    """

    # Weak pulses leak less, and forgive a drive's calibration.
    power_weight = 6e-6
    # One displacement crosses more levels the higher they are.
    truncation_share = 0.136

    def __init__(
        self,
        copies: Sequence[Hardware],
        goal: Goal,
        layout: Round,
        fine: bool,
        smooth: bool = False,
    ) -> None:
        super().__init__(copies, goal)
        self._smooth = smooth
        self._layout, rates = layout, self.hardware.rates[list(goal.driven)]
        slices = slices_of(layout, float(np.abs(rates).max()), 2 if fine else 1)
        self._owners = layout.owners[:, [cells.start for cells in slices]]
        self._times = np.array([layout.times[cells].sum() for cells in slices])
        size = self.hardware.system.ancilla_levels if fine else 2
        # The exact replay checks a fine fit on more levels, so that may lean on the top ones more.
        self.basis, self.truncation_weight = np.eye(size), 0.25 if fine else 1.0
        self._inputs = padded(goal.inputs, size)[:, None].repeat(len(copies), axis=1)
        pairs = zip(*(copy.blocks(goal.photons) for copy in copies), strict=True)
        static, drive = (np.concatenate(parts, axis=-1) for parts in pairs)
        energies = np.einsum("iil->il", static).real[:size]
        self._energies = energies.reshape(size, 1, 1, len(copies), 1, -1)

        @cache
        def tables(areas: tuple[float, ...]) -> list[Complex]:
            return half_blocks(static, drive, layout, slices, size, np.array(areas))

        def table(index: int, areas: Real) -> Complex:
            return tables(tuple(areas))[index]

        bound = float(layout.bounds[0])
        self._responses = [
            DriveResponse(partial(table, i), size, bound) for i in range(len(slices))
        ]
        # The α of each slice for an area of 1, and the ancilla's phase for each |α|² of each mode.
        shares = [layout.shares[1, cells].real.sum() / 2 for cells in slices]
        self._alphas = np.outer(shares, [copy.drive_scale for copy in copies])
        lags = math.tau * np.array([photon_lag(layout, cells) for cells in slices])
        self._lags = np.einsum("m,s,c->msc", rates, lags, [copy.chi_scale for copy in copies])

    def work(self, draft: Draft) -> int:
        """See `Model.work`."""
        slices, unknowns = len(draft.areas) * len(self._times), 2 * draft.areas.size
        states, mixed = self._inputs.size, len(self.basis) * self.goal.sector_size
        vectors = min(mixed / self._inputs.shape[2], unknowns / 2)
        width = 16 + sum(self.goal.levels[mode] for mode in self.goal.driven)
        carrying = slices * (200 + states * (vectors + 16) * width / 1600)
        return int(carrying + unknowns**2 * states / 2000)

    def unknowns(self, draft: Draft, free: Mask) -> Unknowns:
        """Return the quadratures of all pulses. The waits are never free."""
        bounds, shape = np.tile(self._layout.bounds, len(draft.areas)), draft.areas.shape

        def to_draft(point: Real) -> Draft:
            return Draft(complex_areas(point.reshape(2, -1), bounds).reshape(shape), draft.waits)

        def follow(point: Real) -> Trajectory:
            areas, chain = bounded(point.reshape(2, -1), bounds)
            return self._follow(areas.reshape(2, *shape), chain, draft.waits)

        return Unknowns(unbounded(draft.areas.ravel(), 2, bounds).ravel(), to_draft, follow)

    def _follow(self, areas: Real, chain: Real, waits: Real) -> Trajectory:
        size, copies, inputs, levels = self._inputs.shape
        rounds, cuts = areas.shape[1], len(self._times)
        count = rounds * cuts

        def halves(parts: Sequence[Complex]) -> Complex:
            """Return the blocks before and after the displacements, from those of each slice."""
            stacked = np.stack(parts, axis=3).reshape(size, size, count, 2, copies, 1, levels)
            return stacked.transpose(3, 0, 1, 2, 4, 5, 6)

        pulses = zip(self._responses, self._owners[0], strict=True)
        tables = [response(areas[:, :, pulse]) for response, pulse in pulses]
        # The modes' areas 2iα have the axes (mode, slice), and then those of a state's last three.
        pushes = np.dot([1, 1j], areas[:, :, self._owners[1:]].transpose(2, 1, 0, 3))
        pushes = pushes.reshape(-1, count, 1, 1, 1)
        sizes, axes = np.maximum(np.abs(pushes), _SMALLEST_AREA), np.angle(pushes)
        cut = np.arange(count) % cuts
        gain, lags = self._alphas[cut, :, None, None], self._lags[:, cut, :, None, None]
        alphas, excitations = gain * sizes, np.arange(size).reshape(-1, 1, 1, 1, 1)
        pauses = np.zeros(count)
        pauses[cuts - 1 : -1 : cuts] = waits
        lag = np.exp(1j * excitations * (lags * alphas**2).sum(axis=0))[:, None]
        wait = (
            np.exp(-2j * np.pi * pauses[:, None, None, None] * self._energies) if waits.any() else 1
        )
        first, second = halves([values for values, _ in tables])
        first, second = lag * first, wait * second
        steps = second.copy()
        steps[:, :, :-1] = multiply(first[:, :, 1:], second[:, :, :-1])
        modes = zip(self.goal.driven, alphas[..., 0, 0], axes[..., 0, 0] - np.pi / 2, strict=True)
        shifts = [displacements(self.goal.levels[mode], *alpha) for mode, *alpha in modes]
        before, after = np.empty((2, size, count, copies, inputs, levels), dtype=complex)
        state = rotate(first[:, :, 0], self._inputs)
        for index in range(count):
            before[:, index] = state
            after[:, index] = state = displace([each[index] for each in shifts], state)
            state = rotate(steps[:, :, index], state)
        states = rotate(second, after)

        def changes() -> list[Complex]:
            """Return how each quadrature of a slice moves the state after its displacement."""
            found, entering = [], np.concatenate([self._inputs[:, None], states[:, :-1]], axis=1)
            for quadrature in zip(*(slopes() for _, slopes in tables), strict=True):
                early, late = halves(quadrature)
                late = rotate(dagger(second), rotate(wait * late, after))
                found.append(displace(shifts, lag[:, 0] * rotate(early, entering)) + late)
            stride = 1
            for place, mode in enumerate(self.goal.driven):
                number, axis = self.goal.photons[mode], np.exp(1j * axes[place])
                radial = 2 * lags[place] * alphas[place] * excitations * after
                roots = np.sqrt(number[stride:])
                radial[..., stride:] -= axis * roots * after[..., :-stride]
                radial[..., :-stride] -= axis.conj() * roots * after[..., stride:]
                radial *= 1j * gain
                angular = 1j / sizes[place] * (number * after - displace(shifts, number * before))
                cos, sin = axis.real, axis.imag
                found += [cos * radial - sin * angular, sin * radial + cos * angular]
                stride *= self.goal.levels[mode]
            return found

        def derivatives(slopes: Sequence[Complex]) -> tuple[Complex, list[Real]]:
            moves = changes()
            shaped = (each.reshape(size, inputs, count, copies, levels) for each in slopes)
            pulls = [rotate(dagger(second), each.transpose(0, 2, 3, 1, 4)) for each in shaped]
            ends = at_end(steps, shifts, np.concatenate(moves + pulls, axis=3), not self._smooth)
            ends = ends.reshape(size, count, copies, -1, inputs, levels).transpose(3, 1, 0, 4, 2, 5)
            ends = np.ascontiguousarray(ends).reshape(-1, count, self._inputs.size)
            tangents = ends[: len(moves)].reshape(-1, self._inputs.size)
            times = np.tile(np.arange(count), len(moves))
            running = (overlaps_since(tangents, pull, times) for pull in ends[len(moves) :])
            rows = self._by_unknowns(tangents.view(tangents.real.dtype), chain).view(complex)
            by_unknowns = [self._by_unknowns(each, chain) for each in running]
            return rows.reshape(len(rows), size, inputs, -1), by_unknowns

        spans = self._times[cut]
        durations = (spans + np.append(spans[1:], 0.0)) / 2 + pauses
        path = states.transpose(0, 3, 1, 2, 4).reshape(size, inputs, count, -1)
        return Trajectory(path[:, :, -1], lambda: path, durations, derivatives)

    def _by_unknowns(self, rows: Real, chain: Real) -> Real:
        """Turn rows by (channel, quadrature, slice) into rows by the unknowns."""
        channels, cuts = self._owners.shape
        rows = rows.reshape(channels, 2, -1, cuts, rows.shape[1])
        summed = np.zeros((2, rows.shape[2], len(self._layout.bounds), rows.shape[4]))
        for (channel, cut), pulse in np.ndenumerate(self._owners):
            summed[:, :, pulse] += rows[channel, :, :, cut]
        by_areas = summed.reshape(2, chain.shape[2], -1)
        return np.asarray(
            np.einsum("qpm,qmr->pmr", chain, by_areas).reshape(2 * chain.shape[2], -1)
        )
