"""The density matrix that explains a measured Wigner or characteristic function."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import DensityMatrix
from scipy.optimize import minimize

from qiskit_bosonic_qsp._checks import complex_array, real_number
from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES, check_size
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.analysis.scan import Grid
from qiskit_bosonic_qsp.analysis.wigner import displacement_matrices
from qiskit_bosonic_qsp.circuit.registers import checked_cutoff

# Exact data of a pure state converge slowly, and are then met to about 1e-6 in fidelity.
_SOLVER = {"maxiter": 3000, "ftol": 1e-15, "gtol": 1e-12}
# A direction of the density matrix that changes the values by less than this is not measured.
_UNSEEN = 1e-9
# A working readout has more contrast than this, so less points to a wrong scale or cutoff.
_LEAST_CONTRAST = 0.5
# Shot noise averages out over the points. A best scale this far from the fit's is no noise.
_MISFIT = 0.15
# Past this standard error of the contrast, fitting it together with the state does better.
_CONTRAST_ERROR = 0.05
# An offset is taken as real from this many standard errors on.
_SIGNIFICANT = 3
# With more levels, the unknowns far outnumber the points that the memory limit allows.
_MOST_LEVELS = 128
# Every state within those levels gives 0 long before this |α|.
_FARTHEST_POINT = 1000


def reconstruct_state(
    alphas: ArrayLike,
    values: ArrayLike,
    cutoff: int | Sequence[int],
    kind: str = "wigner",
    *,
    contrast: float | None = None,
) -> DensityMatrix:
    """Return the physical density matrix that fits a measured function best.

    It minimises the squared error over positive matrices ρ of trace 1::

        Σ_k |c f_ρ(α_k) - values[k]|²

    Here f_ρ is the Wigner function or the characteristic function of ρ, and c is the contrast of
    the measurement. Errors of the readout and decoherence during the measurement lower c, and are
    thus not blamed on the state.

    Args:
        alphas: The complex points, in any shape. For two modes, the last axis has length 2.
        values: The measured value at each point: W(α), which lies within ±2/π for one mode, or
            <D(β)>.
        cutoff: The number of Fock levels of the result; or a pair, for a joint Wigner function.
            Levels that the state does not need only gather noise.
        kind: ``"wigner"`` or ``"characteristic"``.
        contrast: c, if it is known: 1 takes the values as they are. By default it is fitted, up
            to 1. A constant offset, as from unequal errors in reading |g> and |e>, is then also
            removed if the data clearly show one.

    Returns:
        The state, with mode 0 least significant. A warning comes if the points do not determine
        it, or if the values are on another scale.

    Raises:
        ValueError: If `values` does not match `alphas`, or the fit would have over 128 levels or
            need over 256 MiB.

    Example:
        >>> from qiskit_bosonic_qsp import wigner
        >>> axis = np.linspace(-2, 2, 9)
        >>> values = 0.9 * wigner([0.6, 0.8j], axis)
        >>> reconstruct_state(axis + 1j * axis[:, None], values, 3).probabilities().round(3)
        array([0.36, 0.64, 0.  ])
    """
    cutoff = cutoff.tolist() if isinstance(cutoff, np.ndarray) else cutoff
    several = isinstance(cutoff, Sequence)
    cutoffs = tuple(map(checked_cutoff, cutoff if several else [cutoff]))  # type: ignore[arg-type]
    if len(cutoffs) != 1 and (len(cutoffs), kind) != (2, "wigner"):
        raise ValueError(f"cutoff must be one number, or two for a Wigner function; got {cutoff}.")
    grid, measured = Grid("alphas", alphas, kind, cutoffs), complex_array("values", values)
    if measured.shape != grid.shape:
        raise ValueError(f"values must have the points' shape, {grid.shape}; got {measured.shape}.")
    if kind == "wigner" and measured.imag.any():
        raise ValueError('A Wigner function is real. For <D(β)>, pass kind="characteristic".')
    if contrast is not None and real_number("contrast", contrast) <= 0:
        raise ValueError(f"contrast must be positive, got {contrast}.")
    size, cure = math.prod(cutoffs), "Lower the cutoff, or use fewer alphas."
    check_size("The number of levels to reconstruct", size, _MOST_LEVELS, "Lower the cutoff.")
    if np.abs(grid.points).max() > _FARTHEST_POINT:
        raise ValueError(f"alphas must lie within {_FARTHEST_POINT} of 0. Leave out the others.")
    check_size("The size in bytes of the fit", 16 * measured.size * size**2, MAX_STATE_BYTES, cure)

    data = np.concatenate([measured.real.ravel(), measured.imag.ravel()][: 1 + (kind != "wigner")])
    design = _design_matrix(grid.points.reshape(-1, len(cutoffs)), cutoffs, kind)
    if (rank := np.linalg.matrix_rank(design, _UNSEEN)) < size**2 - 1:
        warn(
            f"These points fix only {rank} of the {size**2} real numbers in the density matrix, so "
            "other states may fit as well. Lower the cutoff, or measure a wider and denser grid."
        )
    if contrast is None:
        data = _without_offset(design, data, measured.size)
        contrast = _linear_contrast(design, data, size)
    scaled = _least_squares(design, data / (contrast or 1.0), size, free_trace=contrast is None)
    trace, fitted = np.trace(scaled).real, (contrast or 1.0) * design @ _packed(scaled)
    if trace < _LEAST_CONTRAST or abs(fitted @ (data - fitted)) > _MISFIT * fitted @ fitted:
        warn(
            "No state within the cutoff gives values of this size. Check that they are on the "
            f"scale of {kind}_tomography and that the cutoff holds the state, or pass contrast=."
        )
    return DensityMatrix(scaled / trace, cutoffs)


def _design_matrix(points: Complex, cutoffs: tuple[int, ...], kind: str) -> Real:
    """Return the real matrix that takes a `_packed` density matrix to the measured numbers."""
    if kind == "characteristic":
        shifts = displacement_matrices(points[:, 0], cutoffs[0])
        adjoints = shifts.conj().swapaxes(1, 2)
        return _packed(np.concatenate([(shifts + adjoints) / 2, (shifts - adjoints) / 2j]))
    observables = np.ones((len(points), 1, 1), dtype=complex)
    for alphas, cutoff in zip(points.T, cutoffs, strict=True):
        # D(α) (-1)ⁿ D(α)† = D(2α) (-1)ⁿ
        parity = 2 / np.pi * displacement_matrices(2 * alphas, cutoff) * (-1) ** np.arange(cutoff)
        size = cutoff * observables.shape[1]
        observables = np.einsum("pij,pkl->pikjl", parity, observables).reshape(-1, size, size)
    return _packed(observables)


def _packed(matrices: Complex) -> Real:
    """Return Hermitian matrices as real vectors, whose dot product is ``Tr(A B)``."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)


def _linear_estimate(design: Real, data: Real, combination: Real) -> tuple[float, float]:
    """Return a combination of the unconstrained least-squares solution, and its standard error."""
    inverse, spare = np.linalg.pinv(design, _UNSEEN), len(data) - len(combination)
    weights, residual = combination @ inverse, data - design @ (inverse @ data)
    # With few points to spare, the residual says little about the noise.
    if spare <= len(combination) / 2 or not np.allclose(weights @ design, combination):
        return 0.0, math.inf
    error = np.linalg.norm(weights) * np.linalg.norm(residual) / math.sqrt(spare)
    return float(weights @ data), float(error)


def _without_offset(design: Real, data: Real, count: int) -> Real:
    """Subtract a constant from the first `count` data, the real parts, if they clearly hold one."""
    constant = (np.arange(len(data)) < count).astype(float)
    only_last = np.append(np.zeros(design.shape[1]), 1.0)
    offset, error = _linear_estimate(np.column_stack([design, constant]), data, only_last)
    return data - offset * constant if abs(offset) > _SIGNIFICANT * error else data


def _linear_contrast(design: Real, data: Real, size: int) -> float | None:
    """Return the trace of the best Hermitian matrix, if the data fix it well and it is plausible.

    A positive matrix of free trace would keep the positive half of the noise, and so be too mixed.
    """
    trace, error = _linear_estimate(design, data, np.eye(size).ravel())
    return min(trace, 1.0) if error < _CONTRAST_ERROR and trace > _LEAST_CONTRAST else None


def _least_squares(design: Real, data: Real, size: int, *, free_trace: bool) -> Complex:
    """Return the best positive matrix of trace 1, or with `free_trace` of trace at most 1.

    The matrix is ``T T† / (|T|² + s²)``, which meets the constraints for any T and s. The problem
    is convex in the matrix, and a square T adds no local minimum to it.
    """

    def parts(unknowns: Real) -> tuple[Complex, Complex, float]:
        factor, norm = unknowns[:-1].view(complex).reshape(size, size), float(unknowns @ unknowns)
        return factor @ factor.conj().T / norm, factor, norm

    def cost(unknowns: Real) -> tuple[float, Real]:
        matrix, factor, norm = parts(unknowns)
        residual = design @ _packed(matrix) - data
        slope = (2 * residual @ design).reshape(size, size)
        by_matrix = (slope + slope.T + 1j * (slope - slope.T)) / 2
        gradient = np.append((by_matrix @ factor).ravel().view(float), 0.0)
        gradient -= np.vdot(by_matrix, matrix).real * unknowns
        return float(residual @ residual), 2 * gradient / norm

    # The gradient by s is proportional to s, so a start at s = 0 keeps the trace at 1.
    start = np.append(np.eye(size, dtype=complex).ravel().view(float), float(free_trace))
    found = minimize(cost, start, jac=True, method="L-BFGS-B", options=_SOLVER)  # type: ignore
    return parts(found.x)[0]
