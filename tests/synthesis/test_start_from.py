"""Fits that continue from an earlier schedule, and the tolerance that nobody gave."""

import io
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.synthesis.effort import Effort
from tests.oracles import circuit_of
from tests.synthesis.maps.oracle import compiled, replayed_error

DEVICE = bqsp.presets.strongly_dispersive(12)
OPTIONS = {"levels": 7, "progress": False}


def ansatz(angle):
    circuit = QuantumCircuit(bqsp.qumode_register(12))
    circuit.append(bqsp.DisplacementGate(0.6, 12), circuit.qubits)
    circuit.append(bqsp.SNAPGate([angle, 0.3, -0.8], 12), circuit.qubits)
    circuit.append(bqsp.DisplacementGate(-0.4, 12), circuit.qubits)
    return circuit


@pytest.fixture(scope="module")
def first():
    return bqsp.compile_schedule(ansatz(2.0), DEVICE, **OPTIONS)


@pytest.mark.filterwarnings("ignore:.*made for")
def test_a_noisy_cost_has_the_exact_circuits_slope_at_any_step(first):
    def noisy(angle):
        schedule = bqsp.compile_schedule(ansatz(angle), DEVICE, start_from=first, **OPTIONS)
        assert schedule.duration == first.duration
        return bqsp.simulate(schedule, DEVICE, engine="native").mode_state().probabilities()[1]

    def slope(cost, step):
        return (cost(2.0 + step) - cost(2.0 - step)) / (2 * step)

    exact = slope(lambda angle: Statevector(ansatz(angle)).probabilities()[1], 1e-4)
    small, large = slope(noisy, 1e-6), slope(noisy, 1e-3)
    assert abs(exact) > 0.1
    assert small == pytest.approx(large, abs=1e-3)
    assert large == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("change", [0.995, 1.005])
def test_a_state_follows_a_drift_of_chi(change):
    device = bqsp.presets.strongly_dispersive(16)
    gate, drifted = (
        bqsp.StatePreparationGate([0.6, 0.8], 16),
        device.replace(chi=change * device.chi),
    )
    before = compiled(gate, device)
    after = compiled(gate, drifted, start_from=before)
    assert after.duration == before.duration
    errors = [
        replayed_error(s, drifted, gate.inputs, gate.outputs, levels=26) for s in (before, after)
    ]
    assert errors[1] < 1e-5 < errors[0]


def test_a_stored_schedule_and_a_backend_continue_alike(first, tmp_path):
    first.to_file(tmp_path / "first.json")
    stored, angle = bqsp.Schedule.from_file(tmp_path / "first.json"), Parameter("angle")
    direct = bqsp.compile_schedule(ansatz(2.2), DEVICE, start_from=first, **OPTIONS)
    unbound = transpile(ansatz(angle), bqsp.QumodeBackend(DEVICE, start_from=stored, **OPTIONS))
    qpy.dump(unbound, buffer := io.BytesIO())
    (loaded,) = qpy.load(io.BytesIO(buffer.getvalue()))
    again = bqsp.compile_schedule(loaded.assign_parameters([2.2]), DEVICE)
    np.testing.assert_allclose(again.waveforms()["ancilla0"], direct.waveforms()["ancilla0"])


def test_another_circuit_is_fitted_anew_with_a_warning(first):
    with pytest.warns(UserWarning, match="start_from") as caught:
        found = compiled(bqsp.ParityMeasure(12), DEVICE, start_from=first, levels=4)
    assert found.reports[0].infidelity < 1e-5
    texts = " ".join(str(each.message) for each in caught)
    assert "does not match" in texts
    assert "fitted anew, because start_from has no matching fit" in texts


def test_a_fit_that_is_too_short_for_the_new_device_is_made_anew(first):
    with pytest.warns(UserWarning, match="cannot meet the tolerance at its length"):
        found = bqsp.compile_schedule(
            ansatz(2.0), DEVICE.replace(chi=-2e5), start_from=first, **OPTIONS
        )
    assert found.duration > 2 * first.duration
    assert found.reports[1].infidelity < 1e-5


@pytest.mark.parametrize("record", ["", "[]", '["table dispersive 0 16 16 1e-09",{"areas":[[1]]}]'])
def test_a_damaged_record_matches_nothing(first, record):
    reports = tuple(replace(r, fits=(f"0 snap\n{record}",) * len(r.fits)) for r in first.reports)
    with pytest.warns(UserWarning, match="no matching fit"):
        bqsp.compile_schedule(
            ansatz(2.0), DEVICE, start_from=replace(first, reports=reports), **OPTIONS
        )


def test_it_takes_a_schedule():
    with pytest.raises(TypeError, match="start_from takes a Schedule, got QuantumCircuit"):
        bqsp.compile_schedule(ansatz(2.0), DEVICE, start_from=ansatz(2.0))


def test_only_a_tolerance_that_is_given_binds(monkeypatch):
    # Pulses this short leak about 1e-4, at a hundredth of what noise costs. The budget is cut so
    # that the search gives up soon.
    monkeypatch.setattr(Effort, "exhausted", property(lambda effort: effort.spent > 2e6))
    device = bqsp.presets.strongly_dispersive(6, anharmonicity=-40e6, pulse_duration=8e-9)
    circuit = circuit_of(bqsp.StatePreparationGate([0.6, 0.8], 6))
    with pytest.warns(UserWarning, match="did not reach 1e-05 cheaply"):
        (report,) = bqsp.compile_schedule(circuit, device).reports
    assert 1e-5 < report.infidelity < 0.1 * (report.noisy_infidelity - report.infidelity)
    with pytest.raises(bqsp.SynthesisError, match="above tolerance=1e-05"):
        bqsp.compile_schedule(circuit, device, tolerance=1e-5)


@pytest.mark.slow
def test_the_slope_by_a_prepared_state_is_the_same_for_scipys_default_step():
    device = bqsp.presets.strongly_dispersive(16, ancilla_levels=2).noiseless()

    def circuit(angle):
        return circuit_of(bqsp.StatePreparationGate([np.cos(angle), np.sin(angle)], 16))

    def cost(angle):
        result = bqsp.simulate(circuit(angle), device, start_from=first, engine="native")
        return result.mode_state().probabilities()[1]

    first = bqsp.compile_schedule(circuit(0.6), device)
    small, large = ((cost(0.6 + step) - cost(0.6)) / step for step in (1.5e-8, 1e-4))
    assert small == pytest.approx(large, abs=1e-3)
    assert small == pytest.approx(np.sin(1.2), abs=0.02)


def test_the_name_of_a_file_is_not_taken_for_a_schedule():
    with pytest.raises(TypeError, match="start_from takes a Schedule"):
        bqsp.compile_schedule(QuantumCircuit(4), DEVICE, start_from=["snap.json"])
