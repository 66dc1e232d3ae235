"""The input states that a fidelity averages over."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.backend.schedules import Playable, schedule_for
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.operands import code_kets
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.initial_states import (
    check_state_size,
    entangled_state,
    initial_state,
    on_device,
)
from qiskit_bosonic_qsp.simulation.branching.instruments import span_kets
from qiskit_bosonic_qsp.simulation.branching.runner import Path, Step
from qiskit_bosonic_qsp.simulation.branching.states import Kets
from qiskit_bosonic_qsp.simulation.simulator import Settings, Simulator
from qiskit_bosonic_qsp.synthesis.options import Options

# A state counts as an input of a map if at most this much of it lies outside, as by truncation.
_OUTSIDE_INPUTS = 1e-4


@dataclass(frozen=True)
class Inputs:
    """One state, or a space of them that is entangled with a reference.

    Attributes:
        levels: How many of each mode's lowest levels they are; empty if they are other states.
    """

    state: Kets
    levels: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        """The dimension of the space."""
        return int(self.state.data.shape[1])


def compiled_with_inputs(
    circuit: Playable,
    device: Device,
    options: dict[str, Any],
    reference: Schedule,
    code: Any,
    given_state: Any,
) -> tuple[Schedule, Inputs]:
    """Return the pulses and the inputs to judge them on, each of which may depend on the other."""
    system, parsed = system_of(device), Options.parse(options)
    compiled, follows = isinstance(circuit, Schedule), parsed.levels == "auto"
    own = {name: value for name, value in options.items() if name != "levels" or not compiled}
    if code is not None and given_state is not None:
        raise TypeError("code and initial_state both say what to start from. Give one of them.")
    kets = None if code is None else code_kets(code, system.cutoffs)
    if follows and kets is None and given_state is None:
        kets = _opening_inputs_or_vacuum(reference)
    if kets is not None:
        mixture = kets @ kets.conj().T / kets.shape[1] if follows else None
        inputs = Inputs(entangled_state(on_device(system, kets, system.cutoffs)))
        return schedule_for(circuit, device, own, mixture), inputs
    if given_state is not None:
        inputs = Inputs(initial_state(system, given_state, False))
        return schedule_for(circuit, device, own, given_state), inputs
    schedule, levels = schedule_for(circuit, device, own), parsed.levels_for(system.cutoffs)
    if parsed.levels is None:
        marks = (m.levels for m in op.walk(schedule.operations) if isinstance(m, op.Mark))
        levels = tuple(np.min([levels, *marks], axis=0).tolist())
    stated = _stated_inputs(reference, _opening_span(schedule.operations), levels)
    basis = lowest_levels(system, levels) if stated is None else stated
    return schedule, Inputs(entangled_state(basis), levels if stated is None else ())


def _opening_inputs_or_vacuum(reference: Schedule) -> Complex:
    """Return states of the modes alone, since the compiler follows no others."""
    system = system_of(reference.device)
    size = math.prod(system.cutoffs)
    if first := _opening_span(reference.operations):
        levels = tuple(c if m in first.modes else 1 for m, c in enumerate(system.cutoffs))
        stated = _stated_inputs(reference, None, levels)
        if stated is not None and np.abs(stated[size:]).max() < 1e-9:
            return stated[:size]
        if stated is not None:
            raise ValueError(
                f'levels="auto" follows the ancilla from |g>, but {first.label} takes inputs with '
                "it in |e> too. Give levels as a number, or leave it out."
            )
    return np.eye(size, 1, dtype=complex)


def lowest_levels(system: System, levels: tuple[int, ...]) -> Complex:
    """Return the Fock states within `levels`, as columns on the whole device."""
    check_state_size(system, False, size := math.prod(levels))
    return on_device(system, np.eye(size, dtype=complex), levels)


def _opening_span(operations: Iterable[Step]) -> op.Span | None:
    """Return the inputs of the map with which a program starts, if it does."""
    for step in operations:
        if isinstance(step, op.Repeat) and step.count:
            return _opening_span(step.body)
        if not isinstance(step, op.Mark | op.Store | op.ShiftFrame):
            return step if isinstance(step, op.Span) else None
    return None


def _stated_inputs(
    reference: Schedule, opening: op.Span | None, levels: tuple[int, ...]
) -> Complex | None:
    """Return the states within `levels` that suit each mode's first map; None if all do.

    Args:
        reference: The exact program.
        opening: That of the pulses, in case the reference is a bare matrix.
        levels: How many of each mode are promised.
    """
    program = reference.operations
    if not any(isinstance(step, op.Span) for step in op.walk(program)):
        if opening is None:
            return None
        reference = replace(reference, operations=(program := (opening, *program)))
    system = system_of(reference.device)
    basis = lowest_levels(system, levels)
    size = basis.shape[1]
    if (first := _opening_span(program)) and first.ancilla is not None:
        ground, excited = split_indices(system.dims, [system.num_modes + first.ancilla])[:2]
        basis = np.hstack([basis, np.roll(basis, excited[0] - ground[0], axis=0)])
    outside = np.zeros((basis.shape[1],) * 2, dtype=complex)
    # Only a mode's first map limits the inputs. The simulation warns if a later one is misused.
    constrained: set[int] = set()

    def observe(steps: Sequence[Step], paths: Sequence[Path]) -> None:
        if isinstance(steps[0], op.Span) and not constrained.issuperset(steps[0].modes):
            if sum(path.probability for path in paths) > 1 - 1e-9:
                constrained.update(steps[0].modes)
            table, kets = span_kets(steps[0], system)
            for path in paths:
                assert isinstance(path.state, Kets)
                parts = np.moveaxis(path.state.data[table], 2, -1)
                parts = parts - np.tensordot(kets @ kets.conj().T, parts, 1)
                images = parts.reshape(-1, len(outside))
                outside[:] += len(outside) * images.conj().T @ images

    Simulator(reference, reference.device, Settings()).exact(
        program, entangled_state(basis), observe
    )
    weights, vectors = np.linalg.eigh(outside)
    if weights[0] > _OUTSIDE_INPUTS or ((weights > _OUTSIDE_INPUTS) & (weights < 0.5)).any():
        raise ValueError(
            "The inputs of this circuit's maps do not tell which states it is meant for. "
            "Pass the states to average over as code=."
        )
    kept = basis @ vectors[:, weights <= _OUTSIDE_INPUTS]
    unrestricted = kept.shape[1] == size and np.allclose(vectors[size:, :size], 0)
    return None if unrestricted else np.asarray(kept)
