"""Large displacements: the moving frame beside QuTiP's mesolve in the same frame."""

from functools import lru_cache, partial
from math import comb

import numpy as np
import qutip

import qiskit_bosonic_qsp as bqsp
from benchmarks.engines import fastest_accurate, ours
from benchmarks.measure import cost, table, timed
from benchmarks.peers import mode_state, model, start


def layers(device, count, radius=29.0):
    """Return echoed layers: 44 ns hops between ±α, with a 24 ns ancilla pulse in each."""

    def bell(samples):
        return np.sin(np.pi * (np.arange(samples) + 0.5) / samples) ** 2 * 2 / samples / device.dt

    rng, idle = np.random.default_rng(0), np.zeros(60)
    plateaus = np.outer(radius * np.exp(2j * np.pi * rng.random(count)), [1, -1]).ravel()
    mode, ancilla = [], []
    for index, hop in enumerate(np.diff([0, *plateaus, 0])):
        turns = 0.5 if index % 2 else 0.25 * np.exp(2j * np.pi * rng.random())
        mode += [1j * hop / np.pi * bell(44), idle]
        ancilla += [np.pad(turns * bell(24), 10), idle]
    mode, ancilla = np.concatenate(mode[:-1]), np.concatenate(ancilla[:-1])
    mode = mode * np.exp(-1j * np.pi * device.chi * device.dt * np.arange(len(mode)))
    return bqsp.Schedule.from_waveforms({"mode0": mode, "ancilla0": ancilla}, device)


def with_mesolve(schedule, ket, method, tolerance):
    """Integrate with a + α for a, where α follows the drive, loss and χ/2. Time is in samples."""
    device, waveforms = schedule.device, schedule.waveforms()
    turn, size = 2 * np.pi * device.dt, device.cutoff
    a = qutip.tensor(qutip.qeye(device.ancilla_levels), qutip.destroy(size))
    b = qutip.tensor(qutip.destroy(device.ancilla_levels), qutip.qeye(size))
    decay = 0.5j * turn * device.chi + device.dt / device.cavity_t1 / 2
    pushes, edges = -0.5j * turn * waveforms["mode0"], [0j]
    for push in pushes:
        edges.append(edges[-1] * np.exp(-decay) - push * np.expm1(-decay) / decay)
    powers = [(p, q) for p in range(3) for q in range(3)]

    @lru_cache(1)
    def coefficients(sample, time):
        alpha = (
            edges[sample] * np.exp(-decay * time) - pushes[sample] * np.expm1(-decay * time) / decay
        )

        def expanded(order):
            return np.array(
                [
                    comb(order, p)
                    * comb(order, q)
                    * alpha.conjugate() ** max(order - p, 0)
                    * alpha ** max(order - q, 0)
                    for p, q in powers
                ]
            )

        linear, square, drive = expanded(1), expanded(2) / 2, waveforms["ancilla0"][sample] / 2
        # The frame has taken away half of χ's force, and none of its rotation within the frame.
        alone = device.kerr * square - device.chi / 2 * linear * [p + q == 1 for p, q in powers]
        coupled = device.chi * linear + device.chi_prime * square
        return turn * np.r_[alone[1:], coupled, drive, drive.conjugate()]

    monomials = [a.dag() ** p * a**q for p, q in powers]
    operators = [*monomials[1:], *(each * b.dag() * b for each in monomials), b.dag(), b]
    terms = [
        [operator, lambda t, sample, k=k: coefficients(sample, t)[k]]
        for k, operator in enumerate(operators)
    ]
    hamiltonian = qutip.QobjEvo(
        [turn * device.anharmonicity / 2 * b.dag() ** 2 * b**2, *terms], args={"sample": 0}
    )
    options = {"atol": tolerance, "rtol": tolerance, "nsteps": 10**7, "normalize_output": False}
    options |= {"method": method.split()[0], "matrix_form": method.endswith("matrix")}
    solver = qutip.MESolver(hamiltonian, model(schedule, device)[2], options=options)
    state = start(device, ket).proj()
    for sample in range(len(pushes)):
        state = solver.run(state, [0, 1], args={"sample": sample}).final_state
    back = qutip.tensor(qutip.qeye(device.ancilla_levels), qutip.displace(size, edges[-1]))
    return mode_state(schedule, device, (back * state * back.dag()).full())


def beside_mesolve():
    schedule, ket = layers(bqsp.presets.large_displacements(30), 1), np.eye(30)[0]
    solve = partial(with_mesolve, schedule, ket)
    exact, native = solve("vern9 matrix", 1e-12), cost(partial(ours, schedule, ket, "native"))
    allowed = 2 * np.abs(native.value - exact).max()
    methods = ("vern7 matrix", "tsit5")
    method, tolerance = fastest_accurate(solve, methods, exact, allowed)
    seconds, state = timed(partial(solve, method, tolerance))
    runs = {
        f"mesolve, {method}, {tolerance:.0e}": (seconds, state),
        "Ours": (native.seconds, native.value),
    }
    rows = [(n, t, seconds / t, f"{np.abs(s - exact).max():.0e}") for n, (t, s) in runs.items()]
    header = ["Simulator", "Time (s)", "Speed-up", "Error"]
    table("One echoed layer at 840 photons, cutoff 30, with noise", header, rows)


def at_the_size_of_a_gkp_state():
    device = bqsp.presets.large_displacements(70)
    schedule, rows = layers(device, 3), []
    for noise, played in (("no", device.noiseless()), ("yes", device)):
        found = cost(partial(bqsp.simulate, schedule, played, engine="native"))
        rows.append((noise, found.seconds, found.megabytes))
    table("Three layers (668 ns) at cutoff 70", ["Noise", "Time (s)", "Peak memory (MB)"], rows)


def main():
    beside_mesolve()
    at_the_size_of_a_gkp_state()
