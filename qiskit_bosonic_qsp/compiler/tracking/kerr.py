"""The Kerr phases that modes gather while they idle.

Kerr here means every term of the Hamiltonian that is not linear in the photon numbers.
"""

from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.device.system import System, Term
from qiskit_bosonic_qsp.program.native import Read
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.synthesis.plain.errors import phase_infidelity


def has_kerr(system: System) -> bool:
    """Return whether any term is nonlinear in the photon numbers, as Kerr and χ′ are."""
    return any(term.rate and sum(_orders(system, term).values()) > 1 for term in system.terms())


def kerr_groups(system: System) -> list[tuple[int, ...]]:
    """Return each mode with a self-Kerr and each pair with a cross-Kerr, for ancillas in |g>."""
    found = ((_orders(system, term), term) for term in system.acting())
    kerr = (of for of, term in found if len(of) == len(term.subsystems) and sum(of.values()) > 1)
    return list(dict.fromkeys(tuple(sorted(orders)) for orders in kerr))


def kerr_energies(system: System, modes: tuple[int, ...], excited: int | None = None) -> Real:
    """Return the Kerr terms on exactly these modes in Hz, with one axis for each mode's levels.

    The ancilla `excited` is in |e> with its couplers on, and the others are in |g>.
    """
    alone = System.of_modes([system.mode_dims[m] for m in modes])
    energies, names = np.zeros(alone.dim), tuple(f"mode{place}" for place in range(len(modes)))
    for term in system.acting(() if excited is None else system.couplers(excited, modes)):
        orders = _orders(system, term)
        factors = zip(term.subsystems, term.orders, strict=False)
        acts = all(f[0].startswith("mode") or f == (f"ancilla{excited}", 1) for f in factors)
        if acts and set(orders) == set(modes) and sum(orders.values()) > 1:
            own = replace(term, subsystems=names, orders=tuple(orders[m] for m in modes))
            energies += term.rate * alone.diagonal(own)
    return energies.reshape(alone.dims, order="F")


def best_rotation(populations: Real, cycles: Real) -> tuple[float, float]:
    """Return the frame shift that best offsets a phase on each level, and the infidelity left."""
    n, cycles = np.arange(len(populations)), cycles[: len(populations)]
    offsets = populations * (n - populations @ n)
    slope = float(offsets @ cycles / (offsets @ n)) if offsets @ n > 1e-12 else 0.0
    return 2 * np.pi * slope, phase_infidelity(populations, cycles - slope * n)


def chi_prime_energies(system: System, mode: int, ancilla: int) -> Real:
    """Return what an ancilla in |e> adds to the Kerr terms of a mode, in Hz."""
    return kerr_energies(system, (mode,), ancilla) - kerr_energies(system, (mode,))


def nonlinear_energies(system: System) -> Real:
    """Return all the Kerr terms that act in a delay, in Hz, for each basis state."""
    terms = (term for term in system.acting() if sum(_orders(system, term).values()) > 1)
    return sum((term.rate * system.diagonal(term) for term in terms), np.zeros(system.dim))


def cancelled_phases(system: System, step: Step, duration: float) -> Complex:
    """Return the factors by which `cancel_kerr` undoes the time of a wait or a readout."""
    energies = np.zeros(system.dim)
    for mode, photons in enumerate(system.occupations[: system.num_modes]):
        energies += kerr_energies(system, (mode,))[photons]
        if isinstance(step, Read) and step.corrected and mode in system.always_on(step.ancilla):
            excited = system.number(f"ancilla{step.ancilla}") > 0
            energies += excited * chi_prime_energies(system, mode, step.ancilla)[photons]
    return np.asarray(np.exp(2j * np.pi * duration * energies))


def _orders(system: System, term: Term) -> dict[int, int]:
    """Return the power of each mode's photon number in a term."""
    pairs = zip(map(system.position, term.subsystems), term.orders, strict=False)
    return {position: order for position, order in pairs if position < system.num_modes}
