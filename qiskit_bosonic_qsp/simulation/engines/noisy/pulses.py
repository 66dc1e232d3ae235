"""Pulses during which noise is a small correction.

Exact unitary steps lead from one node of a quadrature rule to the next, and at each node the noise
acts alone for as long as the node's weight. To first order in the noise that is the rule applied to
the dissipator in the interaction picture. The weights are positive, so states stay positive.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_sh_legendre

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.generators import Generators, sample_table
from qiskit_bosonic_qsp.simulation.engines.noisy.dissipation import Dissipation, series_of
from qiskit_bosonic_qsp.simulation.engines.noisy.samples import SampleUnitaries, driven_part
from qiskit_bosonic_qsp.simulation.engines.parts import channels_of

# Past these, a sparse series on the whole generator is faster.
_LARGEST_BLOCK, _MOST_NODES = 256, 8

# Limits on the three estimates in `_nodes_for`. Against the exact series, each allows an error of
# up to about 1e-7 in 200 samples of the pulses that are hardest for it.
_KINKS, _OSCILLATION, _SECOND_ORDER = 3e-5, 1e-6, 2e-6
# In radians per node: short of 2π, where nodes alias, and what a series sums without cancellation.
_RESOLVED, _SUMMED = 5.0, 3.0

# A pulse is cut into segments, and the states into batches, that fit the processor's cache.
_SHORTEST_SEGMENT, _LONGEST_SEGMENT, _ENTRIES_OF_SEGMENT, _ENTRIES_OF_BATCH = 8, 32, 2**16, 2**14
_CACHED_ENTRIES = 2**22  # The size of the cache of the unitaries of recurring segments: 64 MiB.


class _Rule(NamedTuple):
    """A quadrature over some samples, in units of one sample.

    Attributes:
        gaps: The steps from edge to node to edge within each sample, as (sample, step).
        weights: That of each node in turn, and then that of the very end.
    """

    gaps: Real
    weights: tuple[float, ...]


class NoisyPulses:
    """Evolves density matrices that are vectorised by rows."""

    def __init__(self, generators: Generators) -> None:
        self._generators = generators
        self._rate = float(generators.jump_rates.sum(axis=0).max())
        self._series = series_of(generators)
        self._setting = cache(self._build)
        self._played: set[op.Drive] = set()
        self._cached: dict[tuple[op.Drive, int], Complex] = {}
        self._room = _CACHED_ENTRIES

    def play(self, pulse: op.Drive, columns: Complex) -> Complex:
        """Return the columns after `pulse`, by the exact series where that is faster."""
        setting = self._setting(pulse.couplers, channels_of(pulse))
        nodes = setting and _nodes_for(self._rate, setting[0], sample_table(pulse), pulse.dt)
        if not setting or not nodes:
            return self._generators.evolve(pulse, columns)
        samples, noise = setting
        dim, size = len(samples.order), samples.shape[1]
        entries = (samples.order[:, None] * dim + samples.order).ravel()
        matrices = np.ascontiguousarray(columns[entries].T, dtype=complex).reshape(-1, dim, dim)
        length = _ENTRIES_OF_SEGMENT // (dim * size * nodes)
        width = max(1, _ENTRIES_OF_BATCH // dim**2)
        for segment in op.split(pulse, min(max(_SHORTEST_SEGMENT, length), _LONGEST_SEGMENT)):
            rule = _rule(nodes, len(segment.plays[0].samples))
            steps = self._steps(samples, segment, nodes, rule)
            times = [weight * pulse.dt for weight in rule.weights]
            for start in range(0, len(matrices), width):
                _alternate(steps, times, noise, matrices[start : start + width])
        result = np.empty(columns.shape, dtype=complex)
        result[entries] = matrices.reshape(len(matrices), -1).T
        return result

    def _build(
        self, couplers: tuple[str, ...], channels: tuple[str, ...]
    ) -> tuple[SampleUnitaries, Dissipation] | None:
        system = self._generators.system
        if driven_part(system, couplers, channels).dim > _LARGEST_BLOCK:
            return None
        samples = SampleUnitaries(system, couplers, channels)
        return samples, Dissipation(self._generators, self._series, samples.order)

    def _steps(
        self, samples: SampleUnitaries, segment: op.Drive, nodes: int, rule: _Rule
    ) -> Complex:
        """Return the unitaries that lead up to each node and to the end, kept if they recur."""
        if (segment, nodes) in self._cached:
            return self._cached[segment, nodes]
        within = samples.propagators(sample_table(segment), rule.gaps * segment.dt)
        within[1:, 0] = within[1:, 0] @ within[:-1, -1]
        steps = np.concatenate([*within[:, :-1], within[-1, -1:]])
        if segment in self._played and steps.size <= self._room:
            self._cached[segment, nodes] = steps
            self._room -= steps.size
        self._played.add(segment)
        return steps


def _nodes_for(rate: float, samples: SampleUnitaries, signals: Complex, dt: float) -> int | None:
    """Return the fewest nodes per sample that are accurate; None if that is too many."""
    noise = rate * dt
    # The fastest phase in the integrand, and the largest change of its slope, over one sample.
    angle = 2 * dt * (samples.static_norm + math.tau * np.abs(signals).sum(axis=1).max())
    kink = math.tau * dt * np.abs(np.diff(signals, axis=0, prepend=0, append=0)).max()
    for n in range(1, _MOST_NODES + 1):
        if n == 1:
            accurate = angle <= _RESOLVED and noise * kink <= _KINKS
        else:
            remainder = math.factorial(n) ** 4 / ((2 * n + 1) * math.factorial(2 * n) ** 3)
            accurate = noise * remainder * angle ** (2 * n) <= _OSCILLATION
        weak = (noise / n) ** 2 * max(angle, 1) <= _SECOND_ORDER
        if accurate and weak and samples.norm(signals) * dt <= _SUMMED * n:
            return n
    return None


@cache
def _rule(nodes: int, samples: int) -> _Rule:
    if nodes > 1:
        places, weights = roots_sh_legendre(nodes)
        gaps = np.tile(np.diff(places, prepend=0, append=1), (samples, 1))
        return _Rule(gaps, (*weights.round(14).tolist() * samples, 0.0))
    # The integrand has a kink at each edge, but no jump. So one node per sample can be exact for
    # parabolas, if each makes up for what the one before it missed of their common edge.
    gaps, shares, missed = np.empty((samples, 2)), [], 0.0
    for gap in gaps:
        place = 1 / (3 + 6 * missed)
        weight = 1 / (6 * place * (1 - place))
        gap[:], missed = (place, 1 - place), 1 / 3 - weight * place**2
        shares.append(weight)
    # Few distinct weights keep the noise's tables in the cache. Their running sum stays true.
    weights = np.diff(np.cumsum([0.0, *shares, missed]).round(3)).round(3)
    return _Rule(gaps, tuple(weights.tolist()))


def _alternate(steps: Complex, times: list[float], noise: Dissipation, matrices: Complex) -> None:
    """Apply each unitary and then the noise, in place.

    ``U* (U ρ)ᵀ`` has only products from the left, which are the fast ones. It is the transpose of
    what is wanted. The noise commutes with that, and the next step undoes it, with U* for U.
    """
    half = np.empty_like(matrices)
    by_blocks = (len(matrices), *steps.shape[1:3], -1)
    whole, turned = matrices.reshape(by_blocks), half.swapaxes(1, 2).reshape(by_blocks)
    for index, (*pair, time) in enumerate(zip(steps, steps.conj(), times, strict=True)):
        first, second = pair[::-1] if index % 2 else pair
        np.matmul(first, whole, out=half.reshape(by_blocks))
        np.matmul(second, turned, out=whole)
        if time:
            noise.apply(time, matrices)
    if len(steps) % 2:
        matrices[:] = matrices.swapaxes(1, 2)
