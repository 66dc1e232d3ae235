"""The search for the least time: squeeze solutions, and look for new ones that are shorter."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from qiskit_bosonic_qsp.synthesis.sequence import Draft
from qiskit_bosonic_qsp.synthesis.tables.search import Search
from qiskit_bosonic_qsp.synthesis.tables.starts import periodic_comb, random_draft

_BUDGET = 1.3e7
_STEPS = 80
_STALL = 0.15
_FINEST_SQUEEZE = 0.01
_PERIODIC_TRIES = 4


def shorten(search: Search, draft: Draft) -> Draft:
    """Return the shortest solution found, which is `draft` itself if none is shorter."""
    controls, size = search.controls, search.target.size
    search.effort.renew(_BUDGET * max(1.0, size / 8) ** 2)
    best = _squeeze(search, _fewer_periodic_rounds(search, draft))
    # Few rounds suit structured targets and fail fast on others. Generic ones need 1.5 per level.
    few = [1, 2, 3, 4, 6, 1, 2, 3]
    generic = cycle([size + size // 2, 2 * size, size, 2 * size])
    while not search.effort.exhausted:
        rounds = few.pop(0) if few else next(generic)
        duration = best.duration(controls) * search.rng.uniform(0.85, 0.98)
        start = random_draft(controls, max(rounds, 1), duration, search.rng)
        found = search.solve(start, _STEPS, free_waits=True, stall=_STALL)
        if found is not None:
            best = min(best, _squeeze(search, found), key=lambda d: d.duration(controls))
    if best is draft:
        return draft
    search.effort.renew(_BUDGET)
    return search.polish(_pruned(search, best))


def _fewer_periodic_rounds(search: Search, draft: Draft) -> Draft:
    """With equal waits a periodic target stays periodic, so it sets far fewer conditions."""
    controls = search.controls
    found = periodic_comb(controls, search.target)
    if not found or 2 * found[0].period > search.target.size:
        return draft
    comb = found[0]
    wait = max(comb.round_time - controls.envelope.duration, 0.0)
    for rounds in range(comb.period // 2, 2 * comb.period):
        for _ in range(_PERIODIC_TRIES):
            start = random_draft(controls, rounds, 0.0, search.rng)
            start = replace(start, waits=controls.on_grid(np.full(rounds, wait)))
            if start.duration(controls) >= draft.duration(controls):
                return draft
            solved = search.solve(start, _STEPS, free_waits=False, stall=_STALL)
            if solved is not None:
                return solved
    return draft


def _squeeze(search: Search, draft: Draft) -> Draft:
    """Shorten the waits step by step, for as long as the fit can follow."""
    squeeze = 0.08
    while squeeze >= _FINEST_SQUEEZE and draft.waits.any() and not search.effort.exhausted:
        # Waits that have reached 0 cannot grow again by themselves.
        waits = draft.waits + 0.02 * draft.waits.mean()
        total = max(draft.waits.sum() - squeeze * draft.duration(search.controls), 0.0)
        start = replace(draft, waits=waits * total / waits.sum())
        found = search.solve(start, _STEPS, free_waits=True, stall=_STALL)
        if found is None or found.duration(search.controls) >= draft.duration(search.controls):
            squeeze /= 2
        else:
            draft = found
    return draft


def _pruned(search: Search, draft: Draft) -> Draft:
    """Join the two closest pulses. The time of one becomes a wait, which can then be squeezed."""
    while len(draft.waits) > 1 and not search.effort.exhausted:
        index = int(draft.waits.argmin())
        areas = np.delete(draft.areas, index + 1)
        areas[index] += draft.areas[index + 1]
        waits = np.delete(draft.waits, index)
        waits[min(index, len(waits) - 1)] += draft.waits[index] + search.controls.envelope.duration
        found = search.solve(Draft(areas, waits), _STEPS, free_waits=True, stall=_STALL)
        if found is None:
            break
        draft = _squeeze(search, found)
    return draft
