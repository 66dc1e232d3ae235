import pickle

import numpy as np
import pytest
import qutip
from qiskit import ClassicalRegister, QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from tests.oracles import random_ket, strong

POINTS = np.array([0, 0.3, -0.3j, 0.18 + 0.24j, -0.4 + 0.1j])
lossy = pytest.mark.filterwarnings("ignore:.*(cutoff|infidelity)")


def empty(device):
    modes = (bqsp.qumode_register(c, f"m{m}") for m, c in enumerate(device.cutoffs))
    return QuantumCircuit(*modes)


def separately(circuit, device, alphas, mode=0, made_for=None, **options):
    """Return the values from one whole run per point."""
    values = []
    for alpha in alphas:
        whole, cutoff = circuit.copy(), device.cutoffs[mode]
        whole.add_register(odd := ClassicalRegister(1, "odd"))
        whole.append(bqsp.DisplacementGate(-alpha, cutoff), whole.qregs[mode])
        whole.append(bqsp.ParityMeasure(cutoff), whole.qregs[mode], odd)
        schedule = bqsp.compile_schedule(whole, made_for or device, method="kernel")
        result = bqsp.simulate(schedule, device, engine="native", **options)
        values.append(2 / np.pi * (1 - 2 * result.where(odd=1).probability))
    return values


def test_an_ideal_device_measures_the_wigner_function_times_the_contrast(rng, engine):
    device, ket = bqsp.presets.ideal(24, assignment_error=0.03), random_ket(rng, 4, 24)
    x, y = np.linspace(-0.8, 0.8, 5), np.linspace(-0.4, 0.8, 4)
    values = bqsp.wigner_tomography(
        empty(device), device, x + 1j * y[:, None], initial_state=ket, engine=engine
    )
    np.testing.assert_allclose(values, 0.94 * qutip.wigner(qutip.Qobj(ket), x, y, g=2), atol=1e-7)


@lossy
@pytest.mark.parametrize(
    "device",
    [
        strong(6, kerr=-2e5),
        bqsp.presets.strongly_dispersive(
            6, assignment_error=0.02, cavity_t1=3e-5, cavity_thermal=0.1, max_mode_drive=6e6
        ),
        bqsp.Device.jaynes_cummings(5e6, 4, pulse_duration=4e-9, cavity_t1=1e-4, ancilla_t1=2e-5),
    ],
    ids=["Kerr", "noise and split pulses", "Jaynes-Cummings"],
)
def test_a_scan_equals_separate_runs(device, rng, engine):
    circuit, ket = empty(device), random_ket(rng, 2, device.cutoff)
    circuit.append(bqsp.DisplacementGate(0.2j, device.cutoff), circuit.qubits)
    values = bqsp.wigner_tomography(
        circuit, device, POINTS, initial_state=ket, engine=engine, method="kernel"
    )
    wanted = separately(circuit, device, POINTS, initial_state=ket)
    np.testing.assert_allclose(values, wanted, rtol=0, atol=2e-7)


@lossy
@pytest.mark.parametrize(
    "coupling",
    [
        {"chi": [[-2e6, 0], [0, -1.5e6]]},
        {"chi": [[-2e6, 0], [0, -1.5e6]], "cross_kerr": -3e4},
        {"chi": [-2e6, -1.3e6], "switchable": True},
    ],
)
def test_one_of_two_entangled_modes(coupling, rng):
    device = strong([2, 4], **coupling).replace(cavity_t1=1e-4, assignment_error=0.01)
    options = {"mode": 1, "initial_state": random_ket(rng, 4, 8)}
    values = bqsp.wigner_tomography(
        empty(device), device, POINTS[2:], engine="native", method="kernel", **options
    )
    wanted = separately(empty(device), device, POINTS[2:], **options)
    np.testing.assert_allclose(values, wanted, rtol=0, atol=2e-7)


@lossy
def test_after_a_schedule_the_measurement_is_as_miscalibrated_as_it(rng):
    believed, true, ket = strong(6), strong(6, chi=-1.9e6), random_ket(rng, 3, 6)
    schedule = bqsp.compile_schedule(empty(true), believed)
    values = bqsp.wigner_tomography(schedule, true, POINTS, initial_state=ket, method="kernel")
    wanted = separately(empty(true), true, POINTS, made_for=believed, initial_state=ket)
    np.testing.assert_allclose(values, wanted, rtol=0, atol=1e-9)


def test_outcomes_are_averaged_or_selected():
    device = bqsp.presets.ideal(16)
    circuit = empty(device)
    circuit.add_register(parity := ClassicalRegister(1, "parity"))
    circuit.append(bqsp.DisplacementGate(1.0, 16), circuit.qubits)
    circuit.append(bqsp.ParityMeasure(16), circuit.qubits, parity)
    found = [bqsp.wigner_tomography(circuit, device, 0, where=w) for w in (None, {"parity": 1})]
    np.testing.assert_allclose(found, [2 / np.pi * np.exp(-2), -2 / np.pi], atol=1e-8)


def test_the_promised_levels_do_not_bind_the_displaced_state():
    device, alphas = strong(20, kerr=0), np.array([0.2, 1.2j])
    values = bqsp.wigner_tomography(empty(device), device, alphas, levels=2, engine="native")
    np.testing.assert_allclose(values, 2 / np.pi * np.exp(-2 * abs(alphas) ** 2), atol=1e-4)


@pytest.mark.parametrize("levels", ["auto", [8, 1]])
def test_an_empty_mode_with_the_same_chi_does_not_get_in_the_way(levels):
    device = strong([8, 8])
    found = bqsp.wigner_tomography(empty(device), device, [0.3], mode=0, levels=levels)
    assert found[0] == pytest.approx(2 / np.pi * np.exp(-0.18), abs=1e-4)


def test_only_a_displacement_that_reaches_the_cutoff_is_warned_of():
    device = bqsp.presets.ideal(16)
    circuit = empty(device)
    circuit.append(bqsp.DisplacementGate(1.2, 16), circuit.qubits)
    bqsp.wigner_tomography(circuit, device, [2.4, 0])
    with pytest.warns(UserWarning, match=r"cutoff=16 distorts it\. Use cutoff=\d+") as caught:
        bqsp.wigner_tomography(circuit, device, [2.4, -1.4, -1.5])
    assert len(caught) == 1


def test_an_ancilla_left_excited_is_warned_of():
    circuit = QuantumCircuit(bqsp.qumode_register(4), bqsp.qumode_register(2, "ancilla"))
    circuit.x(2)
    with pytest.warns(UserWarning, match="ancilla 0 excited with probability 1"):
        bqsp.wigner_tomography(circuit, bqsp.presets.ideal(4), [0])


def test_the_values_know_their_points_for_as_long_as_they_match():
    device, alphas = bqsp.presets.ideal(8), np.array([[0, 0.2], [0.2j, 0.2 + 0.2j]])
    values = bqsp.wigner_tomography(empty(device), device, alphas)
    for same in (values, values * 2 - 1, pickle.loads(pickle.dumps(values))):
        np.testing.assert_array_equal(same.alphas, alphas)
    assert values.T.alphas is None
    assert values[0].alphas is None
    assert isinstance(values.max(), float)
    assert bqsp.plot_wigner(values).axes
    with pytest.raises((TypeError, ValueError), match="measured"):
        bqsp.wigner(values, [0.0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alphas": []}, "alphas is empty"),
        ({"alphas": [np.nan]}, "alphas must be finite"),
        ({"alphas": "0"}, "alphas must hold numbers"),
        ({"alphas": np.broadcast_to(0j, (10**5, 10**5))}, "number of alphas.*limit"),
        ({"alphas": np.linspace(0, 1, 10**4 + 1)}, "number of displacements.*limit"),
        ({"alphas": [1e9]}, "alphas reach.*cutoff=4"),
        ({"mode": None}, "2 modes.*mode="),
        ({"mode": 2}, "mode must be from 0 to 1"),
        ({"where": 1}, "where must be a dict"),
        ({"where": {"parity": 1}}, "register 'parity'"),
        ({"level": 2}, "Did you mean 'levels'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    device = bqsp.presets.ideal([4, 4], chi=[[2e6, 0], [0, 2e6]])
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.wigner_tomography(empty(device), device, **{"alphas": [0], "mode": 0, **arguments})
