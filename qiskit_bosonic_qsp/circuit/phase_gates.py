"""Gates that give each Fock level a phase."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate
from scipy.linalg import hadamard

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_PERIOD, check_size
from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.circuit.base import ModeGate, Placement, Value, checked_value
from qiskit_bosonic_qsp.circuit.registers import checked_cutoff, checked_pair
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import Table
from qiskit_bosonic_qsp.program.wires import wire_indices
from qiskit_bosonic_qsp.pulses.operations import ShiftFrame

# OpenQASM cannot hold a DiagonalGate, but rotations take two gates for each basis state.
_WIDEST_ROTATION_DEFINITION, _WIDEST_DIAGONAL_DEFINITION = 10, 16


class FockPhaseGate(ModeGate):
    """A gate that is diagonal in the Fock basis, with phases linear in its arguments."""

    def _phases(self, values: Real, photons: Integers) -> Real:
        """Return the phase for each total photon number."""
        raise NotImplementedError

    def _factors(self, photons: Integers) -> Complex:
        phases = self._phases(np.array(self._values(self._arguments)), photons)
        return np.asarray(np.exp(1j * phases))

    def _steps(self, place: Placement) -> Iterable[Step]:
        yield Table(place.name, place.modes, self._factors(Table.totals(self.cutoffs))[None])

    def _fock_matrix(self) -> Complex:
        return np.diag(self._factors(level_grid(self.cutoffs).sum(axis=0)))

    def _define(self) -> None:
        if self.is_parameterized() or self.num_qubits > _WIDEST_DIAGONAL_DEFINITION:
            return
        diagonal = np.ones(2**self.num_qubits, dtype=complex)
        diagonal[wire_indices(self.cutoffs)] = self._factors(level_grid(self.cutoffs).sum(axis=0))
        circuit = QuantumCircuit(self.num_qubits)
        if self.num_qubits > _WIDEST_ROTATION_DEFINITION:
            circuit.append(DiagonalGate(diagonal.tolist()), circuit.qubits)
        else:
            _append_diagonal(circuit, np.angle(diagonal))
        self.definition = circuit


class _PhaseListGate(FockPhaseGate):
    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        cutoffs = params[-2:] if cls._NUM_MODES == 2 else params[-1]
        return super()._from_params([params[: -cls._NUM_MODES], cutoffs])


class _PeriodicGate(_PhaseListGate):
    def _phases(self, values: Real, photons: Integers) -> Real:
        return np.asarray(values[photons % len(values)])


class ModKGate(_PeriodicGate):
    """A phase for each photon number, with the period k: the mod-k gate of Fong and Lau.

    ::

        U = Σ_n exp(i phases[n mod k]) |n><n|

    Its QSP sequence has a length that grows with k, and not with the number of photons.

    Args:
        phases: k angles in radians, each a number or a `Parameter`.
        cutoff: The number of Fock levels of the mode.
        label: The name that circuit drawings show.

    Example:
        >>> np.angle(ModKGate([0.0, 0.0, 2.1], cutoff=8).to_matrix().diagonal())
        array([0. , 0. , 2.1, 0. , 0. , 2.1, 0. , 0. ])
    """

    NAME = "mod_k"

    def __init__(self, phases: Iterable[Value], cutoff: int, *, label: str | None = None) -> None:
        super().__init__(_checked_phases(phases), [checked_cutoff(cutoff)], label)


class TwoModeModKGate(_PeriodicGate):
    """A phase for each total photon number of two modes A and B, with the period k.

    ::

        U = Σ exp(i phases[(nA + nB) mod k]) |nA, nB><nA, nB|

    Append it to the wires of mode A, then those of mode B. One ancilla must couple to both.

    Args:
        phases: k angles in radians, each a number or a `Parameter`.
        cutoffs: The number of Fock levels of each of the two modes.
        label: The name that circuit drawings show.

    Example:
        >>> np.angle(TwoModeModKGate([0.0, 0.5, 2.0], cutoffs=[2, 2]).to_matrix().diagonal())
        array([0. , 0.5, 0.5, 2. ])
    """

    NAME = "two_mode_mod_k"
    _NUM_MODES = 2

    def __init__(
        self, phases: Iterable[Value], cutoffs: Sequence[int], *, label: str | None = None
    ) -> None:
        super().__init__(_checked_phases(phases), checked_pair(cutoffs), label)


class SNAPGate(_PhaseListGate):
    """The selective number-dependent arbitrary phase (SNAP) gate.

    ::

        U = Σ_n exp(i phases[n]) |n><n|

    Levels that are not listed get the phase 0. The compile option `levels` says how many of them
    the pulses must get right.

    Args:
        phases: Angles in radians, each a number or a `Parameter`: a sequence that starts at level
            0, or a mapping from level to angle.
        cutoff: The number of Fock levels of the mode.
        label: The name that circuit drawings show.

    Raises:
        ValueError: If a level is not below the cutoff.

    Example:
        >>> SNAPGate({1: 0.3, 2: 0.5}, cutoff=4) == SNAPGate([0, 0.3, 0.5, 0], cutoff=4)
        True
    """

    NAME = "snap"

    def __init__(
        self,
        phases: Iterable[Value] | Mapping[int, Value],
        cutoff: int,
        *,
        label: str | None = None,
    ) -> None:
        cutoff = checked_cutoff(cutoff)
        if isinstance(phases, Mapping):
            name = "A level in phases"
            listed = {whole_number(name, n, 0, cutoff - 1): phase for n, phase in phases.items()}
            phases = [listed.get(n, 0.0) for n in range(max(listed, default=-1) + 1)]
        values = _checked_phases(phases)
        if len(values) > cutoff:
            raise ValueError(
                f"phases lists {len(values)} levels, more than cutoff={cutoff}. Raise the cutoff."
            )
        # Trailing zeros are dropped, so that equal gates compare equal.
        while len(values) > 1 and isinstance(values[-1], float) and values[-1] == 0:
            values.pop()
        super().__init__(values, [cutoff], label)

    def _phases(self, values: Real, photons: Integers) -> Real:
        return np.asarray(np.append(values, 0.0)[np.minimum(photons, len(values))])


class _AngleGate(FockPhaseGate):
    def __init__(self, theta: Value, cutoff: int, *, label: str | None = None) -> None:
        super().__init__([checked_value("theta", theta)], [checked_cutoff(cutoff)], label)


class EParityGate(_AngleGate):
    """The exponential of the photon-number parity, ``exp(iθ (-1)ⁿ)``.

    Even levels get the phase +θ, and odd levels -θ. At θ = π/4 it turns a coherent state into a
    cat state with two components.

    Args:
        theta: θ in radians; a number or a `Parameter`.
        cutoff: The number of Fock levels of the mode.
        label: The name that circuit drawings show.

    Example:
        >>> np.angle(EParityGate(0.5, cutoff=4).to_matrix().diagonal())
        array([ 0.5, -0.5,  0.5, -0.5])
    """

    NAME = "eparity"

    def _phases(self, values: Real, photons: Integers) -> Real:
        return np.asarray(values * (1 - 2 * (photons % 2)))


class ModeRotationGate(_AngleGate):
    """The rotation of phase space ``exp(iθ a†a)``, which takes |α> to |α exp(iθ)>.

    It takes no time and has no error, because it only shifts the phase of the mode's later pulses.

    Args:
        theta: θ in radians; a number or a `Parameter`.
        cutoff: The number of Fock levels of the mode.
        label: The name that circuit drawings show.

    Example:
        >>> np.angle(ModeRotationGate(0.5, cutoff=4).to_matrix().diagonal())
        array([0. , 0.5, 1. , 1.5])
    """

    NAME = "mode_rotation"

    def _phases(self, values: Real, photons: Integers) -> Real:
        return np.asarray(values * photons)

    def _steps(self, place: Placement) -> Iterable[Step]:
        yield ShiftFrame(f"mode{place.modes[0]}", *self._values(self._arguments))

    def _define(self) -> None:
        if self.cutoffs[0] < 2**self.num_qubits:
            super()._define()
            return
        circuit = QuantumCircuit(self.num_qubits)
        for digit in range(self.num_qubits):
            circuit.p(self.params[0] * 2**digit, digit)
        self.definition = circuit


def _append_diagonal(circuit: QuantumCircuit, phases: Real) -> None:
    """Add a diagonal as one z rotation for each product of Z, met in the order of a Gray code."""
    weights = hadamard(len(phases)) @ phases / len(phases)
    circuit.global_phase = weights[0]
    for top in range(circuit.num_qubits):
        for count in range(2**top):
            circuit.rz(-2 * weights[2**top + (count ^ count >> 1)], top)
            if top:
                circuit.cx(min((~count & count + 1).bit_length(), top) - 1, top)


def _checked_phases(phases: object) -> list[Value]:
    flat = not isinstance(phases, str | Mapping | set) and getattr(phases, "ndim", 1) == 1
    if not isinstance(phases, Iterable) or not flat:
        raise TypeError(f"phases must be a flat sequence of angles in radians, got {phases!r:.80}.")
    if isinstance(phases, Sized):
        check_size("The number of phases", len(phases), MAX_PERIOD, "Use a shorter period.")
    values = [checked_value(f"phases[{index}]", phase) for index, phase in enumerate(phases)]
    if not values:
        raise ValueError("phases is empty. Give at least one angle, in radians.")
    return values
