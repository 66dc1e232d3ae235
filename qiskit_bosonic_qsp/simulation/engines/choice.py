"""The interface of an engine, and the choice between the two."""

import importlib
import importlib.metadata
import importlib.util
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from types import ModuleType
from typing import Any, Protocol

from scipy.sparse import csr_array

from qiskit_bosonic_qsp._checks import one_of
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.dynamics import DynamicsEngine
from qiskit_bosonic_qsp.simulation.engines.generators import Generators
from qiskit_bosonic_qsp.simulation.engines.native import NativeEngine
from qiskit_bosonic_qsp.simulation.engines.parts import Part
from qiskit_bosonic_qsp.simulation.engines.solver_options import checked_options
from qiskit_bosonic_qsp.simulation.engines.unitaries import Unitaries

ENGINES = ("dynamics", "native")


class Engine(Protocol):
    """Evolves states, held as `columns`, through pulses and waits.

    Attributes:
        solves_everything: Whether the user chose a solver, which must then get every pulse and
            wait on the whole system, with no short cuts.
    """

    generators: Generators
    unitaries: Unitaries
    solves_everything: bool

    def on(self, part: Part) -> "Engine":
        """Return the same kind of engine for one part of the system."""

    def step(self, operation: op.Drive | op.Wait, columns: Complex) -> Complex:
        """Return the columns after a pulse or a wait."""

    def halvings(self, wait: op.Wait) -> int | None:
        """Return how often to halve a wait and square its propagator; None to step through it."""

    def propagator(self, halved: op.Wait) -> csr_array | None:
        """Return the matrix of a wait that was halved so often; None to find it by stepping."""


def engine_name(requested: str | None, solver_options: Mapping[str, Any] | None = None) -> str:
    """Return the engine to use: by default qiskit-dynamics, where that can run."""
    version, available = _installed()
    if solver_options is not None:
        checked_options(solver_options)
        if requested == "native" or (requested is None and not available):
            raise ValueError(
                "solver_options go to qiskit-dynamics, and the native engine has none. Leave them "
                'out, or use engine="dynamics", which needs the `dynamics` extra.'
            )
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


def make_engine(
    name: str,
    system: System,
    jumps: Sequence[Jump],
    solver_options: Mapping[str, Any] | None = None,
    *,
    backward: bool = False,
) -> Engine:
    """Return the engine that `engine_name` named. For `backward`, see `Generators`."""
    generators = Generators(system, jumps, backward)
    if engine_name(name, solver_options) == "native":
        return NativeEngine(generators)
    options = None if solver_options is None else checked_options(solver_options)
    return DynamicsEngine(import_dynamics(), generators, options)


@cache
def _installed() -> tuple[str, bool]:
    """Return Qiskit's version, and whether qiskit-dynamics can run beside it."""
    version = importlib.metadata.version("qiskit")
    old_qiskit = int(version.partition(".")[0]) < 2
    return version, old_qiskit and importlib.util.find_spec("qiskit_dynamics") is not None


@cache
def import_dynamics() -> ModuleType:
    """Import qiskit-dynamics, without its warnings about Qiskit Pulse."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"(?s).*[Pp]ulse", DeprecationWarning)
        return importlib.import_module("qiskit_dynamics")
