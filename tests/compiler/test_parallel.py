"""Instructions on uncoupled parts of a device at the same time."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp
from tests.oracles import error, random_ket, unit, ways_in

A, B, QA, QB = [0, 1], [2, 3], 4, 5
KET = np.kron(unit([1, 1j, 1, 0.5]), unit([1, 1, -1, 1]))
FAST = {"method": "kernel"}


def two_cavities(chi_b=-1.5e6, cutoff=4, **fields):
    fields = {"readout_duration": 400e-9, "granularity": 4, **fields}
    return bqsp.Device.dispersive(chi=[[-2e6, 0], [0, chi_b]], cutoff=[cutoff] * 2, **fields)


DEVICE = two_cavities()


def circuit_with(*placed, clbits=2):
    circuit = QuantumCircuit(6, clbits)
    for each in placed:
        circuit.append(*each)
    return circuit


PARITIES = circuit_with((bqsp.ParityMeasure(4), A, [0]), (bqsp.ParityMeasure(4), B, [1]))


def both(circuit, device, **options):
    return [
        bqsp.compile_schedule(circuit, device, parallel=flag, **{**FAST, **options})
        for flag in (False, True)
    ]


def run(schedule, device, ket=KET, engine="native"):
    return bqsp.simulate(schedule, device, initial_state=ket, engine=engine)


def assert_same_branches(first, second, tolerance):
    for key, branch in first.branches.items():
        if branch.probability > 1e-4:
            other = second.branches[key]
            assert other.probability == pytest.approx(branch.probability, abs=tolerance)
            difference = other.mode_state().data - branch.mode_state().data
            assert np.linalg.norm(difference) < tolerance


def test_two_parities_take_the_time_of_one_and_have_its_branches(engine):
    serial, parallel = both(PARITIES, DEVICE)
    assert parallel.duration == pytest.approx(max(r.duration for r in serial.reports), rel=1e-9)
    assert parallel.reports == serial.reports
    result = run(parallel, DEVICE, engine=engine)
    for a, b in np.ndindex(2, 2):
        part = KET * np.kron(np.arange(4) % 2 == b, np.arange(4) % 2 == a)
        assert result.branches[f"{b}{a}"].probability == pytest.approx(
            sum(abs(part) ** 2), abs=1e-4
        )
        assert error(result.branches[f"{b}{a}"], part) < 1e-4


def test_every_way_in_and_the_file_hold_it(tmp_path):
    _, parallel = both(PARITIES, DEVICE)
    for each in ways_in(PARITIES, DEVICE, parallel=True, **FAST):
        again = bqsp.compile_schedule(each, DEVICE, parallel=True, **FAST)
        assert again == parallel
        assert each is PARITIES or bqsp.lowering_reports(each) == parallel.reports
    parallel.to_file(tmp_path / "both.json")
    assert bqsp.Schedule.from_file(tmp_path / "both.json") == parallel


def test_the_waveforms_do_both_gates_under_a_dense_exponential():
    device = two_cavities(cavity_detuning=[3e4, -2e4])
    phases = np.array([0, 1, 2.5, 0]), np.array([0, 0, 1.5, 3])
    circuit = circuit_with((bqsp.SNAPGate(phases[0], 4), A), (bqsp.SNAPGate(phases[1], 4), B))
    serial, parallel = both(circuit, device)
    assert parallel.duration == pytest.approx(max(r.duration for r in serial.reports))
    rows, n, lower = parallel.waveforms(), np.arange(4), np.kron([[0, 1], [0, 0]], np.eye(4))
    for m, chi in enumerate((-2e6, -1.5e6)):
        static = np.diag(np.r_[0 * n, chi * n] + device.cavity_detuning[m] * np.r_[n, n])
        state = np.r_[np.full(4, 0.5), np.zeros(4)]
        for sample in rows[f"ancilla{m}"]:
            drive = sample * lower.T / 2
            state = expm(-2j * np.pi * device.dt * (static + drive + drive.conj().T)) @ state
        wanted = np.exp(1j * (phases[m] - parallel.frames[m] * n)) / 2
        assert 1 - abs(np.vdot(wanted, state[:4])) ** 2 < 2e-5


def test_cross_kerr_is_counted_once_in_the_reports():
    device = two_cavities(cross_kerr=-5e3)
    circuit = circuit_with((bqsp.ModKGate([0, 1, 2], 4), A), (bqsp.ModKGate([0, 2, 1], 4), B))
    ket, gate = np.full(16, 0.25), np.exp(1j * np.add.outer([0, 2, 1, 0], [0, 1, 2, 0])).ravel()
    with pytest.warns(UserWarning, match="cross-Kerr of modes 0 and 1 acts during instructions"):
        schedule = bqsp.compile_schedule(circuit, device, initial_state=ket, parallel=True, **FAST)
    actual = error(run(schedule, device, ket), gate * ket)
    assert actual > 1e-3
    assert sum(r.infidelity for r in schedule.reports) == pytest.approx(actual, rel=0.1)


def test_the_kerr_of_a_cavity_that_waits_is_reported_or_undone():
    device = two_cavities(kerr=-2e4, chi_b=-0.5e6)
    circuit = circuit_with((bqsp.ModKGate([0, 1, 2], 4), A), (bqsp.ModKGate([0, 2, 1], 4), B))
    ket, gate = np.full(16, 0.25), np.exp(1j * np.add.outer([0, 2, 1, 0], [0, 1, 2, 0])).ravel()
    with pytest.warns(UserWarning, match="Mode 0 idles during the instructions on other parts"):
        schedule = bqsp.compile_schedule(circuit, device, initial_state=ket, parallel=True, **FAST)
    actual = error(run(schedule, device, ket), gate * ket)
    assert schedule.reports[0].infidelity == pytest.approx(0.8 * actual, rel=0.02)
    cancelled = bqsp.compile_schedule(circuit, device, parallel=True, cancel_kerr=True, **FAST)
    assert error(run(cancelled, device, ket), gate * ket) < 1e-4


def test_noise_is_counted_for_the_shorter_time():
    device = two_cavities(cavity_t1=2e-4, ancilla_t1=1e-4, ancilla_t2=1e-4)
    circuit = circuit_with((bqsp.ModKGate([0, 1, 2], 4), A), (bqsp.ModKGate([0, 2, 1], 4), B))
    serial, parallel = (
        sum(r.noisy_infidelity for r in each.reports) for each in both(circuit, device)
    )
    actual = 1 - bqsp.average_gate_fidelity(circuit, device, parallel=True, engine="native", **FAST)
    assert parallel < 0.8 * serial
    assert parallel == pytest.approx(actual, rel=0.25)


def test_a_gate_plays_during_the_other_cavitys_readout():
    gate = bqsp.ModKGate([0, 1, 2, 0.5], 4)
    circuit = circuit_with(
        (bqsp.ParityMeasure(4), A, [0]), (gate, B), (bqsp.ParityMeasure(4), A, [1])
    )
    serial, parallel = both(circuit, DEVICE)
    first, middle, last = (report.duration for report in serial.reports)
    assert parallel.duration == pytest.approx(max(first + last, middle))
    assert_same_branches(run(serial, DEVICE), run(parallel, DEVICE), 1e-9)


def test_a_correction_that_depends_on_the_outcome_follows_the_group():
    kraus = bqsp.KrausMeasure([0.6, 0.8j, 0.6, 0.8], [0.8j, -0.6, 0.8, 0.6j], 4)
    circuit = circuit_with((kraus, A, [0]), (kraus, B, [1]), (bqsp.SNAPGate({1: 1.0}, 4), A))
    device = two_cavities(cavity_detuning=[3e4, -2e4], pulse_duration=0, granularity=1)
    serial, parallel = both(circuit, device, method="paper")
    with pytest.raises(ValueError, match="branches"):
        _ = parallel.duration
    assert_same_branches(run(serial, device), run(parallel, device), 1e-9)


def test_the_followed_state_knows_that_readouts_are_simultaneous():
    # In turn, the second ancilla would rotate its cavity by 3.8 rad while the first is read.
    device = two_cavities(cutoff=8, pulse_duration=0, granularity=1)
    circuit = QuantumCircuit(8, 2)
    circuit.append(bqsp.ModeRotationGate(0, 8), range(3))
    circuit.append(bqsp.DisplacementGate(0.5, 8), range(3, 6))
    circuit.x([6, 7])
    circuit.measure([6, 7], [0, 1])
    circuit.reset([6, 7])
    circuit.append(bqsp.DisplacementGate(-0.5, 8), range(3, 6))
    circuit.append(bqsp.StatePreparationGate(unit([1, 0.3]), 8), range(3, 6))
    schedule = bqsp.compile_schedule(circuit, device, levels="auto", tolerance=1e-3, parallel=True)
    assert schedule.duration == pytest.approx(400e-9 + schedule.reports[-1].duration)
    wanted = np.kron(np.pad([1, 0.3], (0, 6)), np.eye(8)[0])
    assert error(run(schedule, device, None).branches["11"], wanted) < 2e-3


def test_an_excited_ancilla_does_not_wait_for_the_other_cavity():
    circuit = circuit_with((bqsp.ModKGate([0, 1, 2], 4), A), (bqsp.ModeRotationGate(0, 4), B))
    circuit.id(QA)
    circuit.h(QB)
    circuit.delay(100)
    circuit.h(QB)
    circuit.measure(QB, 0)
    device, ket = two_cavities(pulse_duration=0, granularity=1), np.eye(16)[4]
    schedule = bqsp.compile_schedule(circuit, device, initial_state=ket, parallel=True)
    ramsey = np.sin(np.pi * 1.5e6 * 100e-9) ** 2
    assert run(schedule, device, ket).branches["01"].probability == pytest.approx(ramsey)


def test_heralds_in_a_loop():
    circuit = circuit_with()
    with circuit.for_loop(range(2)):
        for mode in A, B:
            circuit.append(bqsp.ModKGate([0, 1, 2], 4), mode)
    serial, parallel = both(circuit, DEVICE, herald=True)
    assert parallel.registers == serial.registers
    assert_same_branches(run(serial, DEVICE), run(parallel, DEVICE), 1e-6)


def test_a_barrier_a_shared_bit_and_a_shared_ancilla_keep_the_turns():
    fenced = circuit_with((bqsp.ParityMeasure(4), A, [0]))
    fenced.barrier()
    fenced.append(bqsp.ParityMeasure(4), B, [1])
    one_bit = circuit_with((bqsp.ParityMeasure(4), A, [0]), (bqsp.ParityMeasure(4), B, [0]))
    shared = bqsp.presets.ideal([4, 4], switchable=True)
    alone = QuantumCircuit(4, 2)
    alone.append(bqsp.ParityMeasure(4), A, [0])
    alone.append(bqsp.ParityMeasure(4), B, [1])
    for circuit, device in (fenced, DEVICE), (one_bit, DEVICE), (alone, shared):
        serial, parallel = both(circuit, device)
        assert parallel.duration == pytest.approx(serial.duration)
        assert_same_branches(run(serial, device), run(parallel, device), 1e-9)


def test_a_third_ancilla_in_its_ground_state_does_not_join_the_cavities():
    chi = [[-2e6, 0], [0, -1.5e6], [-1e6, -1e6]]
    device = bqsp.Device.dispersive(chi=chi, cutoff=[4, 4], readout_duration=400e-9)
    circuit = QuantumCircuit(7, 3).compose(PARITIES, range(6), range(2))
    circuit.append(bqsp.JointParityMeasure((4, 4)), A + B, [2])
    serial, parallel = both(circuit, device)
    first, second, joint = (report.duration for report in serial.reports)
    assert parallel.duration == pytest.approx(max(first, second) + joint)
    assert_same_branches(run(serial, device), run(parallel, device), 1e-9)


def test_a_device_with_no_common_time_grid_says_so():
    device = two_cavities(pulse_duration=0, displacement_duration=16e-9, granularity=1)
    with pytest.warns(UserWarning, match="parallel=True has no effect"):
        serial, parallel = both(PARITIES, device)
    assert parallel.operations == serial.operations


def test_it_does_not_reach_a_circuit_that_is_lowered_already():
    lowered = bqsp.generate_pass_manager(DEVICE, **FAST).run(PARITIES)
    with pytest.warns(UserWarning, match="parallel does not reach parity_measure"):
        bqsp.compile_schedule(lowered, DEVICE, parallel=True)


def place(circuit, kind, side):
    mode, ancilla = (A, QA) if side == 0 else (B, QB)
    if kind == "snap":
        circuit.append(bqsp.ModKGate([0, 1, 2], 4), mode)
    elif kind == "rotation":
        circuit.append(bqsp.ModeRotationGate(0.7, 4), mode)
    elif kind == "displacement":
        circuit.append(bqsp.DisplacementGate(0.1j, 4), mode)
    elif kind in ("parity", "parity to bit 0"):
        circuit.append(bqsp.ParityMeasure(4), mode, [side * (kind == "parity")])
    elif kind == "readout":
        circuit.rx(1.0, ancilla)
        circuit.measure(ancilla, side)
        circuit.reset(ancilla)
    elif kind == "splitter":
        circuit.append(bqsp.BeamSplitterGate(0.2, (4, 4)), A + B)
    else:
        with circuit.if_test((side, 1)):
            place(circuit, "snap", 0)
            place(circuit, "displacement", 1)


KINDS = ["snap", "rotation", "displacement", "parity", "parity to bit 0"]
KINDS += ["readout", "splitter", "branch"]
DEVICES = [
    two_cavities(cavity_detuning=[3e4, -2e4], assignment_error=0.02),
    two_cavities(pulse_duration=0, granularity=1),
    two_cavities(switchable=True),
]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(st.tuples(st.sampled_from(KINDS), st.integers(0, 1)), min_size=3, max_size=7),
    st.sampled_from(DEVICES),
    st.booleans(),
)
def test_random_circuits_have_the_same_branches_either_way(steps, device, herald):
    circuit, ket = circuit_with(), random_ket(np.random.default_rng(0), 16)
    for kind, side in steps:
        place(circuit, kind, side)
    with warnings.catch_warnings():
        # Both ways meet the same cutoffs and detuned pulses.
        warnings.simplefilter("ignore")
        serial, parallel = both(circuit, device, herald=herald)
        assert [r.name for r in serial.reports] == [r.name for r in parallel.reports]
        assert_same_branches(run(serial, device, ket), run(parallel, device, ket), 3e-3)
