"""Evolution through runs of operations, which stores a run's propagator once that pays."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.sparse import coo_array, csr_array

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.blocks import locate, partition
from qiskit_bosonic_qsp.simulation.engines.choice import Engine
from qiskit_bosonic_qsp.simulation.engines.generators import channels_of

Run = tuple[op.Evolution, ...]

_LEAST_USES = 4
_MOST_ENTRIES = 2**23
_ELEMENTS_AT_ONCE = 2**20
_NEGLIGIBLE = 1e-19


class Evolver:
    """Drives an engine. Instantaneous operations are plain unitaries, and bypass it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._uses: Counter[Run] = Counter()
        self._stored: dict[Run, tuple[Integers, csr_array]] = {}
        self._blocks = cache(self._find_blocks)

    def evolve(self, run: Run, columns: Complex) -> Complex:
        """Return the columns after `run`."""
        through = partial(self._through, run)
        self._uses[run] += columns.shape[1]
        # A lone wait has a store of its own, and the rest is cheap.
        if self._uses[run] < _LEAST_USES or (len(run) == 1 and not isinstance(run[0], op.Drive)):
            return _in_batches(through, columns)
        dim = len(columns)
        indices, place = self._blocks(_controls_of(run), dim)
        known, propagator = self._stored.get(run) or (np.zeros(0, int), csr_array((dim, dim)))
        # Each place in a block costs one column to probe. An ancilla in |g> leaves most empty.
        missing = np.setdiff1d(place[columns.any(axis=1)], known)
        if len(missing):
            if self._uses[run] <= len(missing) or len(missing) * dim > _MOST_ENTRIES:
                return _in_batches(through, columns)
            propagator = csr_array(propagator + _probed(through, indices, missing, dim))
            self._store(run, np.union1d(known, missing), propagator)
        return np.asarray(propagator @ columns)

    def _through(self, run: Run, columns: Complex) -> Complex:
        for operation in run:
            if isinstance(operation, op.Kick | op.ShiftFrame):
                columns = self._instantly(operation, columns)
            elif isinstance(operation, op.Wait) and operation.duration:
                columns = self._wait(operation, columns)
            elif operation.duration:
                columns = self._engine.step(operation, columns)
        return columns

    def _instantly(self, operation: op.Kick | op.ShiftFrame, columns: Complex) -> Complex:
        apply = partial(self._engine.unitaries.apply, operation)
        generators = self._engine.generators
        if not generators.jumps:
            return apply(columns)
        dim = generators.system.dim
        matrices = columns
        for _ in ("rows", "columns"):
            matrices = apply(matrices.reshape(dim, -1)).reshape(dim, dim, -1).swapaxes(0, 1).conj()
        return matrices.reshape(columns.shape)

    def _wait(self, wait: op.Wait, columns: Complex) -> Complex:
        if (wait,) not in self._stored:
            if (halvings := self._engine.halvings(wait)) is None:
                return self._engine.step(wait, columns)
            short = replace(wait, duration=wait.duration / 2**halvings)
            indices, _ = self._blocks(_controls_of((wait,)), len(columns))
            places = np.arange(len(indices))
            propagator = _probed(partial(self._engine.step, short), indices, places, len(columns))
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
        self, controls: tuple[frozenset[str], frozenset[str]], dim: int
    ) -> tuple[Integers, Integers]:
        """Return the blocks that these controls keep apart, and each row's place in its own."""
        couplers, channels = controls
        generators = self._engine.generators
        drives = (generators.drive(channel)[0] for channel in channels)
        indices = partition([generators.static(tuple(sorted(couplers))), *drives])
        return indices, locate(indices, dim)[0]


def _controls_of(run: Run) -> tuple[frozenset[str], frozenset[str]]:
    couplers = (
        name for each in run if isinstance(each, op.Drive | op.Wait) for name in each.couplers
    )
    channels = (channel for each in run for channel in channels_of(each))
    return frozenset(couplers), frozenset(channels)


def _probed(
    linear_map: Callable[[Complex], Complex], indices: Integers, places: Integers, dim: int
) -> csr_array:
    """Return a map's columns for some places in its blocks. One probe serves every block."""
    place, block = locate(indices, dim)
    width = max(1, _ELEMENTS_AT_ONCE // dim)
    parts = []
    for start in range(0, len(places), width):
        probes = places[start : start + width]
        images = linear_map((place[:, None] == probes).astype(complex))
        row, probe = np.nonzero(np.abs(images) > _NEGLIGIBLE)
        parts.append((images[row, probe], row, indices[probes[probe], block[row]]))
    data, row, col = map(np.concatenate, zip(*parts, strict=True))
    return csr_array(coo_array((data, (row, col)), shape=(dim, dim)))


def _pruned(matrix: csr_array) -> csr_array:
    matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix


def _in_batches(linear_map: Callable[[Complex], Complex], columns: Complex) -> Complex:
    width = max(1, _ELEMENTS_AT_ONCE // len(columns))
    starts = range(0, columns.shape[1], width)
    return np.hstack([linear_map(columns[:, start : start + width]) for start in starts])
