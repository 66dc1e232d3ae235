"""The fit of pulse areas, and optionally waits, to a target on the real device."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_FIT_LEVELS, check_size
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses.blocks import dagger, multiply, running_products
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.least_squares import minimize
from qiskit_bosonic_qsp.synthesis.sequence import Draft, wanted
from qiskit_bosonic_qsp.synthesis.tables.freedom import Freedom
from qiskit_bosonic_qsp.synthesis.tables.response import DetuningResponse, DriveResponse
from qiskit_bosonic_qsp.synthesis.tables.target import Target


class Fit:
    """A least-squares model of one target, on one device or on several miscalibrated copies.

    The unknowns are the pulse areas, the free phases and, if asked, how a fixed total time is
    shared among the waits. The cost is the mean squared distance from the wanted amplitudes, which
    is an upper bound on the infidelity.
    """

    def __init__(
        self,
        copies: Sequence[Controls],
        target: Target,
        effort: Effort,
        weights: Sequence[float] = (1.0,),
    ) -> None:
        cure = "Promise fewer levels with the `levels` option."
        check_size("The number of levels to fit", target.size, MAX_FIT_LEVELS, cure)
        self.controls, self.target, self.effort = copies[0], target, effort
        pairs = [copy.blocks(target.levels) for copy in copies]
        static, drive = (np.concatenate(parts, axis=-1) for parts in zip(*pairs, strict=True))
        size, columns = len(static), target.amplitudes.shape[1]

        # In the dressed basis a wait only multiplies by phases.
        dispersive = self.controls.system.is_dispersive
        dressed = np.eye(size) if dispersive else np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        static, drive = (np.einsum("ai,ijl,jb->abl", dressed, m, dressed) for m in (static, drive))
        self._dressed = dressed.astype(complex)[..., None]
        self._rates = -2j * np.pi * np.einsum("iil->il", static)[:, None]

        unit = Pulse(self.controls.envelope, (1.0,), (self.controls.carrier(target.levels),))
        self._bound = self.controls.largest_area
        response = DriveResponse if dispersive else DetuningResponse
        self._response = response(static, drive, unit, self._bound)

        self._wanted = np.zeros((size, columns, static.shape[-1]), dtype=complex)
        self._wanted[:2] = np.concatenate([wanted(copy, target) for copy in copies], axis=-1)
        self._weights = np.repeat(np.sqrt(np.divide(weights, columns * target.size)), target.size)
        self._freedom = Freedom(target)
        self._basis = _shared_basis(self._freedom, len(copies), size)

    def improve(
        self, draft: Draft, steps: int, *, free_waits: bool = False, **stopping: float
    ) -> tuple[Draft, float]:
        """Return the best draft found from `draft`, and its cost.

        `stopping` holds the `goal` and `stall` of `minimize`.
        """
        free_waits = free_waits and draft.waits.sum() > 0
        areas = np.array([draft.areas.real, draft.areas.imag])[: self._response.quadratures]
        shares = np.sqrt(draft.waits / draft.waits.mean()) if free_waits else np.zeros(0)
        controls = np.concatenate([_unbounded(areas, self._bound).ravel(), shares])
        model = partial(self._evaluate, draft)
        start = np.concatenate([controls, self._first_angles(draft)])
        work = len(draft.areas) * self._wanted[:, 0].size * len(self._wanted)
        point, cost = minimize(
            model,
            start,
            self.effort.allow(steps, work),
            on_step=partial(self.effort.spend, work),
            **stopping,
        )
        raw, shares, _ = self._split(draft, point)
        areas = _bounded(raw, self._bound)[0]
        return Draft(np.dot([1, 1j][: len(areas)], areas) + 0j, _waits(draft, shares)), cost

    def _split(self, draft: Draft, point: Real) -> tuple[Real, Real, Real]:
        end = self._response.quadratures * len(draft.areas)
        angles = len(point) - len(self._basis)
        return point[:end].reshape(-1, len(draft.areas)), point[end:angles], point[angles:]

    def _first_angles(self, draft: Draft) -> Real:
        areas = np.array([draft.areas.real, draft.areas.imag])[: self._response.quadratures]
        pulses, _ = self._response(_bounded(_unbounded(areas, self._bound), self._bound)[0])
        total = running_products(self._wait_phases(draft.waits) * pulses)[:, :, -1]
        actual = multiply(self._dressed, multiply(total, self._initial))
        freedom = self._freedom
        copies = np.split((self._wanted.conj() * actual)[:2], len(total.T) // self.target.size, -1)
        best = freedom.best(copies[0])
        private = [freedom.with_best_private(best, copy)[: freedom.private] for copy in copies]
        return np.concatenate([*private, best[freedom.private :]])

    @property
    def _initial(self) -> Complex:
        return self._dressed[:, : self._wanted.shape[1]]

    def _wait_phases(self, waits: Real) -> Complex:
        """Return the diagonal of the wait after each pulse, as (d, 1, pulse, level)."""
        return np.asarray(np.exp(self._rates * np.append(waits, 0.0)[:, None])[:, None])

    def _evaluate(self, draft: Draft, point: Real) -> tuple[Real, Callable[[], Real]]:
        raw, shares, angles = self._split(draft, point)
        areas, stretch = _bounded(raw, self._bound)
        pulses, pulse_slopes = self._response(areas)
        waits = _waits(draft, shares)
        phases = self._wait_phases(waits)
        products = running_products(phases * pulses)
        total = multiply(self._dressed, products[:, :, -1])
        goal = self._wanted * np.exp(1j * (self._basis.T @ angles).T)
        error = (multiply(total, self._initial) - goal) * self._weights

        def gradients() -> Real:
            # What follows a step is the total times the adjoint of what precedes it.
            states = multiply(products, self._initial[..., None])
            later = multiply((total * self._weights)[:, :, None], dagger(products[:, :, 1:]))
            slopes = [
                _rows(multiply(later, phases * multiply(slope, states[:, :, :-1])))
                for slope in pulse_slopes()
            ]
            rows = list(np.einsum("qpm,qmr->pmr", stretch, slopes))
            if len(shares):
                timed = _rows(multiply(later, self._rates[:, None] * states[:, :, 1:]))[:-1]
                mean = waits @ timed / waits.sum()
                rows.append(2 * waits.sum() / (shares @ shares) * shares[:, None] * (timed - mean))
            turned = -1j * self._basis * (goal * self._weights)
            return np.concatenate([*rows, turned.reshape(len(turned), -1).view(float)])

        return error.ravel().view(float), gradients


def _rows(derivatives: Complex) -> Real:
    """Turn (d, columns, unknown, level) into one real row per unknown."""
    rows = np.ascontiguousarray(derivatives.transpose(2, 0, 1, 3))
    return rows.reshape(len(rows), -1).view(float)


def _waits(draft: Draft, shares: Real) -> Real:
    return draft.waits.sum() * shares**2 / (shares @ shares) if len(shares) else draft.waits


def _bounded(raw: Real, bound: float) -> tuple[Real, Real]:
    """Map any areas smoothly to moduli below `bound`. Also return d area[q] / d raw[p]."""
    square = (raw**2).sum(axis=0) / bound**2
    factor = (1 + square**2) ** -0.25
    bend = factor**5 * square / bound**2
    return raw * factor, np.eye(len(raw))[..., None] * factor - bend * raw * raw[:, None]


def _unbounded(areas: Real, bound: float) -> Real:
    """Invert `_bounded`, after pulling areas at or past the bound just inside it."""
    modulus = np.sqrt((areas**2).sum(axis=0)) / bound + 1e-300
    inside = np.where(modulus < 1 - 1e-6, modulus, 0.95)
    return np.asarray(areas * inside / modulus / (1 - inside**4) ** 0.25)


def _shared_basis(freedom: Freedom, copies: int, size: int) -> Real:
    """Give each copy its own unobservable phases, while all share the frames."""
    private, frames = np.split(freedom.basis, [freedom.private])
    own = [np.kron(copy, private) for copy in np.eye(copies)]
    basis = np.concatenate([*own, np.tile(frames, copies)])
    return np.pad(basis, [(0, 0), (0, size - 2), (0, 0), (0, 0)])
