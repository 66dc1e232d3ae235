"""Finds out whether a finished schedule in a program leaves its ancillas in |g>."""

from collections.abc import Iterator
from dataclasses import replace

from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.compiler.tracking import ancillas
from qiskit_bosonic_qsp.compiler.tracking.following import follow
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed
from qiskit_bosonic_qsp.compiler.tracking.paths import populations_of
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.program import Body, Program, Step, Verbatim
from qiskit_bosonic_qsp.program.steps import Logical
from qiskit_bosonic_qsp.synthesis.options import Options

# An ancilla with less population than this outside |g> is taken to be in |g>: pulses that are
# meant to return it miss by less, and those that are meant to excite it do more.
_COUNTS_AS_GROUND = 2e-2
# More than this gets a warning. It is about the error that noise gives a short gate.
_WORTH_A_WARNING = 1e-3


def with_ancillas_checked(program: Program, options: Options) -> Program:
    """Return the program with each schedule's effect on the ancillas known, if a gate needs that.

    Samples do not say whether they bring an ancilla back to |g>, so the state is followed.
    """
    steps = list(flow.walk(program.steps))
    places = [i for i, s in enumerate(steps) if isinstance(s, Verbatim) and s.excites is None]
    if not places:
        return program
    loops = any(isinstance(step, flow.While | flow.Repeat) for step in steps)
    gates = (isinstance(s, Logical | flow.Pulses | Verbatim) for s in steps[places[0] + 1 :])
    if not (loops or options.cancel_kerr or any(gates)):
        return program
    states, doubts = follow(program, options, {}), list[str]()

    def checked(body: Body) -> Iterator[Step]:
        for step in body:
            if isinstance(step, flow.Flow):
                step = step.rebuilt(checked)
            elif isinstance(step, Verbatim) and step.excites is None and id(step) in states:
                left = _excited_populations(step, states[id(step)], program.device)
                excites = frozenset(j for j in left if left[j] > _COUNTS_AS_GROUND)
                reported = 2 * sum(report.infidelity for report in step.reports)
                doubts.extend(
                    f"{step.name} leaves a population of {left[j]:.1e} of ancilla {j} outside |g>, "
                    "for which later gates do something else. Put a reset after it."
                    for j in left.keys() - excites
                    if left[j] > max(_WORTH_A_WARNING, reported)
                )
                step = replace(step, excites=excites, frees=frozenset(left) - excites)
            yield step

    program = replace(program, steps=tuple(checked(program.steps)))
    # The later ones mostly repeat the first, whose population they inherit.
    for text in doubts[:1]:
        warn(text)
    return program


def _excited_populations(step: Verbatim, state: Followed, device: Device) -> dict[int, float]:
    """Return the population outside |g> of each ancilla that a schedule drives or resets."""
    every, populations = frozenset(range(device.num_ancillas)), populations_of(state.state)
    reset = every - ancillas.after(step, every, device)
    touched = reset | ancillas.after(step, frozenset(), device)
    return {j: float(populations[state.system.number(f"ancilla{j}") > 0].sum()) for j in touched}
