"""The sections of a LabOne Q experiment."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.export.laboneq.cases import SHF, SHORTEST_WAVEFORM, Cases, Pair, length_of
from qiskit_bosonic_qsp.export.laboneq.outcomes import CURE, Choice, Handles, Loop, Part
from qiskit_bosonic_qsp.export.signals import name_of, settling_note
from qiskit_bosonic_qsp.export.steps import Segment, Signal
from qiskit_bosonic_qsp.export.tables import Samples, Shapes, Table, Tracks
from qiskit_bosonic_qsp.export.tracks import ZERO, Outputs, Piece, Track

# 128 ns is 307.2 samples at 2.4 GS/s, which strict timing refuses to round. So such a wait
# stops an instrument at that rate, which would otherwise play every pulse 17% short.
_RATE_CHECK = 256


@dataclass(frozen=True)
class Feedback:
    """The lab's side of a readout, by ancilla.

    Attributes:
        readouts: Keyword arguments of ``Section.measure``.
        resets: A π pulse.
        flips: Its length in samples.
    """

    readouts: Mapping[int, Mapping[str, Any]]
    resets: Mapping[int, Any]
    flips: Mapping[int, int]


@dataclass(frozen=True)
class Shot:
    """What a shot plays: one schedule, or each of those that share a sweep.

    Attributes:
        parts: In place of a segment there may be a table, with a row for each schedule.
        first: The place of the sweep's first schedule in the user's list; None without a list.
    """

    device: Device
    parts: Sequence[Part | Table]
    first: int | None = None
    rows: int = 1


class Builder:
    """Builds sections that play one after another.

    Attributes:
        tables: All that they play.
    """

    def __init__(self, outputs: Outputs, feedback: Feedback) -> None:
        self._lq = SHF.library("laboneq.simple")
        self._outputs, self._feedback = outputs, feedback
        self._cases = Cases(outputs, feedback.flips)
        self._pulses: dict[tuple[Samples, int], Any] = {}
        self._parameters: list[Any] = []
        self.tables: list[Table] = []
        reading = (channel_name(k, j) for j in feedback.readouts for k in ("measure", "acquire"))
        self.signals = [*outputs.scales, *reading]

    def shot(self, shot: Shot, cooldown: int) -> list[Any]:
        """Return the sections of one shot, and of the `cooldown` samples after it."""
        self._parameters = [self._counter(shot.rows)]
        sections = list(self._sections(shot.parts, shot.device, Handles(shot.first)))
        sections.append(check := self._reserving("needs_2_GS_per_s"))
        for channel in self._outputs.scales:
            check.delay(channel, _RATE_CHECK * SHF.dt)
        if cooldown > _RATE_CHECK:
            sections.append(self._reserving("cooldown", length=(cooldown - _RATE_CHECK) * SHF.dt))
        if shot.first is None:
            return sections
        return [self._strict("Sweep", "schedules", parameters=self._parameters, children=sections)]

    def _sections(
        self, parts: Iterable[Part | Table], device: Device, handles: Handles
    ) -> Iterator[Any]:
        for part in parts:
            if isinstance(part, Choice):
                yield from self._choice(part, device, handles)
            elif isinstance(part, Loop) and length_of(part.body) >= SHORTEST_WAVEFORM:
                body = list(self._sections(part.body, device, handles))
                yield self._strict(
                    "Sweep", "loop", parameters=self._counter(part.count), children=body
                )
            else:
                table = (
                    part
                    if isinstance(part, Mapping)
                    else _table(self._outputs.tracks(_written_out(part)))
                )
                if any(
                    c.lengths.any() or c.phase_steps.any() for row in table.values() for c in row
                ):
                    yield self._playing(self._reserving("pulses"), table)

    def _counter(self, count: int) -> Any:
        return self._lq.LinearSweepParameter(start=1, stop=count, count=count)

    def _reserving(self, kind: str, **options: Any) -> Any:
        """Return a section that reserves every signal, so that nothing else plays meanwhile."""
        section = self._strict("Section", kind, **options)
        for signal in self.signals:
            section.reserve(signal)
        return section

    def _strict(self, cls: str, kind: str, **options: Any) -> Any:
        """Return a section with strict timing. Sections do not inherit that from their parent."""
        strict = self._lq.SectionTimingMode.STRICT
        section = getattr(self._lq, cls)(section_timing_mode=strict, **options)
        # LabOne Q's own uid is unique, also among several exports in one experiment.
        section.uid = f"bqsp_{kind}{section.uid}"
        return section

    def _playing(self, section: Any, table: Table) -> Any:
        self.tables.append(table)
        for channel, columns in table.items():
            for column in columns:
                if column.phase_steps.any():
                    # LabOne Q's oscillators multiply samples by exp(-i phase).
                    step = self._setting(-column.phase_steps)
                    section.play(channel, None, increment_oscillator_phase=step)
                length = column.lengths.astype(float) * SHF.dt
                if column.samples != ZERO:
                    scaled, stretched = (column.amplitudes != 1).any(), np.ptp(length) > 0
                    section.play(
                        channel,
                        self._pulse(column.samples, int(column.lengths[0])),
                        amplitude=self._setting(column.amplitudes) if scaled else None,
                        length=self._setting(length) if stretched else None,
                    )
                elif length.any():
                    section.delay(channel, self._setting(length))
        return section

    def _setting(self, values: Real) -> Any:
        """Return the value that all rows share, or else a new parameter of the present sweep."""
        if (values == values[0]).all():
            return float(values[0])
        self._parameters.append(self._lq.SweepParameter(values=values))
        return self._parameters[-1]

    def _pulse(self, samples: Samples, length: int) -> Any:
        if (key := (samples, length)) not in self._pulses:
            library, values = self._lq.pulse_library, np.array(samples)
            # A pulse that was stretched to full scale may pass it by a rounding error.
            values /= max(1.0, np.abs(values).max())
            values = values if values.imag.any() else values.real
            self._pulses[key] = (
                library.const(name_of(key), length * SHF.dt, values.item(), can_compress=True)
                if len(samples) == 1
                else library.sampled_pulse(values, name_of(key))
            )
        return self._pulses[key]

    def _choice(self, choice: Choice, device: Device, handles: Handles) -> list[Any]:
        """Return the readouts, and the matches that begin within their duration and carry on."""
        overlap = self._cases.overlap(choice)
        if (length := round(choice.measurement.duration / SHF.dt) - overlap) <= 0:
            raise ValueError(
                f"The device's readout_duration{settling_note(device)} is "
                f"{SHF.time(length + overlap)}, and must hold the measurement, the feedback "
                f"latency and {SHF.time(overlap)} for what depends on it."
            )
        measuring, following = (
            self._reserving("readout", length=length * SHF.dt),
            self._reserving("feedback"),
        )
        matched: set[str] = set()
        same: dict[str, Track] = {}
        for readout in choice.measurement.readouts:
            handle, ancilla = handles.take(readout), readout.ancilla
            signals = {f"{k}_signal": channel_name(k, ancilla) for k in ("measure", "acquire")}
            measuring.measure(**signals, handle=handle, **self._feedback.readouts[ancilla])
            cases = self._cases.after(choice, readout, device)
            differing = {name: pair for name, pair in cases.items() if pair[0] != pair[1]}
            if twice := sorted(matched & differing.keys()):
                raise ValueError(
                    f"LabOne Q matches a line to one outcome, and {twice[0]} depends on two "
                    f"readouts at once. Compile with parallel=False. {CURE}"
                )
            matched |= differing.keys()
            same |= {name: pair[0].track for name, pair in cases.items()}
            if differing:
                branches = [self._case(differing, outcome, overlap) for outcome in (0, 1)]
                following.add(self._strict("Match", "match", handle=handle, children=branches))
        if same := {name: track for name, track in same.items() if name not in matched}:
            following.add(self._playing(self._strict("Section", "pulses"), _table(same)))
        return [measuring, following]

    def _case(self, cases: Mapping[str, Pair], outcome: int, overlap: int) -> Any:
        section = self._strict("Case", "case", state=outcome)
        for name, pair in cases.items():
            if (ancilla := pair[outcome].reset) is not None:
                if early := overlap - self._feedback.flips[ancilla]:
                    section.delay(name, early * SHF.dt)
                section.play(name, self._feedback.resets[ancilla])
        tracks = {name: _with_zero_pulse(pair[outcome].track) for name, pair in cases.items()}
        return self._playing(section, _table(tracks))


def _table(tracks: Tracks) -> Table:
    return Shapes().table([tracks])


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
