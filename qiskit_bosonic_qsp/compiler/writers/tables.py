"""Phase gates and measurements as fitted sequences."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_TARGET_LEVELS, check_size
from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.compiler.tracking.ancillas import borrowed, needed_in_ground
from qiskit_bosonic_qsp.compiler.tracking.kerr import advance
from qiskit_bosonic_qsp.compiler.writers.stretch import Setting, Stretch
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.program.steps import Table
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.sequence import PulseSequence, Step
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize
from qiskit_bosonic_qsp.synthesis.tables.target import Target

_FLIP = np.array([[0, 1], [1, 0]], dtype=complex)


def table_pulses(
    setting: Setting, table: Table, herald: int | None = None, repeats: bool = False
) -> Stretch:
    """Write a gate or a measurement.

    `herald` records a 1 if a gate leaves its ancilla outside |g>; `repeats` says that it is inside
    a loop.
    """
    sequencer = Sequencer(setting, table.modes)
    rows = table.amplitudes[:, sequencer.photons.sum(axis=0)]
    if table.bit is None:
        return sequencer.gate(rows[0], herald, repeats)
    return sequencer.measurement(rows, table.bit, table.is_projective)


class Sequencer:
    """Writes sequences on one ancilla, for some modes and all others that it always feels.

    Tables of amplitudes have one entry for each column of `photons`. Its gates and measurements
    also undo the Kerr that those modes owe.
    """

    def __init__(self, setting: Setting, modes: tuple[int, ...], named: int | None = None) -> None:
        system = setting.system
        self.setting, self._asked = setting, modes
        self.ancilla = borrowed(system, modes, setting.excited, named)
        felt = (m for m in system.always_on(self.ancilla) if setting.levels[m] > 1)
        self.modes = tuple(sorted({*modes, *felt}))
        self.levels = tuple(setting.levels[m] for m in self.modes)
        cure = "Promise fewer levels with the `levels` option."
        size = math.prod(self.levels)
        check_size("The number of levels to tell apart", size, MAX_TARGET_LEVELS, cure)
        self.controls = Controls.of(setting.device, self.ancilla, self.modes)

    @property
    def photons(self) -> Integers:
        """The photon numbers of the modes that were asked for, one row per mode."""
        return level_grid(self.levels)[[self.modes.index(m) for m in self._asked]]

    def stretch(self) -> Stretch:
        """Return an empty stretch for this ancilla and these modes."""
        stretch, system = Stretch(self.setting), self.setting.system
        stretch.ancilla, stretch.modes = self.ancilla, self.modes
        stretch.promised = (*self.modes, *system.always_on(self.ancilla))
        stretch.needs = needed_in_ground(system, self.ancilla, self.modes)
        return stretch

    def repaying(self, stretch: Stretch, amplitudes: Complex) -> Complex:
        """Return `amplitudes` with the owed Kerr undone, and note that in `stretch`."""
        for mode, photons in zip(self.modes, level_grid(self.levels), strict=True):
            if owed := self.setting.owed[mode]:
                amplitudes = amplitudes * advance(self.setting.system.kerr[mode], owed, photons)
                stretch.repaid[mode] = owed
        return amplitudes

    def synthesize(self, target: Target, share: float = 1.0) -> PulseSequence:
        """Return the sequence for `target`, within `share` of the tolerance."""
        options = self.setting.options
        # The target holds the levels, the readout and the Kerr, so the cache serves all alike.
        shared = replace(options, levels=None, herald=False, cancel_kerr=False)
        own = replace(shared, tolerance=share * options.tolerance)
        return synthesize(self.controls, target, own)

    def play(self, stretch: Stretch, sequence: PulseSequence) -> None:
        """Add a sequence and its errors, but not its frames."""
        system = self.setting.system
        channel = f"ancilla{self.ancilla}" if system.is_dispersive else "detuning0"
        stretch.play(sequence.steps, channel, system.couplers(self.ancilla, self.modes))
        stretch.phase += sequence.corrections.phases[0]
        stretch.rounds += sequence.rounds
        errors = sequence.infidelity, sequence.worst_infidelity, sequence.noisy_infidelity
        stretch.count_error(*errors)

    def gate(self, diagonal: Complex, herald: int | None = None, repeats: bool = False) -> Stretch:
        """Write a phase gate. See `table_pulses`."""
        stretch = self.stretch()
        target = Target.gate(self.levels, self.repaying(stretch, diagonal), read=herald is not None)
        self._gate(stretch, target)
        if herald is None or not stretch.duration:
            return stretch
        check, skip = self.stretch(), self.stretch()
        reading = check if repeats else stretch
        reading.read(self.ancilla, herald)
        reading.add(op.Reset(self.ancilla))
        if repeats:
            # A later pass of the loop must not overwrite a failure.
            skip.add(op.Reset(self.ancilla))
            stretch.branch(herald, 0, check, skip)
        return stretch

    def measurement(self, kraus: Complex, bit: int, projective: bool) -> Stretch:
        """Write a measurement whose outcome j multiplies the levels by ``kraus[j]``."""
        exchange = not self.setting.system.is_dispersive
        if exchange and projective:
            return self._projection(kraus, bit)
        # An exchange adds a boson where the ancilla changes state. Outcome 0 bears that.
        changed = 0 if exchange else 1
        stretch = self.stretch()
        rows = self.repaying(stretch, kraus[::-1] if exchange else kraus)
        sequence = self.synthesize(Target.of("measurement", self.levels, rows[:, None], True))
        self._flip(stretch, "jc")
        self.play(stretch, sequence)
        self._flip(stretch, "anti_jc")

        frames = np.array(sequence.corrections.frames)[:: -1 if exchange else 1]
        stretch.turn_modes(self.modes, frames[0])
        stretch.read(self.ancilla, bit)
        turn = self.stretch()
        turn.turn_modes(self.modes, frames[1] - frames[0])
        stretch.branch(bit, 1, turn)
        stretch.add(op.Reset(self.ancilla))

        mend = self.stretch()
        if follow_up := sequence.follow_up:
            self._gate(mend, self._raised(follow_up) if exchange else follow_up)
        if exchange:
            mend.add(op.BosonAdded(0))
        stretch.branch(bit, changed, mend)
        return stretch

    def _gate(self, stretch: Stretch, target: Target) -> None:
        sequence = self.synthesize(target)
        if sequence.steps:
            self._flip(stretch, "jc")
        self.play(stretch, sequence)
        if sequence.steps:
            self._flip(stretch, "jc")
        stretch.turn_modes(self.modes, sequence.corrections.frames[0])

    def _projection(self, kraus: Complex, bit: int) -> Stretch:
        """Sort the levels, read, and unsort, which takes back the boson that sorting added."""
        rows = kraus[::-1] if self.setting.system.interaction == "jc" else kraus
        sequence = self.synthesize(Target.of("sorting", self.levels, rows[:, None]), share=0.5)
        stretch = self.stretch()
        self._flip(stretch, "jc")
        self.play(stretch, sequence)
        stretch.read(self.ancilla, bit)
        # σz negates the coupling, so between two of them the mirrored steps are the inverse. On an
        # ancilla that was just read, or is back where it started, σz is only a sign.
        self.play(stretch, replace(sequence, steps=tuple(map(_negated, sequence.steps[::-1]))))
        self._flip(stretch, "jc")
        return stretch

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
