"""The gates of bosonic-qiskit that none of ours equals, as steps of a program."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.circuit import Gate

from qiskit_bosonic_qsp._checks import complex_number
from qiskit_bosonic_qsp.circuit.base import ModeInstruction, Placement
from qiskit_bosonic_qsp.program.conditional import Conditional, conditional_gaussian
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import Rotation, StateMap, check_map_size

_FITTED = ("S", "cS", "jc", "ajc", "S2", "sum", "cSum", "cSchw")
WRAPPED = ("cD", "ECD", "rb", "cBS", *_FITTED)
_HADAMARD = np.array([[1, 1], [1, -1]], dtype=complex) / np.sqrt(2)


class BosonicQiskitGate(ModeInstruction, Gate):
    """One of those gates, while a circuit is being read. It is never stored."""

    def __init__(self, gate: Any) -> None:
        Gate.__init__(self, gate.name, gate.num_qubits, gate.params, label=gate.name)
        self._gate = gate

    def _validated(self, values: list[Any]) -> list[Any]:
        return values

    @property
    def cutoffs(self) -> tuple[int, ...]:
        """The cutoff of each mode that it acts on."""
        return tuple(self._gate.cutoffs)

    def _steps(self, place: Placement) -> Iterable[Step]:
        name, mode, ancilla = self.name, place.modes[0], place.ancilla
        values = [complex_number(f"A parameter of {name}", complex(p)) for p in self.params]
        if name in _FITTED:
            if len(set(self.cutoffs)) > 1:
                raise ValueError(
                    f"bosonic-qiskit's matrix for {name!r} is that gate only if both modes have "
                    f"the same cutoff, but they have {list(self.cutoffs)}. Make them equal."
                )
            check_map_size(name, place.modes, 2**self.num_qubits)
            matrix = np.asarray(self._gate.to_matrix(), dtype=complex)
            yield StateMap(name, place.modes, ancilla, matrix)
            return
        assert ancilla is not None
        if name == "cBS":
            # Its matrix moves photons into the second mode for a positive angle.
            areas = 2j * values[0], -2j * values[0]
            yield from conditional_gaussian(
                name, place.modes[::-1], ancilla, areas, self.cutoffs[1]
            )
            return
        alpha = -1j * values[0] if name == "rb" else values[0]
        # bosonic-qiskit treats beta=0 as not given, and then uses -alpha.
        beta = values[1] if name == "cD" and values[1] else -alpha
        if name == "rb":
            yield Rotation(name, ancilla, _HADAMARD)
        yield Conditional.of(name, mode, ancilla, (alpha, beta), self.cutoffs[0])
        if name == "rb":
            yield Rotation(name, ancilla, _HADAMARD)
