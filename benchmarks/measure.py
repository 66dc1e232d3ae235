"""Timing, peak memory and tables."""

import time
import tracemalloc
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize


@dataclass
class Cost:
    seconds: float
    megabytes: float
    value: object


def timed(function):
    """Return the seconds of one call with no fit cached, and its value."""
    synthesize.cache_clear()
    start = time.perf_counter()
    value = function()
    return time.perf_counter() - start, value


def cost(function):
    """Return the best time of the calls in about a second, and one call's peak allocation."""
    tracemalloc.start()
    _, value = timed(function)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = [timed(function)[0]]
    while sum(times) < 1 and len(times) < 30:
        times.append(timed(function)[0])
    return Cost(min(times), peak / 1e6, value)


def circuit_of(instruction):
    circuit = QuantumCircuit(instruction.num_qubits, instruction.num_clbits)
    circuit.append(instruction, circuit.qubits, circuit.clbits)
    return circuit


def searched(circuit, device, **options):
    """Return the processor time of compiling with no fit cached, and the schedule."""
    synthesize.cache_clear()
    start = time.process_time()
    schedule = bqsp.compile_schedule(circuit, device, progress=False, **options)
    return time.process_time() - start, schedule


def random_snap(levels, cutoff, seed=0):
    phases = np.random.default_rng(seed).uniform(-np.pi, np.pi, levels)
    return circuit_of(bqsp.SNAPGate(phases, cutoff))


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
