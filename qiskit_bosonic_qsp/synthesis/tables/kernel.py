"""The kernel method: fit ever longer closed forms on one carrier, until one is good enough."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qiskit_bosonic_qsp.synthesis import methods
from qiskit_bosonic_qsp.synthesis.fit import Fit
from qiskit_bosonic_qsp.synthesis.model import Ansatz
from qiskit_bosonic_qsp.synthesis.solution import EXACT, Draft
from qiskit_bosonic_qsp.synthesis.tables import starts
from qiskit_bosonic_qsp.synthesis.tables.model import Blocks

# The samples of method="kernel" are the same in every release, so none of these may change.
_SEED = 20261
_STEPS, _POLISH_STEPS = 300, 120
# The starts grow longer, so after this many hopeless ones in a row the rest are hopeless too.
_MOST_PASSED = 4
# A robust search stops once the worst case is this fraction of the plain fit's.
_ENOUGH_GAIN = 1 / 15
_ROBUST_STRETCHES = (1, 1.5, 1.5, 2, 2, 2.5, 2.5, 3, 3, 4, 4)


class KernelMethod:
    """The seeded fits of one table's closed forms. They do not depend on the noise."""

    def __init__(self, ansatz: Ansatz) -> None:
        self._ansatz, self._goal, self._effort = ansatz, ansatz.goal, ansatz.effort
        self._hardware, self._tolerance = ansatz.hardware.noiseless(), ansatz.options.tolerance
        self._dispersive = self._hardware.system.is_dispersive
        self._timed = bool(self._hardware.envelope.samples)
        self._rng = np.random.default_rng(_SEED)

    def first_solution(self, hopeful: Callable[[Draft], bool]) -> Draft | None:
        """Return the first `hopeful` start that can be fitted within the tolerance and budget."""
        self._effort.renew()
        self._rng, passed = np.random.default_rng(_SEED), 0
        drafts = starts.dispersive_starts if self._dispersive else starts.exchange_starts
        for start in drafts(self._hardware, self._goal, self._rng):
            passed = 0 if hopeful(start) else passed + 1
            if passed == _MOST_PASSED:
                break
            if passed:
                continue
            if self._dispersive and not self._timed:
                error = self._ansatz.solution(start, self._hardware, ()).infidelity
                if error <= min(EXACT, self._tolerance):
                    return start
            if draft := self._solved(start, free_waits=not self._dispersive):
                return draft
            if self._effort.exhausted:
                break
        return None

    def hardened(self, plain: Draft, rivals: Sequence[Draft]) -> Draft:
        """Return the draft with the least worst case found. Calibrated, it meets the tolerance."""
        copies = methods.fit_grid(self._hardware, self._ansatz.options)

        def worst_case(draft: Draft) -> float:
            return self._ansatz.solution(draft, self._hardware, copies[1:]).worst_infidelity

        best, least = plain, worst_case(plain)
        enough = max(self._tolerance, min([least, *map(worst_case, rivals)]) * _ENOUGH_GAIN)
        self._effort.renew()
        model = Blocks(copies, self._goal)
        loose, tight = (
            Fit(model, self._effort, methods.copy_weights(copies, weight))
            for weight in methods.CALIBRATED_WEIGHTS
        )
        for start in self._robust_starts(plain):
            if least <= enough or self._effort.exhausted:
                break
            draft, _ = _improved(loose, start, False, methods.ROBUST_STEPS, stall=0.02)
            draft, _ = _improved(tight, draft, False, methods.ROBUST_STEPS // 5)
            found = self._solved(draft, free_waits=False, steps=methods.ROBUST_STEPS)
            if found and (worst := worst_case(found)) < least:
                best, least = found, worst
        return best

    @cached_property
    def _fit(self) -> Fit:
        return Fit(Blocks([self._hardware], self._goal, fixed_length=True), self._effort)

    def _solved(self, start: Draft, *, free_waits: bool, steps: int = _STEPS) -> Draft | None:
        """Fit `start`, and return it with playable waits if it then meets the tolerance."""
        fit, enough = self._fit, self._tolerance / 2
        draft, cost = _improved(fit, start, free_waits, steps, enough=enough)
        if cost <= self._tolerance and self._timed:
            rounded = replace(draft, waits=self._hardware.on_grid(draft.waits))
            if not np.allclose(rounded.waits, draft.waits, rtol=1e-12, atol=0):
                draft, cost = _improved(fit, rounded, False, steps, enough=enough)
            if cost > self._tolerance and not self._dispersive:
                # A detuning pulse has one quadrature, too few to make up for the rounding.
                draft, cost = _improved(fit, self._split(rounded), False, steps, enough=enough)
        self._ansatz.note(cost)
        if cost > self._tolerance:
            return None
        # Rare outcomes magnify whatever error is left, so go on while it falls fast.
        free_waits = not self._timed and not self._dispersive
        return _improved(fit, draft, free_waits, _POLISH_STEPS, stall=0.1)[0]

    def _split(self, draft: Draft) -> Draft:
        """Put an empty pulse in the middle of each wait that has room for one."""
        step = self._hardware.grid_step
        areas, waits = [draft.areas[0]], []
        for wait, area in zip(draft.waits, draft.areas[1:], strict=True):
            spare = round((wait - self._hardware.envelope.duration) / step)
            if spare >= 0:
                areas.append(0j)
                waits += [spare // 2 * step, (spare - spare // 2) * step]
            else:
                waits.append(wait)
            areas.append(area)
        return Draft(np.array(areas), np.array(waits))

    def _robust_starts(self, plain: Draft) -> Iterator[Draft]:
        """Yield the plain fit, then ever longer sequences of weak random pulses."""
        yield plain
        unit = 2 * self._ansatz.time_unit if self._dispersive else self._ansatz.duration(plain)
        for stretch in _ROBUST_STRETCHES:
            rounds = round(3 * self._goal.size * stretch)
            start = starts.random_draft(self._hardware, rounds, unit * stretch, self._rng)
            waits = self._hardware.on_grid(np.full_like(start.waits, start.waits.mean()))
            yield Draft(0.3 * start.areas, waits)


def _improved(
    fit: Fit, draft: Draft, free_waits: bool, steps: int, **stopping: float
) -> tuple[Draft, float]:
    trial = fit.solve(fit.start(draft), np.full(len(draft.waits), free_waits), steps, **stopping)
    return trial.draft, trial.coherent
