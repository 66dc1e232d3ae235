"""Classical bits, shot by shot, as Qiskit's counts."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qiskit_bosonic_qsp._typing import Integers
from qiskit_bosonic_qsp.pulses.schedule import Schedule

Counts = dict[str, int]


def counts_of(
    schedule: Schedule, shots: Integers, bits_of: Callable[[list[int]], Sequence[int]] = list
) -> Counts:
    """Return the counts of records, one a row, which `bits_of` turns into the circuit's bits.

    As in Qiskit, bit 0 comes last in a key, and a space parts the registers.
    """
    groups = [bits for _, bits in schedule.registers if bits]
    if [bit for bits in groups for bit in bits] != list(range(schedule.num_clbits)):
        groups = [tuple(range(schedule.num_clbits))]
    counts: Counter[str] = Counter()
    for record, count in zip(*np.unique(shots, axis=0, return_counts=True), strict=True):
        bits = bits_of(record.tolist())
        counts[" ".join("".join(str(bits[bit]) for bit in group) for group in groups)[::-1]] += int(
            count
        )
    return dict(sorted(counts.items()))


def checked_bits(name: str, values: object) -> Integers:
    """Return what a controller recorded as an array of 0 and 1."""
    if isinstance(values, Mapping):
        raise TypeError(f"{name} must be the recorded bits, not a dict. Pass its entry for them.")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} is ragged. Give every shot the same number of bits.") from None
    if array.dtype.kind not in "biufc" or not np.isin(array, (0, 1)).all():
        raise ValueError(
            f"{name} must hold a 0 or a 1 for every shot. Wait for the job to end, and do not "
            "average its shots."
        )
    if not array.size:
        raise ValueError(f"{name} holds no shots. Wait for the job to end.")
    return np.asarray(array.real, dtype=np.int64)
