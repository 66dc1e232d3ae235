"""The entry to this folder: try the closed form, then fit echoes, and judge the best."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.conditional.echo import echoes
from qiskit_bosonic_qsp.synthesis.conditional.request import Mixture, Request
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.maps import obstacles
from qiskit_bosonic_qsp.synthesis.maps.fit import Fit
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.model.objective import GUARD
from qiskit_bosonic_qsp.synthesis.maps.model.replay import replay
from qiskit_bosonic_qsp.synthesis.maps.sequence import SPARE_LEVELS, MapSequence
from qiskit_bosonic_qsp.synthesis.maps.target import Frames, resized
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.plain.errors import jump_rate

UNPROMISED_TOLERANCE = 1e-4
"""What a fit aims for where no levels are promised. Less would cost more in noise than it gains."""

TRUSTED_ERROR = 1e-2
"""The pulses are not for states whose error is above this."""

# The weight of the likely states, beside the one that the circuit is known to bring.
_LIKELY_WEIGHT = 0.05
_BUDGET = 3e7
_MOST_JUDGED_LEVELS = 64


@dataclass(frozen=True, eq=False)
class Verdict:
    """Pulses, whose infidelities are the entanglement's, on the states met or the likely ones.

    Attributes:
        met_infidelity: That on the states met alone; 0 if they are unknown.
        trusted: Orthonormal rows that span the inputs with an error below `TRUSTED_ERROR`.
    """

    sequence: MapSequence
    met_infidelity: float
    trusted: Complex


@lru_cache(maxsize=256)
def synthesize_conditional(
    hardware: Hardware, request: Request, plain: tuple[op.Evolution, ...], options: Options
) -> Verdict:
    """Return the closed form `plain` if it is good enough, or else the best fit if that is better.

    Missing the tolerance is no error here: the verdict says by how much.
    """
    known = request.met.size > 0
    parts = [request.met] * known + [request.likely] * (not request.promised or not known)
    weights = np.sqrt([1.0, _LIKELY_WEIGHT])
    target = request.target(np.hstack([w * part for w, part in zip(weights, parts, strict=False)]))
    goal = options.tolerance if request.promised else max(options.tolerance, UNPROMISED_TOLERANCE)
    # The states may come near the cutoff themselves, so most of the fit's guard lies above it.
    levels = min(hardware.cutoff + len(GUARD) - 1, obstacles.roomy_levels(target, goal))
    judged = min(hardware.cutoff, max(levels + SPARE_LEVELS, _MOST_JUDGED_LEVELS))
    reached = _reached(hardware, plain, target.states(hardware.system.ancilla_levels, judged)[0])
    frames = target.best_frames(reached)
    error = target.infidelity(reached * frames.factors(reached))
    best = MapSequence(plain, frames, 0, error, error, error)
    if error > options.tolerance and levels <= obstacles.MAX_LEVELS:
        with Effort(_BUDGET, options.progress) as effort:
            # The fit's model of noise is for orthonormal inputs.
            quiet = replace(hardware, jumps=())
            fitted = _fitted(
                Fit(quiet, target, replace(options, tolerance=goal), levels, effort), request
            )
        if fitted and fitted.infidelity < error:
            best, judged = fitted, min(hardware.cutoff, levels + SPARE_LEVELS)
    return _verdict(hardware, request, [request.target(p) for p in parts], best, judged, options)


def _fitted(fit: Fit, request: Request) -> MapSequence | None:
    """Return the first echo that meets the tolerance, or else the closest."""
    missed, polished = [], []
    for found in echoes(fit, request):
        if found.cost > fit.options.tolerance:
            missed.append(found)
            continue
        robust = fit.soothe(found) if fit.options.is_robust else None
        polished.append(fit.polish(robust or found, 0.0))
        if polished[-1].infidelity <= fit.options.tolerance:
            return polished[-1]
    if missed:
        polished.append(fit.polish(min(missed, key=lambda found: found.cost), 0.0))
    return min(polished, key=lambda sequence: sequence.infidelity, default=None)


def _verdict(
    hardware: Hardware,
    request: Request,
    targets: Sequence[Mixture],
    sequence: MapSequence,
    levels: int,
    options: Options,
) -> Verdict:
    """Judge pulses on `levels` levels. The first of `targets` is the one met, if that is known."""
    count, operations = hardware.system.ancilla_levels, sequence.operations

    def error(copy: Hardware, target: Mixture) -> float:
        inputs = target.states(count, levels)[0]
        return target.infidelity(_reached(copy, operations, inputs, sequence.frames))

    errors = [error(hardware, target) for target in targets]
    # A fit's own figure also covers a cavity with no cutoff.
    errors[0] = max(errors[0], sequence.infidelity) if sequence.rounds else errors[0]
    infidelity = max(errors)
    copies = hardware.miscalibrated(options, corners=True)
    worst = max([infidelity, *(error(copy, targets[0]) for copy in copies)])
    noise = _noise(hardware, operations, targets[0].states(count, levels)[0])
    noisy = infidelity + (1 - infidelity) * noise
    return Verdict(
        replace(sequence, infidelity=infidelity, worst_infidelity=worst, noisy_infidelity=noisy),
        errors[0] if request.met.size else 0.0,
        _trusted(hardware, request, sequence, levels),
    )


def _trusted(hardware: Hardware, request: Request, sequence: MapSequence, levels: int) -> Complex:
    excitations, photons = np.divmod(np.arange(2 * request.cutoff), request.cutoff)
    basis = np.eye(len(photons), dtype=complex)[
        (photons < levels) & (excitations <= request.excited)
    ]
    inputs, outputs = (
        resized(kets.reshape(2, request.cutoff, -1), hardware.system.ancilla_levels, levels)
        for kets in (basis.T, request.matrix @ basis.T)
    )
    missed = _reached(hardware, sequence.operations, inputs, sequence.frames) - outputs
    _, sizes, rows = np.linalg.svd(missed.reshape(-1, len(basis)), full_matrices=False)
    return np.asarray(rows[sizes**2 <= max(TRUSTED_ERROR, sizes[-1] ** 2)].conj() @ basis)


def _reached(
    hardware: Hardware,
    operations: Sequence[op.Evolution],
    states: Complex,
    frames: Frames | None = None,
) -> Complex:
    # One operation at a time, since a replay keeps the states after every sample.
    for operation in operations:
        states = replay(hardware, [operation], np.ascontiguousarray(states))[1][-1]
    return states * frames.factors(states) if frames else states


def _noise(hardware: Hardware, operations: Sequence[op.Evolution], inputs: Complex) -> float:
    """Return the infidelity that noise adds to a mixture, to first order."""
    if not hardware.jumps:
        return 0.0
    times, states = replay(hardware, operations, inputs / np.linalg.norm(inputs))
    rates = np.zeros(len(times))
    for axis, subsystem in ((1, "ancilla0"), (2, "mode0")):
        jumps = [jump for jump in hardware.jumps if jump.subsystem == subsystem]
        rows = np.moveaxis(states, axis, 1).reshape(len(times), states.shape[axis], -1)
        fields = (rows[:, :-1].conj() * rows[:, 1:]).sum(axis=2) @ np.sqrt(range(1, rows.shape[1]))
        populations = (np.abs(rows) ** 2).sum(axis=2)
        rates += [jump_rate(jumps, *pair) for pair in zip(populations, fields, strict=True)]
    return -math.expm1(-float(np.diff(times) @ (rates[1:] + rates[:-1])) / 2)
