"""Where noise takes a state that waits, as populations of the basis states.

After a jump at an unknown time, Kerr and χ leave no definite phases, so populations are enough.
That errs towards more levels, and takes a vector where the master equation takes a matrix.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.compiler.tracking.paths import Kind, Path, merged, noise_path, weights_of
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System


class RateEquations:
    """The rate equations of some jumps."""

    def __init__(self, system: System, jumps: Iterable[Jump]) -> None:
        self._system, self._jumps = system, tuple(jumps)
        self._rates: dict[int, Real] = {}
        self._leaving = np.zeros(system.dim)
        for jump in (jump for jump in self._jumps if jump.change):
            position = system.position(jump.subsystem)
            upper = jump.rate * np.arange(1, system.dims[position])
            arriving = np.diag(upper, -jump.change)
            leaving = arriving.sum(axis=0)
            self._rates[position] = self._rates.get(position, 0.0) + arriving - np.diag(leaving)
            self._leaving += leaving[system.occupations[position]]
        self._transfer = lru_cache(16)(lambda position, time: expm(self._rates[position] * time))

    def after(self, paths: list[Path], duration: float) -> list[Path]:
        """Return the paths after `duration`. Only those of `Kind.NOISE` change."""
        if not (self._jumps and duration):
            return paths
        evolve = {Kind.EXACT: self._departed, Kind.NOISE: self.moved}
        noisy = (
            noise_path(path.memory, evolve[path.kind](weights_of(path.kets), duration))
            for path in paths
            if path.kind in evolve
        )
        return merged([*(path for path in paths if path.kind is not Kind.NOISE), *noisy])

    def moved(self, populations: Real, duration: float) -> Real:
        """Return the populations after `duration`."""
        table = populations.reshape(self._system.dims, order="F")
        for position in self._rates:
            table = np.tensordot(self._transfer(position, duration), table, (1, position))
            table = np.moveaxis(table, 0, position)
        return table.ravel(order="F")

    def _departed(self, populations: Real, duration: float) -> Real:
        """Return the part of `moved` that has left an exact state with these populations."""

        def variance(values: Real) -> float:
            weights = populations / populations.sum()
            return float(weights @ (values - weights @ values) ** 2)

        # Even where no level changes, the state is damped and dephased.
        distorted = variance(self._leaving * duration / 2) + sum(
            jump.rate * duration * variance(self._system.number(jump.subsystem).astype(float))
            for jump in self._jumps
            if not jump.change
        )
        intact = max(1 - distorted, 0.0) * np.exp(-self._leaving * duration) * populations
        return np.maximum(self.moved(populations, duration) - intact, 0.0)
