"""The three stages of one fit: reach the target, lower the cost of noise, and make it exact."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.least_squares import minimize
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.model.objective import POWER, Objective, pack, unpack
from qiskit_bosonic_qsp.synthesis.maps.model.rounds import Draft, Round
from qiskit_bosonic_qsp.synthesis.maps.model.slices import Slices
from qiskit_bosonic_qsp.synthesis.maps.sequence import MapSequence, assess
from qiskit_bosonic_qsp.synthesis.maps.target import MapTarget, resized
from qiskit_bosonic_qsp.synthesis.options import Options

# The fit aims this far below the tolerance, to leave room for what its model lacks.
_MARGIN = 0.5
_NEAR_GOAL = 1.4
_POLISHES = 10
# The angle by which χ turns the mode from one round to the next, where the pulses are shorter.
_ROUND_ANGLE = 0.22


@dataclass(frozen=True, eq=False)
class Candidate:
    """The unknowns of a fit, its fixed waits, and the cost that the last stage left."""

    point: Real
    waits: Real
    cost: float


class Fit:
    """Fits of one target on `levels` Fock levels, which share their tables and their budget.

    Attributes:
        wait: The time to leave between rounds.
        goal: The cost at which the cheap model counts as having reached the target.
    """

    def __init__(
        self, hardware: Hardware, target: MapTarget, options: Options, levels: int, effort: Effort
    ) -> None:
        self.hardware, self.target, self.options, self.effort = hardware, target, options, effort
        self.levels = levels
        photons = float((target.populations @ np.arange(target.cutoff)).mean())
        self.layout = Round.of(hardware, math.ceil(photons) + 2)
        period = _ROUND_ANGLE / (math.tau * abs(hardware.rate))
        spare = period - self.layout.duration
        self.wait = hardware.on_grid(spare) if spare > period / 4 else 0.0
        self.goal = _MARGIN * options.tolerance
        self._copies = [hardware, *hardware.miscalibrated(options, corners=False)]

    @cached_property
    def _coarse(self) -> list[Slices]:
        return [Slices(copy, self.layout, self.levels, leakage=False) for copy in self._copies]

    @cached_property
    def _fine(self) -> list[Slices]:
        return [Slices(c, self.layout, self.levels, leakage=True, cuts=2) for c in self._copies]

    @property
    def slices_per_round(self) -> int:
        """The size of a round in the cheap model."""
        return len(self._coarse[0].times)

    def start(self, draft: Draft) -> Candidate:
        """Return `draft` with the frames that suit it best."""
        objective = Objective(self._coarse[0], self.target, draft.waits)
        point = pack(self.layout, draft)
        frames = self.target.best_frames(objective.path(point).states[-1])
        point[:2] = frames.mode, frames.ancilla
        return Candidate(point, draft.waits, math.inf)

    def draft(self, candidate: Candidate) -> Draft:
        """Return a candidate's pulses."""
        return unpack(self.layout, candidate.point, candidate.waits)

    def reach(self, candidate: Candidate, steps: int) -> Candidate:
        """Lower the coherent error, until `goal`."""
        return self._minimize(self._coarse, candidate, 0.0, steps, 0.1)

    def soothe(self, candidate: Candidate) -> Candidate | None:
        """Trade towards the least total error, which the result has as its cost.

        Return None if the trade leaves no way back to the tolerance.
        """
        for care, steps, stall in ((1.0, 80, 0.01), (0.1, 30, 0.03), (0.01, 30, 0.05)):
            candidate = self._minimize(self._coarse, candidate, care, steps, stall)
        reached = self.reach(candidate, 40)
        return self.priced(reached) if reached.cost <= _NEAR_GOAL * self.goal else None

    def priced(self, candidate: Candidate) -> Candidate:
        """Return `candidate` with its total error, under noise and spreads, as the cost."""
        total = self._minimize(self._coarse, candidate, 1.0, 0, 0.0).cost
        return replace(candidate, cost=total - POWER * float(np.sum(candidate.point[2:] ** 2)))

    def polish(self, candidate: Candidate, care: float) -> MapSequence:
        """Correct a candidate until its real samples meet the tolerance, or stop improving.

        Each pass propagates the samples exactly. What the model lacks changes slowly with the
        pulses, so the next fit takes it as a constant.
        """
        found: list[MapSequence] = []
        for count in range(_POLISHES):
            operations = self.layout.operations(self.draft(candidate))
            rounds = len(candidate.waits)
            sequence, reached = assess(self.hardware, self.target, operations, rounds, self.levels)
            found.append(sequence)
            error = sequence.infidelity
            if error <= self.options.tolerance or (
                count > 2 and error > 0.8 * found[-3].infidelity
            ):
                break
            modelled = Objective(self._fine[0], self.target, candidate.waits).path(candidate.point)
            defect = resized(reached, *self._fine[0].energies.shape) - modelled.states[-1]
            # A long fit moves far, and changes the defect. It pays only once that is not the error.
            steps = 50 if count and error < 2 * candidate.cost and not care else 8
            care *= not count
            candidate = self._minimize(self._fine, candidate, care, steps, 0.1, defect)
        return min(found, key=lambda sequence: sequence.infidelity)

    def _minimize(
        self,
        models: Sequence[Slices],
        candidate: Candidate,
        care: float,
        steps: int,
        stall: float,
        defect: Complex | float = 0.0,
    ) -> Candidate:
        nominal, *others = (
            Objective(slices, self.target, candidate.waits, defect=defect)
            for slices in (models if care else models[:1])
        )
        nominal = replace(nominal, jumps=self.hardware.jumps, care=care)
        weight = (care / max(len(others), 1)) ** 0.5

        def robust(point: Real) -> tuple[Real, Callable[[], Real]]:
            first, *rest = (objective(point) for objective in (nominal, *others))
            residuals = np.concatenate([first[0], *(weight * part for part, _ in rest)])
            return residuals, lambda: np.hstack([first[1](), *(weight * g() for _, g in rest)])

        work = nominal.work * (1 + len(others))
        point, cost = minimize(
            robust if others else nominal,
            candidate.point,
            steps,
            goal=0.0 if care else self.goal,
            stall=stall,
            on_step=lambda cost: self.effort.spend(work, cost),
        )
        return Candidate(point, candidate.waits, cost)
