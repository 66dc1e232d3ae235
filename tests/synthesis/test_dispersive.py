"""What compiled pulses really do, judged by replaying their waveforms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Operator

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize
from tests.oracles import circuit_of, gate_error, random_phases, replayed_gate, strong

PAPER_TIME = 2 / 2.194e6


def compile_snap(phases, device, **options):
    circuit = circuit_of(bqsp.SNAPGate(phases, device.cutoff))
    return bqsp.compile_schedule(circuit, device, levels=len(phases), progress=False, **options)


def replayed_error(schedule, device, phases):
    return gate_error(replayed_gate(schedule, device, len(phases)), np.diag(np.exp(1j * phases)))


def test_the_papers_snap_is_exact_in_exactly_its_time(rng):
    device = bqsp.presets.ideal(5)
    manager = bqsp.generate_pass_manager(device, method="paper")
    for _ in range(50):
        phases = random_phases(rng, 5)
        lowered = manager.run(circuit_of(bqsp.SNAPGate(phases, 5)))
        (report,) = bqsp.lowering_reports(lowered)
        assert (report.rounds, report.duration) == (10, pytest.approx(2 / 2e6, rel=1e-14))
        assert abs(gate_error(Operator(lowered).data[:5, :5], np.diag(np.exp(1j * phases)))) < 1e-12


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("levels", "ancilla_levels", "tolerance"), [(8, 2, 1e-10), (12, 3, 1e-5)])
def test_fitted_pulses_do_the_gate_in_the_papers_time(seed, levels, ancilla_levels, tolerance):
    device = strong(levels, ancilla_levels=ancilla_levels)
    phases = random_phases(np.random.default_rng(seed), levels)
    schedule = compile_snap(phases, device, tolerance=tolerance)
    miss = replayed_error(schedule, device, phases)
    assert miss < tolerance
    assert schedule.reports[0].infidelity == pytest.approx(miss, rel=1e-3, abs=1e-12)
    assert schedule.duration <= 1.05 * PAPER_TIME


@pytest.mark.parametrize(
    "changes",
    [
        {"chi": 2.194e6},
        {"pulse_shape": "cosine"},
        {"pulse_shape": "square", "dt": 4e-9},
        {"pulse_duration": 100e-9},
        {"max_drive": 2e7},
        {"dt": 0.222e-9},
        {"chi": -8e6, "kerr": -1e5},
    ],
)
def test_the_fit_follows_the_device(changes, rng):
    device, phases = strong(6, **changes), random_phases(rng, 6)
    assert replayed_error(compile_snap(phases, device), device, phases) < 1e-5


def test_the_kernel_method_keeps_the_pulses_that_labs_have_calibrated():
    schedule = compile_snap([0, 2, -1, 0.5, 3], strong(5), method="kernel")
    samples = schedule.waveforms()["ancilla0"]
    released = [761888 - 54581903j, -5114430 - 2395104j, -1925679 + 2342569j]
    assert len(samples) == 736
    np.testing.assert_allclose(samples[[8, 372, 728]], released, atol=10)


def test_the_unfitted_angles_miss_and_say_so(rng):
    device, phases = strong(8), random_phases(rng, 8)
    schedule = compile_snap(phases, device, method="paper")
    miss = replayed_error(schedule, device, phases)
    assert miss > 1e-2
    assert schedule.reports[0].infidelity == pytest.approx(miss, rel=1e-6)


@pytest.mark.parametrize("noise", [0, 1e-13])
@pytest.mark.parametrize("device", [bqsp.presets.ideal(6), strong(6)])
@pytest.mark.parametrize(
    "phases",
    [np.zeros(5), 0.3 * np.arange(6), [0, np.pi, 0, np.pi, 0], [1.2], np.arange(11.0) ** 2],
)
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_degenerate_phases(phases, device, noise, method, rng):
    gate = bqsp.ModKGate(phases + noise * rng.normal(size=len(phases)), 6)
    lowered = bqsp.generate_pass_manager(device, method=method, tolerance=1e-10).run(
        circuit_of(gate)
    )
    miss = gate_error(Operator(lowered).data[:6, :6], gate.to_matrix()[:6, :6])
    exempt = method == "paper" and device.pulse_duration
    promised = sum(report.infidelity for report in bqsp.lowering_reports(lowered)) if exempt else 0
    assert miss == pytest.approx(promised, abs=1e-10)


@given(st.lists(st.floats(-4, 4), min_size=1, max_size=9), st.integers(2, 12), st.booleans())
def test_any_mod_k_gate_lowers_exactly_with_its_global_phase(phases, cutoff, negative):
    gate = bqsp.ModKGate(phases, cutoff)
    device = bqsp.presets.ideal(cutoff, chi=-1e6 if negative else 1e6)
    lowered = bqsp.generate_pass_manager(device, tolerance=1e-16).run(circuit_of(gate))
    actual = Operator(lowered).data[:cutoff, :cutoff]
    np.testing.assert_allclose(actual, gate.to_matrix()[:cutoff, :cutoff], atol=1e-7)


def test_a_periodic_gate_needs_few_rounds_on_any_number_of_levels():
    circuit = circuit_of(bqsp.ModKGate([0, 0.3, 2.0], 1024))
    assert bqsp.compile_schedule(circuit, bqsp.presets.ideal(1024)).reports[0].rounds == 4


def test_a_target_out_of_reach_raises_with_the_best_value_and_a_cure(rng):
    with pytest.raises(
        bqsp.SynthesisError, match=r"snap .* best infidelity found is \d.*tolerance"
    ):
        compile_snap(random_phases(rng, 4), strong(4, max_drive=2e3))


def test_too_many_levels_to_fit_are_refused(rng):
    with pytest.raises(ValueError, match="levels to fit is 300"):
        compile_snap(random_phases(rng, 300), bqsp.presets.weakly_dispersive(300))


def test_the_same_input_gives_the_same_pulses_and_leaves_the_global_generator_alone(rng):
    phases, before = random_phases(rng, 3), np.random.get_state()[1:3]  # noqa: NPY002
    first = compile_snap(phases, strong(4), chi_spread=0.01)
    synthesize.cache_clear()
    assert compile_snap(phases, strong(4), chi_spread=0.01) == first
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.parametrize(("levels", "bound"), [(5, 0.68), (8, 0.76)])
def test_shortest_beats_the_papers_time(levels, bound, rng):
    device, durations = strong(8), []
    for _ in range(3):
        phases = random_phases(rng, levels)
        schedule = compile_snap(phases, device, method="shortest", tolerance=1e-8)
        assert replayed_error(schedule, device, phases) < 1e-8
        assert schedule.duration <= compile_snap(phases, device, tolerance=1e-8).duration
        durations.append(schedule.duration)
    assert np.median(durations) <= bound * PAPER_TIME


@pytest.mark.parametrize(
    ("instruction", "bound"),
    [(bqsp.ParityMeasure(6), 0.35), (bqsp.cat_gate(2, 6), 0.55), (bqsp.SNAPGate([np.pi], 6), 0.6)],
)
def test_shortest_finds_the_short_forms_of_structured_targets(instruction, bound):
    circuit, device = circuit_of(instruction), strong(6, readout_duration=0)
    schedule = bqsp.compile_schedule(circuit, device, method="shortest", progress=False)
    assert schedule.duration <= bound * PAPER_TIME
    assert bqsp.average_gate_fidelity(schedule, device, target=circuit, engine="native") > 1 - 1e-5


def test_a_robust_fit_has_a_ten_times_lower_worst_case(rng):
    device, phases = strong(5), random_phases(rng, 5)
    wanted = np.diag(np.exp(1j * phases))

    def worst_case(schedule):
        class Miscalibrated:
            frames = schedule.frames

            def waveforms(self):
                return {name: gain * samples for name, samples in schedule.waveforms().items()}

        errors = []
        for chi, gain in [(0.99, 0.99), (0.99, 1.01), (1.01, 0.99), (1.01, 1.01)]:  # noqa: B007
            actual = replayed_gate(Miscalibrated(), device.replace(chi=chi * device.chi), 5)
            errors.append(gate_error(actual, wanted))
        return max(errors)

    robust = compile_snap(phases, device, chi_spread=0.01, drive_spread=0.01)
    worst = worst_case(robust)
    assert worst < worst_case(compile_snap(phases, device)) / 10
    assert worst * 0.999 <= robust.reports[0].worst_infidelity < 1.5 * worst
    assert replayed_error(robust, device, phases) < 1e-5


@pytest.mark.parametrize(("chi_time", "median"), [(4 * np.pi, 4e-2), (8 * np.pi, 1e-2)])
def test_multitone_has_the_papers_error(chi_time, median, rng):
    device = bqsp.presets.ideal(5)
    options = {"method": "multitone", "duration": chi_time / (2 * np.pi * 2e6), "engine": "native"}
    circuits = (circuit_of(bqsp.SNAPGate(random_phases(rng, 5), 5)) for _ in range(25))
    errors = [1 - bqsp.average_gate_fidelity(circuit, device, **options) for circuit in circuits]
    assert median / 2 < np.median(errors) < 2 * median


def test_multitone_allows_for_kerr_and_chi_prime(rng):
    device, phases = strong(5, kerr=-2e4), random_phases(rng, 5)
    schedule = compile_snap(phases, device, method="multitone", duration=8e-6)
    assert replayed_error(schedule, device, phases) < 3e-2
    assert replayed_error(schedule, device.replace(kerr=0, chi_prime=0), phases) > 0.3


def test_under_noise_the_fits_beat_multitone_at_its_best(rng):
    device = bqsp.presets.strongly_dispersive(5, ancilla_levels=2)
    circuits = [circuit_of(bqsp.SNAPGate(random_phases(rng, 5), 5)) for _ in range(3)]

    def median_error(**options):
        options |= {"engine": "native", "progress": False}
        return np.median([1 - bqsp.average_gate_fidelity(c, device, **options) for c in circuits])

    durations = np.array([1, 1.5, 2, 2.5, 3, 4]) * PAPER_TIME
    multitone = min(median_error(method="multitone", duration=time) for time in durations)
    assert median_error() <= 0.4 * multitone
    assert median_error(method="shortest") <= 0.25 * multitone


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "shortst"}, "Did you mean 'shortest'"),
        ({"level": 3}, "Did you mean 'levels'"),
        ({"levels": 9}, "levels must be from 1 to 4"),
        ({"tolerance": 0}, "tolerance"),
        ({"duration": 1e-6}, "multitone"),
        ({"method": "multitone", "duration": 900}, "seconds"),
        ({"chi_spread": 1}, "chi_spread"),
        ({"detuning_spread": 0.05}, "detuning_spread.* Hz"),
        ({"detuning_spread": 5e4, "method": "shortest"}, "longer sequence"),
        ({"levels": "all"}, 'levels .* "auto"'),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.generate_pass_manager(strong(4), **options)
