"""The error that a device's noise adds to a sequence, to first order in its rates.

A jump L at time t is an error unless it leaves every level as the sequence should have left it. So
the entanglement infidelity grows at the rate ``<L†L> - Σ_o |<goal_o| U(T, t) L |ψ(t)>|² / p_o``,
where the brackets hold the mean over the levels, and o runs over the recorded outcomes.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.tables.target import Target

_MOST_NODES = 48
# With very many levels, fewer nodes keep a step's arrays to this many states.
_MOST_STATES = 2**18


def sequence_loss(
    controls: Controls,
    target: Target,
    steps: Sequence[Pulse | float],
    total: Complex,
    goal: Complex,
) -> float:
    """Return the entanglement fidelity that `steps` lose to noise.

    Args:
        controls: The device, with its jumps.
        target: What the steps are for.
        steps: The pulses and waits.
        total: Their propagators without noise, as (d, d, level).
        goal: The amplitudes that they should reach, with the free phases at their best.
    """
    jumps, squares = controls.jump_blocks(target.levels)
    rate = squares.sum(axis=0)[:, None, None]
    columns = goal.shape[1]
    count = columns * target.size
    # Each outcome's part of the goal is taken back to the start, and travels beside the state.
    parts = np.zeros((len(target.records), len(total), columns, target.size), dtype=complex)
    parts[:, :2] = target.records[..., None, None] * goal
    shares = (np.abs(parts) ** 2).sum(axis=(1, 2, 3)) / count
    parts, shares = parts[shares > 0], shares[shares > 0]
    start = np.eye(len(total), columns, dtype=complex)[..., None].repeat(target.size, axis=-1)
    kets = np.hstack([start, *(blocks.multiply(blocks.dagger(total), part) for part in parts)])

    loss = 0.0
    for propagators, weights in _nodes(controls, target.levels, steps):
        moved = blocks.multiply(propagators, kets[:, :, None])
        kets = moved[:, :, -1]
        inside = moved[:, :, :-1].reshape(len(kets), len(parts) + 1, columns, -1, target.size)
        states, goals = inside[:, 0], inside[:, 1:].conj()
        pairs = np.einsum("aoctl,bctl->otabl", goals, states)
        harmless = np.abs(np.tensordot(pairs, jumps, ([2, 3, 4], [1, 2, 3])) / count) ** 2
        lost = np.einsum("aoctl,actl->t", goals, rate * states).real / count
        # The coherent error scales what there is to lose.
        overlap = np.einsum("otaal->t", pairs).real / count
        loss += float(weights @ (overlap * lost - (1 / shares) @ harmless.sum(axis=-1)))
    return loss


def readout_loss(controls: Controls, target: Target) -> float:
    """Return the entanglement fidelity lost while the ancilla is read, before its reset."""
    if not controls.readout_duration:
        return 0.0
    jumps, squares = controls.jump_blocks(target.levels)
    populations = (np.abs(target.amplitudes) ** 2).mean(axis=1) / target.size
    loss = float((squares[:, :2] * populations).sum())
    # A jump of the ancilla harms only through the turn of the modes that the frame then misses.
    shifts = controls.resting_shifts(target.levels)
    times, weights = _quadrature(np.ptp(shifts) * controls.readout_duration, target.levels)
    turns = np.exp(2j * np.pi * np.outer(times * controls.readout_duration, shifts))
    for outcome, population in enumerate(populations):
        for jump, operator, square in zip(controls.jumps, jumps, squares, strict=True):
            if jump.change and jump.subsystem == "ancilla0":
                kept = weights @ np.abs(turns @ (population * np.sqrt(square[outcome]))) ** 2
            else:
                kept = abs(population @ operator[outcome, outcome]) ** 2
            loss -= kept / (population.sum() or 1.0)
    return loss * controls.readout_duration


def _nodes(
    controls: Controls, levels: tuple[int, ...], steps: Sequence[Pulse | float]
) -> Iterator[tuple[Complex, Real]]:
    """Yield each step's propagators up to its nodes and to its end, and the nodes' weights."""
    static, drive = controls.blocks(levels)
    span = controls.bandwidth(levels)
    waits: dict[float, tuple[Complex, Real]] = {}
    for step in steps:
        if not isinstance(step, Pulse):
            if step not in waits:
                times, weights = _quadrature(span * step, levels)
                ends = step * np.append(times, 1.0)[:, None]
                waits = {step: (blocks.exponential(static[:, :, None], ends), step * weights)}
            yield waits[step]
        elif not step.envelope.samples:
            yield blocks.kick(drive[..., :1], [sum(step.areas)]), np.zeros(0)
        else:
            samples = step.samples
            times, weights = _quadrature(span * step.duration + 1, levels)
            edges = np.rint([0, *(times * len(samples)), len(samples)]).astype(int)
            parts = [
                blocks.play(static, drive, samples[start:stop], step.envelope.dt)
                if stop > start
                else blocks.exponential(static, 0.0)
                for start, stop in pairwise(edges)
            ]
            products = blocks.running_products(np.stack(parts, axis=2))
            yield products[:, :, 1:], step.duration * weights


def _quadrature(cycles: float, levels: tuple[int, ...]) -> tuple[Real, Real]:
    """Return nodes and weights on [0, 1], for a function with this many oscillations."""
    return _gauss(
        min(math.ceil(2 * cycles) + 1, _MOST_NODES, _MOST_STATES // math.prod(levels) + 1)
    )


@cache
def _gauss(count: int) -> tuple[Real, Real]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
