"""`to_qua`, and what it returns."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_SHOTS
from qiskit_bosonic_qsp.device.channels import check_channel
from qiskit_bosonic_qsp.device.device import grid_samples, sample_count
from qiskit_bosonic_qsp.export.batch import COOLDOWN_CURE, Schedules, as_list, cooldown_of
from qiskit_bosonic_qsp.export.qua.config import extended
from qiskit_bosonic_qsp.export.qua.expressions import check_expression
from qiskit_bosonic_qsp.export.qua.overlaps import dealt_tracks
from qiskit_bosonic_qsp.export.qua.plan import (
    OPX,
    Feedback,
    Group,
    Plan,
    check_lengths,
    grouped,
    play_count,
    tables_of,
)
from qiskit_bosonic_qsp.export.qua.statements import Emitter
from qiskit_bosonic_qsp.export.signals import as_played, checked_time, settling_note
from qiskit_bosonic_qsp.export.steps import measurements
from qiskit_bosonic_qsp.export.tables import (
    Tracks,
    check_memory,
    memory_of,
    with_common_parts_joined,
)
from qiskit_bosonic_qsp.export.tracks import (
    GRID_TOLERANCE,
    Conjugate,
    FullScale,
    Outputs,
)
from qiskit_bosonic_qsp.pulses.predistortion import settling_time
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.usage import (
    ancillas_read,
    channels_in,
    expressions_in,
    frames_shifted,
)

# A program with more play statements than this is worth memory or cores to shorten it.
_MANY_PLAYS = 150


@dataclass(frozen=True, repr=False)
class QuaExport:
    """Schedules for an OPX: pulses for the lab's configuration, and statements for its program."""

    _plan: Plan
    _is_list: bool

    @property
    def full_scale(self) -> dict[str, float]:
        """For each channel, the drive in Hz at the full range of its element's output."""
        return dict(self._plan.outputs.scales)

    def config(self, base: Mapping[str, Any]) -> dict[str, Any]:
        """Return a copy of the lab's configuration with the export's pulses added.

        Their names follow from their content, so one configuration can take several exports. Their
        range, sample rate and digital marker follow from their element.

        Args:
            base: The lab's configuration, which is left as it is.

        Returns:
            The configuration to open the quantum machine with.

        Raises:
            ValueError: If an element is missing or cannot play its pulses in time, or if `latency`
                or `reset_duration` does not fit the lab's pulses.
        """
        return extended(base, self._plan)

    def program(self, shots: int, *, strict: bool = True) -> Any:
        """Return a whole QUA program, which saves its bits for `counts_from_qua`.

        Args:
            shots: How often to play each schedule. The loop over the schedules is the inner one,
                so a slow drift acts on all alike.
            strict: As for `play`.

        Returns:
            A ``qm.Program``.
        """
        shots, qua = whole_number("shots", shots, 1, MAX_SHOTS), OPX.library("qm.qua")
        with qua.program() as program:
            emitter, shot = self._emitter(strict, cools=True), qua.declare(int)
            with qua.for_(shot, 0, shot < shots, shot + 1):
                emitter.emit_shots()
        return program

    def play(self, *, strict: bool = True) -> list[Any]:
        """Emit the statements inside the lab's own ``with program():``.

        A single schedule is played once, and the rest is left to the lab. A list is played once
        through: each schedule starts in fresh frames, saves its bits for `counts_from_qua`, and is
        followed by the cooldown.

        Args:
            strict: Whether to put pulses under ``strict_timing_``, so that the controller reports
                a gap between them. It needs QOP 2 or later.

        Returns:
            For each of the circuit's classical bits, a QUA integer that holds it, to ``save``.
            After a list, they hold the bits of its last schedule.
        """
        emitter, groups = self._emitter(strict, cools=self._is_list), self._plan.groups
        if self._is_list:
            emitter.emit_shots()
        else:
            emitter.emit(groups[0])
        last = max(groups, key=lambda group: group.members[-1]).schedule
        return [emitter.memory.bits[bit] for bit in range(last.num_clbits)]

    def _emitter(self, strict: bool, cools: bool) -> Emitter:
        feedback, readouts = self._plan.feedback, self._plan.measurements
        if readouts and (feedback.readout is None or feedback.latency is None):
            raise ValueError(
                "This schedule reads an ancilla. Give to_qua the lab's own measurement as readout, "
                "and the time until its outcome can be used as latency."
            )
        if feedback.reset is None and any(readout.resets for readout in readouts):
            raise ValueError(
                "This schedule resets an ancilla. Give to_qua the name of the lab's π pulse, "
                "as in reset='x180'."
            )
        if cools and self._plan.cooldown is None:
            raise ValueError(f"to_qua needs a cooldown between shots. {COOLDOWN_CURE}")
        return Emitter(self._plan, strict)

    def __repr__(self) -> str:
        return f"<QUA export on {dict(self._plan.elements)}>"


def to_qua(
    schedule: Schedules,
    elements: Mapping[str, str],
    *,
    full_scale: FullScale = None,
    conjugate: Conjugate = True,
    readout: Callable[[int], Any] | None = None,
    latency: float | None = None,
    reset: str | None = None,
    reset_duration: float | None = None,
    cooldown: float | None = None,
    waveform_memory: int = 65_000,
) -> QuaExport:
    """Return a schedule or a list of them, with branches and loops, for a Quantum Machines OPX.

    A drive W in Hz becomes the sample ``range · conj(W) / full_scale``, where the range is that of
    the element's output. W is predistorted for the device's lines first. In a list, pulses that
    differ only in amplitude, phase or the length of a wait are one waveform and a table.

    Args:
        schedule: One compiled with ``dt=1e-9`` and ``granularity=4``, or a list of such schedules
            to play in turn.
        elements: The lab's element for each channel that plays, is read or has its frame shifted,
            such as ``{"ancilla0": "qubit", "mode0": "storage"}``.
        full_scale: The drive in Hz at the full range of an element's output: one value, or a dict
            by channel. That range is a sample of 0.5 V on an analog output, 2.5 V on an amplified
            one, and 1 on an ``MWInput``. By default as for `to_openqasm3`.
        conjugate: An OPX mixes with ``exp(+2πi f t)``, so samples and phases are conjugated.
            False is for lines that mirror the spectrum. It may be a dict by channel.
        readout: A function that takes an ancilla's number, emits the lab's measurement, and
            returns a QUA boolean that is true for an excited ancilla, such as ``I > threshold``.
        latency: The seconds from the start of that measurement until a pulse can depend on it. The
            export waits out the rest of the device's `readout_duration`.
        reset: The operation on the ancillas' elements that is a π pulse. A reset plays it, if the
            ancilla was read as excited, at the end of `readout_duration`.
        reset_duration: The length of that pulse in seconds, if not the device's `pulse_duration`.
        cooldown: The seconds to wait after each shot of a list or of ``.program(shots)``. By
            default seven times the device's longest lifetime.
        waveform_memory: The samples that the controller stores for each element.

    Returns:
        An object with three methods. ``.config(base)`` adds the pulses to a copy of the lab's
        configuration. ``.program(shots)`` returns a whole program, and ``.play()`` emits the
        statements inside the lab's own. Those two need the ``qua`` extra.

    Raises:
        ValueError: If an OPX cannot play a schedule. The message names what, and the cure.

    Example:
        >>> from qiskit_bosonic_qsp import Device
        >>> device = Device.dispersive(chi=-2e6, cutoff=8, granularity=4)
        >>> ramp = [1e5 * k for k in range(1, 17)]
        >>> scan = [
        ...     Schedule.from_waveforms({"mode0": [factor * w for w in ramp]}, device)
        ...     for factor in (1, 0.5, 2j)
        ... ]
        >>> export = to_qua(scan, {"mode0": "storage"}, full_scale=10e6)
        >>> len(export.config({"elements": {"storage": {}}})["pulses"])
        1
    """
    schedules = as_list(schedule)
    for each in schedules:
        OPX.check(each)
    played = list(map(as_played, schedules))
    whole = replace(played[0], operations=tuple(o for each in played for o in each.operations))
    names = _checked_elements(whole, elements)
    outputs = Outputs.of(OPX, whole, list(names), full_scale, conjugate)
    feedback = _checked_feedback(schedules[0], readout, latency, reset, reset_duration)
    for each in played:
        _check_readouts(each, feedback)
    for expression in expressions_in(whole.operations):
        check_expression(expression)
    groups = _groups(
        schedules, played, outputs, whole_number("waveform_memory", waveform_memory, 1)
    )
    for output in (output for table in tables_of(groups) for output in table):
        channel, _, copy = output.partition("+")
        names[output] = f"{names[channel]}_bqsp{copy}" if copy else names[channel]
    rest = cooldown_of(whole.device, cooldown)
    wait = None if rest is None else OPX.samples_in(rest)
    return QuaExport(
        Plan(groups, outputs, names, feedback, wait), not isinstance(schedule, Schedule)
    )


def _groups(
    schedules: Sequence[Schedule], played: Sequence[Schedule], outputs: Outputs, memory: int
) -> list[Group]:
    """Return the first layout that is short and fits the memory, or else the best one."""
    best: list[Group] = []
    least = True, math.inf
    for tracks in _layouts(schedules, played, outputs):
        groups = grouped(played, tracks, scaled=len(played) > 1)
        cost = max(memory_of(tables_of(groups)).values(), default=0) > memory, play_count(groups)
        if cost < least:
            best, least = groups, cost
        if cost <= (False, _MANY_PLAYS):
            break
    check_memory(tables_of(best), memory, "an OPX")
    return best


def _layouts(
    schedules: Sequence[Schedule], played: Sequence[Schedule], outputs: Outputs
) -> Iterator[Sequence[Sequence[Tracks]]]:
    """Yield ways to play the schedules. Later ones spend memory or cores to save statements."""
    overlapping = any(settling_time(each.device) for each in schedules)
    tracks = [outputs.segments(each.operations, joined=overlapping) for each in played]
    for segments in tracks:
        for segment in segments:
            check_lengths(segment)
    yield tracks
    if len(schedules) > 1:
        yield with_common_parts_joined(tracks)
        if overlapping and (dealt := dealt_tracks(schedules, outputs)):
            yield dealt
            yield with_common_parts_joined(dealt)


def _checked_elements(schedule: Schedule, elements: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(elements, Mapping) or not all(isinstance(v, str) for v in elements.values()):
        raise TypeError(
            "elements must map channels to the names of the lab's elements, as in "
            f"{{'ancilla0': 'qubit', 'mode0': 'storage'}}, got {elements!r:.80}."
        )
    for channel in elements:
        check_channel(channel, schedule.device.num_ancillas, schedule.device.num_modes)
    used = channels_in(schedule.operations) | ancillas_read(schedule.operations)
    needed = used or (set() if elements else {"ancilla0"})
    if missing := sorted(needed - elements.keys()):
        raise ValueError(
            f"elements has no entry for {', '.join(missing)}, which the schedule uses."
        )
    if missing := sorted(frames_shifted(schedule.operations) - elements.keys()):
        raise ValueError(
            f"elements has no entry for {', '.join(missing)}, whose frame the schedule shifts. "
            "Give it its element, so that later pulses get the right phase."
        )
    if len(set(elements.values())) < len(elements):
        raise ValueError(f"elements must give each channel an element of its own, got {elements}.")
    return dict(elements)


def _checked_feedback(
    schedule: Schedule,
    readout: Callable[[int], Any] | None,
    latency: float | None,
    reset: str | None,
    reset_duration: float | None,
) -> Feedback:
    if readout is not None and not callable(readout):
        raise TypeError(f"readout must be a function of an ancilla's number, got {readout!r:.80}.")
    if reset is not None and not isinstance(reset, str):
        raise TypeError(f"reset must be the name of an operation, got {reset!r:.80}.")
    flip = max(grid_samples(schedule.device, schedule.device.pulse_duration), OPX.shortest)
    if reset_duration is not None:
        flip = _on_clock("reset_duration", reset_duration)
    return Feedback(
        readout, None if latency is None else _on_clock("latency", latency), reset, flip
    )


def _check_readouts(schedule: Schedule, feedback: Feedback) -> None:
    for measurement in measurements(schedule.operations):
        length = sample_count(schedule.device, measurement.duration)
        used = (feedback.latency or 0) + (feedback.reset_length if measurement.resets else 0)
        if length != used and length < used + OPX.shortest:
            raise ValueError(
                f"The latency and any reset pulse take {OPX.time(used)}, and the device's "
                f"readout_duration{settling_note(schedule.device)} is {OPX.time(length)}. "
                "Compile for a readout_duration "
                f"that gives exactly that, or at least {OPX.time(used + OPX.shortest)}."
            )


def _on_clock(name: str, value: float) -> int:
    """Return the samples in a time that the controller sets, and so must be whole clock cycles."""
    time = checked_time(name, value)
    count = OPX.samples_in(time)
    if abs(count - time / OPX.dt) > GRID_TOLERANCE or count < OPX.shortest:
        raise ValueError(f"{name} must be a multiple of 4 ns, and at least 16 ns, got {time:g}.")
    return count
