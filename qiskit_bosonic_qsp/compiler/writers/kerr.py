"""The gates that undo idle Kerr where no other step can."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.compiler.tracking.kerr import best_rotation, kerr_energies
from qiskit_bosonic_qsp.compiler.writers.segment import (
    Context,
    Notice,
    Segment,
    mode_shifts,
)
from qiskit_bosonic_qsp.compiler.writers.tables import TableWriter
from qiskit_bosonic_qsp.program.program import CancelKerr
from qiskit_bosonic_qsp.program.timing import duration_range
from qiskit_bosonic_qsp.synthesis.solution import SynthesisError

# The lengths of the gates on several modes depend on each other. They mostly agree after two fits.
_MOST_REFITS = 4


def kerr_pulses(context: Context, step: CancelKerr, threshold: float) -> list[Segment]:
    """Return a gate for each mode whose error a frame shift cannot bring below `threshold`.

    While one mode's gate plays the others idle, so each gate allows for those after it. Their
    lengths are known only once they are fitted, so the fits are repeated until those stay the same.
    """
    energies = [kerr_energies(context.system, (m,)) for m in range(context.system.num_modes)]
    later = dict.fromkeys(step.modes, 0.0)
    for _ in range(_MOST_REFITS):
        gates, ends = list[Segment](), {}
        phases = tuple(
            p - step.left * e for p, e in zip(context.kerr_phases, energies, strict=True)
        )
        for mode in step.modes:
            ahead = list(phases)
            ahead[mode] = phases[mode] + later[mode] * energies[mode]
            gates.append(_gate(replace(context, kerr_phases=tuple(ahead)), mode, threshold))
            phases = kerr_phases_after(replace(context, kerr_phases=phases), gates[-1])
            ends[mode] = duration_range([s for g in gates for s in g.steps], context.device)[1]
        left = {m: best_rotation(context.occupancy.populations(m), phases[m]) for m in step.modes}
        found = {m: ends[step.modes[-1]] - ends[m] for m in step.modes}
        if all(error <= threshold for _, error in left.values()) or found == later:
            break
        later = found
    filled = context.filled.intersection(left)
    last = Segment(notices=tuple(_notice(context, m, left[m][1], threshold) for m in filled))
    return [*gates, last.then(*mode_shifts(step.modes, [angle for angle, _ in left.values()]))]


def kerr_phases_after(context: Context, segment: Segment) -> tuple[Real, ...]:
    """Return the Kerr phases that are left to undo once `segment` has played."""
    duration = duration_range(segment.steps, context.device)[1]
    return tuple(
        phases + segment.kerr_change.get(mode, 0.0)
        if mode in segment.modes
        else phases + duration * kerr_energies(context.system, (mode,))
        for mode, phases in enumerate(context.kerr_phases)
    )


def _gate(context: Context, mode: int, threshold: float) -> Segment:
    if best_rotation(context.occupancy.populations(mode), context.kerr_phases[mode])[1] > threshold:
        # Where no gate is possible, the caller warns of the error that is left.
        with suppress(SynthesisError):
            writer = TableWriter(context, (mode,))
            if not writer.empty.needs & context.excited:
                return writer.gate(np.ones(writer.photons.shape[1], dtype=complex))
    return Segment()


def _notice(context: Context, mode: int, error: float, threshold: float) -> Notice:
    system = context.system
    if any(system.coupling[ancilla][mode] for ancilla in context.excited):
        cause = (
            "The gate that undoes Kerr needs its ancilla in |g>: reset it, if it may be excited."
        )
    elif mode not in system.coupled_modes:
        cause = "No ancilla is coupled to that mode, so no gate can undo its Kerr."
    else:
        cause = (
            "No pulses undo it: the ancilla cannot tell that mode from another, or it gathers Kerr "
            "while that of other modes is undone. Promise fewer `levels`, or raise `tolerance`."
        )
    text = f"cancel_kerr leaves an infidelity of {error:.1e} on mode {mode}. {cause}"
    return Notice(("left", mode), error, text if error > threshold else "", is_kerr=True)
