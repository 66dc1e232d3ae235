"""The Wigner function as a lab measures it: displace, map the parity to an ancilla, and read."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Instruction

from qiskit_bosonic_qsp._checks import complex_array, whole_number
from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES, MAX_WIGNER_POINTS, check_size
from qiskit_bosonic_qsp._progress import progress_bar
from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.backend.result import paths_of
from qiskit_bosonic_qsp.backend.schedules import check_options
from qiskit_bosonic_qsp.backend.simulate import simulate
from qiskit_bosonic_qsp.circuit.gaussian_gates import DisplacementGate
from qiskit_bosonic_qsp.circuit.measurements import ParityMeasure
from qiskit_bosonic_qsp.circuit.registers import qumode_register
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.instruments import Instruments
from qiskit_bosonic_qsp.simulation.branching.runner import Path
from qiskit_bosonic_qsp.simulation.branching.states import Kets
from qiskit_bosonic_qsp.simulation.branching.watch import Watch
from qiskit_bosonic_qsp.simulation.engines.backward import Backward
from qiskit_bosonic_qsp.simulation.engines.parts import Part, Run, controls_of, parts_of
from qiskit_bosonic_qsp.synthesis.options import OPTION_NAMES, Options
from qiskit_bosonic_qsp.transpiler.compile import compile_schedule

_MOST_DISPLACEMENTS = 10**4
# More excitation than this is the circuit's doing, and no longer that of noise.
_EXCITED = 0.1
# The edge of a scan is checked against the cutoff in this many directions.
_DIRECTIONS = 16


class MeasuredWigner(np.ndarray[Any, np.dtype[np.float64]]):
    """An array of measured values that knows its points, so that `plot_wigner` can draw it.

    Attributes:
        alphas: The points. Arithmetic keeps them; a slice or a transpose has None.
    """

    alphas: Complex | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.shape != self.shape or not array.ndim or array.dtype.kind != "f":
            return np.asarray(array)[()]
        return _measured(array, self.alphas)

    def __reduce__(self) -> tuple[Any, ...]:
        return _measured, (np.asarray(self), self.alphas)


def wigner_tomography(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    alphas: ArrayLike,
    *,
    mode: int | None = None,
    where: Mapping[str, int] | None = None,
    **options: Any,
) -> MeasuredWigner:
    """Return ``(2/π) (P(even) - P(odd))`` after the circuit and a displacement by each -α.

    The displacement and the parity measurement are real pulses and a real readout, with all of the
    device's errors, and nothing is rescaled. Without errors this is `wigner` of the final state.

    Args:
        circuit: What prepares the state. After a `Schedule`, the measurement is compiled for the
            schedule's device too.
        device: What the pulses act on.
        alphas: The complex points, in any shape, which is that of the result.
        mode: Which mode to measure, if the device has several.
        where: Values of the circuit's registers to post-select on, such as ``{"parity": 1}``. By
            default the result is the average over the outcomes of its measurements.
        **options: Those of `simulate`. The compile options apply to the measurement too, but
            `levels` is a promise about the circuit only: given it, the measurement is fitted to the
            levels that the displaced states reach.

    Example:
        >>> from qiskit_bosonic_qsp import presets
        >>> device = presets.ideal(16, assignment_error=0.05)
        >>> values = wigner_tomography(QuantumCircuit(4), device, [0, 0.5j])
        >>> (values * np.pi / 2).round(4).tolist()
        [0.9, 0.5459]
    """
    check_options(options, wigner_tomography, simulate)
    system = system_of(device)
    mode = _checked_mode(mode, system)
    points = _checked_points(alphas, system.cutoffs[mode])
    if not isinstance(where, Mapping | None):
        raise TypeError(f'where must be a dict such as {{"parity": 1}}, got {where!r}.')
    compiling = {name: value for name, value in options.items() if name in OPTION_NAMES}
    parsed = Options.parse(compiling)
    if isinstance(circuit, Schedule):
        options = {
            n: value for n, value in options.items() if n not in compiling.keys() - {"progress"}
        }
    result = simulate(circuit, device, **options)
    paths = paths_of(result.where(**(where or {})))

    outermost = _outermost(points)
    _warn_of_cutoff(system, mode, outermost, paths)
    levels = None
    if parsed.levels is not None:
        levels = _reached_levels(system, mode, outermost, paths, parsed.tolerance)
    compiling.update(levels=levels, herald=False)
    pulses = _MeasurementPulses(
        result.schedule.device.replace(cutoff=device.cutoff), mode, compiling
    )
    parity_map, readout = pulses.parity()

    # What the parity map leaves uncoupled from the mode cannot change its outcome.
    part = next(p for p in parts_of(system, *controls_of(parity_map)) if mode in p.inside)
    what, cure = "The size in bytes of the measured density matrix", "Lower the cutoffs."
    check_size(what, 16 * part.dim**2, MAX_STATE_BYTES, cure)
    table = split_indices(system.dims, part.inside)
    state = sum(path.state.reduced(table) for path in paths) / sum(p.probability for p in paths)
    _warn_of_ancilla(part, readout.ancilla, np.diagonal(state).real)

    jumps = part.own(jumps_of(device))
    backward = Backward(result.engine, part, jumps, options.get("solver_options"))
    reads_odd = np.diag(_probabilities_of_one(device, readout)[table[:, 0]]).astype(complex)
    reads_odd = backward.before(part.share(parity_map), reads_odd)

    # If the measurement ignores the mode's phase, turning the state stands for turning α.
    offsets = np.subtract.outer(part.number(f"mode{mode}"), part.number(f"mode{mode}"))
    symmetric = np.abs(reads_odd[offsets != 0]).max(initial=0) < 1e-12
    flat = points.ravel()
    displacements, which = _distinct(np.abs(flat) if symmetric else flat)
    angles = np.angle(flat) if symmetric else np.zeros(len(flat))
    odd = np.empty(len(flat))
    with progress_bar("Tomography", "pulses", total=len(which), show=parsed.progress) as bar:
        for alpha, chosen in zip(displacements, which, strict=True):
            run = pulses.displacement(-alpha, quiet=alpha != displacements[-1])
            terms = backward.before(part.share(run), reads_odd) * state
            odd[chosen] = _rotated_sums(terms, offsets, angles[chosen])
            bar.update()
    return _measured((2 / math.pi * (1 - 2 * odd)).reshape(points.shape), points)


class _MeasurementPulses:
    """Compiles the steps of the measurement of one mode."""

    def __init__(self, device: Device, mode: int, options: dict[str, Any]) -> None:
        self._device, self._mode, self._options = device, mode, options
        self._cutoff = device.cutoffs[mode]

    def parity(self) -> tuple[Run, op.Readout]:
        """Return the parity map and its readout. What follows that cannot change the record."""
        operations = self._compiled(ParityMeasure(self._cutoff))
        end, readout = next((i, o) for i, o in enumerate(operations) if isinstance(o, op.Readout))
        return _evolution(operations[:end]), readout

    def displacement(self, alpha: complex, quiet: bool) -> Run:
        """Return a displacement. One warning about their errors is enough for a whole scan."""
        with warnings.catch_warnings():
            if quiet:
                warnings.simplefilter("ignore", UserWarning)
            return _evolution(self._compiled(DisplacementGate(alpha, self._cutoff)))

    def _compiled(self, instruction: Instruction) -> tuple[op.Operation, ...]:
        modes = [qumode_register(c, f"mode{m}") for m, c in enumerate(self._device.cutoffs)]
        circuit = QuantumCircuit(*modes, ClassicalRegister(1))
        circuit.append(instruction, modes[self._mode], circuit.clbits[: instruction.num_clbits])
        return compile_schedule(circuit, self._device, **self._options).operations


def _evolution(operations: Sequence[op.Operation]) -> Run:
    played = [each for each in operations if not isinstance(each, op.Mark | op.Span)]
    run = tuple(each for each in played if isinstance(each, op.Evolution))
    assert len(run) == len(played), "The pulses before a first readout cannot branch."
    return run


def _measured(values: Real, alphas: Complex | None) -> MeasuredWigner:
    measured = values.view(MeasuredWigner)
    measured.alphas = alphas
    return measured


def _checked_points(alphas: ArrayLike, cutoff: int) -> Complex:
    if isinstance(alphas, np.ndarray):
        check_size("The number of alphas", alphas.size, MAX_WIGNER_POINTS, "Use fewer.")
    points = complex_array("alphas", alphas)
    if not points.size:
        raise ValueError("alphas is empty. Give at least one point.")
    if (farthest := np.abs(points).max()) > 2 * math.sqrt(cutoff):
        raise ValueError(
            f"alphas reach |α| = {farthest:.3g}, which moves every state past cutoff={cutoff}. "
            "Use smaller alphas, or a cutoff well above |α|²."
        )
    _distinct(np.abs(points.ravel()))
    return points


def _checked_mode(mode: int | None, system: System) -> int:
    if mode is None and system.num_modes > 1:
        raise ValueError(f"The device has {system.num_modes} modes. Choose one with mode=.")
    return whole_number("mode", 0 if mode is None else mode, 0, system.num_modes - 1)


def _distinct(alphas: Real | Complex) -> tuple[list[complex], list[Integers]]:
    """Return the displacements that differ by more than rounding, and where each is needed."""
    _, first, kinds = np.unique(alphas.round(12), return_index=True, return_inverse=True)
    cure = "Use fewer alphas, or a grid around 0, whose points of equal |α| share one."
    check_size("The number of displacements to simulate", len(first), _MOST_DISPLACEMENTS, cure)
    edges = np.cumsum(np.bincount(kinds))[:-1]
    return [complex(a) for a in alphas[first]], np.split(np.argsort(kinds, kind="stable"), edges)


def _outermost(points: Complex) -> list[complex]:
    """Return the farthest point in each direction. One of them pushes any state the farthest."""
    flat, turns = points.ravel(), np.exp(1j * math.tau * np.arange(_DIRECTIONS) / _DIRECTIONS)
    return [complex(flat[i]) for i in sorted({(flat * turn).real.argmax() for turn in turns})]


def _kick(mode: int, alpha: complex) -> op.Kick:
    return op.Kick(f"mode{mode}", 2j * alpha)


def _warn_of_cutoff(
    system: System, mode: int, alphas: Sequence[complex], paths: Sequence[Path]
) -> None:
    total = sum(path.probability for path in paths)
    paths, watch = [Path(0, path.state.scaled(1 / total)) for path in paths], Watch(system)
    for alpha in alphas:
        watch((_kick(mode, -alpha),), paths)
    watch.report([])


def _warn_of_ancilla(part: Part, ancilla: int, populations: Real) -> None:
    if (excited := populations[part.number(f"ancilla{ancilla}") > 0].sum()) > _EXCITED:
        warn(
            f"The circuit leaves ancilla {ancilla} excited with probability {excited:.2g}, and the "
            "parity measurement needs it in |g>. End the circuit with a reset of the ancilla."
        )


def _reached_levels(
    system: System, mode: int, alphas: Sequence[complex], paths: Sequence[Path], tail: float
) -> list[int]:
    """Return the levels of each mode that hold all but `tail` of every displaced state."""
    levels = []
    for index, cutoff in enumerate(system.cutoffs):
        table = split_indices(system.dims, [index])[:cutoff]
        states = [np.sum([path.state.reduced(table) for path in paths], axis=0)]
        if index == mode:
            shifts = (blocks.unitary(System.of_modes([cutoff]), _kick(0, -a)) for a in alphas)
            states += [shift @ states[0] @ shift.conj().T for shift in shifts]
        tails = np.cumsum([state.diagonal().real[::-1] for state in states], axis=1).max(axis=0)
        levels.append(max(1 + (index == mode), int((tails > tail * tails[-1]).sum())))
    return levels


def _probabilities_of_one(device: Device, readout: op.Readout) -> Real:
    """Return the probability that each basis state is recorded as 1."""
    every_state = Kets(np.ones((system_of(device).dim, 1, 1), dtype=complex))
    return Instruments(device, device.cutoffs).outcomes(readout, every_state)[1].populations


def _rotated_sums(terms: Complex, offsets: Integers, angles: Real) -> Real:
    """Return ``Σ terms exp(-i angle offsets)`` for each angle; `terms` is Hermitian."""
    lower = offsets >= 0
    harmonics = np.zeros(offsets.max() + 1, dtype=complex)
    np.add.at(harmonics, offsets[lower], terms[lower])
    harmonics[1:] *= 2
    return np.asarray(polyval(np.exp(-1j * angles), harmonics).real)
