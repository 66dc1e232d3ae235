"""The engine in which a ``qiskit_dynamics.Solver`` integrates the samples.

The solver sees the full Hamiltonian, the jump operators and the signals, and nothing else.
"""
# ruff: noqa: D102 (the methods are documented in `Engine`)

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.integrate import OdeSolver
from scipy.sparse import csr_array, csr_matrix

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.engines.generators import (
    Generators,
    constant_segments,
    quadratures,
    sample_table,
)
from qiskit_bosonic_qsp.simulation.engines.parts import Part, channels_of
from qiskit_bosonic_qsp.simulation.engines.solver_options import solve_with, try_out
from qiskit_bosonic_qsp.simulation.engines.taylor import (
    STEP_NORM,
    exponential_action,
    halvings_to,
    norm_bound,
)
from qiskit_bosonic_qsp.simulation.engines.unitaries import Unitaries

# Up to the first dimension a whole exponential per sample is faster than a series on the state.
# Up to the second, dense matrices are faster than sparse ones.
_LARGEST_EXPONENTIATED, _LARGEST_DENSE = 32, 128


class DynamicsEngine:
    """Solves each pulse and each wait on its own, so that no step crosses a sample's edge."""

    def __init__(
        self, dynamics: Any, generators: Generators, options: Mapping[str, Any] | None = None
    ) -> None:
        self._system, jumps = generators.system, generators.jumps
        self.generators, self.unitaries = generators, Unitaries(self._system)
        self._dynamics, self._options = dynamics, options
        self.solves_everything = options is not None
        length = self._system.dim ** (2 if jumps else 1)
        self._dense = not jumps and length <= _LARGEST_DENSE
        self._exponentiate = not jumps and length <= _LARGEST_EXPONENTIATED
        self._solver = cache(self._build_solver)
        self._norms = cache(self._bound_norms)
        if options is not None:
            self._dense = {"scipy_expm": True, "lanczos_diag": False}.get(
                options["method"], self._dense
            )
            try_out(options, partial(self._solver, (), ()), length)

    def on(self, part: Part) -> "DynamicsEngine":
        return DynamicsEngine(self._dynamics, self.generators.on(part), self._options)

    def step(self, operation: op.Drive | op.Wait, columns: Complex) -> Complex:
        if isinstance(operation, op.Wait):
            samples, dt = np.zeros((1, 0), dtype=complex), operation.duration
        else:
            samples, dt = sample_table(operation), operation.dt
        controls = operation.couplers, channels_of(operation)
        solver, state = self._solver(*controls), self._restacked(columns)
        if self._options is not None:
            # Another method knows nothing of the samples' edges, so each solve ends at the next.
            for values, count in constant_segments(samples):
                signals = [self._dynamics.Signal(value) for value in values.view(float)]
                state = solve_with(self._options, solver, dt * count, state, signals)
            return self._restacked(state)
        if (samples == samples[0]).all():
            samples, dt = samples[:1], dt * len(samples)
        signals = [self._dynamics.DiscreteSignal(dt, part) for part in samples.view(float).T]
        if self._exponentiate:
            # Just over dt, or rounding would add a step and move every step off its sample.
            method = {"method": "scipy_expm", "max_dt": dt * (1 + 1e-9)}
        else:
            static, drive = self._norms(*controls)
            norms = static + np.abs(samples) @ drive
            method = {"method": _SampleBySample, "model": solver.model, "norms": norms}
        solution = solver.solve(
            t_span=[0.0, dt * len(samples)], y0=state, signals=signals or None, **method
        )
        return self._restacked(np.asarray(solution.y[-1]))

    def halvings(self, wait: op.Wait) -> int | None:
        if self.solves_everything:
            return None
        norm, _ = self._norms(wait.couplers, ())
        return 0 if self._exponentiate else halvings_to(norm * wait.duration, STEP_NORM)

    def propagator(self, halved: op.Wait) -> None:
        return None

    def _restacked(self, columns: Complex) -> Complex:
        """qiskit-dynamics vectorises a density matrix by columns, and we do so by rows."""
        if not self.generators.jumps or self.generators.backward:
            return columns
        dim = self._system.dim
        return columns.reshape(dim, dim, -1).swapaxes(0, 1).reshape(columns.shape)

    def _bound_norms(
        self, couplers: tuple[str, ...], channels: tuple[str, ...]
    ) -> tuple[float, list[float]]:
        drive = [norm_bound(self.generators.drive(channel)[0]) for channel in channels]
        return norm_bound(self.generators.static(couplers)), drive

    def _build_solver(self, couplers: tuple[str, ...], channels: tuple[str, ...]) -> Any:
        # Rates stay in rad/s: the sparse models round their entries to ten decimals.
        generators, system = self.generators, self._system
        if generators.backward:
            # No Lindblad equation takes an observable back, but any linear one can be written as a
            # Schrödinger equation.
            drives = [part for channel in channels for part in generators.drive(channel)]
            terms, jumps = [1j * term for term in (generators.static(couplers), *drives)], []
        else:
            drives = [part for channel in channels for part in quadratures(system, channel)]
            terms = [2 * np.pi * term for term in (system.hamiltonian(couplers), *drives)]
            jumps = generators.jump_operators
        convert: Any = csr_array.toarray if self._dense else csr_matrix
        static, *operators = map(convert, terms)
        return self._dynamics.Solver(
            static_hamiltonian=static,
            hamiltonian_operators=operators or None,
            static_dissipators=list(map(convert, jumps)) or None,
            array_library="numpy" if self._dense else "scipy_sparse",
            vectorized=bool(jumps),
            validate=False,
        )


class _SampleBySample(OdeSolver):
    """A method for `Solver.solve` that is exact for a generator that is constant in each sample.

    It asks the solver's model for that generator once per sample. Calling `fun` for every term of
    the series would rebuild it each time. All is one step, so that no other state is stored.
    """

    y: Any

    def __init__(
        self,
        fun: Callable[[float, Any], Any],
        t0: float,
        y0: Any,
        t_bound: float,
        model: Any,
        norms: Sequence[float],
        vectorized: bool = False,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized, support_complex=True)
        self._model, self._norms = model, norms

    def _step_impl(self) -> tuple[bool, None]:
        dt = (self.t_bound - self.t) / len(self._norms)
        for index, norm in enumerate(self._norms):
            generator = self._model.evaluate(self.t + (index + 0.5) * dt)
            columns = self.y.reshape(generator.shape[1], -1)
            self.y = exponential_action(generator, norm, dt, columns).ravel()
        self.t = self.t_bound
        return True, None
