"""One-qubit gates, displacements and beam splitters, which become pulses without a fit."""

import math

from qiskit.circuit import CircuitInstruction

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.gaussian_gates import kick_of
from qiskit_bosonic_qsp.pulses.envelopes import plain_envelope
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.plain.errors import drive_infidelity, rotation_infidelity
from qiskit_bosonic_qsp.synthesis.plain.rotations import limited_pulses
from qiskit_bosonic_qsp.transpiler.stretch import Setting, Stretch

# Without a promise, a cutoff says little: it is usually far above the occupied levels.
_LIKELY_LEVELS = 8


def ancilla_gate(setting: Setting, ancilla: int, matrix: Complex) -> Stretch:
    """Write a one-qubit gate. Photons in an always-coupled mode detune its pulses."""
    stretch = Stretch(setting)
    rotation = stretch.rotate_ancilla(ancilla, matrix)
    if stretch.duration:
        stretch.modes = setting.system.always_on(ancilla)
        controls = Controls.of(setting.device, ancilla, stretch.modes)
        levels = tuple(setting.levels[m] for m in stretch.modes)
        stretch.count_error(rotation_infidelity(controls, levels, rotation, matrix))
    return stretch


def gaussian_gate(setting: Setting, instruction: CircuitInstruction) -> Stretch:
    """Write a displacement or a beam splitter."""
    device, stretch = setting.device, Stretch(setting)
    stretch.modes = modes = setting.wires.modes_of(instruction)
    kick = kick_of(instruction.operation, modes)
    envelope = plain_envelope(device, device.beam_splitter_duration if len(modes) > 1 else None)
    if kick.area and not envelope.samples:
        stretch.instructions.append(instruction)
    elif kick.area:
        pulses = limited_pulses(envelope, kick.area, device.max_drive)
        ordered = sorted(modes)
        turns = tuple(_kerr_turn(setting, m, len(pulses) * envelope.duration / 2) for m in ordered)
        stretch.turn_modes(ordered, turns)
        stretch.play(pulses, kick.channel)
        stretch.turn_modes(ordered, turns)
        local, levels = setting.system.local(0, ordered), tuple(setting.levels[m] for m in ordered)
        stretch.count_error(drive_infidelity(local, levels, pulses[0], len(pulses), turns))
    return stretch


def _kerr_turn(setting: Setting, mode: int, duration: float) -> float:
    """Return the rotation that best offsets Kerr: its slope in the middle of the levels."""
    levels = setting.levels[mode]
    if setting.options.levels is None:
        levels = min(levels, _LIKELY_LEVELS)
    return math.tau * setting.system.kerr[mode] * duration * max(levels - 2, 0) / 2
