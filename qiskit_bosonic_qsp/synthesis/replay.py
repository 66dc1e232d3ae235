"""Exact propagation of a goal's states through the samples that will be played."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack
from scipy.special import jv

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.goal import Goal, padded
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.solution import Action

# The limits on the quadrature nodes of one action, and on the states held at them.
_MOST_NODES, _MOST_STATES = 48, 2**18
_LAST_CHEBYSHEV_TERM = 1e-14


class Samples(NamedTuple):
    """States at quadrature nodes, as (ancilla level, input, node, level).

    Attributes:
        weights: The seconds that each node stands for.
        alphas: The displacement of the frame that the states are given in, at each node.
    """

    weights: Real
    states: Complex
    alphas: Complex


class Replay:
    """Plays actions on the levels of a goal. States have the axes (ancilla level, input, level).

    Attributes:
        indices: The basis state of `system` for each (ancilla level, level).
    """

    def __init__(self, hardware: Hardware, goal: Goal) -> None:
        self.hardware, self.goal = hardware, goal
        self.system = hardware.holding(goal.photons)
        self.indices = hardware.indices(goal.photons, paired=not goal.driven)
        self._blocks = None if goal.driven or goal.mixed else hardware.blocks(goal.photons)
        self._generators: dict[tuple[object, ...], tuple[csr_array, Complex, Real]] = {}

    def final(self, actions: Iterable[Action], states: Complex) -> Complex:
        """Return `states` after the actions."""
        states = padded(states, len(self.indices))
        for operation in self._operations(actions):
            states = self._advance(operation, np.zeros(0), states)[:, :, -1]
        return states

    def rewind(self, actions: Iterable[Action], states: Complex) -> Iterator[Samples]:
        """Take final states back in time, and yield them on the way."""
        span = self.hardware.bandwidth(self.goal.photons)
        for operation in map(_inverse, list(self._operations(actions))[::-1]):
            duration = -op.duration_of(operation)
            nodes, weights = quadrature(span * duration, self.goal.size)
            if isinstance(operation, op.Drive):
                # The nodes lie between samples. A pulse starts and ends gently, which suits the
                # trapezoidal rule.
                samples = len(operation.plays[0].samples)
                nodes = np.unique(np.linspace(0, samples, len(nodes) + 4).round()) / samples
                weights = np.convolve(np.diff(nodes), [0.5, 0.5])
            moved = self._advance(operation, nodes if duration else np.zeros(0), states)
            states = moved[:, :, -1]
            if duration:
                yield Samples(
                    duration * weights, moved[:, :, :-1], np.zeros(len(nodes), dtype=complex)
                )

    @cached_property
    def jump_diagonals(self) -> list[tuple[Real, Real]]:
        """The diagonals of each jump's L†L and L, as (ancilla level, level)."""
        operators = (jump.operator(self.system) for jump in self.hardware.jumps)
        return [
            ((abs(each) ** 2).sum(axis=0)[self.indices], each.diagonal().real[self.indices])
            for each in operators
        ]

    def jumped(self, states: Complex, alphas: Complex) -> tuple[Complex, Complex]:
        """Apply each L, and the sum of all L†L, to states (node, ancilla level, input, level)."""
        nodes, size, count, levels = states.shape
        jumped = np.asarray(self._jumps @ states.transpose(1, 3, 0, 2).reshape(size * levels, -1))
        jumped = jumped.reshape(-1, size, levels, nodes, count).transpose(0, 3, 1, 4, 2)
        return jumped, np.sum([square for square, _ in self.jump_diagonals], axis=0)[
            :, None
        ] * states

    @cached_property
    def _jumps(self) -> csr_array:
        return csr_array(
            vstack([self.restricted(j.operator(self.system)) for j in self.hardware.jumps])
        )

    def restricted(self, operator: csr_array) -> csr_array:
        """Return the part of an operator that keeps the photon numbers which the pulses keep."""
        entries = operator[self.indices.ravel()][:, self.indices.ravel()].tocoo()
        row, column = (self.goal.sectors[each % self.goal.size] for each in entries.coords)
        entries.data[row != column] = 0
        return csr_array(entries)

    def _operations(self, actions: Iterable[Action]) -> Iterator[op.Evolution]:
        return (a.on(self.hardware.channel) if isinstance(a, Pulse) else a for a in actions)

    def _advance(self, operation: op.Evolution, nodes: Real, states: Complex) -> Complex:
        """Return the states at these fractions of an operation and at its end, along axis 2."""
        if isinstance(operation, op.ShiftFrame):
            numbers = self.system.number(operation.subsystem)[self.indices]
            return np.asarray(np.exp(1j * operation.angle * numbers)[:, None] * states)[:, :, None]
        if isinstance(operation, op.Kick):
            parts = [(1 / math.tau, np.array([[operation.area]]))]
            channels: tuple[str, ...] = (operation.channel,)
        elif isinstance(operation, op.Wait):
            times = operation.duration * np.diff([0, *nodes, 1])
            parts, channels = [(time, np.zeros((0, 1), dtype=complex)) for time in times], ()
        else:
            samples = np.array([play.samples for play in operation.plays])
            edges = np.rint(np.array([0, *nodes, 1]) * samples.shape[1]).astype(int)
            parts = [(operation.dt, samples[:, start:stop]) for start, stop in pairwise(edges)]
            channels = tuple(play.channel for play in operation.plays)
        found = []
        for dt, samples in parts:
            if samples.shape[1]:
                states = self._play(channels, samples, dt, isinstance(operation, op.Kick), states)
            found.append(states)
        return np.stack(found, axis=2)

    def _play(
        self, channels: tuple[str, ...], samples: Complex, dt: float, kick: bool, states: Complex
    ) -> Complex:
        """Apply samples (channel, time), each for `dt`. In a `kick` the drive acts alone."""
        if self._blocks:
            static, drive = self._blocks
            signal = samples.sum(axis=0)
            return blocks.multiply(blocks.play(static * (not kick), drive, signal, dt), states)
        if (channels, kick) not in self._generators:
            self._generators[channels, kick] = self._generator(channels, kick)
        matrix, table, bounds = self._generators[channels, kick]
        columns = np.ascontiguousarray(states.swapaxes(1, 2)).reshape(matrix.shape[0], -1)
        centre = (bounds[0] + bounds[1]) / 2
        if not channels and self.system.is_dispersive:
            matrix.data = table[1]
            columns = np.exp(-2j * np.pi * dt * matrix.diagonal())[:, None] * columns
        else:
            radius = bounds[1] - centre + (bounds[2:] @ np.abs(samples)).max() + 1e-300
            series = _chebyshev_series(math.tau * dt * radius) * np.exp(-2j * np.pi * dt * centre)
            for values in samples.T:
                matrix.data = 2 / radius * np.array([-centre, 1, *values, *values.conj()]) @ table
                columns = _apply_series(series, matrix, columns)
        return columns.reshape(len(states), self.goal.size, -1).swapaxes(1, 2)

    def _generator(self, channels: Sequence[str], kick: bool) -> tuple[csr_array, Complex, Real]:
        """Return the Hamiltonian's sparsity pattern, and its parts' entries in that pattern.

        The parts are the identity, the static terms, each drive and each adjoint. Last come the
        bounds on the static spectrum, and the norm of each drive.
        """
        system = self.system
        # An exchange is off while the ancilla or a mode is driven.
        couplers = () if channels else system.couplers(0, range(system.num_modes))
        static = self.restricted(system.hamiltonian(couplers)) * (not kick)
        drives = [
            self.hardware.drive_scale / 2 * self.restricted(system.drive(name, instantaneous=kick))
            for name in channels
        ]
        identity = csr_array(eye_array(static.shape[0], dtype=complex))
        parts = [identity, static, *drives, *(csr_array(drive.conj().T) for drive in drives)]
        pattern = csr_array(sum((abs(part) for part in parts[1:]), identity))
        rows, columns = pattern.tocoo().coords
        table = np.array([part[rows, columns] for part in parts])
        energies = static.diagonal().real
        reach = abs(static).sum(axis=1) - np.abs(energies)
        norms = [2 * abs(drive).sum(axis=1).max() for drive in drives]
        bounds = [(energies - reach).min(), (energies + reach).max(), *norms]
        return pattern, table, np.array(bounds)


def propagate(hardware: Hardware, photons: Integers, actions: Iterable[Action]) -> Complex:
    """Return the first two columns of each level's propagator, as (d, 2, level)."""
    identity = np.repeat(np.eye(2, dtype=complex)[..., None], photons.shape[1], axis=2)
    return Replay(hardware, Goal("controlled", photons, identity, identity)).final(
        actions, identity
    )


def quadrature(cycles: float, levels: int) -> tuple[Real, Real]:
    """Return nodes and weights on [0, 1], for a function with this many oscillations."""
    return _gauss(min(math.ceil(2 * cycles) + 1, _MOST_NODES, _MOST_STATES // levels + 1))


@cache
def _gauss(count: int) -> tuple[Real, Real]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _inverse(operation: op.Evolution) -> op.Evolution:
    """Return the operation with time running backward."""
    match operation:
        case op.ShiftFrame():
            return replace(operation, angle=-operation.angle)
        case op.Kick():
            return replace(operation, area=-operation.area)
        case op.Wait():
            return replace(operation, duration=-operation.duration)
    return op.together(replace(p, samples=p.samples[::-1], dt=-p.dt) for p in operation.plays)


def _chebyshev_series(angle: float) -> Complex:
    """Return the coefficients of ``exp(-i angle x)`` on [-1, 1]."""
    orders = np.arange(int(1.5 * abs(angle)) + 24)
    weights = jv(orders, angle) * np.where(orders, 2, 1) * (-1j) ** orders
    return np.asarray(
        weights[: max(2, np.flatnonzero(abs(weights) > _LAST_CHEBYSHEV_TERM)[-1] + 1)]
    )


def _apply_series(series: Complex, doubled: csr_array, columns: Complex) -> Complex:
    """Apply a Chebyshev series in half of the matrix `doubled`."""
    terms = np.empty((len(series), *columns.shape), dtype=complex)
    terms[0], terms[1] = columns, np.asarray(doubled @ columns) / 2
    for order in range(2, len(series)):
        np.subtract(doubled @ terms[order - 1], terms[order - 2], out=terms[order])
    return np.asarray(series @ terms.reshape(len(series), -1)).reshape(columns.shape)
