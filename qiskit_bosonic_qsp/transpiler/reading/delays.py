"""Delays on single wires as pauses of the whole device."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from qiskit.circuit import Qubit

from qiskit_bosonic_qsp._checks import real_number
from qiskit_bosonic_qsp.device.device import Device, on_grid
from qiskit_bosonic_qsp.program.native import Delay, Read
from qiskit_bosonic_qsp.program.program import Body, Step, just_read, takes_device
from qiskit_bosonic_qsp.pulses.operations import Reset

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


def seconds(operation: Any, device: Device) -> float:
    """Return the duration of a delay or of a box."""
    if operation.unit != "dt" and operation.unit not in _SECONDS:
        raise ValueError(
            f"A {operation.name} needs a number in dt, {', '.join(_SECONDS)}; got "
            f"{operation.duration}."
        )
    duration = real_number(f"The duration of a {operation.name}", float(operation.duration))
    return duration * _SECONDS.get(operation.unit, device.dt)


class StepCollector:
    """Collects one body's steps. Delays on different wires overlap, as in Qiskit's scheduling.

    Attributes:
        rounding: How much longer the pauses are on the device's time grid than was asked.
    """

    def __init__(self, device: Device, wires: Iterable[Qubit]) -> None:
        self._device, self._wires = device, tuple(wires)
        self._steps: list[Step] = []
        self._now = self.rounding = 0.0
        self._free: dict[Qubit, float] = defaultdict(float)

    def delay(self, wire: Qubit, duration: float) -> None:
        """Keep one wire busy."""
        self._free[wire] += duration

    def add(self, steps: Iterable[Step], wires: Iterable[Qubit]) -> None:
        """Add the steps of an instruction on `wires`, once all that they need is free."""
        steps = list(steps)
        span = {*wires, *(self._wires if any(map(takes_device, steps)) else ())}
        self._wait_for(span)
        for step in steps:
            reads = isinstance(step, Reset) and not just_read(self._steps, step.ancilla)
            if reads or isinstance(step, Read):
                self._now += on_grid(self._device, self._device.readout_duration)
            self._steps.append(step)
        self._free.update(dict.fromkeys(span, self._now))

    def finished(self) -> Body:
        """Return the steps, once every wire is free."""
        self._wait_for(list(self._free))
        return tuple(self._steps)

    def _wait_for(self, wires: Iterable[Qubit]) -> None:
        start = max([self._now, *(self._free[wire] for wire in wires)])
        if not math.isclose(start, self._now):
            gap = on_grid(self._device, start - self._now)
            self._steps += [Delay(gap)] if gap else []
            self.rounding += gap - (start - self._now)
        self._now = start
