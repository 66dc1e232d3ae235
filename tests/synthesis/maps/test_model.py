"""The parts of the fit against dense linear algebra."""

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.model.objective import Objective, pack
from qiskit_bosonic_qsp.synthesis.maps.model.replay import noise_error, replay
from qiskit_bosonic_qsp.synthesis.maps.model.rounds import Draft, Round
from qiskit_bosonic_qsp.synthesis.maps.model.slices import Slices
from qiskit_bosonic_qsp.synthesis.maps.target import MapTarget
from tests.oracles import collapse_operators
from tests.synthesis.maps.oracle import model

DEVICE = bqsp.presets.strongly_dispersive(12, cavity_t1=1e-4, cavity_t2=1e-4, ancilla_thermal=0.1)
TARGET = MapTarget.of(np.eye(24)[[0, 13]], np.eye(24)[[1, 2]], 12)


def random_rounds(device, rng, rounds=4):
    hardware = Hardware.of(device, 0, 0)
    layout = Round.of(hardware, 2)
    areas = 0.4 * rng.normal(size=(rounds, 2 * len(layout.bounds))).view(complex)
    return hardware, layout, Draft(areas, np.full(rounds, 4e-9))


def hamiltonians(operations, device):
    static, drives = model(device, 12)
    for operation in operations:
        plays = getattr(operation, "plays", ())
        if not plays:
            yield static, operation.duration
        for samples in zip(*(play.samples for play in plays), strict=True):
            half = sum(s * drives[play.channel] for play, s in zip(plays, samples, strict=True))
            yield static + half + half.conj().T, device.dt


@pytest.mark.parametrize("timing", [{}, {"pulse_duration": 32e-9, "displacement_duration": 100e-9}])
def test_the_replay_is_exact_and_the_model_gains_with_finer_slices(timing, rng):
    device = DEVICE.replace(**timing)
    hardware, layout, draft = random_rounds(device, rng)
    operations, (inputs, _) = layout.operations(draft), TARGET.states(3, 12)
    exact = inputs.reshape(36, 2)
    for hamiltonian, duration in hamiltonians(operations, device):
        exact = expm(-2j * np.pi * duration * hamiltonian) @ exact
    assert replay(hardware, operations, inputs)[1][-1].reshape(36, 2) == pytest.approx(exact)
    misses = []
    for cuts in (1, 2):
        slices = Slices(hardware, layout, 12, leakage=True, cuts=cuts)
        path = Objective(slices, TARGET, draft.waits).path(pack(layout, draft))
        misses.append(np.linalg.norm(path.states[-1].reshape(36, 2) - exact))
    assert misses[1] < misses[0] / 2 < 2e-2


@pytest.mark.parametrize("timing", [{}, {"displacement_duration": 40e-9}, {"pulse_duration": 0}])
def test_gradients_match_differences(timing, rng):
    hardware, layout, draft = random_rounds(DEVICE.replace(**timing), rng)
    slices = Slices(hardware, layout, 12, leakage=True)
    objective = Objective(slices, TARGET, draft.waits, hardware.jumps, care=1.0)
    point = pack(layout, draft) + 0.1
    residuals, gradients = objective(point)
    step = 1e-6 * rng.normal(size=len(point))
    change, predicted = (
        (objective(point + step)[0] - objective(point - step)[0]) / 2,
        step @ gradients(),
    )
    assert residuals @ predicted == pytest.approx(residuals @ change, rel=1e-4, abs=0)
    # Past the final states, no residual depends on the best global phase.
    rest = 2 * slices.energies.size * TARGET.size
    assert predicted[rest:] == pytest.approx(change[rest:], abs=1e-4 * np.abs(change[rest:]).max())


def test_first_order_noise_is_the_mean_over_six_states_of_the_master_equation(rng):
    hardware, layout, draft = random_rounds(DEVICE, rng, rounds=2)
    operations, (inputs, _) = layout.operations(draft), TARGET.states(3, 12)
    times, states = replay(hardware, operations, inputs)
    dims, errors = [[3, 12], [3, 12]], []
    dissipator = sum(qutip.lindblad_dissipator(jump) for jump in collapse_operators(DEVICE))
    halves = [(expm(-1j * np.pi * t * h), t) for h, t in hamiltonians(operations, DEVICE)]
    for qubit in ([1, 0], [0, 1], *(np.array([1, 1j**k]) / np.sqrt(2) for k in range(4))):
        start, end = (kets.reshape(36, 2) @ qubit for kets in (inputs, states[-1]))
        state = np.outer(start, start.conj())
        for half, duration in halves:
            state = half @ state @ half.conj().T
            state = state + duration * dissipator(qutip.Qobj(state, dims)).full()
            state = half @ state @ half.conj().T
        errors.append(1 - np.vdot(end, state @ end).real)
    assert noise_error(hardware, times, states) == pytest.approx(np.mean(errors), rel=5e-3)


def test_a_pulse_leaves_the_third_level_empty_at_any_photon_number():
    device = bqsp.presets.strongly_dispersive(12)
    layout = Round.of(Hardware.of(device, 0, 0), 4)
    total = np.eye(36)
    operations = layout.operations(Draft(np.array([[np.pi / 2, 0j]]), np.zeros(1)))
    for hamiltonian, duration in hamiltonians(operations, device):
        total = expm(-2j * np.pi * duration * hamiltonian) @ total
    # DRAG alone leaves 4e-6 of |e> with eight photons there.
    assert np.max(np.abs(total[24:33, :24]) ** 2) < 1e-7
    assert abs(total[16, 4]) ** 2 == pytest.approx(0.5, abs=0.01)
