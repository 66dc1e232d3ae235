"""The phases that a mode gains while its ancilla is read."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from tests.oracles import error, ways_in

TIME, CHI_PRIME = 612e-9, -15e3
DEVICE = bqsp.presets.ideal(8, chi=-2e6, chi_prime=CHI_PRIME, readout_duration=TIME)
PHOTONS = np.array([0, 3, 6])
KET = np.isin(np.arange(8), PHOTONS) / np.sqrt(3)
LEFT_BY_CHI_PRIME = (
    1 - abs(np.exp(1j * np.pi * CHI_PRIME * TIME * PHOTONS * (PHOTONS - 1)).mean()) ** 2
)


def read_and_reset(angle=np.pi, measure=True):
    circuit = QuantumCircuit(4, 1)
    circuit.rx(angle, 3)
    if measure:
        circuit.measure(3, 0)
    circuit.reset(3)
    return circuit


def run(circuit, device=DEVICE, **options):
    return bqsp.simulate(circuit, device, initial_state=KET, engine="native", **options)


@pytest.mark.parametrize("levels", [None, 7, "auto"])
@pytest.mark.parametrize("kerr", [0, -4e3])
def test_chi_prime_is_undone_for_the_recorded_outcome(kerr, levels):
    result = run(read_and_reset(2.0), DEVICE.replace(kerr=kerr), cancel_kerr=True, levels=levels)
    assert error(result.where(c=0), KET) < 3e-5
    assert error(result.where(c=1), KET) < 3e-5


def test_a_lowered_circuit_is_corrected_once():
    for program in ways_in(read_and_reset(), DEVICE, cancel_kerr=True):
        assert error(run(program, cancel_kerr=True), KET) < 3e-5


def test_each_pass_of_a_loop_is_corrected():
    circuit = QuantumCircuit(4, 1)
    circuit.for_loop(range(3), None, read_and_reset(2.0), circuit.qubits, circuit.clbits)
    assert error(run(circuit, DEVICE.replace(kerr=-4e3), cancel_kerr=True), KET) < 3e-4


@pytest.mark.parametrize(
    ("measure", "cancel_kerr", "cure"),
    [(True, False, "Pass cancel_kerr=True"), (False, True, "measured into a bit")],
)
def test_otherwise_a_report_counts_it_and_a_warning_says_so(measure, cancel_kerr, cure):
    with pytest.warns(UserWarning, match=f"While ancilla 0 is read.*{cure}"):
        result = run(read_and_reset(measure=measure), cancel_kerr=cancel_kerr)
    assert error(result, KET) == pytest.approx(LEFT_BY_CHI_PRIME)
    assert result.schedule.reports[-1].infidelity == pytest.approx(LEFT_BY_CHI_PRIME)


def test_a_lowered_circuit_is_reported_once():
    with pytest.warns(UserWarning, match="While ancilla 0 is read"):
        lowered = bqsp.generate_pass_manager(DEVICE, initial_state=KET).run(read_and_reset())
    assert [report.name for report in run(lowered).schedule.reports] == ["rx", "measure"]


def test_a_last_readout_is_reported_but_not_warned_of():
    circuit = QuantumCircuit(4, 1)
    circuit.x(3)
    circuit.measure(3, 0)
    assert run(circuit).schedule.reports[-1].infidelity == pytest.approx(LEFT_BY_CHI_PRIME)


def test_an_ancilla_in_the_ground_state_leaves_nothing():
    assert error(run(read_and_reset(0.0)), KET) < 1e-12


def test_another_excited_ancilla_is_named():
    device = bqsp.presets.ideal([2, 2], chi=[[2e6, 0], [0, 1e6]], readout_duration=3e-7)
    circuit = QuantumCircuit(4, 2)
    circuit.x([2, 3])
    circuit.measure([2, 3], [0, 1])
    circuit.reset([2, 3])
    ket = np.full(4, 0.5)
    with pytest.warns(UserWarning, match="Ancilla 1 may be excited meanwhile"):
        result = bqsp.simulate(circuit, device, initial_state=ket, engine="native")
    assert error(result, ket) == pytest.approx(np.sin(np.pi * 0.3) ** 2)
    assert sum(r.infidelity for r in result.schedule.reports) == pytest.approx(error(result, ket))


@pytest.mark.parametrize("reset", [False, True])
def test_an_ancilla_that_the_circuit_puts_in_f_is_warned_of(reset):
    device = bqsp.Device.dispersive(
        -0.2e6, 8, ancilla_levels=3, anharmonicity=-200e6, readout_duration=1e-6
    )
    circuit = QuantumCircuit(4, 1)
    circuit.append(bqsp.DrivePulse(np.pi, 0, device), circuit.qubits)
    circuit.append(bqsp.DrivePulse(np.pi / 2**0.5, 0, device, detuning=-200e6), circuit.qubits)
    circuit.measure(3, 0)
    if reset:
        circuit.reset(3)
    with pytest.warns(UserWarning, match=r"population of 0\.88 in \|f>"):
        result = run(circuit, device)
    assert result.schedule.reports[-1].infidelity == pytest.approx(error(result, KET), rel=0.1)
    bqsp.compile_schedule(circuit, device)


def test_f_is_warned_of_on_a_large_device_too():
    device = bqsp.Device.dispersive(
        -0.2e6, 512, ancilla_levels=3, anharmonicity=-200e6, readout_duration=1e-6
    )
    circuit = QuantumCircuit(10, 1)
    for pulse in (
        bqsp.DrivePulse(np.pi, 0, device),
        bqsp.DrivePulse(np.pi / 2**0.5, 0, device, detuning=-200e6),
    ):
        circuit.append(pulse, circuit.qubits)
    circuit.measure(9, 0)
    with pytest.warns(UserWarning, match=r"population of 0\.88 in \|f>"):
        bqsp.compile_schedule(circuit, device, initial_state=np.pad(KET, (0, 504)))
