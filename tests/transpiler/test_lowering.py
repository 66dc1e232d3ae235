import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, Statevector, random_unitary

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize
from tests.oracles import circuit_of, error, loose_order, random_ket, random_phases, strong, unit

IDEAL = bqsp.presets.ideal(8)
SNAP = bqsp.SNAPGate([0, 1.0, -0.4, 2.2], 8)


def names(circuit, device=IDEAL, **options):
    return [report.name for report in bqsp.compile_schedule(circuit, device, **options).reports]


def test_neighbouring_phase_gates_become_one_sequence(rng):
    circuit = circuit_of(
        SNAP, bqsp.ModeRotationGate(0.3, 8), bqsp.ModKGate([0, 1, 3], 8), bqsp.EParityGate(0.2, 8)
    )
    assert names(circuit) == ["snap"]
    lowered = bqsp.generate_pass_manager(IDEAL).run(circuit)
    np.testing.assert_allclose(Operator(lowered).data[:8, :8], Operator(circuit).data, atol=1e-9)


def test_a_displacement_or_a_barrier_keeps_gates_apart():
    circuit = circuit_of(SNAP, bqsp.DisplacementGate(0.1, 8), SNAP)
    circuit.barrier()
    circuit.append(SNAP, range(3))
    assert names(circuit) == ["snap", "displacement", "snap", "snap"]


@pytest.mark.parametrize("method", ["auto", "paper", "shortest", "multitone"])
def test_identities_take_no_time(method, engine):
    circuit = circuit_of(bqsp.SNAPGate([0, 0, 0], 8), SNAP, SNAP.inverse())
    ket = unit([1, 1, 1, 0, 0, 0, 0, 0])
    result = bqsp.simulate(circuit, strong(8), initial_state=ket, engine=engine, method=method)
    assert result.schedule.duration == 0
    assert error(result, ket) < 1e-14


def test_a_repeated_gate_is_synthesised_once(rng):
    gate = bqsp.SNAPGate(random_phases(rng, 8), 8)
    synthesize.cache_clear()
    bqsp.compile_schedule(circuit_of(*[gate, bqsp.DisplacementGate(0.1, 8)] * 5), strong(8))
    assert synthesize.cache_info().misses == 1


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("device", [IDEAL, strong(8), bqsp.presets.ideal(4), bqsp.presets.ideal(2)])
def test_transpile_gives_the_pulses_of_the_pass_manager(device, level):
    cutoff = device.cutoff
    snap = bqsp.SNAPGate([0.3, 1.0, -0.4, 2.2][:cutoff], cutoff)
    circuit = circuit_of(
        bqsp.DisplacementGate(0.3, cutoff),
        snap,
        bqsp.DisplacementGate(0.2j, cutoff),
        bqsp.ParityMeasure(cutoff),
    )
    with circuit.if_test((0, 1)):
        circuit.append(snap, circuit.qubits)
    lowered = transpile(circuit, bqsp.QumodeBackend(device), optimization_level=level)
    assert not {"snap", "parity_measure"} & set(lowered.count_ops())
    assert lowered == bqsp.generate_pass_manager(device).run(circuit)
    assert bqsp.lowering_reports(lowered) == bqsp.compile_schedule(circuit, device).reports


@pytest.mark.parametrize("init", [None, "bosonic_qsp"])
def test_a_long_run_on_a_two_wire_mode_is_not_fused(init, rng):
    layers = [
        (bqsp.DisplacementGate(0.05, 4), bqsp.SNAPGate(random_phases(rng, 4), 4)) for _ in range(15)
    ]
    circuit = circuit_of(*sum(layers, ()))
    backend = bqsp.QumodeBackend(bqsp.presets.ideal(4))
    lowered = transpile(circuit, backend, optimization_level=2, init_method=init)
    np.testing.assert_allclose(Statevector(lowered).data[:4], Statevector(circuit).data, atol=1e-8)


def test_transpile_takes_the_backends_options_and_lists_of_circuits():
    backend = bqsp.QumodeBackend(IDEAL, method="paper", levels=4)
    lowered = transpile([circuit_of(SNAP)] * 2, backend)
    assert [bqsp.lowering_reports(each)[0].rounds for each in lowered] == [8, 8]


@pytest.mark.parametrize("device", [IDEAL, strong(8, kerr=0)])
def test_a_lowered_circuit_has_the_same_statevector(device):
    circuit = circuit_of(bqsp.DisplacementGate(0.7, 8), SNAP, bqsp.DisplacementGate(-0.2j, 8))
    manager = bqsp.generate_pass_manager(device, tolerance=1e-14)
    lowered = manager.run(circuit)
    np.testing.assert_allclose(Statevector(lowered).data[:8], Statevector(circuit).data, atol=1e-7)
    assert manager.run(lowered) == lowered


def test_an_ideal_lowering_is_rotations_and_waits():
    counts = (
        bqsp.generate_pass_manager(IDEAL, method="paper")
        .run(circuit_of(bqsp.ModKGate([0, 1, 3], 8)))
        .count_ops()
    )
    assert (counts["r"], counts["coupled_wait"]) == (7, 6)


@pytest.mark.parametrize("level", range(4))
def test_binding_before_or_after_transpiling(level, rng, engine):
    theta, ket, device = Parameter("θ"), random_ket(rng, 8), strong(8)
    circuit = circuit_of(SNAP, bqsp.ModKGate([0, theta], 8), bqsp.ModeRotationGate(theta, 8))
    backend = bqsp.QumodeBackend(device)
    bound = circuit.assign_parameters([0.9])
    late = transpile(circuit, backend, optimization_level=level).assign_parameters([0.9])
    for each in (bound, late):
        result = bqsp.simulate(each, device, initial_state=ket, engine=engine)
        assert error(result, Operator(bound).data @ ket) < 1e-9
    for unbound in (circuit, transpile(circuit, backend)):
        with pytest.raises(ValueError, match="unbound parameters: θ"):
            backend.run(unbound)


def test_an_unbound_gate_stays_behind_the_reset_it_needs():
    theta = Parameter("θ")
    circuit = QuantumCircuit(4)
    circuit.h(3)
    circuit.reset(3)
    circuit.append(bqsp.ModKGate([0, theta, 0], 8), range(3))
    lowered = bqsp.generate_pass_manager(IDEAL).run(circuit)
    assert names(lowered.assign_parameters([1.0])) == ["h", "mod_k"]


def with_ancilla(*steps):
    circuit = QuantumCircuit(4, 1)
    for step in steps:
        step(circuit)
    return circuit


def snap(circuit):
    circuit.append(SNAP, range(3))


def excite_in_a_branch(circuit):
    with circuit.if_test((0, 1)):
        circuit.x(3)


def excite_for_the_next_pass(circuit):
    with circuit.for_loop(range(2)):
        snap(circuit)
        circuit.x(3)


def excite_and_break(circuit):
    with circuit.for_loop(range(2)):
        circuit.x(3)
        with circuit.if_test((0, 0)):
            circuit.break_loop()
        circuit.reset(3)


@pytest.mark.parametrize(
    "circuit",
    [
        with_ancilla(lambda c: c.h(3), snap),
        with_ancilla(lambda c: c.h(3), lambda c: c.measure(3, 0), snap),
        with_ancilla(lambda c: c.initialize([0.6, 0.8], 3), snap),
        with_ancilla(lambda c: c.h(3), lambda c: c.append(bqsp.ParityMeasure(8), range(3), [0])),
        with_ancilla(excite_in_a_branch, snap),
        with_ancilla(excite_for_the_next_pass),
        with_ancilla(excite_and_break, snap),
    ],
)
def test_a_gate_on_an_ancilla_that_may_be_excited_is_refused(circuit):
    with pytest.raises(ValueError, match="reset"):
        bqsp.compile_schedule(circuit, IDEAL)
    with pytest.raises(ValueError, match="reset"):
        transpile(circuit, bqsp.QumodeBackend(IDEAL))


@pytest.mark.parametrize("level", range(4))
def test_a_reset_or_a_phase_leaves_the_ancilla_ready(level, rng):
    circuit = with_ancilla(
        snap, lambda c: c.h(3), lambda c: c.reset(3), lambda c: c.rz(0.3, 3), snap
    )
    lowered, ket = (
        transpile(circuit, bqsp.QumodeBackend(IDEAL), optimization_level=level),
        random_ket(rng, 8),
    )
    result = bqsp.simulate(lowered, IDEAL, initial_state=ket)
    assert error(result, SNAP.to_matrix() @ SNAP.to_matrix() @ ket) < 1e-12


@pytest.mark.parametrize(
    ("device", "bound"),
    [
        (IDEAL, 1e-12),
        (strong(4), 1e-12),
        (strong(4, max_drive=1e7), 1e-12),
        (strong(4, ancilla_levels=3), 1e-4),
    ],
)
def test_one_qubit_gates_become_pulses(device, bound, engine):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.t(0)
    circuit.unitary(random_unitary(2, seed=1), 0)
    circuit.sx(0)
    result = bqsp.simulate(circuit, device, engine=engine)
    np.testing.assert_allclose(
        result.ancilla_populations()[:2], Statevector(circuit).probabilities(), atol=np.sqrt(bound)
    )
    assert len(result.schedule.reports) == 3


def test_a_plain_pulse_beside_photons_warns_with_its_error():
    circuit = with_ancilla(lambda c: c.initialize(3, range(3)), lambda c: c.x(3))
    with pytest.warns(UserWarning, match="x on ancilla 0 is a plain pulse") as caught:
        schedule = bqsp.compile_schedule(circuit, strong(8))
    assert caught[0].filename == __file__
    assert schedule.reports[0].infidelity > 1e-2


def test_a_mode_that_idles_under_kerr_warns():
    device = strong([4, 4], switchable=True)
    circuit = QuantumCircuit(4)
    circuit.append(bqsp.DisplacementGate(0.2, 4), [2, 3])
    circuit.append(bqsp.SNAPGate([0, 1], 4), [0, 1])
    with pytest.warns(UserWarning, match="Mode 1 idles during snap"):
        bqsp.compile_schedule(circuit, device)


def test_gates_are_lowered_inside_bodies_on_the_right_wires(rng, engine):
    spare, cavity, bit = QuantumRegister(2), bqsp.qumode_register(8), ClassicalRegister(1)
    circuit = QuantumCircuit(spare, cavity, bit)
    other = bqsp.SNAPGate(random_phases(rng, 8), 8)
    circuit.append(bqsp.ParityMeasure(8), cavity, bit)
    with circuit.if_test((bit, 1)) as otherwise:
        circuit.append(SNAP, cavity)
    with otherwise:
        circuit.append(other, cavity)
    with circuit.for_loop(range(3)):
        circuit.append(SNAP, cavity)
    ket, device = random_ket(rng, 8), strong(8)
    thrice = np.linalg.matrix_power(SNAP.to_matrix(), 3)
    for each in (circuit, transpile(circuit, bqsp.QumodeBackend(device, tolerance=1e-10))):
        result = bqsp.simulate(each, device, initial_state=ket, engine=engine, tolerance=1e-10)
        even, odd = result.branches.values()
        assert error(even, thrice @ other.to_matrix() @ (ket * ([1, 0] * 4))) < 1e-8
        assert error(odd, thrice @ SNAP.to_matrix() @ (ket * ([0, 1] * 4))) < 1e-8


def test_a_body_with_bits_of_its_own(rng):
    body = QuantumCircuit(3, 1)
    with body.if_test((0, 1)):
        body.append(SNAP, [2, 1, 0])
    circuit = QuantumCircuit(4, 2)
    circuit.append(bqsp.ParityMeasure(8), [1, 2, 3], [1])
    circuit.for_loop(range(1), None, body, [3, 2, 1], [1])
    ket = random_ket(rng, 8)
    odd = bqsp.simulate(circuit, IDEAL, initial_state=ket).branches["10"]
    assert error(odd, SNAP.to_matrix() @ (ket * ([0, 1] * 4))) < 1e-12


@pytest.mark.parametrize("jump", [None, "break_loop", "continue_loop"])
def test_a_loop_parameter_may_set_a_gate(jump, rng):
    circuit, ket = QuantumCircuit(3, 1), random_ket(rng, 8)
    with circuit.for_loop(range(1, 4)) as index:
        circuit.append(bqsp.EParityGate(0.1 * index, 8), range(3))
        if jump:
            with circuit.if_test((0, 0)):
                getattr(circuit, jump)()
            circuit.append(SNAP, range(3))
    total = 0.1 if jump == "break_loop" else 0.6
    assert (
        error(
            bqsp.simulate(circuit, IDEAL, initial_state=ket),
            ket * np.exp(1j * total * (-1) ** np.arange(8)),
        )
        < 1e-12
    )


@pytest.mark.skipif(not hasattr(bqsp.SNAPGate, "c_if"), reason="needs Qiskit 1")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_c_if_is_an_if_test():
    circuit = QuantumCircuit(1, 2)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.x(0).c_if(0, 1)
    circuit.measure(0, 1)
    assert list(bqsp.simulate(circuit, IDEAL).branches) == ["00", "01"]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda c: c.x(0), "'x' acts on a mode's wires"),
        (lambda c: c.cx(3, 0), "'cx' has no pulses"),
        (lambda c: c.initialize([0, 1], 0), "whole modes"),
    ],
)
def test_qubit_gates_on_a_mode_are_refused(step, message):
    with pytest.raises(ValueError, match=message):
        bqsp.compile_schedule(with_ancilla(snap, step), IDEAL)


@pytest.mark.parametrize("other", [IDEAL.replace(chi=1e6), IDEAL.replace(pulse_duration=16e-9)])
def test_a_circuit_lowered_for_another_device_is_refused(other):
    lowered = bqsp.generate_pass_manager(IDEAL).run(circuit_of(SNAP))
    with pytest.raises(ValueError, match="another device"):
        bqsp.simulate(lowered, other)
    assert bqsp.simulate(lowered, IDEAL.replace(cavity_t1=1e-3)).branches[""].probability > 0.99


def test_delays_on_different_wires_overlap():
    circuit = with_ancilla(lambda c: c.delay(2, unit="us"), lambda c: c.delay(500, 3))
    circuit.append(bqsp.DisplacementGate(0.1, 8), range(3))
    circuit.delay(1, range(3), unit="us")
    circuit.measure(range(3), [0] * 3)
    for each in (circuit, transpile(circuit, bqsp.QumodeBackend(IDEAL), optimization_level=0)):
        assert bqsp.compile_schedule(each, IDEAL).duration == pytest.approx(3.5e-6)


def test_a_lowered_circuit_can_be_transpiled_again_but_not_edited():
    circuit, backend = circuit_of(bqsp.DisplacementGate(0.4, 8), SNAP), bqsp.QumodeBackend(IDEAL)
    lowered = transpile(transpile(circuit, backend), backend, optimization_level=3)
    assert error(bqsp.simulate(lowered, IDEAL), Statevector(circuit).data) < 1e-10
    lowered.h(3)
    lowered.data.insert(5, lowered.data.pop())
    with pytest.raises(ValueError, match="'h' stands among the pulses"):
        bqsp.simulate(lowered, IDEAL)


def test_options_that_come_after_lowering_warn():
    backend = bqsp.QumodeBackend(IDEAL, method="paper")
    lowered = transpile(circuit_of(SNAP), backend)
    assert backend.run(lowered).result().success
    with pytest.warns(UserWarning, match="option herald does not reach snap"):
        backend.run(lowered, herald=True)


def phase_in_a_branch(phase):
    circuit = QuantumCircuit(3, 1)
    with circuit.if_test((0, 0)):
        circuit.append(bqsp.ModKGate([0, phase, 0], 8), range(3))
    return circuit


def phase_of(circuit):
    result = (
        circuit
        if hasattr(circuit, "branches")
        else bqsp.simulate(circuit, IDEAL, initial_state=unit(np.ones(8)))
    )
    return np.angle(result.mode_state().data[1, 0])


def test_each_binding_inside_control_flow_keeps_its_own_value():
    theta, values = Parameter("θ"), [0.1, 0.2, 0.3]
    circuit = phase_in_a_branch(theta)
    copies = [circuit.assign_parameters([value]) for value in values]
    assert list(map(phase_of, copies)) == pytest.approx(values)
    assert list(map(phase_of, transpile(copies, bqsp.QumodeBackend(IDEAL)))) == pytest.approx(
        values
    )
    points = bqsp.sweep(
        circuit, IDEAL, {theta: values}, initial_state=unit(np.ones(8)), progress=False
    )
    assert [phase_of(point.result) for point in points] == pytest.approx(values)


def test_a_loop_parameter_reaches_a_nested_body():
    circuit = QuantumCircuit(3, 1)
    with circuit.for_loop(range(3)) as index, circuit.if_test((0, 0)):
        circuit.append(bqsp.DisplacementGate(0.1 * index, 8), range(3))
    assert bqsp.simulate(circuit, IDEAL).mode_state().probabilities()[0] == pytest.approx(
        np.exp(-0.09)
    )


@pytest.mark.parametrize("level", range(4))
@loose_order
def test_unbound_gates_keep_their_place_among_ancilla_gates(level):
    alpha, circuit = Parameter("α"), QuantumCircuit(4, 1)
    circuit.h(3)
    circuit.delay(250, 3)
    circuit.append(bqsp.DisplacementGate(alpha, 8), range(3))
    circuit.h(3)
    circuit.measure(3, 0)
    lowered = transpile(circuit, bqsp.QumodeBackend(IDEAL), optimization_level=level)
    assert list(bqsp.simulate(lowered.assign_parameters([0.8]), IDEAL).branches) == ["0"]


def test_gates_that_are_bound_late_share_the_herald_register():
    theta, device = Parameter("θ"), IDEAL.replace(assignment_error=0.1)
    circuit = phase_in_a_branch(theta)
    circuit.append(SNAP, range(3))
    lowered = transpile(circuit, bqsp.QumodeBackend(device, herald=True))
    result = bqsp.simulate(lowered.assign_parameters([1.0]), device, herald=True)
    assert result.where(herald=0).probability == pytest.approx(0.81)


def test_lowered_pulses_still_need_their_ancilla_in_the_ground_state():
    manager, excite = bqsp.generate_pass_manager(IDEAL), with_ancilla(lambda c: c.x(3))
    with pytest.raises(ValueError, match="snap needs ancilla 0"):
        bqsp.simulate(excite.compose(manager.run(circuit_of(SNAP))), IDEAL)
    pushed = excite.compose(manager.run(circuit_of(bqsp.DisplacementGate(0.1, 8))))
    with pytest.raises(ValueError, match="snap needs ancilla 0"):
        bqsp.simulate(pushed.compose(SNAP, range(3)), IDEAL)


@pytest.mark.parametrize(
    ("change", "message"), [({"max_drive": 5e6}, "max_drive"), ({"dt": 2e-9}, "dt")]
)
def test_a_native_pulse_must_suit_the_device(change, message):
    circuit = circuit_of(bqsp.DrivePulse(np.pi, 0, strong(4)))
    with pytest.raises(ValueError, match=message):
        bqsp.compile_schedule(circuit, strong(4, **change))


def test_plain_pulses_allow_for_a_detuned_ancilla():
    device = strong(4, kerr=0, chi_prime=0, ancilla_detuning=2e6, switchable=True)
    circuit = QuantumCircuit(3)
    circuit.h(2)
    circuit.append(bqsp.DisplacementGate(0.05, 4), [0, 1])
    circuit.h(2)
    assert bqsp.simulate(circuit, device).ancilla_populations()[1] < 1e-10
