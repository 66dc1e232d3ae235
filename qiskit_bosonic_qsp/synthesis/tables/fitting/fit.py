"""The fit of pulse areas on one carrier, in a fixed total time, to a target on the real device."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.least_squares import minimize
from qiskit_bosonic_qsp.synthesis.sequence import Draft
from qiskit_bosonic_qsp.synthesis.tables.fitting.areas import bounded, complex_areas, unbounded
from qiskit_bosonic_qsp.synthesis.tables.fitting.model import Model, Pass, Slopes


class Fit:
    """Least squares on a model's coherent error.

    The unknowns are the pulse areas, the free phases and, if asked, how a fixed total time is
    shared among the waits.
    """

    def __init__(self, model: Model, effort: Effort) -> None:
        self._model, self._effort = model, effort
        self._response, self._bound = model.response, model.controls.largest_area

    def improve(
        self, draft: Draft, steps: int, *, free_waits: bool = False, **stopping: float
    ) -> tuple[Draft, float]:
        """Return the best draft found from `draft`, and its cost.

        `stopping` holds the `goal` and `stall` of `minimize`.
        """
        free_waits = free_waits and draft.waits.sum() > 0
        raw = unbounded(draft.areas, self._response.quadratures, self._bound)
        shares = np.sqrt(draft.waits / draft.waits.mean()) if free_waits else np.zeros(0)
        pulses, _ = self._response(bounded(raw, self._bound)[0])
        angles = self._model.best_angles(pulses, draft.waits, self._model.rates)
        work = self._model.work(len(draft.areas))
        point, cost = minimize(
            partial(self._evaluate, draft),
            np.concatenate([raw.ravel(), shares, angles]),
            self._effort.allow(steps, work),
            on_step=partial(self._effort.spend, work),
            **stopping,
        )
        raw, shares, _ = self._split(draft, point)
        return Draft(complex_areas(raw, self._bound), _waits(draft, shares)), cost

    def _split(self, draft: Draft, point: Real) -> tuple[Real, Real, Real]:
        end = self._response.quadratures * len(draft.areas)
        angles = len(point) - len(self._model.basis)
        return point[:end].reshape(-1, len(draft.areas)), point[end:angles], point[angles:]

    def _evaluate(self, draft: Draft, point: Real) -> tuple[Real, Callable[[], Real]]:
        raw, shares, angles = self._split(draft, point)
        areas, stretch = bounded(raw, self._bound)
        pulses, pulse_slopes = self._response(areas)
        waits = _waits(draft, shares)
        run = Pass(self._model, pulses, waits, self._model.rates, angles)

        def gradients() -> Real:
            slopes = Slopes(run)
            by_areas = [slopes.by_pulses(slope) for slope in pulse_slopes()]
            rows = list(np.einsum("qpm,qmr->pmr", stretch, by_areas))
            if len(shares):
                timed = slopes.by_waits()
                mean = waits @ timed / waits.sum()
                rows.append(2 * waits.sum() / (shares @ shares) * shares[:, None] * (timed - mean))
            return np.concatenate([*rows, slopes.by_angles()])

        return run.residuals, gradients


def _waits(draft: Draft, shares: Real) -> Real:
    return draft.waits.sum() * shares**2 / (shares @ shares) if len(shares) else draft.waits
