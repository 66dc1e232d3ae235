"""What a fit to counts found, and how far it can be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp._units import scale_of
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.calibration.counts import key_of
from qiskit_bosonic_qsp.calibration.likelihood import Estimate
from qiskit_bosonic_qsp.calibration.model.paths import MAX_PASSES, UNFINISHED
from qiskit_bosonic_qsp.calibration.model.predictor import Predictor
from qiskit_bosonic_qsp.calibration.model.space import line_of
from qiskit_bosonic_qsp.calibration.unknowns import LINE_PARTS, Unknown, Unknowns, table_of
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.device.fields import FIELDS, as_tuples
from qiskit_bosonic_qsp.pulses.schedule import Schedule

# A right model is called wrong once in this many fits.
_FALSE_ALARMS = 1e-4
# The data do not fix a value if the prior accounts for more than this share of its variance.
_PRIOR_SHARE = 0.5
# A probability may be off by about the population that reaches a mode's top level, or that is
# left in a loop. Beyond this, that matters beside the shot noise of a few thousand shots.
_LOST_POPULATION = 2e-3


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """A device fitted to measured counts, as `calibrate` and `fit_device` return it.

    Print it for a table of the values, and draw it with `plot_calibration`.

    Attributes:
        device: The device with the most likely values. Compile for this one.
        uncertainties: The standard error of each fitted field, in the field's unit. It is one
            number, or a tuple shaped like the field on a device with several modes or ancillas. An
            entry is 0 if it was not fitted, and infinite if the data do not fix it. ``"lines"``
            holds, for each channel, a dict with the errors of ``"gain"``, ``"delay"`` and each tap
            of ``"response"``.
        chi_squared: ``Σ (n - N p)² / (N p)`` over all outcomes, divided by `degrees_of_freedom`.
            Here n is an outcome's count, p its fitted probability and N its experiment's shots. It
            is near 1 if the model explains the data, and NaN if no degree of freedom is left.
        degrees_of_freedom: The number of independent counts, less the number of values that the
            data fix. A value that they fix only in part counts as that part.
        schedules: The experiments.
        counts: The measured counts of each experiment.
        probabilities: The probability of each outcome of each experiment, on `device`.

    Example:
        >>> import qiskit_bosonic_qsp as bqsp
        >>> from qiskit import QuantumCircuit
        >>> guess, circuit = bqsp.Device.dispersive(chi=-2e6, cutoff=4), QuantumCircuit(3, 1)
        >>> _ = circuit.measure(2, 0)
        >>> schedule = bqsp.compile_schedule(circuit, guess)
        >>> bqsp.fit_device(guess, [schedule] * 2, [{"0": 975, "1": 25}, {"0": 965, "1": 35}],
        ...                 ["assignment_error"])
        <Calibration: 2 experiments, 2,000 shots, χ² = 1.72 per degree of freedom
          assignment_error  0.0300 ± 0.0038>
    """

    device: Device
    uncertainties: dict[str, Any]
    chi_squared: float
    degrees_of_freedom: float
    schedules: tuple[Schedule, ...]
    counts: tuple[dict[str, int], ...]
    probabilities: tuple[dict[str, float], ...]

    def __repr__(self) -> str:
        shots = sum(sum(counts.values()) for counts in self.counts)
        rows = list(self._rows())
        width = max(len(name) for name, _ in rows)
        head = (
            f"<Calibration: {len(self.counts)} experiments, {shots:,} shots, "
            f"χ² = {self.chi_squared:.2f} per degree of freedom"
        )
        return "\n".join([head, *(f"  {name:{width}}  {text}" for name, text in rows)]) + ">"

    def _rows(self) -> Iterator[tuple[str, str]]:
        for field, errors in self.uncertainties.items():
            if field != "lines":
                values = table_of(self.device, field)
                for where, error in np.ndenumerate(np.broadcast_to(errors, values.shape)):
                    if error:
                        text = _with_error(values[where], error, FIELDS[field].unit)
                        yield _label(self.device, field, where), text
        for channel, errors in self.uncertainties.get("lines", {}).items():
            line = line_of(self.device, channel)
            if errors["gain"]:
                yield f"{channel} gain", _with_error(abs(line.gain), errors["gain"], "")
            if errors["delay"]:
                yield f"{channel} delay", _with_error(line.delay, errors["delay"], "s")


def _with_error(value: float, error: float, unit: str) -> str:
    factor, prefix = scale_of(value) if unit in ("Hz", "s") else (1.0, "")
    suffix = f" {prefix}{unit}" if unit in ("Hz", "s") else ""
    if math.isinf(error):
        return f"{value / factor:.4g}{suffix}, not fixed by the data"
    digits = max(1 - math.floor(math.log10(error / factor)), 0)
    return f"{value / factor:.{digits}f} ± {error / factor:.{digits}f}{suffix}"


def _label(device: Device, field: str, where: tuple[Any, ...]) -> str:
    if field in LINE_PARTS:
        return f"the {field.split('.')[1]} of {where[0]}"
    shape = table_of(device, field).shape
    return field + "".join(f"[{i}]" for i, size in zip(where, shape, strict=True) if size > 1)


def calibration_from(
    estimate: Estimate, predictor: Predictor, schedules: Sequence[Schedule]
) -> Calibration:
    """Return the result of a fit, and warn where it cannot be trusted."""
    unknowns, covariance = predictor.unknowns, estimate.covariance
    held = np.array([not u.is_reflection for u in unknowns.entries])
    loose = held & ((covariance**2 @ held) > _PRIOR_SHARE * np.diag(covariance))
    # What no count depends on keeps its guess to the last digit.
    x = np.where(estimate.prediction.jacobian.any(axis=0), estimate.x, 0.0)
    edges = np.cumsum([len(outcomes) for outcomes in predictor.outcomes])[:-1]

    def by_experiment(rows: Any) -> tuple[dict[str, Any], ...]:
        parts = zip(schedules, predictor.outcomes, np.split(rows, edges), strict=True)
        return tuple(
            {key_of(o, s.num_clbits): v for o, v in zip(os, vs.tolist(), strict=True) if o >= 0}
            for s, os, vs in parts
        )

    # Outcomes that are expected less than once follow no χ² law, and count for less.
    variances = np.maximum(estimate.expected, 1.0)
    misses = np.split((estimate.observed - estimate.expected) ** 2 / variances, edges)
    by_schedule = np.array([part.sum() for part in misses])
    fixed = len(x) - np.trace(covariance)
    freedom = float(np.sum(estimate.expected / variances) - len(schedules) - fixed)
    result = Calibration(
        unknowns.device(x),
        _uncertainties(unknowns, x, covariance, loose),
        float(by_schedule.sum() / freedom) if freedom > 0.5 else math.nan,
        max(freedom, 0.0),
        tuple(schedules),
        by_experiment(estimate.observed.astype(int)),
        by_experiment(np.clip(estimate.prediction.values, 0, 1)),
    )
    _warn_of_truncation(estimate, predictor)
    if loose.any():
        _warn_of_loose(result.device, [unknowns.entries[i] for i in np.flatnonzero(loose)])
    if chdtrc(max(freedom, 1.0), by_schedule.sum()) < _FALSE_ALARMS:
        warn(
            f"The model does not explain the data: χ² is {by_schedule.sum():.0f} for "
            f"{result.degrees_of_freedom:.0f} degrees of freedom, and experiment "
            f"{by_schedule.argmax()} fits worst. The values and their standard errors cannot be "
            "trusted. A field that was not fitted may be wrong, such as a lifetime, the first "
            "guess may be too far off, or the device may have drifted. See plot_calibration."
        )
    return result


def _warn_of_loose(device: Device, loose: Sequence[Unknown]) -> None:
    names = ", ".join(_label(device, u.field, u.where) for u in loose)
    warn(
        f"The data do not fix {names}: other values would explain them as well. Their standard "
        "errors are infinite. Add experiments that depend on them, or fit fewer fields."
    )


def _warn_of_truncation(estimate: Estimate, predictor: Predictor) -> None:
    outcomes, prediction = np.concatenate(predictor.outcomes), estimate.prediction
    experiments = np.repeat(range(len(predictor.outcomes)), list(map(len, predictor.outcomes)))
    if (top := prediction.top_level).max() > _LOST_POPULATION:
        warn(
            f"Experiment {experiments[top.argmax()]} puts a population of {top.max():.1g} in the "
            "top level of a mode, so the fit may be biased. Raise the device's cutoff."
        )
    if (left := prediction.values * (outcomes == UNFINISHED)).max() > _LOST_POPULATION:
        warn(
            f"Experiment {experiments[left.argmax()]} is still in a while_loop after {MAX_PASSES} "
            f"passes with a probability of {left.max():.1g}. The fit follows it no further, so it "
            "may be biased. Leave that experiment out."
        )


def _uncertainties(unknowns: Unknowns, x: Real, covariance: Real, loose: Any) -> dict[str, Any]:
    """Propagate the covariance to the fields, which are not all linear in the unknowns."""
    device, neighbours = unknowns.device(x), unknowns.neighbours(x)

    def errors_of(field: str, channel: str | None) -> Real:
        def values(of: Device) -> Any:
            if channel:
                return np.array(getattr(line_of(of, channel), field.split(".")[1]), complex)
            return table_of(of, field).astype(complex)

        slopes = np.array([(values(moved) - values(device)) / step for moved, step in neighbours])
        variances = np.einsum("i...,ij,j...->...", slopes.conj(), covariance, slopes).real
        errors = np.array(np.sqrt(np.maximum(variances, 0)))
        for u in (unknowns.entries[i] for i in np.flatnonzero(loose)):
            if u.field == field and (not channel or u.where[0] == channel):
                errors[() if channel else u.where] = math.inf
        return errors

    result: dict[str, Any] = {}
    for u in unknowns.entries:
        if u.field not in LINE_PARTS and u.field not in result:
            errors = errors_of(u.field, None)
            if FIELDS[u.field].per == "pair of modes":
                errors = np.maximum(errors, errors.T)
            shaped = errors[0] if FIELDS[u.field].per == "coupling" and len(errors) == 1 else errors
            result[u.field] = errors.item() if errors.size == 1 else as_tuples(shaped.tolist())
    channels = sorted({u.where[0] for u in unknowns.entries if u.field in LINE_PARTS})
    lines: Mapping[str, Any] = {
        channel: {p.split(".")[1]: as_tuples(errors_of(p, channel).tolist()) for p in LINE_PARTS}
        for channel in channels
    }
    return result | ({"lines": lines} if lines else {})
