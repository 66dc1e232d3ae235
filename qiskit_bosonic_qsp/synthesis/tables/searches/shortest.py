"""The search for the least time."""

from qiskit_bosonic_qsp.synthesis.sequence import Draft
from qiskit_bosonic_qsp.synthesis.tables.searches.kernel import Search
from qiskit_bosonic_qsp.synthesis.tables.searches.ladder import Ladder

_BUDGET = 5e6


def shorter(search: Search, drafts: list[Draft]) -> list[Draft]:
    """Return the shortest solution found from `drafts` and from new starts, if there is one."""
    ladder = Ladder(search, "time")
    ladder.climb()
    for draft in drafts:
        ladder.attempt(draft)
    ladder.explore(_BUDGET * min(max(search.target.size / 8, 0.5), 4) ** 1.5, 0.8, 1.1)
    ladder.polish()
    return [ladder.draft] if ladder.draft else []
