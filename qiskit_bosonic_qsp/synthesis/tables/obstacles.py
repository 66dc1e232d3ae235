"""Why a goal is out of a device's reach, and what the user can change."""

from itertools import combinations

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.solution import SynthesisError

_OWN_KERR = (
    "With equal chi the ancilla cannot undo Kerr either, which depends on how the photons are "
    "shared. Unequal chi can."
)


def check_modes_differ(hardware: Hardware, goal: Goal) -> None:
    """Raise if the goal tells apart two modes that look the same to the ancilla."""
    outputs = goal.outputs.reshape(-1, goal.size)
    for first, second in _alike(hardware, goal):
        merged = np.delete(goal.photons, first, axis=0)
        merged[second - 1] += goal.photons[first]
        order = np.lexsort([goal.photons[first], *merged])
        alike = ~np.diff(merged[:, order], axis=1).any(axis=0)
        here, there = order[:-1][alike], order[1:][alike]
        moved = goal.photons[first, there] - goal.photons[first, here]
        if alike.any() and not all(_is_turned(row[here], row[there], moved) for row in outputs):
            kerr = f" {_OWN_KERR}" if any(hardware.system.kerr) else ""
            raise SynthesisError(
                "It is impossible with these couplings: two modes have the same always-on chi on "
                "the ancilla, which therefore feels only their total photon number. Mark a "
                "coupling switchable, give the modes different chi, give the mode an ancilla of "
                f"its own, or promise that the other mode is empty (1 in `levels`).{kerr}"
            )


def _is_turned(before: Complex, after: Complex, moved: Integers) -> bool:
    """Return whether the amplitudes differ by one phase for each photon moved, as a frame gives."""
    overlaps = before.conj() * after
    gap = moved[np.abs(overlaps).argmax()]
    turns = (np.angle(overlaps[moved == gap].sum()) + 2 * np.pi * np.arange(gap)) / gap
    misses = np.abs(before * np.exp(1j * np.outer(turns, moved)) - after)
    return bool(misses.max(axis=1).min() <= 1e-9)


def _alike(hardware: Hardware, goal: Goal) -> list[tuple[int, int]]:
    """Return the pairs of occupied modes that have the same chi."""
    occupied = [mode for mode, levels in enumerate(goal.levels) if levels > 1]
    return [
        (first, second)
        for first, second in combinations(occupied, 2)
        if np.isclose(hardware.rates[first], hardware.rates[second], rtol=1e-9, atol=0)
    ]


def check_drive_limit(hardware: Hardware, peak: float) -> None:
    """Raise if a baseline's pulses, which are not fitted, exceed the device's limit."""
    if hardware.max_drive and peak > hardware.max_drive:
        raise SynthesisError(
            f"Its pulses reach {with_unit(peak, 'Hz')}, above max_drive. Raise max_drive or "
            'pulse_duration, or use method="auto", which keeps to the limit.'
        )


def sorting_time(hardware: Hardware, goal: Goal, tolerance: float) -> float:
    """Return a lower bound on the time that a dispersive sequence needs to set the outcomes' odds.

    The ancilla's states for two levels part no faster than their transitions differ.
    """
    transitions = hardware.energies(goal.photons)[1]
    stays, flips = np.abs(goal.outputs[:, 0])
    polar = 2 * np.arctan2(flips, stays)
    angles = np.abs(polar - polar[:, None]) - np.sqrt(8 * goal.size * tolerance)
    rates = 2 * np.pi * np.abs(transitions - transitions[:, None])
    return float((np.maximum(angles, 0) / np.maximum(rates, 1e-9)).max())


def unreachable(hardware: Hardware, goal: Goal, best: float, tolerance: float) -> str:
    """Return the message for a search that failed."""
    lines = [f"The best infidelity found is {best:.1e}, above tolerance={tolerance:g}."]
    transitions = hardware.energies(goal.photons)[1]
    span = float(np.ptp(transitions))
    system = hardware.system
    if system.is_dispersive and span * hardware.envelope.duration > 0.5:
        lines.append(
            f"The levels span {with_unit(span, 'Hz')}, which a pulse of "
            f"{with_unit(hardware.envelope.duration, 's')} hardly covers: shorten pulse_duration."
        )
    if hardware.largest_area < np.pi:
        lines.append("max_drive allows less than a π pulse: raise it, or lengthen pulse_duration.")
    if system.ancilla_levels > 2:
        lines.append("Leakage to the ancilla's third level falls with a longer pulse_duration.")
    if _alike(hardware, goal) and (any(system.kerr) or system.cross_kerr):
        lines.append(f"{_OWN_KERR} Accept that error with tolerance={1.5 * best:.1e}.")
    elif system.num_modes > 1 and goal.size > 1:
        order = np.argsort(transitions, kind="stable")
        place = np.diff(transitions[order]).argmin()
        pair = order[place : place + 2]
        first, second = (tuple(photons) for photons in goal.photons.T[pair].tolist())
        lines.append(
            f"Levels of different modes may shift the ancilla almost alike, as {first} and "
            f"{second} do within {with_unit(float(np.ptp(transitions[pair])), 'Hz')}: make their "
            "chi equal, or avoid a simple ratio. Switch off a mode that the gate leaves alone."
        )
    if goal.outputs.shape[1] > 1 and any(system.kerr + system.chi_prime[0]):
        lines.append(
            "Kerr and chi_prime cannot be undone for both states of the ancilla at once: reset "
            "the ancilla first, or use a device without them."
        )
    lines.append("Promise fewer `levels`, or raise `tolerance`.")
    return " ".join(lines)
