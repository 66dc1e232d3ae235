"""Phase gates and measurements as fitted sequences."""

import math
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_TARGET_LEVELS, check_size
from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.compiler.tracking.ancillas import borrowed, needed_in_ground
from qiskit_bosonic_qsp.compiler.writers.plain import rotation_steps
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Segment, mode_shifts, played
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.program.native import Read
from qiskit_bosonic_qsp.program.program import Body, If
from qiskit_bosonic_qsp.program.steps import Table
from qiskit_bosonic_qsp.program.timing import duration_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Constant
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.options import FREE_METHODS
from qiskit_bosonic_qsp.synthesis.solution import Solution
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize

_X = np.array([[0, 1], [1, 0]], dtype=complex)


def table_pulses(context: Context, table: Table, herald: int | None, in_loop: bool) -> Segment:
    """Write a gate or a measurement. `herald` records a 1 if a gate leaves its ancilla excited."""
    writer = TableWriter(context, table.modes, table=table)
    rows = table.at(writer.photons)
    if table.bit is not None:
        if table.is_projective and not context.system.is_dispersive:
            return writer.exchange_projection(rows, table.bit)
        return writer.measurement(rows, table.bit)
    gate = writer.gate(rows[0], read=herald is not None)
    if herald is None or not duration_of(gate.steps, context.device):
        return gate
    check = Segment((Read(writer.ancilla, herald), op.Reset(writer.ancilla)))
    # A later pass of a loop must not overwrite a failure.
    return gate + (_branch(herald, 0, check, check.steps[1:]) if in_loop else check)


class TableWriter:
    """Writes sequences on one ancilla, for some modes and all others that it is always coupled to.

    For a `table` on several modes, only the occupied combinations of their levels are fitted.

    Attributes:
        levels: The combinations of levels of `modes` that are fitted, as (mode, combination).
        photons: Its rows for the modes that were asked for. Tables of amplitudes have one entry
            for each column.
        empty: A segment with no steps, for this ancilla and these modes.
    """

    def __init__(
        self,
        context: Context,
        asked: tuple[int, ...],
        named: int | None = None,
        table: Table | None = None,
    ) -> None:
        self.context, system = context, context.system
        felt = tuple(m for m in asked if m in system.coupled_modes) or asked
        self.ancilla = borrowed(system, felt, context.excited, named)
        coupled = system.always_on(self.ancilla)
        self.modes = tuple(sorted({*asked, *(m for m in coupled if context.levels[m] > 1)}))
        counts = [context.levels[m] for m in self.modes]
        cure = "Promise fewer levels with the `levels` option."
        check_size("The number of levels to tell apart", math.prod(counts), MAX_TARGET_LEVELS, cure)
        self.hardware = Hardware.of(context.device, self.ancilla, self.modes)
        self.levels, promise = level_grid(counts), Segment().steps
        if table and len(self.modes) > 1:
            self.levels = self._occupied(table, mixed=felt != asked)
            promise = context.promise(table.name, self.modes, self.levels)
        self.photons = self.levels[[self.modes.index(m) for m in asked]]
        needs = needed_in_ground(system, self.ancilla, self.modes)
        promised = (*self.modes, *coupled)
        self.empty = Segment(
            promise, ancilla=self.ancilla, modes=self.modes, needs=needs, promised=promised
        )

    def _occupied(self, table: Table, mixed: bool) -> Integers:
        context, cutoffs = self.context, [self.context.device.cutoffs[m] for m in self.modes]
        if mixed and context.options.levels is None:
            # With no promise, take what a beam splitter keeps within the cutoffs, and |1, 1>.
            grid = level_grid(cutoffs)
            return grid[:, grid.sum(axis=0) < max(min(cutoffs), 3)]
        if mixed or context.options.method in FREE_METHODS:
            return context.combinations(self.modes, faults=table.bit is not None)
        return self.levels

    def undoing_kerr(self, amplitudes: Complex) -> tuple[Segment, Complex]:
        """Return a segment to start from, and amplitudes that also undo the modes' idle Kerr."""
        phases = {mode: self.context.kerr_phases[mode] for mode in self.modes}
        cycles = sum(phases[m][n] for m, n in zip(self.modes, self.levels, strict=True))
        start = replace(self.empty, kerr_change={mode: -each for mode, each in phases.items()})
        return start, amplitudes * np.exp(2j * np.pi * cycles) if np.any(cycles) else amplitudes

    def fit(self, goal: Goal, share: float = 1.0) -> Solution:
        """Return the sequence for `goal`, within `share` of the tolerance."""
        return fit_table(self.context, self.hardware, goal, share)

    def played(self, sequence: Solution) -> Segment:
        """Return a sequence's steps and errors, without its frame shifts."""
        return played(self.context.system, self.ancilla, self.modes, sequence)

    def gate(self, diagonal: Complex, read: bool = False) -> Segment:
        """Write a phase gate. With `read` it allows for a readout that follows."""
        start, diagonal = self.undoing_kerr(diagonal)
        return start + self._gate(Goal.gate(self.levels, diagonal, read=read))

    def measurement(self, kraus: Complex, bit: int) -> Segment:
        """Write a measurement whose outcome j multiplies the levels by ``kraus[j]``."""
        # An exchange adds a boson where the ancilla changes state. That is made outcome 0.
        exchange = not self.context.system.is_dispersive
        order = slice(None, None, -1 if exchange else 1)
        start, rows = self.undoing_kerr(kraus[order])
        sequence = self.fit(Goal.table("measurement", self.levels, rows[:, None], True))
        zero, one = np.array(sequence.corrections.frames)[order]
        pulses = start + self._flip("jc") + self.played(sequence) + self._flip("anti_jc")
        read = pulses.then(*mode_shifts(self.modes, zero), Read(self.ancilla, bit))
        read += _branch(bit, 1, Segment().then(*mode_shifts(self.modes, one - zero)))

        correction = Segment()
        if goal := sequence.follow_up:
            if exchange:
                raised = np.append(1, goal.outputs[0, 0])[: self.context.device.cutoffs[0]]
                goal = Goal.gate((len(raised),), raised)
            correction = self._gate(goal)
        if exchange:
            correction = correction.then(op.BosonAdded(0))
        return read.then(op.Reset(self.ancilla)) + _branch(bit, int(not exchange), correction)

    def exchange_projection(self, kraus: Complex, bit: int) -> Segment:
        """Map the outcome onto the ancilla, read it, and unmap, which removes the added boson."""
        rows = kraus[::-1] if self.context.system.interaction == "jc" else kraus
        sequence = self.fit(Goal.table("sorting", self.levels, rows[:, None]), share=0.5)
        # σz negates the coupling, so between two of them the mirrored steps are the inverse. On an
        # ancilla that was just read, or is back where it started, σz is only a sign.
        mirrored = tuple(
            replace(step, areas=tuple(-a for a in step.areas)) if isinstance(step, Pulse) else step
            for step in sequence.actions[::-1]
        )
        there, back = self.played(sequence), self.played(replace(sequence, actions=mirrored))
        flip = self._flip("jc")
        return self.empty + flip + there.then(Read(self.ancilla, bit)) + back + flip

    def _gate(self, goal: Goal) -> Segment:
        sequence = self.fit(goal)
        flip = self._flip("jc") if sequence.actions else Segment()
        shifts = mode_shifts(self.modes, sequence.corrections.frames[0])
        return (flip + self.played(sequence) + flip).then(*shifts)

    def _flip(self, interaction: str) -> Segment:
        """Return a π pulse on the ancilla if the device has this interaction, and else nothing."""
        if self.context.system.interaction != interaction:
            return Segment()
        return Segment().then(*rotation_steps(self.context.device, self.ancilla, _X))


def fit_table(context: Context, hardware: Hardware, goal: Goal, share: float) -> Solution:
    """Return the sequence that does `goal` on `hardware`, within `share` of the tolerance."""
    options = context.fit_options
    return synthesize(hardware, goal, replace(options, tolerance=share * options.tolerance))


def _branch(bit: int, value: int, part: Segment, orelse: Body = ()) -> Segment:
    """Return the segment that plays `part` where `bit` has `value`."""
    condition = Bits((bit,)) if value else Apply("equal", (Bits((bit,)), Constant(0)))
    return replace(part, steps=(If((part.steps, orelse), condition),)) if part.steps else part
