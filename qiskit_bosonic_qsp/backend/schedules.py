"""The schedule that a run plays."""

from typing import Any, TypeAlias

from qiskit import QuantumCircuit

from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import check_length
from qiskit_bosonic_qsp.transpiler.compile import compile_schedule

Playable: TypeAlias = QuantumCircuit | Schedule


def schedule_for(program: Playable, device: Device, options: dict[str, Any]) -> Schedule:
    """Compile a circuit, or check that a schedule can play on `device`."""
    if not isinstance(program, Schedule):
        return compile_schedule(program, device, **options)
    if options:
        raise TypeError(
            f"A Schedule is compiled already, so {', '.join(options)} cannot apply. "
            "Pass the options to compile_schedule."
        )
    made_for, played_on = (
        f"{system.interaction} device with {system.num_modes} mode(s) and "
        f"{system.num_ancillas} ancilla(s)"
        for system in (system_of(program.device), system_of(device))
    )
    if made_for != played_on:
        raise ValueError(f"The schedule is for a {made_for}, but device is a {played_on}.")
    check_length(program.operations)
    return program
