"""Exact propagation of one mode and its ancilla, in a frame that follows the displaced mode.

The state is ``D(α) x``, where α(t) is the classical amplitude of the mode with the ancilla halfway
between |g> and |e>. Every term of the Hamiltonian is kept, with ``a + α`` in place of ``a``.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from numpy.polynomial import Polynomial

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.goal import Goal, padded
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.replay import Replay, Samples
from qiskit_bosonic_qsp.synthesis.solution import Action

CHANNELS = ("mode0", "ancilla0")

# The ancilla's drive and the mode's terms take turns at least this often, and before either drive
# has made so many cycles: the mode's, then the ancilla's. That is off by about 1e-7.
_LONGEST_STEP, _DRIVE_CYCLES = 1e-9, (1.0, 0.08)
# While the ancilla is not driven, one step may span this angle of χ t, or this time.
_STEP_ANGLE, _LONGEST_IDLE_STEP = 2e-3, 8e-9
# The squared norm of the last term that a step's Taylor series keeps.
_TAYLOR_REMAINDER = 1e-18
# The rate of errors from noise is sampled this often, and so many of those states are held at once.
_NOISE_INTERVAL, _NODES_AT_ONCE = 8e-9, 16


@dataclass(frozen=True)
class Spectrum:
    """The undriven H/h of one mode and one ancilla, as ``Σ table[j][p] |j><j| a†^p a^p``."""

    table: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, hardware: Hardware) -> Spectrum:
        """Collect the terms of dispersive hardware with one mode, miscalibration included."""
        system = hardware.holding(np.zeros((1, 1), dtype=np.intp))
        acting = system.acting(system.couplers(0, [0]))
        terms = [(t.rate, dict(zip(t.subsystems, t.orders, strict=True))) for t in acting]
        degree = max(orders.get("mode0", 0) for _, orders in terms)
        table = np.zeros((system.ancilla_levels, degree + 1))
        for (rate, orders), level in product(terms, range(system.ancilla_levels)):
            power = orders.get("mode0", 0)
            count = math.comb(level, orders.get("ancilla0", 0))
            table[level, power] += rate * count / math.factorial(power)
        return cls(tuple(map(tuple, table.tolist())))

    @cached_property
    def energies(self) -> list[Polynomial]:
        """For each level of the ancilla, the energy of a coherent state against |α|², in Hz."""
        return [Polynomial(row) for row in self.table]

    @cached_property
    def qubit_frequency(self) -> Polynomial:
        """The shift of the ancilla's g-e transition against |α|²."""
        return self.energies[1] - self.energies[0]

    @cached_property
    def mode_frequency(self) -> Polynomial:
        """The mode's frequency against |α|², averaged over |g> and |e>."""
        return (self.energies[0] + self.energies[1]).deriv() / 2

    @cached_property
    def chi(self) -> Polynomial:
        """The dispersive shift per photon against |α|², which is ``χ + χ′|α|²``."""
        return self.qubit_frequency.deriv()

    def around(self, alphas: Complex) -> Complex:
        """Return the coefficient of ``a†^m a^n`` in the displaced terms: (α, level, m, n)."""
        table = np.array(self.table)
        powers = np.arange(table.shape[1])
        binomials = np.array([[math.comb(p, m) for m in powers] for p in powers])
        factors = binomials * alphas[:, None, None] ** np.maximum(powers[:, None] - powers, 0)
        return np.asarray(np.einsum("jp,tpm,tpn->tjmn", table, factors.conj(), factors))


def _lowering(levels: int) -> Real:
    return np.diag(np.sqrt(np.arange(1, levels)), 1)


@lru_cache(maxsize=8)
def _position_basis(levels: int) -> tuple[Real, Real]:
    lowering = _lowering(levels)
    return np.linalg.eigh(lowering + lowering.T)


def displacements(alphas: Complex, levels: int) -> Complex:
    """Return the matrix of D(α) for each α, from one eigendecomposition of ``a + a†``."""
    positions, basis = _position_basis(levels)
    waves = np.exp(-1j * np.abs(alphas)[:, None] * positions)
    matrices = (basis @ np.ascontiguousarray(waves[:, :, None] * basis.T).view(float)).view(complex)
    turns = np.exp(1j * (np.angle(alphas)[:, None] + np.pi / 2) * np.arange(levels))
    return np.asarray(turns[:, :, None] * matrices * turns.conj()[:, None, :])


def ancilla_propagators(energies: Real, drive: Complex, duration: float) -> Complex:
    """Return ``exp(-2πi duration H)`` for each row of `energies` and sample of `drive`."""
    levels = np.arange(energies.shape[1])
    hamiltonians = np.zeros((len(drive), len(levels), len(levels)), dtype=complex)
    hamiltonians[:, levels, levels] = energies
    hamiltonians[:, levels[1:], levels[:-1]] = drive[:, None] * np.sqrt(levels[1:]) / 2
    values, vectors = np.linalg.eigh(hamiltonians)
    phases = np.exp(-2j * np.pi * duration * values)
    return np.asarray((vectors * phases[:, None]) @ vectors.conj().swapaxes(1, 2))


def replay_for(hardware: Hardware, goal: Goal, actions: Sequence[Action]) -> Replay:
    """Return what plays `actions`: in the moving frame if they may displace the one mode far."""
    sampled = actions and all(isinstance(action, op.Drive | op.Wait) for action in actions)
    far = goal.driven and len(hardware.max_photons) == 1 and hardware.max_photons[0]
    moving = far and sampled and any(isinstance(action, op.Drive) for action in actions)
    return (MovingReplay if moving else Replay)(hardware, goal)


class MovingReplay(Replay):
    """A `Replay` of sampled pulses and waits on one mode, however far they displace it."""

    def final(self, actions: Iterable[Action], states: Complex) -> Complex:
        """See `Replay`."""
        steps, kets = self._steps(actions), padded(states, len(self.indices)).swapaxes(1, 2)
        for step in range(len(steps.exponents)):
            kets = steps.apply(step, kets)
        return np.asarray(displacements(steps.alphas[-1:], self.goal.size) @ kets).swapaxes(1, 2)

    def rewind(self, actions: Iterable[Action], states: Complex) -> Iterator[Samples]:
        """See `Replay`. The states that it yields are those of the moving frame."""
        steps = self._steps(actions)
        kets = displacements(-steps.alphas[-1:], self.goal.size) @ states.swapaxes(1, 2)
        # The trapezoidal rule, on the first edge of a step in each interval.
        now = len(steps.exponents)
        nodes = np.union1d(np.unique(steps.times // _NOISE_INTERVAL, return_index=True)[1], now)
        weights = np.convolve(np.diff(steps.times[nodes]), [0.5, 0.5])
        for part in np.array_split(np.arange(len(nodes))[::-1], len(nodes) // _NODES_AT_ONCE + 1):
            found = []
            for node in nodes[part]:
                while now > node:
                    kets = steps.apply(now := now - 1, kets, undo=True)
                found.append(kets.swapaxes(1, 2))
            yield Samples(weights[part], np.stack(found, axis=2), steps.alphas[nodes[part]])

    def jumped(self, states: Complex, alphas: Complex) -> tuple[Complex, Complex]:
        """See `Replay`. Only the mode's dephasing feels α: ``a†a`` gains ``α a† + α* a``."""
        jumped, squared = super().jumped(states, alphas)
        photons, lowering = self.goal.photons[0], _lowering(self.goal.size)
        field = (
            alphas[:, None, None, None] * lowering + alphas.conj()[:, None, None, None] * lowering.T
        )
        for index, jump in enumerate(self.hardware.jumps):
            if jump.subsystem == "mode0" and not jump.change:
                extra = states @ field
                jumped[index] += math.sqrt(jump.rate) * extra
                squared += jump.rate * (photons * extra + (photons * states + extra) @ field)
        return jumped, squared

    def _steps(self, actions: Iterable[Action]) -> _Steps:
        return _steps_of(self.hardware, self.goal.size, tuple(self._operations(actions)))


@dataclass(frozen=True, eq=False)
class _Steps:
    """The propagator in steps: a half for the ancilla, the mode's terms, and the other half.

    Attributes:
        times: The edges of the steps.
        alphas: The frame's displacement at those times.
        rotations: The ancilla's two halves: (step, half, level, level).
        exponents: The mode's exponent, as a weight for each of `monomials`: (step, level, weight).
    """

    times: Real
    alphas: Complex
    rotations: Complex
    exponents: Complex
    monomials: Complex

    def apply(self, step: int, kets: Complex, undo: bool = False) -> Complex:
        """Apply a step or its inverse to `kets`: (ancilla level, photons, input)."""
        count, levels, _ = shape = kets.shape
        halves, exponent = self.rotations[step], self.exponents[step]
        if undo:
            halves, exponent = halves[::-1].conj().swapaxes(1, 2), -exponent
        generator = (exponent @ self.monomials).reshape(count, levels, levels)
        kets = _exponential(generator, (halves[0] @ kets.reshape(count, -1)).reshape(shape))
        return np.asarray(halves[1] @ kets.reshape(count, -1)).reshape(shape)


@lru_cache(maxsize=2)
def _steps_of(hardware: Hardware, levels: int, operations: tuple[op.Evolution, ...]) -> _Steps:
    spectrum = Spectrum.of(hardware)
    drives = hardware.drive_scale * _samples(operations, hardware.envelope.dt)
    rates = [*(np.abs(drives).max(axis=1) / _DRIVE_CYCLES), 1 / _LONGEST_STEP]
    parts = math.ceil(hardware.envelope.dt * max(rates) - 1e-9)
    (mode, ancilla), dt = np.repeat(drives, parts, axis=1), hardware.envelope.dt / parts
    path = _classical_path(spectrum, np.repeat(mode, 4), dt / 4)
    terms, frequency = spectrum.around(path), spectrum.mode_frequency(np.abs(path) ** 2)
    # The motion of the frame cancels the drive and the mean force, and leaves a phase.
    terms[:, :, 1, 0] -= (frequency * path)[:, None]
    terms[:, :, 0, 1] -= (frequency * path.conj())[:, None]
    terms[:, :, 0, 0] -= (frequency * np.abs(path) ** 2)[:, None]
    halves = (terms[:-2:2] + 4 * terms[1::2] + terms[2::2]) / 6  # Simpson's rule
    work = (np.repeat(mode, 2) * path[1::2].conj()).real / 2
    energies = halves[:, :, 0, 0].real + work[:, None]
    halves[:, :, 0, 0] = 0

    driven = ancilla != 0
    chi = math.tau * abs(spectrum.chi(0))
    joined = max(round(_STEP_ANGLE / max(chi, _STEP_ANGLE / _LONGEST_IDLE_STEP) / dt), 1)
    starts = np.flatnonzero(driven | np.roll(driven, 1) | (np.arange(len(driven)) % joined == 0))
    edges = np.append(starts, len(driven))
    sums = np.add.reduceat(energies, np.column_stack([2 * starts, starts + edges[1:]]).ravel())
    rotations = ancilla_propagators(sums, np.repeat(ancilla[starts], 2), dt / 2)
    exponents = -1j * np.pi * dt * np.add.reduceat(halves, 2 * starts)
    return _Steps(
        dt * edges,
        path[4 * edges],
        rotations.reshape(len(starts), 2, *rotations.shape[1:]),
        exponents.reshape(*exponents.shape[:2], -1),
        _monomials(terms.shape[2], levels),
    )


def _samples(operations: Iterable[op.Evolution], dt: float) -> Complex:
    """Return the drives of the mode and of the ancilla, as two rows."""
    parts = []
    for operation in operations:
        assert isinstance(operation, op.Drive | op.Wait)
        parts.append(np.zeros((2, round(operation.duration / dt)), dtype=complex))
        for play in op.plays_in([operation]):
            parts[-1][CHANNELS.index(play.channel)] = play.samples
    return np.hstack(parts)


def _classical_path(spectrum: Spectrum, drive: Complex, dt: float) -> Complex:
    """Return α before the first sample of `drive` and after each, by the midpoint rule."""
    coefficients: Sequence[float] = spectrum.mode_frequency.coef[::-1].tolist()
    path = [0j]
    for push in (-1j * np.pi * dt * drive).tolist():
        photons, frequency = abs(path[-1] + push / 2) ** 2, 0.0
        for coefficient in coefficients:
            frequency = frequency * photons + coefficient
        turn = 1j * math.pi * dt * frequency
        path.append((path[-1] * (1 - turn) + push) / (1 + turn))
    return np.array(path)


def _monomials(count: int, levels: int) -> Complex:
    """Return the flattened matrix of each ``a†^m a^n`` with m and n below `count`."""
    lowering = _lowering(levels)
    powers = [np.linalg.matrix_power(lowering, n) for n in range(count)]
    return np.array([(up.T @ down).ravel() for up in powers for down in powers], dtype=complex)


def _exponential(generator: Complex, states: Complex) -> Complex:
    term, order = generator @ states, 1
    total = states + term
    while np.vdot(term, term).real > _TAYLOR_REMAINDER:
        order += 1
        term = generator @ term / order
        total += term
    return np.asarray(total)
