"""The Wigner and characteristic functions as a lab measures them: simulated, or from its counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._checks import complex_array, listed, real_number, whole_number
from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES, check_size
from qiskit_bosonic_qsp._progress import progress_bar
from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.analysis.scan import Grid, Scan, distinct
from qiskit_bosonic_qsp.backend.schedules import check_options
from qiskit_bosonic_qsp.backend.simulate import simulate
from qiskit_bosonic_qsp.device.device import Device, assignment_errors, each, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.moving_frame import MovingFrame
from qiskit_bosonic_qsp.simulation.engines.backward import Backward
from qiskit_bosonic_qsp.simulation.engines.choice import make_engine
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver
from qiskit_bosonic_qsp.simulation.engines.parts import Part, controls_of, parts_of

_MOST_SHOTS = 10**15
_MOST_SCHEDULES = 10**5


class MeasuredValues(np.ndarray[Any, np.dtype[Any]]):
    """An array of measured values that knows its points, so that the plots can draw it.

    Attributes:
        alphas: The points. Arithmetic keeps them; a slice or a transpose has None.
    """

    alphas: Complex | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.shape != self.shape or not array.ndim or array.dtype.kind not in "fc":
            return np.asarray(array)[()]
        return _measured(array, self.alphas)

    def __reduce__(self) -> tuple[Any, ...]:
        return _measured, (np.asarray(self), self.alphas)


def wigner_tomography(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    alphas: ArrayLike,
    *,
    mode: int | Sequence[int] | None = None,
    where: Mapping[str, int] | None = None,
    shots: int | None = None,
    seed: int | None = 0,
    **options: Any,
) -> MeasuredValues:
    """Simulate the measurement of the Wigner function, by a displacement and a parity measurement.

    After the circuit, the mode is displaced by -α and its parity is read. The result is::

        W(α) = (2/π) (P(even) - P(odd))

    For two modes both are displaced, the parity is that of their total photon number, and the
    factor is (2/π)². The pulses and the readout have all of the device's errors, and nothing is
    rescaled. Without errors, this is `wigner` of the final state.

    Args:
        circuit: What prepares the state. After a `Schedule`, the measurement is compiled for the
            schedule's device too.
        device: What the pulses act on. Its cutoff must hold the displaced state.
        alphas: The complex points α, in any shape. For two modes, the last axis has length 2 and
            holds the displacement of each.
        mode: The mode to measure, if the device has several; or a pair of modes, for their joint
            Wigner function.
        where: Values of the circuit's registers to post-select on, such as ``{"parity": 1}``. By
            default the result is the average over the outcomes of its measurements.
        shots: The number of shots at each point, after any post-selection. By default the result
            has no shot noise.
        seed: The seed of the shot noise and of any sampled trajectories; None for a random one.
        **options: Those of `simulate`. The compile options apply to the measurement too, but
            `levels` is a promise about the circuit only: given it, the measurement is fitted to the
            levels that the displaced states reach.

    Returns:
        A real array with one value for each point. It carries the points as ``.alphas``, for
        `plot_wigner`.

    Raises:
        ValueError: If the points lie far beyond the cutoff, or no branch satisfies `where`.

    Example:
        >>> from qiskit_bosonic_qsp import presets
        >>> device = presets.ideal(16, assignment_error=0.05)
        >>> values = wigner_tomography(QuantumCircuit(4), device, [0, 0.5j])
        >>> (values * np.pi / 2).round(4).tolist()
        [0.9, 0.5459]
    """
    check_options(options, wigner_tomography, simulate)
    grid = Grid("alphas", alphas, "wigner", mode)
    return _simulated(circuit, device, grid, mode, where, shots, options | {"seed": seed})


def characteristic_tomography(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    betas: ArrayLike,
    *,
    mode: int | None = None,
    where: Mapping[str, int] | None = None,
    shots: int | None = None,
    seed: int | None = 0,
    **options: Any,
) -> MeasuredValues:
    """Simulate the measurement of the characteristic function, by a conditional displacement.

    The characteristic function is ``C(β) = <D(β)>``, with ``D(β) = exp(β a† - β* a)``. After the
    circuit, the ancilla is put in (|g> + |e>)/√2, and the mode is displaced by β/2 with it in |g>
    and by -β/2 with it in |e>. The ancilla is then read along the axis halfway between x and y,
    which gives ``(Re C + Im C)/√2``. A second experiment at -β gives ``(Re C - Im C)/√2``.

    The pulses and the readout have all of the device's errors, and nothing is rescaled. One
    conditional displacement is compiled for each distinct |β|.

    Args:
        circuit: What prepares the state. After a `Schedule`, the measurement is compiled for the
            schedule's device too.
        device: What the pulses act on. Its cutoff must hold the state displaced by β/2.
        betas: The complex points β, in any shape.
        mode: The mode to measure, if the device has several.
        where: Values of the circuit's registers to post-select on, such as ``{"parity": 1}``.
        shots: The number of shots of each of the two experiments at each point, after any
            post-selection. By default the result has no shot noise.
        seed: The seed of the shot noise and of any sampled trajectories; None for a random one.
        **options: Those of `simulate`. The compile options apply to the measurement too, which is
            fitted for the Fock levels that the prepared state occupies.

    Returns:
        A complex array in the shape of `betas`. It carries the points as ``.alphas``, for
        `plot_characteristic`.

    Raises:
        ValueError: If the points lie far beyond the cutoff, or no branch satisfies `where`.
        SynthesisError: If the device has no conditional displacement, as with a JC coupling.

    Example:
        >>> from qiskit_bosonic_qsp import presets
        >>> values = characteristic_tomography(QuantumCircuit(4), presets.ideal(16), [0, 1j])
        >>> values.real.round(4).tolist()  # exp(-|β|²/2) for the vacuum
        [1.0, 0.6065]
    """
    check_options(options, characteristic_tomography, simulate)
    grid = Grid("betas", betas, "characteristic", mode)
    return _simulated(circuit, device, grid, mode, where, shots, options | {"seed": seed})


def tomography_schedules(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    alphas: ArrayLike,
    kind: str = "wigner",
    *,
    mode: int | Sequence[int] | None = None,
    **options: Any,
) -> list[Schedule]:
    """Return the experiments of a tomography, to be played by a controller or a backend.

    They are the pulses that `wigner_tomography` and `characteristic_tomography` simulate. The
    preparation is compiled once, and simulated once to find the Fock levels that it occupies.

    Args:
        circuit: What prepares the state.
        device: The hardware.
        alphas: The complex points, as for `wigner_tomography`.
        kind: ``"wigner"`` or ``"characteristic"``.
        mode: The mode to measure, if the device has several; or a pair of modes, for their joint
            Wigner function.
        **options: Those of `compile_schedule`.

    Returns:
        One schedule for each point, in the order of ``alphas.ravel()``; or two in a row for a
        characteristic function. Each ends with a readout into a new last register,
        ``tomography``. Pass their counts to `tomography_values`.

    Example:
        >>> from qiskit_bosonic_qsp import QumodeBackend, presets
        >>> device, alphas = presets.ideal(16), [0, 0.5j]
        >>> schedules = tomography_schedules(QuantumCircuit(4), device, alphas)
        >>> counts = QumodeBackend(device).run(schedules, shots=10**5, seed=1).result().get_counts()
        >>> (tomography_values(counts, alphas) * np.pi / 2).round(1).tolist()
        [1.0, 0.6]
    """
    check_options(options, tomography_schedules, simulate)
    grid = Grid("alphas", alphas, kind, mode)
    check_size("The number of schedules", len(grid.settings), _MOST_SCHEDULES, "Use fewer alphas.")
    scan = Scan(circuit, device, grid, mode, None, {"engine": "native"} | options)
    start = circuit if isinstance(circuit, Schedule) else scan.result.schedule
    bit, name = start.num_clbits, "tomography"
    while name in dict(start.registers):
        name += "_"
    last = scan.readout
    ending = *scan.parity_map, op.Readout(last.ancilla, bit, last.duration + last.overlap)
    start = replace(start, num_clbits=bit + 1, registers=(*start.registers, (name, (bit,))))
    schedules = []
    with progress_bar(
        "Tomography", "schedules", total=len(grid.settings), show=scan.progress
    ) as bar:
        for setting in grid.settings:
            operations = *start.operations, *scan.displacement(setting), *ending
            reports = *start.reports, *scan.reports(setting)
            schedules.append(replace(start, operations=operations, reports=reports))
            bar.update()
    return schedules


def tomography_values(
    counts: Sequence[Mapping[str, int]],
    alphas: ArrayLike,
    kind: str = "wigner",
    *,
    mode: int | Sequence[int] | None = None,
    assignment_errors: Sequence[float] = (0.0, 0.0),
) -> MeasuredValues:
    """Turn the counts of `tomography_schedules` into a Wigner or characteristic function.

    Only the leftmost bit of each key is used, which is the last readout. To post-select on the
    circuit's own registers, remove the other keys first.

    Args:
        counts: For each schedule, the number of shots by bit string, as from Qiskit's
            ``get_counts``.
        alphas: As given to `tomography_schedules`.
        kind: As given to `tomography_schedules`.
        mode: As given to `tomography_schedules`. It matters only if it is a pair.
        assignment_errors: The probabilities of reading |g> as 1 and |e> as 0, for which the counts
            are corrected. If they differ, uncorrected values have an offset that biases
            `reconstruct_state`.

    Returns:
        What `wigner_tomography` or `characteristic_tomography` returns, for the plots and for
        `reconstruct_state`.

    Raises:
        ValueError: If counts are missing or malformed. The message names the experiment.

    Example:
        >>> values = tomography_values([{"0": 900, "1": 100}, {"1": 1000}], [0, 0.5])
        >>> (values * np.pi / 2).round(3).tolist()
        [0.8, -1.0]
    """
    grid = Grid("alphas", alphas, kind, mode)
    counts = [counts] if isinstance(counts, Mapping) else listed("counts", counts, "dicts")
    if len(counts) != len(grid.settings):
        raise ValueError(
            f"counts must hold one dict for each of the scan's {len(grid.settings)} schedules, got "
            f"{len(counts)}. Give alphas, kind and mode as for tomography_schedules."
        )
    ones = [_share_of_ones(f"counts[{index}]", one) for index, one in enumerate(counts)]
    given = complex_array("assignment_errors", assignment_errors).ravel().tolist()
    errors = np.array([real_number("assignment_errors", error) for error in given])
    if errors.shape != (2,) or errors.min() < 0 or errors.max() >= 0.5:
        raise ValueError(
            "assignment_errors must be the probabilities of reading |g> as 1 and |e> as 0, each "
            f"from 0 to below 0.5, got {assignment_errors!r:.80}."
        )
    return _measured(grid.values((np.array(ones) - errors[0]) / (1 - errors.sum())), grid.points)


def _share_of_ones(name: str, counts: Mapping[str, int]) -> float:
    if not isinstance(counts, Mapping) or not all(
        isinstance(key, str) and key.strip() and not key.strip("01 ") for key in counts
    ):
        raise ValueError(f"{name} must be a dict such as {{'0': 9, '1': 1}}, got {counts!r:.80}.")
    shots = {key: whole_number(f"{name}[{key!r}]", count, 0) for key, count in counts.items()}
    if not any(shots.values()):
        raise ValueError(f"{name} holds no shots. Measure that point again, or leave it out.")
    return sum(count for key, count in shots.items() if key.strip()[0] == "1") / sum(shots.values())


def _simulated(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    grid: Grid,
    mode: Any,
    where: Mapping[str, int] | None,
    shots: int | None,
    options: dict[str, Any],
) -> MeasuredValues:
    shots = None if shots is None else whole_number("shots", shots, 1, _MOST_SHOTS)
    scan = Scan(circuit, device, grid, mode, where, options)
    ones = _probabilities_of_one(scan, device, options.get("solver_options"))
    if shots:
        rng = np.random.default_rng(None if (seed := options["seed"]) is None else int(seed))
        ones = rng.binomial(shots, ones.clip(0, 1)) / shots
    return _measured(grid.values(ones), grid.points)


def _probabilities_of_one(
    scan: Scan, device: Device, solver_options: Mapping[str, Any] | None
) -> Real:
    """Take the readout's observable back through the pulses, to the prepared state."""
    system, ancilla = system_of(device), f"ancilla{scan.readout.ancilla}"
    # What the measurement leaves uncoupled from its ancilla cannot change the outcome.
    parts = parts_of(system, *controls_of(scan.largest + scan.parity_map))
    part = next(part for part in parts if system.position(ancilla) in part.inside)
    # A conditional displacement may take such a mode far past the cutoff on the way.
    moving = scan.grid.kind == "characteristic" and each(device, "max_photons")[scan.modes[0]]
    if moving:
        part = Part.of(system, range(len(system.dims)))
    what, cure = "The size in bytes of the measured density matrix", "Lower the cutoffs."
    check_size(what, 16 * part.dim**2, MAX_STATE_BYTES, cure)
    table = split_indices(system.dims, part.inside)
    state = sum(path.state.reduced(table) for path in scan.paths)

    jumps = part.own(jumps_of(device))
    backward = Backward(scan.result.engine, part, jumps, solver_options)
    before = backward.before
    if moving:
        frame = MovingFrame(device, jumps, Evolver(make_engine("native", system, jumps)))
        before = partial(frame.before, backward=backward)
    false_one, false_zero = assignment_errors(device)[scan.readout.ancilla]
    readout = np.diag(np.where(part.number(ancilla) > 0, 1 - false_zero, false_one) + 0j)
    weights = backward.before(part.share(scan.parity_map), readout) if scan.parity_map else readout

    # If the parity map ignores the modes' phases, rotating the state stands for rotating α, and
    # points of equal |α| share one simulation.
    numbers = np.array([part.number(f"mode{mode}") for mode in scan.modes])
    offsets = numbers[:, :, None] - numbers[:, None]
    symmetric = np.abs(weights[offsets.any(axis=0)]).max(initial=0) < 1e-12
    settings = np.abs(scan.grid.settings) if symmetric else scan.grid.settings
    angles, groups = np.angle(scan.grid.settings) * symmetric, distinct(settings)
    ones = np.empty(len(settings))
    with progress_bar("Tomography", "pulses", total=len(groups), show=scan.progress) as bar:
        for group in groups:
            run, after = scan.displacement(settings[group[0]]), weights
            if scan.lines_differ:
                # The lines smear the displacement into the parity map, so both go back together.
                run, after = scan.received(run + scan.parity_map), readout
            terms = before(part.share(run), after) * state
            ones[group] = _rotated_sums(terms, offsets, angles[group])
            bar.update()
    return ones


def _rotated_sums(terms: Complex, offsets: Integers, angles: Real) -> Real:
    """Return ``Σ terms exp(-i Σ_m angles[m] offsets[m])`` for each row of `angles`."""
    reach = offsets.max(axis=(1, 2))
    harmonics = np.zeros(2 * reach + 1, dtype=complex)
    np.add.at(harmonics, tuple(offsets), terms)
    axes = np.meshgrid(*(np.r_[: r + 1, -r:0] for r in reach), indexing="ij")
    orders = np.reshape(axes, (len(reach), -1))
    return np.array([(np.exp(-1j * row @ orders) @ harmonics.ravel()).real for row in angles])


def _measured(values: Real | Complex, alphas: Complex | None) -> MeasuredValues:
    measured = values.view(MeasuredValues)
    measured.alphas = alphas
    return measured
