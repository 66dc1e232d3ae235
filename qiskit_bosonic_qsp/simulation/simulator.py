"""One schedule on one device: exactly if its branches are few, or else by trajectories."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import Jump, jumps_of
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.instruments import Instruments
from qiskit_bosonic_qsp.simulation.branching.runner import (
    Observer,
    Path,
    Runner,
    Step,
    TooManyBranchesError,
)
from qiskit_bosonic_qsp.simulation.branching.states import State
from qiskit_bosonic_qsp.simulation.branching.watch import Watch
from qiskit_bosonic_qsp.simulation.engines.choice import engine_name, make_engine
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver

MAX_BRANCHES = 1024
MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class Settings:
    """See `simulate` for what each means."""

    engine: str
    max_branches: int
    max_iterations: int

    @classmethod
    def checked(
        cls,
        engine: str | None,
        max_branches: int = MAX_BRANCHES,
        max_iterations: int = MAX_ITERATIONS,
    ) -> Settings:
        """Build from a user's arguments."""
        return cls(
            engine_name(engine),
            whole_number("max_branches", max_branches, 1),
            whole_number("max_iterations", max_iterations, 1),
        )


class Simulator:
    """Runs programs with one engine, whose stored propagators serve every run.

    Attributes:
        dropped: The probability that the last exact run did not follow.
        trajectories: How many trajectories `run` sampled; None if it was exact.
    """

    def __init__(
        self,
        schedule: Schedule,
        device: Device,
        settings: Settings,
        jumps: Sequence[Jump] | None = None,
    ) -> None:
        jumps = jumps_of(device) if jumps is None else jumps
        self.noisy, self.dropped = bool(jumps), 0.0
        self.trajectories: int | None = None
        self._schedule, self._system, self._settings = schedule, system_of(device), settings
        self._evolver = Evolver(make_engine(settings.engine, self._system, jumps))
        self._instruments = Instruments(device, schedule.device.cutoffs)

    def run(self, state: State, trajectories: int, rng: np.random.Generator) -> Iterable[Path]:
        """Return the schedule's exact paths, or sample some lazily if those are too many."""
        try:
            paths = self.exact(self._schedule.operations, state, watch := Watch(self._system))
        except TooManyBranchesError:
            self.trajectories = trajectories
            return self._sampled(state, trajectories, rng)
        watch.report(paths)
        return paths

    def exact(self, program: Iterable[Step], state: State, observe: Observer) -> list[Path]:
        """Return every path. Raises `TooManyBranchesError` past the limit on number or memory."""
        runner = self._runner(state, observe, None)
        paths = runner.run(program, Path(0, state))
        self.dropped = runner.dropped
        return paths

    def _sampled(self, state: State, trajectories: int, rng: np.random.Generator) -> Iterator[Path]:
        """Yield the paths of independent trajectories, a bounded number at a time."""
        runner = self._runner(state, watch := Watch(self._system), rng)
        batch = max(1, min(MAX_STATE_BYTES // (4 * state.data.nbytes), 2**14))
        for start in range(0, trajectories, batch):
            count = min(batch, trajectories - start)
            first = Path(0, state.scaled(count / trajectories), count)
            yield from (paths := runner.run(self._schedule.operations, first))
        watch.report(paths)

    def _runner(self, state: State, observe: Observer, rng: np.random.Generator | None) -> Runner:
        branches = min(self._settings.max_branches, max(2, MAX_STATE_BYTES // state.data.nbytes))
        iterations = self._settings.max_iterations
        return Runner(self._evolver, self._instruments, observe, branches, iterations, rng)
