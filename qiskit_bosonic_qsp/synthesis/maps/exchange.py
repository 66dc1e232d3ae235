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

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.least_squares import Model, minimize
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.sequence import MapSequence, assess
from qiskit_bosonic_qsp.synthesis.maps.target import MapTarget
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.plain.rotations import limited_pulses

_NEGLIGIBLE = 1e-13
_PIECES = 3
_ATTEMPTS = 12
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
    fitted = hardware.step or options.is_robust
    found = []
    for attempt in _fits(hardware, target, options, effort, steps, levels) if fitted else [steps]:
        rounds = sum(step.wait > 0 for step in attempt)
        found.append(assess(hardware, target, _operations(hardware, attempt), rounds, levels)[0])
        if found[-1].infidelity <= options.tolerance:
            break
    return min(found, key=lambda sequence: sequence.infidelity)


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
        wanted = np.angle(-1j * np.sign(hardware.rate) * top * partner.conjugate())
        angle = float(wanted if high else -wanted) if abs(partner) > _NEGLIGIBLE else 0.0
        wait = math.atan2(abs(top), abs(partner)) / (math.tau * abs(hardware.rate) * math.sqrt(n))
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


def _fits(
    hardware: Hardware,
    target: MapTarget,
    options: Options,
    effort: Effort,
    steps: Sequence[_Step],
    levels: int,
) -> Iterator[list[_Step]]:
    """Yield fitted steps, with more slack in the waits and a wilder start each time."""
    random = np.random.default_rng(0)
    copies = hardware.miscalibrated(options, corners=False)
    for attempt in range(_ATTEMPTS):
        split = [piece for step in steps for piece in _pieces(hardware, step, attempt // 2, copies)]
        point = np.array([(a.real, a.imag, s.angle) for s in split for a in [s.area or 0j]])
        point[[step.area is None for step in split], 2] += random.normal(
            scale=0.2 + 0.1 * attempt, size=sum(step.area is None for step in split)
        )
        free = np.array([(step.area is not None,) * 2 + (True,) for step in split])
        for others in [copies, []] if copies else [[]]:
            model = _model([hardware, *others], target, split, free, levels)
            work = len(split) ** 2 * levels * (1 + len(others))
            point[free], _ = minimize(
                model,
                point[free],
                200,
                goal=1e-3 * options.tolerance,
                on_step=lambda cost, work=work: effort.spend(work, cost),  # type: ignore[misc]
            )
        yield [
            _Step(complex(x, y), angle, step.wait)
            for (x, y, angle), step in zip(point.tolist(), split, strict=True)
        ]
        if effort.exhausted:
            return


def _pieces(hardware: Hardware, step: _Step, slack: int, copies: Sequence[Hardware]) -> list[_Step]:
    """Cut a step's wait into pieces on the grid, which together are a little longer."""
    if not step.wait:
        return [step]
    waits = [step.wait / _PIECES] * _PIECES
    if hardware.step:
        count = max(math.ceil(step.wait / hardware.step), _PIECES) + slack
        waits = [(count + index) // _PIECES * hardware.step for index in range(_PIECES)]
    # Only a robust fit has use for more rotations.
    rest = [_Step(0j if copies else None, 0.0, wait) for wait in waits[1:]]
    return [replace(step, wait=waits[0]), *rest]


def _model(
    copies: Sequence[Hardware],
    target: MapTarget,
    steps: Sequence[_Step],
    free: np.ndarray,
    levels: int,
) -> Model:
    """Return the part of each copy's final state that is not the output."""
    # Each wait can add a photon, once a fit has left the closed form.
    start, end = target.states(2, levels + _PIECES)

    def residuals(points: Real) -> Real:
        values = np.zeros((*free.shape, len(points)))
        values[free] = points.T
        parts = []
        for copy in copies:
            states = np.repeat(start, len(points), axis=2)
            for (x, y, angle), step in zip(values, steps, strict=True):
                states = _advance(copy, states, x + 1j * y, angle, step.wait)
            overlaps = np.sum(end.conj() * states, axis=(0, 1))
            parts.append((states * np.exp(-1j * np.angle(overlaps)) - end).reshape(-1, len(points)))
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
