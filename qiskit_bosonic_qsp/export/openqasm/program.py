"""Export to OpenQASM 3: the program that calls the calibrations."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from qiskit_bosonic_qsp._files import write_text
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.export.openqasm.calibrations import Calibrations, block
from qiskit_bosonic_qsp.export.openqasm.expressions import (
    MEMORY,
    assignment,
    condition,
    scratch_for,
    selection,
)
from qiskit_bosonic_qsp.export.signals import (
    as_played,
    check_playable,
    checked_flag,
    checked_time,
    full_scale_of,
    peak_of,
    subsystems_of,
)
from qiskit_bosonic_qsp.export.steps import Measurement, Segment, Step, steps
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits, widest
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.usage import bits_of, check_overlaps


def to_openqasm3(
    schedule: Schedule,
    *,
    full_scale: float | None = None,
    path: str | os.PathLike[str] | None = None,
    conjugate: bool = False,
    reset_duration: float | None = None,
    flip_lead: float = 0.0,
) -> str:
    """Return a schedule, its branches and loops included, as OpenQASM 3 with OpenPulse.

    Each channel is a port with one frame at frequency 0: the samples are envelopes of
    ``exp(-2πi f t)``, and the port supplies that carrier. Durations are in samples. Ancilla j is
    ``$j`` and the modes follow. The array ``memory`` holds the classical bits, and a register
    ``c`` is copied to ``creg_c`` at the end.

    Args:
        schedule: What `compile_schedule` returned.
        full_scale: The drive in Hz that a sample of modulus 1 stands for. By default the device's
            `max_drive`, or else the least power of ten that holds every sample. The program
            declares it as ``full_scale_hz``.
        path: A file to write the text to as well. It is replaced whole or not at all.
        conjugate: Whether to give samples and phases for a controller that mixes with
            ``exp(+2πi f t)``, as OpenPulse specifies.
        reset_duration: The seconds at the end of a readout that ``active_reset`` is told to take;
            by default that of one ancilla pulse. ``capture`` is told to take the rest.
        flip_lead: How many seconds before its end the reset flips an excited ancilla: half of the π
            pulse that it ends with. The frame shifts allow for it.

    Returns:
        The program's text. Its samples are predistorted for the device's lines.

    Raises:
        ValueError: If the schedule holds something that has no samples, a line cannot be undone,
            or pulses play during a readout.

    Example:
        >>> from qiskit_bosonic_qsp import Device
        >>> device = Device.dispersive(chi=-2e6, cutoff=8)
        >>> schedule = Schedule.from_waveforms({"mode0": [5e6, 2.5e6j]}, device)
        >>> "{0.5 + 0.0im, 0.0 + 0.25im}" in to_openqasm3(schedule, full_scale=10e6)
        True
    """
    check_playable(schedule)
    check_overlaps(schedule.operations, "The OpenQASM export")
    schedule = as_played(schedule)
    scale = full_scale_of(schedule.device, peak_of(op.plays_in(schedule.operations)), full_scale)
    calibrations = Calibrations(
        schedule, scale, checked_flag("conjugate", conjugate), reset_duration
    )
    lead = checked_time("flip_lead", flip_lead)
    if lead > (schedule.device.pulse_duration if reset_duration is None else reset_duration):
        raise ValueError(f"flip_lead={lead:g} is longer than the reset. Raise reset_duration.")
    program = _Writer(calibrations, system_of(schedule.device), lead).scope(schedule.operations, 0)
    sign = "+" if conjugate else "-"
    qubits = (f"${q} is {name}" for q, name in enumerate(subsystems_of(schedule.device)))
    header = [
        "OPENQASM 3.0;",
        'defcalgrammar "openpulse";',
        f"// {', '.join(qubits)}.",
        f"// Samples are envelopes of exp({sign}2 pi i f t). Each port supplies its carrier f.",
        "// capture and active_reset must take exactly the time that they are given.",
        f"// The frames count on a reset to flip its ancilla {lead:g} s before it ends.",
        f"const float[64] full_scale_hz = {scale!r};",
        f"const float[64] dt_seconds = {schedule.device.dt!r};",
    ]
    sections = header, calibrations.declarations(), _variables(schedule), program
    text = "\n".join(
        "\n".join(lines) + "\n" for lines in (*sections, list(_registers(schedule))) if lines
    )
    if path is not None:
        write_text(os.fspath(path), text)
    return text


@dataclass(frozen=True)
class _Writer:
    calibrations: Calibrations
    system: System
    flip_lead: float

    def scope(self, operations: Iterable[op.Operation], depth: int) -> list[str]:
        return [line for step in steps(operations, marks=True) for line in self._step(step, depth)]

    def _step(self, step: Step, depth: int) -> list[str]:
        inner = partial(self.scope, depth=depth + 1)
        match step:
            case Segment(signals):
                return self.calibrations.call(signals)
            case Measurement(readouts):
                captures, shifts = [], []
                for readout in readouts:
                    target = _target(readout)
                    zero, one = (
                        step.shifts(readout, self.system, k, self.flip_lead) for k in (0, 1)
                    )
                    captures.append(f"{target} = measure ${readout.ancilla};")
                    shifts += _branch(target, inner(one), inner(zero))
                return [*captures, *self.calibrations.after_capture(step), *shifts]
            case op.Reset(ancilla):
                return self.calibrations.resets([ancilla])
            case op.Mark(label):
                return [_comment(label)]
            case op.Store(bits, value):
                return assignment(bits, value)
            case op.If(test, body, orelse):
                return _branch(condition(test), inner(body), inner(orelse))
            case op.While(test, body):
                return block(f"while ({condition(test)})", inner(body))
            case op.Repeat(count, body):
                return block(f"for int pass{depth} in [1:{count}]", inner(body)) if count else []
            case op.Break():
                return ["break;"]
            case op.Continue():
                return ["continue;"]
        raise NotImplementedError(f"{type(step).__name__} has no OpenQASM form.")


def _target(readout: op.Readout) -> str:
    """Return where an outcome goes. Readouts that start together each need their own place."""
    if readout.bit is not None:
        return selection(Bits((readout.bit,)))
    return f"outcome{readout.ancilla}" if readout.overlap else "outcome"


def _branch(test: str, body: list[str], orelse: list[str]) -> list[str]:
    if body == orelse:
        return body
    return block(f"if ({test})", body) + (block("else", orelse) if orelse else [])


def _variables(schedule: Schedule) -> list[str]:
    scratch = set()
    for operation in op.walk(schedule.operations):
        match operation:
            case op.Readout(bit=None):
                scratch.add(f"bit {_target(operation)};")
            case op.Store(target, value) if name := scratch_for(target, value):
                scratch.add(f"bit[{widest(value)}] {name};")
    size = max(bits_of(schedule.operations, schedule.num_clbits), default=-1) + 1
    memory = [f'bit[{size}] {MEMORY} = "{"0" * size}";'] if size else []
    return memory + sorted(scratch)


def _registers(schedule: Schedule) -> Iterator[str]:
    taken = set()
    for name, bits in schedule.registers:
        # No keyword, and no other name in the program, has this prefix.
        identifier = "creg_" + re.sub(r"\W", "_", name, flags=re.ASCII)
        while identifier in taken:
            identifier += "_"
        taken.add(identifier)
        if bits:
            yield f"bit[{len(bits)}] {identifier}; {_comment(name)}"
        for place, bit in enumerate(bits):
            yield f"{identifier}[{place}] = {MEMORY}[{bit}];"


def _comment(text: str) -> str:
    # As a JSON string, text is one line of ASCII. It must stay out of calibration blocks, where
    # a parser counts braces even in comments.
    return f"// {json.dumps(text)}"
