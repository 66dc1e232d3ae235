"""Transpiled pulses against a dense simulation, and against the circuit's exact operators."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, transpile

import qiskit_bosonic_qsp as bqsp
from tests.oracles import loose_order, random_phases, strong, ways_in
from tests.transpiler import dense

DEVICES = [
    bqsp.presets.ideal([4, 3], switchable=True, readout_duration=1.3e-7),
    bqsp.presets.ideal([5, 3], chi=[[2e6, 0], [0, -1.1e6]], readout_duration=1e-7),
    bqsp.presets.ideal(5, kerr=-5e3, chi_prime=-2e4, readout_duration=2e-7),
    strong([3, 4], kerr=0, chi=[-2e6, 1.2e6], switchable=True),
    bqsp.Device.jaynes_cummings(1e6, 4, switchable=True, readout_duration=1e-7),
]


def add_something(circuit, cutoffs, rng, depth=0):
    index, record = rng.integers(len(cutoffs)), circuit.cregs[0]
    mode, cutoff, bit = circuit.qregs[index], cutoffs[index], record[int(rng.integers(3))]

    def nested():
        add_something(circuit, cutoffs, rng, depth + 1)

    match rng.integers(9 if depth < 2 else 6):
        case 0:
            circuit.append(bqsp.DisplacementGate(complex(*rng.normal(0, 0.4, 2)), cutoff), mode)
        case 1:
            circuit.append(bqsp.ModKGate(random_phases(rng, rng.integers(1, 5)), cutoff), mode)
        case 2:
            circuit.append(bqsp.ParityMeasure(cutoff, rng.integers(2, 4)), mode, [bit])
        case 3:
            circuit.append(bqsp.ModeRotationGate(rng.normal(), cutoff), mode)
        case 4 if len(cutoffs) > 1:
            circuit.append(bqsp.BeamSplitterGate(0.5, cutoffs, phi=0.3), circuit.qubits)
        case 5:
            number = bqsp.PhotonNumberMeasure(cutoff, scheme=rng.choice(["binary", "sequential"]))
            circuit.append(number, mode, record[: number.num_clbits])
        case 6:
            with circuit.if_test((bit, 1)) as otherwise:
                nested()
            with otherwise:
                nested()
        case 7:
            with circuit.for_loop(range(2)):
                nested()
                with circuit.if_test((bit, 1)):
                    circuit.break_loop()
                nested()
        case 8:
            with circuit.switch(record) as case:
                for values in ((0, 1), (case.DEFAULT,)):
                    with case(*values):
                        nested()


# The target is truncated where the device is.
@pytest.mark.filterwarnings("ignore:.*cutoff:UserWarning")
@given(st.sampled_from(DEVICES), st.integers(0, 3), st.booleans(), st.integers(0, 10**6))
def test_the_pulses_do_what_the_circuit_says(device, level, herald, seed):
    circuit = QuantumCircuit(*map(bqsp.qumode_register, device.cutoffs), ClassicalRegister(3))
    rng = np.random.default_rng(seed)
    for _ in range(5):
        add_something(circuit, device.cutoffs, rng)
    backend = bqsp.QumodeBackend(device, tolerance=1e-10, herald=herald, progress=False)
    lowered = transpile(circuit, backend, optimization_level=level)
    assert bqsp.average_gate_fidelity(lowered, device, target=circuit, engine="native") > 1 - 1e-7


# The oracle is truncated where the device is.
@pytest.mark.filterwarnings("ignore:.*cutoff:UserWarning")
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
@loose_order
def test_every_way_in_gives_the_branches_of_a_dense_simulation(seed, bind_late):
    made = dense.RandomCircuit(seed)

    def bound(circuit):
        return circuit.assign_parameters({dense.PARAMETER: dense.VALUE}, strict=False)

    source = made.circuit if bind_late else bound(made.circuit)
    # QPY forgets the unit of a delay that is not lowered.
    for program in ways_in(source, dense.DEVICE, stored=not source.parameters):
        result = bqsp.simulate(
            bound(program), dense.DEVICE, initial_state=made.initial_state, engine="native"
        )
        for record in range(8):
            expected = made.expected.get(record, np.zeros((48, 48)))[:12, :12]
            branch = result.branches.get(f"{record:03b}")
            found = branch.probability * branch.mode_state().data if branch else 0 * expected
            np.testing.assert_allclose(found, expected, atol=1e-7)
