"""The parts under the fits: tables, gradients and the optimiser."""

import numpy as np
import pytest
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.descent import descend
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.fit import Fit
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.response import CarrierResponse
from qiskit_bosonic_qsp.synthesis.solution import Draft
from qiskit_bosonic_qsp.synthesis.tables.model import Blocks
from tests.synthesis.gradients import assert_gradients_match_differences

TRANSMON = bqsp.presets.strongly_dispersive(4, cavity_t2=1e-3)
EXCHANGE = bqsp.Device.jaynes_cummings(1e6, 4, pulse_duration=16e-9, ancilla_t1=1e-4)


@pytest.mark.parametrize("duration", [16e-9, 120e-9])
def test_the_table_of_carriers_agrees_with_dense_exponentials(duration, rng):
    hardware = Hardware.of(TRANSMON.replace(pulse_duration=duration), 0, [0])
    static, drive = hardware.blocks(level_grid([4]))
    response = CarrierResponse(static, drive, Pulse(hardware.envelope, (1.0,), (-3e6,)), 6.0, 2e7)
    for x, y, carrier in rng.uniform(-1, 1, (3, 3)) * [4, 4, 1]:
        total = np.eye(3)
        for sample in Pulse(hardware.envelope, (x + 1j * y,), (-3e6 + 2e7 * carrier,)).samples:
            half = sample * drive[..., 3] / 2
            total = expm(-2e-9j * np.pi * (static[..., 3] + half + half.conj().T)) @ total
        found, _ = response(np.array([[x], [y], [carrier]]))
        np.testing.assert_allclose(found[:, :, 0, 3], total, atol=1e-8)


@pytest.mark.parametrize(
    ("device", "reach", "fixed_length"),
    [(TRANSMON, 0, False), (TRANSMON, 3e7, False), (EXCHANGE, 0, False), (TRANSMON, 0, True)],
)
def test_the_gradients_agree_with_differences(device, reach, fixed_length, rng):
    angles = rng.uniform(0, 3, 4)
    goal = Goal.table("measurement", (4,), np.array([[np.cos(angles)], [np.sin(angles)]]), True)
    copies = Hardware.of(device, 0, [0]).miscalibrated(Options(chi_spread=0.01), 3)
    fit = Fit(Blocks(copies, goal, reach, fixed_length), Effort(progress=False), [1.0, 0.3, 0.3])
    areas, waits = rng.normal(size=10).view(complex), rng.uniform(1e-8, 9e-8, 4)
    draft = Draft(areas, waits, rng.normal(size=5) * 1e7)
    assert_gradients_match_differences(fit, draft, waits > 3e-8, rng, 1e-7)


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
