"""Compile a circuit if need be, and simulate its schedule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_SHOTS, MAX_STATE_BYTES, check_size
from qiskit_bosonic_qsp.backend.result import SimulationResult
from qiskit_bosonic_qsp.backend.schedules import check_options, schedule_for
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching import initial_states
from qiskit_bosonic_qsp.simulation.simulator import (
    MAX_BRANCHES,
    MAX_ITERATIONS,
    Settings,
    Simulator,
)


def settings_of(
    engine: str | None, solver_options: Mapping[str, Any] | None, options: Mapping[str, Any]
) -> Settings:
    """Return the simulator's settings for a function that also takes compile `options`."""
    progress = options.get("progress", True)
    return Settings.checked(engine, solver_options=solver_options, progress=progress)


def simulate(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    *,
    initial_state: Any = None,
    engine: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    max_branches: int = MAX_BRANCHES,
    trajectories: int = 1000,
    max_iterations: int = MAX_ITERATIONS,
    seed: int | None = 0,
    **options: Any,
) -> SimulationResult:
    """Play a circuit's pulses on `device`, with its noise, and return every branch.

    It solves the Lindblad equation for the sampled pulses, with the device's whole Hamiltonian H
    and its jump operators L::

        dρ/dt = -i [H(t), ρ]/ħ + Σ_L (L ρ L† - {L†L, ρ}/2)

    Each readout splits the state into one branch for each recorded outcome.

    Args:
        circuit: A circuit, or a `Schedule`, which may have been compiled for another device.
        device: What the pulses act on.
        initial_state: The modes' vector or density matrix; by default the vacuum. Ancillas start
            in |g>. Qiskit's and QuTiP's ``dims`` are honoured: their first entry is mode 0.
        engine: ``"dynamics"`` or ``"native"``. By default qiskit-dynamics, where it is installed.
        solver_options: For the dynamics engine, arguments of ``qiskit_dynamics.Solver.solve``.
        max_branches: Past this many distinct records, or 256 MiB of them, the run samples.
        trajectories: How many trajectories it then samples.
        max_iterations: The limit on the passes of one ``while_loop``.
        seed: The seed of the trajectories.
        **options: Those of `compile_schedule`. A `Schedule` takes `progress` alone.

    Returns:
        A `SimulationResult`, with the probability and the final state for each value of the clbits.

    Raises:
        RuntimeError: If a loop does not end.

    Example:
        >>> from qiskit_bosonic_qsp import ParityMeasure, presets
        >>> circuit = QuantumCircuit(2, 1)
        >>> _ = circuit.append(ParityMeasure(cutoff=4), [0, 1], [0])
        >>> result = simulate(circuit, presets.ideal(4), initial_state=[0.6, 0.8, 0, 0])
        >>> result.branches
        {'0': <Branch: probability 0.36>, '1': <Branch: probability 0.64>}
    """
    check_options(options, simulate)
    settings = Settings.checked(
        engine, max_branches, max_iterations, solver_options, options.get("progress", True)
    )
    count = whole_number("trajectories", trajectories, 1, MAX_SHOTS)
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    system = system_of(device)
    state = initial_states.initial_state(system, initial_state, bool(jumps_of(device)))
    schedule = schedule_for(circuit, device, options, initial_state)
    simulator = Simulator(schedule, device, settings)
    paths = simulator.run(state, count, rng)
    if sampled := simulator.trajectories:
        each = 16 * system.dim**2 if simulator.noisy else state.data.nbytes
        size = min(count, 2**schedule.num_clbits) * each
        cure = "Lower `trajectories`, or use QumodeBackend, which keeps no states."
        check_size("The size in bytes of the sampled states", size, 4 * MAX_STATE_BYTES, cure)
    return SimulationResult(schedule, system, paths, settings.engine, sampled, simulator.dropped)
