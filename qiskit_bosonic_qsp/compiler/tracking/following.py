"""Follows the exact state through every branch of a program, to see what each step meets.

Beside the exact state runs the one that has lost a photon on the way, so that the levels have room
for it. A branch that neither reaches is fitted for the state in front of it, which is what a wrong
record would send there.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache, partial

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.exact import kraus_operators, within_cutoffs
from qiskit_bosonic_qsp.program.native import Delay
from qiskit_bosonic_qsp.program.program import Body, Step, takes_device, walk
from qiskit_bosonic_qsp.program.steps import Logical, Rotation
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Expression

# The unnormalised kets for each classical memory, without and with a lost photon.
Paths = dict[tuple[int, bool], Complex]

_LOSS_PROBABILITY = 1e-2
_UNREACHED = 1e-12
_MOST_LOST_KETS = 16
_MOST_PATHS = 1024
_MOST_VISITS = 200_000
# The limits on visits and on the dimension where the state is followed only to judge an error.
_QUICK_VISITS, _QUICK_DIM = 2000, 1024


class _TooMuchError(Exception):
    """Following the state would take too much time or memory."""


def follow(
    steps: Body, device: Device, start: Complex | None, neglected: float, quick: bool
) -> dict[int, Followed]:
    """Return what each step meets, by its ``id``. It ends early if the state grows too large.

    Args:
        steps: The program's steps.
        device: Whose Hamiltonian acts in delays.
        start: The modes' state as columns on their cutoffs, or None for the vacuum.
        neglected: The population that may lie above the levels.
        quick: Whether to give up as soon as it takes noticeable time.
    """
    follower = _Follower(device, neglected, _QUICK_VISITS if quick else _MOST_VISITS)
    system = system_of(device)
    if 16 * system.dim * _MOST_LOST_KETS > MAX_STATE_BYTES or (quick and system.dim > _QUICK_DIM):
        return {}
    kets = np.zeros((system.dim, 1 if start is None else start.shape[1]), dtype=complex)
    if start is None:
        kets[0] = 1
    else:
        kets[within_cutoffs(system, range(system.num_modes))] = start
    # Forgetting the bits that no later step tests keeps the paths few.
    tested = [0]
    for step in reversed(steps):
        tested.append(tested[-1] | _tested_bits(step))
    paths: Paths = {(0, False): kets}
    for step, mask in zip(steps, reversed(tested[:-1]), strict=True):
        follower.tested = mask | _tested_bits(step)
        try:
            paths = follower.run([step], paths, [])
        except _TooMuchError:
            for inner in walk([step]):
                follower.met.pop(id(inner), None)
            break
        paths = _joined(((memory & mask, lost), kets) for (memory, lost), kets in paths.items())
    return follower.met


class _Follower:
    def __init__(self, device: Device, neglected: float, visits: int) -> None:
        self._system, self._neglected = system_of(device), neglected
        self._lowerings = [self._system.lowering(f"mode{m}") for m in range(device.num_modes)]
        self._operators = lru_cache(64)(partial(kraus_operators, device))
        self._visits_left, self._bytes = visits, 0
        self._counts: dict[int, float] = {}
        self.met: dict[int, Followed] = {}
        self.tested = 0

    def run(self, steps: Iterable[Step], paths: Paths, jumps: list[tuple[Step, Paths]]) -> Paths:
        """Return the paths at the end of `steps`. Those that break or continue go to `jumps`."""
        for step in steps:
            if not paths:
                break
            self._visits_left -= len(paths)
            if self._visits_left < 0 or len(paths) > _MOST_PATHS:
                raise _TooMuchError
            if isinstance(step, Logical | flow.Settle):
                self._record(step, paths)
            paths = self._after(step, paths, jumps)
        return paths

    def _after(self, step: Step, paths: Paths, jumps: list[tuple[Step, Paths]]) -> Paths:
        match step:
            case op.Break() | op.Continue():
                jumps.append((step, paths))
                return {}
            case op.Store(target, value):
                return _joined(
                    ((target.assign(memory, value.evaluate(memory)), lost), kets)
                    for (memory, lost), kets in paths.items()
                )
            case flow.Pulses(body):
                return self.run(body, paths, jumps)
            case flow.Box((body,), duration):
                return self.run([*body, Delay(duration)], paths, jumps)
            case flow.If() | flow.Switch():
                return _joined(self._branches(step, paths, jumps))
            case flow.While() | flow.Repeat():
                return self._loop(step, paths)
            case Rotation(resets=True):
                paths = self._after(op.Reset(step.ancilla), paths, jumps)
        return _joined(self._outcomes(step, paths))

    def _branches(
        self, step: flow.If | flow.Switch, paths: Paths, jumps: list[tuple[Step, Paths]]
    ) -> Iterator[tuple[tuple[int, bool], Complex]]:
        for index, body in enumerate(step.bodies):
            taken = {key: kets for key, kets in paths.items() if _choice(step, key[0]) == index}
            yield from self.run(body, taken, jumps).items()
            self._fill_in(body, paths)

    def _loop(self, loop: flow.While | flow.Repeat, paths: Paths) -> Paths:
        entry, passes = paths, 0
        done: Paths = {}
        while paths and not (isinstance(loop, flow.Repeat) and passes == loop.count):
            jumps: list[tuple[Step, Paths]] = []
            if isinstance(loop, flow.While):
                left = {k: kets for k, kets in paths.items() if not loop.condition.evaluate(k[0])}
                jumps.append((op.Break(), left))
                paths = {key: kets for key, kets in paths.items() if key not in left}
            paths, passes = self.run(loop.bodies[0], paths, jumps), passes + 1
            self._visits_left -= 1
            for jump, taken in jumps:
                if isinstance(jump, op.Break):
                    done = _joined([*done.items(), *taken.items()])
                else:
                    paths = _joined([*paths.items(), *taken.items()])
            if self._visits_left < 0:
                raise _TooMuchError
        self._fill_in(loop.bodies[0], entry)
        return _joined([*done.items(), *paths.items()])

    def _fill_in(self, body: Body, paths: Paths) -> None:
        first = next((step for step in body if isinstance(step, Logical | flow.Settle)), None)
        if first is not None and id(first) not in self.met:
            self.run(body, paths, [])

    def _outcomes(self, step: Step, paths: Paths) -> Iterator[tuple[tuple[int, bool], Complex]]:
        operators, bit = self._operators(step), getattr(step, "bit", None)
        for (memory, lost), kets in paths.items():
            if not operators:
                yield (memory, lost), kets
            for index, operator in enumerate(operators):
                record = memory if bit is None else Bits((bit,)).assign(memory, min(index, 1))
                yield (record & self.tested, lost), (after := np.asarray(operator @ kets))
                if takes_device(step) and not lost:
                    for lowering in self._lowerings:
                        yield (record & self.tested, True), np.asarray(lowering @ after)

    def _record(self, step: Step, paths: Paths) -> None:
        parts = [[k for (_, lost), k in paths.items() if lost == kind] for kind in (False, True)]
        exact, *rest = (np.hstack(part) for part in parts if part)
        # A pass of a loop counts by its probability, which a state with a lost photon lacks.
        weight = float(np.linalg.norm(exact)) ** 2 if parts[0] else _UNREACHED
        exact = exact / np.linalg.norm(exact)
        populations = _populations(exact) + sum(_LOSS_PROBABILITY * _populations(k) for k in rest)
        neglected = self._neglected
        if earlier := self.met.get(id(step)):
            before = self._counts[id(step)]
            neglected *= max(1.0, self._neglected * before / weight)
            shares = np.sqrt(np.array([before, weight]) / (before + weight))
            exact = _fewest(np.hstack([shares[0] * earlier.state, shares[1] * exact]))
            self._bytes -= earlier.state.nbytes
        levels = []
        for mode, cutoff in enumerate(self._system.cutoffs):
            tails = np.cumsum(np.bincount(self._system.occupations[mode], populations)[::-1])
            count = min(max(int((tails > neglected).sum()), 1), cutoff)
            levels.append(max(count, earlier.levels[mode]) if earlier else count)
        self._bytes += exact.nbytes
        if self._bytes > MAX_STATE_BYTES:
            raise _TooMuchError
        self._counts[id(step)] = self._counts.get(id(step), 0.0) + weight
        self.met[id(step)] = Followed(self._system, tuple(levels), exact)


def _populations(kets: Complex) -> Complex:
    return np.asarray((np.abs(kets) ** 2).sum(axis=1) / np.linalg.norm(kets) ** 2)


def _choice(step: flow.If | flow.Switch, memory: int) -> int:
    if isinstance(step, flow.If):
        return int(not step.condition.evaluate(memory))
    value = step.subject.evaluate(memory)
    return next((index for index, case in enumerate(step.cases) if value in case), len(step.cases))


def _joined(pairs: Iterable[tuple[tuple[int, bool], Complex]]) -> Paths:
    parts: dict[tuple[int, bool], list[Complex]] = {}
    for key, kets in pairs:
        if np.vdot(kets, kets).real > _UNREACHED:
            parts.setdefault(key, []).append(kets)
    return {
        key: _fewest(np.hstack(kets))[:, : _MOST_LOST_KETS if key[1] else None]
        if len(kets) > 1
        else kets[0]
        for key, kets in parts.items()
    }


def _fewest(kets: Complex) -> Complex:
    """Return the same mixture with as few kets as it takes, the likeliest first."""
    vectors, weights, _ = np.linalg.svd(kets, full_matrices=False)
    return np.asarray((vectors * weights)[:, weights > 1e-7 * weights[0]])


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
