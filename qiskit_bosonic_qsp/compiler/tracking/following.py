"""Follows the exact state through every branch of a program, to find the input of each step.

Two more states are followed, so that the fitted levels have room for them: the one that has lost a
photon on the way, and the populations that the device's noise moves in waits and readouts, as in a
ring-down or a warm cavity. If only a wrong record leads into a branch, its steps are fitted for the
state just before that branch.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from itertools import groupby
from typing import Any, cast

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.compiler.parallel.parts import on_part, parts_of_steps
from qiskit_bosonic_qsp.compiler.readouts import readout_phases
from qiskit_bosonic_qsp.compiler.tracking import paths as mixtures
from qiskit_bosonic_qsp.compiler.tracking.kerr import cancelled_phases
from qiskit_bosonic_qsp.compiler.tracking.noise import RateEquations
from qiskit_bosonic_qsp.compiler.tracking.occupancy import NOISE_ABOVE_LEVELS, Followed
from qiskit_bosonic_qsp.compiler.tracking.paths import Kind, Path, noise_path, weights_of
from qiskit_bosonic_qsp.device.device import assignment_errors, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.exact import kraus_operators, within_cutoffs
from qiskit_bosonic_qsp.program.native import Delay, Read, Tone
from qiskit_bosonic_qsp.program.program import CancelKerr, Program, Step, Verbatim, walk
from qiskit_bosonic_qsp.program.steps import Logical, Table
from qiskit_bosonic_qsp.program.timing import step_duration
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.branches import BranchWalk, Control, Exits
from qiskit_bosonic_qsp.pulses.classical import Bits, bits_in
from qiskit_bosonic_qsp.simulation.branching.moving_frame import MovingFrame
from qiskit_bosonic_qsp.simulation.branching.states import Kets
from qiskit_bosonic_qsp.simulation.engines.choice import make_engine
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver, Run
from qiskit_bosonic_qsp.synthesis.options import Options

# The weight of the state that has lost a photon: about the chance of that in a long circuit.
_LOSS_PROBABILITY = 1e-2
# If a schedule leaves more than this past the cutoff, the state after it is not known.
_PAST_CUTOFF = 1e-2
# These keep the time to some seconds. A visit is one path through one step.
_MOST_PATHS, _MOST_VISITS = 1024, 200_000
# The exact state never leaves a while_loop that waits for a quantum jump.
_MOST_PASSES = 1000
# The limits on visits and on the dimension where the state is followed only to judge an error.
_QUICK_VISITS, _QUICK_DIM = 2000, 1024


_Recorded = Logical | CancelKerr | Verbatim


class _TooMuchError(Exception):
    """Following the state would take too much time or memory."""


def follow(program: Program, options: Options, fills: Mapping[int, float]) -> dict[int, Followed]:
    """Return the state before each step, by its ``id``. It ends early if that takes too much.

    Unless `levels` is ``"auto"`` it leaves out noise, and ends as soon as it takes noticeable time.
    For a `Verbatim` step it is the state afterwards.
    `fills` has the wait at the end of each box that is known to have one, by the box's ``id``.
    """
    system, quick = system_of(program.device), options.levels != "auto"
    too_large = 16 * system.dim * mixtures.MOST_LOST_KETS > MAX_STATE_BYTES
    # Only the state tells whether a finished schedule leaves its ancillas in |g>.
    needed = any(isinstance(s, Verbatim) and s.excites is None for s in walk(program.steps))
    # Likewise whether the circuit's own pulses take an ancilla above |e>.
    lowered = {id(s) for p in walk(program.steps) if isinstance(p, flow.Pulses) for s in walk([p])}
    own = (step for step in walk(program.steps) if id(step) not in lowered)
    needed |= system.ancilla_levels > 2 and any(isinstance(s, Tone | op.Drive) for s in own)
    if too_large or (quick and not needed and system.dim > _QUICK_DIM):
        return {}
    return _Follower(program, options, fills, quick).states()


class _Follower(BranchWalk[Path]):
    def __init__(
        self, program: Program, options: Options, fills: Mapping[int, float], quick: bool
    ) -> None:
        self._device = device = program.device.noiseless() if quick else program.device
        self._system = system = system_of(device)
        self._program, self._fills, self._neglected = program, fills, options.tolerance / 2
        modes = range(system.num_modes)
        self._lowerings = [system.lowering(f"mode{m}") for m in modes]
        self._operators = lru_cache(64)(partial(kraus_operators, device))
        self._readout_phases = cache(partial(readout_phases, device))
        self._parts = parts_of_steps(program, options)
        self._readout_time = step_duration(Read(0, 0), device)
        self._cancels_kerr = options.cancel_kerr
        # A heated ancilla spoils every gate, whatever it was fitted on.
        jumps = [jump for jump in jumps_of(device) if jump.source != "ancilla heating"]
        self._noise = RateEquations(system, jumps)
        decay = max((jump.rate for jump in jumps if jump.source == "ancilla decay"), default=0.0)
        self._decay_in_readout = -float(np.expm1(-decay * self._readout_time))
        self._visits_left, self._bytes = _QUICK_VISITS if quick else _MOST_VISITS, 0
        self._tested_bits, self._in_unreached_branch = 0, False
        # These three are by the id of a step: its state, and the probability summed over passes.
        self._states: dict[int, Followed] = {}
        self._weights: dict[int, float] = {}
        # The populations from noise: the most in any one pass, and the sum over all.
        self._noisy: dict[int, tuple[Real, Real]] = {}

    def states(self) -> dict[int, Followed]:
        system, steps, start = self._system, self._program.steps, self._program.start
        inside = within_cutoffs(system, range(system.num_modes))
        kets = np.zeros((system.dim, 1 if start is None else start.shape[1]), dtype=complex)
        kets[inside] = np.eye(len(inside), 1) if start is None else start
        # Forgetting the bits that no later step tests keeps the paths few.
        masks = [0]
        for step in reversed(steps):
            masks.append(masks[-1] | _tested_bits(step))
        paths, earlier = [Path(0, Kind.EXACT, kets)], list[Step]()
        for step in steps:
            self._tested_bits = masks.pop()
            try:
                paths = self.through([step], paths, Exits(), earlier)
            except _TooMuchError:
                for inner in walk([step]):
                    self._states.pop(id(inner), None)
                break
            paths = self.merged(replace(path, memory=path.memory & masks[-1]) for path in paths)
        for key in self._noisy.keys() & self._states.keys():
            (most, total), state = self._noisy[key], self._states[key]
            levels = self._levels(total, NOISE_ABOVE_LEVELS, state)
            self._states[key] = replace(state, levels=levels, noise=most)
        return self._states

    def through(
        self,
        body: Iterable[Step],
        paths: list[Path],
        exits: Exits[Path],
        earlier: list[Step] | None = None,
    ) -> list[Path]:
        earlier = [] if earlier is None else earlier
        for step in body:
            if not paths:
                break
            self._spend(len(paths))
            if isinstance(step, Logical | CancelKerr):
                self._record(step, paths)
            if isinstance(step, flow.Pulses):
                paths = self.through(step.body, paths, exits, earlier)
            elif isinstance(step, Verbatim):
                paths = self._in_schedules.through(step.operations, paths, Exits())
                self._record(step, paths)
                earlier.append(step)
            elif isinstance(step, flow.Box):
                rest = [Delay(self._fills[id(step)])] if id(step) in self._fills else []
                paths = self.through([*step.bodies[0], *rest], paths, exits, earlier)
            else:
                paths = self._after(step, paths, exits, step_duration(step, self._device, earlier))
                earlier.append(step)
        return paths

    @cached_property
    def _in_schedules(self) -> "_ScheduleFollower":
        return _ScheduleFollower(self)

    def merged(self, paths: Iterable[Path]) -> list[Path]:
        return mixtures.merged(paths)

    def cut_short(
        self, loop: op.While | op.Repeat, paths: list[Path], passes: int
    ) -> list[Path] | None:
        self._spend(1)
        counted = isinstance(loop, op.Repeat) and not flow.jumps_in(cast(flow.Body, loop.body))
        passes_left = getattr(loop, "count", 0) - passes
        if counted and passes_left * len(paths) * len(loop.body) > self._visits_left:
            raise _TooMuchError
        if isinstance(loop, op.While) and passes >= _MOST_PASSES:
            raise _TooMuchError
        return paths if all(path.kind is Kind.NOISE for path in paths) else None

    def _spend(self, visits: int) -> None:
        self._visits_left -= visits
        if self._visits_left < 0 or visits > _MOST_PATHS:
            raise _TooMuchError

    def _after(self, step: Step, paths: list[Path], exits: Exits[Path], time: float) -> list[Path]:
        if isinstance(step, flow.Flow):
            ends = self.through(step.operations(step.bodies), paths, exits)
            for body in step.bodies:
                first = next((s for s in walk(body) if isinstance(s, _Recorded)), None)
                if first is not None and id(first) not in self._states:
                    before, self._in_unreached_branch = self._in_unreached_branch, True
                    self.through(body, paths, Exits())
                    self._in_unreached_branch = before
            return ends
        if isinstance(step, Control):
            return self.control(step, paths, exits)
        if isinstance(step, Read | op.Reset | Delay | op.Wait) and time:
            if isinstance(step, Read | op.Reset) or self._cancels_kerr:
                self._record(step, paths)
            phases = cancelled_phases(self._system, step, time * self._cancels_kerr)
            if isinstance(step, Read | op.Reset):
                phases = phases * self._readout_phases(step.ancilla)
                phases = on_part(self._system, phases, self._parts.get(id(step)))
            paths = [
                p if p.kind is Kind.NOISE else replace(p, kets=phases[:, None] * p.kets)
                for p in paths
            ]
        if isinstance(step, Read | op.Reset):
            paths = self._noise.after(paths, time)
        paths = self.merged(new for path in paths for new in self._outcomes(step, path))
        if isinstance(step, Table) and step.bit is not None:
            return self._noise.after(paths, self._readout_time)
        return self._noise.after(paths, time) if isinstance(step, Delay | op.Wait) else paths

    def _outcomes(self, step: Step, path: Path) -> Iterator[Path]:
        operators, bit = self._operators(step), getattr(step, "bit", None)
        if not operators:
            yield path
        for index, operator in enumerate(operators):
            memory = path.memory if bit is None else Bits((bit,)).assign(path.memory, min(index, 1))
            memory &= self._tested_bits
            if path.kind is Kind.NOISE:
                kets = np.sqrt(np.asarray(abs(operator).power(2) @ path.kets**2))
            else:
                kets = np.asarray(operator @ path.kets)
            yield Path(memory, path.kind, kets)
            if isinstance(step, Read | Table) and bit is not None and path.kind is not Kind.LOST:
                errors = [pair[min(index, 1)] for pair in assignment_errors(self._device)]
                wrong = errors[step.ancilla] if isinstance(step, Read) else max(errors)
                if self._tested_bits >> bit & 1:
                    yield noise_path(memory ^ 1 << bit, wrong * weights_of(kets))
                if index and path.kind is Kind.EXACT and isinstance(step, Table):
                    # The borrowed ancilla decays at an unknown time, which scrambles the phases.
                    yield noise_path(memory, self._decay_in_readout * weights_of(kets))
            if flow.takes_device(step) and path.kind is Kind.EXACT:
                yield from (Path(memory, Kind.LOST, np.asarray(a @ kets)) for a in self._lowerings)

    def _record(self, step: Step, paths: list[Path]) -> None:
        *parts, noisy = ([path.kets for path in paths if path.kind is kind] for kind in Kind)
        if noisy:
            populations = weights_of(np.hstack(noisy))
            most, total = self._noisy.get(id(step), (0.0, 0.0))
            self._noisy[id(step)] = np.maximum(most, populations), total + populations
        if not any(parts):
            return
        kets, *lost = (np.hstack(part) for part in parts if part)
        # A pass of a loop counts by its probability, which a state with a lost photon lacks.
        weight = float(np.linalg.norm(kets)) ** 2 if parts[0] else mixtures.UNREACHED
        kets = kets / np.linalg.norm(kets)
        after_loss = sum(map(mixtures.populations_of, lost), np.zeros(len(kets)))
        peak = np.array([weights_of(kets), _LOSS_PROBABILITY * after_loss])
        populations = peak.sum(axis=0)
        neglected, reached = self._neglected, bool(parts[0]) and not self._in_unreached_branch
        before = self._weights.get(id(step), 0.0)
        if earlier := self._states.get(id(step)):
            reached &= earlier.reached
            peak = peak if earlier.peak is None else np.maximum(peak, earlier.peak)
            neglected *= max(1.0, self._neglected * before / weight)
            shares = np.sqrt(np.array([before, weight]) / (before + weight))
            kets = mixtures.fewest(np.hstack([shares[0] * earlier.state, shares[1] * kets]))
            self._bytes -= earlier.state.nbytes
        self._bytes += kets.nbytes
        if self._bytes > MAX_STATE_BYTES:
            raise _TooMuchError
        levels = self._levels(populations, neglected, earlier)
        self._weights[id(step)] = before + weight
        self._states[id(step)] = Followed(self._system, levels, kets, reached, peak=peak)

    def _levels(self, weights: Real, neglected: float, least: Followed | None) -> tuple[int, ...]:
        """Return each mode's levels that hold all but `neglected`, and no fewer than `least`."""
        levels = []
        for mode, cutoff in enumerate(self._system.cutoffs):
            tails = np.cumsum(np.bincount(self._system.occupations[mode], weights)[::-1])
            count = max(int((tails > neglected).sum()), least.levels[mode] if least else 1)
            levels.append(min(count, cutoff))
        return tuple(levels)


class _ScheduleFollower(BranchWalk[Path]):
    """Takes a follower's paths through a finished schedule, whose pulses are simulated."""

    def __init__(self, outer: _Follower) -> None:
        self._outer, self._system = outer, outer._system
        self._evolver = Evolver(make_engine("native", self._system, ()))
        self._frame = MovingFrame(outer._device, (), self._evolver)

    def merged(self, paths: Iterable[Path]) -> list[Path]:
        return self._outer.merged(paths)

    def cut_short(
        self, loop: op.While | op.Repeat, paths: list[Path], passes: int
    ) -> list[Path] | None:
        return self._outer.cut_short(loop, paths, passes)

    def through(self, body: Iterable[Any], paths: list[Path], exits: Exits[Path]) -> list[Path]:
        played = (step for step in body if not isinstance(step, op.Mark | op.Span))
        for evolves, group in groupby(played, lambda step: isinstance(step, op.Evolution)):
            for step in [tuple(group)] if evolves else group:
                self._outer._spend(len(paths))
                if isinstance(step, tuple):
                    paths = self._evolved(step, paths)
                elif isinstance(step, Control):
                    paths = self.control(step, paths, exits)
                elif isinstance(step, op.Readout):
                    paths = self._read(step, paths)
                else:
                    paths = self.merged(n for p in paths for n in self._outer._outcomes(step, p))
        return paths

    def _read(self, readout: op.Readout, paths: list[Path]) -> list[Path]:
        read = Read(readout.ancilla, cast(int, readout.bit))
        paths = self.merged(new for path in paths for new in self._outer._outcomes(read, path))
        excited = self._system.number(f"ancilla{readout.ancilla}")[:, None] > 0
        for place, path in enumerate(paths):
            if path.kind is not Kind.NOISE:
                zero, one = (self._evolver.evolve(shifts, path.kets) for shifts in readout.frames)
                paths[place] = replace(path, kets=np.where(excited, one, zero))
        return self._evolved((op.Wait(readout.duration),), paths)

    def _evolve(self, run: Run, kets: Complex, exact: bool = False) -> Complex:
        """Pulses may take a mode far past its cutoff, but the compiler must find it back inside."""
        if not self._frame.is_moved_by(run):
            return self._evolver.evolve(run, kets)
        self._frame.forget_extremes()
        state = self._frame.at_rest(*self._frame.evolve(run, Kets(kets[:, None]), ()))
        if exact and max(lost for lost, _ in self._frame.cut_off) > _PAST_CUTOFF:
            raise _TooMuchError
        return state.columns

    def _evolved(self, run: Run, paths: list[Path]) -> list[Path]:
        evolve, ends = partial(self._evolve, run), []
        for path in paths:
            if path.kind is Kind.NOISE:
                ends.append(noise_path(path.memory, mixtures.moved(evolve, weights_of(path.kets))))
                continue
            ends.append(replace(path, kets=(kets := evolve(path.kets, path.kind is Kind.EXACT))))
            if path.kind is Kind.EXACT and any(
                isinstance(step, op.Drive | op.Kick) for step in run
            ):
                lost = (np.asarray(a @ kets) for a in self._outer._lowerings)
                ends += (Path(path.memory, Kind.LOST, state) for state in lost)
        return self._outer._noise.after(self.merged(ends), sum(map(op.duration_of, run)))


def _tested_bits(step: Step) -> int:
    names = ("condition", "subject", "value")
    steps: list[object] = list(walk([step]))
    steps += [each for s in steps if isinstance(s, Verbatim) for each in op.walk(s.operations)]
    found = (getattr(inner, name, None) for inner in steps for name in names)
    return sum({1 << bit for expression in found if expression for bit in bits_in(expression)})
