"""Fits that hold up when χ and the drive amplitude are not quite what was calibrated."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.sequence import Draft, assess
from qiskit_bosonic_qsp.synthesis.tables.fit import Fit
from qiskit_bosonic_qsp.synthesis.tables.search import Search
from qiskit_bosonic_qsp.synthesis.tables.starts import level_spacing, random_draft

_BUDGET = 2e8
_STEPS = 250
_ENOUGH = 1 / 15
"""The search stops once the worst case is this fraction of the plain fit's."""


def harden(search: Search, plain: Draft, options: Options) -> Draft:
    """Return the draft with the least worst case found. It meets the tolerance when calibrated."""
    controls, target = search.controls, search.target
    copies = controls.spread(options.chi_spread, options.drive_spread, 3, options.detuning_spread)

    def worst_case(draft: Draft) -> float:
        return assess(controls, target, draft.steps(controls, target), copies[1:]).worst_infidelity

    best, least = plain, worst_case(plain)
    enough = max(options.tolerance, least * _ENOUGH)
    search.effort.renew(_BUDGET)
    others = [1 / len(copies)] * (len(copies) - 1)
    loose, tight = (Fit(copies, target, search.effort, [weight, *others]) for weight in (0.2, 30))
    for start in _starts(search, plain):
        if least <= enough or search.effort.exhausted:
            break
        draft, _ = loose.improve(start, _STEPS, stall=0.02)
        draft, _ = tight.improve(draft, _STEPS // 5)
        found = search.solve(draft, _STEPS, free_waits=False)
        if found is not None and (worst := worst_case(found := search.polish(found))) < least:
            best, least = found, worst
    return best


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
