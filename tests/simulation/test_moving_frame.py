"""The frame that follows large displacements, against a plain Fock basis and closed forms."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.device.system import System, Term
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.branching.moving_frame import MovingFrame
from qiskit_bosonic_qsp.simulation.engines.backward import Backward
from qiskit_bosonic_qsp.simulation.engines.choice import make_engine
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver
from tests.oracles import coherent, error, replayed_state
from tests.simulation.test_engines import needs_dynamics

preset = bqsp.presets.large_displacements
STRONGER = {"chi": -3e5, "kerr": -300, "chi_prime": -500}
EVERYTHING = {
    "cavity_t1": 1e-4,
    "cavity_t2": 1e-4,
    "cavity_thermal": 0.05,
    "ancilla_t1": 1e-5,
    "ancilla_t2": 8e-6,
    "ancilla_thermal": 0.02,
    "cavity_detuning": 1e5,
    "ancilla_detuning": 2e5,
}


def bell(count):
    """Return the samples of a pulse whose integral is 1."""
    return np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2 * 2 / count / 1e-9


def shift(alpha, count=24):
    return 1j * alpha / np.pi * bell(count)


def echo(alpha, wait=24):
    """Return waveforms that go out, across and back, with a pulse on the ancilla in each move."""
    idle = np.zeros(wait)
    mode = np.r_[shift(alpha), idle, shift(-2 * alpha), idle, shift(alpha)]
    return {"mode0": mode, "ancilla0": np.r_[bell(24), idle, 2 * bell(24), idle, 1j * bell(24)] / 4}


def play(channel, samples):
    return op.Play(channel, tuple(np.asarray(samples, complex).tolist()), 1e-9)


def gap(schedule, device, plain_cutoff, **options):
    """Return the largest difference, in any branch, from a simulation in a plain Fock basis."""
    moving = bqsp.simulate(schedule, device, **{"engine": "native", **options})
    plain = device.replace(max_photons=None, cutoff=plain_cutoff)
    with warnings.catch_warnings(action="ignore"):
        fixed = bqsp.simulate(schedule, plain, engine="native")
    assert moving.branches.keys() == fixed.branches.keys()
    gaps = []
    for key, branch in moving.branches.items():
        other = fixed.branches[key]
        gaps += [np.abs(branch.ancilla_populations() - other.ancilla_populations()).max()]
        for mode, size in enumerate(device.cutoffs):
            ours, theirs = (b.probability * b.mode_state(mode).data for b in (branch, other))
            gaps += [np.abs(ours - theirs[:size, :size]).max()]
    return max(gaps)


@pytest.mark.parametrize("noise", [None, {}, EVERYTHING], ids=["none", "typical", "every kind"])
def test_it_matches_a_plain_fock_basis(noise, engine):
    device = preset(14, **STRONGER, **noise or {})
    device = device.noiseless() if noise is None else device
    assert gap(bqsp.Schedule.from_waveforms(echo(3j), device), device, 40, engine=engine) < 1e-7


@pytest.mark.slow
def test_it_matches_mesolve():
    device = preset(10, **STRONGER, cavity_t2=1e-4, ancilla_levels=2)
    schedule = bqsp.Schedule.from_waveforms(echo(2, 8), device)
    expected = replayed_state(schedule, device.replace(cutoff=26, anharmonicity=None), np.ones(1))
    state = bqsp.simulate(schedule, device, engine="native").mode_state()
    np.testing.assert_allclose(state.data, expected[:10, :10], atol=1e-7)


@pytest.mark.slow
def test_200_photons_match_a_fock_basis_of_340():
    device = preset(20).noiseless()
    assert gap(bqsp.Schedule.from_waveforms(echo(14), device), device, 340) < 1e-7


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([1e-9, 4e-9]), st.sampled_from([2, 3, 4]))
def test_any_waveforms(seed, dt, levels):
    rng = np.random.default_rng(seed)
    changes = {"granularity": 1, "dt": dt, "ancilla_levels": levels}
    device = preset(12, **STRONGER, **EVERYTHING, **changes)
    ancilla, mode = rng.normal(size=(2, 12, 2)) @ [1, 1j] * [[2e7], [0.1 / dt]]
    waveforms = {"ancilla0": ancilla, "mode0": mode - mode.mean()}
    assert gap(bqsp.Schedule.from_waveforms(waveforms, device), device, 36) < 3e-7


def test_readouts_and_branches_while_the_mode_is_displaced(engine):
    device = preset(14, **{**STRONGER, **EVERYTHING}, ancilla_levels=2, assignment_error=0.001)
    device = device.replace(chi=-1e5, reset_error=0.01)
    turn = op.ShiftFrame("mode0", 0.05)
    operations = (
        play("mode0", shift(3)),
        play("ancilla0", bell(24) / 4),
        op.Readout(0, 0, 2e-7, ((), (turn,))),
        op.If(bqsp.pulses.classical.Bits((0,)), (op.Wait(1e-7), op.Reset(0))),
        op.Kick("mode0", -2j),
        play("mode0", shift(-2)),
    )
    assert gap(bqsp.Schedule(device, operations, (), 1), device, 44, engine=engine) < 1e-7


def test_two_modes_with_a_beam_splitter():
    device = preset([8, 8], chi=[-1e5, 0], cross_kerr=-2e3, max_photons=[9, None]).noiseless()
    operations = (
        play("mode0", shift(2)),
        op.together([play("ancilla0", bell(24) / 4), play("mixer0_1", 0.25j * bell(24))]),
        op.Kick("mixer1_0", 0.7 + 0.2j),
        op.Kick("mixer1_0", -0.7 - 0.2j),
        play("mixer0_1", -0.25j * bell(24)),
        play("mode0", shift(-2)),
    )
    assert gap(bqsp.Schedule(device, operations), device, [24, 24]) < 1e-7


def test_a_new_term_needs_only_a_place_in_the_list(monkeypatch):
    device = preset(14, **STRONGER).noiseless()
    schedule = bqsp.Schedule.from_waveforms(echo(3), device)
    before = bqsp.simulate(schedule, device).mode_state().data
    listed, term = System.terms, Term("made_up", ("ancilla0", "mode0"), 2e3, (1, 3))
    monkeypatch.setattr(System, "terms", lambda self: (*listed(self), term))
    assert np.abs(bqsp.simulate(schedule, device).mode_state().data - before).max() > 1e-3
    assert gap(schedule, device, 48) < 1e-7


@pytest.mark.parametrize("excited", [False, True])
def test_the_frame_stays_with_a_mode_that_rotates_and_decays_far_out(excited):
    device = bqsp.Device.dispersive(-32.8e3, 12, max_photons=900, cavity_t1=1e-4, pulse_duration=0)
    end = 30 * np.exp(-5e-6 / 2e-4 + 2j * np.pi * 32.8e3 * 5e-6 * excited)
    operations = (op.Kick("mode0", 60j), op.Wait(5e-6), op.Kick("mode0", 2j * (0.5 - end)))
    schedule = bqsp.Schedule(device, (op.Kick("ancilla0", np.pi * excited), *operations))
    assert error(bqsp.simulate(schedule, device), coherent(0.5, 12)) < 1e-6


def test_rounds_of_a_loop_reuse_their_propagators_and_merge_their_branches():
    device = preset(10, **STRONGER, ancilla_levels=2, readout_duration=1e-7)
    body = (*bqsp.Schedule.from_waveforms(echo(1, 8), device).operations, op.Readout(0, 0, 1e-7))
    schedule = bqsp.Schedule(device, (op.Repeat(5, (*body, op.Reset(0))),), (), 1)
    assert gap(schedule, device, 22, max_branches=2) < 1e-7


@needs_dynamics
@pytest.mark.parametrize("noise", [None, EVERYTHING])
def test_a_method_of_qiskit_dynamics_can_integrate_it(noise):
    device = preset(5, **STRONGER, **noise or {}, ancilla_levels=2)
    device = device if noise else device.noiseless()
    waveforms = {"mode0": np.r_[shift(1, 2), shift(-1, 2)], "ancilla0": [2e7, 3e7j, 2e7, 1e7]}
    schedule = bqsp.Schedule.from_waveforms(waveforms, device)
    assert gap(schedule, device, 16, engine="dynamics", solver_options={"method": "RK45"}) < 1e-7


def out_and_back(alpha, wait, back=True):
    circuit = QuantumCircuit(bqsp.qumode_register(16), ClassicalRegister(1))
    circuit.append(bqsp.DisplacementGate(alpha, 16), circuit.qubits)
    circuit.delay(wait, unit="ns")
    circuit.append(bqsp.DisplacementGate(-alpha * back, 16), circuit.qubits)
    return circuit


def test_passing_max_photons_is_warned_of():
    device = preset(16, max_photons=100).noiseless()
    assert error(bqsp.simulate(out_and_back(10, 100), device), np.eye(16)[0]) < 1e-4
    with pytest.warns(UserWarning, match="mode 0 to 121 photons, past max_photons=100"):
        bqsp.simulate(out_and_back(11, 100), device)


def test_running_out_of_levels_is_warned_of():
    device = preset(12).noiseless()
    operations = (op.Kick("ancilla0", np.pi / 2), op.Kick("mode0", 60j), op.Wait(1e-6))
    with pytest.warns(UserWarning, match="cutoff=12") as caught:
        bqsp.simulate(bqsp.Schedule(device, (*operations, op.Kick("mode0", -60j))), device)
    assert "top level of the moving frame" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:Displacements take mode")
@pytest.mark.parametrize("alpha", [2.5, 4, 30])
def test_a_final_state_that_the_cutoff_cannot_hold_is_warned_of(alpha):
    with pytest.warns(UserWarning, match=f"left with {alpha**2:g} photons"):
        bqsp.simulate(out_and_back(alpha, 100, back=False), preset(16).noiseless())


@pytest.mark.parametrize("noise", [None, EVERYTHING], ids=["none", "every kind"])
def test_an_observable_goes_back_through_it(noise):
    device = preset(14, **STRONGER, **noise or {})
    device = device.noiseless() if noise is None else device
    system, jumps = system_of(device), jumps_of(device)
    instants = op.Kick("mode0", 0.4), op.ShiftFrame("mode0", 1.0), op.Kick("ancilla0", 0.5j)
    run = (*instants, *bqsp.Schedule.from_waveforms(echo(3j), device).operations)
    frame = MovingFrame(device, jumps, Evolver(make_engine("native", system, jumps)))
    excited = np.diag(system.number("ancilla0") == 1).astype(complex)
    weights = frame.before(run, excited, Backward("native", system, jumps))[:2, :2]

    ket, plain = np.array([0.6, 0.8j]), device.replace(max_photons=None, cutoff=40)
    with warnings.catch_warnings(action="ignore"):
        options = {"initial_state": np.pad(ket, (0, 38)), "engine": "native"}
        forward = bqsp.simulate(bqsp.Schedule(plain, run), plain, **options)
    assert ket @ weights @ ket.conj() == pytest.approx(forward.ancilla_populations()[1], abs=1e-6)


def test_an_idle_second_mode_stays_in_its_usual_frame():
    device = preset([12, 3], chi=[[-32.8e3, 0], [0, -1e6]], max_photons=[900, None]).noiseless()
    operations = play("mode0", shift(20)), play("mode0", shift(-20))
    ket = np.kron([0.5, 0.5**0.5, 0.5], np.eye(12)[0])
    result = bqsp.simulate(bqsp.Schedule(device, operations), device, initial_state=ket)
    assert error(result, ket) < 1e-5


def test_the_ideal_reference_of_a_fidelity_stays_in_the_frame():
    circuit = QuantumCircuit(bqsp.qumode_register(16), bqsp.qumode_register(2, "ancilla"))
    circuit.append(bqsp.DisplacementGate(10, 16), circuit.qubits[:4])
    circuit.x(4)
    circuit.delay(200, unit="ns")
    circuit.x(4)
    circuit.append(bqsp.DisplacementGate(-10, 16), circuit.qubits[:4])
    device = bqsp.Device.dispersive(-32.8e3, 16, max_photons=900, pulse_duration=0)
    assert bqsp.average_gate_fidelity(circuit, device, levels=2) == pytest.approx(1, abs=1e-7)


def test_a_long_wait_near_the_origin_is_left_to_the_engine():
    device = preset(30, kerr=0)
    schedule = bqsp.Schedule(device, (op.Kick("mode0", 5j), op.Wait(872e-6)))
    assert error(bqsp.simulate(schedule, device, engine="native"), coherent(2.5 / np.e, 30)) < 1e-7
