"""What each `method` and the spreads ask of the search. It is the same for every ansatz."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.synthesis.evaluate import infidelity
from qiskit_bosonic_qsp.synthesis.fit import Fit, fixed
from qiskit_bosonic_qsp.synthesis.goal import padded
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.model import Ansatz
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.refit import continued, earlier_drafts, recorded
from qiskit_bosonic_qsp.synthesis.search import Search, relaxed_tolerance
from qiskit_bosonic_qsp.synthesis.solution import Draft, Solution

# Budgets are in the units of `Effort`, of which a second holds about 5e6.
# What "auto" and "shortest" spend on further starts, for a table of eight levels.
_AUTO_BUDGET, _SHORTEST_BUDGET = 1e6, 5e6
# "auto" tries no further starts once the search has taken this much.
_EXTRA_SEARCH_LIMIT = 1e7
# A fit changes the noise of its start by far less than this factor.
_HOPELESS_NOISE = 1.5
# The fit's estimate of the noise is right within this factor.
_NOISE_UNCERTAINTY = 1.1
# Without noise, an error at rounding is worth this much more time.
_TIME_FOR_EXACTNESS, _ROUNDING = 1.3, 1e-16
# The factors by which a fixed length is cut: coarsely at first, and then finely.
_COARSE_CUT, _FINE_CUT = 0.87, 0.95
# The starts at each of those fine lengths: the longer solution resampled, then random ones.
_FINE_TRIES = 3
# The exact replays, at most, by which a model's defect is corrected.
_CORRECTIONS = 10
# Robustness takes time that the goal itself does not need.
_ROBUST_STRETCHES = (1.2, 1.5, 1.9)
# A fit lowers the mean error over the spreads. The worst is about this many times that.
_WORST_OVER_MEAN = 4.0
# Gate after gate, miscalibration adds up in amplitude and noise in probability. So this is what
# the former counts beside the latter, for ten gates in a row.
_DRIFT_WEIGHT = 10.0
# Unless `tolerance` is given, a coherent error of this share of the noise is accepted.
_NOISE_SHARE = 0.1
# So many of the best drafts are played exactly before a search counts as too costly.
_LEAST_PLAYED = 3
# The points for each spread in a report.
_REPORT_GRID = 5

ROBUST_STEPS = 250
CALIBRATED_WEIGHTS = (0.2, 30.0)
"""What the calibrated device counts beside all its copies: little at first, and then enough to
bring it within the tolerance."""


def solve(ansatz: Ansatz) -> Solution | None:
    """Return the solution that the options ask for.

    If none meets the tolerance, return the closest that was played exactly, if any was. The
    tolerance that counts is that of ``ansatz.options`` afterwards.
    """
    options, notes = ansatz.options, list[str]()
    others = report_grid(ansatz.hardware, options)
    if options.start_from is not None:
        if found := refitted(ansatz, others):
            return found
        notes.append(refit_warning(ansatz))
    found = _searched(ansatz, others)
    if found and not options.tolerance_binds:
        noise = found.noisy_infidelity - found.infidelity
        ansatz.options = replace(options, tolerance=max(options.tolerance, _NOISE_SHARE * noise))
    missed = not found or found.infidelity > ansatz.options.tolerance
    if missed and (bound := relaxed_tolerance(ansatz)):
        ansatz.options = replace(options, tolerance=bound, tolerance_binds=True)
        found = _searched(ansatz, others) or found
    if found and options.tolerance < found.infidelity <= ansatz.options.tolerance:
        notes.append(_relaxed_warning(found, options))
    return found and replace(recorded(ansatz, found), warnings=tuple(notes))


def refitted(ansatz: Ansatz, others: Sequence[Hardware]) -> Solution | None:
    """Return the continuation of a fit in `start_from`, if that meets the tolerance."""
    options = ansatz.options
    for draft in earlier_drafts(ansatz):
        fit = (
            _corrected_fit(ansatz, draft)[0]
            if ansatz.finer_model
            else Fit(ansatz.model, ansatz.effort)
        )
        found = finished(ansatz, continued(fit, draft), others)
        if found.infidelity > options.tolerance and found.draft:
            # After a large change, a fit that tests its steps may still get there.
            trial = fit.solve(
                fit.start(found.draft), fixed(draft), ROBUST_STEPS, enough=options.tolerance / 2
            )
            found = finished(ansatz, trial.draft, others)
        if found.infidelity <= options.tolerance:
            return recorded(ansatz, found)
    return None


def refit_warning(ansatz: Ansatz) -> str:
    """Return the warning that a fit did not continue from `start_from`."""
    cause = "start_from has no matching fit"
    if any(earlier_drafts(ansatz)):
        cause = "the fit in start_from cannot meet the tolerance at its length"
    return f"was fitted anew, because {cause}. Its pulses and its length may jump."


def _relaxed_warning(found: Solution, options: Options) -> str:
    noise = found.noisy_infidelity - found.infidelity
    return (
        f"has a coherent error of {found.infidelity:.1e}, because the search did not reach "
        f"{options.tolerance:g} cheaply, and noise adds {noise:.1e}. "
        "Give `tolerance` to accept that error, or to insist on less."
    )


def _searched(ansatz: Ansatz, others: Sequence[Hardware]) -> Solution | None:
    options, found = ansatz.options, list[Solution]()
    for drafts in _candidates(ansatz):
        found += [finished(ansatz, draft, others) for draft in drafts]
        if good := [each for each in found if each.infidelity <= options.tolerance]:
            by_time = options.method == "shortest"
            return min(good, key=lambda each: each.duration if by_time else total_error(each))
        if len(found) >= _LEAST_PLAYED and relaxed_tolerance(ansatz, only_if_costly=True):
            break
    return min(found, key=lambda each: each.infidelity, default=None)


def report_grid(hardware: Hardware, options: Options) -> list[Hardware]:
    """Return the miscalibrated devices over which a report takes the worst case."""
    return hardware.miscalibrated(options, _REPORT_GRID)[1:]


def fit_grid(hardware: Hardware, options: Options) -> list[Hardware]:
    """Return the devices to fit on, the calibrated one first. A cube keeps only its corners."""
    if options.chi_spread and options.drive_spread and options.detuning_spread:
        return [hardware, *hardware.miscalibrated(options, 2)]
    return hardware.miscalibrated(options, 3)


def copy_weights(copies: Sequence[Hardware], calibrated: float) -> list[float]:
    """Return weights that give the first copy `calibrated`, and all others together about 1."""
    return [calibrated, *[1 / len(copies)] * (len(copies) - 1)]


def finished(ansatz: Ansatz, draft: Draft, others: Sequence[Hardware]) -> Solution:
    """Refit until the real samples meet the tolerance or stop improving, and report on them.

    Each pass propagates the samples exactly. What the model lacks changes slowly with the pulses,
    so the next fit takes it as a constant.
    """
    hardware, tolerance = ansatz.hardware, ansatz.options.tolerance
    model, errors, drafts, expected = ansatz.finer_model, [np.inf] * 2, [draft] * 2, 0.0
    while model and len(errors) < _CORRECTIONS + 2:
        fit, exact = _corrected_fit(ansatz, draft)
        start = fit.start(draft)
        errors.append(error := infidelity(model.goal, exact, hardware, start.angles))
        drafts.append(draft)
        if error <= tolerance:
            if (found := ansatz.solution(draft, hardware, others)).infidelity <= tolerance:
                return found
        elif len(errors) > 5 and error > 0.8 * errors[-3]:
            break
        # A long fit moves far, and changes the defect. It pays only once that is not the error.
        ansatz.effort.renew()
        steps = 40 if error < expected else 8
        trial = fit.solve(start, fixed(draft), steps, enough=tolerance / 2, stall=0.1)
        draft, expected = trial.draft, trial.coherent
    return ansatz.solution(drafts[int(np.argmin(errors))], hardware, others)


def _corrected_fit(ansatz: Ansatz, draft: Draft) -> tuple[Fit, Complex]:
    """Return the fit of the finer model that is exact at `draft`, and the final states there."""
    model = ansatz.finer_model or ansatz.model
    exact = padded(ansatz.reached(draft), len(model.basis))
    return Fit(model, ansatz.effort, defect=exact - Fit(model, ansatz.effort).final(draft)), exact


def total_error(solution: Solution) -> float:
    """Return the error under noise, plus what the spreads count beside it."""
    drift = solution.worst_infidelity - solution.infidelity
    return solution.noisy_infidelity + _DRIFT_WEIGHT * drift


def _candidates(ansatz: Ansatz) -> Iterator[list[Draft]]:
    """Yield drafts for an exact comparison to choose among, and then others to fall back on."""
    options = ansatz.options
    if options.method != "kernel" or not ansatz.has_free_waits:
        groups = _with_free_waits(ansatz) if ansatz.has_free_waits else _with_fixed_waits(ansatz)
        if options.is_robust:
            yield _robust(ansatz, next(groups, []))
        yield from groups
    if kernel := ansatz.closed_form():
        yield [ansatz.hardened(kernel) if options.is_robust else kernel]


def _with_free_waits(ansatz: Ansatz) -> Iterator[list[Draft]]:
    """Let each fit find its own length, and let the closed form compete."""
    hardware = ansatz.hardware
    ideal = not hardware.envelope.samples and (hardware.system.is_dispersive or not hardware.jumps)
    if ideal and (kernel := ansatz.closed_form()):
        drafts = [kernel]
    else:
        drafts = _least_noise(ansatz) if hardware.jumps else _short(ansatz)
    if not drafts and (kernel := ansatz.closed_form()):
        drafts = [kernel]
    if drafts and ansatz.options.method == "shortest":
        search = Search(ansatz, "time")
        search.climb()
        for draft in drafts:
            search.attempt(draft)
        search.explore(_SHORTEST_BUDGET * np.clip(ansatz.goal.size / 8, 0.5, 4) ** 1.5, 0.8, 1.1)
        search.polish()
        drafts += [search.best.draft] if search.best else []
    yield drafts


def _least_noise(ansatz: Ansatz) -> list[Draft]:
    """Return the least error found under noise, and the closed form if that comes close."""
    search = Search(ansatz, "noise")
    search.climb()
    if not search.best:
        return []
    budget = _AUTO_BUDGET * max(ansatz.goal.size / 8, 0.5)
    search.explore(min(budget, _EXTRA_SEARCH_LIMIT - ansatz.effort.spent), 0.85, 1.55)
    least, measured = search.best.total, search.fit.measured
    kernel = ansatz.closed_form(lambda start: measured(start).noise < _HOPELESS_NOISE * least)
    close = [kernel] if kernel and measured(kernel).total <= _NOISE_UNCERTAINTY * least else []
    ansatz.effort.renew()
    for draft in close:
        search.attempt(draft)
    search.polish()
    return [search.solutions[-1].draft, *close]


def _short(ansatz: Ansatz) -> list[Draft]:
    """Return the first solution found, or a slightly longer one that is exact."""
    search = Search(ansatz, "any")
    search.climb()
    search.polish()
    if not (first := search.best):
        return []
    found = [(first.draft, first.coherent)]
    # A solution at the edge of what its time allows cannot be polished, but a longer one can.
    if first.coherent > _ROUNDING and ansatz.hardware.system.ancilla_levels == 2:
        search.solutions.clear()
        search.attempt(ansatz.stretched(first.draft, 0.9 * _TIME_FOR_EXACTNESS, search.rng))
        search.polish()
        found += [(each.draft, each.coherent) for each in search.solutions[-1:]]

    def price(entry: tuple[Draft, float]) -> float:
        return ansatz.duration(entry[0]) * (_TIME_FOR_EXACTNESS if entry[1] > _ROUNDING else 1)

    least = min(map(price, found))
    if kernel := ansatz.closed_form(lambda start: ansatz.duration(start) <= least):
        found.insert(0, (kernel, search.fit.measured(kernel).coherent))
    return [min(found, key=price)[0]]


def _with_fixed_waits(ansatz: Ansatz) -> Iterator[list[Draft]]:
    """Find the least length that works, and then lower the noise at about that length."""
    search, options = Search(ansatz, "any"), ansatz.options
    search.climb()
    if not search.best:
        yield [each.draft for each in sorted(search.tried, key=lambda each: each.coherent)[:1]]
        return
    shortest = options.method == "shortest"
    quiet = bool(ansatz.hardware.jumps) and not shortest and not options.is_robust
    search.shorten(_COARSE_CUT, 1, np.inf)
    if shortest or quiet or ansatz.patience:
        limit = max(_EXTRA_SEARCH_LIMIT, ansatz.patience * ansatz.effort.spent)
        search.shorten(_FINE_CUT, _FINE_TRIES, np.inf if shortest else limit)
    solutions = [each.draft for each in search.solutions[::-1]]
    if quiet:
        # Shorter is mostly better, but a little slack lets the ancilla rest near its poles.
        noisy = Search(ansatz, "noise")
        ansatz.effort.renew()
        noisy.solutions.append(noisy.fit.measured(solutions[0]))
        for draft in [solutions[0], *solutions[1:3][-1:] * (not ansatz.patience)]:
            noisy.attempt(draft)
        solutions = [each.draft for each in noisy.solutions[:0:-1]] + solutions
    yield from ([draft] for draft in solutions)
    # The model's defect could not be corrected at any of these lengths, so try with more slack.
    for factor in _ROBUST_STRETCHES:
        search.solutions.clear()
        if search.attempt(ansatz.stretched(solutions[-1], factor, search.rng)):
            yield [search.solutions[-1].draft]


def _robust(ansatz: Ansatz, plain: list[Draft]) -> list[Draft]:
    """Return solutions that weigh the worst case against the noise of a longer sequence."""
    hardware, tolerance = ansatz.hardware, ansatz.options.tolerance
    kernel = ansatz.closed_form()
    if kernel and not hardware.jumps:
        return [ansatz.hardened(kernel, plain)]
    found = [ansatz.hardened(kernel)] if kernel else []
    if not plain:
        return found
    search = Search(ansatz, "noise" if hardware.jumps else "any")
    model = ansatz.model_on(copies := fit_grid(hardware, ansatz.options))
    loose, tight = (search.fit_of(model, copy_weights(copies, w)) for w in CALIBRATED_WEIGHTS)
    longer = [ansatz.stretched(plain[0], factor, search.rng) for factor in _ROBUST_STRETCHES]
    # Without noise, time should only break ties.
    weight = _DRIFT_WEIGHT * _WORST_OVER_MEAN if hardware.jumps else 1e3
    ansatz.effort.renew()
    for start in [plain[0], *found, *longer]:
        free = np.full(len(start.waits), ansatz.has_free_waits)
        trial = loose.descend(
            loose.start(start), free, ROBUST_STEPS // 2, weight=weight, stall=0.01
        )
        rounded = model.with_waits(trial.draft, hardware.on_grid(trial.draft.waits))
        trial, free = replace(trial, draft=rounded), fixed(start)
        trial = tight.descend(trial, free, ROBUST_STEPS // 5, weight=weight, stall=0.01)
        trial = search.fit.start(trial.draft)
        trial = search.fit.solve(trial, free, ROBUST_STEPS, enough=tolerance / 2)
        found += [trial.draft] if trial.coherent <= tolerance else []
    return [*found, *plain]
