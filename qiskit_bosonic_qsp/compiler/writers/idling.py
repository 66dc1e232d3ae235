"""The phases that modes gain in the circuit's own readouts and delays, as reports and warnings."""

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.compiler.parallel.parts import on_part
from qiskit_bosonic_qsp.compiler.readouts import readout_phases
from qiskit_bosonic_qsp.compiler.tracking.kerr import cancelled_phases, nonlinear_energies
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Notice, Segment
from qiskit_bosonic_qsp.program.native import Delay, Read
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.plain.errors import phase_infidelity

# More than this above |e> is the circuit's doing, and not the leakage of a pulse.
_ABOVE_E = 1e-2
# Unless `tolerance` is given, a smaller error is only reported. Any readout beside photons has one.
_QUIET_ERROR = 1e-4


def idle_error(context: Context, step: Read | op.Reset | Delay, time: float, last: bool) -> Segment:
    """Return the error of the phases that no gate undoes, if it is above the tolerance.

    A delay asks for free evolution, so its Kerr is an error only under `cancel_kerr`. A readout
    that is `last` in the circuit changes no count by these phases, so they get no warning.
    """
    system, options = context.system, context.options
    if isinstance(step, Delay):
        factors = np.exp(-2j * np.pi * time * nonlinear_energies(system) * options.cancel_kerr)
        outcomes = np.zeros(system.dim, dtype=int)
    else:
        factors = readout_phases(context.device, step.ancilla)
        outcomes = system.number(f"ancilla{step.ancilla}")
    if options.cancel_kerr:
        factors = factors * cancelled_phases(system, step, time)
    factors = on_part(system, factors, context.part)

    promise = context.occupancy.weights(context.excited)
    bound = _error(promise, outcomes, factors)
    error, above_e = bound if context.filled else 0.0, 0.0
    may_leak = system.ancilla_levels > 2 and bool(context.excited)
    if context.filled and (bound > options.tolerance or may_leak):
        weights = context.followed().weights(context.excited)
        error, above_e = _error(weights, outcomes, factors), float(weights[outcomes > 1].sum())
    notices: tuple[Notice, ...] = ()
    if above_e > _ABOVE_E or not last:
        kind, text = _warning(context, step, error, above_e)
        quiet = options.tolerance if options.tolerance_binds else _QUIET_ERROR
        notices = (Notice(kind, error, text if error > quiet else "", is_kerr=True),)
    if not isinstance(options.levels, str | None):
        error = max(error, bound * context.occupancy.averaging(int(np.prod(context.levels))))
    return Segment(notices=notices).with_error(error if error > options.tolerance else 0.0)


def _error(weights: Real, outcomes: Integers, factors: Complex) -> float:
    """Return the mean infidelity over the ancilla's levels, each with a free global phase."""
    cycles, total = np.angle(factors) / (2 * np.pi), 0.0
    for level in np.unique(outcomes[weights > 0]):
        part = weights * (outcomes == level)
        total += float(part.sum()) * phase_infidelity(part / part.sum(), cycles)
    return total


def _warning(
    context: Context, step: Read | op.Reset | Delay, error: float, above_e: float
) -> tuple[str, str]:
    cost = f"an infidelity of {error:.1e}"
    if isinstance(step, Delay):
        return "delay", (
            f"cancel_kerr leaves {cost} in a delay: it undoes neither cross-Kerr, nor chi_prime "
            "while an ancilla is excited. Shorten the delay, or reset the ancillas before it."
        )
    if above_e > _ABOVE_E:
        return "above e", (
            f"Ancilla {step.ancilla} is read with a population of {above_e:.2g} in |f> or above. "
            f"The modes' frames follow only |e>, so the modes are left rotated, with {cost}. "
            "Bring the ancilla down to |e> before it is read."
        )
    cure = "Pass cancel_kerr=True, which undoes Kerr, and chi_prime too"
    if context.options.cancel_kerr:
        cure = "cancel_kerr undoes no cross-Kerr, and chi_prime only"
    cure += " where the ancilla is measured into a bit and then reset at once."
    if others := context.excited - {step.ancilla}:
        cure += f" Ancilla {min(others)} may be excited meanwhile: measure and reset it first."
    return "readout", (
        f"While ancilla {step.ancilla} is read, the modes gain phases that their frames cannot "
        f"follow, for {cost}. {cure}"
    )
