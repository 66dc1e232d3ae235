"""One-qubit gates, displacements and beam splitters, which become pulses without a fit."""

import math
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking.kerr import kerr_energies
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.writers.bystanders import idle_noise
from qiskit_bosonic_qsp.compiler.writers.segment import (
    Context,
    Notice,
    Segment,
    ancilla_shift,
    mode_shifts,
    tones,
)
from qiskit_bosonic_qsp.device.device import Device, drive_limit
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.program.native import Phase
from qiskit_bosonic_qsp.program.program import Body
from qiskit_bosonic_qsp.program.steps import Gaussian, Rotation
from qiskit_bosonic_qsp.program.timing import duration_of
from qiskit_bosonic_qsp.pulses.envelopes import mode_envelope, plain_envelope
from qiskit_bosonic_qsp.pulses.timeline import detuning_shifts
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.plain import errors
from qiskit_bosonic_qsp.synthesis.plain.rotations import limited_pulses, rotation_for

# Without a promise, a cutoff says little: it is usually far above the occupied levels.
_LIKELY_LEVELS = 8
# To stay quick, the prediction for a drive holds this many levels per mode, by the number of modes.
_MOST_LEVELS = {1: 96, 2: 16}
# About what a plain pulse on a transmon loses with no photons at all, which deserves no warning.
_PLAIN_PULSE_ERROR = 1e-4
# Past this error with no photons, the pulse does not suit the transmon at all.
_FAULTY_PULSE_ERROR = 1e-2


def rotation_steps(device: Device, ancilla: int, matrix: Complex) -> Body:
    """Return a one-qubit gate as plain pulses and frame shifts."""
    gate = rotation_for(Hardware.of(device, ancilla, ()), matrix)
    before, after = (ancilla_shift(ancilla, angle) for angle in (gate.before, gate.after))
    return Phase(gate.phase), before, *tones(gate.pulses, f"ancilla{ancilla}"), after


def rotation_pulses(context: Context, step: Rotation) -> Segment:
    """Write a one-qubit gate. Photons in an always-coupled mode detune its pulses."""
    device, state, ancilla = context.device, context.occupancy, step.ancilla
    segment = Segment(ancilla=ancilla).then(*rotation_steps(device, ancilla, step.matrix))
    if not (duration := duration_of(segment.steps, device)):
        return segment
    modes = context.system.always_on(ancilla)
    kerr = {mode: duration * kerr_energies(context.system, (mode,)) for mode in modes}
    jumps = [jump for jump in jumps_of(device) if jump.subsystem == f"ancilla{ancilla}"]
    rate = errors.rotation_noise(jumps, state.qubit_states(ancilla, ()).sum(axis=2), step.matrix)
    noise = rate * duration * state.averaging(2)
    noise += idle_noise(context, [f"mode{m}" for m in modes], duration)
    error = actual = _rotation_error(context, step, state)
    segment = replace(segment, modes=modes, kerr_change=kerr).with_error(error, noisy=error + noise)
    if (exposed := context.filled.intersection(modes)) and context.followed() is not state:
        actual = _rotation_error(context, step, context.followed())
    if not exposed and error > max(context.options.tolerance, _FAULTY_PULSE_ERROR):
        # The report covers all promised levels, but the circuit has left the modes empty.
        empty = _rotation_error(context, step, context.followed())
        text = (
            f"{step.name} on ancilla {ancilla} is a plain pulse, and has an infidelity of "
            f"{empty:.1e} even with empty modes. Against leakage, lengthen pulse_duration."
        )
        notices = (Notice(("pulse", ancilla), empty, text),) * (empty > _FAULTY_PULSE_ERROR)
        return replace(segment, notices=notices)
    if not exposed or actual <= max(context.options.tolerance, _PLAIN_PULSE_ERROR):
        return segment
    text = (
        f"{step.name} on ancilla {ancilla} is a plain pulse, tuned for empty modes. Photons in "
        f"mode {min(exposed)} detune it, for an infidelity of {actual:.1e}. Shorten "
        "pulse_duration, or use a fitted instruction."
    )
    return replace(segment, notices=(Notice(("detuned", ancilla), actual, text),))


def _rotation_error(context: Context, step: Rotation, state: Occupancy) -> float:
    modes = context.system.always_on(step.ancilla)
    rotation = rotation_for(Hardware.of(context.device, step.ancilla, ()), step.matrix)
    hardware = Hardware.of(context.device, step.ancilla, modes)
    levels, states = tuple(state.levels[m] for m in modes), state.qubit_states(step.ancilla, modes)
    error = errors.rotation_infidelity(hardware, levels, rotation, step.matrix, states)
    return error * state.averaging(2 * math.prod(levels))


def gaussian_pulses(context: Context, step: Gaussian) -> Segment:
    """Write a displacement or a beam splitter."""
    device, system, kick = context.device, context.system, step.kick
    modes, envelope = tuple(sorted(step.modes)), mode_envelope(device)
    if len(modes) > 1:
        envelope = plain_envelope(device, device.beam_splitter_duration)
    if not kick.area or not envelope.samples:
        return Segment((kick,) if kick.area else (), modes=modes)
    pulses = limited_pulses(envelope, kick.area, drive_limit(device, kick.channel)[1])
    duration = len(pulses) * envelope.duration
    angles = tuple(_mean_rotation(context, m, duration / 2, step.alpha) for m in modes)
    shifts = mode_shifts(modes, angles)

    dims = tuple(min(system.cutoffs[m], _MOST_LEVELS[len(modes)]) for m in modes)
    local = replace(system.local(0, modes), interaction="dispersive", cutoffs=dims)
    local, error = replace(local, coupling=(), ancilla_detuning=()), 0.0
    if local.acting():
        kets = context.occupancy.kets(modes, dims)
        error = errors.drive_infidelity(local, pulses[0], len(pulses), angles, kets)
        error *= context.occupancy.averaging(kets.shape[1])
    noise = idle_noise(context, [f"mode{m}" for m in modes], duration)
    segment = Segment(modes=modes).then(*shifts, *tones(pulses, kick.channel), *shifts)
    return segment.with_error(error, noisy=error + noise)


def _mean_rotation(context: Context, mode: int, duration: float, alpha: complex) -> float:
    """Return the angle by which a mode rotates in `duration`, at its typical photon number."""
    state = context.occupancy
    if isinstance(state, Followed):
        # The displacement adds photons as it goes. A promise of `levels` covers those already.
        gained = (state.field(mode).conjugate() * alpha).real + abs(alpha) ** 2 / 3
        photons = state.mean_photons(mode) + gained
    else:
        promised = not isinstance(context.options.levels, str | None)
        levels = context.levels[mode] if promised else min(context.levels[mode], _LIKELY_LEVELS)
        photons = max(levels - 2, 0) / 2
    frequencies = np.diff(kerr_energies(context.system, (mode,)))
    kerr = float(np.interp(photons, np.arange(len(frequencies)), frequencies))
    shifts = detuning_shifts(context.system, duration)
    return math.tau * kerr * duration + sum(s.angle for s in shifts if s.subsystem == f"mode{mode}")
