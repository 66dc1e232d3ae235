"""Angle finding for generalized QSP, the kind that a dispersive coupling provides."""

import numpy as np
from numpy.typing import ArrayLike

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.qsp._arrays import check_reached
from qiskit_bosonic_qsp.qsp.cepstrum import kernel_complement
from qiskit_bosonic_qsp.qsp.kernels import interpolant
from qiskit_bosonic_qsp.qsp.sequence import evaluate
from qiskit_bosonic_qsp.qsp.stripping import strip_generalized


def find_angles(amplitudes: ArrayLike, kernel: str = "fejer") -> Real:
    """Return the rotations that give each of k Fock levels its own amplitude.

    Row m of the result is (θ_m, φ_m, λ_m). With::

        R_m = [[exp(i(λ_m + φ_m)) cos θ_m,  exp(iφ_m) sin θ_m],
               [exp(iλ_m) sin θ_m,          -cos θ_m         ]]
        Z = [[z, 0],
             [0, 1]]
        U = R_M Z ... R_1 Z R_0

    ``U[0, 0]`` at ``z = exp(2πi n/k)`` equals ``amplitudes[n]``, global phase included. Between
    those points it is `kernel_polynomial`. The convention is that of Fong and Lau,
    arXiv:2508.20261. Every result is multiplied out and compared with its target.

    Args:
        amplitudes: k complex numbers of modulus at most 1, for k up to 4096.
        kernel: ``"fejer"`` for M = 2k-2 rounds, or ``"paper"`` for the paper's M = 2k.

    Returns:
        Angles in radians, R_0 first; shape (M+1, 3). Only R_0 has a nonzero λ.

    Raises:
        ArithmeticError: If an amplitude is missed by more than 1e-10.

    Example:
        >>> angles = find_angles([1, 1j, -0.5])
        >>> angles.shape
        (5, 3)
        >>> z = np.exp(2j * np.pi * np.arange(3) / 3)
        >>> np.allclose(evaluate(angles, z)[:, 0, 0], [1, 1j, -0.5])
        True
    """
    polynomial = interpolant(amplitudes, kernel)
    angles = strip_generalized(polynomial.coefficients(), kernel_complement(polynomial))
    reached = evaluate(angles, polynomial.nodes)[:, 0, 0]
    check_reached("The QSP sequence", np.abs(reached - polynomial.amplitudes))
    return angles
