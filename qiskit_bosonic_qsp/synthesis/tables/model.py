"""Pulses that keep the photon number: one small unitary for each level."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_FIT_LEVELS, check_size
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses.blocks import dagger, multiply, running_products
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis import response
from qiskit_bosonic_qsp.synthesis.areas import bounded, complex_areas, unbounded
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.model import Mask, Model, Trajectory, Unknowns, overlaps_since
from qiskit_bosonic_qsp.synthesis.solution import Draft

# The values that some unknowns stand for, and a function for their derivatives.
_Waits = Callable[[Real], tuple[Real, Callable[[], Real]]]


class Blocks(Model):
    """M + 1 pulses of the device's shape, with M waits between them.

    Matrices are in the dressed basis, where a wait only multiplies by phases. In the waits the
    frame turns at the middle carrier, so that changing one does not turn all the later pulses.

    Args:
        copies: The devices to follow.
        goal: A table.
        reach: How far in Hz each pulse's carrier may lie from the middle of the levels.
        fixed_length: Whether free waits share a fixed total time.
    """

    def __init__(
        self, copies: Sequence[Hardware], goal: Goal, reach: float = 0.0, fixed_length: bool = False
    ) -> None:
        cure = "Promise fewer levels with the `levels` option."
        check_size("The number of levels to fit", goal.size, MAX_FIT_LEVELS, cure)
        super().__init__(copies, goal)
        hardware, self._reach, self._fixed_length = self.hardware, reach, fixed_length
        dispersive = hardware.system.is_dispersive
        size = hardware.system.ancilla_levels
        self.basis = np.eye(size) if dispersive else np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        self._static, self._drive = (
            np.einsum("ai,ijl,jb->abl", self.basis, np.concatenate(parts, axis=-1), self.basis)
            for parts in zip(*(copy.blocks(goal.photons) for copy in copies), strict=True)
        )
        self._middle, self._bound = hardware.carrier(goal.photons), hardware.largest_area
        energies = np.einsum("iil->il", self._static) - self._middle * np.arange(size)[:, None]
        self._rates = -2j * np.pi * energies[:, None, None]
        self._span = max(hardware.bandwidth(goal.photons), float(np.abs(hardware.rates).min()))
        self._quadratures = 2 if dispersive else 1
        # This gives a unit change of a carrier about the effect of a radian of area.
        self._carrier_unit = 1 / max(1.0, 1.5 * reach * hardware.envelope.duration)

    def work(self, draft: Draft) -> int:
        """See `Model.work`."""
        return len(draft.areas) * int(self._static.size) * (2 if self._reach else 1)

    def with_waits(self, draft: Draft, waits: Real) -> Draft:
        """Return `draft` with other waits, and each axis where it was in the turning frame."""
        return replace(draft, areas=draft.areas * self._frame(waits - draft.waits), waits=waits)

    def unknowns(self, draft: Draft, free: Mask) -> Unknowns:
        """Return each pulse's quadratures, then any carriers, then the free waits."""
        areas = draft.areas * self._frame(draft.waits).conj()
        pulses = unbounded(areas, self._quadratures, self._bound)
        if self._reach:
            offsets = np.zeros(len(areas)) if draft.offsets is None else draft.offsets
            tones = np.arcsin(np.clip(offsets / self._reach, -1, 1)) / self._carrier_unit
            pulses = np.vstack([pulses, tones])
        roots, waits_of = self._wait_unknowns(draft.waits, free)

        def to_draft(point: Real) -> Draft:
            raw, waits = (
                point[: pulses.size].reshape(pulses.shape),
                waits_of(point[pulses.size :])[0],
            )
            areas = complex_areas(raw[: self._quadratures], self._bound) * self._frame(waits)
            offsets = self._reach * np.sin(self._carrier_unit * raw[-1]) if self._reach else None
            return Draft(areas, waits, offsets)

        def follow(point: Real) -> Trajectory:
            raw = point[: pulses.size].reshape(pulses.shape)
            return self._follow(raw, *waits_of(point[pulses.size :]))

        return Unknowns(np.append(pulses, roots), to_draft, follow)

    def _wait_unknowns(self, waits: Real, free: Mask) -> tuple[Real, _Waits]:
        """Write each free wait as a multiple of a square, which keeps it positive."""
        if not free.any() or (self._fixed_length and not waits.any()):
            return np.zeros(0), lambda roots: (waits, lambda: np.zeros((0, len(waits))))
        slot = self.hardware.envelope.duration + waits.mean()
        # A unit change of a root then has about the effect of a radian.
        unit = min(0.075 / (self._span**2 * slot), 0.5 / self._span)
        unit = waits.mean() if self._fixed_length else unit

        def waits_of(roots: Real) -> tuple[Real, Callable[[], Real]]:
            scale = waits[free].sum() / (roots @ roots) if self._fixed_length else unit
            found = waits.copy()
            found[free] = scale * roots**2
            rescaling = self._fixed_length * free * found / (found[free].sum() or 1.0)
            return found, lambda: 2 * scale * roots[:, None] * (np.eye(len(free))[free] - rescaling)

        return np.sqrt(waits[free] / unit), waits_of

    def _follow(self, raw: Real, waits: Real, wait_slopes: Callable[[], Real]) -> Trajectory:
        values, chain = bounded(raw[: self._quadratures], self._bound)
        if self._reach:
            turn = self._carrier_unit * raw[2]
            values, stretch, chain = (
                np.vstack([values, np.sin(turn)]),
                chain,
                np.zeros((3, *raw.shape)),
            )
            chain[:2, :2], chain[2, 2] = stretch, self._carrier_unit * np.cos(turn)
        pulses, pulse_slopes = self._response(values)
        phases = np.exp(self._rates * np.append(waits, 0.0)[:, None])
        products = running_products(phases * pulses)
        basis = self.basis.astype(complex)[..., None]
        total, initial = multiply(basis, products[:, :, -1]), basis[:, : self.goal.inputs.shape[1]]
        # Each pulse counts as a kick at its middle, so a state lasts from one middle to the next.
        length = self.hardware.envelope.duration
        durations = np.concatenate([[length / 2], waits + length, [length / 2]])

        def states() -> Complex:
            return multiply(products, initial[..., None])

        def derivatives(slopes: Sequence[Complex]) -> tuple[Complex, list[Real]]:
            # What follows a time is the total times the adjoint of what precedes it.
            later, here = multiply(total[:, :, None], dagger(products)), states()

            def at_end(changes: Complex, first: int = 1) -> Complex:
                return multiply(later[:, :, first:], changes).transpose(2, 0, 1, 3)

            by_values = [at_end(phases * multiply(s, here[:, :, :-1])) for s in pulse_slopes()]
            flat = np.array(by_values).reshape(len(by_values), raw.shape[1], -1).view(float)
            rows = np.einsum("qpm,qmr->pmr", chain, flat).reshape(raw.size, -1).view(complex)
            times = np.tile(np.arange(1, raw.shape[1] + 1), len(raw))
            pulls = [at_end(slope, 0) for slope in slopes]
            running = [overlaps_since(rows, pull, times) for pull in pulls]
            if len(mixing := wait_slopes()):
                by_waits = np.ascontiguousarray(at_end(self._rates * here[:, :, 1:])[:-1])
                by_roots = mixing @ by_waits.reshape(len(waits), -1).view(float)
                rows, times = np.vstack([rows, by_roots.view(complex)]), times[: len(waits)]
                running = [
                    np.vstack([part, mixing @ overlaps_since(by_waits, pull, times)])
                    for part, pull in zip(running, pulls, strict=True)
                ]
            return rows.reshape(len(rows), *here.shape[:2], -1), running

        def duration_slopes() -> Real:
            by_roots = wait_slopes()
            slopes = np.zeros((raw.size + len(by_roots), len(durations)))
            slopes[raw.size :, 1:-1] = by_roots
            return slopes

        return Trajectory(multiply(total, initial), states, durations, derivatives, duration_slopes)

    @cached_property
    def _response(self) -> Callable[[Real], tuple[Complex, response.Derivatives]]:
        unit = Pulse(self.hardware.envelope, (1.0,), (self._middle,))
        static, drive = self._static, self._drive
        if self._reach:
            return response.CarrierResponse(static, drive, unit, self._bound, self._reach)
        propagators = partial(response.pulse_propagators, static, drive, unit)
        if self._quadratures == 1:
            return response.DetuningResponse(propagators, self._bound)
        return response.DriveResponse(propagators, len(static), self._bound)

    def _frame(self, waits: Real) -> Complex:
        return np.asarray(np.exp(-2j * np.pi * self._middle * np.cumsum([0.0, *waits])))
