"""Pulses for a conditional displacement: the closed form if it serves, or else a fitted echo."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.synthesis.conditional.ansatz import EchoAnsatz
from qiskit_bosonic_qsp.synthesis.conditional.request import Request
from qiskit_bosonic_qsp.synthesis.costs import TRUNCATION_WEIGHTS
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.evaluate import SPARE_LEVELS, evaluate
from qiskit_bosonic_qsp.synthesis.goal import Goal, padded
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps import obstacles
from qiskit_bosonic_qsp.synthesis.methods import report_grid, solve
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.phases import FreePhases
from qiskit_bosonic_qsp.synthesis.replay import Replay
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
    """Return the closed form `plain` if it is good enough, or else the best fit if that is better.

    Missing the tolerance is no error here: the result says by how much.
    """
    known = request.met.size > 0
    parts = [request.met] * known + [request.likely] * (not request.promised or not known)
    weights = np.sqrt([1.0, _LIKELY_WEIGHT])
    goal = request.goal(np.hstack([w * part for w, part in zip(weights, parts, strict=False)]))
    aim = options.tolerance if request.promised else max(options.tolerance, UNPROMISED_TOLERANCE)
    # The states may come near the cutoff themselves, so most of the truncation's cost is above it.
    levels = min(request.cutoff + len(TRUNCATION_WEIGHTS) - 1, *obstacles.roomy_levels(goal, aim))
    judged = [min(request.cutoff, max(levels + SPARE_LEVELS, _JUDGED_LEVELS))]
    best, least = evaluate(hardware.noiseless(), goal.resized(judged), plain), 0.0
    if best.infidelity > options.tolerance and levels <= obstacles.MAX_LEVELS:
        with Effort(options.progress, _BUDGET) as effort:
            ansatz = EchoAnsatz(hardware, goal, replace(options, tolerance=aim), effort, [levels])
            ansatz.request = request
            fitted = solve(ansatz)
        if fitted and fitted.infidelity < best.infidelity:
            # A fit's own figure also covers a cavity with no cutoff.
            best, least = fitted, fitted.infidelity
            judged = [min(request.cutoff, levels + SPARE_LEVELS)]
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


def _trusted(hardware: Hardware, request: Request, solution: Solution, levels: int) -> Complex:
    excitations, photons = np.divmod(np.arange(2 * request.cutoff), request.cutoff)
    held = (photons < levels) & (excitations <= request.excited)
    basis = np.eye(len(photons), dtype=complex)[held]
    goal = Goal.map([request.cutoff], basis, basis @ request.matrix.T).resized([levels])
    final = Replay(hardware, goal).final(solution.actions, goal.inputs)
    outputs = goal.outputs * FreePhases(goal).factor(np.array(solution.angles))
    missed = (final - padded(outputs, len(final))).swapaxes(1, 2).reshape(-1, len(basis))
    _, sizes, rows = np.linalg.svd(missed, full_matrices=False)
    return np.asarray(rows[sizes**2 <= max(TRUSTED_ERROR, sizes[-1] ** 2)].conj() @ basis)
