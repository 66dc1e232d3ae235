"""The entry to this room: pick a method, and check its result."""

from dataclasses import replace
from functools import lru_cache
from operator import attrgetter

import numpy as np

from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.baselines import multitone_sequence, paper_sequence
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.sequence import (
    EXACT,
    Draft,
    PulseSequence,
    Step,
    SynthesisError,
    assess,
)
from qiskit_bosonic_qsp.synthesis.tables import obstacles
from qiskit_bosonic_qsp.synthesis.tables.searches.auto import candidates
from qiskit_bosonic_qsp.synthesis.tables.searches.kernel import Search
from qiskit_bosonic_qsp.synthesis.tables.searches.robust import (
    DRIFT_WEIGHT,
    harden,
    robust_candidates,
)
from qiskit_bosonic_qsp.synthesis.tables.searches.shortest import shorter
from qiskit_bosonic_qsp.synthesis.tables.target import Target

_REPORT_GRID = 5


@lru_cache(maxsize=256)
def synthesize(controls: Controls, target: Target, options: Options) -> PulseSequence:
    """Return a sequence for `target`. Repeated requests are answered from a cache.

    Raises:
        SynthesisError: If the target is impossible, or a bounded search misses the tolerance.
    """
    # With no pulses there is nothing to read out either.
    nothing = assess(controls, replace(target, read=target.read and target.kind != "gate"), ())
    if nothing.infidelity <= EXACT and (options.method != "paper" or _is_constant(target)):
        return nothing
    obstacles.check_modes_differ(controls, target)
    others = controls.spread(
        options.chi_spread, options.drive_spread, _REPORT_GRID, options.detuning_spread
    )[1:]
    if baseline := _baseline(controls, target, options):
        pulses = (step for step in baseline.steps if isinstance(step, Pulse))
        if controls.max_drive:
            obstacles.check_drive_limit(controls, max(np.abs(p.samples).max() for p in pulses))
        if others and not baseline.follow_up:
            return assess(controls, target, baseline.steps, others)
        return baseline
    if steps := _lone_wait(controls, target):
        wait = assess(controls, target, steps, others)
        if wait.infidelity <= options.tolerance:
            return wait
    with Effort(0, options.progress) as effort:
        search = Search(controls, target, options.tolerance, effort)
        drafts = _search(search, options)
    found = [assess(controls, target, draft.steps(controls, target), others) for draft in drafts]
    if good := [sequence for sequence in found if sequence.infidelity <= options.tolerance]:
        by_time = options.method == "shortest"
        return min(good, key=attrgetter("duration") if by_time else _worst_under_noise)
    if drafts and options.method != "kernel":
        # A tolerance near rounding can be finer than the table of free carriers.
        return synthesize(controls, target, replace(options, method="kernel", duration=None))
    best = min(each.infidelity for each in found) if drafts else search.least_infidelity
    raise SynthesisError(obstacles.unreachable(controls, target, best, options.tolerance))


def _search(search: Search, options: Options) -> list[Draft]:
    """Return the method's solution, or several for an exact comparison to choose among."""
    if options.method == "kernel":
        if (draft := search.first_solution()) is None:
            return []
        return [harden(search, draft, options) if options.is_robust else draft]
    if options.is_robust:
        return robust_candidates(search, options)
    drafts = candidates(search)
    return drafts + shorter(search, drafts) if drafts and options.method == "shortest" else drafts


def _worst_under_noise(sequence: PulseSequence) -> float:
    drift = sequence.worst_infidelity - sequence.infidelity
    return sequence.noisy_infidelity + DRIFT_WEIGHT * drift


def _baseline(controls: Controls, target: Target, options: Options) -> PulseSequence | None:
    """Return the baseline's sequence; an instruction that it does not cover is fitted instead."""
    if options.method == "paper" and target.kind != "controlled":
        return paper_sequence(controls, target)
    if options.method == "multitone" and target.kind == "gate":
        return multitone_sequence(controls, target, options.duration)
    return None


def _is_constant(target: Target) -> bool:
    return bool(np.abs(target.amplitudes - target.amplitudes[..., :1]).max() < 1e-10)


def _lone_wait(controls: Controls, target: Target) -> list[Step]:
    """Return the wait that does a controlled rotation of one mode, if the target may be one."""
    if target.amplitudes.shape[1] == 1 or target.levels[0] == 1:
        return []
    ratio = target.amplitudes[1, 1] * target.amplitudes[0, 0].conj()
    chi = controls.rates[0]
    wait = -np.angle(ratio[1] * ratio[0].conj()) / (2 * np.pi * chi) % (1 / abs(chi))
    return [float(time) for time in controls.on_grid(np.array([wait])) if time]
