"""Where a fit starts: drafts in order of length, from closed forms or at random."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.solution import Draft
from qiskit_bosonic_qsp.synthesis.tables.closed_form import (
    Comb,
    comb_near,
    compensated,
    draft_from_rotations,
    kernel_draft,
    shortest_period,
)

_HADAMARD = np.array([[1, 1], [1, -1]], dtype=complex) / math.sqrt(2)


def dispersive_starts(hardware: Hardware, goal: Goal, rng: np.random.Generator) -> Iterator[Draft]:
    """Yield the short periodic sequences, then those that treat every level on its own."""
    yield from _periodic(hardware, goal)
    for comb in _combs(hardware, goal):
        yield comb_draft(hardware, goal, comb, "fejer")
        longer = comb_draft(hardware, goal, comb, "paper")
        yield longer
        for size in (0.3, 0.6):
            yield replace(longer, areas=longer.areas + size * _noise(rng, len(longer.areas)))


def exchange_starts(hardware: Hardware, goal: Goal, rng: np.random.Generator) -> Iterator[Draft]:
    """Yield random Jaynes–Cummings sequences that grow slowly longer."""
    least = resolving_time(hardware, goal)
    for attempt in range(24):
        rounds = 2 * goal.size + attempt // 2
        yield random_draft(hardware, rounds, least * (1.5 + 0.15 * attempt), rng)


def resolving_time(hardware: Hardware, goal: Goal) -> float:
    """Return the time that it takes to tell neighbouring levels apart."""
    if hardware.system.is_dispersive:
        return 1 / level_spacing(hardware, goal)
    # Their exchange frequencies differ by about λ/√n.
    return float(6 * math.sqrt(goal.size) / (2 * math.pi * hardware.rates[0]))


def random_draft(
    hardware: Hardware, rounds: int, duration: float, rng: np.random.Generator
) -> Draft:
    """Return random pulses and waits that last `duration`, or more if the pulses alone do."""
    shares = rng.uniform(0.5, 1.5, rounds)
    idle = max(duration - (rounds + 1) * hardware.envelope.duration, 0.0)
    areas = _noise(rng, rounds + 1)
    areas = areas if hardware.system.is_dispersive else np.asarray(1.5 * areas.real, dtype=complex)
    return Draft(areas, idle * shares / shares.sum())


def comb_draft(hardware: Hardware, goal: Goal, comb: Comb, kernel: str) -> Draft:
    """Return the kernel sequence that gives each level the nearest tooth of `comb`."""
    _, transitions = hardware.energies(goal.photons)
    rounds = 2 * comb.period - 2 * (kernel == "fejer")
    table = compensated(hardware, goal, rounds * comb.round_time + hardware.envelope.duration)
    return kernel_draft(hardware, comb, comb.nodes(transitions), table[0], kernel)


def comb_for(hardware: Hardware, goal: Goal, spacing: float) -> Comb:
    """Return a comb of about this spacing that spans the levels, its rounds no shorter than pulses.

    Where pulses are too long for that, a longer round wraps the levels several times around the
    unit circle, and the round that leaves them furthest apart is taken.
    """
    transitions = _distinct(hardware.energies(goal.photons)[1])
    span = transitions[-1] - transitions[0]
    teeth = max(round(span / spacing), 1)
    comb = comb_near(transitions, teeth + 1, span / teeth or spacing)
    length = hardware.envelope.duration
    if comb.round_time >= length:
        return comb
    rounds = np.arange(
        hardware.envelope.samples, 4 * hardware.envelope.samples + 1, hardware.granularity
    )
    times = rounds * hardware.envelope.dt
    turns = np.sort(np.outer(times, transitions) % 1, axis=1)
    gaps = np.diff(turns, append=turns[:, :1] + 1).min(axis=1)
    best = np.argmax(gaps / times)
    period = max(math.ceil(1 / (spacing * times[best])), len(transitions))
    return comb_near(transitions, period, 1 / (period * times[best]))


def level_spacing(hardware: Hardware, goal: Goal) -> float:
    """Return the mean distance between the levels' distinct transition frequencies."""
    transitions = _distinct(hardware.rates @ goal.photons)
    if len(transitions) == 1:
        return float(np.abs(hardware.rates).max())
    actual = hardware.energies(goal.photons)[1]
    return float(np.ptp(actual) / (len(transitions) - 1))


def _whole_multiples(hardware: Hardware, goal: Goal) -> tuple[float, Integers] | None:
    """Return the smallest χ and each level's shift in units of it, if those are whole numbers."""
    unit = float(np.abs(hardware.rates[hardware.rates != 0]).min())
    ratios = hardware.rates / unit
    if np.abs(ratios - np.rint(ratios)).max() > 1e-12 or np.abs(ratios).max() > goal.size:
        return None
    return unit, np.rint(ratios).astype(np.intp) @ goal.photons


def periodic_comb(hardware: Hardware, goal: Goal) -> tuple[Comb, Real, Complex] | None:
    """Return the comb of the goal's least period, each level's shift, and the periodic table."""
    if not hardware.system.is_dispersive or not (multiples := _whole_multiples(hardware, goal)):
        return None
    unit, numbers = multiples
    shifts = np.asarray(unit * numbers + sum(hardware.system.ancilla_detuning), dtype=float)
    found = shortest_period(goal.outputs[:, 0], numbers, twist=goal.kind != "controlled")
    return found and (comb_near(shifts, found[0], unit), shifts, found[1])


def _periodic(hardware: Hardware, goal: Goal) -> Iterator[Draft]:
    if not (found := periodic_comb(hardware, goal)):
        return
    comb, shifts, table = found
    period = comb.period
    ground, transitions = hardware.energies(goal.photons)
    linear = not ground.any() and np.allclose(transitions, shifts, rtol=1e-14, atol=0)
    # Real pulses treat levels that share a node differently; a small saving is not worth a try.
    worthwhile = (linear and not hardware.envelope.samples) or 2 * period <= goal.size
    if period == 1 or not worthwhile or comb.round_time < hardware.envelope.duration:
        return
    nodes = comb.nodes(shifts)
    if period == 2 and goal.kind != "gate":
        # A Ramsey pair sends one parity to g and the other to e.
        flip = -1 if np.abs(table[0, nodes == 0]).mean() < 0.5 else 1
        yield draft_from_rotations(hardware, comb, np.array([_HADAMARD, _HADAMARD[::flip]]))
    draft = partial(kernel_draft, hardware, comb, nodes, table[0])
    yield draft("fejer")
    if goal.kind != "gate":
        yield draft("paper")


def _combs(hardware: Hardware, goal: Goal) -> Iterator[Comb]:
    spacing = level_spacing(hardware, goal)
    for stretch in (1, 1.25, 1.6, 2, 3, 4, 6, 8):
        yield comb_for(hardware, goal, spacing / stretch)


def _distinct(frequencies: Real) -> Real:
    return np.unique(np.round(frequencies, 3))


def _noise(rng: np.random.Generator, count: int) -> Complex:
    return rng.normal(size=(count, 2)).view(complex).ravel()
