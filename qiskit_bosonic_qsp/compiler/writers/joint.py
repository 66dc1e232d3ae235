"""Chooses between one table for a phase gate on two modes, and the gates that it is made of."""

import math
from collections.abc import Sequence

from qiskit_bosonic_qsp.compiler.writers.bystanders import with_bystanders
from qiskit_bosonic_qsp.compiler.writers.segment import Context
from qiskit_bosonic_qsp.compiler.writers.tables import TableWriter, table_pulses
from qiskit_bosonic_qsp.program.steps import JointTable, Logical, Table
from qiskit_bosonic_qsp.program.timing import duration_range
from qiskit_bosonic_qsp.synthesis.solution import SynthesisError


def best_parts(context: Context, step: Logical) -> Sequence[Logical]:
    """Return the step itself or its parts, whichever has less error, or else takes less time."""
    if not isinstance(step, JointTable) or not step.parts:
        return [step]
    whole = TableWriter(context, step.modes)
    if all(TableWriter(context, part.modes).modes == whole.modes for part in step.parts):
        # Each part would have to tell the same levels apart, and take as long as the whole.
        return [step]
    least_error = len(step.parts) * context.options.tolerance

    def cost(gates: Sequence[Table]) -> tuple[float, float]:
        try:
            # The fits are cached, so those that are chosen are not repeated.
            segments = [
                with_bystanders(context, gate, gate.name, table_pulses(context, gate, None, False))
                for gate in gates
            ]
        except SynthesisError:
            return math.inf, math.inf
        error = sum(segment.noisy_infidelity for segment in segments)
        duration = sum(duration_range(segment.steps, context.device)[1] for segment in segments)
        return max(error, least_error), duration

    return min([step.parts, (step,)], key=cost)
