"""Parameter binding that is safe inside control flow.

Qiskit 2.6 shares a custom gate in a body among all copies of a circuit, and binds it in place. So
the gate holds the values that were bound last, while each copy's instruction holds the right ones.
"""

from collections.abc import Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction, Parameter, ParameterExpression

from qiskit_bosonic_qsp.circuit.names import CLASSES


def bound(circuit: QuantumCircuit, values: Mapping[Parameter, Any]) -> QuantumCircuit:
    """Return a copy with these values, which shares no gate with `circuit`."""
    if not values:
        return circuit
    copy = circuit.copy_empty_like()
    for instruction in circuit.data:
        copy._append(independent_copy(instruction))
    return copy.assign_parameters(values)


def independent_copy(instruction: CircuitInstruction) -> CircuitInstruction:
    """Return a copy of an instruction, with copies of all the gates in it."""
    if not (bodies := getattr(instruction.operation, "blocks", ())):
        return instruction.replace(operation=current_operation(instruction).copy())
    copies = [body.copy_empty_like() for body in bodies]
    for body, copy in zip(bodies, copies, strict=True):
        for inner in body.data:
            copy._append(independent_copy(inner))
    operation = instruction.operation.replace_blocks(copies)
    return CircuitInstruction(operation, instruction.qubits, instruction.clbits)


def current_operation(instruction: CircuitInstruction) -> Instruction:
    """Return the instruction's operation, with the instruction's own values."""
    operation = instruction.operation
    pairs = zip(instruction.params, getattr(operation, "params", ()), strict=False)
    if all(own == held for own, held in pairs if isinstance(own, float | ParameterExpression)):
        return operation
    if not hasattr(operation, "cutoffs") and operation.name not in CLASSES:
        raise ValueError(
            f"Qiskit has overwritten the parameters of {operation.name!r} inside control flow, "
            "while binding another copy of the circuit. Build the circuit anew for each value."
        )
    return with_params(operation, instruction.params)


def with_params(operation: Instruction, params: list[Any]) -> Instruction:
    """Return a copy of an operation that its params describe in full, with other params."""
    operation = operation.to_mutable()
    operation.params, operation.definition = params, None
    return operation
