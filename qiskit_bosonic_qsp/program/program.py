"""A whole program, and the steps that hold other steps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Self

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.channels import moves_photons, parse_channel
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.program.native import Delay, Native, Phase, Read, Tone
from qiskit_bosonic_qsp.program.steps import Gaussian, Logical, Rotation, StateMap, Table
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Constant, Expression
from qiskit_bosonic_qsp.pulses.report import LoweringReport

HERALD_REGISTER = "herald"


@dataclass(frozen=True, eq=False)
class Flow:
    """Control flow."""

    bodies: tuple[Body, ...]

    def rebuilt(self, rewrite: Callable[[Body], Iterable[Step]]) -> Self:
        """Return a copy with each body rewritten."""
        return replace(self, bodies=tuple(tuple(rewrite(body)) for body in self.bodies))

    def operations(self, bodies: Sequence[tuple[Any, ...]]) -> tuple[Any, ...]:
        """Return the same control flow in a schedule's operations, around other `bodies`."""
        match self:
            case If():
                return (op.If(self.condition, *bodies),)
            case While():
                return (op.While(self.condition, *bodies),)
            case Repeat():
                return (op.Repeat(self.count, *bodies),)
        assert isinstance(self, Switch)
        chain = bodies[-1]
        for values, body in reversed(list(zip(self.cases, bodies[:-1], strict=True))):
            tests = (Apply("equal", (self.subject, Constant(value))) for value in values)
            chain = (op.If(reduce(lambda a, b: Apply("logic_or", (a, b)), tests), body, chain),)
        return chain


@dataclass(frozen=True, eq=False)
class If(Flow):
    """The first body where `condition` is not 0, and the second elsewhere."""

    condition: Expression


@dataclass(frozen=True, eq=False)
class Switch(Flow):
    """The body whose `cases` hold the value of `subject`. One more, the last, takes the rest."""

    subject: Expression
    cases: tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class While(Flow):
    """Its one body, for as long as `condition` is not 0."""

    condition: Expression


@dataclass(frozen=True, eq=False)
class Repeat(Flow):
    """Its one body, `count` times."""

    count: int


@dataclass(frozen=True, eq=False)
class Box(Flow):
    """Its one body, and then a delay that fills `duration`."""

    duration: float


@dataclass(frozen=True, eq=False)
class Pulses:
    """The native steps that do one logical step, and are right only as a whole.

    Attributes:
        mark: The levels that they were made for.
        options: The options that shaped them, where those were not at their defaults.
        needs: The ancillas that must be in |g> before them.
        excites: The ancillas that they may leave outside |g>.
        frees: The ancillas that they bring back to |g>.
    """

    body: Body
    report: LoweringReport
    mark: op.Mark
    options: Mapping[str, Any]
    needs: frozenset[int] = frozenset()
    excites: frozenset[int] = frozenset()
    frees: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Verbatim:
    """The operations of a finished schedule, which play exactly as they are.

    Attributes:
        options: As in `Pulses`; None if they are the user's own, which no option should reach.
        excites: As in `Pulses`; None while it is not known.
        frees: As in `Pulses`, once `excites` is known.
    """

    operations: tuple[op.Operation, ...]
    reports: tuple[LoweringReport, ...] = ()
    name: str = "schedule"
    options: Mapping[str, Any] | None = None
    excites: frozenset[int] | None = None
    frees: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class CancelKerr:
    """A request to undo the Kerr that `modes` have gathered, all but `left` seconds of it.

    Attributes:
        read: An ancilla that was just read in |e>, so that χ′ has added to their Kerr.
    """

    modes: tuple[int, ...]
    left: float = 0.0
    read: int | None = None


Step = Logical | Native | Flow | Pulses | Verbatim | CancelKerr
Body = tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class Program:
    """Steps that happen one after another on `device`. Once lowered, it holds no logical ones.

    Attributes:
        num_clbits: The circuit's classical bits. Later ones are free for heralds, and then hold
            classical variables.
        registers: The name and the bits of each classical register.
        names: The names of the circuit's other registers, which a new one must avoid.
        options: Compile options that came with the circuit.
        start: The modes' initial state that came with it, as the columns of a mixture.
        kerr_cancelled: Whether the Kerr of its native waits and its readouts is undone already.
    """

    device: Device
    steps: Body
    num_clbits: int = 0
    registers: tuple[tuple[str, tuple[int, ...]], ...] = ()
    names: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    start: Complex | None = None
    kerr_cancelled: bool = False


def walk(steps: Iterable[Step]) -> Iterator[Step]:
    """Yield each step in order, and after it those that it holds."""
    for step in steps:
        yield step
        if isinstance(step, Flow | Pulses):
            for body in step.bodies if isinstance(step, Flow) else [step.body]:
                yield from walk(body)


def jumps_in(steps: Iterable[Step]) -> bool:
    """Return whether a break or a continue can leave these steps."""
    return any(
        any(map(jumps_in, step.bodies))
        if isinstance(step, If | Switch | Box)
        else isinstance(step, op.Break | op.Continue)
        for step in steps
    )


def only_shifts(step: If) -> bool:
    """Return whether a branch only shifts frames where its condition holds."""
    body, orelse = step.bodies
    return not orelse and all(isinstance(inner, op.ShiftFrame | Phase) for inner in body)


def takes_device(step: Step) -> bool:
    """Return whether a step needs the whole device, and not only the part that it names."""
    if isinstance(step, Rotation):
        return step.flips or step.resets
    if isinstance(step, Table):
        return not step.is_constant
    played = Tone | Delay | op.Drive | op.Kick | op.Wait
    return isinstance(step, Logical | played | Flow | Pulses | Verbatim | op.Break | op.Continue)


def modes_moved(step: Step) -> tuple[int, ...]:
    """Return the modes whose photon numbers a step changes. Steps that it holds do not count."""
    if isinstance(step, StateMap | op.Initialize) or (isinstance(step, Gaussian) and step.area):
        return step.modes
    if isinstance(step, op.ResetFock):
        return (step.mode,)
    signals = [step] if isinstance(step, Tone | op.Kick) else getattr(step, "plays", ())
    channels = filter(moves_photons, (signal.channel for signal in signals))
    return tuple(sorted({mode for channel in channels for mode in parse_channel(channel)[1]}))


def just_read(earlier: Sequence[Step], ancilla: int) -> bool:
    """Return whether nothing has played since `ancilla` was read, so that a reset takes no time."""
    pending = [reversed(earlier)]
    while pending:
        step = next(pending[-1], None)
        if step is None:
            pending.pop()
        elif isinstance(step, Pulses):
            pending.append(reversed(step.body))
        elif isinstance(step, Read | op.Reset) and step.ancilla == ancilla:
            return True
        elif takes_device(step) and not (isinstance(step, If) and only_shifts(step)):
            return isinstance(step, Table) and step.bit is not None
    return False
