"""Each of the engines' shortcuts, against dense exponentials of the whole generator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.sparse import csr_array, eye_array, kron
from scipy.sparse.linalg import expm_multiply

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.backward import Backward
from qiskit_bosonic_qsp.simulation.engines.choice import make_engine
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver
from qiskit_bosonic_qsp.simulation.engines.parts import parts_of
from tests.oracles import random_ket, strong

preset = bqsp.presets.strongly_dispersive
APART = {"chi": [[-2e6, 0], [0, -1.5e6]], "ancilla_levels": 2}
TIME = np.arange(96)
BELLS = np.sin(np.pi * (TIME + 0.5) / 16) ** 2 * np.exp(1j * (TIME // 16) ** 2)


def play(channel, samples, dt=1e-9, couplers=()):
    return op.Play(channel, tuple(np.asarray(samples, complex).tolist()), dt, couplers)


def hiss(rng, channels, count, couplers=(), dt=1e-9, height=2e7):
    signals = height * (rng.normal(size=(len(channels), count, 2)) @ [1, 1j])
    pairs = zip(channels, signals, strict=True)
    return op.together([play(name, signal, dt, couplers) for name, signal in pairs])


def exactly(device, run, matrix):
    """Return a matrix after a run, from the Lindblad equation of the whole device."""
    system = system_of(device)
    one, state = eye_array(system.dim), matrix.ravel()
    noise = csr_array((system.dim**2,) * 2)
    for jump in (each.operator(system) for each in jumps_of(device)):
        rate = jump.conj().T @ jump
        noise = noise + kron(jump, jump.conj()) - (kron(rate, one) + kron(one, rate.T)) / 2
    for operation in run:
        if isinstance(operation, op.ShiftFrame):
            turn = np.exp(1j * operation.angle * system.number(operation.subsystem))
            state = state * np.outer(turn, turn.conj()).ravel()
            continue
        static = system.hamiltonian(operation.couplers)
        steps = [(static, operation.duration)]
        if isinstance(operation, op.Drive):
            drives = [system.drive(each.channel) / 2 for each in operation.plays]
            values = zip(*(each.samples for each in operation.plays), strict=True)
            halves = (sum(s * d for s, d in zip(v, drives, strict=True)) for v in values)
            steps = [(static + half + half.conj().T, operation.dt) for half in halves]
        for h, time in steps:
            exponent = csr_array(noise - 2j * np.pi * (kron(h, one) - kron(one, h.T))) * time
            long = time > 1e-6
            state = expm(exponent.toarray()) @ state if long else expm_multiply(exponent, state)
    return state.reshape(matrix.shape)


def evolver_of(device, engine):
    return Evolver(make_engine(engine, system_of(device), jumps_of(device)))


def miss(device, run, ket, engine="native"):
    """Return the largest error in the joint density matrix."""
    matrix = np.outer(ket, ket.conj())
    if jumps_of(device):
        found = evolver_of(device, engine).evolve(run, matrix.reshape(-1, 1)).reshape(matrix.shape)
    else:
        ket = evolver_of(device, engine).evolve(run, ket[:, None])
        found = ket @ ket.conj().T
    return np.abs(found - exactly(device, run, matrix)).max()


@pytest.mark.parametrize(
    "noise",
    [{}, {"ancilla_t1": 2e-5, "ancilla_t2": 1e-5, "cavity_t1": 1e-4, "cavity_thermal": 0.2}],
)
@pytest.mark.parametrize(
    "pulse",
    [
        op.together([play("ancilla0", 5e7 * BELLS), play("mode0", 3e7 * BELLS[::-1])]),
        play("ancilla0", 3e7 * (1 + np.exp(2j * np.pi * 0.236 * TIME))),
        play("ancilla0", np.full(70, 1e8)),
        play("ancilla0", 5e7 * BELLS[:48], dt=4e-9),
        play("mode0", 2e9 * BELLS[:16]),
    ],
    ids=["chord", "e-f tone", "square", "coarse samples", "huge"],
)
def test_noisy_pulses_are_as_accurate_as_stated(noise, pulse, rng):
    assert miss(preset(4, **noise), (pulse,), random_ket(rng, 3, 12)) < 1e-7


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    channels=st.lists(
        st.sampled_from(["ancilla0", "mode0", "mode1", "mixer0_1", "detuning0"]),
        min_size=1,
        unique=True,
    ),
    lifetime=st.sampled_from([None, 1e-4, 3e-6, 1e-7]),
    dt=st.sampled_from([0.5e-9, 1e-9, 4e-9]),
    seed=st.integers(0, 99),
)
def test_any_channels_at_once(channels, lifetime, dt, seed):
    rng = np.random.default_rng(seed)
    device = strong([2, 3], chi=[-2e6, 1e6], cross_kerr=-1e5, ancilla_detuning=3e5)
    if lifetime:
        device = device.replace(
            ancilla_t1=lifetime, ancilla_thermal=0.1, cavity_t1=9 * lifetime, cavity_t2=9 * lifetime
        )
    run = (hiss(rng, channels, 5, dt=dt),)
    assert miss(device, run, random_ket(rng, 12)) < (1e-7 if lifetime else 1e-13)


@pytest.mark.parametrize("anti", [False, True])
@pytest.mark.parametrize("channels", [["detuning0"], ["ancilla0"], ["mode0", "ancilla0"]])
def test_pulses_during_an_exchange(anti, channels, rng, engine):
    device = bqsp.Device.jaynes_cummings(5e6, 3, anti=anti, cavity_t1=1e-4, ancilla_t1=2e-5)
    run = (hiss(rng, channels, 6, ("coupler0_0",)), hiss(rng, channels, 3))
    assert miss(device, run, random_ket(rng, 8), engine) < 1e-7


@pytest.mark.parametrize(
    ("changes", "couplers", "channels", "count"),
    [
        ({}, (), ["ancilla0", "mode1"], 2),
        ({}, (), ["mixer0_1"], 1),
        ({"cross_kerr": -2e5}, (), ["ancilla1"], 1),
        ({"ancilla_t1": [1e-5, None], "cavity_t1": None}, (), ["ancilla1", "mode0"], 2),
        ({"chi": [[-2e6, 1e6], [0, -1.5e6]], "switchable": True}, ("coupler0_1",), ["ancilla0"], 3),
    ],
    ids=["apart", "mixer", "cross-Kerr", "one quiet part", "switched"],
)
def test_uncoupled_parts_evolve_alone(changes, couplers, channels, count, rng, engine):
    device = preset([2, 3], **{**APART, "ancilla_t2": None, "cavity_t1": 2e-5, **changes})
    assert len(parts_of(system_of(device), couplers, channels)) == count
    run = (
        hiss(rng, channels, 4, couplers),
        op.ShiftFrame("mode1", 0.4),
        op.Wait(2e-7, couplers),
        hiss(rng, channels[:1], 3),
        op.Wait(3e-8),
    )
    assert miss(device, run, random_ket(rng, 24), engine) < 1e-7


def test_uncoupled_parts_without_noise(rng, engine):
    device, run = strong([6, 7], **APART), (hiss(rng, ["ancilla0", "mode0"], 3), op.Wait(2e-8))
    assert miss(device, run, random_ket(rng, 168), engine) < 1e-13


@pytest.mark.parametrize("time", [3e-7, 4e-5])
def test_a_wait_with_every_kind_of_noise(time, rng, engine):
    device = preset(4, cavity_t1=5e-4, cavity_t2=7e-4, cavity_thermal=0.1, ancilla_thermal=0.05)
    assert miss(device, (op.Wait(time),), random_ket(rng, 12), engine) < 1e-8


def test_rounds_stop_costing_once_they_bring_nothing_new(rng, engine, monkeypatch):
    device = preset(6, ancilla_levels=2, ancilla_t1=2e-6, ancilla_t2=2e-6, cavity_t1=2e-6)
    run = (hiss(rng, ["ancilla0", "mode0"], 4), op.Wait(6e-6))
    solver = make_engine(engine, system_of(device), jumps_of(device))
    step, pulses = solver.step, []
    monkeypatch.setattr(solver, "step", lambda o, c: pulses.append(o is run[0]) or step(o, c))
    evolver, plain = Evolver(solver), evolver_of(device, "native")
    whole = plain.evolve(run, np.eye(144, dtype=complex))
    # The second column is not Hermitian, and the third is far smaller than the others.
    first, second = random_ket(rng, 12), random_ket(rng, 12)
    pairs = [(first, first), (first, second), (1e-14 * second, second)]
    found = wanted = np.array([np.outer(a, b.conj()).ravel() for a, b in pairs]).T
    for _ in range(40):
        found, wanted = evolver.evolve(run, found), whole @ wanted
    assert (np.abs(found - wanted).max(axis=0) < [1e-7, 1e-7, 1e-21]).all()
    assert sum(pulses) < 20


@pytest.mark.parametrize("noisy", [False, True])
def test_an_observable_taken_back_has_the_value_that_it_has_at_the_end(noisy, rng, engine):
    device = preset(3, cavity_t1=1e-5, cavity_thermal=0.2, ancilla_t1=3e-5)
    device = device if noisy else device.noiseless()
    run = (hiss(rng, ["ancilla0", "mode0"], 5), op.ShiftFrame("mode0", 1.0), op.Wait(2e-6))
    ket, weights = random_ket(rng, 9), rng.normal(size=(9, 9, 2)) @ [1, 1j]
    state = np.outer(ket, ket.conj())
    before = Backward(engine, system_of(device), jumps_of(device)).before(run, weights)
    assert abs((before * state).sum() - (weights * exactly(device, run, state)).sum()) < 1e-7
