"""What a step does exactly, and the device on which a program does just what it says."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.device.device import Device, idle_couplers, system_of
from qiskit_bosonic_qsp.device.system import System, level_grid
from qiskit_bosonic_qsp.program.native import Delay, Read, Tone
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import Logical
from qiskit_bosonic_qsp.program.timing import step_duration
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.blocks import unitary


def reference_device(device: Device) -> Device:
    """Return `device` with no noise, no readout time, and no exchange in delays."""
    clean = device.noiseless().replace(readout_duration=0)
    return clean if system_of(device).is_dispersive else clean.replace(switchable=True)


def undoing_all_but_chi(system: System, duration: float) -> csr_array:
    """Return the unitary that, after a wait of `duration`, leaves only the phases from χ."""
    others = (term.rate * system.diagonal(term) for term in system.acting() if term.name != "chi")
    return csr_array(diags_array(np.exp(2j * np.pi * duration * sum(others, np.zeros(system.dim)))))


def kraus_operators(device: Device, step: Step) -> tuple[csr_array, ...]:
    """Return the operators of a step that holds no others, or none if it leaves the state alone.

    Where the step writes a bit, the first operator records a 0 and the others a 1.
    """
    system = system_of(device)

    def move(sources: Integers, goals: Integers, values: Complex | int = 1) -> csr_array:
        data, row, col = (each.ravel() for each in np.broadcast_arrays(values, goals, sources))
        return csr_array(coo_array((data, (row, col)), shape=(system.dim,) * 2))

    match step:
        case Delay():
            return (unitary(system, op.Wait(step_duration(step, device), idle_couplers(device))),)
        case Tone():
            return (unitary(system, step.operation()),)
        case Read(ancilla) | op.Reset(ancilla):
            rows = split_indices(system.dims, [system.num_modes + ancilla])
            return tuple(move(row, row if isinstance(step, Read) else rows[0]) for row in rows)
        case op.MeasureFock(mode, digit) | op.ResetFock(mode, digit):
            rows = split_indices(system.dims, [mode])
            ones = np.flatnonzero(np.arange(system.cutoffs[mode]) >> digit & 1)
            zeros = np.delete(rows, ones, axis=0)
            goal = ones if isinstance(step, op.MeasureFock) else ones - (1 << digit)
            return move(zeros, zeros), move(rows[ones], rows[goal])
        case op.Initialize(modes, amplitudes):
            rows = split_indices(system.dims, modes)
            goals, values = rows[within_cutoffs(system, modes)], np.array(amplitudes)[:, None]
            return tuple(move(row, goals, values) for row in rows)
    if isinstance(step, Logical):
        return step.operators(system)
    return (unitary(system, step),) if isinstance(step, op.Evolution) else ()


def within_cutoffs(system: System, modes: Sequence[int]) -> Integers:
    """Return the states of `modes` that leave an exchange's extra level empty."""
    levels = level_grid([system.cutoffs[m] for m in modes])
    dims = [system.dims[m] for m in modes]
    return np.asarray(np.ravel_multi_index(tuple(levels), dims, order="F"))
