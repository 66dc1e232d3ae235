"""Reads a circuit, lowered or not, into a `Program`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CASE_DEFAULT, Gate

from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.circuit import markers
from qiskit_bosonic_qsp.circuit.base import ModeInstruction, Placement, steps_of
from qiskit_bosonic_qsp.circuit.names import shown_name
from qiskit_bosonic_qsp.circuit.native import NativeInstruction, step_of
from qiskit_bosonic_qsp.circuit.phase_gates import FockPhaseGate, ModeRotationGate
from qiskit_bosonic_qsp.circuit.schedule_instruction import ScheduleInstruction
from qiskit_bosonic_qsp.device.device import Device, grid_step, system_of
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.native import Barrier, Delay, Phase, Read, Tone
from qiskit_bosonic_qsp.program.program import Body, Program, Step
from qiskit_bosonic_qsp.program.steps import Gaussian, Logical
from qiskit_bosonic_qsp.program.wires import width_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits, Constant
from qiskit_bosonic_qsp.pulses.envelopes import Envelope, Pulse
from qiskit_bosonic_qsp.pulses.usage import bits_of
from qiskit_bosonic_qsp.transpiler.reading import matrices, modifiers
from qiskit_bosonic_qsp.transpiler.reading.conditions import ClassicalBits
from qiskit_bosonic_qsp.transpiler.reading.delays import StepCollector, seconds
from qiskit_bosonic_qsp.transpiler.reading.headers import header_data
from qiskit_bosonic_qsp.transpiler.reading.nodes import Modifier, Node, nodes_of, unbound_names
from qiskit_bosonic_qsp.transpiler.reading.order import OrderCheck
from qiskit_bosonic_qsp.transpiler.reading.wires import find_wires


class Reader:
    """One circuit, matched with a device.

    Args:
        circuit: What to read.
        device: Whose modes and ancillas its wires are.
        herald: Whether to leave bits free for heralds.
    """

    def __init__(self, circuit: QuantumCircuit, device: Device, herald: bool = False) -> None:
        system_of(device)
        self.circuit, self.device = circuit, device
        self.nodes = nodes_of(circuit, device.num_ancillas)
        self.wires = find_wires(circuit, self.nodes, device)
        self.header = header_data(self.nodes)
        self._warnings: dict[str, str | None] = {}
        self._passes = 1
        self._herald = herald or self.header.options.get("herald", False)

    @cached_property
    def memory(self) -> ClassicalBits:
        """The numbers of the classical bits and variables."""
        return ClassicalBits(self.circuit, self.phase_gates if self._herald else 0)

    @property
    def phase_gates(self) -> int:
        """The most phase gates that the program can have, whatever the parameters' values."""
        return _count_phase_gates(self.nodes)

    def program(self) -> Program:
        """Return the program. Raises `ValueError` if the circuit does not suit the device."""
        if names := ", ".join(unbound_names(self.nodes)):
            raise ValueError(
                f"The circuit has unbound parameters: {names}. Bind them with assign_parameters."
            )
        circuit, steps = self.circuit, self._body(self.nodes, False)
        for message in filter(None, self._warnings.values()):
            warn(message)
        registers = tuple((r.name, tuple(map(self.memory.index, r))) for r in circuit.cregs)
        others = tuple(register.name for register in circuit.qregs)
        return Program(
            self.device, steps, circuit.num_clbits, registers, others, **vars(self.header)
        )

    def _body(self, nodes: Iterable[Node], lowered: bool) -> Body:
        """`lowered` says that the nodes are among the pulses of a lowered instruction."""
        collector, rest = StepCollector(self.device, self.wires.all), iter(nodes)
        read: list[tuple[Node, Body]] = []
        for node in rest:
            steps: Body = ()
            if node.name == "delay" and not lowered:
                collector.delay(node.qubits[0], seconds(node.operation, self.device))
            else:
                if isinstance(node.operation, markers.Begin):
                    steps = (self._pulses(node.operation, rest),)
                else:
                    steps = tuple(self._native_steps(node) if lowered else self._steps(node))
                collector.add(steps, node.qubits)
            read.append((node, steps))
        steps = collector.finished()
        if any(isinstance(step, Delay | flow.Box) for step in flow.walk(steps)):
            self._warnings["order"] = self._warnings.get("order") or self._order.warning(read)
        drift = self._passes * collector.rounding
        if self._passes > 1 and abs(drift) > grid_step(self.device) * (1 + 1e-9):
            self._warnings["grid"] = (
                f"The delays in a for_loop are rounded to the device's grid of "
                f"{with_unit(grid_step(self.device), 's')} in each pass, which makes the loop "
                f"{with_unit(abs(drift), 's')} too {'long' if drift > 0 else 'short'}. Use "
                "multiples of the grid."
            )
        return steps

    @cached_property
    def _order(self) -> OrderCheck:
        return OrderCheck(self.device, self.wires, self.nodes)

    def _pulses(self, begin: markers.Begin, rest: Iterator[Node]) -> Step:
        inside: list[Node] = []
        for node in rest:
            if isinstance(node.operation, markers.End):
                return begin.pulses(self._body(inside, True), node.operation)
            inside.append(node)
        raise ValueError(_edited_message(f"The end of {begin.report.name} is missing from"))

    def _native_steps(self, node: Node) -> Iterator[Step]:
        """Among pulses, Qiskit's rotations and our Gaussian gates are instantaneous ones."""
        if node.bodies:
            yield self._flow(node, True)
        elif node.name in ("r", "p") and node.qubits[0] in self.wires.ancillas:
            channel = f"ancilla{self.wires.ancillas.index(node.qubits[0])}"
            theta, *phi = map(float, node.operation.params)
            unit = Pulse(Envelope("square", 0, self.device.dt), (1 + 0j,))
            yield Tone(channel, theta, phi[0], unit) if phi else op.ShiftFrame(channel, theta)
        else:
            foreign = ValueError(_edited_message(f"{node.name!r} stands among"))
            if node.name == "delay":
                raise foreign
            for step in self._steps(node):
                if isinstance(step, Logical) and not isinstance(step, Gaussian):
                    raise foreign
                yield step.kick if isinstance(step, Gaussian) else step

    def _steps(self, node: Node) -> Iterable[Step]:
        operation, memory = node.operation, self.memory
        match operation:
            case Modifier():
                return self._modified(node)
            case _ if node.bodies:
                return [self._flow(node, False)]
            case ModeInstruction():
                return steps_of(operation, self._place(node))
            case ScheduleInstruction():
                own = operation.schedule
                used = max(bits_of(own.operations, own.num_clbits), default=-1) + 1
                bits = [*map(memory.index, node.clbits), *memory.new_bits(used - own.num_clbits)]
                return [operation.step(shown_name(operation), bits)]
            case NativeInstruction():
                return [step_of(operation)]
            case markers.Inputs():
                return [operation.span]
            case markers.BosonAdded():
                return [op.BosonAdded(0)]
            case markers.Header():
                return []
            case markers.Marker():
                raise ValueError(_edited_message(f"{node.name!r} is out of place in"))
        match node.name:
            case "id":
                return []
            case "barrier":
                return [Barrier()]
            case "global_phase":
                return [Phase(float(operation.params[0]))]
            case "break_loop" | "continue_loop":
                return [op.Break() if node.name == "break_loop" else op.Continue()]
            case "store":
                target = memory.location(operation.lvalue, node.outer)
                return [op.Store(target, memory.expression(operation.rvalue, node.outer))]
            case "measure" | "reset":
                return self._measure_or_reset(node)
        return self._gate(node)

    def _place(self, node: Node) -> Placement:
        rest = node.qubits[sum(map(width_of, node.operation.cutoffs)) :]
        ancilla = self._ancilla(rest[0], f"The last wire of {node.name}") if rest else None
        bits = tuple(map(self.memory.index, node.clbits))
        return Placement(shown_name(node.operation), self.wires.modes_of(node), ancilla, bits)

    def _ancilla(self, wire: Any, subject: str) -> int:
        if wire not in self.wires.ancillas:
            raise ValueError(f"{subject} must be an ancilla.")
        return self.wires.ancillas.index(wire)

    def _gate(self, node: Node) -> Iterable[Step]:
        name, wires = repr(shown_name(node.operation)), self.wires
        if len(node.qubits) == 1 and node.qubits[0] in wires.ancillas:
            if isinstance(node.operation, Gate) or node.name == "initialize":
                return [matrices.ancilla_step(node.operation, wires.ancillas.index(node.qubits[0]))]
        elif node.is_matrix or (node.qubits in wires.modes and isinstance(node.operation, Gate)):
            return matrices.mode_steps(node, wires, self.device.cutoffs)
        elif any(map(wires.digit_of, node.qubits)):
            raise ValueError(
                f"{name} acts on a mode's wires, which take bosonic instructions, matrices, "
                "initialize, measure, reset and delay. Prepare Fock states with prepare_state."
            )
        raise ValueError(f"{name} is no gate, so it has no pulses.")

    def _measure_or_reset(self, node: Node) -> Iterator[Step]:
        (wire,), bits = node.qubits, [self.memory.index(bit) for bit in node.clbits]
        if wire in self.wires.ancillas:
            ancilla = self.wires.ancillas.index(wire)
            yield Read(ancilla, bits[0]) if bits else op.Reset(ancilla)
        elif digit := self.wires.digit_of(wire):
            yield op.MeasureFock(*digit, *bits) if bits else op.ResetFock(*digit)
        elif bits:
            yield op.Store(Bits(tuple(bits)), Constant(0))

    def _modified(self, node: Node) -> Iterable[Step]:
        modifier, steps = node.operation, self._body(node.bodies[0], False)
        if modifier.control_state is None:
            return modifiers.raised(steps, modifier.power, modifier.label)
        ancilla = self._ancilla(node.qubits[0], f"The control of {modifier.label}")
        state, cutoffs = modifier.control_state, self.device.cutoffs
        return modifiers.controlled(steps, ancilla, state, modifier.label, cutoffs)

    def _flow(self, node: Node, lowered: bool) -> Step:
        operation, memory = node.operation, self.memory
        outside = self._passes
        self._passes *= len(operation.params[0]) if node.name == "for_loop" else 1
        bodies = tuple(self._body(body, lowered) for body in node.bodies)
        self._passes = outside
        match node.name:
            case "if_else":
                return flow.If((*bodies, ())[:2], memory.condition(operation.condition, node.outer))
            case "while_loop":
                return flow.While(bodies, memory.condition(operation.condition, node.outer))
            case "for_loop" | "once":
                return flow.Repeat(bodies, 1 if node.name == "once" else len(operation.params[0]))
            case "box":
                return flow.Box(bodies, seconds(operation, self.device))
        listed = [values for values, _ in operation.cases_specifier()]
        cases = tuple(tuple(map(int, values)) for values in listed if CASE_DEFAULT not in values)
        subject = memory.expression(operation.target, node.outer)
        return flow.Switch((*bodies, ())[: len(cases) + 1], subject, cases)


def _count_phase_gates(nodes: Sequence[Node]) -> int:
    total = 0
    for node in nodes:
        inner = sum(map(_count_phase_gates, node.bodies))
        total += inner * (abs(node.operation.power) if node.name == Modifier.name else 1)
        total += node.is_matrix and isinstance(node.operation, Gate) and len(node.qubits) > 1
        total += isinstance(node.operation, FockPhaseGate) and node.name != ModeRotationGate.NAME
    return total


def _edited_message(subject: str) -> str:
    return (
        f"{subject} the pulses of a lowered instruction, which are right only as a whole. Change "
        "the logical circuit, and lower it again."
    )
