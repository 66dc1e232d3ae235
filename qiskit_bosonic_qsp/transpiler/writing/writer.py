"""Writes a lowered program as a circuit, which reads back as the same program."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit import circuit as qc
from qiskit.circuit import library
from qiskit.circuit.classical import expr

from qiskit_bosonic_qsp.circuit import markers
from qiskit_bosonic_qsp.circuit.gaussian_gates import BeamSplitterGate, DisplacementGate
from qiskit_bosonic_qsp.circuit.native import instruction_for
from qiskit_bosonic_qsp.circuit.phase_gates import ModeRotationGate
from qiskit_bosonic_qsp.circuit.schedule_instruction import ScheduleInstruction
from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.native import Barrier, Phase, Read, Tone
from qiskit_bosonic_qsp.program.program import Body, Program, Step, takes_device, walk
from qiskit_bosonic_qsp.program.wires import width_of, wire_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.transpiler.reading.nodes import ORDER_LABEL
from qiskit_bosonic_qsp.transpiler.reading.reader import Reader
from qiskit_bosonic_qsp.transpiler.writing.expressions import Expressions


def write_lowered(program: Program, reader: Reader) -> QuantumCircuit:
    """Return a lowered program as a circuit, on the wires of the one that `reader` read."""
    circuit = empty_circuit(reader)
    for name, bits in program.registers[len(circuit.cregs) :]:
        circuit.add_register(ClassicalRegister(len(bits), name))
    variables: dict[Bits, expr.Var] = {}
    for variable, held in reader.memory.variables.items():
        # Those of bodies move to the top, where their names may clash.
        if not circuit.has_var(variable):
            variable = expr.Var.new(f"{variable.name}_{held.indices[0]}", variable.type)
            circuit.add_uninitialized_var(variable)
        variables[held] = variable
    writer = _Writer(circuit, reader, variables)
    names_device = any(
        isinstance(s, flow.Pulses | flow.Verbatim | Tone | op.Drive | op.Wait)
        for s in walk(program.steps)
    )
    if program.kerr_cancelled or not names_device:
        writer.add(markers.Header(system_of(reader.device), {}, None, program.kerr_cancelled))
    writer.body(program.steps)
    return circuit


def empty_circuit(reader: Reader) -> QuantumCircuit:
    """Return an empty circuit with the bits of the one that was read, and the device's wires."""
    circuit = QuantumCircuit(name=reader.circuit.name, metadata=dict(reader.circuit.metadata))
    circuit.add_bits([*reader.circuit.qubits, *reader.circuit.clbits])
    circuit.add_register(*reader.circuit.qregs, *reader.circuit.cregs, *reader.wires.added)
    for variable in reader.circuit.iter_declared_vars():
        circuit.add_uninitialized_var(variable)
    return circuit


class _Writer:
    def __init__(
        self, circuit: QuantumCircuit, reader: Reader, variables: dict[Bits, expr.Var]
    ) -> None:
        self._circuit, self._reader, self._variables = circuit, reader, variables
        self._device, self._wires = reader.device, reader.wires
        self._system = system_of(reader.device)
        self._expressions = Expressions(circuit, variables)
        self._last_part: int | str | None = None

    def add(self, operation: Any, qubits: Iterable[Any] | None = None, *bits: int) -> None:
        """Append an operation, by default on all the device's wires."""
        wires = self._wires.all if qubits is None else tuple(qubits)
        clbits = [self._circuit.clbits[bit] for bit in bits]
        self._circuit._append(qc.CircuitInstruction(operation, wires, clbits))

    def body(self, steps: Body) -> None:
        for step in steps:
            self._keep_order(step)
            self._step(step)

    def _keep_order(self, step: Step) -> None:
        """A readout takes time but names one wire, so a DAG could swap two on different wires."""
        if isinstance(step, Read | op.Reset | op.SimulationOnly):
            part = step.ancilla if isinstance(step, Read | op.Reset) else "modes"
            if self._last_part not in (None, part):
                self.add(qc.Barrier(len(self._wires.all), label=ORDER_LABEL))
            self._last_part = part
        elif takes_device(step):
            self._last_part = None

    def _step(self, step: Step) -> None:
        wires, system = self._wires, self._system
        match step:
            case flow.Pulses():
                self.add(markers.Begin(self._device, step))
                self.body(step.body)
                self.add(markers.End(system, step))
                self._last_part = None
            case flow.Verbatim(operations, reports, name):
                schedule = Schedule(self._device, operations, reports, self._circuit.num_clbits)
                self._spanning(ScheduleInstruction(schedule, name, step))
            case flow.Flow():
                self._spanning(self._flow(step))
            case op.Break() | op.Continue():
                kind = qc.BreakLoopOp if isinstance(step, op.Break) else qc.ContinueLoopOp
                self._spanning(kind(len(wires.all), self._circuit.num_clbits))
            case Phase(angle):
                self._circuit.global_phase += angle
            case Barrier():
                self.add(qc.Barrier(len(wires.all)))
            case Tone(channel, theta, phi, unit) if not unit.duration and _is_plain_kick(step):
                self._on(channel, library.RGate(theta, phi))
            case Tone() | op.Play() | op.MultiPlay() | op.Wait():
                self.add(instruction_for(system, step))
            case op.Kick():
                self._kick(step)
            case op.ShiftFrame(name, angle):
                kind, (index,) = parse_channel(name)
                if kind == "mode":
                    self._on(name, ModeRotationGate(angle, system.cutoffs[index]))
                else:
                    self._on(name, library.PhaseGate(angle))
            case Read(ancilla, bit):
                self.add(qc.Measure(), [wires.ancillas[ancilla]], bit)
            case op.Reset(ancilla):
                self.add(qc.Reset(), [wires.ancillas[ancilla]])
            case op.MeasureFock(mode, digit, bit):
                self.add(qc.Measure(), [wires.modes[mode][digit]], bit)
            case op.ResetFock(mode, digit):
                self.add(qc.Reset(), [wires.modes[mode][digit]])
            case op.Initialize(modes, amplitudes):
                cutoffs = [system.cutoffs[m] for m in modes]
                state = np.zeros(2 ** sum(map(width_of, cutoffs)), dtype=complex)
                state[wire_indices(cutoffs)] = amplitudes
                self.add(library.Initialize(state), (w for m in modes for w in wires.modes[m]))
            case op.Store(target, value):
                self.add(qc.Store(*self._expressions.store(target, value)), ())
            case op.Span():
                self.add(markers.Inputs(system, step))
            case op.BosonAdded():
                self.add(markers.BosonAdded(system))
            case _:
                raise AssertionError(f"{step} is not lowered.")

    def _on(self, channel: str, gate: qc.Gate) -> None:
        kind, indices = parse_channel(channel)
        if kind == "ancilla":
            self.add(gate, [self._wires.ancillas[indices[0]]])
        else:
            self.add(gate, (wire for mode in indices for wire in self._wires.modes[mode]))

    def _kick(self, kick: op.Kick) -> None:
        kind, indices = parse_channel(kick.channel)
        if kind == "ancilla":
            self._on(kick.channel, library.RGate(abs(kick.area), float(np.angle(kick.area))))
            return
        alpha, cutoffs = kick.area / 2j, [self._system.cutoffs[m] for m in indices]
        if kind == "mode":
            self._on(kick.channel, DisplacementGate(alpha, *cutoffs))
        else:
            self._on(kick.channel, BeamSplitterGate(abs(alpha), cutoffs, phi=np.angle(alpha)))

    def _spanning(self, operation: qc.Instruction) -> None:
        """Control flow holds every bit, so that nothing can move across it."""
        self.add(operation, None, *range(self._circuit.num_clbits))

    def _flow(self, step: flow.Flow) -> qc.Instruction:
        bodies, expressions = [self._block(body) for body in step.bodies], self._expressions
        match step:
            case flow.If():
                orelse = bodies[1] if step.bodies[1] else None
                return qc.IfElseOp(expressions.condition(step.condition), bodies[0], orelse)
            case flow.While():
                return qc.WhileLoopOp(expressions.condition(step.condition), bodies[0])
            case flow.Repeat():
                return qc.ForLoopOp(range(step.count), None, bodies[0])
        assert isinstance(step, flow.Switch)
        subject = expressions.value(step.subject)
        if isinstance(subject, expr.Var) and not subject.standalone:
            subject = subject.var
        cases = list(zip((*step.cases, qc.CASE_DEFAULT), bodies, strict=True))
        return qc.SwitchCaseOp(subject, cases if step.bodies[-1] or not step.cases else cases[:-1])

    def _block(self, steps: Body) -> QuantumCircuit:
        outer = self._circuit
        block = QuantumCircuit(
            list(self._wires.all), outer.clbits, captures=self._variables.values()
        )
        block.add_register(*outer.cregs)
        _Writer(block, self._reader, self._variables).body(steps)
        return block


def _is_plain_kick(tone: Tone) -> bool:
    return tone.channel.startswith("ancilla") and tone.unit.areas == (1,)
