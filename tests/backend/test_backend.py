from collections import Counter

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.providers import BackendV2, JobStatus
from qiskit.result import Result

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver
from tests.oracles import circuit_of, coherent, strong


def parity_then_fock(alpha):
    cavity, parity = bqsp.qumode_register(8), ClassicalRegister(1, "parity")
    circuit = QuantumCircuit(cavity, parity, metadata={"purpose": "test"})
    circuit.append(bqsp.DisplacementGate(alpha, 8), cavity)
    circuit.append(bqsp.ParityMeasure(8), cavity, parity)
    circuit.measure_all()
    return circuit


def test_counts_and_memory_follow_the_branches(engine):
    backend = bqsp.QumodeBackend(strong(8), engine=engine)
    assert isinstance(backend, BackendV2)
    job = backend.run(
        transpile(parity_then_fock(0.8), backend), shots=20000, seed_simulator=1, memory=True
    )
    counts, memory = job.result().get_counts(), job.result().get_memory()
    assert job.status() == JobStatus.DONE
    assert Counter(memory) == counts
    assert len(set(memory[:20])) > 1
    for n, amplitude in enumerate(coherent(0.8, 8)):
        assert counts.get(f"{n:03b} {n % 2}", 0) / 20000 == pytest.approx(
            abs(amplitude) ** 2, abs=0.012
        )
    assert counts.keys() <= bqsp.simulate(parity_then_fock(0.8), strong(8)).branches.keys()
    assert job.result().results[0].metadata["engine"] == engine


def test_lists_of_circuits_and_seeds():
    backend, circuits = (
        bqsp.QumodeBackend(strong(8), seed=5),
        [parity_then_fock(a) for a in (0, 0.8, 0.8)],
    )
    result = backend.run(circuits, shots=500).result()
    empty, first, second = result.get_counts()
    assert empty == result.get_counts(circuits[0]) == {"000 0": 500}
    assert first != second
    assert backend.run(circuits, shots=500).result().get_counts()[1] == first
    assert backend.run(circuits, shots=500, seed=6).result().get_counts()[1] != first


def test_more_shots_need_no_more_solves(monkeypatch):
    evolve, calls = Evolver.evolve, []
    monkeypatch.setattr(Evolver, "evolve", lambda *arguments: calls.append(1) or evolve(*arguments))
    backend = bqsp.QumodeBackend(strong(8))
    backend.run(parity_then_fock(0.8), shots=1)
    once = len(calls)
    counts = backend.run(parity_then_fock(0.8), shots=10**6).result().get_counts()
    assert (sum(counts.values()), len(calls)) == (10**6, 2 * once)


def test_a_schedule_runs_too():
    schedule = bqsp.compile_schedule(parity_then_fock(0), strong(8))
    assert bqsp.QumodeBackend(strong(8)).run(schedule, shots=3).result().get_counts() == {
        "000 0": 3
    }


def test_qiskits_sampler():
    alpha, backend = Parameter("α"), bqsp.QumodeBackend(strong(8))
    sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": 2})
    pub = transpile(parity_then_fock(alpha), backend), [[0.3], [0.9]]
    (result,) = sampler.run([pub], shots=4000).result()
    odd = result.data.parity.array.mean(axis=(1, 2))
    np.testing.assert_allclose(odd, (1 - np.exp(-2 * np.array([0.3, 0.9]) ** 2)) / 2, atol=0.025)
    np.testing.assert_array_equal(result.data.meas.array % 2, result.data.parity.array)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shot": 5}, "Did you mean 'shots'"),
        ({"shots": 0}, "shots"),
        ({"shots": 10**9}, "shots"),
        ({"engine": "aer"}, "engine"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.QumodeBackend(strong(8)).run(parity_then_fock(0), **options)


def heralded_circuit(bits):
    """Return a circuit whose last bit reads 1, and whose herald fails in three runs of ten."""
    circuit = QuantumCircuit(bqsp.qumode_register(4), ClassicalRegister(bits, "own"))
    circuit.initialize([0, 1, 0, 0], [0, 1])
    circuit.append(bqsp.SNAPGate([0, 1], 4), [0, 1])
    circuit.measure(0, bits - 1)
    return circuit


FLAKY = bqsp.presets.ideal(4, assignment_error=0.3)


@pytest.mark.parametrize("bits", [1, 8, 16])
@pytest.mark.parametrize("lower", [False, True])
def test_qiskits_sampler_with_heralds(bits, lower):
    backend, circuit = bqsp.QumodeBackend(FLAKY, herald=True), heralded_circuit(bits)
    sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": 2})
    (result,) = sampler.run([transpile(circuit, backend) if lower else circuit], shots=500).result()
    assert result.data.own.get_int_counts() == {2 ** (bits - 1): 500}
    if lower:
        assert result.data.herald.array.mean() == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize("bits", [1, 8])
def test_a_run_reports_the_heralds_that_it_added(bits):
    job = bqsp.QumodeBackend(FLAKY).run(heralded_circuit(bits), herald=True, memory=True, seed=1)
    own, result = "1".ljust(bits, "0"), job.result()
    assert result.get_counts().keys() == {f"0 {own}", f"1 {own}"}
    assert Counter(result.get_memory()) == result.get_counts()
    assert Result.from_dict(result.to_dict()).get_memory() == result.get_memory()


def test_qiskits_estimator_does_not_read_a_herald_as_its_outcome():
    circuit = circuit_of(bqsp.SNAPGate([0, 1], 4))
    estimator = BackendEstimatorV2(backend=bqsp.QumodeBackend(FLAKY, herald=True))
    (result,) = estimator.run([(circuit, "IZ")]).result()
    assert result.data.evs == 1


def test_a_job_warns_once_of_the_worst_of_its_experiments():
    circuits = [circuit_of(bqsp.DisplacementGate(alpha, 4)) for alpha in (0.5, 1.0, 0.7)]
    backend = bqsp.QumodeBackend(bqsp.presets.ideal(4), engine="native")
    with pytest.warns(UserWarning, match="population of 0.08 .*worst of 3") as caught:
        backend.run(circuits)
    assert len(caught) == 1
