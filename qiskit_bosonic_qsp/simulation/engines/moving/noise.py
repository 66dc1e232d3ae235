"""Noise in the moving frame, applied alone at a few Gauss nodes of each segment.

Between nodes the slow, coherent evolution is as good as a polynomial in time. The dissipator
varies fast, with the ancillas' frame and with α, so it is integrated exactly against the Lagrange
polynomial of each node: a quadrature of Filon's kind.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import expm
from scipy.sparse import csr_array, eye_array, kron
from scipy.special import roots_sh_legendre

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.simulation.engines.generators import Generators, shared_pattern
from qiskit_bosonic_qsp.simulation.engines.moving.magnus import AncillaFrame
from qiskit_bosonic_qsp.simulation.engines.moving.segments import PHASE_PER_CELL, typical_photons
from qiskit_bosonic_qsp.simulation.engines.parts import Part
from qiskit_bosonic_qsp.simulation.engines.taylor import exponential_action, norm_bound

# The error of the quadrature in one segment. A gate has tens of segments.
_TOLERANCE = 3e-8
# The Taylor series of the modes' noise at one node ends here. It loses no probability by that.
_LAST_TERM = 1e-9


class Noise:
    """A device's dissipator in the moving frame.

    Loss and heating keep their operators. Dephasing has ``a†a + α* a + α a†``, so the dissipator on
    the modes is a sum of fixed superoperators with weights that depend on α.

    Attributes:
        on_ancillas: The ancillas' dissipator, for matrices that are vectorised by rows.
        on_modes: The modes' superoperators, the constant one first.
        jump_rates: A typical state's rate of jumps at α = 0, and what each |α|² adds to that.
    """

    def __init__(self, system: System, jumps: Sequence[Jump]) -> None:
        count = system.num_modes
        modes, ancillas = (
            Part.of(system, range(count)),
            Part.of(system, range(count, len(system.dims))),
        )
        self.on_ancillas = _dissipator(ancillas, ancillas.own(jumps))
        self.on_modes = [_dissipator(modes, [j for j in modes.own(jumps) if j.change])]
        self._dephased: list[int] = []
        rate, per_photon = sum(j.rate for j in ancillas.own(jumps)), np.zeros(count)
        for jump in modes.own(jumps):
            mode = system.position(jump.subsystem)
            photons = typical_photons(system.dims[mode])
            rate += jump.rate * photons ** (1 if jump.change else 2)
            if not jump.change:
                per_photon[mode] = jump.rate * (2 * photons + 1)
                lower = modes.lowering(jump.subsystem)
                parts = [csr_array(each) for each in (lower.T @ lower, lower, lower.T)]
                self.on_modes += [jump.rate * _cross_term(*pair) for pair in product(parts, parts)]
                self._dephased.append(mode)
        self.jump_rates = float(rate), per_photon
        self._matrix, self._entries = shared_pattern(self.on_modes)
        self._norms = np.array([norm_bound(each) for each in self.on_modes])

    def weights(self, alphas: Complex) -> Complex:
        """Return the weight of each of `on_modes` for displacements (time, mode)."""
        columns = [np.ones(len(alphas), dtype=complex)]
        for alpha in alphas.T[self._dephased]:
            factors = np.ones(len(alpha)), alpha.conj(), alpha
            columns += [left * right.conj() for left, right in product(factors, factors)]
        return np.array(columns).T

    def at_nodes(self, frame: AncillaFrame) -> tuple[Real, list[tuple[Complex, Complex]]]:
        """Return a segment's nodes, and for each the ancillas' channel and the modes' weights."""
        segment = frame.segment
        nodes = roots_sh_legendre(_node_count(frame))[0]
        # A drive's cells resolve the ancillas' phases already.
        phase = 0 if segment.drives_ancilla else segment.spread * segment.duration
        pieces = 1 + int(phase / PHASE_PER_CELL)
        times, weights, cells, turns = frame.quadrature(
            np.linspace(0, segment.duration, pieces + 1)
        )
        lagrange = BarycentricInterpolator(nodes, np.eye(len(nodes)), wi=_barycentric(nodes))
        shares = lagrange(times / segment.duration).T * weights
        both = np.einsum("tai,tbj->tabij", turns, turns.conj())
        both = both.reshape(len(times), *self.on_ancillas.shape)
        turned = both.conj().swapaxes(1, 2) @ self.on_ancillas.toarray() @ both
        channels = expm(np.tensordot(shares, turned, 1))
        on_modes = shares @ self.weights(segment.at(times, cells)[0])
        return nodes * segment.duration, list(zip(channels, on_modes, strict=True))

    def apply(
        self, channel: Complex, weights: Complex, matrices: Complex, *, transposed: bool = False
    ) -> Complex:
        """Return density matrices, as (state, row, column), after the noise of one node."""
        size = math.isqrt(len(channel))
        shape = (len(matrices), size, matrices.shape[1] // size, size, matrices.shape[1] // size)
        # The modes' row and column become the first axis, and the ancillas' the last.
        moved = matrices.reshape(shape).transpose(2, 4, 0, 1, 3)
        flat = (moved.reshape(-1, size**2) @ (channel if transposed else channel.T)).reshape(
            self._matrix.shape[0], -1
        )
        self._matrix.data = weights @ self._entries
        matrix = csr_array(self._matrix.T) if transposed else self._matrix
        flat = exponential_action(matrix, np.abs(weights) @ self._norms, 1.0, flat, _LAST_TERM)
        return flat.reshape(moved.shape).transpose(2, 3, 0, 4, 1).reshape(matrices.shape)


def _node_count(frame: AncillaFrame) -> int:
    segment = frame.segment
    jumps, angle = segment.jump_rate * segment.duration, segment.speed * segment.duration
    # A drive makes the slow terms oscillate at its Rabi frequency, and the dissipator with them.
    mixing = np.abs(frame.hamiltonians * ~np.eye(len(frame.end), dtype=bool)).max(axis=(1, 2))
    rabi = 2 * math.tau * float(mixing.sum()) * segment.dt
    count = 1
    while True:
        remainder = math.factorial(count) ** 4 / math.factorial(2 * count) ** 3 / (2 * count + 1)
        first_order = jumps * remainder * angle * (angle + 2 * rabi) ** (2 * count - 1)
        second_order = (jumps / count) ** 2 * (angle + rabi) / count / 12
        if count > 1 and first_order + second_order <= _TOLERANCE:
            return count
        count += 1


def _barycentric(nodes: Real) -> Real:
    """SciPy would find these weights in an order drawn from the global random generator."""
    return np.asarray(1 / (np.subtract.outer(nodes, nodes) + np.eye(len(nodes))).prod(axis=1))


def _dissipator(part: Part, jumps: Sequence[Jump]) -> csr_array:
    return Generators(part, jumps).dissipator if jumps else csr_array((part.dim**2,) * 2)


def _cross_term(left: csr_array, right: csr_array) -> csr_array:
    """Return the superoperator ``L ρ R† - {R† L, ρ}/2``, for real L and R."""
    both, one = right.T @ left, eye_array(left.shape[0])
    return csr_array(kron(left, right) - (kron(both, one) + kron(one, both.T)) / 2)
