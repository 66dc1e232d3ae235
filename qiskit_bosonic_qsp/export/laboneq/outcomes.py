"""A schedule's control flow, resolved into what LabOne Q has: a choice on the latest outcome.

Its sequencers keep no classical memory. So all that depends on a readout is played through here,
once for each outcome, and the two results become the cases of one match.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from qiskit_bosonic_qsp._limits import MAX_OPERATIONS, check_size
from qiskit_bosonic_qsp.export.steps import (
    Measurement,
    Segment,
    Signal,
    Step,
    is_feedback_free,
    steps,
)
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits, Expression, bits_in
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.usage import ancillas_read, channels_in, written_bits

CURE = "to_qua and to_openqasm3 take any control flow."


@dataclass(frozen=True)
class Choice:
    """A measurement, and the signals that follow it after a 0 and after a 1.

    Attributes:
        later: The channels that are played, or whose ancilla is read, after those.
    """

    measurement: Measurement
    cases: tuple[Segment, Segment]
    later: frozenset[str]


@dataclass(frozen=True)
class Loop:
    """`body`, `count` times."""

    count: int
    body: tuple["Part", ...]


Part = Segment | Choice | Loop


@dataclass
class _Memory:
    """The classical bits, and those of them whose outcome the controller no longer knows."""

    value: int = 0
    unknown: frozenset[int] = frozenset()

    def read(self, expression: Expression) -> int:
        if unknown := bits_in(expression) & self.unknown:
            raise ValueError(
                f"LabOne Q can branch only on the latest readout, and a condition or an assignment "
                f"reads bit {min(unknown)}, which an earlier one set, or one of several at once. "
                f" {CURE}"
            )
        return expression.evaluate(self.value)

    def write(self, target: Bits, value: int) -> None:
        self.value, self.unknown = (
            target.assign(self.value, value),
            self.unknown - set(target.indices),
        )


def resolved(operations: Sequence[op.Operation]) -> tuple[Part, ...]:
    """Return a schedule as segments, counted loops and choices."""
    return tuple(_scope(list(steps(operations)), _Memory(), frozenset()))


def final_bits(schedule: Schedule, outcomes: Sequence[int]) -> list[int]:
    """Return the circuit's bits after a shot whose readouts gave `outcomes`, in that order."""
    unroller = _Unroller(_Memory(), list(outcomes))
    unroller.play(list(steps(schedule.operations)))
    return [unroller.memory.value >> bit & 1 for bit in range(schedule.num_clbits)]


class Handles:
    """Names the results of a schedule's readouts, or those of a sweep over schedules.

    Handles reach the sequencer's source code, so no name of the user's goes into one.
    """

    def __init__(self, first_of_sweep: int | None) -> None:
        self._prefix = "" if first_of_sweep is None else f"schedule{first_of_sweep}_"
        self._taken: Counter[str] = Counter()

    def take(self, readout: op.Readout) -> str:
        """Return the handle of the next readout."""
        name = self._prefix + ("reset" if readout.bit is None else f"bit{readout.bit}")
        self._taken[name] += 1
        return name if self._taken[name] == 1 else f"{name}_{self._taken[name]}"


def _scope(sequence: list[Step], memory: _Memory, after: frozenset[str]) -> Iterator[Part]:
    later = [after]
    for step in reversed(sequence):
        later.append(later[-1] | channels_in(_operations(step)) | _reads(step))
    later.reverse()
    index = 0
    while index < len(sequence):
        step, end = sequence[index], index + 1
        if isinstance(step, Measurement):
            end = _end_of_dependents(sequence, end)
            yield Choice(step, _cases(step, sequence[index + 1 : end], memory), later[end])
        elif isinstance(step, op.Repeat) and (is_feedback_free(step) or _reads(step)):
            memory.unknown |= (written := written_bits(step.body))
            if step.count:
                yield Loop(step.count, tuple(_scope(list(steps(step.body)), memory, later[index])))
            memory.unknown |= written
        else:
            yield _unrolled([step], memory)
        index = end


def _end_of_dependents(sequence: list[Step], start: int) -> int:
    """Return the place after the last step that may depend on the readout before `start`."""
    end = start
    for index in range(start, len(sequence)):
        step = sequence[index]
        if isinstance(step, Measurement) or (isinstance(step, op.Repeat) and _reads(step)):
            break
        if not is_feedback_free(step):
            end = index + 1
    return end


def _cases(
    measurement: Measurement, sequence: list[Step], memory: _Memory
) -> tuple[Segment, Segment]:
    zero, one = replace(memory), replace(memory)
    bits = tuple(readout.bit for readout in measurement.readouts if readout.bit is not None)
    for outcome, case in enumerate((zero, one)):
        case.write(Bits(bits), outcome)
        # A match takes one outcome, and what follows simultaneous readouts could need them all.
        case.unknown |= set(bits if len(measurement.readouts) > 1 else ())
    cases = _unrolled(sequence, zero), _unrolled(sequence, one)
    differing = zero.value ^ one.value
    memory.value = zero.value
    memory.unknown = zero.unknown | one.unknown
    memory.unknown |= {place for place in range(differing.bit_length()) if differing >> place & 1}
    return cases


def _unrolled(sequence: Sequence[Step], memory: _Memory) -> Segment:
    unroller = _Unroller(memory)
    if unroller.play(sequence):
        raise ValueError(f"LabOne Q cannot break or continue a loop that holds a readout. {CURE}")
    return Segment(tuple(unroller.signals))


@dataclass
class _Unroller:
    """Follows control flow whose bits are known, taking those of any readouts from `outcomes`."""

    memory: _Memory
    outcomes: list[int] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    passes: int = 0

    def play(self, sequence: Sequence[Step]) -> op.Break | op.Continue | None:
        """Collect the signals of some steps, and return the jump that left them early, if any."""
        for step in sequence:
            if isinstance(step, op.If | op.While) and _reads(step):
                kind = "an if_test or a switch" if isinstance(step, op.If) else "a while_loop"
                raise ValueError(f"LabOne Q cannot read or reset an ancilla inside {kind}. {CURE}")
            match step:
                case Segment(signals):
                    self.signals += signals
                case Measurement(readouts):
                    for readout in readouts:
                        bits = () if readout.bit is None else (readout.bit,)
                        self.memory.write(Bits(bits), self.outcomes.pop(0))
                case op.Store(target, value):
                    self.memory.write(target, self.memory.read(value))
                case op.If(condition, body, orelse):
                    chosen = body if self.memory.read(condition) else orelse
                    if jump := self.play(list(steps(chosen))):
                        return jump
                case op.While() | op.Repeat():
                    self._loop(step)
                case op.Break() | op.Continue():
                    return step
        return None

    def _loop(self, loop: op.While | op.Repeat) -> None:
        body, done = list(steps(loop.body)), 0
        while self.memory.read(loop.condition) if isinstance(loop, op.While) else done < loop.count:
            done, self.passes = done + 1, self.passes + 1
            size, cure = self.passes + len(self.signals), "Check that each while_loop ends."
            check_size("The length of the loops, written out", size, MAX_OPERATIONS, cure)
            if isinstance(self.play(body), op.Break):
                return


def _operations(step: Step) -> tuple[op.Operation, ...]:
    if isinstance(step, Segment):
        return step.signals
    return step.readouts if isinstance(step, Measurement) else (step,)


def _reads(step: Step) -> set[str]:
    return ancillas_read(_operations(step))
