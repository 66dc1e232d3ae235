"""A cheap model of the real samples, and its derivatives.

Without the mode's drive, photon number is conserved, and an ancilla pulse is a small matrix for
each Fock level. Those matrices are exact here, and tabulated against the pulse's area. A round is
cut into slices, and the displacement within a slice acts at once, at its centre of weight. That
leaves the state's photons in the mode for a wrong time, which a phase on the ancilla makes good.
What remains is of second order in the width of a slice: about 1e-2 in amplitude for a sequence.

The phase of a pulse only conjugates it by a rotation, so the tables need just the area's modulus.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.model.rounds import Round

_DEGREE = 15
# The angle that χ turns the mode by in one slice of a displacement, at most.
_WIDEST_SLICE = 0.5


def ladder(levels: int) -> Real:
    """Return the lowering operator."""
    return np.diag(np.sqrt(np.arange(1.0, levels)), 1)


class Slices:
    """The tables of one round, on `levels` Fock levels.

    With `leakage` False, the ancilla's higher levels act within each pulse but are dropped between
    pulses, where they hold next to nothing. `cuts` makes the slices that many times finer.

    Attributes:
        owners: The ancilla's pulse and the mode's in each slice, as (slice, channel).
        times: The length of each slice.
        energies: The diagonal of H/h, as (ancilla level, photons).
    """

    def __init__(
        self, hardware: Hardware, layout: Round, levels: int, *, leakage: bool, cuts: int = 1
    ) -> None:
        energies = hardware.energies(levels)
        edges = _edges(layout, hardware.rate, cuts)
        self.layout, self.cuts = layout, cuts
        self.owners = layout.owners[:, edges[:-1]].T
        self.times = np.add.reduceat(layout.times, edges[:-1])
        whole = len(self.owners) == len(set(self.owners[:, 0]))
        kept = 2 if whole and not leakage else len(energies)
        self.energies = energies[:kept]
        self._bound = float(layout.bounds[0])
        nodes = chebyshev.chebpts1(_DEGREE + 1)
        areas = hardware.drive_scale * self._bound * nodes
        spans = [slice(*pair) for pair in pairwise(edges)]
        halves = np.array([[_halves(energies, layout, s, area) for area in areas] for s in spans])
        # Each half is held as (row: the level at the displacement, column: kept level, photons).
        halves[:, :, 1] = halves[:, :, 1].swapaxes(2, 3).copy()
        values = halves[:, :, :, :, :kept]
        self._shape = values.shape[2:]
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE))
        series = to_series @ values.reshape(len(values), len(nodes), -1)
        slopes = chebyshev.chebder(np.eye(_DEGREE + 1)).T / self._bound
        self._series, self._slopes = series.view(float), (slopes.T @ series).view(float)
        weights = np.add.reduceat(layout.shares[1].real, edges[:-1])
        self._alphas = hardware.drive_scale * weights / 2
        lags = [_lag(layout, span) for span in spans]
        self._twists = math.tau * hardware.rate * np.outer(lags, np.arange(len(energies)))
        lower = ladder(levels)
        self._generator = lower.T - lower
        self._momenta, vectors = np.linalg.eigh(1j * self._generator)
        projectors = (vectors.T[:, :, None] * vectors.T.conj()[:, None]).reshape(levels, -1)
        self._projectors = np.concatenate([projectors.real, projectors.imag])

    def follow(self, sizes: Real, phases: Real, waits: Real, inputs: Complex) -> Path:
        """Propagate `inputs` through rounds whose areas are ``sizes * exp(i phases)``."""
        kept, levels, count = inputs.shape
        rounds, cuts = len(waits), len(self.owners)
        total = rounds * cuts
        basis = np.cos(
            np.arccos(sizes[:, self.owners[:, 0]].T[..., None] / self._bound)
            * np.arange(_DEGREE + 1)
        )
        # The area 2iα is a quarter turn ahead of α.
        turns = (phases[:, self.owners] - [0, np.pi / 2]).reshape(total, 2)
        excitations = np.exp(1j * turns[:, :1] * np.arange(kept))
        gauge = excitations[..., None] * np.exp(1j * turns[:, None, 1:] * np.arange(levels))
        ends = np.stack([gauge.conj(), gauge], axis=1)
        if waits.any():
            ends[cuts - 1 :: cuts, 1] *= np.exp(-2j * np.pi * waits[:, None, None] * self.energies)
        alphas = (sizes[:, self.owners[:, 1]] * self._alphas)[..., None]
        twists = np.exp(0.5j * alphas**2 * self._twists).reshape(total, 1, -1, 1, 1)
        ends = ends[:, :, None] * twists
        halves = self._evaluate(basis, self._series) * ends
        angles = alphas.reshape(total, 1) * self._momenta
        shifts = np.concatenate([np.cos(angles), np.sin(angles)], axis=1) @ self._projectors
        shifts = shifts.reshape(total, levels, levels)
        flat = halves.reshape(total, 2, -1, kept * levels)
        steps = flat[:, 1].swapaxes(1, 2) @ flat[:, 0]
        tiles = steps.reshape(total, kept, levels, kept, levels)
        tiles *= shifts[:, None, :, None]
        states = np.empty((total + 1, kept * levels, count), dtype=complex)
        states[0] = inputs.reshape(-1, count)
        for index, step in enumerate(steps):
            np.dot(step, states[index], out=states[index + 1])
        shaped = states.reshape(total + 1, *inputs.shape)
        return Path(shaped, steps, halves, shifts, alphas, basis, ends)

    def tangents(self, path: Path) -> Complex:
        """Return how the state after each slice moves with that slice's areas.

        The axes are (slice, channel, size or phase, ancilla level, photons, state).
        """
        before, after = path.states[:-1], path.states[1:]
        total, kept, levels, count = before.shape
        slopes = self._evaluate(path.basis[..., :-1], self._slopes) * path.ends

        def enter(halves: Complex) -> Complex:
            return np.asarray((halves[:, 0, ..., None] * before[:, None]).sum(axis=2))

        def leave(halves: Complex, middle: Complex) -> Complex:
            return np.asarray((halves[:, 1, ..., None] * middle[:, :, None]).sum(axis=1))

        def shift(matrices: Real, states: Complex) -> Complex:
            return np.asarray(matrices @ states.view(float)).view(complex)

        middle = shift(path.shifts[:, None], enter(path.halves))
        moved = shift(path.shifts[:, None], enter(slopes))
        alphas = np.tile(self._alphas, total // len(self._alphas))[:, None, None, None]
        twisted = (2j * path.alphas * self._twists).reshape(total, -1, 1, 1) * middle
        tangents = np.empty((total, 2, 2, kept, levels, count), dtype=complex)
        tangents[:, 0, 0] = leave(path.halves, moved) + leave(slopes, middle)
        tangents[:, 1, 0] = alphas * leave(path.halves, shift(self._generator, middle) + twisted)
        for channel, number in enumerate(np.indices((kept, levels, 1), sparse=True)[:2]):
            turned = path.steps @ (number * before).reshape(total, -1, count)
            tangents[:, channel, 1] = 1j * (number * after - turned.reshape(after.shape))
        return tangents

    def _evaluate(self, basis: Real, series: Real) -> Complex:
        values = (basis @ series).view(complex)
        return np.asarray(values.swapaxes(0, 1).reshape(-1, *self._shape))


@dataclass(frozen=True, eq=False)
class Path:
    """The states before and after each slice, its propagator, and the parts that is made of."""

    states: Complex
    steps: Complex
    halves: Complex
    shifts: Real
    alphas: Real
    basis: Real
    ends: Complex


def _edges(layout: Round, chi: float, cuts: int) -> list[int]:
    """Return the cells at which slices start, and the number of cells."""
    changes = np.flatnonzero(np.diff(layout.owners, prepend=-1).any(axis=0)).tolist()
    edges = []
    for start, stop in pairwise([*changes, len(layout.times)]):
        driven = layout.times[start:stop] @ (layout.shares[1, start:stop] != 0)
        parts = min(
            stop - start, cuts * max(1, math.ceil(math.tau * abs(chi) * driven / _WIDEST_SLICE))
        )
        edges += [start + (stop - start) * part // parts for part in range(parts)]
    return [*edges, len(layout.times)]


def _lag(layout: Round, cells: slice) -> float:
    """Return for how long a sudden displacement has its α² photons before the gradual one does."""
    shares = layout.shares[1, cells].real
    done = (np.cumsum(shares) - shares / 2) / (shares.sum() or 1.0)
    return float(layout.times[cells] @ (done * (1 - done)))


def _halves(energies: Real, layout: Round, cells: slice, area: float) -> Complex:
    """Return the propagators before and after the displacement: (half, row, column, n)."""
    times, (shares, weights) = layout.times[cells], layout.shares[:, cells]
    # Cells are counted here and not timed, so that those of no length keep their order.
    weights = weights.real + 1e-12
    centre = weights @ (np.arange(len(times)) + 0.5) / weights.sum()
    early = np.clip(centre - np.arange(len(times)), 0, 1)
    count = len(energies)
    static = np.eye(count)[..., None, None] * (math.tau * times[:, None] * energies[:, None, None])
    drive = ladder(count).T[..., None, None] * (area / 2 * shares[:, None])
    generators = static + drive + blocks.dagger(drive)
    steps = (
        blocks.exponential(generators[:, :, part > 0], part[part > 0, None] / math.tau)
        for part in (early, 1 - early)
    )
    return np.array([blocks.ordered_product(half) for half in steps])
