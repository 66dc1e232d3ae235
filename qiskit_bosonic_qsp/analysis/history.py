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
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import timeline
from qiskit_bosonic_qsp.simulation.branching import initial_states
from qiskit_bosonic_qsp.simulation.branching.runner import Path, Step, populations_of
from qiskit_bosonic_qsp.simulation.simulator import Simulator

_MOST_POINTS = 10**5
# These stand wherever the state is recorded. An observer gets it in the usual frame before a mark,
# and in the moving frame before a wait.
_MARK, _NO_WAIT = op.Mark("", (), 0.0), op.Wait(0.0)


@dataclass(frozen=True, eq=False, repr=False)
class PopulationHistory:
    """Populations over time, averaged over the outcomes of measurements.

    Attributes:
        times: In seconds. A time appears twice where something instantaneous happens.
        joint: The probability of each combination of levels, with one axis for the time, then one
            for each mode and each ancilla.
        num_modes: How many of the axes after the first are modes.
        photons: The mean photon number of each mode, as (time, mode). On a device with
            `max_photons` it may be far above the cutoff. While a mode is displaced to over half its
            cutoff there, `joint` counts all of its population in the top level.
    """

    times: Real
    joint: Real
    num_modes: int
    photons: Real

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
    probe = (_MARK,) if device.max_photons is None else (_MARK, _NO_WAIT)
    program: list[Step] = [*probe]
    times = [0.0]
    for event in timeline(schedule.operations):
        for piece in _pieces(event.operation, spacing):
            program.append(piece)
            if not isinstance(piece, op.Mark | op.Span | op.ShiftFrame | op.Store):
                program += probe
                times.append(times[-1] + op.duration_of(piece))
    rows: list[Real] = []
    photons: list[Real] = []

    def record(steps: Sequence[Step], paths: Sequence[Path]) -> None:
        if steps[0] is _MARK:
            rows.append(populations_of(paths).reshape(system.dims, order="F"))
        if steps[0] is probe[-1]:
            photons.append(np.sum([_mean_photons(system, path) for path in paths], axis=0))
            for mode, cutoff in enumerate(system.cutoffs):
                displaced = any(abs(path.alphas[mode]) > 1 for path in paths if path.alphas)
                if displaced and photons[-1][mode] > cutoff / 2:
                    levels = np.moveaxis(rows[-1], mode, 0)
                    levels[-1], levels[:-1] = levels.sum(axis=0), 0.0

    Simulator(schedule, device, settings).watched(program, state, record)
    return PopulationHistory(np.array(times), np.array(rows), system.num_modes, np.array(photons))


def _mean_photons(system: System, path: Path) -> Real:
    """Return each mode's mean of ``(a + α)† (a + α)``, where α is the frame's displacement."""
    photons = system.occupations[: system.num_modes] @ path.state.populations
    for mode, alpha in enumerate(path.alphas):
        matrix = path.state.marginal(split_indices(system.dims, [mode]))
        field = matrix.diagonal(-1) @ np.sqrt(np.arange(1, len(matrix)))
        photons[mode] += abs(alpha) ** 2 * path.probability + 2 * (alpha.conjugate() * field).real
    return np.asarray(photons, dtype=float)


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
