"""Evolution of one coupled part, which caches the propagators of runs that recur."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.sparse import csr_array

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.blocks import locate, partition
from qiskit_bosonic_qsp.simulation.engines.choice import Engine
from qiskit_bosonic_qsp.simulation.engines.parts import Run, controls_of
from qiskit_bosonic_qsp.simulation.engines.span_cache import SpanCache

_USES_BEFORE_CACHING = 4  # Building a propagator costs about as much as this many solves.
_MOST_ENTRIES = 2**23  # The size of each cache: 128 MiB of complex numbers.
_ELEMENTS_AT_ONCE = 2**20  # Columns are solved in batches of this size, to bound the memory.
_NEGLIGIBLE = 1e-19  # Smaller entries are below rounding error, and would fill a sparse matrix.


class Propagators:
    """Drives an engine. Instantaneous operations are plain unitaries, and bypass it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._uses: Counter[Run] = Counter()
        self._stored: dict[Run, tuple[Integers, csr_array]] = {}
        self._spans: dict[Run, SpanCache] = {}
        self._span_entries = 0
        self._blocks = cache(self._find_blocks)

    def evolve(self, run: Run, columns: Complex) -> Complex:
        """Return the columns after `run`."""
        uses = self._uses[run] + columns.shape[1]
        # The propagator of a single wait is cached by `_wait`.
        if uses < _USES_BEFORE_CACHING or (len(run) == 1 and not isinstance(run[0], op.Drive)):
            return self._unstored(run, columns)
        dim = len(columns)
        indices, place = self._blocks(*controls_of(run), dim)
        known, propagator = self._stored.get(run) or (np.zeros(0, int), csr_array((dim, dim)))
        # Only the occupied columns of the propagator are solved for: few, if the ancilla is in |g>.
        missing = np.setdiff1d(np.flatnonzero(np.bincount(place[columns.any(axis=1)])), known)
        if len(missing):
            if uses <= len(missing) or len(missing) * dim > _MOST_ENTRIES:
                return self._unstored(run, columns)
            found = _block_columns(partial(self._counted, run), indices, missing, dim)
            propagator = csr_array(propagator + found)
            self._store(run, np.union1d(known, missing), propagator)
        return np.asarray(propagator @ columns)

    def through(self, run: Run, columns: Complex) -> Complex:
        """Return the columns after `run`, one operation at a time."""
        for operation in run:
            if isinstance(operation, op.Kick | op.ShiftFrame):
                apply = partial(self._engine.unitaries.apply, operation)
                noisy = self._engine.generators.jumps
                columns = on_both_sides(apply, columns) if noisy else apply(columns)
            elif isinstance(operation, op.Wait) and operation.duration:
                columns = self._wait(operation, columns)
            elif operation.duration:
                columns = self._engine.step(operation, columns)
        return columns

    def _unstored(self, run: Run, columns: Complex) -> Complex:
        counted = partial(self._counted, run)
        if not self._engine.generators.jumps or not any(isinstance(o, op.Drive) for o in run):
            return counted(columns)
        if run not in self._spans:
            # Most runs occur only once, so nothing is cached until the second time.
            self._spans[run] = SpanCache(len(columns))
            return self._spans[run].apply(counted, columns, 0)
        # Evict only runs that have not occurred since this one last did. Evicting the oldest in any
        # case would leave nothing useful cached in a loop whose body is larger than the cache.
        while self._span_entries > _MOST_ENTRIES / 2 and (oldest := next(iter(self._spans))) != run:
            self._span_entries -= self._spans.pop(oldest).entries
        span = self._spans[run] = self._spans.pop(run)
        self._span_entries -= span.entries
        result = span.apply(counted, columns, _MOST_ENTRIES - self._span_entries)
        self._span_entries += span.entries
        return result

    def _counted(self, run: Run, columns: Complex) -> Complex:
        self._uses[run] += columns.shape[1]
        width = max(1, _ELEMENTS_AT_ONCE // len(columns))
        starts = range(0, columns.shape[1], width)
        return np.hstack([self.through(run, columns[:, s : s + width]) for s in starts])

    def _wait(self, wait: op.Wait, columns: Complex) -> Complex:
        if (wait,) not in self._stored:
            if (halvings := self._engine.halvings(wait)) is None:
                return self._engine.step(wait, columns)
            short = replace(wait, duration=wait.duration / 2**halvings)
            indices, _ = self._blocks(*controls_of((wait,)), len(columns))
            places = np.arange(len(indices))
            if (propagator := self._engine.propagator(short)) is None:
                step = partial(self._engine.step, short)
                propagator = _block_columns(step, indices, places, len(columns))
            for _ in range(halvings):
                propagator = _pruned(csr_array(propagator @ propagator))
            self._store((wait,), places, propagator)
        return np.asarray(self._stored[(wait,)][1] @ columns)

    def _store(self, run: Run, places: Integers, propagator: csr_array) -> None:
        if sum(stored.nnz for _, stored in self._stored.values()) > _MOST_ENTRIES:
            self._stored.clear()
            self._uses.clear()
        self._stored[run] = places, propagator

    def _find_blocks(
        self, couplers: tuple[str, ...], channels: tuple[str, ...], dim: int
    ) -> tuple[Integers, Integers]:
        """Return the blocks that these controls keep apart, and each row's place in its own."""
        generators = self._engine.generators
        drives = (generators.drive(channel)[0] for channel in channels)
        indices = partition([generators.static(couplers), *drives])
        return indices, locate(indices, dim)[0]


def on_both_sides(unitary: Callable[[Complex], Complex], columns: Complex) -> Complex:
    """Apply a map of kets to density matrices."""
    dim, matrices = math.isqrt(len(columns)), columns
    for _ in ("rows", "columns"):
        matrices = unitary(matrices.reshape(dim, -1)).reshape(dim, dim, -1).swapaxes(0, 1).conj()
    return matrices.reshape(columns.shape)


def _block_columns(
    linear_map: Callable[[Complex], Complex], indices: Integers, places: Integers, dim: int
) -> csr_array:
    """Return some columns of each block of a block-diagonal map, with one solve for all blocks."""
    place, block = locate(indices, dim)
    width = max(1, _ELEMENTS_AT_ONCE // dim)
    parts = []
    for start in range(0, len(places), width):
        probes = places[start : start + width]
        images = linear_map((place[:, None] == probes).astype(complex))
        row, probe = np.nonzero(np.abs(images) > _NEGLIGIBLE)
        parts.append((images[row, probe], row, indices[probes[probe], block[row]]))
    data, row, col = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((data, (row, col)), shape=(dim, dim))


def _pruned(matrix: csr_array) -> csr_array:
    matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix
