"""The model of rounds, the replay and the error under noise, against dense linear algebra."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.evaluate import evaluate
from qiskit_bosonic_qsp.synthesis.fit import Fit, fixed
from qiskit_bosonic_qsp.synthesis.goal import Goal, padded
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.layout import Round
from qiskit_bosonic_qsp.synthesis.maps.rounds import Rounds
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.replay import Replay
from qiskit_bosonic_qsp.synthesis.solution import Draft
from tests.oracles import collapse_operators
from tests.synthesis.gradients import assert_gradients_match_differences
from tests.synthesis.maps.oracle import model

DEVICE = bqsp.presets.strongly_dispersive(12, cavity_t1=1e-4, cavity_t2=1e-4, ancilla_thermal=0.1)
GOAL = Goal.map([12], np.eye(24)[[0, 13]], np.eye(24)[[1, 2]])
PAIR = bqsp.Device.dispersive(
    [-2.2e6, -1.4e6], [5, 4], kerr=[-4e3, -2e3], cross_kerr=-3e3, cavity_t1=1e-3, ancilla_t1=1e-4
)
BOTH_DRIVEN = Goal.map([5, 4], np.eye(20)[[0, 6]], np.eye(20)[[1, 5]])
# One input stands for two levels of the undriven mode.
ONE_DRIVEN = replace(Goal.map([5, 4], [np.eye(20)[[0, 10]].sum(0)], [np.ones(20)]), driven=(0,))


def random_rounds(device, goal, rng, rounds=4):
    modes = range(len(goal.levels))
    hardware = Hardware.of(device, 0, modes)
    layout = Round.of(hardware, goal.driven, np.array([[0, 2, 4] for _ in modes]))
    areas = 0.4 * rng.normal(size=(rounds, 2 * len(layout.bounds))).view(complex)
    return hardware, layout, Draft(areas, np.full(rounds - 1, 4e-9))


def hamiltonians(operations, static, drives):
    for operation in operations:
        plays = getattr(operation, "plays", ())
        if not plays:
            yield static, operation.duration
        for samples in zip(*(play.samples for play in plays), strict=True):
            half = sum(s * drives[play.channel] for play, s in zip(plays, samples, strict=True))
            yield static + half + half.conj().T, 1e-9


def pair_model():
    a, b, q = (
        reduce(
            np.kron,
            [np.diag(np.sqrt(range(1, n)), 1) if n == own else np.eye(n) for n in (2, 4, 5)],
        )
        for own in (5, 4, 2)
    )
    n, m = a.T @ a, b.T @ b
    static = (
        (-2.2e6 * n - 1.4e6 * m) @ q.T @ q - 3e3 * n @ m - 2e3 * (n @ n - n) - 1e3 * (m @ m - m)
    )
    return static, {"ancilla0": q.T / 2, "mode0": a.T / 2, "mode1": b.T / 2}


def kets(states):
    return states.swapaxes(1, 2).reshape(-1, states.shape[1])


@pytest.mark.parametrize(
    ("device", "goal"),
    [
        (DEVICE, GOAL),
        (DEVICE.replace(pulse_duration=32e-9, displacement_duration=100e-9), GOAL),
        (PAIR, BOTH_DRIVEN),
        (PAIR, ONE_DRIVEN),
    ],
    ids=["one mode", "long displacements", "two modes", "an undriven mode"],
)
def test_the_replay_is_exact_and_the_model_gains_with_finer_slices(device, goal, rng):
    hardware, layout, draft = random_rounds(device, goal, rng)
    operations, size = layout.operations(draft), device.ancilla_levels
    exact, dense = (
        kets(padded(goal.inputs, size)),
        pair_model() if device is PAIR else model(device, 12),
    )
    for hamiltonian, duration in hamiltonians(operations, *dense):
        exact = expm(-2j * np.pi * duration * hamiltonian) @ exact
    assert kets(Replay(hardware, goal).final(operations, goal.inputs)) == pytest.approx(exact)
    fits = (Fit(Rounds([hardware], goal, layout, fine), Effort(False)) for fine in (False, True))
    coarse, fine = (np.linalg.norm(kets(padded(fit.final(draft), size)) - exact) for fit in fits)
    assert fine < coarse / 2 < 2e-2


@pytest.mark.parametrize("rounds", [2, 9], ids=["carrying the tangents", "carrying the basis"])
@pytest.mark.parametrize(
    ("device", "goal", "fine"),
    [
        (DEVICE, GOAL, False),
        (DEVICE, GOAL, True),
        (DEVICE.replace(displacement_duration=40e-9), GOAL, False),
        (DEVICE.replace(pulse_duration=0), GOAL, True),
        (PAIR, BOTH_DRIVEN, False),
        (PAIR, ONE_DRIVEN, False),
    ],
)
def test_gradients_match_differences(device, goal, fine, rounds, rng):
    hardware, layout, draft = random_rounds(device, goal, rng, rounds)
    copies = hardware.miscalibrated(Options(drive_spread=0.02), 3)
    fit = Fit(Rounds(copies, goal, layout, fine), Effort(False), [1.0, 0.3, 0.3])
    assert_gradients_match_differences(fit, draft, fixed(draft), rng, 1e-5)


@pytest.mark.parametrize(("weights", "error"), [((1, 1), 5e-3), ((1, 0), 1e-2)])
def test_first_order_noise_is_the_mean_over_states_of_the_master_equation(weights, error, rng):
    hardware, layout, draft = random_rounds(DEVICE, GOAL, rng, rounds=2)
    operations, inputs = layout.operations(draft), GOAL.inputs * np.array(weights)[:, None]
    final = Replay(hardware, GOAL).final(operations, inputs)
    dims, errors = [[3, 12], [3, 12]], []
    dissipator = sum(qutip.lindblad_dissipator(jump) for jump in collapse_operators(DEVICE))
    steps = hamiltonians(operations, *model(DEVICE, 12))
    halves = [(expm(-1j * np.pi * t * h), t) for h, t in steps]
    six = [1, 0], [0, 1], *(np.array([1, 1j**k]) / np.sqrt(2) for k in range(4))
    for qubit in six if all(weights) else six[:1]:
        start, end = (kets(padded(states, 3)) @ qubit for states in (inputs, final))
        state = np.outer(start, start.conj())
        for half, duration in halves:
            state = half @ state @ half.conj().T
            state = state + duration * dissipator(qutip.Qobj(state, dims)).full()
            state = half @ state @ half.conj().T
        errors.append(1 - np.vdot(end, state @ end).real)
    found = evaluate(hardware, replace(GOAL, inputs=inputs, outputs=final[:2]), operations)
    assert found.noisy_infidelity - found.infidelity == pytest.approx(np.mean(errors), rel=error)


def test_a_pulse_leaves_the_third_level_empty_at_any_photon_number():
    device = bqsp.presets.strongly_dispersive(12)
    layout = Round.of(Hardware.of(device, 0, [0]), [0], np.array([[0, 4, 8]]))
    total = np.eye(36)
    operations = layout.operations(Draft(np.array([[np.pi / 2, 0j]]), np.zeros(0)))
    for hamiltonian, duration in hamiltonians(operations, *model(device, 12)):
        total = expm(-2j * np.pi * duration * hamiltonian) @ total
    # DRAG alone leaves 4e-6 of |e> with eight photons there.
    assert np.max(np.abs(total[24:33, :24]) ** 2) < 1e-7
    assert abs(total[16, 4]) ** 2 == pytest.approx(0.5, abs=0.01)
