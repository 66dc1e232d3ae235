"""Reading measured counts."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from qiskit_bosonic_qsp._checks import whole_number

Counts = Mapping[Any, int]


def one_per_schedule(name: str, counts: Any, number: int, first: int = 0) -> list[Any]:
    """Return `counts` as a list, checked to be as long as the experiments from `first` on."""
    if isinstance(counts, Mapping) and number == 1:
        return [counts]
    if isinstance(counts, Mapping | str) or not hasattr(counts, "__iter__"):
        raise TypeError(
            f"{name} must be a list with one dict of counts for each of experiments {first} to "
            f"{first + number - 1}, such as [{{'0': 480, '1': 520}}, ...], got {counts!r:.60}."
        )
    listed = list(counts)
    if len(listed) != number:
        missing = f"Experiment {first + len(listed)} has no counts: " * (len(listed) < number)
        raise ValueError(
            f"{missing}{name} has {len(listed)} entries for the {number} experiments {first} to "
            f"{first + number - 1}. Give one dict for each schedule, in their order."
        )
    return listed


def tally(counts: Any, outcomes: Sequence[int], num_clbits: int, experiment: str) -> list[int]:
    """Return how often each of `outcomes` was measured. Errors start with `experiment`."""
    if not isinstance(counts, Mapping):
        raise TypeError(
            f"{experiment} needs a dict such as {{'0': 480, '1': 520}}, got {counts!r:.60}."
        )
    totals = dict.fromkeys(outcomes, 0)
    for key, count in counts.items():
        number = whole_number(f"{experiment}: the count of {key!r}", count, 0, 2**53)
        if (outcome := _outcome(key, num_clbits)) in totals and outcome is not None:
            totals[outcome] += number
        elif number:
            known = ", ".join(repr(key_of(each, num_clbits)) for each in outcomes[:8] if each >= 0)
            raise ValueError(
                f"{experiment} has counts for {key!r}, which its schedule cannot record. Its "
                f"outcomes are {known}{', ...' * (len(outcomes) > 8)}."
            )
    if not any(totals.values()):
        raise ValueError(f"{experiment} has no counts, got {dict(counts)!r:.60}. Measure it.")
    return list(totals.values())


def key_of(outcome: int, num_clbits: int) -> str:
    """Return an outcome as its bits, with bit 0 last."""
    return format(outcome, f"0{num_clbits}b")


def _outcome(key: object, num_clbits: int) -> int | None:
    if isinstance(key, Integral):
        return int(key) if int(key) >= 0 else None
    if not isinstance(key, str):
        return None
    if re.fullmatch("0x[0-9a-fA-F]+", key):
        return int(key, 16)
    bits = key.replace(" ", "")
    return int(bits, 2) if re.fullmatch(f"[01]{{{num_clbits}}}", bits) else None
