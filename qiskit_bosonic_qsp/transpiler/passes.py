"""Lowering as a Qiskit pass manager."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass, Layout, PassManager, TransformationPass

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.lower import given, lower
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.transpiler.compile import initial_kets
from qiskit_bosonic_qsp.transpiler.original import circuit_to_lower, pass_managers_input
from qiskit_bosonic_qsp.transpiler.reading.nodes import unbound_names
from qiskit_bosonic_qsp.transpiler.reading.reader import Reader
from qiskit_bosonic_qsp.transpiler.writing.deferred import write_unbound
from qiskit_bosonic_qsp.transpiler.writing.writer import write_lowered


def generate_pass_manager(
    device: Device, *, initial_state: Any = None, **options: Any
) -> PassManager:
    """Return a Qiskit pass manager that replaces a circuit's gates by the device's own pulses.

    The result of its ``run`` is a circuit of native instructions, such as `DrivePulse` and
    `CoupledWait`, which can be drawn, stored or simulated. A circuit with unbound parameters keeps
    its gates, and these options, until it is bound and run.

    Args:
        device: The hardware.
        initial_state: As for `compile_schedule`.
        **options: Those of `compile_schedule`.

    Returns:
        A `PassManager`.

    Example:
        >>> from qiskit_bosonic_qsp import cat_circuit, presets
        >>> lowered = generate_pass_manager(presets.ideal(16)).run(cat_circuit(1.0, 2, cutoff=16))
        >>> lowered.count_ops()["coupled_wait"]
        2
    """
    arguments = LoweringArguments(
        device, Options.parse(options), initial_kets(device, initial_state)
    )
    return PassManager([LowerToPulses(arguments), RecordAddedWires()])


@dataclass(frozen=True, eq=False)
class LoweringArguments:
    """The arguments of lowering."""

    device: Device
    options: Options
    start: Complex | None

    def __post_init__(self) -> None:
        self.options.levels_for(self.device.cutoffs)


class LowerToPulses(TransformationPass):
    """Reads the circuit, compiles it, and writes the result. `finish` then wraps that."""

    def __init__(
        self,
        arguments: LoweringArguments,
        finish: Callable[[QuantumCircuit], QuantumCircuit] | None = None,
    ) -> None:
        super().__init__()
        self._arguments, self._finish = arguments, finish
        self._is_first = False

    def execute(self, passmanager_ir: DAGCircuit, state: Any, callback: Any = None) -> Any:
        """Run the pass, after noting whether any other has."""
        self._is_first = not state.workflow_status.count
        return super().execute(passmanager_ir, state, callback)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the lowered DAG."""
        device, options, circuit = (
            self._arguments.device,
            self._arguments.options,
            pass_managers_input(),
        )
        permutation = self.property_set["virtual_permutation_layout"]
        if permutation and any(permutation[wire] != i for i, wire in enumerate(dag.qubits)):
            raise ValueError(
                "'swap' has no pulses, and Qiskit has made it a relabelling of wires, which moves "
                "no photon. Exchange two modes with a BeamSplitterGate of π/2."
            )
        if circuit is None or not self._is_first:
            circuit = circuit_to_lower(circuit, dag_to_circuit(dag), device)
        reader = Reader(circuit, device, options.herald)
        if unbound_names(reader.nodes):
            lowered = write_unbound(reader, given(options, "progress"), self._arguments.start)
        else:
            lowered = write_lowered(lower(reader.program(), options, self._arguments.start), reader)
        lowered = self._finish(lowered) if self._finish else lowered
        return circuit_to_dag(lowered, copy_operations=False)


class RecordAddedWires(AnalysisPass):
    """Gives the circuit a layout if lowering added wires, so that observables can follow."""

    def run(self, dag: DAGCircuit) -> None:
        """Set the trivial layout."""
        properties = self.property_set
        original = pass_managers_input()
        if original and original.num_qubits < dag.num_qubits() and not properties["layout"]:
            properties["layout"] = Layout(dict(enumerate(dag.qubits)))
            for register in dag.qregs.values():
                properties["layout"].add_register(register)
            properties["original_qubit_indices"] = {wire: i for i, wire in enumerate(dag.qubits)}
