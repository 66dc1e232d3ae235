"""Code words of bosonic codes, and the logical phase gates of the rotation-symmetric ones.

In a rotation-symmetric code of order L, |0_L> occupies the Fock levels that are even multiples of
L, and |1_L> those that are odd multiples.
"""

import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Gate
from scipy.special import gammaln

from qiskit_bosonic_qsp._checks import complex_number, real_number, whole_number
from qiskit_bosonic_qsp._limits import MAX_PERIOD
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.circuit.base import Value, checked_value
from qiskit_bosonic_qsp.circuit.library import entangler
from qiskit_bosonic_qsp.circuit.phase_gates import ModKGate, TwoModeModKGate
from qiskit_bosonic_qsp.circuit.registers import checked_cutoff, checked_pair

# The population of a code word that a cutoff may remove. The simulator warns at the same value.
_LOST_TAIL = 1e-4


def cat_code(alpha: complex, order: int, cutoff: int) -> Complex:
    """Return the two words of the cat code that is made of 2L coherent states on a circle.

    ::

        |μ_L> ∝ Σ_k (-1)^(μk) |α exp(iπk/L)>,    k = 0 .. 2L - 1,  μ = 0, 1

    Args:
        alpha: α, the amplitude of the coherent states.
        order: L, the spacing of the occupied Fock levels. The code detects L - 1 lost photons.
        cutoff: The number of Fock levels.

    Returns:
        |0_L> and |1_L> as rows, of shape (2, cutoff).

    Raises:
        ValueError: If the cutoff removes more than 1e-4 of a word.

    Example:
        >>> [np.flatnonzero(word).tolist() for word in cat_code(1.0, order=2, cutoff=12)]
        [[0, 4, 8], [2, 6, 10]]
    """
    cutoff, alpha = checked_cutoff(cutoff), complex_number("alpha", alpha)
    if alpha == 0 or abs(alpha) ** 2 > cutoff:
        raise ValueError(f"|alpha|² must be above 0 and below cutoff={cutoff}, got {alpha:g}.")
    order = whole_number("order", order, 1, cutoff - 1)
    n = np.arange(2 * cutoff + 4 * order)
    logarithms = n * np.log(alpha) - gammaln(n + 1) / 2
    words = _truncated(_words(logarithms, order), cutoff)
    return np.asarray(words / np.linalg.norm(words, axis=1, keepdims=True))


def binomial_code(degree: int, order: int, cutoff: int) -> Complex:
    """Return the two words of a binomial code.

    ::

        |μ_L> ∝ Σ_p √C(K, p) |pL>,    over even p for μ = 0, and odd p for μ = 1

    Args:
        degree: K, the highest p.
        order: L, the spacing of the occupied Fock levels. The code detects L - 1 lost photons.
        cutoff: The number of Fock levels, above KL.

    Returns:
        |0_L> and |1_L> as rows, of shape (2, cutoff).

    Example:
        >>> binomial_code(2, 2, cutoff=5).real.round(3)
        array([[0.707, 0.   , 0.   , 0.   , 0.707],
               [0.   , 0.   , 1.   , 0.   , 0.   ]])
    """
    cutoff = checked_cutoff(cutoff)
    degree, order = whole_number("degree", degree, 1), whole_number("order", order, 1)
    if degree * order >= cutoff:
        raise ValueError(f"The code reaches level {degree * order}, so cutoff must be above that.")
    p = np.arange(degree + 1)
    logarithms = np.full(cutoff, -np.inf, dtype=complex)
    logarithms[p * order] = -(gammaln(p + 1) + gammaln(degree - p + 1)) / 2
    return _words(logarithms, order)


def gkp_code(delta: float, cutoff: int) -> Complex:
    """Return the two words of the square Gottesman–Kitaev–Preskill (GKP) code with finite energy.

    With ``x = (a + a†)/√2``, the ideal words are combs of position eigenstates. These are::

        |μ_L> ∝ exp(-Δ² a†a) Σ_k |x = (2k + μ)√π>,    μ = 0, 1

    The two overlap slightly, so they are replaced by the nearest orthonormal pair. The stabilisers
    are ``D(√(2π))`` and ``D(i√(2π))``, logical X is ``D(√(π/2))``, and logical Z is
    ``D(i√(π/2))``. A word holds about ``1/(2Δ²) - 1/2`` photons.

    Args:
        delta: Δ, above 0 and at most 1. Each peak has the variance Δ²/2 in x.
        cutoff: The number of Fock levels. It must be above about 5/Δ², and pulses that prepare a
            word need some more.

    Returns:
        |0_L> and |1_L> as rows, of shape (2, cutoff).

    Raises:
        ValueError: If the cutoff removes more than 1e-4 of a word.

    Example:
        >>> words = gkp_code(0.35, cutoff=70)
        >>> (np.abs(words) ** 2 @ np.arange(70)).round(1)  # mean photon numbers
        array([3.5, 3.7])
    """
    cutoff, delta = checked_cutoff(cutoff), real_number("delta", delta)
    if not 0 < delta <= 1:
        raise ValueError(f"delta must be above 0 and at most 1, got {delta:g}.")
    if delta**2 * cutoff < 1:
        raise ValueError(f"delta={delta:g} needs a cutoff above about 5/delta², got {cutoff}.")
    n = np.arange(2 * cutoff)
    # Fock state n vanishes beyond its classical turning point, x = √(2n + 1).
    last = math.ceil(math.sqrt(2 * len(n) / math.pi)) + 4
    k = np.arange(-last, last + 1)
    combs = k % 2 == np.arange(2)[:, None]
    words = (
        combs
        @ _wavefunctions(len(n), math.sqrt(math.pi) * k.astype(float)).T
        * np.exp(-(delta**2) * n)
    )
    words[:, 1::2] = 0  # By symmetry; the sums leave rounding errors there.
    words = _truncated(words.astype(complex), cutoff)
    weights, vectors = np.linalg.eigh(words @ words.conj().T)
    return np.asarray((vectors / np.sqrt(weights)) @ vectors.conj().T @ words)


def logical_phase(theta: Value, order: int, cutoff: int, *, tolerant: bool = False) -> ModKGate:
    """Return the gate ``diag(1, exp(iθ))`` on any cat or binomial code of order L.

    It gives the phase θ to the Fock levels with ``n mod 2L = L``.

    Args:
        theta: θ, in radians; a number or a `Parameter`.
        order: L, the spacing of the code's Fock levels.
        cutoff: The mode's cutoff.
        tolerant: Whether the gate does the same after up to L // 2 lost or (L - 1) // 2 gained
            photons. For even L, a level halfway between two code levels counts as a loss, which
            is the commoner error.

    Returns:
        A `ModKGate` of period 2L.

    Example:
        >>> logical_phase(np.pi, order=2, cutoff=8).to_matrix().diagonal().real
        array([ 1.,  1., -1.,  1.,  1.,  1., -1.,  1.])
    """
    return ModKGate(_logical_phases(checked_value("theta", theta), order, tolerant), cutoff)


def logical_cphase(
    theta: Value,
    order: int,
    cutoffs: Sequence[int],
    *,
    tolerant: bool = False,
    exact: bool = True,
) -> Gate:
    """Return the gate that gives |1_L 1_L> the phase θ, in any two codes of this `order`.

    Args:
        theta: θ in radians; a number or a `Parameter`.
        order: L, the spacing of the codes' Fock levels.
        cutoffs: The number of Fock levels of each of the two modes.
        tolerant: As for `logical_phase`; the two modes share the allowance.
        exact: False gives Fong and Lau's one sequence, which gives |0_L 1_L> and |1_L 0_L> the
            phase θ. Up to local phases that is the controlled phase -2θ.

    Returns:
        A gate on the wires of the first mode, then those of the second.

    Example:
        >>> from qiskit.quantum_info import Operator
        >>> words = np.kron(*[binomial_code(2, 2, cutoff=8)] * 2)
        >>> gate = Operator(logical_cphase(np.pi, order=2, cutoffs=[8, 8])).data
        >>> (words @ gate @ words.T).diagonal().real.round(6)
        array([ 1.,  1.,  1., -1.])
    """
    theta, pair = checked_value("theta", theta), checked_pair(cutoffs)
    if not exact:
        return TwoModeModKGate(_logical_phases(theta, order, tolerant), pair)
    joint, local = (_logical_phases(sign * theta / 2, order, tolerant) for sign in (-1, 1))
    return entangler("logical_cphase", joint, local, pair)


def _logical_phases(theta: Value, order: int, tolerant: bool) -> list[Value]:
    order = whole_number("order", order, 1, MAX_PERIOD // 2)
    window = range(order - order // 2, 2 * order - order // 2) if tolerant else [order]
    return [theta if n in window else 0.0 for n in range(2 * order)]


def _words(logarithms: Complex, order: int) -> Complex:
    """Split amplitudes, given as logarithms, into the two normalised code words."""
    words = np.zeros((2, len(logarithms)), dtype=complex)
    for bit, word in enumerate(words):
        support = slice(bit * order, None, 2 * order)
        word[support] = np.exp(logarithms[support] - logarithms[support].real.max())
    return np.asarray(words / np.linalg.norm(words, axis=1, keepdims=True))


def _truncated(words: Complex, cutoff: int) -> Complex:
    """Return the words' amplitudes below the cutoff, if those are nearly all."""
    populations = np.abs(words) ** 2
    if (tail := (populations[:, cutoff:].sum(1) / populations.sum(1)).max()) > _LOST_TAIL:
        raise ValueError(f"cutoff={cutoff} cuts off {tail:.1e} of a code word. Raise it.")
    return words[:, :cutoff]


def _wavefunctions(levels: int, x: Real) -> Real:
    """Return <x|n> as (n, x), up to one common factor.

    The recurrence is rescaled at each step, because exp(-x²/2) underflows where high levels do not.
    """
    rows, logarithm = [], -(x**2) / 2
    previous, current = np.zeros_like(x), np.ones_like(x)
    for n in range(levels):
        rows.append(current * np.exp(logarithm))
        following = (math.sqrt(2) * x * current - math.sqrt(n) * previous) / math.sqrt(n + 1)
        scale = np.maximum(np.abs(following), 1.0)
        previous, current, logarithm = current / scale, following / scale, logarithm + np.log(scale)
    return np.array(rows)
