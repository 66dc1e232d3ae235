"""The Kerr phases that modes gather while they idle, and where `cancel_kerr` must undo them.

Kerr here means every term of the Hamiltonian that is not linear in the photon numbers. A fitted
step undoes the phases of its modes at no cost. Elsewhere a `CancelKerr` asks for a gate of its own:
before a step that neither commutes with Kerr nor absorbs it, wherever branches or the passes of a
loop meet, and at the end.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.system import System, Term
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.program.native import Delay, Read
from qiskit_bosonic_qsp.program.program import Body, Box, CancelKerr, Flow, Repeat, Step
from qiskit_bosonic_qsp.program.steps import Gaussian, Rotation
from qiskit_bosonic_qsp.pulses import operations as op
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


def with_kerr_cancelled(steps: Body, device: Device) -> Body:
    """Return the program's steps with a `CancelKerr` wherever one is needed."""
    if all(len(modes) > 1 for modes in kerr_groups(system_of(device))):
        return steps
    modes = tuple(range(device.num_modes))
    return (*_placed(steps, modes, 0.0), CancelKerr(modes))


def _orders(system: System, term: Term) -> dict[int, int]:
    """Return the power of each mode's photon number in a term."""
    pairs = zip(map(system.position, term.subsystems), term.orders, strict=False)
    return {position: order for position, order in pairs if position < system.num_modes}


def _placed(steps: Body, modes: tuple[int, ...], at_head: float) -> Iterator[Step]:
    """`at_head` is the idle time whose Kerr each pass of the innermost loop starts with."""
    for step in steps:
        if isinstance(step, Gaussian) and step.area:
            yield CancelKerr(step.modes)
        elif isinstance(step, op.ResetFock | Conditional):
            yield CancelKerr((step.mode,))
        elif isinstance(step, flow.Verbatim):
            yield CancelKerr(modes)
        elif isinstance(step, op.Break | op.Continue):
            yield CancelKerr(modes, at_head)
        elif isinstance(step, Box):
            step = step.rebuilt(lambda body: _placed(body, modes, at_head))
        elif isinstance(step, flow.While | Repeat) and not _only_idles(step):
            # The delay that ends a pass is left for the first gate of the next.
            last = next(filter(flow.takes_device, reversed(step.bodies[0])), None)
            head = last.duration if isinstance(last, Delay | op.Wait) else 0.0
            yield CancelKerr(modes, head)
            step = _closed(step, modes, head, head)
        elif isinstance(step, Flow) and not _only_idles(step):
            step = _closed(step, modes, at_head, 0.0)
        yield step


def _closed(step: Flow, modes: tuple[int, ...], at_head: float, left: float) -> Flow:
    return step.rebuilt(lambda body: (*_placed(body, modes, at_head), CancelKerr(modes, left)))


def _only_idles(step: Flow) -> bool:
    """Return whether control flow always gathers the same Kerr, and absorbs none."""
    timed = [s for s in flow.walk([step]) if flow.takes_device(s) or isinstance(s, Read | op.Reset)]
    if all(isinstance(inner, Flow) and not isinstance(inner, Box) for inner in timed):
        return True
    idle = Repeat | Box | Delay | op.Wait | Read | op.Reset | Rotation
    return all(isinstance(inner, idle) for inner in timed)
