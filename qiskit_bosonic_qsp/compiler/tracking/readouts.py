"""What a readout does to the followed state, beyond telling its outcomes apart."""

from functools import cache

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.assemble import readout_operations
from qiskit_bosonic_qsp.device.device import Device, each, on_grid, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.program.native import Read
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import Table
from qiskit_bosonic_qsp.pulses.blocks import unitary
from qiskit_bosonic_qsp.pulses.operations import Evolution, Wait


class Readouts:
    """The readouts of one device.

    Attributes:
        phases: Gives, for an ancilla, the factor of each basis state that the frames leave.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self.duration = on_grid(device, device.readout_duration)
        self.phases = cache(self._phases)
        self._errors = each(device, "assignment_error")
        rates = (jump.rate for jump in jumps_of(device) if jump.source == "ancilla decay")
        self._decay = -float(np.expm1(-max(rates, default=0.0) * self.duration))

    def wrong_record(self, step: Step) -> float:
        """Return the probability that a step records the other outcome."""
        if isinstance(step, Read):
            return float(self._errors[step.ancilla])
        return float(max(self._errors)) if isinstance(step, Table) else 0.0

    def scrambling(self, step: Step, outcome: int) -> float:
        """Return the probability that a borrowed ancilla decays, which scrambles the phases."""
        return self._decay if outcome and isinstance(step, Table) else 0.0

    def _phases(self, ancilla: int) -> Complex:
        system = system_of(self._device)
        shifts, readout = readout_operations(self._device, ancilla, None)

        def factors(*operations: Evolution) -> Complex:
            return np.asarray(np.prod([unitary(system, o).diagonal() for o in operations], axis=0))

        ground, excited = (factors(Wait(readout.duration), *shifts, *f) for f in readout.frames)
        return np.asarray(np.where(system.number(f"ancilla{ancilla}") > 0, excited, ground))
