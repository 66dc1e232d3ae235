"""The sections of a LabOne Q experiment."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.device import sample_count, system_of
from qiskit_bosonic_qsp.export.laboneq.outcomes import CURE, Choice, Loop, Part
from qiskit_bosonic_qsp.export.steps import Segment, Signal
from qiskit_bosonic_qsp.export.tracks import ZERO, Controller, Outputs, Piece, Track
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.usage import channels_in

# LabOne Q joins short pieces itself, but not across the edge of a loop or a case.
SHF = Controller("LabOne Q", dt=0.5e-9, granularity=16, shortest=16, extra="laboneq")
_SHORTEST_WAVEFORM = 32


@dataclass(frozen=True)
class Feedback:
    """The lab's side of a readout, by ancilla.

    Attributes:
        readouts: Keyword arguments of ``Section.measure``.
        resets: A π pulse, and its length in samples.
    """

    readouts: Mapping[int, Mapping[str, Any]]
    resets: Mapping[int, tuple[Any, int]]


@dataclass(frozen=True)
class _Case:
    """What one line plays for one outcome: the lab's reset pulse, if any, and then a track."""

    reset: int | None
    track: Track


class Builder:
    """Builds sections that play one after another, and stores each distinct pulse once."""

    def __init__(self, outputs: Outputs, feedback: Feedback) -> None:
        self._lq = SHF.library("laboneq.simple")
        self._outputs, self._feedback = outputs, feedback
        self._pulses: dict[tuple[tuple[complex, ...], int], Any] = {}
        self._matches: dict[str, tuple[_Case, _Case]] = {}
        self._handles: Counter[str] = Counter()
        self._numbers = count()
        reading = (channel_name(k, j) for j in feedback.readouts for k in ("measure", "acquire"))
        self.signals = [*outputs.scales, *reading]

    def sections(self, parts: Iterable[Part]) -> list[Any]:
        """Return the sections that play `parts`."""
        sections = []
        for part in parts:
            if isinstance(part, Choice):
                sections += self._choice(part)
            elif isinstance(part, Loop) and self._length(part.body) >= _SHORTEST_WAVEFORM:
                passes = self._lq.LinearSweepParameter(
                    self._uid("pass"), start=1, stop=part.count, count=part.count
                )
                body = self.sections(part.body)
                sections.append(self._strict("Sweep", "loop", parameters=passes, children=body))
            elif any((tracks := self._outputs.tracks(_written_out(part))).values()):
                sections.append(self._playing(self.section("pulses"), tracks))
        return sections

    def section(self, kind: str, **options: Any) -> Any:
        """Return a section that reserves every signal, so that nothing else plays meanwhile."""
        section = self._strict("Section", kind, **options)
        for signal in self.signals:
            section.reserve(signal)
        return section

    def _strict(self, cls: str, kind: str, **options: Any) -> Any:
        """Return a section with strict timing. Sections do not inherit that from their parent."""
        strict = self._lq.SectionTimingMode.STRICT
        return getattr(self._lq, cls)(self._uid(kind), section_timing_mode=strict, **options)

    def _uid(self, kind: str) -> str:
        return f"bqsp_{kind}_{next(self._numbers)}"

    def _length(self, parts: Iterable[Part]) -> float:
        """Return the samples that parts take, or infinity if they hold a readout."""
        return sum(
            sample_count(self._outputs.device, sum(map(op.duration_of, part.signals)))
            if isinstance(part, Segment)
            else (part.count * self._length(part.body) if isinstance(part, Loop) else math.inf)
            for part in parts
        )

    def _playing(self, section: Any, tracks: Mapping[str, Track]) -> Any:
        for channel, track in tracks.items():
            for piece in track:
                if piece.phase_step:
                    # LabOne Q's oscillators multiply samples by exp(-i phase).
                    section.play(channel, None, increment_oscillator_phase=-piece.phase_step)
                if not piece.is_wait:
                    section.play(channel, self._pulse(piece))
                elif piece.length:
                    section.delay(channel, piece.length * SHF.dt)
        return section

    def _pulse(self, piece: Piece) -> Any:
        if (key := (piece.samples, piece.length)) not in self._pulses:
            library, uid = self._lq.pulse_library, self._uid("pulse")
            samples = np.array(piece.samples)
            # A pulse that was stretched to full scale may pass it by a rounding error.
            samples /= max(1.0, np.abs(samples).max())
            samples = samples if samples.imag.any() else samples.real
            self._pulses[key] = (
                library.const(uid, piece.length * SHF.dt, samples.item(), can_compress=True)
                if piece.is_constant
                else library.sampled_pulse(samples, uid)
            )
        return self._pulses[key]

    def _choice(self, choice: Choice) -> list[Any]:
        """Return a readout, and the match that begins within its duration and carries on."""
        readout, device = choice.measurement.readout, self._outputs.device
        flip = self._feedback.resets[readout.ancilla][1] if choice.measurement.reset else 0
        overlap = max(SHF.samples_in(flip * SHF.dt), _SHORTEST_WAVEFORM)
        if (length := sample_count(device, readout.duration) - overlap) <= 0:
            raise ValueError(
                f"The device's readout_duration is {SHF.time(length + overlap)}, and must hold the "
                f"measurement, the feedback latency and {SHF.time(overlap)} for what depends on it."
            )
        handle = self._handle(readout.bit)
        measuring = self.section("readout", length=length * SHF.dt)
        signals = {f"{k}_signal": channel_name(k, readout.ancilla) for k in ("measure", "acquire")}
        measuring.measure(**signals, handle=handle, **self._feedback.readouts[readout.ancilla])

        cases = self._cases(choice, overlap, flip)
        same = {name: zero.track for name, (zero, one) in cases.items() if zero == one}
        following = self.section("feedback")
        if same:
            following.add(self._playing(self._strict("Section", "pulses"), same))
        if differing := {name: pair for name, pair in cases.items() if name not in same}:
            branches = [self._case(differing, outcome) for outcome in (0, 1)]
            following.add(self._strict("Match", "match", handle=handle, children=branches))
        return [measuring, following]

    def _handle(self, bit: int | None) -> str:
        # Handles reach the sequencer's source code, so no name of the user's goes into one.
        name = "reset" if bit is None else f"bit{bit}"
        self._handles[name] += 1
        return name if self._handles[name] == 1 else f"{name}_{self._handles[name]}"

    def _cases(self, choice: Choice, overlap: int, flip: int) -> dict[str, tuple[_Case, _Case]]:
        measurement, system = choice.measurement, system_of(self._outputs.device)
        lengths = [int(self._length([case])) for case in choice.cases]
        if lengths[0] != lengths[1] and choice.later:
            warn(
                "LabOne Q makes both cases of a match equally long, so after an outcome of "
                f"{lengths.index(min(lengths))} the device idles for "
                f"{SHF.time(max(lengths) - min(lengths))} more than in the schedule. Add that "
                "delay to the shorter branch, so that compiling and simulating count it."
            )
        zero, one = (
            self._outputs.tracks(
                (
                    op.Wait(overlap * SHF.dt),
                    *measurement.shifts(system, outcome, flip * SHF.dt / 2),
                    *case.signals,
                    op.Wait((max(lengths) - lengths[outcome]) * SHF.dt),
                )
            )
            for outcome, case in enumerate(choice.cases)
        )
        cases = {name: (_Case(None, zero[name]), _Case(None, one[name])) for name in zero}
        if flip:
            name = channel_name("ancilla", measurement.readout.ancilla)
            first, *rest = one[name]
            track = (replace(first, length=first.length - overlap), *rest)
            cases[name] = cases[name][0], _Case(measurement.readout.ancilla, track)
        played = channels_in(signal for case in choice.cases for signal in case.signals)
        idle = _Case(None, (Piece(0.0, ZERO, overlap + max(lengths)),))
        for name, pair in cases.items():
            if pair[0] == pair[1] or self._matches.setdefault(name, pair) == pair:
                continue
            if name in played | choice.later:
                raise ValueError(
                    f"LabOne Q stores one pair of cases per line, and {name} needs different ones "
                    f"after two readouts. Its reset and frame shift are part of a case. {CURE}"
                )
            # Nothing uses this line again, so it can do without its reset or its frame shift.
            cases[name] = idle, idle
        return cases

    def _case(self, cases: Mapping[str, Sequence[_Case]], outcome: int) -> Any:
        section = self._strict("Case", "case", state=outcome)
        for name, pair in cases.items():
            if (ancilla := pair[outcome].reset) is not None:
                pulse, length = self._feedback.resets[ancilla]
                if early := max(SHF.samples_in(length * SHF.dt), _SHORTEST_WAVEFORM) - length:
                    section.delay(name, early * SHF.dt)
                section.play(name, pulse)
        tracks = {name: _with_zero_pulse(pair[outcome].track) for name, pair in cases.items()}
        return self._playing(section, tracks)


def _with_zero_pulse(track: Track) -> Track:
    """Add zeros to a case that only steps a phase: the output simulator skips an empty one."""
    first = track[0]
    if len(track) > 1 or not first.is_wait or not first.phase_step or not first.length:
        return track
    zeros = Piece(first.phase_step, ZERO * SHF.shortest, SHF.shortest)
    return zeros, Piece(0.0, ZERO, first.length - zeros.length)


def _written_out(part: Part) -> tuple[Signal, ...]:
    if isinstance(part, Loop):
        return tuple(signal for inner in part.body for signal in _written_out(inner)) * part.count
    assert isinstance(part, Segment)
    return part.signals
