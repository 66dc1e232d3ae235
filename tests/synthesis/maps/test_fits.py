"""Fitted maps, judged by a replay of their waveforms in a larger cavity."""

import re

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses.operations import duration_of
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize
from tests.oracles import circuit_of, coherent, error, random_ket, replayed_state, strong
from tests.synthesis.maps.oracle import code_gates, compiled, fock, replayed_error

PRESET = bqsp.presets.strongly_dispersive(24)
WORD = bqsp.binomial_code(2, 2, 24)[0]
STATES = {
    "|1>": np.eye(24)[1],
    "|4>": np.eye(24)[4],
    "code word": WORD,
    "random": random_ket(np.random.default_rng(3), 5, 24),
}


def checked(gate, device, **options):
    """Compile, and check that the replay meets the tolerance and agrees with the report."""
    schedule = compiled(gate, device, **options)
    (report,) = schedule.reports
    found = replayed_error(schedule, device, gate.inputs, gate.outputs, levels=device.cutoff + 10)
    assert found <= 1.01 * report.infidelity + 1e-11
    assert report.infidelity <= options.get("tolerance", 1e-5)
    return schedule


@pytest.mark.parametrize("name", STATES)
def test_states_are_prepared_within_650_ns(name):
    assert checked(bqsp.StatePreparationGate(STATES[name], 24), PRESET).duration <= 650e-9


@pytest.mark.parametrize("name", ["logical H", "recovery", "encoding", "decoding"])
def test_gates_on_the_binomial_code_take_at_most_800_ns(name):
    assert checked(code_gates(24)[name], PRESET).duration <= 800e-9


def test_a_four_component_cat():
    gate = bqsp.StatePreparationGate(bqsp.cat_code(2.0, 2, 32)[0], 32)
    assert checked(gate, bqsp.presets.strongly_dispersive(32)).duration <= 650e-9


def test_the_code_word_under_noise():
    schedule = compiled(bqsp.StatePreparationGate(WORD, 24), PRESET)
    result = bqsp.simulate(schedule, PRESET, engine="native")
    assert 1e-3 < error(result, WORD) <= schedule.reports[0].noisy_infidelity <= 8e-3


def test_the_predicted_noise_is_that_of_the_master_equation():
    device = strong(12).replace(ancilla_t1=60e-6, ancilla_t2=40e-6, cavity_t1=1e-4, cavity_t2=1e-4)
    schedule = compiled(fock(1, 12), device)
    result = bqsp.simulate(schedule, device, engine="native")
    state = replayed_state(schedule, device, [1.0])
    assert result.mode_state().data == pytest.approx(state, abs=1e-5)
    # The prediction counts an excited ancilla as an error, which the mode alone does not show.
    traced, excited = 1 - state[1, 1].real, result.ancilla_populations()[1]
    assert max(traced, excited) < schedule.reports[0].noisy_infidelity < traced + excited


@pytest.mark.parametrize(("granularity", "dt"), [(4, 1e-9), (16, 0.5e-9)])
def test_a_labs_timing_and_drive_limits(granularity, dt):
    device = PRESET.replace(
        pulse_duration=32e-9,
        displacement_duration=96e-9,
        max_drive=25e6,
        max_mode_drive=4e6,
        ancilla_detuning=3e5,
        granularity=granularity,
        dt=dt,
    )
    schedule = checked(bqsp.StatePreparationGate([0.6, 0, 0.8j], 24), device)
    steps = np.array([duration_of(each) for each in schedule.operations]) / (granularity * dt)
    assert steps == pytest.approx(np.round(steps))
    peaks = {name: np.abs(samples).max() for name, samples in schedule.waveforms().items()}
    assert peaks["ancilla0"] <= 25e6
    assert 2e6 < peaks["mode0"] <= 4e6


@pytest.mark.parametrize(
    "device",
    [
        bqsp.presets.weakly_dispersive(16, ancilla_levels=2, granularity=4),
        strong(16, pulse_duration=48e-9, displacement_duration=20e-9, pulse_shape="cosine"),
        strong(16, chi=3e6, switchable=True),
    ],
    ids=["weak", "slow ancilla", "switched"],
)
def test_other_devices(device):
    schedule = compiled(fock(1, 16), device)
    assert error(bqsp.simulate(schedule, device.noiseless(), engine="native"), np.eye(16)[1]) < 1e-5
    if not device.switchable:
        assert replayed_error(schedule, device, np.eye(16)[:1], np.eye(16)[1:2], levels=26) < 1e-5


@pytest.mark.parametrize(
    "timing",
    [{}, {"displacement_duration": 20e-9}, {"pulse_duration": 16e-9, "displacement_duration": 0}],
)
@given(seed=st.integers(0, 2**32))
@settings(max_examples=4)
def test_instantaneous_pulses(timing, seed):
    device, ket = bqsp.presets.ideal(18, **timing), random_ket(np.random.default_rng(seed), 3, 18)
    schedule = compiled(bqsp.StatePreparationGate(ket, 18), device)
    assert error(bqsp.simulate(schedule, device, engine="native"), ket) <= 1e-5


def test_a_tight_tolerance():
    checked(fock(1, 20), strong(20), tolerance=1e-9)


def test_shortest_takes_the_least_time_and_auto_has_less_error():
    gate = fock(1, 24)
    auto, shortest = (checked(gate, PRESET, method=m).reports[0] for m in ("auto", "shortest"))
    assert shortest.duration <= auto.duration
    assert auto.noisy_infidelity <= shortest.noisy_infidelity


@pytest.mark.parametrize(
    ("option", "spread"), [("chi_spread", 0.02), ("drive_spread", 0.02), ("detuning_spread", 1e5)]
)
def test_spreads_are_fitted_and_reported(option, spread):
    device, gate = strong(16), fock(1, 16)

    def worst(schedule):
        errors = []
        for offset in (-spread, spread):
            changed = device.replace(
                chi=device.chi * (1 + offset * (option == "chi_spread")),
                ancilla_detuning=offset * (option == "detuning_spread"),
            )
            scale = 1 + offset * (option == "drive_spread")
            rows = gate.inputs, gate.outputs
            errors.append(replayed_error(schedule, changed, *rows, levels=26, scale=scale))
        return max(errors)

    robust = checked(gate, device, **{option: spread})
    assert worst(robust) == pytest.approx(robust.reports[0].worst_infidelity, rel=1e-2)
    assert worst(robust) < worst(compiled(gate, device)) / 3


def test_squeezing_within_levels():
    device, inputs = strong(24), np.eye(24)[:2]
    schedule = compiled(bqsp.SqueezingGate(0.2 + 0.2j, 24), device, levels=2)
    outputs = qutip.squeeze(60, 0.2 + 0.2j).full()[:24, :2].T
    assert replayed_error(schedule, device, inputs, outputs) <= 1e-5


def test_short_cuts():
    device, ket = strong(16), random_ket(np.random.default_rng(0), 4, 16)
    turned = bqsp.SubspaceGate([ket], [1j * ket * np.exp(0.7j * np.arange(16))], 16)
    assert compiled(fock(0, 16), device).duration == 0
    assert compiled(turned, device).duration == 0
    assert compiled(turned, device).frames[0] == pytest.approx(0.7)
    displaced = checked(bqsp.StatePreparationGate(coherent(0.8j, 16), 16), device)
    assert displaced.duration == pytest.approx(device.pulse_duration)
    assert not displaced.waveforms()["ancilla0"].any()


def test_a_cutoff_that_is_too_small_names_one_that_does():
    with pytest.raises(bqsp.SynthesisError, match=r"top of cutoff=4.*Use cutoff=\d+") as caught:
        compiled(fock(2, 4), strong(4))
    enough = int(re.findall(r"cutoff=(\d+)", str(caught.value))[-1])
    checked(fock(2, enough), strong(enough))


def test_a_tight_cutoff_is_no_mirror():
    schedule = compiled(fock(1, 8), strong(8))
    assert replayed_error(schedule, strong(8), np.eye(8)[:1], np.eye(8)[1:2]) <= 1e-5


def test_a_search_that_fails_says_what_would_help(monkeypatch):
    monkeypatch.setattr(Effort, "exhausted", True)
    with pytest.raises(bqsp.SynthesisError, match=r"above tolerance.*cutoff=\d+.*drive limits"):
        compiled(fock(3, 9), strong(9, max_drive=2e6))


@pytest.mark.parametrize(
    ("gate", "device", "message"),
    [
        (bqsp.SqueezingGate(0.3, 24), PRESET, r"all 24 levels.*`levels`"),
        (bqsp.SqueezingGate(0.1, 8), strong(8), 'levels="auto".*cutoff of about 16'),
        (bqsp.SubspaceGate(np.eye(24)[:11], np.eye(24)[10::-1], 24), PRESET, "11 states"),
        (fock(120, 256), strong(256), "Fock levels, past the limit"),
        (fock(1, 16), strong(16, pulse_duration=1e-4), "Raise dt"),
    ],
    ids=["no promise", "no room", "states", "levels", "samples"],
)
def test_what_is_too_large_is_refused_before_any_search(gate, device, message, monkeypatch):
    monkeypatch.setattr(Effort, "spend", lambda *_: pytest.fail("A search was started."))
    with pytest.raises(bqsp.SynthesisError, match=message):
        compiled(gate, device)


def test_an_interrupted_fit_leaves_nothing_behind_and_a_finished_one_is_reused(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    device = bqsp.presets.ideal(16)
    gates = [bqsp.StatePreparationGate([0.28, 0.96], 16) for _ in range(2)]
    with monkeypatch.context() as patch:
        patch.setattr(Effort, "spend", interrupt)
        with pytest.raises(KeyboardInterrupt):
            compiled(gates[0], device)
    first = compiled(gates[0], device)
    with monkeypatch.context() as patch:
        patch.setattr(Effort, "spend", lambda *_: pytest.fail("An equal step was fitted again."))
        again = bqsp.compile_schedule(circuit_of(gates[1]), device, levels=3, progress=False)
    assert again.duration == first.duration
    synthesize.cache_clear()
    assert compiled(gates[0], device).operations == first.operations


def test_the_reason_that_no_option_cures_comes_first(monkeypatch):
    monkeypatch.setattr(Effort, "spend", lambda *_: pytest.fail("A search was started."))
    with pytest.raises(bqsp.SynthesisError, match="Use a dispersive device"):
        compiled(bqsp.SqueezingGate(0.1, 8), bqsp.Device.jaynes_cummings(5e6, 8))
    with pytest.raises(bqsp.SynthesisError, match="Raise dt"):
        compiled(bqsp.SqueezingGate(0.1, 16), strong(16, pulse_duration=1e-4))
    circuit = QuantumCircuit(4)
    circuit.x(3)
    circuit.barrier()
    circuit.append(fock(7, 8), range(3))
    with pytest.raises(ValueError, match="needs ancilla 0 in"):
        bqsp.compile_schedule(circuit, strong(8))
