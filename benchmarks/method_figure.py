"""Draws docs/method.png. Run it as `python -m benchmarks.method_figure`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qiskit_bosonic_qsp as bqsp
from benchmarks.measure import random_snap
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.ansatz import RoundAnsatz
from qiskit_bosonic_qsp.synthesis.methods import solve
from qiskit_bosonic_qsp.synthesis.options import Options


def main():
    device, word = bqsp.presets.strongly_dispersive(24), bqsp.binomial_code(2, 2, 24)[:1]
    figure = Figure(figsize=(11, 3), layout="constrained")
    gate, state, search = figure.subplots(1, 3)
    snap = bqsp.compile_schedule(random_snap(5, 24), device, levels=5)
    gate.plot(np.abs(snap.waveforms()["ancilla0"]) / 1e6, label="Ancilla")
    gate.set(title="A SNAP gate on five levels", xlabel="Time (ns)", ylabel="|Drive| (MHz)")

    goal, hardware = Goal.map([24], np.eye(1, 24), word), Hardware.of(device, 0, [0])
    found = solve(ansatz := RoundAnsatz(hardware, goal, Options(), Effort(False), [24]))
    for channel, label in enumerate(["Ancilla", "Mode"]):
        samples = np.concatenate([action.plays[channel].samples for action in found.actions])
        state.plot(np.abs(samples) / 1e6, label=label)
    state.set(title="Preparing (|0> + |4>)/√2", xlabel="Time (ns)")
    state.legend()

    lengths = [ansatz.duration(trial.draft) * 1e9 for trial in ansatz.tried]
    search.semilogy(lengths, [trial.coherent for trial in ansatz.tried], "o", label="Each start")
    search.semilogy(found.duration * 1e9, found.infidelity, "*", markersize=13, label="The result")
    search.axhline(1e-5, color="gray", linestyle=":", label="tolerance")
    search.set(title="The search for that state", xlabel="Length (ns)", ylabel="Coherent error")
    search.legend()
    figure.savefig(Path(__file__).parents[1] / "docs" / "method.png", dpi=100)


if __name__ == "__main__":
    main()
