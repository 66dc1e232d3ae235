"""Conditional displacements as pulses."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking.ancillas import borrowed
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.writers.bystanders import idle_noise
from qiskit_bosonic_qsp.compiler.writers.maps import played
from qiskit_bosonic_qsp.compiler.writers.plain import gaussian_pulses
from qiskit_bosonic_qsp.compiler.writers.stretch import Caution, Setting, Stretch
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
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.sequence import MapSequence
from qiskit_bosonic_qsp.synthesis.maps.target import Frames
from qiskit_bosonic_qsp.synthesis.plain.rotations import rotation_for
from qiskit_bosonic_qsp.synthesis.sequence import SynthesisError

# Without a promise, a fit that misses its aim by this factor is worth a warning.
_NOTABLE = 3


def conditional_pulses(
    setting: Setting,
    step: Conditional,
    met: Callable[[], Occupancy],
    caution: Caution,
) -> Stretch:
    """Write the gate. `met` finds the state, which takes time."""
    assert step.ancilla is not None
    excited = step.ancilla in setting.excited
    if not excited and (step.rotations == np.eye(2)).all():
        stretch = gaussian_pulses(setting, Gaussian(step.name, (step.mode,), 2j * step.alphas[0]))
    else:
        stretch = _coherent(setting, step, excited, met, caution)
    stretch.needs |= {step.ancilla} - setting.excited
    return stretch


def _coherent(
    setting: Setting,
    step: Conditional,
    excited: bool,
    met: Callable[[], Occupancy],
    caution: Caution,
) -> Stretch:
    if not setting.system.is_dispersive:
        raise SynthesisError(
            "It needs a dispersive device, unless its ancilla is known to be in |g>."
        )
    ancilla = borrowed(setting.system, (step.mode,), setting.excited, step.ancilla)
    hardware, options = Hardware.of(setting.device, ancilla, step.mode), setting.options
    plain = closed_form(hardware, step.alphas)
    if _is_exact(hardware) or not any(step.alphas):
        return _exact(setting, step, ancilla, hardware, plain)

    promised = (
        isinstance(setting.occupancy, Followed) or setting.levels[step.mode] < hardware.cutoff
    )
    kets = _kets(setting.occupancy if promised else met(), step, excited)
    controls = Controls.of(setting.device, ancilla, ())
    before, after = (_rotation(controls, matrix) for matrix in step.rotations)
    verdict = synthesize_conditional(
        hardware,
        Request.of(step, kets, excited, promised),
        (*before, *plain, *after),
        replace(options, levels=None, herald=False, cancel_kerr=False),
    )
    stretch = played(setting, step, ancilla, verdict.sequence, verdict.trusted, TRUSTED_ERROR)
    stretch.promised += (step.mode,)
    allowed = (
        options.tolerance if promised else max(options.tolerance, _NOTABLE * UNPROMISED_TOLERANCE)
    )
    if verdict.met_infidelity > allowed:
        caution(
            ("conditional", step.mode),
            verdict.met_infidelity,
            f"The best pulses found for {step.name} have an infidelity of "
            f"{verdict.met_infidelity:.1e} on the states that it meets, above tolerance="
            f"{options.tolerance:g}. Give them room with a larger cutoff; or use fewer photons, "
            'shorter pulses, or levels="auto".',
        )
    return stretch


def _is_exact(hardware: Hardware) -> bool:
    """Return whether the closed form is right on every level."""
    system, timed = hardware.system, any(envelope.samples for envelope in hardware.envelopes)
    return not (timed or any(system.kerr) or any(system.chi_prime[0]))


def _exact(
    setting: Setting, step: Conditional, ancilla: int, hardware: Hardware, plain: list[op.Evolution]
) -> Stretch:
    duration = math.fsum(map(op.duration_of, plain))
    frames = Frames(ancilla=math.tau * float(hardware.energies(1)[1, 0]) * duration)
    noise = idle_noise(setting, f"mode{step.mode}", duration)
    sequence = MapSequence(tuple(plain), frames, 0, 0.0, 0.0, noise)
    return played(setting, step, ancilla, sequence, step.matrix, 0.0)


def _kets(occupancy: Occupancy, step: Conditional, excited: bool) -> Complex:
    """Return K, with ``K K†`` the state of the mode and the ancilla; no columns if any may come."""
    size = len(step.matrix)
    if isinstance(occupancy, Followed):
        vectors, weights = occupancy.inputs(step, excited)
        return np.asarray((vectors * weights)[:, weights > 1e-7])
    if occupancy.levels[step.mode] == size // 2:
        return np.zeros((size, 0), dtype=complex)
    joint = np.kron(np.eye(2, 1 + excited), occupancy.kets([step.mode], [size // 2]))
    return np.asarray(joint / np.linalg.norm(joint), dtype=complex)


def _rotation(controls: Controls, matrix: Complex) -> Iterator[op.Evolution]:
    rotation = rotation_for(controls, matrix)
    for angle, pulses in ((rotation.before, rotation.pulses), (rotation.after, ())):
        if angle:
            yield op.ShiftFrame("ancilla0", float(angle))
        yield from (pulse.on("ancilla0") for pulse in pulses)
