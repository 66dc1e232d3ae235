"""Checks and queries that all exports share: a schedule's channels, bits and full scale."""

import hashlib
import importlib
import math
from collections.abc import Iterable
from dataclasses import replace
from types import ModuleType

import numpy as np

from qiskit_bosonic_qsp._checks import real_number
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.device.channels import channel_name, parse_channel
from qiskit_bosonic_qsp.device.device import Device, length_field
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.predistortion import predistorted, settling_time
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.usage import channels_in

# A pulse that was stretched to meet max_drive may pass it by a rounding error.
_PEAK_MARGIN = 1 - 1e-12
_CURES = {
    op.Initialize: "Prepare the state with gates instead, such as StatePreparationGate.",
    op.MeasureFock: "Remove it, or read the mode through its ancilla (ParityMeasure).",
    op.ResetFock: "Remove it, and let the mode decay between shots.",
}


def optional_module(name: str, message: str) -> ModuleType:
    """Import a module that an extra installs, or raise `ImportError` with `message`."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name not in (name, name.partition(".")[0]):
            raise
        raise ImportError(message) from error


def check_schedule(schedule: object) -> Schedule:
    """Return a schedule, and refuse anything else."""
    if not isinstance(schedule, Schedule):
        raise TypeError(
            f"schedule must be a Schedule, got {type(schedule).__name__}. "
            "compile_schedule(circuit, device) makes one."
        )
    return schedule


def check_playable(schedule: Schedule) -> None:
    """Refuse a schedule that holds anything a controller cannot play."""
    check_schedule(schedule)
    for operation in op.walk(schedule.operations):
        if isinstance(operation, op.SimulationOnly):
            name, cure = op.SIMULATION_ONLY_NAMES[type(operation)], _CURES[type(operation)]
            raise ValueError(f"{name!r} on a mode has no pulses, so it cannot be exported. {cure}")
        if isinstance(operation, op.Kick):
            field = length_field(schedule.device, operation.channel)
            raise ValueError(
                f"An instantaneous pulse on {operation.channel} has no samples to export. "
                f"Compile for a device whose {field} is above 0."
            )
    for play in op.plays_in(schedule.operations):
        if not math.isclose(play.dt, schedule.device.dt):
            raise ValueError(
                f"A pulse on {play.channel} is not sampled at the device's dt. "
                "Compile the circuit again for this device."
            )


def as_played(schedule: Schedule) -> Schedule:
    """Return a schedule with a controller's samples in place of the chip's, for an export only."""
    played = predistorted(schedule.operations, schedule.num_clbits, schedule.device)
    return replace(schedule, operations=played)


def settling_note(device: Device) -> str:
    """Return what a message must add to "readout_duration", which `as_played` shortens."""
    time = settling_time(device)
    return f", less {with_unit(time, 's')} for its lines to settle," if time else ""


def name_of(content: object) -> str:
    """Return a name that follows from the content, so that several exports can share it."""
    return f"bqsp_{hashlib.sha256(repr(content).encode()).hexdigest()[:16]}"


def subsystems_of(device: Device) -> list[str]:
    """Return the ancillas and then the modes. Exports number them in this order."""
    ancillas = [channel_name("ancilla", j) for j in range(device.num_ancillas)]
    return ancillas + [channel_name("mode", m) for m in range(device.num_modes)]


def controls_of(schedule: Schedule) -> list[str]:
    """Return the couplers, detunings and mixers that the schedule uses, in that order."""
    used = channels_in(schedule.operations)
    return sorted(used.difference(subsystems_of(schedule.device)), key=parse_channel)


def full_scale_of(device: Device, peak: float, requested: float | None) -> float:
    """Return the drive, in Hz, that an exported sample of modulus 1 stands for."""
    if requested is not None:
        return checked_scale("full_scale", requested, peak)
    if (limit := device.max_drive) and limit >= peak * _PEAK_MARGIN:
        return limit
    return 10.0 ** math.ceil(math.log10(max(peak, 1.0)))


def peak_of(plays: Iterable[op.Play]) -> float:
    """Return the largest modulus of any sample."""
    return max((abs(sample) for play in plays for sample in play.samples), default=0.0)


def checked_scale(name: str, value: object, peak: float) -> float:
    """Return a full scale that the user gave, checked to hold a sample of `peak`."""
    scale = real_number(name, value)
    if scale <= 0 or scale < peak * _PEAK_MARGIN:
        raise ValueError(
            f"{name}={scale:g} is too small. It is given in Hz, and the largest sample is "
            f"{with_unit(peak, 'Hz')}."
        )
    return scale


def checked_flag(name: str, value: object) -> bool:
    """Return a flag that the user gave. Text such as "false" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r:.80}.")
    return bool(value)


def checked_time(name: str, value: object) -> float:
    """Return a duration that the user gave, in seconds."""
    if not 0 <= (time := real_number(name, value)) < 1:
        raise ValueError(f"{name}={time:g} is out of range. It is in seconds (16 ns is 16e-9).")
    return time
