"""A schedule as every controller sees it: segments of pulses, measurements and control flow."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.timeline import excited_shifts

Signal = op.Drive | op.Wait | op.ShiftFrame


@dataclass(frozen=True)
class Segment:
    """Pulses, waits and frame shifts in a row, which must play without a gap."""

    signals: tuple[Signal, ...]


@dataclass(frozen=True)
class Measurement:
    """Readouts that start together, and the ancillas whose resets end them, within their time."""

    readouts: tuple[op.Readout, ...]
    resets: frozenset[int] = frozenset()

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.readouts[-1].duration

    def shifts(
        self, readout: op.Readout, system: System, outcome: int, flip_lead: float
    ) -> tuple[op.ShiftFrame, ...]:
        """Return the frame shifts that follow an outcome of one of the readouts.

        The compiled ones count an excited ancilla as excited to the end. A real reset flips it
        `flip_lead` seconds sooner, and the modes then stop rotating at χ.
        """
        sooner = flip_lead if readout.ancilla in self.resets and outcome else 0.0
        return readout.frames[outcome] + excited_shifts(system, readout.ancilla, -sooner)


Step = Segment | Measurement | op.Operation


def steps(operations: Iterable[op.Operation], *, marks: bool = False) -> Iterator[Step]:
    """Yield the steps of one scope, without annotations. `marks` keeps the instructions' labels."""
    kept = (o for o in operations if not _is_annotation(o) or (marks and isinstance(o, op.Mark)))
    for are_signals, group in groupby(_join_resets(kept), lambda step: isinstance(step, Signal)):
        if are_signals:
            yield Segment(tuple(step for step in group if isinstance(step, Signal)))
        else:
            yield from group


def all_steps(operations: Iterable[op.Operation]) -> Iterator[Step]:
    """Yield each step once, those inside control flow too."""
    for step in steps(operations):
        yield step
        if isinstance(step, op.If | op.While | op.Repeat):
            yield from all_steps(step.body)
        if isinstance(step, op.If):
            yield from all_steps(step.orelse)


def measurements(operations: Iterable[op.Operation]) -> list[Measurement]:
    """Return each measurement once, those inside control flow too."""
    return [step for step in all_steps(operations) if isinstance(step, Measurement)]


def is_feedback_free(step: Step) -> bool:
    """Return whether a step is made only of signals and counted loops of them."""
    if isinstance(step, op.Repeat):
        return all(map(is_feedback_free, steps(step.body)))
    return isinstance(step, Segment)


def _is_annotation(operation: op.Operation) -> bool:
    if isinstance(operation, op.If):
        return all(map(_is_annotation, operation.body + operation.orelse))
    return isinstance(operation, op.Mark | op.Span | op.BosonAdded)


def _join_resets(operations: Iterable[op.Operation]) -> list[Step]:
    """Join simultaneous readouts and their resets. A reset that follows no readout stays."""
    joined: list[Step] = []
    place, latest = 0, Measurement(())
    for operation in operations:
        if isinstance(operation, op.Readout):
            if not (latest.readouts and latest.readouts[-1].overlap):
                place, latest = len(joined), Measurement(())
                joined.append(latest)
            joined[place] = latest = Measurement((*latest.readouts, operation))
        elif isinstance(operation, op.Reset) and any(
            readout.ancilla == operation.ancilla for readout in latest.readouts
        ):
            joined[place] = latest = replace(latest, resets=latest.resets | {operation.ancilla})
        else:
            joined.append(operation)
            if not isinstance(operation, op.ShiftFrame | op.Mark | op.Store):
                latest = Measurement(())
    return joined
