"""The schedule that a run plays."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._checks import known_options
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.device import (
    Device,
    arguments_of,
    drive_limit,
    on_grid,
    system_of,
)
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.predistortion import through_lines
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import check_length
from qiskit_bosonic_qsp.synthesis.options import OPTION_NAMES, Options
from qiskit_bosonic_qsp.transpiler.compile import compile_schedule

Playable: TypeAlias = QuantumCircuit | Schedule

# The simulation takes these from the device that plays. Any other field is fixed in the pulses.
_SIMULATED_FIELDS = frozenset(
    [
        *("cutoff", "chi", "coupling", "anti", "kerr", "chi_prime", "cross_kerr"),
        *("ancilla_levels", "anharmonicity", "ancilla_detuning", "cavity_detuning"),
        *("max_photons", "excited_assignment_error"),
        *("cavity_t1", "cavity_t2", "cavity_thermal"),
        *("ancilla_t1", "ancilla_t2", "ancilla_thermal", "assignment_error", "reset_error"),
        "lines",
    ]
)
_DRIVE_LIMITS = ("max_drive", "max_mode_drive")


def check_options(options: Mapping[str, Any], *functions: Callable[..., Any]) -> None:
    """Refuse a keyword that is neither a compile option nor an argument of these functions."""
    parameters = (p for f in functions for p in inspect.signature(f).parameters.values())
    keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    known_options(options, list(dict.fromkeys([*keywords, *OPTION_NAMES])))


def schedule_for(
    program: Playable, device: Device, options: Mapping[str, Any], initial_state: Any = None
) -> Schedule:
    """Compile a circuit that starts in `initial_state`, or pass a schedule through the lines."""
    if not isinstance(program, Schedule):
        return compile_schedule(program, device, initial_state=initial_state, **options)
    if compile_options := [name for name in options if name != "progress"]:
        raise TypeError(
            f"A Schedule is compiled already, so {', '.join(compile_options)} cannot apply. "
            "Pass the options to compile_schedule."
        )
    Options.parse(dict(options))
    check_same_layout("The schedule", program, device)
    check_length(program.operations)
    if unmet := [*_differing_timing(program, device), *_exceeded_drive_limits(program, device)]:
        warn(
            f"The schedule plays as it was compiled, and ignores the device's {', '.join(unmet)}. "
            "Compile the circuit for this device."
        )
    if program.device.lines == device.lines:
        return program
    received = through_lines(program.operations, program.num_clbits, program.device, device)
    return replace(program, device=program.device.replace(lines=device.lines), operations=received)


def check_same_layout(name: str, schedule: Schedule, device: Device) -> None:
    """Refuse a schedule for another interaction, or for other numbers of modes and ancillas."""
    made_for, played_on = (
        f"{system.interaction} device with {system.num_modes} mode(s) and "
        f"{system.num_ancillas} ancilla(s)"
        for system in (system_of(schedule.device), system_of(device))
    )
    if made_for != played_on:
        raise ValueError(f"{name} is for a {made_for}, but device is a {played_on}.")


def _differing_timing(schedule: Schedule, device: Device) -> Iterator[str]:
    operations = list(op.walk(schedule.operations))
    durations = np.array([op.duration_of(operation) for operation in operations])
    compiled = arguments_of(schedule.device)
    for name, value in arguments_of(device).items():
        if name in _SIMULATED_FIELDS or name in _DRIVE_LIMITS or value == compiled[name]:
            continue
        if name == "readout_duration" and not any(isinstance(o, op.Readout) for o in operations):
            continue
        if name == "granularity" and all(
            abs(on_grid(device, duration) - duration) < 1e-6 * device.dt for duration in durations
        ):
            continue
        yield f"{name}={value!r} (compiled for {compiled[name]!r})"


def _exceeded_drive_limits(schedule: Schedule, device: Device) -> Iterator[str]:
    peaks: dict[tuple[str, float], float] = {}
    for operation in op.walk(schedule.operations):
        for play in operation.plays if isinstance(operation, op.Drive) else ():
            name, limit = drive_limit(device, play.channel)
            if limit and (name, limit) != drive_limit(schedule.device, play.channel):
                peak = max(map(abs, play.samples), default=0.0)
                peaks[name, limit] = max(peaks.get((name, limit), 0.0), peak)
    for (name, limit), peak in peaks.items():
        if peak > limit * (1 + 1e-9):
            yield f"{name}={limit:g} (its samples reach {with_unit(peak, 'Hz')})"
