"""Checks on array arguments and on computed results."""

from collections.abc import Sized

import numpy as np
from numpy.typing import ArrayLike

from qiskit_bosonic_qsp._checks import complex_array
from qiskit_bosonic_qsp._limits import check_size
from qiskit_bosonic_qsp._typing import Complex, Real

# A difference between numbers near 1 means nothing below this.
ROUNDING = 2e-15
# The rounding that is forgiven in a user's numbers, and the error allowed in a result.
INPUT_ROUNDING, TOLERANCE = 1e-12, 1e-10


def real_array(name: str, values: ArrayLike) -> Real:
    """Return `values` as an array of finite real numbers."""
    array = complex_array(name, values)
    if array.imag.any():
        raise ValueError(f"{name} must be real, but has complex entries.")
    return array.real.copy()


def complex_vector(name: str, values: ArrayLike, limit: int = 0, cure: str = "") -> Complex:
    """Return a flat array that is not empty. Any `limit` on its length is checked before a copy."""
    if limit and isinstance(values, Sized) and getattr(values, "shape", None) != ():
        check_size(f"The length of {name}", len(values), limit, cure)
    array = complex_array(name, values)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a flat list of numbers, not empty; got {array.shape=}.")
    return array


def check_one_fewer(name: str, array: Complex | Real, other: str, length: int) -> None:
    """Raise unless `array` is flat and one entry shorter than `other`, which has this length."""
    if array.shape != (length - 1,):
        wanted = f"one entry fewer than {other}, so {length - 1}"
        raise ValueError(f"{name} must have {wanted}; got shape {array.shape}.")


def target_amplitudes(amplitudes: ArrayLike, limit: int, cure: str) -> Complex:
    """Return at most `limit` amplitudes as a vector, with any rounding above modulus 1 removed."""
    array = complex_vector("amplitudes", amplitudes, limit, cure)
    moduli = np.abs(array)
    if moduli.max() > 1 + INPUT_ROUNDING:
        raise ValueError(
            f"amplitudes[{moduli.argmax()}] has modulus {moduli.max():.15g}, above 1. "
            "Divide by the largest modulus, or pass exp(1j * phases) if these are phases."
        )
    return array / np.maximum(moduli, 1)


def modulus_deficits(amplitudes: Complex) -> Real:
    """Return 1 - |A|², and exactly 0 for pure phases, so that rounding leaks no amplitude."""
    deficits = 1 - np.abs(amplitudes) ** 2
    return np.where(deficits < ROUNDING, 0.0, deficits)


def check_reached(what: str, errors: Real) -> None:
    """Raise `ArithmeticError` if any error of a computed result is NaN or past the tolerance."""
    if not errors.max() <= TOLERANCE:
        raise ArithmeticError(
            f"{what} misses its target by {errors.max():.1e}, more than the {TOLERANCE:.0e} "
            "allowed. Please report this, with the input."
        )
