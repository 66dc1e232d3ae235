"""Echoed layers for a map or for a run of conditional displacements, and how far they displace."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.synthesis import methods
from qiskit_bosonic_qsp.synthesis.echoed.ansatz import NOISE_SHARE, EchoedLayers
from qiskit_bosonic_qsp.synthesis.echoed.chain import of_run, rotation_matrices
from qiskit_bosonic_qsp.synthesis.echoed.drives import FEWEST_PHOTONS, Drives
from qiskit_bosonic_qsp.synthesis.echoed.models import LaidOut
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.fit import Fit, fixed
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.model import Trial
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.refit import earlier_drafts, recorded
from qiskit_bosonic_qsp.synthesis.search import Search
from qiskit_bosonic_qsp.synthesis.solution import Draft, Solution

DEFAULT_TOLERANCE = 1e-4
"""What layers aim for unless `tolerance` is given. They lose a hundred times that to noise, and the
time for a closer fit would cost more than it gains."""

# Unless `tolerance` is given, layers get no warning up to the first of these errors, or up to the
# second if noise costs far more. With a warning they are played up to the last.
_QUIET_ERRORS, _USABLE_ERROR = (3e-4, 1e-3), 3e-2
# About a minute of work, in the units of `Effort`.
_BUDGET = 3e8
# What the search spends on starts near its first solution, in steps of a fit of that size.
_EXPLORING_STEPS = 1500
# Climbs over the depths end a quarter apart in length, so a quick one is repeated.
_MOST_CLIMBS, _CLIMBING_BUDGET = 5, 2.5e7
# If the pulses of the best ideal layers miss the tolerance, so many of the best are tried in all.
_MOST_PLAYED = 3
# Each try displaces by this share of the one before, while that lowers the error.
_RADIUS_STEP = 0.75
# A smaller radius is worth its time only if it takes the coherent error below this share.
_WORTHWHILE = 0.85
# Plain rounds do no map faster than layers would with this |α|.
_ROUNDS_RADIUS = 4.0
# The steps of a fit over the spreads.
_ROBUST_STEPS = 40


def largest_radius(hardware: Hardware) -> float | None:
    """Return the |α| of the fastest layers on `hardware`, or None if it has no use for any."""
    if len(hardware.max_photons) != 1 or not hardware.max_photons[0]:
        return None
    return Drives.of(hardware).fastest_radius(hardware.max_photons[0])


def tolerance_for(options: Options) -> float:
    """Return the coherent error that layers aim for."""
    return options.tolerance if options.tolerance_binds else DEFAULT_TOLERANCE


def is_usable(found: Solution, options: Options) -> bool:
    """Return whether layers may be played: within a given tolerance, or else with a warning."""
    return found.infidelity <= (options.tolerance if options.tolerance_binds else _USABLE_ERROR)


def quiet_error(found: Solution, options: Options) -> float:
    """Return the largest coherent error of these layers that gets no warning."""
    if options.tolerance_binds:
        return options.tolerance
    return float(np.clip(NOISE_SHARE * (found.noisy_infidelity - found.infidelity), *_QUIET_ERRORS))


def is_layered(solution: Solution) -> bool:
    """Return whether these pulses are echoed layers."""
    return isinstance(solution.draft, LaidOut)


def layers_for_map(hardware: Hardware, goal: Goal, options: Options, levels: int) -> Solution:
    """Search for layers that meet `goal`, on `levels` levels. Return the closest if none do."""
    return _solved(hardware, goal, options, levels, _searched)


def layers_for_run(
    hardware: Hardware, goal: Goal, options: Options, levels: int, gates: Complex, alphas: Complex
) -> Solution:
    """Return the layers of a run of conditional displacements, which is given as for `of_run`."""
    run = of_run(gates, alphas)
    return _solved(hardware, goal, options, levels, lambda ansatz: _played(ansatz, *run))


def rounds_may_win(hardware: Hardware, found: Solution, least_time: float = 0.0) -> bool:
    """Return whether plain rounds, of `least_time` or more, could be shorter or less noisy."""
    assert found.draft
    distance = np.abs(found.draft.areas[:-1, 1]).sum()
    least_time = max(least_time, distance / Drives.of(hardware).speed(_ROUNDS_RADIUS))
    # An ancilla on the equator loses half of its rate of decay, and a quarter of its dephasing.
    on_ancilla = (jump for jump in hardware.jumps if jump.subsystem == "ancilla0")
    least_noise = sum(jump.rate / (2 if jump.change else 4) for jump in on_ancilla) * least_time
    noise = found.noisy_infidelity - found.infidelity
    return bool(found.duration > least_time or noise > least_noise)


def cost(found: Solution, hardware: Hardware, options: Options) -> float:
    """Return what the method lowers once the coherent error is small enough."""
    by_time = options.method == "shortest" or not (hardware.jumps or options.is_robust)
    return found.duration if by_time else methods.total_error(found)


def _solved(
    hardware: Hardware,
    goal: Goal,
    options: Options,
    levels: int,
    anew: Callable[[EchoedLayers], Solution],
) -> Solution:
    """Continue from `start_from` if that works, or else fit `anew`."""
    radius = largest_radius(hardware)
    assert radius
    # Layers settle for a looser fit by their own rule, so the common search must not.
    own = replace(options, tolerance=tolerance_for(options), tolerance_binds=True)
    with Effort(options.progress, _BUDGET) as effort:
        ansatz = EchoedLayers(hardware, goal, own, effort, levels, radius, options.tolerance_binds)
        if options.start_from is None:
            return recorded(ansatz, anew(ansatz))
        if not ansatz.binding and (draft := next(earlier_drafts(ansatz), None)):
            noise = Fit(ansatz.finer_model, effort).measured(draft).noise
            # The earlier fit may have ended at its share of the noise, so leave room above that.
            ansatz.options = replace(
                own, tolerance=max(_QUIET_ERRORS[0], 1.5 * NOISE_SHARE * noise)
            )
        if found := methods.refitted(ansatz, methods.report_grid(hardware, options)):
            return found
        ansatz.options = own
        return replace(recorded(ansatz, anew(ansatz)), warnings=(methods.refit_warning(ansatz),))


def _searched(ansatz: EchoedLayers) -> Solution:
    found = []
    for trial in _ideal_layers(ansatz)[:_MOST_PLAYED]:
        areas, shifts = trial.draft.areas.T
        found.append(_played(ansatz, rotation_matrices(areas), shifts))
        if found[-1].infidelity <= ansatz.options.tolerance:
            return found[-1]
    if ansatz.binding or not ansatz.hardware.jumps:
        return min(found, key=lambda each: each.infidelity)
    return min(found, key=methods.total_error)


def _ideal_layers(ansatz: EchoedLayers) -> list[Trial]:
    """Return the solutions, the shortest first, or else the closest fit."""
    effort, search = ansatz.effort, Search(ansatz, "time")
    solutions: list[Trial] = []
    for _ in range(_MOST_CLIMBS):
        search.climb()
        solutions += search.solutions
        search.solutions.clear()
        if effort.spent > _CLIMBING_BUDGET:
            break
    closest = min(search.tried, key=lambda trial: trial.coherent)
    options, budget = ansatz.options, _EXPLORING_STEPS * ansatz.model.work(closest.draft)
    if not solutions and (good := ansatz.good_enough(search.tried)):
        start = min(good, key=lambda trial: trial.total)
        options = replace(options, tolerance=NOISE_SHARE * start.noise)
        # A search leaves half of its tolerance for the model's defect, which is far less here.
        ansatz.options = replace(options, tolerance=1.8 * options.tolerance)
        search = Search(ansatz, "time")
        effort.renew()
        search.attempt(start.draft)
    search.solutions += sorted(solutions, key=lambda trial: -trial.noise)
    search.explore(budget, 0.5, 1.5)
    ansatz.options = options
    return search.solutions[::-1] or [closest]


def _played(ansatz: EchoedLayers, gates: Complex, shifts: Complex) -> Solution:
    """Turn ideal layers into pulses, with the radius that gives the least error under noise.

    Kerr's squeezing and the mode's dephasing grow with the radius, and all other noise falls.
    """
    hardware, options = ansatz.hardware, ansatz.options
    others = methods.report_grid(hardware, options)
    dephases = any(jump.subsystem == "mode0" and not jump.change for jump in hardware.jumps)
    allowed = options.tolerance if ansatz.binding else max(options.tolerance, _QUIET_ERRORS[0])
    # Under noise, the coherent error is one more part of the cost, unless the tolerance binds.
    by_cost = hardware.jumps and not ansatz.binding and options.method != "shortest"

    def rank(found: Solution) -> tuple[float, float]:
        excess = 1.0 if by_cost else max(found.infidelity / allowed, 1.0)
        return excess, cost(found, hardware, options)

    def at(radius: float) -> Solution:
        found = []
        for via_origin in (False, True)[: 1 + (len(shifts) > 2)]:
            draft = ansatz.laid_out(gates, shifts, radius, via_origin)
            for each in [draft, _robust(ansatz, draft)] if others else [draft]:
                found.append(methods.finished(ansatz, each, others))
            if min(each.infidelity for each in found) <= allowed:
                break
        return min(found, key=rank)

    # By the triangle inequality, the mode then stays within max_photons on average.
    room = math.sqrt(hardware.max_photons[0] or 0) - math.sqrt(ansatz.peak_photons(gates, shifts))
    best = at(radius := max(min(ansatz.radius, room), 1.0))
    while dephases or best.infidelity > allowed:
        if (radius := radius * _RADIUS_STEP) ** 2 < FEWEST_PHOTONS:
            break
        found = at(radius)
        if rank(found) >= rank(best) or rank(found)[0] > max(_WORTHWHILE * rank(best)[0], 1):
            break
        best = found
    return best


def _robust(ansatz: EchoedLayers, draft: Draft) -> Draft:
    """Refit over the spreads, with the calibrated device counting little and then much."""
    copies = methods.fit_grid(ansatz.hardware, ansatz.options)
    for weight in methods.CALIBRATED_WEIGHTS:
        ansatz.effort.renew()
        fit = Fit(ansatz.model_on(copies), ansatz.effort, methods.copy_weights(copies, weight))
        draft = fit.solve(fit.start(draft), fixed(draft), _ROBUST_STEPS).draft
    return draft
