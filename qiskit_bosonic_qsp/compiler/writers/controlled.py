"""Rotations of an ancilla that depend on the photon number, and leave it coherent.

Pulses that keep the photon number fix the determinant of each level's 2×2 unitary. Its phase is
linear in n, plus that of the mean Kerr of |g> and |e>. From |g> alone that is no obstacle, as the
other column is free. For both columns, only pulses that displace the mode can get round it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking.kerr import advance
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.writers.maps import map_pulses, met_inputs
from qiskit_bosonic_qsp.compiler.writers.stretch import Caution, Setting, Stretch
from qiskit_bosonic_qsp.compiler.writers.tables import Sequencer
from qiskit_bosonic_qsp.device.system import System, level_grid
from qiskit_bosonic_qsp.program.steps import Controlled, StateMap
from qiskit_bosonic_qsp.synthesis.plain.errors import kerr_slope, phase_infidelity
from qiskit_bosonic_qsp.synthesis.sequence import EXACT, PulseSequence, SynthesisError, propagate
from qiskit_bosonic_qsp.synthesis.tables.target import Target

# Past this many inputs, the search for a map is too long to try where a table is nearly right.
_MOST_MAPPED = 4


def controlled_pulses(
    setting: Setting,
    step: Controlled,
    met: Callable[[], Occupancy],
    caution: Caution,
) -> Stretch:
    """Write the gate. `met` finds the state, which takes time."""
    sequencer = Sequencer(setting, (step.mode,), step.ancilla)
    rotations, options = step.rotations[..., sequencer.photons[0]], setting.options
    from_ground = step.ancilla not in setting.excited
    if from_ground and not replace(step, rotations=rotations).flips:
        return sequencer.gate(rotations[0, 0])
    if not setting.system.is_dispersive:
        raise SynthesisError("It needs a dispersive device: an exchange cannot keep n fixed.")
    stretch = sequencer.stretch()
    if from_ground:
        target = Target.of(
            "controlled", sequencer.levels, sequencer.repaying(stretch, rotations[:, :1])
        )
        return _written(sequencer, stretch, sequencer.synthesize(target))
    if common_phase_error(step.rotations[..., : setting.levels[step.mode]]) > options.tolerance:
        return _displacing(setting, step)
    stretch.needs -= {step.ancilla}
    target = Target.of("controlled", sequencer.levels, rotations)
    if not has_kerr(sequencer.controls.system):
        return _written(sequencer, stretch, sequencer.synthesize(target))

    occupancy = met() if options.levels is None else setting.occupancy
    error = _write_with_kerr(sequencer, stretch, target, occupancy)
    if error > options.tolerance and options.levels is not None:
        with suppress(SynthesisError):
            if _count_inputs(setting, step) <= _MOST_MAPPED:
                return map_pulses(setting, _as_map(step))
    if error > options.tolerance:
        caution(
            ("controlled", step.mode),
            error,
            f"{step.name} finds ancilla {step.ancilla} in an unknown state, where pulses that keep "
            f"the photon number cannot undo Kerr. That leaves an infidelity of {error:.1e}. Pass "
            'levels="auto", with room under the cutoff for pulses that displace the mode; or pass '
            "cancel_kerr=True, and reset the ancilla afterwards.",
        )
    return stretch


def has_kerr(system: System) -> bool:
    """Return whether the energies of an ancilla's own system are not linear in the photons."""
    return any(system.kerr + system.chi_prime[0]) or bool(system.cross_kerr)


def common_phase_error(rotations: Complex) -> float:
    """Return the least infidelity that the determinants of `rotations` force on a table."""
    determinants = rotations[0, 0] * rotations[1, 1] - rotations[0, 1] * rotations[1, 0]
    if len(determinants) < 3:
        return 0.0
    bends = np.angle(determinants[2:] * determinants[:-2] / determinants[1:-1] ** 2)
    phases = np.append([0, 0], np.cumsum(np.cumsum(bends))) / 2
    photons = np.arange(len(phases))
    left = phases - np.polyval(np.polyfit(photons, phases, 1), photons)
    return phase_infidelity(np.full(len(left), 1 / len(left)), left / (2 * np.pi))


def _written(sequencer: Sequencer, stretch: Stretch, sequence: PulseSequence) -> Stretch:
    corrections = sequence.corrections
    stretch.turn_ancilla(sequencer.ancilla, corrections.before)
    sequencer.play(stretch, sequence)
    stretch.turn_ancilla(sequencer.ancilla, corrections.phases[1] - corrections.phases[0])
    stretch.turn_modes(sequencer.modes, corrections.frames[0])
    return stretch


def _write_with_kerr(
    sequencer: Sequencer, stretch: Stretch, target: Target, met: Occupancy
) -> float:
    """Write pulses that leave only the mean Kerr, and return their infidelity on `met`."""
    setting, controls = sequencer.setting, sequencer.controls
    system, zeros = controls.system, (0.0,) * len(sequencer.modes)
    balanced = replace(system, kerr=tuple(-rate / 2 for rate in system.chi_prime[0]), cross_kerr=())
    models = [balanced]
    if any(system.chi_prime[0]) and _is_a_turn(target):
        # A lone wait is so much shorter than an echo of χ′ that it may be better.
        models.append(replace(balanced, kerr=zeros, chi_prime=(zeros,)))
    found = []
    for model in models:
        sequencer.controls = replace(controls, system=model)
        sequence = sequencer.synthesize(target, share=0.5)
        sequencer.controls = controls
        sequence, left, actual = _offset(sequencer, sequence, met)
        found.append((_infidelity(sequencer, actual, target, met), sequence, left, actual))
    error, sequence, left, actual = min(found, key=lambda each: each[0])
    extra = _infidelity(sequencer, actual, target, setting.occupancy) - sequence.infidelity
    _written(sequencer, stretch, sequence)
    stretch.count_error(extra)
    stretch.worst_infidelity = max(stretch.worst_infidelity, stretch.infidelity)
    stretch.repaid = {mode: -time for mode, time in left.items()}
    return error


def _is_a_turn(target: Target) -> bool:
    """Return whether the target only turns one mode, by an angle that the ancilla sets."""
    amplitudes = target.amplitudes
    if len(target.levels) > 1 or np.abs(amplitudes[1, 0]).max() ** 2 > EXACT:
        return False
    steps = amplitudes[1, 1, 1:] / amplitudes[1, 1, :-1]
    return bool(np.allclose(steps, steps[:1], rtol=0, atol=1e-9))


def _offset(
    sequencer: Sequencer, sequence: PulseSequence, met: Occupancy
) -> tuple[PulseSequence, dict[int, float], Complex]:
    """Leave the mean Kerr to `cancel_kerr`, or else offset its slope by the frames.

    Returns:
        The sequence with those frames; the seconds of idle Kerr that each mode is left owing; and
        what it does once they are repaid, as (ancilla level, column, level).
    """
    system, corrections = sequencer.controls.system, sequence.corrections
    actual = propagate(sequencer.controls, sequencer.levels, sequence.steps)[:, :2]
    frames, left = list(corrections.frames[0]), {}
    for place, photons in enumerate(level_grid(sequencer.levels)):
        mode, kerr = sequencer.modes[place], system.kerr[place]
        mean = kerr + system.chi_prime[0][place] / 2
        if kerr and sequencer.setting.options.cancel_kerr:
            left[mode] = sequence.duration * mean / kerr
            actual = actual * advance(mean, sequence.duration, photons)
        else:
            frames[place] += kerr_slope(met.populations(mode), mean * sequence.duration)
        actual = actual * np.exp(1j * frames[place] * photons)
    actual[1] *= np.exp(1j * (corrections.phases[1] - corrections.phases[0]))
    actual[:, 1] *= np.exp(1j * corrections.before)
    turned = replace(corrections, frames=(tuple(frames), tuple(frames)))
    return replace(sequence, corrections=turned), left, actual


def _infidelity(sequencer: Sequencer, actual: Complex, target: Target, held: Occupancy) -> float:
    states = replace(held, levels=sequencer.setting.levels).qubit_states(
        sequencer.ancilla, sequencer.modes
    )
    overlap = np.einsum("abn,acn,cbn->", target.amplitudes.conj(), actual[:2], states)
    missed = max(1 - abs(overlap / np.einsum("aan->", states)) ** 2, 0.0)
    return float(missed * held.averaging(2 * target.size))


def _displacing(setting: Setting, step: Controlled) -> Stretch:
    """Write a gate whose determinants no table has."""
    try:
        return map_pulses(setting, _as_map(step))
    except SynthesisError as error:
        raise SynthesisError(
            f"Ancilla {step.ancilla} is in an unknown state here, and no pulses that keep the "
            "photon number give the levels these phases for both |g> and |e>. That is possible "
            "where only one-qubit gates, and gates that it controls on this mode, have come since "
            "the ancilla was last in |g>, with no barrier or delay between. Elsewhere the pulses "
            f"must displace the mode. {error}"
        ) from None


def _as_map(step: Controlled) -> StateMap:
    cutoff = step.rotations.shape[2]
    matrix = np.einsum("abn,nm->anbm", step.rotations, np.eye(cutoff)).reshape(2 * cutoff, -1)
    return StateMap(step.name, step.mode, step.ancilla, matrix)


def _count_inputs(setting: Setting, step: Controlled) -> int:
    if not isinstance(setting.occupancy, Followed):
        return 2 * setting.levels[step.mode]
    return len(met_inputs(setting, _as_map(step)))
