"""A device's Lindblad jump operators."""

import math
from dataclasses import dataclass

from scipy.sparse import csr_array

from qiskit_bosonic_qsp.device.device import Device, each
from qiskit_bosonic_qsp.device.system import System


@dataclass(frozen=True)
class Jump:
    """One noise process on one subsystem.

    Attributes:
        source: Its name in an error budget, such as ``"cavity loss"``.
        subsystem: Such as ``"mode0"``.
        change: The quanta a jump adds: -1, 1, or 0 for dephasing.
        rate: The squared prefactor of the operator, in 1/s.
    """

    source: str
    subsystem: str
    change: int
    rate: float

    def operator(self, system: System) -> csr_array:
        """Return the jump operator, its rate included."""
        lower = system.lowering(self.subsystem)
        bare = {-1: lower, 0: lower.T @ lower, 1: lower.T}[self.change]
        return csr_array(math.sqrt(self.rate) * bare)


def jumps_of(device: Device) -> tuple[Jump, ...]:
    """Return the processes that have a rate on `device`."""
    jumps = []
    for part, kind, loss in (("cavity", "mode", "loss"), ("ancilla", "ancilla", "decay")):
        fields = (each(device, f"{part}_{name}") for name in ("t1", "t2", "thermal"))
        for index, (t1, t2, thermal) in enumerate(zip(*fields, strict=True)):
            name, decay = f"{kind}{index}", 1 / t1 if t1 else 0.0
            heating = decay * thermal
            # A warm bath speeds a mode's loss too, so that it relaxes in t1 to that mean number.
            stimulated = heating if kind == "mode" else 0.0
            jumps.append(Jump(f"{part} {loss}", name, -1, decay + stimulated))
            jumps.append(Jump(f"{part} dephasing", name, 0, 2 / t2 - decay if t2 else 0.0))
            jumps.append(Jump(f"{part} heating", name, 1, heating))
    return tuple(jump for jump in jumps if jump.rate > 0)
