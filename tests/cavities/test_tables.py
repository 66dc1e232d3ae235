"""Phase gates and measurements on the occupied combinations of two modes' levels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import DiagonalGate

import qiskit_bosonic_qsp as bqsp
from tests.cavities.replay import fock, products, replayed_error, two_cavities
from tests.oracles import circuit_of, error, unit

WORDS = products(*[bqsp.binomial_code(2, 2, 6)] * 2)
AUTO = {"levels": "auto", "initial_state": WORDS.sum(axis=0) / 2}


def test_a_binomial_cz_is_one_short_table():
    device, circuit = two_cavities([6, 6]), circuit_of(bqsp.logical_cphase(np.pi, 2, [6, 6]))
    schedule = bqsp.compile_schedule(circuit, device, **AUTO)
    assert [report.name for report in schedule.reports] == ["logical_cphase"]
    assert replayed_error(schedule, device, WORDS, np.diag([1, 1, 1, -1]) @ WORDS) <= 1.2e-5
    assert schedule.duration <= 0.9e-6
    fidelity = bqsp.average_gate_fidelity(
        circuit, device, code=WORDS, levels="auto", engine="native"
    )
    assert 1 - fidelity <= 1.1e-2
    with pytest.warns(UserWarning, match="logical_cphase was compiled for its 9 input state"):
        bqsp.simulate(schedule, device, initial_state=fock([6, 6], 1, 2), engine="native")


@pytest.mark.parametrize(
    ("changes", "gates"),
    [({}, 1), ({"switchable": True}, 1), ({"switchable": True, "chi": [-2e6, -2e6]}, 3)],
)
def test_a_qudit_cphase_is_one_table_where_that_is_possible_and_better(changes, gates):
    device = two_cavities([3, 3], kerr=0, cross_kerr=0, **changes)
    schedule = bqsp.compile_schedule(circuit_of(bqsp.qudit_cphase(3, [3, 3])), device)
    wanted = np.diag(np.exp(2j * np.pi / 3 * np.outer(range(3), range(3)).ravel()))
    assert replayed_error(schedule, device, np.eye(9), wanted) <= gates**2 * 1.2e-5
    assert len(schedule.reports) == gates


def test_a_measurement_also_covers_a_lost_photon():
    device = two_cavities([3, 3]).noiseless()
    circuit, lost = circuit_of(bqsp.JointParityMeasure([3, 3])), fock([3, 3], 1, 0)
    noon = unit(fock([3, 3], 2, 0) + fock([3, 3], 0, 2))
    schedule = bqsp.compile_schedule(circuit, device, levels="auto", initial_state=noon)
    assert schedule.duration < bqsp.compile_schedule(circuit, device).duration
    for ket, outcome in ((noon, "0"), (lost, "1")):
        branch = bqsp.simulate(schedule, device, initial_state=ket, engine="native").branches[
            outcome
        ]
        assert branch.probability > 1 - 5e-5
        assert error(branch, ket) <= 5e-5


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.sets(st.integers(0, 15), min_size=2, max_size=4), st.integers(0, 99))
def test_any_diagonal_on_any_occupied_levels(occupied, seed):
    device, words = two_cavities([4, 4]).noiseless(), np.eye(16)[sorted(occupied)]
    diagonal = np.exp(2j * np.pi * np.random.default_rng(seed).random(16))
    circuit = circuit_of(DiagonalGate(diagonal.tolist()))
    schedule = bqsp.compile_schedule(circuit, device, levels="auto", initial_state=unit(sum(words)))
    assert replayed_error(schedule, device, words, words * diagonal) <= 1.2e-5


def test_equal_chi_cannot_tell_the_code_words_apart():
    device = two_cavities([6, 6], chi=[-2e6, -2e6])
    with pytest.raises(bqsp.SynthesisError, match="same always-on chi"):
        bqsp.compile_schedule(circuit_of(bqsp.logical_cphase(np.pi, 2, [6, 6])), device, **AUTO)
