"""The OpenPulse half of an OpenQASM export: ports, frames, waveforms and calibrations."""

import math
from collections.abc import Iterable, Iterator, Sequence

from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.device import grid_samples, sample_count, system_of
from qiskit_bosonic_qsp.export.signals import checked_time, controls_of, subsystems_of
from qiskit_bosonic_qsp.export.steps import Measurement, Signal, all_steps, measurements
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule

_EXTERNS = (
    "extern constant(complex[float[64]], duration) -> waveform;",
    "extern capture(frame, duration) -> bit;",
    "extern active_reset(frame, duration);",
)


class Calibrations:
    """Collects the calibrations that a program calls, each distinct one once.

    Every step of a program leaves all frames at the same time, so any may follow any other.
    """

    def __init__(
        self, schedule: Schedule, full_scale: float, conjugate: bool, reset_duration: float | None
    ) -> None:
        self._device = schedule.device
        self._full_scale, self._conjugate = full_scale, conjugate
        self._channels = subsystems_of(self._device) + controls_of(schedule)
        self._resets = _reset_lengths(schedule, reset_duration)
        # An ancilla has one `measure`, so that is as long as its shortest readout allows.
        self._captures: dict[int, int] = {}
        for step in measurements(schedule.operations):
            room = self._before_reset(step)
            for ancilla in (readout.ancilla for readout in step.readouts):
                self._captures[ancilla] = min(self._captures.get(ancilla, room), room)
        # Where ancillas are read at once, the barrier after `measure` and `reset` stands apart.
        self._simultaneous = any(len(s.readouts) > 1 for s in measurements(schedule.operations))
        self._ports = self._channels + [f"readout{j}" for j in sorted(self._captures)]
        self._frames = ", ".join(f"{port}_frame" for port in self._ports)
        self._qubits = ", ".join(f"${q}" for q in range(len(subsystems_of(self._device))))
        self._waveforms: dict[tuple[complex, ...], str] = {}
        self._segments: dict[tuple[str, ...], str] = {}

    def call(self, signals: Iterable[Signal]) -> list[str]:
        """Return the statement that plays `signals`, or none if they do nothing."""
        return self._call(tuple(line for signal in signals for line in self._statements(signal)))

    def barrier(self) -> list[str]:
        """Return what must follow `measure` or `reset`, to bring all frames to the same time."""
        return self._call((f"barrier {self._frames};",) if self._simultaneous else ())

    def _call(self, body: tuple[str, ...]) -> list[str]:
        if not body:
            return []
        name = self._segments.setdefault(body, f"segment{len(self._segments)}")
        return [f"{name} {self._qubits};"]

    def after_capture(self, measurement: Measurement) -> list[str]:
        """Return the statements that fill what `measure` leaves of a readout's duration."""
        captured = max(self._captures[readout.ancilla] for readout in measurement.readouts)
        wait = op.Wait((self._before_reset(measurement) - captured) * self._device.dt)
        return [*self.barrier(), *self.call([wait]), *self.resets(sorted(measurement.resets))]

    def resets(self, ancillas: Sequence[int]) -> list[str]:
        """Return the statements that reset some ancillas at once."""
        return [*(f"reset ${j};" for j in ancillas), *self.barrier()] if ancillas else []

    def _before_reset(self, measurement: Measurement) -> int:
        reset = max((self._resets[ancilla] for ancilla in measurement.resets), default=0)
        return sample_count(self._device, measurement.duration) - reset

    def declarations(self) -> list[str]:
        """Return the ``cal`` block and the ``defcal`` blocks for all calls so far."""
        shared = [*_EXTERNS, *(f"port {port};" for port in self._ports)]
        shared += [f"frame {port}_frame = newframe({port}, 0.0, 0.0);" for port in self._ports]
        for samples, name in self._waveforms.items():
            values = (sample.conjugate() if self._conjugate else sample for sample in samples)
            literals = (_complex_literal(value / self._full_scale) for value in values)
            shared.append(f"waveform {name} = {{{', '.join(literals)}}};")
        lines = block("cal", shared)
        barrier = [] if self._simultaneous else [f"barrier {self._frames};"]
        for ancilla, length in sorted(self._captures.items()):
            capture = f"bit result = capture(readout{ancilla}_frame, {length}dt);"
            body = [capture, *barrier, "return result;"]
            lines += block(f"defcal measure ${ancilla} -> bit", body)
        for ancilla, length in sorted(self._resets.items()):
            reset = f"active_reset({channel_name('ancilla', ancilla)}_frame, {length}dt);"
            lines += block(f"defcal reset ${ancilla}", [reset, *barrier])
        for statements, name in self._segments.items():
            lines += block(f"defcal {name} {self._qubits}", statements)
        return lines

    def _statements(self, signal: Signal) -> Iterator[str]:
        if isinstance(signal, op.ShiftFrame):
            sign = 1 if self._conjugate else -1
            for channel in self._channels:
                charge = system_of(self._device).charges(channel).get(signal.subsystem, 0)
                if angle := math.remainder(sign * charge * signal.angle, math.tau):
                    yield f"shift_phase({channel}_frame, {angle!r});"
            return
        if not (length := sample_count(self._device, signal.duration)):
            return
        plays = dict.fromkeys(signal.couplers, f"constant(1.0, {length}dt)")
        for play in signal.plays if isinstance(signal, op.Drive) else ():
            name = f"waveform{len(self._waveforms)}"
            plays[play.channel] = self._waveforms.setdefault(play.samples, name)
        for channel, waveform in plays.items():
            yield f"play({channel}_frame, {waveform});"
        yield f"barrier {self._frames};" if plays else f"delay[{length}dt] {self._frames};"


def _reset_lengths(schedule: Schedule, requested: float | None) -> dict[int, int]:
    """Return the samples that each ancilla's reset takes from the end of its readouts."""
    device = schedule.device
    time = device.pulse_duration if requested is None else checked_time("reset_duration", requested)
    wanted = grid_samples(device, time)
    lengths: dict[int, int] = {}
    alone = [(s.ancilla, 0.0) for s in all_steps(schedule.operations) if isinstance(s, op.Reset)]
    read = [(j, step.duration) for step in measurements(schedule.operations) for j in step.resets]
    for ancilla, room in read + alone:
        if requested and wanted >= sample_count(device, room):
            raise ValueError(
                f"reset_duration of {with_unit(time, 's')} does not fit in the "
                f"{with_unit(room, 's')} of readout before a reset of ancilla{ancilla}. Compile "
                "for a device whose readout_duration covers both."
            )
        lengths[ancilla] = min(lengths.get(ancilla, wanted), sample_count(device, room))
    return lengths


def block(head: str, body: Sequence[str]) -> list[str]:
    """Return the lines of ``head { body }``."""
    return [f"{head} {{", *(f"    {line}" for line in body), "}"]


def _complex_literal(value: complex) -> str:
    number = complex(value)
    return f"{number.real!r} {'-' if number.imag < 0 else '+'} {abs(number.imag)!r}im"
