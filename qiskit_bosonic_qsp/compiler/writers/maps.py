"""Maps of states as fitted sequences."""

from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking.ancillas import borrowed, needed_in_ground
from qiskit_bosonic_qsp.compiler.tracking.kerr import advance
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed
from qiskit_bosonic_qsp.compiler.writers.stretch import Setting, Stretch
from qiskit_bosonic_qsp.compiler.writers.tables import Sequencer
from qiskit_bosonic_qsp.program.steps import NEGLIGIBLE, StateMap
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.maps.obstacles import MAX_INPUTS
from qiskit_bosonic_qsp.synthesis.maps.sequence import MapSequence
from qiskit_bosonic_qsp.synthesis.maps.synthesize import synthesize_map
from qiskit_bosonic_qsp.synthesis.sequence import SynthesisError


def map_pulses(setting: Setting, step: StateMap) -> Stretch:
    """Write a map of states. It also undoes the Kerr that its mode owes."""
    if step.inputs is None and step.ancilla is None and _is_diagonal(step.matrix):
        sequencer = Sequencer(setting, (step.mode,))
        return sequencer.gate(step.matrix.diagonal()[sequencer.photons[0]])
    system, mode = setting.system, step.mode
    ancilla = borrowed(system, (mode,), setting.excited, step.ancilla)
    inputs = met_inputs(setting, step) if step.inputs is None else step.inputs
    if not len(inputs):
        return Stretch(setting)
    outputs = inputs @ step.matrix.T
    if owed := setting.owed[mode]:
        photons = np.arange(len(step.matrix)) % system.cutoffs[mode]
        inputs = inputs / advance(system.kerr[mode], owed, photons)
    try:
        sequence = synthesize_map(setting.device, ancilla, mode, inputs, outputs, setting.options)
    except SynthesisError as error:
        met = setting.occupancy
        if step.inputs is None and isinstance(met, Followed) and met.has_strayed:
            raise SynthesisError(
                f"{error} Its inputs include the states that noise brings in the waits before it. "
                "To leave those out, compile for device.noiseless()."
            ) from None
        promised = isinstance(met, Followed) or setting.levels[mode] < system.cutoffs[mode]
        if step.inputs is not None or promised:
            raise
        raise SynthesisError(
            f"No pulses do it on all {system.cutoffs[mode]} levels, as they need room above the "
            'states that they move. Pass levels="auto" to fit it on the states that it meets, or '
            f"promise up to {MAX_INPUTS} with `levels`; either takes a cutoff of about 16 or more."
        ) from None
    stretch = played(setting, step, ancilla, sequence, inputs, setting.options.tolerance)
    stretch.repaid[mode] = owed
    return stretch


def played(
    setting: Setting,
    step: StateMap,
    ancilla: int,
    sequence: MapSequence,
    inputs: Complex,
    allowance: float,
) -> Stretch:
    """Write a sequence that holds for the span of `inputs`, with `allowance` outside that."""
    system, mode, stretch = setting.system, step.mode, Stretch(setting)
    stretch.ancilla, stretch.modes = ancilla, (mode,)
    if sequence.operations:
        stretch.needs = needed_in_ground(system, ancilla, (mode,)) - {step.ancilla}
    if sequence.rounds or (step.ancilla is not None and sequence.operations):
        stretch.promised = _spectators(setting, ancilla, mode)
    if len(inputs) < len(step.matrix):
        rows = tuple(map(tuple, inputs.tolist()))
        stretch.add(op.Span(step.name, mode, step.ancilla, rows, allowance))
    stretch.add(*(_placed(setting, ancilla, mode, each) for each in sequence.operations))
    stretch.turn_ancilla(ancilla, sequence.frames.ancilla)
    stretch.turn_modes([mode], [sequence.frames.mode])
    stretch.phase, stretch.rounds = sequence.frames.phase, sequence.rounds
    stretch.count_error(sequence.infidelity, sequence.worst_infidelity, sequence.noisy_infidelity)
    return stretch


def _is_diagonal(matrix: Complex) -> bool:
    return bool(np.abs(matrix - np.diag(matrix.diagonal())).max() < NEGLIGIBLE)


def met_inputs(setting: Setting, step: StateMap) -> Complex:
    """Return rows that span what a map with no inputs of its own can meet."""
    system, occupancy = setting.system, setting.occupancy
    if isinstance(occupancy, Followed):
        vectors, amplitudes = occupancy.inputs(step, step.ancilla in setting.excited)
        left = np.cumsum(amplitudes[::-1] ** 2)[::-1]
        return np.asarray(vectors.T[left > setting.options.tolerance / 4])
    excited, photons = np.divmod(np.arange(len(step.matrix)), system.cutoffs[step.mode])
    held = (photons < setting.levels[step.mode]) & (excited <= (step.ancilla in setting.excited))
    return np.eye(len(step.matrix), dtype=complex)[held]


def _spectators(setting: Setting, ancilla: int, mode: int) -> tuple[int, ...]:
    """Return the other modes that the ancilla always feels, which must be empty."""
    others = tuple(m for m in setting.system.always_on(ancilla) if m != mode)
    if filled := [m for m in others if setting.levels[m] > 1]:
        follow = "" if setting.options.levels == "auto" else 'with levels="auto", or '
        raise SynthesisError(
            f"Ancilla {ancilla} also feels mode {filled[0]}, whose photons would detune these "
            "pulses. Make its coupling switchable, or give it an ancilla of its own. If it is "
            f"empty here, or nearly so, say that {follow}with a 1 for it in `levels`."
        )
    return others


def _placed(setting: Setting, ancilla: int, mode: int, operation: op.Evolution) -> op.Evolution:
    """Move an operation from ancilla 0 and mode 0 to the device's own, and switch the coupler."""
    names = {"ancilla0": f"ancilla{ancilla}", "mode0": f"mode{mode}"}
    couplers = setting.system.couplers(ancilla, [mode])
    match operation:
        case op.Wait():
            return replace(operation, couplers=couplers)
        case op.Kick():
            return replace(operation, channel=names[operation.channel])
        case op.ShiftFrame():
            return replace(operation, subsystem=names[operation.subsystem])
    # An exchange is off while the ancilla is rotated.
    on = couplers if setting.system.is_dispersive else ()
    return op.together(replace(p, channel=names[p.channel], couplers=on) for p in operation.plays)
