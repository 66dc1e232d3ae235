"""Fit a device to the counts of any schedules."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from qiskit_bosonic_qsp._checks import listed, real_number
from qiskit_bosonic_qsp._progress import progress_bar
from qiskit_bosonic_qsp.backend.schedules import check_same_layout
from qiskit_bosonic_qsp.calibration.counts import Counts, one_per_schedule, tally
from qiskit_bosonic_qsp.calibration.likelihood import most_likely
from qiskit_bosonic_qsp.calibration.model.predictor import Predictor
from qiskit_bosonic_qsp.calibration.result import Calibration, calibration_from
from qiskit_bosonic_qsp.calibration.unknowns import unknowns_of
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule

LONGEST_REFLECTION = 21e-9
# Each reflection is two more unknowns on each line, and its echo lengthens every simulation.
_MAX_REFLECTION_SAMPLES = 512


def fit_device(
    device: Device,
    schedules: Sequence[Schedule],
    counts: Sequence[Counts],
    free: Iterable[str],
    *,
    longest_reflection: float = LONGEST_REFLECTION,
    progress: bool = True,
) -> Calibration:
    """Find the values of a device under which measured counts are most likely.

    The fit maximises ``Σ n ln p`` over all outcomes of all schedules, where n is an outcome's count
    and p its probability on the device, noise and lines included. It descends from the values in
    `device`, so these must be close enough that no phase in an experiment is off by more than
    about a radian. Fit short experiments first, and start the fit of longer ones from the result.

    Args:
        device: The first guess. Fields that are not `free` keep their values.
        schedules: The experiments, as they were played. Each starts from the ground state and
            records at least one bit. They may measure midway, reset and branch.
        counts: One dict for each schedule, as Qiskit's ``get_counts`` gives it, such as
            ``{"0": 480, "1": 520}``. Keys may also be integers or hexadecimal.
        free: The names of the fields to fit: any rate of the Hamiltonian, lifetime, thermal
            population, assignment error or ``"reset_error"``. ``"lines"`` stands for
            ``"lines.gain"``, ``"lines.delay"`` and ``"lines.response"``, of each driven line.
        longest_reflection: The delay, in seconds, up to which a line's response is fitted.
        progress: Whether a fit that takes over two seconds shows a progress bar.

    Returns:
        The fitted device, with its standard errors and χ².

    Raises:
        ValueError: If a field cannot be fitted, a schedule does not suit the device, or counts are
            missing or impossible. The message names the experiment by its index.

    Warns:
        UserWarning: If the data do not fix a value, if the model does not explain the data, or if
            an experiment reaches the cutoff.

    Example:
        >>> import qiskit_bosonic_qsp as bqsp
        >>> from qiskit import QuantumCircuit
        >>> guess, circuit = bqsp.Device.dispersive(chi=-2e6, cutoff=4), QuantumCircuit(3, 1)
        >>> _ = circuit.sx(2), circuit.measure(2, 0)
        >>> schedule = bqsp.compile_schedule(circuit, guess)
        >>> fit = bqsp.fit_device(guess, [schedule], [{"0": 4500, "1": 5500}], ["lines.gain"])
        >>> round(fit.device.lines["ancilla0"].gain, 3)  # The π/2 pulse turned too far.
        1.064
    """
    system_of(device)
    schedules = _checked(schedules, device)
    measured = one_per_schedule("counts", counts, len(schedules))
    played = {frozenset(play.channel for play in op.plays_in(s.operations)) for s in schedules}
    names = [free] if isinstance(free, str) else listed("free", free, "names of fields")
    longest = checked_reflection(longest_reflection, device)
    unknowns = unknowns_of(device, names, played, longest, loose=True)
    with progress_bar("Fitting the device", "batches", show=progress) as bar:
        predictor = Predictor(unknowns, bar.update)
        predictor.add(schedules, unknowns.start)
        tallies = [
            tally(measured[index], outcomes, schedules[index].num_clbits, f"Experiment {index}")
            for index, outcomes in enumerate(predictor.outcomes)
        ]
        estimate = most_likely(predictor, tallies, unknowns.start)
    return calibration_from(estimate, predictor, schedules)


def checked_reflection(longest_reflection: float, device: Device) -> float:
    """Return the argument of that name, checked."""
    longest, limit = real_number("longest_reflection", longest_reflection), _MAX_REFLECTION_SAMPLES
    if not 0 <= longest <= max(limit * device.dt, LONGEST_REFLECTION):
        raise ValueError(
            f"longest_reflection must be from 0 to {limit * device.dt:g} seconds, which is {limit} "
            f"samples, got {longest:g}."
        )
    return longest


def _checked(schedules: Iterable[Schedule], device: Device) -> list[Schedule]:
    given = listed(
        "schedules", [schedules] if isinstance(schedules, Schedule) else schedules, "Schedules"
    )
    if not given:
        raise ValueError("schedules is empty. Give at least one experiment.")
    for index, schedule in enumerate(given):
        if not isinstance(schedule, Schedule):
            raise TypeError(
                f"Experiment {index} is a {type(schedule).__name__}, but must be the Schedule that "
                "was played. compile_schedule makes one from a circuit."
            )
        check_same_layout(f"Experiment {index}", schedule, device)
        if not math.isclose(schedule.device.dt, device.dt):
            raise ValueError(
                f"Experiment {index} has samples of dt={schedule.device.dt:g}, but device has "
                f"dt={device.dt:g}. A line's taps are one dt apart, so they must be equal."
            )
    return given
