"""Choose experiments, have the lab run them, and fit the device, stage by stage."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._files import FilePath
from qiskit_bosonic_qsp._progress import progress_bar
from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.calibration.counts import Counts, one_per_schedule, tally
from qiskit_bosonic_qsp.calibration.experiments import LIFETIME_CUTOFF, Experiment, Pair
from qiskit_bosonic_qsp.calibration.fit import LONGEST_REFLECTION, checked_reflection
from qiskit_bosonic_qsp.calibration.likelihood import most_likely
from qiskit_bosonic_qsp.calibration.model.predictor import Predictor
from qiskit_bosonic_qsp.calibration.record import Record
from qiskit_bosonic_qsp.calibration.result import Calibration, calibration_from
from qiskit_bosonic_qsp.calibration.selection import most_informative
from qiskit_bosonic_qsp.calibration.unknowns import (
    LIFETIMES,
    READOUT,
    THERMAL,
    Unknowns,
    unknowns_of,
)
from qiskit_bosonic_qsp.device.device import Device, each, mode_pulse_duration, system_of
from qiskit_bosonic_qsp.device.fields import Field
from qiskit_bosonic_qsp.pulses.schedule import Schedule

Run = Callable[[list[Schedule], int], Sequence[Counts]]

_FIELDS = ("chi", "chi_prime", "kerr", "ancilla_detuning", "cavity_detuning", *READOUT, "lines")
# The stages of random experiments: their rounds, their longest round in periods of χ, and their
# share of the experiments. Each stage fixes the phases well enough that none wraps in the next.
# Rounds with no wait are like compiled gates, and fix the lines where those need them: a gate's
# error was four times larger without them. The long waits fix the frequencies.
_STAGES = ((2, 0.25, 0.1), (6, 0.2, 0.1), (16, 0.0, 0.25), (32, 0.0, 0.35), (5, 3.0, 0.2))
# The longest round of the first stage, in which a detuning of 400 kHz turns by a radian.
_FIRST_ROUND = 4e-7
# So many random candidates are simulated for each experiment that is measured.
_CANDIDATES = 6
# Experiments need a few photons to show Kerr and χ′. More levels than the most only cost time.
_FEWEST_LEVELS, _MOST_LEVELS = 8, 24
_FEWEST_EXPERIMENTS, _MOST_EXPERIMENTS, _FEWEST_SHOTS = 40, 10_000, 20
_MOST_SHOTS = 10**12
# The experiments on lifetimes get this share of the shots. Their waits start at so many periods
# of χ, and grow by this factor from stage to stage, so that no phase wraps.
_LIFETIME_SHARE, _FIRST_WAIT, _WAIT_GROWTH = 0.3, 20, 4
# A working drive and readout change the share of ones by more than this.
_LEAST_CONTRAST = 0.2


@dataclass(frozen=True)
class _Stage:
    """The experiments of one call to `run`: the `fixed` ones, and `count` chosen at random."""

    pair: Pair
    cutoff: int
    fixed: Sequence[Experiment] = ()
    count: int = 0
    rounds: int = 0
    turn: float = 0.0

    def __len__(self) -> int:
        return len(self.fixed) + self.count


def calibrate(
    device: Device,
    run: Run,
    *,
    shots: int = 1_000_000,
    lifetimes: bool = False,
    experiments: int = 300,
    longest_reflection: float = LONGEST_REFLECTION,
    checkpoint: FilePath | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Calibration:
    """Measure a dispersive device, starting from a first guess.

    It finds `chi`, `chi_prime`, `kerr`, both detunings, both assignment errors, and the gain, delay
    and reflections of each line. The experiments are random rounds of a rotation, a displacement
    and a wait. They come in stages of growing length, and each stage is chosen from what the
    earlier ones showed. The fit is that of `fit_device`. On a larger device, each mode is measured
    in turn with each ancilla that it is coupled to.

    Args:
        device: The first guess. Its pulse shapes, timing and drive limits are used as they are.
        run: ``run(schedules, shots)`` plays each schedule `shots` times in the lab, and returns a
            list with one dict of counts for each, such as ``{"0": 480, "1": 520}``. It is called
            once for each stage. Every shot must start from the ground state. A schedule has no
            branch, and ends in one readout into one bit.
        shots: The most shots to take in all.
        lifetimes: Whether to measure T1, T2 and the thermal population of each mode and ancilla as
            well. That needs a guess of each T1, and adds waits about as long as the longest.
        experiments: How many random experiments share the shots of each pair of a mode and an
            ancilla. The computing time grows in proportion.
        longest_reflection: The delay, in seconds, up to which a line's response is fitted.
        checkpoint: A file in which the counts are saved after each stage. If it exists, the work
            goes on from the counts in it. Without one, an exception or an interrupt saves them in
            a temporary file, which the exception names in a note and as ``error.checkpoint``.
        seed: The seed of the random experiments.
        progress: Whether to show a progress bar.

    Returns:
        The fitted device, with its standard errors, χ², experiments and counts.

    Raises:
        ValueError: If the device cannot be calibrated this way, or if `run` returns wrong or
            missing counts. The message names the experiment, and the other counts are kept.

    Warns:
        UserWarning: If the data do not fix a value, or if the model does not explain the data.

    Example:
        >>> import qiskit_bosonic_qsp as bqsp
        >>> guess = bqsp.Device.dispersive(chi=-2e6, cutoff=8)
        >>> lab = bqsp.QumodeBackend(guess.replace(chi=-2.05e6), engine="native")
        >>> def run(schedules, shots):
        ...     return lab.run(schedules, shots=shots, seed_simulator=1).result().get_counts()
        >>> found = bqsp.calibrate(guess, run, experiments=40, longest_reflection=0)
        >>> round(found.device.chi / 1e6, 2)
        -2.05
    """
    if not callable(run):
        raise TypeError(f"run must be a function run(schedules, shots), got {run!r:.60}.")
    if not isinstance(checkpoint, str | PathLike | None):
        raise TypeError(f"checkpoint must be the name of a file, got {checkpoint!r:.60}.")
    Field("flag").check("lifetimes", lifetimes)
    shots, seed = whole_number("shots", shots, 1, _MOST_SHOTS), whole_number("seed", seed, 0)
    count = whole_number("experiments", experiments, _FEWEST_EXPERIMENTS, _MOST_EXPERIMENTS)
    pairs = _pairs(device, longest_reflection)
    free = _FIELDS + (LIFETIMES + THERMAL if lifetimes else ())
    unknowns = _unknowns(device, free, pairs, longest_reflection)
    stages = [stage for pair in pairs for stage in _stages(pair, count, lifetimes)]
    shots_each = _shots_per_experiment(stages, shots)
    settings = {"device": repr(device), "shots": shots, "lifetimes": bool(lifetimes), "seed": seed}
    settings |= {"experiments": count, "longest_reflection": float(longest_reflection)}
    record, total = Record.open(settings, checkpoint), sum(map(len, stages))
    if sum(counts is not None for counts in record.counts) == total:
        warn(
            "The checkpoint holds a finished calibration, so nothing is measured, and its counts "
            "are fitted again. Name another file to measure the device as it is now."
        )

    schedules: list[Schedule] = []
    x, covariance = unknowns.start, np.eye(len(unknowns.entries))
    bar = progress_bar("Calibrating", "experiments", total=total, show=progress)
    with record.kept_on_failure(), bar:
        predictor = Predictor(unknowns, lambda: bar.update(0))
        for index, (stage, repeats) in enumerate(zip(stages, shots_each, strict=True)):
            first, end = len(schedules), len(schedules) + len(stage)
            if len(record.experiments) < end:
                bar.set_postfix_str("choosing", refresh=False)
                rng = np.random.default_rng([seed, index])
                record.experiments[first:] = _chosen(stage, repeats, unknowns, x, covariance, rng)
                record.counts[first:] = [None] * len(stage)
            schedules += stage.pair.schedules(record.experiments[first:end])
            bar.set_postfix_str("measuring", refresh=False)
            predictor.add(schedules[first:], x, stage.cutoff)
            bar.update(0)
            _measure(run, schedules, repeats, record)
            bar.set_postfix_str("fitting", refresh=False)
            counts = [row for row in record.counts[:end] if row]
            if stage.fixed and stage.count:
                _check_contrast(stage.pair, counts[first:])
            estimate = most_likely(predictor, counts, x, noise=index == len(stages) - 1)
            x, covariance = estimate.x, estimate.covariance
            bar.update(len(stage))
        return calibration_from(estimate, predictor, schedules)


def _pairs(device: Device, longest_reflection: float) -> list[Pair]:
    system = system_of(device)
    if not system.is_dispersive:
        raise ValueError(
            "calibrate measures dispersive devices. For a Jaynes–Cummings device, run schedules of "
            "your own and give their counts to fit_device."
        )
    if not device.pulse_duration or not mode_pulse_duration(device):
        raise ValueError(
            "A lab cannot play instantaneous pulses. Give the device a pulse_duration and a "
            "displacement_duration above 0."
        )
    settling = checked_reflection(longest_reflection, device) + device.pulse_duration
    coupled = np.argwhere(np.transpose(system.coupling)).tolist()
    if unseen := sorted(set(range(device.num_modes)) - {mode for mode, _ in coupled}):
        warn(f"No ancilla is coupled to mode {unseen[0]}, so its values keep their guesses.")
    return [Pair(device, ancilla, mode, settling) for mode, ancilla in coupled]


def _unknowns(device: Device, free: Sequence[str], pairs: list[Pair], longest: float) -> Unknowns:
    """Return the unknowns of the pairs, on a guess with enough levels for the experiments."""
    entries = unknowns_of(device, free, [pair.channels for pair in pairs], longest).entries
    modes = {(pair.mode,) for pair in pairs}
    of_modes = ("kerr", "cavity")
    return Unknowns(
        device, tuple(u for u in entries if u.where in modes or not u.field.startswith(of_modes))
    )


def _stages(pair: Pair, experiments: int, lifetimes: bool) -> Iterator[_Stage]:
    device = pair.guess
    if (cutoff := min(device.cutoffs[pair.mode], _MOST_LEVELS)) < _FEWEST_LEVELS:
        raise ValueError(
            f"The experiments need a cutoff of at least {_FEWEST_LEVELS}, got {cutoff}. Calibrate "
            f"device.replace(cutoff={_FEWEST_LEVELS}), and lower the result's cutoff afterwards."
        )
    (rounds, turn, share), *later = _STAGES
    # Where χ is weak, even the first stage is so long that a detuning would wrap its phases.
    parts = 1 + max(math.ceil(math.log(turn / abs(pair.chi) / _FIRST_ROUND, _WAIT_GROWTH)), 0)
    first = [(rounds, turn / _WAIT_GROWTH**k, share) for k in reversed(range(parts))]
    total = sum(share for _, _, share in first + later)
    for index, (rounds, turn, share) in enumerate(first + later):
        fixed = () if index else pair.references()
        yield _Stage(pair, cutoff, fixed, round(share / total * experiments), rounds, turn)
    if lifetimes:
        cutoff = min(cutoff, LIFETIME_CUTOFF)
        longest = max(
            each(device, "cavity_t1")[pair.mode], each(device, "ancilla_t1")[pair.ancilla]
        )
        shortest = min(_FIRST_WAIT / abs(pair.chi), longest / _WAIT_GROWTH**2)
        for power in range(math.ceil(math.log(longest / shortest, _WAIT_GROWTH)), -1, -1):
            wait = longest / _WAIT_GROWTH**power
            if fixed := pair.relaxations(wait / 2, cutoff) + pair.relaxations(wait, cutoff):
                yield _Stage(pair, cutoff, fixed)


def _shots_per_experiment(stages: Sequence[_Stage], shots: int) -> list[int]:
    random = sum(len(stage) for stage in stages if stage.count)
    timed = sum(map(len, stages)) - random
    share = _LIFETIME_SHARE if timed else 0.0
    shares = [(1 - share) / random if stage.count else share / timed for stage in stages]
    if shots < (needed := math.ceil(_FEWEST_SHOTS / min(shares))):
        raise ValueError(
            f"shots={shots:,} is too few for {random + timed} experiments, which need {needed:,}. "
            "It counts the shots of all of them together. Raise it, or lower `experiments`."
        )
    return [int(shots * share) for share in shares]


def _chosen(
    stage: _Stage,
    shots: int,
    unknowns: Unknowns,
    x: Real,
    covariance: Real,
    rng: np.random.Generator,
) -> list[Experiment]:
    if not stage.count:
        return list(stage.fixed)
    pair, number = stage.pair, _CANDIDATES * stage.count
    candidates = [pair.random(stage.rounds, stage.turn, stage.cutoff, rng) for _ in range(number)]
    best = most_informative(
        pair.schedules(candidates), stage.count, shots, unknowns, x, covariance, stage.cutoff
    )
    return [*stage.fixed, *(candidates[index] for index in best)]


def _check_contrast(pair: Pair, counts: Sequence[Sequence[int]]) -> None:
    """Warn at once if a pair's first experiments, which include |g> and |e>, all read alike."""
    if np.ptp([ones / (zeros + ones) for zeros, ones in counts]) < _LEAST_CONTRAST:
        warn(
            f"All of the first experiments on ancilla {pair.ancilla} gave nearly the same counts, "
            "though some excite it and some do not. Check its drive and its readout's threshold "
            "before you spend more shots, and then start again with a new checkpoint."
        )


def _measure(run: Run, schedules: Sequence[Schedule], shots: int, record: Record) -> None:
    """Run the schedules that have no counts yet, and record all counts that are valid."""
    wanted = [index for index in range(len(schedules)) if record.counts[index] is None]
    if not wanted:
        return
    returned = run([schedules[index] for index in wanted], shots)
    listed = one_per_schedule("What run returned", returned, len(wanted), wanted[0])
    errors: list[Exception] = []
    for place, (index, counts) in enumerate(zip(wanted, listed, strict=True)):
        name = f"Experiment {index} (schedules[{place}] in the last call to run)"
        try:
            row = tally(counts, (0, 1), 1, name)
            # A lab may discard the shots in which a check finds the qubit excited at the start.
            if not shots / 2 <= sum(row) <= shots:
                raise ValueError(
                    f"{name} has counts that add up to {sum(row):,}, but shots={shots:,} were "
                    "asked for. Count single shots, of which up to half may be discarded."
                )
            record.counts[index] = row
        except (TypeError, ValueError) as error:
            errors.append(error)
    record.save()
    if errors:
        raise errors[0]
