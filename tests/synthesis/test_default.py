"""The default method: the least error under noise, on the hardware's terms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses import operations as op
from tests.oracles import (
    circuit_of,
    error,
    gate_error,
    random_ket,
    random_phases,
    replayed_gate,
    strong,
)

STRONG, WEAK = bqsp.presets.strongly_dispersive, bqsp.presets.weakly_dispersive
SLOW = {"chi": -1.482e6, "chi_prime": -13.6e3, "kerr": -4.4e3, "pulse_duration": 120e-9}


def snap(phases):
    return circuit_of(bqsp.SNAPGate(phases, len(phases)))


def infidelity(schedule, device, circuit):
    return 1 - bqsp.average_gate_fidelity(schedule, device, target=circuit, engine="native")


def test_it_is_as_good_as_free_form_optimal_control(rng):
    device, phases = STRONG(5, ancilla_levels=2), random_phases(rng, 5)
    (report,) = bqsp.compile_schedule(snap(phases), device).reports
    assert report.infidelity < 1e-5
    # The least entanglement infidelity that benchmarks/optimal_control.py finds for these phases.
    assert report.noisy_infidelity * 6 / 5 < 1.05 * 5.35e-3


@pytest.mark.parametrize(("preset", "bound"), [(STRONG, 5.6e-3), (WEAK, 3.7e-2)])
def test_parity_costs_about_as_much_as_a_ramsey_pair(preset, bound):
    circuit, device = circuit_of(bqsp.ParityMeasure(16)), preset(16)
    schedule = bqsp.compile_schedule(circuit, device, levels=10)
    assert infidelity(schedule, device, circuit) < bound
    assert infidelity(schedule, device.noiseless(), circuit) < 1e-5


@settings(max_examples=10)
@given(
    seed=st.integers(0, 1000),
    levels=st.integers(3, 5),
    size=st.sampled_from([0.05, 1.0]),
    measured=st.booleans(),
    chi=st.sampled_from([-2.2e6, 4e5]),
    source=st.sampled_from(["ancilla_t1", "ancilla_t2", "cavity_t1", "cavity_t2"]),
)
def test_it_is_never_worse_than_the_kernel_method(seed, levels, size, measured, chi, source):
    angles = size * random_phases(np.random.default_rng(seed), levels)
    device = bqsp.Device.dispersive(chi, levels, kerr=-2e3, **{source: 3e-4})
    circuit = snap(angles)
    if measured:
        circuit = circuit_of(bqsp.KrausMeasure(np.cos(angles), np.sin(angles), levels))
    auto, kernel = (bqsp.compile_schedule(circuit, device, method=m) for m in ("auto", "kernel"))
    assert auto.reports[0].noisy_infidelity <= kernel.reports[0].noisy_infidelity
    assert infidelity(auto, device.noiseless(), circuit) < 1e-5
    # A gate's fidelity traces the ancilla out, so it does not measure the cost that is lowered.
    if measured:
        assert infidelity(auto, device, circuit) < 1.02 * infidelity(kernel, device, circuit)


def test_it_adapts_to_the_kind_of_noise(rng):
    circuit = snap(random_phases(rng, 5))
    lossy, dephasing = (strong(5).replace(**{name: 1e-4}) for name in ("cavity_t1", "ancilla_t2"))
    hasty, careful = (bqsp.compile_schedule(circuit, each) for each in (lossy, dephasing))
    assert hasty.duration < 0.9 * careful.duration
    assert infidelity(hasty, lossy, circuit) < 0.9 * infidelity(careful, lossy, circuit)


def test_without_noise_it_is_short_and_exact(rng):
    device, phases = strong(8), random_phases(rng, 8)
    schedule = bqsp.compile_schedule(snap(phases), device)
    kernel = bqsp.compile_schedule(snap(phases), device, method="kernel")
    assert schedule.duration < 0.85 * kernel.duration
    actual = replayed_gate(schedule, device, 8)
    assert abs(gate_error(actual, np.diag(np.exp(1j * phases)))) < 1e-12


def test_an_ideal_device_keeps_the_closed_form(rng):
    device, circuit = bqsp.presets.ideal(6, ancilla_t1=1e-4), snap(random_phases(rng, 6))
    schedule = bqsp.compile_schedule(circuit, device)
    assert schedule.duration <= 2 / device.chi
    assert schedule.operations == bqsp.compile_schedule(circuit, device, method="kernel").operations


def test_a_tiny_gate_is_brief_under_noise_and_reports_what_it_misses():
    circuit, device = snap([0, 1e-3, 0]), STRONG(3, ancilla_levels=2)
    schedule = bqsp.compile_schedule(circuit, device)
    miss = infidelity(schedule, device.noiseless(), circuit)
    assert schedule.duration < 100e-9
    assert miss <= 1.001 * schedule.reports[0].infidelity < 1e-5


@pytest.mark.parametrize("tolerance", [1e-3, 1e-11])
def test_the_tolerance_binds_under_noise(tolerance, rng):
    device, phases = WEAK(4, ancilla_levels=2), random_phases(rng, 4)
    schedule = bqsp.compile_schedule(snap(phases), device, tolerance=tolerance)
    assert infidelity(schedule, device.noiseless(), snap(phases)) < tolerance


def test_free_carriers_let_slow_pulses_reach_twenty_levels(rng):
    device, phases = strong(20, dt=4e-9, **SLOW), random_phases(rng, 20)
    actual = replayed_gate(bqsp.compile_schedule(snap(phases), device), device, 20)
    assert gate_error(actual, np.diag(np.exp(1j * phases))) < 1e-5


def test_free_carriers_reach_levels_that_span_four_bandwidths():
    device = STRONG(20, chi=-8.28e6, pulse_duration=24e-9)
    circuit = circuit_of(bqsp.ParityMeasure(20))
    assert infidelity(bqsp.compile_schedule(circuit, device), device.noiseless(), circuit) < 1e-5


def assert_on_the_grid(schedule, device):
    timed = (each for each in op.walk(schedule.operations) if isinstance(each, op.Play | op.Wait))
    steps = np.array([each.duration for each in timed]) / (device.granularity * device.dt)
    assert len(steps)
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "kernel"])
@pytest.mark.parametrize(("granularity", "dt"), [(4, 1e-9), (16, 0.5e-9)])
def test_fits_meet_the_tolerance_on_a_controllers_grid(granularity, dt, method, rng):
    device = STRONG(6, pulse_duration=32e-9, max_drive=20e6, granularity=granularity, dt=dt)
    for circuit in (snap(random_phases(rng, 6)), circuit_of(bqsp.ParityMeasure(6))):
        schedule = bqsp.compile_schedule(circuit, device, method=method)
        assert_on_the_grid(schedule, device)
        assert np.abs(schedule.waveforms()["ancilla0"]).max() <= 20e6
        assert infidelity(schedule, device.noiseless(), circuit) < 1e-5


@pytest.mark.parametrize("method", ["auto", "kernel", "paper", "multitone"])
@pytest.mark.parametrize("exchange", [False, True])
def test_every_method_plays_on_the_grid_and_reports_its_error(exchange, method, rng):
    grid = {"pulse_duration": 16e-9, "granularity": 4, "dt": 2e-9}
    device = bqsp.Device.jaynes_cummings(1e6, 3, **grid) if exchange else strong(3, **grid)
    circuit = snap(random_phases(rng, 3))
    schedule = bqsp.compile_schedule(circuit, device, method=method)
    assert_on_the_grid(schedule, device)
    # Tracing out the ancilla can only lower the error.
    assert infidelity(schedule, device, circuit) <= schedule.reports[0].infidelity + 1e-12
    assert method in ("paper", "multitone") or schedule.reports[0].infidelity < 1e-5


@pytest.mark.parametrize(
    ("method", "pulse"), [("auto", 16e-9), ("kernel", 16e-9), ("auto", 0), ("paper", 0)]
)
def test_a_detuned_ancilla_is_allowed_for(method, pulse):
    device = bqsp.Device.dispersive(-2e6, 6, ancilla_detuning=3.3e6, pulse_duration=pulse)
    for instruction in (bqsp.ModKGate([0, 1, 2.5], 6), bqsp.ParityMeasure(6)):
        circuit = circuit_of(instruction)
        schedule, centred = (
            bqsp.compile_schedule(circuit, each, method=method)
            for each in (device, device.replace(ancilla_detuning=0))
        )
        assert infidelity(schedule, device, circuit) < (1e-5 if pulse else 1e-12)
        assert schedule.duration == pytest.approx(centred.duration, rel=0.2 if pulse else 1e-12)


def two_cavities(chi, **changes):
    terms = {"kerr": [-4e3, -2e3], "cross_kerr": -2e3, "anharmonicity": -200e6}
    return bqsp.Device.dispersive(chi, [4, 4], readout_duration=5e-7, **terms, **changes)


@pytest.mark.parametrize(
    ("chi", "ancilla_levels"),
    [([-2.194e6, -0.9e6], 3), ([-1e6, -3.02e6], 2), ([-1.2e6, -1.3e6], 2), ([-2e6, -1.3e6], 2)],
)
def test_joint_parity_keeps_the_coherence_within_each_outcome(chi, ancilla_levels, rng):
    device, ket = two_cavities(chi, ancilla_levels=ancilla_levels), random_ket(rng, 16)
    circuit = circuit_of(bqsp.JointParityMeasure((4, 4)))
    result = bqsp.simulate(circuit, device, initial_state=ket, engine="native")
    odd = np.add.outer(range(4), range(4)).ravel() % 2
    for outcome in (0, 1):
        assert error(result.branches[str(outcome)], ket * (odd == outcome)) < 1e-4


def test_levels_that_coincide_are_named():
    device = bqsp.Device.dispersive([-1e6, -2e6], [3, 2])
    with pytest.raises(bqsp.SynthesisError, match=r"as \(2, 0\) and \(0, 1\) do within 0"):
        bqsp.compile_schedule(circuit_of(bqsp.JointParityMeasure((3, 2))), device)


def test_a_fit_can_hold_up_when_the_ancilla_drifts(rng):
    device, circuit = strong(4), snap(random_phases(rng, 4))
    plain = bqsp.compile_schedule(circuit, device)
    robust = bqsp.compile_schedule(circuit, device, detuning_spread=50e3)
    before, after = (
        max(infidelity(each, device.replace(ancilla_detuning=by), circuit) for by in (-5e4, 5e4))
        for each in (plain, robust)
    )
    assert after < before / 10
    assert after <= robust.reports[0].worst_infidelity * 1.001
    assert infidelity(robust, device, circuit) < 1e-5


def test_under_noise_a_robust_fit_weighs_its_length(rng):
    device, circuit = STRONG(4, ancilla_levels=2), snap(random_phases(rng, 4))
    auto, kernel = (
        bqsp.compile_schedule(circuit, device, method=method, detuning_spread=1e5).reports[0]
        for method in ("auto", "kernel")
    )
    assert auto.infidelity < 1e-5
    assert auto.noisy_infidelity < kernel.noisy_infidelity
    assert auto.worst_infidelity < kernel.worst_infidelity
    (plain,) = bqsp.compile_schedule(circuit, device, detuning_spread=1.0).reports
    assert plain.noisy_infidelity < auto.noisy_infidelity
