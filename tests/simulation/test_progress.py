import io
import sys

import pytest

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp import _progress
from qiskit_bosonic_qsp.simulation import progress
from tests.oracles import circuit_of

DEVICE = bqsp.presets.ideal(2, cavity_t1=1e-3)
CIRCUIT = circuit_of(bqsp.ParityMeasure(2))
RUNS = {
    "Simulating": bqsp.simulate,
    "Error budget": lambda *given, **options: bqsp.error_budget(*given, target=CIRCUIT, **options),
    "Sweep": lambda program, device, **options: bqsp.sweep([program], device, **options),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def every_run_is_long(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(progress, "_LONG_SECONDS", -1)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    progress._suggest_native.cache_clear()


@pytest.mark.parametrize("label", RUNS)
def test_a_terminal_gets_a_bar_unless_it_is_turned_off(label, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    schedule = bqsp.compile_schedule(CIRCUIT, DEVICE, progress=False)
    RUNS[label](schedule, DEVICE, engine="native", progress=False)
    assert not screen.getvalue()
    RUNS[label](schedule, DEVICE, engine="native")
    assert label in screen.getvalue()


@pytest.mark.parametrize("label", RUNS)
def test_a_log_gets_no_bar(label, capsys):
    RUNS[label](CIRCUIT, DEVICE, engine="native")
    assert not capsys.readouterr().err


def test_the_dynamics_engine_points_to_the_native_one_once(engine, caplog):
    schedule = bqsp.compile_schedule(CIRCUIT, DEVICE)
    bqsp.simulate(schedule, DEVICE, engine=engine, progress=False)
    bqsp.QumodeBackend(DEVICE, engine=engine, progress=False).run(schedule)
    assert 'engine="native"' not in caplog.text
    for _ in range(2):
        bqsp.simulate(schedule, DEVICE, engine=engine)
    assert caplog.text.count('engine="native"') == (engine == "dynamics")
