from contextlib import nullcontext

import numpy as np
import pytest
from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister, transpile

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, error, random_ket, random_phases, strong, unit


def test_a_wide_circuit_runs_at_the_cost_of_what_it_uses(engine):
    circuit = QuantumCircuit(70)
    circuit.initialize(5, range(40, 43))
    circuit.append(bqsp.SNAPGate([0, 1, 2, 4], 8), range(40, 43))
    circuit.x(7)
    circuit.measure_all()
    backend = bqsp.QumodeBackend(bqsp.presets.ideal(8), engine=engine)
    counts = backend.run(transpile(circuit, backend), shots=10).result().get_counts()
    assert counts == {format(5 << 40 | 1 << 7, "070b"): 10}


@pytest.mark.parametrize("swapped", [False, True])
def test_unequal_modes_in_either_argument_order(swapped, engine):
    small, large = bqsp.qumode_register(4), bqsp.qumode_register(8)
    circuit, phases = QuantumCircuit(small, large), [0.0, 0.4, 1.3, -2.0, 0.9]
    cutoffs, wires = ((8, 4), [*large, *small]) if swapped else ((4, 8), [*small, *large])
    circuit.append(bqsp.TwoModeModKGate(phases, cutoffs), wires)
    device, basis = bqsp.presets.ideal([4, 8]), np.eye(32)
    result = bqsp.simulate(circuit, device, initial_state=unit(basis[0] + basis[27]), engine=engine)
    assert error(result, basis[0] + np.exp(0.9j) * basis[27]) < 1e-12
    result = bqsp.simulate(circuit, device, initial_state=basis[27], engine=engine)
    means = [result.mode_state(m).probabilities() @ np.arange(n) for m, n in enumerate((4, 8))]
    assert means == pytest.approx([3, 6])


@pytest.mark.parametrize("swapped", [False, True])
def test_a_beam_splitter_in_either_argument_order(swapped):
    circuit = QuantumCircuit(4)
    circuit.append(
        bqsp.BeamSplitterGate(0.3, (4, 4), phi=0.5), [2, 3, 0, 1] if swapped else range(4)
    )
    result = bqsp.simulate(circuit, strong([4, 4], kerr=0), initial_state=np.eye(16)[1])
    moved = np.exp(0.5j) if swapped else -np.exp(-0.5j)
    assert error(result, np.cos(0.3) * np.eye(16)[1] + moved * np.sin(0.3) * np.eye(16)[4]) < 1e-12


def test_an_unused_register_holds_its_modes_place():
    first, second = bqsp.qumode_register(8), bqsp.qumode_register(8)
    circuit = QuantumCircuit(first, second)
    circuit.append(bqsp.DisplacementGate(0.3, 8), second)
    result = bqsp.simulate(circuit, bqsp.presets.ideal([8, 8]))
    assert result.mode_state(0).probabilities()[0] == pytest.approx(1)
    assert result.mode_state(1).probabilities()[0] == pytest.approx(np.exp(-0.09))


def test_initialize_alone_names_a_mode():
    circuit = QuantumCircuit(5, 5)
    circuit.initialize(6, [1, 2, 3])
    circuit.x(4)
    circuit.measure(range(5), range(5))
    assert list(bqsp.simulate(circuit, bqsp.presets.ideal(7)).branches) == ["11100"]


def test_initialize_above_the_cutoff_is_refused():
    circuit = QuantumCircuit(3)
    circuit.initialize(7)
    with pytest.raises(ValueError, match="outside the cutoffs"):
        bqsp.simulate(circuit, bqsp.presets.ideal(7))


def two_candidates():
    circuit = QuantumCircuit(QuantumRegister(2), QuantumRegister(2))
    circuit.measure_all()
    return circuit


def measured_only(*widths):
    circuit = QuantumCircuit(*map(QuantumRegister, widths))
    circuit.measure_all()
    return circuit


def on_wires(*groups):
    circuit = QuantumCircuit(4)
    for wires in groups:
        if len(wires) == 1:
            circuit.h(wires)
        else:
            circuit.append(bqsp.EParityGate(0.3, 4), wires)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (two_candidates(), "More of the circuit's registers could be modes"),
        (measured_only(5), "unclear which wires are mode 0"),
        (measured_only(1, 1), "unclear which wires are mode 0"),
        (on_wires([0, 1], [1, 2]), "split or order"),
        (on_wires([0, 1], [1, 0]), "split or order"),
        (on_wires([0, 1], [2, 3]), "acts on 2 modes, but the device has 1"),
        (on_wires([0, 1], [2], [3]), r"wires \[2, 3\] are used as ancillas"),
        (circuit_of(bqsp.EParityGate(0.3, 8)), r"cutoffs \[8\], but the device's have \[4\]"),
        (circuit_of(bqsp.EParityGate(0.3, 4), bqsp.DisplacementGate(1, 3)), "cutoff=3"),
    ],
)
def test_a_circuit_that_does_not_match_says_how_to_settle_it(circuit, message):
    with pytest.raises(ValueError, match=message):
        bqsp.compile_schedule(circuit, bqsp.presets.ideal(4))


def one_of_two(gate):
    circuit = QuantumCircuit(bqsp.qumode_register(3), bqsp.qumode_register(3))
    circuit.append(gate, circuit.qregs[1])
    return circuit


def test_one_mode_alone_is_impossible_with_equal_always_on_chi():
    circuit = one_of_two(bqsp.SNAPGate([0, 0, 1], 3))
    with pytest.raises(bqsp.SynthesisError, match=r"impossible.*switchable.*different chi"):
        bqsp.compile_schedule(circuit, bqsp.presets.ideal([3, 3]))
    schedule = bqsp.compile_schedule(circuit, bqsp.presets.ideal([3, 3]), levels=[1, 3])
    with pytest.warns(UserWarning, match="levels=1 of mode 0"):
        bqsp.simulate(schedule, schedule.device, initial_state=np.eye(9)[1])


@pytest.mark.parametrize(
    "changes",
    [{"switchable": True}, {"chi": [-2.2e6, -0.71e6]}, {"chi": [[-2e6, 0], [0, -1e6]]}],
    ids=["switchable", "unequal", "own ancilla"],
)
def test_each_cure_makes_it_possible(changes, rng, engine):
    device, ket = strong([3, 3], kerr=[0, -4e3], **changes), random_ket(rng, 9)
    result = bqsp.simulate(
        one_of_two(bqsp.SNAPGate([0, 0, 1], 3)), device, initial_state=ket, engine=engine
    )
    assert error(result, ket * np.exp(1j * np.repeat([0, 0, 1], 3))) < 1e-5


def test_a_two_mode_gate_covers_every_pair_of_levels_where_chi_differs(rng):
    device, phases = strong([3, 3], chi=[-2.2e6, -1.5e6]), random_phases(rng, 5)
    circuit = circuit_of(bqsp.TwoModeModKGate(phases, (3, 3)))
    target = np.diag(np.exp(1j * phases[np.add.outer(range(3), range(3)).ravel()]))
    assert bqsp.average_gate_fidelity(circuit, device, target=target) > 1 - 1e-5


def test_a_two_mode_gate_needs_a_shared_ancilla():
    device = bqsp.presets.ideal([3, 3], chi=[[2e6, 0], [0, 2e6]])
    with pytest.raises(bqsp.SynthesisError, match="No ancilla is coupled to mode 0 and mode 1"):
        bqsp.compile_schedule(circuit_of(bqsp.TwoModeModKGate([0, 1, 3], (3, 3))), device)


def test_a_lowered_circuit_remembers_which_ancilla_is_which(rng):
    device, ket = bqsp.presets.ideal([3, 3], chi=[[2e6, 0], [0, 1e6]]), random_ket(rng, 9)
    lowered = bqsp.generate_pass_manager(device).run(one_of_two(bqsp.SNAPGate([0, 0, 1], 3)))
    result = bqsp.simulate(lowered, device, initial_state=ket)
    assert error(result, ket * np.exp(1j * np.repeat([0, 0, 1], 3))) < 1e-12


def test_one_register_may_hold_all_the_modes():
    circuit = QuantumCircuit(4)
    circuit.append(bqsp.DisplacementGate(0.1, 4), [2, 3])
    result = bqsp.simulate(circuit, bqsp.presets.ideal([4, 4]))
    assert result.mode_state(1).probabilities()[0] == pytest.approx(np.exp(-0.01))


def test_a_dropped_identity_still_names_its_mode():
    circuit = QuantumCircuit(5)
    circuit.append(bqsp.SNAPGate([0], 4), [0, 1])
    circuit.append(bqsp.DisplacementGate(0.1, 4), [2, 3])
    result = bqsp.simulate(circuit, bqsp.presets.ideal([4, 4]))
    assert result.mode_state(1).probabilities()[0] == pytest.approx(np.exp(-0.01))


def test_an_unused_ancilla_wire_holds_its_place():
    device = bqsp.presets.ideal([4, 4], chi=[[2e6, 0], [0, 1e6]])
    ancillas = QuantumRegister(2)
    circuit = QuantumCircuit(bqsp.qumode_register(4), bqsp.qumode_register(4), ancillas)
    circuit.x(ancillas[1])
    result = bqsp.simulate(circuit, device)
    assert [result.ancilla_populations(j)[1] for j in (0, 1)] == pytest.approx([0, 1])


def test_a_qubit_gate_does_not_turn_a_modes_register_into_an_ancilla():
    circuit = QuantumCircuit(bqsp.qumode_register(8, "cavity"))
    circuit.x(0)
    with pytest.raises(ValueError, match="'cavity' is as wide as a mode"):
        bqsp.simulate(circuit, bqsp.presets.ideal(8))


@pytest.mark.parametrize("kind", [QuantumRegister, AncillaRegister])
def test_ancillas_that_are_only_read_are_not_taken_for_an_idle_mode(kind):
    device = bqsp.Device.dispersive(chi=[[-2e6, 0], [0, -1.5e6]], cutoff=[4, 4])
    named, idle, ancillas = bqsp.qumode_register(4), bqsp.qumode_register(4), kind(2)
    circuit = QuantumCircuit(named, idle, ancillas, ClassicalRegister(1, "c"))
    circuit.append(bqsp.ModeRotationGate(0.1, 4), named)
    circuit.measure(ancillas[0], 0)
    circuit.reset(ancillas[0])
    unsure = pytest.warns(UserWarning, match=r"\[4, 5\] are read as ancillas.*AncillaRegister")
    with nullcontext() if kind is AncillaRegister else unsure:
        result = bqsp.simulate(circuit, device, initial_state=np.eye(16)[4], engine="native")
    assert result.probability(c=0) == pytest.approx(1)
    assert result.mode_state(1).probabilities()[1] == pytest.approx(1)


@pytest.mark.parametrize("order", [[2, 3, 0, 1, 4], [4, 0, 1, 2, 3], [1, 0, 2, 3, 4]])
def test_a_native_instruction_on_other_wires_than_the_registers_is_warned_of(order):
    device = bqsp.Device.dispersive(chi=[-2e6, -1e6], cutoff=[4, 4])
    circuit = QuantumCircuit(bqsp.qumode_register(4), bqsp.qumode_register(4), QuantumRegister(1))
    circuit.append(bqsp.DrivePulse(np.pi, 0, device), order)
    with pytest.warns(UserWarning, match="do not match the circuit's registers"):
        bqsp.compile_schedule(circuit, device)
