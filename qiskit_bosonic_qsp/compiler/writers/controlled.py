"""Rotations of an ancilla that depend on the photon number, and leave it coherent.

Pulses that keep the photon number fix the determinant of each level's 2×2 unitary. Its phase is
linear in n, plus that of the mean Kerr of |g> and |e>. From |g> alone that is no obstacle, as the
other column is free. For both columns, only pulses that displace the mode can get round it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.compiler.tracking.kerr import best_rotation, has_kerr, kerr_energies
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.writers.maps import map_pulses, possible_inputs
from qiskit_bosonic_qsp.compiler.writers.segment import (
    Context,
    Notice,
    Segment,
    played_coherently,
)
from qiskit_bosonic_qsp.compiler.writers.tables import TableWriter, fit_table
from qiskit_bosonic_qsp.program.steps import Controlled, StateMap
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.replay import propagate
from qiskit_bosonic_qsp.synthesis.solution import EXACT, Solution, SynthesisError

# Past this many inputs, the search for a map is too long to try where a table is nearly right.
_MOST_MAP_INPUTS = 4


def controlled_pulses(context: Context, step: Controlled) -> Segment:
    """Write the gate."""
    writer, options = TableWriter(context, (step.mode,), step.ancilla), context.options
    rotations = step.rotations[..., writer.photons[0]]
    from_ground = step.ancilla not in context.excited
    if from_ground and not replace(step, rotations=rotations).flips:
        return writer.gate(rotations[0, 0])
    if not context.system.is_dispersive:
        raise SynthesisError("It needs a dispersive device: an exchange cannot keep n fixed.")
    if from_ground:
        start, column = writer.undoing_kerr(rotations[:, :1])
        return start + _played(writer, writer.fit(Goal.table("controlled", writer.levels, column)))
    if common_phase_error(step.rotations[..., : context.levels[step.mode]]) > options.tolerance:
        return _with_displacements(context, step)
    start = replace(writer.empty, needs=writer.empty.needs - {step.ancilla})
    goal = Goal.table("controlled", writer.levels, rotations)
    if not has_kerr(writer.hardware.system):
        return start + _played(writer, writer.fit(goal))

    state = context.followed() if options.levels is None else context.occupancy
    found = (_leaving_mean_kerr(writer, start, s, goal, state) for s in _fits(writer, goal))
    error, segment = min(found, key=lambda each: each[0])
    if error <= options.tolerance:
        return segment
    inputs = 2 * context.levels[step.mode]
    if isinstance(context.occupancy, Followed):
        inputs = len(possible_inputs(context, _as_map(step)))
    if options.levels is not None and inputs <= _MOST_MAP_INPUTS:
        with suppress(SynthesisError):
            return map_pulses(context, _as_map(step))
    text = (
        f"{step.name} finds ancilla {step.ancilla} in an unknown state, where pulses that keep "
        f"the photon number cannot undo Kerr. That leaves an infidelity of {error:.1e}. Pass "
        'levels="auto", with room under the cutoff for pulses that displace the mode; or pass '
        "cancel_kerr=True, and reset the ancilla afterwards."
    )
    return replace(segment, notices=(Notice(("controlled", step.mode), error, text),))


def common_phase_error(rotations: Complex) -> float:
    """Return the least infidelity that the determinants of `rotations` force on a table."""
    determinants = rotations[0, 0] * rotations[1, 1] - rotations[0, 1] * rotations[1, 0]
    if len(determinants) < 3:
        return 0.0
    curvature = np.angle(determinants[2:] * determinants[:-2] / determinants[1:-1] ** 2)
    cycles = np.append([0, 0], np.cumsum(np.cumsum(curvature))) / (4 * np.pi)
    return best_rotation(np.full(len(cycles), 1 / len(cycles)), cycles)[1]


def _played(writer: TableWriter, sequence: Solution) -> Segment:
    return played_coherently(writer.context.system, writer.ancilla, writer.modes, sequence)


def _fits(writer: TableWriter, goal: Goal) -> list[Solution]:
    """Return sequences that do `goal` apart from the mean Kerr, which no such pulses change."""
    system, amplitudes = writer.hardware.system, goal.outputs
    opposite = tuple(-rate / 2 for rate in system.chi_prime[0])
    models = [replace(system, kerr=opposite, cross_kerr=())]
    if any(opposite) and len(goal.levels) == 1 and np.abs(amplitudes[1, 0]).max() ** 2 <= EXACT:
        ratios = amplitudes[1, 1, 1:] / amplitudes[1, 1, :-1]
        if np.allclose(ratios, ratios[:1], rtol=0, atol=1e-9):
            # A controlled rotation of the mode is one wait if χ′ is neglected. That is so much
            # shorter than an echo of χ′ that it may be better.
            models.append(replace(system, kerr=(0.0,), chi_prime=((0.0,),)))
    views = (replace(writer.hardware, system=model) for model in models)
    return [fit_table(writer.context, each, goal, share=0.5) for each in views]


def _leaving_mean_kerr(
    writer: TableWriter, start: Segment, sequence: Solution, goal: Goal, state: Occupancy
) -> tuple[float, Segment]:
    """Return a sequence's infidelity on `state` with the real Hamiltonian, and its segment.

    The mean Kerr is left to `cancel_kerr`, or else its slope is offset by the frames.
    """
    context, corrections = writer.context, sequence.corrections
    actual = propagate(writer.hardware, goal.photons, sequence.actions)[:2]
    frames, left = list(corrections.frames[0]), dict[int, Real]()
    for place, photons in enumerate(writer.levels):
        mode = writer.modes[place]
        in_g, in_e = (kerr_energies(context.system, (mode,), e) for e in (None, writer.ancilla))
        cycles = sequence.duration * (in_g + in_e) / 2
        if context.options.cancel_kerr and in_g.any():
            left[mode] = cycles
            actual = actual * np.exp(2j * np.pi * cycles[photons])
        else:
            frames[place] += best_rotation(state.populations(mode), cycles)[0]
        actual = actual * np.exp(1j * frames[place] * photons)
    actual[1] *= np.exp(1j * (corrections.phases[1] - corrections.phases[0]))
    actual[:, 1] *= np.exp(1j * corrections.before)

    def infidelity(held: Occupancy) -> float:
        states = replace(held, levels=context.levels).qubit_states(writer.ancilla, writer.modes)
        overlap = np.einsum("abn,acn,cbn->", goal.outputs.conj(), actual, states)
        missed = max(1 - abs(overlap / np.einsum("aan->", states)) ** 2, 0.0)
        return float(missed * held.averaging(2 * goal.size))

    shifted = replace(sequence, corrections=replace(corrections, frames=(tuple(frames),) * 2))
    segment = replace(start, kerr_change=left) + _played(writer, shifted)
    return infidelity(state), segment.with_error(infidelity(context.occupancy) - segment.infidelity)


def _with_displacements(context: Context, step: Controlled) -> Segment:
    """Write a gate whose determinants no table has."""
    try:
        return map_pulses(context, _as_map(step))
    except SynthesisError as error:
        raise SynthesisError(
            f"Ancilla {step.ancilla} is in an unknown state here, and no pulses that keep the "
            "photon number give the levels these phases for both |g> and |e>. That is possible "
            "where only one-qubit gates, and gates that it hardware on this mode, have come since "
            "the ancilla was last in |g>, with no barrier or delay between. Elsewhere the pulses "
            f"must displace the mode. {error}"
        ) from None


def _as_map(step: Controlled) -> StateMap:
    cutoff = step.rotations.shape[2]
    matrix = np.einsum("abn,nm->anbm", step.rotations, np.eye(cutoff)).reshape(2 * cutoff, -1)
    return StateMap(step.name, (step.mode,), step.ancilla, matrix)
