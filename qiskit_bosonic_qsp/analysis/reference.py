"""What a circuit is meant to do, as a program of exact operators that owes nothing to synthesis."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Qubit
from qiskit.quantum_info import Operator, Statevector
from scipy.sparse import coo_array, csr_array, diags_array

from qiskit_bosonic_qsp._checks import complex_array
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.base import Logical
from qiskit_bosonic_qsp.circuit.measurements import TwoOutcomeMeasurement, is_projective, kraus_of
from qiskit_bosonic_qsp.circuit.native import Described
from qiskit_bosonic_qsp.circuit.phase_gates import ModeRotationGate, PhaseGate, diagonal_of
from qiskit_bosonic_qsp.circuit.registers import width_of, wire_indices
from qiskit_bosonic_qsp.circuit.selective_gates import SelectiveRotationGate
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.blocks import scatter
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.instruments import Transform
from qiskit_bosonic_qsp.simulation.branching.states import split_indices
from qiskit_bosonic_qsp.synthesis.plain.rotations import preparation
from qiskit_bosonic_qsp.transpiler.bodies import bodies_of, joined, leaves
from qiskit_bosonic_qsp.transpiler.compile import check_bound
from qiskit_bosonic_qsp.transpiler.expand import expand
from qiskit_bosonic_qsp.transpiler.scheduling import Scheduler
from qiskit_bosonic_qsp.transpiler.support import check_supported

TARGET_CURE = "Pass what it should do as target=: the logical circuit, a gate or a matrix."


def flawless(device: Device) -> Device:
    """Return the device on which a reference runs: χ still acts in delays, and nothing else."""
    clean = device.noiseless().replace(readout_duration=0)
    if system_of(device).is_dispersive:
        return clean.replace(kerr=0, chi_prime=0)
    return clean.replace(switchable=True)


def reference_schedule(target: Any, device: Device) -> Schedule:
    """Return the exact program for a logical circuit, or for a unitary on all the modes."""
    device = flawless(device)
    if isinstance(target, Gate):
        circuit = QuantumCircuit(target.num_qubits)
        circuit.append(target, circuit.qubits)
        target = circuit
    if not isinstance(target, QuantumCircuit):
        steps: tuple[Any, ...] = (Transform((_on_modes(target, device),)),)
        return Schedule(device, steps)
    circuit = expand(target)
    check_bound(circuit)
    if any(isinstance(instruction.operation, Described) for instruction in leaves(circuit)):
        raise ValueError(f"A lowered circuit no longer says what it is meant to do. {TARGET_CURE}")
    return _ExactScheduler(circuit, device).schedule()


class _ExactScheduler(Scheduler):
    def __init__(self, circuit: QuantumCircuit, device: Device) -> None:
        super().__init__(circuit, device)
        check_supported(circuit, self._wires)

    def _span(self, instruction: CircuitInstruction) -> Sequence[Qubit]:
        """What lowers to pulses, or holds some, takes the whole device."""
        operation = instruction.operation
        if isinstance(operation, Gate) and not isinstance(operation, Logical):
            plays = bool(Operator(operation).data[1, 0])
        elif operation.name == "initialize":
            plays = instruction.qubits[0] in self._wires.ancillas
        else:
            plays = isinstance(operation, Logical) and not isinstance(operation, ModeRotationGate)
        whole = plays or bodies_of(instruction)
        return joined(instruction.qubits, self._wires.all if whole else ())

    def _quantum(self, instruction: CircuitInstruction) -> Iterator[Any]:
        operation, wires = instruction.operation, self._wires
        photons = self._system.occupations[list(wires.modes_of(instruction))]
        last = instruction.qubits[-1] if instruction.qubits else None
        if isinstance(operation, PhaseGate):
            yield Transform((csr_array(diags_array(diagonal_of(operation, photons))),))
        elif isinstance(operation, TwoOutcomeMeasurement):
            kraus = kraus_of(operation, photons[0])
            zero, one = (csr_array(diags_array(row)) for row in kraus)
            if not self._system.is_dispersive and not is_projective(operation):
                zero = csr_array(self._system.lowering("mode0").T.sign() @ zero)
            yield Transform((zero, one), self._memory.index(instruction.clbits[0]))
        elif last in wires.ancillas and operation.name not in ("barrier", "id"):
            ancilla = wires.ancillas.index(last)
            if isinstance(operation, SelectiveRotationGate):
                top = operation.cutoffs[0] - 1
                matrices = operation.rotations()[..., np.minimum(photons[0], top)]
            elif operation.name == "initialize":
                yield op.Reset(ancilla)
                matrices = preparation(Statevector(operation).data)[..., None]
            else:
                matrices = Operator(operation).data[..., None]
            yield Transform((self._on_ancilla(ancilla, matrices),))
        else:
            yield from super()._quantum(instruction)

    def _on_ancilla(self, ancilla: int, matrices: Complex) -> csr_array:
        """Return the operator of 2×2 `matrices`: one, or one for each basis state."""
        system = self._system
        states = split_indices(system.dims, [system.num_modes + ancilla])[:2]
        blocks = np.broadcast_to(matrices, (2, 2, system.dim))[..., states[0]]
        return scatter(blocks, states, system.dim)


def _on_modes(target: Any, device: Device) -> csr_array:
    system = system_of(device)
    matrix = complex_array("target", target)
    indices = wire_indices(system.cutoffs)
    if matrix.shape == (2 ** sum(map(width_of, system.cutoffs)),) * 2:
        matrix = matrix[np.ix_(indices, indices)]
    size = len(indices)
    if matrix.shape != (size, size) or not np.allclose(matrix @ matrix.conj().T, np.eye(size)):
        raise ValueError(f"target must be a unitary of size {size}, the product of the cutoffs.")
    entries = coo_array(matrix)
    return csr_array(coo_array((entries.data, (entries.row, entries.col)), shape=(system.dim,) * 2))
