"""Gaussian gates, which a plain pulse does directly."""

from __future__ import annotations

import cmath
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from qiskit.circuit import ParameterExpression

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.base import ComplexGate, ModeGate, Placement, Value, checked_value
from qiskit_bosonic_qsp.circuit.registers import checked_pair
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import Gaussian


class GaussianGate(ModeGate):
    """A gate that is the exponential of one channel's drive, truncated at the cutoff."""

    def _area(self) -> complex:
        raise NotImplementedError

    def _steps(self, place: Placement) -> Iterable[Step]:
        yield Gaussian(place.name, place.modes, self._area())

    def _fock_matrix(self) -> Complex:
        step = Gaussian(self.name, tuple(range(self._NUM_MODES)), self._area())
        return np.asarray(step.operators(System.of_modes(self.cutoffs))[0].toarray())


class DisplacementGate(GaussianGate, ComplexGate):
    """The displacement ``D(α) = exp(α a† - α* a)``, which takes the vacuum to |α>.

    It is played as a plain pulse on the mode, so its error from Kerr is reported and not fitted
    away. Its matrix is the exponential of the truncated generator.

    Args:
        alpha: The complex amplitude α, or a `Parameter`, which may be bound to a complex number.
        cutoff: The number of Fock levels of the mode.
        label: The name that circuit drawings show.

    Example:
        >>> round(abs(DisplacementGate(1.0, cutoff=32).to_matrix()[0, 0]) ** 2, 4).item()
        0.3679
    """

    NAME = "displacement"

    def __init__(
        self, alpha: complex | ParameterExpression, cutoff: int, *, label: str | None = None
    ) -> None:
        super().__init__("alpha", alpha, cutoff, label)

    def _area(self) -> complex:
        return 2j * self._value


class BeamSplitterGate(GaussianGate):
    """The beam splitter between two modes a and b.

    ::

        U = exp(θ (exp(iφ) a†b - exp(-iφ) a b†))

    θ = π/4 splits evenly, and θ = π/2 swaps the modes up to signs. Append it to the wires of a,
    then those of b. It is played as a plain pulse, and holds for states whose total photon number
    is below both cutoffs.

    Args:
        theta: θ in radians; a number or a `Parameter`.
        phi: φ in radians; a number or a `Parameter`.
        cutoffs: The number of Fock levels of each of the two modes.
        label: The name that circuit drawings show.

    Example:
        >>> BeamSplitterGate(np.pi / 4, cutoffs=[2, 2]).to_matrix()[1:3, 1].real.round(3)
        array([ 0.707, -0.707])
    """

    NAME = "beam_splitter"
    _NUM_MODES = 2
    _SCALING = 1

    def __init__(
        self, theta: Value, cutoffs: Sequence[int], *, phi: Value = 0.0, label: str | None = None
    ) -> None:
        angles = [checked_value("theta", theta), checked_value("phi", phi)]
        super().__init__(angles, checked_pair(cutoffs), label)

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        theta, phi, *cutoffs = params
        return cls(theta, cutoffs, phi=phi)

    def _area(self) -> complex:
        return 2j * cmath.rect(*self._values(self._arguments))
