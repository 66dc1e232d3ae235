"""Rotations of a qubit and conditional displacements in turn, with their derivatives."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis.moving_frame import displacements

_FLIP = np.array([[0, -1j], [-1j, 0]])

Derivatives = Callable[[Sequence[Complex]], tuple[Complex, list[Real]]]


@dataclass(frozen=True, eq=False)
class Chain:
    """Steps ``R(area)`` then ``D(±γ)``, whose areas and γ are linear in real unknowns.

    ``R(θ exp(iφ))`` is Qiskit's ``RGate(θ, φ)``. The sign of γ is + with the ancilla in |g> and -
    in |e>, apart from the last step, which displaces both alike.

    Attributes:
        areas: The derivative of each step's area by each unknown: (step, unknown).
        shifts: The same for γ.
        fixed_areas: Each step's area where the unknowns are 0.
        phases: The phase that each state gains while a step displaces it: (step, level, photons).
    """

    areas: Complex
    shifts: Complex
    fixed_areas: Complex | float = 0.0
    phases: Real | None = None

    @classmethod
    def ideal(cls, depth: int) -> Chain:
        """Return `depth` layers, and a last rotation and displacement, each with its unknowns."""
        areas, shifts = unpack(np.eye(4 * depth + 4))
        return cls(areas.T, shifts.T)

    def __call__(self, point: Real, inputs: Complex) -> tuple[Complex, Derivatives]:
        """Return the states after each step, and a function like `Trajectory.derivatives`.

        Here the axes of a state are (ancilla level, photons, input), and those of the final
        state's derivatives end with the unknowns.
        """
        areas, shifts = self.fixed_areas + self.areas @ point, self.shifts @ point
        count, shape = len(areas), inputs.shape
        rotations, forward = rotation_matrices(areas), displacements(shifts, shape[1])
        pushes = np.stack([forward, forward.conj().swapaxes(1, 2)], axis=1)
        pushes[-1, 1] = forward[-1]
        halves: Complex | float = 1.0
        if self.phases is not None:
            halves = np.exp(0.5j * self.phases[..., None])
            pushes *= halves * halves.swapaxes(2, 3)
        states = np.empty((count + 1, *shape), dtype=complex)
        states[0] = inputs
        for k in range(count):
            states[k + 1] = pushes[k] @ (rotations[k] @ states[k].reshape(2, -1)).reshape(shape)

        def derivatives(slopes: Sequence[Complex]) -> tuple[Complex, list[Real]]:
            turned = _rotation_slopes(areas) @ states[:-1].reshape(count, 2, -1)
            pushed = halves * _displacement_slopes(shifts, states[1:] / halves)
            local = np.concatenate([pushes @ turned.reshape(2, count, *shape), pushed])
            local = local.reshape(4, count, -1).transpose(1, 2, 0)
            maps = np.stack([self.areas.real, self.areas.imag, self.shifts.real, self.shifts.imag])
            bras = np.conj(slopes).reshape(len(slopes), count, inputs.size)
            tangents = np.zeros((2, shape[1], shape[2] * len(point)), dtype=complex)
            running = np.empty((len(slopes), len(point), count))
            for k in range(count):
                mixed = (rotations[k] @ tangents.reshape(2, -1)).reshape(tangents.shape)
                tangents = pushes[k] @ mixed + (local[k] @ maps[:, k]).reshape(tangents.shape)
                running[:, :, k] = (bras[:, k] @ tangents.reshape(inputs.size, -1)).real
            return tangents.reshape(*shape, -1), list(running)

        return states[1:], derivatives


def pack(areas: Complex, shifts: Complex) -> Real:
    """Return the unknowns of layers: each rotation's area, and the displacement after it."""
    return np.column_stack([areas, shifts]).astype(complex).view(float).ravel()


def unpack(point: Real) -> tuple[Complex, Complex]:
    """Return the areas and the displacements that the last axis of `point` holds."""
    values = np.ascontiguousarray(point).view(complex)
    return values[..., ::2], values[..., 1::2]


def rotation_matrices(areas: Complex) -> Complex:
    """Return ``exp(-i (area |e><g| + h.c.)/2)`` for each area."""
    angles = np.abs(areas) / 2
    sines = -0.5j * areas * np.sinc(angles / np.pi)
    return _special_unitary(np.cos(angles), sines)


def _special_unitary(diagonal: Real, lower: Complex) -> Complex:
    entries = np.stack([diagonal, -lower.conj(), lower, diagonal], axis=-1)
    return entries.reshape(*lower.shape, 2, 2)


def _rotation_slopes(areas: Complex) -> Complex:
    """Return the derivatives of the rotations by the real and imaginary parts of their areas."""
    sizes = np.maximum(np.abs(areas), 1e-4)
    ratios = np.sin(sizes / 2) / sizes
    along = np.array([areas.real, areas.imag])
    bend = (np.cos(sizes / 2) / 2 - ratios) / sizes**2
    sines = -1j * (ratios * np.array([[1], [1j]]) + areas * bend * along)
    return _special_unitary(-ratios * along / 2, sines)


def _displacement_slopes(shifts: Complex, displaced: Complex) -> Complex:
    """Return the derivatives of displaced states by the real and imaginary parts of γ."""
    roots = np.sqrt(np.arange(1, displaced.shape[2]))[:, None]
    raised, lowered = np.zeros((2, *displaced.shape), dtype=complex)
    raised[:, :, 1:], lowered[:, :, :-1] = roots * displaced[:, :, :-1], roots * displaced[:, :, 1:]
    slopes = np.array([raised - lowered, 1j * (raised + lowered)])
    slopes[:, :-1, 1] *= -1
    phases = 1j * np.array([shifts.imag, -shifts.real])
    return np.asarray(slopes + phases[:, :, None, None, None] * displaced)


def with_echoes(gates: Complex, shifts: Complex) -> Real:
    """Return the unknowns of echoed layers, up to a turn of the ancilla's frame after them.

    They do the one-qubit `gates` with the displacements `shifts` after each, as in a `Chain`. An
    echo leaves the ancilla flipped, which the next rotation undoes. A layer can also be played
    with -γ between two more flips; it is, where the mode then passes nearer to the origin on its
    way from the layer before.
    """
    areas: list[complex] = []
    played: list[complex] = []
    pending = np.eye(2, dtype=complex)
    for k, (gate, shift) in enumerate(zip(gates, shifts, strict=True)):
        reverse = 0 < k < len(shifts) - 1 and (shift * np.conj(played[-1])).real < 0
        wanted = (_FLIP if reverse else np.eye(2)) @ gate @ pending
        (cosine, _), (sine, _) = wanted / cmath.sqrt(np.linalg.det(wanted))
        angle = 2 * np.arctan2(abs(sine), abs(cosine))
        areas.append(cmath.rect(angle, cmath.phase(1j * sine) + cmath.phase(cosine)))
        played.append(-shift if reverse else shift)
        # What the rotation leaves to do is about z, so it commutes with the displacement.
        rest = wanted @ rotation_matrices(np.array(areas[-1])).conj().T
        pending = (_FLIP if reverse else np.eye(2)) @ rest @ _FLIP
    return pack(np.array(areas), np.array(played))


def of_run(gates: Complex, alphas: Complex) -> tuple[Complex, Complex]:
    """Return a run of conditional displacements as the gates and the γ of a `Chain`.

    Args:
        gates: The one-qubit gate before each displacement, and the one after the last.
        alphas: Each displacement with the ancilla in |g> and in |e>.
    """
    kept, shifts, common = [gates[0]], [], 0j
    for gate, (ground, excited) in zip(gates[1:], alphas, strict=True):
        shift, shared = (ground - excited) / 2, (ground + excited) / 2
        # What both states share moves to the end, which leaves a phase between them.
        phase = (shift * np.conj(2 * common + shared)).imag
        gate, common = gate * np.exp([1j * phase, -1j * phase]), common + shared
        if shift:
            kept.append(gate)
            shifts.append(shift)
        else:
            kept[-1] = gate @ kept[-1]
    return np.array(kept), np.array([*shifts, common])
