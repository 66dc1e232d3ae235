"""Pulses for a table: nothing, a baseline or a lone wait if one of them serves, or else a fit."""

from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.pulses.operations import Wait
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.evaluate import evaluate
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.methods import report_grid, solve
from qiskit_bosonic_qsp.synthesis.mixing.ansatz import synthesize_mixing
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.solution import EXACT, Solution, SynthesisError
from qiskit_bosonic_qsp.synthesis.tables import obstacles
from qiskit_bosonic_qsp.synthesis.tables.ansatz import TableAnsatz
from qiskit_bosonic_qsp.synthesis.tables.baselines import multitone_sequence, paper_sequence


def synthesize_table(hardware: Hardware, goal: Goal, options: Options) -> Solution:
    """See `synthesize`."""
    # With no pulses there is nothing to read out either.
    nothing = evaluate(hardware, replace(goal, read=goal.read and goal.kind != "gate"), ())
    constant = np.abs(goal.outputs - goal.outputs[..., :1]).max() < 1e-10
    if nothing.infidelity <= EXACT and (options.method != "paper" or constant):
        return nothing
    if np.ptp(goal.photons[hardware.rates == 0], axis=1).any():
        return synthesize_mixing(hardware, goal, options)
    obstacles.check_modes_differ(hardware, goal)
    others = report_grid(hardware, options)
    if baseline := _baseline(hardware, goal, options):
        pulses = (action for action in baseline.actions if isinstance(action, Pulse))
        if hardware.max_drive:
            obstacles.check_drive_limit(hardware, max(np.abs(p.samples).max() for p in pulses))
        if others and not baseline.follow_up:
            return evaluate(hardware, goal, baseline.actions, others)
        return baseline
    if time := _lone_wait(hardware, goal):
        wait = evaluate(hardware, goal, [Wait(time)], others)
        if wait.infidelity <= options.tolerance:
            return wait
    with Effort(options.progress) as effort:
        found = solve(ansatz := TableAnsatz(hardware, goal, options, effort))
    least = found.infidelity if found else ansatz.least_infidelity
    if not found or least > ansatz.options.tolerance:
        raise SynthesisError(obstacles.unreachable(hardware, goal, least, options.tolerance))
    return found


def _baseline(hardware: Hardware, goal: Goal, options: Options) -> Solution | None:
    """Return the baseline's sequence; an instruction that it does not cover is fitted instead."""
    if options.method == "paper" and goal.kind != "controlled":
        return paper_sequence(hardware, goal)
    if options.method == "multitone" and goal.kind == "gate":
        return multitone_sequence(hardware, goal, options.duration)
    return None


def _lone_wait(hardware: Hardware, goal: Goal) -> float:
    """Return the wait that does a controlled rotation of one mode, if the goal may be one."""
    if goal.outputs.shape[1] == 1 or goal.levels[0] == 1:
        return 0.0
    ratio, chi = goal.outputs[1, 1] * goal.outputs[0, 0].conj(), hardware.rates[0]
    wait = -np.angle(ratio[1] * ratio[0].conj()) / (2 * np.pi * chi) % (1 / abs(chi))
    return hardware.nearest_wait(wait)
