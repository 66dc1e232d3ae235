"""Warnings where the simulated state leaves what the pulses were made for, or the model covers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._limits import MAX_CUTOFF
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.channels import modes_text, moves_photons, parse_channel
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.branching.instruments import span_kets
from qiskit_bosonic_qsp.simulation.branching.moving_frame import MovingFrame
from qiskit_bosonic_qsp.simulation.branching.runner import Path, Step, populations_of, signals_of
from qiskit_bosonic_qsp.simulation.engines.unitaries import displacement

_AT_CUTOFF = 1e-4  # More population at a cutoff gets a warning: it exceeds a good gate's error.
_SAFE_TAIL = 1e-7  # The population that a suggested cutoff leaves above it.
_VACUUM_WIDTHS = 2.5  # Beyond sqrt(n) + |α|, this much amplitude holds a displaced state's tail.
# A pulse may pass the displacement that max_photons allows by this factor: a miscalibrated drive.
_DRIVE_MARGIN = 1.02
# Plain pulses and idle Kerr put about this much outside a map's inputs in an ordinary circuit.
_OUTSIDE_SPAN = 1e-3
# Jumps during a map put less than this population at the cutoff.
_AT_CUTOFF_BY_JUMPS = 1e-2
# More than this above the compiled levels cannot come from rare jumps: the device puts it there.
_ABOVE_LEVELS_BY_JUMPS = 5e-2

# More than this outside |g> before a gate is not the error of earlier pulses, but their purpose.
_EXCITED_ANCILLA = 0.1


@dataclass(frozen=True, order=True)
class Finding:
    """A possible warning.

    Attributes:
        key: Its kind, and the modes that it is about.
        may_be_noise: Whether noise could explain it, so that only a run without noise can tell.
    """

    key: tuple[str, object]
    size: float
    message: str
    may_be_noise: bool


class Watch:
    """An observer of a run, which keeps the worst case of each kind.

    Args:
        system: What is simulated.
        jumps: The device's noise, even where the run leaves it out.
        cutoffs: False for an average over all input states, which reaches the cutoff by design.
        frame: The moving frame of the run, if the device has `max_photons`.
    """

    def __init__(
        self,
        system: System,
        jumps: Iterable[Jump] = (),
        cutoffs: bool = True,
        frame: MovingFrame | None = None,
    ) -> None:
        self._system, self._cutoffs, self._frame = system, cutoffs, frame
        self._rates = defaultdict(float, {(j.subsystem, j.change): j.rate for j in jumps})
        self._worst: dict[tuple[str, object], Finding] = {}
        self._elapsed = 0.0
        # An amplitude. Each threshold grows with the errors of the maps played before it, because
        # those errors also put population there.
        self._map_errors = 0.0
        # Amplitudes too: the no-jump evolution of a lossy mode, which a map's inputs may include.
        # The branches of an `If` are run in turn, so the largest between any two maps is used.
        self._damping, self._most_damping = np.zeros(system.num_modes), np.zeros(system.num_modes)

    def __call__(self, steps: Sequence[Step], paths: Sequence[Path]) -> None:
        """Look at the paths that are about to take `steps`."""
        if isinstance(first := steps[0], op.Mark):
            self._check_levels(first, paths)
            self._check_ground(first, paths)
        elif isinstance(first, op.Span):
            self._check_span(first, paths)
        elif self._cutoffs:
            self._check_drives(steps, paths)
        if any(self._rates.values()):
            self._pass_time(steps, paths)

    def findings(self, paths: Sequence[Path]) -> list[Finding]:
        """Return all that was seen, given the final paths."""
        if self._cutoffs and paths:
            self._check_end(paths)
        if self._frame:
            self._check_frame(self._frame)
        return list(self._worst.values())

    def report(self, paths: Sequence[Path]) -> None:
        """Issue a warning for each finding, be it due to noise or not."""
        for found in self.findings(paths):
            warn(found.message)

    def _note(self, key: tuple[str, object], size: float, message: str, noise: bool) -> None:
        found = Finding(key, size, message, noise)
        self._worst[key] = max(self._worst.get(key, found), found)

    def _tails(self, modes: Sequence[int], paths: Sequence[Path]) -> Real:
        """Return the population with at least n photons in these modes together, for each n."""
        photons = self._system.occupations[list(modes)].sum(axis=0)
        return _tails(np.bincount(photons, populations_of(paths)).astype(float))

    def _pass_time(self, steps: Sequence[Step], paths: Sequence[Path]) -> None:
        if not (duration := sum(getattr(step, "duration", 0.0) for step in steps)):
            return
        populations = populations_of(paths)
        self._elapsed += duration * populations.sum()
        for mode, photons in enumerate(self._system.occupations[: self._system.num_modes]):
            size = math.sqrt(max(populations @ photons**2, 0.0))
            self._damping[mode] += self._rates[f"mode{mode}", -1] * duration * size / 2
        self._most_damping = np.maximum(self._most_damping, self._damping)

    def _check_levels(self, mark: op.Mark, paths: Sequence[Path]) -> None:
        for mode, levels in enumerate(mark.levels):
            if levels >= self._system.mode_dims[mode]:
                continue
            tails = self._tails([mode], paths)
            allowed = self._allowed(mark.allowance * tails[0] + 1e-14)
            if tails[levels] > allowed:
                self._note(
                    ("levels", mode),
                    tails[levels] / tails[0],
                    f"{mark.label} was compiled for levels={levels} of mode {mode}, but "
                    f"{tails[levels] / tails[0]:.2g} of the population is above those, where its "
                    f"pulses do something else. Use levels={np.argmax(tails <= allowed)}, with a "
                    'cutoff to match; or with levels="auto", compile for this initial_state.',
                    noise=tails[levels] < self._allowed(_ABOVE_LEVELS_BY_JUMPS),
                )

    def _check_ground(self, mark: op.Mark, paths: Sequence[Path]) -> None:
        for ancilla in mark.ground or ():
            populations = populations_of(paths)
            excited = populations[self._system.number(f"ancilla{ancilla}") > 0].sum()
            if excited > _EXCITED_ANCILLA:
                message = (
                    f"{mark.label} was compiled for ancilla {ancilla} in |g>, but a population of "
                    f"{excited:.2g} is outside it, where its pulses do something else. Reset it "
                    "first."
                )
                self._note(("ground", ancilla), excited, message, noise=True)

    def _check_span(self, span: op.Span, paths: Sequence[Path]) -> None:
        table, kets = span_kets(span, self._system)
        state = sum(path.state.marginal(table) for path in paths)
        outside = max(np.trace(state).real - np.vdot(kets, state @ kets).real, 0.0)
        least = max(span.allowance, _OUTSIDE_SPAN)
        if outside > self._allowed(least, self._most_damping[list(span.modes)].sum()):
            self._note(
                ("span", span.modes),
                outside,
                f"{span.label} was compiled for its {len(span.rows)} input state(s) of "
                f"{modes_text(span.modes)}, but a population of {outside:.2g} is outside those, "
                "where its pulses do something else. Bring the state there first, or give it more "
                "inputs.",
                noise=True,
            )
        self._map_errors = max(self._map_errors, math.sqrt(outside)) + math.sqrt(span.allowance)
        self._damping[list(span.modes)] = 0.0

    def _allowed(self, population: float, damping: float = 0.0) -> float:
        return (math.sqrt(max(population, 0.0)) + self._map_errors + damping) ** 2

    def _check_drives(self, steps: Sequence[Step], paths: Sequence[Path]) -> None:
        signals = [each for step in steps for each in signals_of(step)]
        for channel in dict.fromkeys(s.channel for s in signals if moves_photons(s.channel)):
            kind, modes = parse_channel(channel)
            if kind == "mixer":
                self._check_mixing(modes, paths)
            elif not self._frame or channel not in self._frame.channels:
                shifts = np.concatenate([op.alphas_of(s) for s in signals if s.channel == channel])
                self._check_displacements(modes[0], np.cumsum(shifts), paths)

    def _note_cutoff(
        self, key: tuple[str, object], population: float, size: float, text: str
    ) -> None:
        if population > _AT_CUTOFF + self._map_errors**2:
            noise = bool(self._map_errors) and population < self._allowed(_AT_CUTOFF_BY_JUMPS)
            self._note(key, size, text, noise)

    def _check_mixing(self, modes: tuple[int, ...], paths: Sequence[Path]) -> None:
        cutoff = min(self._system.cutoffs[m] for m in modes)
        tails = self._tails(modes, paths)
        self._note_cutoff(
            ("mixing", modes),
            tails[cutoff],
            tails[cutoff],
            f"A population of {tails[cutoff]:.2g} has more photons than a beam splitter can put in "
            f"a mode with cutoff={cutoff}. Use cutoff={np.argmax(tails <= _SAFE_TAIL)} for both "
            "modes.",
        )

    def _check_displacements(self, mode: int, alphas: Complex, paths: Sequence[Path]) -> None:
        """Displace in a larger Fock space, since truncation reflects the state at the cutoff."""
        if not alphas.any():
            return
        cutoff, alpha = self._system.cutoffs[mode], alphas[np.abs(alphas).argmax()]
        occupied = int(np.argmax(self._tails([mode], paths) <= _SAFE_TAIL**2))
        room = math.ceil((math.sqrt(occupied) + abs(alpha) + _VACUUM_WIDTHS) ** 2)
        if not occupied or room < cutoff:
            return
        population, enough = 1.0, room
        if room <= 1.25 * MAX_CUTOFF:
            table = split_indices(self._system.dims, [mode])[:occupied]
            state = sum(path.state.marginal(table) for path in paths)
            columns = displacement(alpha, room + 1, occupied)
            tails = _tails(np.einsum("ij,ij->i", columns @ state, columns.conj()).real)
            population, enough = tails[cutoff - 1], int(np.argmax(tails <= _SAFE_TAIL)) + 1
        self._note_cutoff(
            ("cutoff", mode),
            population,
            enough,
            f"A displacement pushes a population of {population:.2g} to the top level of mode "
            f"{mode} or beyond, so cutoff={cutoff} distorts it. Use cutoff={enough}.",
        )

    def _check_frame(self, frame: MovingFrame) -> None:
        for mode, cutoff in enumerate(self._system.cutoffs):
            reach, limit = frame.reach[mode], frame.max_photons[mode]
            # Following the state's own centre may move the frame beyond where the pulses take it.
            centring = min(frame.recentred[mode], math.sqrt(cutoff) / 2)
            if limit and reach > _DRIVE_MARGIN * math.sqrt(limit) + centring:
                message = (
                    f"The pulses displace mode {mode} to {reach**2:.0f} photons, past "
                    f"max_photons={limit:g}, where the dispersive model may not hold. Use smaller "
                    "displacements, or raise max_photons."
                )
                self._note(("max_photons", mode), reach, message, noise=False)
            top, (lost, photons) = frame.at_top[mode], frame.cut_off[mode]
            if self._cutoffs:
                self._note_cutoff(
                    ("frame", mode),
                    top,
                    top,
                    f"A population of {top:.2g} reaches the top level of the moving frame of mode "
                    f"{mode}, so cutoff={cutoff} distorts it. Raise the cutoff. The frame follows "
                    "only the centre of the state: its levels must hold the spread around that.",
                )
                self._note_cutoff(
                    ("displaced", mode),
                    lost,
                    lost,
                    f"Mode {mode} is left with {photons:.3g} photons on average, and "
                    f"cutoff={cutoff} distorts a population of {lost:.2g} when its state is given "
                    "in the usual frame. Readouts of the ancillas are not affected. Displace the "
                    "mode back before the end, or raise the cutoff.",
                )

    def _check_end(self, paths: Sequence[Path]) -> None:
        for mode, cutoff in enumerate(self._system.cutoffs):
            tails = self._tails([mode], paths)
            if (above := tails[cutoff]) > _AT_CUTOFF:
                message = (
                    f"A population of {above:.2g} ends one level above cutoff={cutoff}, and is "
                    f"reported in the top level. Use cutoff={cutoff + 1} or more."
                )
                self._note(("above", mode), above, message, noise=False)
            blocked = tails[cutoff - 1] * min(
                self._rates[f"mode{mode}", 1] * cutoff * self._elapsed, 1.0
            )
            if blocked > _AT_CUTOFF:
                message = (
                    f"cavity_thermal would lift a population of up to {blocked:.2g} past the top "
                    f"level of mode {mode}, so cutoff={cutoff} distorts it. Raise the cutoff."
                )
                self._note(("heating", mode), blocked, message, noise=False)


def _tails(populations: Real) -> Real:
    return np.append(np.cumsum(populations[::-1])[::-1], 0.0)
