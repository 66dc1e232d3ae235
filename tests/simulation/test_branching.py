import tracemalloc

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit.classical import expr, types

import qiskit_bosonic_qsp as bqsp
from tests.oracles import coherent, error, strong, unit

IDEAL = bqsp.presets.ideal(2)


def probabilities(circuit, device=IDEAL, **options):
    """Return the branches, which must not depend on whether the circuit was transpiled."""
    first, second = (
        {
            key: branch.probability
            for key, branch in bqsp.simulate(each, device, **options).branches.items()
        }
        for each in (circuit, transpile(circuit, bqsp.QumodeBackend(device), optimization_level=1))
    )
    assert first == pytest.approx(second)
    return first


def toss(circuit, bit, chance=0.5):
    circuit.ry(2 * np.arcsin(np.sqrt(chance)), 0)
    circuit.measure(0, bit)
    circuit.reset(0)


def dice():
    """Return a circuit with a uniform two-bit register and an empty flag."""
    die, flag = ClassicalRegister(2, "die"), ClassicalRegister(1, "flag")
    circuit = QuantumCircuit(QuantumRegister(1), die, flag)
    for bit in die:
        toss(circuit, bit)
    return circuit, die, flag


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        (lambda die: (die, 2), {2}),
        (lambda die: (die[0], 0), {0, 2}),
        (lambda die: (die[1], True), {2, 3}),
        (lambda die: expr.less(die, 2), {0, 1}),
        (lambda die: expr.greater_equal(die, 1), {1, 2, 3}),
        (lambda die: expr.logic_and(die[0], expr.logic_not(die[1])), {1}),
        (lambda die: expr.bit_xor(die[0], die[1]), {1, 2}),
        (lambda die: expr.equal(expr.bit_not(die), 1), {2}),
        (lambda die: expr.not_equal(expr.shift_left(die, 1), 2), {0, 2}),
        (lambda die: expr.cast(expr.bit_and(die, 2), types.Bool()), {2, 3}),
        (lambda die: expr.index(die, 1), {2, 3}),
    ],
)
def test_conditions(condition, holds):
    circuit, die, flag = dice()
    with circuit.if_test(condition(die)):
        toss(circuit, flag[0], 1)
    expected = {f"{int(value in holds)} {value:02b}": 0.25 for value in range(4)}
    assert probabilities(circuit) == pytest.approx(expected)


def test_switch(engine):
    circuit, die, flag = dice()
    with circuit.switch(die) as case:
        with case(0, 3):
            toss(circuit, flag[0], 1)
        with case(1):
            pass
        with case(case.DEFAULT):
            toss(circuit, flag[0], 0.2)
    expected = {"1 00": 0.25, "0 01": 0.25, "0 10": 0.2, "1 10": 0.05, "1 11": 0.25}
    assert probabilities(circuit, engine=engine) == pytest.approx(expected)


def test_variables_and_stores():
    circuit, die, flag = dice()
    saved = circuit.add_var("saved", expr.lift(die))
    circuit.store(die, 0)
    circuit.store(flag[0], expr.equal(saved, 3))
    assert probabilities(circuit) == pytest.approx({"0 00": 0.75, "1 00": 0.25})


def test_break_and_continue():
    circuit = QuantumCircuit(1, 2)
    with circuit.for_loop(range(3)):
        toss(circuit, 0)
        with circuit.if_test((0, 0)):
            circuit.continue_loop()
        toss(circuit, 1, 1)
        circuit.break_loop()
    assert probabilities(circuit) == pytest.approx({"00": 1 / 8, "11": 7 / 8})


def test_repeat_until_success(engine):
    """Each failure weakens the state by known factors, so the outcome is a geometric series."""
    success, ket = np.array([0.5, 0.9]), np.array([0.8, 0.6])
    circuit = QuantumCircuit(1, 1)
    with circuit.while_loop((0, 0)):
        circuit.append(bqsp.KrausMeasure(np.sqrt(1 - success**2), success, 2), [0], [0])
    result = bqsp.simulate(circuit, strong(2), initial_state=ket, engine=engine, tolerance=1e-12)
    failure = np.sqrt(1 - success**2)
    expected = np.outer(success * ket, success * ket) / (1 - np.outer(failure, failure))
    np.testing.assert_allclose(result.branches["1"].mode_state().data, expected, atol=1e-9)
    assert 0 < result.dropped_probability < 1e-14
    assert result.branches["1"].probability + result.dropped_probability == pytest.approx(
        1, abs=1e-12
    )


def test_a_loop_that_does_not_end_says_so(engine):
    circuit = QuantumCircuit(1, 2)
    toss(circuit, 0, 0.25)
    with circuit.while_loop((0, 1)):
        toss(circuit, 1)
    with pytest.raises(RuntimeError, match=r"max_iterations=1000: a probability of 0\.25"):
        bqsp.simulate(circuit, IDEAL, engine=engine)
    with pytest.raises(RuntimeError, match="max_iterations=5"):
        bqsp.QumodeBackend(IDEAL, max_branches=1, max_iterations=5).run(circuit, seed=1)


def test_branches_that_cannot_be_told_apart_are_merged():
    circuit = QuantumCircuit(1, 1)
    for _ in range(40):
        toss(circuit, 0, 0.3)
    result = bqsp.simulate(circuit, IDEAL, max_branches=2)
    assert result.trajectories is None
    assert result.branches["1"].probability == pytest.approx(0.3)


def test_past_the_limit_it_samples_and_says_so(engine):
    circuit = QuantumCircuit(1, 6)
    for bit in range(6):
        toss(circuit, bit, 0.2)
    circuit.ry(1.0, 0)
    results = [
        bqsp.simulate(circuit, IDEAL, engine=engine, max_branches=8, trajectories=5000, seed=seed)
        for seed in (1, 1, 2)
    ]
    first, again, other = ({k: b.probability for k, b in r.branches.items()} for r in results)
    assert first == again != other
    assert sum(first.values()) == pytest.approx(1)
    assert first["000000"] == pytest.approx(0.8**6, abs=0.02)
    assert results[0].ancilla_populations()[1] == pytest.approx(np.sin(0.5) ** 2)
    assert results[0].trajectories == 5000
    assert "sampled from 5000 trajectories" in repr(results[0])


def test_twenty_rounds_of_parity_tracking_in_bounded_memory(engine):
    t1, period, alpha = 1e-4, 2e-6, 1.4
    device = bqsp.presets.ideal(
        16, cavity_t1=t1, readout_duration=period - 0.25e-6, assignment_error=0.01
    )
    circuit = QuantumCircuit(4, 20)
    circuit.initialize(unit(coherent(alpha, 16) + coherent(-alpha, 16)))
    for bit in range(20):
        circuit.append(bqsp.ParityMeasure(16), range(4), [bit])
    tracemalloc.start()
    result = (
        bqsp.QumodeBackend(device, engine=engine)
        .run(circuit, shots=1000, seed=3, memory=True)
        .result()
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    assert result.results[0].metadata["trajectories"] == 1000
    odd = np.mean([[int(bit) for bit in shot[::-1]] for shot in result.get_memory()], axis=0)
    left = alpha**2 * np.exp(-period * np.arange(20) / t1)
    parity = (np.exp(-2 * left) + np.exp(-2 * (alpha**2 - left))) / (1 + np.exp(-2 * alpha**2))
    np.testing.assert_allclose(odd, (1 - 0.98 * parity) / 2, atol=0.05)


def test_post_selection_by_register():
    circuit, _, _ = dice()
    result = bqsp.simulate(circuit, IDEAL)
    assert result.where(flag=0).probability == pytest.approx(1)
    assert result.where(die=2).probability == pytest.approx(0.25)
    assert error(result.where(die=2, flag=0), [1, 0]) < 1e-12
    with pytest.raises(ValueError, match="probability is 0"):
        result.where(flag=1)
    with pytest.raises(ValueError, match="Did you mean 'die'"):
        result.where(dye=1)


def test_the_probability_of_an_outcome_that_never_occurs_is_0():
    result = bqsp.simulate(dice()[0], IDEAL)
    assert result.probability(flag=1) == result.probability(die=2, flag=1) == 0
    assert (result.probability(die=2), result.probability()) == pytest.approx((0.25, 1))
    with pytest.raises(ValueError, match="Did you mean 'die'"):
        result.probability(dye=1)
    with pytest.raises(ValueError, match="die must be from 0 to 3"):
        result.probability(die=4)


def test_ten_times_the_rounds_take_no_more_memory():
    device = bqsp.presets.ideal(16, cavity_t1=1e-2)

    def peak(rounds):
        circuit = QuantumCircuit(4, 1)
        with circuit.for_loop(range(rounds)):
            circuit.delay(1, unit="us")
            circuit.append(bqsp.ParityMeasure(16), range(4), [0])
            with circuit.if_test((0, 1)):
                circuit.break_loop()
        schedule = bqsp.compile_schedule(circuit, device)
        tracemalloc.start()
        result = bqsp.simulate(schedule, device, initial_state=np.eye(16)[2], engine="native")
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        elapsed = rounds * (1e-6 + schedule.reports[0].duration)
        assert result.probability(c=1) == pytest.approx(1 - np.exp(-200 * elapsed), rel=0.03)
        return found

    assert peak(30) > peak(300) / 1.2
