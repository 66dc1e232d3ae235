"""`to_qua`, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from qiskit_bosonic_qsp.device.channels import check_channel
from qiskit_bosonic_qsp.device.device import grid_samples, sample_count
from qiskit_bosonic_qsp.export.qua.config import extended
from qiskit_bosonic_qsp.export.qua.expressions import check_expression
from qiskit_bosonic_qsp.export.qua.plan import OPX, Feedback, Plan
from qiskit_bosonic_qsp.export.qua.statements import Emitter
from qiskit_bosonic_qsp.export.signals import as_played, checked_time
from qiskit_bosonic_qsp.export.steps import Segment, all_steps, measurements
from qiskit_bosonic_qsp.export.tracks import GRID_TOLERANCE, Conjugate, FullScale, Outputs, Track
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.usage import ancillas_read, channels_in, expressions_in

# In clock cycles. QUA counts a wait in one of its integers, and a pulse's duration in 24 bits.
_LONGEST_WAIT, _LONGEST_PULSE = 2**31 - 1, 2**24 - 1


@dataclass(frozen=True, repr=False)
class QuaExport:
    """A schedule for an OPX: pulses for the lab's configuration, and statements for its program."""

    _plan: Plan

    @property
    def full_scale(self) -> dict[str, float]:
        """For each channel, the drive in Hz that a waveform sample of 0.5 stands for."""
        return dict(self._plan.outputs.scales)

    def config(self, base: Mapping[str, Any]) -> dict[str, Any]:
        """Return a copy of the lab's configuration with this schedule's pulses added.

        Their names follow from their content, so one configuration can take several exports.
        """
        return extended(base, self._plan)

    def play(self, *, strict: bool = True) -> list[Any]:
        """Emit the schedule's statements. Call it inside ``with program():``.

        Args:
            strict: Whether to put pulses under ``strict_timing_``, so that the controller reports
                a gap between them. It needs QOP 2 or later.

        Returns:
            For each of the circuit's classical bits, a QUA integer that holds it, to ``save``.
        """
        feedback, readouts = self._plan.feedback, measurements(self._plan.schedule.operations)
        if readouts and (feedback.readout is None or feedback.latency is None):
            raise ValueError(
                "This schedule reads an ancilla. Give to_qua the lab's own measurement as readout, "
                "and the time until its outcome can be used as latency."
            )
        if feedback.reset is None and any(readout.reset for readout in readouts):
            raise ValueError(
                "This schedule resets an ancilla. Give to_qua the name of the lab's π pulse, "
                "as in reset='x180'."
            )
        emitter = Emitter(self._plan, strict)
        emitter.emit()
        return [emitter.memory.bits[bit] for bit in range(self._plan.schedule.num_clbits)]

    def __repr__(self) -> str:
        return f"<QUA export on {dict(self._plan.elements)}>"


def to_qua(
    schedule: Schedule,
    elements: Mapping[str, str],
    *,
    full_scale: FullScale = None,
    conjugate: Conjugate = True,
    readout: Callable[[int], Any] | None = None,
    latency: float | None = None,
    reset: str | None = None,
    reset_duration: float | None = None,
) -> QuaExport:
    """Return a schedule, its branches and loops included, for a Quantum Machines OPX.

    ``.config(base)`` adds the pulses to a copy of the lab's configuration, and ``.play()`` emits
    the statements inside the lab's ``program()``. The latter needs the ``qua`` extra.

    Args:
        schedule: One compiled with ``dt=1e-9`` and ``granularity=4``.
        elements: The lab's element for each channel, such as ``{"ancilla0": "qubit"}``.
        full_scale: The drive in Hz that a waveform sample of 0.5 gives: one value, or a dict by
            channel. By default as for `to_openqasm3`.
        conjugate: An OPX mixes with ``exp(+2πi f t)``, so samples and phases are conjugated.
            False is for lines that mirror the spectrum. It may be a dict by channel.
        readout: A function that takes an ancilla's number, emits the lab's measurement, and
            returns a QUA boolean that is true for an excited ancilla, such as ``I > threshold``.
        latency: The time from the start of that measurement until a pulse can depend on it. The
            export waits out the rest of the device's `readout_duration`.
        reset: The operation on the ancillas' elements that is a π pulse. A reset plays it, if the
            ancilla was read as excited, at the end of `readout_duration`.
        reset_duration: The length of that pulse, if not the device's `pulse_duration`.

    Raises:
        ValueError: If an OPX cannot play the schedule. The message names what, and the cure.
    """
    OPX.check(schedule)
    schedule = as_played(schedule)
    names = _checked_elements(schedule, elements)
    outputs = Outputs.of(OPX, schedule, list(names), full_scale, conjugate)
    feedback = _checked_feedback(schedule, readout, latency, reset, reset_duration)
    for expression in expressions_in(schedule.operations):
        check_expression(expression)
    segments = (step for step in all_steps(schedule.operations) if isinstance(step, Segment))
    tracks = {each: _checked_tracks(outputs.tracks(each.signals)) for each in segments}
    return QuaExport(Plan(schedule, outputs, names, tracks, feedback))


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
    device = schedule.device
    flip = max(grid_samples(device, device.pulse_duration), OPX.shortest)
    if reset_duration is not None:
        flip = _on_clock("reset_duration", reset_duration)
    delay = None if latency is None else _on_clock("latency", latency)
    for measurement in measurements(schedule.operations):
        length = sample_count(device, measurement.readout.duration)
        used = (delay or 0) + (flip if measurement.reset else 0)
        if length != used and length < used + OPX.shortest:
            raise ValueError(
                f"The latency and any reset pulse take {OPX.time(used)}, and the device's "
                f"readout_duration is {OPX.time(length)}. Compile for a readout_duration of "
                f"exactly that, or of at least {OPX.time(used + OPX.shortest)}."
            )
    return Feedback(readout, delay, reset, flip)


def _on_clock(name: str, value: float) -> int:
    """Return the samples in a time that the controller sets, and so must be whole clock cycles."""
    time = checked_time(name, value)
    if (
        abs((count := OPX.samples_in(time)) - time / OPX.dt) > GRID_TOLERANCE
        or count < OPX.shortest
    ):
        raise ValueError(f"{name} must be a multiple of 4 ns, and at least 16 ns, got {time:g}.")
    return count


def _checked_tracks(tracks: dict[str, Track]) -> dict[str, Track]:
    for channel, track in tracks.items():
        for piece in track:
            if 0 < piece.length < OPX.shortest:
                raise ValueError(
                    f"QUA plays or waits for at least {OPX.time(OPX.shortest)}, and a stretch "
                    f"between readouts, branches or passes of a loop lasts "
                    f"{OPX.time(piece.length)}. Lengthen it with a delay."
                )
            longest = OPX.granularity * (_LONGEST_WAIT if piece.is_wait else _LONGEST_PULSE)
            if piece.length > longest:
                raise ValueError(
                    f"QUA holds {channel} at one level for at most {OPX.time(longest)}, and the "
                    f"schedule asks for {OPX.time(piece.length)}. Put a shorter delay in a loop."
                )
    return tracks
