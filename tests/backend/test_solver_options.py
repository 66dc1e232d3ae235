import pytest

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of

CIRCUIT = circuit_of(bqsp.ParityMeasure(2))
DEVICE = bqsp.presets.ideal(2, pulse_duration=2e-9, chi=5e7, ancilla_t1=1e-5)
ENTRIES = [
    bqsp.simulate,
    bqsp.average_gate_fidelity,
    bqsp.error_budget,
    bqsp.population_history,
    lambda circuit, device, **options: bqsp.QumodeBackend(device, **options).run(circuit),
]


@pytest.mark.parametrize("run", ENTRIES)
def test_they_reach_the_solver(run, monkeypatch):
    solver, methods = pytest.importorskip("qiskit_dynamics").Solver, set()
    solve = solver.solve

    def spy(self, *arguments, **options):
        methods.add(options["method"])
        return solve(self, *arguments, **options)

    monkeypatch.setattr(solver, "solve", spy)
    run(CIRCUIT, DEVICE, method="paper", solver_options={"method": "DOP853"})
    assert methods == {"DOP853"}


@pytest.mark.parametrize("run", ENTRIES)
def test_the_native_engine_refuses_them(run):
    with pytest.raises((TypeError, ValueError), match="solver_options"):
        run(CIRCUIT, DEVICE, engine="native", solver_options={"method": "DOP853"})
