"""One computation at many points, on any executor."""

import math
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from tqdm import tqdm

from qiskit_bosonic_qsp._checks import one_of
from qiskit_bosonic_qsp._limits import MAX_SWEEP_POINTS, check_size
from qiskit_bosonic_qsp._progress import progress_bar
from qiskit_bosonic_qsp.backend.schedules import Playable
from qiskit_bosonic_qsp.backend.simulate import simulate
from qiskit_bosonic_qsp.device.device import Device, arguments_of
from qiskit_bosonic_qsp.synthesis.options import OPTION_NAMES
from qiskit_bosonic_qsp.transpiler import binding

_CIRCUIT = "circuit"


@dataclass(frozen=True)
class SweepPoint:
    """One point of a sweep.

    Attributes:
        values: The value of each swept name. With a list of circuits, ``"circuit"`` is the index.
        result: What the computation returned; None if it failed.
        error: What it raised; None if it succeeded.
    """

    values: dict[str, Any]
    result: Any = None
    error: BaseException | None = None


def sweep(
    circuit: Playable | Sequence[Playable],
    device: Device,
    over: Mapping[str | Parameter, Iterable[Any]] | None = None,
    *,
    evaluate: Callable[..., Any] = simulate,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> list[SweepPoint]:
    """Call ``evaluate(circuit, device, **options)`` for every combination of values.

    A circuit is compiled anew for each point's device. A `Schedule` is played as it is, which shows
    what a miscalibration does. A point that fails keeps its error, and loses no other point.

    Args:
        circuit: A circuit or a schedule, or a list of them, which is then the first axis.
        device: The device to vary.
        over: The values of each device argument or compile option (by name) and circuit parameter
            (itself or by name). Where a parameter shares its name with an argument or an option,
            the parameter is swept. The last entry runs fastest.
        evaluate: Such as `simulate` or `average_gate_fidelity`.
        executor: Any ``concurrent.futures.Executor``. By default the points run here, in turn.
        progress: Whether to show a progress bar.
        **options: Passed to `evaluate`.

    Returns:
        One `SweepPoint` for each combination, in order.

    Example:
        >>> from qiskit_bosonic_qsp import average_gate_fidelity, cat_circuit, presets
        >>> points = sweep(cat_circuit(0.5, 2, 8), presets.ideal(8), {"cavity_t1": [1e-3, 1e-4]},
        ...                evaluate=average_gate_fidelity, progress=False)
        >>> points[0].result > points[1].result
        True
    """
    if not isinstance(over, Mapping | None):
        raise TypeError(f"over must map names to values, as in {{'chi': [...]}}; got {over!r:.80}.")
    several = isinstance(circuit, list | tuple)
    programs = list(circuit) if isinstance(circuit, list | tuple) else [circuit]
    axes: dict[str, Sequence[Any]] = {_CIRCUIT: range(len(programs))} if several else {}
    parameters = {p.name for program in programs for p in getattr(program, "parameters", ())}
    bound = set()
    for key, values in (over or {}).items():
        settings = [] if isinstance(key, Parameter) else [*arguments_of(device), *OPTION_NAMES]
        name = one_of("name to sweep", getattr(key, "name", key), [*sorted(parameters), *settings])
        if isinstance(values, str) or not isinstance(values, Iterable) or name in axes:
            raise TypeError(f"over[{name!r}] must be one list of values, got {values!r}.")
        axes[name] = values if isinstance(values, range) else list(values)
        if name in parameters:
            bound.add(name)
    size = math.prod(map(len, axes.values()))
    check_size("The number of points in the sweep", size, MAX_SWEEP_POINTS, "Use fewer values.")
    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    if not progress and getattr(evaluate, "__module__", "").startswith("qiskit_bosonic_qsp."):
        options["progress"] = False
    task = partial(_evaluate, evaluate, device, frozenset(bound), options)
    tasks = [partial(task, programs[values[_CIRCUIT] if several else 0], values) for values in grid]

    with progress_bar("Sweep", "points", total=size, show=progress) as bar:
        if executor is None:
            return [_point(values, run, bar) for values, run in zip(grid, tasks, strict=True)]
        futures = [_submitted(executor, run) for run in tasks]
        try:
            places = {future: place for place, future in enumerate(futures)}
            points = {
                places[f]: _point(grid[places[f]], f.result, bar) for f in as_completed(futures)
            }
        finally:
            for future in futures:
                future.cancel()
    return [points[place] for place in range(size)]


def _evaluate(
    evaluate: Callable[..., Any],
    device: Device,
    bound: frozenset[str],
    options: dict[str, Any],
    program: Playable,
    values: dict[str, Any],
) -> Any:
    if isinstance(program, QuantumCircuit):
        swept = {p: values[p.name] for p in program.parameters if p.name in bound}
        program = binding.bound(program, swept)

    def chosen(names: Iterable[str]) -> dict[str, Any]:
        return {name: values[name] for name in names if name in values.keys() - bound}

    return evaluate(
        program, device.replace(**chosen(arguments_of(device))), **options | chosen(OPTION_NAMES)
    )


def _submitted(executor: Executor, run: Callable[[], Any]) -> Future[Any]:
    try:
        # Dask runs equal tasks once, though they may sample. A name of its own makes each differ.
        return executor.submit(partial(_run_named, uuid.uuid4().hex, run))
    except Exception as error:
        # An executor may break while points are still being handed to it.
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _run_named(name: str, run: Callable[[], Any]) -> Any:
    return run()


def _point(values: dict[str, Any], run: Callable[[], Any], bar: "tqdm[Any]") -> SweepPoint:
    try:
        return SweepPoint(values, result=run())
    except Exception as error:
        return SweepPoint(values, error=error)
    finally:
        bar.update()
