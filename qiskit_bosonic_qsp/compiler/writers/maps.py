"""Maps of states as fitted sequences."""

from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking.ancillas import borrowed, needed_in_ground
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Segment, played_coherently
from qiskit_bosonic_qsp.compiler.writers.tables import TableWriter
from qiskit_bosonic_qsp.compiler.writers.weak_coupling import with_weak_coupling
from qiskit_bosonic_qsp.program.steps import NEGLIGIBLE, StateMap
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.obstacles import MAX_INPUTS
from qiskit_bosonic_qsp.synthesis.solution import Solution, SynthesisError
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize


def map_pulses(context: Context, step: StateMap) -> Segment:
    """Write a map of states. It also undoes the Kerr that its mode has gathered."""
    if step.inputs is None and step.ancilla is None and _is_diagonal(step.matrix):
        writer = TableWriter(context, (step.mode,))
        return writer.gate(step.matrix.diagonal()[writer.photons[0]])
    system, mode = context.system, step.mode
    ancilla = borrowed(system, (mode,), context.excited, step.ancilla)
    inputs = possible_inputs(context, step) if step.inputs is None else step.inputs
    if not len(inputs):
        return Segment()
    outputs = inputs @ step.matrix.T
    cycles = context.kerr_phases[mode]
    if cycles.any():
        photons = np.arange(len(step.matrix)) % system.cutoffs[mode]
        inputs = inputs * np.exp(-2j * np.pi * cycles[photons])
    hardware, goal = (
        Hardware.of(context.device, ancilla, [mode]),
        Goal.map([system.cutoffs[mode]], inputs, outputs),
    )
    try:
        sequence = synthesize(hardware, goal, context.fit_options)
    except SynthesisError as error:
        state = context.occupancy
        if step.inputs is None and isinstance(state, Followed) and state.is_noisy:
            raise SynthesisError(
                f"{error} Its inputs include the states that noise brings in the waits before it. "
                "To leave those out, compile for device.noiseless()."
            ) from None
        promised = isinstance(state, Followed) or context.levels[mode] < system.cutoffs[mode]
        if step.inputs is not None or promised:
            raise
        raise SynthesisError(
            f"No pulses do it on all {system.cutoffs[mode]} levels, as they need room above the "
            'states that they move. Pass levels="auto" to fit it on the states that it meets, or '
            f"promise up to {MAX_INPUTS} with `levels`; either takes a cutoff of about 16 or more."
        ) from None
    segment = map_segment(context, step, ancilla, sequence, inputs, context.options.tolerance)
    segment = with_weak_coupling(segment, context, step, hardware, sequence)
    return replace(segment, kerr_change={mode: -cycles})


def map_segment(
    context: Context,
    step: StateMap,
    ancilla: int,
    sequence: Solution,
    inputs: Complex,
    allowance: float,
) -> Segment:
    """Write a sequence that holds for the span of `inputs`, with `allowance` outside that."""
    mode = step.mode
    segment = Segment(ancilla=ancilla, modes=(mode,))
    if sequence.actions:
        needs = needed_in_ground(context.system, ancilla, (mode,)) - {step.ancilla}
        drives_ancilla = sequence.rounds or step.ancilla is not None
        promised = _spectators(context, ancilla, mode) if drives_ancilla else ()
        segment = replace(segment, needs=needs, promised=promised)
    if len(inputs) < len(step.matrix):
        rows = tuple(map(tuple, inputs.tolist()))
        segment = segment.then(op.Span(step.name, mode, step.ancilla, rows, allowance))
    return segment + played_coherently(context.system, ancilla, [mode], sequence)


def _is_diagonal(matrix: Complex) -> bool:
    return bool(np.abs(matrix - np.diag(matrix.diagonal())).max() < NEGLIGIBLE)


def possible_inputs(context: Context, step: StateMap) -> Complex:
    """Return rows that span what a map with no inputs of its own can meet."""
    system, occupancy = context.system, context.occupancy
    if isinstance(occupancy, Followed):
        vectors, amplitudes = occupancy.inputs(step, step.ancilla in context.excited)
        left = np.cumsum(amplitudes[::-1] ** 2)[::-1]
        return np.asarray(vectors.T[left > context.options.tolerance / 4])
    excited, photons = np.divmod(np.arange(len(step.matrix)), system.cutoffs[step.mode])
    held = (photons < context.levels[step.mode]) & (excited <= (step.ancilla in context.excited))
    return np.eye(len(step.matrix), dtype=complex)[held]


def _spectators(context: Context, ancilla: int, mode: int) -> tuple[int, ...]:
    """Return the other modes that the ancilla is always coupled to, which must be empty."""
    others = tuple(m for m in context.system.always_on(ancilla) if m != mode)
    if filled := [m for m in others if context.levels[m] > 1]:
        follow = "" if context.options.levels == "auto" else 'with levels="auto", or '
        raise SynthesisError(
            f"Ancilla {ancilla} also feels mode {filled[0]}, whose photons would detune these "
            "pulses. Make its coupling switchable, or give it an ancilla of its own. If it is "
            f"empty here, or nearly so, say that {follow}with a 1 for it in `levels`."
        )
    return others
