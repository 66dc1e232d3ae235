"""Gates that an ancilla controls, against dense matrices and a replay of the waveforms."""

import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, Parameter
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import block_diag

import qiskit_bosonic_qsp as bqsp
from tests import oracles
from tests.compiler.joint import blank, in_a_row, joint_error, replay_error

CD = bqsp.ConditionalDisplacementGate
ALPHAS = st.complex_numbers(max_magnitude=1, allow_subnormal=False)
ANGLES = st.floats(-np.pi, np.pi)
PHASES = [0.0, 1.0, 0.3, 2.0, -1.0, 0.4, 2.2, 1.0]

# The references are truncated where the devices are.
pytestmark = pytest.mark.filterwarnings("ignore:.*Use cutoff=:UserWarning")


def control(gate, state=1):
    return AnnotatedOperation(gate, ControlModifier(1, state))


def turn(angle, cutoff):
    return control(bqsp.ModeRotationGate(angle, cutoff))


def simulated_error(circuit, device, ket=None, **options):
    start = np.eye(1, 2 ** (circuit.num_qubits - 1))[0] if ket is None else ket
    result = bqsp.simulate(circuit, device, initial_state=ket, engine="native", **options)
    return joint_error(result, Statevector(np.append(start, 0 * start)).evolve(circuit).data)


@pytest.mark.parametrize("cutoff", [4, 6])
def test_the_matrix_displaces_each_branch_its_own_way(cutoff):
    gate, padding = CD(0.4 - 0.3j, cutoff), np.eye(-cutoff % 4)
    blocks = [oracles.displacement(sign * (0.4 - 0.3j), cutoff) for sign in (1, -1)]
    wanted = block_diag(blocks[0], padding, blocks[1], padding)
    np.testing.assert_allclose(gate.to_matrix(), wanted, atol=1e-12)
    np.testing.assert_allclose(gate.inverse().to_matrix(), wanted.conj().T, atol=1e-12)
    np.testing.assert_allclose(gate.power(2).to_matrix(), wanted @ wanted, atol=1e-12)
    assert Operator(gate.definition) == Operator(wanted)


@pytest.mark.parametrize("alpha", [np.nan, "1", [0.1, 0.2]])
def test_a_bad_alpha_is_named(alpha):
    with pytest.raises((TypeError, ValueError), match="alpha"):
        CD(alpha, 8)


def test_a_complex_parameter_survives_storage_and_transpile():
    alpha, device = Parameter("alpha"), bqsp.presets.ideal(8)
    circuit, wanted = in_a_row([alpha], 8, 0.7), in_a_row([0.3 + 0.4j], 8, 0.7)
    qpy.dump(wanted, file := io.BytesIO())
    file.seek(0)
    lowered = transpile(circuit, bqsp.QumodeBackend(device), init_method="bosonic_qsp")
    unbound = [circuit, pickle.loads(pickle.dumps(circuit)), lowered]
    state = bqsp.simulate(wanted, device).mode_state().data
    for each in (*(c.assign_parameters([0.3 + 0.4j]) for c in unbound), qpy.load(file)[0]):
        np.testing.assert_allclose(bqsp.simulate(each, device).mode_state().data, state, atol=1e-12)


@given(ALPHAS, ALPHAS, ANGLES, st.sampled_from([2e6, -1.3e6]), st.sampled_from([0, 3e5]))
def test_the_closed_form_is_exact_on_every_level(alpha, beta, angle, chi, detuning):
    circuit, mode, ancilla = blank(8)
    circuit.compose(in_a_row([alpha], 8, angle), inplace=True)
    circuit.append(control(bqsp.DisplacementGate(beta, 8), int(angle > 0)), [ancilla, *mode])
    circuit.append(AnnotatedOperation(CD(beta, 8), []).inverse(), [*mode, ancilla])
    circuit.h(ancilla)
    device = bqsp.presets.ideal(8, chi=chi, ancilla_detuning=detuning)
    assert simulated_error(circuit, device, oracles.random_ket(np.random.default_rng(1), 8)) < 1e-12


def test_the_closed_form_takes_one_period_and_keeps_the_global_phase():
    circuit, device = in_a_row([0.7j], 8), bqsp.presets.ideal(8)
    assert bqsp.compile_schedule(circuit, device).duration == pytest.approx(1 / device.chi)
    assert Operator(bqsp.generate_pass_manager(device).run(circuit)) == Operator(circuit)


@pytest.mark.slow
@pytest.mark.parametrize(("alphas", "between"), [([1, 1j, -1, -1j], 0.0), ([1, 0.6j], 1.1)])
def test_a_few_in_a_row_on_real_pulses_in_a_larger_cavity(alphas, between):
    circuit, device = in_a_row(alphas, 16, between), bqsp.presets.strongly_dispersive(16)
    schedule = bqsp.compile_schedule(circuit, device)
    error = replay_error(circuit, device, schedule, cutoff=26)
    assert error < 3e-4
    assert error < sum(report.infidelity for report in schedule.reports)
    result = bqsp.simulate(schedule, device.noiseless(), engine="native")
    assert joint_error(result, Statevector(circuit).data) < 3e-4


def test_the_default_pulses_serve_other_low_states_and_say_where_they_stop():
    circuit, device = in_a_row([1]), bqsp.presets.strongly_dispersive(16)
    schedule = bqsp.compile_schedule(circuit, device)
    assert replay_error(circuit, device, schedule, ket=oracles.unit([1, 1j])) < 2e-3
    assert replay_error(circuit, device, schedule, ket=np.eye(7)[6]) > 1e-2
    with pytest.warns(UserWarning, match="conditional_displacement was compiled for"):
        bqsp.simulate(schedule, device.noiseless(), initial_state=np.eye(16)[6], engine="native")


@pytest.mark.parametrize("levels", [3, "auto"])
def test_with_a_promise_the_fit_meets_the_tolerance_and_predicts_the_noise(levels):
    circuit, device = in_a_row([0.5j], 16, 0.8), bqsp.presets.strongly_dispersive(16)
    ket = np.pad(oracles.unit([1, 1j, -1]), (0, 13))
    schedule = bqsp.compile_schedule(circuit, device, levels=levels, initial_state=ket)
    (report,) = schedule.reports
    assert report.infidelity <= 1e-5
    assert replay_error(circuit, device, schedule, 24, ket) < 3e-5
    noisy = simulated_error(circuit, device, ket, levels=levels)
    assert report.noisy_infidelity == pytest.approx(noisy, rel=0.03 if levels == "auto" else 0.3)


def test_a_miss_is_reported_and_warned_of():
    circuit, device = in_a_row([1, 1], 8), oracles.strong(8)
    with pytest.warns(UserWarning, match="best pulses found for conditional_displacement"):
        schedule = bqsp.compile_schedule(circuit, device)
    with pytest.warns(UserWarning, match="outside those|cutoff"):
        error = joint_error(bqsp.simulate(schedule, device), Statevector(circuit).data)
    assert 1e-3 < error < 1.2 * sum(report.infidelity for report in schedule.reports)


@pytest.mark.parametrize(
    "changes",
    [
        {"pulse_duration": 0.0},
        {"switchable": True},
        {"kerr": 0, "chi_prime": 0, "granularity": 4},
        {"max_drive": 25e6, "displacement_duration": 40e-9, "ancilla_detuning": 2e5},
    ],
)
@pytest.mark.filterwarnings("ignore:Mode 0 idles during")
def test_other_hardware(changes):
    circuit, device = in_a_row([0.6j], 16, 0.5), oracles.strong(16, **changes)
    assert simulated_error(circuit, device) < 1e-4


def test_from_the_ground_state_it_is_a_displacement_and_leaves_the_ancilla_free():
    circuit, mode, ancilla = blank(8)
    with circuit.for_loop(range(2)):
        circuit.append(CD(0.2, 8), [*mode, ancilla])
        circuit.append(bqsp.SNAPGate(PHASES, 8), mode)
    step = np.exp(1j * np.array(PHASES))[:, None] * oracles.displacement(0.2, 8)
    assert oracles.error(bqsp.simulate(circuit, bqsp.presets.ideal(8)), step @ step[:, 0]) < 1e-12


def test_an_exchange_device_refuses_it():
    with pytest.raises(bqsp.SynthesisError, match="dispersive"):
        bqsp.compile_schedule(in_a_row([0.1], 4), bqsp.Device.jaynes_cummings(1e6, 4))


def test_a_second_mode_that_the_ancilla_feels_is_left_alone(rng):
    circuit, modes, ancilla = blank(4, modes=2)
    circuit.h(ancilla)
    circuit.append(bqsp.ModeRotationGate(0.1, 4), modes[:2])
    circuit.append(CD(0.3j, 4), [*modes[2:], ancilla])
    circuit.h(ancilla)
    device = bqsp.Device.dispersive([2e6, 0.47e6], 4, pulse_duration=0)
    assert simulated_error(circuit, device, oracles.random_ket(rng, 16)) < 1e-9
    with pytest.raises(bqsp.SynthesisError, match=r"also feels mode 0.*switchable"):
        bqsp.compile_schedule(circuit, device.replace(pulse_duration=16e-9))


@pytest.mark.parametrize("state", [0, 1])
def test_a_controlled_snap_lowers_after_any_gates_on_a_fresh_ancilla(state, rng):
    circuit, mode, ancilla = blank(8)
    circuit.ry(1.0, ancilla)
    circuit.append(bqsp.DisplacementGate(0.3, 8), mode)
    circuit.append(turn(0.4, 8), [ancilla, *mode])
    circuit.append(bqsp.SNAPGate(PHASES, 8).control(ctrl_state=state), [ancilla, *mode])
    circuit.h(ancilla)
    assert simulated_error(circuit, bqsp.presets.ideal(8), oracles.random_ket(rng, 8)) < 1e-12


@given(st.lists(st.tuples(st.integers(0, 6), ANGLES), min_size=2, max_size=6))
def test_joining_never_changes_what_a_circuit_does(choices):
    circuit, mode, ancilla = blank(4)
    circuit.h(ancilla)
    for kind, angle in choices:
        if kind < 2:
            (circuit.rx, circuit.rz)[kind](angle, ancilla)
        elif kind < 4:
            gate = (bqsp.DisplacementGate, bqsp.ModeRotationGate)[kind - 2](angle / 4, 4)
            circuit.append(gate, mode)
        elif kind < 6:
            snap = control(bqsp.SNAPGate([0, angle, 1], 4))
            circuit.append((snap, turn(angle, 4))[kind - 4], [ancilla, *mode])
        else:
            circuit.append(CD(angle / 4, 4), [*mode, ancilla])
    circuit.h(ancilla)
    try:
        error = simulated_error(circuit, bqsp.presets.ideal(4), oracles.unit([1, 1j, 2, -1]))
    except bqsp.SynthesisError:
        kinds = [kind for kind, _ in choices]
        last = len(kinds) - 1 - kinds[::-1].index(4)
        assert 6 in kinds[:last] or (2 in kinds[:last] and {4, 5} & set(kinds[:last]))
    else:
        assert error < 1e-4


def test_an_initialized_ancilla_is_reset_before_its_gates_are_joined():
    circuit, mode, ancilla = blank(8)
    circuit.x(ancilla)
    circuit.initialize([0, 1], ancilla)
    circuit.append(control(bqsp.SNAPGate(PHASES, 8)), [ancilla, *mode])
    result = bqsp.simulate(circuit, bqsp.presets.ideal(8), initial_state=oracles.unit([1] * 8))
    assert oracles.error(result, np.exp(1j * np.array(PHASES))) < 1e-12


def test_a_controlled_snap_in_an_unknown_state_needs_room_and_says_so():
    circuit, device = in_a_row([0.6]), bqsp.presets.ideal(16)
    circuit.append(control(bqsp.SNAPGate(PHASES, 16)), [4, *range(4)])
    circuit.h(4)
    with pytest.raises(bqsp.SynthesisError, match=r'unknown state.*levels="auto"'):
        bqsp.compile_schedule(circuit, device)
    assert simulated_error(circuit, device, levels="auto") < 3e-5


def test_kerr_is_undone_on_every_level_after_gates_on_a_fresh_ancilla(rng):
    circuit, mode, ancilla = blank(8)
    circuit.h(ancilla)
    circuit.append(turn(0.8, 8), [ancilla, *mode])
    circuit.append(control(bqsp.SNAPGate(PHASES, 8)), [ancilla, *mode])
    circuit.rx(0.7, ancilla)
    device, ket = bqsp.presets.strongly_dispersive(8), oracles.random_ket(rng, 8)
    assert replay_error(circuit, device, bqsp.compile_schedule(circuit, device), ket=ket) < 3e-5


def behind_a_barrier(cutoff):
    """Return a selective flip of an ancilla whose state the compiler may not use."""
    circuit, mode, ancilla = blank(cutoff)
    circuit.ry(1.0, ancilla)
    circuit.barrier()
    flips = [[np.diag(np.arange(cutoff) != 1), 1j * np.diag(np.arange(cutoff) == 1)]]
    circuit.append(UnitaryGate(np.block([*flips, flips[0][::-1]])), [*mode, ancilla])
    circuit.append(bqsp.ModeRotationGate(0, cutoff), mode)
    return circuit


def test_kerr_that_cannot_be_undone_is_counted_and_warned_of():
    circuit, device = behind_a_barrier(4), oracles.strong(4, pulse_duration=0.0)
    ket = oracles.unit([1, 1, 1, 1])
    with pytest.warns(UserWarning, match="cannot undo Kerr") as caught:
        error = simulated_error(circuit, device, ket)
    assert f"{error:.1e}" in str(caught[0].message)
    with pytest.warns(UserWarning, match="cannot undo Kerr"):
        report = bqsp.compile_schedule(circuit, device, initial_state=ket).reports[-1]
    assert report.infidelity == pytest.approx(error * 8 / 9, rel=0.05)
    # It is the mean Kerr of |g> and |e> alone: n(n - 1) less its slope has a variance of 1.
    mean = device.kerr + device.chi_prime / 2
    assert error == pytest.approx((np.pi * mean * report.duration) ** 2, rel=0.05)


def test_cancel_kerr_repays_it_once_the_ancilla_is_reset():
    circuit, device = behind_a_barrier(4), oracles.strong(4, pulse_duration=0.0, readout_duration=0)
    ket = oracles.unit([1, 1, 1, 1])
    halves = Statevector(np.append(ket, 0 * ket)).evolve(circuit).data.reshape(2, -1)
    circuit.reset(2)
    state = bqsp.simulate(circuit, device, initial_state=ket, cancel_kerr=True).mode_state().data
    np.testing.assert_allclose(state, halves.T @ halves.conj(), atol=1e-6)


def test_with_room_and_a_followed_state_displacements_undo_it():
    circuit, device = behind_a_barrier(16), oracles.strong(16, pulse_duration=0.0)
    assert simulated_error(circuit, device, oracles.coherent(1, 16), levels="auto") < 2e-5


def test_a_controlled_block_of_gaussian_gates(rng):
    block, modes, _ = blank(4, modes=2)
    block = QuantumCircuit(4, global_phase=0.3)
    block.append(bqsp.BeamSplitterGate(0.6, 4, phi=0.2), modes)
    block.append(bqsp.DisplacementGate(0.2j, 4), modes[2:])
    block.append(bqsp.ModeRotationGate(0.9, 4), modes[:2])
    circuit = QuantumCircuit(5)
    circuit.h(4)
    circuit.append(control(block.to_gate(), 0), [4, *modes])
    circuit.append(control(bqsp.BeamSplitterGate(0.4, 4)), [4, *modes[2:], *modes[:2]])
    circuit.h(4)
    device = bqsp.Device.dispersive([2e6, -1.3e6], 4, pulse_duration=0, switchable=True)
    assert simulated_error(circuit, device, oracles.random_ket(rng, 16)) < 1e-12


def test_a_controlled_preparation():
    circuit, mode, ancilla = blank(16)
    circuit.h(ancilla)
    circuit.append(control(bqsp.StatePreparationGate([0, 1], 16)), [ancilla, *mode])
    circuit.h(ancilla)
    assert simulated_error(circuit, bqsp.presets.ideal(16)) < 3e-5


def test_a_controlled_phase_gate_on_two_modes_is_refused():
    circuit, modes, ancilla = blank(4, modes=2)
    circuit.append(control(bqsp.TwoModeModKGate([0, 1], 4)), [ancilla, *modes])
    with pytest.raises(ValueError, match="no phase gate on two modes"):
        bqsp.compile_schedule(circuit, bqsp.Device.dispersive([2e6, 2e6], 4))
