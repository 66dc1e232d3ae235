"""Takes all measurement records through control flow together, whatever state each one carries."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Expression

Control = op.Store | op.If | op.While | op.Repeat | op.Break | op.Continue


@dataclass(frozen=True)
class Record:
    """One value of the classical memory. A subclass adds the state that goes with it."""

    memory: int


PathT = TypeVar("PathT", bound=Record)


@dataclass
class Exits(Generic[PathT]):
    """The paths that have left the body of the innermost loop early."""

    broke: list[PathT] = field(default_factory=list)
    continued: list[PathT] = field(default_factory=list)


class BranchWalk(ABC, Generic[PathT]):
    """The meaning of control flow, for both the simulator and the compiler."""

    @abstractmethod
    def through(self, body: Iterable[Any], paths: list[PathT], exits: Exits[PathT]) -> list[PathT]:
        """Return the paths at the end of `body`. Its control flow goes to `control`."""

    @abstractmethod
    def merged(self, paths: Iterable[PathT]) -> list[PathT]:
        """Join the paths that nothing can tell apart any more."""

    @abstractmethod
    def cut_short(
        self, loop: op.While | op.Repeat, paths: list[PathT], passes: int
    ) -> list[PathT] | None:
        """Return None if `paths` are to make another pass, or else those of them to keep."""

    def control(self, step: Control, paths: list[PathT], exits: Exits[PathT]) -> list[PathT]:
        """Return the paths after one step of control flow."""
        match step:
            case op.Store(bits, value):
                return self.merged(
                    replace(p, memory=bits.assign(p.memory, value.evaluate(p.memory)))
                    for p in paths
                )
            case op.If(condition, body, orelse):
                true, false = _split(condition, paths)
                ends = self.through(body, true, exits) + self.through(orelse, false, exits)
                return self.merged(ends)
            case op.Break() | op.Continue():
                (exits.broke if isinstance(step, op.Break) else exits.continued).extend(paths)
                return []
        return self._loop(step, paths)

    def _loop(self, loop: op.While | op.Repeat, paths: list[PathT]) -> list[PathT]:
        done: list[PathT] = []
        passes = 0
        while True:
            if isinstance(loop, op.While):
                paths, finished = _split(loop.condition, paths)
                done = self.merged(done + finished)
            if not paths or (isinstance(loop, op.Repeat) and passes == loop.count):
                return self.merged(done + paths)
            if (kept := self.cut_short(loop, paths, passes)) is not None:
                return self.merged(done + kept)
            exits: Exits[PathT] = Exits()
            paths = self.merged(self.through(loop.body, paths, exits) + exits.continued)
            done, passes = self.merged(done + exits.broke), passes + 1


def _split(condition: Expression, paths: list[PathT]) -> tuple[list[PathT], list[PathT]]:
    true = [path for path in paths if condition.evaluate(path.memory)]
    return true, [path for path in paths if not condition.evaluate(path.memory)]
