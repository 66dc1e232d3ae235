"""The search for the least time."""

from qiskit_bosonic_qsp.synthesis.sequence import Draft
from qiskit_bosonic_qsp.synthesis.tables.searches.kernel import Search
from qiskit_bosonic_qsp.synthesis.tables.searches.ladder import Ladder

_BUDGET = 6e6


def shorten(search: Search, drafts: list[Draft]) -> Draft:
    """Return the shortest solution found, which is one of `drafts` if none is shorter."""
    controls = search.controls
    ladder = Ladder(search, "time")
    search.renew()
    ladder.climb()
    for draft in drafts:
        ladder.attempt(draft)
    ladder.explore(_BUDGET * min(max(search.target.size / 8, 0.5), 4) ** 1.5, 0.8, 1.1)
    ladder.polish()
    found = [*drafts, ladder.draft] if ladder.draft else drafts
    return min(found, key=lambda draft: draft.duration(controls))
