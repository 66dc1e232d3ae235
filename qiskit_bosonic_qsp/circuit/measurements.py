"""Measurements of a mode through its ancilla. Append each with the mode's wires and clbits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import CircuitError, Instruction

from qiskit_bosonic_qsp._checks import complex_number, one_of, real_number, whole_number
from qiskit_bosonic_qsp._limits import MAX_PERIOD
from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.circuit.base import ModeInstruction, Placement, Value, checked_value
from qiskit_bosonic_qsp.circuit.registers import checked_cutoff, checked_pair
from qiskit_bosonic_qsp.program.program import If, Repeat, Step
from qiskit_bosonic_qsp.program.steps import Table
from qiskit_bosonic_qsp.program.wires import width_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits, Constant

SCHEMES = ("binary", "sequential")
_ROUNDING = 1e-12
_COMPLETENESS = 1e-9  # How far |kraus0|² + |kraus1|² may be from 1.


class Measurement(ModeInstruction):
    """An instruction on modes that writes clbits."""

    def __init__(
        self, values: Sequence[Any], cutoffs: Sequence[int], label: str | None, num_clbits: int = 1
    ) -> None:
        width = sum(map(width_of, cutoffs))
        Instruction.__init__(self, self.NAME, width, num_clbits, [*values, *cutoffs], label=label)

    def inverse(self, annotated: bool = False) -> NoReturn:
        """Raise, since a measurement has no inverse."""
        raise CircuitError(f"{self.name} is a measurement, so it has no inverse.")


class TwoOutcomeMeasurement(Measurement):
    """A measurement whose two Kraus operators are diagonal in the Fock basis."""

    def _amplitudes(self, photons: Integers) -> ArrayLike:
        """Return the factor of each total photon number, for a recorded 0 and a recorded 1."""
        raise NotImplementedError

    def _steps(self, place: Placement) -> Iterable[Step]:
        kraus = np.asarray(self._amplitudes(Table.totals(self.cutoffs)), dtype=complex)
        yield Table(place.name, place.modes, kraus, place.bits[0])


class _ResidueMeasure(TwoOutcomeMeasurement):
    def __init__(
        self, cutoffs: Sequence[int], modulus: int, residue: int, label: str | None
    ) -> None:
        modulus = whole_number("modulus", modulus, 2, MAX_PERIOD)
        residue = whole_number(f"residue (for modulus={modulus})", residue, 0, modulus - 1)
        super().__init__([modulus, residue], cutoffs, label)

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        cutoffs = params[2:] if cls._NUM_MODES == 2 else params[2]
        return super()._from_params([cutoffs, *params[:2]])

    def _drawn(self) -> Sequence[Any]:
        return [f"{self.params[1]} mod {self.params[0]}"]

    def _amplitudes(self, photons: Integers) -> ArrayLike:
        matches = photons % self.params[0] == self.params[1]
        return [~matches, matches]


class ParityMeasure(_ResidueMeasure):
    """A measurement of the photon-number parity, which records 0 for even and 1 for odd.

    More generally, it records 1 and projects on::

        P = Σ |n><n|,    over the levels with n mod modulus = residue

    and otherwise records 0 and projects on 1 - P. Each outcome keeps the coherence between its
    levels. The pulses map the answer to an ancilla in |g>, which is then read and reset. Append it
    to the mode's wires and one clbit.

    Args:
        cutoff: The number of Fock levels of the mode.
        modulus: The period in the photon number; 2 for the parity.
        residue: The remainder that is recorded as 1, from 0 to `modulus` - 1.
        label: The name that circuit drawings show.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_bosonic_qsp import presets, simulate
        >>> circuit = QuantumCircuit(2, 1)
        >>> _ = circuit.append(ParityMeasure(cutoff=4), [0, 1], [0])
        >>> simulate(circuit, presets.ideal(4), initial_state=[0.6, 0, 0, 0.8]).branches
        {'0': <Branch: probability 0.36>, '1': <Branch: probability 0.64>}
    """

    NAME = "parity_measure"

    def __init__(
        self, cutoff: int, modulus: int = 2, residue: int = 1, *, label: str | None = None
    ) -> None:
        super().__init__([checked_cutoff(cutoff)], modulus, residue, label)


class JointParityMeasure(_ResidueMeasure):
    """A measurement of the parity of two modes' total photon number: 0 for even and 1 for odd.

    More generally, it records 1 where ``(nA + nB) mod modulus == residue``. It learns nothing else,
    so each outcome keeps the coherence between its levels. Append it to the wires of mode A, then
    those of mode B, and one clbit. One ancilla must reach both modes.

    Args:
        cutoffs: The number of Fock levels of each of the two modes.
        modulus: The period in the photon number; 2 for the parity.
        residue: The remainder that is recorded as 1, from 0 to `modulus` - 1.
        label: The name that circuit drawings show.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_bosonic_qsp import presets, simulate
        >>> circuit = QuantumCircuit(2, 1)
        >>> _ = circuit.append(JointParityMeasure([2, 2]), [0, 1], [0])
        >>> simulate(circuit, presets.ideal([2, 2]), initial_state=[0, 0.8, 0, 0.6]).branches
        {'0': <Branch: probability 0.36>, '1': <Branch: probability 0.64>}
    """

    NAME = "joint_parity_measure"
    _NUM_MODES = 2

    def __init__(
        self,
        cutoffs: Sequence[int],
        modulus: int = 2,
        residue: int = 1,
        *,
        label: str | None = None,
    ) -> None:
        super().__init__(checked_pair(cutoffs), modulus, residue, label)


class NoiselessAmplifier(TwoOutcomeMeasurement):
    """Heralded noiseless amplification, which takes |α> close to |gα>.

    A recorded 1 is success, and a recorded 0 is failure. Their Kraus operators are::

        K1 = Σ_n g^min(n - N, 0) |n><n|,    K0 = √(1 - K1²)

    Append it to the mode's wires and one clbit.

    Args:
        gain: g, at least 1; a number or a `Parameter`.
        max_level: N, the highest level that is amplified. A higher one is more faithful, and
            succeeds less often.
        cutoff: The number of Fock levels of the mode.
        label: The name that circuit drawings show.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_bosonic_qsp import presets, simulate
        >>> circuit = QuantumCircuit(2, 1)
        >>> _ = circuit.append(NoiselessAmplifier(2.0, max_level=1, cutoff=4), [0, 1], [0])
        >>> simulate(circuit, presets.ideal(4), initial_state=[1, 0, 0, 0]).branches
        {'0': <Branch: probability 0.75>, '1': <Branch: probability 0.25>}
    """

    NAME = "noiseless_amplifier"

    def __init__(
        self, gain: Value, max_level: int, cutoff: int, *, label: str | None = None
    ) -> None:
        cutoff = checked_cutoff(cutoff)
        if isinstance(gain := checked_value("gain", gain), float):
            _check_gain(gain)
        super().__init__(
            [gain, whole_number("max_level", max_level, 0, cutoff - 1)], [cutoff], label
        )

    def _amplitudes(self, photons: Integers) -> ArrayLike:
        gain, max_level = self._values(self.params[:2])
        _check_gain(gain)
        success = gain ** np.minimum(photons - max_level, 0)
        return [np.sqrt(1 - success**2), success]


class KrausMeasure(TwoOutcomeMeasurement):
    """Any measurement with two outcomes whose Kraus operators keep the photon number.

    ::

        K0 = Σ_n kraus0[n] |n><n|,    K1 = Σ_n kraus1[n] |n><n|

    It records 0 and applies K0, or records 1 and applies K1. Append it to the mode's wires and one
    clbit.

    Args:
        kraus0: Complex amplitudes of modulus at most 1, from level 0 up. Levels that are not listed
            always record 0, and keep their phase.
        kraus1: As many amplitudes, with ``|kraus0|² + |kraus1|² = 1``. None takes the real,
            positive ones.
        cutoff: The number of Fock levels of the mode.
        label: The name that circuit drawings show.

    Raises:
        ValueError: If the probabilities of the two outcomes do not sum to 1 at some level.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_bosonic_qsp import presets, simulate
        >>> circuit = QuantumCircuit(2, 1)
        >>> _ = circuit.append(KrausMeasure([1, 0.6], None, cutoff=4), [0, 1], [0])
        >>> simulate(circuit, presets.ideal(4), initial_state=[0, 1, 0, 0]).branches
        {'0': <Branch: probability 0.36>, '1': <Branch: probability 0.64>}
    """

    NAME = "kraus_measure"

    def __init__(
        self, kraus0: ArrayLike, kraus1: ArrayLike | None, cutoff: int, *, label: str | None = None
    ) -> None:
        cutoff = checked_cutoff(cutoff)
        zero = _checked_amplitudes("kraus0", kraus0, cutoff)
        rest = 1 - np.abs(zero) ** 2
        rest[rest < 1e-15] = 0
        one = np.sqrt(rest) if kraus1 is None else _checked_amplitudes("kraus1", kraus1, cutoff)
        if len(one) != len(zero):
            raise ValueError(f"kraus0 lists {len(zero)} levels but kraus1 lists {len(one)}.")
        total = np.abs(zero) ** 2 + np.abs(one) ** 2
        if abs(total[level := np.abs(total - 1).argmax()] - 1) > _COMPLETENESS:
            raise ValueError(
                f"|kraus0|² + |kraus1|² must be 1 at every level, but is {total[level]:.10g} at "
                f"level {level}. Pass kraus1=None to have it completed."
            )
        super().__init__([np.array([zero, one]) / np.sqrt(total)], [cutoff], label)

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        (zero, one), cutoff = params
        return cls(zero, one, cutoff)

    def _drawn(self) -> Sequence[Any]:
        return []

    def _amplitudes(self, photons: Integers) -> ArrayLike:
        table = np.append(self.params[0], [[1], [0]], axis=1)
        return table[:, np.minimum(photons, table.shape[1] - 1)]


class PhotonNumberMeasure(Measurement):
    """A projective measurement of the photon number, through several readouts of an ancilla.

    Append it to the mode's wires and ceil(log2 levels) clbits, which get the number in binary with
    the lowest digit first.

    Args:
        cutoff: The number of Fock levels of the mode.
        levels: How many levels to tell apart, if not all. The mode must hold no higher one.
        scheme: ``"binary"`` reads one digit per readout. ``"sequential"`` is Fong and Lau's: it
            asks for n = 0, 1, ... until the answer is yes, in up to `levels` - 1 readouts.
        label: The name that circuit drawings show.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_bosonic_qsp import presets, simulate
        >>> circuit = QuantumCircuit(2, 2)
        >>> _ = circuit.append(PhotonNumberMeasure(cutoff=4), [0, 1], [0, 1])
        >>> simulate(circuit, presets.ideal(4), initial_state=[0, 0.6, 0.8, 0]).branches
        {'01': <Branch: probability 0.36>, '10': <Branch: probability 0.64>}
    """

    NAME = "photon_number_measure"

    def __init__(
        self,
        cutoff: int,
        levels: int | None = None,
        scheme: str = "binary",
        *,
        label: str | None = None,
    ) -> None:
        cutoff = checked_cutoff(cutoff)
        levels = cutoff if levels is None else whole_number("levels", levels, 2, cutoff)
        index = SCHEMES.index(one_of("scheme", scheme, SCHEMES))
        super().__init__([levels, index], [cutoff], label, width_of(levels))

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        levels, index, cutoff = params
        return cls(cutoff, levels, SCHEMES[whole_number("scheme", index, 0, len(SCHEMES) - 1)])

    def _drawn(self) -> Sequence[Any]:
        return [SCHEMES[int(self.params[1])]]

    def _steps(self, place: Placement) -> Iterable[Step]:
        levels, scheme, cutoff = map(int, self.params)
        if SCHEMES[scheme] == "sequential":
            # A loop of one pass lets a recorded 1 skip the later readouts, without nested branches.
            yield Repeat((tuple(_sequential_readouts(place, levels, cutoff)),), 1)
            return
        for index, bit in enumerate(place.bits):
            digits = Table.totals((cutoff,)) >> index & 1
            kraus = np.array([1 - digits, digits], dtype=complex)
            yield Table(f"digit {index} of n", place.modes, kraus, bit)


def _sequential_readouts(place: Placement, levels: int, cutoff: int) -> Iterator[Step]:
    def record(number: int) -> Iterator[op.Store]:
        for index, bit in enumerate(place.bits):
            yield op.Store(Bits((bit,)), Constant(number >> index & 1))

    asked = Placement(ParityMeasure.NAME, place.modes, bits=place.bits[:1])
    for number in range(levels - 1):
        yield from ParityMeasure(cutoff, levels, number)._steps(asked)
        yield If(((*record(number), op.Break()), ()), Bits(asked.bits))
    yield from record(levels - 1)


def _check_gain(gain: float) -> None:
    if real_number("gain", gain) < 1:
        raise ValueError(
            f"gain must be at least 1, got {gain:g}. To attenuate, give KrausMeasure the "
            "amplitudes gain**n."
        )


def _checked_amplitudes(name: str, amplitudes: ArrayLike, cutoff: int) -> Complex:
    listed = np.asarray(amplitudes, dtype=object)
    if listed.ndim != 1 or not 1 <= len(listed) <= cutoff:
        raise ValueError(
            f"{name} must list from 1 to cutoff={cutoff} amplitudes, got shape {listed.shape}."
        )
    values = np.array([complex_number(f"{name}[{n}]", value) for n, value in enumerate(listed)])
    if abs(values[level := np.abs(values).argmax()]) > 1 + _ROUNDING:
        raise ValueError(
            f"{name}[{level}] has modulus {abs(values[level]):.6g}, above 1. Divide the amplitudes "
            "by the largest modulus."
        )
    return values
