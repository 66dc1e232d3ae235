"""The entry to this folder: try the short cuts, then fit, and check the result."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.maps import obstacles
from qiskit_bosonic_qsp.synthesis.maps.exchange import exchange_sequence
from qiskit_bosonic_qsp.synthesis.maps.fit import Fit
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.search import Search
from qiskit_bosonic_qsp.synthesis.maps.sequence import MapSequence, assess, with_worst_case
from qiskit_bosonic_qsp.synthesis.maps.target import MapTarget
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.plain.rotations import limited_pulses
from qiskit_bosonic_qsp.synthesis.sequence import SynthesisError

# About a minute of work.
_BUDGET = 4e8


def synthesize_map(
    device: Device, ancilla: int, mode: int, inputs: ArrayLike, outputs: ArrayLike, options: Options
) -> MapSequence:
    """Return pulses that take each row of `inputs` to that of `outputs`, with one global phase.

    Rows are orthonormal, and as long as the mode's cutoff, with the ancilla in |g>, or twice as
    long: the part with |g>, then that with |e>. Repeated requests are answered from a cache.

    Raises:
        SynthesisError: If the map is too large for the cutoff or the search, or a bounded search
            misses the tolerance.
    """
    hardware = Hardware.of(device, ancilla, mode)
    # Only what a map's fit reads is kept, so that the cache serves all other options.
    own = Options(
        method="shortest" if options.method == "shortest" else "auto",
        tolerance=options.tolerance,
        chi_spread=options.chi_spread,
        drive_spread=options.drive_spread,
        detuning_spread=options.detuning_spread,
        progress=options.progress,
    )
    return fitted(hardware, MapTarget.of(inputs, outputs, hardware.cutoff), own)


@lru_cache(maxsize=256)
def fitted(hardware: Hardware, target: MapTarget, options: Options) -> MapSequence:
    """Return what `synthesize_map` does, for arguments that can key a cache."""
    held = target.levels(1e-6 * options.tolerance)
    if held <= obstacles.MAX_LEVELS:
        for operations in _short_cuts(hardware, target):
            sequence, _ = assess(hardware, target, operations, 0, held)
            if sequence.infidelity <= options.tolerance:
                return with_worst_case(hardware, target, sequence, options, held)
    obstacles.check(hardware, target, options.tolerance)
    with Effort(_BUDGET, options.progress) as effort:
        if hardware.system.is_dispersive:
            levels = min(hardware.cutoff, obstacles.roomy_levels(target, options.tolerance))
            search = Search(Fit(hardware, target, options, levels, effort))
            if found := search.best():
                return with_worst_case(hardware, target, found, options, levels)
            least = search.least_infidelity
        else:
            found = exchange_sequence(hardware, target, options, effort)
            if (least := found.infidelity) <= options.tolerance:
                return found
    raise SynthesisError(obstacles.unreachable(hardware, target, least, options.tolerance))


def _short_cuts(hardware: Hardware, target: MapTarget) -> Iterator[list[op.Evolution]]:
    """Yield no pulses, which leaves the frames, and the displacement that the map may be."""
    yield []
    roots = np.sqrt(np.arange(1, target.cutoff))[:, None]
    before, after = (
        np.vdot(states[:, :-1], roots * states[:, 1:]) / target.size
        for states in target.states(2, target.cutoff)
    )
    if abs(alpha := complex(after - before)) > 1e-12:
        pulses = limited_pulses(hardware.envelopes[1], 2j * alpha, hardware.limits[1])
        yield [pulse.on("mode0") for pulse in pulses]
