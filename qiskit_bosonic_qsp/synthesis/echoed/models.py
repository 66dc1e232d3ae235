"""The two models of layers: ideal ones for the search, and laid-out ones for the last fits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis.areas import bounded, unbounded
from qiskit_bosonic_qsp.synthesis.echoed.chain import Chain, unpack
from qiskit_bosonic_qsp.synthesis.echoed.drives import Drives
from qiskit_bosonic_qsp.synthesis.echoed.layout import Layout
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.model import Mask, Model, Trajectory, Unknowns
from qiskit_bosonic_qsp.synthesis.solution import Draft

# The multiplications that one unit of `Effort` stands for, and the units of a step's overhead.
_PRODUCTS_PER_UNIT, _STEP_WORK = 300, 300


def layers(point: Real) -> Draft:
    """Return the draft of ideal layers. Each row of its `areas` holds a rotation's area and γ."""
    return Draft(point.view(complex).reshape(-1, 2), np.zeros(0))


def point_of(draft: Draft) -> Real:
    """Return a draft's values as the unknowns of a `Chain`."""
    return np.ascontiguousarray(draft.areas).view(float).ravel()


@dataclass(frozen=True, eq=False, kw_only=True)
class LaidOut(Draft):
    """Layers with their echoes and their timing."""

    layout: Layout


class _ChainModel(Model):
    basis = np.eye(2)

    @cached_property
    def _inputs(self) -> Complex:
        return np.ascontiguousarray(self.goal.inputs.swapaxes(1, 2))

    def _work(self, steps: int, unknowns: int) -> int:
        products = self._inputs.size * self.goal.size * unknowns
        return len(self.copies) * steps * (_STEP_WORK + products // _PRODUCTS_PER_UNIT)

    def _follow(
        self,
        chains: Sequence[Chain],
        point: Real,
        durations: Real,
        to_unknowns: Callable[[Complex], Complex] = lambda rows: rows,
    ) -> Trajectory:
        """Propagate on each copy. `to_unknowns` turns derivatives by `point` into the fit's."""
        runs = [chain(point, self._inputs) for chain in chains]
        states = np.concatenate([run[0] for run in runs], axis=2).transpose(1, 3, 0, 2)

        def derivatives(slopes: Sequence[Complex]) -> tuple[Complex, list[Real]]:
            own = [each[..., : self.goal.size].transpose(2, 0, 3, 1) for each in slopes]
            found = [run[1]([] if copy else own) for copy, run in enumerate(runs)]
            final = np.concatenate([each[0] for each in found], axis=1).transpose(3, 0, 2, 1)
            return to_unknowns(final), [
                to_unknowns(each.astype(complex)).real for each in found[0][1]
            ]

        return Trajectory(states[:, :, -1], lambda: states, durations, derivatives)


class IdealLayers(_ChainModel):
    """Exact rotations and conditional displacements, which take the time that `radius` gives."""

    def __init__(self, hardware: Hardware, goal: Goal, radius: float) -> None:
        super().__init__([hardware], goal)
        self._overhead, self._knee, self._speed = Drives.of(hardware).timing(radius)

    def durations(self, point: Real) -> Real:
        """Return the seconds of each layer, and of the last rotation."""
        spans = np.hypot(np.abs(unpack(point)[1][:-1]), self._knee)
        return np.append(spans / self._speed + self._overhead, 2 * self._overhead)

    def unknowns(self, draft: Draft, free: Mask) -> Unknowns:
        """See `Model`."""
        depth = len(draft.areas) - 1
        chain = Chain.ideal(depth)

        def follow(point: Real) -> Trajectory:
            def duration_slopes() -> Real:
                shifts = unpack(point)[1] * (np.arange(depth + 1) < depth)
                along = shifts / np.hypot(np.abs(shifts), self._knee) / self._speed
                return np.asarray((chain.shifts.T * along.conj()).real)

            run = self._follow([chain], point, self.durations(point))
            return replace(run, duration_slopes=duration_slopes)

        return Unknowns(point_of(draft), layers, follow)

    def work(self, draft: Draft) -> int:
        """See `Model`."""
        return self._work(len(draft.areas), 4 * len(draft.areas))


class PlayedLayers(_ChainModel):
    """The coarse model of a `LaidOut` draft. Unless `limited`, |α| may pass the layout's radius."""

    def __init__(self, copies: Sequence[Hardware], goal: Goal, limited: bool = True) -> None:
        super().__init__(copies, goal)
        self._limited = limited

    def unknowns(self, draft: Draft, free: Mask) -> Unknowns:
        """See `Model`."""
        assert isinstance(draft, LaidOut)
        layout = draft.layout
        chains = [layout.chain(point_of(draft), copy, self.goal.size) for copy in self.copies]
        shifts = layout.largest_shifts + (0 if self._limited else layout.radius)
        bounds = np.column_stack([np.full(len(shifts), layout.drives.largest_area), shifts]).ravel()

        def values(raw: Real) -> tuple[Real, Real]:
            pairs, slopes = bounded(raw.reshape(-1, 2).T, bounds)
            return pairs.T.ravel(), slopes

        def follow(raw: Real) -> Trajectory:
            point, slopes = values(raw)

            def to_unknowns(rows: Complex) -> Complex:
                pairs = slopes.transpose(2, 0, 1) @ rows.reshape(len(bounds), 2, -1)
                return np.asarray(pairs.reshape(rows.shape))

            return self._follow(chains, point, layout.weights.sum(axis=1), to_unknowns)

        start = unbounded(draft.areas.ravel(), 2, bounds).T.ravel()
        return Unknowns(
            start, lambda raw: replace(draft, areas=layers(values(raw)[0]).areas), follow
        )

    def work(self, draft: Draft) -> int:
        """See `Model`."""
        assert isinstance(draft, LaidOut)
        return self._work(len(draft.layout.weights), 4 * len(draft.areas))
