"""Joins neighbouring gates that are better played as one, and drops those that do nothing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp.compiler.joining import with_ancillas_joined
from qiskit_bosonic_qsp.compiler.swaps import with_swaps
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.native import Phase, Read
from qiskit_bosonic_qsp.program.program import Body, Flow, Pulses, Step, just_read
from qiskit_bosonic_qsp.program.steps import JointTable, Table
from qiskit_bosonic_qsp.pulses.operations import Reset, ShiftFrame
from qiskit_bosonic_qsp.synthesis.options import FREE_METHODS, Options


def merged(steps: Body, device: Device, options: Options) -> Iterator[Step]:
    """Yield steps that do the same, and suit the device better."""
    system = system_of(device)
    steps = _resets_advanced(with_ancillas_joined(steps, device))
    steps = tuple(_phases_merged(steps, system, options))
    return with_swaps(steps, system, options.levels_for(system.cutoffs))


def _resets_advanced(steps: Body) -> Body:
    """Put each reset straight behind its readout, or the modes would rotate at χ meanwhile."""
    done: list[Step] = []
    for step in steps:
        place = len(done)
        if isinstance(step, Reset) and just_read(done, step.ancilla):
            for index in reversed(range(place)):
                if isinstance(last := done[index], Read | Reset) and last.ancilla == step.ancilla:
                    place = index + 1
                    break
                if isinstance(last, Table) or (isinstance(last, Pulses) and last.body):
                    break
        done.insert(place, step.rebuilt(_resets_advanced) if isinstance(step, Flow) else step)
    return tuple(done)


def _phases_merged(steps: Body, system: System, options: Options) -> Iterator[Step]:
    """Replace each run of phase gates by as few as will do."""
    run: list[Table] = []
    for step in steps:
        if isinstance(step, Table) and step.bit is None:
            run.append(step)
            continue
        if not isinstance(step, ShiftFrame | Phase):
            yield from _fewest(run, system, options)
            run.clear()
        if isinstance(step, Flow):
            step = step.rebuilt(lambda body: _phases_merged(body, system, options))
        yield step
    yield from _fewest(run, system, options)


def _fewest(run: list[Table], system: System, options: Options) -> Iterator[Step]:
    """Yield one gate for each mode or pair of modes. A pair's takes in those of its two modes."""
    groups: dict[tuple[frozenset[int], type], list[Table]] = {}
    for gate in run:
        groups.setdefault((frozenset(gate.modes), type(gate)), []).append(gate)
    gates = [_product(group, system) for group in groups.values()]
    yield from (Phase(float(np.angle(g.amplitudes[0, 0]))) for g in gates if g.is_constant)
    gates = [gate for gate in gates if not gate.is_constant]
    for pair in [gate for gate in gates if len(gate.modes) > 1 and options.method in FREE_METHODS]:
        parts = [gate for gate in gates if gate is not pair and {*gate.modes} <= {*pair.modes}]
        has_ancilla = any(all(row[mode] for mode in pair.modes) for row in system.coupling)
        if parts and has_ancilla and pair in gates:
            gates[gates.index(pair)] = JointTable.product(pair.name, [pair, *parts], system.cutoffs)
            gates = [gate for gate in gates if gate not in parts]
    yield from gates


def _product(gates: list[Table], system: System) -> Table:
    first, *rest = gates
    if not rest:
        return first
    if isinstance(first, JointTable):
        return replace(JointTable.product(first.name, gates, system.cutoffs), parts=())
    angles = np.angle(np.prod([gate.amplitudes for gate in gates], axis=0))
    name = "snap" if len(first.modes) == 1 else "two_mode_mod_k"
    return Table(name, first.modes, np.exp(1j * angles))
