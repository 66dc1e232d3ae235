"""The Hamiltonian of coupled modes and ancillas, written once for fits, gates and engines."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array, diags_array

from qiskit_bosonic_qsp._typing import Integers, Real
from qiskit_bosonic_qsp.device.channels import channel_name, parse_channel


@dataclass(frozen=True)
class Term:
    """One static term of H/h: `rate`, in Hz, times the operator that `System.operator` builds.

    Attributes:
        name: The field of `Device` that holds the rate, such as ``"kerr"``.
        subsystems: Those that it acts on, such as ``("ancilla0", "mode1")``.
        orders: For each subsystem, the k of its factor ``a†^k a^k / k!``. Any diagonal operator is
            a sum of such products. Empty for an exchange of quanta, which is not diagonal.
        coupler: The channel that must be on for the term to act; None if it always acts.
    """

    name: str
    subsystems: tuple[str, ...]
    rate: float
    orders: tuple[int, ...]
    coupler: str | None = None


@dataclass(frozen=True)
class System:
    """Modes and ancillas with their static terms, in Hz.

    The basis follows Qiskit's order: mode 0 is the least significant subsystem, and the ancillas
    come after the modes. `coupling`, `chi_prime` and `switched` are indexed [ancilla][mode].

    Attributes:
        interaction: ``"dispersive"``, ``"jc"`` or ``"anti_jc"``.
        coupling: χ or the Jaynes–Cummings rate; 0 where the two are not coupled.
        switched: Whether a coupling acts only while its coupler channel is on.
        ancilla_detuning: One value per ancilla, or empty if all are 0.
        cross_kerr: A symmetric table [mode][mode], or empty if all of it is 0.
        cavity_detuning: One value per mode, or empty if all are 0.
    """

    interaction: str
    cutoffs: tuple[int, ...]
    kerr: tuple[float, ...]
    coupling: tuple[tuple[float, ...], ...]
    chi_prime: tuple[tuple[float, ...], ...]
    switched: tuple[tuple[bool, ...], ...]
    ancilla_levels: int
    anharmonicity: tuple[float, ...]
    ancilla_detuning: tuple[float, ...] = ()
    cross_kerr: tuple[tuple[float, ...], ...] = ()
    cavity_detuning: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        # All zeros are stored as (), so as to compare equal to systems from earlier releases.
        for name in ("ancilla_detuning", "cross_kerr", "cavity_detuning"):
            if not np.any(getattr(self, name)):
                object.__setattr__(self, name, ())

    @classmethod
    def of_modes(
        cls,
        cutoffs: Sequence[int],
        kerr: Sequence[float] | None = None,
        cross_kerr: tuple[tuple[float, ...], ...] = (),
    ) -> System:
        """Return modes with no ancilla."""
        kerr = (0.0,) * len(cutoffs) if kerr is None else kerr
        return cls("dispersive", tuple(cutoffs), tuple(kerr), (), (), (), 2, (), (), cross_kerr)

    @property
    def is_dispersive(self) -> bool:
        """Whether the coupling conserves each mode's photon number."""
        return self.interaction == "dispersive"

    @property
    def num_modes(self) -> int:
        """The number of modes."""
        return len(self.cutoffs)

    @property
    def num_ancillas(self) -> int:
        """The number of ancillas."""
        return len(self.coupling)

    @property
    def mode_dims(self) -> tuple[int, ...]:
        """Levels held per mode. A Jaynes–Cummings coupling needs one above the cutoff."""
        return tuple(cutoff + (not self.is_dispersive) for cutoff in self.cutoffs)

    @property
    def dims(self) -> tuple[int, ...]:
        """Levels held per subsystem."""
        return self.mode_dims + (self.ancilla_levels,) * self.num_ancillas

    @property
    def dim(self) -> int:
        """The dimension of the whole space."""
        return math.prod(self.dims)

    @cached_property
    def occupations(self) -> Integers:
        """The level of each subsystem in each basis state, shape (subsystems, dim)."""
        return level_grid(self.dims)

    def position(self, subsystem: str) -> int:
        """Return where ``"mode1"`` or ``"ancilla0"`` stands in `dims`."""
        kind, (index,) = parse_channel(subsystem)
        return index if kind == "mode" else self.num_modes + index

    def number(self, subsystem: str) -> Integers:
        """Return the diagonal of a subsystem's number operator."""
        numbers: Integers = self.occupations[self.position(subsystem)]
        return numbers

    def lowering(self, subsystem: str, levels: int | None = None) -> csr_array:
        """Return a subsystem's lowering operator, on its lowest `levels` levels if given."""
        stride = math.prod(self.dims[: self.position(subsystem)])
        number = self.number(subsystem)[stride:]
        elements = np.sqrt(number) if levels is None else np.sqrt(number) * (number < levels)
        shape = (self.dim, self.dim)
        return csr_array(diags_array(elements.astype(complex), offsets=stride, shape=shape))

    def is_on(self, ancilla: int, mode: int, couplers: Sequence[str]) -> bool:
        """Return whether a coupling acts while the named couplers are on."""
        return all(coupler in couplers for coupler in self.couplers(ancilla, [mode]))

    def terms(self) -> tuple[Term, ...]:
        """Return every static term, also those whose rate is 0. All else derives from this list."""
        modes = [f"mode{m}" for m in range(self.num_modes)]
        terms = [Term("kerr", (mode,), self.kerr[m], (2,)) for m, mode in enumerate(modes)]
        for m, detuning in enumerate(self.cavity_detuning or (0.0,) * self.num_modes):
            terms.append(Term("cavity_detuning", (modes[m],), detuning, (1,)))
        for m, n in combinations(range(self.num_modes), 2):
            rate = self.cross_kerr[m][n] if self.cross_kerr else 0.0
            terms.append(Term("cross_kerr", (modes[m], modes[n]), rate, (1, 1)))
        for j, detuning in enumerate(self.ancilla_detuning or (0.0,) * self.num_ancillas):
            terms.append(Term("anharmonicity", (f"ancilla{j}",), self.anharmonicity[j], (2,)))
            terms.append(Term("ancilla_detuning", (f"ancilla{j}",), detuning, (1,)))
        for j, m in np.ndindex(self.num_ancillas, self.num_modes):
            pair, coupler = (f"ancilla{j}", modes[m]), next(iter(self.couplers(j, [m])), None)
            if self.is_dispersive:
                terms.append(Term("chi", pair, self.coupling[j][m], (1, 1), coupler))
                terms.append(Term("chi_prime", pair, self.chi_prime[j][m], (1, 2), coupler))
            else:
                terms.append(Term("coupling", pair, self.coupling[j][m], (), coupler))
        return tuple(terms)

    def acting(self, couplers: Sequence[str] = ()) -> list[Term]:
        """Return the terms that have a rate and act while the named couplers are on."""
        return [term for term in self.terms() if term.rate and term.coupler in (None, *couplers)]

    def diagonal(self, term: Term) -> Real:
        """Return the diagonal of a term's operator, without the rate."""
        values = np.full(self.dim, float(bool(term.orders)))
        for subsystem, order in zip(term.subsystems, term.orders, strict=False):
            for k in range(order):
                values = values * (self.number(subsystem) - k) / (k + 1)
        return values

    def operator(self, term: Term) -> csr_array:
        """Return a term's operator, without the rate: the derivative of H/h by that rate."""
        if term.orders:
            return csr_array(diags_array(self.diagonal(term).astype(complex)))
        exchange = self.drive(str(term.coupler))
        return csr_array(exchange + exchange.conj().T)

    def energies(self, couplers: Sequence[str] = ()) -> Real:
        """Return the diagonal of H/h while the named couplers are on."""
        parts = (term.rate * self.diagonal(term) for term in self.acting(couplers))
        return sum(parts, np.zeros(self.dim))

    def hamiltonian(self, couplers: Sequence[str] = ()) -> csr_array:
        """Return the undriven H/h while the named couplers are on."""
        diagonal = csr_array(diags_array(self.energies(couplers).astype(complex)))
        exchanges = (t.rate * self.operator(t) for t in self.acting(couplers) if not t.orders)
        return csr_array(sum(exchanges, diagonal))

    def charges(self, channel: str) -> dict[str, int]:
        """Return how many quanta a channel's operator adds to each subsystem."""
        kind, indices = parse_channel(channel)
        if kind in ("mode", "ancilla"):
            return {channel: 1}
        if kind == "mixer":
            return {f"mode{indices[0]}": 1, f"mode{indices[1]}": -1}
        if kind == "coupler" and not self.is_dispersive:
            photons = -1 if self.interaction == "jc" else 1
            return {f"ancilla{indices[0]}": 1, f"mode{indices[1]}": photons}
        return {}

    def drive(self, channel: str, *, instantaneous: bool = False) -> csr_array:
        """Return the operator O of a channel, whose signal s adds (s O + h.c.)/2 to H/h.

        An instantaneous ancilla rotation stands for an ideal qubit gate, so it stays within g, e.
        """
        kind, indices = parse_channel(channel)
        if kind == "detuning":
            return csr_array(diags_array(self.number(f"ancilla{indices[0]}").astype(complex)))
        levels = None
        if kind == "mode":
            levels = self.cutoffs[indices[0]]
        elif kind == "ancilla" and instantaneous:
            levels = 2
        first, *rest = (
            self.lowering(name, levels).T if charge > 0 else self.lowering(name, levels)
            for name, charge in self.charges(channel).items()
        )
        return csr_array(first @ rest[0] if rest else first)

    def couplers(self, ancilla: int, modes: Iterable[int]) -> tuple[str, ...]:
        """Return the couplers that must be on for `ancilla` to feel `modes`."""
        switched = self.switched[ancilla]
        return tuple(channel_name("coupler", ancilla, m) for m in modes if switched[m])

    @property
    def coupled_modes(self) -> tuple[int, ...]:
        """The modes that some ancilla is coupled to."""
        return tuple(m for m in range(self.num_modes) if any(row[m] for row in self.coupling))

    def always_on(self, ancilla: int) -> tuple[int, ...]:
        """Return the modes that `ancilla` feels at all times."""
        row = zip(self.coupling[ancilla], self.switched[ancilla], strict=True)
        return tuple(m for m, (rate, switched) in enumerate(row) if rate and not switched)

    def cross_kerr_of(self, modes: Sequence[int]) -> tuple[tuple[float, ...], ...]:
        """Return the cross-Kerr table of `modes` alone."""
        table = self.cross_kerr
        return tuple(tuple(table[m][n] if table else 0.0 for n in modes) for m in modes)

    def local(self, ancilla: int, modes: Sequence[int], *, switch_on: bool = True) -> System:
        """Return the system of `ancilla` and `modes` alone, its switchable couplings on or off."""
        acting = modes if switch_on else self.always_on(ancilla)

        def row(rates: tuple[float, ...]) -> tuple[tuple[float, ...]]:
            return (tuple(rates[m] if m in acting else 0.0 for m in modes),)

        return replace(
            self,
            cutoffs=tuple(self.cutoffs[m] for m in modes),
            kerr=tuple(self.kerr[m] for m in modes),
            coupling=row(self.coupling[ancilla]),
            chi_prime=row(self.chi_prime[ancilla]),
            switched=((not self.is_dispersive,) * len(modes),),
            anharmonicity=(self.anharmonicity[ancilla],),
            ancilla_detuning=self.ancilla_detuning[ancilla : ancilla + 1],
            cross_kerr=self.cross_kerr_of(modes),
            cavity_detuning=tuple(self.cavity_detuning[m] for m in modes if self.cavity_detuning),
        )


def level_grid(dims: Sequence[int]) -> Integers:
    """Return every combination of levels, the first running fastest: shape (len(dims), product)."""
    return np.indices(tuple(dims)[::-1]).reshape(len(dims), math.prod(dims))[::-1]
