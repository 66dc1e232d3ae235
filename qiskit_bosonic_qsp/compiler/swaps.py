"""Reaches a mode with χ = 0 by moving its photons into a mode that an ancilla is coupled to."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.program import Body, Flow, Step
from qiskit_bosonic_qsp.program.steps import Gaussian, StateMap, Table

_EMPTY = 1e-7  # An amplitude below this is lost in the rounding of a norm.


def with_swaps(steps: Body, system: System, levels: Sequence[int]) -> Iterator[Step]:
    """Yield the steps, with beam splitters around each fitted one on an uncoupled mode.

    For a step on that mode alone they are swaps, and the state of the coupled mode waits in the
    uncoupled one meanwhile. `levels` are those promised.
    """
    for step in steps:
        if isinstance(step, Flow):
            yield step.rebuilt(lambda body: with_swaps(body, system, levels))
        elif _is_on_modes(step) and (host := _host(system, step.modes, levels)) is not None:
            # With this phase, the state arrives in the host without a rotation.
            swap = Gaussian("swap", (host, *step.modes), 1j * math.pi)
            yield from (swap, replace(step, modes=(host,)), swap.inverse())
        elif isinstance(step, StateMap) and step.ancilla is None and len(step.modes) == 2:
            yield from _gathered(step, system)
        else:
            yield step


def _is_on_modes(step: Step) -> TypeGuard[Table | StateMap]:
    return isinstance(step, Table) or (isinstance(step, StateMap) and step.ancilla is None)


def _gathered(step: StateMap, system: System) -> Iterator[Step]:
    """Split a map whose states each fill one superposition of a coupled and an uncoupled mode.

    That holds for any state of at most one photon. Any other map is left as it is.
    """
    felt = [mode in system.coupled_modes for mode in step.modes]
    if sum(felt) != 1 or step.inputs is None or step.outputs is None:
        yield step
        return
    pair = System.of_modes([system.cutoffs[m] for m in step.modes])
    order = (0, 1) if felt[0] else (1, 0)
    splitters, ends = [], []
    for rows in (step.inputs, step.outputs):
        lowered = np.array([np.asarray(pair.lowering(f"mode{m}") @ rows.T).ravel() for m in order])
        coupled, uncoupled = np.linalg.eigh(lowered @ lowered.conj().T)[1][:, -1]
        angle = math.atan2(abs(uncoupled), abs(coupled)) if lowered.any() else 0.0
        area = -2j * cmath.rect(angle, cmath.phase(coupled) - cmath.phase(uncoupled))
        (undo,) = Gaussian(step.name, order, -area).operators(pair)
        splitters.append(Gaussian(step.name, tuple(step.modes[m] for m in order), area))
        ends.append(np.asarray(undo @ rows.T).T)
    empty = pair.occupations[order[1]] == 0
    if np.abs(np.array(ends)[..., ~empty]).max() > _EMPTY:
        yield step
        return
    inner = StateMap.between(step.name, step.modes, None, ends[0] * empty, ends[1] * empty)
    yield from (splitters[0].inverse(), inner, splitters[1])


def _host(system: System, modes: tuple[int, ...], levels: Sequence[int]) -> int | None:
    """Return the coupled mode that can take the place of one uncoupled mode, if there is any."""
    coupled = system.coupled_modes
    mode, *others = modes
    if others or mode in coupled:
        return None
    alike = (m for m in coupled if system.cutoffs[m] == system.cutoffs[mode])
    return next((m for m in alike if levels[m] >= levels[mode]), None)
