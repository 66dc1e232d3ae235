import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp import Device, Schedule
from qiskit_bosonic_qsp._limits import MAX_SAMPLES
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.blocks import unitary
from tests.oracles import circuit_of, error, operators, strong

TWO = Device.dispersive(
    [-2e6, 1e6], 3, switchable=[False, True], granularity=2, max_drive=5e7, max_mode_drive=1e7
)
JC = Device.jaynes_cummings(5e6, 3, pulse_duration=2e-9)
STRETCHES = st.lists(st.tuples(st.booleans(), st.sampled_from([2, 4, 20])), min_size=1, max_size=5)


@given(data=st.data(), exchange=st.booleans())
def test_any_waveforms_come_back(data, exchange):
    rng = np.random.default_rng(3)
    others = ("detuning0", "coupler0_0") if exchange else ("mode1", "mixer1_0", "coupler0_1")
    waveforms = {}
    for name in ("ancilla0", "mode0", *others):
        on, lengths = zip(*data.draw(STRETCHES), strict=True)
        phases = np.exp(1j * rng.uniform(-3, 3, len(on))) if exchange else 1
        values = np.resize(np.repeat(on * np.ones(len(on)) * phases, lengths), 60)
        if not name.startswith("coupler"):
            values = values * rng.uniform(1e6, 5e6, 60) * np.exp(1j * rng.uniform(-3, 3, 60))
        waveforms[name] = values.real if name == "detuning0" else values
    schedule = Schedule.from_waveforms(waveforms, JC if exchange else TWO)
    assert schedule.duration == pytest.approx(60e-9)
    returned = schedule.waveforms()
    for name, samples in waveforms.items():
        np.testing.assert_allclose(returned.get(name, np.zeros(60)), samples, rtol=1e-12)


def test_silence_is_a_wait_and_only_overlap_is_a_chord():
    ancilla, mode = np.zeros((2, 100_000))
    ancilla[:20], ancilla[24:40], mode[30:50], ancilla[-10:] = 1e7, 2e7, 3e6, 1e7
    schedule = Schedule.from_waveforms({"ancilla0": ancilla, "mode0": mode}, strong(4))
    found = [(type(each), round(each.duration / 1e-9)) for each in schedule.operations]
    assert found == [
        (op.Play, 30),
        (op.MultiPlay, 10),
        (op.Play, 10),
        (op.Wait, 99940),
        (op.Play, 10),
    ]


def test_free_form_pulses_do_what_dense_exponentials_say(engine, rng):
    device = strong(10, kerr=0, chi_prime=0)
    a, b = (each.full() for each in operators(device))
    drives = np.array([[2e7], [4e6]]) * (rng.normal(size=(2, 30)) + 1j * rng.normal(size=(2, 30)))
    ket = np.eye(20)[0]
    for w, e in drives.T:
        half = (w * b.T + e * a.T + device.chi * a.T @ a @ b.T @ b) / 2
        ket = expm(-2j * np.pi * (half + half.conj().T) * 1e-9) @ ket
    schedule = Schedule.from_waveforms({"ancilla0": drives[0], "mode0": drives[1]}, device)
    parts = ket.reshape(2, 10)
    state = bqsp.simulate(schedule, device, engine=engine).mode_state().data
    np.testing.assert_allclose(state, parts.T @ parts.conj(), atol=1e-6)


@pytest.mark.parametrize("device", [strong(3), JC], ids=["dispersive", "exchange"])
def test_a_replay_with_its_frames_makes_the_gate(device):
    circuit = circuit_of(bqsp.ModeRotationGate(0.8, 3), bqsp.SNAPGate([0.0, 1.1, -0.4], 3))
    circuit.barrier()
    circuit.append(bqsp.ModeRotationGate(0.5, 3), [0, 1])
    schedule = bqsp.compile_schedule(circuit, device)

    def fidelity(**frames):
        replay = Schedule.from_waveforms(schedule.waveforms(), device, **frames)
        return bqsp.average_gate_fidelity(replay, device, target=circuit)

    assert fidelity(frames=schedule.frames) > 1 - 1e-5
    assert fidelity() < 0.99


def test_an_ancillas_frame_is_carried_over_too():
    device, circuit = strong(2), QuantumCircuit(2)
    circuit.h(1)
    circuit.s(1)
    schedule = bqsp.compile_schedule(circuit, device)
    replay = Schedule.from_waveforms(
        schedule.waveforms(), device, ancilla_frames=schedule.ancilla_frames
    )
    ket = np.eye(4)[0]
    for operation in replay.operations:
        ket = unitary(system_of(device), operation) @ ket
    assert ket[2] / ket[0] == pytest.approx(1j)


def test_pulses_from_elsewhere_can_be_budgeted_and_stored(tmp_path):
    device = bqsp.presets.strongly_dispersive(8, ancilla_levels=2)
    schedule = Schedule.from_waveforms({"mode0": [1j * 0.3 / (np.pi * 20e-9)] * 20}, device)
    assert error(bqsp.simulate(schedule, device), np.eye(8)[0]) == pytest.approx(0.086, abs=1e-3)
    budget = bqsp.error_budget(schedule, device, target=bqsp.DisplacementGate(0.3, 8), levels=2)
    assert 0 < budget.total < 1e-4
    schedule.to_file(tmp_path / "pulses.json")
    assert Schedule.from_file(tmp_path / "pulses.json") == schedule


ONE = [1e6, 1e6]


@pytest.mark.parametrize(
    ("waveforms", "frames", "message"),
    [
        (np.ones((2, 2)), None, "must map channels"),
        ({}, None, "is empty"),
        ({"qubit": ONE}, None, "'qubit' is no channel"),
        ({0: ONE}, None, "0 is no channel"),
        ({"mode2": ONE}, None, "has no 'mode2'"),
        ({"mode0": ONE, "mode1": ONE * 2}, None, "equally long.*'mode1': 4"),
        ({"mode0": [1e6] * 3}, None, "granularity=2.*1 zeros"),
        ({"mode0": [ONE, ONE]}, None, r"\['mode0'\] must be one row.*\(2, 2\)"),
        ({"mode0": [1e6, np.nan]}, None, r"\['mode0'\] must be finite"),
        ({"mode0": ["a", "b"]}, None, "numbers only"),
        ({"mode0": [2e7, 0]}, None, "20 MHz, above max_mode_drive"),
        ({"ancilla0": [6e7, 0]}, None, "60 MHz, above max_drive"),
        ({"detuning0": [1e6j, 0]}, None, "must be real"),
        ({"coupler0_0": [1, 1]}, None, "not switchable"),
        ({"coupler0_1": [1, 0.4]}, None, "switch.*sample 1"),
        ({"coupler0_1": [1, 0]}, None, "only every granularity=2"),
        ({"mode0": np.broadcast_to(0.0, MAX_SAMPLES + 2)}, None, "past the limit"),
        ({"mode0": ONE}, [0.1], "each of the 2 mode"),
        ({"mode0": ONE}, [0.1, np.inf], r"frames\[1\] must be finite"),
    ],
)
def test_what_the_device_cannot_play_is_refused_by_name(waveforms, frames, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Schedule.from_waveforms(waveforms, TWO, frames=frames)


def test_samples_past_any_drive_are_refused_without_a_limit_too():
    with pytest.raises(ValueError, match=r"1e\+15 Hz, past the limit of 100 GHz"):
        Schedule.from_waveforms({"mode0": [1e15] * 4}, Device.dispersive(-2e6, 4))


def test_likely_slips_get_a_warning():
    with pytest.warns(UserWarning, match="only 0.02 Hz"):
        Schedule.from_waveforms({"ancilla0": [0.02, 0.01]}, TWO)
    with pytest.warns(UserWarning, match="coupling is off"):
        Schedule.from_waveforms({"detuning0": ONE}, JC)


@pytest.mark.parametrize(
    ("name", "operation"),
    [
        ("initialize", op.Initialize((0,), (0j, 1j, 0j))),
        ("measure", op.MeasureFock(0, 0, 0)),
        ("reset", op.ResetFock(0, 0)),
    ],
)
def test_waveforms_say_what_they_leave_out(name, operation):
    with pytest.warns(UserWarning, match=f"leave out '{name}' on a mode"):
        Schedule(TWO, (op.Repeat(2, (operation,)),)).waveforms()
