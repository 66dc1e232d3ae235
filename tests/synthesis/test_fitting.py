"""The parts under the fits: tables, gradients and the optimiser."""

import numpy as np
import pytest
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.descent import descend
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.sequence import Draft
from qiskit_bosonic_qsp.synthesis.tables.fitting.exposure import Exposure
from qiskit_bosonic_qsp.synthesis.tables.fitting.free_fit import FreeFit
from qiskit_bosonic_qsp.synthesis.tables.fitting.model import Model
from qiskit_bosonic_qsp.synthesis.tables.fitting.response import CarrierResponse
from qiskit_bosonic_qsp.synthesis.tables.target import Target

TRANSMON = bqsp.presets.strongly_dispersive(4, cavity_t2=1e-3)
EXCHANGE = bqsp.Device.jaynes_cummings(1e6, 4, pulse_duration=16e-9, ancilla_t1=1e-4)


@pytest.mark.parametrize("duration", [16e-9, 120e-9])
def test_the_table_of_carriers_agrees_with_dense_exponentials(duration, rng):
    controls = Controls.of(TRANSMON.replace(pulse_duration=duration), 0, [0])
    static, drive = controls.blocks((4,))
    response = CarrierResponse(static, drive, Pulse(controls.envelope, (1.0,), (-3e6,)), 6.0, 2e7)
    for x, y, carrier in rng.uniform(-1, 1, (3, 3)) * [4, 4, 1]:
        total = np.eye(3)
        for sample in Pulse(controls.envelope, (x + 1j * y,), (-3e6 + 2e7 * carrier,)).samples:
            half = sample * drive[..., 3] / 2
            total = expm(-2e-9j * np.pi * (static[..., 3] + half + half.conj().T)) @ total
        found, _ = response(np.array([[x], [y], [carrier]]))
        np.testing.assert_allclose(found[:, :, 0, 3], total, atol=1e-8)


@pytest.mark.parametrize(("device", "reach"), [(TRANSMON, 0), (TRANSMON, 3e7), (EXCHANGE, 0)])
def test_the_gradients_agree_with_differences(device, reach, rng):
    angles = rng.uniform(0, 3, 4)
    target = Target.of("measurement", (4,), np.array([[np.cos(angles)], [np.sin(angles)]]), True)
    model = Model(Controls.of(device, 0, [0]).spread(0.01, 0, 3), target, [1.0, 0.3, 0.3])
    fit = FreeFit(model, Exposure(model), Effort(0, progress=False), reach)
    areas, waits = rng.normal(size=10).view(complex), rng.uniform(1e-8, 9e-8, 4)
    trial, free = fit.trial(Draft(areas, waits, rng.normal(size=5) * 1e7)), waits > 3e-8
    point = fit._pack(trial, free)
    step = 1e-6 * rng.normal(size=len(point))
    jacobian, slope = fit._tilted(trial, free, point)[2]()
    ahead, behind = (fit._tilted(trial, free, point + sign * step) for sign in (1, -1))
    np.testing.assert_allclose((ahead[0] - behind[0]) / 2, step @ jacobian, atol=1e-13)
    assert (ahead[1] - behind[1]) / 2 == pytest.approx(step @ slope, rel=1e-5, abs=0)


def test_the_descent_follows_a_curved_valley_to_its_lowest_point():
    def model(point):
        """The valley is the unit circle, tilted toward negative x."""
        return (
            np.array([point @ point - 1]),
            0.01 * (2 + point[0]),
            lambda: (2 * point[:, None], np.array([0.01, 0.0])),
        )

    point, squares, cost = descend(model, np.array([0.9, 0.5]), 60, weight=10, stall=1e-9)
    np.testing.assert_allclose(point, [-1, 0], atol=1e-3)
    assert (squares, cost) == (pytest.approx(0, abs=1e-6), pytest.approx(0.01, rel=1e-3))
