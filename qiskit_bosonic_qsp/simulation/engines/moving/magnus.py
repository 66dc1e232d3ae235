"""The coherent evolution through a segment, by fourth-order Magnus steps.

The fast terms (an ancilla's drive, its anharmonicity and its shift by χ|α|²) act on the ancillas
alone, and are solved exactly. In their interaction picture the rest is slow, so one step can span
many samples. A step uses the exact time integrals of the Hamiltonian, so it misses no sample.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, kron
from scipy.special import roots_sh_legendre

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.simulation.engines.generators import shared_pattern
from qiskit_bosonic_qsp.simulation.engines.moving.expansion import Expansion
from qiskit_bosonic_qsp.simulation.engines.moving.segments import Segment, typical_photons
from qiskit_bosonic_qsp.simulation.engines.taylor import exponential_action

_POINTS, _WEIGHTS = roots_sh_legendre(4)
# The error of one segment on a typical state. A gate has tens of segments.
_TOLERANCE = 1e-7
# The steps are refined by this factor until two results agree.
_REFINEMENT = 1.5
# Smaller terms of a step's Taylor series, and smaller entries of a unitary, are left out. That is
# their size at the top level. For a typical state it is about a thousand times less.
_NEGLIGIBLE = 1e-9
# A unitary between two nodes seldom moves a state by more Fock levels than this.
_LIKELY_BAND = 7
_CACHED_PATTERNS = 16  # Two for each combination of channels.


class AncillaFrame:
    """The propagator of the terms on the ancillas alone, with α at the middle of each cell.

    Attributes:
        hamiltonians: Those terms in each cell, in Hz.
        end: The propagator of the whole segment.
    """

    def __init__(self, segment: Segment) -> None:
        self.segment, cells = segment, np.arange(len(segment.signals))
        middles = segment.at((cells + 0.5) * segment.dt, cells)
        self.hamiltonians = segment.expansion.hamiltonian(*middles)[:, 0]
        self._energies, self._vectors = np.linalg.eigh(self.hamiltonians)
        totals = [np.eye(self._energies.shape[1], dtype=complex)]
        for step in self._within(cells, np.full(len(cells), segment.dt)):
            totals.append(step @ totals[-1])
        self._totals, self.end = np.array(totals), totals[-1]

    def quadrature(self, edges: Real) -> tuple[Real, Real, Integers, Complex]:
        """Return points that resolve the cells and `edges`: times, weights, cells, propagators."""
        dt, count = self.segment.dt, len(self.hamiltonians)
        breaks = np.union1d(edges, np.arange(1, count) * dt)
        widths = np.diff(breaks)[:, None]
        times = (breaks[:-1, None] + widths * _POINTS).ravel()
        cells = np.minimum((times / dt).astype(int), count - 1)
        propagators = self._within(cells, times - cells * dt) @ self._totals[cells]
        return times, (widths * _WEIGHTS).ravel(), cells, propagators

    def _within(self, cells: Integers, times: Real) -> Complex:
        phases = np.exp(-1j * math.tau * times[:, None] * self._energies[cells])
        vectors = self._vectors[cells]
        return np.asarray(vectors * phases[:, None] @ vectors.conj().swapaxes(1, 2))


class Steps:
    """Unitaries in the ancillas' interaction picture, from each of `edges` to the next.

    Each is made of as many steps as it takes for a typical state not to change with more.
    """

    def __init__(self, frame: AncillaFrame, edges: Real) -> None:
        segment, self._frame = frame.segment, frame
        self._matrix, self._order, self._entries, self._mask, self._norms = _pattern(
            segment.expansion, segment.drives_ancilla
        )
        modes = segment.expansion.modes
        # With several modes a unitary is no band matrix.
        self._band = _LIKELY_BAND if modes.num_modes == 1 else modes.dim
        widths, probe = np.diff(edges), _typical_state(segment.expansion)
        # To start with, a step is a radian of the ancilla's rotation or of the modes' evolution.
        mixing = np.abs(frame.hamiltonians * ~np.eye(len(frame.end), dtype=bool)).max()
        counts = np.ceil(widths * (segment.speed + math.tau * mixing) + 1e-9).astype(int)
        self._build(edges, counts)
        coarse = self.apply(range(len(widths)), probe)
        while True:
            self._build(edges, counts := np.ceil(_REFINEMENT * counts).astype(int))
            fine = self.apply(range(len(widths)), probe)
            # Richardson's estimate of the error, for a method of fourth order.
            error = np.linalg.norm(fine - coarse) / (_REFINEMENT**4 - 1)
            # More steps cannot mend what the series of each step leaves out.
            if not error > max(_TOLERANCE, counts.sum() * _NEGLIGIBLE / 4):
                return
            coarse = fine

    def apply(self, intervals: Sequence[int], kets: Complex) -> Complex:
        """Return the kets after some consecutive intervals."""
        exponents = self._exponents[self._starts[intervals[0]] : self._starts[intervals[-1] + 1]]
        norms = np.abs(exponents).sum(axis=3).max(axis=2) @ self._norms
        for exponent, norm in zip(exponents, norms, strict=True):
            self._matrix.data = (exponent[:, self._mask].T @ self._entries).ravel()[self._order]
            kets = exponential_action(self._matrix, norm, 1.0, kets, _NEGLIGIBLE)
        return kets

    def matrix(self, interval: int) -> Complex:
        """Return the unitary of one interval, as the diagonal blocks (block, row, column).

        It is a band matrix in the Fock levels. So levels that are further apart than the band is
        wide are evolved in one ket, and told apart afterwards.
        """
        segment = self._frame.segment
        ancillas, levels = segment.expansion.ancillas.dim, segment.expansion.modes.dim
        # Without a drive on the ancillas, there is one block for each of their levels.
        mixed = ancillas if segment.drives_ancilla else 1
        fock = np.arange(levels)
        while True:
            stride = min(2 * self._band + 1, levels)
            combs = np.kron(np.eye(mixed), fock[:, None] % stride == np.arange(stride))
            images = self.apply([interval], np.tile(combs + 0j, (ancillas // mixed, 1)))
            matrix = images.reshape(ancillas, levels, mixed, stride)[..., fock % stride]
            if stride < levels:
                distance = np.abs(fock[:, None, None] - fock)
                if np.abs(matrix * (distance == self._band)).max() > _NEGLIGIBLE:
                    self._band += 1 + self._band // 3
                    continue
                matrix *= distance <= self._band
            return matrix.reshape(ancillas // mixed, mixed * levels, mixed * levels)

    def _build(self, edges: Real, counts: Integers) -> None:
        """Find the two exponents of each step of the commutator-free Magnus method."""
        frame, firsts = self._frame, np.cumsum([0, *counts])
        bounds = np.interp(np.arange(firsts[-1] + 1), firsts, edges)
        times, weights, cells, turns = frame.quadrature(bounds)
        matrices = frame.segment.expansion.hamiltonian(*frame.segment.at(times, cells))
        matrices[:, 0] -= frame.hamiltonians[cells]
        if frame.segment.drives_ancilla:
            matrices = np.einsum("tai,tmab,tbj->tmij", turns.conj(), matrices, turns, optimize=True)
        steps = np.searchsorted(bounds[1:-1], times)
        offsets = (times - bounds[steps]) / np.diff(bounds)[steps] - 0.5
        shares = -1j * math.tau * weights * np.array([0.5 - 2 * offsets, 0.5 + 2 * offsets])
        rows, columns = np.ravel([2 * steps, 2 * steps + 1]), np.tile(np.arange(len(times)), 2)
        sums = np.asarray(
            csr_array((shares.ravel(), (rows, columns))) @ matrices.reshape(len(times), -1)
        )
        self._exponents, self._starts = np.reshape(sums, (-1, *matrices.shape[1:])), 2 * firsts


@lru_cache(_CACHED_PATTERNS)
def _pattern(
    expansion: Expansion, mixed: bool
) -> tuple[csr_array, Integers, Complex, np.ndarray, Real]:
    """Return what assembles a sum of monomials times matrices on the ancillas as one matrix.

    That is a matrix with the pattern, the order of its entries, the entries of each monomial, the
    entries on the ancillas that count, and the norm of each monomial.
    """
    on_modes, entries = shared_pattern(expansion.operators)
    size = expansion.ancillas.dim
    mask = np.ones((size, size), dtype=bool) if mixed else np.eye(size, dtype=bool)
    places = kron(csr_array(mask), on_modes, format="coo")
    matrix = csr_array((np.arange(1, places.nnz + 1), (places.row, places.col)), places.shape)
    return matrix.astype(complex), matrix.data - 1, entries, mask, np.abs(entries).max(axis=1)


def _typical_state(expansion: Expansion) -> Complex:
    """Return a ket with thermal populations, every level of the ancillas, and irregular phases."""
    modes, ancillas = expansion.modes, expansion.ancillas
    photons = np.array([typical_photons(size) for size in modes.dims])
    amplitudes = np.tile(np.exp(-0.5 / photons @ modes.occupations), ancillas.dim)
    ket = amplitudes * np.exp(1j * np.arange(len(amplitudes)) ** 2)
    return np.asarray(ket[:, None] / np.linalg.norm(ket))
