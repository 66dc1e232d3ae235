"""Delays that Qiskit may move or that the time grid rounds, long loops, and how reports read."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.compiler.tracking import following
from tests.oracles import circuit_of

DEVICE = bqsp.presets.ideal(16, chi=-2e6)
MODE, ANCILLA = [0, 1, 2, 3], 4
LOOSE = r"no wire or barrier holds that order.*circuit.barrier\(\)"
FRINGE = (1 - np.exp(0.64 * (np.exp(2j * np.pi * 2e6 * 232e-9) - 1)).real) / 2


def ramsey(wait):
    circuit = QuantumCircuit(5, 1)
    circuit.append(bqsp.DisplacementGate(0.8, 16), MODE)
    circuit.h(ANCILLA)
    wait(circuit)
    circuit.h(ANCILLA)
    circuit.measure(ANCILLA, 0)
    return circuit


def on_the_mode(circuit):
    circuit.delay(232, MODE, "ns")


def on_the_ancilla(circuit):
    circuit.delay(232, ANCILLA, "ns")


def in_a_loop(circuit):
    with circuit.for_loop(range(2)):
        circuit.delay(116, MODE, "ns")


def on_every_wire(circuit):
    circuit.delay(232, unit="ns")


def between_barriers(circuit):
    circuit.barrier()
    on_the_mode(circuit)
    circuit.barrier()


def reordered(circuit):
    return dag_to_circuit(circuit_to_dag(circuit))


def excited(circuit):
    return bqsp.simulate(circuit, DEVICE, engine="native").probability(c=1)


@pytest.mark.parametrize("wait", [on_the_mode, on_the_ancilla, in_a_loop])
def test_an_order_that_nothing_holds_is_warned_of_before_and_after_qiskit_changes_it(wait):
    with pytest.warns(UserWarning, match=LOOSE):
        assert excited(ramsey(wait)) == pytest.approx(FRINGE)
    with pytest.warns(UserWarning, match=LOOSE):
        excited(reordered(ramsey(wait)))
    with pytest.warns(UserWarning, match=LOOSE):
        bqsp.generate_pass_manager(DEVICE).run(ramsey(wait))


def test_the_cure_holds_the_order():
    assert excited(ramsey(on_every_wire)) == pytest.approx(FRINGE)
    assert excited(reordered(ramsey(between_barriers))) == pytest.approx(FRINGE)


@pytest.mark.parametrize("changes", [{"kerr": -4e3}, {"cavity_t1": 1e-3}])
def test_a_gate_on_another_mode_matters_only_if_that_mode_evolves(changes):
    device, circuit = bqsp.presets.ideal([4, 4], switchable=True), QuantumCircuit(4)
    circuit.append(bqsp.DisplacementGate(0.1, 4), [2, 3])
    circuit.delay(10, [0, 1], "us")
    bqsp.compile_schedule(circuit, device)
    with pytest.warns(UserWarning, match=LOOSE):
        bqsp.compile_schedule(circuit, device.replace(**changes))


def test_what_commutes_with_a_delay_gets_no_warning():
    circuit = QuantumCircuit(5, 1)
    circuit.append(bqsp.DisplacementGate(0.8, 16), MODE)
    circuit.h(ANCILLA)
    circuit.barrier()
    circuit.rz(0.3, ANCILLA)
    on_the_mode(circuit)
    circuit.measure(ANCILLA, 0)
    assert excited(circuit) == pytest.approx(0.5)


@pytest.mark.parametrize("counts", [[100], [10, 10]])
def test_a_loop_of_delays_off_the_grid_is_warned_of(counts):
    device = bqsp.Device.dispersive(-2e6, 4, granularity=8)

    def loops(nanoseconds):
        circuit = QuantumCircuit(2)
        circuit.delay(nanoseconds, unit="ns")
        for count in counts:
            body, circuit = circuit, QuantumCircuit(2)
            circuit.for_loop(range(count), None, body, [0, 1], [])
        return circuit

    with pytest.warns(UserWarning, match="grid of 8 ns .* 200 ns too short"):
        assert bqsp.compile_schedule(loops(10), device).duration == pytest.approx(800e-9)
    assert bqsp.compile_schedule(loops(16), device).duration == pytest.approx(1600e-9)


@pytest.mark.parametrize("count", [10**8, 900_000])
def test_a_loop_that_is_too_long_is_refused_without_following_it(count, monkeypatch):
    circuit, calls = QuantumCircuit(4), []
    with circuit.for_loop(range(count)):
        circuit.append(bqsp.DisplacementGate(1e-9, 16), MODE)
    record = following._Follower._record
    monkeypatch.setattr(following._Follower, "_record", lambda *a: calls.append(record(*a)))
    with pytest.raises(ValueError, match="past the limit"):
        bqsp.compile_schedule(circuit, bqsp.presets.strongly_dispersive(16), levels="auto")
    assert len(calls) < 3


def test_a_report_says_what_played_and_shows_no_digits_from_rounding():
    snap = circuit_of(bqsp.SNAPGate([0, 1, 3], 4))
    slow = QuantumCircuit(5)
    slow.h(ANCILLA)
    slow.append(bqsp.ConditionalDisplacementGate(0.5, 16), slow.qubits)
    report = bqsp.compile_schedule(slow, bqsp.presets.ideal(16, chi=1 / 30e-6)).reports[-1]
    assert repr(report) == "<conditional_displacement: 1 pulse, 30 µs, infidelity below 1e-12>"
    (exact,) = bqsp.compile_schedule(snap, bqsp.presets.ideal(4)).reports
    assert repr(exact).endswith("infidelity below 1e-12>")
    assert f"{exact.rounds} rounds" in repr(exact)
