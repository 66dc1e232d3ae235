"""One state to another on a Jaynes–Cummings or anti-Jaynes–Cummings device.

A rotation of the ancilla and a resonant wait empty a state's top Fock level, so as many such steps
as it has photons reach the vacuum. Played backward, they prepare the state. That is exact, unless
waits must lie on a grid: then each is played in three pieces, and the phases between those and the
rotations are fitted.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.model import Ansatz, Mask, Model, Trajectory, Trial, Unknowns
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.plain.rotations import limited_pulses
from qiskit_bosonic_qsp.synthesis.solution import Action, Draft

_NEGLIGIBLE = 1e-13
# Every second start gives each wait one more step of the grid.
_STARTS = 12
_DIFFERENCE_STEP = 1e-7


class _Segment(NamedTuple):
    """A rotation of the ancilla, a shift of its frame, and a wait."""

    area: complex
    angle: float = 0.0
    wait: float = 0.0


class ExchangeAnsatz(Ansatz):
    """Segments for one input. A draft's offsets are the shifts, and an area of 0 is no pulse."""

    name = "exchange"

    def __init__(self, hardware: Hardware, goal: Goal, options: Options, effort: Effort) -> None:
        super().__init__(hardware, goal, options, effort)
        self.time_unit = 1 / float(hardware.rates[0])
        held = goal.resized([goal.occupied(0, 1e-3 * options.tolerance) + 1])
        start, end = (_emptying(hardware, each[:, 0]) for each in (held.inputs, held.outputs))
        self._exact = _merged([*start, *_reversed(end)])
        # Each rotation can lead to one more photon, so these levels hold the state exactly.
        self.levels = (held.size + len(self._exact) + 3,)

    def model_on(self, copies: Sequence[Hardware]) -> Model:
        """See `Ansatz.model_on`."""
        return _Exchange(copies, self.goal.resized(self.levels))

    def actions(self, draft: Draft) -> list[Action]:
        """See `Ansatz.actions`."""
        actions: list[Action] = []
        for area, angle, wait in _segments(draft):
            if abs(area) > _NEGLIGIBLE:
                pulses = limited_pulses(self.hardware.envelope, area, self.hardware.max_drive)
                actions += [pulse.on("ancilla0") for pulse in pulses]
            actions += [op.ShiftFrame("ancilla0", angle)] if angle else []
            actions += [op.Wait(wait)] if wait else []
        return actions

    def duration(self, draft: Draft) -> float:
        """See `Ansatz.duration`."""
        pulses = np.count_nonzero(draft.areas)
        return float(draft.waits.sum() + pulses * self.hardware.envelope.duration)

    def ascending(self, tried: Sequence[Trial], rng: np.random.Generator) -> Iterator[Draft]:
        """Yield the closed form, or on a grid its waits in three pieces that grow ever longer."""
        if not self.hardware.envelope.samples:
            yield _draft(self._exact)
        waits, step = np.array([segment.wait for segment in self._exact]), self.hardware.grid_step
        for start in range(_STARTS):
            counts = np.maximum(np.ceil(waits / step), 3) + start // 2
            shifts = rng.normal(scale=0.2 + 0.1 * start, size=(len(waits), 2))
            yield self._in_three((counts[:, None] + np.arange(3)) // 3 * step, shifts)

    def stretched(self, draft: Draft, factor: float, rng: np.random.Generator) -> Draft:
        """Play each wait three times, shifted so that a swap is robust to its rate."""
        hardware = self.hardware
        waits = [max(hardware.nearest_wait(each.wait), hardware.grid_step) for each in self._exact]
        shifts = rng.normal([math.tau / 3, -math.tau / 3], factor - 1, (len(waits), 2))
        return self._in_three(np.outer(waits, np.ones(3)), shifts)

    def _in_three(self, waits: Real, shifts: Real) -> Draft:
        segments = []
        for (area, angle, wait), times, angles in zip(self._exact, waits, shifts, strict=True):
            # A tiny area keeps a rotation that the closed form does not need among the unknowns.
            segments.append(_Segment(area or _NEGLIGIBLE, angle, times[0] if wait else 0.0))
            segments += [
                _Segment(0j, *pair) for pair in zip(angles, times[1:], strict=True) if wait
            ]
        return _draft(segments)


class _Exchange(Model):
    """The rotations and shifts of segments as unknowns. They are few, so differences serve."""

    basis = np.eye(2)

    def work(self, draft: Draft) -> int:
        return len(draft.areas) ** 2 * self.goal.size * len(self.copies)

    def unknowns(self, draft: Draft, free: Mask) -> Unknowns:
        values = np.array([(area.real, area.imag, angle) for area, angle, _ in _segments(draft)])
        moves = np.stack([draft.areas != 0, draft.areas != 0, np.ones(len(values), bool)], axis=1)
        waits = np.append(draft.waits, 0.0)

        def table(points: Real) -> Real:
            whole = np.zeros((*moves.shape, len(points)))
            whole[moves] = points.T
            return whole

        def to_draft(point: Real) -> Draft:
            x, y, angles = table(point[None])[..., 0].T
            return Draft(x + 1j * y, draft.waits, angles)

        def paths(points: Real) -> Complex:
            """Return the states after each segment, as (point, ancilla level, 1, time, level)."""
            found = []
            for copy in self.copies:
                states = [np.repeat(self.goal.inputs.swapaxes(1, 2), len(points), axis=2)]
                for (x, y, angle), wait in zip(table(points), waits, strict=True):
                    states.append(_advance(copy, states[-1], x + 1j * y, angle, wait))
                found.append(np.transpose(states[1:], (3, 1, 0, 2)))
            return np.concatenate(found, axis=-1)[:, :, None]

        def follow(point: Real) -> Trajectory:
            (states,) = paths(point[None])

            def derivatives(slopes: Sequence[Complex]) -> tuple[Complex, list[Real]]:
                nudged = paths(point + _DIFFERENCE_STEP * np.eye(len(point)))
                changes = (nudged - states) / _DIFFERENCE_STEP
                running = [np.einsum("aktl,paktl->pt", s.conj(), changes).real for s in slopes]
                return changes[:, :, :, -1], running

            durations = waits + self.hardware.envelope.duration * (draft.areas != 0)
            return Trajectory(states[:, :, -1], lambda: states, durations, derivatives)

        return Unknowns(values[moves], to_draft, follow)


def _draft(segments: Sequence[_Segment]) -> Draft:
    areas, angles, waits = np.array(segments, dtype=complex).T
    return Draft(areas, waits.real[:-1], angles.real)


def _segments(draft: Draft) -> Iterator[_Segment]:
    assert draft.offsets is not None
    return map(_Segment, draft.areas.tolist(), draft.offsets.tolist(), [*draft.waits.tolist(), 0.0])


def _emptying(hardware: Hardware, state: Complex) -> list[_Segment]:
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
        wait = math.atan2(abs(top), abs(partner)) / (math.tau * hardware.rates[0] * math.sqrt(n))
        state = _advance(hardware, state, 0j, angle, wait)
        steps.append(_Segment(area, angle, wait))
    return [*steps, _Segment(_gathering(state[:, 0], 0))]


def _gathering(pair: Complex, level: int) -> complex:
    """Return the area of the rotation that puts all of `pair` in one level of the ancilla."""
    kept, moved = pair[level], pair[1 - level]
    if abs(moved) < _NEGLIGIBLE:
        return 0j
    area = -2j * math.atan2(abs(moved), abs(kept)) * np.exp(1j * (np.angle(moved) - np.angle(kept)))
    return complex(area.conjugate() if level else area)


def _reversed(steps: Sequence[_Segment]) -> Iterator[_Segment]:
    """Yield the inverse. Between two half turns of the ancilla's frame, a wait runs backward."""
    for step in steps[::-1]:
        if step.wait:
            yield from (_Segment(0j, math.pi, step.wait), _Segment(0j, math.pi - step.angle))
        yield _Segment(-step.area)


def _merged(steps: Sequence[_Segment]) -> list[_Segment]:
    """Return the same evolution, with one rotation and one shift between waits."""
    merged, total = [], np.eye(2, dtype=complex)
    for index, step in enumerate(steps):
        total = _turned(total, step.area, step.angle)
        if step.wait or index == len(steps) - 1:
            # Up to a phase, `total` is a shift after the rotation that has the same first row.
            area = -_gathering(total[0].conj(), 0)
            rest = total @ _turned(np.eye(2, dtype=complex), area, 0.0)
            merged.append(_Segment(-area, float(np.angle(rest[1, 1] / rest[0, 0])), step.wait))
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
    hamiltonians[0, 1] = hamiltonians[1, 0] = hardware.chi_scale * hardware.rates[0] * roots
    hamiltonians[high, high] = hardware.detuning
    moved = blocks.multiply(blocks.exponential(hamiltonians, wait), pairs[:, None])[:, 0]
    states[1] *= np.exp(-2j * np.pi * hardware.detuning * wait)
    states[low, 1:], states[high, :-1] = moved
    return states
