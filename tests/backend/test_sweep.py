import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, strong

DEVICE = bqsp.presets.ideal(2)


def three_tosses():
    circuit = QuantumCircuit(1, 3)
    for bit in range(3):
        circuit.h(0)
        circuit.measure(0, bit)
    return circuit


@contextmanager
def dask_executor():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(
            **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False}
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client.get_executor()


@pytest.mark.parametrize(
    "make",
    [
        nullcontext,
        ThreadPoolExecutor,
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
        dask_executor,
    ],
    ids=["in turn", "threads", "processes", "dask"],
)
def test_a_grid_on_any_executor_and_one_failure_loses_nothing(make):
    theta, circuit = Parameter("θ"), QuantumCircuit(1)
    circuit.rx(theta, 0)
    circuit.delay(10, unit="us")
    over = {"ancilla_t1": [1e-5, 170, 2e-5], theta: np.array([1.0, 2.0])}
    with make() as executor:
        points = bqsp.sweep(
            circuit, DEVICE, over, executor=executor, progress=False, engine="native"
        )
        unseeded = {"seed": None, "max_branches": 1, "trajectories": 10**4, "engine": "native"}
        twins = bqsp.sweep(three_tosses(), DEVICE, {"kerr": [0, 0]}, executor=executor, **unseeded)
    first, second = ([b.probability for b in twin.result.branches.values()] for twin in twins)
    assert first != second
    assert [tuple(point.values.values()) for point in points] == [
        (t, x) for t in (1e-5, 170, 2e-5) for x in (1, 2)
    ]
    for point in points:
        t1, angle = point.values["ancilla_t1"], point.values["θ"]
        if t1 == 170:
            assert point.result is None
            assert "ancilla_t1=170" in str(point.error)
        else:
            expected = np.sin(angle / 2) ** 2 * np.exp(-1e-5 / t1)
            assert point.result.ancilla_populations()[1] == pytest.approx(expected)


def test_an_executor_that_breaks_keeps_the_finished_points():
    class Breaking(ThreadPoolExecutor):
        def submit(self, task):
            future = super().submit(task)
            self.shutdown()
            return future

    points = bqsp.sweep([QuantumCircuit(1)] * 2, DEVICE, executor=Breaking(), progress=False)
    assert [point.values for point in points] == [{"circuit": 0}, {"circuit": 1}]
    assert points[0].result.branches[""].probability == 1
    assert isinstance(points[1].error, RuntimeError)


def test_a_circuit_is_refitted_but_a_schedule_is_not():
    circuit, device = circuit_of(bqsp.SNAPGate([0, 1, 3], 3)), strong(3)
    options = {"evaluate": bqsp.average_gate_fidelity, "target": circuit}
    programs = [circuit, bqsp.compile_schedule(circuit, device)]
    refitted, replayed = bqsp.sweep(programs, device, {"chi": [-2.0e6]}, **options)
    assert refitted.result > 1 - 1e-5
    assert replayed.result < 0.99


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"ki": [1]}, "name to sweep 'ki'"),
        ({"chi": 2e6}, "list of values"),
        ({"chi": range(10**4), "kerr": range(10**4)}, "100,000,000"),
    ],
)
def test_a_bad_sweep_is_refused_at_once(over, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.sweep(QuantumCircuit(1), DEVICE, over)


def test_compile_options_can_be_swept():
    circuit, over = circuit_of(bqsp.SNAPGate([0, 1, 3], 3)), {"method": ["auto", "paper"]}
    points = bqsp.sweep(circuit, strong(3), over, evaluate=bqsp.compile_schedule, progress=False)
    assert [point.result.reports[0].rounds for point in points] == [4, 6]


@pytest.mark.parametrize("name", ["duration", "chi", "levels"])
def test_a_circuits_parameter_wins_over_an_option_or_a_field(name):
    circuit = QuantumCircuit(bqsp.qumode_register(4), bqsp.qumode_register(2, "ancilla"))
    circuit.rx(Parameter(name), 2)
    points = bqsp.sweep(circuit, bqsp.presets.ideal(4), {name: [1.0, 2.0]}, engine="native")
    found = [point.result.ancilla_populations()[1] for point in points]
    assert found == pytest.approx(np.sin([0.5, 1.0]) ** 2)
