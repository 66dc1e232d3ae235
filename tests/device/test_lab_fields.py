"""A lab's timing rules, and the smaller terms of its Hamiltonian and its noise."""

import pickle

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp import Device, Schedule
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from tests.oracles import random_ket, strong

PLAIN = Device.dispersive([-2e6, 1.2e6], [3, 2], cavity_t1=[2e-6, 5e-6])
NEW = {"ancilla_detuning": 3e6, "cross_kerr": -1.5e6, "cavity_thermal": [0.3, 0.1]}


def by_qutip(device, ket, stretches):
    a, c, b = (
        qutip.expand_operator(qutip.destroy(n), [2, 2, 3], 2 - i) for i, n in enumerate((3, 2, 2))
    )
    n, m, q = (each.dag() * each for each in (a, c, b))
    static = (-2e6 * n + 1.2e6 * m + device.ancilla_detuning) * q + device.cross_kerr * n * m
    jumps = []
    for lower, t1, heat in zip(
        (a, c), device.cavity_t1, np.resize(device.cavity_thermal, 2), strict=True
    ):
        jumps += [np.sqrt((1 + heat) * 1e-9 / t1) * lower, np.sqrt(heat * 1e-9 / t1) * lower.dag()]
    state = qutip.ket2dm(qutip.tensor(qutip.basis(2), qutip.Qobj(ket, dims=[[2, 3], [1]])))
    for drive, length in stretches:
        hamiltonian = 2e-9 * np.pi * (static + drive * (b + b.dag()) / 2)
        options = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**5}
        state = qutip.mesolve(hamiltonian, state, [0, length], jumps, options=options).states[-1]
    return state.ptrace([1, 2]).full()


@pytest.mark.filterwarnings("ignore:.*cutoff:UserWarning")
@pytest.mark.parametrize("names", [*([name] for name in NEW), list(NEW)], ids="+".join)
def test_each_new_term_and_jump_agrees_with_qutip(names, engine, rng):
    device, ket = PLAIN.replace(**{name: NEW[name] for name in names}), random_ket(rng, 6)
    stretches = [(2e7, 12), (0, 150), (-1e7, 20), (0, 100)]
    samples = np.repeat(*zip(*stretches, strict=True))
    schedule = Schedule.from_waveforms({"ancilla0": samples}, device)
    state = bqsp.simulate(schedule, device, initial_state=ket, engine=engine).mode_state()
    expected = by_qutip(device, ket, stretches)
    np.testing.assert_allclose(state.data, expected, atol=2e-6)
    assert abs(expected - by_qutip(PLAIN, ket, stretches)).max() > 5e-3


def test_a_warm_cavity_relaxes_in_t1_to_its_mean_photon_number():
    device = Device.dispersive(2e6, 12, cavity_t1=10e-6, cavity_thermal=0.2)
    state = bqsp.simulate(Schedule(device, (op.Wait(10e-6),)), device, engine="native").mode_state()
    assert state.probabilities() @ np.arange(12) == pytest.approx(0.2 * (1 - np.exp(-1)), rel=1e-5)
    assert device.noiseless().cavity_thermal == 0


def test_a_local_system_keeps_its_own_detuning_and_cross_kerr():
    table = [[0, 1e3, 2e3], [1e3, 0, 4e3], [2e3, 4e3, 0]]
    device = Device.dispersive([[1e6] * 3] * 2, 2, cross_kerr=table, ancilla_detuning=[5e4, 7e4])
    energies = system_of(device).local(1, [2, 1]).energies()
    np.testing.assert_allclose(energies, [0, 0, 0, 4e3, 7e4, 1.07e6, 1.07e6, 2.074e6])
    assert system_of(device).local(0, [1]).cross_kerr == ()


@pytest.mark.filterwarnings("ignore:.*plain pulse:UserWarning")
@pytest.mark.parametrize(("dt", "granularity"), [(1e-9, 4), (0.5e-9, 16)])
def test_pulses_waits_and_readouts_keep_to_the_grid_and_to_their_own_limits(dt, granularity):
    timing = {"pulse_duration": 31e-9, "displacement_duration": 97e-9, "readout_duration": 503e-9}
    device = strong(8, dt=dt, granularity=granularity, max_drive=4e7, max_mode_drive=1e6, **timing)
    circuit = QuantumCircuit(4, 1)
    circuit.append(bqsp.DisplacementGate(0.25, 8), range(3))
    circuit.delay(41, range(4), "ns")
    circuit.x(3)
    circuit.measure(3, 0)
    schedule = bqsp.compile_schedule(circuit, device, levels=2)
    lengths = [op.duration_of(each) * 1e9 for each in schedule.operations if op.duration_of(each)]
    assert lengths == pytest.approx([96, 96, 40, 32, 504])
    waveforms = schedule.waveforms()
    assert abs(waveforms["mode0"]).max() <= 1e6 < abs(waveforms["ancilla0"]).max() <= 4e7


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"granularity": 0}, "granularity must be from 1"),
        ({"granularity": 2.5}, "granularity must be a whole number"),
        ({"granularity": 32}, "pulse_duration=1.6e-08 is shorter than granularity=32"),
        ({"granularity": 4, "pulse_duration": 0}, "granularity cannot time"),
        ({"displacement_duration": 96}, "displacement_duration=96 .* seconds"),
        ({"displacement_duration": 0, "max_mode_drive": 1e7}, "max_mode_drive cannot limit"),
        ({"max_mode_drive": 10}, "max_mode_drive=10 .* Hz"),
        ({"cavity_thermal": -0.1}, "cavity_thermal must be from 0"),
        ({"cavity_thermal": 0.1, "cavity_t1": None}, "needs cavity_t1"),
        ({"ancilla_detuning": [1e3, 2e3]}, "one per ancilla"),
        ({"cross_kerr": [1e3, 2e3]}, "symmetric table"),
        ({"cross_kerr": [[0, 1e3], [2e3, 0]]}, "symmetric table"),
        ({"cross_kerr": [[1e3, 1e3], [1e3, 0]]}, "0 on its diagonal"),
        ({"cross_kerr": 1e3, "chi": 2e6, "cutoff": 4, "cavity_t1": None}, "needs two modes"),
    ],
)
def test_a_bad_value_gets_an_error_that_names_it(changes, message):
    with pytest.raises(ValueError, match=message):
        PLAIN.replace(**changes)


def test_cross_kerr_has_one_spelling():
    assert PLAIN.replace(cross_kerr=np.array([[0, 5], [5, 0]])) == PLAIN.replace(cross_kerr=5)


def test_objects_stored_without_the_new_fields_are_equal_to_new_ones():
    device = pickle.loads(pickle.dumps(PLAIN))
    system = system_of(device)
    for name in (*NEW, "granularity", "displacement_duration", "max_mode_drive"):
        del vars(device)[name]
        vars(system).pop(name, None)
    old = pickle.loads(pickle.dumps(device))
    assert len({old, PLAIN, old.replace(kerr=0)}) == 1
    assert len({system_of(old), system_of(PLAIN), System(**vars(system))}) == 1


@pytest.mark.parametrize(("level", "wrong"), [(0, 0.01), (1, 0.07)])
def test_the_readout_error_may_depend_on_the_level(level, wrong, engine):
    circuit = QuantumCircuit(1, 1)
    circuit.rx(np.pi * level, 0)
    circuit.measure(0, 0)
    device = bqsp.presets.ideal(2, assignment_error=0.01, excited_assignment_error=0.07)
    branches = bqsp.simulate(circuit, device, engine=engine).branches
    assert branches[str(1 - level)].probability == pytest.approx(wrong)
    assert device.noiseless() == bqsp.presets.ideal(2)


def test_max_photons_on_a_jaynes_cummings_device_is_refused(tmp_path):
    (path := tmp_path / "ion.toml").write_text(
        'kind = "jaynes_cummings"\ncoupling = 1e4\ncutoff = 4\nmax_photons = 100'
    )
    for build in (
        lambda: Device.jaynes_cummings(1e4, 4, max_photons=100),
        lambda: Device.jaynes_cummings(1e4, 4).replace(max_photons=100),
        lambda: Device.from_file(path),
    ):
        with pytest.raises(ValueError, match="max_photons needs a dispersive device"):
            build()
