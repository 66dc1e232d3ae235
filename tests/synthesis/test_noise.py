"""The predicted error under noise, against the master equation."""

import numpy as np
import pytest
import qutip
from scipy.sparse.linalg import expm_multiply

import qiskit_bosonic_qsp as bqsp
from tests.oracles import (
    circuit_of,
    collapse_operators,
    frame,
    hamiltonians,
    random_phases,
)

NOISE = {"cavity_t1": 5e-4, "cavity_t2": 4e-4, "ancilla_t1": 8e-5, "ancilla_t2": 9e-5}


def replayed_error(schedule, device, phases):
    """Return the average infidelity of the waveforms, with an excited ancilla as an error."""
    size, jumps = len(phases), collapse_operators(device)
    kets = np.eye(jumps[0].shape[0])[:size]
    inputs = np.array([np.outer(m, n).ravel("F") for m in kets for n in kets], dtype=complex).T
    states = inputs
    for hamiltonian, duration in hamiltonians(schedule, device):
        generator = qutip.liouvillian(hamiltonian, jumps).to("csr").data_as("csr_matrix")
        states = expm_multiply(generator * duration, states)
    goals = np.exp(1j * phases)[:, None] * kets * frame(schedule, device).diag().conj()
    wanted = np.array([np.outer(m, n.conj()).ravel("F") for m in goals for n in goals]).T
    return (1 - np.vdot(wanted, states).real / size**2) * size / (size + 1)


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("auto", {}),
        ("kernel", {"ancilla_levels": 3, "ancilla_thermal": 0.2}),
        ("paper", {"pulse_duration": 48e-9}),
        ("multitone", {"dt": 16e-9}),
    ],
)
def test_a_gates_prediction_counts_an_excited_ancilla(method, changes, rng):
    changes = {"ancilla_levels": 2, "dt": 4e-9, **NOISE, **changes}
    device, phases = bqsp.presets.strongly_dispersive(3, **changes), random_phases(rng, 3)
    schedule = bqsp.compile_schedule(circuit_of(bqsp.SNAPGate(phases, 3)), device, method=method)
    (report,) = schedule.reports
    added = replayed_error(schedule, device, phases) - report.infidelity
    assert report.noisy_infidelity - report.infidelity == pytest.approx(added, rel=0.02)


@pytest.mark.parametrize("source", [*NOISE, "cavity_thermal"])
@pytest.mark.parametrize(
    "instruction", [bqsp.ParityMeasure(4), bqsp.KrausMeasure([1, 0.8j, 0.2, -0.5], None, 4)]
)
def test_a_measurements_prediction_covers_its_readout(instruction, source):
    noise = {source: NOISE[source]} if source in NOISE else {source: 0.4, "cavity_t1": 1e-3}
    device = bqsp.Device.dispersive(chi=-2e6, cutoff=4, readout_duration=7e-7, **noise)
    circuit = circuit_of(instruction)
    schedule = bqsp.compile_schedule(circuit, device, method="kernel")
    fidelity = bqsp.average_gate_fidelity(schedule, device, target=circuit, engine="native")
    assert schedule.reports[0].noisy_infidelity == pytest.approx(1 - fidelity, rel=0.03)


@pytest.mark.parametrize("anti", [False, True])
def test_an_exchange_is_predicted_too(anti, rng):
    device = bqsp.Device.jaynes_cummings(1e6, 3, anti=anti, pulse_duration=8e-9, dt=4e-9, **NOISE)
    phases = random_phases(rng, 3)
    schedule = bqsp.compile_schedule(circuit_of(bqsp.SNAPGate(phases, 3)), device)
    error = replayed_error(schedule, device, phases)
    assert schedule.reports[0].noisy_infidelity == pytest.approx(error, rel=0.02)


def test_without_noise_it_is_the_coherent_error_and_with_much_it_stays_below_one(rng):
    circuit = circuit_of(bqsp.SNAPGate(random_phases(rng, 4), 4))
    device = bqsp.presets.weakly_dispersive(4, ancilla_t1=1e-6, ancilla_t2=1e-6)
    (noisy,), (clean,) = (
        bqsp.compile_schedule(circuit, each, method="paper").reports
        for each in (device, device.noiseless())
    )
    assert clean.noisy_infidelity == clean.infidelity > 0
    assert 0.5 < noisy.noisy_infidelity < 1
