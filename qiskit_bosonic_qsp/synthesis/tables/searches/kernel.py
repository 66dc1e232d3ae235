"""The kernel method: fit ever longer closed forms until one meets the tolerance."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.sequence import EXACT, Draft, PulseSequence, assess
from qiskit_bosonic_qsp.synthesis.tables.fitting.fit import Fit
from qiskit_bosonic_qsp.synthesis.tables.fitting.model import Model
from qiskit_bosonic_qsp.synthesis.tables.searches.starts import dispersive_starts, exchange_starts
from qiskit_bosonic_qsp.synthesis.tables.target import Target

_BUDGET = 1.5e8
_SEED = 20261
_STEPS = 300
_POLISH_STEPS = 120
_LONGEST_RUN = 4


class Search:
    """A seeded search for one target, which remembers the least infidelity it has met."""

    def __init__(self, controls: Controls, target: Target, tolerance: float, effort: Effort):
        self.controls, self.target, self.tolerance = controls, target, tolerance
        self.effort = effort
        self.rng = np.random.default_rng(_SEED)
        self.least_infidelity = 1.0

    @cached_property
    def model(self) -> Model:
        """The model to fit. Closed forms that are exact never need it."""
        return Model([self.controls], self.target)

    @cached_property
    def fit(self) -> Fit:
        """Its fit on one carrier."""
        return Fit(self.model, self.effort)

    def assess(self, draft: Draft) -> PulseSequence:
        """Return what `draft` does without noise, by exact propagation."""
        steps = draft.steps(self.controls, self.target)
        return assess(self.controls.noiseless(), self.target, steps)

    def renew(self) -> None:
        """Give the next stage of the search the whole budget."""
        self.effort.renew(_BUDGET)

    def first_solution(self, hopeful: Callable[[Draft], bool] = lambda start: True) -> Draft | None:
        """Return the first start that can be fitted within the tolerance and the budget.

        Starts that are not `hopeful` are passed over, and a run of those ends the search.
        """
        self.renew()
        self.rng = np.random.default_rng(_SEED)
        dispersive, passed = self.controls.system.is_dispersive, 0
        for start in self._starts():
            passed = 0 if hopeful(start) else passed + 1
            if passed == _LONGEST_RUN:
                break
            if passed:
                continue
            instantaneous = dispersive and not self.controls.envelope.samples
            if instantaneous and self.assess(start).infidelity <= min(EXACT, self.tolerance):
                return start
            draft = self.solve(start, _STEPS, free_waits=not dispersive)
            if draft is not None:
                return self.polish(draft)
            if self.effort.exhausted:
                break
        return None

    def solve(
        self, start: Draft, steps: int, *, free_waits: bool, stall: float = 0.03
    ) -> Draft | None:
        """Fit `start`, and return it with playable waits if it then meets the tolerance."""
        stopping = {"goal": self.tolerance / 2, "stall": stall}
        draft, cost = self.fit.improve(start, steps, free_waits=free_waits, **stopping)
        if cost > self.tolerance or not self.controls.envelope.samples:
            return self._accepted(draft, cost)
        rounded = replace(draft, waits=self.controls.on_grid(draft.waits))
        if not np.allclose(rounded.waits, draft.waits, rtol=1e-12, atol=0):
            draft, cost = self.fit.improve(rounded, steps, free_waits=False, **stopping)
        if cost > self.tolerance and not self.controls.system.is_dispersive:
            # A detuning pulse has one quadrature, too few to make up for the rounding.
            draft, cost = self.fit.improve(
                self._split(rounded), steps, free_waits=False, **stopping
            )
        return self._accepted(draft, cost)

    def polish(self, draft: Draft) -> Draft:
        """Go on while the error falls fast. Rare outcomes magnify whatever error is left."""
        free_waits = not self.controls.envelope.samples and not self.controls.system.is_dispersive
        return self.fit.improve(draft, _POLISH_STEPS, free_waits=free_waits, stall=0.1)[0]

    def note(self, cost: float) -> None:
        """Remember a fit's cost, for the message if all fail."""
        self.least_infidelity = min(self.least_infidelity, cost * (1 - cost / 4))

    def _accepted(self, draft: Draft, cost: float) -> Draft | None:
        self.note(cost)
        return draft if cost <= self.tolerance else None

    def _starts(self) -> Iterator[Draft]:
        starts = dispersive_starts if self.controls.system.is_dispersive else exchange_starts
        return starts(self.controls, self.target, self.rng)

    def _split(self, draft: Draft) -> Draft:
        """Put an empty pulse in the middle of each wait that has room for one."""
        step = self.controls.grid_step
        areas, waits = [draft.areas[0]], []
        for wait, area in zip(draft.waits, draft.areas[1:], strict=True):
            spare = round((wait - self.controls.envelope.duration) / step)
            if spare >= 0:
                areas.append(0j)
                waits += [spare // 2 * step, (spare - spare // 2) * step]
            else:
                waits.append(wait)
            areas.append(area)
        return Draft(np.array(areas), np.array(waits))
