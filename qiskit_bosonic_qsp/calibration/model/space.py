"""The levels that a batch of paths is simulated on, and the numbers that a device gives there."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, csr_array, diags_array

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.calibration.model.paths import Measured
from qiskit_bosonic_qsp.device.device import Device, assignment_errors, each, system_of
from qiskit_bosonic_qsp.device.line import Filter, Line, inverse_filter, line_filter
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.branching.instruments import (
    digit_reset,
    initialized_ket,
    recorded_photons,
)

Coefficients = dict[Hashable, Complex]
"""Every number through which a device's values act on a path. See `Space.coefficients`."""

# A filter's taps are kept this many samples beyond those that are large enough to fill a silence.
EXTRA_TAPS = 24
_IDEAL = Line()


@dataclass(frozen=True)
class Truncated(System):
    """A system on the lowest `levels` of each subsystem. One level holds it in its ground state."""

    levels: tuple[int, ...] = ()

    @classmethod
    def of(cls, system: System, levels: tuple[int, ...]) -> Truncated:
        """Return `system` on these levels."""
        return cls(**{f.name: getattr(system, f.name) for f in fields(System)}, levels=levels)

    @property
    def dims(self) -> tuple[int, ...]:
        """See `System`."""
        return self.levels

    @property
    def subsystems(self) -> list[str]:
        """The names of the subsystems, in the order of `dims`."""
        modes = [f"mode{m}" for m in range(self.num_modes)]
        return modes + [f"ancilla{j}" for j in range(self.num_ancillas)]

    @property
    def processes(self) -> list[tuple[str, int]]:
        """Each possible jump, as its subsystem and the quanta that it adds."""
        present = (name for name in self.subsystems if self.levels[self.position(name)] > 1)
        return [(name, change) for name in present for change in (-1, 0, 1)]


@dataclass(frozen=True)
class Space:
    """What the paths of one batch share.

    Attributes:
        levels: Those of each subsystem.
        channels: The channels with samples, each with the line that they were predistorted for.
        settings: The sets of dispersive couplers that are on at some time.
        reach: How many silent samples are kept before and after each pulse.
    """

    levels: tuple[int, ...]
    channels: tuple[tuple[str, Line], ...]
    settings: tuple[tuple[str, ...], ...]
    reach: tuple[int, int] = (0, 0)

    def system(self, device: Device) -> Truncated:
        """Return the device's Hamiltonian on these levels."""
        return Truncated.of(system_of(device), self.levels)

    def coefficients(self, device: Device) -> Coefficients:
        """Return the energies, jump rates, filter taps and readout weights of `device`.

        A backward pass gives a probability's derivative by each of these. Differences of this
        function then turn that into its derivative by any field, so no term is listed here.
        """
        system = self.system(device)
        rates = {(jump.subsystem, jump.change): jump.rate for jump in jumps_of(device)}
        table: dict[Hashable, object] = {
            "energies": [system.energies(couplers) for couplers in self.settings],
            "rates": [rates.get(process, 0.0) for process in system.processes],
        }
        for channel, assumed in self.channels:
            table[channel] = self._taps(chip_filter(device, channel, assumed))
        errors = zip(assignment_errors(device), each(device, "reset_error"), strict=True)
        for j, ((ground, excited), reset) in enumerate(errors):
            reads_one = np.array([ground] + [1 - excited] * (system.ancilla_levels - 1))
            table["readout", j, 0], table["readout", j, 1] = 1 - reads_one, reads_one
            table["reset", j] = np.repeat([1 - reset, reset], system.ancilla_levels)
        return {key: np.asarray(value, dtype=complex) for key, value in table.items()}

    @property
    def lags(self) -> tuple[int, int]:
        """How many taps are kept before and after the one with no delay."""
        return self.reach[0] + EXTRA_TAPS, self.reach[1] + EXTRA_TAPS

    def _taps(self, response: Filter) -> Complex:
        impulse = np.pad(np.ones(1, complex), self.lags)
        return response.apply(impulse)


def line_of(device: Device, channel: str) -> Line:
    """Return a channel's line, which is ideal unless the device names it."""
    return device.lines.get(channel) or _IDEAL


def chip_filter(device: Device, channel: str, assumed: Line) -> Filter:
    """Return the filter from a schedule's samples, made for the line `assumed`, to the chip."""
    if channel.startswith("coupler"):
        terms = system_of(device).terms()
        return Filter(np.array([2 * t.rate for t in terms if t.coupler == channel], complex))
    return inverse_filter(assumed, device.dt).then(line_filter(line_of(device, channel), device.dt))


@lru_cache(maxsize=64)
def kraus_operators(
    instant: Measured | op.Reset | op.ResetFock | op.Initialize,
    system: Truncated,
    compiled_cutoffs: tuple[int, ...],
) -> tuple[list[csr_array], Hashable]:
    """Return the K of ``ρ → Σ w K ρ K†``, and the key of the weights w; None where all are 1."""
    match instant:
        case Measured(op.Readout(ancilla), value):
            levels = system.number(f"ancilla{ancilla}")
            projectors = [_projector(levels == j) for j in range(system.ancilla_levels)]
            return projectors, ("readout", ancilla, value)
        case Measured(op.MeasureFock(mode, digit), value):
            return [_projector(recorded_photons(system, mode) >> digit & 1 == value)], None
        case op.Reset(ancilla):
            table = split_indices(system.dims, (system.position(f"ancilla{ancilla}"),))
            moves = [_moving(system, source, table[[j]], [1]) for j in (0, 1) for source in table]
            return moves, ("reset", ancilla)
        case op.Initialize(modes):
            table = split_indices(system.dims, modes)
            ket = initialized_ket(instant, system, compiled_cutoffs)
            return [_moving(system, source, table, ket) for source in table], None
        case op.ResetFock(mode, digit):
            return digit_reset(system, mode, digit), None
    raise TypeError(instant)


def _projector(kept: NDArray[np.bool_]) -> csr_array:
    return csr_array(diags_array(kept.astype(complex)))


def _moving(
    system: System,
    source: Integers,
    targets: ArrayLike,
    amplitudes: ArrayLike,
) -> csr_array:
    """Return the operator that takes each basis state of `source` to a sum over `targets`."""
    rows = np.ravel(targets)
    values = np.repeat(np.asarray(amplitudes, complex), len(source))
    entries = values, (rows, np.resize(source, len(rows)))
    return csr_array(coo_array(entries, shape=(system.dim, system.dim)))
