"""Joins neighbouring gates that are better played as one, and drops those that do nothing."""

from collections.abc import Iterator

import numpy as np

from qiskit_bosonic_qsp.compiler.joining import with_ancillas_joined
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.program.native import Phase
from qiskit_bosonic_qsp.program.program import Body, Flow, Step
from qiskit_bosonic_qsp.program.steps import Table
from qiskit_bosonic_qsp.pulses.operations import ShiftFrame


def merged(steps: Body, device: Device) -> Iterator[Step]:
    """Yield steps that do the same, and suit the device better."""
    return _phases_merged(with_ancillas_joined(steps, device))


def _phases_merged(steps: Body) -> Iterator[Step]:
    """Give each run of phase gates one gate for each mode or pair of modes that it acts on."""
    run: dict[frozenset[int], list[Table]] = {}
    for step in steps:
        if isinstance(step, Table) and step.bit is None:
            run.setdefault(frozenset(step.modes), []).append(step)
            continue
        if not isinstance(step, ShiftFrame | Phase):
            yield from map(_product, run.values())
            run.clear()
        yield step.rebuilt(_phases_merged) if isinstance(step, Flow) else step
    yield from map(_product, run.values())


def _product(gates: list[Table]) -> Step:
    product = gates[0]
    if len(gates) > 1:
        angles = np.angle(np.prod([gate.amplitudes for gate in gates], axis=0))
        name = "snap" if len(product.modes) == 1 else "two_mode_mod_k"
        product = Table(name, product.modes, np.exp(1j * angles))
    return Phase(float(np.angle(product.amplitudes[0, 0]))) if product.is_constant else product
