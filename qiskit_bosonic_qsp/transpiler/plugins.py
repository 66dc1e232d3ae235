"""Lowering inside Qiskit's ``transpile``.

Qiskit's optimisation stage comes after translation, and would merge rotations that are right only
as they stand. So the translation stage lowers the circuit and seals it in one opaque instruction,
and the scheduling stage, the last, unseals it.
"""

from typing import Any

from qiskit import QuantumCircuit
from qiskit import circuit as qc
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import PassManager, Target, TransformationPass, TranspilerError
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin

from qiskit_bosonic_qsp.circuit.names import CLASSES
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.transpiler.compile import initial_kets
from qiskit_bosonic_qsp.transpiler.passes import LoweringArguments, LowerToPulses, RecordAddedWires
from qiskit_bosonic_qsp.transpiler.reading import bosonic_qiskit
from qiskit_bosonic_qsp.transpiler.reading.nodes import MATRICES

PLUGIN_NAME = "bosonic_qsp"
_SEALED = "sealed_circuit"


class _Seal(qc.Instruction):
    """In a target it carries the arguments of lowering; in a circuit, the lowered circuit."""

    def __init__(self, content: Any) -> None:
        super().__init__(_SEALED, 0, 0, [])
        self.content = content


def target_for(device: Device, options: Options, initial_state: Any = None) -> Target:
    """Return a target on which every instruction is global, so that no layout stage runs."""
    arguments = LoweringArguments(device, options, initial_kets(device, initial_state))
    target = Target(description=repr(device), num_qubits=None, dt=device.dt)
    for name, instruction in get_standard_gate_name_mapping().items():
        if instruction.num_qubits == 1:
            target.add_instruction(instruction, name=name)
    any_width = {
        "break_loop": qc.BreakLoopOp,
        "continue_loop": qc.ContinueLoopOp,
        "for_loop": qc.ForLoopOp,
        "if_else": qc.IfElseOp,
        "switch_case": qc.SwitchCaseOp,
        "while_loop": qc.WhileLoopOp,
        **({"box": qc.BoxOp} if hasattr(qc, "BoxOp") else {}),
        **dict.fromkeys((*MATRICES, *bosonic_qiskit.NAMES), qc.Instruction),
        **CLASSES,
    }
    for name, kind in any_width.items():
        target.add_instruction(kind, name=name)
    target.add_instruction(_Seal(arguments))
    return target


class InitPlugin(PassManagerStagePlugin):
    """The init stage for a `QumodeBackend`, which leaves the circuit as it was written."""

    def pass_manager(self, pass_manager_config: Any, optimization_level: Any = None) -> PassManager:
        """Return no passes: Qiskit's assume that a wire with no gate on it does not evolve."""
        return PassManager()


class LoweringPlugin(PassManagerStagePlugin):
    """The translation stage of a `QumodeBackend`."""

    def pass_manager(self, pass_manager_config: Any, optimization_level: Any = None) -> PassManager:
        """Return the pass that lowers and seals."""
        target = pass_manager_config.target
        if target is None or _SEALED not in target:
            raise TranspilerError(
                "This translation needs a QumodeBackend's own target. Call transpile(circuit, "
                "backend) without basis_gates, coupling_map or dt."
            )
        return PassManager([LowerToPulses(target.operation_from_name(_SEALED).content, _seal)])


class UnsealingPlugin(PassManagerStagePlugin):
    """The scheduling stage of a `QumodeBackend`."""

    def pass_manager(self, pass_manager_config: Any, optimization_level: Any = None) -> PassManager:
        """Return the passes that give the lowered circuit back."""
        return PassManager([Unseal(), RecordAddedWires()])


class Unseal(TransformationPass):
    """Replaces a sealed circuit by its content."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the content's DAG."""
        sealed = dag.named_nodes(_SEALED)
        return circuit_to_dag(sealed[0].op.content, copy_operations=False) if sealed else dag


def _seal(circuit: QuantumCircuit) -> QuantumCircuit:
    sealed = circuit.copy_empty_like()
    sealed._append(qc.CircuitInstruction(_Seal(circuit)))
    return sealed
