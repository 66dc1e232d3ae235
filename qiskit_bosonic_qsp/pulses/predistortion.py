"""From the drive at the chip, which a schedule holds, to a controller's samples, and back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.device import Device, drive_limit, system_of
from qiskit_bosonic_qsp.device.line import Filter, Line, inverse_filter, line_filter
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.filtered_flow import Operations, filtered
from qiskit_bosonic_qsp.pulses.filtering import Filters
from qiskit_bosonic_qsp.pulses.timeline import detuning_shifts

# The relative error of a sample that has been rounded to a controller's 16 bits, with a margin.
SAMPLE_TOLERANCE = 1e-4
# The largest part of a pulse, in root mean square, that may lie outside its line's band. If all of
# it were resonant, a π pulse would be off by 2.5e-4.
_OUT_OF_BAND = 1e-2


def predistortion(device: Device) -> Filters:
    """Return the filters that undo a device's lines."""
    return Filters(device, {channel: _inverse(device, channel) for channel in device.lines})


def settling_time(device: Device) -> float:
    """Return the wait, in seconds, across which predistorted pulses do not overlap."""
    return predistortion(device).settling * device.dt


def predistorted(operations: Operations, num_clbits: int, device: Device) -> Operations:
    """Return the operations with the samples that a controller must play."""
    if not device.lines:
        return operations
    filters = predistortion(device)
    _check_bands(operations, device, device.lines)
    played = filtered(operations, num_clbits, filters, _reset_delays(device))
    for play in op.plays_in(played):
        _check_limit(device, play.channel, np.array(play.samples))
    return played


def predistorted_rows(
    rows: Mapping[str, Complex], operations: Operations, device: Device
) -> dict[str, Complex]:
    """Return what a controller must play so that `rows`, those of `operations`, reach the chip."""
    if not device.lines:
        return dict(rows)
    filters = predistortion(device)
    _check_bands(operations, device, device.lines)
    played = filters.rows(rows)
    for channel, row in played.items():
        _check_limit(device, channel, row)
    return _cut(played, 0, min(_idle_ends(played, device, 0.0)[1], filters.tail))


def received_rows(rows: Mapping[str, Complex], device: Device) -> dict[str, Complex]:
    """Return what reaches the chip if a controller plays `rows`. It undoes `predistorted_rows`."""
    if not device.lines:
        return dict(rows)
    filters = Filters(device, {n: line_filter(line, device.dt) for n, line in device.lines.items()})
    received = filters.rows(rows)
    start, end = _idle_ends(received, device, SAMPLE_TOLERANCE / 10)
    try:
        inverse = predistortion(device)
    except ValueError:
        inverse = Filters(device, {})
    # Idle time is dropped where the filters added it, and where predistortion may have.
    ends_idle = _idle_ends(rows, device, 0.0)[1] > 0
    start = min(start, filters.lead + inverse.lead)
    return _cut(received, start, min(end, filters.tail + (0 if ends_idle else inverse.tail)))


def through_lines(
    operations: Operations, num_clbits: int, own: Device, other: Device
) -> Operations:
    """Return what reaches the chip through the lines of `other`, if predistorted for `own`."""
    names = sorted(own.lines.keys() | other.lines.keys())
    pairs = {name: (own.lines.get(name, Line()), other.lines.get(name, Line())) for name in names}
    differing = {name: theirs for name, (ours, theirs) in pairs.items() if ours != theirs}
    _check_bands(operations, own, differing)
    filters = Filters(
        own,
        {n: _inverse(own, n).then(line_filter(line, own.dt)) for n, line in differing.items()},
    )
    if filters.settling:
        # Pulses now run on past the start of the next instruction, so its ancilla may be excited.
        operations = op.map_operations(
            operations, lambda o: [replace(o, ground=()) if isinstance(o, op.Mark) else o]
        )
    # A simulated reset has no pulse, so it misses the delay that a real one would share.
    received = filtered(operations, num_clbits, filters, _reset_delays(own) - _reset_delays(other))
    received = _without_wait(received, own, filters.lead * own.dt, 1)
    return _without_wait(received, own, filters.tail * own.dt, -1)


def _reset_delays(device: Device) -> Real:
    """Return the delay of each ancilla's reset pulse, which is not predistorted."""
    names = (channel_name("ancilla", j) for j in range(device.num_ancillas))
    return np.array([device.lines.get(name, Line()).delay for name in names])


def _inverse(device: Device, channel: str) -> Filter:
    try:
        return inverse_filter(device.lines.get(channel, Line()), device.dt)
    except ValueError as error:
        raise ValueError(f"The line of {channel} cannot be inverted. {error}") from None


def _check_bands(operations: Operations, device: Device, channels: Iterable[str]) -> None:
    """Refuse pulses that need frequencies which their line does not pass."""
    for channel in channels:
        line = line_filter(device.lines.get(channel, Line()), device.dt)
        both = Filters(device, {channel: _inverse(device, channel).then(line)})
        if np.sort(np.abs(both.by_channel[channel].taps))[:-1].sum() < SAMPLE_TOLERANCE:
            continue
        for samples in {p.samples for p in op.plays_in(operations) if p.channel == channel}:
            missed = both.rows({channel: np.array(samples)})[channel]
            missed[both.lead : both.lead + len(samples)] -= samples
            if (error := np.linalg.norm(missed)) > _OUT_OF_BAND * np.linalg.norm(samples):
                raise ValueError(
                    f"The line of {channel} cannot be inverted for a pulse of "
                    f"{with_unit(len(samples) * device.dt, 's')}: "
                    f"{error / np.linalg.norm(samples):.1%} of it lies at frequencies that the "
                    "line blocks. Use longer or smoother pulses."
                )


def _check_limit(device: Device, channel: str, samples: Complex) -> None:
    field, limit = drive_limit(device, channel)
    peak = np.abs(samples).max(initial=0)
    if channel in device.lines and limit and peak > limit * (1 + SAMPLE_TOLERANCE):
        raise ValueError(
            f"To undo its line, {channel} must play {with_unit(peak, 'Hz')}, above {field} of "
            f"{with_unit(limit, 'Hz')}. Raise {field} if the controller allows. Or compile with "
            f"{field} below {with_unit(limit**2 / peak, 'Hz')}, and give the result its real "
            "limit back with dataclasses.replace(schedule, device=device)."
        )


def _idle_ends(rows: Mapping[str, Complex], device: Device, level: float) -> tuple[int, int]:
    """Return the samples at each end, on the grid, with no row above `level` times its peak."""
    sizes = [np.abs(row) for row in rows.values()]
    busy = np.flatnonzero(np.any([size > level * size.max(initial=0) for size in sizes], axis=0))
    length = len(sizes[0])
    start, end = (int(busy[0]), length - 1 - int(busy[-1])) if len(busy) else (length, length)
    return start - start % device.granularity, end - end % device.granularity


def _cut(rows: Mapping[str, Complex], start: int, end: int) -> dict[str, Complex]:
    return {name: row[start : len(row) - end] for name, row in rows.items()}


def _without_wait(
    operations: Sequence[op.Operation], device: Device, most: float, step: int
) -> Operations:
    """Remove up to `most` seconds of waiting from the start (`step` 1) or from the end (-1).

    Where the pulses need some of that time, the frames follow the device's detunings through it.
    """
    kept = list(operations[::step])
    for place, each in enumerate(kept):
        if isinstance(each, op.If) and any(map(op.duration_of, op.walk([each]))):
            bodies = (_without_wait(body, device, most, step) for body in (each.body, each.orelse))
            kept[place] = op.If(each.condition, *bodies)
            break
        if isinstance(each, op.Wait) and not each.couplers:
            kept[place], most = op.Wait(max(each.duration - most, 0.0)), most - each.duration
        elif isinstance(each, op.Drive | op.Kick | op.Wait | op.Readout | op.While | op.Repeat):
            kept[place:place] = detuning_shifts(system_of(device), most)
            break
        if most < 1e-6 * device.dt:
            break
    return tuple(each for each in kept[::step] if each != op.Wait(0.0))
