"""How long the pulses are, how robust, and how long they take to find."""

from functools import partial

import numpy as np

import qiskit_bosonic_qsp as bqsp
from benchmarks.measure import cost, random_snap, table, timed
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.sequence import assess
from qiskit_bosonic_qsp.synthesis.synthesize import synthesize
from qiskit_bosonic_qsp.synthesis.tables.target import Target

STRONG, WEAK = bqsp.presets.strongly_dispersive, bqsp.presets.weakly_dispersive
SEEDS = range(9)


def compiled(device, seed=0, **options):
    circuit = random_snap(device.cutoff, device.cutoff, seed)
    return bqsp.compile_schedule(circuit, device, progress=False, **options)


def length(schedule):
    """Return the duration in units of 4π/χ."""
    return schedule.duration * abs(schedule.device.chi) / 2


def default_fit():
    for name, preset, levels, ancilla_levels in (
        ("strong", STRONG, 8, 2),
        ("strong", STRONG, 16, 3),
        ("weak", WEAK, 6, 2),
        ("weak", WEAK, 64, 2),
        ("weak", WEAK, 64, 3),
    ):
        found = cost(partial(compiled, preset(levels, ancilla_levels=ancilla_levels)))
        miss = f"{found.value.reports[0].infidelity:.0e}"
        yield (
            name,
            levels,
            ancilla_levels,
            found.seconds,
            found.megabytes,
            length(found.value),
            miss,
        )


def shortest():
    for device in (STRONG(levels, ancilla_levels=2) for levels in (5, 8)):
        runs = (
            timed(partial(compiled, device, s, method="shortest", tolerance=1e-8)) for s in SEEDS
        )
        seconds, schedules = zip(*runs, strict=True)
        auto = np.median([length(compiled(device, seed, tolerance=1e-8)) for seed in SEEDS])
        lengths = [length(schedule) for schedule in schedules]
        yield device.cutoff, auto, np.median(lengths), max(lengths), max(seconds)


def robust():
    device, spread = STRONG(5, ancilla_levels=2), {"chi_spread": 0.01, "drive_spread": 0.01}
    for seed in range(5):
        plain = compiled(device, seed)
        # Judging the plain pulses on the same grid needs the room below the public interface.
        worst = plain_worst_case(device, seed)
        seconds, hardened = timed(partial(compiled, device, seed, **spread))
        found = hardened.reports[0].worst_infidelity
        yield (
            seed,
            f"{worst:.1e}",
            f"{found:.1e}",
            worst / found,
            hardened.duration / plain.duration,
            seconds,
        )


def plain_worst_case(device, seed):
    controls = Controls.of(device, 0, (0,))
    target = Target.gate((5,), random_snap(5, 5, seed).data[0].operation.to_matrix().diagonal()[:5])
    steps = synthesize(controls, target, Options()).steps
    return assess(controls, target, steps, controls.spread(0.01, 0.01, 5)).worst_infidelity


def main():
    header = [
        "Preset",
        "Levels",
        "Ancilla levels",
        "Time (s)",
        "Peak memory (MB)",
        "Length",
        "Infidelity",
    ]
    table("The default fit", header, default_fit())
    header = [
        "Levels",
        "auto",
        "shortest, median",
        "shortest, longest",
        "Slowest search (s)",
    ]
    table("Gate length", header, shortest())
    header = ["Seed", "Plain", "Robust", "Gain", "Length over plain", "Time (s)"]
    table("Worst case with χ and drive off by 1%", header, robust())
