"""Modes with χ = 0, which only the beam splitter reaches."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from tests.cavities.replay import dual_rail, fock, replayed, replayed_error
from tests.oracles import circuit_of, error, through_qpy, unit

PAIR = [3, 3]
QUBIT = unit(0.6 * fock(PAIR, 1, 0) + 0.8j * fock(PAIR, 0, 1))
ERASED = unit(fock(PAIR, 0, 0) + 0.5 * fock(PAIR, 1, 1) - 0.3j * fock(PAIR, 2, 0))
CHECK = circuit_of(bqsp.JointParityMeasure(PAIR, residue=0))


def test_the_erasure_check_by_a_replay():
    device = dual_rail(PAIR, readout_duration=0)
    schedule = bqsp.compile_schedule(CHECK, device)
    assert schedule.duration <= 1.2e-6
    assert np.abs(schedule.waveforms()["mixer0_1"]).max() <= 1.5 * 1.066e6
    # Without a readout's time, each outcome leaves one rotation of each mode to the frames.
    for outcome, photons in enumerate([[(1, 0), (0, 1)], [(0, 0), (2, 0), (1, 1), (0, 2)]]):
        kets = np.array([fock(PAIR, *each) for each in photons])
        matrix = replayed(schedule, device, kets)[:, outcome] @ kets.T
        ratios = matrix.diagonal() / matrix[0, 0]
        assert np.abs(matrix.diagonal()).min() ** 2 >= 1 - 5e-5
        assert not outcome or abs(ratios[1] * ratios[3] / ratios[2] ** 2 - 1) < 2e-2


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"pulse_duration": 0, "ancilla_levels": 2, "switchable": True},
        {"chi": [1.3e6, 0], "chi_prime": 1e4, "granularity": 4, "cavity_detuning": [1e4, -2e4]},
    ],
)
def test_each_outcome_keeps_its_state(changes):
    device = dual_rail(PAIR, **changes).noiseless()
    lowered = through_qpy(bqsp.generate_pass_manager(device).run(CHECK))
    result = bqsp.simulate(lowered, device, initial_state=0.8 * QUBIT + 0.6 * ERASED)
    assert result.branches["1"].probability == pytest.approx(0.36, abs=3e-3)
    assert error(result.branches["0"], QUBIT) <= 5e-5
    assert error(result.branches["1"], ERASED) <= 5e-5


def test_the_check_is_fitted_for_a_lost_photon_and_reports_its_noise():
    device = dual_rail(PAIR)
    schedule = bqsp.compile_schedule(CHECK, device, levels="auto", initial_state=QUBIT)
    assert bqsp.simulate(schedule, device.noiseless()).branches["1"].probability > 1 - 5e-5
    code = [fock(PAIR, *photons) for photons in ((0, 0), (1, 0), (0, 1))]
    noisy = 1 - bqsp.average_gate_fidelity(schedule, device, target=CHECK, code=code)
    # The report counts leakage from the three states as an error within them.
    assert 0.7 * noisy <= schedule.reports[0].noisy_infidelity <= 1.05 * noisy


@pytest.mark.slow
def test_a_phase_gate_on_the_total_photon_number():
    device, gate = dual_rail(PAIR).noiseless(), bqsp.TwoModeModKGate([0, 0.9, -0.4], PAIR)
    schedule = bqsp.compile_schedule(circuit_of(gate), device, levels=2)
    kets = np.array([fock(PAIR, a, b) for a in range(2) for b in range(2)])
    wanted = np.exp(1j * np.array([0, 0.9, 0.9, -0.4]))[:, None] * kets
    assert replayed_error(schedule, device, kets, wanted) <= 1.2e-5


def test_a_gate_on_the_uncoupled_mode_plays_between_swaps():
    device = dual_rail([12, 12], kerr=0, cross_kerr=0).noiseless()
    circuit = QuantumCircuit(8)
    circuit.append(bqsp.StatePreparationGate([0.6, 0.8j], 12), range(4))
    schedule = bqsp.compile_schedule(circuit, device, tolerance=1e-3)
    assert [report.name for report in schedule.reports] == ["swap", "prepare_mode", "swap"]
    inputs = np.array([fock([12, 12], 0, n) for n in range(2)])
    outputs = 0.6 * inputs + 0.8j * np.roll(inputs, 1, axis=1)
    assert replayed_error(schedule, device, inputs, outputs) <= 1e-3


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_dual_rail_state_is_prepared_in_the_coupled_mode_and_then_split(order):
    cutoffs = [3, 10][order]
    device = dual_rail(cutoffs, chi=[0, -2e6][order]).noiseless()
    ket = unit(0.3 * fock(cutoffs, 0, 0) + fock(cutoffs, 1, 0) + (0.4 - 0.7j) * fock(cutoffs, 0, 1))
    circuit = circuit_of(bqsp.StatePreparationGate(ket, cutoffs))
    schedule = bqsp.compile_schedule(circuit, device, tolerance=1e-3)
    assert replayed_error(schedule, device, fock(cutoffs, 0, 0), ket) <= 1e-3


@pytest.mark.parametrize(
    ("gate", "device", "message"),
    [
        (bqsp.JointParityMeasure([9, 9]), dual_rail([9, 9]), '8 photons.* limit of 7.*"auto"'),
        (bqsp.JointParityMeasure(PAIR), dual_rail(PAIR, max_drive=1e7), "above max_drive"),
        (bqsp.StatePreparationGate(ERASED, PAIR), dual_rail(PAIR), "No ancilla .* BeamSplitter"),
        (bqsp.SNAPGate([0, 0, 1], 3), dual_rail([3, 4]), "swap it .* same cutoff"),
    ],
)
def test_refusals_name_their_cure(gate, device, message):
    with pytest.raises(bqsp.SynthesisError, match=message):
        bqsp.compile_schedule(circuit_of(gate), device)
