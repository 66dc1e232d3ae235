"""The engine that needs only NumPy and SciPy, and exploits what a device conserves."""
# ruff: noqa: D102 (the methods are documented in `Engine`)

from scipy.sparse import csr_array

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.generators import Generators
from qiskit_bosonic_qsp.simulation.engines.noisy.pulses import NoisyPulses
from qiskit_bosonic_qsp.simulation.engines.noisy.waits import NoisyWaits
from qiskit_bosonic_qsp.simulation.engines.parts import Part
from qiskit_bosonic_qsp.simulation.engines.taylor import STEP_NORM, halvings_to, norm_bound
from qiskit_bosonic_qsp.simulation.engines.unitaries import Unitaries


class NativeEngine:
    """Small blocks where a quantity is conserved, and a sparse Taylor series elsewhere."""

    solves_everything = False

    def __init__(self, generators: Generators) -> None:
        self.generators, self.unitaries = generators, Unitaries(generators.system)
        if generators.jumps:
            self._pulses, self._waits = NoisyPulses(generators), NoisyWaits(generators)

    def on(self, part: Part) -> "NativeEngine":
        return NativeEngine(self.generators.on(part))

    def step(self, operation: op.Drive | op.Wait, columns: Complex) -> Complex:
        if not self.generators.jumps:
            return self.unitaries.apply(operation, columns)
        if isinstance(operation, op.Drive):
            return self._pulses.play(operation, columns)
        if self.generators.system.is_dispersive:
            return self._waits.wait(operation, columns)
        return self.generators.evolve(operation, columns)

    def halvings(self, wait: op.Wait) -> int | None:
        if not self.generators.jumps:
            return None
        if self.generators.system.is_dispersive:
            return self._waits.halvings(wait)
        norm = norm_bound(self.generators.static(wait.couplers))
        return halvings_to(norm * wait.duration, STEP_NORM) or None

    def propagator(self, halved: op.Wait) -> csr_array | None:
        return self._waits.propagator(halved) if self.generators.system.is_dispersive else None
