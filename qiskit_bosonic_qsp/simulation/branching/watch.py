"""Warnings where the simulated state leaves the levels that the pulses or the model cover."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh_tridiagonal

from qiskit_bosonic_qsp._limits import MAX_CUTOFF
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.channels import moves_photons, parse_channel
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.branching.runner import Path, Step, populations_of
from qiskit_bosonic_qsp.simulation.branching.states import split_indices

_AT_CUTOFF = 1e-4
_SAFE_TAIL = 1e-7


class Watch:
    """An observer of a run. It reports the worst case of each kind, once the run is over.

    An average over all input states reaches the cutoff by design, so it sets `cutoffs` to False.
    """

    def __init__(self, system: System, cutoffs: bool = True) -> None:
        self._system, self._cutoffs = system, cutoffs
        self._worst: dict[tuple[str, object], tuple[float, str]] = {}

    def __call__(self, steps: Sequence[Step], paths: Sequence[Path]) -> None:
        """Look at the paths that are about to take `steps`."""
        first = steps[0]
        if isinstance(first, op.Mark):
            self._check_levels(first, paths)
        elif (
            self._cutoffs and isinstance(first, op.Play | op.Kick) and moves_photons(first.channel)
        ):
            kind, modes = parse_channel(first.channel)
            if kind == "mixer":
                self._check_mixing(modes, paths)
            else:
                self._check_displacements(modes[0], np.cumsum([_alpha(s) for s in steps]), paths)

    def report(self, paths: Sequence[Path]) -> None:
        """Issue the warnings, given the final paths."""
        if self._cutoffs and paths and not self._system.is_dispersive:
            cutoff = self._system.cutoffs[0]
            if (above := self._tails([0], paths)[cutoff]) > _AT_CUTOFF:
                warn(
                    f"A population of {above:.2g} ends one level above cutoff={cutoff}, and is "
                    f"reported in the top level. Use cutoff={cutoff + 1} or more."
                )
        for _, message in self._worst.values():
            warn(message)

    def _note(self, key: tuple[str, object], size: float, message: str) -> None:
        self._worst[key] = max(self._worst.get(key, (0.0, "")), (size, message))

    def _tails(self, modes: Sequence[int], paths: Sequence[Path]) -> Real:
        """Return the population with at least n photons in these modes together, for each n."""
        populations = populations_of(paths)
        photons = self._system.occupations[list(modes)].sum(axis=0)
        return _tails(np.bincount(photons, populations).astype(float))

    def _check_levels(self, mark: op.Mark, paths: Sequence[Path]) -> None:
        for mode, levels in enumerate(mark.levels):
            if levels >= self._system.mode_dims[mode]:
                continue
            tails = self._tails([mode], paths)
            if tails[levels] > mark.allowance * tails[0] + 1e-14:
                enough = int(np.argmax(tails <= mark.allowance * tails[0] + 1e-14))
                self._note(
                    ("levels", mode),
                    tails[levels] / tails[0],
                    f"{mark.label} was compiled for levels={levels} of mode {mode}, but "
                    f"{tails[levels] / tails[0]:.2g} of the population is above those, where its "
                    f"pulses do something else. Use levels={enough}, with a cutoff to match.",
                )

    def _check_mixing(self, modes: tuple[int, ...], paths: Sequence[Path]) -> None:
        cutoff = min(self._system.cutoffs[m] for m in modes)
        tails = self._tails(modes, paths)
        if tails[cutoff] > _AT_CUTOFF:
            self._note(
                ("mixing", modes),
                tails[cutoff],
                f"A population of {tails[cutoff]:.2g} has more photons than a beam splitter can "
                f"put in a mode with cutoff={cutoff}. Use cutoff={np.argmax(tails <= _SAFE_TAIL)} "
                "for both modes.",
            )

    def _check_displacements(self, mode: int, alphas: Complex, paths: Sequence[Path]) -> None:
        """Displace in a roomier space, since a truncated state bounces off its cutoff."""
        cutoff, alpha = self._system.cutoffs[mode], alphas[np.abs(alphas).argmax()]
        occupied = int(np.argmax(self._tails([mode], paths) <= _SAFE_TAIL**2))
        room = math.ceil((math.sqrt(occupied) + abs(alpha) + 2.5) ** 2)
        if not occupied or room < cutoff:
            return
        population, enough = 1.0, room
        if room <= 1.25 * MAX_CUTOFF:
            table = split_indices(self._system.dims, [mode])[:occupied]
            state = np.sum([path.state.reduced(table) for path in paths], axis=0)
            columns = _displacement(alpha, room + 1, occupied)
            tails = _tails(np.einsum("ij,ij->i", columns @ state, columns.conj()).real)
            population, enough = tails[cutoff - 1], int(np.argmax(tails <= _SAFE_TAIL)) + 1
        if population > _AT_CUTOFF:
            self._note(
                ("cutoff", mode),
                enough,
                f"A displacement pushes a population of {population:.2g} to the top level of mode "
                f"{mode} or beyond, so cutoff={cutoff} distorts it. Use cutoff={enough}.",
            )


def _tails(populations: Real) -> Real:
    return np.append(np.cumsum(populations[::-1])[::-1], 0.0)


def _alpha(step: Step) -> complex:
    assert isinstance(step, op.Play | op.Kick)
    return -0.5j * (
        step.area if isinstance(step, op.Kick) else math.tau * step.dt * sum(step.samples)
    )


def _displacement(alpha: complex, levels: int, columns: int) -> Complex:
    """Return the first columns of D(α), up to a phase for each row."""
    positions, vectors = eigh_tridiagonal(np.zeros(levels), np.sqrt(np.arange(1, levels)))
    shifted = vectors @ (np.exp(-1j * abs(alpha) * positions)[:, None] * vectors[:columns].T)
    return np.asarray(shifted * np.exp(-1j * np.angle(1j * alpha) * np.arange(columns)))
