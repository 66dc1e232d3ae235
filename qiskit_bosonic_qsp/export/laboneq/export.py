"""`to_laboneq`."""

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_SHOTS
from qiskit_bosonic_qsp.export.laboneq.outcomes import resolved
from qiskit_bosonic_qsp.export.laboneq.sections import SHF, Builder, Feedback
from qiskit_bosonic_qsp.export.signals import as_played, checked_time, controls_of, subsystems_of
from qiskit_bosonic_qsp.export.steps import measurements
from qiskit_bosonic_qsp.export.tracks import Conjugate, FullScale, Outputs
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import check_length


def to_laboneq(
    schedule: Schedule,
    *,
    full_scale: FullScale = None,
    conjugate: Conjugate = False,
    readout: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    reset: Any = None,
    shots: int = 1,
    cooldown: float = 0.0,
) -> Any:
    """Return a schedule as a LabOne Q ``Experiment``. Needs the ``laboneq`` extra.

    Its signals are named as the channels, with ``measure0`` and ``acquire0`` for an ancilla 0 that
    is read. The result of classical bit 3 has the handle ``"bit3"``. Timing is strict, so LabOne
    Q's compiler raises an error if `readout_duration` leaves too little time for feedback.

    Args:
        schedule: One compiled with ``dt=0.5e-9`` and ``granularity=16``.
        full_scale: The drive in Hz that a sample of modulus 1 gives: one value, or a dict by
            channel. By default as for `to_openqasm3`.
        conjugate: LabOne Q mixes with ``exp(-2πi f t)``, as our samples assume. True is for lines
            that mirror the spectrum. It may be a dict by channel.
        readout: The lab's measurement, as keyword arguments of ``Section.measure`` such as
            `measure_pulse` and `integration_kernel`; or a list with those of each ancilla. The
            threshold belongs to the calibration of the acquire signal.
        reset: The lab's π pulse, or a list with that of each ancilla. A reset plays it, if the
            ancilla was read as excited, at the end of the device's `readout_duration`.
        shots: How often the experiment runs. Each shot's outcomes are kept.
        cooldown: The wait after each shot, in which the cavity must empty.

    Raises:
        ValueError: If LabOne Q cannot play the schedule. The message names what, and the cure.
    """
    SHF.check(schedule)
    schedule = as_played(schedule)
    check_length(schedule.operations)
    shots = whole_number("shots", shots, 1, MAX_SHOTS)
    rest = SHF.samples_in(checked_time("cooldown", cooldown))
    if shots > 1 and not rest:
        raise ValueError("shots above 1 need a cooldown, in seconds: several times cavity_t1.")
    channels = subsystems_of(schedule.device) + controls_of(schedule)
    outputs = Outputs.of(SHF, schedule, channels, full_scale, conjugate)
    parts = resolved(schedule.operations)
    builder = Builder(outputs, _feedback(schedule, readout, reset))
    sections = builder.sections(parts)
    if rest:
        sections.append(builder.section("cooldown", length=rest * SHF.dt))
    lq = SHF.library("laboneq.simple")
    loop = lq.AcquireLoopRt(
        "bqsp_shots",
        count=shots,
        children=sections,
        acquisition_type=lq.AcquisitionType.DISCRIMINATION,
        averaging_mode=lq.AveragingMode.SINGLE_SHOT,
    )
    return lq.Experiment("bqsp", "schedule", signals=builder.signals, sections=[loop])


def _feedback(schedule: Schedule, readout: Any, reset: Any) -> Feedback:
    steps = measurements(schedule.operations)
    read = sorted({step.readout.ancilla for step in steps})
    flipped = sorted({step.readout.ancilla for step in steps if step.reset})
    count = schedule.device.num_ancillas
    readouts = {j: _of_ancilla("readout", readout, j, count) for j in read}
    for given in readouts.values():
        if not (isinstance(given, Mapping) and given):
            raise (ValueError if isinstance(given, Mapping | None) else TypeError)(
                "This schedule reads an ancilla, so readout must be the lab's measurement, as in "
                f"{{'measure_pulse': pulse, 'integration_kernel': kernel}}, got {given!r:.80}."
            )
    pulses = {j: _of_ancilla("reset", reset, j, count) for j in flipped}
    return Feedback(readouts, {j: (pulse, _length_of(pulse)) for j, pulse in pulses.items()})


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
