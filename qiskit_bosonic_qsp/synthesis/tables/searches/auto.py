"""The default method: the least error under the device's noise, or else a short sequence."""

from qiskit_bosonic_qsp.synthesis.sequence import EXACT, Draft
from qiskit_bosonic_qsp.synthesis.tables.searches.kernel import Search
from qiskit_bosonic_qsp.synthesis.tables.searches.ladder import Ladder

_BUDGET = 1.3e6
# A target whose first solution took this much work gets no further starts.
_ENOUGH = 1e7
# A fit changes the noise of its start by far less than this factor.
_HOPELESS = 1.5
# Without noise, an error at rounding is worth this much more time.
_PRICE_OF_EXACTNESS = 1.3


def candidates(search: Search) -> list[Draft]:
    """Return solutions, among them the kernel method's if it may have the least error."""
    controls = search.controls
    if not controls.envelope.samples and (controls.system.is_dispersive or not controls.jumps):
        found = search.first_solution()
        return [found] if found else _short(search)
    return _quiet(search) if controls.jumps else _short(search)


def _quiet(search: Search) -> list[Draft]:
    ladder = Ladder(search, "noise")
    search.renew()
    ladder.climb()
    search.renew()
    scale = max(search.target.size / 8, 0.5)
    ladder.explore(min(_BUDGET * scale, _ENOUGH - search.effort.spent), 0.85, 1.55)

    def hopeful(start: Draft) -> bool:
        return not ladder.best or ladder.fit.trial(start).noise < _HOPELESS * ladder.best.total

    kernel = search.first_solution(hopeful)
    if kernel and ladder.best and ladder.fit.trial(kernel).total > 1.1 * ladder.best.total:
        kernel = None
    if kernel:
        search.renew()
        ladder.attempt(kernel)
    ladder.polish()
    return [draft for draft in (ladder.draft, kernel) if draft]


def _short(search: Search) -> list[Draft]:
    controls = search.controls
    ladder = Ladder(search, "any")
    search.renew()
    ladder.climb()
    ladder.polish()
    if not ladder.best:
        found = search.first_solution() if controls.envelope.samples else None
        return [found] if found else []
    first, error = ladder.fit.draft(ladder.best), ladder.best.coherent
    found = [(first, error)]
    # A solution at the edge of what its time allows cannot be polished, but a longer one can.
    if error > EXACT and controls.system.ancilla_levels == 2:
        ladder.best = None
        ladder.attempt(ladder.rungs.roomier(first, 0.9 * _PRICE_OF_EXACTNESS))
        ladder.polish()
        if ladder.best:
            found.append((ladder.fit.draft(ladder.best), ladder.best.coherent))

    def price(draft: Draft, error: float) -> float:
        return draft.duration(controls) * (_PRICE_OF_EXACTNESS if error > 1e4 * EXACT else 1)

    least = min(price(*each) for each in found)
    if kernel := search.first_solution(lambda start: start.duration(controls) <= least):
        found.insert(0, (kernel, search.assess(kernel).infidelity))
    return [min(found, key=lambda each: price(*each))[0]]
