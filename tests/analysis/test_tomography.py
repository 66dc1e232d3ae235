import pickle

import matplotlib.pyplot as plt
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


def expectations(operator_of, state, points):
    return np.reshape([qutip.expect(operator_of(p), state) for p in points.ravel()], points.shape)


def test_an_ideal_device_measures_the_characteristic_function_times_the_contrast(rng, engine):
    device, ket = bqsp.presets.ideal(24, assignment_error=0.03), random_ket(rng, 4, 24)
    betas = 4 * POINTS.reshape(5, 1)
    values = bqsp.characteristic_tomography(
        empty(device), device, betas, initial_state=ket, engine=engine
    )
    wanted = expectations(lambda beta: qutip.displace(24, beta), qutip.Qobj(ket), betas)
    np.testing.assert_allclose(values, 0.94 * wanted, atol=1e-6)
    assert abs(wanted.imag).max() > 0.1


@pytest.mark.slow
def test_real_pulses_measure_the_characteristic_function(rng):
    device, ket = strong(16), random_ket(rng, 3, 16)
    betas = np.array([0, 0.9 * np.exp(2j)])
    values = bqsp.characteristic_tomography(
        empty(device), device, betas, initial_state=ket, engine="native"
    )
    wanted = expectations(lambda beta: qutip.displace(16, beta), qutip.Qobj(ket), betas)
    np.testing.assert_allclose(values, wanted, atol=2e-2)


def joint_wigner(ket, cutoffs, pairs):
    state = qutip.Qobj(ket.reshape(cutoffs[::-1]).T.reshape(-1, 1), dims=[cutoffs, [1, 1]])
    parity = qutip.tensor([(1j * np.pi * qutip.num(c)).expm() for c in cutoffs])
    shifts = (qutip.tensor(list(map(qutip.displace, cutoffs, pair))) for pair in pairs)
    return [4 / np.pi**2 * qutip.expect(d * parity * d.dag(), state).real for d in shifts]


def entangled(rng, cutoffs):
    ket = np.zeros(cutoffs[::-1], dtype=complex)
    ket[:2, :2] = random_ket(rng, 4).reshape(2, 2)
    return ket.ravel()


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_the_joint_wigner_function(order, rng, engine):
    device, ket = bqsp.presets.ideal([8, 9]), entangled(rng, [8, 9])
    pairs = np.stack([POINTS, 1j * POINTS[::-1]], axis=1)
    values = bqsp.wigner_tomography(
        empty(device), device, pairs[:, order], mode=order, initial_state=ket, engine=engine
    )
    np.testing.assert_allclose(values, joint_wigner(ket, [8, 9], pairs), atol=1e-6)


@lossy
@pytest.mark.parametrize(
    ("kind", "device", "mode"),
    [
        ("wigner", strong(6, cavity_t1=3e-5, excited_assignment_error=0.05), None),
        ("characteristic", bqsp.presets.ideal(8, ancilla_t1=1e-5, cavity_t1=3e-5), None),
        ("wigner", bqsp.presets.ideal([4, 4], cavity_t1=3e-5), (1, 0)),
    ],
)
def test_the_schedules_for_a_lab_give_the_simulated_values(kind, device, mode):
    circuit = empty(device)
    circuit.add_register(ClassicalRegister(2, "tomography"))
    circuit.append(bqsp.DisplacementGate(0.3 + 0.2j, device.cutoffs[0]), circuit.qregs[0])
    points = np.stack([POINTS, POINTS[::-1]], axis=1) if mode else POINTS
    options = {"mode": mode, "method": "kernel"}
    schedules = bqsp.tomography_schedules(circuit, device, points, kind, **options)
    results = (bqsp.simulate(each, device, engine="native").branches for each in schedules)
    counts = [{k: round(1e12 * b.probability) for k, b in each.items()} for each in results]
    measure = getattr(bqsp, f"{kind}_tomography")
    wanted = measure(circuit, device, points, engine="native", **options)
    found = bqsp.tomography_values(counts, points, kind, mode=mode)
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    np.testing.assert_array_equal(found.alphas, points)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([{"0": 1}], "scan's 2 schedules, got 1"),
        ([{"0": 1}, {}], r"counts\[1\] holds no shots"),
        ([{"0x1": 1}, {"0": 1}], r"counts\[0\] must be a dict"),
        ([{"0": 1}, 0.5], r"counts\[1\] must be a dict"),
        ([{"0": 1}, {"1": -1}], r"counts\[1\]\['1'\] must be at least 0"),
    ],
)
def test_bad_counts_are_named(counts, message):
    with pytest.raises(ValueError, match=message):
        bqsp.tomography_values(counts, [0, 1])


@pytest.mark.parametrize(
    ("measure", "scale"), [(bqsp.wigner_tomography, 2 / np.pi), (bqsp.characteristic_tomography, 1)]
)
def test_shot_noise_is_binomial_and_seeded(measure, scale):
    device, ring = bqsp.presets.ideal(12), 0.6 * np.exp(1j * np.arange(4000))
    exact = measure(empty(device), device, ring, engine="native")
    first, again, other = (
        measure(empty(device), device, ring, shots=200, seed=seed, engine="native")
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    mean = exact[0].real / scale / (1 if np.isrealobj(exact) else np.sqrt(2))
    assert first.real.std() == pytest.approx(scale * np.sqrt((1 - mean**2) / 200), rel=0.04)
    assert first.mean() == pytest.approx(exact[0], abs=3e-3)


def test_plots_of_measured_and_exact_functions(rng):
    device, ket, axis = bqsp.presets.ideal(16), random_ket(rng, 3, 16), np.linspace(-1, 1, 3)
    betas = axis + 1j * axis[:, None]
    values = bqsp.characteristic_tomography(empty(device), device, betas, initial_state=ket)
    for part in ("real", "imag"):
        measured = bqsp.plot_characteristic(values, part=part).axes[0].collections[0]
        exact = bqsp.plot_characteristic(ket, part=part, extent=1, points=3).axes[0].images[0]
        np.testing.assert_allclose(measured.get_array(), getattr(values, part))
        np.testing.assert_allclose(exact.get_array(), getattr(values, part), atol=1e-6)
    pairs = np.stack([1j * betas.real, betas.imag], axis=-1)
    ax = bqsp.plot_wigner(values.real, alphas=pairs).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"Im $\alpha_1$", r"Re $\alpha_2$")
    plt.close("all")


@lossy
def test_the_measurement_goes_through_the_lines_of_the_device_that_plays():
    believed = strong(12, kerr=0)
    true = believed.replace(lines={"mode0": bqsp.Line(gain=0.8)})
    schedule = bqsp.compile_schedule(empty(true), believed)
    for program, gain in ((schedule, 0.8), (empty(true), 1.0)):
        values = bqsp.wigner_tomography(program, true, POINTS, engine="native", method="kernel")
        np.testing.assert_allclose(
            values, 2 / np.pi * np.exp(-2 * abs(gain * POINTS) ** 2), atol=1e-4
        )


@pytest.mark.slow
def test_a_weak_coupling_is_measured_by_large_displacements(rng):
    device, ket = bqsp.presets.large_displacements(20), random_ket(rng, 3, 20)
    betas, options = np.array([0.6 + 1.1j]), {"initial_state": ket, "engine": "native"}
    values = bqsp.characteristic_tomography(empty(device), device, betas, **options)
    wanted = expectations(lambda beta: qutip.displace(20, beta), qutip.Qobj(ket), betas)
    np.testing.assert_allclose(values, wanted, atol=0.01)

    schedules = bqsp.tomography_schedules(empty(device), device, betas, "characteristic", **options)
    assert schedules[0].duration - device.readout_duration < 400e-9
    ones = [bqsp.simulate(s, device, **options).probability(tomography=1) for s in schedules]
    counts = [{"0": round(1e9 * (1 - p)), "1": round(1e9 * p)} for p in ones]
    forward = bqsp.tomography_values(counts, betas, "characteristic")
    np.testing.assert_allclose(values, forward, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*infidelity")
@pytest.mark.parametrize("chi", [[-2.194e6, -1.41e6], [0, -1.066e6]])
def test_the_joint_wigner_function_with_unequal_chi(chi):
    device = strong([8, 8], chi=chi)
    bell = (np.eye(64)[1] + np.eye(64)[8]) / np.sqrt(2)
    pairs = np.array([[0, 0], [0.4, 0.4], [0.4, -0.4], [0.3j, 0.2]])
    options = {"mode": (0, 1), "initial_state": bell, "engine": "native"}
    values = bqsp.wigner_tomography(empty(device), device, pairs, **options)
    np.testing.assert_allclose(values, joint_wigner(bell, [8, 8], pairs), atol=1e-2)


def test_an_empty_mode_does_not_hinder_the_characteristic_function():
    device = bqsp.presets.ideal([4, 8])
    values = bqsp.characteristic_tomography(empty(device), device, 0.6, mode=1, engine="native")
    assert values == pytest.approx(np.exp(-0.18), abs=1e-5)


def test_counts_are_corrected_for_unequal_assignment_errors():
    counts = [{"0": 980, "1": 20}, {"0": 50, "1": 950}, {"0": 515, "1": 485}]
    values = bqsp.tomography_values(counts, [0, 1, 2], assignment_errors=(0.02, 0.05))
    assert np.asarray(values) * np.pi / 2 == pytest.approx([1, -1, 0])
    with pytest.raises(ValueError, match="assignment_errors must be"):
        bqsp.tomography_values(counts, [0, 1, 2], assignment_errors=0.02)


@pytest.mark.parametrize("kind", ["wigner", "characteristic"])
def test_a_detuned_mode_does_not_turn_while_its_line_settles(kind):
    lines = {"mode0": bqsp.Line(response=[1, *[0] * 19, 0.03])}
    device = bqsp.Device.dispersive(chi=-2e6, cutoff=16, cavity_detuning=2e6, lines=lines)
    circuit, points = QuantumCircuit(4), np.array([0.4j, -0.4j])
    circuit.append(bqsp.DisplacementGate(0.5, 16), circuit.qubits)
    values = getattr(bqsp, f"{kind}_tomography")(circuit, device, points, engine="native")
    wigner = 2 / np.pi * np.exp(-2 * np.abs(points - 0.5) ** 2)
    characteristic = np.exp(-(np.abs(points) ** 2) / 2 + points)
    assert values == pytest.approx(wigner if kind == "wigner" else characteristic, abs=0.01)


def test_two_ancillas_beside_a_mode_of_two_wires_are_told_from_it():
    device = bqsp.Device.dispersive(chi=[[-2e6, 0], [0, -1.5e6]], cutoff=[8, 4])
    options = {"mode": 0, "engine": "native"}
    (value,) = bqsp.characteristic_tomography(QuantumCircuit(1), device, [0.3j], **options)
    assert value == pytest.approx(np.exp(-0.045), abs=0.01)


def test_the_reports_of_a_scan_cover_its_measurement():
    device = bqsp.Device.dispersive(chi=-2e6, cutoff=12, readout_duration=5e-7)
    (schedule,) = bqsp.tomography_schedules(QuantumCircuit(4), device, [0.3j])
    assert [report.name for report in schedule.reports] == ["displacement", "parity_measure"]
    assert sum(report.duration for report in schedule.reports) == pytest.approx(schedule.duration)
