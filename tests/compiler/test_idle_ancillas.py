"""A detuned ancilla keeps its phase while the rest of the device plays."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

import qiskit_bosonic_qsp as bqsp

DEVICE = bqsp.Device.dispersive(
    [[-2e6, 0], [0, -1.3e6]], [4, 2], readout_duration=1e-6, ancilla_detuning=[0, 3e5]
)
MODE, BUSY, IDLE = [0, 1], 3, 4


def heralded_twice(circuit):
    with circuit.for_loop(range(2)):
        circuit.append(bqsp.SNAPGate([0, 1, 3], 4), MODE)


@pytest.mark.parametrize(
    ("meanwhile", "options"),
    [
        (lambda c: c.measure(BUSY, 0), {}),
        (lambda c: c.reset(BUSY), {}),
        (lambda c: c.append(bqsp.ParityMeasure(4), MODE, [0]), {}),
        (lambda c: c.append(bqsp.NoiselessAmplifier(1.3, 3, 4), MODE, [0]), {"method": "paper"}),
        (heralded_twice, {"herald": True}),
    ],
    ids=["measure", "reset", "parity", "follow-up gate", "herald"],
)
def test_two_hadamards_cancel(meanwhile, options):
    modes = map(bqsp.qumode_register, DEVICE.cutoffs)
    bits = ClassicalRegister(1), ClassicalRegister(1, "idle")
    circuit = QuantumCircuit(*modes, QuantumRegister(2), *bits)
    circuit.initialize(np.ones(4) / 2, MODE)
    circuit.h(IDLE)
    circuit.barrier()
    meanwhile(circuit)
    circuit.barrier()
    circuit.h(IDLE)
    circuit.measure(IDLE, 1)
    assert bqsp.simulate(circuit, DEVICE, engine="native", **options).probability(idle=1) < 1e-9
