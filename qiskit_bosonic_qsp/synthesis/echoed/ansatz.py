"""Echoed layers as an ansatz: where their fits start, and how a draft becomes pulses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_SAMPLES
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis.echoed.chain import pack, with_echoes
from qiskit_bosonic_qsp.synthesis.echoed.drives import Drives
from qiskit_bosonic_qsp.synthesis.echoed.layout import Layout
from qiskit_bosonic_qsp.synthesis.echoed.models import (
    IdealLayers,
    LaidOut,
    PlayedLayers,
    layers,
    point_of,
)
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.fit import Fit, fixed
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.model import Ansatz, Model, Trial
from qiskit_bosonic_qsp.synthesis.moving_frame import displacements
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.solution import Action, Draft

NOISE_SHARE = 0.1
"""Unless the tolerance binds, a coherent error of this share of the noise is good enough."""

_MOST_LAYERS = 40
# Once it is good enough, the search tries this many more depths for the tolerance.
_PATIENCE = 4
# At each depth: the random starts, and those made by adding a layer to the best two shorter fits.
_RANDOM_STARTS, _GROWN_STARTS = 3, 4
# Past this depth a random start hardly ever beats a grown one.
_DEEPEST_RANDOM_START = 8
# The spread of a random rotation's area and of a random γ, and the share of that in a new layer.
_AREA_SPREAD, _SHIFT_SPREAD, _NEW_LAYER = 1.2, 0.35, 0.25
# The search ranks unfinished fits by their error plus their time, in units of a layer this large.
_TIME_UNIT_SHIFT = 3.0
# Laying out changes the γ that layers need, and so their waits. Two passes settle both.
_LAYOUT_PASSES, _LAYOUT_STEPS = 2, 15
# The radii that a layout tries. Under a drive limit, a smaller one has quicker crossings.
_SMALLER_RADII = 0.8 ** np.arange(10)


class EchoedLayers(Ansatz):
    """Layers for a goal on one mode, which the model holds on `levels` levels.

    Attributes:
        radius: The |α| for which the search counts their time.
        binding: Whether the search must go on for the tolerance, whatever that costs in noise.
    """

    name = "layers"

    def __init__(
        self,
        hardware: Hardware,
        goal: Goal,
        options: Options,
        effort: Effort,
        levels: int,
        radius: float,
        binding: bool,
    ) -> None:
        super().__init__(hardware, goal, options, effort)
        self.levels, self.radius, self._drives = (levels,), radius, Drives.of(hardware)
        self.binding = binding
        self._held = goal.resized(self.levels)
        self._ideal = IdealLayers(hardware, self._held, radius)
        self.time_unit = self._drives.layer_time(radius, _TIME_UNIT_SHIFT)

    @cached_property
    def model(self) -> Model:
        """Ideal layers."""
        return self._ideal

    def model_on(self, copies: Sequence[Hardware]) -> Model:
        """Return the model of laid-out drafts."""
        return PlayedLayers(copies, self._held)

    @cached_property
    def finer_model(self) -> Model:
        """See `Ansatz`."""
        return self.model_on([self.hardware])

    def duration(self, draft: Draft) -> float:
        """See `Ansatz`."""
        return float(self._ideal.durations(point_of(draft)).sum())

    def ascending(self, tried: Sequence[Trial], rng: np.random.Generator) -> Iterator[Draft]:
        """See `Ansatz`."""
        shorter: list[Trial] = []
        patience = _PATIENCE
        for depth in range(1, _MOST_LAYERS + 1):
            before = len(tried)
            for index in range(_GROWN_STARTS if shorter else 0):
                yield _grown(shorter[index // 2 % len(shorter)].draft, index, rng)
            for _ in range(_RANDOM_STARTS if depth <= _DEEPEST_RANDOM_START else 0):
                shifts = np.append(_random(rng, _SHIFT_SPREAD, depth), 0)
                yield layers(pack(_random(rng, _AREA_SPREAD, depth + 1), shifts))
            shorter = sorted(tried[before:], key=lambda trial: trial.total)[:2]
            if (patience := patience - bool(self.good_enough(shorter))) < 0:
                return

    def good_enough(self, trials: Sequence[Trial]) -> list[Trial]:
        """Return those within `NOISE_SHARE`, with the device's noise as their running cost."""
        fit = Fit(self.model, self.effort)
        measured = [] if self.binding else [fit.measured(trial.draft) for trial in trials]
        return [trial for trial in measured if trial.coherent <= NOISE_SHARE * trial.noise]

    def stretched(self, draft: Draft, factor: float, rng: np.random.Generator) -> Draft:
        """Return `draft` with one more layer, or without its smallest if `factor` is below 1."""
        if factor >= 1 or len(draft.areas) < 3:
            return _grown(draft, int(rng.integers(2)), rng)
        rows = draft.areas.copy()
        smallest = int(np.argmin(np.abs(rows[:-1, 1]) * rng.uniform(1, 3, len(rows) - 1)))
        rows[smallest + 1, 0] += rows[smallest, 0]
        return replace(draft, areas=np.delete(rows, smallest, axis=0))

    def laid_out(self, gates: Complex, shifts: Complex, radius: float, via_origin: bool) -> LaidOut:
        """Give ideal layers their echoes and their waits, and refit them to the coarse model."""
        point = with_echoes(gates, shifts)
        layouts = (Layout.of(self._drives, point, radius * r, via_origin) for r in _SMALLER_RADII)
        layout = min(layouts, key=lambda each: each.duration)
        draft = LaidOut(layers(point).areas, np.zeros(0), layout=layout)
        fit = Fit(PlayedLayers([self.hardware], self._held, limited=False), self.effort)
        for _ in range(_LAYOUT_PASSES):
            self.effort.renew()
            enough = self.options.tolerance / 2
            found = fit.solve(fit.start(draft), fixed(draft), _LAYOUT_STEPS, enough=enough).draft
            layout = Layout.of(self._drives, point_of(found), layout.radius, via_origin)
            draft = replace(draft, areas=found.areas, layout=layout)
        return draft

    def peak_photons(self, gates: Complex, shifts: Complex) -> float:
        """Return the largest mean photon number that the inputs have between ideal layers."""
        states, peak = self._held.inputs.swapaxes(1, 2), 0.0
        for gate, push in zip(gates, displacements(shifts, self._held.size), strict=True):
            peak = max(peak, np.sum(np.abs(states) ** 2, axis=(0, 2)) @ self._held.photons[0])
            states = np.array([push, push.conj().T]) @ np.tensordot(gate, states, 1)
        return float(peak / self._held.norm)

    def actions(self, draft: Draft) -> list[Action]:
        """See `Ansatz`."""
        assert isinstance(draft, LaidOut)
        return list(draft.layout.operations(point_of(draft)))

    def reached(self, draft: Draft) -> Complex:
        """Return the exact final states, in the frames that the drives have followed."""
        assert isinstance(draft, LaidOut)
        states = super().reached(draft)
        mode, ancilla = draft.layout.samples(point_of(draft))[1]
        level, photons = np.arange(len(states))[:, None, None], self._held.photons[0]
        states = states * np.exp(1j * (mode * photons + ancilla * level))
        overlap = np.vdot(states[:2], Fit(self.finer_model, self.effort).final(draft))
        return np.asarray(states * np.exp(1j * np.angle(overlap)))

    def stored(self, draft: Draft) -> dict[str, Any]:
        """See `Ansatz`."""
        assert isinstance(draft, LaidOut)
        layout = draft.layout
        shape = [layout.radius, float(layout.via_origin), layout.duration]
        return {"areas": draft.areas, "waits": layout.waits, "shape": shape}

    def restored(self, arrays: dict[str, Any]) -> Draft:
        """See `Ansatz`. It raises `ValueError` for layers that this device cannot play."""
        radius, via_origin, duration = arrays["shape"]
        waits = np.rint(arrays["waits"]).astype(int)
        areas = arrays["areas"].astype(complex).reshape(len(waits) + 1, 2)
        samples = 2 * np.abs(arrays["waits"]).sum()
        too_far = not 0 < radius**2 <= (self.hardware.max_photons[0] or 0)
        if too_far or not 0 < len(waits) <= _MOST_LAYERS or samples * len(areas) > MAX_SAMPLES:
            raise ValueError("These layers are past the device's limits.")
        layout = Layout.with_waits(self._drives, abs(radius), bool(via_origin), waits.tolist())
        if not np.isclose(layout.duration, duration, atol=0):
            raise ValueError("The pulses of these layers have another length on this device.")
        return LaidOut(areas, waits * self.hardware.envelope.dt, layout=layout)

    def rounds(self, draft: Draft) -> int:
        """Return the number of layers."""
        return len(draft.areas) - 1


def _random(rng: np.random.Generator, spread: float, count: int) -> Complex:
    values: Real = rng.normal(0, spread, 2 * count)
    return values.view(complex)


def _grown(draft: Draft, index: int, rng: np.random.Generator) -> Draft:
    """Add a layer by cutting a rotation in two, or with an odd `index` a displacement."""
    rows, cut, share = draft.areas, index % 2, rng.uniform()
    place = int(rng.integers(len(rows) - cut))
    rows = np.insert(rows, place, rows[place], axis=0)
    rows[place : place + 2, cut] *= [share, 1 - share]
    spread = _NEW_LAYER * (_AREA_SPREAD if cut else _SHIFT_SPREAD)
    (rows[place + cut, 1 - cut],) = _random(rng, spread, 1)
    return replace(draft, areas=rows)
