"""The displacement whose sign an ancilla sets."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from qiskit.circuit import ParameterExpression
from scipy.linalg import block_diag

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.base import ComplexGate, Placement
from qiskit_bosonic_qsp.circuit.gaussian_gates import DisplacementGate
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.program.program import Step


class ConditionalDisplacementGate(ComplexGate):
    """A displacement whose sign depends on the ancilla, which may be in any state.

    ::

        U = D(α) |g><g| + D(-α) |e><e|,    D(α) = exp(α a† - α* a)

    The two parts of the state end 2α apart. Much of the literature calls that distance β. Append
    the gate to the mode's wires, then the ancilla's.

    Args:
        alpha: The complex amplitude α, or a `Parameter`, which may be bound to a complex number.
        cutoff: The number of Fock levels of the mode.
        label: The name that circuit drawings show.

    Example:
        >>> matrix = ConditionalDisplacementGate(0.5, cutoff=16).to_matrix()
        >>> matrix[[1, 17], [0, 16]].real.round(4)
        array([ 0.4412, -0.4412])
    """

    NAME = "conditional_displacement"

    def __init__(
        self, alpha: complex | ParameterExpression, cutoff: int, *, label: str | None = None
    ) -> None:
        super().__init__("alpha", alpha, cutoff, label)
        self.num_qubits += 1

    def _steps(self, place: Placement) -> Iterable[Step]:
        assert place.ancilla is not None
        alphas = self._value, -self._value
        yield Conditional.of(place.name, place.modes[0], place.ancilla, alphas, *self.cutoffs)

    def _matrix(self) -> Complex:
        forward = DisplacementGate(self._value, *self.cutoffs).to_matrix()
        return np.asarray(block_diag(forward, forward.conj().T))
