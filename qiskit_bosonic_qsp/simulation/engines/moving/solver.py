"""A segment in the moving frame, integrated by the qiskit-dynamics method that a user chose."""

from collections.abc import Mapping
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, csr_matrix, eye_array, kron

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.simulation.engines.moving.expansion import Expansion
from qiskit_bosonic_qsp.simulation.engines.moving.noise import Noise
from qiskit_bosonic_qsp.simulation.engines.moving.segments import Segment
from qiskit_bosonic_qsp.simulation.engines.solver_options import solve_with


class MovingSolver:
    """Gives a `Solver` the whole master equation, written as a Schrödinger equation.

    The weights of its terms are complex, so each term has one signal for each part of its weight.
    """

    def __init__(self, dynamics: Any, options: Mapping[str, Any], noise: Noise | None) -> None:
        self._dynamics, self._options, self._noise = dynamics, options, noise
        self._solver = cache(self._build)

    def evolve(self, segment: Segment, columns: Complex) -> Complex:
        """Return the columns after a segment, with one solve for each cell."""
        solver, used = self._solver(segment.expansion)
        for cell in range(len(segment.signals)):
            weights = lru_cache(1)(partial(self._weights, segment, used, cell))
            signals = [
                self._dynamics.Signal(lambda time, k=k, weights=weights: weights(float(time))[k])
                for k in range(len(weights(0.0)))
            ]
            columns = solve_with(self._options, solver, segment.dt, columns, signals)
        return columns

    def _weights(self, segment: Segment, used: Any, cell: int, time: float) -> Any:
        point = segment.at(np.array([cell * segment.dt + time]), np.array([cell]))
        weights = segment.expansion.hamiltonian(*point)[0][used]
        noisy = self._noise.weights(point[0])[0] if self._noise else []
        return np.concatenate([weights, noisy]).view(float)

    def _build(self, expansion: Expansion) -> tuple[Any, Any]:
        size, modes = expansion.ancillas.dim, expansion.modes.dim
        used = np.zeros((len(expansion.monomials), size, size), dtype=bool)
        np.logical_or.at(used, expansion.monomial_of, expansion.ancilla_factors != 0)
        terms = [
            2
            * np.pi
            * kron(csr_array(([1], ([row], [column])), (size, size)), expansion.operators[m])
            for m, row, column in np.argwhere(used)
        ]
        static = csr_array(terms[0].shape)
        if noise := self._noise:
            one = eye_array(size * modes)
            terms = [kron(term, one) - kron(one, term.T) for term in terms]
            # From the order (ancillas' row and column, modes' row and column) to that of a state.
            order = np.arange((size * modes) ** 2).reshape(size, size, modes, modes).swapaxes(1, 2)
            parts = [kron(noise.on_ancillas, eye_array(modes**2))]
            parts += [kron(eye_array(size**2), each) for each in noise.on_modes]
            static, *noisy = (1j * csr_array(p)[order.ravel()][:, order.ravel()] for p in parts)
            terms += noisy
        dense = self._options["method"] == "scipy_expm"
        convert: Any = (lambda term: term.toarray()) if dense else csr_matrix
        solver = self._dynamics.Solver(
            static_hamiltonian=convert(static),
            hamiltonian_operators=[convert(phase * term) for term in terms for phase in (1, 1j)],
            array_library="numpy" if dense else "scipy_sparse",
            validate=False,
        )
        return solver, used
