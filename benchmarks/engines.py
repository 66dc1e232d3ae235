"""Simulation: our engines beside other libraries' solvers, and on whole experiments."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from benchmarks.measure import cost, random_snap, table, timed
from benchmarks.peers import with_dynamiqs, with_exponentials, with_mesolve, with_solver

HEADER = ["Simulator", "Time (s)", "Speed-up", "Peak memory (MB)", "Error"]
ENGINES = ("dynamics", "native")
preset = bqsp.presets.strongly_dispersive
# These pulses do not depend on the device's noise, and are quick to compile.
compiled = partial(bqsp.compile_schedule, method="kernel")


def ours(schedule, ket, engine):
    result = bqsp.simulate(schedule, schedule.device, initial_state=ket, engine=engine)
    return result.mode_state(0).data


def one_snap(device):
    schedule = compiled(random_snap(8, device.cutoff), device, levels=8)
    return schedule, np.pad(np.full(8, 8**-0.5 + 0j), (0, device.cutoff - 8))


def gates(count, cutoff=28):
    """Return displacements and 12-level SNAPs in turn."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(bqsp.qumode_register(cutoff))
    for index in range(count):
        shift = bqsp.DisplacementGate(0.5 * np.exp(2j * np.pi * rng.random()), cutoff)
        snap = bqsp.SNAPGate(rng.uniform(-np.pi, np.pi, 12), cutoff)
        circuit.append(snap if index % 2 else shift, circuit.qubits)
    return compiled(circuit, preset(cutoff), levels=12, tolerance=1e-3)


def with_parity(circuit, cutoff):
    circuit.add_register(record := ClassicalRegister(1, "odd"))
    circuit.append(bqsp.ParityMeasure(cutoff), circuit.qregs[0], record)
    return circuit


def displaced(cutoffs, alpha=0.5):
    circuit = QuantumCircuit(*(bqsp.qumode_register(c, f"m{m}") for m, c in enumerate(cutoffs)))
    for mode, cutoff in zip(circuit.qregs, cutoffs, strict=True):
        circuit.append(bqsp.DisplacementGate(alpha, cutoff), mode)
    return circuit


def two_cavities(cutoff):
    device = preset([cutoff] * 2, chi=[[-2.194e6, 0], [0, -1.8e6]])
    return compiled(with_parity(displaced(device.cutoffs), cutoff), device)


def parity_rounds(count, cutoff=16):
    circuit = displaced([cutoff], 1.0)
    circuit.add_register(record := ClassicalRegister(1))
    with circuit.for_loop(range(count)):
        circuit.append(bqsp.DisplacementGate(0.1, cutoff), circuit.qubits)
        circuit.delay(40, circuit.qubits, "us")
        circuit.append(bqsp.ParityMeasure(cutoff), circuit.qubits, record)
    return compiled(circuit, preset(cutoff))


def two_drives(device):
    """Return 400 ns in which the ancilla and the mode are driven at once."""
    rng, bell = np.random.default_rng(0), np.sin(np.pi * (np.arange(16) + 0.5) / 16) ** 2
    heights = (rng.normal(size=(2, 25, 2)) @ [1, 1j]) * [[15e6], [5e6]]
    ancilla, mode = (np.outer(row, bell).ravel() for row in heights)
    return bqsp.Schedule.from_waveforms({"ancilla0": ancilla, "mode0": mode}, device)


def two_mode_rounds():
    """Return 1.5 µs of pulses like those of a CNOT on binomial qubits, and an input for it."""
    device = preset([8, 24], chi=[-2.194e6, -1.41e6], kerr=[-3.7e3, -2e3], cross_kerr=-3e3)
    rng, bell = np.random.default_rng(0), np.sin(np.pi * (np.arange(16) + 0.5) / 16) ** 2
    heights = (rng.normal(size=(2, 94, 2)) @ [1, 1j]) * [[15e6], [2e6]]
    ancilla, mode = (np.outer(row, bell).ravel() for row in heights)
    ket = np.zeros((24, 8))
    ket[np.ix_([0, 4], [0, 2, 4])] = 6**-0.5
    return bqsp.Schedule.from_waveforms({"ancilla0": ancilla, "mode1": mode}, device), ket.ravel()


def compare(title, peers, schedule, ket, exact):
    runs = {**peers, **{name: partial(ours, schedule, ket, name) for name in ENGINES}}
    costs = {name: cost(run) for name, run in runs.items()}
    first = next(iter(costs.values())).seconds
    rows = [
        (name, c.seconds, first / c.seconds, c.megabytes, f"{np.abs(c.value - exact).max():.0e}")
        for name, c in costs.items()
    ]
    table(title, HEADER, rows)


def without_noise():
    schedule, ket = one_snap(preset(32).noiseless())
    peer = partial(with_solver, schedule, schedule.device, ket, method="scipy_expm", max_dt=1)
    compare("One SNAP without noise, cutoff 32", {"Solver": peer}, schedule, ket, peer())


def fastest_accurate(run, methods, exact, allowed):
    """Return the quickest method at the loosest tolerance that keeps its error within `allowed`."""
    passing = []
    for method in methods:
        for tolerance in 10.0 ** -np.arange(7, 13):
            if np.abs(run(method, tolerance) - exact).max() <= allowed:
                # A second call leaves out JAX's compilation.
                passing.append((timed(partial(run, method, tolerance))[0], method, tolerance))
                break
    return min(passing)[1:]


def with_noise():
    schedule, ket = gates(3), np.eye(28)[0]
    arguments = schedule, schedule.device, ket
    exact = with_exponentials(*arguments)
    allowed = 2 * np.abs(ours(schedule, ket, "native") - exact).max()
    libraries = {
        "QuTiP mesolve": (with_mesolve, ("vern7", "tsit5")),
        "dynamiqs": (with_dynamiqs, ("Dopri8", "Tsit5")),
    }
    peers = {}
    for name, (solve, methods) in libraries.items():
        method, tolerance = fastest_accurate(partial(solve, *arguments), methods, exact, allowed)
        peers[f"{name}, {method}, {tolerance:.0e}"] = partial(solve, *arguments, method, tolerance)
    compare("Two displacements and a SNAP with noise, cutoff 28", peers, schedule, ket, exact)


def experiments():
    work = {
        "25 displacements and SNAPs, cutoff 28": gates(25),
        "400 ns of two drives at once, cutoff 16": two_drives(preset(16)),
        "400 ns of two drives at once, cutoff 32": two_drives(preset(32)),
        "The same without noise": two_drives(preset(32).noiseless()),
        "Parity on one of two cavities, cutoffs 6": two_cavities(6),
        "The same, cutoffs 8": two_cavities(8),
        **{
            f"{count} rounds of displacement, 40 µs and parity": parity_rounds(count)
            for count in (20, 200, 2000)
        },
    }

    def rows():
        for name, schedule in work.items():
            native = cost(partial(ours, schedule, None, "native"))
            seconds, state = timed(partial(ours, schedule, None, "dynamics"))
            gap = f"{np.abs(native.value - state).max():.0e}"
            yield name, native.seconds, native.megabytes, seconds, gap

    table("Experiments", ["Work", "Native (s)", "Its memory (MB)", "Dynamics (s)", "Gap"], rows())


def two_modes():
    tracemalloc.start()
    seconds, _ = timed(partial(ours, *two_mode_rounds(), "native"))
    row = seconds, tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    table("1.5 µs on two modes with noise, cutoffs 8 and 24", ["Native (s)", "Memory (MB)"], [row])


def tomography():
    device, axis = preset(24), np.linspace(-1.5, 1.5, 21)
    alphas, options = axis + 1j * axis[:, None], {"engine": "native", "method": "kernel"}
    state = compiled(displaced([24]).compose(random_snap(4, 24)), device)

    def alone(alpha):
        circuit = displaced([24]).compose(random_snap(4, 24))
        circuit.append(bqsp.DisplacementGate(-alpha, 24), circuit.qubits)
        result = bqsp.simulate(with_parity(circuit, 24), device, **options)
        return 2 / np.pi * (1 - 2 * result.probability(odd=1))

    scan = cost(partial(bqsp.wigner_tomography, state, device, alphas, **options))
    some = np.s_[3::48]
    # Only the first run pays for the fits.
    first, _ = timed(partial(alone, 1.0))
    seconds, values = timed(lambda: [alone(alpha) for alpha in alphas.ravel()[some]])
    separately = first + (seconds - first) / (len(values) - 1) * (alphas.size - 1)
    gap = f"{np.abs(scan.value.ravel()[some] - values).max():.0e}"
    header = ["Scan (s)", "Peak memory (MB)", "441 runs, scaled from 10 (s)", "Speed-up", "Gap"]
    row = scan.seconds, scan.megabytes, separately, separately / scan.seconds, gap
    table("A 21 × 21 Wigner scan, cutoff 24", header, [row])


def growth():
    def rows():
        for noisy, cutoffs in ((False, (32, 320)), (True, (16, 32, 64, 128))):
            for cutoff in cutoffs:
                device = preset(cutoff) if noisy else preset(cutoff).noiseless()
                found = cost(partial(ours, *one_snap(device), "native"))
                yield "yes" if noisy else "no", cutoff, found.seconds, found.megabytes

    header = ["Noise", "Cutoff", "Time (s)", "Peak memory (MB)"]
    table("Growth of the native engine, on one SNAP", header, rows())


def main():
    with warnings.catch_warnings():
        # Only time matters here, so states may pass the levels that the gates were fitted to.
        warnings.simplefilter("ignore", UserWarning)
        for part in (without_noise, with_noise, experiments, two_modes, tomography, growth):
            part()
