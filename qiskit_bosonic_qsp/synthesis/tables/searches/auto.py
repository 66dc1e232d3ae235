"""The default method: the least error under the device's noise, or else a short sequence."""

from qiskit_bosonic_qsp.synthesis.sequence import Draft
from qiskit_bosonic_qsp.synthesis.tables.searches.kernel import Search
from qiskit_bosonic_qsp.synthesis.tables.searches.ladder import Ladder

_BUDGET = 1e6
# A target whose first solution took this much work gets no further starts.
_ENOUGH = 1e7
# A fit changes the noise of its start by far less than this factor.
_HOPELESS = 1.5
# The fit's estimate of the noise is better than this factor.
_CLOSE = 1.1
# Without noise, an error at rounding is worth this much more time.
_PRICE_OF_EXACTNESS = 1.3
_POLISHED = 1e-16


def candidates(search: Search) -> list[Draft]:
    """Return solutions, among them the kernel method's if it may have the least error."""
    controls = search.controls
    ideal = not controls.envelope.samples and (controls.system.is_dispersive or not controls.jumps)
    if ideal and (kernel := search.first_solution()):
        return [kernel]
    found = _quiet(search) if controls.jumps else _short(search)
    if not found and not ideal and (kernel := search.first_solution()):
        return [kernel]
    return found


def _quiet(search: Search) -> list[Draft]:
    """Return the least error found under noise, and the kernel method's if that comes close."""
    ladder = Ladder(search, "noise")
    ladder.climb()
    if not ladder.best:
        return []
    scale = max(search.target.size / 8, 0.5)
    ladder.explore(min(_BUDGET * scale, _ENOUGH - search.effort.spent), 0.85, 1.55)

    bar = ladder.best.total
    kernel = search.first_solution(lambda start: ladder.fit.trial(start).noise < _HOPELESS * bar)
    if kernel and ladder.fit.trial(kernel).total > _CLOSE * bar:
        kernel = None
    if kernel:
        search.renew()
        ladder.attempt(kernel)
    ladder.polish()
    return [draft for draft in (ladder.draft, kernel) if draft]


def _short(search: Search) -> list[Draft]:
    """Return the first solution on the ladder, or a slightly longer one that is exact."""
    controls = search.controls
    ladder = Ladder(search, "any")
    ladder.climb()
    ladder.polish()
    if not ladder.best:
        return []
    first, error = ladder.fit.draft(ladder.best), ladder.best.coherent
    found = [(first, error)]
    # A solution at the edge of what its time allows cannot be polished, but a longer one can.
    if error > _POLISHED and controls.system.ancilla_levels == 2:
        ladder.best = None
        ladder.attempt(ladder.rungs.roomier(first, 0.9 * _PRICE_OF_EXACTNESS))
        ladder.polish()
        if ladder.best:
            found.append((ladder.fit.draft(ladder.best), ladder.best.coherent))

    def price(draft: Draft, error: float) -> float:
        return draft.duration(controls) * (_PRICE_OF_EXACTNESS if error > _POLISHED else 1)

    least = min(price(*each) for each in found)
    if kernel := search.first_solution(lambda start: start.duration(controls) <= least):
        found.insert(0, (kernel, search.assess(kernel).infidelity))
    return [min(found, key=lambda each: price(*each))[0]]
