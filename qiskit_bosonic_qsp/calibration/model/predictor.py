"""The probabilities of many schedules' outcomes, as a function of the unknowns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.calibration.model.methods import Plan, plan_for
from qiskit_bosonic_qsp.calibration.model.passes import STORED_BYTES, Method, Passes, Solver
from qiskit_bosonic_qsp.calibration.model.paths import UNFINISHED, paths_of
from qiskit_bosonic_qsp.calibration.model.samples import Samples, Timeline, samples_of, timeline_of
from qiskit_bosonic_qsp.calibration.model.space import Coefficients, Space, chip_filter
from qiskit_bosonic_qsp.calibration.unknowns import LIFETIMES, THERMAL, Unknowns
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.pulses.schedule import Schedule

# A simulation is extrapolated, and not repeated, while the root mean square of the probabilities'
# changes is below the first size. The effect of weak noise is a small share of each probability,
# so it is extrapolated up to the second. The errors of both are about 1e-4.
_LINEAR_RANGE, _LINEAR_RANGE_OF_NOISE = 4e-3, 3e-2
# A filter's taps fill a silence if they are above this share of the largest.
_SIGNIFICANT_TAP = 2e-3
# More paths in one batch gain nothing, since their states leave the processor's cache.
_WIDEST_BATCH = 128


@dataclass(frozen=True, eq=False)
class Prediction:
    """Probabilities and their derivatives [row, unknown] at the unknowns `x`.

    Attributes:
        top_level: For each row, the largest population in the top level of a driven mode.
    """

    x: Real
    values: Real
    jacobian: Real
    top_level: Real

    def at(self, x: Real) -> Real:
        """Return the values, extrapolated to `x`."""
        return self.values + self.jacobian @ (x - self.x)

    def distance(self, x: Real) -> float:
        """Return the root mean square of the changes on the way to `x`."""
        return float(np.sqrt(np.mean((self.at(x) - self.values) ** 2)))


class _Point:
    """The device at some unknowns, and the derivatives of its coefficients by them."""

    def __init__(self, unknowns: Unknowns, x: Real) -> None:
        self.unknowns, self.x, self.device = unknowns, x, unknowns.device(x)
        self.slopes = cache(self._slopes)

    @cached_property
    def _neighbours(self) -> list[tuple[Device, float]]:
        return self.unknowns.neighbours(self.x)

    def _slopes(self, space: Space) -> Coefficients:
        here = space.coefficients(self.device)
        moved = [(space.coefficients(device), step) for device, step in self._neighbours]
        return {
            key: np.array([(there[key] - here[key]).ravel() / step for there, step in moved]).T
            for key in here
        }


@dataclass(eq=False)
class _Group:
    """Paths with one plan, and their latest simulations.

    Attributes:
        rows: For each path, the outcome that it adds to, and the one that it is taken from.
    """

    plan: Plan
    timelines: list[Timeline] = field(default_factory=list)
    rows: list[tuple[int, int]] = field(default_factory=list)
    latest: Prediction | None = None
    noise: Prediction | None = None


class Predictor:
    """Simulates a growing list of schedules. It has one row for each outcome of each of them.

    Attributes:
        outcomes: For each schedule, the values that its classical bits can take.
    """

    def __init__(self, unknowns: Unknowns, on_batch: Callable[[], object] = lambda: None) -> None:
        self.unknowns, self._on_batch = unknowns, on_batch
        self.outcomes: list[list[int]] = []
        self._groups: list[_Group] = []
        self._certain: list[float] = []

    def add(self, schedules: Sequence[Schedule], x: Real, cutoff: int | None = None) -> None:
        """Add schedules, to be played on devices near `x` with at most `cutoff` levels a mode."""
        device = self.unknowns.device(x)
        groups: dict[Plan, _Group] = {}
        for schedule in schedules:
            try:
                paths, first = paths_of(schedule), len(self._certain)
                outcomes = sorted(paths, key=lambda outcome: (outcome == UNFINISHED, outcome))
                # The first outcome takes what the others leave, which saves simulating it.
                for row, outcome in enumerate(outcomes[1:], first + 1):
                    for path in paths[outcome]:
                        timeline = timeline_of(path, system_of(device), device.dt)
                        plan = plan_for(timeline, schedule.device, device, cutoff)
                        group = groups.setdefault(plan, _Group(plan))
                        group.timelines.append(timeline)
                        group.rows.append((row, first))
            except ValueError as error:
                raise ValueError(f"Experiment {len(self.outcomes)}: {error}") from None
            self.outcomes.append(outcomes)
            self._certain += [1.0] + [0.0] * (len(outcomes) - 1)
        self._groups += groups.values()

    def predict(self, x: Real, *, noise: bool = True, rough: bool = False) -> Prediction:
        """Return the probabilities at `x`.

        Args:
            x: The unknowns.
            noise: False leaves the effect of weak noise as it was last found, or out.
            rough: Whether single precision is enough.
        """
        point, count = _Point(self.unknowns, x), len(self._certain)
        total = Prediction(x, np.array(self._certain), np.zeros((count, len(x))), np.zeros(count))
        for group in self._groups:
            method, coarse = group.plan.method, group.plan.noise
            if not group.latest or group.latest.distance(x) > _LINEAR_RANGE:
                method = replace(method, dtype=np.complex64) if rough else method
                group.latest = self._simulate(group, point, method)
            if noise and coarse and self._noise_is_outdated(group, x):
                noisy, pure = (
                    self._simulate(group, point, Method(kind, coarse, np.complex64))
                    for kind in (True, False)
                )
                changes = noisy.values - pure.values, noisy.jacobian - pure.jacobian
                group.noise = Prediction(x, *changes, pure.top_level)
            added, taken = np.transpose(group.rows)
            np.maximum.at(total.top_level, added, group.latest.top_level)
            for part in filter(None, (group.latest, group.noise)):
                for rows, sign in ((added, 1), (taken, -1)):
                    np.add.at(total.values, rows, sign * part.at(x))
                    np.add.at(total.jacobian, rows, sign * part.jacobian)
        return total

    @staticmethod
    def _noise_is_outdated(group: _Group, x: Real) -> bool:
        if not group.noise or not group.latest:
            return True
        slopes = group.latest.jacobian + group.noise.jacobian
        return replace(group.noise, jacobian=slopes).distance(x) > _LINEAR_RANGE_OF_NOISE

    def _simulate(self, group: _Group, point: _Point, method: Method) -> Prediction:
        space = replace(group.plan.space, reach=self._reach(group.plan.space, point.device))
        solver = Solver(point.device, space, method, group.plan.compiled_cutoffs)
        paths = [(t, samples_of(t, point.device.dt, *space.reach)) for t in group.timelines]
        by_rates = any(u.field in LIFETIMES + THERMAL for u in self.unknowns.entries)
        shape = len(paths), len(point.x)
        result = Prediction(point.x, np.zeros(len(paths)), np.zeros(shape), np.zeros(len(paths)))
        for batch in _batches(paths, method, solver.system.dim):
            passes = Passes(solver, [paths[index] for index in batch])
            result.values[batch], gradient = passes.with_derivatives(by_rates)
            result.top_level[batch] = passes.top_level
            for key, slopes in point.slopes(space).items():
                result.jacobian[batch] += (gradient[key].reshape(len(batch), -1) @ slopes).real
            self._on_batch()
        return result

    def _reach(self, space: Space, device: Device) -> tuple[int, int]:
        """Return how far before and after a pulse the lines, or changes to them, put a signal."""
        before = after = 0
        for channel, assumed in space.channels:
            response = chip_filter(device, channel, assumed)
            sizes = np.abs(response.taps)
            lags = response.start + np.flatnonzero(sizes > _SIGNIFICANT_TAP * sizes.max())
            fitted = [u for u in self.unknowns.entries if u.where[:1] == (channel,)]
            echo = max((u.where[1] for u in fitted if u.is_reflection), default=0)
            margin = 2 * any(u.field == "lines.delay" for u in fitted)
            main = response.start + int(sizes.argmax())
            before = max(before, -int(lags[0]), margin - main)
            after = max(after, int(lags[-1]), main + echo + margin)
        return before, after


def _batches(
    paths: Sequence[tuple[Timeline, Samples]], method: Method, dim: int
) -> Iterator[list[int]]:
    """Yield the indices of paths of similar length, as many at a time as memory allows."""
    resolution = method.resolution
    steps = [
        len(samples.times) * resolution.split / resolution.merge
        + 2 * (len(timeline.pulses) + len(timeline.instants))
        for timeline, samples in paths
    ]
    order = sorted(range(len(paths)), key=steps.__getitem__, reverse=True)
    while order:
        room = STORED_BYTES / (2 * steps[order[0]] * method.state_bytes(dim))
        count = math.ceil(len(order) / max(min(int(room), _WIDEST_BATCH), 1))
        width = math.ceil(len(order) / count)
        yield order[:width]
        order = order[width:]
