"""The native instructions that stand for one logical instruction."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, IfElseOp, Instruction, Measure, Qubit, Reset
from qiskit.circuit.library import PhaseGate, RGate

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.native import pulse_instruction, wait_instruction
from qiskit_bosonic_qsp.circuit.phase_gates import ModeRotationGate
from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.device.device import Device, on_grid, system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.plain.rotations import Rotation, rotation_for
from qiskit_bosonic_qsp.synthesis.sequence import Step
from qiskit_bosonic_qsp.transpiler.wires import Wires

_NO_ANGLE = 1e-15


@dataclass(frozen=True)
class Setting:
    """What all of one circuit's lowering shares.

    Attributes:
        levels: The promised number of levels of each mode.
    """

    device: Device
    options: Options
    wires: Wires
    levels: tuple[int, ...]

    @property
    def system(self) -> System:
        """The device's Hamiltonian."""
        return system_of(self.device)


class Stretch:
    """Collects native instructions, and what the report says about them.

    Attributes:
        modes: The modes whose Kerr and couplings the pulses allow for.
        needed: The ancillas that must be in |g> before them.
        promised: The modes for which they rely on the promise of `levels`.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.instructions: list[CircuitInstruction] = []
        self.phase = self.duration = self.infidelity = self.worst_infidelity = 0.0
        self.rounds = 0
        self.modes: tuple[int, ...] = ()
        self.needed: frozenset[int] = frozenset()
        self.promised: tuple[int, ...] = ()

    def add(
        self, operation: Instruction, qubits: Iterable[Qubit], clbits: Iterable[Clbit] = ()
    ) -> None:
        """Add any instruction."""
        self.instructions.append(CircuitInstruction(operation, tuple(qubits), tuple(clbits)))

    def count_error(self, infidelity: float, worst: float | None = None) -> None:
        """Add to the predicted error."""
        self.infidelity += infidelity
        self.worst_infidelity += infidelity if worst is None else worst

    def play(self, steps: Iterable[Step], channel: str, couplers: Sequence[str] = ()) -> None:
        """Add pulses on one channel, and waits."""
        system, wires = self.setting.system, self.setting.wires
        kind, (index, *_) = parse_channel(channel)
        for step in steps:
            if not isinstance(step, Pulse):
                self.add(wait_instruction(system, step, couplers), wires.all)
            elif kind == "ancilla" and not step.duration:
                area = sum(step.areas)
                self.add(RGate(abs(area), float(np.angle(area))), [wires.ancillas[index]])
            else:
                self.add(pulse_instruction(system, step, channel, couplers), wires.all)
            self.duration += step.duration if isinstance(step, Pulse) else step

    def rotate_ancilla(self, ancilla: int, matrix: Complex) -> Rotation:
        """Add a one-qubit gate as plain pulses, and return them."""
        rotation = rotation_for(Controls.of(self.setting.device, ancilla, ()), matrix)
        self.turn_ancilla(ancilla, rotation.before)
        self.play(rotation.pulses, f"ancilla{ancilla}")
        self.turn_ancilla(ancilla, rotation.after)
        self.phase += rotation.phase
        return rotation

    def turn_ancilla(self, ancilla: int, angle: float) -> None:
        """Add a shift of an ancilla's frame."""
        if abs(angle) > _NO_ANGLE:
            self.add(PhaseGate(float(angle)), [self.setting.wires.ancillas[ancilla]])

    def turn_modes(self, modes: Sequence[int], angles: Iterable[float]) -> None:
        """Add shifts of the modes' frames."""
        for mode, angle in zip(modes, angles, strict=True):
            if abs(angle) > _NO_ANGLE:
                gate = ModeRotationGate(angle, self.setting.device.cutoffs[mode])
                self.add(gate, self.setting.wires.modes[mode])

    def read(self, ancilla: int, bit: Clbit) -> None:
        """Add a readout."""
        device = self.setting.device
        self.add(Measure(), [self.setting.wires.ancillas[ancilla]], [bit])
        self.duration += on_grid(device, device.readout_duration)

    def reset(self, ancilla: int) -> None:
        """Add a reset. It takes no time of its own after a readout."""
        self.add(Reset(), [self.setting.wires.ancillas[ancilla]])

    def branch(self, bit: Clbit, value: int, *parts: "Stretch") -> None:
        """Add the first part where `bit` has `value`, and any second one elsewhere."""
        if not any(part.instructions for part in parts):
            return
        qubits = self.setting.wires.all
        bodies = [QuantumCircuit(list(qubits), [bit], global_phase=part.phase) for part in parts]
        for body, part in zip(bodies, parts, strict=True):
            for instruction in part.instructions:
                body._append(instruction)
        self.add(IfElseOp((bit, value), *bodies), qubits, [bit])
        self.duration += parts[0].duration
        self.rounds += parts[0].rounds
        self.count_error(parts[0].infidelity, parts[0].worst_infidelity)
