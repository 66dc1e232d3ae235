"""Which levels, time step and kind of state a path needs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from qiskit_bosonic_qsp._limits import check_size
from qiskit_bosonic_qsp.calibration.model.passes import Method
from qiskit_bosonic_qsp.calibration.model.paths import Measured
from qiskit_bosonic_qsp.calibration.model.samples import Instant, Timeline, check_samples
from qiskit_bosonic_qsp.calibration.model.space import Space, chip_filter, line_of
from qiskit_bosonic_qsp.calibration.model.steps import Resolution
from qiskit_bosonic_qsp.device.device import Device, each, mode_pulse_duration, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op

MAX_KET_LEVELS, MAX_DENSITY_LEVELS = 4096, 400
# In one step, the fastest transition that is split from its drive may turn by this angle. That
# is the one of the top level; the probabilities are then right to a few 1e-4.
_STEP_ANGLE = 0.5
# An ancilla may be rotated by this area in one step. Drives that do not commute, and play at the
# same time, may each have the second.
_ROTATION_AREA, _OVERLAPPING_AREA = 0.45, 0.03
# The effect of weak noise is needed only to a percent. Its steps may be this many times longer,
# while a pulse still has as many of them.
_COARSER = 4
# Noise counts as weak while a path lasts less than this share of the shortest coherence time.
_WEAK_NOISE = 0.5
# A subsystem that nothing drives stays in its ground state, unless heating adds this many quanta.
_NEGLIGIBLE_HEATING = 1e-3


@dataclass(frozen=True)
class Plan:
    """How to simulate a path. Paths with equal plans share batches.

    Attributes:
        method: The simulation that is repeated in each step of a fit.
        noise: If `method` leaves out weak noise, the coarse steps on which its effect is found.
    """

    space: Space
    compiled_cutoffs: tuple[int, ...]
    method: Method
    noise: Resolution | None


def plan_for(timeline: Timeline, compiled_for: Device, device: Device, cutoff: int | None) -> Plan:
    """Return the plan of a path on `device`, with at most `cutoff` levels in a mode."""
    channels = tuple((name, line_of(compiled_for, name)) for name in timeline.channels)
    settings = tuple(sorted({couplers for _, couplers in timeline.switches}))
    space = Space(_levels(timeline, device, cutoff), channels, settings)
    dim = math.prod(space.levels)
    cure = "Lower the cutoffs, or drive fewer modes in one schedule."
    check_size("The number of levels that it drives", dim, MAX_KET_LEVELS, cure)

    steps = _steps_per_sample(timeline, space, device)
    fine = Resolution(split=max(math.ceil(steps), 1))
    check_samples(fine.split * sum(pulse.length for pulse in timeline.pulses))
    pure = all(isinstance(instant, op.Kick) for _, instant in timeline.instants[:-1])
    if pure and not jumps_of(device):
        return Plan(space, compiled_for.cutoffs, Method(False, fine), None)
    check_size("The number of levels of its density matrix", dim, MAX_DENSITY_LEVELS, cure)
    shortest = min(device.pulse_duration, mode_pulse_duration(device)) / device.dt
    merge = min(1 / max(steps / _COARSER, 1e-9), shortest / _COARSER)
    if pure and merge >= 2 and timeline.duration * decoherence_rate(device) < _WEAK_NOISE:
        coarse = Resolution(merge=2 ** int(math.log2(merge)))
        return Plan(space, compiled_for.cutoffs, Method(False, fine), coarse)
    return Plan(space, compiled_for.cutoffs, Method(True, fine), None)


def decoherence_rate(device: Device) -> float:
    """Return the sum of 1/T2 over the device's subsystems."""
    return sum(jump.rate for jump in jumps_of(device)) / 2


def _levels(timeline: Timeline, device: Device, cutoff: int | None) -> tuple[int, ...]:
    system = system_of(device)
    used = {name for channel in timeline.channels for name in _driven_by(system, channel)}
    used |= {name for _, instant in timeline.instants for name in _touched_by(system, instant)}
    levels = [min(size, cutoff or size) for size in system.mode_dims]
    levels += system.dims[system.num_modes :]
    for kind, part in (("mode", "cavity"), ("ancilla", "ancilla")):
        baths = zip(each(device, f"{part}_thermal"), each(device, f"{part}_t1"), strict=True)
        for index, (thermal, t1) in enumerate(baths):
            if (name := f"{kind}{index}") not in used:
                quanta = thermal * -math.expm1(-timeline.duration / t1) if t1 else 0.0
                # Enough levels of a thermal state to leave out a negligible population.
                needed = math.log(_NEGLIGIBLE_HEATING, quanta / (1 + quanta)) if quanta else 1
                position = system.position(name)
                levels[position] = min(levels[position], math.ceil(needed))
    return tuple(levels)


def _driven_by(system: System, channel: str) -> set[str]:
    return set(system.charges(channel)) or {channel.replace("detuning", "ancilla")}


def _touched_by(system: System, instant: Instant) -> set[str]:
    match instant.operation if isinstance(instant, Measured) else instant:
        case op.Kick(channel):
            return _driven_by(system, channel)
        case op.Readout(ancilla) | op.Reset(ancilla):
            return {f"ancilla{ancilla}"}
        case op.Initialize(modes):
            return {f"mode{m}" for m in modes}
        case op.MeasureFock(mode) | op.ResetFock(mode):
            return {f"mode{mode}"}
    raise TypeError(instant)


def _steps_per_sample(timeline: Timeline, space: Space, device: Device) -> float:
    """Return how many steps a sample needs. Below 1, samples could be merged."""
    system, (steps, scales) = system_of(device), _channel_needs(space, device)
    for pulse in timeline.pulses:
        areas = {n: scales[n] * pulse.period * np.abs(s).max() for n, s in pulse.signals.items()}
        rotation = max(area * name.startswith("ancilla") for name, area in areas.items())
        steps = max(steps, rotation / _ROTATION_AREA)
        for first, second in combinations(areas, 2):
            if _driven_by(system, first) & _driven_by(system, second):
                steps = max(steps, math.sqrt(areas[first] * areas[second]) / _OVERLAPPING_AREA)
    return steps


@lru_cache(maxsize=16)
def _channel_needs(space: Space, device: Device) -> tuple[float, dict[str, float]]:
    """Return the steps that a sample's transitions need, and each channel's rad/s per Hz sent."""
    system, frequency = space.system(device), 0.0
    for (channel, _), couplers in product(space.channels, space.settings):
        rows, columns = system.drive(channel).nonzero()
        # An ancilla's own energies are not split from its drive.
        own = (channel,) if channel.startswith("ancilla") else None
        terms = (term for term in system.acting(couplers) if term.subsystems != own)
        energies = sum((t.rate * system.diagonal(t) for t in terms), np.zeros(system.dim))
        frequency = max(frequency, np.abs(energies[rows] - energies[columns]).max(initial=0))
    filters = {name: chip_filter(device, name, assumed) for name, assumed in space.channels}
    scales = {name: math.tau * abs(response.taps.sum()) for name, response in filters.items()}
    return math.tau * frequency * device.dt / _STEP_ANGLE, scales
