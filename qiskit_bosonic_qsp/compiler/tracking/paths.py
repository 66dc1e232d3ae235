"""The states that the compiler follows through a program, and how they are mixed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses.branches import Record

UNREACHED = 1e-12
"""A path with less probability than this is dropped."""
MOST_LOST_KETS = 16
"""The states that have lost a photon only set the levels, for which the likeliest few will do."""
NEGLIGIBLE_AMPLITUDE = 1e-7
"""A part of a mixture below this has a probability near rounding."""


class Kind(Enum):
    """The exact state, that which has lost one photon, and what noise has taken elsewhere."""

    EXACT = auto()
    LOST = auto()
    NOISE = auto()


@dataclass(frozen=True)
class Path(Record):
    """Unnormalised kets as columns. For `Kind.NOISE`, one column with the roots of populations."""

    kind: Kind
    kets: Complex


def noise_path(memory: int, populations: Real) -> Path:
    """Return the path that holds these populations, without phases."""
    return Path(memory, Kind.NOISE, np.sqrt(np.abs(populations), dtype=complex)[:, None])


def merged(paths: Iterable[Path]) -> list[Path]:
    """Return one mixture for each memory and kind, and none that is never reached."""
    groups: dict[tuple[int, Kind], list[Path]] = {}
    for path in paths:
        if np.vdot(path.kets, path.kets).real > UNREACHED:
            groups.setdefault((path.memory, path.kind), []).append(path)
    return [group[0] if len(group) == 1 else _mixed(group) for group in groups.values()]


def weights_of(kets: Complex) -> Real:
    """Return each basis state's unnormalised population."""
    return np.asarray((np.abs(kets) ** 2).sum(axis=1))


def populations_of(kets: Complex) -> Real:
    """Return `weights_of`, with a sum of 1."""
    return weights_of(kets) / float(np.linalg.norm(kets)) ** 2


def moved(evolve: Callable[[Complex], Complex], populations: Real) -> Real:
    """Return populations after a unitary. It is applied to the likeliest basis states only."""
    likeliest = np.argsort(populations, kind="stable")[-MOST_LOST_KETS:]
    kets, rest = np.zeros((len(populations), len(likeliest)), dtype=complex), populations.copy()
    kets[likeliest, range(len(likeliest))], rest[likeliest] = np.sqrt(populations[likeliest]), 0
    return rest + weights_of(evolve(kets))


def fewest(kets: Complex) -> Complex:
    """Return the same mixture with as few kets as it takes, the likeliest first."""
    vectors, weights, _ = np.linalg.svd(kets, full_matrices=False)
    return np.asarray((vectors * weights)[:, weights > NEGLIGIBLE_AMPLITUDE * weights[0]])


def _mixed(group: list[Path]) -> Path:
    memory, kind, kets = group[0].memory, group[0].kind, np.hstack([path.kets for path in group])
    if kind is Kind.NOISE:
        return noise_path(memory, weights_of(kets))
    return Path(memory, kind, fewest(kets)[:, : MOST_LOST_KETS if kind is Kind.LOST else None])
