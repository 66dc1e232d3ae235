"""The progress bar of a long simulation."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

from qiskit_bosonic_qsp._progress import progress_bar
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.branching.runner import Observer, Path, Step

_LONG_SECONDS = 10.0  # A user who has waited this long wants to hear of the faster engine.


@contextmanager
def progress_of(
    program: Sequence[Step], passes: int, *, show: bool, suggest_native: bool
) -> Iterator[Observer]:
    """Give an observer that counts the steps of some `passes` through `program` on a bar."""
    length, start = _length(program), time.monotonic()
    total = None if length is None else passes * length
    with progress_bar("Simulating", "steps", total=total, show=show) as bar:

        def observe(steps: Sequence[Step], paths: Sequence[Path]) -> None:
            bar.update(len(steps) if total is None else min(len(steps), total - bar.n))
            if show and suggest_native and time.monotonic() - start > _LONG_SECONDS:
                _suggest_native()

        yield observe


@cache
def _suggest_native() -> None:
    """Log, once in a process. A warning would stop a program that turns warnings into errors."""
    logging.getLogger("qiskit_bosonic_qsp").warning(
        'This simulation runs on qiskit-dynamics. engine="native" gives the same result faster.'
    )


def _length(program: Sequence[Step]) -> int | None:
    """Return the number of steps if every branch is taken; None where a loop has no count."""
    total = len(program)
    for step in program:
        if isinstance(step, op.If | op.While | op.Repeat):
            inner = _length(step.body + getattr(step, "orelse", ()))
            if inner is None or isinstance(step, op.While):
                return None
            total += inner * getattr(step, "count", 1)
    return total
