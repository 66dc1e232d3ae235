"""The statements of a QUA program."""

import math
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from functools import cached_property
from itertools import groupby
from typing import Any

from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.device import sample_count, system_of
from qiskit_bosonic_qsp.export.qua.expressions import Memory
from qiskit_bosonic_qsp.export.qua.plan import OPX, Plan, name_of
from qiskit_bosonic_qsp.export.steps import Measurement, Segment, Step, is_feedback_free, steps
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits, Expression
from qiskit_bosonic_qsp.pulses.usage import bits_of

# QUA has no break or continue, so a loop that needs them keeps one of these in a variable.
_RUNNING, _CONTINUED, _BROKEN = 0, 1, 2


class Emitter:
    """Emits a plan into the QUA program that is being built."""

    def __init__(self, plan: Plan, strict: bool) -> None:
        self._plan, self._strict = plan, strict
        self._qua = qua = OPX.library("qm.qua")
        self._elements = list(plan.elements.values())
        self.memory = Memory(
            qua,
            {
                bit: qua.declare(int)
                for bit in sorted(bits_of(plan.schedule.operations, plan.schedule.num_clbits))
            },
        )

    @cached_property
    def _outcome(self) -> Any:
        return self._qua.declare(bool)

    @cached_property
    def _word(self) -> Any:
        return self._qua.declare(int)

    def emit(self) -> None:
        """Emit the whole schedule."""
        # A declaration sets its value once, and the lab's loop over shots may come round again.
        for variable in self.memory.bits.values():
            self._qua.assign(variable, 0)
        self._scope(self._plan.schedule.operations, None)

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
        qua = self._qua
        for channel, track in self._plan.tracks[segment].items():
            element = self._plan.elements[channel]
            for piece in track:
                cycles = piece.length // OPX.granularity
                if piece.phase_step:
                    qua.frame_rotation_2pi(piece.phase_step / math.tau, element)
                if not piece.is_wait:
                    duration = cycles if piece.is_constant else None
                    qua.play(name_of(piece.samples), element, duration=duration)
                elif cycles:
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
        self._qua.assign(self._word, self.memory.integer(value))
        for place, bit in enumerate(target.indices):
            self._qua.assign(self.memory.bits[bit], (self._word >> place) & 1)

    def _measure(self, measurement: Measurement) -> None:
        """Fill the readout's duration: the lab's measurement, a wait, and then any reset pulse."""
        qua, plan, readout = self._qua, self._plan, measurement.readout
        feedback, device = plan.feedback, plan.schedule.device
        assert feedback.readout is not None
        assert feedback.latency is not None
        # With no names, these take in the lab's resonator too.
        qua.align()
        answer = feedback.readout(readout.ancilla)
        if getattr(answer, "dtype", None) is not bool:
            raise TypeError(
                f"readout must return a QUA boolean such as I > threshold, got {answer!r:.80}."
            )
        qua.assign(self._outcome, answer)
        if readout.bit is not None:
            qua.assign(self.memory.bits[readout.bit], qua.Cast.to_int(self._outcome))
        qua.align()
        flip = feedback.reset_length if measurement.reset else 0
        shifts = [measurement.shifts(system_of(device), k, flip * OPX.dt / 2) for k in (0, 1)]
        for channel, element in plan.elements.items():
            zero, one = (plan.outputs.phase_step(channel, each) / math.tau for each in shifts)
            if zero or one:
                qua.frame_rotation_2pi(qua.Util.cond(self._outcome, one, zero), element)
        if spare := sample_count(device, readout.duration) - feedback.latency - flip:
            qua.wait(spare // OPX.granularity, *self._elements)
        if flip:
            # A play whose condition fails takes its time all the same.
            ancilla = plan.elements[channel_name("ancilla", readout.ancilla)]
            qua.play(feedback.reset, ancilla, condition=self._outcome)


def _unless_broken(condition: Any, state: Any) -> Any:
    return condition if state is None else (state < _BROKEN) & condition
