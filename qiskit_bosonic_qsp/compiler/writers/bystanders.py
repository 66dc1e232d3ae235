"""What the rest of the device suffers while one step's pulses play."""

from itertools import combinations

import numpy as np

from qiskit_bosonic_qsp.compiler.tracking.occupancy import Occupancy
from qiskit_bosonic_qsp.compiler.writers.stretch import Setting, Stretch
from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.synthesis.plain.errors import jump_rate, kerr_infidelity, phase_infidelity


def idle_errors(setting: Setting, stretch: Stretch) -> dict[tuple[int, ...], float]:
    """Return the infidelity from each idle mode's Kerr, and from each pair's cross-Kerr."""
    system, occupancy, duration = setting.system, setting.occupancy, stretch.duration
    modes, found = range(system.num_modes), dict[tuple[int, ...], float]()
    uncancelled = stretch.optional if setting.options.cancel_kerr else duration
    for mode in modes if uncancelled else ():
        if system.kerr[mode] and mode not in stretch.modes:
            error = kerr_infidelity(occupancy.populations(mode), system.kerr[mode] * uncancelled)
            found[mode,] = error * occupancy.averaging(occupancy.levels[mode])
    for pair in combinations(modes if system.cross_kerr else (), 2):
        if not set(pair) <= set(stretch.modes):
            cycles = system.cross_kerr[pair[0]][pair[1]] * duration
            ends = filter(None, (occupancy, stretch.leaves))
            found[pair] = max(_cross_kerr_error(end, pair, cycles) for end in ends)
    return found


def _cross_kerr_error(occupancy: Occupancy, pair: tuple[int, int], cycles: float) -> float:
    weights = np.outer(*map(occupancy.populations, pair))
    error = phase_infidelity(weights, cycles * np.indices(weights.shape).prod(0))
    return error * occupancy.averaging(weights.size)


def idle_noise(setting: Setting, subsystem: str, duration: float) -> float:
    """Return the infidelity that noise gives an idle mode, or an idle ancilla in |g>."""
    kind, (index,) = parse_channel(subsystem)
    jumps = [jump for jump in jumps_of(setting.device) if jump.subsystem == subsystem]
    if not jumps:
        return 0.0
    if kind == "ancilla":
        return duration * jump_rate(jumps, np.ones(1), 0j)
    occupancy = setting.occupancy
    rate = jump_rate(jumps, occupancy.populations(index), occupancy.field(index))
    return duration * rate * occupancy.averaging(occupancy.levels[index])


def count_bystanders(setting: Setting, stretch: Stretch) -> None:
    """Add the errors of all that the pulses leave idle."""
    system = setting.system
    idle = [f"mode{m}" for m in range(system.num_modes) if m not in stretch.modes]
    idle += [f"ancilla{j}" for j in range(system.num_ancillas) if j != stretch.ancilla]
    error = sum(idle_errors(setting, stretch).values())
    noise = sum(idle_noise(setting, name, stretch.duration) for name in idle)
    stretch.count_error(error, noisy=error + noise)
