"""What LabOne Q returns, as Qiskit's counts."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._typing import Integers
from qiskit_bosonic_qsp.export.batch import Schedules, as_list
from qiskit_bosonic_qsp.export.counts import Counts, checked_bits, counts_of
from qiskit_bosonic_qsp.export.laboneq.outcomes import (
    Choice,
    Handles,
    Loop,
    Part,
    final_bits,
    resolved,
)
from qiskit_bosonic_qsp.export.signals import as_played
from qiskit_bosonic_qsp.pulses.schedule import Schedule


def counts_from_laboneq(results: Any, schedules: Schedules) -> Counts | list[Counts]:
    """Return the counts that LabOne Q measured for an experiment of `to_laboneq`.

    Each shot's outcomes are put through the schedule's classical operations, so a bit holds what
    it would at the end of the circuit.

    Args:
        results: What ``session.run`` returned; or a dict with the data of each handle.
        schedules: The schedule, or the list of them, that was exported.

    Returns:
        The shots of each bit string, keyed as by Qiskit's ``get_counts``: one dict for a single
        schedule, and a list of them for a list.

    Raises:
        ValueError: If a handle is missing, or does not hold single shots of these schedules.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> import qiskit_bosonic_qsp as bqsp
        >>> circuit = QuantumCircuit(3, 1)
        >>> _ = circuit.measure(2, 0)
        >>> schedule = bqsp.compile_schedule(circuit, bqsp.presets.ideal(4))
        >>> counts_from_laboneq({"bit0": [0, 1, 1]}, schedule)
        {'0': 1, '1': 2}
    """
    listed, acquired = as_list(schedules), getattr(results, "acquired_results", results)
    if isinstance(schedules, Schedule):
        return _sweep_counts(acquired, listed, None)[0]
    counts: list[Counts] = []
    while len(counts) < len(listed):
        counts += _sweep_counts(acquired, listed[len(counts) :], len(counts))
    return counts


def _sweep_counts(acquired: Any, schedules: list[Schedule], first: int | None) -> list[Counts]:
    """Return the counts of as many schedules as share the sweep of the first one."""
    if isinstance(acquired, str) or not hasattr(acquired, "__getitem__"):
        raise TypeError(
            "results must be what LabOne Q's run returned, or a dict with the data of each handle; "
            f"got {acquired!r:.60}."
        )
    order = list(_handles_in_order(resolved(as_played(schedules[0]).operations), Handles(first)))
    if not order:
        raise ValueError(f"Schedule {first or 0} reads no ancilla, so there is nothing to count.")
    passes: dict[str, Iterator[Integers]] = {}
    for handle, count in Counter(order).items():
        if handle not in acquired:
            raise ValueError(
                f"results has no handle {handle!r}. Give the schedules that were exported."
            )
        entry = acquired[handle]
        data = checked_bits(
            f"The data of {handle!r}", entry.data if hasattr(entry, "axis") else entry
        )
        # The axes are the shots, the schedules of a sweep, and then the passes of each loop.
        data = np.atleast_1d(data)
        rows = 1 if first is None or data.ndim < 2 else data.shape[1]
        if rows > len(schedules) or data.size != len(data) * rows * count:
            raise ValueError(
                f"The data of {handle!r} has the shape {data.shape}, which does not fit. Give the "
                "schedules that were exported."
            )
        passes[handle] = iter(np.moveaxis(data.reshape(len(data), rows, count), 2, 0))
    readouts = [next(passes[handle]) for handle in order]
    if len({readout.shape for readout in readouts}) > 1:
        raise ValueError("The handles in results hold unequal numbers of shots. Let the run end.")
    records = np.stack(readouts, axis=2)
    return [
        counts_of(schedule, shots, partial(final_bits, schedule))
        for schedule, shots in zip(schedules, records.swapaxes(0, 1), strict=False)
    ]


def _handles_in_order(parts: Iterable[Part], handles: Handles) -> Iterator[str]:
    """Yield the handle of each readout of a shot, once for each pass of the loops around it."""
    for part in parts:
        if isinstance(part, Choice):
            yield from map(handles.take, part.measurement.readouts)
        elif isinstance(part, Loop):
            yield from list(_handles_in_order(part.body, handles)) * part.count
