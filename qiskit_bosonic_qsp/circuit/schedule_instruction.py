"""A whole schedule as one instruction of a circuit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import lru_cache

import numpy as np
from qiskit.circuit import CircuitError

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.native import (
    NativeInstruction,
    check_displacements,
    matrix_on_wires,
)
from qiskit_bosonic_qsp.circuit.registers import check_matrix_width
from qiskit_bosonic_qsp.device.device import Device, arguments_of, length_field, system_of
from qiskit_bosonic_qsp.program.program import Verbatim
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.blocks import unitary
from qiskit_bosonic_qsp.pulses.files import schedule_from_text, schedule_text
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import timeline
from qiskit_bosonic_qsp.pulses.usage import renumbered


class ScheduleInstruction(NativeInstruction):
    """What `Schedule.to_instruction` returns. Its details hold the text of the schedule's file.

    Args:
        schedule: What it plays.
        label: What drawings show.
        lowered: The step that it is written for, to keep what lowering found out about it.
    """

    NAME = "schedule"

    def __init__(
        self, schedule: Schedule, label: str | None = None, lowered: Verbatim | None = None
    ) -> None:
        known = lowered or Verbatim(())
        super().__init__(
            [],
            system_of(schedule.device),
            label,
            text=schedule_text({f.name: getattr(schedule, f.name) for f in fields(schedule)}),
            num_clbits=schedule.num_clbits,
            options=known.options,
            excites=None if known.excites is None else sorted(known.excites),
            frees=sorted(known.frees),
        )

    @property
    def schedule(self) -> Schedule:
        """What it plays."""
        return _parsed(self._details["text"])

    def step(self, name: str, bits: Sequence[int]) -> Verbatim:
        """Return the step that plays the schedule, with ``bits[i]`` in place of its bit i."""
        schedule, details = self.schedule, self._details
        operations = renumbered(schedule.operations, bits)
        marked = any(isinstance(each, op.Mark) for each in op.walk(operations))
        if not marked and details["options"] is None:
            # Plots and exports name pulses after the mark before them.
            operations = (op.Mark(name, details["system"].mode_dims, 0.0, ()), *operations)
        excites = None if details["excites"] is None else frozenset(details["excites"])
        ancillas = excites, frozenset(details["frees"])
        reports = schedule.reports
        if details["options"] is None:
            # Its fits are never repeated, so `start_from` must not match them with other steps.
            reports = tuple(replace(report, fits=()) for report in reports)
        return Verbatim(operations, reports, name, details["options"], *ancillas)

    def check_device(self, device: Device) -> None:
        """Raise `ValueError` unless the pulses do on `device` what they were made for."""
        own, operations = self.schedule.device, list(op.walk(self.schedule.operations))
        binding = {"dt", "granularity", *(["max_photons"] if own.max_photons else [])}
        binding |= {"readout_duration" for each in operations if isinstance(each, op.Readout)}
        binding |= {length_field(device, k.channel) for k in operations if isinstance(k, op.Kick)}
        ours, theirs = arguments_of(own), arguments_of(device)
        differing = [name for name in ours if ours[name] != theirs.get(name)]
        if own.kind != device.kind:
            difference = f"it is for a {own.kind} device"
        elif wrong := [n for n in differing if n in binding or _in_hamiltonian(n, own, device)]:
            difference = ", ".join(f"{n} is {theirs[n]!r}, not {ours[n]!r}" for n in wrong)
        else:
            return
        raise ValueError(
            f"The schedule in {self.label or self.name!r} was made for another device: "
            f"{difference}. Compile it again for this one. To play the same samples regardless, "
            "use Schedule.from_waveforms(schedule.waveforms(), device, frames=schedule.frames)."
        )

    def to_matrix(self) -> Complex:
        """Return what it does, if it holds no measurement, reset or branch."""
        check_matrix_width(self.num_qubits)
        if not self._has_matrix:
            raise CircuitError("This schedule measures, resets or branches, so it has no matrix.")
        system = self._details["system"]
        check_displacements(system, self.schedule.operations)
        product = np.eye(system.dim, dtype=complex)
        for event in timeline(self.schedule.operations):
            if isinstance(event.operation, op.Evolution):
                product = np.asarray(unitary(system, event.operation) @ product)
        return matrix_on_wires(system, product)

    @property
    def _has_matrix(self) -> bool:
        unitary_kinds = op.Evolution | op.Mark | op.Span | op.Repeat
        return all(isinstance(each, unitary_kinds) for each in op.walk(self.schedule.operations))

    def _define(self) -> None:
        # QPY and the transpiler ask for it, and its matrix can take as long as a simulation.
        self.definition = None

    def __repr__(self) -> str:
        return f"<Instruction that plays {self.schedule!r}>"


def _in_hamiltonian(name: str, own: Device, other: Device) -> bool:
    """Return whether a field in which two devices differ changes their Hamiltonian."""
    if system_of(own) == system_of(other):
        return False
    try:
        return system_of(own.replace(**{name: arguments_of(other)[name]})) != system_of(own)
    except ValueError:
        # It does not even fit the other fields, as the χ of another number of modes.
        return True


@lru_cache(maxsize=32)
def _parsed(text: str) -> Schedule:
    return Schedule(**schedule_from_text(text))
