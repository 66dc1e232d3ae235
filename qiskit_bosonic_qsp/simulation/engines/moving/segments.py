"""The cutting of a pulse or a wait into short segments, and the frame's path through each.

Any path is exact, since the Hamiltonian keeps whatever the path does not follow. This one is the
classical motion with every ancilla halfway between |g> and |e>, as it is on average under an echo.
It does not depend on the state, so a segment's propagators serve every branch and every round.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.generators import sample_table
from qiskit_bosonic_qsp.simulation.engines.moving.expansion import Expansion

# A segment is cut into cells, in each of which the signals and dα/dt are constant. With the fewest,
# straight lines follow an arc to 1/2000 of its radius. The most keep the tables small.
_FEWEST_CELLS, _MOST_CELLS = 16, 512
# The spread of the ancillas' phases over one cell, in radians, that four Gauss points resolve.
PHASE_PER_CELL = 2.0
# The same over a whole segment. It bounds the number of points at which the noise is evaluated.
_MOST_PHASE = 2000.0
# A mode rotates by at most this many radians in a segment, so that Picard's iteration converges.
_ROTATION, _ITERATIONS = 1.0, 5
# Cells are refined only up to this iteration, by which α has its size, since that starts it anew.
_LAST_REFINEMENT = 2
# The most that an ancilla's level displaces a mode against the frame in one segment.
_DRIFT = 0.4
# The most jumps expected in one segment, since noise is applied only at a few nodes.
_JUMPS = 0.02
# A pause of the ancilla's drive gets segments of its own, which are cheaper, from this length on.
_SHORTEST_PAUSE = 8


@dataclass(frozen=True, eq=False)
class Segment:
    """A stretch of time with the frame's path through it.

    Attributes:
        signals: The value on each channel, as (cell, channel).
        dt: The length of a cell.
        alphas: The displacements at the cells' edges, as (edge, mode).
        drives_ancilla: Whether the Hamiltonian mixes the levels of an ancilla.
        speed: The rate in rad/s at which the terms on the modes change a typical state.
        spread: The spread of the ancillas' energies, in rad/s.
        jump_rate: A typical state's rate of jumps, in 1/s.
    """

    expansion: Expansion
    signals: Complex
    dt: float
    alphas: Complex
    drives_ancilla: bool
    speed: float
    spread: float
    jump_rate: float

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return len(self.signals) * self.dt

    def at(self, times: Real, cells: Integers) -> tuple[Complex, Complex, Complex]:
        """Return α, dα/dt and the signals at some times, given the cell that each lies in."""
        velocities = (self.alphas[cells + 1] - self.alphas[cells]) / self.dt
        alphas = self.alphas[cells] + velocities * (times - cells * self.dt)[:, None]
        return alphas, velocities, self.signals[cells]


def segment_of(
    operation: op.Drive | op.Wait,
    start: tuple[complex, ...],
    expansion: Expansion,
    jump_rates: tuple[float, Real],
) -> Segment | None:
    """Return an operation as one segment from the displacement `start`; None if it must be cut.

    `jump_rates` are a typical state's rate at α = 0, and what each mode adds per unit of |α|².
    """
    if isinstance(operation, op.Wait):
        signals, dt = np.zeros((1, 0), dtype=complex), operation.duration
    else:
        signals, dt = sample_table(operation), operation.dt
    if len(signals) > _MOST_CELLS or _pause_edge(operation):
        return None
    count, modes, ancillas = len(start), expansion.modes, expansion.ancillas
    qubit_states = np.flatnonzero((ancillas.occupations < 2).all(axis=0))
    degrees = np.array(expansion.monomials).sum(axis=(1, 2))
    repeats, alphas = math.ceil(_FEWEST_CELLS / len(signals)), np.array([start])
    for iteration in range(_ITERATIONS + 1):
        if iteration <= _LAST_REFINEMENT and repeats > 1:
            signals, dt, alphas = signals.repeat(repeats, axis=0), dt / repeats, np.array([start])
        if len(signals) > _MOST_CELLS:
            return None
        middles = (
            (alphas[1:] + alphas[:-1]) / 2 if len(alphas) > 1 else alphas.repeat(len(signals), 0)
        )
        matrices = expansion.hamiltonian(middles, 0 * middles, signals)
        diagonals = math.tau * np.einsum("tmaa->tma", matrices)[..., qubit_states]
        sizes, duration = np.abs(diagonals).max(axis=(0, 2)), dt * len(signals)
        if sizes[degrees == 2].max(initial=0) * duration > _ROTATION:
            return None
        forces = diagonals[:, 1 : 1 + count].mean(axis=2)
        alphas = np.cumsum([start, *(-1j * dt * forces)], axis=0)
        spread = math.tau * np.ptp(np.linalg.eigvalsh(matrices[:, 0]), axis=1).max()
        mixing = bool((matrices[:, 0] * (1 - np.eye(ancillas.dim))).any())
        repeats = math.ceil(spread * dt / PHASE_PER_CELL) if mixing else 1
        if spread * duration > _MOST_PHASE:
            return None
    diagonals[:, 1 : 1 + count] -= forces[..., None]
    drift = np.abs(diagonals[:, 1 : 1 + count]).max()
    jump_rate = jump_rates[0] + float((np.abs(alphas) ** 2 @ jump_rates[1]).max())
    if drift * duration > _DRIFT or jump_rate * duration > _JUMPS:
        return None
    amplitude = math.sqrt(typical_photons(max(modes.dims)))
    speed = 4 * drift * amplitude + sizes[degrees > 1] @ amplitude ** degrees[degrees > 1]
    return Segment(expansion, signals, dt, alphas, mixing, speed, spread, jump_rate)


def typical_photons(cutoff: int) -> float:
    """Return the photon number, within the frame, of the states for which steps are chosen."""
    return cutoff / 4


def cut(operation: op.Drive | op.Wait) -> tuple[op.Drive | op.Wait, op.Drive | op.Wait]:
    """Return an operation as two: cut where the ancillas' drive pauses, or else in the middle."""
    if isinstance(operation, op.Wait):
        return (replace(operation, duration=operation.duration / 2),) * 2
    plays = operation.plays
    if len(plays[0].samples) == 1:
        return (op.together(replace(play, dt=play.dt / 2) for play in plays),) * 2
    edge = _pause_edge(operation) or len(plays[0].samples) // 2
    first, second = (
        op.together(replace(play, samples=play.samples[part]) for play in plays)
        for part in (slice(edge), slice(edge, None))
    )
    return first, second


def _pause_edge(operation: op.Drive | op.Wait) -> int:
    """Return the first sample where a long pause of the ancillas' drives starts or ends, or 0."""
    plays = () if isinstance(operation, op.Wait) else operation.plays
    driven = np.any([play.samples for play in plays if play.channel.startswith("ancilla")], axis=0)
    if not driven.any():
        return 0
    pauses = np.flatnonzero(np.diff(driven, prepend=True, append=True)).reshape(-1, 2)
    return next((int(a or b) for a, b in pauses if b - a >= _SHORTEST_PAUSE), 0)
