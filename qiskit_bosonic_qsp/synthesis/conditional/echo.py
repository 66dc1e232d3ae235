"""Fits that start from an echoed conditional displacement.

The mode is pushed aside, where χ parts the two branches quickly, and an echo of the ancilla makes
them turn alike. That is shorter than the closed form, and shares χ′ between the branches. The fit
then uses the pulses of every round to undo Kerr, and the detuning of the ancilla by the photons.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.synthesis.conditional.request import Request
from qiskit_bosonic_qsp.synthesis.maps.fit import Candidate, Fit
from qiskit_bosonic_qsp.synthesis.maps.model.rounds import Draft
from qiskit_bosonic_qsp.synthesis.tables.closed_form import split_rotation

# The angles by which χ turns the mode in each half of the echo.
_HALVES = (1.1, 1.8, 2.6, 3.5, 4.4)
_MOST_PULSES = 400
_FLIP = np.array([[0, 1], [1, 0]], dtype=complex)
# Rounds with no pulse at all are a saddle of the error.
_JITTER = 0.02
_STEPS = 120


def echoes(fit: Fit, request: Request) -> Iterator[Candidate]:
    """Yield ever longer fits, for as long as length helps."""
    angle = math.tau * abs(fit.hardware.rate) * (fit.layout.duration + fit.wait)
    random, least, idle = np.random.default_rng(0), math.inf, 0
    for rounds in sorted({max(round(half / angle), 1) for half in _HALVES}):
        starts = [fit.start(draft) for draft in _drafts(fit, request, rounds, random)]
        if not starts or fit.effort.exhausted or idle > 1:
            return
        found = fit.reach(min((fit.reach(start, 0) for start in starts), key=_cost), _STEPS)
        idle = idle + 1 if found.cost > 0.8 * least else 0
        least = min(least, found.cost)
        yield found


def _drafts(fit: Fit, request: Request, gap: int, random: np.random.Generator) -> Iterator[Draft]:
    """Yield three groups of pulses, `gap` rounds apart, with each phase that the last may need."""
    layout, (ground, excited) = fit.layout, request.alphas
    turn = cmath.exp(2j * math.pi * fit.hardware.rate * gap * (layout.duration + fit.wait))
    # Long pulses may turn the mode by nearly a whole circle, where no push parts the branches.
    push = (ground - excited) / (1 - turn if abs(1 - turn) > 0.5 else 2)
    reach = np.bincount(layout.channels, 0.9 * layout.bounds)
    diagonal, first = split_rotation(request.rotations[0])
    middle = (ground + excited) / 2
    areas = np.array(
        [[first, 2j * middle - 1j * push], [math.pi, 2j * push], [math.pi, -1j * push]]
    )
    width = math.ceil((np.abs(areas) / reach).max())
    count = 2 * max(gap, width) + width
    if count * len(layout.bounds) > _MOST_PULSES:
        return
    noise = _JITTER * random.normal(size=(count, 2 * len(layout.bounds))).view(complex)
    shares = 1 / (width * np.bincount(layout.channels))
    for phase in np.exp(2j * np.pi * np.arange(8) / 8):
        areas[2, 0] = split_rotation(request.rotations[1] * (diagonal * [1, phase]) @ _FLIP)[1]
        rounds: Complex = noise * np.minimum(layout.bounds, 1)
        for index, group in enumerate(areas * shares):
            rounds[index * max(gap, width) :][:width] += group[layout.channels]
        yield Draft(rounds, np.append(np.full(count - 1, fit.wait), 0.0))


def _cost(candidate: Candidate) -> float:
    return candidate.cost
