import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

import qiskit_bosonic_qsp as bqsp
from tests.oracles import (
    circuit_of,
    error,
    gate_error,
    random_ket,
    random_phases,
    replayed_gate,
    strong,
    ways_in,
)

APART = strong([4, 4], chi=[[-2.2e6, 0], [0, -1.7e6]], kerr=[-5e3, -20e3])


def names(circuit, device, **options):
    schedule = bqsp.compile_schedule(circuit, device, cancel_kerr=True, **options)
    return [report.name for report in schedule.reports]


def infidelity(circuit, device, **options):
    return 1 - bqsp.average_gate_fidelity(circuit, device, engine="native", **options)


@pytest.mark.parametrize("ancilla_levels", [2, 3])
def test_the_next_gate_undoes_a_long_delay(ancilla_levels, rng):
    device, gate = strong(8, ancilla_levels=ancilla_levels), bqsp.SNAPGate(random_phases(rng, 8), 8)
    circuit = QuantumCircuit(3)
    circuit.delay(37, unit="us")
    circuit.append(gate, range(3))
    schedule = bqsp.compile_schedule(circuit, device, cancel_kerr=True)
    assert [report.name for report in schedule.reports] == ["snap"]
    assert gate_error(replayed_gate(schedule, device, 8), gate.to_matrix()) < 5e-5
    assert infidelity(circuit, device) > 0.5


def test_a_gate_of_its_own_comes_before_a_displacement_and_at_the_end():
    device, circuit = strong(8), QuantumCircuit(3)
    circuit.delay(5, unit="us")
    circuit.append(bqsp.DisplacementGate(0.05, 8), range(3))
    circuit.delay(5, unit="us")
    assert names(circuit, device, levels=6) == ["cancel_kerr", "displacement", "cancel_kerr"]
    ket = np.array([1, 1, 1, 1, 0, 0, 0, 0]) / 2
    result = bqsp.simulate(circuit, device, initial_state=ket, cancel_kerr=True, engine="native")
    assert error(result, bqsp.DisplacementGate(0.05, 8).to_matrix() @ ket) < 5e-5


def test_nothing_is_played_for_kerr_that_a_frame_can_follow():
    circuit = QuantumCircuit(3)
    circuit.delay(20, unit="ns")
    assert names(circuit, strong(8), levels=3) == []
    circuit.delay(100, unit="us")
    assert names(circuit, strong(8), levels="auto") == []


def test_a_loop_that_ends_in_a_delay_pays_no_gate_per_pass():
    circuit = QuantumCircuit(2)
    with circuit.for_loop(range(5)):
        circuit.append(bqsp.SNAPGate([0, 1, 3], 4), range(2))
        circuit.delay(10, unit="us")
    assert names(circuit, strong(4)) == ["cancel_kerr", "snap", "cancel_kerr"]
    assert infidelity(circuit, strong(4), cancel_kerr=True, tolerance=1e-8) < 1e-6


def test_a_lowered_circuit_is_not_corrected_twice():
    device, circuit = strong(4, kerr=-20e3, chi_prime=0), QuantumCircuit(3, 1)
    circuit.delay(3, unit="us")
    circuit.append(bqsp.SNAPGate([0, 1, 3], 4), range(2))
    circuit.measure(2, 0)
    for program in ways_in(circuit, device, cancel_kerr=True):
        assert infidelity(program, device, target=circuit, cancel_kerr=True) < 5e-5


def test_it_warns_where_the_ancilla_is_never_free():
    circuit = QuantumCircuit(3)
    circuit.h(2)
    circuit.barrier()
    circuit.initialize([0.5] * 4, range(2))
    circuit.delay(30, unit="us")
    with pytest.warns(UserWarning, match="cancel_kerr leaves .* reset it"):
        bqsp.compile_schedule(circuit, bqsp.presets.ideal(4, kerr=-4e3), cancel_kerr=True)


def test_it_is_undone_while_the_ancilla_is_still_in_the_ground_state():
    circuit, mode = QuantumCircuit(5, 1), range(4)
    circuit.append(bqsp.DisplacementGate(0.8, 16), mode)
    circuit.delay(30, unit="us")
    circuit.reset(4)
    circuit.h(4)
    circuit.append(bqsp.ConditionalDisplacementGate(0.4j, 16), circuit.qubits)
    circuit.h(4)
    circuit.measure(4, 0)
    exact, found = (
        bqsp.simulate(
            circuit, bqsp.presets.ideal(16, kerr=kerr), cancel_kerr=True, engine="native"
        ).probability(c=0)
        for kerr in (0, -4e3)
    )
    assert exact == pytest.approx((1 + np.exp(-0.32) * np.cos(1.28)) / 2)
    assert found == pytest.approx(exact, abs=1e-3)


def test_the_kerr_of_a_delay_with_an_excited_ancilla_is_undone_in_advance():
    circuit, ket = QuantumCircuit(bqsp.qumode_register(4), QuantumRegister(1)), np.full(4, 0.5)
    circuit.x(2)
    circuit.delay(20, unit="us")
    device = bqsp.presets.ideal(4, chi=1e6, kerr=-4e3)
    result = bqsp.simulate(circuit, device, initial_state=ket, cancel_kerr=True, engine="native")
    assert error(result, ket) < 2e-5
    with pytest.warns(UserWarning, match="cancel_kerr leaves .* in a delay"):
        result = bqsp.simulate(
            circuit, device.replace(chi_prime=-2e3), initial_state=ket, cancel_kerr=True
        )
    assert result.schedule.reports[-1].infidelity == pytest.approx(error(result, ket), rel=0.05)


def test_it_is_undone_before_a_pulse_of_ones_own_on_the_mode():
    device, circuit = strong(8), QuantumCircuit(3)
    circuit.delay(20, unit="us")
    circuit.append(bqsp.ModeRotationGate(0, 8), range(3))
    schedule = bqsp.generate_pass_manager(device).run(circuit_of(bqsp.DisplacementGate(0.1, 8)))
    (pulse,) = (each for each in schedule.data if isinstance(each.operation, bqsp.DrivePulse))
    circuit.add_bits(schedule.qubits[3:])
    circuit.append(pulse.operation, circuit.qubits)
    ket = np.array([1, 1, 1, 1, 0, 0, 0, 0]) / 2
    result = bqsp.simulate(circuit, device, initial_state=ket, cancel_kerr=True, engine="native")
    assert error(result, bqsp.DisplacementGate(0.1, 8).to_matrix() @ ket) < 5e-5


@pytest.mark.parametrize("pulse_duration", [0, 16e-9])
def test_what_a_step_cannot_absorb_is_undone_before_it(pulse_duration, rng):
    device = bqsp.Device.dispersive(
        [-2e6, -2e6], [3, 3], kerr=-1e3, switchable=True, pulse_duration=pulse_duration
    )
    circuit, ket = QuantumCircuit(4, 1), random_ket(rng, 9)
    circuit.delay(20, unit="us")
    circuit.append(bqsp.JointParityMeasure([3, 3]), circuit.qubits, [0])
    assert names(circuit, device)[:3] == ["cancel_kerr", "cancel_kerr", "joint_parity_measure"]
    result = bqsp.simulate(circuit, device, initial_state=ket, cancel_kerr=True, engine="native")
    even = ket * (np.add.outer(range(3), range(3)).ravel() % 2 == 0)
    assert error(result.where(c=0), even / np.linalg.norm(even)) < 1e-4


def add_something(circuit, rng, depth=0):
    mode, bit = circuit.qregs[rng.integers(2)], circuit.clbits[0]
    match rng.integers(7 if depth < 2 else 4):
        case 0 | 1:
            circuit.delay(int(rng.integers(500, 9000)), mode, "ns")
        case 2:
            circuit.append(bqsp.SNAPGate(random_phases(rng, 4), 4), mode)
        case 3:
            circuit.append(bqsp.ParityMeasure(4), mode, [bit])
        case 4:
            with circuit.if_test((bit, 1)):
                add_something(circuit, rng, depth + 1)
        case _:
            with circuit.for_loop(range(3)):
                add_something(circuit, rng, depth + 1)
                if rng.random() < 0.5:
                    with circuit.if_test((bit, 1)):
                        circuit.break_loop()
                add_something(circuit, rng, depth + 1)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_two_modes_through_control_flow(seed):
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(*map(bqsp.qumode_register, (4, 4)), ClassicalRegister(1))
    for _ in range(4):
        add_something(circuit, rng)
    assert infidelity(circuit, APART, cancel_kerr=True, method="kernel", tolerance=1e-8) < 1e-6


def test_a_report_counts_the_mode_that_idles(rng):
    circuit, ket = QuantumCircuit(4), np.kron(random_ket(rng, 4), random_ket(rng, 4))
    circuit.append(bqsp.SNAPGate([0, 1, 3], 4), [0, 1])
    schedule = bqsp.compile_schedule(circuit, APART)
    found = infidelity(schedule, APART, target=circuit)
    assert found > 1e-3
    assert schedule.reports[0].infidelity == pytest.approx(found, rel=0.25)
    assert bqsp.compile_schedule(circuit, APART, levels=[4, 1]).reports[0].infidelity < 1e-5
    with pytest.warns(UserWarning, match="Mode 1 idles during snap"):
        bqsp.simulate(circuit, APART, initial_state=ket, engine="native")


def test_cross_kerr_that_no_fit_sees_is_counted_and_warned_of():
    device, ket = APART.replace(kerr=0, cross_kerr=-10e3), np.full(16, 0.25)
    circuit = circuit_of(bqsp.SNAPGate([0, 1, 3], 4))
    with pytest.warns(UserWarning, match="cross-Kerr of modes 0 and 1"):
        schedule = bqsp.compile_schedule(circuit, device, initial_state=ket)
    found = infidelity(schedule, device, target=circuit)
    assert schedule.reports[0].infidelity == pytest.approx(found, rel=0.05)


@pytest.mark.parametrize("lowered_with_it", [False, True])
def test_lowered_waits_and_readouts_are_corrected_once(lowered_with_it):
    device, circuit = bqsp.presets.ideal(4, kerr=-500, readout_duration=1e-6), QuantumCircuit(3, 1)
    circuit.append(bqsp.ModeRotationGate(0, 4), [0, 1])
    circuit.delay(1, unit="us")
    circuit.measure([2, 2], [0, 0])
    lowered = bqsp.generate_pass_manager(device, cancel_kerr=lowered_with_it, levels=3).run(circuit)
    options = {"cancel_kerr": True, "levels": 3}
    ket = np.array([1, 1, 1, 0]) / 3**0.5
    for each in (lowered, circuit):
        result = bqsp.simulate(each, device, initial_state=ket, engine="native", **options)
        assert error(result, ket) < 1e-5


@pytest.mark.parametrize(
    ("device", "alpha", "options"),
    [
        (bqsp.presets.large_displacements(16).noiseless(), 25, {"cancel_kerr": True}),
        (bqsp.Device.dispersive(chi=-2e6, cutoff=64, kerr=-300), 4, {"levels": 2}),
    ],
    ids=["past the cutoff", "past the promise"],
)
def test_kerr_beyond_the_assumed_levels_is_warned_of_with_its_size(device, alpha, options):
    circuit = QuantumCircuit(bqsp.qumode_register(device.cutoff))
    circuit.append(bqsp.DisplacementGate(alpha, device.cutoff), circuit.qubits)
    circuit.delay(2, unit="us")
    circuit.append(bqsp.DisplacementGate(-alpha, device.cutoff), circuit.qubits)
    with pytest.warns(UserWarning, match=f"about {alpha**2} photons") as caught:
        schedule = bqsp.compile_schedule(circuit, device, **options)
    stated = float(str(caught[0].message).partition("infidelity of about ")[2].split()[0])
    vacuum = bqsp.simulate(schedule, device, engine="native").mode_state().probabilities()[0]
    assert stated == pytest.approx(1 - vacuum, rel=0.25)
    # Without Kerr there is no warning, which would be an error here.
    bqsp.compile_schedule(circuit, device.replace(kerr=0), **options)
