"""One-qubit gates on an ancilla that is detuned, or that leaks."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_bosonic_qsp as bqsp


def rotations():
    circuit = QuantumCircuit(2)
    for angles in ((2.9, 0.4, 1.0), (1.2, -0.7, 0.3)):
        circuit.u(*angles, 1)
        circuit.barrier()
    return circuit


@pytest.mark.parametrize("max_drive", [None, 1e6], ids=["one pulse", "several"])
@pytest.mark.parametrize("detuning", [6e6, -10.3e6])
def test_a_detuning_far_beyond_the_pulses_bandwidth_is_followed(detuning, max_drive):
    timing = {"dt": 4e-9, "pulse_duration": 400e-9, "max_drive": max_drive}
    device = bqsp.Device.dispersive(chi=-2e6, cutoff=2, ancilla_detuning=detuning, **timing)
    result = bqsp.simulate(rotations(), device, engine="native")
    assert result.ancilla_populations() == pytest.approx(
        Statevector(rotations()).probabilities([1]), abs=1e-8
    )
    assert (result.schedule.duration > 1e-6) == bool(max_drive)


def test_a_detuning_that_the_samples_cannot_hold_is_refused():
    device = bqsp.Device.dispersive(chi=-2e6, cutoff=2, dt=4e-9, ancilla_detuning=250e6)
    with pytest.raises(ValueError, match=r"ancilla_detuning is 250 MHz.*aliased"):
        bqsp.compile_schedule(rotations(), device)


def test_a_pulse_too_short_for_the_anharmonicity_is_warned_of():
    device = bqsp.presets.strongly_dispersive(2, pulse_duration=4e-9).noiseless()
    with pytest.warns(UserWarning, match="even with empty modes"):
        result = bqsp.simulate(rotations(), device, engine="native")
    assert np.sum(result.ancilla_populations()[2:]) > 1e-2
