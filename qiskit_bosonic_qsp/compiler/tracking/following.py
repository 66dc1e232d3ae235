"""Follows the exact state through every branch of a program, to see what each step meets.

Beside the exact state runs the one that has lost a photon on the way, so that the levels have room
for it. A branch that neither reaches is fitted for the state in front of it, which is what a wrong
record would send there. Last come the populations that the device's own noise takes elsewhere in
waits and readouts, as a ring-down or a warm cavity does.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed
from qiskit_bosonic_qsp.compiler.tracking.paths import (
    MOST_LOST_KETS,
    UNREACHED,
    Key,
    Kind,
    Paths,
    after_noise,
    fewest,
    hold_kets,
    joined,
    populations_of,
    stray,
    weights_of,
)
from qiskit_bosonic_qsp.compiler.tracking.readouts import Readouts
from qiskit_bosonic_qsp.compiler.tracking.straying import Straying
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.exact import kraus_operators, within_cutoffs
from qiskit_bosonic_qsp.program.native import Delay, Read
from qiskit_bosonic_qsp.program.program import Body, Step, takes_device, walk
from qiskit_bosonic_qsp.program.steps import Logical, Rotation, Table
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Expression

# The strayed population that may lie above the levels: well below what noise costs any one gate.
_STRAYED_ABOVE = 1e-4
_LOSS_PROBABILITY = 1e-2
_MOST_PATHS = 1024
_MOST_VISITS = 200_000
# The exact state never leaves a loop that waits for a jump.
_MOST_PASSES = 1000
# The limits on visits and on the dimension where the state is followed only to judge an error.
_QUICK_VISITS, _QUICK_DIM = 2000, 1024


class _TooMuchError(Exception):
    """Following the state would take too much time or memory."""


def follow(
    steps: Body,
    device: Device,
    start: Complex | None,
    neglected: float,
    quick: bool,
    rests: Mapping[int, float],
) -> dict[int, Followed]:
    """Return what each step meets, by its ``id``. It ends early if the state grows too large.

    Args:
        steps: The program's steps.
        device: Whose Hamiltonian and noise act in delays.
        start: The modes' state as columns on their cutoffs, or None for the vacuum.
        neglected: The population that may lie above the levels.
        quick: Whether to leave out noise, and give up as soon as it takes noticeable time.
        rests: The wait at the end of each box that is known to have one, by its ``id``.
    """
    system = system_of(device)
    if 16 * system.dim * MOST_LOST_KETS > MAX_STATE_BYTES or (quick and system.dim > _QUICK_DIM):
        return {}
    visits = _QUICK_VISITS if quick else _MOST_VISITS
    follower = _Follower(device.noiseless() if quick else device, neglected, visits, rests)
    kets = np.zeros((system.dim, 1 if start is None else start.shape[1]), dtype=complex)
    if start is None:
        kets[0] = 1
    else:
        kets[within_cutoffs(system, range(system.num_modes))] = start
    # Forgetting the bits that no later step tests keeps the paths few.
    tested = [0]
    for step in reversed(steps):
        tested.append(tested[-1] | _tested_bits(step))
    paths: Paths = {(0, Kind.EXACT): kets}
    earlier: list[Step] = []
    for step, mask in zip(steps, reversed(tested[:-1]), strict=True):
        follower.tested = mask | _tested_bits(step)
        try:
            paths = follower.run([step], paths, [], earlier)
        except _TooMuchError:
            for inner in walk([step]):
                follower.met.pop(id(inner), None)
            break
        paths = joined(((memory & mask, kind), kets) for (memory, kind), kets in paths.items())
    strayed = follower.strayed
    return {
        k: _widened(met, *strayed[k]) if k in strayed else met for k, met in follower.met.items()
    }


class _Follower:
    def __init__(
        self, device: Device, neglected: float, visits: int, rests: Mapping[int, float]
    ) -> None:
        self._system, self._neglected = system_of(device), neglected
        self._lowerings = [self._system.lowering(f"mode{m}") for m in range(device.num_modes)]
        self._operators = lru_cache(64)(partial(kraus_operators, device))
        # A heated ancilla spoils every gate, whatever it was fitted on.
        jumps = [jump for jump in jumps_of(device) if jump.source != "ancilla heating"]
        self._straying, self._readouts = Straying(self._system, jumps), Readouts(device)
        self._rests, self._filling_in = rests, False
        self._visits_left, self._bytes = visits, 0
        self._counts: dict[int, float] = {}
        self.met: dict[int, Followed] = {}
        # The most that one pass of a step meets, and the sum over its passes.
        self.strayed: dict[int, tuple[Real, Real]] = {}
        self.tested = 0

    def run(
        self,
        steps: Iterable[Step],
        paths: Paths,
        jumps: list[tuple[Step, Paths]],
        earlier: list[Step] | None = None,
    ) -> Paths:
        """Return the paths at the end of `steps`, which are added to the `earlier` ones.

        Paths that break or continue go to `jumps`.
        """
        earlier = [] if earlier is None else earlier
        for step in steps:
            if not paths:
                break
            self._visits_left -= len(paths)
            if self._visits_left < 0 or len(paths) > _MOST_PATHS:
                raise _TooMuchError
            if isinstance(step, Logical | flow.Settle):
                self._record(step, paths)
            if isinstance(step, flow.Pulses):
                paths = self.run(step.body, paths, jumps, earlier)
            elif isinstance(step, flow.Box):
                rest = [Delay(self._rests[id(step)])] if id(step) in self._rests else []
                paths = self.run([*step.bodies[0], *rest], paths, jumps, earlier)
            else:
                paths = self._after(step, self._read(step, paths, earlier), jumps)
                earlier.append(step)
        return paths

    def _read(self, step: Step, paths: Paths, earlier: list[Step]) -> Paths:
        """Let the time of a step's plain readout pass, if it has one."""
        if isinstance(step, Rotation) and step.resets:
            excited = self._system.number(f"ancilla{step.ancilla}") > 0
            if not any(kets[excited].any() for kets in paths.values()):
                return paths
        elif not isinstance(step, Read | op.Reset):
            return paths
        if not isinstance(step, Read) and flow.just_read(earlier, step.ancilla):
            return paths
        phases = self._readouts.phases(step.ancilla)[:, None]
        paths = {k: kets if k[1] is Kind.STRAYED else phases * kets for k, kets in paths.items()}
        return after_noise(paths, self._straying, self._readouts.duration)

    def _after(self, step: Step, paths: Paths, jumps: list[tuple[Step, Paths]]) -> Paths:
        match step:
            case op.Break() | op.Continue():
                jumps.append((step, paths))
                return {}
            case op.Store(target, value):
                return joined(
                    ((target.assign(memory, value.evaluate(memory)), kind), kets)
                    for (memory, kind), kets in paths.items()
                )
            case flow.If() | flow.Switch():
                return joined(self._branches(step, paths, jumps))
            case flow.While() | flow.Repeat():
                return self._loop(step, paths)
            case Rotation(resets=True):
                paths = self._after(op.Reset(step.ancilla), paths, jumps)
        paths = joined(self._outcomes(step, paths))
        if isinstance(step, Delay | op.Wait):
            return after_noise(paths, self._straying, step.duration)
        if isinstance(step, Table) and step.bit is not None:
            return after_noise(paths, self._straying, self._readouts.duration)
        return paths

    def _branches(
        self, step: flow.If | flow.Switch, paths: Paths, jumps: list[tuple[Step, Paths]]
    ) -> Iterator[tuple[Key, Complex]]:
        for index, body in enumerate(step.bodies):
            taken = {key: kets for key, kets in paths.items() if _choice(step, key[0]) == index}
            yield from self.run(body, taken, jumps).items()
            self._fill_in(body, paths)

    def _loop(self, loop: flow.While | flow.Repeat, paths: Paths) -> Paths:
        entry, passes = paths, 0
        done: Paths = {}
        while hold_kets(paths) and not (isinstance(loop, flow.Repeat) and passes == loop.count):
            jumps: list[tuple[Step, Paths]] = []
            if isinstance(loop, flow.While):
                left = {k: kets for k, kets in paths.items() if not loop.condition.evaluate(k[0])}
                jumps.append((op.Break(), left))
                paths = {key: kets for key, kets in paths.items() if key not in left}
            paths, passes = self.run(loop.bodies[0], paths, jumps), passes + 1
            self._visits_left -= 1
            for jump, taken in jumps:
                if isinstance(jump, op.Break):
                    done = joined([*done.items(), *taken.items()])
                else:
                    paths = joined([*paths.items(), *taken.items()])
            if self._visits_left < 0 or (isinstance(loop, flow.While) and passes > _MOST_PASSES):
                raise _TooMuchError
        self._fill_in(loop.bodies[0], entry)
        return joined([*done.items(), *paths.items()])

    def _fill_in(self, body: Body, paths: Paths) -> None:
        first = next((step for step in walk(body) if isinstance(step, Logical | flow.Settle)), None)
        if first is not None and id(first) not in self.met:
            before, self._filling_in = self._filling_in, True
            self.run(body, paths, [])
            self._filling_in = before

    def _outcomes(self, step: Step, paths: Paths) -> Iterator[tuple[Key, Complex]]:
        operators, bit = self._operators(step), getattr(step, "bit", None)
        for (memory, kind), kets in paths.items():
            if not operators:
                yield (memory, kind), kets
            for index, operator in enumerate(operators):
                record = memory if bit is None else Bits((bit,)).assign(memory, min(index, 1))
                record &= self.tested
                if kind is Kind.STRAYED:
                    after = np.sqrt(np.asarray(abs(operator).power(2) @ kets**2))
                else:
                    after = np.asarray(operator @ kets)
                yield (record, kind), after
                if bit is not None and kind is not Kind.LOST:
                    if self.tested >> bit & 1:
                        yield stray(record ^ 1 << bit, after, self._readouts.wrong_record(step))
                    if kind is Kind.EXACT:
                        yield stray(record, after, self._readouts.scrambling(step, index))
                if takes_device(step) and kind is Kind.EXACT:
                    for lowering in self._lowerings:
                        yield (record, Kind.LOST), np.asarray(lowering @ after)

    def _record(self, step: Step, paths: Paths) -> None:
        *parts, strays = ([k for key, k in paths.items() if key[1] is kind] for kind in Kind)
        if strays:
            strayed = weights_of(np.hstack(strays))
            most, total = self.strayed.get(id(step), (0.0, 0.0))
            self.strayed[id(step)] = np.maximum(most, strayed), total + strayed
        if not any(parts):
            return
        exact, *rest = (np.hstack(part) for part in parts if part)
        # A pass of a loop counts by its probability, which a state with a lost photon lacks.
        weight = float(np.linalg.norm(exact)) ** 2 if parts[0] else UNREACHED
        exact = exact / np.linalg.norm(exact)
        populations = populations_of(exact) + sum(
            _LOSS_PROBABILITY * populations_of(k) for k in rest
        )
        neglected, reached = self._neglected, bool(parts[0]) and not self._filling_in
        if earlier := self.met.get(id(step)):
            reached &= earlier.reached
            before = self._counts[id(step)]
            neglected *= max(1.0, self._neglected * before / weight)
            shares = np.sqrt(np.array([before, weight]) / (before + weight))
            exact = fewest(np.hstack([shares[0] * earlier.state, shares[1] * exact]))
            self._bytes -= earlier.state.nbytes
        levels = _levels(self._system, populations, neglected, earlier)
        self._bytes += exact.nbytes
        if self._bytes > MAX_STATE_BYTES:
            raise _TooMuchError
        self._counts[id(step)] = self._counts.get(id(step), 0.0) + weight
        self.met[id(step)] = Followed(self._system, levels, exact, reached)


def _levels(
    system: System, populations: Real, neglected: float, least: Followed | None
) -> tuple[int, ...]:
    """Return the levels of each mode that hold all but `neglected`, and no fewer than `least`."""
    levels = []
    for mode, cutoff in enumerate(system.cutoffs):
        tails = np.cumsum(np.bincount(system.occupations[mode], populations)[::-1])
        count = max(int((tails > neglected).sum()), least.levels[mode] if least else 1)
        levels.append(min(count, cutoff))
    return tuple(levels)


def _widened(met: Followed, most: Real, total: Real) -> Followed:
    return replace(met, levels=_levels(met.system, total, _STRAYED_ABOVE, met), strayed=most)


def _choice(step: flow.If | flow.Switch, memory: int) -> int:
    if isinstance(step, flow.If):
        return int(not step.condition.evaluate(memory))
    value = step.subject.evaluate(memory)
    return next((index for index, case in enumerate(step.cases) if value in case), len(step.cases))


def _tested_bits(step: Step) -> int:
    names = ("condition", "subject", "value")
    found = (getattr(inner, name, None) for inner in walk([step]) for name in names)
    return sum({1 << bit for expression in found if expression for bit in _bits_in(expression)})


def _bits_in(expression: Expression) -> Iterator[int]:
    if isinstance(expression, Bits):
        yield from expression.indices
    elif isinstance(expression, Apply):
        for operand in expression.operands:
            yield from _bits_in(operand)
