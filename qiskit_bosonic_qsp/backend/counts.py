"""Shots in the form that Qiskit's results and primitives expect."""

from collections import Counter
from typing import Any

import numpy as np
from qiskit.result.models import ExperimentResultData

from qiskit_bosonic_qsp.backend.schedules import Playable
from qiskit_bosonic_qsp.pulses.schedule import Schedule

# How BackendEstimatorV2 names the register that it adds.
_ESTIMATORS_REGISTER = "__c_"


def experiment_data(
    records: list[tuple[int, int]], num_clbits: int, rng: np.random.Generator | None
) -> dict[str, Any]:
    """Return the counts of (memory, shots) pairs, and with `rng` each shot's memory."""
    if not num_clbits:
        return {}
    counts: Counter[str] = Counter()
    for memory, shots in sorted(records):
        counts.update({hex(memory & (1 << num_clbits) - 1): shots} if shots else {})
    if rng is None:
        return {"counts": dict(counts)}
    keys = list(counts)
    order = rng.permutation(np.repeat(np.arange(len(keys)), list(counts.values())))
    return {"counts": dict(counts), "memory": [keys[index] for index in order]}


def reported_bits(
    program: Playable, schedule: Schedule
) -> tuple[int, tuple[tuple[str, tuple[int, ...]], ...]]:
    """Return how many clbits a result shows, and its registers.

    Those include the heralds that compiling added, except for `BackendEstimatorV2`, which takes the
    last register for its own.
    """
    if isinstance(program, Schedule) or not program.cregs:
        return schedule.num_clbits, schedule.registers
    if program.cregs[-1].name.startswith(_ESTIMATORS_REGISTER):
        return program.num_clbits, schedule.registers[: len(program.cregs)]
    return schedule.num_clbits, schedule.registers


def readable_by_sampler(data: ExperimentResultData, program: Playable) -> ExperimentResultData:
    """Return `data` such that `BackendSamplerV2` can read it.

    The sampler packs ``data.memory`` into as many bytes as the circuit's own registers need, which
    the heralds that compiling adds may overflow.
    """
    if isinstance(program, Schedule) or not hasattr(data, "memory"):
        return data
    width = max((program.find_bit(bit).index + 1 for r in program.cregs for bit in r), default=0)
    if not width or max(int(key, 16) for key in data.counts) < 256 ** -(-width // 8):
        return data
    return _WideData(data.counts, data.memory, width)


class _WideData(ExperimentResultData):  # type: ignore[misc]
    """Its attribute `memory` has `width` bits. The methods of `Result` read `to_dict`, with all."""

    def __init__(self, counts: dict[str, int], memory: list[str], width: int) -> None:
        narrow = {key: hex(int(key, 16) % 2**width) for key in counts}
        super().__init__(counts=counts, memory=[narrow[key] for key in memory])
        self._whole_memory = memory

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "memory": self._whole_memory}
