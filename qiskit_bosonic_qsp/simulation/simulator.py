"""One schedule on one device: exactly if its branches are few, or else by trajectories."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import Jump, jumps_of
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import check_length
from qiskit_bosonic_qsp.simulation.branching.instruments import Instruments
from qiskit_bosonic_qsp.simulation.branching.runner import Observer, Path, Runner, Step
from qiskit_bosonic_qsp.simulation.branching.states import State
from qiskit_bosonic_qsp.simulation.engines.choice import engine_name, make_engine
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver
from qiskit_bosonic_qsp.transpiler.compile import compile_schedule

Program: TypeAlias = QuantumCircuit | Schedule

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


def schedule_for(program: Program, device: Device, options: dict[str, Any]) -> Schedule:
    """Compile a circuit, or check that a schedule can play on `device`."""
    if not isinstance(program, Schedule):
        return compile_schedule(program, device, **options)
    if options:
        raise TypeError(
            f"A Schedule is compiled already, so {', '.join(options)} cannot apply. "
            "Pass the options to compile_schedule."
        )
    made_for, played_on = (
        f"{system.interaction} device with {system.num_modes} mode(s) and "
        f"{system.num_ancillas} ancilla(s)"
        for system in (system_of(program.device), system_of(device))
    )
    if made_for != played_on:
        raise ValueError(f"The schedule is for a {made_for}, but device is a {played_on}.")
    check_length(program.operations)
    return program


class Simulator:
    """Runs programs with one engine, whose stored propagators serve every run.

    Attributes:
        dropped: The probability that the last exact run did not follow.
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
        self._settings = settings
        self._evolver = Evolver(make_engine(settings.engine, system_of(device), jumps))
        self._instruments = Instruments(device, schedule.device.cutoffs)

    def exact(self, program: Iterable[Step], state: State, observe: Observer) -> list[Path]:
        """Return every path. Raises `TooManyBranchesError` past the limit on number or memory."""
        runner = self._runner(state, observe, None)
        paths = runner.run(program, Path(0, state))
        self.dropped = runner.dropped
        return paths

    def sampled(
        self,
        program: Sequence[Step],
        state: State,
        observe: Observer,
        trajectories: int,
        rng: np.random.Generator,
    ) -> Iterator[Path]:
        """Yield the paths of independent trajectories, a bounded number at a time."""
        runner = self._runner(state, observe, rng)
        batch = max(1, min(MAX_STATE_BYTES // (4 * state.data.nbytes), 2**14))
        for start in range(0, trajectories, batch):
            count = min(batch, trajectories - start)
            yield from runner.run(program, Path(0, state.scaled(count / trajectories), count))

    def _runner(self, state: State, observe: Observer, rng: np.random.Generator | None) -> Runner:
        branches = min(self._settings.max_branches, max(2, MAX_STATE_BYTES // state.data.nbytes))
        iterations = self._settings.max_iterations
        return Runner(self._evolver, self._instruments, observe, branches, iterations, rng)
