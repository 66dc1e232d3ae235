"""What a circuit is meant to do, as exact operators that do not depend on any fit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from scipy.sparse import csr_array, eye_array, kron

from qiskit_bosonic_qsp.compiler.assemble import assemble
from qiskit_bosonic_qsp.device.device import Device, idle_couplers, system_of
from qiskit_bosonic_qsp.program.exact import reference_device, undoing_all_but_chi
from qiskit_bosonic_qsp.program.native import Delay, Tone
from qiskit_bosonic_qsp.program.operands import mode_unitary
from qiskit_bosonic_qsp.program.program import Body, Box, Flow, Pulses, Verbatim, walk
from qiskit_bosonic_qsp.program.steps import Gaussian, Logical, Rotation, StateMap
from qiskit_bosonic_qsp.program.timing import duration_of, step_duration
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.instruments import Transform
from qiskit_bosonic_qsp.transpiler.reading.reader import Reader

TARGET_CURE = "Pass what it should do as target=: the logical circuit, a gate or a matrix."


def reference_schedule(target: Any, device: Device) -> Schedule:
    """Return the exact program for a logical circuit, or for a unitary on all the modes."""
    exact = reference_device(device)
    if isinstance(target, Gate):
        circuit = QuantumCircuit(target.num_qubits)
        circuit.append(target, circuit.qubits)
        target = circuit
    if not isinstance(target, QuantumCircuit):
        steps: tuple[Any, ...] = (Transform((_on_modes(target, device),)),)
        return Schedule(exact, steps)
    program = Reader(target, device).program()
    if any(
        isinstance(step, Pulses | Verbatim | Tone | op.Drive | op.Wait)
        for step in walk(program.steps)
    ):
        raise ValueError(f"A lowered circuit no longer says what it is meant to do. {TARGET_CURE}")
    return assemble(replace(program, device=exact, steps=tuple(_exact(program.steps, exact))))


def _exact(steps: Body, device: Device) -> Iterator[Any]:
    """Yield the steps with each gate as its operators, which take no time."""
    for step in steps:
        if isinstance(step, Rotation) and step.resets:
            yield op.Reset(step.ancilla)
        if isinstance(step, StateMap) and step.inputs is not None:
            cutoffs = {mode: device.cutoffs[mode] for mode in step.modes}
            yield op.Span.of(step.name, cutoffs, step.ancilla, step.inputs, 0.0)
        if isinstance(step, Gaussian):
            yield step.kick
        elif isinstance(step, Logical):
            yield Transform(step.operators(system_of(device)), getattr(step, "bit", None))
        elif isinstance(step, Box):
            body = tuple(_exact(step.bodies[0], device))
            yield from body
            rest = step.duration - (duration_of(body, device) or 0.0)
            yield from _exact((Delay(max(rest, 0.0)),), device)
        elif isinstance(step, Delay):
            yield op.Wait(step.duration, idle_couplers(device))
            yield Transform((undoing_all_but_chi(system_of(device), step_duration(step, device)),))
        else:
            yield (
                step.rebuilt(lambda body: _exact(body, device)) if isinstance(step, Flow) else step
            )


def _on_modes(target: Any, device: Device) -> csr_array:
    system = system_of(device)
    matrix = mode_unitary(target, system.cutoffs)
    modes = csr_array(np.pad(matrix, (0, math.prod(system.mode_dims) - len(matrix))))
    return csr_array(kron(eye_array(system.ancilla_levels**system.num_ancillas), modes))
