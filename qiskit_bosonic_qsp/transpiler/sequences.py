"""Logical gates and measurements as fitted sequences."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from qiskit.circuit import Clbit

from qiskit_bosonic_qsp._limits import MAX_TARGET_LEVELS, check_size
from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.circuit.markers import BosonAdded
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.sequence import PulseSequence, Step, SynthesisError
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize
from qiskit_bosonic_qsp.synthesis.tables.target import Target
from qiskit_bosonic_qsp.transpiler.stretch import Setting, Stretch

_FLIP = np.array([[0, 1], [1, 0]], dtype=complex)


class Sequencer:
    """Writes sequences on one ancilla, for some modes and all others that it always feels.

    Tables of amplitudes have one entry for each column of `photons`.
    """

    def __init__(self, setting: Setting, ancilla: int, modes: tuple[int, ...]) -> None:
        self.setting, self.ancilla, self._asked = setting, ancilla, modes
        system = setting.system
        felt = (m for m in system.always_on(ancilla) if setting.levels[m] > 1)
        self.modes = tuple(sorted({*modes, *felt}))
        self._levels = tuple(setting.levels[m] for m in self.modes)
        cure = "Promise fewer levels with the `levels` option."
        check_size("The number of levels to tell apart", self.size, MAX_TARGET_LEVELS, cure)
        self._controls = Controls.of(setting.device, ancilla, self.modes)
        self._couplers = system.couplers(ancilla, self.modes)
        self._channel = f"ancilla{ancilla}" if system.is_dispersive else "detuning0"

    @property
    def size(self) -> int:
        """The number of level combinations that a sequence must get right."""
        return math.prod(self._levels)

    @property
    def photons(self) -> Integers:
        """The photon numbers of the modes that were asked for, one row per mode."""
        return level_grid(self._levels)[[self.modes.index(m) for m in self._asked]]

    def gate(self, diagonal: Complex, herald: Clbit | None, repeats: bool) -> Stretch:
        """Write a phase gate. `herald` records a 1 if the ancilla is then found outside |g>."""
        stretch = self._gate(Target.gate(self._levels, diagonal, read=herald is not None))
        if herald is None or not stretch.duration:
            return stretch
        check, skip = self._stretch(), self._stretch()
        reading = check if repeats else stretch
        reading.read(self.ancilla, herald)
        reading.reset(self.ancilla)
        if repeats:
            # A later pass of the loop must not overwrite a failure.
            skip.reset(self.ancilla)
            stretch.branch(herald, 0, check, skip)
        return stretch

    def measurement(self, kraus: Complex, bit: Clbit, projective: bool) -> Stretch:
        """Write a measurement whose outcome j multiplies the levels by ``kraus[j]``."""
        exchange = not self.setting.system.is_dispersive
        if exchange and projective:
            return self._projection(kraus, bit)
        # An exchange adds a boson where the ancilla changes state. Outcome 0 bears that.
        changed = 0 if exchange else 1
        rows = kraus[::-1] if exchange else kraus
        stretch = self._stretch()
        sequence = self._synthesize(Target.of("measurement", self._levels, rows[:, None], True))
        self._flip(stretch, "jc")
        self._play(stretch, sequence)
        self._flip(stretch, "anti_jc")
        frames = np.array(sequence.corrections.frames)[:: -1 if exchange else 1]
        stretch.turn_modes(self.modes, frames[0])
        stretch.read(self.ancilla, bit)
        turn = self._stretch()
        turn.turn_modes(self.modes, frames[1] - frames[0])
        stretch.branch(bit, 1, turn)
        stretch.reset(self.ancilla)
        mend = self._stretch()
        if sequence.follow_up:
            mend = self._gate(self._raised(sequence.follow_up) if exchange else sequence.follow_up)
        if exchange:
            mend.add(BosonAdded(self.setting.system), self.setting.wires.all)
        stretch.branch(bit, changed, mend)
        return stretch

    def controlled(self, rotations: Complex, from_ground: bool) -> Stretch:
        """Write a unitary (row, column, level) on the ancilla, which stays coherent."""
        if from_ground and not rotations[1, 0].any():
            return self.gate(rotations[0, 0], None, repeats=False)
        if not self.setting.system.is_dispersive:
            raise SynthesisError("It needs a dispersive device: an exchange cannot keep n fixed.")
        columns = rotations[:, :1] if from_ground else rotations
        sequence = self._synthesize(Target.of("controlled", self._levels, columns))
        stretch, corrections = self._stretch(), sequence.corrections
        stretch.turn_ancilla(self.ancilla, corrections.before)
        self._play(stretch, sequence)
        stretch.turn_ancilla(self.ancilla, corrections.phases[1] - corrections.phases[0])
        stretch.turn_modes(self.modes, corrections.frames[0])
        return stretch

    def _gate(self, target: Target) -> Stretch:
        stretch, sequence = self._stretch(), self._synthesize(target)
        if sequence.steps:
            self._flip(stretch, "jc")
        self._play(stretch, sequence)
        if sequence.steps:
            self._flip(stretch, "jc")
        stretch.turn_modes(self.modes, sequence.corrections.frames[0])
        return stretch

    def _projection(self, kraus: Complex, bit: Clbit) -> Stretch:
        """Sort the levels, read, and unsort, which takes back the boson that sorting added."""
        rows = kraus[::-1] if self.setting.system.interaction == "jc" else kraus
        sequence = self._synthesize(Target.of("sorting", self._levels, rows[:, None]), share=0.5)
        stretch = self._stretch()
        self._flip(stretch, "jc")
        self._play(stretch, sequence)
        stretch.read(self.ancilla, bit)
        # σz negates the coupling, so between two of them the mirrored steps are the inverse. On an
        # ancilla that was just read, or is back where it started, σz is only a sign.
        self._play(stretch, replace(sequence, steps=tuple(map(_negated, sequence.steps[::-1]))))
        self._flip(stretch, "jc")
        return stretch

    def _stretch(self) -> Stretch:
        stretch = Stretch(self.setting)
        stretch.modes = self.modes
        stretch.promised = (*self.modes, *self.setting.system.always_on(self.ancilla))
        return stretch

    def _synthesize(self, target: Target, share: float = 1.0) -> PulseSequence:
        options = self.setting.options
        # The target holds the levels and the readout, so the cache can serve other options.
        own = replace(options, levels=None, herald=False, tolerance=share * options.tolerance)
        return synthesize(self._controls, target, own)

    def _play(self, stretch: Stretch, sequence: PulseSequence) -> None:
        stretch.play(sequence.steps, self._channel, self._couplers)
        stretch.phase += sequence.corrections.phases[0]
        stretch.rounds += sequence.rounds
        stretch.count_error(sequence.infidelity, sequence.worst_infidelity)

    def _flip(self, stretch: Stretch, interaction: str) -> None:
        if self.setting.system.interaction == interaction:
            stretch.rotate_ancilla(self.ancilla, _FLIP)

    def _raised(self, target: Target) -> Target:
        """Return a gate moved up by the boson that was added."""
        diagonal = np.append(1, target.amplitudes[0, 0])[: self.setting.device.cutoffs[0]]
        return Target.gate((len(diagonal),), diagonal)


def _negated(step: Step) -> Step:
    if not isinstance(step, Pulse):
        return step
    return replace(step, areas=tuple(-area for area in step.areas))
