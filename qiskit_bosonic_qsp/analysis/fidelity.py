"""How close the pulses come to what a circuit is meant to do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.analysis.reference import TARGET_CURE, reference_schedule
from qiskit_bosonic_qsp.backend.result import visible
from qiskit_bosonic_qsp.backend.schedules import schedule_for
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import Jump, jumps_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching import initial_states
from qiskit_bosonic_qsp.simulation.branching.runner import (
    Observer,
    Path,
    Step,
    TooManyBranchesError,
)
from qiskit_bosonic_qsp.simulation.branching.states import Kets, State, split_indices
from qiskit_bosonic_qsp.simulation.branching.watch import Watch
from qiskit_bosonic_qsp.simulation.simulator import Settings, Simulator
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.transpiler.heralds import REGISTER


def average_gate_fidelity(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    *,
    target: Any = None,
    engine: str | None = None,
    **options: Any,
) -> float:
    """Return the fidelity of the simulated pulses, averaged over the modes' states within `levels`.

    That is ``(D F_e + 1) / (D + 1)`` for D levels, where F_e is the entanglement fidelity with the
    ancillas traced out. A measurement's record counts as part of the output. With ``herald=True``
    it is the fidelity of the runs that pass.

    Args:
        circuit: A circuit, lowered or not, or a `Schedule`.
        device: What the pulses act on, with its noise.
        target: What should happen: a logical circuit, a gate, or a unitary on all the modes. By
            default `circuit` itself, if that is not lowered.
        engine: As for `simulate`.
        **options: Those of `compile_schedule`. A `Schedule` takes `levels` alone. Compiled pulses
            are by default judged on the levels that they were made for.

    Example:
        >>> from qiskit_bosonic_qsp import SNAPGate, presets
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.append(SNAPGate([0.0, 1.0, -2.0], cutoff=4), [0, 1])
        >>> round(average_gate_fidelity(circuit, presets.ideal(4)), 12)
        1.0
    """
    comparison = Comparison(circuit, device, target, None, engine, options)
    return 1 - comparison.measure(device, jumps_of(device)).infidelity


@dataclass(frozen=True)
class Measured:
    """The outcome of one comparison.

    Attributes:
        leaked: The population that was reset from, or ends in, an ancilla's levels above e.
        accepted: The probability that no herald marks a failure.
    """

    infidelity: float
    leaked: float
    accepted: float


class Comparison:
    """One schedule beside its exact reference, for one input state or for all within `levels`."""

    def __init__(
        self,
        circuit: QuantumCircuit | Schedule,
        device: Device,
        target: Any,
        initial_state: Any,
        engine: str | None,
        options: dict[str, Any],
    ) -> None:
        self._system, self._given = system_of(device), initial_state
        self._settings = Settings.checked(engine)
        compiled = isinstance(circuit, Schedule)
        if compiled and target is None:
            raise ValueError(f"A Schedule does not say what it is meant to do. {TARGET_CURE}")
        reference = reference_schedule(circuit if target is None else target, device)
        own = {
            name: value
            for name, value in options.items()
            if name not in ("levels", "progress") or not compiled
        }
        self._schedule, self._num_clbits = schedule_for(circuit, device, own), reference.num_clbits
        self._levels = Options.parse(options).levels_for(device.cutoffs)
        if options.get("levels") is None:
            marks = (m.levels for m in op.walk(self._schedule.operations) if isinstance(m, op.Mark))
            self._levels = tuple(np.min([self._levels, *marks], axis=0).tolist())
        self._watch: Watch | None = Watch(self._system, cutoffs=initial_state is not None)
        self._table = split_indices(self._system.dims, range(self._system.num_modes))
        exact = Simulator(reference, reference.device, replace(self._settings, engine="native"))
        self._ideal = {
            path.memory: _principal(path.state.factor(self._table))
            for path in self._paths(exact, reference)
            if isinstance(path.state, Kets)
        }

    def measure(self, device: Device, jumps: Sequence[Jump]) -> Measured:
        """Play the schedule on `device`, with these jumps in place of its own."""
        simulator = Simulator(self._schedule, device, self._settings, jumps)
        # One run is enough to warn about the state.
        watch, self._watch, leaks = self._watch, None, _Leaks(device)
        paths = self._paths(simulator, self._schedule, *([leaks, watch] if watch else [leaks]))
        if watch:
            watch.report(paths)
        leaks.count(range(device.num_ancillas), paths)
        heralds = (bits for name, bits in self._schedule.registers if name.rstrip("_") == REGISTER)
        failed = sum(1 << bit for bits in heralds for bit in bits if bit >= self._num_clbits)
        passed = visible((path for path in paths if not path.memory & failed), self._num_clbits)
        accepted = sum(path.probability for path in passed)
        if not accepted:
            raise ValueError("No run passes the heralds, so there is no state to compare.")
        root = 0.0
        for path in (path for path in passed if path.memory in self._ideal):
            ideal = self._ideal[path.memory]
            overlaps = np.linalg.eigvalsh(path.state.seen_from(self._table, ideal))
            root += float(np.sqrt(np.maximum(overlaps, 0)).sum())
        size = math.prod(self._levels)
        weight = size / (size + 1) if self._given is None else 1.0
        return Measured(weight * max(1 - root**2 / accepted, 0.0), weight * leaks.total, accepted)

    def _start(self, noisy: bool) -> State:
        if self._given is None:
            return initial_states.entangled_state(self._system, self._levels, noisy)
        return initial_states.initial_state(self._system, self._given, noisy)

    def _paths(self, simulator: Simulator, schedule: Schedule, *observers: Observer) -> list[Path]:
        def observe(steps: Sequence[Step], paths: Sequence[Path]) -> None:
            for observer in observers:
                observer(steps, paths)

        try:
            paths = simulator.exact(schedule.operations, self._start(simulator.noisy), observe)
        except TooManyBranchesError as error:
            raise ValueError(f"{error} A fidelity needs them all: measure less.") from None
        return visible(paths, schedule.num_clbits)


def _principal(factor: Complex) -> Complex:
    """Drop the directions that a state lacks, since a square root would magnify their rounding."""
    vectors, weights, _ = np.linalg.svd(factor, full_matrices=False)
    return np.asarray((vectors * weights)[:, weights > 1e-8 * weights[0]])


class _Leaks:
    """An observer that adds up the population above e, before resets hide it."""

    def __init__(self, device: Device) -> None:
        self._system, self.total = system_of(device), 0.0

    def __call__(self, steps: Sequence[Step], paths: Sequence[Path]) -> None:
        if isinstance(steps[0], op.Reset):
            self.count([steps[0].ancilla], paths)

    def count(self, ancillas: Sequence[int], paths: Sequence[Path]) -> None:
        above = np.any([self._system.number(f"ancilla{j}") > 1 for j in ancillas], axis=0)
        self.total += sum(float(path.state.populations[above].sum()) for path in paths)
