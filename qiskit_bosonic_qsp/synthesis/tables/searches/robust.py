"""Fits that hold up when χ, the drive and the ancilla's frequency are not quite as calibrated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.sequence import Draft, assess
from qiskit_bosonic_qsp.synthesis.tables.fitting.fit import Fit
from qiskit_bosonic_qsp.synthesis.tables.fitting.model import Model
from qiskit_bosonic_qsp.synthesis.tables.searches.auto import candidates
from qiskit_bosonic_qsp.synthesis.tables.searches.kernel import Search
from qiskit_bosonic_qsp.synthesis.tables.searches.ladder import Ladder
from qiskit_bosonic_qsp.synthesis.tables.searches.starts import level_spacing, random_draft

_BUDGET = 2e8
_STEPS = 250
_STRETCHES = (1.2, 1.5, 1.9)
_WORST_OVER_MEAN = 4.0
DRIFT_WEIGHT = 10.0
"""What an error from miscalibration counts beside one from noise. Gate after gate, it adds up in
amplitude and noise in probability, so this is the right weight for ten gates in a row."""

_ENOUGH = 1 / 15
"""The search stops once the worst case is this fraction of the plain fit's."""


def harden(search: Search, plain: Draft, options: Options, rivals: Sequence[Draft] = ()) -> Draft:
    """Return the draft with the least worst case found. It meets the tolerance when calibrated.

    It must improve as much on any other plain fits, the `rivals`, before the search stops early.
    """
    controls, target = search.controls.noiseless(), search.target
    copies = _copies(controls, options)

    def worst_case(draft: Draft) -> float:
        return assess(controls, target, draft.steps(controls, target), copies[1:]).worst_infidelity

    best, least = plain, worst_case(plain)
    enough = max(options.tolerance, min([least, *map(worst_case, rivals)]) * _ENOUGH)
    search.effort.renew(_BUDGET)
    loose, tight = (Fit(_model(search, copies, weight), search.effort) for weight in (0.2, 30))
    for start in _starts(search, plain):
        if least <= enough or search.effort.exhausted:
            break
        draft, _ = loose.improve(start, _STEPS, stall=0.02)
        draft, _ = tight.improve(draft, _STEPS // 5)
        found = search.solve(draft, _STEPS, free_waits=False)
        if found is not None and (worst := worst_case(found := search.polish(found))) < least:
            best, least = found, worst
    return best


def robust_candidates(search: Search, options: Options) -> list[Draft]:
    """Return solutions that weigh the worst case against the noise of a longer sequence."""
    plain, kernel = candidates(search), search.first_solution()
    if kernel and not search.controls.jumps:
        return [harden(search, kernel, options, plain)]
    found = [harden(search, kernel, options)] if kernel else []
    if not plain:
        return found
    ladder = Ladder(search, "noise" if search.controls.jumps else "any")
    copies = _copies(search.controls, options)
    loose, tight = (ladder.fit_of(_model(search, copies, weight)) for weight in (0.2, 30))
    starts = [plain[0], *found, *(ladder.rungs.roomier(plain[0], each) for each in _STRETCHES)]
    # Without noise, time should only break ties.
    weight = DRIFT_WEIGHT * _WORST_OVER_MEAN if search.controls.jumps else 1e3
    search.effort.renew(_BUDGET)
    for start in starts:
        free = np.ones(len(start.waits), dtype=bool)
        trial = loose.descend(loose.trial(start), free, _STEPS // 2, weight=weight, stall=0.01)
        trial = replace(trial, waits=search.controls.on_grid(trial.waits))
        trial = tight.descend(trial, ~free, _STEPS // 5, weight=weight, stall=0.01)
        goal = search.tolerance / 2
        trial = ladder.fit.solve(ladder.fit.trial(tight.draft(trial)), ~free, _STEPS, goal=goal)
        found += [ladder.fit.draft(trial)] if trial.coherent <= search.tolerance else []
    return [*found, *plain]


def _copies(controls: Controls, options: Options) -> list[Controls]:
    """Return the devices to fit on, the calibrated one first. A cube keeps only its corners."""
    chi, drive, detuning = options.chi_spread, options.drive_spread, options.detuning_spread
    if chi and drive and detuning:
        return [controls, *controls.spread(chi, drive, 2, detuning)]
    return controls.spread(chi, drive, 3, detuning)


def _model(search: Search, copies: list[Controls], weight: float) -> Model:
    """Return the model in which the calibrated device has `weight`, and all others about 1."""
    return Model(copies, search.target, [weight, *[1 / len(copies)] * (len(copies) - 1)])


def _starts(search: Search, plain: Draft) -> Iterator[Draft]:
    """Yield the plain fit, then ever longer sequences of weak random pulses."""
    controls, size = search.controls, search.target.size
    yield plain
    if controls.system.is_dispersive:
        unit = 2 / level_spacing(controls, search.target)
    else:
        unit = plain.duration(controls)
    for stretch in (1, 1.5, 1.5, 2, 2, 2.5, 2.5, 3, 3, 4, 4):
        start = random_draft(controls, round(3 * size * stretch), unit * stretch, search.rng)
        waits = controls.on_grid(np.full_like(start.waits, start.waits.mean()))
        yield replace(start, areas=0.3 * start.areas, waits=waits)
