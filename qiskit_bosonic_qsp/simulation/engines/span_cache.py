"""A cache of a linear map's action on the span of the density matrices that it has been given.

In a repeated experiment the state soon lies in the span of the earlier ones, and needs no solve.
"""

import math
from collections.abc import Callable

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real

_OUTSIDE = 1e-11  # The share of a state's norm that may lie outside the span.
_LARGEST_RANK = 256  # Past this, projecting on the basis costs about as much as a solve.
_COLUMNS_AT_ONCE = 32  # This bounds the size of each singular value decomposition.


class SpanCache:
    """An orthonormal basis of Hermitian matrices and its image, in real coordinates."""

    def __init__(self, length: int) -> None:
        self._basis = self._images = np.zeros((0, length))

    @property
    def entries(self) -> int:
        """The memory held, in complex numbers."""
        return self._basis.size

    def apply(self, channel: Callable[[Complex], Complex], columns: Complex, room: int) -> Complex:
        """Return ``channel(columns)``, and remember what is new while `entries` fit in `room`."""
        result = np.empty(columns.shape, dtype=complex)
        for start in range(0, columns.shape[1], _COLUMNS_AT_ONCE):
            batch = slice(start, start + _COLUMNS_AT_ONCE)
            rows = _real_form(columns[:, batch].T, 1)
            # Normalised, so that an unlikely branch is as accurate as a likely one.
            norms = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-150
            images = self._images_of(channel, _unpacked(rows / norms), room)
            result[:, batch] = _real_form(_packed(images) * norms, -1).T
        return result

    def _images_of(self, channel: Callable[[Complex], Complex], rows: Real, room: int) -> Real:
        known = rows @ self._basis.T
        rest = rows - known @ self._basis
        images: Real = known @ self._images
        new = np.linalg.norm(rest, axis=1) > _OUTSIDE
        if not new.any():
            return images
        vectors, sizes, _ = np.linalg.svd(rest[new].T, full_matrices=False)
        basis = vectors.T[sizes > _OUTSIDE / 2]
        # Scaling up a small remainder scales up its rounding too, so orthogonalise again.
        basis = np.linalg.qr((basis - basis @ self._basis.T @ self._basis).T)[0].T
        evolved = channel(_real_form(_packed(basis), -1).T)
        found = _unpacked(_real_form(evolved.T, 1))[: len(basis)]
        if len(self._basis) < _LARGEST_RANK and self.entries + basis.size <= room:
            self._basis = np.vstack([self._basis, basis])
            self._images = np.vstack([self._images, found])
        return np.asarray(images + rest @ basis.T @ found)


def _real_form(rows: Complex, sign: int) -> Complex:
    """Apply the unitary that takes each Hermitian matrix to its real plus its imaginary part.

    After it a channel is a real map, so one complex column carries two states. -1 undoes it.
    """
    size = math.isqrt(rows.shape[1])
    matrices, weight = rows.reshape(-1, size, size), (1 - 1j * sign) / 2
    turned = weight * matrices + weight.conjugate() * matrices.swapaxes(1, 2)
    return np.asarray(turned.reshape(rows.shape))


def _unpacked(rows: Complex) -> Real:
    return np.stack([rows.real, rows.imag], axis=1).reshape(-1, rows.shape[1])


def _packed(rows: Real) -> Complex:
    packed = rows[::2].astype(complex)
    packed.imag[: len(rows) // 2] = rows[1::2]
    return packed
