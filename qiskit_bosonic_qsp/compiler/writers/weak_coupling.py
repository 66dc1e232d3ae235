"""What echoed layers need beside their pulses, and warnings about `max_photons`."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Notice, Segment, mode_shifts
from qiskit_bosonic_qsp.program.steps import StateMap
from qiskit_bosonic_qsp.synthesis.echoed.drives import FEWEST_PHOTONS, Drives
from qiskit_bosonic_qsp.synthesis.echoed.models import LaidOut, point_of
from qiskit_bosonic_qsp.synthesis.echoed.synthesize import largest_radius, quiet_error
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.solution import Solution

# A gate that loses more than this to noise is told of `max_photons`, if that would help.
_NOTABLE_NOISE = 0.05
# Whether it would is judged at this many photons, which weakly coupled cavities are known to bear.
_USUAL_PHOTONS = 900


def with_weak_coupling(
    segment: Segment, context: Context, step: StateMap, hardware: Hardware, found: Solution
) -> Segment:
    """Add the warnings about the pulses `found` for `step`, and what layers do to other modes."""
    if not isinstance(found.draft, LaidOut):
        return replace(segment, notices=(*segment.notices, *_check_rounds(hardware, step, found)))
    # Cross-Kerr with the displaced mode turns the others. The echo cancels the back-action.
    exposure = found.draft.layout.photon_seconds(point_of(found.draft))
    rates = context.system.cross_kerr[step.mode] if context.system.cross_kerr else ()
    shifts = mode_shifts(range(len(rates)), (math.tau * rate * exposure for rate in rates))
    notices = (*segment.notices, *_check_layers(context, step, found))
    return replace(segment, notices=notices).then(*shifts)


def _check_layers(context: Context, step: StateMap, layers: Solution) -> Iterator[Notice]:
    """Warn if the coherent error of these layers is more than was asked for or is usual."""
    if (error := layers.infidelity) > (allowed := quiet_error(layers, context.options)):
        noise = layers.noisy_infidelity - layers.infidelity
        beside = f", beside {noise:.1e} from noise" if noise > 0 else ""
        text = (
            f"The echoed layers for {step.name} have a coherent error of {error:.1e}{beside}. That "
            f"is above {allowed:g}. To accept it, pass a `tolerance` above that error. A closer "
            "fit needs longer pulses, which may lose more to noise than they gain."
        )
        yield Notice(("layers", step.modes), error, text)


def _check_rounds(hardware: Hardware, step: StateMap, rounds: Solution) -> Iterator[Notice]:
    """Warn if these plain rounds are played only because `max_photons` is missing or too small."""
    if len(hardware.max_photons) > 1 or not hardware.system.is_dispersive or not rounds.duration:
        return
    (photons,), noise = hardware.max_photons, rounds.noisy_infidelity - rounds.infidelity
    too_few = photons and not largest_radius(hardware)
    if not (too_few or noise > _NOTABLE_NOISE):
        return
    radius = Drives.of(hardware).fastest_radius(_USUAL_PHOTONS)
    if too_few and (radius or (photons or 0) < FEWEST_PHOTONS):
        cure = (
            f"Echoed layers gain speed as its square root, up to {math.ceil(radius**2)} here."
            if radius
            else "At this chi and Kerr, and with these pulses, no value would."
        )
        text = (
            f"max_photons={photons:g} is too small to help, so {step.name} is played as plain "
            f"rounds. {cure} Raise it if the device allows, or leave it out."
        )
        yield Notice(("max_photons", step.modes), math.inf, text)
    elif radius and noise > _NOTABLE_NOISE and not photons:
        text = (
            f"{step.name} loses {noise:.1%} to noise, because a chi of "
            f"{with_unit(hardware.rates[0], 'Hz')} makes it slow. If the cavity may be displaced "
            f"far on the way, give the device max_photons, such as {math.ceil(radius**2)}: echoed "
            "layers are then several times faster."
        )
        yield Notice(("max_photons", step.modes), noise, text)
