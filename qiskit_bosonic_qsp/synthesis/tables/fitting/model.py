"""What a sequence does to each level, and how that moves with each pulse, wait and free phase."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_FIT_LEVELS, check_size
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses.blocks import dagger, multiply, running_products
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.sequence import wanted
from qiskit_bosonic_qsp.synthesis.tables.fitting.response import DetuningResponse, DriveResponse
from qiskit_bosonic_qsp.synthesis.tables.freedom import Freedom
from qiskit_bosonic_qsp.synthesis.tables.target import Target


class Model:
    """One target, on one device or on several miscalibrated copies, whose levels stand in a row.

    Matrices are in the dressed basis, where a wait only multiplies by phases.

    Attributes:
        rates: The exponent of those phases per second, as (d, 1, level).
        weights: What scales each level's residuals, so that their squares sum to the mean squared
            distance from the wanted amplitudes. That is an upper bound on the infidelity.
        basis: The free phases, as in `Freedom`.
    """

    def __init__(
        self, copies: Sequence[Controls], target: Target, weights: Sequence[float] = (1.0,)
    ) -> None:
        cure = "Promise fewer levels with the `levels` option."
        check_size("The number of levels to fit", target.size, MAX_FIT_LEVELS, cure)
        self.controls, self.target = copies[0], target
        pairs = [copy.blocks(target.levels) for copy in copies]
        static, drive = (np.concatenate(parts, axis=-1) for parts in zip(*pairs, strict=True))
        size, columns = len(static), target.amplitudes.shape[1]

        self._dressed = self.controls.dressed_basis
        self.static, self.drive = self.dress(static), self.dress(drive)
        self.dressed = self._dressed.astype(complex)[..., None]
        self.initial = self.dressed[:, :columns]
        self.rates = -2j * np.pi * np.einsum("iil->il", self.static)[:, None]

        self.wanted = np.zeros((size, columns, static.shape[-1]), dtype=complex)
        self.wanted[:2] = np.concatenate([wanted(copy, target) for copy in copies], axis=-1)
        self.weights = np.repeat(np.sqrt(np.divide(weights, columns * target.size)), target.size)
        self._freedom = Freedom(target)
        self.basis = _shared_basis(self._freedom, len(copies), size)

    @cached_property
    def response(self) -> DriveResponse | DetuningResponse:
        """The propagators of pulses on the one carrier in the middle of the levels."""
        controls = self.controls
        unit = Pulse(controls.envelope, (1.0,), (controls.carrier(self.target.levels),))
        response = DriveResponse if controls.system.is_dispersive else DetuningResponse
        return response(self.static, self.drive, unit, controls.largest_area)

    def dress(self, matrices: Complex) -> Complex:
        """Return (d, d, level) matrices in the dressed basis."""
        return np.asarray(np.einsum("ai,ijl,jb->abl", self._dressed, matrices, self._dressed))

    def work(self, pulses: int) -> int:
        """Return the size of one evaluation, in the units of `Effort`."""
        return pulses * self.wanted[:, 0].size * len(self.wanted)

    def best_angles(self, pulses: Complex, waits: Real, rates: Complex) -> Real:
        """Return the free phases that suit these pulses best."""
        total = running_products(_wait_phases(rates, waits) * pulses)[:, :, -1]
        actual = multiply(self.dressed, multiply(total, self.initial))
        freedom = self._freedom
        copies = np.split((self.wanted.conj() * actual)[:2], len(total.T) // self.target.size, -1)
        best = freedom.best(copies[0])
        private = [freedom.with_best_private(best, copy)[: freedom.private] for copy in copies]
        return np.concatenate([*private, best[freedom.private :]])


class Pass:
    """One evaluation of a model.

    Attributes:
        phases: The diagonal of the wait after each pulse, as (d, 1, pulse, level).
        products: The propagators up to each pulse and to the end, as (d, d, pulse + 1, level).
    """

    def __init__(
        self, model: Model, pulses: Complex, waits: Real, rates: Complex, angles: Real
    ) -> None:
        self.model, self.rates = model, rates
        self.phases = _wait_phases(rates, waits)
        self.products = running_products(self.phases * pulses)
        self.total = multiply(model.dressed, self.products[:, :, -1])
        self.goal = model.wanted * np.exp(1j * (model.basis.T @ angles).T)
        error = (multiply(self.total, model.initial) - self.goal) * model.weights
        self.residuals: Real = error.ravel().view(float)

    def states(self) -> Complex:
        """Return the states before each pulse and at the end, as (d, columns, pulse + 1, level)."""
        return multiply(self.products, self.model.initial[..., None])


class Slopes:
    """The derivatives of a pass's residuals, one row per unknown."""

    def __init__(self, run: Pass) -> None:
        self._run, self._states = run, run.states()
        # What follows a step is the total times the adjoint of what precedes it.
        weighted = run.total * run.model.weights
        self._later = multiply(weighted[:, :, None], dagger(run.products[:, :, 1:]))

    def carried(self, changes: Complex) -> Real:
        """Return what changes of the states after each pulse and its wait do to the residuals."""
        table = np.ascontiguousarray(multiply(self._later, changes).transpose(2, 0, 1, 3))
        return table.reshape(len(table), -1).view(float)

    def by_pulses(self, slopes: Complex) -> Real:
        """Return those by one parameter of each pulse, given its propagator's."""
        return self.carried(self._run.phases * multiply(slopes, self._states[:, :, :-1]))

    def by_waits(self) -> Real:
        """Return those by the length of each wait."""
        return self.carried(self._run.rates[:, None] * self._states[:, :, 1:])[:-1]

    def by_angles(self) -> Real:
        """Return those by the free phases."""
        model = self._run.model
        turned = -1j * model.basis * (self._run.goal * model.weights)
        return np.asarray(turned.reshape(len(turned), -1).view(float))


def _wait_phases(rates: Complex, waits: Real) -> Complex:
    """Return the diagonal of the wait after each pulse, as (d, 1, pulse, level)."""
    return np.asarray(np.exp(rates * np.append(waits, 0.0)[:, None])[:, None])


def _shared_basis(freedom: Freedom, copies: int, size: int) -> Real:
    """Give each copy its own unobservable phases, while all share the frames."""
    private, frames = np.split(freedom.basis, [freedom.private])
    own = [np.kron(copy, private) for copy in np.eye(copies)]
    basis = np.concatenate([*own, np.tile(frames, copies)])
    return np.pad(basis, [(0, 0), (0, size - 2), (0, 0), (0, 0)])
