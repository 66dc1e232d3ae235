"""Powers and controlled forms of steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.program.conditional import Conditional, conditional_gaussian, phases_on
from qiskit_bosonic_qsp.program.native import Barrier, Phase
from qiskit_bosonic_qsp.program.program import Body, Step
from qiskit_bosonic_qsp.program.steps import (
    Controlled,
    Gaussian,
    Logical,
    Rotation,
    StateMap,
    Table,
)
from qiskit_bosonic_qsp.pulses.operations import ShiftFrame


def raised(steps: Body, power: int, name: str) -> Iterator[Step]:
    """Yield the steps `power` times; for a negative power, their inverses."""
    if power < 0:
        steps = tuple(_inverse(step, name) for step in reversed(steps))
    for _ in range(abs(power)):
        yield from map(replace, steps)


def _inverse(step: Step, name: str) -> Step:
    if isinstance(step, Logical):
        return step.inverse()
    if isinstance(step, ShiftFrame | Phase):
        return replace(step, angle=-step.angle)
    if isinstance(step, Barrier):
        return step
    raise ValueError(f"{name!r} holds a pulse or a delay, which cannot run backwards.")


def controlled(
    steps: Body, ancilla: int, state: int, name: str, cutoffs: tuple[int, ...]
) -> Iterator[Step]:
    """Yield steps that do these where `ancilla` is in `state`, and nothing elsewhere."""
    for step in steps:
        match step:
            case Table(modes=(mode,), bit=None):
                yield Controlled(name, mode, ancilla, phases_on(state, step.amplitudes[0, :-1]))
            case ShiftFrame(subsystem, angle):
                (mode,) = parse_channel(subsystem)[1]
                factors = np.exp(1j * angle * np.arange(cutoffs[mode]))
                yield Controlled(name, mode, ancilla, phases_on(state, factors))
            case Phase(angle):
                yield Rotation(name, ancilla, phases_on(state, np.exp([1j * angle]))[..., 0])
            case Gaussian(modes=(mode,), area=area):
                alphas = (0j, area / 2j) if state else (area / 2j, 0j)
                yield Conditional.of(name, mode, ancilla, alphas, cutoffs[mode])
            case Gaussian(modes=modes, area=area):
                areas = (0j, area) if state else (area, 0j)
                yield from conditional_gaussian(name, modes, ancilla, areas, cutoffs[modes[0]])
            case StateMap(modes=modes, ancilla=None, matrix=matrix, inputs=inputs):
                idle = np.eye(len(matrix), dtype=complex)
                whole = block_diag(idle, matrix) if state else block_diag(matrix, idle)
                rows = None if inputs is None else block_diag(inputs, inputs)
                yield StateMap(name, modes, ancilla, whole, rows)
            case Barrier():
                yield step
            case _:
                raise ValueError(
                    f"{name!r} has no pulses. An ancilla can control gates on one mode and beam "
                    "splitters, but no phase gate on two modes and no gate on an ancilla."
                )
