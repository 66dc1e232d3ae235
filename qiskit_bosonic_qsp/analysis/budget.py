"""Where a circuit's error comes from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._progress import progress_bar
from qiskit_bosonic_qsp.analysis.fidelity import Comparison, Errors
from qiskit_bosonic_qsp.backend.schedules import check_options
from qiskit_bosonic_qsp.backend.simulate import settings_of
from qiskit_bosonic_qsp.device.device import Device, assignment_errors
from qiskit_bosonic_qsp.device.noise import Jump, jumps_of
from qiskit_bosonic_qsp.pulses.schedule import Schedule

_ASSIGNMENT_FIELDS = ("assignment_error", "excited_assignment_error")


@dataclass(frozen=True, repr=False)
class ErrorBudget:
    """An infidelity, split by cause.

    Attributes:
        total: The infidelity with everything acting.
        shares: The part of each cause. ``"coherent"`` and ``"leakage"`` (to the ancilla's levels
            above e) make up the error without noise. Each noise source's share is what it adds when
            it acts alone, so the shares sum to `total` up to terms of second order. A source that
            lowers the error has a share of 0. ``"lines"`` is there if a schedule is played through
            other lines than it was predistorted for, and is what that adds.
        acceptance: The probability that the heralds pass, to which all is then conditioned; 1
            without them.
        ancilla_excitation: The probability that an ancilla ends outside |g>, beyond what the
            circuit asks for. It is no part of `total`, but the next gate fails on it.
    """

    total: float
    shares: dict[str, float]
    acceptance: float
    ancilla_excitation: float = 0.0

    def __repr__(self) -> str:
        accepted = f", {self.acceptance:.2%} accepted" if self.acceptance < 1 - 1e-9 else ""
        rows = [f"  {cause:<18} {share:.2e}" for cause, share in self.shares.items()]
        rows.append(f"  beside that, an ancilla is left excited in {self.ancilla_excitation:.2e}")
        return "\n".join([f"<ErrorBudget: infidelity {self.total:.2e}{accepted}", *rows]) + ">"


def error_budget(
    circuit: QuantumCircuit | Schedule,
    device: Device,
    *,
    target: Any = None,
    initial_state: Any = None,
    code: Any = None,
    engine: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> ErrorBudget:
    """Split a circuit's infidelity, one minus `average_gate_fidelity`, by cause.

    The circuit is compiled once, for `device`. Those pulses are then simulated without noise, with
    each source of noise alone, and with all of them. A source's share is the infidelity that it
    adds to the run without noise.

    Args:
        circuit: A circuit, lowered or not, or a `Schedule`.
        device: What the pulses act on, with its noise.
        target: What should happen, as for `average_gate_fidelity`.
        initial_state: One state of the modes, as for `simulate`. The budget is then that of the
            state fidelity for this input, which is much quicker than an average.
        code: Rows that span the states to average over, as for `average_gate_fidelity`.
        engine: As for `simulate`.
        solver_options: As for `simulate`.
        **options: Those of `compile_schedule`, as for `average_gate_fidelity`.

    Returns:
        An `ErrorBudget`, which `plot_error_budget` draws.

    Raises:
        TypeError: If both `code` and `initial_state` are given.

    Example:
        >>> from qiskit_bosonic_qsp import presets
        >>> idle = QuantumCircuit(1)
        >>> _ = idle.delay(1, unit="us")
        >>> budget = error_budget(idle, presets.ideal(2, cavity_t1=1e-3), initial_state=[0, 1])
        >>> round(budget.shares["cavity loss"], 5)
        0.001
    """
    check_options(options, error_budget)
    settings = settings_of(engine, solver_options, options)
    comparison = Comparison(circuit, device, settings, options, target, code, initial_state)
    noiseless, jumps = device.noiseless(), jumps_of(device)
    runs: dict[str, tuple[Device, Sequence[Jump]]] = {"none": (noiseless, ())}
    for source in dict.fromkeys(jump.source for jump in jumps):
        runs[source] = noiseless, [jump for jump in jumps if jump.source == source]
    if np.any(assignment_errors(device)):
        readout = {name: getattr(device, name) for name in _ASSIGNMENT_FIELDS}
        runs["assignment error"] = noiseless.replace(**readout), ()
    if np.any(device.reset_error):
        runs["reset error"] = noiseless.replace(reset_error=device.reset_error), ()
    if device != noiseless:
        runs["all"] = device, jumps
    found: dict[str, Errors] = {}
    with progress_bar("Error budget", "runs", total=len(runs), show=settings.progress) as bar:
        for name, (variant, acting) in runs.items():
            found[name] = comparison.measure(variant, acting, watch=len(found) == len(runs) - 1)
            bar.update()
    noise_free = found.pop("none")
    overall = found.pop("all", noise_free)
    baseline, lines = noise_free.infidelity, {}
    if isinstance(circuit, Schedule) and circuit.device.lines != device.lines:
        matched = noiseless.replace(lines=circuit.device.lines)
        own = Comparison(circuit, matched, settings, options, target, code, initial_state)
        if (errors := own.measure(matched, (), watch=False)).infidelity < baseline:
            noise_free = errors
        lines = {"lines": baseline - noise_free.infidelity}
    leakage = min(max(noise_free.leaked, 0.0), noise_free.infidelity)
    shares = {"coherent": noise_free.infidelity - leakage, "leakage": leakage, **lines}
    shares |= {cause: max(run.infidelity - baseline, 0.0) for cause, run in found.items()}
    return ErrorBudget(overall.infidelity, shares, min(overall.accepted, 1.0), overall.excited)
