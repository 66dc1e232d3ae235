"""The entanglement infidelity of pulses that are not fitted, and of waiting."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import matrix_power

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System, level_grid
from qiskit_bosonic_qsp.pulses.blocks import unitary
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.pulses.operations import Kick
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.plain.rotations import Rotation
from qiskit_bosonic_qsp.synthesis.replay import propagate


def rotation_infidelity(
    hardware: Hardware,
    levels: tuple[int, ...],
    rotation: Rotation,
    matrix: Complex,
    states: Complex,
) -> float:
    """Return the error of a one-qubit gate, for the qubit's state (2, 2, level) at each level."""
    actual = propagate(hardware, level_grid(levels), rotation.pulses)
    actual[1] *= np.exp(1j * rotation.after)
    actual[:, 1] *= np.exp(1j * rotation.before)
    goal = np.zeros_like(actual)
    goal[:2] = matrix[..., None]
    weights, vectors = np.linalg.eigh(np.moveaxis(states, 2, 0))
    roots = vectors * np.sqrt(np.maximum(weights, 0))[:, None]
    return _infidelity(*(np.moveaxis(each, 2, 0) @ roots for each in (actual, goal)))


def drive_infidelity(
    modes: System, pulse: Pulse, count: int, turns: tuple[float, ...], kets: Complex
) -> float:
    """Return the error that Kerr adds to `count` pulses on one mode, or between two.

    The modes start in the mixture of `kets`, and are rotated by `turns` before and after.
    """
    played, goal = _drive(modes, pulse, count)
    frame = np.exp(1j * (np.array(turns) @ modes.occupations))[:, None]
    return _infidelity(frame * np.asarray(played @ (frame * kets)), np.asarray(goal @ kets))


@lru_cache(maxsize=256)
def _drive(modes: System, pulse: Pulse, count: int) -> tuple[csr_array, csr_array]:
    channel = "mode0" if modes.num_modes == 1 else "mixer0_1"
    played = csr_array(matrix_power(unitary(modes, pulse.on(channel)), count))
    return played, unitary(modes, Kick(channel, count * pulse.areas[0]))


def phase_infidelity(populations: Real, cycles: Real) -> float:
    """Return the error of turning each level by so many cycles."""
    roots = np.sqrt(populations).astype(complex)
    return _infidelity(roots * np.exp(-2j * np.pi * cycles), roots)


def jump_rate(jumps: Iterable[Jump], populations: Real, field: complex) -> float:
    """Return the infidelity per second, ``Σ <L†L> - |<L>|²``, of an oscillator that idles."""
    n = np.arange(len(populations))
    mean = float(populations @ n)
    excess = max(mean - abs(field) ** 2, 0.0)
    variances = {-1: excess, 0: float(populations @ (n - mean) ** 2), 1: excess + 1}
    return float(sum(jump.rate * variances[jump.change] for jump in jumps))


def rotation_noise(jumps: Iterable[Jump], state: Complex, matrix: Complex) -> float:
    """Return `jump_rate` of a qubit that turns from `state` by `matrix`, averaged along the way."""
    theta = np.arccos(min(abs(matrix[0, 0]), 1.0))
    axis = np.exp(1j * np.angle(matrix[0, 1] * matrix[0, 0].conjugate()))
    jumps, rates = tuple(jumps), []
    for angle in theta * (np.arange(4) + 0.5) / 4:
        cos, sin = np.cos(angle), np.sin(angle)
        part = np.array([[cos, sin * axis], [-sin / axis, cos]])
        now = part @ state @ part.conj().T
        rates.append(jump_rate(jumps, now.diagonal().real, now[1, 0]))
    return float(np.mean(rates))


def _infidelity(actual: Complex, goal: Complex) -> float:
    """Compare two states of norm 1 by their distance, which keeps its digits when it is small."""
    distance = float(np.linalg.norm(actual - np.exp(1j * np.angle(np.vdot(goal, actual))) * goal))
    return distance**2 * (1 - distance**2 / 4)
