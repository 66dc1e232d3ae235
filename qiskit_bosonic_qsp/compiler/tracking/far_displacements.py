"""Kerr on a mode that plain displacements have taken beyond the levels that the compiler assumes.

Reports and ``cancel_kerr`` cover only those levels, so this error is estimated apart, by treating
the mode as a coherent state.
"""

import cmath
import math
from collections.abc import Iterator

from qiskit_bosonic_qsp.compiler.writers.segment import Notice
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.program import Step, modes_moved
from qiskit_bosonic_qsp.program.steps import Gaussian
from qiskit_bosonic_qsp.pulses import operations as op

# The estimate is rough, so an error below this gets no warning, whatever the tolerance.
_LEAST_ERROR = 1e-4


class FarDisplacements:
    """Sums the displacements of each mode, and the error that Kerr causes while one is far out.

    Args:
        system: The device's Hamiltonian.
        levels: The number of levels of each mode that the compiler takes as occupied.
    """

    def __init__(self, system: System, levels: tuple[int, ...]) -> None:
        self._levels, self._names = levels, [f"mode{m}" for m in range(system.num_modes)]
        on_modes = (term for term in system.acting() if set(term.subsystems) <= set(self._names))
        self._terms = [term for term in on_modes if sum(term.orders) > 1]
        self.alphas = (0j,) * len(levels)
        self._amplitudes, self._most_photons = [0.0] * len(levels), [0.0] * len(levels)

    def advance(self, step: Step, duration: float, filled: frozenset[int]) -> None:
        """Take one step that holds no other, during which the modes in `filled` may be occupied."""
        before, after = self.alphas, list(self.alphas)
        if isinstance(step, Gaussian) and len(step.modes) == 1:
            after[step.modes[0]] += step.alpha
        elif isinstance(step, op.ShiftFrame) and step.subsystem in self._names:
            after[self._names.index(step.subsystem)] *= cmath.exp(1j * step.angle)
        else:
            for mode in modes_moved(step):
                after[mode] = 0j
        self.alphas = tuple(after)
        for mode, levels in enumerate(self._levels):
            for radius in (abs(before[mode]), abs(after[mode])):
                # No state within the levels stays within them under a larger displacement.
                if radius > math.sqrt(levels - 1) + math.sqrt(levels):
                    self._amplitudes[mode] += self._rate(mode, radius, filled) * duration / 2
                    self._most_photons[mode] = max(self._most_photons[mode], radius**2)

    def notices(self, tolerance: float) -> Iterator[Notice]:
        """Warn for each mode whose error is above `tolerance`."""
        for mode, amplitude in enumerate(self._amplitudes):
            if (error := min(amplitude**2, 1.0)) > max(tolerance, _LEAST_ERROR):
                text = (
                    f"Displacements take mode {mode} to about {self._most_photons[mode]:.0f} "
                    f"photons, past the {self._levels[mode]} levels that the reports and "
                    "cancel_kerr cover. Kerr and cross-Kerr may add an infidelity of about "
                    f"{error:.0e} there. Raise `levels` and the cutoff to hold that state, or "
                    "keep the mode out there for a shorter time."
                )
                yield Notice(("far", mode), error, text)

    def _rate(self, far: int, radius: float, filled: frozenset[int]) -> float:
        """Return the spread of the nonlinear terms, in rad/s, with one mode at |α| = `radius`."""
        # The mean and the spread of each mode's photon number.
        photons = {self._names[m]: ((self._levels[m] - 1) / 2,) * 2 for m in filled}
        photons[self._names[far]] = radius**2, radius
        total = 0.0
        for term in self._terms:
            factors = list(zip(term.subsystems, term.orders, strict=True))
            moments = [(*photons.get(name, (0.0, 0.0)), order) for name, order in factors]
            if self._names[far] in term.subsystems and all(mean for mean, _, _ in moments):
                energy = math.prod(mean**k / math.factorial(k) for mean, _, k in moments)
                share = sum(k * spread / mean for mean, spread, k in moments)
                total += math.tau * abs(term.rate) * energy * share
        return total
