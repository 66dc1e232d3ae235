"""Pulses for a conditional displacement: the closed form if it serves, or else a fitted echo."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.synthesis.conditional.ansatz import EchoAnsatz
from qiskit_bosonic_qsp.synthesis.conditional.request import Request
from qiskit_bosonic_qsp.synthesis.costs import TRUNCATION_WEIGHTS
from qiskit_bosonic_qsp.synthesis.echoed import synthesize as echoed
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.evaluate import SPARE_LEVELS, evaluate
from qiskit_bosonic_qsp.synthesis.goal import Goal, padded
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps import obstacles
from qiskit_bosonic_qsp.synthesis.methods import report_grid, solve
from qiskit_bosonic_qsp.synthesis.moving_frame import replay_for
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.phases import FreePhases
from qiskit_bosonic_qsp.synthesis.solution import Action, Solution

UNPROMISED_TOLERANCE = 1e-4
"""What a fit aims for where no levels are promised. Less would cost more in noise than it gains."""

TRUSTED_ERROR = 1e-2
"""The pulses are not for states whose error is above this."""

# The weight of the likely states, beside the one that the circuit is known to bring.
_LIKELY_WEIGHT = 0.05
# A few seconds of work for each stage, since a miss is only a warning.
_BUDGET = 3e7
# The closed form is judged on this many levels, unless the states reach higher.
_JUDGED_LEVELS = 64


class ConditionalSolution(NamedTuple):
    """Pulses, whose errors are those on the states met or on the likely ones, whichever is worse.

    Attributes:
        met_infidelity: That on the states met alone; 0 if they are unknown.
        trusted: Orthonormal rows that span the inputs with an error below `TRUSTED_ERROR`.
    """

    solution: Solution
    met_infidelity: float
    trusted: Complex


@lru_cache(maxsize=256)
def synthesize_conditional(
    hardware: Hardware, request: Request, plain: tuple[Action, ...], options: Options
) -> ConditionalSolution:
    """Return the best of echoed layers, the closed form `plain`, and a fitted echo of rounds.

    Missing the tolerance is no error here: the result says by how much.
    """
    known = request.met.size > 0
    parts = [request.met] * known + [request.likely] * (not request.promised or not known)
    weights = np.sqrt([1.0, _LIKELY_WEIGHT])
    goal = request.goal(np.hstack([w * part for w, part in zip(weights, parts, strict=False)]))
    aim = options.tolerance if request.promised else max(options.tolerance, UNPROMISED_TOLERANCE)
    # The states may come near the cutoff themselves, so most of the truncation's cost is above it.
    # In a run, they may go further out than they start or end.
    most = request.cutoff + len(TRUNCATION_WEIGHTS) - 1
    levels = most if request.earlier else min(most, *obstacles.roomy_levels(goal, aim))
    found = []
    if has_layers := echoed.largest_radius(hardware):
        run = request.rotations, np.array([*request.earlier, request.alphas])
        found.append(echoed.layers_for_run(hardware, goal, options, levels, *run))
    if not has_layers or _rounds_may_win(hardware, request, found[0], options):
        own = replace(options, tolerance=aim, tolerance_binds=True)
        found.append(_rounds(hardware, request, goal, plain, own, levels, options.tolerance))
    allowed = max(aim, echoed.quiet_error(found[0], options))
    best = min(found, key=lambda s: (max(s.infidelity, allowed), echoed.cost(s, hardware, options)))
    # A fit's own figure also covers a cavity with no cutoff.
    least = best.infidelity if best.draft else 0.0
    judged = [min(request.cutoff, levels + SPARE_LEVELS) if best.draft else _judged(goal, levels)]
    first, *rest = (request.goal(part).resized(judged) for part in parts)
    met = evaluate(
        hardware, first, best.actions, report_grid(hardware, options), angles=best.angles
    )
    others = (evaluate(hardware.noiseless(), g, best.actions, angles=best.angles) for g in rest)
    error = max(least, met.infidelity, *(other.infidelity for other in others))
    solution = replace(
        best,
        infidelity=error,
        worst_infidelity=max(error, met.worst_infidelity),
        noisy_infidelity=min(met.noisy_infidelity - met.infidelity + error, 1.0),
    )
    trusted = _trusted(hardware, request, best, judged[0])
    return ConditionalSolution(solution, known * max(least, met.infidelity), trusted)


def _judged(goal: Goal, levels: int) -> int:
    return min(*goal.levels, max(levels + SPARE_LEVELS, _JUDGED_LEVELS))


def _rounds(
    hardware: Hardware,
    request: Request,
    goal: Goal,
    plain: tuple[Action, ...],
    options: Options,
    levels: int,
    enough: float,
) -> Solution:
    """Return the closed form if its error is at most `enough`, or else a fitted echo if better."""
    best = evaluate(hardware, goal.resized([_judged(goal, levels)]), plain)
    if best.infidelity <= enough or levels > obstacles.MAX_LEVELS:
        return best
    with Effort(options.progress, _BUDGET) as effort:
        ansatz = EchoAnsatz(hardware, goal, options, effort, [levels])
        ansatz.request = request
        fitted = solve(ansatz)
    return fitted if fitted and fitted.infidelity < best.infidelity else best


def _rounds_may_win(
    hardware: Hardware, request: Request, layers: Solution, options: Options
) -> bool:
    """Rounds do one displacement at a time, and wait for 1/(2χ) at least, whatever its size."""
    least_time = 0.5 / abs(hardware.rates[0])
    worthwhile = echoed.rounds_may_win(hardware, layers, least_time)
    return not request.earlier and (worthwhile or not echoed.is_usable(layers, options))


def _trusted(hardware: Hardware, request: Request, solution: Solution, levels: int) -> Complex:
    excitations, photons = np.divmod(np.arange(2 * request.cutoff), request.cutoff)
    held = (photons < levels) & (excitations <= request.excited)
    basis = np.eye(len(photons), dtype=complex)[held]
    goal = Goal.map([request.cutoff], basis, basis @ request.matrix.T).resized([levels])
    final = replay_for(hardware, goal, solution.actions).final(solution.actions, goal.inputs)
    outputs = goal.outputs * FreePhases(goal).factor(np.array(solution.angles))
    missed = (final - padded(outputs, len(final))).swapaxes(1, 2).reshape(-1, len(basis))
    _, sizes, rows = np.linalg.svd(missed, full_matrices=False)
    return np.asarray(rows[sizes**2 <= max(TRUSTED_ERROR, sizes[-1] ** 2)].conj() @ basis)
