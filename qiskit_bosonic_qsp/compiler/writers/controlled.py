"""Rotations of an ancilla that depend on the photon number, and leave it coherent."""

from qiskit_bosonic_qsp.compiler.writers.stretch import Setting, Stretch
from qiskit_bosonic_qsp.compiler.writers.tables import Sequencer
from qiskit_bosonic_qsp.program.steps import Controlled
from qiskit_bosonic_qsp.synthesis.sequence import SynthesisError
from qiskit_bosonic_qsp.synthesis.tables.target import Target


def controlled_pulses(setting: Setting, step: Controlled) -> Stretch:
    """Write the gate. On an ancilla that may be excited, it is fitted for both its states."""
    sequencer = Sequencer(setting, (step.mode,), step.ancilla)
    rotations = step.rotations[..., sequencer.photons[0]]
    from_ground = step.ancilla not in setting.excited
    if from_ground and not rotations[1, 0].any():
        return sequencer.gate(rotations[0, 0])
    if not setting.system.is_dispersive:
        raise SynthesisError("It needs a dispersive device: an exchange cannot keep n fixed.")
    stretch = sequencer.stretch()
    if from_ground:
        rotations = sequencer.repaying(stretch, rotations[:, :1])
    else:
        stretch.needs -= {step.ancilla}
    sequence = sequencer.synthesize(Target.of("controlled", sequencer.levels, rotations))
    corrections = sequence.corrections
    stretch.turn_ancilla(step.ancilla, corrections.before)
    sequencer.play(stretch, sequence)
    stretch.turn_ancilla(step.ancilla, corrections.phases[1] - corrections.phases[0])
    stretch.turn_modes(sequencer.modes, corrections.frames[0])
    return stretch
