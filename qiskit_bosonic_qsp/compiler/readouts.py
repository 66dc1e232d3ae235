"""What plays for the readout of an ancilla, and the phases that it leaves."""

import math

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.program.native import Read
from qiskit_bosonic_qsp.program.timing import step_duration
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.blocks import unitary
from qiskit_bosonic_qsp.pulses.timeline import detuning_shifts


def readout_operations(
    device: Device, ancilla: int, bit: int | None
) -> tuple[list[op.ShiftFrame], op.Readout]:
    """Return the shifts that follow the detunings of the other subsystems, and the readout.

    While the ancilla is read in |e> the modes rotate at χ, and their frames follow.
    """
    system, duration = system_of(device), step_duration(Read(ancilla, 0), device)
    others = [s for s in detuning_shifts(system, duration) if s.subsystem != f"ancilla{ancilla}"]
    shifts = tuple(
        op.ShiftFrame(f"mode{m}", math.tau * system.coupling[ancilla][m] * duration)
        for m in (system.always_on(ancilla) if duration else ())
    )
    return others, op.Readout(ancilla, bit, duration, ((), shifts))


def readout_phases(device: Device, ancilla: int) -> Complex:
    """Return the factor that each basis state gains in a readout, after the frame shifts."""
    system, (shifts, readout) = system_of(device), readout_operations(device, ancilla, None)
    wait: list[op.Evolution] = [op.Wait(readout.duration), *shifts]
    outcomes = ([*wait, *frames] for frames in readout.frames)
    ground, excited = (np.prod([unitary(system, o).diagonal() for o in ops], 0) for ops in outcomes)
    return np.asarray(np.where(system.number(f"ancilla{ancilla}") > 0, excited, ground))
