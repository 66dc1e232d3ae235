"""A circuit with unbound parameters, which stays logical until it is run."""

import math
from collections.abc import Mapping
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Delay

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.markers import Header
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.program.program import HERALD_REGISTER
from qiskit_bosonic_qsp.transpiler.binding import independent_copy
from qiskit_bosonic_qsp.transpiler.reading.delays import seconds
from qiskit_bosonic_qsp.transpiler.reading.nodes import ORDER_LABEL
from qiskit_bosonic_qsp.transpiler.reading.reader import Reader
from qiskit_bosonic_qsp.transpiler.writing.writer import empty_circuit


def write_unbound(
    reader: Reader, options: Mapping[str, Any], start: Complex | None
) -> QuantumCircuit:
    """Return the circuit with all the bits that lowering will need, its options, and its order."""
    circuit, header, system = empty_circuit(reader), reader.header, system_of(reader.device)
    options, start = {**header.options, **options}, header.start if start is None else start
    names = {register.name for register in (*circuit.qregs, *circuit.cregs)}
    if options.get("herald") and reader.phase_gates and HERALD_REGISTER not in names:
        circuit.add_register(ClassicalRegister(reader.phase_gates, HERALD_REGISTER))
    opening = Header(system, options, start, header.kerr_cancelled)
    circuit._append(CircuitInstruction(opening, reader.wires.all))
    _in_order(reader.circuit, circuit, reader.device)
    if options:
        circuit._append(CircuitInstruction(Header(system, {}), reader.wires.all))
    return circuit


def _in_order(source: QuantumCircuit, circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Copy the instructions, with a barrier wherever a DAG would be free to swap two."""
    circuit.global_phase = source.global_phase
    last = None
    for instruction in source.data:
        operation = instruction.operation
        if instruction.name == Header.NAME or getattr(operation, "label", None) == ORDER_LABEL:
            continue
        if last is not None and instruction.qubits and _may_swap(last, instruction):
            fence = Barrier(circuit.num_qubits, label=ORDER_LABEL)
            circuit._append(CircuitInstruction(fence, circuit.qubits))
        last = instruction if instruction.qubits else last
        if bodies := getattr(operation, "blocks", ()):
            blocks = [_in_order(body, body.copy_empty_like(), device) for body in bodies]
            operation = operation.replace_blocks(blocks)
            circuit._append(CircuitInstruction(operation, instruction.qubits, instruction.clbits))
        elif isinstance(operation, Delay) and not operation.is_parameterized():
            circuit._append(instruction.replace(operation=_in_samples(operation, device)))
        else:
            circuit._append(independent_copy(instruction))
    return circuit


def _in_samples(delay: Delay, device: Device) -> Delay:
    """QPY reads every unit back as ``dt``."""
    samples = seconds(delay, device) / device.dt
    return Delay(round(samples)) if math.isclose(samples, round(samples)) else delay


def _may_swap(first: CircuitInstruction, second: CircuitInstruction) -> bool:
    # The order within a run of delays means nothing, so the run is fenced as a whole.
    if "delay" in (first.name, second.name):
        return bool(first.name != second.name)
    return set(first.qubits).isdisjoint(second.qubits)
