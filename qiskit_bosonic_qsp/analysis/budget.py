"""Where a circuit's error comes from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._progress import progress_bar
from qiskit_bosonic_qsp.analysis.fidelity import Comparison, Measured
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.device.noise import Jump, jumps_of
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.simulator import Settings


@dataclass(frozen=True, repr=False)
class ErrorBudget:
    """An infidelity, split by cause.

    Attributes:
        total: The infidelity with everything acting.
        shares: The part of each cause. ``"coherent"`` and ``"leakage"`` (to the ancilla's levels
            above e) make up the error without noise. Each noise source's share is what it adds when
            it acts alone, so the shares sum to `total` up to terms of second order. A source that
            lowers the error has a share of 0.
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
    """Split one minus `average_gate_fidelity`, whose arguments these are, by cause.

    The circuit is compiled once, for `device`, and each source acts on those same pulses. With
    `initial_state`, the budget is that of the state fidelity for this one input.
    """
    progress = options.get("progress", True)
    settings = Settings.checked(engine, solver_options=solver_options, progress=progress)
    comparison = Comparison(
        circuit, device, settings, options, target=target, code=code, initial_state=initial_state
    )
    clean, jumps = device.noiseless(), jumps_of(device)
    runs: dict[str, tuple[Device, Sequence[Jump]]] = {"none": (clean, ())}
    for source in dict.fromkeys(jump.source for jump in jumps):
        runs[source] = clean, [jump for jump in jumps if jump.source == source]
    for field in ("assignment_error", "reset_error"):
        if np.any(value := getattr(device, field)):
            runs[field.replace("_", " ")] = clean.replace(**{field: value}), ()
    if device != clean:
        runs["all"] = device, jumps
    found: dict[str, Measured] = {}
    with progress_bar("Error budget", "runs", total=len(runs), show=progress) as bar:
        for name, (variant, acting) in runs.items():
            found[name] = comparison.measure(variant, acting, watch=len(found) == len(runs) - 1)
            bar.update()
    base = found.pop("none")
    whole = found.pop("all", base)
    leakage = min(max(base.leaked, 0.0), base.infidelity)
    shares = {"coherent": base.infidelity - leakage, "leakage": leakage}
    shares |= {cause: max(run.infidelity - base.infidelity, 0.0) for cause, run in found.items()}
    return ErrorBudget(whole.infidelity, shares, min(whole.accepted, 1.0), whole.excited)
