"""Populations while a schedule plays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.backend.schedules import check_options, schedule_for
from qiskit_bosonic_qsp.backend.simulate import settings_of
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import timeline
from qiskit_bosonic_qsp.simulation.branching import initial_states
from qiskit_bosonic_qsp.simulation.branching.runner import Path, Step, populations_of
from qiskit_bosonic_qsp.simulation.simulator import Simulator

_MOST_POINTS = 10**5
# Marks the places in the program at which populations are recorded.
_PROBE = op.Mark("", (), 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class PopulationHistory:
    """Populations over time, averaged over the outcomes of measurements.

    Attributes:
        times: In seconds. A time appears twice where something instantaneous happens.
        joint: The probability of each combination of levels, with one axis for the time, then one
            for each mode and each ancilla.
        num_modes: How many of the axes after the first are modes.
    """

    times: Real
    joint: Real
    num_modes: int

    def mode(self, index: int = 0) -> Real:
        """Return a mode's Fock populations over time.

        Args:
            index: Which mode.

        Returns:
            An array of shape (time, level).
        """
        return marginal(self, whole_number("index", index, 0, self.num_modes - 1))

    def ancilla(self, index: int = 0) -> Real:
        """Return an ancilla's populations over time.

        Args:
            index: Which ancilla.

        Returns:
            An array of shape (time, level), with the levels g, e, f and so on.
        """
        last = self.joint.ndim - 2 - self.num_modes
        return marginal(self, self.num_modes + whole_number("index", index, 0, last))

    def __repr__(self) -> str:
        return f"<PopulationHistory: {len(self.times)} times, levels {self.joint.shape[1:]}>"


def population_history(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    *,
    initial_state: Any = None,
    points: int = 400,
    engine: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> PopulationHistory:
    """Simulate a circuit, and record the populations of all levels while its pulses play.

    Args:
        circuit: A circuit or a `Schedule`. It may measure, but its pulses must not depend on the
            outcomes, over which the populations are averaged.
        device: What the pulses act on, with its noise.
        initial_state: As for `simulate`.
        points: About how many times to record.
        engine: As for `simulate`.
        solver_options: As for `simulate`.
        **options: Those of `compile_schedule`.

    Returns:
        A `PopulationHistory`, which `plot_populations` draws.

    Raises:
        ValueError: If the schedule branches.

    Example:
        >>> from qiskit_bosonic_qsp import cat_circuit, presets
        >>> history = population_history(cat_circuit(0.5, 2, cutoff=8), presets.ideal(8), points=10)
        >>> history.mode()[-1, :2].round(3)
        array([0.779, 0.195])
    """
    check_options(options, population_history)
    system, settings = system_of(device), settings_of(engine, solver_options, options)
    points = whole_number("points", points, 2, _MOST_POINTS)
    state = initial_states.initial_state(system, initial_state, bool(jumps_of(device)))
    schedule = schedule_for(circuit, device, options, initial_state)
    spacing = schedule.duration / points
    program: list[Step] = [_PROBE]
    times = [0.0]
    for event in timeline(schedule.operations):
        for piece in _pieces(event.operation, spacing):
            program.append(piece)
            if not isinstance(piece, op.Mark | op.Span | op.ShiftFrame | op.Store):
                program.append(_PROBE)
                times.append(times[-1] + op.duration_of(piece))
    rows = []

    def record(steps: Sequence[Step], paths: Sequence[Path]) -> None:
        if steps[0] is _PROBE:
            rows.append(populations_of(paths))

    Simulator(schedule, device, settings).watched(program, state, record)
    joint = np.reshape(rows, (len(rows), *system.dims), order="F")
    return PopulationHistory(np.array(times), joint, system.num_modes)


def marginal(history: PopulationHistory, *positions: int) -> Real:
    """Return the joint populations of some subsystems, given in rising order, over time."""
    others = tuple(p + 1 for p in range(history.joint.ndim - 1) if p not in positions)
    return np.asarray(history.joint.sum(axis=others))


def _pieces(operation: op.Operation, spacing: float) -> Iterator[op.Operation]:
    """Split an operation at about `spacing`. Outcomes are dropped, so that branches merge."""
    if isinstance(operation, op.Drive):
        yield from op.split(operation, max(1, round(spacing / operation.dt)))
    elif isinstance(operation, op.Wait) and operation.duration:
        count = math.ceil(operation.duration / spacing)
        yield from [replace(operation, duration=operation.duration / count)] * count
    elif isinstance(operation, op.Readout):
        # Frames commute with the wait, and no pulse comes between.
        yield replace(operation, duration=0.0, bit=None)
        yield from _pieces(op.Wait(operation.duration), spacing)
    elif isinstance(operation, op.MeasureFock):
        yield replace(operation, bit=0)
    else:
        yield operation
