"""The pass that replaces logical instructions by native ones."""

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, ForLoopOp, Gate, WhileLoopOp
from qiskit.quantum_info import Operator, Statevector

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.base import Logical
from qiskit_bosonic_qsp.circuit.gaussian_gates import GaussianGate
from qiskit_bosonic_qsp.circuit.markers import Begin, End
from qiskit_bosonic_qsp.circuit.measurements import TwoOutcomeMeasurement, is_projective, kraus_of
from qiskit_bosonic_qsp.circuit.names import shown_name
from qiskit_bosonic_qsp.circuit.native import Described
from qiskit_bosonic_qsp.circuit.phase_gates import ModeRotationGate, diagonal_of
from qiskit_bosonic_qsp.circuit.selective_gates import SelectiveRotationGate
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.plain.rotations import preparation
from qiskit_bosonic_qsp.synthesis.sequence import SynthesisError
from qiskit_bosonic_qsp.transpiler import ancilla_states, plain_pulses
from qiskit_bosonic_qsp.transpiler.ancilla_choice import (
    check_ground,
    needed_in_ground,
    sequencer_for,
)
from qiskit_bosonic_qsp.transpiler.ancilla_states import Excited
from qiskit_bosonic_qsp.transpiler.bodies import JUMPS, bodies_of, joined, with_bodies
from qiskit_bosonic_qsp.transpiler.cautions import Cautions
from qiskit_bosonic_qsp.transpiler.fences import with_fences
from qiskit_bosonic_qsp.transpiler.heralds import count_heralded, is_heralded, reserve_heralds
from qiskit_bosonic_qsp.transpiler.stretch import Setting, Stretch
from qiskit_bosonic_qsp.transpiler.support import check_supported
from qiskit_bosonic_qsp.transpiler.wires import find_wires

_LEAST_ALLOWANCE = 1e-8


def lower(circuit: QuantumCircuit, device: Device, options: Options) -> QuantumCircuit:
    """Lower an expanded circuit. What is native already, or not yet bound, stays as it is."""
    wires = find_wires(circuit, device)
    check_supported(circuit, wires)
    lowering = _Lowering(Setting(device, options, wires, options.levels_for(device.cutoffs)))
    lowered = circuit.copy_empty_like()
    for register in wires.added:
        lowered.add_register(register)
    if options.herald:
        lowering.heralds = reserve_heralds(lowered, circuit)
    lowering.fill(lowered, circuit, frozenset(), repeats=False)
    return lowered


class _Lowering:
    def __init__(self, setting: Setting) -> None:
        self._setting, self._wires = setting, setting.wires
        self._cautions = Cautions(setting)
        self.heralds: list[Clbit] = []

    def fill(
        self, lowered: QuantumCircuit, circuit: QuantumCircuit, excited: Excited, repeats: bool
    ) -> None:
        """Append the lowered form of `circuit`; `repeats` says whether it is inside a loop."""
        opened: Begin | None = None
        for instruction in with_fences(circuit, self._wires):
            operation = instruction.operation
            if isinstance(operation, Begin):
                opened = operation
                self._cautions.check_options(opened)
            if opened is not None:
                lowered._append(instruction)
            elif bodies_of(instruction):
                lowered._append(self._control_flow(instruction, excited, repeats))
            else:
                self._leaf(lowered, instruction, excited, repeats)
            if opened is not None and isinstance(operation, End):
                check_ground(operation.needed, excited, opened.report.name)
                opened = None
            if opened is None:
                excited = ancilla_states.after(instruction, excited, self._setting)

    def _control_flow(
        self, instruction: CircuitInstruction, excited: Excited, repeats: bool
    ) -> CircuitInstruction:
        excited = ancilla_states.on_entry(instruction, excited, self._setting)
        repeats = repeats or isinstance(instruction.operation, ForLoopOp | WhileLoopOp)
        originals = bodies_of(instruction)
        heralds = self.heralds[: sum(map(count_heralded, originals))]
        bodies = []
        for original in originals:
            body = original.copy_empty_like()
            held = (*body.qubits, *body.clbits)
            body.add_bits(joined(held, (*self._wires.all, *heralds))[len(held) :])
            self.fill(body, original, excited, repeats)
            bodies.append(body)
        return with_bodies(instruction, bodies)

    def _leaf(
        self,
        lowered: QuantumCircuit,
        instruction: CircuitInstruction,
        excited: Excited,
        repeats: bool,
    ) -> None:
        operation, wires = instruction.operation, self._wires
        name = shown_name(operation)
        if operation.name == "initialize" or isinstance(operation, GaussianGate):
            digits = map(wires.digit_of, instruction.qubits)
            self._cautions.filled.update(digit[0] for digit in digits if digit)
        if isinstance(operation, JUMPS):
            # A jump must span its loop, or a later pass could move instructions across it.
            qubits = joined(instruction.qubits, wires.all)
            jump = type(operation)(len(qubits), operation.num_clbits)
            lowered._append(CircuitInstruction(jump, qubits, instruction.clbits))
        elif isinstance(operation, ModeRotationGate | Described):
            lowered._append(instruction)
        elif operation.is_parameterized():
            if self.heralds and is_heralded(operation):
                # Its bit stays free until the gate is bound and lowered.
                self.heralds.pop(0)
            lowered._append(instruction)
        elif isinstance(operation, Logical):
            try:
                stretch, ancilla = self._logical(instruction, excited, repeats)
            except SynthesisError as error:
                raise SynthesisError(f"{name} cannot be lowered. {error}") from None
            self._cautions.check_bystanders(name, stretch, excited - {ancilla})
            self._emit(lowered, instruction, stretch)
        elif isinstance(operation, Gate) and operation.name != "id":
            self._ancilla_gate(lowered, instruction, Operator(operation).data, excited)
        elif operation.name == "initialize" and instruction.qubits[0] in wires.ancillas:
            if wires.ancillas.index(instruction.qubits[0]) in excited:
                lowered.reset(instruction.qubits)
            matrix = preparation(Statevector(operation).data)
            self._ancilla_gate(lowered, instruction, matrix, excited)
        else:
            lowered._append(instruction)

    def _ancilla_gate(
        self,
        lowered: QuantumCircuit,
        instruction: CircuitInstruction,
        matrix: Complex,
        excited: Excited,
    ) -> None:
        ancilla = self._wires.ancillas.index(instruction.qubits[0])
        stretch = plain_pulses.ancilla_gate(self._setting, ancilla, matrix)
        self._cautions.check_ancilla_gate(instruction.name, stretch, ancilla)
        self._cautions.check_bystanders(instruction.name, stretch, excited - {ancilla})
        self._emit(lowered, instruction, stretch)

    def _logical(
        self, instruction: CircuitInstruction, excited: Excited, repeats: bool
    ) -> tuple[Stretch, int | None]:
        """Return the instruction's pulses, and the ancilla that they drive."""
        operation, setting = instruction.operation, self._setting
        modes = self._wires.modes_of(instruction)
        if isinstance(operation, GaussianGate):
            return plain_pulses.gaussian_gate(setting, instruction), None
        selective = isinstance(operation, SelectiveRotationGate)
        named = self._wires.ancillas.index(instruction.qubits[-1]) if selective else None
        sequencer = sequencer_for(setting, modes, excited, named)
        # A controlled gate on an ancilla that may be excited is fitted for both its states.
        needed = needed_in_ground(sequencer) - (excited & {named})
        if selective:
            rotations = operation.rotations()[..., sequencer.photons[0]]
            stretch = sequencer.controlled(rotations, named not in excited)
        elif isinstance(operation, TwoOutcomeMeasurement):
            kraus = kraus_of(operation, sequencer.photons[0])
            stretch = sequencer.measurement(kraus, instruction.clbits[0], is_projective(operation))
        else:
            herald = self.heralds.pop(0) if self.heralds else None
            stretch = sequencer.gate(diagonal_of(operation, sequencer.photons), herald, repeats)
        if stretch.rounds or stretch.duration or instruction.clbits:
            stretch.needed = needed
            check_ground(needed, excited, instruction.name)
        return stretch, sequencer.ancilla

    def _emit(
        self,
        lowered: QuantumCircuit,
        instruction: CircuitInstruction,
        stretch: Stretch,
    ) -> None:
        setting, qubits = self._setting, self._wires.all
        lowered.global_phase += stretch.phase
        parts = list(stretch.instructions)
        # Shifts of frames need no report, unless they do the gate only thanks to a promise.
        promise = any(setting.levels[m] < setting.device.cutoffs[m] for m in stretch.promised)
        if promise or any(part.name not in ("p", ModeRotationGate.NAME) for part in parts):
            name = shown_name(instruction.operation)
            errors = stretch.infidelity, stretch.worst_infidelity
            report = LoweringReport(name, stretch.rounds, stretch.duration, *errors)
            levels = [
                setting.levels[m] if m in stretch.promised else dim
                for m, dim in enumerate(setting.system.mode_dims)
            ]
            allowance = max(setting.options.tolerance, _LEAST_ALLOWANCE)
            begin = Begin(setting.device, setting.options, report, levels, allowance)
            used = ancilla_states.after(instruction, frozenset(), setting)
            end = End(setting.system, stretch.needed, used)
            parts = [CircuitInstruction(begin, qubits), *parts, CircuitInstruction(end, qubits)]
        for part in parts:
            lowered._append(part)
