"""Pulses for a map: nothing or one displacement if that serves, or else a fit."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp.synthesis.echoed import synthesize as echoed
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.evaluate import evaluate
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps import obstacles
from qiskit_bosonic_qsp.synthesis.maps.ansatz import RoundAnsatz
from qiskit_bosonic_qsp.synthesis.maps.exchange import ExchangeAnsatz
from qiskit_bosonic_qsp.synthesis.methods import report_grid, solve
from qiskit_bosonic_qsp.synthesis.model import Ansatz
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.plain.rotations import limited_pulses
from qiskit_bosonic_qsp.synthesis.solution import Action, Solution, SynthesisError

# About a minute and a half of work.
_BUDGET = 4e8
# The default tolerance of a map that drives two modes, or has more than a few states on several.
# Reaching 1e-5 there takes a tenth more time, which adds a hundred times more error from noise.
_JOINT_TOLERANCE, _FEW_STATES = 5e-5, 4


def synthesize_map(hardware: Hardware, goal: Goal, options: Options) -> Solution:
    """See `synthesize`."""
    if plain := without_fit(hardware, goal, options):
        return plain
    if not echoed.largest_radius(hardware):
        return _rounds(hardware, goal, options)
    obstacles.check(hardware, goal, aim := echoed.tolerance_for(options))
    levels = min(*goal.levels, *obstacles.roomy_levels(goal, aim))
    layers = echoed.layers_for_map(hardware, goal, options, levels)
    found = [layers] if echoed.is_usable(layers, options) else []
    if not found or echoed.rounds_may_win(hardware, layers):
        with suppress(SynthesisError):
            found.append(_rounds(hardware, goal, options))
    if not found:
        raise SynthesisError(obstacles.unreachable(hardware, goal, layers.infidelity, aim))
    return min(found, key=lambda each: echoed.cost(each, hardware, options))


def _rounds(hardware: Hardware, goal: Goal, options: Options) -> Solution:
    large = len(goal.driven) > 1 or (len(goal.levels) > 1 and goal.num_states > _FEW_STATES)
    if large and not options.tolerance_binds:
        options = replace(options, tolerance=max(options.tolerance, _JOINT_TOLERANCE))
    obstacles.check(hardware, goal, tolerance := options.tolerance)
    with Effort(options.progress, _BUDGET) as effort:
        if hardware.system.is_dispersive:
            roomy = obstacles.roomy_levels(goal, tolerance)
            levels = np.minimum(roomy, [goal.levels[mode] for mode in goal.driven]).tolist()
            ansatz: Ansatz = RoundAnsatz(hardware, goal, options, effort, levels)
        else:
            ansatz = ExchangeAnsatz(hardware, goal, options, effort)
        found = solve(ansatz)
    least = found.infidelity if found else ansatz.least_infidelity
    if not found or least > ansatz.options.tolerance:
        raise SynthesisError(obstacles.unreachable(hardware, goal, least, tolerance))
    return found


def without_fit(hardware: Hardware, goal: Goal, options: Options) -> Solution | None:
    """Return frame shifts and displacements that meet `goal`, if any do."""
    held = [goal.occupied(mode, 1e-6 * options.tolerance) for mode in goal.driven]
    for actions in _plain(hardware, goal) if max(held, default=0) <= obstacles.MAX_LEVELS else ():
        if evaluate(hardware.noiseless(), goal, actions, (), held).infidelity <= options.tolerance:
            return evaluate(hardware, goal, actions, report_grid(hardware, options), held)
    return None


def _plain(hardware: Hardware, goal: Goal) -> Iterator[list[Action]]:
    """Yield no pulses, which leaves the frames, and the displacements that the map may be."""
    yield []
    actions: list[Action] = []
    stride = 1
    for mode in goal.driven:
        roots = np.sqrt(goal.photons[mode, stride:])
        before, after = (
            np.vdot(states[..., :-stride], roots * states[..., stride:]) / goal.norm
            for states in (goal.inputs, goal.outputs)
        )
        if abs(alpha := complex(after - before)) > 1e-12:
            pulses = limited_pulses(hardware.mode_envelope, 2j * alpha, hardware.max_mode_drive)
            actions += [pulse.on(f"mode{mode}") for pulse in pulses]
        stride *= goal.levels[mode]
    if actions:
        yield actions
