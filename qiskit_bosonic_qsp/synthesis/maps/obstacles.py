"""The room that a map needs, and why one may be out of reach."""

import math

import numpy as np

from qiskit_bosonic_qsp.synthesis.costs import TRUNCATION_WEIGHTS
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.solution import SynthesisError

MAX_INPUTS = 10
MAX_LEVELS = 160
# On several modes: the inputs counted for each level of the undriven ones, and all levels together.
MAX_JOINT_INPUTS, MAX_JOINT_FIT_LEVELS = 16, 640
MAX_PULSE_SAMPLES = 2048

# On the way, the states swing this much further from the origin of phase space than all but this
# share of their population lies at the ends. That was measured at this tolerance.
_SWING, _BULK_TAIL, _USUAL_TOLERANCE = 2.6, 1e-3, 1e-5


class UnsuitableDeviceError(SynthesisError):
    """The device cannot do the map, whatever the options and the cutoff."""


def roomy_levels(goal: Goal, tolerance: float) -> list[int]:
    """Return, for each driven mode, a number of levels that leaves the fit all the room it uses."""
    # The states' tails are Gaussian, and must fall to the tolerance.
    swing = _SWING * math.sqrt(max(math.log(tolerance, _USUAL_TOLERANCE), 1))
    return [
        max(
            math.ceil((math.sqrt(goal.occupied(mode, _BULK_TAIL)) + swing) ** 2),
            goal.occupied(mode, tolerance / 100) + len(TRUNCATION_WEIGHTS),
        )
        for mode in goal.driven
    ]


def check(hardware: Hardware, goal: Goal, tolerance: float) -> None:
    """Raise `SynthesisError` for a map that no search need be tried on.

    The reasons that no option cures come first.
    """
    dispersive, count = hardware.system.is_dispersive, goal.inputs.shape[1]
    if not dispersive and count > 1:
        raise UnsuitableDeviceError(
            f"It maps {count} states, and a Jaynes–Cummings device is fitted for one only, "
            "as in StatePreparationGate. Use a dispersive device."
        )
    samples = max(hardware.envelope.samples, hardware.mode_envelope.samples)
    if dispersive and samples > MAX_PULSE_SAMPLES:
        raise UnsuitableDeviceError(
            f"Its pulses have {samples:,} samples each, past the limit of {MAX_PULSE_SAMPLES:,} "
            "for a map. Raise dt, or shorten pulse_duration and displacement_duration."
        )
    if count > MAX_INPUTS:
        raise SynthesisError(
            f"It would be fitted on {count} states, past the limit of {MAX_INPUTS}. Promise "
            'fewer with the `levels` option, or let levels="auto" find the states that it meets, '
            "or give those to a SubspaceGate."
        )
    if len(goal.levels) > 1:
        _check_several_modes(goal, tolerance)
    for mode, roomy in zip(goal.driven, roomy_levels(goal, tolerance), strict=True):
        levels = (
            min(roomy, goal.levels[mode]) if dispersive else goal.occupied(mode, tolerance / 100)
        )
        top = goal.populations(mode)[:, -len(TRUNCATION_WEIGHTS) :]
        cramped = dispersive and (top @ TRUNCATION_WEIGHTS[-top.shape[1] :]).max() > tolerance / 4
        if (needed := roomy if cramped else levels) > MAX_LEVELS:
            raise SynthesisError(
                f"Its fit would take {needed} Fock levels, past the limit of {MAX_LEVELS}. Use "
                "states with fewer photons, and leave any displacement to a DisplacementGate."
            )
        if cramped:
            raise SynthesisError(
                f"Its states reach the top of cutoff={goal.levels[mode]}, and its pulses need room "
                f"above them. Use cutoff={roomy} or more."
            )


def _check_several_modes(goal: Goal, tolerance: float) -> None:
    if (count := goal.num_states) > MAX_JOINT_INPUTS:
        raise SynthesisError(
            f"It would be fitted on {count} states, counting each occupied level of the modes that "
            f"it does not drive. That is past the limit of {MAX_JOINT_INPUTS}. Use states with "
            "fewer levels in those modes."
        )
    own = [goal.levels[mode] for mode in goal.driven]
    size = goal.size // goal.sector_size * np.minimum(roomy_levels(goal, tolerance), own).prod()
    if size > MAX_JOINT_FIT_LEVELS:
        raise SynthesisError(
            f"Its fit would take {size} combinations of Fock levels, past the limit of "
            f"{MAX_JOINT_FIT_LEVELS}. Lower the cutoffs, or use states with fewer photons, or "
            "split it into gates that each change the photon number of one mode."
        )


def unreachable(hardware: Hardware, goal: Goal, least: float, tolerance: float) -> str:
    """Return the message for a search that got no closer than `least`."""
    cures = [
        f"cutoff={roomy} or more, to give its pulses room"
        for mode, roomy in zip(goal.driven, roomy_levels(goal, tolerance), strict=True)
        if roomy > goal.levels[mode]
    ]
    if not hardware.system.is_dispersive:
        cures = ["a finer time grid"]
    if goal.inputs.shape[1] > 2:
        cures.append("fewer `levels`")
    if hardware.max_drive or hardware.max_mode_drive:
        cures.append("higher drive limits")
    cures += ["shorter pulses", "a larger tolerance"]
    return (
        f"The best pulses found have an infidelity of {least:.1e}, above tolerance={tolerance:g}. "
        f"Use {'; or '.join(cures)}."
    )
