"""Arguments of the wrong kind get an error that names them."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp

DEVICE = bqsp.Device.dispersive(chi=-2e6, cutoff=8, readout_duration=4e-7)


def two_readouts():
    circuit = QuantumCircuit(4, 2)
    circuit.measure([3, 3], [0, 1])
    return bqsp.compile_schedule(circuit, DEVICE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bqsp.Line(response=[1e-200]), "largest tap of response"),
        (lambda: bqsp.Line(gain=1e200), "gain times"),
        (lambda: bqsp.Line(response=range(10**9)), "taps in response"),
        (lambda: bqsp.counts_from_laboneq(None, two_readouts()), "results must be"),
        (
            lambda: bqsp.counts_from_laboneq({"bit0": [0], "bit1": [0, 1]}, two_readouts()),
            "unequal",
        ),
        (lambda: bqsp.counts_from_qua([[0], [0, 1]], two_readouts()), "results is ragged"),
        (lambda: bqsp.counts_from_qua({"bits": [0, 1]}, two_readouts()), "not a dict"),
        (lambda: bqsp.tomography_values(None, [0]), "counts must be a list"),
        (
            lambda: bqsp.tomography_values([{"0": 1}], [0], assignment_errors=[0, [0, 0]]),
            "assignment_errors is ragged",
        ),
        (lambda: bqsp.fit_device(DEVICE, None, [], ["chi"]), "schedules must be a list"),
        (lambda: bqsp.fit_device(DEVICE, [two_readouts()], [{"00": 1}], None), "free must be"),
        (lambda: bqsp.calibrate(DEVICE, np.ones, checkpoint=3), "checkpoint must be"),
        (lambda: bqsp.calibrate(DEVICE, np.ones, lifetimes="no"), "lifetimes must be"),
        (lambda: bqsp.calibrate(DEVICE, np.ones, shots=10**30), "shots must be"),
    ],
)
def test_the_error_names_the_argument(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
