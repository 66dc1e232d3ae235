"""Dispersive sequences from the kernel method: exact on an ideal device, a start on others."""

from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.pulses.operations import Wait
from qiskit_bosonic_qsp.qsp import find_angles
from qiskit_bosonic_qsp.qsp.sequence import rotation_matrices
from qiskit_bosonic_qsp.synthesis.evaluate import wanted
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.solution import Action, Draft

# Amplitudes that differ by less than this are equal but for rounding.
_SAME = 1e-11


@dataclass(frozen=True)
class Comb:
    """The `period` frequencies ``origin + j spacing`` that a kernel sequence tells apart."""

    period: int
    spacing: float
    origin: float

    @property
    def round_time(self) -> float:
        """The time from one pulse to the next."""
        return 1 / (self.period * abs(self.spacing))

    def nodes(self, frequencies: Real) -> Integers:
        """Return the root of unity, by its power, that is nearest to each frequency."""
        teeth = np.rint((frequencies - self.origin) / abs(self.spacing)).astype(np.intp)
        return teeth % self.period


def comb_near(frequencies: Real, period: int, spacing: float) -> Comb:
    """Return the comb whose teeth lie nearest to `frequencies`, with its origin among them."""
    spacing = abs(spacing)
    offset = np.angle(np.exp(2j * np.pi * frequencies / spacing).sum()) / (2 * np.pi)
    middle = (frequencies.min() + frequencies.max()) / 2
    return Comb(period, spacing, float(spacing * (np.rint(middle / spacing - offset) + offset)))


def shortest_period(table: Complex, numbers: Integers, twist: bool) -> tuple[int, Complex] | None:
    """Return the least period of `table` (outcome, level) in the integer labels `numbers`.

    With `twist`, each outcome may repeat up to a phase, which a mode rotation removes; the table
    is returned with that rotation applied. None means that levels with one label differ.
    """
    labels = numbers - numbers.min()
    by_label = np.zeros((2, labels.max() + 1), dtype=complex)
    by_label[:, labels] = table
    if np.abs(by_label[:, labels] - table).max() > _SAME or len(set(labels)) <= labels.max():
        return None
    for period in range(1, by_label.shape[1]):
        early, late = by_label[:, :-period], by_label[:, period:]
        turn = np.angle((early.conj() * late).sum(axis=1, keepdims=True)) * twist
        if np.abs(early * np.exp(1j * turn) - late).max() <= _SAME:
            return period, table * np.exp(-1j * turn * labels / period)
    return by_label.shape[1], table


def kernel_draft(
    hardware: Hardware, comb: Comb, nodes: Integers, amplitudes: Complex, kernel: str
) -> Draft:
    """Return the sequence that keeps the ancilla in g with `amplitudes` on `nodes` of the comb.

    The amplitudes are those of the sequence's SU(2) part, so ``z**(M/2)`` is left out of them.
    """
    period = comb.period
    counts = np.bincount(nodes, minlength=period)
    sums = np.zeros(period, dtype=complex)
    np.add.at(sums, nodes, amplitudes)
    means = sums / np.maximum(counts, 1)
    # A modulus that rounding leaves ε below 1 would send an amplitude √ε to e.
    full = np.abs(means) > 1 - 1e-15 * counts
    means[full] /= np.abs(means[full])
    # A node without a level copies its nearest neighbour, which keeps the polynomial flat.
    used = np.flatnonzero(counts)
    between = np.interp(np.arange(period), used, np.arange(len(used)), left=0)
    nearest = used[np.rint(between).astype(int)]
    half_degree = period - (kernel == "fejer")
    turn = np.exp(2j * np.pi * (np.arange(period) * half_degree % period) / period)
    angles = find_angles(turn * means[nearest], kernel)
    return draft_from_rotations(hardware, comb, rotation_matrices(angles))


def draft_from_rotations(hardware: Hardware, comb: Comb, rotations: Complex) -> Draft:
    """Return pulses for ideal rotations, one at the middle of each pulse.

    Turns about z cost nothing, so each is handed on to the next pulse's axis.
    """
    length = hardware.envelope.duration
    waits = hardware.on_grid(np.full(len(rotations) - 1, max(comb.round_time - length, 0.0)))
    areas = np.zeros(len(rotations), dtype=complex)
    pending = np.ones(2, dtype=complex)
    for index, gap in enumerate([*(waits + length), 0.0]):
        pending, areas[index] = split_rotation(rotations[index] * pending)
        pending[1] *= np.exp(2j * np.pi * comb.origin * gap)
    return Draft(areas, waits)


def actions_of(hardware: Hardware, goal: Goal, draft: Draft) -> list[Action]:
    """Return the pulses and waits in order. The offsets are from the middle of the levels."""
    offsets = np.zeros(len(draft.areas)) if draft.offsets is None else draft.offsets
    carriers = hardware.carrier(goal.photons) + offsets
    actions: list[Action] = []
    for area, carrier, wait in zip(draft.areas, carriers, [*draft.waits, 0.0], strict=True):
        actions.append(Pulse(hardware.envelope, (complex(area),), (float(carrier),)))
        actions += [Wait(float(wait))] if wait > 0 else []
    return actions


def split_rotation(matrix: Complex) -> tuple[Complex, complex]:
    """Write a 2×2 unitary as a diagonal after a rotation in the equator; return both."""
    top = np.exp(1j * np.angle(matrix[0, 0]))
    theta = 2 * np.arctan2(abs(matrix[0, 1]), abs(matrix[0, 0]))
    axis = np.exp(-1j * np.angle(1j * matrix[0, 1] / top))
    determinant = matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    return np.array([top, determinant / top]), complex(theta * axis)


def compensated(hardware: Hardware, goal: Goal, duration: float) -> Complex:
    """Return the wanted (outcome, level) amplitudes, less the phases of Kerr and χ′ in advance."""
    ground, transitions = hardware.energies(goal.photons)
    nonlinear = ground + (transitions - hardware.rates @ goal.photons) / 2
    return np.asarray(wanted(hardware, goal)[:, 0] * np.exp(2j * np.pi * nonlinear * duration))
