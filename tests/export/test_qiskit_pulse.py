import importlib.util
import sys
import warnings

import numpy as np
import pytest
from scipy.linalg import expm

from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.export import to_qiskit_pulse
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits
from qiskit_bosonic_qsp.pulses.schedule import Schedule

needs_pulse = pytest.mark.skipif(
    importlib.util.find_spec("qiskit.pulse") is None, reason="needs Qiskit 1"
)

DT = 1e-9
DEVICE = Device.dispersive([-2e6, 1e6], [3, 2], kerr=-4e4, switchable=[False, True])
TURN = op.Play("ancilla0", (1e7 + 2e7j, 0j, -3e7 + 0j, 5e7j), DT)
PUSH = op.Play("mode0", (4e7 + 0j, 1e7 - 3e7j), DT)
SCHEDULE = Schedule(
    DEVICE,
    (
        PUSH,
        TURN,
        op.ShiftFrame("mode0", 0.8),
        op.Play("mixer0_1", (3e7j, 4e7 + 0j), DT),
        op.Wait(20 * DT, ("coupler0_1",)),
        op.ShiftFrame("ancilla0", -2.0),
        op.Repeat(2, (TURN, PUSH, op.ShiftFrame("mode1", 0.3))),
        op.MultiPlay((PUSH, op.Play("ancilla0", (2e7j, 1e7 + 0j), DT))),
        op.Wait(7 * DT),
    ),
)


def played(exported):
    """Return each channel's samples, read from the Play instructions."""
    names = {channel: name for name, channel in exported.metadata["channels"].items()}
    samples = {name: np.zeros(exported.duration, complex) for name in names.values()}
    for start, instruction in exported.instructions:
        if type(instruction).__name__ == "Play":
            window = slice(start, start + instruction.duration)
            samples[names[instruction.channel.name]][window] = instruction.pulse.samples
    return samples


@needs_pulse
def test_the_samples_are_the_waveforms_over_the_full_scale():
    with warnings.catch_warnings(action="error"):
        filters = list(warnings.filters)
        exported = to_qiskit_pulse(SCHEDULE)
        assert warnings.filters == filters
    channels = {"ancilla0": "d0", "mode0": "d1", "mode1": "d2"}
    assert exported.metadata == {
        "channels": channels | {"coupler0_1": "u0", "mixer0_1": "u1"},
        "full_scale": 1e8,
        "dt": DT,
        "frames": pytest.approx((0.8, 0.6)),
        "resets": [],
    }
    for name, samples in SCHEDULE.waveforms().items():
        scale = 1 if name == "coupler0_1" else 1e8
        np.testing.assert_allclose(played(exported)[name] * scale, samples, rtol=1e-14)


@needs_pulse
def test_samples_at_full_scale_are_not_clipped():
    samples = 3e7 * (1 + 1e-13) * np.exp(1j * np.arange(200))
    schedule = Schedule(DEVICE.replace(max_drive=3e7), (op.Play("mode1", tuple(samples), DT),))
    np.testing.assert_allclose(played(to_qiskit_pulse(schedule))["mode1"] * 3e7, samples, 1e-11)


@needs_pulse
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_solver_plays_the_export_as_the_logical_pulses():
    dynamics = pytest.importorskip("qiskit_dynamics")
    system = system_of(DEVICE)
    initial = np.eye(system.dim, dtype=complex)[0]
    expected = initial
    *head, loop, chord, wait = SCHEDULE.operations
    for operation in (*head, *2 * loop.body, chord, wait):
        if isinstance(operation, op.ShiftFrame):
            expected = np.exp(1j * operation.angle * system.number(operation.subsystem)) * expected
            continue
        static = system.hamiltonian(operation.couplers).toarray()
        if isinstance(operation, op.Wait):
            expected = expm(-2j * np.pi * operation.duration * static) @ expected
            continue
        for k in range(round(operation.duration / DT)):
            drive = (
                sum(p.samples[k] * system.drive(p.channel) for p in operation.plays).toarray() / 2
            )
            expected = expm(-2j * np.pi * DT * (static + drive + drive.conj().T)) @ expected

    # The Solver takes real signals on carriers. Time is in ns, and frequencies are in GHz.
    exported = to_qiskit_pulse(SCHEDULE)
    channels, scale = exported.metadata["channels"], exported.metadata["full_scale"] * DT
    bare = {"ancilla0": 5.0, "mode0": 7.0, "mode1": 4.0}
    frame = 2 * np.pi * np.diag(sum(f * system.number(name) for name, f in bare.items()))
    operators, carriers = [], {}
    for name, channel in channels.items():
        carriers[channel] = -sum(q * bare[part] for part, q in system.charges(name).items())
        if name.startswith("coupler"):
            operators.append(2 * np.pi * DT * np.diag(system.energies([name]) - system.energies()))
        else:
            drive = system.drive(name).toarray()
            operators.append(2 * np.pi * scale * (drive + drive.conj().T))
    solver = dynamics.Solver(
        static_hamiltonian=frame + 2 * np.pi * DT * system.hamiltonian().toarray(),
        hamiltonian_operators=operators,
        hamiltonian_channels=list(channels.values()),
        channel_carrier_freqs=carriers,
        dt=1.0,
        rotating_frame=frame,
        rwa_cutoff_freq=1.0,
    )
    state = solver.solve(
        [0, exported.duration], initial, exported, method="scipy_expm", max_dt=1 + 1e-9
    ).y[-1]
    angles = dict(zip(("mode0", "mode1"), exported.metadata["frames"], strict=True))
    for name, angle in (angles | {"ancilla0": -2.0}).items():
        state = np.exp(1j * angle * system.number(name)) * state
    np.testing.assert_allclose(state, expected, atol=1e-9)


@needs_pulse
def test_readouts_become_acquisitions():
    frames = (), (op.ShiftFrame("mode0", 1.0),)
    readouts = op.Readout(0, 2, 10 * DT, frames), op.Reset(0), op.Readout(0, None, 0.0)
    exported = to_qiskit_pulse(Schedule(DEVICE, (TURN, *readouts), num_clbits=3))
    found = [
        (start, each.duration, each.channel.name, (each.mem_slot or each.reg_slot).name)
        for start, each in exported.instructions
        if type(each).__name__ == "Acquire"
    ]
    assert found == [(4, 10, "a0", "m2"), (14, 0, "a0", "c0")]
    assert exported.metadata["frames"] is None
    assert exported.metadata["resets"] == [(0, 14)]


@needs_pulse
def test_pulses_that_count_on_a_reset_get_a_warning():
    with pytest.warns(UserWarning, match="cannot reset ancilla0"):
        to_qiskit_pulse(Schedule(DEVICE, (op.Readout(0, 0, 0.0), op.Reset(0), TURN)))


@needs_pulse
def test_an_empty_schedule_is_exported():
    assert to_qiskit_pulse(Schedule(DEVICE, ())).duration == 0


def test_branches_are_sent_to_openqasm():
    with pytest.raises(ValueError, match=r"branches.*to_openqasm3"):
        to_qiskit_pulse(Schedule(DEVICE, (op.If(Bits((0,)), (TURN,)),)))


def test_without_qiskit_pulse_the_version_conflict_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit.pulse", None)
    with pytest.raises(ImportError, match=r'removed in Qiskit 2.*pip install "\.\[dynamics\]"'):
        to_qiskit_pulse(SCHEDULE)
