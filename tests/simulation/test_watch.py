import re

import numpy as np
import pytest
from scipy.stats import poisson

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses import operations as op
from tests.oracles import circuit_of, coherent, strong, unit


@pytest.mark.parametrize("pulse", [0, 16e-9])
@pytest.mark.parametrize(("start", "push"), [(0, 3), (0, 7.5), (1j, 2j), (1, 2j)])
def test_a_displacement_to_the_cutoff_warns_with_a_cutoff_that_does(start, push, pulse, engine):
    def run(cutoff):
        circuit = circuit_of(bqsp.DisplacementGate(push, cutoff))
        device = bqsp.presets.ideal(cutoff, pulse_duration=pulse)
        return bqsp.simulate(circuit, device, initial_state=coherent(start, cutoff), engine=engine)

    with pytest.warns(UserWarning, match="cutoff=14 distorts") as caught:
        run(14)
    population, enough = re.search(
        r"of (\S+) to .* Use cutoff=(\d+)", str(caught[0].message)
    ).groups()
    mean = abs(start + push) ** 2
    assert float(population) == pytest.approx(poisson.sf(12, mean), rel=0.06)
    assert run(int(enough)).mode_state().probabilities() @ np.arange(int(enough)) == pytest.approx(
        mean, rel=1e-5
    )


def test_a_displacement_back_to_the_vacuum_is_quiet():
    circuit = circuit_of(bqsp.DisplacementGate(-2j, 20))
    result = bqsp.simulate(circuit, bqsp.presets.ideal(20), initial_state=coherent(2j, 20))
    assert result.mode_state().probabilities()[0] == pytest.approx(1, abs=1e-6)


def test_a_broken_promise_of_levels_warns(engine):
    circuit = circuit_of(bqsp.SNAPGate([0, 1, 3], 8))
    with pytest.warns(UserWarning, match=r"levels=3 of mode 0, but 0.36 .* Use levels=6"):
        bqsp.simulate(
            circuit, strong(8), initial_state=[0.8, 0, 0, 0, 0, 0.6, 0, 0], engine=engine, levels=3
        )


def test_a_beam_splitter_past_the_cutoff_warns():
    circuit = circuit_of(bqsp.BeamSplitterGate(0.5, (3, 3)))
    with pytest.warns(UserWarning, match="Use cutoff=5"):
        bqsp.simulate(circuit, bqsp.presets.ideal([3, 3]), initial_state=np.eye(9)[8])


def test_a_displacement_in_a_loop_is_watched_to_its_last_unlikely_pass():
    body = circuit_of(bqsp.DisplacementGate(0.8, 4), bqsp.ParityMeasure(4))
    circuit = body.copy()
    circuit.while_loop((circuit.clbits[0], 1), body, circuit.qubits, circuit.clbits)
    with pytest.warns(UserWarning, match="cutoff=4 distorts"):
        assert list(bqsp.simulate(circuit, bqsp.presets.ideal(4)).branches) == ["0"]


@pytest.mark.parametrize("run", [bqsp.simulate, bqsp.error_budget, bqsp.population_history])
def test_a_gate_that_the_promise_makes_trivial_still_warns(run):
    circuit = circuit_of(bqsp.SNAPGate({5: np.pi}, 8))
    with pytest.warns(UserWarning, match="levels=4"):
        run(circuit, strong(8), initial_state=coherent(1.5, 8), levels=4)


@pytest.mark.parametrize("run", [bqsp.error_budget, bqsp.population_history])
def test_the_analysis_of_one_state_warns_at_the_cutoff(run):
    with pytest.warns(UserWarning, match="cutoff=8 distorts"):
        run(bqsp.cat_circuit(2.5, 2, 8), strong(8), initial_state=np.eye(8)[0])


def test_an_average_warns_where_a_displacement_leaves_the_promise():
    with pytest.warns(UserWarning, match="levels=3"):
        bqsp.average_gate_fidelity(bqsp.cat_circuit(0.5, 3, 8), strong(8), levels=3)


def played(device, *operations, ket=None):
    schedule = bqsp.Schedule(device, operations)
    return bqsp.simulate(schedule, device, initial_state=ket, engine="native")


def span(rows, ancilla=None):
    return op.Span("map", 0, ancilla, tuple(map(tuple, rows)), 1e-5)


CODE = bqsp.binomial_code(2, 2, 6)
LOSSY = bqsp.presets.ideal(6, cavity_t1=5e-4)


@pytest.mark.parametrize("device", [LOSSY, LOSSY.noiseless()])
def test_a_state_outside_a_maps_inputs_warns(device):
    ket = 0.1 * np.eye(6)[1] + 0.99**0.5 * CODE[0]
    with pytest.warns(UserWarning, match=r"map .* 2 input state.* population of 0\.01 is outside"):
        played(device, span(CODE), ket=ket)


def test_a_wrong_input_is_told_from_noise_after_a_wait():
    with pytest.warns(UserWarning, match="outside"):
        played(LOSSY, op.Wait(4e-5), span(CODE), ket=np.eye(6)[4])


@pytest.mark.parametrize("allows_for_no_loss", [False, True])
def test_loss_and_its_absence_are_no_wrong_input(allows_for_no_loss):
    rows = [unit(word * np.exp(-0.04 * allows_for_no_loss * np.arange(6))) for word in CODE]
    result = played(LOSSY, op.Wait(4e-5), span(rows), ket=CODE[0])
    assert result.mode_state().probabilities()[3] > 0.1


def test_a_maps_inputs_may_include_the_ancilla():
    flip, excited = op.Kick("ancilla0", np.pi), np.eye(12)[[6]]
    device = bqsp.presets.ideal(6, ancilla_levels=3, anharmonicity=-2e8)
    assert played(device, flip, span(excited, 0)).ancilla_populations()[1] == pytest.approx(1)
    with pytest.warns(UserWarning, match="population of 1 is outside"):
        played(device, span(excited, 0))


def test_heating_breaks_no_promise_of_levels_but_a_wrong_input_does():
    warm, steps = LOSSY.replace(cavity_thermal=0.05), (op.Wait(1e-4), op.Mark("gate", (2,), 1e-5))
    assert played(warm, *steps, ket=np.eye(6)[1]).mode_state().probabilities()[2] > 1e-2
    with pytest.warns(UserWarning, match="levels=2"):
        played(warm, *steps, ket=unit([1, 0, 0.02, 0, 0, 0]))


def test_heating_to_the_cutoff_warns():
    with pytest.warns(UserWarning, match="cavity_thermal .* cutoff=6"):
        played(LOSSY.replace(cavity_thermal=1), op.Wait(1e-3))


@pytest.mark.parametrize("samples", [16, 400])
def test_a_chord_is_watched_at_the_cutoff(samples):
    def chord(alpha):
        push = op.Play("mode0", (alpha / (np.pi * samples * 1e-9),) * samples, 1e-9)
        return op.MultiPlay((op.Play("ancilla0", (1e5,) * samples, 1e-9), push))

    device = strong(8)
    assert played(device, chord(0.5)).mode_state().probabilities()[0] == pytest.approx(
        0.78, abs=0.01
    )
    with pytest.warns(UserWarning, match="cutoff=8 distorts"):
        played(device, chord(2))
