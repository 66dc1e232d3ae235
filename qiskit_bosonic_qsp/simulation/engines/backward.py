"""The Heisenberg picture: an observable evolved backwards once serves every initial state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.choice import make_engine
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver, Run
from qiskit_bosonic_qsp.simulation.engines.propagators import on_both_sides


class Backward:
    """Evolves the weights W of an expectation value ``Σ W[i, j] ρ[i, j]``: its transposed operator.

    Every static term and every channel's operator is real. So the transpose of a run is the same
    operations in reverse with conjugate signals, under the transposed dissipator.
    """

    def __init__(
        self,
        engine: str,
        system: System,
        jumps: Sequence[Jump],
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._noisy = bool(jumps)
        self._evolver = Evolver(make_engine(engine, system, jumps, solver_options, backward=True))

    def before(self, run: Run, weights: Complex) -> Complex:
        """Return the weights that give, before `run`, the value that `weights` give after it."""
        evolve = partial(self._evolver.evolve, tuple(map(_transposed, reversed(run))))
        column = weights.reshape(-1, 1)
        evolved = evolve(column) if self._noisy else on_both_sides(evolve, column)
        return evolved.reshape(weights.shape)


def _transposed(operation: op.Evolution) -> op.Evolution:
    if isinstance(operation, op.Kick):
        return replace(operation, area=operation.area.conjugate())
    if isinstance(operation, op.Drive):
        return op.together(
            replace(play, samples=tuple(value.conjugate() for value in play.samples[::-1]))
            for play in operation.plays
        )
    return operation
