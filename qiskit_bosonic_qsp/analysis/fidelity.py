"""How close the pulses come to what a circuit is meant to do."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy.linalg import orth

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.analysis.inputs import Inputs, compiled_with_inputs, lowest_levels
from qiskit_bosonic_qsp.analysis.reference import TARGET_CURE, reference_schedule
from qiskit_bosonic_qsp.backend.result import merged_by_clbits
from qiskit_bosonic_qsp.backend.schedules import check_options
from qiskit_bosonic_qsp.backend.simulate import settings_of
from qiskit_bosonic_qsp.device.channels import moves_photons
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import Jump, jumps_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.program import HERALD_REGISTER as REGISTER
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.initial_states import check_state_size, entangled_state
from qiskit_bosonic_qsp.simulation.branching.runner import (
    Observer,
    Path,
    Step,
    TooManyBranchesError,
    populations_of,
    signals_of,
)
from qiskit_bosonic_qsp.simulation.branching.states import Kets
from qiskit_bosonic_qsp.simulation.simulator import Settings, Simulator

# Amplitudes below this are rounding errors of the exact reference.
_ROUNDING = 1e-8


def average_gate_fidelity(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    *,
    target: Any = None,
    code: Any = None,
    engine: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> float:
    """Return the fidelity of the simulated pulses, averaged over a space of input states.

    For a space of dimension D, with the entanglement fidelity F_e between the simulated channel and
    the exact one, it is::

        F = (D F_e + p) / (D + 1)

    Over the Fock states within `levels`, p = 1, which is the usual convention. Over a `code`, or
    over the stated inputs of a circuit's maps, p is the probability to end within the space of the
    exact outputs, so that leakage from the code counts in full.

    Ancillas are traced out, except one in which a map is meant to leave its output. A measurement's
    record counts as part of the output, unless `target` has no clbits. With ``herald=True`` it is
    the fidelity of the runs that pass.

    Args:
        circuit: A circuit, lowered or not, or a `Schedule`.
        device: What the pulses act on, with its noise.
        target: What should happen: a logical circuit, a gate, or a unitary on all the modes. By
            default `circuit` itself, if that is not lowered.
        code: Rows that span the states to average over, of shape (D, product of the cutoffs). For
            two modes with the words a and b, that is ``np.kron(b, a)``. It does not restrict the
            levels that the pulses are fitted for, except with ``levels="auto"``.
        engine: As for `simulate`.
        solver_options: As for `simulate`.
        **options: Those of `compile_schedule`. A `Schedule` takes `levels` alone. Compiled pulses
            are by default judged on the levels that they were made for. With ``levels="auto"``
            and no `code`, the input is the vacuum, or those of a map that opens the circuit.

    Returns:
        F, from 0 to 1. A warning comes if the pulses take the inputs to the cutoff.

    Raises:
        ValueError: If a schedule or a lowered circuit comes without a `target`.

    Example:
        >>> from qiskit_bosonic_qsp import SNAPGate, presets
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.append(SNAPGate([0.0, 1.0, -2.0], cutoff=4), [0, 1])
        >>> round(average_gate_fidelity(circuit, presets.ideal(4)), 12)
        1.0
    """
    check_options(options, average_gate_fidelity)
    settings = settings_of(engine, solver_options, options)
    comparison = Comparison(circuit, device, settings, options, target, code)
    return 1 - comparison.measure(device, jumps_of(device), watch=True).infidelity


@dataclass(frozen=True)
class Errors:
    """The errors found in one simulation.

    Attributes:
        leaked: The population that was reset from, or ends in, an ancilla's levels above e.
        accepted: The probability that no herald marks a failure.
        excited: The probability that an ancilla ends outside |g>, beyond what is meant to.
    """

    infidelity: float
    leaked: float
    accepted: float
    excited: float


class Comparison:
    """One schedule beside its exact reference, for one input state or for a space of them."""

    def __init__(
        self,
        circuit: QuantumCircuit | Schedule,
        device: Device,
        settings: Settings,
        options: dict[str, Any],
        target: Any,
        code: Any,
        initial_state: Any = None,
    ) -> None:
        system = system_of(device)
        self._system, self._settings = system, settings
        if isinstance(circuit, Schedule) and target is None:
            raise ValueError(f"A Schedule does not say what it is meant to do. {TARGET_CURE}")
        reference = reference_schedule(circuit if target is None else target, device)
        self._num_clbits = reference.num_clbits
        self._schedule, self._inputs = compiled_with_inputs(
            circuit, device, options, reference, code, initial_state
        )
        check_state_size(self._system, bool(jumps_of(device)), self._inputs.size)
        exact = Simulator(reference, reference.device, Settings()).exact
        ideal = _paths(exact, reference, self._inputs)
        self._ideal_excitation = _above(0, system, range(device.num_ancillas), ideal)
        spans = (step for step in op.walk(self._schedule.operations) if isinstance(step, op.Span))
        mapped = sorted({span.ancilla for span in spans if span.ancilla is not None})
        outputs = [device.num_modes + j for j in mapped if _above(0, system, [j], ideal) > 1e-9]
        self._table = split_indices(self._system.dims, [*range(device.num_modes), *outputs])
        self._ideal = {
            path.memory: _without_null_space(path.state.factor(self._table))
            for path in ideal
            if isinstance(path.state, Kets)
        }

    def measure(self, device: Device, jumps: Sequence[Jump], *, watch: bool) -> Errors:
        """Play the schedule on `device`, with these jumps in place of its own."""
        simulator = Simulator(self._schedule, device, self._settings, jumps)
        system, ancillas, leaked = self._system, range(device.num_ancillas), 0.0

        def count_leakage(steps: Sequence[Step], paths: Sequence[Path]) -> None:
            nonlocal leaked
            # A reset would hide the population above e from the final state.
            if isinstance(steps[0], op.Reset):
                leaked += _above(1, system, [steps[0].ancilla], paths)

        run = partial(self._watched, simulator) if watch else simulator.exact
        paths = _paths(run, self._schedule, self._inputs, count_leakage)
        leaked += _above(1, system, ancillas, paths)
        heralds = (bits for name, bits in self._schedule.registers if name.rstrip("_") == REGISTER)
        failed = sum(1 << bit for bits in heralds for bit in bits if bit >= self._num_clbits)
        passed = merged_by_clbits(
            (path for path in paths if not path.memory & failed), self._num_clbits
        )
        accepted = sum(path.probability for path in passed)
        if not accepted:
            raise ValueError("No run passes the heralds, so there is no state to compare.")
        excited = max(_above(0, system, ancillas, passed) / accepted - self._ideal_excitation, 0.0)
        wanted = [path for path in passed if path.memory in self._ideal]
        error = max(1 - sum(map(self._root_fidelity, wanted)) ** 2 / accepted, 0.0)
        weight = self._inputs.size / (self._inputs.size + 1)
        if self._inputs.levels:
            return Errors(weight * error, weight * leaked, accepted, excited)
        if self._inputs.size > 1:
            outside = max(1 - sum(map(self._population_in_outputs, wanted)) / accepted, 0.0)
            error = weight * error + (1 - weight) * outside
        return Errors(error, leaked, accepted, excited)

    def _watched(
        self,
        simulator: Simulator,
        program: Sequence[op.Operation],
        state: Kets,
        *observers: Observer,
    ) -> list[Path]:
        """Run with the simulator's warnings, those about the cutoff included."""
        levels, cutoffs = self._inputs.levels, self._system.cutoffs
        # An average over all of a mode's levels reaches any cutoff. Such a mode is checked from
        # the vacuum instead.
        checked = tuple(1 if n >= c else n for n, c in zip(levels, cutoffs, strict=False))
        signals = (signal for step in op.walk(program) for signal in signals_of(step))
        if checked != levels and any(moves_photons(signal.channel) for signal in signals):
            simulator.watched(program, entangled_state(lowest_levels(self._system, checked)))
        return simulator.watched(program, state, *observers, cutoffs=checked == levels)

    def _root_fidelity(self, path: Path) -> float:
        overlaps = np.linalg.eigvalsh(path.state.seen_from(self._table, self._ideal[path.memory]))
        return float(np.sqrt(np.maximum(overlaps, 0)).sum())

    def _population_in_outputs(self, path: Path) -> float:
        outputs = orth(self._ideal[path.memory].reshape(len(self._table), -1), _ROUNDING)
        return float(np.vdot(outputs, path.state.marginal(self._table) @ outputs).real)


def _paths(
    run: Callable[..., list[Path]], schedule: Schedule, inputs: Inputs, *observers: Observer
) -> list[Path]:
    try:
        return merged_by_clbits(
            run(schedule.operations, inputs.state, *observers), schedule.num_clbits
        )
    except TooManyBranchesError as error:
        raise ValueError(f"{error} A fidelity needs them all: measure less.") from None


def _above(level: int, system: System, ancillas: Iterable[int], paths: Sequence[Path]) -> float:
    """Return the probability that one of the ancillas is above `level`."""
    above = np.any([system.number(f"ancilla{j}") > level for j in ancillas], axis=0)
    return float(populations_of(paths)[above].sum())


def _without_null_space(factor: Complex) -> Complex:
    """Drop the directions that a state lacks, since a square root would magnify their rounding."""
    vectors, weights, _ = np.linalg.svd(factor, full_matrices=False)
    return np.asarray((vectors * weights)[:, weights > _ROUNDING * weights[0]])
