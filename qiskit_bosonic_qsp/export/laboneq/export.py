"""`to_laboneq`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_SHOTS
from qiskit_bosonic_qsp.export.batch import COOLDOWN_CURE, Schedules, as_list, cooldown_of
from qiskit_bosonic_qsp.export.laboneq.cases import SHF
from qiskit_bosonic_qsp.export.laboneq.outcomes import Part, resolved
from qiskit_bosonic_qsp.export.laboneq.sections import Builder, Feedback, Shot
from qiskit_bosonic_qsp.export.signals import as_played, controls_of, subsystems_of
from qiskit_bosonic_qsp.export.steps import Segment, measurements
from qiskit_bosonic_qsp.export.tables import Shapes, Table, check_memory
from qiskit_bosonic_qsp.export.tracks import Conjugate, FullScale, Outputs
from qiskit_bosonic_qsp.pulses.predistortion import settling_time
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import check_length


def to_laboneq(
    schedule: Schedules,
    *,
    full_scale: FullScale = None,
    conjugate: Conjugate = False,
    readout: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    reset: Any = None,
    shots: int = 1,
    cooldown: float | None = None,
    waveform_memory: int = 98_304,
) -> Any:
    """Return one schedule or several as a LabOne Q ``Experiment``. Needs the ``laboneq`` extra.

    A drive W in Hz becomes the sample ``W / full_scale``, once it is predistorted for the device's
    lines. Neighbours in a list whose pulses differ only in amplitude, phase or the length of a wait
    become one sweep. Timing is strict, so LabOne Q's compiler raises an error if
    `readout_duration` leaves too little time for feedback, or an instrument is not at 2 GS/s.

    Args:
        schedule: One compiled with ``dt=0.5e-9`` and ``granularity=16``, or a list of such
            schedules to play in turn.
        full_scale: The drive in Hz that a sample of modulus 1 gives: one value, or a dict by
            channel. By default as for `to_openqasm3`.
        conjugate: LabOne Q mixes with ``exp(-2πi f t)``, as our samples assume. True is for lines
            that mirror the spectrum. It may be a dict by channel.
        readout: The lab's measurement, as keyword arguments of ``Section.measure`` such as
            `measure_pulse` and `integration_kernel`; or a list with those of each ancilla. The
            threshold belongs to the calibration of the acquire signal.
        reset: The lab's π pulse, or a list with that of each ancilla. A reset plays it, if the
            ancilla was read as excited, at the end of the device's `readout_duration`.
        shots: How often each schedule is played. Each shot's outcomes are kept.
        cooldown: The seconds to wait after each shot, in which the cavity must empty. By default
            seven times the device's longest lifetime, if anything follows.
        waveform_memory: The samples that the instrument stores for each output.

    Returns:
        The experiment. Its signals are named as the channels, with ``measure0`` and ``acquire0``
        for an ancilla 0 that is read. `counts_from_laboneq` turns its results into counts.

    Raises:
        ValueError: If LabOne Q cannot play a schedule. The message names what, and the cure.

    Example:
        >>> from qiskit_bosonic_qsp import Device
        >>> device = Device.dispersive(chi=-2e6, cutoff=8, dt=0.5e-9, granularity=16)
        >>> schedule = Schedule.from_waveforms({"mode0": [5e6] * 32}, device)
        >>> list(to_laboneq(schedule, full_scale=10e6).signals)  # doctest: +SKIP
        ['ancilla0', 'mode0']
    """
    schedules = as_list(schedule)
    for each in schedules:
        SHF.check(each)
        check_length(each.operations)
    played = list(map(as_played, schedules))
    whole = replace(played[0], operations=tuple(o for each in played for o in each.operations))
    shots = whole_number("shots", shots, 1, MAX_SHOTS)
    repeats = shots * len(schedules) > 1
    rest = cooldown_of(whole.device, cooldown) if repeats or cooldown is not None else 0.0
    if rest is None or (shots > 1 and not rest):
        raise ValueError(f"Several shots or schedules need a cooldown. {COOLDOWN_CURE}")
    channels = subsystems_of(whole.device) + controls_of(whole)
    outputs = Outputs.of(SHF, whole, channels, full_scale, conjugate)
    if isinstance(schedule, Schedule):
        planned = [Shot(schedule.device, resolved(whole.operations))]
    else:
        planned = list(_sweeps(played, outputs))
    builder = Builder(outputs, _feedback(whole, readout, reset))
    sections = [section for shot in planned for section in builder.shot(shot, SHF.samples_in(rest))]
    check_memory(builder.tables, whole_number("waveform_memory", waveform_memory, 1), "an SHF")
    lq = SHF.library("laboneq.simple")
    loop = lq.AcquireLoopRt(
        count=shots,
        children=sections,
        acquisition_type=lq.AcquisitionType.DISCRIMINATION,
        averaging_mode=lq.AveragingMode.SINGLE_SHOT,
    )
    return lq.Experiment("bqsp", "schedule", signals=builder.signals, sections=[loop])


def _sweeps(played: Sequence[Schedule], outputs: Outputs) -> Iterator[Shot]:
    """Yield a shot for each run of schedules that differ only in the settings of their pulses."""
    joined = any(settling_time(each.device) for each in played)
    parts = [resolved(each.operations) for each in played]
    tracks = [
        {
            k: outputs.tracks(p.signals, joined=joined)
            for k, p in enumerate(own)
            if isinstance(p, Segment)
        }
        for own in parts
    ]
    shapes = Shapes(segment for own in tracks for segment in own.values())

    def layout(place: int) -> object:
        layouts = {k: shapes.layout(segment) for k, segment in tracks[place].items()}
        return played[place].device, [layouts.get(k, part) for k, part in enumerate(parts[place])]

    for _, group in groupby(range(len(played)), layout):
        first, *_ = places = list(group)
        own: list[Part | Table] = list(parts[first])
        for k in tracks[first]:
            own[k] = shapes.table([tracks[place][k] for place in places])
        yield Shot(played[first].device, own, first, len(places))


def _feedback(schedule: Schedule, readout: Any, reset: Any) -> Feedback:
    steps = measurements(schedule.operations)
    read = sorted({each.ancilla for step in steps for each in step.readouts})
    flipped = sorted({ancilla for step in steps for ancilla in step.resets})
    count = schedule.device.num_ancillas
    readouts = {j: _of_ancilla("readout", readout, j, count) for j in read}
    for given in readouts.values():
        if not (isinstance(given, Mapping) and given):
            raise (ValueError if isinstance(given, Mapping | None) else TypeError)(
                "This schedule reads an ancilla, so readout must be the lab's measurement, as in "
                f"{{'measure_pulse': pulse, 'integration_kernel': kernel}}, got {given!r:.80}."
            )
    pulses = {j: _of_ancilla("reset", reset, j, count) for j in flipped}
    return Feedback(readouts, pulses, {j: _length_of(pulse) for j, pulse in pulses.items()})


def _of_ancilla(name: str, given: Any, ancilla: int, count: int) -> Any:
    if not isinstance(given, list | tuple):
        return given
    if len(given) != count:
        raise ValueError(f"{name} takes one value, or one for each of the {count} ancilla(s).")
    return given[ancilla]


def _length_of(pulse: Any) -> int:
    """Return the samples in a sampled or a functional pulse."""
    if hasattr(pulse, "samples"):
        return len(pulse.samples)
    if not isinstance(getattr(pulse, "length", None), float):
        raise (ValueError if pulse is None else TypeError)(
            "This schedule resets an ancilla, so reset must be the lab's π pulse, from LabOne Q's "
            f"pulse_library and with a length, got {pulse!r:.80}."
        )
    return round(float(pulse.length) / SHF.dt)
