"""The room that a map needs, and why one may be out of reach."""

import math

from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.model.objective import GUARD
from qiskit_bosonic_qsp.synthesis.maps.target import MapTarget
from qiskit_bosonic_qsp.synthesis.sequence import SynthesisError

MAX_INPUTS = 6
# States that differ in the ancilla need fewer photons.
MAX_JOINT_INPUTS = 8
MAX_LEVELS = 96
MAX_PULSE_SAMPLES = 2048

# On the way, the states swing this much further from the origin of phase space than they end.
_SWING = 2.6
_USUAL_DIGITS = -5
_BULK = 1e-3


def roomy_levels(target: MapTarget, tolerance: float) -> int:
    """Return a number of levels that leaves the fit all the room it can use."""
    # Their tails are Gaussian, and must fall to the tolerance.
    swing = _SWING * math.sqrt(max(math.log10(tolerance) / _USUAL_DIGITS, 1))
    swung = math.ceil((math.sqrt(target.levels(_BULK)) + swing) ** 2)
    return max(swung, target.levels(tolerance / 100) + len(GUARD))


def check(hardware: Hardware, target: MapTarget, tolerance: float) -> None:
    """Raise `SynthesisError` for a map that no search need be tried on."""
    if not hardware.system.is_dispersive and target.size > 1:
        raise SynthesisError(
            f"It maps {target.size} states, and a Jaynes–Cummings device is fitted for one only, "
            "as in StatePreparationGate. Use a dispersive device."
        )
    inputs, _ = target.states(2, target.cutoff)
    if target.size > (most := MAX_JOINT_INPUTS if inputs[1].any() else MAX_INPUTS):
        raise SynthesisError(
            f"It would be fitted on {target.size} states, past the limit of {most}. Promise "
            'fewer with the `levels` option, or let levels="auto" find the states that it meets, '
            "or give those to a SubspaceGate."
        )
    samples = max(envelope.samples for envelope in hardware.envelopes)
    if hardware.system.is_dispersive and samples > MAX_PULSE_SAMPLES:
        raise SynthesisError(
            f"Its pulses have {samples:,} samples each, past the limit of {MAX_PULSE_SAMPLES:,} "
            "for a map. Raise dt, or shorten pulse_duration and displacement_duration."
        )
    levels = target.levels(tolerance / 100)
    if hardware.system.is_dispersive:
        levels = roomy_levels(target, tolerance)
    if levels > MAX_LEVELS:
        raise SynthesisError(
            f"Its fit would take {levels} Fock levels, past the limit of {MAX_LEVELS}. Use states "
            "with fewer photons, and leave any displacement to a DisplacementGate."
        )
    top = target.populations[:, -len(GUARD) :]
    if hardware.system.is_dispersive and (top @ GUARD[-top.shape[1] :]).max() > tolerance / 4:
        raise SynthesisError(
            f"Its states reach the top of cutoff={hardware.cutoff}, and its pulses need room above "
            f"them. Use cutoff={levels} or more."
        )


def unreachable(hardware: Hardware, target: MapTarget, least: float, tolerance: float) -> str:
    """Return the message for a search that got no closer than `least`."""
    cures = []
    if not hardware.system.is_dispersive:
        cures.append("a finer time grid")
    elif (roomy := roomy_levels(target, tolerance)) > hardware.cutoff:
        cures.append(f"cutoff={roomy} or more, to give its pulses room")
    if target.size > 2:
        cures.append("fewer `levels`")
    if any(hardware.limits):
        cures.append("higher drive limits")
    cures += ["shorter pulses", "a larger tolerance"]
    return (
        f"The best pulses found have an infidelity of {least:.1e}, above tolerance={tolerance:g}. "
        f"Use {'; or '.join(cures)}."
    )
