"""What a schedule is made of. Operations play one after another.

Signals are given in the logical frame: `ShiftFrame` changes the phase of later pulses, as a
controller's oscillator does.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.pulses.classical import Bits, Expression


@dataclass(frozen=True)
class Play:
    """Samples in Hz on one channel, each held for `dt`, while `couplers` are on."""

    channel: str
    samples: tuple[complex, ...]
    dt: float
    couplers: tuple[str, ...] = ()

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return len(self.samples) * self.dt

    @property
    def plays(self) -> tuple[Play, ...]:
        """Itself alone, so that code for a `MultiPlay` serves both."""
        return (self,)


@dataclass(frozen=True)
class MultiPlay:
    """Plays on different channels at once. They have one length, one `dt` and the same couplers."""

    plays: tuple[Play, ...]

    def __post_init__(self) -> None:
        if len({(len(play.samples), play.dt, play.couplers) for play in self.plays}) != 1:
            raise ValueError("Simultaneous plays need one length and dt, and the same couplers.")
        if len({play.channel for play in self.plays}) < len(self.plays):
            raise ValueError("Simultaneous plays need different channels.")

    @property
    def dt(self) -> float:
        """The sample period."""
        return self.plays[0].dt

    @property
    def couplers(self) -> tuple[str, ...]:
        """The couplers that are on."""
        return self.plays[0].couplers

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.plays[0].duration


@dataclass(frozen=True)
class Kick:
    """An instantaneous pulse: ``exp(-i (area O + h.c.)/2)`` for the channel's operator O."""

    channel: str
    area: complex


@dataclass(frozen=True)
class Wait:
    """Free evolution while `couplers` are on."""

    duration: float
    couplers: tuple[str, ...] = ()


@dataclass(frozen=True)
class ShiftFrame:
    """The free rotation ``exp(i angle n)`` of a subsystem such as ``"mode0"``."""

    subsystem: str
    angle: float


@dataclass(frozen=True)
class Readout:
    """A projection of an ancilla, then `duration` of free evolution. Levels above g read as 1.

    Attributes:
        bit: Where the outcome is recorded; None if only the controller uses it.
        frames: The shifts that follow a recorded 0, and those that follow a recorded 1.
        overlap: The seconds for which the readout goes on after `duration`, while the next
            operations play. Those leave its ancilla and that ancilla's modes alone.
    """

    ancilla: int
    bit: int | None
    duration: float
    frames: tuple[tuple[ShiftFrame, ...], tuple[ShiftFrame, ...]] = ((), ())
    overlap: float = 0.0


@dataclass(frozen=True)
class Reset:
    """The return of an ancilla to |g>. Its time is part of the readout before it."""

    ancilla: int


@dataclass(frozen=True)
class Initialize:
    """Simulation only: put whole modes in a state, the first mode least significant."""

    modes: tuple[int, ...]
    amplitudes: tuple[complex, ...]


@dataclass(frozen=True)
class MeasureFock:
    """Simulation only: record binary digit `digit` of a mode's photon number in `bit`."""

    mode: int
    digit: int
    bit: int


@dataclass(frozen=True)
class ResetFock:
    """Simulation only: clear binary digit `digit` of a mode's photon number."""

    mode: int
    digit: int


@dataclass(frozen=True)
class Mark:
    """The start of a logical instruction's pulses. It plays nothing.

    Attributes:
        levels: How many levels of each of the device's modes the pulses were made for.
        allowance: The population above those levels that passes without a warning.
        ground: The ancillas that must be in |g>. None where an earlier release did not record it.
    """

    label: str
    levels: tuple[int, ...]
    allowance: float
    ground: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Span:
    """A note that the pulses after it were made only for some states. It plays nothing.

    Attributes:
        ancilla: The ancilla whose state the rows include; None if they are of modes alone.
        rows: Orthonormal states that span them, on the levels of `modes`, the first of which is
            least significant. With an ancilla they hold the part with |g>, then that with |e>.
        allowance: The population outside the span that passes without a warning.
        other_modes: The modes after `mode`, if the rows are states of several.
        other_cutoffs: Their cutoffs, which the device that plays the pulses need not share.
    """

    label: str
    mode: int
    ancilla: int | None
    rows: tuple[tuple[complex, ...], ...]
    allowance: float
    other_modes: tuple[int, ...] = ()
    other_cutoffs: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        label: str,
        cutoffs: Mapping[int, int],
        ancilla: int | None,
        rows: Complex,
        allowance: float,
    ) -> Span:
        """Return the note for rows on the modes that are the keys of `cutoffs`."""
        (mode, *others), (_, *sizes) = cutoffs, cutoffs.values()
        states = tuple(map(tuple, rows.tolist()))
        return cls(label, mode, ancilla, states, allowance, tuple(others), tuple(sizes))

    @property
    def modes(self) -> tuple[int, ...]:
        """All the modes that the rows are states of."""
        return (self.mode, *self.other_modes)


@dataclass(frozen=True)
class BosonAdded:
    """A note that the outcome just recorded left one more boson in `mode`. It plays nothing."""

    mode: int


@dataclass(frozen=True)
class Store:
    """An assignment to classical bits."""

    target: Bits
    value: Expression


@dataclass(frozen=True)
class If:
    """`body` where `condition` is not 0, and `orelse` elsewhere."""

    condition: Expression
    body: tuple[Operation, ...]
    orelse: tuple[Operation, ...] = ()


@dataclass(frozen=True)
class While:
    """`body`, for as long as `condition` is not 0."""

    condition: Expression
    body: tuple[Operation, ...]


@dataclass(frozen=True)
class Repeat:
    """`body`, `count` times."""

    count: int
    body: tuple[Operation, ...]


@dataclass(frozen=True)
class Break:
    """Leave the innermost loop."""


@dataclass(frozen=True)
class Continue:
    """Go to the next pass of the innermost loop."""


Chord = MultiPlay  # The name under which earlier releases pickled it.
Drive = Play | MultiPlay
Evolution = Drive | Kick | Wait | ShiftFrame
SimulationOnly = Initialize | MeasureFock | ResetFock
SIMULATION_ONLY_NAMES = {Initialize: "initialize", MeasureFock: "measure", ResetFock: "reset"}
Operation = (
    Evolution
    | Readout
    | Reset
    | SimulationOnly
    | Mark
    | Span
    | BosonAdded
    | Store
    | If
    | While
    | Repeat
    | Break
    | Continue
)
_Driven = TypeVar("_Driven", bound=Drive)


def duration_of(operation: Operation) -> float:
    """Return the time that an operation takes, not counting the operations in its bodies."""
    return operation.duration if isinstance(operation, Drive | Wait | Readout) else 0.0


def alphas_of(signal: Play | Kick) -> Complex:
    """Return the displacement that each sample of a pulse on a mode makes."""
    if isinstance(signal, Kick):
        return np.array([-0.5j * signal.area])
    return np.asarray(-1j * np.pi * signal.dt * np.array(signal.samples))


def together(plays: Iterable[Play]) -> Drive:
    """Return the operation that plays these at once: a `MultiPlay`, unless there is only one."""
    first, *rest = plays
    return MultiPlay((first, *rest)) if rest else first


def plays_in(operations: Iterable[Operation]) -> Iterator[Play]:
    """Yield each play once, those inside a `MultiPlay` or control flow too."""
    for operation in walk(operations):
        if isinstance(operation, Drive):
            yield from operation.plays


def split(drive: _Driven, length: int) -> Iterator[_Driven]:
    """Yield a pulse in pieces of at most `length` samples."""
    for start in range(0, len(drive.plays[0].samples), length):
        parts = [replace(p, samples=p.samples[start : start + length]) for p in drive.plays]
        yield cast(_Driven, MultiPlay(tuple(parts)) if isinstance(drive, MultiPlay) else parts[0])


def map_operations(
    operations: Iterable[Operation], function: Callable[[Operation], Iterable[Operation]]
) -> tuple[Operation, ...]:
    """Replace each operation other than a branch or a loop, those inside them too."""
    mapped: list[Operation] = []
    for each in operations:
        if isinstance(each, If):
            bodies = (map_operations(body, function) for body in (each.body, each.orelse))
            mapped.append(If(each.condition, *bodies))
        elif isinstance(each, While | Repeat):
            mapped.append(replace(each, body=map_operations(each.body, function)))
        else:
            mapped += function(each)
    return tuple(mapped)


def jumps(operations: Iterable[object]) -> bool:
    """Return whether these operations may break or continue the loop that they stand in."""
    return any(
        isinstance(each, Break | Continue)
        or (isinstance(each, If) and jumps(each.body + each.orelse))
        for each in operations
    )


def walk(operations: Iterable[Operation]) -> Iterator[Operation]:
    """Yield each operation once, those inside control flow and readouts too."""
    for operation in operations:
        yield operation
        if isinstance(operation, If | While | Repeat):
            yield from walk(operation.body)
        if isinstance(operation, If):
            yield from walk(operation.orelse)
        if isinstance(operation, Readout):
            yield from walk(operation.frames[0] + operation.frames[1])
