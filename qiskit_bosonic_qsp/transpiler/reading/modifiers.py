"""Powers and controlled forms of steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.program.native import Barrier, Phase
from qiskit_bosonic_qsp.program.program import Body, Step
from qiskit_bosonic_qsp.program.steps import Controlled, Logical, Rotation, Table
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

    def on_state(factors: Complex) -> Complex:
        rotations = np.repeat(np.eye(2, dtype=complex)[..., None], len(factors), axis=2)
        rotations[state, state] = factors
        return rotations

    for step in steps:
        match step:
            case Table(modes=(mode,)):
                yield Controlled(name, mode, ancilla, on_state(step.amplitudes[0, :-1]))
            case ShiftFrame(subsystem, angle):
                (mode,) = parse_channel(subsystem)[1]
                factors = np.exp(1j * angle * np.arange(cutoffs[mode]))
                yield Controlled(name, mode, ancilla, on_state(factors))
            case Phase(angle):
                yield Rotation(name, ancilla, on_state(np.exp([1j * angle]))[..., 0])
            case _:
                raise ValueError(
                    f"{name!r} has no pulses. An ancilla can control phase gates on one mode."
                )
