"""The noise's share of a fit's cost, in a form that is cheap to differentiate.

It is the rate of `synthesis.noise`, kept to the terms that depend on populations alone, which stay
constant from one pulse to the next. Each pulse counts as a kick at its middle.
"""

from collections.abc import Callable

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis.tables.fitting.model import Model


class Exposure:
    """The rate of error as a function of the state, on the first of a model's devices."""

    def __init__(self, model: Model, flat_rate: float | None = None) -> None:
        """With `flat_rate`, every moment costs that much per second, whatever the noise."""
        target = model.target
        self._size, columns = target.size, model.wanted.shape[1]
        shape = (len(model.wanted), self._size)
        self._linear, self._spared = np.full(shape, flat_rate or 0.0), np.zeros((0, *shape))
        if flat_rate is None:
            jumps, squares = model.controls.jump_blocks(target.levels)
            self._linear = model.controls.dressed_basis**2 @ squares.sum(axis=0)
            diagonals = [np.einsum("iil->il", model.dress(jump)).real for jump in jumps]
            odds = target.records @ (np.abs(target.amplitudes) ** 2).mean(axis=1)
            spared = [
                diagonal * chance / np.sqrt(chance.mean())
                for diagonal in diagonals
                for chance in odds
                if diagonal.any() and chance.any()
            ]
            self._spared = np.reshape(spared, (-1, *shape))
        self._linear = self._linear / (columns * self._size)
        self._spared = self._spared / (columns * self._size)

    def __call__(self, states: Complex) -> tuple[Real, Callable[[], Complex]]:
        """Return the rate for states (d, columns, time, level), and its gradient by them."""
        own = states[..., : self._size]
        populations = (own.real**2 + own.imag**2).sum(axis=1)
        means = np.einsum("kil,itl->kt", self._spared, populations)
        rates = np.einsum("il,itl->t", self._linear, populations) - (means**2).sum(axis=0)

        def gradient() -> Complex:
            slopes = self._linear[:, None] - 2 * np.einsum("kil,kt->itl", self._spared, means)
            result = np.zeros_like(states)
            result[..., : self._size] = 2 * slopes[:, None] * own
            return result

        return rates, gradient
