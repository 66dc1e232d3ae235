"""Sequences of qubit phase kicks and Jaynes–Cummings evolution, by the kernel method.

Times are in units of 1/λ. A sequence ``(angles, times)``, of lengths M+1 and M, stands for::

    U = Rz(θ_M) exp(-iH t_M) ... Rz(θ_1) exp(-iH t_1) Rz(θ_0)
    H = a|e><g| + h.c.,    Rz(θ) = exp(-iθσz),    σz = |e><e| - |g><g|

Angles are reduced to [-π/2, π/2], which can change the overall sign of U and nothing else.

On the dressed states ``|↓_n>, |↑_n> = (|n+1,g> ∓ |n,e>)/√2`` this is original QSP, because there
Rz(θ) is exp(iθX) and exp(-iHt) is diag(w, 1/w) with w = exp(it√(n+1)).
"""

import functools

import numpy as np
from numpy.typing import ArrayLike

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.qsp._arrays import (
    check_one_fewer,
    check_reached,
    complex_vector,
    modulus_deficits,
    real_array,
    target_amplitudes,
)
from qiskit_bosonic_qsp.qsp.jc_kernels import MAX_LEVEL, JCKernels, standard_kernels
from qiskit_bosonic_qsp.qsp.oqsp import original_angles, partial_columns, polish

_CURE = f"The kernel method covers levels 0 to {MAX_LEVEL}; use fewer levels."


def five_stage_sequence(amplitudes: ArrayLike) -> tuple[Real, Real]:
    """Return a sequence with ``<n,e|U|n,e> = amplitudes[n]``, up to one overall sign.

    It hybridizes (two stages), applies `phase_sequence`, and undoes the hybridization. Where a
    modulus is below 1 the rest goes to ``|n+1,g>``, with a phase that is not controlled.

    Args:
        amplitudes: N+1 complex numbers of modulus at most 1, for N up to 16.

    Returns:
        Angles and times, of shapes (5d+1,) and (5d,), where a stage has d = N² + 11N + 5 rounds
        (14 for N = 0, and 18 for N = 1).

    Example:
        >>> angles, times = five_stage_sequence([1, -1, 1j, 1])
        >>> len(times), round(times.sum().item())
        (235, 165)
    """
    middle, times = phase_sequence(amplitudes)
    hybridize, hybridize_times = hybridization_sequence(np.size(amplitudes) - 1)
    undo, undo_times = inverse_sequence(hybridize, hybridize_times)
    angles = _reduced(_chain(_chain(hybridize, middle), undo))
    return angles, np.concatenate([hybridize_times, times, undo_times])


def phase_sequence(amplitudes: ArrayLike) -> tuple[Real, Real]:
    """Return one stage with ``<↓_n|U|↓_n> = amplitudes[n]``, up to one overall sign.

    Args:
        amplitudes: N+1 complex numbers of modulus at most 1, for N up to 16.

    Returns:
        Angles and times, of shapes (d+1,) and (d,).

    Example:
        >>> len(phase_sequence([1, -1, 1j, 1])[1])
        47
    """
    target = target_amplitudes(amplitudes, MAX_LEVEL + 1, _CURE)
    kernels = standard_kernels(len(target) - 1)
    return _with_times(_stage(kernels, target)[0], kernels)


def hybridization_sequence(max_level: int) -> tuple[Real, Real]:
    """Return two stages that take ``|n,e>`` to ``|↓_n>``, up to a phase that depends on n.

    Args:
        max_level: The highest n, at most 16.

    Returns:
        Angles and times, of shapes (2d+1,) and (2d,).

    Example:
        >>> len(hybridization_sequence(3)[1])
        94
    """
    kernels = standard_kernels(whole_number("max_level", max_level, 0, MAX_LEVEL))
    return _with_times(np.array(_hybridization_angles(kernels)), kernels)


def inverse_sequence(angles: ArrayLike, times: ArrayLike) -> tuple[Real, Real]:
    """Return the sequence for U†, up to an overall sign, without running time backwards.

    σz anticommutes with H, so ``exp(+iHt) = Rz(-π/2) exp(-iHt) Rz(π/2)``. These extra kicks cancel
    between rounds, and remain at the two ends.

    Args:
        angles: Shape (M+1,).
        times: Shape (M,), none negative.

    Example:
        >>> angles, times = inverse_sequence([-0.1, 0.2, 0.3], [1, 2])
        >>> angles.round(2), times
        (array([ 1.27, -0.2 , -1.47]), array([2., 1.]))
    """
    kicks = real_array("angles", complex_vector("angles", angles))
    waits = real_array("times", times)
    check_one_fewer("times", waits, "angles", len(kicks))
    if (waits < 0).any():
        raise ValueError(f"times must not be negative, got {waits.min()}.")
    inverse = -kicks[::-1]
    inverse[0] += np.pi / 2
    inverse[-1] -= np.pi / 2
    return _reduced(inverse), waits[::-1].copy()


def _stage(kernels: JCKernels, amplitudes: Complex) -> tuple[Real, Real]:
    """Return angles with <↓|U|↓> = `amplitudes`, and the phases ζ that <↑|U|↓> came out with."""
    angles = original_angles(kernels.polynomial(amplitudes))
    # The complement is only good to 1e-7 where it should vanish, so finish on the nodes themselves.
    zeta = np.angle(partial_columns(angles, kernels.nodes)[-1, 1])
    target = np.array([amplitudes, np.sqrt(modulus_deficits(amplitudes)) * np.exp(1j * zeta)])
    angles = polish(angles, kernels.nodes, target)
    errors = np.abs(partial_columns(angles, kernels.nodes)[-1] - target)
    check_reached("A Jaynes–Cummings stage", errors)
    return angles, zeta


@functools.lru_cache(maxsize=MAX_LEVEL + 1)
def _hybridization_angles(kernels: JCKernels) -> tuple[float, ...]:
    """Return the angles of an equal mixer, preceded by a stage that offsets its phases."""
    mixer, zeta = _stage(kernels, np.full(kernels.max_level + 1, np.sqrt(0.5), dtype=np.complex128))
    offset, _ = _stage(kernels, np.exp(-0.5j * zeta))
    return tuple(_chain(offset, mixer))


def _chain(first: Real, second: Real) -> Real:
    """Return the angles of `first` and then `second`, whose touching kicks merge."""
    return np.concatenate([first[:-1], first[-1:] + second[:1], second[1:]])


def _with_times(angles: Real, kernels: JCKernels) -> tuple[Real, Real]:
    return _reduced(angles), np.full(len(angles) - 1, kernels.round_time)


def _reduced(angles: Real) -> Real:
    return angles - np.pi * np.round(angles / np.pi)
