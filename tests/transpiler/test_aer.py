import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.classical import expr

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, coherent

aer = pytest.importorskip("qiskit_aer")


def frequencies(circuit, device):
    simulator = aer.AerSimulator(seed_simulator=1)
    lowered = transpile(bqsp.generate_pass_manager(device).run(circuit), simulator)
    counts = simulator.run(lowered, shots=4000).result().get_counts()
    return {key: count / 4000 for key, count in counts.items()}


@pytest.mark.parametrize("scheme", ["binary", "sequential"])
def test_a_number_measurement_on_aer(scheme):
    circuit = circuit_of(bqsp.DisplacementGate(0.8, 8), bqsp.PhotonNumberMeasure(8, scheme=scheme))
    found = frequencies(circuit, bqsp.presets.ideal(8))
    measured = [found.get(format(n, "03b"), 0) for n in range(8)]
    np.testing.assert_allclose(measured, np.abs(coherent(0.8, 8)) ** 2, atol=0.025)


@pytest.mark.parametrize(
    "device", [bqsp.presets.ideal(8, readout_duration=1e-7), bqsp.Device.jaynes_cummings(1e6, 8)]
)
def test_feed_forward_on_aer_matches_the_pulses(device):
    push, parity = bqsp.DisplacementGate(0.5, 8), bqsp.ParityMeasure(8, 3)
    circuit = circuit_of(push, bqsp.SNAPGate([0, 2, 1], 8), parity)
    with circuit.if_test((0, 0)):
        circuit.append(push, range(3))
    circuit.measure_all()
    found = frequencies(circuit, device)
    for key, branch in bqsp.simulate(circuit, device, engine="native").branches.items():
        assert found.get(key, 0) == pytest.approx(branch.probability, abs=0.025)


@pytest.mark.parametrize(
    "condition",
    [
        lambda bits: expr.bit_xor(*bits),
        lambda bits: expr.bit_not(bits[0]),
        lambda bits: expr.equal(bits[0], bits[1]),
        lambda bits: expr.logic_and(bits, expr.less(bits, 2)),
    ],
)
def test_conditions_mean_the_same_on_aer(condition):
    circuit, device = QuantumCircuit(1, 2), bqsp.presets.ideal(2)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test(condition(circuit.cregs[0])):
        circuit.x(0)
    circuit.measure(0, 1)
    assert list(frequencies(circuit, device)) == list(bqsp.simulate(circuit, device).branches)
