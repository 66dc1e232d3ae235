"""The sparse generators of a device's evolution: for kets, or with noise for density matrices."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron
from scipy.sparse.csgraph import connected_components

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.parts import Part, channels_of
from qiskit_bosonic_qsp.simulation.engines.taylor import exponential_action, norm_bound

# None stands for an instantaneous pulse, during which no static term acts.
_Couplers = tuple[str, ...] | None
_CACHED_PATTERNS = 8  # A schedule has few combinations of channels, and each pattern is large.


class Generators:
    """The parts of ``d(columns)/dt = (static + Re(s) drive[0] + Im(s) drive[1]) columns``.

    Attributes:
        backward: Whether the dissipator is transposed, for the Heisenberg picture.
    """

    def __init__(self, system: System, jumps: Sequence[Jump], backward: bool = False) -> None:
        self.system, self.jumps, self.backward = system, jumps, backward
        self._blocks = cache(self._find_blocks)
        self._shared_pattern = lru_cache(_CACHED_PATTERNS)(self._build_shared_pattern)
        self.static, self.drive = cache(self._static), cache(self._drive)

    @cached_property
    def jump_operators(self) -> list[csr_array]:
        """The Lindblad operators, their rates included."""
        return [jump.operator(self.system) for jump in self.jumps]

    @cached_property
    def jump_rates(self) -> Real:
        """Each basis state's rate of each jump, as (jump, state)."""
        return np.array([abs(jump).power(2).sum(axis=0) for jump in self.jump_operators])

    @cached_property
    def dissipator(self) -> csr_array:
        """The noise's part of the generator. Every ``L†L`` is diagonal."""
        rates = self.jump_rates.sum(axis=0)
        total = csr_array(diags_array(-np.add.outer(rates, rates).ravel() / 2 + 0j))
        for jump in self.jump_operators:
            total = csr_array(total + kron(jump, jump.conj(), format="csr"))
        return csr_array(total.T) if self.backward else total

    def on(self, part: Part) -> "Generators":
        """Return the generators of one part of the system."""
        return Generators(part, part.own(self.jumps), self.backward)

    def evolve(self, operation: op.Drive | op.Kick | op.Wait, columns: Complex) -> Complex:
        """Evolve under any operation, sample by sample, to rounding error."""
        if isinstance(operation, op.Wait):
            static = self.static(operation.couplers)
            return exponential_action(static, norm_bound(static), operation.duration, columns)
        if isinstance(operation, op.Kick):
            couplers, signals, dt = None, np.array([[operation.area]], complex), 1 / (2 * np.pi)
        else:
            couplers, signals, dt = operation.couplers, sample_table(operation), operation.dt
        # Blocks that are empty stay so, and an ancilla in |g> leaves the fastest ones empty.
        controls = couplers, channels_of(operation)
        occupied = np.unique(self._blocks(*controls)[columns.any(axis=1)]).tolist()
        result = np.zeros(columns.shape, dtype=complex)
        if not occupied:
            return result
        rows, centres, generator, terms, norms = self._shared_pattern(*controls, tuple(occupied))
        part = np.ascontiguousarray(columns[rows], dtype=complex)
        for values, count in constant_segments(signals):
            generator.data = terms[0] + values.view(float) @ terms[1:]
            norm = norms[0] + np.abs(values) @ norms[1:]
            part = exponential_action(generator, norm, dt * count, part)
        result[rows] = part * np.exp(centres * dt * len(signals))[:, None]
        return result

    def _terms(self, couplers: _Couplers, channels: tuple[str, ...]) -> list[csr_array]:
        drives = [part for channel in channels for part in self.drive(channel)]
        return [csr_array(drives[0].shape) if couplers is None else self.static(couplers), *drives]

    def _find_blocks(self, couplers: _Couplers, channels: tuple[str, ...]) -> Integers:
        pattern = _pattern(self._terms(couplers, channels))
        return np.asarray(connected_components(pattern, directed=False)[1])

    def _build_shared_pattern(
        self, couplers: _Couplers, channels: tuple[str, ...], occupied: tuple[int, ...]
    ) -> "_SharedPattern":
        blocks = self._blocks(couplers, channels)
        rows = np.flatnonzero(np.isin(blocks, occupied))
        static, *drives = (term[rows][:, rows] for term in self._terms(couplers, channels))
        frequencies, blocks = static.diagonal().imag, blocks[rows]
        highest, lowest = np.outer([-1, 1], np.full(blocks.max() + 1, np.inf))
        np.maximum.at(highest, blocks, frequencies)
        np.minimum.at(lowest, blocks, frequencies)
        centres = 0.5j * (highest[blocks] + lowest[blocks])
        static = csr_array(static - diags_array(centres))
        generator, terms = shared_pattern([static, *drives])
        norms = np.array([norm_bound(term) for term in (static, *drives[::2])])
        return _SharedPattern(rows, centres, generator, terms, norms)

    def _static(self, couplers: tuple[str, ...]) -> csr_array:
        coherent = self._coherent(self.system.hamiltonian(couplers))
        return csr_array(coherent + self.dissipator) if self.jumps else coherent

    def _drive(self, channel: str) -> tuple[csr_array, csr_array]:
        in_phase, quadrature = map(self._coherent, quadratures(self.system, channel))
        return in_phase, quadrature

    def _coherent(self, hamiltonian: csr_array) -> csr_array:
        if self.jumps:
            identity = eye_array(self.system.dim)
            hamiltonian = csr_array(kron(hamiltonian, identity) - kron(identity, hamiltonian.T))
        return csr_array(-2j * np.pi * hamiltonian)


class _SharedPattern(NamedTuple):
    """The generators for every value of some signals, on one pattern of entries.

    Attributes:
        rows: The rows that they cover.
        centres: Each block's mid frequency, taken off the diagonal and applied as a phase.
        generator: A matrix with the pattern, to be given each sample's entries.
        terms: The entries of the static part, and then of each quadrature.
        norms: Bounds for the static part, and then for each channel.
    """

    rows: Integers
    centres: Complex
    generator: csr_array
    terms: Complex
    norms: Real


def shared_pattern(terms: Sequence[csr_array]) -> tuple[csr_array, Complex]:
    """Return a matrix with room for any sum of `terms`, and each term's entries in its order."""
    matrix = csr_array(_pattern([*terms, csr_array(eye_array(terms[0].shape[0]))]) * (1 + 0j))
    entries = matrix.tocoo()
    return matrix, np.array([term[entries.row, entries.col] for term in terms], dtype=complex)


def _pattern(terms: Sequence[csr_array]) -> csr_array:
    return csr_array(sum((abs(term) for term in terms[1:]), abs(terms[0])))


def sample_table(pulse: op.Drive) -> Complex:
    """Return a pulse's values, as (sample, channel)."""
    return np.array([play.samples for play in pulse.plays], dtype=complex).T.copy()


def constant_segments(signals: Complex) -> Iterator[tuple[Complex, int]]:
    """Yield the signals' values once for each segment of equal samples, with its length."""
    changes = np.flatnonzero((signals[1:] != signals[:-1]).any(axis=1)) + 1
    for start, stop in pairwise([0, *changes.tolist(), len(signals)]):
        yield signals[start], stop - start


def quadratures(system: System, channel: str) -> tuple[csr_array, csr_array]:
    """Return the terms of H/h that the real and the imaginary part of a signal multiply."""
    drive = system.drive(channel)
    return csr_array((drive + drive.conj().T) / 2), csr_array(0.5j * (drive - drive.conj().T))
