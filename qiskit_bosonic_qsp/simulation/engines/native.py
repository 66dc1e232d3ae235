"""The engine that needs only NumPy and SciPy, and exploits what a device conserves."""

from collections.abc import Sequence

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.generators import Generators
from qiskit_bosonic_qsp.simulation.engines.taylor import STEP_NORM, halvings_to, norm_bound
from qiskit_bosonic_qsp.simulation.engines.unitaries import Unitaries
from qiskit_bosonic_qsp.simulation.engines.weak_noise import WEAK, WeakNoise

# Squaring adds up the errors of the steps, so a long wait starts from a very weak one.
_SEED_OF_LONG_WAIT = 1e-6


class NativeEngine:
    """Small blocks where a quantity is conserved, and a sparse Taylor series elsewhere."""

    def __init__(self, system: System, jumps: Sequence[Jump]) -> None:
        self.generators = Generators(system, jumps)
        self.unitaries = Unitaries(system)
        weak = jumps and system.is_dispersive
        self._weak = WeakNoise(self.generators, self.unitaries) if weak else None

    def step(self, operation: op.Drive | op.Wait, columns: Complex) -> Complex:
        """See `Engine`."""
        if not self.generators.jumps:
            return self.unitaries.apply(operation, columns)
        if self._weak and isinstance(operation, op.Wait):
            return self._weak.wait(operation, columns)
        if self._weak and isinstance(operation, op.Play) and self._weak.suits(operation):
            return self._weak.play(operation, columns)
        return self.generators.evolve(operation, columns)

    def halvings(self, wait: op.Wait) -> int | None:
        """See `Engine`."""
        if self._weak:
            size = self._weak.transition_rate * wait.duration
            return halvings_to(size, _SEED_OF_LONG_WAIT) if size > WEAK else None
        if self.generators.jumps:
            norm = norm_bound(self.generators.static(wait.couplers))
            return halvings_to(norm * wait.duration, STEP_NORM) or None
        return None
