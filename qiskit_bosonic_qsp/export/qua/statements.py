"""The statements of a QUA program."""

import math
from collections.abc import Hashable, Iterable, Sequence
from contextlib import nullcontext
from itertools import groupby
from typing import Any

from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.device import sample_count, system_of
from qiskit_bosonic_qsp.export.qua.expressions import Memory
from qiskit_bosonic_qsp.export.qua.plan import OPX, Group, Placeholder, Plan
from qiskit_bosonic_qsp.export.signals import name_of
from qiskit_bosonic_qsp.export.steps import Measurement, Segment, Step, is_feedback_free, steps
from qiskit_bosonic_qsp.export.tables import Column
from qiskit_bosonic_qsp.export.tracks import ZERO, channel_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits, Expression
from qiskit_bosonic_qsp.pulses.usage import bits_of

# QUA has no break or continue, so a loop that needs them keeps one of these in a variable.
_RUNNING, _CONTINUED, _BROKEN = 0, 1, 2
# The name under which a program saves the classical bits of its shots.
STREAM = "bqsp_bits"


class Emitter:
    """Emits a plan into the QUA program that is being built."""

    def __init__(self, plan: Plan, strict: bool) -> None:
        self._plan, self._strict, self._group = plan, strict, plan.groups[0]
        self._qua = qua = OPX.library("qm.qua")
        self._elements = list(plan.elements.values())
        outlines = (group.schedule for group in plan.groups)
        bits = set().union(*(bits_of(each.operations, each.num_clbits) for each in outlines))
        self.memory = Memory(qua, {bit: qua.declare(int) for bit in sorted(bits)})
        self._variables: dict[tuple[Any, Hashable], Any] = {}
        self._loaded: dict[tuple[Column, str], Any] = {}

    def emit_shots(self) -> None:
        """Emit one shot of each schedule in turn, with its bits saved and a cooldown after it."""
        qua, groups = self._qua, self._plan.groups
        places = sorted(
            (p, g, row) for g, group in enumerate(groups) for row, p in enumerate(group.members)
        )
        _, numbers, rows = zip(*places, strict=True)
        index = qua.declare(int)
        with qua.for_(index, 0, index < len(places), index + 1):
            qua.reset_frame(*self._elements)
            if len(groups) == 1:
                self._shot(groups[0], index)
            else:
                number, row = (self._variable(int, name) for name in ("group", "row"))
                qua.assign(number, qua.declare(int, value=list(numbers))[index])
                qua.assign(row, qua.declare(int, value=list(rows))[index])
                for place, group in enumerate(groups):
                    with qua.if_(number == place):
                        self._shot(group, row)
            qua.align()
            if cooldown := self._plan.cooldown:
                qua.wait(max(cooldown, OPX.shortest) // OPX.granularity, *self._elements)

    def emit(self, group: Group) -> None:
        """Emit a group's statements."""
        self._group = group
        # A declaration sets its value once, and the lab's loop over shots may come round again.
        for variable in self.memory.bits.values():
            self._qua.assign(variable, 0)
        self._scope(group.schedule.operations, None)

    def _shot(self, group: Group, row: Any) -> None:
        """Emit one row of a group. Its settings are read first, so that no pulse waits for them."""
        qua, self._loaded = self._qua, {}
        for column in (c for table in group.tables for track in table.values() for c in track):
            for name, values in _settings(column).items():
                if len(set(values)) > 1:
                    kind = int if name == "cycles" else qua.fixed
                    variable = self._variable(kind, len(self._loaded))
                    qua.assign(variable, qua.declare(kind, value=values)[row])
                    self._loaded[column, name] = variable
        self.emit(group)
        for bit in range(group.schedule.num_clbits):
            qua.save(self.memory.bits[bit], STREAM)

    def _variable(self, kind: Any, purpose: Hashable) -> Any:
        """Return a variable that is declared once, and serves every group."""
        if (kind, purpose) not in self._variables:
            self._variables[kind, purpose] = self._qua.declare(kind)
        return self._variables[kind, purpose]

    def _scope(self, operations: Iterable[op.Operation], state: Any) -> None:
        """Emit a body, in parts that each end where it may jump. `state` is its loop's."""
        parts: list[list[Step]] = [[]]
        for step in steps(operations):
            parts[-1].append(step)
            if op.jumps([step]):
                parts.append([])
        self._sequence(parts[0], state)
        for part in filter(None, parts[1:]):
            with self._qua.if_(state == _RUNNING):
                self._sequence(part, state)

    def _sequence(self, sequence: Sequence[Step], state: Any) -> None:
        for feedback_free, group in groupby(sequence, is_feedback_free):
            if not feedback_free:
                for step in group:
                    self._step(step, state)
                continue
            self._qua.align(*self._elements)
            with self._qua.strict_timing_() if self._strict else nullcontext():
                self._without_feedback(group)

    def _without_feedback(self, sequence: Iterable[Step]) -> None:
        for step in sequence:
            if isinstance(step, Segment):
                self._segment(step)
            elif isinstance(step, op.Repeat):
                with self._counted(step.count, None):
                    self._without_feedback(steps(step.body))

    def _segment(self, segment: Segment) -> None:
        (placeholder,) = segment.signals
        assert isinstance(placeholder, Placeholder)
        for output, columns in self._group.tables[placeholder.table].items():
            for column in columns:
                self._column(column, self._plan.elements[output])

    def _column(self, column: Column, element: str) -> None:
        qua, settings = self._qua, _settings(column)
        turns, amplitude, cycles = (
            self._loaded.get((column, n), v[0]) for n, v in settings.items()
        )
        if column.phase_steps.any():
            qua.frame_rotation_2pi(turns, element)
        if column.samples != ZERO:
            qua.play(
                name_of(column.samples),
                element,
                duration=cycles if len(column.samples) == 1 else None,
                amplitude_scale=None if (column.amplitudes == 1).all() else amplitude,
            )
        elif column.lengths.any():
            qua.wait(cycles, element)

    def _step(self, step: Step, state: Any) -> None:
        qua = self._qua
        match step:
            case Measurement():
                self._measure(step)
            case op.Store(target, value):
                self._store(target, value)
            case op.If(condition, body, orelse):
                with qua.if_(self.memory.truth(condition)):
                    self._scope(body, state)
                if orelse:
                    with qua.else_():
                        self._scope(orelse, state)
            case op.While() | op.Repeat():
                self._loop(step)
            case op.Break() | op.Continue():
                qua.assign(state, _BROKEN if isinstance(step, op.Break) else _CONTINUED)

    def _loop(self, loop: op.While | op.Repeat) -> None:
        qua = self._qua
        state = qua.declare(int) if op.jumps(loop.body) else None
        if state is not None:
            qua.assign(state, _RUNNING)
        if isinstance(loop, op.Repeat):
            scope = self._counted(loop.count, state)
        else:
            scope = qua.while_(_unless_broken(self.memory.truth(loop.condition), state))
        with scope:
            if state is not None:
                qua.assign(state, _RUNNING)
            self._scope(loop.body, state)

    def _counted(self, count: int, state: Any) -> Any:
        counter = self._qua.declare(int)
        return self._qua.for_(counter, 0, _unless_broken(counter < count, state), counter + 1)

    def _store(self, target: Bits, value: Expression) -> None:
        # The value may read the bits that it is about to replace.
        word = self._variable(int, "word")
        self._qua.assign(word, self.memory.integer(value))
        for place, bit in enumerate(target.indices):
            self._qua.assign(self.memory.bits[bit], (word >> place) & 1)

    def _measure(self, measurement: Measurement) -> None:
        """Fill the readouts' duration: the lab's measurements, a wait, and any reset pulses."""
        qua, plan, device = self._qua, self._plan, self._group.schedule.device
        feedback = plan.feedback
        assert feedback.latency is not None
        # With no names, these take in the lab's resonators too.
        qua.align()
        outcomes = self._outcomes(measurement.readouts)
        qua.align()
        flip = feedback.reset_length if measurement.resets else 0
        for readout, outcome in outcomes.items():
            shifts = [
                measurement.shifts(readout, system_of(device), k, flip * OPX.dt / 2) for k in (0, 1)
            ]
            for output, element in plan.elements.items():
                zero, one = (
                    plan.outputs.phase_step(channel_of(output), s) / math.tau for s in shifts
                )
                if zero or one:
                    qua.frame_rotation_2pi(qua.Util.cond(outcome, one, zero), element)
        if spare := sample_count(device, measurement.duration) - feedback.latency - flip:
            qua.wait(spare // OPX.granularity, *self._elements)
        for readout, outcome in outcomes.items():
            if readout.ancilla in measurement.resets:
                # A play whose condition fails takes its time all the same.
                ancilla = plan.elements[channel_name("ancilla", readout.ancilla)]
                qua.play(feedback.reset, ancilla, condition=outcome)

    def _outcomes(self, readouts: Sequence[op.Readout]) -> dict[op.Readout, Any]:
        """Emit the lab's measurements side by side, and return a variable with each outcome."""
        qua, measure = self._qua, self._plan.feedback.readout
        assert measure is not None
        outcomes: dict[op.Readout, Any] = {}
        for readout in readouts:
            if getattr(answer := measure(readout.ancilla), "dtype", None) is not bool:
                raise TypeError(
                    f"readout must return a QUA boolean such as I > threshold, got {answer!r:.80}."
                )
            outcomes[readout] = self._variable(bool, len(outcomes))
            qua.assign(outcomes[readout], answer)
            if readout.bit is not None:
                qua.assign(self.memory.bits[readout.bit], qua.Cast.to_int(outcomes[readout]))
        return outcomes


def _settings(column: Column) -> dict[str, list[Any]]:
    """Return a column's phase steps, amplitudes and lengths in QUA's units."""
    return {
        "turns": (column.phase_steps / math.tau).tolist(),
        "amplitude": column.amplitudes.tolist(),
        "cycles": (column.lengths // OPX.granularity).tolist(),
    }


def _unless_broken(condition: Any, state: Any) -> Any:
    return condition if state is None else (state < _BROKEN) & condition
