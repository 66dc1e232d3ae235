"""The predicted error of pulses that are not fitted, and of waiting."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import matrix_power

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses.blocks import unitary
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.pulses.operations import Kick
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.plain.rotations import Rotation
from qiskit_bosonic_qsp.synthesis.sequence import infidelity_from, propagate

# The prediction for a drive holds this many levels per mode at most, by the number of modes.
_MOST_LEVELS = {1: 96, 2: 16}


def rotation_infidelity(
    controls: Controls, levels: tuple[int, ...], rotation: Rotation, matrix: Complex
) -> float:
    """Return how far a one-qubit gate's pulses are from it, over the levels of the modes."""
    actual = propagate(controls, levels, rotation.pulses)[:, :2]
    actual[1] *= np.exp(1j * rotation.after)
    actual[:, 1] *= np.exp(1j * rotation.before)
    goal = np.zeros_like(actual)
    goal[:2] = matrix[..., None]
    return _infidelity(actual.reshape(len(actual), -1), goal.reshape(len(goal), -1))


@lru_cache(maxsize=256)
def drive_infidelity(
    system: System, levels: tuple[int, ...], pulse: Pulse, count: int, turns: tuple[float, ...]
) -> float:
    """Return the error that Kerr adds to `count` pulses on one mode, or between two.

    The modes are rotated by `turns` before the pulses, and again after them.
    """
    if not any(system.kerr):
        return 0.0
    most = _MOST_LEVELS[system.num_modes]
    modes = System.of_modes([min(cutoff, most) for cutoff in system.cutoffs], system.kerr)
    channel = "mode0" if system.num_modes == 1 else "mixer0_1"
    kept = np.flatnonzero((levels > modes.occupations.T).all(axis=1))
    frame = diags_array(np.exp(1j * (np.array(turns) @ modes.occupations)))
    actual = csr_array(frame @ matrix_power(unitary(modes, pulse.on(channel)), count) @ frame)
    goal = unitary(modes, Kick(channel, count * pulse.areas[0]))
    return _infidelity(actual[:, kept].toarray(), goal[:, kept].toarray())


def idle_infidelity(kerr: float, levels: int, duration: float) -> float:
    """Return the error of a mode that is left to its Kerr."""
    phases = np.exp(-2j * np.pi * duration * System.of_modes([levels], [kerr]).energies())
    return _infidelity(phases[None], np.ones((1, levels), dtype=complex))


def _infidelity(actual: Complex, goal: Complex) -> float:
    """Compare columns, up to one phase for all."""
    phase = np.exp(1j * np.angle(np.vdot(goal, actual)))
    size = goal.shape[1]
    return infidelity_from(float(np.linalg.norm(actual - phase * goal) ** 2) / size, size)
