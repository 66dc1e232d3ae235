"""The action of a matrix exponential, by a Taylor series to rounding error.

SciPy's `expm_multiply` estimates norms with the global random generator, and its set-up costs more
than a whole sample does here.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from qiskit_bosonic_qsp._typing import Complex

STEP_NORM = 4.0  # The exponent's norm in one step. Rounding errors grow with its exponential.
_LAST_TERM = 1e-16  # Rounding error.


def exponential_action(
    generator: csr_array | Complex,
    norm: float,
    time: float,
    vectors: Complex,
    last_term: float = _LAST_TERM,
) -> Complex:
    """Return ``exp(time G) vectors``, for the generator G, whose norm is at most `norm`."""
    steps = max(1, math.ceil(norm * time / STEP_NORM))
    terms = terms_for(norm * time / steps, last_term)
    for _ in range(steps):
        term, vectors = vectors, vectors.copy()
        for order in range(1, terms + 1):
            term = np.asarray(generator @ term)
            term *= time / steps / order
            vectors += term
    return vectors


def terms_for(norm: float, negligible: float) -> int:
    """Return the order of the last term of the series that may be more than `negligible`."""
    order, following = 0, norm
    while following > negligible:
        order += 1
        following *= norm / (order + 1)
    return order


def norm_bound(operator: csr_array) -> float:
    """Return a bound on an operator's norm."""
    sizes = abs(operator)
    return math.sqrt(float(sizes.sum(axis=0).max(initial=0) * sizes.sum(axis=1).max(initial=0)))


def halvings_to(size: float, limit: float) -> int:
    """Return how often `size` must be halved to be within `limit`."""
    return math.ceil(math.log2(size / limit)) if size > limit else 0
