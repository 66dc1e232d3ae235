"""One schedule on one device: exactly if its branches are few, or else by trajectories."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import Jump, jumps_of
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.instruments import Instruments
from qiskit_bosonic_qsp.simulation.branching.moving_frame import MovingFrame
from qiskit_bosonic_qsp.simulation.branching.runner import (
    Observer,
    Path,
    Runner,
    Step,
    TooManyBranchesError,
)
from qiskit_bosonic_qsp.simulation.branching.states import Density, Kets, State
from qiskit_bosonic_qsp.simulation.branching.watch import Finding, Watch
from qiskit_bosonic_qsp.simulation.engines.choice import engine_name, make_engine
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver
from qiskit_bosonic_qsp.simulation.progress import progress_of

MAX_BRANCHES = 1024
MAX_ITERATIONS = 1000
_MOST_TRAJECTORIES_AT_ONCE = 2**14  # Each is a Python object, however small its state.


@dataclass(frozen=True)
class Settings:
    """See `simulate` for what each means. The defaults suit a run that the user did not ask for."""

    engine: str = "native"
    max_branches: int = MAX_BRANCHES
    max_iterations: int = MAX_ITERATIONS
    solver_options: Mapping[str, Any] | None = None
    progress: bool = False

    @classmethod
    def checked(
        cls,
        engine: str | None,
        max_branches: int = MAX_BRANCHES,
        max_iterations: int = MAX_ITERATIONS,
        solver_options: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> Settings:
        """Build from a user's arguments."""
        return cls(
            engine_name(engine, solver_options),
            whole_number("max_branches", max_branches, 1),
            whole_number("max_iterations", max_iterations, 1),
            solver_options,
            progress,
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
        on_finding: Callable[[Finding], None] = lambda found: warn(found.message),
    ) -> None:
        self._on_finding = on_finding
        self._jumps = jumps_of(device) if jumps is None else jumps
        self.noisy, self.dropped = bool(self._jumps), 0.0
        self.trajectories: int | None = None
        self._schedule, self._device, self._settings = schedule, device, settings
        model = system_of(device), self._jumps, settings.solver_options
        self._evolver = Evolver(make_engine(settings.engine, *model))
        self._frame = None
        if device.max_photons is not None:
            self._frame = MovingFrame(device, self._jumps, self._evolver, settings.solver_options)
        self._instruments = Instruments(device, schedule.device.cutoffs)

    def run(self, state: Kets, trajectories: int, rng: np.random.Generator) -> Iterable[Path]:
        """Return the schedule's exact paths, or sample some lazily if those are too many."""
        try:
            return self.watched(self._schedule.operations, state)
        except TooManyBranchesError:
            self.trajectories = trajectories
        return self._sampled(state, trajectories, rng)

    def watched(
        self, program: Sequence[Step], state: Kets, *observers: Observer, cutoffs: bool = True
    ) -> list[Path]:
        """Do as `exact` does, and issue the warnings of a `Watch`."""
        paths = self.exact(program, state, watch := self._watch(cutoffs), *observers)
        self._warn(watch.findings(paths), state, cutoffs)
        return paths

    def exact(self, program: Sequence[Step], state: State, *observers: Observer) -> list[Path]:
        """Return every path. Raises `TooManyBranchesError` past the limit on number or memory."""
        state = self._held(state)
        with self._runner(program, state, observers) as runner:
            paths = runner.run(program, Path(0, state))
        self.dropped = runner.dropped
        return paths

    def _sampled(self, start: Kets, trajectories: int, rng: np.random.Generator) -> Iterator[Path]:
        """Yield the paths of independent trajectories, a bounded number at a time."""
        program, state = self._schedule.operations, self._held(start)
        batch = max(1, min(MAX_STATE_BYTES // (4 * state.data.nbytes), _MOST_TRAJECTORIES_AT_ONCE))
        counts = [min(batch, trajectories - done) for done in range(0, trajectories, batch)]
        findings: list[Finding] = []
        with self._runner(program, state, (), rng, len(counts)) as runner:
            for index, count in enumerate(counts):
                # The first batch is a fair sample for the watch, which expects a total of 1.
                watch = [] if index else [self._watch(True)]
                paths = runner.observed_by(*watch).run(program, Path(0, state, count))
                findings += [found for each in watch for found in each.findings(paths)]
                yield from (path.scaled(count / trajectories) for path in paths)
        self._warn(findings, start, True)

    @contextmanager
    def _runner(
        self,
        program: Sequence[Step],
        state: State,
        observers: tuple[Observer, ...],
        rng: np.random.Generator | None = None,
        passes: int = 1,
    ) -> Iterator[Runner]:
        settings = self._settings
        branches = min(settings.max_branches, max(2, MAX_STATE_BYTES // state.data.nbytes))
        slow = settings.engine == "dynamics" and not settings.solver_options
        with progress_of(program, passes, show=settings.progress, suggest_native=slow) as count:
            limits = branches, settings.max_iterations
            yield Runner(
                self._evolver, self._instruments, (*observers, count), *limits, rng, self._frame
            )

    def _held(self, state: State) -> State:
        return Density.of(state) if self.noisy and isinstance(state, Kets) else state

    def _watch(self, cutoffs: bool) -> Watch:
        if self._frame:
            self._frame.forget_extremes()
        return Watch(system_of(self._device), self._jumps, cutoffs, self._frame)

    def _warn(self, findings: list[Finding], start: Kets, cutoffs: bool) -> None:
        """Issue the warnings. One that noise may explain counts only if it holds without noise."""
        clean = self._device.noiseless()
        if self._device != clean and any(found.may_be_noise for found in findings):
            settings = Settings(max_iterations=self._settings.max_iterations)
            noiseless = Simulator(self._schedule, clean, settings)
            watch = Watch(system_of(clean), self._jumps, cutoffs, noiseless._frame)
            # Without noise a loop may never end. What the watch saw up to then still holds.
            with suppress(RuntimeError):
                noiseless.exact(self._schedule.operations, start, watch)
            sure = [found for found in findings if not found.may_be_noise]
            findings = list({found.key: found for found in watch.findings([]) + sure}.values())
        for found in findings:
            self._on_finding(found)
