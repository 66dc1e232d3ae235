"""Warnings where the followed state does not suit a step, or an option comes too late."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.compiler.tracking.ancillas import after, check_ground
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.writers.segment import Notice
from qiskit_bosonic_qsp.device.channels import modes_text
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.program.program import Step, Verbatim
from qiskit_bosonic_qsp.program.steps import Gaussian, StateMap
from qiskit_bosonic_qsp.pulses import operations as op

# These limits are coarse, since simulation has the real state and checks it more finely.
_OUTSIDE_INPUTS, _MISSING_PHOTONS = 1e-2, 1e-2
# The sum of small Kerr errors that deserves a warning: thirty times the default tolerance.
_SUMMED_KERR = 3e-4


def give_warnings(notices: Sequence[Notice], tolerance: float) -> None:
    """Warn of the largest notice of each kind, and say what those from Kerr add up to."""
    largest = {n.kind: n for n in sorted(notices, key=lambda notice: notice.size) if n.text}
    # Kerr always has the same sign, so its errors add in amplitude.
    total = min(sum(math.sqrt(notice.size) for notice in notices if notice.is_kerr) ** 2, 1.0)
    summed = ""
    if total > max(_SUMMED_KERR, 3 * tolerance):
        summed = f" Over the circuit, idle Kerr may add up to an infidelity of {total:.1e}."
    for kind in dict.fromkeys(notice.kind for notice in notices if notice.text):
        warn(largest[kind].text + (summed if largest[kind].is_kerr else ""))
    if summed and not any(notice.is_kerr for notice in largest.values()):
        warn(
            f"Each Kerr phase of an idle mode is below the tolerance, but they are many.{summed} "
            "Pass cancel_kerr=True, and lower `tolerance` if that is not enough."
        )


def check_state(step: Step, state: Occupancy) -> Iterator[Notice]:
    """Warn if a displacement takes the state past the cutoff, or a map gets other inputs."""
    if not (isinstance(state, Followed) and state.reached):
        return
    if isinstance(step, Gaussian) and len(step.modes) == 1:
        (mode,), alpha = step.modes, step.alpha
        gained = 2 * (state.field(mode).conjugate() * alpha).real + abs(alpha) ** 2
        photons = state.mean_photons(mode) + gained
        if (missing := photons - state.after(step).mean_photons(mode)) > _MISSING_PHOTONS:
            text = (
                f"{step.name} brings mode {mode} to {photons:.3g} photons on average, which "
                f"cutoff={state.system.cutoffs[mode]} cannot hold, so what follows is fitted for "
                "the wrong state. Raise the cutoff."
            )
            yield Notice(("cutoff", mode), missing, text)
    if isinstance(step, StateMap) and step.inputs is not None:
        outside = 1 - float(np.linalg.norm(step.inputs.conj() @ state.in_basis_of(step))) ** 2
        # The inputs may allow for damping, which the exact state lacks.
        noise = 0.0 if state.noise is None else float(state.noise.sum())
        if outside > (math.sqrt(_OUTSIDE_INPUTS) + math.sqrt(noise)) ** 2:
            text = (
                f"{step.name} is compiled for its {len(step.inputs)} input state(s) of "
                f"{modes_text(step.modes)}, but the circuit brings a population of {outside:.2g} "
                "outside those, where its pulses do something else. Bring the state there first, "
                "or pass the initial_state that the circuit starts from."
            )
            yield Notice(("inputs", step.modes), outside, text)


def check_verbatim(step: Verbatim, excited: frozenset[int], device: Device) -> Iterator[Notice]:
    """Raise if a gate in a finished schedule needs an ancilla in |g> that may be excited."""
    for each in op.walk(step.operations):
        if isinstance(each, op.Reset):
            excited -= {each.ancilla}
        elif isinstance(each, op.Evolution):
            # From here on, the state of a driven ancilla is set by the schedule itself.
            excited -= after(each, frozenset(), device)
        elif isinstance(each, op.Mark) and each.ground is not None:
            check_ground(frozenset(each.ground), excited, f"{each.label} in {step.name}")
        elif isinstance(each, op.Mark) and each.ground is None and excited:
            text = (
                f"Ancilla {min(excited)} may be excited before {step.name}, which an earlier "
                f"release compiled for |g>. Reset it, unless {each.label} is right for any state."
            )
            yield Notice(("ground", min(excited)), 0.0, text)


def check_options(label: str, own: Mapping[str, Any], asked: Mapping[str, Any]) -> Iterator[Notice]:
    """Warn of each option that is `asked` for, but that some pulses were not made with."""
    for name, value in asked.items():
        if own.get(name) != value:
            text = (
                f"The option {name} does not reach {label}, which is lowered already. "
                "Pass the logical circuit, or give the option to the backend before transpile."
            )
            yield Notice(name, 0.0, text)
