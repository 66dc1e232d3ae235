"""Reaches a mode with χ = 0 by swapping it into a mode that an ancilla is coupled to, and back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeGuard

from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.program import Body, Flow, Step
from qiskit_bosonic_qsp.program.steps import Gaussian, StateMap, Table


def with_swaps(steps: Body, system: System, levels: Sequence[int]) -> Iterator[Step]:
    """Yield the steps, with each fitted one on an uncoupled mode between two swaps.

    The state of the other mode waits in the uncoupled one meanwhile. `levels` are those promised.
    """
    for step in steps:
        if isinstance(step, Flow):
            yield step.rebuilt(lambda body: with_swaps(body, system, levels))
        elif _is_on_modes(step) and (host := _host(system, step.modes, levels)) is not None:
            # With this phase, the state arrives in the host without a rotation.
            swap = Gaussian("swap", (host, *step.modes), 1j * math.pi)
            yield from (swap, replace(step, modes=(host,)), swap.inverse())
        else:
            yield step


def _is_on_modes(step: Step) -> TypeGuard[Table | StateMap]:
    return isinstance(step, Table) or (isinstance(step, StateMap) and step.ancilla is None)


def _host(system: System, modes: tuple[int, ...], levels: Sequence[int]) -> int | None:
    """Return the coupled mode that can take the place of one uncoupled mode, if there is any."""
    coupled = [m for m in range(system.num_modes) if any(row[m] for row in system.coupling)]
    mode, *others = modes
    if others or mode in coupled:
        return None
    alike = (m for m in coupled if system.cutoffs[m] == system.cutoffs[mode])
    return next((m for m in alike if levels[m] >= levels[mode]), None)
