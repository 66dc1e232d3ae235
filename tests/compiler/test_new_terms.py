"""A term that is added to `System.terms` alone reaches the reports, and `cancel_kerr`."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.device.system import System, Term

RATE = 40e3
# Fits are cached by device, so this one must not occur in any other test.
DEVICE = bqsp.presets.ideal([4, 4], chi=[[2.0123e6, 0], [0, 1.0123e6]])
OPTIONS = {"engine": "native", "progress": False}


@pytest.fixture(autouse=True)
def sixth_order_term(monkeypatch):
    original = System.terms

    def terms(self):
        added = (Term("made_up", (f"mode{m}",), RATE, (3,)) for m in range(self.num_modes))
        return (*original(self), *added)

    monkeypatch.setattr(System, "terms", terms)


def snap_beside_an_idle_mode():
    circuit = QuantumCircuit(bqsp.qumode_register(4), bqsp.qumode_register(4))
    circuit.append(bqsp.SNAPGate([0, 1, -2, 0.5], 4), circuit.qregs[0])
    return circuit


def error_of_a_phase_on_one_of_four_levels(duration):
    return 1 - abs(3 + np.exp(2j * np.pi * RATE * duration)) ** 2 / 16


def test_a_report_counts_it_on_an_idle_mode():
    (report,) = bqsp.compile_schedule(snap_beside_an_idle_mode(), DEVICE).reports
    expected = 4 / 5 * error_of_a_phase_on_one_of_four_levels(report.duration)
    assert expected > 1e-3
    assert report.infidelity == pytest.approx(expected, abs=2e-5)


def test_a_fidelity_counts_it_as_an_error_in_a_delay():
    circuit = QuantumCircuit(bqsp.qumode_register(4), bqsp.qumode_register(4))
    circuit.delay(2, unit="us")
    expected = 16 / 17 * (1 - (1 - error_of_a_phase_on_one_of_four_levels(2e-6)) ** 2)
    assert 1 - bqsp.average_gate_fidelity(circuit, DEVICE, **OPTIONS) == pytest.approx(expected)


def test_cancel_kerr_undoes_it():
    circuit = snap_beside_an_idle_mode()
    circuit.delay(2, unit="us")
    assert bqsp.average_gate_fidelity(circuit, DEVICE, cancel_kerr=True, **OPTIONS) > 1 - 1e-4


def test_a_conditional_displacement_does_not_claim_to_be_exact():
    device = bqsp.presets.ideal(12, chi=20.0123e6)
    circuit = QuantumCircuit(5)
    circuit.h(4)
    circuit.append(bqsp.ConditionalDisplacementGate(0.5, 12), circuit.qubits)
    report = bqsp.compile_schedule(circuit, device, levels=3, tolerance=1e-2).reports[-1]
    assert report.infidelity > 1e-9


def test_a_map_is_fitted_to_it(engine):
    device, ket = bqsp.presets.ideal(20, chi=2.0123e6), np.array([1, 0, 0, 1j]) / np.sqrt(2)
    circuit = QuantumCircuit(bqsp.qumode_register(20))
    circuit.append(bqsp.StatePreparationGate(ket, 20), circuit.qubits)
    schedule = bqsp.compile_schedule(circuit, device, tolerance=1e-4)
    state = bqsp.simulate(schedule, device, engine=engine).mode_state().data[:4, :4]
    assert (
        1 - np.vdot(ket, state @ ket).real < 1e-4 < 1e-2 * np.sin(np.pi * RATE * schedule.duration)
    )
