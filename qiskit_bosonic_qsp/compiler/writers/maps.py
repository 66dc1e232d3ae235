"""Maps of states as fitted sequences."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.compiler.tracking.ancillas import borrowed, check_ground, needed_in_ground
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Segment, played_coherently
from qiskit_bosonic_qsp.compiler.writers.tables import table_pulses
from qiskit_bosonic_qsp.compiler.writers.weak_coupling import with_weak_coupling
from qiskit_bosonic_qsp.device.channels import modes_text
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.program.steps import NEGLIGIBLE, JointTable, StateMap
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.obstacles import MAX_INPUTS, UnsuitableDeviceError
from qiskit_bosonic_qsp.synthesis.maps.sectors import sector_goal
from qiskit_bosonic_qsp.synthesis.maps.synthesize import without_fit
from qiskit_bosonic_qsp.synthesis.solution import Solution, SynthesisError
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize


def map_pulses(context: Context, step: StateMap) -> Segment:
    """Write a map of states. It also undoes the Kerr that its modes have gathered.

    The fit includes the spectators: the other occupied modes that the ancilla always feels.
    """
    cutoffs = [context.device.cutoffs[mode] for mode in step.modes]
    if step.inputs is None and step.ancilla is None and _is_diagonal(step.matrix):
        table = JointTable(step.name, step.modes, step.matrix.diagonal()[None], cutoffs=(*cutoffs,))
        return table_pulses(context, table, None, False)
    inputs = possible_inputs(context, step) if step.inputs is None else step.inputs
    if not len(inputs):
        return Segment()
    outputs = inputs @ step.matrix.T
    photons = level_grid([*cutoffs, 2])[:-1, : len(step.matrix)]
    inputs = inputs * np.exp(-2j * np.pi * _kerr_phases(context, step.modes, photons))
    # A mode that stays empty needs no ancilla.
    used = photons[:, np.abs([inputs, outputs]).max(axis=(0, 1)) > NEGLIGIBLE].any(axis=1)
    active = tuple(compress(step.modes, np.ravel(used))) or step.modes
    ancilla = borrowed(context.system, active, context.excited, step.ancilla)
    spectators = tuple(m for m in _others(context, step, ancilla) if context.levels[m] > 1)

    def problem(beside: tuple[int, ...]) -> tuple[Hardware, Goal]:
        levels = context.combinations(beside) if beside else np.zeros((0, 1), dtype=np.intp)
        goal = sector_goal(cutoffs, inputs, outputs, levels, context.options.tolerance / 100)
        cycles = _kerr_phases(context, beside, goal.photons[len(cutoffs) :])
        hardware = Hardware.of(context.device, ancilla, (*step.modes, *beside))
        return hardware, goal.after_phases(cycles)

    hardware, goal = problem(())
    # A displacement leaves the ancilla alone, and so does not depend on the spectators.
    if sequence := without_fit(hardware, goal, context.fit_options):
        spectators = ()
    else:
        # No option cures an excited ancilla, so that comes before any advice from the fit.
        needs = needed_in_ground(context.system, ancilla, (*step.modes, *spectators))
        check_ground(needs - {step.ancilla}, context.excited, step.name)
        hardware, goal = problem(spectators)
        try:
            sequence = synthesize(hardware, goal, context.fit_options)
        except UnsuitableDeviceError:
            raise
        except SynthesisError as error:
            raise SynthesisError(_failure(context, step, spectators, str(error))) from None
    allowance = context.options.tolerance
    segment = map_segment(context, step, ancilla, sequence, inputs, allowance, spectators)
    segment = with_weak_coupling(segment, context, step, hardware, sequence)
    return replace(segment, kerr_change={m: -context.kerr_phases[m] for m in segment.modes})


def map_segment(
    context: Context,
    step: StateMap,
    ancilla: int,
    sequence: Solution,
    inputs: Complex,
    allowance: float,
    spectators: tuple[int, ...] = (),
) -> Segment:
    """Write a sequence that holds for the span of `inputs`, with `allowance` outside that."""
    modes = (*step.modes, *spectators)
    segment = Segment(ancilla=ancilla, modes=modes, promised=spectators)
    if sequence.actions:
        needs = needed_in_ground(context.system, ancilla, modes) - {step.ancilla}
        segment = replace(segment, needs=needs)
    if sequence.actions and (sequence.rounds or step.ancilla is not None):
        segment = replace(segment, promised=_others(context, step, ancilla))
        if filled := [m for m in segment.promised if context.levels[m] > 1 and m not in modes]:
            raise SynthesisError(_spectator_cure(context, filled))
    if len(inputs) < len(step.matrix):
        cutoffs = {mode: context.device.cutoffs[mode] for mode in step.modes}
        segment = segment.then(op.Span.of(step.name, cutoffs, step.ancilla, inputs, allowance))
    if spectators:
        promise = context.promise(step.name, spectators, context.combinations(spectators))
        segment = segment.then(*promise)
    return segment + played_coherently(context.system, ancilla, modes, sequence)


def _is_diagonal(matrix: Complex) -> bool:
    return bool(np.abs(matrix - np.diag(matrix.diagonal())).max() < NEGLIGIBLE)


def possible_inputs(context: Context, step: StateMap) -> Complex:
    """Return rows that span what a map with no inputs of its own can meet."""
    system, occupancy = context.system, context.occupancy
    if isinstance(occupancy, Followed):
        vectors, amplitudes = occupancy.inputs(step, step.ancilla in context.excited)
        left = np.cumsum(amplitudes[::-1] ** 2)[::-1]
        return np.asarray(vectors.T[left > context.options.tolerance / 4])
    *photons, excited = level_grid([*(system.cutoffs[mode] for mode in step.modes), 2])
    promised = np.less(np.transpose(photons), [context.levels[mode] for mode in step.modes])
    held = promised.all(axis=1) & (excited <= (step.ancilla in context.excited))
    return np.eye(len(step.matrix), dtype=complex)[np.flatnonzero(held[: len(step.matrix)])]


def _kerr_phases(context: Context, modes: Sequence[int], photons: Integers) -> Real:
    """Return the cycles of idle Kerr to undo at each column of `photons`."""
    phases = (context.kerr_phases[m][n] for m, n in zip(modes, photons, strict=True))
    return sum(phases, np.zeros(photons.shape[1]))


def _others(context: Context, step: StateMap, ancilla: int) -> tuple[int, ...]:
    """Return the modes outside `step` that the ancilla is always coupled to."""
    return tuple(m for m in context.system.always_on(ancilla) if m not in step.modes)


def _failure(context: Context, step: StateMap, spectators: Sequence[int], error: str) -> str:
    """Add to a failed fit's message why it had so many states to get right."""
    state, cutoffs = context.occupancy, context.device.cutoffs
    promised = isinstance(state, Followed) or any(state.levels[m] < cutoffs[m] for m in step.modes)
    if step.inputs is None and isinstance(state, Followed) and state.is_noisy:
        error += (
            " Its inputs include the states that noise brings in the waits before it. To leave "
            "those out, compile for device.noiseless()."
        )
    elif step.inputs is None and not promised:
        error = (
            f"No pulses do it on all {math.prod(cutoffs[m] for m in step.modes)} levels, as they "
            'need room above the states that they move. Pass levels="auto" to fit it on the states '
            f"that it meets, or promise up to {MAX_INPUTS} with `levels`; either takes a cutoff of "
            "about 16 or more."
        )
    return f"{error} {_spectator_cure(context, spectators)}" if spectators else error


def _spectator_cure(context: Context, spectators: Sequence[int]) -> str:
    follow = "" if context.options.levels == "auto" else 'with levels="auto", or '
    return (
        f"The ancilla also feels {modes_text(spectators)}, whose photons detune its pulses. Make "
        "that coupling switchable, or give the mode an ancilla of its own. If it holds few photons "
        f"here, or none, say that {follow}with a small number for it in `levels`."
    )
