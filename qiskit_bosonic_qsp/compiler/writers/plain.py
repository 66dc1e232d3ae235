"""One-qubit gates, displacements and beam splitters, which become pulses without a fit."""

import math

import numpy as np

from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.writers.bystanders import idle_noise
from qiskit_bosonic_qsp.compiler.writers.stretch import Setting, Stretch
from qiskit_bosonic_qsp.device.device import drive_limit
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.steps import Gaussian, Rotation
from qiskit_bosonic_qsp.pulses.envelopes import mode_envelope, plain_envelope
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.plain import errors
from qiskit_bosonic_qsp.synthesis.plain.rotations import limited_pulses, rotation_for

# Without a promise, a cutoff says little: it is usually far above the occupied levels.
_LIKELY_LEVELS = 8
# The prediction for a drive holds this many levels per mode at most, by the number of modes.
_MOST_LEVELS = {1: 96, 2: 16}


def rotation_pulses(setting: Setting, step: Rotation) -> Stretch:
    """Write a one-qubit gate. Photons in an always-coupled mode detune its pulses."""
    stretch = Stretch(setting)
    stretch.ancilla = step.ancilla
    stretch.rotate_ancilla(step.ancilla, step.matrix)
    if stretch.duration:
        stretch.modes = setting.system.always_on(step.ancilla)
        stretch.repaid = dict.fromkeys(stretch.modes, -stretch.duration)
        error = rotation_error(setting, step, setting.occupancy)
        states = setting.occupancy.qubit_states(step.ancilla, ()).sum(axis=2)
        jumps = [j for j in jumps_of(setting.device) if j.subsystem == f"ancilla{step.ancilla}"]
        rate = errors.rotation_noise(jumps, states, step.matrix)
        noise = rate * stretch.duration * setting.occupancy.averaging(2)
        noise += sum(idle_noise(setting, f"mode{m}", stretch.duration) for m in stretch.modes)
        stretch.count_error(error, noisy=error + noise)
    return stretch


def rotation_error(setting: Setting, step: Rotation, occupancy: Occupancy) -> float:
    """Return the infidelity of a one-qubit gate's pulses where the modes hold `occupancy`."""
    modes = setting.system.always_on(step.ancilla)
    rotation = rotation_for(Controls.of(setting.device, step.ancilla, ()), step.matrix)
    controls = Controls.of(setting.device, step.ancilla, modes)
    levels = tuple(occupancy.levels[m] for m in modes)
    states = occupancy.qubit_states(step.ancilla, modes)
    error = errors.rotation_infidelity(controls, levels, rotation, step.matrix, states)
    return error * occupancy.averaging(2 * math.prod(levels))


def gaussian_pulses(setting: Setting, step: Gaussian) -> Stretch:
    """Write a displacement or a beam splitter."""
    device, system, stretch, kick = setting.device, setting.system, Stretch(setting), step.kick
    stretch.modes = modes = tuple(sorted(step.modes))
    envelope = mode_envelope(device)
    if len(modes) > 1:
        envelope = plain_envelope(device, device.beam_splitter_duration)
    if not kick.area or not envelope.samples:
        stretch.add(*[kick] * bool(kick.area))
        return stretch
    pulses = limited_pulses(envelope, kick.area, drive_limit(device, kick.channel)[1])
    duration = len(pulses) * envelope.duration
    # A displacement adds photons as it goes, which `levels` covers unless the state was followed.
    turns = tuple(_kerr_turn(setting, m, duration / 2, step.alpha) for m in modes)
    stretch.turn_modes(modes, turns)
    stretch.play(pulses, kick.channel)
    stretch.turn_modes(modes, turns)

    dims = [min(system.cutoffs[m], _MOST_LEVELS[len(modes)]) for m in modes]
    local = System.of_modes(dims, [system.kerr[m] for m in modes], system.cross_kerr_of(modes))
    occupancy, error = setting.occupancy, 0.0
    if any(local.kerr) or local.cross_kerr:
        kets = occupancy.kets(modes, dims)
        error = errors.drive_infidelity(local, pulses[0], len(pulses), turns, kets)
        error *= occupancy.averaging(kets.shape[1])
    noise = sum(idle_noise(setting, f"mode{m}", duration) for m in modes)
    stretch.count_error(error, noisy=error + noise)
    return stretch


def _kerr_turn(setting: Setting, mode: int, duration: float, alpha: complex) -> float:
    """Return the rotation that best offsets Kerr: its slope in the middle of the levels."""
    occupancy = setting.occupancy
    if isinstance(occupancy, Followed):
        populations = occupancy.populations(mode)
        gained = (occupancy.field(mode).conjugate() * alpha).real + abs(alpha) ** 2 / 3
        slope = float(populations @ np.arange(len(populations))) + gained
    else:
        promised = not isinstance(setting.options.levels, str | None)
        levels = setting.levels[mode] if promised else min(setting.levels[mode], _LIKELY_LEVELS)
        slope = max(levels - 2, 0) / 2
    return math.tau * setting.system.kerr[mode] * duration * slope
