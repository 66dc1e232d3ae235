"""The master equation of a state ``D(α) ρ D(α)†``, for any path α(t) of the modes' displacements.

Every operator has a + α in place of a, and is expanded in the monomials ``a†^p a^q``. So H/h is a
sum of monomials on the modes, each times a small matrix on the ancillas that depends on the time.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, reduce
from itertools import product
from operator import matmul
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array
from scipy.special import comb

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.channels import moves_photons
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.simulation.engines.parts import Part

Powers = tuple[tuple[int, int], ...]
"""The p and q of ``a†^p a^q``, for each mode."""


class Expansion:
    """The Hamiltonian in the moving frame, while some couplers are on and some channels driven.

    Attributes:
        modes: The system of the modes alone.
        ancillas: That of the ancillas alone.
        monomials: The identity, then a† of each mode, then the others that occur.
        operators: The matrix of each monomial.
        ancilla_factors: The matrix on the ancillas of each summand of H.
        monomial_of: The index of each summand's monomial.
    """

    def __init__(
        self,
        system: System,
        jumps: Sequence[Jump],
        couplers: tuple[str, ...],
        channels: tuple[str, ...],
    ) -> None:
        count = system.num_modes
        self.modes = Part.of(system, range(count))
        self.ancillas = Part.of(system, range(count, len(system.dims)))
        none, identity = self.powers({}), np.eye(self.ancillas.dim, dtype=complex)
        # Each summand is a matrix on the ancillas × a source × α*^p α^q × a monomial. The sources
        # are 1, the signals and dα/dt, and each summand's Hermitian conjugate is added later.
        summands: list[tuple[NDArray[Any], int, Powers, Powers]] = []

        def add(matrix: NDArray[Any], source: int, powers: Powers) -> None:
            summands.extend(
                (w * matrix, source, of_alpha, of_a) for w, of_alpha, of_a in _expanded(powers)
            )

        for term in system.acting(couplers):
            factor, orders = term.rate / 2 * identity, {}
            for subsystem, order in zip(term.subsystems, term.orders, strict=True):
                if (position := system.position(subsystem)) < count:
                    factor, orders[position] = factor / math.factorial(order), (order, order)
                else:
                    factor = factor * comb(self.ancillas.number(subsystem), order)
            add(factor, 0, self.powers(orders))
        for source, channel in enumerate(channels, 1):
            if moves_photons(channel):
                charges = system.charges(channel).items()
                orders = {system.position(name): (1, 0) if c > 0 else (0, 1) for name, c in charges}
                add(identity / 2, source, self.powers(orders))
            else:
                add(self.ancillas.drive(channel).toarray() / 2, source, none)
        raising = [self.powers({mode: (1, 0)}) for mode in range(count)]
        for mode, created in enumerate(raising):
            summands.append((-1j / math.tau * identity, 1 + len(channels) + mode, none, created))
            # Loss and heating keep their operators a and a†, at the price of this damping force.
            gain = sum(j.change * j.rate for j in jumps if j.subsystem == f"mode{mode}")
            alpha = self.powers({mode: (0, 1)})
            summands.append((0.5j * gain / math.tau * identity, 0, alpha, created))

        # What acts on neither a mode nor an ancilla is a global phase, and a large one.
        summands = [s for s in summands if s[3] != none or (s[0] != s[0][0, 0] * identity).any()]
        factors, sources, alphas, monomials = map(list, zip(*summands, strict=True))
        monomials += [tuple((q, p) for p, q in each) for each in monomials]
        self.monomials = list(dict.fromkeys([none, *raising, *monomials]))
        self.operators = [self.operator(each) for each in self.monomials]
        self.ancilla_factors = np.array([*factors, *(each.conj().T for each in factors)], complex)
        self.monomial_of = np.array([self.monomials.index(each) for each in monomials])
        self._sources, self._alpha_powers = np.array(sources), np.array(alphas)
        placed = np.eye(len(self.monomials))[self.monomial_of, :, None, None]
        self._table = placed * self.ancilla_factors[:, None]

    def powers(self, given: Mapping[int, tuple[int, int]]) -> Powers:
        """Return the monomial that has these powers of some modes, and none of the others."""
        return tuple(given.get(mode, (0, 0)) for mode in range(self.modes.num_modes))

    def operator(self, powers: Powers) -> csr_array:
        """Return the matrix of a monomial on the modes."""
        factors = [csr_array(eye_array(self.modes.dim, dtype=complex))]
        for mode, (p, q) in enumerate(powers):
            lowering = self.modes.lowering(f"mode{mode}")
            factors += [csr_array(lowering.T)] * p + [lowering] * q
        return csr_array(reduce(matmul, factors))

    def coefficients(self, alphas: Complex, velocities: Complex, signals: Complex) -> Complex:
        """Return the scalar factor of each summand. Every array has the time as its first axis."""
        sources = np.hstack([np.ones((len(alphas), 1)), signals, velocities])
        pairs = np.stack([alphas.conj(), alphas], axis=-1)[:, None]
        half = sources[:, self._sources] * (pairs**self._alpha_powers).prod(axis=(2, 3))
        return np.hstack([half, half.conj()])

    def hamiltonian(self, alphas: Complex, velocities: Complex, signals: Complex) -> Complex:
        """Return the matrix that multiplies each monomial in H/h: (time, monomial, row, column)."""
        return np.tensordot(self.coefficients(alphas, velocities, signals), self._table, 1)


@cache
def _expanded(powers: Powers) -> list[tuple[int, Powers, Powers]]:
    """Expand a monomial with a + α in place of a: weights, the powers of α, and those of a."""

    def of_mode(p: int, q: int) -> Iterator[tuple[int, tuple[int, int], tuple[int, int]]]:
        for r, s in product(range(p + 1), range(q + 1)):
            yield math.comb(p, r) * math.comb(q, s), (p - r, q - s), (r, s)

    choices = (zip(*each, strict=True) for each in product(*(of_mode(*pq) for pq in powers)))
    return [(math.prod(weights), alphas, monomial) for weights, alphas, monomial in choices]
