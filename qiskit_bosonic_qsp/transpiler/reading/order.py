"""Finds a delay whose place matters, but is held only by the order in which it was written.

Qiskit keeps the order of two instructions only if a chain of shared wires joins them. It does not
know that a mode and its ancilla are coupled, or that a delay on one wire pauses the whole device.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from qiskit.circuit import Bit

from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.device.device import Device, idle_couplers, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.program.native import Barrier, Delay, Phase, Read
from qiskit_bosonic_qsp.program.program import Body, Box, Flow, Repeat, Step, walk
from qiskit_bosonic_qsp.program.steps import Controlled, Rotation, Table
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.transpiler.reading.delays import seconds
from qiskit_bosonic_qsp.transpiler.reading.nodes import Node, leaves
from qiskit_bosonic_qsp.transpiler.reading.wires import Wires

# The infidelity between the two orders that deserves a warning: the default tolerance.
_NOTABLE_ERROR = 1e-5


@dataclass(frozen=True)
class _Item:
    """An instruction, or a run of delays.

    Attributes:
        pause: The time for which it lets the device idle.
        sensitivity: The inverse of the shortest pause whose order with this instruction matters.
    """

    name: str
    wires: frozenset[Bit]
    pause: float
    sensitivity: float = 0.0


class OrderCheck:
    """The check for the circuit of these `nodes`."""

    def __init__(self, device: Device, wires: Wires, nodes: Sequence[Node]) -> None:
        self._device, system = device, system_of(device)
        self._names = {w: f"mode{m}" for m, mode in enumerate(wires.modes) for w in mode}
        self._names |= {wire: f"ancilla{j}" for j, wire in enumerate(wires.ancillas)}
        gates = (n for n in leaves(nodes) if n.name not in ("barrier", "delay", "measure", "reset"))
        driven = {wire for node in gates for wire in node.qubits}
        # Any mode may start with photons, but an ancilla stays in |g> unless a gate acts on it.
        resting = {self._names[wire] for wire in wires.ancillas if wire not in driven}
        # The sensitivity of each subsystem to any instruction, and to one that changes its level.
        self._to_any: dict[str, float] = defaultdict(float)
        self._to_change: dict[str, float] = defaultdict(float)
        for jump in jumps_of(device):
            if jump.change > 0 or jump.subsystem not in resting:
                self._to_any[jump.subsystem] += jump.rate / _NOTABLE_ERROR
        for term in system.acting(idle_couplers(device)):
            if not term.orders or (
                term.name != "anharmonicity" and not resting & {*term.subsystems}
            ):
                rates = self._to_change if term.orders else self._to_any
                for name in term.subsystems:
                    rates[name] += math.tau * abs(term.rate) / math.sqrt(_NOTABLE_ERROR)

    def warning(self, body: Sequence[tuple[Node, Body]]) -> str | None:
        """Return what to tell the user about one body, given as its nodes and their steps."""
        items = list(self._items(body))
        most = max((item.sensitivity for item in items), default=0.0)
        sensitive = frozenset().union(*(item.wires for item in items if item.sensitivity))
        for place, delay in enumerate(items):
            if delay.pause * most <= 1:
                continue
            for others in (range(place - 1, -1, -1), range(place + 1, len(items))):
                joined = set(delay.wires)
                for item in map(items.__getitem__, others):
                    if sensitive <= joined:
                        break
                    if joined & item.wires:
                        joined |= item.wires
                    elif delay.pause * item.sensitivity > 1:
                        return _message(delay.pause, item.name)
        return None

    def _items(self, body: Sequence[tuple[Node, Body]]) -> Iterator[_Item]:
        for is_delay, run in groupby(body, lambda pair: pair[0].name == "delay"):
            if not is_delay:
                yield from (self._instruction(node, steps) for node, steps in run)
                continue
            times: dict[Bit, float] = defaultdict(float)
            for node, _ in run:
                times[node.qubits[0]] += seconds(node.operation, self._device)
            pause = max(times.values())
            yield _Item(
                "delay", frozenset(w for w in times if math.isclose(times[w], pause)), pause
            )

    def _instruction(self, node: Node, steps: Body) -> _Item:
        wires = {w for inner in (node, *leaves([node])) for w in (*inner.qubits, *inner.clbits)}
        acting = [s for s in walk(steps) if not isinstance(s, Flow | _NO_EFFECT)]
        changes = not all(map(_keeps_levels, acting))
        names = (self._names[wire] for wire in wires if acting and wire in self._names)
        rates = (self._to_any[name] + changes * self._to_change[name] for name in names)
        return _Item(node.name, frozenset(wires), _pause(steps), max(rates, default=0.0))


def _message(pause: float, name: str) -> str:
    return (
        f"The result depends on whether a delay of {with_unit(pause, 's')} comes before or after "
        f"{name}, but no wire or barrier holds that order. Qiskit may change it, or has done so, "
        "in decompose(), remove_final_measurements() or any pass. Put circuit.barrier() before "
        "and after the delay."
    )


# These commute with all free evolution, noise included.
_NO_EFFECT = Barrier | Delay | Phase | op.ShiftFrame | op.Store | op.Break | op.Continue


def _keeps_levels(step: Step) -> bool:
    if isinstance(step, Rotation | Controlled):
        return not (step.flips or getattr(step, "resets", False))
    return isinstance(step, Table | Read | op.MeasureFock)


def _pause(steps: Body) -> float:
    """Return the longest time that the delays and boxes among `steps` take."""
    total = 0.0
    for step in steps:
        if isinstance(step, Delay | Box):
            total += step.duration
        elif isinstance(step, Flow):
            total += max(map(_pause, step.bodies)) * (step.count if isinstance(step, Repeat) else 1)
    return total
