"""Where noise takes a state that waits, as populations of the basis states.

What has strayed counts as having lost its phases, which Kerr and χ see to after a jump at an
unknown time. That errs towards more levels, and takes a vector where the truth takes a matrix.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System


class Straying:
    """The rate equations of some jumps."""

    def __init__(self, system: System, jumps: Iterable[Jump]) -> None:
        self._system, self.jumps = system, tuple(jumps)
        self._rates: dict[int, Real] = {}
        self._leaving = np.zeros(system.dim)
        for jump in (jump for jump in self.jumps if jump.change):
            position = system.position(jump.subsystem)
            upper = jump.rate * np.arange(1, system.dims[position])
            arriving = np.diag(upper, -jump.change)
            leaving = arriving.sum(axis=0)
            self._rates[position] = self._rates.get(position, 0.0) + arriving - np.diag(leaving)
            self._leaving += leaving[system.occupations[position]]
        self._transfer = lru_cache(16)(lambda position, time: expm(self._rates[position] * time))

    def moved(self, populations: Real, duration: float) -> Real:
        """Return the populations after `duration`."""
        table = populations.reshape(self._system.dims, order="F")
        for position in self._rates:
            table = np.tensordot(self._transfer(position, duration), table, (1, position))
            table = np.moveaxis(table, 0, position)
        return table.ravel(order="F")

    def shed(self, populations: Real, duration: float) -> Real:
        """Return the part of `moved` that has left an exact state with these populations."""

        def variance(values: Real) -> float:
            weights = populations / populations.sum()
            return float(weights @ (values - weights @ values) ** 2)

        # Even where no level changes, the state is damped and dephased.
        blurred = variance(self._leaving * duration / 2) + sum(
            jump.rate * duration * variance(self._system.number(jump.subsystem).astype(float))
            for jump in self.jumps
            if not jump.change
        )
        intact = max(1 - blurred, 0.0) * np.exp(-self._leaving * duration) * populations
        return np.maximum(self.moved(populations, duration) - intact, 0.0)
