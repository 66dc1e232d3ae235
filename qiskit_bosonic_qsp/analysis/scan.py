"""The pulses that measure one point of phase space after another."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator

from qiskit_bosonic_qsp._checks import complex_array, one_of, whole_number
from qiskit_bosonic_qsp._limits import MAX_WIGNER_POINTS, check_size
from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.backend.result import paths_of
from qiskit_bosonic_qsp.backend.schedules import Playable
from qiskit_bosonic_qsp.backend.simulate import simulate
from qiskit_bosonic_qsp.circuit.conditional_gates import ConditionalDisplacementGate
from qiskit_bosonic_qsp.circuit.gaussian_gates import DisplacementGate
from qiskit_bosonic_qsp.circuit.measurements import JointParityMeasure, ParityMeasure
from qiskit_bosonic_qsp.circuit.phase_gates import ModeRotationGate
from qiskit_bosonic_qsp.circuit.registers import qumode_register
from qiskit_bosonic_qsp.compiler.tracking.ancillas import borrowed
from qiskit_bosonic_qsp.device.device import Device, on_grid, system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.predistortion import settling_time, through_lines
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import detuning_shifts
from qiskit_bosonic_qsp.simulation.branching.runner import Path, populations_of
from qiskit_bosonic_qsp.simulation.branching.watch import Watch
from qiskit_bosonic_qsp.simulation.engines.parts import Run
from qiskit_bosonic_qsp.simulation.engines.unitaries import displacement
from qiskit_bosonic_qsp.synthesis.options import OPTION_NAMES, Options
from qiskit_bosonic_qsp.transpiler.compile import compile_schedule

KINDS = ("wigner", "characteristic")
_MOST_DISPLACEMENTS = 10**4
# More excitation than this is the circuit's doing, and no longer that of noise.
_EXCITED = 0.1
# The edge of a scan is checked against the cutoff in this many directions.
_DIRECTIONS = 16
# The ancilla is read along this axis, so one fitted sequence gives both parts of <D(β)>: the
# mean of σz is Re(<D(β)> exp(-iφ)), and <D(-β)> is the complex conjugate of <D(β)>.
_READOUT_PHASE = math.pi / 4
# With α = 0 there would be no fit, and the photons would detune the ancilla's plain pulses.
_SMALLEST_ALPHA = 1e-8
# With unequal χ, some levels of opposite joint parity shift the ancilla almost alike. So the parity
# map is fitted for the levels that a scan fills, and by default only to the size of its noise.
_UNEQUAL_CHI_TOLERANCE = 1e-2
# So many points of a scan tell which levels it fills.
_SAMPLED_POINTS = 200


class Grid:
    """The points of a scan, and the experiments that measure them.

    Attributes:
        points: As the user gave them.
        shape: That of the measured values.
        settings: The displacement of each measured mode in each experiment, as (experiment, mode).
    """

    def __init__(self, name: str, points: ArrayLike, kind: str, mode: Any) -> None:
        self.name, self.kind = name, one_of("kind", kind, KINDS)
        count = len(mode) if isinstance(mode, list | tuple) else 1
        if count not in (1, 2) or (count == 2 and kind != "wigner"):
            raise ValueError(f"mode must be one mode, or two for a Wigner function; got {mode!r}.")
        if isinstance(points, np.ndarray):
            check_size(f"The number of {name}", points.size, MAX_WIGNER_POINTS, "Use fewer.")
        self.points = complex_array(name, points)
        if not self.points.size:
            raise ValueError(f"{name} is empty. Give at least one point.")
        if count == 2 and self.points.shape[-1:] != (2,):
            raise ValueError(
                f"For two modes, the last axis of {name} must hold one value for each; got shape "
                f"{self.points.shape}."
            )
        self.shape = self.points.shape[:-1] if count == 2 else self.points.shape
        self.settings = self.points.reshape(-1, count)
        if kind == "characteristic":
            self.settings = (self.settings * [1, -1]).reshape(-1, 1)

    def values(self, ones: Real) -> Real | Complex:
        """Return the function, from the probability of a recorded 1 in each experiment."""
        means: Any = 1 - 2 * ones
        if self.kind == "wigner":
            means = means * (2 / math.pi) ** self.settings.shape[1]
        else:
            means = means.reshape(-1, 2) @ np.exp([1j * _READOUT_PHASE, -1j * _READOUT_PHASE])
        return np.asarray(means.reshape(self.shape))


class Scan:
    """A simulated preparation, and the pulses that measure its state at the points of a grid.

    Each experiment plays `displacement`, then `parity_map`, then `readout`.

    Attributes:
        result: The simulation of the preparation.
        paths: Its selected branches, normalised.
        modes: The measured modes.
        parity_map: Empty for a characteristic function, whose displacement acts on the ancilla.
        lines_differ: Whether the pulses are predistorted for other lines than the device has.
    """

    def __init__(
        self,
        circuit: Playable,
        device: Device,
        grid: Grid,
        mode: Any,
        where: Mapping[str, int] | None,
        options: Mapping[str, Any],
    ) -> None:
        system = system_of(device)
        self.grid, self.modes = grid, _checked_modes(mode, system)
        # A conditional displacement moves the state by half of β.
        shifts = -grid.settings if grid.kind == "wigner" else grid.settings / 2
        _check_reach(grid, shifts, [system.cutoffs[m] for m in self.modes])
        if not isinstance(where, Mapping | None):
            raise TypeError(f'where must be a dict such as {{"parity": 1}}, got {where!r}.')
        compiling = {name: value for name, value in options.items() if name in OPTION_NAMES}
        parsed = Options.parse(compiling)
        if isinstance(circuit, Schedule):
            options = {n: v for n, v in options.items() if n not in compiling or n == "progress"}
        self.result, self.progress = simulate(circuit, device, **options), parsed.progress
        selected = self.result.where(**(where or {}))
        self.paths = [Path(0, p.state.scaled(1 / selected.probability)) for p in paths_of(selected)]

        outermost = {m: _outermost(column) for m, column in zip(self.modes, shifts.T, strict=True)}
        _warn_of_cutoff(system, outermost, self.paths)
        believed = circuit.device if isinstance(circuit, Schedule) else device
        self._device, self._true_device = believed.replace(cutoff=device.cutoff), device
        self._options = {n: v for n, v in compiling.items() if n not in ("herald", "start_from")}
        self._displacements: dict[tuple[float, ...], Schedule] = {}
        self.lines_differ = believed.lines != device.lines
        circuit = self._empty_circuit()
        if grid.kind == "wigner":
            if len({tuple(row[m] for row in system.coupling) for m in self.modes}) > 1:
                self._options.setdefault("tolerance", _UNEQUAL_CHI_TOLERANCE)
                populations = _mean_populations(selected.mode_state(), self.modes, shifts)
                self._options |= {"levels": "auto", "initial_state": np.diag(populations)}
            elif parsed.levels is not None:
                reached = _reached_levels(system, outermost, self.paths, parsed.tolerance)
                self._options["levels"] = reached
            cutoffs = [system.cutoffs[m] for m in self.modes]
            parity = ParityMeasure(*cutoffs) if len(cutoffs) == 1 else JointParityMeasure(cutoffs)
            circuit.append(parity, [q for m in self.modes for q in circuit.qregs[m]], [0])
        else:
            circuit.measure(circuit.qregs[-1][borrowed(system, self.modes, frozenset())], 0)
        # What follows the first readout cannot change its record.
        measurement = compile_schedule(circuit, self._device, **self._options)
        operations, self._measurement_reports = measurement.operations, measurement.reports
        self.readout = next(each for each in operations if isinstance(each, op.Readout))
        self.parity_map = _evolution(operations[: operations.index(self.readout)])
        _warn_of_ancilla(system, self.readout.ancilla, self.paths)
        if grid.kind == "characteristic":
            # Averaged over its phase, the state suits a fit that serves every direction of β.
            self._options["initial_state"] = np.diag(selected.mode_state().probabilities())
            levels = _reached_levels(system, {}, self.paths, parsed.tolerance)
            levels[self.modes[0]] = system.cutoffs[self.modes[0]]
            self._options["levels"] = levels if parsed.levels is None else "auto"
        # One warning about the errors of the displacements is enough: that of the largest.
        largest = np.abs(grid.settings[np.abs(shifts).sum(axis=1).argmax()])
        self.largest = _evolution(self._compiled(largest).operations)

    def displacement(self, setting: Complex | Real) -> Run:
        """Return the pulses for one experiment: those for real values, in rotated frames."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            run = _evolution(self._compiled(np.abs(setting)).operations)
        turns = [(f"mode{m}", float(a)) for m, a in zip(self.modes, np.angle(setting), strict=True)]
        before = (op.ShiftFrame(name, -angle) for name, angle in turns)
        return (*before, *run, *(op.ShiftFrame(name, angle) for name, angle in turns))

    def reports(self, setting: Complex) -> tuple[LoweringReport, ...]:
        """Return the reports of one experiment, whose `displacement` is compiled already."""
        return *self._compiled(np.abs(setting)).reports, *self._measurement_reports

    def received(self, run: Run) -> Run:
        """Return what reaches the chip, if the pulses were predistorted for other lines."""
        return _evolution(through_lines(run, 0, self._device, self._true_device))

    def _compiled(self, radii: Real) -> Schedule:
        if (key := tuple(radii.round(12).tolist())) not in self._displacements:
            circuit = self._empty_circuit()
            # Predistortion lengthens pulses, and the preparation's must not reach into these.
            if settling := settling_time(self._device):
                circuit.delay(settling, unit="s")
                circuit.barrier()
                shifts = detuning_shifts(system_of(self._device), on_grid(self._device, settling))
                angles = {shift.subsystem: shift.angle for shift in shifts}
                for register, cutoff in zip(circuit.qregs, self._device.cutoffs, strict=False):
                    if register.name in angles:
                        circuit.append(ModeRotationGate(angles[register.name], cutoff), register)
            for mode, radius in zip(self.modes, key, strict=True):
                cutoff, wires = self._device.cutoffs[mode], circuit.qregs[mode]
                if self.grid.kind == "wigner":
                    circuit.append(DisplacementGate(-radius, cutoff), wires)
                    continue
                alpha = max(radius / 2, _SMALLEST_ALPHA)
                circuit.h(ancilla := circuit.qregs[-1][self.readout.ancilla])
                circuit.append(ConditionalDisplacementGate(alpha, cutoff), [*wires, ancilla])
                circuit.u(math.pi / 2, 0, math.pi + _READOUT_PHASE, ancilla)
            self._displacements[key] = compile_schedule(circuit, self._device, **self._options)
        return self._displacements[key]

    def _empty_circuit(self) -> QuantumCircuit:
        modes = [qumode_register(c, f"mode{m}") for m, c in enumerate(self._device.cutoffs)]
        ancillas = AncillaRegister(self._device.num_ancillas, "ancilla")
        return QuantumCircuit(*modes, ancillas, ClassicalRegister(1))


def distinct(settings: Real | Complex) -> list[Integers]:
    """Return the rows of `settings` in groups that are equal up to rounding."""
    _, kinds = np.unique(settings.round(12), axis=0, return_inverse=True)
    counts = np.bincount(kinds := kinds.ravel())
    cure = "Use fewer points, or a grid around 0, whose points of equal modulus share one."
    check_size("The number of displacements to simulate", len(counts), _MOST_DISPLACEMENTS, cure)
    return np.split(np.argsort(kinds, kind="stable"), np.cumsum(counts)[:-1])


def _evolution(operations: Sequence[op.Operation]) -> Run:
    played = [each for each in operations if not isinstance(each, op.Mark | op.Span)]
    run = tuple(each for each in played if isinstance(each, op.Evolution))
    assert len(run) == len(played), "The pulses before a first readout cannot branch."
    return run


def _checked_modes(mode: Any, system: System) -> tuple[int, ...]:
    if mode is None and system.num_modes > 1:
        raise ValueError(f"The device has {system.num_modes} modes. Choose one with mode=.")
    given = mode if isinstance(mode, list | tuple) else [0 if mode is None else mode]
    modes = tuple(whole_number("mode", m, 0, system.num_modes - 1) for m in given)
    if len(set(modes)) < len(modes):
        raise ValueError(f"mode must name two different modes, got {mode!r}.")
    return modes


def _check_reach(grid: Grid, shifts: Complex, cutoffs: Sequence[int]) -> None:
    for shift, cutoff in zip(np.abs(shifts).max(axis=0), cutoffs, strict=True):
        if shift > 2 * math.sqrt(cutoff):
            raise ValueError(
                f"{grid.name} reach a displacement by {shift:.3g}, which moves every state past "
                f"cutoff={cutoff}. Use smaller {grid.name}, or a cutoff well above its square."
            )
    distinct(np.abs(grid.settings))


def _outermost(shifts: Complex) -> list[op.Kick]:
    """Return the largest displacement in each direction, as the pulse on mode 0 that makes it."""
    turns = np.exp(1j * math.tau * np.arange(_DIRECTIONS) / _DIRECTIONS)
    farthest = sorted({(shifts * turn).real.argmax() for turn in turns})
    return [op.Kick("mode0", 2j * complex(shifts[index])) for index in farthest]


def _warn_of_cutoff(
    system: System, outermost: Mapping[int, list[op.Kick]], paths: Sequence[Path]
) -> None:
    watch = Watch(system)
    for mode, kicks in outermost.items():
        for kick in kicks:
            watch((op.Kick(f"mode{mode}", kick.area),), paths)
    watch.report([])


def _warn_of_ancilla(system: System, ancilla: int, paths: Sequence[Path]) -> None:
    excited = populations_of(paths)[system.number(f"ancilla{ancilla}") > 0].sum()
    if excited > _EXCITED:
        warn(
            f"The circuit leaves ancilla {ancilla} excited with probability {excited:.2g}, and the "
            "tomography needs it in |g>. End the circuit with a reset of the ancilla."
        )


def _reached_levels(
    system: System, outermost: Mapping[int, list[op.Kick]], paths: Sequence[Path], tail: float
) -> list[int]:
    """Return the levels of each mode that hold all but `tail` of every displaced state."""
    levels = []
    for mode, cutoff in enumerate(system.cutoffs):
        table = split_indices(system.dims, [mode])[:cutoff]
        state = np.sum([path.state.reduced(table) for path in paths], axis=0)
        shifts = (blocks.unitary(System.of_modes([cutoff]), k) for k in outermost.get(mode, ()))
        states = [state, *(shift @ state @ shift.conj().T for shift in shifts)]
        tails = np.cumsum([each.diagonal().real[::-1] for each in states], axis=1).max(axis=0)
        levels.append(max(1 + (mode in outermost), int((tails > tail * tails[-1]).sum())))
    return levels


def _mean_populations(state: DensityMatrix, modes: Sequence[int], shifts: Complex) -> Real:
    """Return the populations of the modes' levels after each displacement, on average."""
    rows = []
    for shift in np.random.default_rng(0).permutation(shifts)[:_SAMPLED_POINTS]:
        displaced = state
        for mode, alpha in zip(modes, shift, strict=True):
            matrix = displacement(complex(alpha), state.dims()[mode])
            displaced = displaced.evolve(Operator(matrix, [len(matrix)], [len(matrix)]), [mode])
        rows.append(displaced.probabilities())
    return np.asarray(np.mean(rows, axis=0))
