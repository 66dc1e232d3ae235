"""How long native steps take. Everything that counts time asks here."""

import math
from collections.abc import Sequence

from qiskit_bosonic_qsp.device.device import Device, on_grid
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.native import Delay, Read, Tone
from qiskit_bosonic_qsp.program.program import Step, just_read
from qiskit_bosonic_qsp.pulses import operations as op


def duration_range(
    steps: Sequence[Step], device: Device, earlier: Sequence[Step] = ()
) -> tuple[float, float]:
    """Return the shortest and the longest time that `steps` can take, over all outcomes."""
    shortest = longest = 0.0
    done = list(earlier)
    for step in steps:
        if isinstance(step, flow.Pulses):
            low, high = duration_range(step.body, device, done)
        elif isinstance(step, flow.Verbatim):
            low, high = _operations_range(step.operations)
        elif isinstance(step, flow.Flow):
            lows, highs = zip(*(duration_range(body, device) for body in step.bodies), strict=True)
            low, high = min(lows), max(highs)
            if isinstance(step, flow.While):
                low, high = 0.0, math.inf if high else 0.0
            elif isinstance(step, flow.Repeat):
                high *= step.count
                low = 0.0 if flow.jumps_in(step.bodies[0]) else low * step.count
        else:
            low = high = step_duration(step, device, done)
        shortest, longest = shortest + low, longest + high
        done.append(step)
    return shortest, longest


def _operations_range(operations: Sequence[op.Operation]) -> tuple[float, float]:
    shortest = longest = 0.0
    for each in operations:
        low = high = op.duration_of(each)
        if isinstance(each, op.If):
            lows, highs = zip(*map(_operations_range, (each.body, each.orelse)), strict=True)
            low, high = min(lows), max(highs)
        elif isinstance(each, op.Repeat):
            low, high = (each.count * time for time in _operations_range(each.body))
            low *= not op.jumps(each.body)
        elif isinstance(each, op.While) and _operations_range(each.body)[1]:
            high = math.inf
        shortest, longest = shortest + low, longest + high
    return shortest, longest


def duration_of(steps: Sequence[Step], device: Device) -> float | None:
    """Return the time that `steps` take, or None if that depends on a measurement."""
    shortest, longest = duration_range(steps, device)
    return longest if math.isclose(shortest, longest) and not flow.jumps_in(steps) else None


def step_duration(step: Step, device: Device, earlier: Sequence[Step] = ()) -> float:
    """Return the time of a step that holds no others.

    A reset needs a readout of its own, unless the `earlier` steps end with one.
    """
    if isinstance(step, Delay | op.Wait):
        return on_grid(device, step.duration)
    if isinstance(step, Read | op.Reset):
        is_free = isinstance(step, op.Reset) and just_read(earlier, step.ancilla)
        return 0.0 if is_free else on_grid(device, device.readout_duration)
    if isinstance(step, Tone):
        return step.unit.duration
    return step.duration if isinstance(step, op.Drive) else 0.0
