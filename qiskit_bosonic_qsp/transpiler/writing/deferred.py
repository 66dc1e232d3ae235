"""A circuit with unbound parameters, which stays logical until it is run."""

from collections.abc import Mapping
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction

from qiskit_bosonic_qsp.circuit.markers import Header
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.program.program import HERALD_REGISTER
from qiskit_bosonic_qsp.transpiler.binding import unshared
from qiskit_bosonic_qsp.transpiler.reading.nodes import ORDER_LABEL
from qiskit_bosonic_qsp.transpiler.reading.reader import Reader
from qiskit_bosonic_qsp.transpiler.writing.writer import widened


def deferred(reader: Reader, options: Mapping[str, Any]) -> QuantumCircuit:
    """Return the circuit with all the bits that lowering will need, its options, and its order."""
    circuit, options = widened(reader), {**reader.options, **options}
    names = {register.name for register in (*circuit.qregs, *circuit.cregs)}
    if options.get("herald") and reader.phase_gates and HERALD_REGISTER not in names:
        circuit.add_register(ClassicalRegister(reader.phase_gates, HERALD_REGISTER))
    circuit._append(CircuitInstruction(Header(system_of(reader.device), options), reader.wires.all))
    return _in_order(reader.circuit, circuit)


def _in_order(source: QuantumCircuit, circuit: QuantumCircuit) -> QuantumCircuit:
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
            blocks = [_in_order(body, body.copy_empty_like()) for body in bodies]
            operation = operation.replace_blocks(blocks)
            circuit._append(CircuitInstruction(operation, instruction.qubits, instruction.clbits))
        else:
            circuit._append(unshared(instruction))
    return circuit


def _may_swap(first: CircuitInstruction, second: CircuitInstruction) -> bool:
    # The order within a run of delays means nothing, so the run is fenced as a whole.
    if "delay" in (first.name, second.name):
        return bool(first.name != second.name)
    return set(first.qubits).isdisjoint(second.qubits)
