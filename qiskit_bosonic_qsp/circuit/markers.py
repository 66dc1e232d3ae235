"""Instructions that play nothing, and tell later stages about the pulses around them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.native import DeviceInstruction, as_pairs, from_pairs
from qiskit_bosonic_qsp.device.device import Device, mode_pulse_duration, system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.program import Body, Pulses
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.report import LoweringReport


class Marker(DeviceInstruction):
    """The identity on all the device's wires, which also keeps the pulses in their order."""

    def _define(self) -> None:
        self.definition = QuantumCircuit(self.num_qubits)

    def inverse(self, annotated: bool = False) -> Self:
        """Return itself."""
        return self

    def __repr__(self) -> str:
        return f"<{self.name}: {self.label}>"


class Header(Marker):
    """Says which wires are the device's, and what lowering must know of the instructions after it.

    Args:
        system: The device's Hamiltonian, of which only the number of wires binds.
        options: Those with which unbound gates are to be lowered.
        start: The modes' initial state for that, as the columns of a mixture.
        kerr_cancelled: Whether the circuit was lowered with `cancel_kerr`.
    """

    NAME = "device_wires"

    def __init__(
        self,
        system: System,
        options: Mapping[str, Any],
        start: Complex | None = None,
        kerr_cancelled: bool = False,
    ) -> None:
        rows = [] if start is None else list(map(as_pairs, start.tolist()))
        details = {"options": options, "start": rows, "kerr_cancelled": kerr_cancelled}
        super().__init__([], system, "device", **details)

    @property
    def options(self) -> dict[str, Any]:
        """The compile options that are not at their defaults."""
        return dict(self._details["options"])

    @property
    def start(self) -> Complex | None:
        """The initial state, if one was given."""
        rows = self._details["start"]
        return np.array(list(map(from_pairs, rows))) if rows else None

    @property
    def kerr_cancelled(self) -> bool:
        """Whether the Kerr of the waits and readouts is undone already."""
        return bool(self._details["kerr_cancelled"])


class Begin(Marker):
    """The start of one instruction's pulses. Lowering leaves all up to the next `End` alone."""

    NAME = "begin_sequence"

    def __init__(self, device: Device, pulses: Pulses) -> None:
        super().__init__(
            [],
            system_of(device),
            pulses.report.name,
            timing=_timing(device),
            options=pulses.options,
            report=asdict(pulses.report),
            levels=pulses.mark.levels,
            allowance=pulses.mark.allowance,
        )

    def is_timed_for(self, device: Device) -> bool:
        """Return whether the pulses were made for this device's pulse and readout lengths."""
        dt, pulse, readout, *later = self._details["timing"]
        # Version 1 had one length for all pulses, and any number of samples.
        return (dt, pulse, readout, *(later or (pulse, 1))) == _timing(device)

    @property
    def report(self) -> LoweringReport:
        """What the pulses cost and how well they do."""
        return LoweringReport(**self._details["report"])

    def pulses(self, body: Body, end: End) -> Pulses:
        """Return the step that this marker and `end` enclose."""
        details, report = self._details, self.report
        ground = end._details.get("needed")
        mark = op.Mark(report.name, details["levels"], details["allowance"], ground)
        ancillas = (frozenset(end._details.get(key, ())) for key in ("needed", "used", "freed"))
        return Pulses(body, report, mark, details["options"], *ancillas)


class End(Marker):
    """The end of one instruction's pulses, and which ancillas they need in |g>, excite or reset."""

    NAME = "end_sequence"

    def __init__(self, system: System, pulses: Pulses) -> None:
        ancillas = {"needed": pulses.needs, "used": pulses.excites, "freed": pulses.frees}
        super().__init__([], system, "end", **{k: sorted(v) for k, v in ancillas.items()})


class Inputs(Marker):
    """A note of the states that the pulses after it were made for."""

    NAME = "promised_inputs"

    def __init__(self, system: System, span: op.Span) -> None:
        fields = {**vars(span), "rows": list(map(as_pairs, span.rows))}
        super().__init__([], system, "inputs", span=fields)

    @property
    def span(self) -> op.Span:
        """The schedule's form of this note."""
        fields = self._details["span"]
        others = {name: tuple(fields.get(name, ())) for name in ("other_modes", "other_cutoffs")}
        return op.Span(**{**fields, **others, "rows": tuple(map(from_pairs, fields["rows"]))})


class BosonAdded(Marker):
    """A note that the outcome just recorded left one more boson in a Jaynes–Cummings mode."""

    NAME = "boson_added"

    def __init__(self, system: System) -> None:
        super().__init__([], system, "+1 boson")


def _timing(device: Device) -> tuple[float, ...]:
    lengths = device.pulse_duration, device.readout_duration, mode_pulse_duration(device)
    return device.dt, *lengths, device.granularity
