import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses import operations as op
from tests.compiler.joint import joint_error
from tests.oracles import circuit_of, coherent, error, random_phases, strong
from tests.transpiler.test_random_circuits import add_something

SNAP = bqsp.SNAPGate([0, 1.0, -0.4, 2.2], 32)


def levels_of(circuit, device, **options):
    schedule = bqsp.compile_schedule(circuit, device, levels="auto", **options)
    marks = (each for each in op.walk(schedule.operations) if isinstance(each, op.Mark))
    return [mark.levels[0] for mark in marks if mark.label != "displacement"]


def layers(rng, count, cutoff):
    pairs = (
        (bqsp.DisplacementGate(0.3, cutoff), bqsp.SNAPGate(random_phases(rng, 6), cutoff))
        for _ in range(count)
    )
    return circuit_of(*sum(pairs, ()))


@pytest.mark.slow
def test_five_layers_lose_far_less_than_the_kernel_on_every_level(rng):
    device, circuit = bqsp.presets.strongly_dispersive(32), layers(rng, 5, 32)
    followed, kernel = (
        error(bqsp.simulate(circuit, device, engine="native", **options), Statevector(circuit).data)
        for options in ({"levels": "auto"}, {"method": "kernel"})
    )
    assert followed < 0.6 * kernel


def test_the_levels_hold_all_but_the_tolerance_of_a_coherent_state():
    (levels,) = levels_of(circuit_of(bqsp.DisplacementGate(1.5, 32), SNAP), bqsp.presets.ideal(32))
    tails = np.cumsum(np.abs(coherent(1.5, 32))[::-1] ** 2)[::-1]
    assert tails[levels] < 1e-5 < tails[levels - 2]


def test_it_starts_from_the_initial_state():
    circuit, device = circuit_of(SNAP), bqsp.presets.ideal(32)
    assert levels_of(circuit, device) == [1]
    assert levels_of(circuit, device, initial_state=np.eye(32)[6]) == [7]
    schedule = bqsp.compile_schedule(circuit, device, levels="auto")
    with pytest.warns(UserWarning, match="compiled for levels=1"):
        bqsp.simulate(schedule, device, initial_state=coherent(1, 32))


def test_there_is_room_for_a_lost_photon():
    """Unsqueezing empties the mode, but leaves a photon in it if one was lost before."""
    squeeze, device = bqsp.SqueezingGate(0.3, 16), bqsp.presets.ideal(16)
    circuit = QuantumCircuit(4)
    circuit.delay(1, unit="us")
    circuit.append(squeeze.inverse(), range(4))
    circuit.append(bqsp.SNAPGate([0, 1], 16), range(4))
    assert levels_of(circuit, device, initial_state=squeeze.to_matrix()[:, 0])[-1] in (2, 4)


def test_a_branch_that_only_a_lost_photon_reaches_is_fitted_for_that():
    device, circuit = bqsp.presets.ideal(32), QuantumCircuit(5, 1)
    circuit.initialize(np.eye(32)[[2, 4]].sum(axis=0) / 2**0.5)
    circuit.delay(1, unit="us")
    circuit.append(bqsp.ParityMeasure(32), range(5), [0])
    with circuit.if_test((0, 1)):
        circuit.append(SNAP, range(5))
    assert levels_of(circuit, device) == [5, 4]


def test_a_loop_is_fitted_for_its_widest_pass():
    def in_a_loop(count):
        circuit = QuantumCircuit(5)
        with circuit.for_loop(range(count)):
            circuit.append(bqsp.DisplacementGate(0.4, 32), range(5))
            circuit.append(bqsp.SNAPGate([0.01], 32), range(5))
        return levels_of(circuit, bqsp.presets.ideal(32))

    once = circuit_of(bqsp.DisplacementGate(1.6, 32), SNAP)
    assert in_a_loop(1) < in_a_loop(4) == levels_of(once, bqsp.presets.ideal(32))


@pytest.mark.filterwarnings("ignore:.*cutoff:UserWarning")
@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_following_changes_no_branch(seed):
    device, rng = bqsp.presets.ideal([8, 6], switchable=True), np.random.default_rng(seed)
    circuit = QuantumCircuit(*map(bqsp.qumode_register, device.cutoffs), ClassicalRegister(3))
    circuit.initialize(2, circuit.qregs[0])
    for _ in range(7):
        add_something(circuit, device.cutoffs, rng)
    whole, followed = (
        bqsp.simulate(circuit, device, engine="native", levels=levels, tolerance=1e-9)
        for levels in (None, "auto")
    )
    for key, branch in whole.branches.items():
        if branch.probability > 1e-4:
            states = (b.probability * b.mode_state().data for b in (branch, followed.branches[key]))
            np.testing.assert_allclose(*states, atol=2e-4)


def test_plain_pulses_report_their_error_for_the_state(rng):
    device = strong(16, kerr=-1e5, displacement_duration=96e-9)
    circuit, ket = circuit_of(bqsp.DisplacementGate(0.7j, 16)), coherent(1.0, 16)
    result = bqsp.simulate(circuit, device, initial_state=ket, levels="auto", engine="native")
    found = error(result, circuit.data[0].matrix @ ket)
    assert result.schedule.reports[0].infidelity == pytest.approx(found, rel=1e-3)
    assert found < error(
        bqsp.simulate(circuit, device, initial_state=ket), circuit.data[0].matrix @ ket
    )


@pytest.mark.slow
def test_summed_reports_rank_circuits_as_simulation_does(rng):
    device = bqsp.presets.strongly_dispersive(16, ancilla_levels=2)
    reported, simulated = [], []
    for count in (1, 2, 4):
        circuit = layers(rng, count, 16)
        result = bqsp.simulate(circuit, device, levels="auto", engine="native")
        reported.append(sum(report.noisy_infidelity for report in result.schedule.reports))
        simulated.append(error(result, Statevector(circuit).data))
    assert np.argsort(reported).tolist() == np.argsort(simulated).tolist()


def test_a_few_photons_raise_no_warning_for_a_plain_pulse():
    circuit = QuantumCircuit(6)
    circuit.append(bqsp.DisplacementGate(0.05, 32), range(5))
    circuit.sx(5)
    for device in (strong(32), bqsp.presets.strongly_dispersive(32)):
        schedule = bqsp.compile_schedule(circuit, device, levels="auto")
        assert (
            schedule.reports[1].infidelity
            < 1e-4
            < bqsp.compile_schedule(circuit, device).reports[1].infidelity
        )


def test_plain_pulses_predict_their_noise():
    device = bqsp.presets.strongly_dispersive(8, ancilla_levels=2, kerr=0, cavity_t1=1e-4)
    push = circuit_of(bqsp.DisplacementGate(0.01, 8))
    (report,) = bqsp.compile_schedule(push, device, levels=4).reports
    found = 1 - bqsp.average_gate_fidelity(push, device, levels=4, engine="native")
    assert report.noisy_infidelity == pytest.approx(found, rel=0.02)
    flip = QuantumCircuit(1)
    flip.x(0)
    result = bqsp.simulate(
        flip, device.replace(pulse_shape="square"), levels="auto", engine="native"
    )
    missed = 1 - result.ancilla_populations()[1]
    assert result.schedule.reports[0].noisy_infidelity == pytest.approx(missed, rel=0.02)


def test_compiling_warns_of_a_state_that_misses_the_inputs_of_a_map():
    keep = bqsp.StatePreparationGate([1], 16)
    circuit, device = circuit_of(bqsp.DisplacementGate(1, 16), keep), bqsp.presets.ideal(16)
    with pytest.warns(UserWarning, match=f"population of {1 - np.exp(-1):.2f} outside"):
        bqsp.compile_schedule(circuit, device, levels="auto")
    bqsp.compile_schedule(circuit, device, levels="auto", initial_state=coherent(-1, 16))


def test_compiling_warns_of_a_displacement_against_the_cutoff():
    circuit = circuit_of(bqsp.DisplacementGate(2, 16), bqsp.DisplacementGate(3, 16))
    with pytest.warns(UserWarning, match="to 25 photons on average, which cutoff=16"):
        bqsp.compile_schedule(circuit, bqsp.presets.ideal(16), levels="auto")


def test_cancelling_kerr_does_not_hide_a_detuning_from_the_fit():
    def ramsey(wait):
        circuit = QuantumCircuit(5)
        circuit.h(4)
        wait(circuit)
        circuit.append(bqsp.ConditionalDisplacementGate(0.5, 16), range(5))
        return circuit

    device = strong(16, ancilla_detuning=2e5)
    played = ramsey(lambda circuit: circuit.delay(1, 4, "us"))
    result = bqsp.simulate(played, device, levels="auto", cancel_kerr=True, engine="native")
    wanted = Statevector(ramsey(lambda circuit: circuit.p(-2 * np.pi * 0.2, 4)))
    assert joint_error(result, wanted.data) < 5e-5


def test_a_gate_that_fills_a_mode_reports_its_cross_kerr():
    device = bqsp.Device.dispersive([[-2e6, 0], [0, -1.3e6]], [4, 12], cross_kerr=-20e3)
    circuit = QuantumCircuit(*map(bqsp.qumode_register, device.cutoffs))
    first, second = np.array([0.6, 0, 0.8, 0]), np.pad([0.8, 0.6j], (0, 10))
    circuit.initialize(first, circuit.qregs[0])
    circuit.append(bqsp.StatePreparationGate(second, 12), circuit.qregs[1])
    with pytest.warns(UserWarning, match="cross-Kerr of modes 0 and 1"):
        result = bqsp.simulate(circuit, device, levels="auto", engine="native")
    found = error(result, np.kron(second, first))
    assert found / 4 < result.schedule.reports[0].infidelity < 4 * found


def test_a_warning_quotes_the_worst_case_and_not_the_first():
    circuit = QuantumCircuit(5)
    for alpha in (0.7, 0.8):
        circuit.append(bqsp.DisplacementGate(alpha, 16), range(4))
        circuit.x(4)
        circuit.reset(4)
    with pytest.warns(UserWarning, match="detune it") as caught:
        schedule = bqsp.compile_schedule(circuit, strong(16, readout_duration=0), levels="auto")
    early, late = (report.infidelity for report in schedule.reports if report.name == "x")
    assert late > 2 * early > 2e-4
    assert [f"{late:.1e}" in str(each.message) for each in caught] == [True]


@pytest.mark.parametrize("excited", [False, True])
def test_kerr_and_chi_prime_are_followed_through_plain_readouts(excited):
    device = bqsp.presets.ideal(16, kerr=-2e4, chi_prime=-3e4, readout_duration=1e-6)
    circuit, n = QuantumCircuit(5, 1), np.arange(16)
    circuit.rx(np.pi * excited, 4)
    for _ in range(3):
        circuit.measure(4, 0)
    circuit.reset(4)
    circuit.append(bqsp.DisplacementGate(-0.8, 16), range(4))
    circuit.append(bqsp.ParityMeasure(16), range(4), [0])
    ket = coherent(0.8, 16)
    with pytest.warns(UserWarning, match="While ancilla 0 is read"):
        result = bqsp.simulate(circuit, device, levels="auto", initial_state=ket, engine="native")
    turned = ket * np.exp(1j * np.pi * (2e4 + 3e4 * excited) * 3e-6 * n * (n - 1))
    odd = np.abs(circuit.data[-2].matrix @ turned)[1::2] ** 2
    assert result.probability(c=1) == pytest.approx(odd.sum(), abs=1e-3)


@pytest.mark.skipif(not hasattr(QuantumCircuit, "box"), reason="Needs Qiskit 2")
@pytest.mark.parametrize("content", ["delay", "pulse"])
def test_a_box_is_followed_for_its_own_length(content):
    """With the ancilla in |e> for 250 ns, the mode turns by π."""
    device = bqsp.presets.ideal(16, chi=-2e6, displacement_duration=125e-9)
    circuit = QuantumCircuit(5, 1)
    circuit.x(4)
    circuit.barrier()
    with circuit.box(duration=250 if content == "delay" else 375, unit="ns"):
        if content == "delay":
            circuit.delay(250, unit="ns")
        else:
            circuit.append(bqsp.DisplacementGate(1e-3, 16), range(4))
    circuit.barrier()
    circuit.reset(4)
    circuit.append(bqsp.DisplacementGate(-0.7, 16), range(4))
    circuit.append(bqsp.SNAPGate([0, 1], 16), range(4))
    direct = circuit_of(bqsp.DisplacementGate(1.4, 16), bqsp.SNAPGate([0, 1], 16))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*may be excited during")
        levels = levels_of(circuit, device, initial_state=coherent(0.7, 16))
    assert levels[-1] == levels_of(direct, device)[-1]


def test_a_loop_in_a_branch_that_no_run_reaches_is_fitted_for_the_state_in_front():
    circuit = QuantumCircuit(5, 1)
    with circuit.if_test((0, 1)), circuit.for_loop(range(2)):
        circuit.append(SNAP, range(5))
    assert levels_of(circuit, bqsp.presets.ideal(32), initial_state=np.eye(32)[2]) == [3]
