"""Plain displacements, timed so that χ has turned the mode by the right angle in |e>."""

import math
from collections.abc import Sequence

from qiskit_bosonic_qsp.program.conditional import unconditional_drives
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.plain.rotations import limited_pulses

# A wait within this fraction of a whole period is none.
_ROUNDING = 1e-12


def closed_form(hardware: Hardware, alphas: Sequence[complex]) -> list[op.Evolution]:
    """Return operations that take 2π/χ. They are exact with χ alone and instantaneous pulses."""
    period, timed = 1 / abs(hardware.rates[0]), []
    for angle, alpha in unconditional_drives(alphas):
        pulses = limited_pulses(hardware.mode_envelope, 2j * alpha, hardware.max_mode_drive)
        length = len(pulses) * pulses[0].duration
        start = (-angle / (math.tau * hardware.rates[0]) - length / 2) / period
        timed.append((period * max((start + _ROUNDING) % 1 - _ROUNDING, 0.0), length, pulses))
    operations: list[op.Evolution] = []
    now = 0.0

    def wait_until(time: float) -> float:
        """Wait, for whole periods more if that time is past."""
        wait = hardware.nearest_wait((time - now) % period)
        if not _ROUNDING < wait / period < 1 - _ROUNDING:
            return now
        operations.append(op.Wait(wait))
        return now + wait

    for start, length, pulses in sorted(timed, key=lambda push: push[0]):
        now = wait_until(start) + length
        operations += [pulse.on("mode0") for pulse in pulses]
    wait_until(0.0)
    return operations
