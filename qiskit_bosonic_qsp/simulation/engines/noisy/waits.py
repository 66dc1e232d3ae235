"""Short waits on a dispersive device, during which few jumps happen.

Phases and dephasing are exact. In their interaction picture the jumps that change a level are
integrated once, and then exponentiated: the first Magnus term. What that leaves out is of second
order in rate × time.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.generators import Generators
from qiskit_bosonic_qsp.simulation.engines.taylor import halvings_to

# The largest rate × time of one step, and the most steps that are cheaper than squaring.
_WEAK, _MOST_STEPS = 1e-3, 8
# Squaring adds up the errors of the steps, so a long wait starts from this rate × time.
_BEFORE_SQUARING = 1e-6
_CACHED_WAITS = 16  # Each is as large as a density matrix.


class NoisyWaits:
    """Evolves density matrices that are vectorised by rows."""

    def __init__(self, generators: Generators) -> None:
        self._generators = generators
        changing = [bool(jump.change) for jump in generators.jumps]
        self._rate = float(generators.jump_rates[changing].sum(axis=0).max())
        self._wait = lru_cache(_CACHED_WAITS)(self._compute_wait)

    def halvings(self, wait: op.Wait) -> int | None:
        """Return how often to halve a wait before squaring; None if stepping is cheaper."""
        size = self._rate * wait.duration
        return halvings_to(size, _BEFORE_SQUARING) if size > _WEAK * _MOST_STEPS else None

    def wait(self, wait: op.Wait, columns: Complex) -> Complex:
        """Return the columns after a wait that needs no halving."""
        steps = max(1, math.ceil(self._rate * wait.duration / _WEAK))
        diagonal, jumps = self._wait(replace(wait, duration=wait.duration / steps))
        for _ in range(steps):
            once = np.asarray(jumps @ columns)
            columns = diagonal[:, None] * (columns + once + jumps @ (once / 2))
        return columns

    def propagator(self, wait: op.Wait) -> csr_array:
        """Return the matrix of one step."""
        diagonal, jumps = self._compute_wait(wait)
        series = eye_array(len(diagonal)) + jumps + jumps @ jumps / 2
        return csr_array(diags_array(diagonal) @ series)

    def _compute_wait(self, wait: op.Wait) -> tuple[Complex, csr_array]:
        energies = self._generators.system.energies(wait.couplers)
        entries = self._generators.dissipator.tocoo()
        rates = entries.diagonal() - 2j * np.pi * np.subtract.outer(energies, energies).ravel()
        moving = entries.row != entries.col
        row, col = entries.row[moving], entries.col[moving]
        beat = (rates[col] - rates[row]) * wait.duration + 1e-200
        data = entries.data[moving] * wait.duration * np.expm1(beat) / beat
        return np.exp(rates * wait.duration), csr_array((data, (row, col)), entries.shape)
