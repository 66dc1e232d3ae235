"""Short pulses and waits on a dispersive device, during which noise is a small correction.

The unitary part is exact. In its interaction picture the noise is integrated once, and then
exponentiated: the first Magnus term. What that leaves out is of second order in rate × time, so
each stretch is kept short enough for it to be of order 1e-8.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import roots_sh_legendre

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.device.channels import moves_photons
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.generators import Generators
from qiskit_bosonic_qsp.simulation.engines.unitaries import Unitaries

WEAK = 1e-3
"""The largest rate × time of one stretch."""

_CACHE_BYTES = 2**26

# A map of density matrices: the blocks that it reads, and a matrix for each pair of blocks.
_Term = tuple[Integers, Complex]


class WeakNoise:
    """Evolves density matrices whose rows are laid end to end."""

    def __init__(self, generators: Generators, unitaries: Unitaries) -> None:
        self._generators, self._unitaries = generators, unitaries
        system, rates = generators.system, generators.jump_rates
        self._rate = float(rates.sum(axis=0).max())
        changing = [bool(jump.change) for jump in generators.jumps]
        self.transition_rate = float(rates[changing].sum(axis=0).max())
        self._term_bytes = 16 * (system.dim * system.ancilla_levels) ** 2
        self._stretch = lru_cache(_CACHE_BYTES // (4 * self._term_bytes))(self._compute_stretch)
        self._wait = lru_cache(16)(self._compute_wait)
        self._jump_blocks = cache(self._compute_jump_blocks)

    def suits(self, play: op.Play) -> bool:
        """Return whether a pulse keeps the blocks small, and noise is weak within one sample."""
        small = not moves_photons(play.channel) and self._term_bytes <= _CACHE_BYTES
        return small and self._rate * play.dt <= WEAK

    def wait(self, wait: op.Wait, columns: Complex) -> Complex:
        """Evolve freely. Phases and dephasing are exact, so only transitions must be weak."""
        diagonal, jumps = self._wait(wait)
        once = np.asarray(jumps @ columns)
        return np.asarray(diagonal[:, None] * (columns + once + jumps @ (once / 2)))

    def play(self, play: op.Play, columns: Complex) -> Complex:
        """Evolve under a pulse on an ancilla."""
        indices, _, _ = self._unitaries.structure(play.couplers, play.channel)
        size, count = indices.shape
        pairs = indices.T[:, None, :, None] * indices.size + indices.T[None, :, None, :]
        pairs = pairs.reshape(count, count, size**2)
        state = columns[pairs]
        length = min(math.floor(WEAK / (self._rate * play.dt)), 64)
        for stretch in op.split(play, length):
            terms, unitary = self._stretch(stretch)
            once = _apply(terms, state)
            state = unitary @ (state + once + _apply(terms, once) / 2)
        result = np.empty_like(columns)
        result[pairs] = state
        return result

    def _compute_wait(self, wait: op.Wait) -> tuple[Complex, csr_array]:
        energies = self._generators.system.energies(wait.couplers)
        entries = self._generators.dissipator.tocoo()
        rates = entries.diagonal() - 2j * np.pi * np.subtract.outer(energies, energies).ravel()
        moving = entries.row != entries.col
        row, col = entries.row[moving], entries.col[moving]
        beat = (rates[col] - rates[row]) * wait.duration + 1e-200
        data = entries.data[moving] * wait.duration * np.expm1(beat) / beat
        return np.exp(rates * wait.duration), csr_array(
            coo_array((data, (row, col)), entries.shape)
        )

    def _compute_jump_blocks(
        self, couplers: tuple[str, ...], channel: str
    ) -> list[tuple[Integers, Complex]]:
        """Group the jumps by which block feeds which; the first group stays within each block."""
        indices, _, _ = self._unitaries.structure(couplers, channel)
        place, block = blocks.locate(indices, indices.size)
        size, count = indices.shape
        groups: dict[tuple[int, ...], list[Complex]] = {tuple(range(count)): []}
        for jump in self._generators.jump_operators:
            entries = jump.tocoo()
            sources, matrices = np.arange(count), np.zeros((size, size, count), dtype=complex)
            sources[block[entries.row]] = block[entries.col]
            matrices[place[entries.row], place[entries.col], block[entries.row]] = entries.data
            groups.setdefault(tuple(sources), []).append(matrices)
        nothing = [np.zeros((size, size, count), dtype=complex)]
        return [(np.array(key), np.stack(group or nothing, 2)) for key, group in groups.items()]

    def _compute_stretch(self, play: op.Play) -> tuple[list[_Term], Complex]:
        _, static, drive = self._unitaries.structure(play.couplers, play.channel)
        size, _, count = static.shape
        samples = np.array(play.samples)
        bandwidth = np.ptp(np.einsum("iib->ib", static).real, axis=0).max() + abs(samples).max()
        nodes, weights = _gauss(2 + int(8 * bandwidth * play.dt))
        hamiltonians = blocks.driven(static, drive, samples[:, None])
        partial = blocks.exponential(hamiltonians, play.dt * np.append(nodes, 1)[:, None])
        edges = blocks.running_products(partial[:, :, :, -1])
        at_nodes = blocks.multiply(partial[:, :, :, :-1], edges[:, :, :-1, None])
        weighted = blocks.dagger(at_nodes) * np.sqrt(weights * play.dt)[:, None]

        terms: list[_Term] = []
        leaving = np.zeros((count, size, size), dtype=complex)
        for sources, jumps in self._jump_blocks(play.couplers, play.channel):
            after = blocks.multiply(jumps[:, :, :, None, None], at_nodes[:, :, None, ..., sources])
            turned = np.moveaxis(blocks.multiply(weighted[:, :, None], after), -1, 0)
            rows = turned.reshape(count * size**2, -1)
            gram = (rows @ rows.conj().T).reshape((count, size, size) * 2)
            np.add.at(leaving, sources, np.einsum("nacnad->ndc", gram) / 2)
            terms.append((sources, _by_pairs(gram)))
        identity = np.broadcast_to(np.eye(size, dtype=np.complex128), leaving.shape)
        within = terms[0][1]
        within -= _sandwich(leaving, identity)
        within -= _sandwich(identity, leaving)
        total = np.moveaxis(edges[:, :, -1], -1, 0)
        return terms, _sandwich(total, total)


_gauss = cache(roots_sh_legendre)


def _by_pairs(product: Complex) -> Complex:
    """Reorder (n, a, c, m, b, d) to a matrix (ab, cd) for each pair of blocks (n, m)."""
    count, size, *_ = product.shape
    return product.transpose(0, 3, 1, 4, 2, 5).reshape(count, count, size**2, size**2)


def _sandwich(left: Complex, right: Complex) -> Complex:
    """Return the map ``ρ -> left ρ right†``."""
    return _by_pairs(np.multiply.outer(left, right.conj()))


def _apply(terms: list[_Term], state: Complex) -> Complex:
    (_, within), *others = terms
    total = within @ state
    for sources, matrices in others:
        total += matrices @ state[sources[:, None], sources]
    return total
