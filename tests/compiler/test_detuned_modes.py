"""Compiled gates do the same whatever the modes' detuning, which acts only in delays."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, coherent, error, strong

KET = np.r_[0.6, 0.48j, 0.64, np.zeros(9)]
GATES = {
    "displacement": (bqsp.DisplacementGate(0.5 + 0.2j, 12), {}),
    "snap": (bqsp.SNAPGate([0, 1, 2.5], 12), {"levels": 3, "method": "kernel"}),
    "heralded": (bqsp.SNAPGate([0, 1, 2.5], 12), {"levels": 3, "method": "kernel", "herald": True}),
    "parity": (bqsp.ParityMeasure(12), {"levels": 3, "method": "paper"}),
    "state": (bqsp.StatePreparationGate([0.8, 0.6j], 12), {"tolerance": 1e-3}),
}


def assert_same(circuit, device, detuning, **options):
    plain, detuned = (
        bqsp.simulate(circuit, device.replace(cavity_detuning=each), engine="native", **options)
        for each in (0.0, detuning)
    )
    for key, branch in plain.branches.items():
        other = detuned.branches[key]
        ours, theirs = (each.probability * each.mode_state().data for each in (branch, other))
        np.testing.assert_allclose(ours, theirs, atol=2e-5)


@pytest.mark.parametrize("name", GATES)
@pytest.mark.parametrize("pulse", [0, 16e-9])
def test_a_gate_is_the_same_on_a_detuned_mode(name, pulse):
    (gate, options), start = GATES[name], None if name == "state" else KET
    device = strong(12, pulse_duration=pulse)
    assert_same(circuit_of(gate), device, 1.3e6, initial_state=start, **options)


def test_two_modes_with_a_beam_splitter_an_ancilla_gate_and_a_readout():
    first, second = (bqsp.qumode_register(6, name) for name in "ab")
    circuit = QuantumCircuit(first, second, bqsp.qumode_register(2, "q"), ClassicalRegister(1))
    circuit.append(bqsp.DisplacementGate(0.3, 6), first)
    circuit.append(bqsp.BeamSplitterGate(0.7, [6, 6]), [*first, *second])
    circuit.h(-1)
    circuit.measure(-1, 0)
    circuit.reset(-1)
    circuit.append(bqsp.DisplacementGate(0.2j, 6), second)
    device = bqsp.Device.dispersive([-1e5, 0], [6, 6], readout_duration=1e-7)
    assert_same(circuit, device, [1.3e6, -4e5], tolerance=1e-2)


def test_the_detuning_acts_in_a_delay():
    circuit = circuit_of(bqsp.DisplacementGate(0.5, 12))
    circuit.delay(200, unit="ns")
    result = bqsp.simulate(circuit, bqsp.Device.dispersive(-2e6, 12, cavity_detuning=1e6))
    assert error(result, coherent(0.5 * np.exp(-2j * np.pi * 0.2), 12)) < 1e-9


def test_a_detuning_that_the_samples_cannot_follow_is_refused():
    with pytest.raises(ValueError, match=r"cavity_detuning must be within 1e.07 Hz"):
        bqsp.Device.dispersive(-2e6, 4, cavity_detuning=3e7)
