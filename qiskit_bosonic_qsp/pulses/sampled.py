"""From arrays of samples to a schedule's operations: the inverse of `Schedule.waveforms`."""

import cmath
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_bosonic_qsp._checks import complex_array, real_number
from qiskit_bosonic_qsp._limits import MAX_SAMPLES, check_size
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.channels import channel_name, check_channel, parse_channel
from qiskit_bosonic_qsp.device.device import Device, drive_limit, idle_couplers, system_of
from qiskit_bosonic_qsp.device.fields import FIELDS
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.predistortion import SAMPLE_TOLERANCE, received_rows

Frames = Sequence[float] | None

# Fewer zeros in a row than this are part of the pulse around them.
_SHORTEST_WAIT_SAMPLES = 16


def operations_from(waveforms: Mapping[str, ArrayLike], device: Device) -> list[op.Operation]:
    """Return the operations that play `waveforms`."""
    arrays = received_rows(_checked(waveforms, device), device)
    switches = {name: arrays.pop(name) for name in list(arrays) if name.startswith("coupler")}
    if idle_couplers(device) and not switches:
        warn(
            "waveforms has no 'coupler0_0', so the Jaynes–Cummings coupling is off throughout. "
            "Give it 1 wherever the coupling acts."
        )
    return list(_operations(arrays, switches, device))


def _operations(
    drives: dict[str, Complex], switches: dict[str, Complex], device: Device
) -> Iterator[op.Operation]:
    step = device.granularity
    active = {name: _active_steps(samples, step) for name, samples in drives.items()}
    settings = {
        name: _coupler_settings(name, samples, device) for name, samples in switches.items()
    }
    rows = [*active.values(), *settings.values()]
    changes = np.flatnonzero(np.any([row[1:] != row[:-1] for row in rows], axis=0)) + 1
    # An exchange coupler's phase is no sample of a schedule. It comes from the ancilla's frame.
    frame = 0.0
    for first, last in pairwise(sorted({0, *changes.tolist(), len(rows[0])})):
        couplers = tuple(name for name in settings if settings[name][first])
        if couplers and (angle := -cmath.phase(settings[couplers[0]][first])) != frame:
            yield op.ShiftFrame("ancilla0", angle - frame)
            frame = angle
        plays = []
        for name in (name for name in drives if active[name][first]):
            samples = drives[name][first * step : last * step]
            if frame and name == "ancilla0":
                samples = samples * cmath.exp(1j * frame)
            plays.append(op.Play(name, tuple(samples.tolist()), device.dt, couplers))
        yield op.together(plays) if plays else op.Wait((last - first) * step * device.dt, couplers)
    if frame:
        yield op.ShiftFrame("ancilla0", -frame)


def _active_steps(samples: Complex, step: int) -> NDArray[np.bool_]:
    """Return, for each step of the time grid, whether it belongs to a pulse."""
    active = np.asarray(samples.reshape(-1, step).any(axis=1))
    places = np.flatnonzero(active)
    gaps = np.diff(places) - 1
    for index in np.flatnonzero((gaps > 0) & (gaps * step < _SHORTEST_WAIT_SAMPLES)):
        active[places[index] : places[index + 1]] = True
    return active


def _coupler_settings(name: str, samples: Complex, device: Device) -> Complex:
    """Return a coupler's value in each step of the time grid."""
    system, (ancilla, mode) = system_of(device), parse_channel(name)[1]
    if not system.switched[ancilla][mode]:
        raise ValueError(f"waveforms has {name!r}, but that coupling is not switchable.")
    phases = 0.0 if system.is_dispersive else np.round(np.angle(samples), 14)
    exact = np.where(np.abs(samples) > 0.5, np.exp(1j * phases), 0j)
    if (wrong := np.flatnonzero(np.abs(samples - exact) > SAMPLE_TOLERANCE)).size:
        on = "1" if system.is_dispersive else "of modulus 1"
        raise ValueError(
            f"waveforms[{name!r}] is a switch, either 0 or {on}, but its sample {wrong[0]} is "
            f"{samples[wrong[0]]:.4g}."
        )
    steps = exact.reshape(-1, device.granularity)
    if np.abs(steps - steps[:, :1]).max(initial=0) > SAMPLE_TOLERANCE:
        raise ValueError(
            f"waveforms[{name!r}] may switch only every granularity={device.granularity} samples."
        )
    return steps[:, 0]


def _checked(waveforms: Mapping[str, ArrayLike], device: Device) -> dict[str, Complex]:
    system = system_of(device)
    if not isinstance(waveforms, Mapping):
        raise TypeError(
            "waveforms must map channels to samples, as in {'ancilla0': [...], 'mode0': [...]}, "
            f"got {type(waveforms).__name__}."
        )
    if not waveforms:
        raise ValueError("waveforms is empty. Give samples for a channel such as 'ancilla0'.")
    for name in waveforms:
        check_channel(name, system.num_ancillas, system.num_modes)
    arrays = {n: _samples(n, waveforms[n], device) for n in sorted(waveforms, key=parse_channel)}
    lengths = {name: len(samples) for name, samples in arrays.items()}
    if (length := max(lengths.values())) != min(lengths.values()):
        raise ValueError(f"waveforms must be equally long, got {lengths}. Pad them with zeros.")
    if missing := -length % device.granularity:
        raise ValueError(
            f"waveforms has {length} samples, which is no multiple of granularity="
            f"{device.granularity}. Optimise on that grid, or pad them with {missing} zeros."
        )
    return arrays


def _samples(channel: str, values: ArrayLike, device: Device) -> Complex:
    name, kind = f"waveforms[{channel!r}]", parse_channel(channel)[0]
    if isinstance(values, Sequence | np.ndarray):
        size = values.size if isinstance(values, np.ndarray) else len(values)
        check_size(f"The number of samples in {name}", size, MAX_SAMPLES, "Raise dt.")
    samples = complex_array(name, values)
    if samples.ndim != 1:
        raise ValueError(
            f"{name} must be one row of samples I + iQ, one per dt, got shape {samples.shape}."
        )
    peak = float(np.abs(samples).max(initial=0))
    if kind == "coupler":
        return samples
    if kind == "detuning":
        if np.abs(samples.imag).max(initial=0) > SAMPLE_TOLERANCE * peak:
            raise ValueError(f"{name} must be real: it is a shift of the ancilla's frequency.")
        samples = samples.real.astype(complex)
    field, limit = drive_limit(device, channel)
    if limit and peak > limit * (1 + SAMPLE_TOLERANCE):
        raise ValueError(
            f"{name} reaches {with_unit(peak, 'Hz')}, above {field} of {with_unit(limit, 'Hz')}. "
            "Samples are in Hz, not rad/s."
        )
    if peak > (most := FIELDS[field].largest):
        raise ValueError(
            f"{name} reaches {peak:.3g} Hz, past the limit of {with_unit(most, 'Hz')} for any "
            "drive. Check its unit: samples are in Hz."
        )
    if 0 < peak <= 1:
        warn(f"{name} reaches only {peak:.3g} Hz. Samples are in Hz, not GHz or full scale.")
    return samples


def frame_shifts(name: str, angles: Frames, kind: str, count: int) -> list[op.ShiftFrame]:
    """Return the shifts of `count` modes or ancillas, given as the argument `name`."""
    if angles is None:
        return []
    if np.shape(angles) != (count,):
        raise ValueError(
            f"{name} takes one angle for each of the {count} {kind}(s), as schedule.{name} gives "
            f"them, got {angles!r:.80}."
        )
    checked = (real_number(f"{name}[{index}]", angle) for index, angle in enumerate(angles))
    return [op.ShiftFrame(channel_name(kind, i), angle) for i, angle in enumerate(checked) if angle]
