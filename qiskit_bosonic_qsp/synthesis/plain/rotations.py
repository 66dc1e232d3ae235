"""Plain pulses that are not fitted to the mode: ancilla gates, displacements, beam splitters."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from qiskit_bosonic_qsp._limits import MAX_OPERATIONS, check_size
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses.envelopes import Envelope, Pulse, check_carrier
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.tables.closed_form import split_rotation

# Calibration may ask a little more of the drive than the nominal angle.
_HEADROOM = 0.95
# A detuning is small if it turns the ancilla by less than this many cycles during a gate.
_SMALL_DETUNING = 0.25


@dataclass(frozen=True)
class Rotation:
    """A one-qubit gate as ``exp(i phase) P(after) pulses P(before)``, with P the phase gate."""

    before: float
    pulses: tuple[Pulse, ...]
    after: float
    phase: float


def limited_pulses(envelope: Envelope, area: complex, max_drive: float | None) -> tuple[Pulse, ...]:
    """Return resonant pulses whose areas add up to `area`: one, unless `max_drive` forbids it."""
    count = max(1, math.ceil(abs(area) / (_HEADROOM * envelope.largest_area(max_drive))))
    cure = "Check the gate's argument, or raise max_drive, and max_mode_drive if it is set."
    check_size("The number of pulses within the drive limit", count, MAX_OPERATIONS, cure)
    return (Pulse(envelope, (area / count,)),) * count


def preparation(state: Complex) -> Complex:
    """Return a 2×2 unitary that takes |g> to `state`."""
    ground, excited = state
    return np.array([[ground, -excited.conjugate()], [excited, ground.conjugate()]])


def rotation_for(hardware: Hardware, matrix: Complex) -> Rotation:
    """Return pulses for a 2×2 unitary, calibrated as a lab does it: with the modes empty."""
    diagonal, area = split_rotation(matrix)
    phase, after = np.angle(diagonal[0]), np.angle(diagonal[1] / diagonal[0])
    if abs(area) < 1e-14:
        return Rotation(0.0, (), after, phase)
    pulses = limited_pulses(hardware.envelope, area, hardware.max_drive)
    shifted = hardware.system.ancilla_levels > 2 or hardware.system.ancilla_detuning
    if not (shifted and hardware.envelope.samples):
        return Rotation(0.0, pulses, after, phase)
    tuned, turn, extra_phase = _calibrated(hardware, abs(area), len(pulses))
    turned = tuple(replace(pulse, areas=(pulse.areas[0] * area / abs(area),)) for pulse in tuned)
    return Rotation(turn, turned, after + turn, phase + extra_phase)


@lru_cache(maxsize=256)
def _calibrated(hardware: Hardware, angle: float, count: int) -> tuple[list[Pulse], float, float]:
    """Tune the area, the carrier and the frame against a detuning or higher levels' Stark shift."""
    static, drive = hardware.blocks(np.zeros((hardware.system.num_modes, 1), dtype=np.intp))
    envelope = hardware.envelope
    goal = blocks.kick(drive[:2, :2], angle)[..., 0]
    detuning = float((static[1, 1] - static[0, 0]).real.item())
    check_carrier("ancilla_detuning", detuning, envelope.dt)
    # The fit finds a small detuning by itself. A large one is followed from pulse to pulse.
    cycles = detuning * envelope.duration
    if abs(cycles) * count <= _SMALL_DETUNING:
        cycles = 0.0
    half = np.exp(1j * math.pi * cycles * np.arange(len(static)))

    def pulse(x: Real) -> Pulse:
        return Pulse(envelope, (complex(x[0] / count),), (float(x[1] / envelope.duration),))

    def residuals(x: Real) -> Real:
        single = blocks.play(static, drive, pulse(x).samples, envelope.dt)[..., 0]
        turn, followed = np.exp(1j * x[2] * np.arange(2)), single * np.outer(half, half)
        actual = np.linalg.matrix_power(followed, count)[:2, :2] * np.outer(turn, turn)
        return np.ravel(np.exp(1j * x[3]) * actual - goal).view(float)

    best = least_squares(residuals, [angle, cycles, 0, 0], xtol=1e-14, gtol=1e-14).x
    tuned, middles = pulse(best), np.arange(count) - (count - 1) / 2
    areas = (tuned.areas[0] * np.exp(-1j * math.tau * cycles * middles)).tolist()
    turn = float(best[2]) + math.pi * cycles * count
    return [replace(tuned, areas=(area,)) for area in areas], turn, float(best[3])
