"""The branching of a schedule on its measurements, written once for both engines."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import cast

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.device.channels import moves_photons
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.branches import BranchWalk, Control, Exits, Record
from qiskit_bosonic_qsp.pulses.classical import Bits
from qiskit_bosonic_qsp.simulation.branching.instruments import Instruments, Measuring, Transform
from qiskit_bosonic_qsp.simulation.branching.moving_frame import Alphas, MovingFrame
from qiskit_bosonic_qsp.simulation.branching.states import State, combined
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver, Run

_LEAST_PROBABILITY = 1e-15  # A less likely outcome is rounding error.
_LEFT_IN_LOOP = 1e-12  # A loop counts as ended when at most this probability is still in it.
# Over this time, simultaneous pulses move a mode much as its own drive would alone, so that a
# `Watch` can predict whether it reaches the cutoff.
_PREDICTABLE_TIME = 48e-9


@dataclass(frozen=True)
class Path(Record):
    """One value of the classical memory, with the unnormalised state that goes with it.

    Attributes:
        trajectories: How many sampled trajectories took this path; 0 in an exact run.
        bosons_added: The most bosons that measurements added on the way.
        alphas: The displacement of the moving frame in which `state` is given.
    """

    state: State
    trajectories: int = 0
    bosons_added: int = 0
    alphas: Alphas = ()

    @property
    def probability(self) -> float:
        """The probability of the path."""
        return float(self.state.populations.sum())

    def scaled(self, factor: float) -> Path:
        """Return the path with its probability multiplied by `factor`."""
        return self if factor == 1 else replace(self, state=self.state.scaled(factor))


Step = op.Operation | Transform
Observer = Callable[[Sequence[Step], Sequence[Path]], None]


class TooManyBranchesError(RuntimeError):
    """An exact run has passed its limit."""


@dataclass
class Runner(BranchWalk[Path]):
    """Takes all paths through a program in step, so that they share each solve.

    Attributes:
        observers: Each sees the paths just before every run of evolution and every other step.
            Before a run, but at no other time, those may be in a moving frame.
        rng: If given, outcomes are sampled for the paths' trajectories.
        dropped: The probability of the paths that were too unlikely to follow.
    """

    evolver: Evolver
    instruments: Instruments
    observers: tuple[Observer, ...]
    max_branches: int
    max_iterations: int
    rng: np.random.Generator | None = None
    frame: MovingFrame | None = None
    dropped: float = 0.0

    def observed_by(self, *observers: Observer) -> Runner:
        """Return a runner with more observers."""
        return replace(self, observers=self.observers + observers)

    def run(self, program: Iterable[Step], start: Path) -> list[Path]:
        """Return the paths at the end of `program`."""
        return self.merged(self._at_rest(self.through(program, [start], Exits())))

    def through(self, body: Iterable[Step], paths: list[Path], exits: Exits[Path]) -> list[Path]:
        """See `BranchWalk`."""
        for channels, group in groupby(body, _group_of):
            for steps in _stages(channels, tuple(group)):
                if not paths:
                    return paths
                shown = self._at_rest(paths, noting=False) if channels is None else paths
                for observe in self.observers:
                    observe(steps, shown)
                if channels is None:
                    paths = self._step(steps[0], paths, exits)
                else:
                    paths = self._evolved(cast(Run, steps), paths)
        return paths

    def _step(self, step: Step, paths: list[Path], exits: Exits[Path]) -> list[Path]:
        if isinstance(step, op.SimulationOnly) or (
            isinstance(step, Transform)
            and self.frame
            and not all(self.frame.commutes_with(step.operators, path.alphas) for path in paths)
        ):
            paths = self._at_rest(paths)
        match step:
            case op.Readout() | op.MeasureFock() | Transform():
                return self._measure(step, paths)
            case op.Reset() | op.Initialize() | op.ResetFock():
                return [replace(p, state=self.instruments.prepare(step, p.state)) for p in paths]
            case op.BosonAdded():
                return [replace(p, bosons_added=p.bosons_added + 1) for p in paths]
        return self.control(step, paths, exits) if isinstance(step, Control) else paths

    def cut_short(
        self, loop: op.While | op.Repeat, paths: list[Path], passes: int
    ) -> list[Path] | None:
        """See `BranchWalk`."""
        if isinstance(loop, op.Repeat) or passes < self.max_iterations:
            return None
        left = sum(path.probability for path in paths)
        if left > _LEFT_IN_LOOP:
            raise RuntimeError(
                f"A while_loop has not ended at the limit of max_iterations={self.max_iterations}: "
                f"a probability of {left:.2g} is still in it. Check its condition, or raise "
                "max_iterations."
            )
        self.dropped += left
        return []

    def _measure(self, step: Measuring, paths: list[Path]) -> list[Path]:
        recorded: list[list[Path]] = [[], []]
        for path in paths:
            for value, child in self._children(path, self.instruments.outcomes(step, path.state)):
                if step.bit is not None:
                    child = replace(child, memory=Bits((step.bit,)).assign(child.memory, value))
                recorded[value].append(child)
        zero, one = map(self.merged, recorded)
        if isinstance(step, op.Readout):
            wait = (op.Wait(step.duration),) if step.duration else ()
            zero = self._evolved(wait + step.frames[0], zero)
            one = self._evolved(wait + step.frames[1], one)
        return self.merged(zero + one)

    def _children(self, path: Path, states: list[State]) -> Iterator[tuple[int, Path]]:
        children = [replace(path, state=state) for state in states]
        chances = np.array([max(child.probability, 0.0) for child in children])
        if self.rng is None:
            self.dropped += float(chances[chances < _LEAST_PROBABILITY].sum())
            yield from ((j, c) for j, c in enumerate(children) if chances[j] >= _LEAST_PROBABILITY)
            return
        counts = self.rng.multinomial(path.trajectories, chances / chances.sum())
        for value in np.flatnonzero(counts):
            share = counts[value] / path.trajectories
            state = states[value].scaled(share * chances.sum() / chances[value])
            yield int(value), replace(path, state=state, trajectories=int(counts[value]))

    def merged(self, paths: Iterable[Path]) -> list[Path]:
        """See `BranchWalk`."""
        # Sampling again from a merged state would correlate the trajectories.
        if self.rng is not None:
            return list(paths)
        result = merged(paths)
        if len(result) > self.max_branches:
            raise TooManyBranchesError(f"The circuit has more than {self.max_branches} branches.")
        return result

    def _at_rest(self, paths: list[Path], *, noting: bool = True) -> list[Path]:
        """Return the paths in the usual frame."""
        if not (frame := self.frame):
            return paths
        states = (frame.at_rest(path.state, path.alphas, noting=noting) for path in paths)
        return [replace(p, state=s, alphas=()) for p, s in zip(paths, states, strict=True)]

    def _evolved(self, run: Run, paths: list[Path]) -> list[Path]:
        if not run or not paths:
            return paths
        if self.frame and (self.frame.is_moved_by(run) or any(path.alphas for path in paths)):
            ends = ((path, *self.frame.evolve(run, path.state, path.alphas)) for path in paths)
            return [replace(path, state=state, alphas=alphas) for path, state, alphas in ends]
        parts = [path.state.columns for path in paths]
        evolved = self.evolver.evolve(run, np.hstack(parts))
        edges = np.cumsum([part.shape[1] for part in parts[:-1]], dtype=int)
        pairs = zip(paths, np.hsplit(evolved, edges), strict=True)
        return [replace(path, state=path.state.with_columns(part.copy())) for path, part in pairs]


def populations_of(paths: Iterable[Path]) -> Real:
    """Return the population of each basis state, summed over `paths`."""
    return np.asarray(np.sum([path.state.populations for path in paths], axis=0))


def merged(paths: Iterable[Path]) -> list[Path]:
    """Join the paths with the same memory and frame, since nothing can tell them apart any more."""
    by_memory: dict[tuple[int, Alphas], Path] = {}
    for path in paths:
        if earlier := by_memory.get((path.memory, path.alphas)):
            path = Path(
                path.memory,
                combined(earlier.state, path.state),
                earlier.trajectories + path.trajectories,
                max(earlier.bosons_added, path.bosons_added),
                path.alphas,
            )
        by_memory[path.memory, path.alphas] = path
    return list(by_memory.values())


def signals_of(step: Step) -> tuple[op.Play | op.Kick, ...]:
    """Return what a step sends to each channel."""
    if isinstance(step, op.Drive):
        return step.plays
    return (step,) if isinstance(step, op.Kick) else ()


def _group_of(step: Step) -> tuple[str, ...] | None:
    """Pulses on modes mix photon numbers, so they stay apart from the runs that conserve them."""
    channels = tuple(signal.channel for signal in signals_of(step))
    if any(map(moves_photons, channels)):
        return channels
    return () if isinstance(step, op.Evolution) else None


def _stages(channels: tuple[str, ...] | None, group: tuple[Step, ...]) -> Iterator[Sequence[Step]]:
    """Yield the parts of a group between which observers look."""
    if channels is not None and len(channels) < 2:
        yield group
        return
    for step in group:
        if isinstance(step, op.MultiPlay):
            length = max(1, round(_PREDICTABLE_TIME / step.dt))
            yield from ((piece,) for piece in op.split(step, length))
        else:
            yield (step,)
