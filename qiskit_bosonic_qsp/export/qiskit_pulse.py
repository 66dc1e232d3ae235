"""Export to `qiskit.pulse`."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.channels import channel_name, parse_channel
from qiskit_bosonic_qsp.device.device import sample_count
from qiskit_bosonic_qsp.export.signals import (
    check_playable,
    controls_of,
    full_scale_of,
    optional_module,
    subsystems_of,
)
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.predistortion import predistortion
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import timeline

_NEEDS_QISKIT_1 = (
    "to_qiskit_pulse needs qiskit.pulse, which was removed in Qiskit 2, and qiskit-dynamics needs "
    'Qiskit 1.3 or older. In an environment of its own, run pip install ".[dynamics]" from the '
    "source folder; Schedule.to_file carries a schedule there. to_openqasm3 works on every Qiskit."
)


def to_qiskit_pulse(schedule: Schedule, *, full_scale: float | None = None) -> Any:
    """Return a schedule without branches as a ``qiskit.pulse.Schedule``. Needs Qiskit 1.3.

    The samples are those of `Schedule.waveforms` over `full_scale`; a coupler's are not scaled.
    They are envelopes of ``exp(-2πi f t)``, so give a ``qiskit_dynamics.Solver`` the carrier -f.
    Ancilla j is on ``DriveChannel(j)``, the modes are on the next drive channels, and the rest
    are on control channels. Each readout is an ``Acquire``.

    Args:
        schedule: What `compile_schedule` returned.
        full_scale: The drive in Hz that a sample of modulus 1 stands for. By default the device's
            `max_drive`, or else the least power of ten that holds every sample.

    Returns:
        The pulse schedule. Its ``metadata`` holds ``"channels"`` (such as ``{"ancilla0": "d0"}``),
        ``"full_scale"``, ``"dt"``, ``"frames"`` (None if they depend on an outcome) and
        ``"resets"`` (the ancilla and the sample number of each reset, for which Qiskit Pulse has
        no instruction).

    Raises:
        ImportError: On Qiskit 2.
        ValueError: If the schedule branches, or holds something that has no samples.

    Example:
        >>> from qiskit_bosonic_qsp import Device
        >>> device = Device.dispersive(chi=-2e6, cutoff=8)
        >>> schedule = Schedule.from_waveforms({"mode0": [5e6] * 16}, device)
        >>> to_qiskit_pulse(schedule).metadata["channels"]  # doctest: +SKIP
        {'ancilla0': 'd0', 'mode0': 'd1'}
    """
    check_playable(schedule)
    device, waveforms = schedule.device, schedule.waveforms()
    drives = (row for name, row in waveforms.items() if not name.startswith("coupler"))
    scale = full_scale_of(device, max(np.abs(row).max(initial=0) for row in drives), full_scale)
    # The waveforms start this much before the schedule, and so readouts come later in them.
    lead = op.Wait(predistortion(device).lead * device.dt)
    schedule = replace(schedule, operations=(lead, *schedule.operations))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"(?s).*[Pp]ulse", DeprecationWarning)
        pulse = optional_module("qiskit.pulse", _NEEDS_QISKIT_1)
        subsystems, controls = subsystems_of(device), controls_of(schedule)
        channels = {name: pulse.DriveChannel(index) for index, name in enumerate(subsystems)}
        channels |= {name: pulse.ControlChannel(index) for index, name in enumerate(controls)}
        instructions = list(_acquisitions(pulse, schedule))
        for name, samples in waveforms.items():
            unit = 1.0 if parse_channel(name)[0] == "coupler" else scale
            instructions += _plays(pulse, channels[name], samples / unit)
        metadata = {
            "channels": {name: channel.name for name, channel in channels.items()},
            "full_scale": scale,
            "dt": schedule.device.dt,
            "frames": _frames(schedule),
            "resets": _resets(schedule),
        }
        return pulse.Schedule(*instructions, metadata=metadata)


def _plays(pulse: Any, channel: Any, samples: Complex) -> Iterator[tuple[int, Any]]:
    """Yield a Play for each stretch of signal, and a Delay for each stretch of zeros."""
    edges = np.flatnonzero(np.diff(samples != 0)) + 1
    for start, stop in pairwise(sorted({0, *edges.tolist(), len(samples)})):
        if samples[start]:
            stretch = samples[start:stop]
            # Qiskit clips a modulus one rounding error above 1 by as much as 1e-7.
            stretch = np.where(np.abs(stretch) > 1, stretch * (1 - 2e-12), stretch)
            yield start, pulse.Play(pulse.Waveform(stretch), channel)
        else:
            yield start, pulse.Delay(stop - start, channel)


def _acquisitions(pulse: Any, schedule: Schedule) -> Iterator[tuple[int, Any]]:
    for event in timeline(schedule.operations):
        if isinstance(readout := event.operation, op.Readout):
            if readout.bit is None:
                slot = {"reg_slot": pulse.RegisterSlot(readout.ancilla)}
            else:
                slot = {"mem_slot": pulse.MemorySlot(readout.bit)}
            start = sample_count(schedule.device, event.start)
            stop = sample_count(schedule.device, event.start + readout.duration + readout.overlap)
            yield start, pulse.Acquire(stop - start, pulse.AcquireChannel(readout.ancilla), **slot)


def _frames(schedule: Schedule) -> tuple[float, ...] | None:
    try:
        return schedule.frames
    except ValueError:
        return None


def _resets(schedule: Schedule) -> list[tuple[int, int]]:
    resets, reset, reused = [], set(), set()
    for event in timeline(schedule.operations):
        operation = event.operation
        if isinstance(operation, op.Reset):
            resets.append((operation.ancilla, sample_count(schedule.device, event.start)))
            reset.add(channel_name("ancilla", operation.ancilla))
        elif isinstance(operation, op.Drive):
            reused |= reset & {play.channel for play in operation.plays}
    if reused:
        warn(
            f"Qiskit Pulse cannot reset {', '.join(sorted(reused))}, and later pulses count on it. "
            "Add the resets listed in metadata['resets'], or use to_openqasm3."
        )
    return resets
