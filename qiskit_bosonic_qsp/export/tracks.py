"""A segment as what each output of a controller plays, in that controller's units."""

from __future__ import annotations

import cmath
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType

from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.device.channels import check_channel
from qiskit_bosonic_qsp.device.device import Device, sample_count, system_of
from qiskit_bosonic_qsp.export.signals import (
    check_playable,
    checked_flag,
    checked_scale,
    full_scale_of,
    optional_module,
    peak_of,
)
from qiskit_bosonic_qsp.export.steps import Segment, Signal, all_steps
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.filtered_flow import SETTLED
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.usage import channels_in, check_overlaps

FullScale = float | Mapping[str, float] | None
Conjugate = bool | Mapping[str, bool]
# In samples. A duration this close to the time grid differs from it only by rounding.
GRID_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Controller:
    """A controller's timing rules, and the library that programs it.

    Attributes:
        granularity: Every pulse and wait lasts a multiple of this many samples.
        shortest: The fewest samples that one statement may play or wait.
        extra: The extra of this package that installs the library.
    """

    name: str
    dt: float
    granularity: int
    shortest: int
    extra: str

    def library(self, module: str) -> ModuleType:
        """Import a module of the vendor's library."""
        return optional_module(
            module,
            f'{self.name} needs its own library. Run pip install ".[{self.extra}]" from the '
            "source folder. Schedule.to_file carries a schedule to another environment.",
        )

    def check(self, schedule: Schedule) -> None:
        """Refuse a schedule that this controller cannot play, or cannot time."""
        check_playable(schedule)
        check_overlaps(schedule.operations, self.name)
        cure = f"Compile for device.replace(dt={self.dt:g}, granularity={self.granularity})."
        if not math.isclose(schedule.device.dt, self.dt):
            raise ValueError(
                f"{self.name} plays a sample every {self.dt * 1e9:g} ns, and this schedule has one "
                f"every {schedule.device.dt * 1e9:g} ns. {cure}"
            )
        for operation in op.walk(schedule.operations):
            count = op.duration_of(operation) / self.dt
            if abs(math.remainder(count, self.granularity)) > GRID_TOLERANCE:
                kind = "pulse" if isinstance(operation, op.Drive) else type(operation).__name__
                raise ValueError(
                    f"{self.name} times in multiples of {self.granularity} samples, and a "
                    f"{kind.lower()} of this schedule lasts {count:.10g}. {cure}"
                )
        for step in all_steps(schedule.operations):
            if isinstance(step, op.Reset):
                raise ValueError(
                    f"{self.name} resets an ancilla by a pulse within its readout, and a reset of "
                    f"ancilla{step.ancilla} does not follow its readout. Reset it straight after "
                    "measuring it."
                )

    def samples_in(self, duration: float) -> int:
        """Return the fewest samples on the grid that hold `duration`."""
        return math.ceil(duration / (self.granularity * self.dt) - 1e-6) * self.granularity

    def time(self, samples: int) -> str:
        """Return the length of some samples, for a message."""
        return with_unit(samples * self.dt, "s")


@dataclass(frozen=True)
class Piece:
    """A step in an oscillator's phase, and then `length` samples.

    Attributes:
        phase_step: The angle θ whose ``exp(iθ)`` multiplies this piece and all later ones.
        samples: In units of full scale. A single one is held throughout, as 0 is in a wait.
    """

    phase_step: float
    samples: tuple[complex, ...]
    length: int

    @property
    def is_constant(self) -> bool:
        """Whether it is one level throughout."""
        return len(self.samples) == 1

    @property
    def is_wait(self) -> bool:
        """Whether it plays nothing."""
        return self.samples == ZERO


ZERO = (0j,)
Track = tuple[Piece, ...]


def channel_of(output: str) -> str:
    """Return the channel of an output. ``"mode0+1"`` is a second output for ``"mode0"``."""
    return output.partition("+")[0]


@dataclass(frozen=True)
class Outputs:
    """The channels that an export drives.

    Attributes:
        scales: What a sample of modulus 1 stands for on each of them.
        conjugated: Those that are mixed with ``exp(+2πi f t)``.
    """

    controller: Controller
    device: Device
    scales: Mapping[str, float]
    conjugated: frozenset[str]

    @classmethod
    def of(
        cls,
        controller: Controller,
        schedule: Schedule,
        channels: Sequence[str],
        full_scale: FullScale,
        conjugate: Conjugate,
    ) -> Outputs:
        """Return the outputs for `channels`, at the scale that the user asked for."""
        if isinstance(full_scale, Mapping):
            scales = _own_scales(schedule, channels, full_scale)
        else:
            common = full_scale_of(
                schedule.device, peak_of(op.plays_in(schedule.operations)), full_scale
            )
            scales = {name: 1.0 if name.startswith("coupler") else common for name in channels}
        return cls(controller, schedule.device, scales, _conjugated(schedule, channels, conjugate))

    def phase_step(self, channel: str, shifts: Iterable[op.ShiftFrame]) -> float:
        """Return the angle by which frame shifts rotate a channel's later samples."""
        charges = system_of(self.device).charges(channel)
        angle = sum(charges.get(shift.subsystem, 0) * shift.angle for shift in shifts)
        return math.remainder(angle if channel in self.conjugated else -angle, math.tau)

    def segments(
        self, operations: Iterable[op.Operation], *, joined: bool
    ) -> list[dict[str, Track]]:
        """Return the `tracks` of each segment, in the order of `all_steps`."""
        segments = (step for step in all_steps(operations) if isinstance(step, Segment))
        return [self.tracks(segment.signals, joined=joined) for segment in segments]

    def tracks(self, signals: Sequence[Signal], *, joined: bool = False) -> dict[str, Track]:
        """Return what each output plays. All last equally long.

        `joined` makes one piece of the parts of each predistorted pulse, and of those that overlap.
        """
        return {channel: self._track(channel, signals, joined) for channel in self.scales}

    def _track(self, channel: str, signals: Sequence[Signal], joined: bool) -> Track:
        pieces: list[Piece] = []
        angle, settled = 0.0, set()
        for signal in signals:
            if signal == SETTLED:
                settled.add(len(pieces))
            elif isinstance(signal, op.ShiftFrame):
                angle += self.phase_step(channel, [signal])
                # A phase step commutes with a wait, and before it has time to take effect.
                if pieces and pieces[-1].is_wait:
                    pieces[-1], angle = (
                        replace(pieces[-1], phase_step=pieces[-1].phase_step + angle),
                        0.0,
                    )
            elif length := sample_count(self.device, signal.duration):
                piece = Piece(angle, self._samples(channel, signal), length)
                if (
                    pieces
                    and piece.is_constant
                    and piece.samples == pieces[-1].samples
                    and not angle
                ):
                    pieces[-1] = replace(pieces[-1], length=pieces[-1].length + length)
                else:
                    pieces.append(piece)
                angle = 0.0
        if joined:
            sampled = [not piece.is_constant for piece in pieces]
            touching = {k for k in range(1, len(pieces)) if sampled[k - 1] and sampled[k]}
            pieces, deferred = join_pieces(pieces, touching - settled)
            angle += deferred
        *timed, last = _join_short_pieces(pieces, angle, self.controller.shortest)
        track = (*timed, last) if last.phase_step else timed
        return tuple(
            replace(piece, phase_step=math.remainder(piece.phase_step, math.tau)) for piece in track
        )

    def _samples(self, channel: str, signal: op.Drive | op.Wait) -> tuple[complex, ...]:
        scale = self.scales[channel]
        for play in signal.plays if isinstance(signal, op.Drive) else ():
            if play.channel == channel and any(play.samples):
                values = (complex(sample) / scale for sample in play.samples)
                return tuple(
                    map(complex.conjugate, values) if channel in self.conjugated else values
                )
        return (complex(1 / scale),) if channel in signal.couplers else ZERO


def _conjugated(schedule: Schedule, channels: Sequence[str], given: Conjugate) -> frozenset[str]:
    flags = given if isinstance(given, Mapping) else dict.fromkeys(channels, given)
    for name, flag in flags.items():
        check_channel(name, schedule.device.num_ancillas, schedule.device.num_modes)
        checked_flag("conjugate", flag)
    for name in sorted(channels_in(schedule.operations) - flags.keys()):
        if system_of(schedule.device).charges(name):
            raise ValueError(f"conjugate has no entry for {name!r}, which this schedule drives.")
    return frozenset(name for name, flag in flags.items() if flag)


def _own_scales(
    schedule: Schedule, channels: Sequence[str], given: Mapping[str, float]
) -> dict[str, float]:
    for name in given:
        check_channel(name, schedule.device.num_ancillas, schedule.device.num_modes)
    played, scales = channels_in(schedule.operations), {}
    for name in channels:
        switch = name.startswith("coupler")
        if name in played and name not in given and not switch:
            raise ValueError(f"full_scale has no entry for {name!r}, which this schedule drives.")
        plays = (play for play in op.plays_in(schedule.operations) if play.channel == name)
        peak = 1.0 if switch else peak_of(plays)
        scales[name] = checked_scale(f"full_scale[{name!r}]", given.get(name, 1.0), peak)
    return scales


def join_pieces(pieces: Sequence[Piece], places: Container[int]) -> tuple[list[Piece], float]:
    """Join the pieces at these places to those before them, and return the phase step left over.

    A phase step inside a joined piece goes into its samples, and to the oscillator afterwards.
    """
    done: list[Piece] = []
    deferred = 0.0
    for place, piece in enumerate(pieces):
        if deferred:
            piece, deferred = replace(piece, phase_step=piece.phase_step + deferred), 0.0
        if place in places:
            done[-1], deferred = _joined(done[-1], piece), piece.phase_step
        else:
            done.append(piece)
    return done, deferred


def _join_short_pieces(pieces: Sequence[Piece], final_step: float, shortest: int) -> list[Piece]:
    """Join each piece that is too short to a neighbour. The last one rerotated is a phase step."""
    done: list[Piece] = []
    deferred = 0.0
    for piece in pieces:
        piece, deferred = replace(piece, phase_step=piece.phase_step + deferred), 0.0
        if not done or done[-1].length >= shortest:
            done.append(piece)
            continue
        taken, rest = _split_off(piece, shortest - done[-1].length, shortest)
        done[-1] = _joined(done[-1], taken)
        done += rest
        deferred = 0.0 if rest else piece.phase_step
    if len(done) > 1 and (last := done[-1]).length < shortest:
        taken, rest = _split_off(done[-2], shortest - last.length, shortest)
        done[-2:] = [*rest, _joined(replace(taken, phase_step=0.0) if rest else taken, last)]
        deferred += last.phase_step
    return [*done, Piece(final_step + deferred, ZERO, 0)]


def _split_off(piece: Piece, length: int, shortest: int) -> tuple[Piece, list[Piece]]:
    """Return `length` of a long level and the rest of it, or else the whole piece and no rest."""
    if piece.is_constant and piece.length - length >= shortest:
        return replace(piece, length=length), [replace(piece, length=piece.length - length)]
    return piece, []


def _joined(first: Piece, second: Piece) -> Piece:
    head, tail = (p.samples * p.length if p.is_constant else p.samples for p in (first, second))
    factor = cmath.exp(1j * second.phase_step)
    rotated = [sample * factor for sample in tail]
    return Piece(first.phase_step, (*head, *rotated), first.length + second.length)
