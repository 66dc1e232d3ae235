"""States of a device with `max_photons`, held as ``D(α) ρ D(α)†`` so that ρ needs few levels."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from itertools import groupby
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.device.device import Device, each, system_of
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.simulation.branching.states import Density, State
from qiskit_bosonic_qsp.simulation.engines.backward import Backward
from qiskit_bosonic_qsp.simulation.engines.choice import import_dynamics
from qiskit_bosonic_qsp.simulation.engines.evolver import Evolver, Run
from qiskit_bosonic_qsp.simulation.engines.moving.expansion import Expansion
from qiskit_bosonic_qsp.simulation.engines.moving.noise import Noise
from qiskit_bosonic_qsp.simulation.engines.moving.propagators import (
    Propagator,
    propagator_of,
    weights_before,
)
from qiskit_bosonic_qsp.simulation.engines.moving.segments import Segment, cut, segment_of
from qiskit_bosonic_qsp.simulation.engines.moving.solver import MovingSolver
from qiskit_bosonic_qsp.simulation.engines.parts import Part, channels_of, on_part
from qiskit_bosonic_qsp.simulation.engines.propagators import on_both_sides
from qiskit_bosonic_qsp.simulation.engines.solver_options import checked_options
from qiskit_bosonic_qsp.simulation.engines.unitaries import displacement

Alphas = tuple[complex, ...]
"""The frame's displacement of each mode. It is empty in the usual frame."""

# A frame is good enough while being off centre costs the state at most this share of the cutoff.
_OFF_CENTRE = 0.05
# Nor is it moved for fewer photons than this: at a small cutoff, that would widen the state.
_LEAST_DRIFT = 0.5
# Before a wait this long, far longer than one within a gate, the frame returns to the origin if
# that leaves the top level this empty. There the wait's cost grows only with its logarithm.
_LONG_WAIT, _EMPTY = 2e-6, 1e-10
_ROUNDING = 1e-12  # A smaller commutator counts as 0.
_CACHED_ENTRIES = 2**23  # The size of the cache of propagators: 128 MiB.


class MovingFrame:
    """Evolves states through runs, and leaves to `evolver` whatever needs no moving frame.

    Attributes:
        channels: The drives of the modes that have `max_photons`, which set the frame moving.
        reach: The largest |α| of each mode so far.
        recentred: How far each mode's frame was moved so far, to keep the state at its centre.
        at_top: The largest population so far of each mode's top level, while the frame moved.
        cut_off: For each mode, the largest population that the return to the usual frame put at or
            past the cutoff, and the mean photon number of that state.
    """

    def __init__(
        self,
        device: Device,
        jumps: Sequence[Jump],
        evolver: Evolver,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._system = system = system_of(device)
        self._evolver, self._modes = evolver, range(system.num_modes)
        self.max_photons = each(device, "max_photons")
        self.channels = {f"mode{m}" for m in self._modes if self.max_photons[m]}
        self._noise = Noise(system, jumps) if jumps else None
        self._solver = None
        if solver_options is not None:
            options = checked_options(solver_options)
            self._solver = MovingSolver(import_dynamics(), options, self._noise)
        self._expansion = cache(partial(Expansion, system, jumps))
        self._tables = [split_indices(system.dims, [mode]) for mode in self._modes]
        self._cached: dict[object, tuple[Segment, Propagator] | None] = {}
        self._room = _CACHED_ENTRIES
        self.forget_extremes()

    def forget_extremes(self) -> None:
        """Start the records that warnings come from anew."""
        self.reach, self.recentred, self.at_top = np.zeros((3, len(self._modes)))
        self.cut_off = [(0.0, 0.0)] * len(self._modes)

    def is_moved_by(self, run: Run) -> bool:
        """Return whether a run drives a mode that has `max_photons`."""
        return any(self.channels.intersection(channels_of(operation)) for operation in run)

    def evolve(self, run: Run, state: State, alphas: Alphas) -> tuple[State, Alphas]:
        """Return the state and the frame after `run`."""
        for moving, group in groupby(run, lambda operation: self.is_moved_by((operation,))):
            # The operations still to come, the next one last.
            pending = list(group)[::-1]
            while pending:
                if alphas and (moving or op.duration_of(pending[-1])):
                    state, alphas = self._centred(
                        state, alphas, 0.0 if moving else sum(map(op.duration_of, pending))
                    )
                if not moving and not alphas:
                    columns = self._evolver.evolve(tuple(pending[::-1]), state.columns)
                    state, pending = state.with_columns(columns), []
                    continue
                operation, start = pending.pop(), alphas or (0j,) * len(self._modes)
                if isinstance(operation, op.Kick | op.ShiftFrame):
                    state, alphas = self._instantly(operation, state, start)
                elif not operation.duration:
                    continue
                elif found := self._propagator(operation, start):
                    state = state.with_columns(found[1](state.columns))
                    alphas = tuple(found[0].alphas[-1].tolist())
                    self._note(state, found[0].alphas)
                else:
                    pending += cut(operation)[::-1]
        return state, alphas

    def before(self, run: Run, weights: Complex, backward: Backward) -> Complex:
        """Do as `Backward.before` does, for weights that do not depend on the modes.

        The frame follows the drives alone, so its levels must hold the state's spread around that.
        """
        alphas, pending = (0j,) * len(self._modes), list(run)[::-1]
        steps: list[Callable[[Complex], Complex]] = []
        while pending:
            operation = pending.pop()
            if isinstance(operation, op.Kick | op.ShiftFrame):
                alphas = _alphas_after(operation, alphas)
                if not _displaces(operation):
                    steps.append(partial(backward.before, (operation,)))
            elif not operation.duration:
                continue
            elif segment := self._segment(operation, alphas):
                steps.append(partial(weights_before, segment, self._noise))
                alphas = tuple(segment.alphas[-1].tolist())
            else:
                pending += cut(operation)[::-1]
        return reduce(lambda later, step: step(later), reversed(steps), weights)

    def at_rest(self, state: State, alphas: Alphas, *, noting: bool = True) -> State:
        """Return a state in the usual frame, as far as the cutoff holds it."""
        for mode in np.flatnonzero(alphas).tolist():
            (mean, photons), table = self.moments(state, mode), self._tables[mode]
            photons += abs(alphas[mode] + mean) ** 2 - abs(mean) ** 2
            state = self._displaced(state, mode, alphas[mode])
            # A truncated displacement reflects a large state at the cutoff, to any level.
            lost = float(state.populations[table if photons > len(table) else table[-1]].sum())
            if noting:
                self.cut_off[mode] = max(self.cut_off[mode], (lost, photons))
        return state

    def commutes_with(self, operators: Sequence[csr_array], alphas: Alphas) -> bool:
        """Return whether operators leave the displaced modes alone, and so hold in any frame."""
        lowerings = (self._system.lowering(f"mode{mode}") for mode in np.flatnonzero(alphas))
        return all(abs(k @ a - a @ k).max() < _ROUNDING for a in lowerings for k in operators)

    def moments(self, state: State, mode: int) -> tuple[complex, float]:
        """Return the means of a and of a†a within the frame."""
        marginal = state.marginal(self._tables[mode])
        populations, levels = marginal.diagonal().real, np.arange(len(marginal))
        total = max(populations.sum(), np.finfo(float).tiny)
        mean = marginal.diagonal(-1) @ np.sqrt(levels[1:])
        return complex(mean / total), float(populations @ levels / total)

    def _centred(self, state: State, alphas: Alphas, undriven: float) -> tuple[State, Alphas]:
        """Move the frame back to the origin if the state fits there, or else keep it centred.

        `undriven` is the time for which no drive will move the frame.
        """
        means = np.array([self.moments(state, mode)[0] for mode in self._modes])
        slack = _OFF_CENTRE * np.array(self._system.cutoffs)
        fits = np.abs(alphas + means) ** 2 <= np.abs(means) ** 2 + slack
        stops = bool(undriven and fits.all()) or (
            undriven > _LONG_WAIT and self._fits(state, alphas)
        )
        # A mode at the origin is in its usual frame, and stays there.
        drifted = (np.abs(means) ** 2 > np.maximum(slack, _LEAST_DRIFT)) & (np.array(alphas) != 0)
        shifts = -np.array(alphas) if stops else means * drifted
        for mode in np.flatnonzero(shifts):
            state = self._displaced(state, int(mode), -shifts[mode])
        if shifts.any():
            self._note(state, np.array([alphas]))
        self.recentred += 0 if stops else np.abs(shifts)
        return state, () if stops else tuple((alphas + shifts).tolist())

    def _fits(self, state: State, alphas: Alphas) -> bool:
        """Return whether the cutoff holds the state in the usual frame with room to spare."""
        for mode in np.flatnonzero(alphas).tolist():
            marginal = state.marginal(self._tables[mode])
            if abs(alphas[mode]) ** 2 > len(marginal) / 2:
                return False
            top = displacement(alphas[mode], len(marginal))[-1]
            if (top @ marginal @ top.conj()).real > _EMPTY * np.trace(marginal).real:
                return False
        return True

    def _displaced(self, state: State, mode: int, alpha: complex) -> State:
        dims, sides = self._system.dims, 1 + isinstance(state, Density)
        shift = partial(np.matmul, displacement(alpha, dims[mode]))
        apply = partial(on_both_sides, shift) if sides == 2 else shift
        part = Part.of(self._system, [mode])
        return state.with_columns(on_part(apply, state.columns, part, dims, sides))

    def _instantly(
        self, operation: op.Kick | op.ShiftFrame, state: State, start: Alphas
    ) -> tuple[State, Alphas]:
        alphas = _alphas_after(operation, start)
        if _displaces(operation):
            self._note(state, np.array([alphas]))
            return state, alphas
        return state.with_columns(self._evolver.evolve((operation,), state.columns)), alphas

    def _segment(self, operation: op.Drive | op.Wait, start: Alphas) -> Segment | None:
        expansion = self._expansion(operation.couplers, channels_of(operation))
        rates = self._noise.jump_rates if self._noise else (0.0, np.zeros(len(start)))
        return segment_of(operation, start, expansion, rates)

    def _propagator(
        self, operation: op.Drive | op.Wait, start: Alphas
    ) -> tuple[Segment, Propagator] | None:
        """Return an operation's segment and what it does; None if it must be cut."""
        if (operation, start) in self._cached:
            return self._cached[operation, start]
        found, entries = None, 1
        if (segment := self._segment(operation, start)) and self._solver:
            return segment, partial(self._solver.evolve, segment)
        if segment:
            propagator, entries = propagator_of(segment, self._noise, self._room)
            found = segment, propagator
        # Nothing is evicted: in a loop too long for the cache, that would leave nothing to reuse.
        if entries <= self._room:
            self._cached[operation, start], self._room = found, self._room - entries
        return found

    def _note(self, state: State, path: Complex) -> None:
        populations, reach = state.populations, np.abs(path).max(axis=0)
        tops = [populations[table[-1]].sum() for table in self._tables]
        self.reach = np.maximum(self.reach, reach)
        # A mode that stays at the origin may fill its top level without harm.
        self.at_top = np.maximum(self.at_top, np.where(reach, tops, 0.0))


def _displaces(operation: op.Kick | op.ShiftFrame) -> bool:
    """Return whether an operation is a displacement, which changes the frame and nothing in it."""
    return isinstance(operation, op.Kick) and parse_channel(operation.channel)[0] == "mode"


def _alphas_after(operation: op.Kick | op.ShiftFrame, start: Alphas) -> Alphas:
    alphas = np.array(start)
    name = operation.channel if isinstance(operation, op.Kick) else operation.subsystem
    kind, indices = parse_channel(name)
    if isinstance(operation, op.ShiftFrame):
        alphas[list(indices) if kind == "mode" else []] *= cmath.exp(1j * operation.angle)
    elif kind == "mode":
        alphas[indices] -= 0.5j * operation.area
    elif kind == "mixer":
        angle, turn = abs(operation.area) / 2, cmath.exp(1j * cmath.phase(operation.area))
        pair = alphas[list(indices)]
        swapped = np.array([turn, 1 / turn]) * pair[::-1]
        alphas[list(indices)] = math.cos(angle) * pair - 1j * math.sin(angle) * swapped
    return tuple(alphas.tolist())
