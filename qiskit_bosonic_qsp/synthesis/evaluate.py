"""What the final samples really do. Every report of a fitted instruction comes from here.

The fidelity averaged over the inputs is a sum of squares, ``|z|² / (1 + purity)``. Here z holds
the trace of the overlaps between the wanted and the actual outputs, and then those overlaps, and
the purity is that of the inputs' mixture. A table counts every error as one within its levels, so
its z is the trace alone, and the fidelity gains ``purity / (1 + purity)``.

A jump L at time t is an error unless it leaves the state as the sequence should have left it. To
first order, |z|² therefore falls at the rate ``Re z* z(L†L) - Σ_o |z_o(L)|² / p_o``. The operator
in brackets acts at time t, and o runs over the recorded outcomes, whose probabilities are p_o.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.goal import Goal, padded
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.moving_frame import replay_for
from qiskit_bosonic_qsp.synthesis.phases import FreePhases
from qiskit_bosonic_qsp.synthesis.replay import Replay, quadrature
from qiskit_bosonic_qsp.synthesis.solution import Action, Solution

SPARE_LEVELS = 10
"""A real cavity has no cutoff. This many levels above those of a fit stand for the rest."""


def evaluate(
    hardware: Hardware,
    goal: Goal,
    actions: Iterable[Action],
    others: Sequence[Hardware] = (),
    levels: Sequence[int] = (),
    angles: Sequence[float] = (),
) -> Solution:
    """Find the corrections that `actions` need, and their error here and on `others`.

    `levels` is how many levels of each driven mode the actions were made on. They are played on
    `SPARE_LEVELS` more, and also on the goal's own levels if those are fewer. The worse counts.
    `angles` are the free phases, if they are settled already.
    """
    actions = tuple(actions)
    roomy = goal.resized([count + SPARE_LEVELS for count in levels]) if levels else goal
    own = [min(goal.levels[mode], roomy.levels[mode]) for mode in goal.driven]
    replay, phases = replay_for(hardware, roomy, actions), FreePhases(roomy)
    actual, outputs = final_states(hardware, roomy, actions), wanted(hardware, roomy)
    overlaps = outputs.conj() * actual[:2]
    best = phases.with_best_private(np.array(angles), overlaps) if angles else phases.best(overlaps)

    def error_on(copy: Hardware, goal: Goal) -> float:
        final = replay_for(copy, goal, actions).final(actions, goal.inputs)
        return infidelity(goal, final, copy, best)

    error = infidelity(roomy, actual, hardware, best)
    if math.prod(own) < roomy.sector_size:
        error = max(error, error_on(hardware, goal.resized(own)))
    worst = max([error, *(error_on(copy, roomy) for copy in others)])
    noisy = error
    if hardware.jumps:
        outputs = padded(outputs * phases.factor(best), len(actual))
        left, scale = np.sum(np.abs(_overlaps(roomy, outputs, actual)) ** 2), 1 + _purity(roomy)
        loss = _sequence_loss(replay, actions, actual, outputs) + _readout_loss(replay)
        # Taken as a decay, the first order cannot carry the sum past 1.
        noisy -= left / scale * math.expm1(-loss / left) if loss > 0 and left > 0 else 0.0
    pulses = sum(isinstance(action, Pulse) for action in actions)
    # A round is the gap between two pulses, or a lone wait.
    rounds = pulses - 1 if pulses else min(len(actions), not goal.driven)
    errors = error, worst, float(noisy)
    return Solution(actions, tuple(best), phases.corrections(best), int(rounds), *errors)


@lru_cache(maxsize=2)
def final_states(hardware: Hardware, goal: Goal, actions: tuple[Action, ...]) -> Complex:
    """Return where the inputs end. The last correction of a fit and its report share this."""
    return replay_for(hardware, goal, actions).final(actions, goal.inputs)


def wanted(hardware: Hardware, goal: Goal) -> Complex:
    """Return the outputs that the actions must reach, a later readout allowed for."""
    if not goal.read:
        return goal.outputs
    # The frames follow the calibrated χ through the readout, and nothing else.
    untracked = hardware.readout_energies(goal.photons, hardware.chi_scale - 1)
    phases = np.exp(2j * np.pi * hardware.readout_duration * untracked)
    return np.asarray(goal.outputs * phases[:, None])


def infidelity(goal: Goal, actual: Complex, hardware: Hardware, angles: Real) -> float:
    """Return the average infidelity of the final states `actual`, with the frames of `angles`."""
    phases, outputs = FreePhases(goal), wanted(hardware, goal)
    angles = phases.with_best_private(angles, outputs.conj() * actual[:2])
    outputs = padded(outputs * phases.factor(angles), len(actual))
    # Going by the distance keeps its digits where 1 - |trace|² would round to 0.
    distance = np.sum(np.abs(actual - outputs) ** 2) / goal.norm
    ideal, found = (np.abs(_overlaps(goal, outputs, each)[1:]) ** 2 for each in (outputs, actual))
    missed = distance * (1 - distance / 4) + max(np.sum(ideal - found), 0.0)
    return float(missed / (1 + _purity(goal)))


def _overlaps(goal: Goal, bras: Complex, kets: Complex) -> Complex:
    """Return z along the last axis, for states whose last axes are (ancilla, input, level)."""
    trace = np.einsum("...akl,...akl->...", bras.conj(), kets)[..., None]
    if not goal.driven:
        return np.asarray(trace / goal.norm)
    left, right = (each.reshape(*each.shape[:-1], -1, goal.sector_size) for each in (bras, kets))
    entries = np.einsum("...ajsl,...aksl->...sjk", left.conj(), right)
    both = np.concatenate([trace, entries.reshape(*trace.shape[:-1], -1)], axis=-1)
    return np.asarray(both / goal.norm)


def _purity(goal: Goal) -> float:
    if not goal.driven:
        return 1 / goal.norm
    return float(np.sum(np.abs(_overlaps(goal, goal.inputs, goal.inputs)[1:]) ** 2))


def _sequence_loss(
    replay: Replay, actions: Sequence[Action], final: Complex, outputs: Complex
) -> float:
    """Return how much of |z|² the actions lose to noise."""
    goal, size = replay.goal, len(replay.indices)
    # Each outcome's part of the outputs travels back in time beside the state.
    parts = [part for row in goal.records if (part := row[:, None, None] * outputs[:2]).any()]
    shares = np.sum(np.abs(parts) ** 2, axis=(1, 2, 3)) / np.sum(np.abs(parts) ** 2)
    loss = 0.0
    both = np.hstack([final, padded(np.hstack(parts), size)])
    for weights, moved, alphas in replay.rewind(actions, both):
        # The axes become (state or part, time, ancilla level, input, level).
        moved = moved.reshape(size, len(parts) + 1, -1, *moved.shape[2:]).transpose(1, 3, 0, 2, 4)
        states, whole = moved[0], moved[1:].sum(axis=0)
        jumped, squared = replay.jumped(states, alphas)
        harmless = _overlaps(goal, moved[1:, None], jumped)
        here, lost = (_overlaps(goal, whole, each) for each in (states, squared))
        kept = (1 / shares) @ np.sum(np.abs(harmless) ** 2, axis=(1, 3))
        loss += float(weights @ (np.sum(here.conj() * lost, axis=1).real - kept))
    return loss


def _readout_loss(replay: Replay) -> float:
    """Return how much of |z|² is lost while the ancilla is read, before its reset."""
    hardware, goal = replay.hardware, replay.goal
    if not (goal.read and hardware.readout_duration):
        return 0.0
    # A jump of the ancilla harms only through the turn of the modes that the frame then misses.
    (shifts,) = np.diff(hardware.readout_energies(goal.photons, 1.0), axis=0)
    times, weights = quadrature(np.ptp(shifts) * hardware.readout_duration, goal.size)
    turns = np.exp(2j * np.pi * np.outer(times * hardware.readout_duration, shifts))
    loss = 0.0
    for outcome, population in enumerate(np.sum(np.abs(goal.outputs) ** 2, axis=1) / goal.norm):
        for jump, (square, diagonal) in zip(hardware.jumps, replay.jump_diagonals, strict=True):
            if jump.change and jump.subsystem == "ancilla0":
                kept = weights @ np.abs(turns @ (population * np.sqrt(square[outcome]))) ** 2
            else:
                kept = abs(population @ diagonal[outcome]) ** 2
            loss += population @ square[outcome] - kept / (population.sum() or 1.0)
    return float(loss * hardware.readout_duration)
