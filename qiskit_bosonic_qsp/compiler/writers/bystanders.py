"""The errors of the modes and ancillas that idle while one step's pulses play."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from qiskit_bosonic_qsp.compiler.tracking.kerr import kerr_energies, kerr_groups
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Occupancy
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Notice, Segment
from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.program.native import Tone
from qiskit_bosonic_qsp.program.program import Body, If, Step
from qiskit_bosonic_qsp.program.steps import Gaussian, StateMap
from qiskit_bosonic_qsp.program.timing import duration_range
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.timeline import detuning_shifts
from qiskit_bosonic_qsp.synthesis.plain.errors import jump_rate, phase_infidelity


def with_bystanders(context: Context, step: Step | None, name: str, segment: Segment) -> Segment:
    """Add the errors, warnings and frame shifts of all that the pulses for `step` leave idle."""
    system, (shortest, duration) = context.system, duration_range(segment.steps, context.device)
    notices = (*segment.notices, *_entanglement(context, name, segment, duration))
    segment, own = replace(segment, notices=notices), context.subsystems
    for modes in kerr_groups(system):
        # Under cancel_kerr a later gate undoes all but the time that depends on an outcome.
        time = duration - shortest if context.options.cancel_kerr and len(modes) == 1 else duration
        if (
            not time
            or set(modes) <= set(segment.modes)
            or any(f"mode{m}" not in own for m in modes)
        ):
            continue
        states = [context.occupancy]
        if set(modes) & set(segment.modes) and isinstance(step, StateMap | Gaussian):
            states.append(context.occupancy.after(step))
        segment = with_kerr_error(context, name, segment, modes, time, states)
    idle = own - {f"ancilla{segment.ancilla}", *(f"mode{m}" for m in segment.modes)}
    ground = {f"ancilla{j}" for j in range(system.num_ancillas) if j not in context.excited}
    steps = _following_detunings(context, segment.steps, set(idle - ground))
    noise = idle_noise(context, sorted(idle), duration)
    return replace(segment, steps=steps).with_error(0.0, noisy=noise)


def with_kerr_error(
    context: Context,
    name: str,
    segment: Segment,
    modes: tuple[int, ...],
    time: float,
    states: Iterable[Occupancy],
) -> Segment:
    """Add the error of the Kerr terms on `modes` during `time`, for the worst of `states`."""
    error = max(_kerr_error(state, modes, time) for state in states)
    if context.filled.issuperset(modes):
        text = (
            _kerr_warning(context, name, modes, error) if error > context.options.tolerance else ""
        )
        notice = Notice(modes, error, text, is_kerr=True)
        segment = replace(segment, notices=(*segment.notices, notice))
    return segment.with_error(error)


def idle_noise(context: Context, subsystems: Iterable[str], duration: float) -> float:
    """Return the infidelity that noise gives idle modes, and idle ancillas in |g>."""
    state, rate = context.occupancy, 0.0
    for subsystem in subsystems:
        kind, (index,) = parse_channel(subsystem)
        jumps = [jump for jump in jumps_of(context.device) if jump.subsystem == subsystem]
        if kind == "ancilla":
            rate += jump_rate(jumps, np.ones(1), 0j)
        elif jumps:
            own = jump_rate(jumps, state.populations(index), state.field(index))
            rate += own * state.averaging(state.levels[index])
    return rate * duration


def _kerr_error(state: Occupancy, modes: tuple[int, ...], duration: float) -> float:
    weights = np.asarray(reduce(np.multiply.outer, map(state.populations, modes)))
    energies = kerr_energies(state.system, modes)[tuple(map(slice, weights.shape))]
    return phase_infidelity(weights, duration * energies) * state.averaging(weights.size)


def _kerr_warning(context: Context, name: str, modes: tuple[int, ...], error: float) -> str:
    cost = f"costs an infidelity of {error:.1e} over the promised levels"
    if len(modes) > 1:
        return (
            f"The cross-Kerr of modes {modes[0]} and {modes[1]} acts during {name}, and {cost}. "
            "Only a gate on an ancilla that feels both allows for it."
        )
    cure = "Pass cancel_kerr=True to undo those phases."
    if context.options.cancel_kerr:
        cure = "cancel_kerr cannot undo that, since its length depends on the outcome."
    return f"Mode {modes[0]} idles during {name}, where its Kerr {cost}. {cure}"


def _entanglement(context: Context, name: str, segment: Segment, time: float) -> Iterator[Notice]:
    for ancilla in sorted(context.excited - {segment.ancilla}):
        coupled = context.filled.intersection(context.system.always_on(ancilla))
        if coupled and f"ancilla{ancilla}" in context.subsystems:
            text = (
                f"Ancilla {ancilla} may be excited during {name}, so chi entangles it with "
                f"mode {min(coupled)} meanwhile. Reset it first, or switch the coupling off."
            )
            yield Notice(("entangled", ancilla), time, text)


def _following_detunings(context: Context, steps: Body, idle: set[str]) -> Body:
    """Shift the frames of `idle` subsystems by their detunings. Readouts do that by themselves."""
    played = [step for step in steps if isinstance(step, Tone | op.Evolution)]
    shifts = detuning_shifts(context.system, duration_range(played, context.device)[1])
    inner = (
        s.rebuilt(lambda body: _following_detunings(context, body, idle))
        if isinstance(s, If)
        else s
        for s in steps
    )
    return (*inner, *(shift for shift in shifts if shift.subsystem in idle))
