"""One state to another on a Jaynes–Cummings or anti-Jaynes–Cummings device.

A rotation of the ancilla and a resonant wait empty a state's top Fock level, so as many such steps
as it has photons reach the vacuum. Played backward, they prepare the state. That is exact, unless
waits must lie on a grid: then each is played in three pieces, and the phases between those and the
rotations are fitted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.least_squares import Model, minimize
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.sequence import MapSequence, assess, with_worst_case
from qiskit_bosonic_qsp.synthesis.maps.target import MapTarget
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.plain.rotations import limited_pulses

_NEGLIGIBLE = 1e-13
_ATTEMPTS = 12
_ROBUST_ATTEMPTS = 4
_NUDGE = 1e-7


@dataclass(frozen=True)
class _Step:
    """A rotation of the ancilla (None for no pulse), a shift of its frame, and a wait."""

    area: complex | None
    angle: float = 0.0
    wait: float = 0.0


def exchange_sequence(
    hardware: Hardware, target: MapTarget, options: Options, effort: Effort
) -> MapSequence:
    """Return the best sequence found for a target with one input."""
    levels = target.levels(1e-3 * options.tolerance) + 1
    start, end = (state[..., 0] for state in target.states(2, levels))
    steps = _merged([*_emptying(hardware, start), *_reversed(_emptying(hardware, end))])
    tolerance = options.tolerance

    def assessed(steps: Sequence[_Step]) -> MapSequence:
        rounds = sum(step.wait > 0 for step in steps)
        sequence, _ = assess(hardware, target, _operations(hardware, steps), rounds, levels)
        return with_worst_case(hardware, target, sequence, options, levels)

    def rank(sequence: MapSequence) -> tuple[float, float]:
        total = sequence.worst_infidelity + sequence.noisy_infidelity
        return max(sequence.infidelity, tolerance), total

    fit = _Fit(hardware, target, levels, tolerance, effort, np.random.default_rng(0))
    found = [] if hardware.step else [assessed(steps)]
    for attempt in range(_ATTEMPTS if hardware.step else 0):
        split = [piece for step in steps for piece in _pieces(hardware, step, attempt // 2)]
        found.append(assessed(fit.run(split, 0.2 + 0.1 * attempt, [])))
        if found[-1].infidelity <= tolerance or effort.exhausted:
            break
    copies = hardware.miscalibrated(options, corners=False)
    for attempt in range(_ROBUST_ATTEMPTS if copies and not effort.exhausted else 0):
        split = [piece for step in steps for piece in _composite(hardware, step)]
        found.append(assessed(fit.run(split, 0.1 + 0.5 * attempt, copies)))
    return min(found, key=rank)


def _emptying(hardware: Hardware, state: Complex) -> list[_Step]:
    """Return steps that take `state`, as (ancilla level, photons), to the vacuum and |g>."""
    # The exchange takes a photon from the mode while the ancilla goes from `low` to `high`.
    low, high = (0, 1) if hardware.system.interaction == "jc" else (1, 0)
    state = state.copy()
    state[:, -1] = 0
    steps = []
    for n in range(state.shape[1] - 2, 0, -1):
        if np.abs(state[:, n]).max() < _NEGLIGIBLE:
            continue
        area = _gathering(state[:, n], low)
        state = _advance(hardware, state, area, 0.0, 0.0)
        top, partner = state[low, n], state[high, n - 1]
        wanted = np.angle(-1j * top * partner.conjugate())
        angle = float(wanted if high else -wanted) if abs(partner) > _NEGLIGIBLE else 0.0
        wait = math.atan2(abs(top), abs(partner)) / (math.tau * hardware.rate * math.sqrt(n))
        state = _advance(hardware, state, 0j, angle, wait)
        steps.append(_Step(area, angle, wait))
    return [*steps, _Step(_gathering(state[:, 0], 0))]


def _gathering(pair: Complex, level: int) -> complex:
    """Return the area of the rotation that puts all of `pair` in one level of the ancilla."""
    kept, moved = pair[level], pair[1 - level]
    if abs(moved) < _NEGLIGIBLE:
        return 0j
    area = -2j * math.atan2(abs(moved), abs(kept)) * np.exp(1j * (np.angle(moved) - np.angle(kept)))
    return complex(area.conjugate() if level else area)


def _reversed(steps: Sequence[_Step]) -> Iterator[_Step]:
    """Yield the inverse. Between two half turns of the ancilla's frame, a wait runs backward."""
    for step in steps[::-1]:
        if step.wait:
            yield from (_Step(0j, math.pi, step.wait), _Step(0j, math.pi - step.angle))
        yield _Step(-(step.area or 0j))


def _merged(steps: Sequence[_Step]) -> list[_Step]:
    """Return the same evolution, with one rotation and one shift between waits."""
    merged, total = [], np.eye(2, dtype=complex)
    for index, step in enumerate(steps):
        total = _turned(total, step.area or 0j, step.angle)
        if step.wait or index == len(steps) - 1:
            # Up to a phase, `total` is a shift after the rotation that has the same first row.
            area = -_gathering(total[0].conj(), 0)
            rest = total @ _turned(np.eye(2, dtype=complex), area, 0.0)
            merged.append(_Step(-area, float(np.angle(rest[1, 1] / rest[0, 0])), step.wait))
            total = np.eye(2, dtype=complex)
    return merged


def _turned(states: Complex, area: complex | Complex, angle: float | Real) -> Complex:
    """Rotate and shift the ancilla, which is the first axis; arrays follow the last axis."""
    size = np.abs(area) / 2
    cos, sin = np.cos(size), -0.5j * area * np.sinc(size / np.pi)
    ground, excited = states
    return np.array(
        [cos * ground - np.conj(sin) * excited, (sin * ground + cos * excited) * np.exp(1j * angle)]
    )


def _advance(
    hardware: Hardware, states: Complex, area: complex | Complex, angle: float | Real, wait: float
) -> Complex:
    """Apply one step to states whose first axes are (ancilla level, photons)."""
    states = _turned(states, hardware.drive_scale * area, angle)
    low, high = (0, 1) if hardware.system.interaction == "jc" else (1, 0)
    roots = np.sqrt(np.arange(1, states.shape[1])).reshape(-1, *(1,) * (states.ndim - 2))
    pairs = np.array([states[low, 1:], states[high, :-1]])
    hamiltonians = np.zeros((2, 2, *roots.shape), dtype=complex)
    hamiltonians[0, 1] = hamiltonians[1, 0] = hardware.rate * roots
    hamiltonians[high, high] = hardware.detuning
    moved = blocks.multiply(blocks.exponential(hamiltonians, wait), pairs[:, None])[:, 0]
    states[1] *= np.exp(-2j * np.pi * hardware.detuning * wait)
    states[low, 1:], states[high, :-1] = moved
    return states


def _pieces(hardware: Hardware, step: _Step, slack: int) -> list[_Step]:
    """Cut a step's wait into three on the grid, which last `slack` steps longer than they must."""
    count = max(math.ceil(step.wait / hardware.step), 3) + slack
    first, *rest = ((count + index) // 3 * hardware.step for index in range(3))
    pieces = [replace(step, wait=first), *(_Step(None, 0.0, wait) for wait in rest)]
    return pieces if step.wait else [step]


def _composite(hardware: Hardware, step: _Step) -> list[_Step]:
    """Play a step's wait three times, with the shifts that make a swap insensitive to its rate."""
    wait = max(hardware.on_grid(step.wait), hardware.step)
    pieces = [replace(step, wait=wait), *(_Step(None, s * math.tau / 3, wait) for s in (1, -1))]
    return pieces if step.wait else [step]


@dataclass(frozen=True)
class _Fit:
    """Fits of the rotations and shifts of steps, whose waits stay as they are."""

    hardware: Hardware
    target: MapTarget
    levels: int
    tolerance: float
    effort: Effort
    random: np.random.Generator

    def run(self, steps: Sequence[_Step], scatter: float, others: list[Hardware]) -> list[_Step]:
        """Fit on `others` too, and then on the calibrated device alone.

        The shifts between the pieces of a wait start off at random, by the deviation `scatter`.
        """
        rotates = np.array([step.area is not None for step in steps])
        free = np.stack([rotates, rotates, np.ones_like(rotates)], axis=1)
        values = np.array([(a.real, a.imag, s.angle) for s in steps for a in [s.area or 0j]])
        values[~rotates, 2] += self.random.normal(scale=scatter, size=np.count_nonzero(~rotates))
        work = len(steps) ** 2 * self.levels * (1 + len(others))
        for copies in [others, []] if others else [[]]:
            values[free], _ = minimize(
                self._model([self.hardware, *copies], steps, free),
                values[free],
                200,
                goal=self.tolerance * (0.1 if others else 1e-3),
                on_step=lambda cost: self.effort.spend(work, cost),
            )
        rows = zip(values.tolist(), steps, strict=True)
        return [_Step(complex(x, y), angle, step.wait) for (x, y, angle), step in rows]

    def _model(
        self, copies: Sequence[Hardware], steps: Sequence[_Step], free: NDArray[np.bool_]
    ) -> Model:
        """Return the part of each copy's final state that is not the output."""
        # Each rotation can lead to one more photon, so these levels hold the state exactly.
        start, end = self.target.states(2, self.levels + int(free[:, 0].sum()))

        def residuals(points: Real) -> Real:
            values = np.zeros((*free.shape, len(points)))
            values[free] = points.T
            parts = []
            for copy in copies:
                states = np.repeat(start, len(points), axis=2)
                for (x, y, angle), step in zip(values, steps, strict=True):
                    states = _advance(copy, states, x + 1j * y, angle, step.wait)
                phases = np.exp(-1j * np.angle(np.sum(end.conj() * states, axis=(0, 1))))
                parts.append((states * phases - end).reshape(-1, len(points)))
            return np.ascontiguousarray(np.concatenate(parts).T).view(float)

        def model(point: Real) -> tuple[Real, Callable[[], Real]]:
            here = residuals(point[None])[0]
            return here, lambda: (residuals(point + _NUDGE * np.eye(len(point))) - here) / _NUDGE

        return model


def _operations(hardware: Hardware, steps: Sequence[_Step]) -> list[op.Evolution]:
    operations: list[op.Evolution] = []
    for step in steps:
        if step.area and abs(step.area) > _NEGLIGIBLE:
            pulses = limited_pulses(hardware.envelopes[0], step.area, hardware.limits[0])
            operations += [pulse.on("ancilla0") for pulse in pulses]
        operations += [op.ShiftFrame("ancilla0", step.angle)] if step.angle else []
        operations += [op.Wait(step.wait)] if step.wait else []
    return operations
