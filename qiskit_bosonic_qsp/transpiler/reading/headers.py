"""What earlier runs of the transpiler have noted in a circuit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.circuit.base import ModeInstruction
from qiskit_bosonic_qsp.circuit.markers import Header
from qiskit_bosonic_qsp.circuit.phase_gates import ModeRotationGate
from qiskit_bosonic_qsp.transpiler.reading.nodes import Node, leaves


@dataclass(frozen=True, eq=False)
class HeaderData:
    """What headers record. Each field has the meaning of the same field of `Program`."""

    options: dict[str, Any]
    start: Complex | None
    kerr_cancelled: bool


def header_data(nodes: Sequence[Node]) -> HeaderData:
    """Return what a circuit's headers say. Of composed circuits, only shared options are kept."""
    headers: list[Header] = []
    in_force: list[dict[str, Any]] = []
    opening = None
    for node in leaves(nodes):
        if isinstance(gate := node.operation, Header):
            opening = gate if not headers and not in_force else opening
            headers.append(gate)
        elif isinstance(gate, ModeInstruction) and not isinstance(gate, ModeRotationGate):
            in_force.append(headers[-1].options if headers else {})
    first, *others = in_force or [headers[0].options if headers else {}]
    shared = {name: v for name, v in first.items() if all(o.get(name) == v for o in others)}
    if dropped := sorted({name for each in in_force for name in each} - shared.keys()):
        warn(
            f"Only a part of this circuit was transpiled with {', '.join(dropped)}, while it had "
            "unbound parameters. It is lowered as a whole, without: pass the options again."
        )
    return HeaderData(shared, opening and opening.start, any(h.kerr_cancelled for h in headers))
