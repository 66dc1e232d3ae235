import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit.library import RGate
from qiskit.quantum_info import Operator

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, replayed_gate, strong, ways_in


def test_an_ideal_wait_is_one_controlled_phase_per_mode_wire():
    wait = bqsp.CoupledWait(1e-7, bqsp.presets.ideal(6))
    assert dict(wait.definition.count_ops()) == {"cp": 3}
    expected = np.exp(-2j * np.pi * 2e6 * 1e-7 * np.outer([0, 1], range(8))).ravel()
    np.testing.assert_allclose(Operator(wait).data, np.diag(expected), atol=1e-12)
    assert Operator(wait.definition) == Operator(wait)


@pytest.mark.parametrize("device", [strong(4), bqsp.Device.jaynes_cummings(1e6, 4)])
def test_definitions_and_inverses_match_the_matrices(device):
    for native in bqsp.CoupledWait(1e-7, device), bqsp.DrivePulse(1.0, 0.3, device):
        assert Operator(native.definition) == Operator(native)
        assert Operator(native.inverse()) == Operator(native).adjoint()


def test_a_pulse_is_a_rotation_only_where_it_is_resonant():
    device = strong(4, kerr=0, chi_prime=0)
    matrix = Operator(bqsp.DrivePulse(2.0, 0.3, device)).data
    np.testing.assert_allclose(matrix[0::4, 0::4], RGate(2.0, 0.3).to_matrix(), atol=1e-12)
    assert abs(matrix[7, 3]) < abs(matrix[4, 0]) - 0.005
    tuned = Operator(bqsp.DrivePulse(2.0, 0.3, device, detuning=3 * device.chi)).data
    assert abs(tuned[7, 3]) == pytest.approx(np.sin(1.0), abs=1e-4)


def test_the_matrices_are_what_the_waveforms_do():
    device = strong(4)
    pulse = bqsp.DrivePulse(np.pi / 2, 0.3, device)
    ramsey = circuit_of(pulse, bqsp.CoupledWait(1e-7, device), pulse)
    replayed = replayed_gate(bqsp.compile_schedule(ramsey, device), device, 8)
    np.testing.assert_allclose(Operator(ramsey).data, replayed, atol=1e-12)


def test_number_splitting_is_one_circuit_with_parameters():
    device, ket = strong(4, kerr=0, chi_prime=0), np.sqrt([0.5, 0.3, 0.2, 0])
    detuning, length = Parameter("detuning"), Parameter("length")
    circuit = circuit_of(bqsp.DrivePulse(np.pi, 0, device, detuning=detuning, duration=length))
    for each in ways_in(circuit, device):
        for n in range(3):
            bound = each.assign_parameters({"detuning": n * device.chi, "length": 3e-6})
            result = bqsp.simulate(bound, device, initial_state=ket, engine="native")
            assert result.schedule.duration == pytest.approx(3e-6)
            assert result.ancilla_populations()[1] == pytest.approx(ket[n] ** 2, abs=1e-3)


def test_a_duration_gives_the_pulse_of_a_device_with_that_length():
    device = bqsp.presets.strongly_dispersive(4, granularity=4)
    slow = device.replace(pulse_duration=100e-9)
    given = bqsp.DrivePulse(1.0, 0.3, device, detuning=1e6, duration=101e-9)
    usual = bqsp.DrivePulse(1.0, 0.3, slow, detuning=1e6)
    ours, theirs = (bqsp.compile_schedule(circuit_of(each), device) for each in (given, usual))
    assert ours == theirs
    unbound = bqsp.DrivePulse(1.0, 0.3, device, detuning=1e6, duration=Parameter("t"))
    assert circuit_of(unbound).assign_parameters([101e-9]).data[0].operation == given
    assert repr(unbound).endswith("detuning=1 MHz, duration=t)")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("detuning", 250e6, "detuning is 250 MHz.*below 1/.2 dt. = 125 MHz"),
        ("detuning", -125e6, "aliased"),
        ("duration", 1e-9, "rounds to no sample"),
        ("duration", -1e-6, "must be from 0"),
        ("duration", 1.0, "number of samples"),
    ],
)
def test_a_pulse_that_the_samples_cannot_hold_is_refused(name, value, message):
    device = strong(4, dt=4e-9, pulse_duration=400e-9)
    with pytest.raises(ValueError, match=message):
        bqsp.DrivePulse(np.pi, 0, device, **{name: value})
    circuit = circuit_of(bqsp.DrivePulse(np.pi, 0, device, **{name: Parameter("x")}))
    with pytest.raises(ValueError, match=message):
        bqsp.compile_schedule(circuit.assign_parameters([value]), device)


def test_the_compilers_own_carriers_are_never_aliased():
    device = bqsp.Device.dispersive(chi=-10e6, cutoff=16, dt=4e-9, pulse_duration=16e-9)
    snap = circuit_of(bqsp.SNAPGate({15: 1.0}, 16))
    with pytest.raises(ValueError, match=r"carrier on ancilla0.*aliased"):
        bqsp.compile_schedule(snap, device, method="multitone")
