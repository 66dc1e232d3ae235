"""Conditional displacements as pulses."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking.ancillas import borrowed
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.tracking.paths import NEGLIGIBLE_AMPLITUDE
from qiskit_bosonic_qsp.compiler.writers.bystanders import idle_noise
from qiskit_bosonic_qsp.compiler.writers.maps import map_pulses, map_segment
from qiskit_bosonic_qsp.compiler.writers.plain import gaussian_pulses
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Notice, Segment
from qiskit_bosonic_qsp.compiler.writers.weak_coupling import with_weak_coupling
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.program.steps import Gaussian
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.conditional.closed_form import closed_form
from qiskit_bosonic_qsp.synthesis.conditional.request import Request
from qiskit_bosonic_qsp.synthesis.conditional.synthesize import (
    TRUSTED_ERROR,
    UNPROMISED_TOLERANCE,
    synthesize_conditional,
)
from qiskit_bosonic_qsp.synthesis.echoed.synthesize import is_layered, largest_radius
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.phases import Corrections
from qiskit_bosonic_qsp.synthesis.plain.rotations import rotation_for
from qiskit_bosonic_qsp.synthesis.solution import Solution, SynthesisError

# Without a promise, a fit that misses its aim by this factor is worth a warning.
_WARNING_FACTOR = 3


def conditional_pulses(context: Context, step: Conditional) -> Segment:
    """Write the gate. With its ancilla in |g> throughout, it is a plain displacement."""
    assert step.ancilla is not None
    excited = step.ancilla in context.excited
    if not (excited or step.earlier) and (step.rotations == np.eye(2)).all():
        segment = gaussian_pulses(context, Gaussian(step.name, (step.mode,), 2j * step.alphas[0]))
    else:
        segment = _for_both_states(context, step, excited)
    return replace(segment, needs=segment.needs | ({step.ancilla} - context.excited))


def _for_both_states(context: Context, step: Conditional, excited: bool) -> Segment:
    if not context.system.is_dispersive:
        raise SynthesisError(
            "It needs a dispersive device, unless its ancilla is known to be in |g>."
        )
    ancilla = borrowed(context.system, (step.mode,), context.excited, step.ancilla)
    others = (m for m in context.system.always_on(ancilla) if m != step.mode)
    if any(step.alphas) and any(context.levels[m] > 1 for m in others):
        # Only the general fit allows for the photons of another mode.
        return map_pulses(context, step)
    hardware, options = Hardware.of(context.device, ancilla, [step.mode]), context.fit_options
    plain = closed_form(hardware, step.alphas)
    if (_is_exact(hardware) and not largest_radius(hardware)) or not any(step.alphas):
        return _exact(context, step, ancilla, hardware, plain)

    promised = (
        isinstance(context.occupancy, Followed) or context.levels[step.mode] < len(step.matrix) // 2
    )
    kets = _kets(context.occupancy if promised else context.followed(), step, excited)
    bare = Hardware.of(context.device, ancilla, ())
    before, after = (_rotation(bare, matrix) for matrix in step.rotations[[0, -1]])
    request = Request.of(step, kets, excited, promised)
    found = synthesize_conditional(hardware, request, (*before, *plain, *after), options)
    segment = map_segment(context, step, ancilla, found.solution, found.trusted, TRUSTED_ERROR)
    segment, error = replace(segment, promised=(*segment.promised, step.mode)), found.met_infidelity
    noise = found.solution.noisy_infidelity - found.solution.infidelity
    met = replace(found.solution, infidelity=error, noisy_infidelity=error + noise)
    segment = with_weak_coupling(segment, context, step, hardware, met)
    allowed = max(options.tolerance, 0 if promised else _WARNING_FACTOR * UNPROMISED_TOLERANCE)
    if error <= allowed or is_layered(met):
        return segment
    text = (
        f"The best pulses found for {step.name} have an infidelity of {error:.1e} on the states "
        f"that it meets, above tolerance={options.tolerance:g}. Give them room with a larger "
        'cutoff; or use fewer photons, shorter pulses, or levels="auto".'
    )
    notice = Notice(("conditional", step.mode), error, text)
    return replace(segment, notices=(*segment.notices, notice))


def _is_exact(hardware: Hardware) -> bool:
    """Return whether the closed form is right on every level."""
    on_mode = (term for term in hardware.system.acting() if "mode0" in term.subsystems)
    timed = hardware.envelope.samples or hardware.mode_envelope.samples
    return not timed and all(term.name == "chi" for term in on_mode)


def _exact(
    context: Context, step: Conditional, ancilla: int, hardware: Hardware, plain: list[op.Evolution]
) -> Segment:
    duration = math.fsum(map(op.duration_of, plain))
    _, (detuning,) = hardware.energies(np.zeros((1, 1), dtype=np.intp))
    frames = Corrections((0.0, math.tau * detuning * duration), ((0.0,), (0.0,)))
    noise = idle_noise(context, [f"mode{step.mode}"], duration)
    sequence = Solution(tuple(plain), (), frames, 0, 0.0, 0.0, noise)
    return map_segment(context, step, ancilla, sequence, step.matrix, 0.0)


def _kets(occupancy: Occupancy, step: Conditional, excited: bool) -> Complex:
    """Return K, with ``K K†`` the state of the mode and the ancilla; no columns if any may come."""
    size = len(step.matrix)
    if isinstance(occupancy, Followed):
        vectors, weights = occupancy.inputs(step, excited)
        return np.asarray((vectors * weights)[:, weights > NEGLIGIBLE_AMPLITUDE])
    if occupancy.levels[step.mode] == size // 2:
        return np.zeros((size, 0), dtype=complex)
    joint = np.kron(np.eye(2, 1 + excited), occupancy.kets([step.mode], [size // 2]))
    return np.asarray(joint / np.linalg.norm(joint), dtype=complex)


def _rotation(hardware: Hardware, matrix: Complex) -> Iterator[op.Evolution]:
    rotation = rotation_for(hardware, matrix)
    for angle, pulses in ((rotation.before, rotation.pulses), (rotation.after, ())):
        if angle:
            yield op.ShiftFrame("ancilla0", float(angle))
        yield from (pulse.on("ancilla0") for pulse in pulses)
