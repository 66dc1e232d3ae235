"""The ancilla's pulses beside a beam splitter, which keeps the total photon number of two modes."""

from collections.abc import Sequence

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.synthesis.goal import Goal, padded
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.mixing.layout import CHANNELS, Layout, coefficients
from qiskit_bosonic_qsp.synthesis.model import Mask, Model, Trajectory, Unknowns
from qiskit_bosonic_qsp.synthesis.solution import Draft

# Between the ancilla's pulses, the beam splitter counts as constant for this share of 1/χ.
_SLICE = 0.015


class Mixing(Model):
    """Slices of constant drive, each exponentiated exactly for each total photon number."""

    def __init__(
        self, copies: Sequence[Hardware], goal: Goal, carriers: tuple[float, float]
    ) -> None:
        super().__init__(copies, goal)
        self._carriers, size = carriers, self.hardware.system.ancilla_levels
        self.basis = np.eye(size)
        self._inputs = np.tile(padded(goal.inputs, size), len(copies))
        # For each copy and total: its levels, their energies, and the operator of each channel.
        self._blocks: list[tuple[Integers, Real, Complex]] = []
        for place, copy in enumerate(copies):
            system, indices = copy.holding(goal.photons), copy.indices(goal.photons)
            energies = system.energies(system.couplers(0, (0, 1)))
            drives = [system.drive(c, instantaneous=not copy.envelope.samples) for c in CHANNELS]
            for total in np.unique(goal.sectors):
                (levels,) = np.nonzero(goal.sectors == total)
                states = indices[:, levels].ravel()
                operators = np.array([drive[states][:, states].toarray() for drive in drives])
                block = levels + place * goal.size, energies[states], copy.drive_scale * operators
                self._blocks.append(block)

    def work(self, draft: Draft) -> int:
        """See `Model.work`."""
        slices = len(draft.areas) * (self.hardware.envelope.samples + 32)
        return slices * sum(40 + len(energies) ** 2 * 3 for _, energies, _ in self._blocks)

    def unknowns(self, draft: Draft, free: Mask) -> Unknowns:
        """Return the quadratures of all coefficients. The waits are never free."""
        layout = Layout.of(self.hardware, draft, self._carriers)
        pulsed = layout.pulsed
        cells = max(int(_SLICE / np.abs(self.hardware.rates).max() / layout.times.max()), 1)
        edges = np.flatnonzero(pulsed | np.roll(pulsed, 1) | (np.arange(len(pulsed)) % cells == 0))
        times, shapes = (np.add.reduceat(x, edges, axis=-1) for x in (layout.times, layout.shapes))
        shapes = np.stack([shapes, 1j * shapes], axis=1).reshape(-1, *shapes.shape[1:])

        def to_draft(point: Real) -> Draft:
            areas, series = np.split(point.copy(), [2 * draft.areas.size])
            return Draft(areas.view(complex).reshape(-1, 2), draft.waits, series)

        start = coefficients(draft).view(float)
        return Unknowns(start, to_draft, lambda point: self._follow(point, times, shapes))

    def _follow(self, point: Real, times: Real, shapes: Complex) -> Trajectory:
        size, inputs, _ = self._inputs.shape
        areas = np.tensordot(point, shapes, 1)
        states = np.empty((size, inputs, len(times) + 1, self._inputs.shape[2]), dtype=complex)
        propagators = []
        for levels, energies, operators in self._blocks:
            half = np.tensordot(areas.T, operators, 1) / 2
            static = 2 * np.pi * times[:, None, None] * np.diag(energies)
            angles, vectors = np.linalg.eigh(static + half + _adjoint(half))
            running = [np.eye(len(energies), dtype=complex)]
            for step in (vectors * np.exp(-1j * angles)[:, None]) @ _adjoint(vectors):
                running.append(step @ running[-1])
            propagators.append(np.array(running))
            moved = propagators[-1] @ _columns(self._inputs[:, :, None, levels])
            states[..., levels] = _states(moved, size)

        def derivatives(slopes: Sequence[Complex]) -> tuple[Complex, list[Real]]:
            final = np.empty((len(point), *self._inputs.shape), dtype=complex)
            running = [np.zeros((len(point), len(times) + 1)) for _ in slopes]
            weights = np.concatenate([shapes, shapes.conj()], axis=1)
            for (levels, _, operators), forward in zip(self._blocks, propagators, strict=True):
                # Each drive acts on the state, and is taken back to the start. The mean of both
                # ends of a slice stands for the whole of it.
                both, back = np.concatenate([operators, _adjoint(operators)]), _adjoint(forward)
                moves = back @ (both[:, None] @ _columns(states[..., levels]))
                moves = -0.25j * (moves[:, 1:] + moves[:, :-1])
                ends = forward[-1] @ np.tensordot(weights, moves, 2)
                final[..., levels] = _states(ends, size).transpose(2, 0, 1, 3)
                for total, slope in zip(running, slopes, strict=True):
                    pulls = (back @ _columns(slope[..., levels])).conj()
                    later = np.triu(np.tensordot(moves, pulls, ((2, 3), (1, 2))), 1)
                    total += np.tensordot(weights, later, 2).real
            return final, running

        return Trajectory(
            states[:, :, -1], lambda: states, np.convolve(times, [0.5, 0.5]), derivatives
        )


def _adjoint(matrices: Complex) -> Complex:
    return matrices.conj().swapaxes(-1, -2)


def _columns(states: Complex) -> Complex:
    """Turn the axes (ancilla level, input, time, level) into (time, state, input)."""
    return states.transpose(2, 0, 3, 1).reshape(states.shape[2], -1, states.shape[1])


def _states(columns: Complex, size: int) -> Complex:
    """Undo `_columns`, for an ancilla of `size` levels."""
    return columns.reshape(len(columns), size, -1, columns.shape[2]).transpose(1, 3, 0, 2)
