"""The residuals that the fit of a map makes small, and their Jacobian."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.synthesis.maps.model.exposure import error_rates
from qiskit_bosonic_qsp.synthesis.maps.model.rounds import Draft, Round
from qiskit_bosonic_qsp.synthesis.maps.model.slices import Path, Slices
from qiskit_bosonic_qsp.synthesis.maps.target import Frames, MapTarget

# The weights of the top levels' population. A fit without them uses the truncation as a mirror.
GUARD = np.array([0.005, 0.05, 0.5])
# The cost of a pulse's squared area. Weak pulses leak less, and forgive a drive's calibration.
POWER = 4e-6
# A pulse of no area has no phase to differentiate by.
_SMALLEST = 1e-7


def pack(layout: Round, draft: Draft) -> Real:
    """Return the unknowns: the frames' angles, then a vector u for each pulse.

    The pulse has the phase of u and the size ``bound sin(|u|/bound)``, so it cannot pass its limit.
    """
    sizes = layout.bounds * np.arcsin(np.minimum(np.abs(draft.areas) / layout.bounds, 1))
    vectors = sizes * np.exp(1j * np.angle(draft.areas))
    return np.append([0.0, 0.0], vectors.view(float))


def unpack(layout: Round, point: Real, waits: Real) -> Draft:
    """Return the draft that the unknowns stand for."""
    lengths, phases = _polar(point, len(waits))
    return Draft(layout.bounds * np.sin(lengths / layout.bounds) * np.exp(1j * phases), waits)


@dataclass(frozen=True, eq=False)
class Objective:
    """The distance to the outputs, and after each slice what it costs to be in that state.

    The global phase is no unknown: each evaluation takes the best.

    Attributes:
        jumps: The device's noise.
        care: The weight of that noise, and of the pulses' power.
        defect: What the exact final states have beyond those of the model.
    """

    slices: Slices
    target: MapTarget
    waits: Real
    jumps: tuple[Jump, ...] = ()
    care: float = 0.0
    defect: Complex | float = 0.0

    @property
    def work(self) -> int:
        """The cost of one step of a fit, in the units of `Effort`."""
        dim, slices = self.slices.energies.size, len(self.waits) * len(self.slices.times)
        unknowns = 2 * len(self.waits) * len(self.slices.layout.bounds)
        size = self.target.size
        return (slices * dim**2 * (dim + 16 * size) + unknowns**2 * (dim * size + slices)) // 400

    def path(self, point: Real) -> Path:
        """Follow the inputs through the pulses."""
        bounds = self.slices.layout.bounds
        lengths, phases = _polar(point, len(self.waits))
        inputs, _ = self.target.states(*self.slices.energies.shape)
        return self.slices.follow(bounds * np.sin(lengths / bounds), phases, self.waits, inputs)

    def __call__(self, point: Real) -> tuple[Real, Callable[[], Real]]:
        """Return the residuals, and a function for their gradients with one row per unknown."""
        path = self.path(point)
        _, outputs = self.target.states(*self.slices.energies.shape)
        reached = path.states[-1] + self.defect
        goal = outputs * Frames(0.0, *point[:2]).factors(outputs).conj()
        goal *= np.exp(1j * np.angle(np.vdot(goal, reached)))
        scale = self.target.size**-0.5
        tolls, slopes = self._tolls(path.states[1:])
        strain = (self.care * POWER) ** 0.5
        power = strain * point[2:] if strain else []
        residuals = np.concatenate([scale * (reached - goal).ravel().view(float), tolls, power])

        def gradients() -> Real:
            excitations, photons, _ = np.indices((*goal.shape[:2], 1), sparse=True)
            final, running = self._sensitivities(point, path, slopes)
            turned = 1j * np.array([photons * goal, excitations * goal]).reshape(2, -1)
            jacobian = np.zeros((len(point), len(residuals)))
            distances = np.concatenate([turned.view(float), final])
            # The best global phase follows the unknowns, and takes out that direction.
            spin = scale * (1j * goal).ravel().view(float)
            jacobian[:, : len(spin)] = scale * (distances - np.outer(distances @ spin, spin))
            jacobian[2:, len(spin) :][:, : len(tolls)] = running
            np.fill_diagonal(jacobian[2:, len(spin) + len(tolls) :], strain)
            return jacobian

        return residuals, gradients

    def _tolls(self, states: Complex) -> tuple[Real, Complex]:
        """Return the root of each slice's cost, and twice its derivative by the conjugate state."""
        top = states[:, :, -len(GUARD) :]
        slopes = np.zeros_like(states)
        slopes[:, :, -len(GUARD) :] = top * GUARD[:, None] / (self.target.size * self.slices.cuts)
        costs = np.sum((top.conj() * slopes[:, :, -len(GUARD) :]).real, axis=(1, 2, 3))
        if self.jumps and self.care:
            spans = np.tile(self.slices.times, (len(self.waits), 1))
            spans = (spans.ravel() + np.append(spans.ravel()[1:], 0)).reshape(spans.shape) / 2
            spans[:, -1] += self.waits
            rates, rate_slopes = error_rates(self.jumps, states)
            costs += self.care * spans.ravel() * rates
            slopes += self.care * spans.reshape(-1, 1, 1, 1) * rate_slopes
        roots = np.sqrt(costs + 1e-40)
        return roots, slopes / roots[:, None, None, None]

    def _sensitivities(self, point: Real, path: Path, slopes: Complex) -> tuple[Real, Real]:
        """Return the gradients of the final states and of the tolls, by the pulses' unknowns."""
        total, dim, _ = path.steps.shape
        # The evolution is unitary, so vectors from any two times meet once both are taken back to
        # the start. That needs the running products alone, and single precision does for a slope.
        products = path.steps.astype(np.complex64)
        for index in range(1, total):
            products[index] = products[index] @ products[index - 1]
        vectors = np.empty((total, 5, self.target.size, dim), dtype=np.complex64)
        tangents = self._by_unknowns(point, self.slices.tangents(path))
        vectors[:, :4] = tangents.reshape(total, 4, dim, -1).swapaxes(2, 3)
        vectors[:, 4] = slopes.reshape(total, dim, -1).swapaxes(1, 2)
        early = (vectors.conj().reshape(total, -1, dim) @ products).conj().reshape(vectors.shape)
        moves = early[:, :4].reshape(4 * total, -1)
        running = moves.view(np.float32) @ early[:, 4].reshape(total, -1).view(np.float32).T
        running *= np.arange(4 * total)[:, None] // 4 <= np.arange(total)
        final = self._by_pulse(moves).reshape(-1, dim) @ products[-1].T
        final = final.reshape(len(point) - 2, -1, dim).swapaxes(1, 2)
        flat = np.ascontiguousarray(final, dtype=complex).reshape(len(final), -1)
        return flat.view(float), self._by_pulse(running)

    def _by_unknowns(self, point: Real, tangents: Complex) -> Complex:
        """Turn derivatives by an area's size and phase into those by the two parts of its u."""
        lengths, phases = _polar(point, len(self.waits))
        radial, cos, sin = (
            np.cos(lengths / self.slices.layout.bounds),
            np.cos(phases),
            np.sin(phases),
        )
        chain = np.array([[radial * cos, -sin / lengths], [radial * sin, cos / lengths]])
        chain = np.moveaxis(chain, (0, 1), (2, 3))[:, self.slices.owners].reshape(-1, 2, 2, 2)
        return np.asarray(chain @ tangents.reshape(len(chain), 2, 2, -1).view(float)).view(complex)

    def _by_pulse(self, rows: np.ndarray) -> np.ndarray:
        """Add up the rows of the slices that share a pulse."""
        owners, pulses = self.slices.owners.ravel(), len(self.slices.layout.bounds)
        if len(owners) == pulses:
            return rows
        belongs = (np.arange(pulses)[:, None] == owners).astype(rows.dtype)
        summed = belongs @ rows.reshape(len(self.waits), len(owners), -1)
        return np.reshape(summed, (-1, rows.shape[1]))


def _polar(point: Real, rounds: int) -> tuple[Real, Real]:
    vectors = point[2:].view(complex).reshape(rounds, -1)
    return np.maximum(np.abs(vectors), _SMALLEST), np.angle(vectors)
