"""Compiled circuits through each export, and back."""

from functools import cache

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr, types

import qiskit_bosonic_qsp as bqsp
from tests.export.controller import assert_plays
from tests.export.paths import path_of

# Small cutoffs keep the fits quick. Only the pulses are compared here, not their physics.
pytestmark = pytest.mark.filterwarnings("ignore:.*cutoff:UserWarning")

KERR = bqsp.Device.dispersive(-2.194e6, 4, kerr=-3.7e3, readout_duration=100e-9, dt=4e-9)
SNAP = bqsp.SNAPGate([0.0, 1.1, -0.4], 4)
PUSH = bqsp.DisplacementGate(0.3 + 0.2j, 4)
TURN = bqsp.ModeRotationGate(0.7, 4)


def displaced(num_clbits=0):
    mode = bqsp.qumode_register(4, "cavity")
    circuit = QuantumCircuit(mode, QuantumRegister(1, "transmon"))
    if num_clbits:
        circuit.add_register(ClassicalRegister(num_clbits, "c"))
    circuit.append(PUSH, mode)
    return circuit, mode


def gate_then_displacement():
    circuit, mode = displaced()
    for gate in (SNAP, TURN, PUSH):
        circuit.append(gate, mode)
    circuit.delay(40, mode, "ns")
    return circuit, KERR


def counted_loop():
    circuit, mode = displaced()
    with circuit.for_loop(range(3)):
        for gate in (TURN, PUSH):
            circuit.append(gate, mode)
    return circuit, KERR


def two_modes():
    device = KERR.replace(chi=[-2e6, -1.3e6], cutoff=2, switchable=True)
    circuit = QuantumCircuit(2)
    circuit.append(bqsp.DisplacementGate(0.2, 2), [0])
    circuit.append(bqsp.ModeRotationGate(0.5, 2), [1])
    circuit.append(bqsp.BeamSplitterGate(0.6, (2, 2), phi=0.3), [1, 0])
    circuit.append(bqsp.TwoModeModKGate([0.0, 0.2, 1.5], (2, 2)), [0, 1])
    circuit.append(bqsp.BeamSplitterGate(0.6, (2, 2)), [0, 1])
    return circuit, device


def jaynes_cummings():
    device = bqsp.Device.jaynes_cummings(5e6, 3, pulse_duration=2e-9)
    circuit = QuantumCircuit(2)
    push = bqsp.DisplacementGate(0.2j, 3)
    for gate in (push, bqsp.ModeRotationGate(0.5, 3), bqsp.SNAPGate([0.0, 1.1, -0.4], 3), push):
        circuit.append(gate, [0, 1])
    return circuit, device


def feed_forward():
    circuit, mode = displaced(1)
    circuit.append(bqsp.ParityMeasure(4), mode, [0])
    with circuit.if_test((0, 1)) as otherwise:
        circuit.append(SNAP, mode)
    with otherwise:
        circuit.append(TURN, mode)
    circuit.append(PUSH, mode)
    return circuit, KERR


def until_zero():
    circuit, mode = displaced(1)
    weak = bqsp.KrausMeasure([0.9, 0.95, 0.99, 0.9], None, 4)
    circuit.append(weak, mode, [0])
    with circuit.while_loop((circuit.clbits[0], 1)):
        circuit.append(TURN, mode)
        circuit.append(weak, mode, [0])
    circuit.append(PUSH, mode)
    return circuit, KERR


def three_tries():
    circuit, mode = displaced(1)
    with circuit.for_loop(range(3)):
        circuit.append(bqsp.ParityMeasure(4), mode, [0])
        with circuit.if_test((0, 1)):
            circuit.break_loop()
        circuit.append(PUSH, mode)
    return circuit, KERR


def switch():
    circuit, mode = displaced(2)
    circuit.append(bqsp.PhotonNumberMeasure(4), mode, [0, 1])
    with circuit.switch(circuit.cregs[0]) as case:
        with case(0):
            circuit.append(PUSH, mode)
        with case(1, 2):
            circuit.append(TURN, mode)
        with case(case.DEFAULT):
            circuit.append(SNAP, mode)
    circuit.append(PUSH, mode)
    return circuit, KERR


STRAIGHT = {
    gate_then_displacement: {"ancilla0", "mode0"},
    counted_loop: {"mode0"},
    two_modes: {"ancilla0", "mode0", "mixer0_1", "coupler0_0", "coupler0_1"},
    jaynes_cummings: {"mode0", "detuning0", "coupler0_0"},
}
BRANCHING = {
    feed_forward: [[0], [1]],
    until_zero: [[0], [1, 1, 0]],
    three_tries: [[0, 1], [0, 0, 0]],
    switch: [[0, 0], [0, 1], [1, 1]],
}


@cache
def compiled(build):
    return bqsp.compile_schedule(*build())


@pytest.mark.parametrize("build", STRAIGHT)
def test_openqasm_plays_the_waveforms(build):
    schedule = compiled(build)
    controller = assert_plays(schedule)
    assert STRAIGHT[build] <= {port for port, s in controller.waveforms().items() if s.any()}
    for m, angle in enumerate(schedule.frames):
        assert np.exp(-1j * controller.phases[f"mode{m}"]) == pytest.approx(np.exp(1j * angle))


@pytest.mark.parametrize(
    ("build", "outcomes"), [(build, each) for build in BRANCHING for each in BRANCHING[build]]
)
def test_openqasm_plays_the_waveforms_of_each_branch(build, outcomes):
    path, bits = path_of(compiled(build), outcomes)
    assert assert_plays(compiled(build), outcomes, path).names["creg_c"] == bits


def test_qiskits_conditions_and_arithmetic_are_well_typed():
    one, two, three = (ClassicalRegister(size, f"c{size}") for size in (1, 2, 3))
    circuit = QuantumCircuit(bqsp.qumode_register(4), one, two, three)
    circuit.store(one, 1)
    circuit.store(three, 6)
    with circuit.if_test((one, 1)):
        circuit.store(two, expr.cast(expr.bit_not(three), types.Uint(2)))
    with circuit.if_test(expr.less(two, three)):
        circuit.store(three, expr.bit_xor(three, expr.cast(two, types.Uint(3))))
    names = assert_plays(bqsp.compile_schedule(circuit, KERR), path=()).names
    assert [names[f"creg_c{size}"] for size in (1, 2, 3)] == [[1], [1, 0], [1, 1, 1]]


@pytest.mark.parametrize("build", [*STRAIGHT, *BRANCHING])
def test_a_schedule_file_loads_back_equal_and_replays_the_same(build, tmp_path):
    schedule = compiled(build)
    schedule.to_file(tmp_path / "schedule.json")
    loaded = bqsp.Schedule.from_file(tmp_path / "schedule.json")
    assert loaded == schedule
    assert bqsp.to_openqasm3(loaded) == bqsp.to_openqasm3(schedule)
    before, after = (bqsp.simulate(s, s.device, engine="native") for s in (schedule, loaded))
    assert before.branches.keys() == after.branches.keys()
    for key, branch in before.branches.items():
        assert after.branches[key].probability == branch.probability
        np.testing.assert_array_equal(after.branches[key].mode_state(), branch.mode_state())


@pytest.mark.parametrize("export", [bqsp.to_openqasm3, bqsp.to_qiskit_pulse])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [("initialize", ([0, 1, 0, 0], [0, 1])), ("measure", ([0, 1], [0, 1])), ("reset", ([0, 1],))],
)
def test_ideal_operations_on_a_mode_are_refused_by_name(export, name, arguments):
    circuit, _ = displaced(2)
    getattr(circuit, name)(*arguments)
    with pytest.raises(ValueError, match=f"'{name}' on a mode"):
        export(bqsp.compile_schedule(circuit, KERR))
