"""Evolution through a run: a sequence of pulses, waits and frame shifts with no measurement."""

from functools import cache, partial

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.choice import Engine
from qiskit_bosonic_qsp.simulation.engines.parts import Run, controls_of, on_part, parts_of
from qiskit_bosonic_qsp.simulation.engines.propagators import Propagators, on_both_sides

__all__ = ["Evolver", "Run"]

# For state vectors up to this length, splitting the device into parts costs more than it saves.
_LONGEST_KEPT_WHOLE = 128


class Evolver:
    """Drives an engine through runs, one uncoupled part of the device at a time."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._system = engine, engine.generators.system
        self._whole = Propagators(engine)
        self._parts = cache(partial(parts_of, self._system))
        self._of_part = cache(lambda part: Propagators(engine.on(part)))

    def evolve(self, run: Run, columns: Complex) -> Complex:
        """Return the columns after `run`."""
        if self._engine.solves_everything or not any(map(op.duration_of, run)):
            return self._whole.through(run, columns)
        parts = self._parts(*controls_of(run))
        if len(parts) == 1 or len(columns) <= _LONGEST_KEPT_WHOLE:
            return self._whole.evolve(run, columns)
        sides = 2 if self._engine.generators.jumps else 1
        for part in parts:
            evolve = partial(self._of_part(part).evolve, part.share(run))
            if sides == 2 and not part.own(self._engine.generators.jumps):
                # A part without noise has an engine for kets.
                evolve = partial(on_both_sides, evolve)
            columns = on_part(evolve, columns, part, self._system.dims, sides)
        return columns
