import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QiskitError, QuantumCircuit, QuantumRegister
from qiskit.circuit import CircuitError
from qiskit.quantum_info import Operator, Statevector, partial_trace, state_fidelity

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.device.system import System, Term
from tests.synthesis.echoed import oracle

WEAK = bqsp.presets.large_displacements
FOCK = np.eye(16)


def preparation(amplitudes, cutoff=16):
    circuit = QuantumCircuit(bqsp.qumode_register(cutoff))
    circuit.append(bqsp.StatePreparationGate(amplitudes, cutoff), circuit.qubits)
    return circuit


def run_of(alphas, angles=(), cutoff=16):
    """Return `h`, and then each conditional displacement and any rotation after it."""
    circuit = QuantumCircuit(bqsp.qumode_register(cutoff), ancilla := QuantumRegister(1))
    circuit.h(ancilla)
    for k, alpha in enumerate(alphas):
        circuit.append(bqsp.ConditionalDisplacementGate(alpha, cutoff), circuit.qubits)
        if k < len(angles):
            circuit.u(angles[k], 0.3, 2 * angles[k], ancilla)
    return circuit


def mode_error(schedule, device, circuit):
    """Return the simulated mode's infidelity. The ancilla is the circuit's last wire."""
    wanted = partial_trace(Statevector(circuit), [circuit.num_qubits - 1]).data
    reached = bqsp.simulate(schedule, device, engine="native").mode_state().data
    return 1 - state_fidelity(reached, wanted, validate=False)


def peak_photons(schedule, device):
    return np.abs(np.pi * device.dt * np.cumsum(schedule.waveforms()["mode0"])).max() ** 2


@cache
def fock_one():
    return bqsp.compile_schedule(preparation(FOCK[1]), WEAK(16))


@pytest.mark.slow
def test_fock_one_is_short_and_right_and_bears_a_stronger_drive():
    schedule, device = fock_one(), WEAK(16)
    error = oracle.replayed_error(schedule, device, FOCK[0], FOCK[1])
    assert schedule.duration <= 900e-9
    assert error < 1e-4
    assert schedule.reports[0].infidelity == pytest.approx(error, rel=0.1)
    assert oracle.replayed_error(schedule, device, FOCK[0], FOCK[1], gain=1.01) < 1e-3
    assert 700 < peak_photons(schedule, device) < 900


@pytest.mark.slow
def test_fock_one_loses_what_the_report_says_to_noise():
    result = bqsp.simulate(fock_one(), WEAK(16), engine="native")
    lost, predicted = (
        1 - result.mode_state().data[1, 1].real,
        fock_one().reports[0].noisy_infidelity,
    )
    # The report also counts an ancilla that is left excited.
    assert lost < predicted < lost + result.ancilla_populations()[1:].sum() < 1.3e-2
    assert predicted < 1.05e-2


@pytest.mark.slow
def test_a_refit_after_chi_has_moved_keeps_the_length(tmp_path):
    fock_one().to_file(tmp_path / "fock.json")
    earlier, device = bqsp.Schedule.from_file(tmp_path / "fock.json"), WEAK(16, chi=-32.5e3)
    schedule = bqsp.compile_schedule(preparation(FOCK[1]), device, start_from=earlier)
    assert schedule.duration == pytest.approx(earlier.duration)
    assert oracle.replayed_error(schedule, device, FOCK[0], FOCK[1]) < 1e-4


def test_a_run_continues_from_an_earlier_one_only_if_its_waits_are_long_enough():
    device = WEAK(16, ancilla_levels=2).noiseless()
    earlier = bqsp.compile_schedule(run_of([0.5], [1.0]), device)
    circuit = run_of([0.4], [1.1])
    schedule = bqsp.compile_schedule(circuit, device, start_from=earlier)
    assert schedule.duration == pytest.approx(earlier.duration)
    assert mode_error(schedule, device, circuit) < 1e-4
    with pytest.warns(UserWarning, match="fitted anew"):
        longer = bqsp.compile_schedule(run_of([0.7], [1.0]), device, start_from=earlier)
    assert longer.duration > earlier.duration


@pytest.mark.slow
def test_a_map_of_two_inputs_moves_the_ancillas_qubit_into_the_mode():
    basis, circuit = np.eye(32), QuantumCircuit(bqsp.qumode_register(16), QuantumRegister(1))
    gate = bqsp.SubspaceGate(basis[[0, 16]], basis[[0, 1]], 16, ancilla=True)
    circuit.append(gate, circuit.qubits)
    schedule = bqsp.compile_schedule(circuit, WEAK(16))
    assert schedule.duration < 1e-6
    assert oracle.replayed_error(schedule, WEAK(16), basis[[0, 16]], basis[[0, 1]]) < 2e-4


@pytest.mark.parametrize(("alpha", "duration"), [(1.25j, 620e-9), (0.1, 195e-9)])
def test_a_conditional_displacement_is_right_on_four_levels(alpha, duration):
    circuit, inputs = run_of([alpha], cutoff=32), np.eye(64)[:4]
    schedule = bqsp.compile_schedule(circuit, WEAK(32))
    assert schedule.duration <= duration
    outputs = inputs @ Operator(circuit).data.T
    assert oracle.replayed_error(schedule, WEAK(32), inputs, outputs) < 1.2e-4


def test_a_plain_fock_basis_agrees_with_the_report():
    device, circuit = WEAK(16, max_photons=49, chi=-1e5), run_of([0.3], [1.0])
    schedule = bqsp.compile_schedule(circuit, device, levels="auto")
    start, wanted = (oracle.padded(v, 16, 3, 110) for v in (FOCK[0], Statevector(circuit).data))
    reached = oracle.replayed_in_fock_basis(schedule, device, start)
    assert peak_photons(schedule, device) > 35
    assert 1 - abs(np.vdot(wanted, reached)) ** 2 == pytest.approx(
        schedule.reports[0].infidelity, abs=1e-6
    )
    assert schedule.reports[0].infidelity < 1e-4


@settings(max_examples=6)
@given(
    st.lists(st.complex_numbers(min_magnitude=0.01, max_magnitude=0.4), min_size=1, max_size=3),
    st.lists(st.floats(-3.2, 3.2), min_size=3, max_size=3),
    st.complex_numbers(max_magnitude=0.3),
)
def test_a_run_is_played_as_one_sequence_of_layers(alphas, angles, shift):
    circuit, device = run_of(alphas, angles), WEAK(16, ancilla_levels=2).noiseless()
    circuit.append(bqsp.DisplacementGate(shift, 16), circuit.qubits[:4])
    schedule = bqsp.compile_schedule(circuit, device)
    assert [report.rounds for report in schedule.reports] == [len(alphas)]
    assert schedule.duration < 80e-9 + sum(100e-9 + 350e-9 * abs(alpha) for alpha in alphas)
    assert mode_error(schedule, device, circuit) < 1e-4


def test_a_displacement_within_a_run_keeps_its_phase():
    circuit = run_of([0.4], [1.0])
    circuit.append(bqsp.DisplacementGate(0.5j, 16), circuit.qubits[:4])
    circuit.append(bqsp.ConditionalDisplacementGate(0.3, 16), circuit.qubits)
    circuit.h(4)
    schedule = bqsp.compile_schedule(circuit, WEAK(16))
    assert len(schedule.reports) == 1
    assert oracle.replayed_error(schedule, WEAK(16), FOCK[0], Statevector(circuit).data) < 1e-4


@pytest.mark.parametrize(
    "changes",
    [
        {"pulse_shape": "square"},
        {"dt": 4e-9, "granularity": 1},
        {"pulse_duration": 0, "displacement_duration": 0, "granularity": 1, "ancilla_levels": 2},
        {"max_drive": 20e6, "max_mode_drive": 200e6},
        {"chi": 40e3, "ancilla_detuning": 3e5, "cavity_detuning": 2e4, "switchable": True},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_layers_suit_other_hardware(changes):
    circuit, device = run_of([0.4, 0.2j], [1.0]), WEAK(16, **changes).noiseless()
    schedule = bqsp.compile_schedule(circuit, device)
    assert schedule.duration < 1e-6
    assert mode_error(schedule, device, circuit) < 1e-4


def test_layers_honour_a_new_term(monkeypatch):
    original = System.terms

    def terms(self):
        made_up = (Term("made_up", (f"mode{m}",), 0.1, (3,)) for m in range(self.num_modes))
        return (*original(self), *made_up)

    # No other test has this χ, so no fit without the term is cached.
    circuit, device = run_of([0.6]), WEAK(16, chi=-33.3e3).noiseless()
    unaware = bqsp.compile_schedule(circuit, device.replace(chi=-33.30001e3))
    monkeypatch.setattr(System, "terms", terms)
    assert mode_error(bqsp.compile_schedule(circuit, device), device, circuit) < 1e-4
    assert mode_error(unaware, device, circuit) > 1e-3


def test_cavity_dephasing_shrinks_the_displacement():
    usual, circuit = WEAK(16, ancilla_levels=2), run_of([0.5])
    device = usual.replace(cavity_t2=1 / (1 / 872e-6 + 1 / 20e-3))
    unaware, schedule = (bqsp.compile_schedule(circuit, each) for each in (usual, device))
    assert peak_photons(schedule, device) < peak_photons(unaware, device) / 3
    assert mode_error(schedule, device, circuit) < 0.7 * mode_error(unaware, device, circuit)


def test_the_report_counts_the_dephasing_of_the_displaced_mode():
    device, circuit = (
        WEAK(16, ancilla_levels=2).noiseless().replace(cavity_t2=0.1),
        run_of([0.5, -0.5]),
    )
    schedule = bqsp.compile_schedule(circuit, device, levels="auto", method="shortest")
    error = mode_error(schedule, device, circuit)
    assert error > 3e-3
    assert schedule.reports[0].noisy_infidelity == pytest.approx(error, rel=0.03)


def test_a_given_tolerance_is_met_with_a_smaller_displacement():
    circuit = run_of([0.8], cutoff=32)
    usual = bqsp.compile_schedule(circuit, WEAK(32), levels=4)
    tight = bqsp.compile_schedule(circuit, WEAK(32), levels=4, tolerance=1e-5)
    assert tight.reports[0].infidelity <= 1e-5 < usual.reports[0].infidelity
    assert peak_photons(tight, WEAK(32)) < 0.7 * peak_photons(usual, WEAK(32))


def test_layers_that_miss_their_aim_give_a_warning():
    with pytest.warns(UserWarning, match="echoed layers .* coherent error of .* from noise"):
        bqsp.compile_schedule(run_of([0.1, 0.1j], [1.0]), WEAK(16), levels=2, tolerance=1e-9)


def test_the_spreads_are_reported():
    circuit, device = run_of([0.3, 0.3j], [1.0]), WEAK(16, ancilla_levels=2).noiseless()
    options = {"levels": "auto", "chi_spread": 0.05}
    schedule = bqsp.compile_schedule(circuit, device, **options)
    wanted = Statevector(circuit).data
    copies = (device.replace(chi=scale * device.chi) for scale in (0.95, 1.05))
    worst = max(oracle.replayed_error(schedule, copy, FOCK[0], wanted) for copy in copies)
    assert schedule.reports[0].worst_infidelity == pytest.approx(worst, rel=0.02)


def test_cross_kerr_with_the_displaced_mode_does_not_turn_another():
    device = WEAK(
        [16, 4], chi=[[-32.8e3, 0], [0, -1e6]], cross_kerr=-100, ancilla_levels=2
    ).replace(max_photons=[900, None])
    mode, other, ancillas = bqsp.qumode_register(16), bqsp.qumode_register(4), QuantumRegister(2)
    circuit = QuantumCircuit(mode, other, ancillas)
    circuit.h(ancillas[0])
    circuit.append(bqsp.ConditionalDisplacementGate(0.5, 16), [*mode, ancillas[0]])
    plus, quiet = np.array([1, 0, 1, 0]) / np.sqrt(2), device.noiseless()
    result = bqsp.simulate(circuit, quiet, initial_state=np.kron(plus, FOCK[0]), engine="native")
    assert state_fidelity(result.mode_state(1), plus) > 1 - 1e-5


def test_too_few_photons_give_a_warning_and_plain_rounds():
    with pytest.warns(UserWarning, match="max_photons=4 is too small to help"):
        schedule = bqsp.compile_schedule(preparation(FOCK[1]), WEAK(16, max_photons=4).noiseless())
    assert schedule.duration > 5e-6


def test_a_gate_that_a_weak_chi_makes_noisy_names_max_photons():
    with pytest.warns(UserWarning, match=r"loses \d+\.\d% to noise.* max_photons"):
        bqsp.compile_schedule(preparation(FOCK[1]), WEAK(16, max_photons=None))


@pytest.mark.slow
def test_plain_rounds_are_played_where_they_lose_less():
    device = WEAK(16, max_photons=25, cavity_t2=300e-6, ancilla_t1=None, ancilla_t2=None)
    schedule = bqsp.compile_schedule(preparation([0.8, 0.6]), device, tolerance=1e-3)
    assert peak_photons(schedule, device) < 8


def test_layers_take_turns_with_a_mode_that_feels_their_cross_kerr():
    device = WEAK([16, 2], chi=[[-32.8e3, 0], [0, -2e6]], ancilla_levels=2).noiseless()
    mode, other, ancillas = bqsp.qumode_register(16), bqsp.qumode_register(2), QuantumRegister(2)
    circuit = QuantumCircuit(mode, other, ancillas)
    circuit.h(ancillas[0])
    circuit.append(bqsp.ConditionalDisplacementGate(0.3, 16), [*mode, ancillas[0]])
    circuit.append(bqsp.ModeRotationGate(0.1, 2), other)
    circuit.rx(0.01, ancillas[1])
    options = {"initial_state": np.kron([0.6, 0.8], FOCK[0]), "parallel": True, "engine": "native"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Ancilla 0 may be excited")
        result = bqsp.simulate(circuit, device.replace(cross_kerr=-300), **options)
    assert state_fidelity(result.mode_state(1), [0.6, 0.8 * np.exp(0.1j)]) > 1 - 1e-4
    assert result.schedule.duration > bqsp.simulate(circuit, device, **options).schedule.duration


def test_layers_have_no_matrix_within_the_cutoff():
    circuit, device = run_of([0.5]), WEAK(16, ancilla_levels=2)
    with pytest.raises(CircuitError, match=r"far past cutoff=16.*simulate"):
        bqsp.compile_schedule(circuit, device).to_instruction().to_matrix()
    with pytest.raises(QiskitError):
        Statevector(bqsp.generate_pass_manager(device).run(circuit))


def test_a_refit_whose_pulses_a_drive_limit_would_lengthen_says_so():
    circuit, device = run_of([0.4]), WEAK(16, ancilla_levels=2)
    earlier = bqsp.compile_schedule(circuit, device)
    with pytest.warns(UserWarning, match="fitted anew"):
        bqsp.compile_schedule(circuit, device.replace(max_mode_drive=3e8), start_from=earlier)
