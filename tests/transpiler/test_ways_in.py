"""Circuits that Qiskit's own passes, binding or storage would change without a word."""

import numpy as np
import openqasm3
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import IfElseOp, Parameter
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_unitary
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import RemoveBarriers

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, error, loose_order, random_ket, strong, through_qpy, ways_in

IDEAL = bqsp.presets.ideal(8)
BACKEND = bqsp.QumodeBackend(IDEAL, engine="native")
MODE, ANCILLA = range(3), 3
SNAP = bqsp.SNAPGate([0, 1.0, -0.4, 2.2], 8)
needs_box = pytest.mark.skipif(not hasattr(QuantumCircuit, "box"), reason="needs Qiskit 2")


def run(program, device=IDEAL, **options):
    return bqsp.simulate(program, device, engine="native", **options)


def photons(result):
    return result.mode_state().probabilities() @ np.arange(8)


def ramsey(scope=None, wait=250):
    circuit = QuantumCircuit(4, 1)
    circuit.initialize(1, MODE)

    def fringe():
        circuit.h(ANCILLA)
        circuit.delay(wait, MODE, "ns")
        circuit.h(ANCILLA)

    if scope:
        with circuit.for_loop(range(1)) if scope == "loop" else circuit.if_test((0, 0)):
            fringe()
    else:
        fringe()
    return circuit


@pytest.mark.parametrize("scope", [None, "loop", "branch"])
@loose_order
def test_a_ramsey_fringe_survives_every_way_in(scope):
    for program in ways_in(ramsey(scope), IDEAL):
        assert run(program).ancilla_populations()[1] == pytest.approx(1)


@pytest.mark.parametrize("scope", [None, "loop"])
@loose_order
def test_an_unbound_circuit_keeps_its_order_and_its_options(scope):
    circuit = ramsey(scope, Parameter("t"))
    circuit.measure(ANCILLA, 0)
    circuit.reset(ANCILLA)
    circuit.append(SNAP, MODE)
    for program in list(ways_in(circuit, IDEAL, method="paper", levels=4, stored=False))[1:]:
        result = run(program.assign_parameters([250]))
        assert list(result.branches) == ["1"]
        assert result.schedule.reports[-1].rounds == 8


@pytest.mark.parametrize("level", [1, 2, 3])
@loose_order
def test_the_default_init_stage_warns_where_it_has_cancelled_gates(level):
    with pytest.warns(UserWarning, match='init_method="bosonic_qsp"') as caught:
        lowered = transpile(ramsey(), BACKEND, optimization_level=level)
    assert run(lowered).ancilla_populations()[1] == pytest.approx(1)
    assert caught.pop(UserWarning).filename == __file__


@pytest.mark.parametrize("level", range(4))
def test_it_does_not_warn_where_it_did_no_harm(level):
    circuit = QuantumCircuit(4, 1)
    circuit.append(bqsp.DisplacementGate(0, 8), MODE)
    circuit.append(bqsp.DisplacementGate(0.5, 8), MODE)
    circuit.append(SNAP, MODE)
    circuit.rz(0.2, ANCILLA)
    circuit.h(ANCILLA)
    circuit.delay(100, unit="ns")
    circuit.sx(ANCILLA)
    circuit.z(ANCILLA)
    circuit.measure(ANCILLA, 0)
    lowered = transpile(circuit, BACKEND, optimization_level=level)
    assert run(lowered).probability(c=1) == pytest.approx(run(circuit).probability(c=1))


def test_the_work_of_a_users_own_pass_stands():
    circuit = circuit_of(SNAP)
    circuit.barrier()
    circuit.append(SNAP, MODE)
    manager = generate_preset_pass_manager(0, BACKEND, init_method="bosonic_qsp")
    manager.pre_init = PassManager([RemoveBarriers()])
    assert len(bqsp.lowering_reports(manager.run(circuit))) == 1


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("init", [None, "bosonic_qsp"])
def test_a_swap_is_never_a_relabelling(level, init):
    circuit = QuantumCircuit(bqsp.qumode_register(4), bqsp.qumode_register(4))
    circuit.initialize(1, [0, 1])
    circuit.swap([0, 1], [2, 3])
    circuit.delay(100, unit="us")
    backend = bqsp.QumodeBackend(bqsp.presets.ideal([4, 4], cavity_t1=[10e-6, 1.0]))
    with pytest.raises(ValueError, match="'swap' has no pulses"):
        transpile(circuit, backend, optimization_level=level, init_method=init)


def test_a_lowered_delay_keeps_its_length_in_qpy():
    circuit = QuantumCircuit(3)
    circuit.delay(10, unit="us")
    stored = through_qpy(transpile(circuit, BACKEND))
    assert bqsp.compile_schedule(stored, IDEAL).duration == pytest.approx(10e-6)


@needs_box
def test_a_box_takes_its_duration():
    def boxed(nanoseconds):
        circuit = QuantumCircuit(3)
        with circuit.box(duration=nanoseconds, unit="ns"):
            circuit.append(bqsp.DisplacementGate(0.3, 8), MODE)
        return circuit

    device = strong(8)
    for program in [
        *ways_in(boxed(500), device),
        transpile(boxed(500), bqsp.QumodeBackend(device)),
    ]:
        assert bqsp.compile_schedule(program, device).duration == pytest.approx(500e-9)
    with pytest.raises(ValueError, match="duration of 10 ns, but its content takes 16 ns"):
        bqsp.compile_schedule(boxed(10), device)


def test_a_loop_parameter_inside_another_loop():
    circuit = QuantumCircuit(3)
    with circuit.for_loop(range(2)), circuit.for_loop((1, 2, 3)) as i:
        circuit.append(bqsp.DisplacementGate(0.05 * i, 8), MODE)
    for program in [*ways_in(circuit, IDEAL), transpile(circuit, BACKEND)]:
        assert photons(run(program)) == pytest.approx(0.36, abs=1e-5)


@pytest.mark.parametrize("transpiled", [False, True])
@pytest.mark.parametrize("names", ["a", "ab"])
def test_the_sampler_binds_a_gate_in_a_loop_more_than_once(transpiled, names):
    circuit, parameters = QuantumCircuit(3, 1), list(map(Parameter, names))
    with circuit.for_loop(range(2)):
        circuit.append(bqsp.DisplacementGate(parameters[0] + 1j * sum(parameters[1:]), 8), MODE)
    circuit.append(bqsp.ParityMeasure(8), MODE, [0])
    circuit = transpile(circuit, BACKEND) if transpiled else circuit
    values = [[0.0], [0.25]] if len(names) == 1 else [[0.0, 0.0], [0.15, 0.2]]
    sampler = BackendSamplerV2(backend=BACKEND, options={"seed_simulator": 1})
    (result,) = sampler.run([(circuit, values)], shots=20000).result()
    assert result.data.c.array.mean(axis=(1, 2)) == pytest.approx([0, 0.197], abs=0.01)


def test_the_estimator_follows_the_layout():
    lowered = transpile(circuit_of(bqsp.DisplacementGate(0.7, 8)), BACKEND)
    observable = SparsePauliOp("IIZ").apply_layout(lowered.layout)
    estimator = BackendEstimatorV2(backend=BACKEND, options={"seed_simulator": 1})
    (result,) = estimator.run([(lowered, observable)], precision=0.005).result()
    assert result.data.evs == pytest.approx(0.375, abs=0.015)


BLOCK = circuit_of(bqsp.DisplacementGate(0.1j, 8), SNAP, bqsp.ModeRotationGate(0.4, 8)).to_gate()


@pytest.mark.parametrize(
    "gate", [SNAP, bqsp.DisplacementGate(0.1, 8), BLOCK], ids=lambda g: g.name[:4]
)
@pytest.mark.parametrize("power", [-1, 2, -2])
def test_annotated_powers(gate, power, rng):
    modified = gate.inverse(annotated=True) if power == -1 else gate.power(power, annotated=True)
    circuit, ket = circuit_of(modified), random_ket(rng, 2, 8)
    for program in (circuit, transpile(circuit, BACKEND)):
        assert error(run(program, initial_state=ket), Statevector(ket).evolve(circuit).data) < 1e-12


def test_a_root_of_a_block_is_that_of_its_matrix(rng):
    block = circuit_of(SNAP, bqsp.EParityGate(1.2, 8)).to_gate()
    circuit, ket = circuit_of(block.power(0.5, annotated=True)), random_ket(rng, 8)
    assert error(run(circuit, initial_state=ket), Statevector(ket).evolve(circuit).data) < 1e-12


def test_a_complex_parameter_inside_a_block():
    x, y = Parameter("x"), Parameter("y")
    circuit = circuit_of(circuit_of(bqsp.DisplacementGate(x + 1j * y, 8)).to_gate())
    state = run(circuit.assign_parameters([0.3, 0.4]))
    assert error(state, Operator(bqsp.DisplacementGate(0.3 + 0.4j, 8)).data[:, 0]) < 1e-12


def test_openqasm_holds_our_gates():
    gates = [
        SNAP,
        bqsp.SNAPGate([0, 2], 8),
        bqsp.DisplacementGate(0.2, 8),
        bqsp.DisplacementGate(1j, 8),
    ]
    program = openqasm3.parse(qasm3.dumps(circuit_of(*gates)))
    calls = [each.name.name for each in program.statements if type(each).__name__ == "QuantumGate"]
    assert len(set(calls)) == len(gates)
    assert all(Operator(gate.definition) == Operator(gate) for gate in gates)


def nested(depth):
    circuit = circuit_of(bqsp.DisplacementGate(0.1, 8), bqsp.ParityMeasure(8))
    for _ in range(depth):
        body, circuit = circuit, QuantumCircuit(3, 1)
        circuit._append(IfElseOp((circuit.clbits[0], 0), body), circuit.qubits, circuit.clbits)
    return circuit


def test_nesting_has_a_limit():
    assert run(nested(64)).probability(c=1) == pytest.approx(0.0099, abs=1e-4)
    with pytest.raises(ValueError, match="nested control flow is 65, past the limit of 64"):
        bqsp.compile_schedule(nested(400), IDEAL)


def test_matrices_and_prepare_state_on_a_mode(rng):
    device, ket = bqsp.presets.ideal(16), random_ket(rng, 2, 16)
    matrix = np.eye(16, dtype=complex)
    matrix[:2, :2] = random_unitary(2, seed=3).data
    circuit = QuantumCircuit(4)
    circuit.prepare_state(ket)
    circuit.unitary(np.diag(np.exp(1j * np.arange(16) ** 2)), range(4))
    circuit.unitary(matrix, range(4))
    result = run(transpile(circuit, bqsp.QumodeBackend(device, levels="auto")), device)
    assert error(result, Statevector(circuit).data) < 1e-4


def test_a_carrier_restarts_unless_it_is_continuous():
    device, frequency = strong(2), 5e6

    def carriers(continuous):
        pulse = bqsp.DrivePulse(1.0, 0.0, device, detuning=frequency, continuous=continuous)
        circuit = circuit_of(pulse)
        with circuit.for_loop(range(2)):
            circuit.delay(34, unit="ns")
            circuit.append(pulse, circuit.qubits)
        for program in ways_in(circuit, device):
            samples = bqsp.compile_schedule(program, device).waveforms()["ancilla0"]
            turned = samples * np.exp(
                2j * np.pi * frequency * (np.arange(len(samples)) + 0.5) * 1e-9
            )
            yield samples, np.angle(turned[samples != 0])

    assert all(np.abs(phases).max() < 1e-9 for _, phases in carriers(True))
    assert all(np.allclose(samples[:16], samples[50:66]) for samples, _ in carriers(False))


def test_native_instructions_show_their_arguments():
    pulse, wait = bqsp.DrivePulse(1.5, 0.25, strong(4), detuning=2e6), bqsp.CoupledWait(1e-7, IDEAL)
    assert repr(pulse) == "DrivePulse(theta=1.5, phi=0.25, channel=ancilla0, detuning=2 MHz)"
    assert repr(wait) == "CoupledWait(duration=100 ns)"
    lowered = bqsp.generate_pass_manager(strong(8)).run(circuit_of(SNAP))
    assert not any("array" in repr(instruction.operation) for instruction in lowered.data)


def test_an_unbound_circuit_keeps_its_delays_and_its_initial_state():
    circuit = circuit_of(bqsp.SNAPGate([0, Parameter("a"), 2, 0.3], 8))
    circuit.delay(10, 0, unit="us")
    ket = np.repeat([0.5, 0], 4)
    manager = bqsp.generate_pass_manager(IDEAL, levels="auto", initial_state=ket)
    schedule = bqsp.compile_schedule(
        through_qpy(manager.run(circuit)).assign_parameters([1]), IDEAL
    )
    assert schedule.duration - schedule.reports[0].duration == pytest.approx(10e-6)
    wanted = ket * np.exp(1j * np.array([0, 1, 2, 0.3] * 2))
    assert error(run(schedule, initial_state=ket), wanted) < 1e-12


def test_a_promise_does_not_spread_to_a_circuit_that_is_joined_on():
    part = circuit_of(bqsp.SNAPGate([0, Parameter("a")], 8))
    promised = bqsp.generate_pass_manager(IDEAL, levels=2).run(part).assign_parameters([1.0])
    with pytest.warns(UserWarning, match="transpiled with levels"):
        result = run(promised.compose(SNAP, MODE), initial_state=np.repeat([0.5, 0], 4))
    assert error(result, np.repeat([0.5, 0], 4) * np.exp([0, 2j, -0.4j, 2.2j] * 2)) < 1e-12


@pytest.mark.parametrize("level", [1, 2])
@loose_order
def test_neighbours_may_cancel_without_a_warning_or_a_change_of_order(level):
    circuit = QuantumCircuit(4, 1)
    circuit.append(bqsp.DisplacementGate(0.3, 8), MODE)
    circuit.delay(100, ANCILLA)
    circuit.append(bqsp.DisplacementGate(0.1, 8), MODE)
    circuit.h(ANCILLA)
    circuit.delay(50, 0)
    circuit.x([ANCILLA] * 2)
    circuit.measure(ANCILLA, 0)
    states = (
        run(c).mode_state().data
        for c in (circuit, transpile(circuit, BACKEND, optimization_level=level))
    )
    np.testing.assert_allclose(*states, atol=1e-12)


def test_a_matrix_that_qiskit_would_split():
    circuit, device = circuit_of(bqsp.DisplacementGate(0.05, 4)), bqsp.presets.ideal(4)
    circuit.unitary(np.diag([1, 1j, 1, 1j]), [0, 1])
    lowered = transpile(circuit, bqsp.QumodeBackend(device))
    assert error(run(lowered, device), Statevector(circuit).data) < 1e-12


def test_a_cutoff_passes_for_a_number_and_for_an_array():
    cutoff = SNAP.params[-1]
    assert (cutoff, cutoff.shape, cutoff.tolist(), np.array(SNAP.params)[-1]) == (8, (), 8, 8)
