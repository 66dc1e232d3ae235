"""The channels, ancillas and classical bits that operations use."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Expression, bits_in


def channels_in(operations: Iterable[op.Operation]) -> set[str]:
    """Return the channels on which these operations play or switch anything."""
    timed = [each for each in op.walk(operations) if isinstance(each, op.Drive | op.Wait)]
    couplers = {coupler for operation in timed for coupler in operation.couplers}
    return couplers | {play.channel for play in op.plays_in(timed)}


def modes_driven(operations: Sequence[op.Operation], system: System) -> set[int]:
    """Return the modes whose photon numbers these operations may raise."""
    every = list(op.walk(operations))
    channels = channels_in(operations) | {e.channel for e in every if isinstance(e, op.Kick)}
    driven = {system.position(name) for channel in channels for name in system.charges(channel)}
    prepared = (each.modes for each in every if isinstance(each, op.Initialize))
    return driven.intersection(range(system.num_modes)).union(*prepared)


def expressions_in(operations: Iterable[op.Operation]) -> Iterator[Expression]:
    """Yield each condition, and both sides of each assignment."""
    for operation in op.walk(operations):
        if isinstance(operation, op.Store):
            yield from (operation.target, operation.value)
        elif isinstance(operation, op.If | op.While):
            yield operation.condition


def bits_of(operations: Sequence[op.Operation], num_clbits: int) -> set[int]:
    """Return the circuit's classical bits, and those past them that the operations use."""
    read = map(bits_in, expressions_in(operations))
    return written_bits(operations).union(range(num_clbits), *read)


def written_bits(operations: Iterable[op.Operation]) -> set[int]:
    """Return the classical bits that readouts and assignments set."""
    bits: set[int] = set()
    for operation in op.walk(operations):
        if isinstance(operation, op.Store):
            bits.update(operation.target.indices)
        elif isinstance(operation, op.Readout | op.MeasureFock) and operation.bit is not None:
            bits.add(operation.bit)
    return bits


def renumbered(operations: Iterable[op.Operation], bits: Sequence[int]) -> tuple[op.Operation, ...]:
    """Return the operations with ``bits[i]`` in place of each classical bit i."""

    def moved(item: Any) -> Any:
        match item:
            case tuple():
                return tuple(map(moved, item))
            case Bits(indices):
                return Bits(tuple(bits[index] for index in indices))
            case op.Readout(bit=int(bit)) | op.MeasureFock(bit=bit):
                return replace(item, bit=bits[bit])
            case Apply() | op.Store() | op.If() | op.While() | op.Repeat():
                return replace(item, **{name: moved(value) for name, value in vars(item).items()})
        return item

    return tuple(map(moved, operations))


def ancillas_read(operations: Iterable[op.Operation]) -> set[str]:
    """Return the channels of the ancillas that these operations read."""
    readouts = (each for each in op.walk(operations) if isinstance(each, op.Readout))
    return {channel_name("ancilla", readout.ancilla) for readout in readouts}


def frames_shifted(operations: Iterable[op.Operation]) -> set[str]:
    """Return the modes and ancillas whose frames these operations shift."""
    shifts = (each for each in op.walk(operations) if isinstance(each, op.ShiftFrame))
    return {shift.subsystem for shift in shifts if math.remainder(shift.angle, math.tau)}


def check_overlaps(operations: Sequence[op.Operation], who: str) -> None:
    """Refuse a readout that overlaps with anything but readouts that start and end with it."""
    instant = op.ShiftFrame | op.Mark | op.Span | op.BosonAdded
    flat = [each for each in op.walk(operations) if not isinstance(each, instant)]
    for first, second in zip_longest(flat, flat[1:]):
        if isinstance(first, op.Readout) and first.overlap:
            other = second.duration + second.overlap if isinstance(second, op.Readout) else 0.0
            if first.duration or not math.isclose(first.overlap, other):
                raise ValueError(
                    f"{who} takes readouts that start together, but other operations play while "
                    f"ancilla{first.ancilla} is read. Put a barrier before the measurements and "
                    "one after them, or compile with parallel=False."
                )
