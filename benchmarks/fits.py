"""How good the pulses are under noise, how long, how robust, and how long they take to find."""

from functools import partial

import numpy as np

import qiskit_bosonic_qsp as bqsp
from benchmarks.measure import circuit_of, cost, random_snap, table, timed
from benchmarks.optimal_control import least_error
from qiskit_bosonic_qsp.synthesis.evaluate import evaluate
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize

STRONG, WEAK = bqsp.presets.strongly_dispersive, bqsp.presets.weakly_dispersive
SEEDS = range(5)


def compiled(device, seed=0, **options):
    circuit = random_snap(device.cutoff, device.cutoff, seed)
    return bqsp.compile_schedule(circuit, device, progress=False, **options)


def length(schedule):
    """Return the duration in units of 4π/χ."""
    return schedule.duration * abs(schedule.device.chi) / 2


def simulated_error(schedule, device, circuit):
    return 1 - bqsp.average_gate_fidelity(schedule, device, target=circuit, engine="native")


def snap_diagonal(levels, seed):
    return random_snap(levels, levels, seed).data[0].operation.to_matrix().diagonal()[:levels]


def span(values, style=".2g"):
    return f"{min(values):{style}} to {max(values):{style}}"


def against_optimal_control():
    for levels in (5, 8):
        device = STRONG(levels, ancilla_levels=2)
        runs = [
            timed(partial(least_error, device, np.angle(snap_diagonal(levels, seed))))
            for seed in SEEDS
        ]
        best = np.array([error for _, (error, _) in runs])
        seconds, lengths = np.median([(time, found[1]) for time, found in runs], axis=0)
        yield levels, "free-form", f"{np.median(best):.2e}", 1, "", lengths * 1e9, seconds
        for method in ("auto", "shortest", "kernel"):
            runs = [timed(partial(compiled, device, seed, method=method)) for seed in SEEDS]
            averages = np.array([schedule.reports[0].noisy_infidelity for _, schedule in runs])
            errors = averages * (levels + 1) / levels
            ratios = errors / best
            seconds, lengths = np.median([(time, each.duration) for time, each in runs], axis=0)
            row = f"{np.median(errors):.2e}", np.median(ratios), span(ratios, ".2f")
            yield levels, method, *row, lengths * 1e9, seconds


def parity():
    circuit = circuit_of(bqsp.ParityMeasure(16))
    for name, device in (("strong", STRONG(16)), ("weak", WEAK(16))):
        for method in ("auto", "shortest", "kernel"):
            schedule = bqsp.compile_schedule(circuit, device, levels=10, method=method)
            errors = (
                simulated_error(schedule, device, circuit),
                schedule.reports[0].noisy_infidelity,
            )
            yield name, method, schedule.duration * 1e9, *(f"{error:.2e}" for error in errors)


def hard_devices():
    slow = STRONG(20, chi=-1.482e6, chi_prime=-13.6e3, kerr=-4.4e3, pulse_duration=120e-9)
    wide = STRONG(20, chi=-8.28e6, pulse_duration=24e-9)
    limited = STRONG(8, pulse_duration=32e-9, max_drive=20e6)
    cases = {
        "SNAP, slow pulses": (slow, random_snap(20, 20)),
        "parity, wide span": (wide, circuit_of(bqsp.ParityMeasure(20))),
        "SNAP, grid of 4 ns": (limited.replace(granularity=4), random_snap(8, 8)),
        "SNAP, grid of 8 ns": (limited.replace(granularity=16, dt=0.5e-9), random_snap(8, 8)),
    }
    terms = {"kerr": [-4e3, -2e3], "cross_kerr": -2e3, "readout_duration": 5e-7}
    for chi in ([-2.194, -0.9], [-1, -3.02], [-1.2, -1.3], [-2, -1.3]):
        pair = bqsp.Device.dispersive(
            np.multiply(chi, 1e6), [4, 4], ancilla_levels=3, anharmonicity=-200e6, **terms
        )
        cases[f"joint parity, {chi} MHz"] = pair, circuit_of(bqsp.JointParityMeasure((4, 4)))
    for name, (device, circuit) in cases.items():
        seconds, schedule = timed(partial(bqsp.compile_schedule, circuit, device))
        error = simulated_error(schedule, device.noiseless(), circuit)
        yield name, schedule.reports[0].rounds + 1, schedule.duration * 1e6, f"{error:.0e}", seconds


def speed():
    for name, preset, levels, ancilla_levels in (
        ("strong", STRONG, 8, 2),
        ("strong", STRONG, 8, 3),
        ("strong", STRONG, 32, 2),
        ("strong", STRONG, 32, 3),
        ("weak", WEAK, 64, 2),
        ("weak", WEAK, 64, 3),
    ):
        device = preset(levels, ancilla_levels=ancilla_levels)
        runs = (device, "auto"), (device.noiseless(), "auto"), (device, "kernel")
        found = [cost(partial(compiled, each, method=method)) for each, method in runs]
        cells = (f"{each.seconds:.2g} s, {each.megabytes:.2g} MB" for each in found)
        yield name, levels, ancilla_levels, *cells


def lengths():
    for device in (STRONG(levels, ancilla_levels=2).noiseless() for levels in (5, 8)):
        medians = (
            np.median([length(compiled(device, s, method=method, tolerance=1e-8)) for s in SEEDS])
            for method in ("kernel", "auto", "shortest")
        )
        yield device.cutoff, *medians


def robust():
    noisy = STRONG(5, ancilla_levels=2)
    for spreads in ({"chi_spread": 0.01, "drive_spread": 0.01}, {"detuning_spread": 50e3}):
        for name, device in (("no", noisy.noiseless()), ("yes", noisy)):
            rows = []
            for seed in SEEDS:
                plain = plain_on_spread(device, seed, Options(**spreads))
                seconds, schedule = timed(partial(compiled, device, seed, **spreads))
                (report,) = schedule.reports
                worst = plain.worst_infidelity, report.worst_infidelity
                noise = plain.noisy_infidelity, report.noisy_infidelity
                rows.append([*worst, *noise, report.duration / plain.duration, seconds])
            *errors, stretch, seconds = np.median(rows, axis=0)
            yield ", ".join(spreads), name, *(f"{each:.1e}" for each in errors), stretch, seconds


def plain_on_spread(device, seed, options):
    """Judging the plain pulses on the same grid needs the room below the public interface."""
    hardware, goal = Hardware.of(device, 0, (0,)), Goal.gate((5,), snap_diagonal(5, seed))
    actions = synthesize(hardware, goal, Options()).actions
    return evaluate(hardware, goal, actions, hardware.miscalibrated(options, 5))


def refits():
    phases, word = np.angle(snap_diagonal(8, 0)), bqsp.binomial_code(2, 2, 24)[0]
    snap, moved = (bqsp.SNAPGate(phases + step * np.eye(8)[2], 8) for step in (0, 0.1))
    state, roomy = bqsp.StatePreparationGate(word, 24), STRONG(24)
    for name, before, after in (
        ("SNAP, one angle moved", (snap, STRONG(8)), (moved, STRONG(8))),
        ("State, χ moved", (state, roomy), (state, roomy.replace(chi=1.005 * roomy.chi))),
    ):
        first, schedule = timed(partial(bqsp.compile_schedule, circuit_of(before[0]), before[1]))
        again = partial(bqsp.compile_schedule, circuit_of(after[0]), after[1], start_from=schedule)
        second, refitted = timed(again)
        yield name, first, second, second / first, f"{refitted.reports[0].infidelity:.0e}"


def main():
    table("Refits", ["Case", "First fit (s)", "Refit (s)", "Ratio", "Error"], refits())
    header = ["Levels", "Method", "Infidelity", "Ratio", "Range", "Length (ns)", "Search (s)"]
    table("Against optimal control", header, against_optimal_control())
    table("Parity", ["Preset", "Method", "Length (ns)", "Simulated", "Predicted"], parity())
    header = ["Case", "Pulses", "Length (µs)", "Coherent error", "Search (s)"]
    table("Hard devices", header, hard_devices())
    table("Gate length without noise", ["Levels", "kernel", "auto", "shortest"], lengths())
    header = ["Spreads", "Noise", "Worst, plain", "Worst, robust", "Noisy, plain", "Noisy, robust"]
    table("Robust fits", [*header, "Length over plain", "Search (s)"], robust())
    header = ["Preset", "Levels", "Ancilla levels", "auto", "auto, no noise", "kernel"]
    table("Time and memory of a fit", header, speed())
