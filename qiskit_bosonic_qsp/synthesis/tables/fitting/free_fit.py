"""The fit in which all is free: each pulse's area and carrier, each wait, and so the total time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.descent import descend
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.least_squares import minimize
from qiskit_bosonic_qsp.synthesis.sequence import Draft
from qiskit_bosonic_qsp.synthesis.tables.fitting.areas import bounded, complex_areas, unbounded
from qiskit_bosonic_qsp.synthesis.tables.fitting.exposure import Exposure
from qiskit_bosonic_qsp.synthesis.tables.fitting.model import Model, Pass, Slopes
from qiskit_bosonic_qsp.synthesis.tables.fitting.response import (
    CarrierResponse,
    Derivatives,
    DetuningResponse,
    DriveResponse,
)

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Trial:
    """A sequence as the fit holds it.

    Its axes are in a frame that turns at the middle carrier during the waits, so that changing a
    wait does not turn all the later pulses.

    Attributes:
        pulses: One row per quadrature, before `bounded`, and then one for free carriers.
        waits: In seconds.
        angles: The free phases.
        coherent: The mean squared distance from the target.
        noise: The estimate of what noise adds.
    """

    pulses: Real
    waits: Real
    angles: Real
    coherent: float = np.inf
    noise: float = np.inf

    @property
    def total(self) -> float:
        """The error under noise."""
        return self.coherent + self.noise


class FreeFit:
    """Lowers a model's coherent error, alone or together with its exposure to noise.

    Carriers are free within `reach` of the middle of the levels, if that is not 0.
    """

    def __init__(self, model: Model, exposure: Exposure, effort: Effort, reach: float) -> None:
        self.model, self._exposure, self._effort, self.reach = model, exposure, effort, reach
        controls, levels = model.controls, model.target.levels
        self._middle, self._bound = controls.carrier(levels), controls.largest_area
        self._length = controls.envelope.duration
        self._span = max(controls.bandwidth(levels), float(np.abs(controls.rates).min()))
        self._quadratures = 2 if controls.system.is_dispersive else 1
        excitations = np.arange(len(model.rates))[:, None, None]
        self._rates = model.rates + 2j * np.pi * self._middle * excitations
        # This gives a unit change of a carrier about the effect of a radian of area.
        self._pitch = 1 / max(1.0, 1.5 * reach * self._length)

    def trial(self, draft: Draft) -> Trial:
        """Return `draft` as a start, with its costs."""
        areas = draft.areas * self._frame(draft.waits).conj()
        pulses = unbounded(areas, self._quadratures, self._bound)
        if self.reach:
            offsets = np.zeros(len(areas)) if draft.offsets is None else draft.offsets
            tones = np.arcsin(np.clip(offsets / self.reach, -1, 1)) / self._pitch
            pulses = np.vstack([pulses, tones])
        angles = self.model.best_angles(self._propagators(pulses)[0], draft.waits, self._rates)
        return self.measured(Trial(pulses, draft.waits, angles))

    def draft(self, trial: Trial) -> Draft:
        """Return the pulses that `trial` stands for."""
        areas = complex_areas(trial.pulses[: self._quadratures], self._bound)
        offsets = self.reach * np.sin(self._pitch * trial.pulses[-1]) if self.reach else None
        return Draft(areas * self._frame(trial.waits), trial.waits, offsets)

    def measured(self, trial: Trial) -> Trial:
        """Return `trial` with its costs."""
        fixed = np.zeros(len(trial.waits), dtype=bool)
        residuals, noise, _ = self._tilted(trial, fixed, self._pack(trial, fixed))
        return replace(trial, coherent=float(residuals @ residuals), noise=noise)

    def solve(self, trial: Trial, free: Mask, steps: int, **stopping: float) -> Trial:
        """Lower the coherent error alone, moving the waits marked `free`. See `minimize`."""

        def model(point: Real) -> tuple[Real, Callable[[], Real]]:
            _, run, jacobian = self._evaluate(trial, free, point)
            return run.residuals, lambda: jacobian(Slopes(run))

        work = self._work(trial)
        point, _ = minimize(
            model,
            self._pack(trial, free),
            self._effort.allow(steps, work),
            on_step=partial(self._effort.spend, work),
            **stopping,
        )
        return self.measured(self._unpack(trial, free, point))

    def descend(self, trial: Trial, free: Mask, steps: int, **settings: float) -> Trial:
        """Lower the error under noise, moving the waits marked `free`. See `descent.descend`."""
        work = 2 * self._work(trial)
        point, coherent, noise = descend(
            partial(self._tilted, trial, free),
            self._pack(trial, free),
            self._effort.allow(steps, work),
            on_step=partial(self._effort.spend, work),
            **settings,
        )
        return replace(self._unpack(trial, free, point), coherent=coherent, noise=noise)

    @cached_property
    def _response(self) -> CarrierResponse | DriveResponse | DetuningResponse:
        model = self.model
        if not self.reach:
            return model.response
        unit = Pulse(model.controls.envelope, (1.0,), (self._middle,))
        return CarrierResponse(model.static, model.drive, unit, self._bound, self.reach)

    def _work(self, trial: Trial) -> int:
        return self.model.work(trial.pulses.shape[1]) * (2 if self.reach else 1)

    def _frame(self, waits: Real) -> Complex:
        return np.asarray(np.exp(-2j * np.pi * self._middle * np.cumsum([0.0, *waits])))

    def _unit(self, trial: Trial) -> float:
        """A wait is this times a square. A unit change then has about the effect of a radian."""
        slot = self._length + (trial.waits.mean() if len(trial.waits) else 0.0)
        return float(min(0.075 / (self._span**2 * slot), 0.5 / self._span))

    def _pack(self, trial: Trial, free: Mask) -> Real:
        roots = np.sqrt(trial.waits[free] / self._unit(trial))
        return np.concatenate([trial.pulses.ravel(), roots, trial.angles])

    def _unpack(self, start: Trial, free: Mask, point: Real) -> Trial:
        first, last = start.pulses.size, len(point) - len(start.angles)
        waits = start.waits.copy()
        waits[free] = self._unit(start) * point[first:last] ** 2
        return Trial(point[:first].reshape(start.pulses.shape), waits, point[last:])

    def _propagators(self, pulses: Real) -> tuple[Complex, Derivatives, Real]:
        """Return them, their slopes by areas and carrier, and those by the rows of `pulses`."""
        areas, stretch = bounded(pulses[: self._quadratures], self._bound)
        if not self.reach:
            return *self._response(areas), stretch
        turn = self._pitch * pulses[2]
        chain = np.zeros((3, *pulses.shape))
        chain[:2, :2], chain[2, 2] = stretch, self._pitch * np.cos(turn)
        return *self._response(np.vstack([areas, np.sin(turn)])), chain

    def _evaluate(
        self, start: Trial, free: Mask, point: Real
    ) -> tuple[Trial, Pass, Callable[[Slopes], Real]]:
        trial = self._unpack(start, free, point)
        pulses, pulse_slopes, chain = self._propagators(trial.pulses)
        run = Pass(self.model, pulses, trial.waits, self._rates, trial.angles)

        def jacobian(slopes: Slopes) -> Real:
            by_values = [slopes.by_pulses(slope) for slope in pulse_slopes()]
            parts = list(np.einsum("qpm,qmr->pmr", chain, by_values))
            if free.any():
                parts.append(self._wait_slopes(start, point)[:, None] * slopes.by_waits()[free])
            return np.concatenate([*parts, slopes.by_angles()])

        return trial, run, jacobian

    def _wait_slopes(self, start: Trial, point: Real) -> Real:
        return 2 * self._unit(start) * point[start.pulses.size : len(point) - len(start.angles)]

    def _tilted(
        self, start: Trial, free: Mask, point: Real
    ) -> tuple[Real, float, Callable[[], tuple[Real, Real]]]:
        trial, run, jacobian = self._evaluate(start, free, point)
        # The state before the first pulse, and then each from one pulse's middle to the next's.
        times = np.concatenate([[self._length / 2], trial.waits + self._length, [self._length / 2]])
        rates, by_states = self._exposure(run.states())

        def gradients() -> tuple[Real, Real]:
            # A change at one pulse meets all later states. Carried to the end, where the Jacobian
            # has that change too, their gradients simply add up.
            pulls = (by_states() * times[:, None])[:, :, 1:] / self.model.weights**2
            slopes = Slopes(run)
            later = np.cumsum(slopes.carried(pulls)[::-1], axis=0)[::-1]
            matrix, size = jacobian(slopes), trial.pulses.size
            by_pulses = np.einsum("pmr,mr->pm", matrix[:size].reshape(-1, *later.shape), later)
            by_waits = np.einsum("mr,mr->m", matrix[size : size + free.sum()], later[:-1][free])
            by_waits += self._wait_slopes(start, point) * rates[1:-1][free]
            return matrix, np.concatenate([by_pulses.ravel(), by_waits, 0 * trial.angles])

        return run.residuals, float(rates @ times), gradients
