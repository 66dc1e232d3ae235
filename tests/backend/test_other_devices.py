"""A schedule on a device for which it was not compiled."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.device.device import arguments_of
from tests.oracles import circuit_of, random_ket

COMPILED = bqsp.Device.dispersive(
    [-2e6, -3e6],
    [3, 2],
    switchable=[False, True],
    ancilla_levels=3,
    anharmonicity=-2e8,
    readout_duration=101e-9,
    cavity_t1=1e-3,
    ancilla_t1=1e-4,
)
HOLDS = {
    "chi": [-2.1e6, -3e6],
    "cutoff": [4, 2],
    "kerr": -1e5,
    "chi_prime": -1e5,
    "cross_kerr": -1e5,
    "ancilla_levels": 2,
    "anharmonicity": -5e7,
    "ancilla_detuning": 1e5,
    "cavity_detuning": 1e5,
    "assignment_error": 0.1,
    "excited_assignment_error": 0.1,
    "reset_error": 0.1,
    "cavity_t1": 1e-4,
    "cavity_t2": 1e-4,
    "cavity_thermal": 0.02,
    "ancilla_t1": 1e-5,
    "ancilla_t2": 1e-5,
    "ancilla_thermal": 0.3,
}
WARNS = {
    "switchable": False,
    "pulse_duration": 32e-9,
    "pulse_shape": "square",
    "beam_splitter_duration": 1e-7,
    "displacement_duration": 1e-7,
    "dt": 2e-9,
    "granularity": 4,
    "max_drive": 1e6,
    "max_mode_drive": 1e4,
    "readout_duration": 1e-6,
}


@pytest.fixture(scope="module")
def schedule():
    modes = bqsp.qumode_register(3), bqsp.qumode_register(2)
    circuit = QuantumCircuit(*modes, ClassicalRegister(1))
    circuit.initialize(random_ket(np.random.default_rng(1), 2, 4), [0, 1])
    circuit.initialize([0.6, 0.8], [2])
    circuit.append(bqsp.DisplacementGate(0.003, 3), [0, 1])
    circuit.append(bqsp.ParityMeasure(3), [0, 1], [0])
    return bqsp.compile_schedule(circuit, COMPILED, method="paper")


def fingerprint(schedule, device):
    odd = bqsp.simulate(schedule, device, engine="native").branches["1"]
    return np.concatenate(
        [odd.mode_state().data.ravel(), odd.ancilla_populations(), [odd.probability]]
    )


def test_every_field_is_covered():
    assert HOLDS.keys() | WARNS.keys() | {"max_photons", "lines"} == arguments_of(COMPILED).keys()


@pytest.mark.parametrize("field", HOLDS)
def test_the_devices_own_physics_holds(schedule, field):
    before, after = (
        fingerprint(schedule, COMPILED.replace(**c)) for c in ({}, {field: HOLDS[field]})
    )
    assert before.shape != after.shape or np.abs(before - after).max() > 1e-9


@pytest.mark.parametrize("field", WARNS)
def test_a_field_that_is_fixed_in_the_pulses_is_named(schedule, field):
    with pytest.warns(UserWarning, match=f"ignores the device's {field}="):
        fingerprint(schedule, COMPILED.replace(**{field: WARNS[field]}))


@pytest.mark.parametrize(
    "change", [{"max_drive": 1e9}, {"granularity": 4}, {"readout_duration": 1e-6}]
)
def test_rules_that_the_schedule_obeys_are_quiet(change):
    device = bqsp.presets.ideal(8, pulse_duration=16e-9)
    schedule = bqsp.compile_schedule(circuit_of(bqsp.DisplacementGate(0.3, 8)), device)
    result = bqsp.simulate(schedule, device.replace(**change), engine="native")
    assert result.mode_state().probabilities()[0] == pytest.approx(np.exp(-0.09))


def test_the_switch_of_an_exchange_is_named():
    device = bqsp.Device.jaynes_cummings(1e6, 2)
    schedule = bqsp.compile_schedule(QuantumCircuit(1), device)
    with pytest.warns(UserWarning, match="switchable=True"):
        bqsp.simulate(schedule, device.replace(switchable=True))
