"""What an engine does, and the choice of one."""

import importlib
import importlib.metadata
import importlib.util
import warnings
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Protocol

from qiskit_bosonic_qsp._checks import one_of
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.dynamics import DynamicsEngine
from qiskit_bosonic_qsp.simulation.engines.generators import Generators
from qiskit_bosonic_qsp.simulation.engines.native import NativeEngine
from qiskit_bosonic_qsp.simulation.engines.unitaries import Unitaries

ENGINES = ("dynamics", "native")


class Engine(Protocol):
    """Evolves the `columns` of states through what takes time."""

    generators: Generators
    unitaries: Unitaries

    def step(self, operation: op.Drive | op.Wait, columns: Complex) -> Complex:
        """Return the columns after a pulse or a wait."""

    def halvings(self, wait: op.Wait) -> int | None:
        """Return how often to halve a wait and square its propagator; None to step through it."""


def engine_name(requested: str | None) -> str:
    """Return the engine to use: by default qiskit-dynamics, where that can run."""
    version = importlib.metadata.version("qiskit")
    old_qiskit = int(version.partition(".")[0]) < 2
    available = old_qiskit and importlib.util.find_spec("qiskit_dynamics") is not None
    if requested is None:
        return "dynamics" if available else "native"
    if one_of("engine", requested, ENGINES) == "dynamics" and not available:
        raise ImportError(
            'engine="dynamics" needs qiskit-dynamics, whose last release needs Qiskit 1.3 or '
            f'older; this is Qiskit {version}. Use engine="native", which has every '
            'feature, or run pip install ".[dynamics]" from the source folder in an environment of '
            "its own."
        )
    return requested


def make_engine(name: str, system: System, jumps: Sequence[Jump]) -> Engine:
    """Return the engine that `engine_name` named."""
    if name == "native":
        return NativeEngine(system, jumps)
    return DynamicsEngine(_import_dynamics(), system, jumps)


@cache
def _import_dynamics() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"(?s).*[Pp]ulse", DeprecationWarning)
        return importlib.import_module("qiskit_dynamics")
