"""`start_from`: a fit that continues from an earlier one, and keeps its length.

The refit takes a fixed number of damped Gauss–Newton steps, with no test of their success. The
pulses are therefore a smooth function of the goal and of the device's values, as an optimiser's
finite differences need.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import solve

from qiskit_bosonic_qsp.synthesis.fit import Fit, fixed
from qiskit_bosonic_qsp.synthesis.model import Ansatz
from qiskit_bosonic_qsp.synthesis.solution import Draft, Solution

_STEPS = 8
# The damping is this multiple of the error, which keeps the first steps short after a large
# change. The floor leaves alone the directions in which large changes of the pulses gain little.
_DAMPING, _LEAST_DAMPING = 0.5, 1e-5


def recorded(ansatz: Ansatz, solution: Solution) -> Solution:
    """Return `solution` with the text from which a later fit can continue."""
    if not solution.draft:
        return solution
    values = {name: np.asarray(array) for name, array in ansatz.stored(solution.draft).items()}
    arrays = {
        name: [array.real.tolist(), *([array.imag.tolist()] if np.iscomplexobj(array) else [])]
        for name, array in values.items()
    }
    return replace(solution, record=json.dumps([_signature(ansatz), arrays], separators=(",", ":")))


def earlier_drafts(ansatz: Ansatz) -> Iterator[Draft]:
    """Yield the drafts in ``options.start_from`` that this ansatz can play."""
    for record in ansatz.options.start_from or ():
        # A record from a file may be anything. One that cannot be read matches no fit.
        with suppress(ValueError, TypeError, KeyError, AttributeError):
            signature, arrays = json.loads(record)
            values = {
                name: np.tensordot([1, 1j] if len(parts) > 1 else [1], np.array(parts, float), 1)
                for name, parts in arrays.items()
            }
            finite = all(np.isfinite(array).all() for array in values.values())
            if signature != _signature(ansatz) or not finite:
                continue
            draft = ansatz.restored(values)
            on_grid = np.allclose(ansatz.hardware.on_grid(draft.waits), draft.waits, atol=1e-15)
            if on_grid and len(draft.waits) == len(draft.areas) - 1 and (draft.waits >= 0).all():
                yield draft


def continued(fit: Fit, draft: Draft) -> Draft:
    """Return `draft` after the fixed steps."""
    unknowns = fit.model.unknowns(draft, fixed(draft))
    point = np.append(unknowns.start, fit.start(draft).angles)
    for _ in range(_STEPS):
        residuals, _, gradients = fit.objective(unknowns, point, noisy=False)
        jacobian, _ = gradients()
        damping = _DAMPING * float(residuals @ residuals) + _LEAST_DAMPING
        normal = jacobian @ jacobian.T + damping * np.eye(len(point))
        point = point - solve(normal, jacobian @ residuals, assume_a="pos")
    return unknowns.draft(point[: len(unknowns.start)])


def _signature(ansatz: Ansatz) -> str:
    """Return what must be the same for a draft to mean the same pulses."""
    hardware, goal = ansatz.hardware, ansatz.goal
    timing = hardware.envelope.samples, hardware.mode_envelope.samples, hardware.envelope.dt
    return " ".join(map(str, (ansatz.name, hardware.system.interaction, len(goal.driven), *timing)))
