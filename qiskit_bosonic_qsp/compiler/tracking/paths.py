"""The states that the compiler follows through a program, and how they are mixed."""

from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.compiler.tracking.straying import Straying

UNREACHED = 1e-12
MOST_LOST_KETS = 16


class Kind(Enum):
    """The exact state, that which has lost one photon, and what noise has taken elsewhere."""

    EXACT = auto()
    LOST = auto()
    STRAYED = auto()


# The unnormalised kets for each classical memory. What has strayed has no phases, and is held as
# one column with the roots of its populations.
Key = tuple[int, Kind]
Paths = dict[Key, Complex]


def joined(pairs: Iterable[tuple[Key, Complex]]) -> Paths:
    """Return the paths with one mixture for each key, and none that is never reached."""
    parts: dict[Key, list[Complex]] = {}
    for key, kets in pairs:
        if np.vdot(kets, kets).real > UNREACHED:
            parts.setdefault(key, []).append(kets)
    return {key: _mixed(kets, key[1]) for key, kets in parts.items()}


def after_noise(paths: Paths, straying: Straying, duration: float) -> Paths:
    """Return the paths after `duration` of noise, which only adds to what has strayed."""
    if not (straying.jumps and duration):
        return paths
    pairs = [(key, kets) for key, kets in paths.items() if key[1] is not Kind.STRAYED]
    for (memory, kind), kets in paths.items():
        if kind is not Kind.LOST:
            evolve = straying.shed if kind is Kind.EXACT else straying.moved
            pairs.append(((memory, Kind.STRAYED), _roots(evolve(weights_of(kets), duration))))
    return joined(pairs)


def stray(memory: int, kets: Complex, probability: float) -> tuple[Key, Complex]:
    """Return the path on which a fault of this probability leaves `kets`, without their phases."""
    return (memory, Kind.STRAYED), _roots(probability * weights_of(kets))


def hold_kets(paths: Paths) -> bool:
    """Return whether anything but strays is left."""
    return any(kind is not Kind.STRAYED for _, kind in paths)


def weights_of(kets: Complex) -> Real:
    """Return each basis state's unnormalised population."""
    return np.asarray((np.abs(kets) ** 2).sum(axis=1))


def populations_of(kets: Complex) -> Real:
    """Return `weights_of`, with a sum of 1."""
    return weights_of(kets) / float(np.linalg.norm(kets)) ** 2


def fewest(kets: Complex) -> Complex:
    """Return the same mixture with as few kets as it takes, the likeliest first."""
    vectors, weights, _ = np.linalg.svd(kets, full_matrices=False)
    return np.asarray((vectors * weights)[:, weights > 1e-7 * weights[0]])


def _roots(populations: Real) -> Complex:
    return np.sqrt(np.abs(populations), dtype=complex)[:, None]


def _mixed(parts: list[Complex], kind: Kind) -> Complex:
    if len(parts) == 1:
        return parts[0]
    if kind is Kind.STRAYED:
        return _roots(weights_of(np.hstack(parts)))
    return fewest(np.hstack(parts))[:, : MOST_LOST_KETS if kind is Kind.LOST else None]
