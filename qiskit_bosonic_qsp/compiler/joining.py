"""Joins the gates on an ancilla, where pulses can do them together and not apart.

Some controlled gates cannot be done for both states of the ancilla. Joined with all the gates since
the ancilla was last in |g>, they need to be right for |g> alone. A conditional displacement is
joined with the one-qubit gates beside it, which photons would detune as plain pulses. Where the
device plays echoed layers, a whole run of those gates and of displacements is joined.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking import ancillas
from qiskit_bosonic_qsp.compiler.tracking.ancillas import Excited
from qiskit_bosonic_qsp.compiler.tracking.kerr import has_kerr
from qiskit_bosonic_qsp.compiler.writers.controlled import common_phase_error
from qiskit_bosonic_qsp.device.device import Device, mode_pulse_duration, system_of
from qiskit_bosonic_qsp.program.conditional import Conditional, conditional_gaussian
from qiskit_bosonic_qsp.program.native import Phase
from qiskit_bosonic_qsp.program.program import Body, Flow, Step
from qiskit_bosonic_qsp.program.steps import Controlled, Gaussian, Rotation, StateMap, Table
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.blocks import multiply
from qiskit_bosonic_qsp.synthesis.echoed.synthesize import largest_radius
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.solution import EXACT

_IDENTITY = np.eye(2, dtype=complex)
# The time to fit a run grows as the square of its length, and a break costs only one more pulse.
_LONGEST_RUN = 16


def with_ancillas_joined(steps: Body, device: Device, excited: Excited = frozenset()) -> Body:
    """Return steps that do the same. `excited` is the ancillas that may start outside |g>."""
    joiner = _Joiner(device, excited)
    for step in steps:
        joiner.add(step)
    return tuple(step for entry in joiner.entries for step in entry.with_reset())


@dataclass(frozen=True)
class _Entry:
    """A step, the ancillas that may be excited before it, and whether later rotations join it."""

    step: Step
    excited: Excited
    is_open: bool = False

    def with_reset(self) -> Body:
        """Return the step, with a reset that it includes as a step of its own if one is needed."""
        if not (isinstance(step := self.step, Rotation) and step.resets):
            return (step,)
        rotation = replace(step, resets=False)
        return (op.Reset(step.ancilla), rotation) if step.ancilla in self.excited else (rotation,)


class _Joiner:
    def __init__(self, device: Device, excited: Excited) -> None:
        self._device, self._system, self._excited = device, system_of(device), excited
        self.entries: list[_Entry] = []

    def add(self, step: Step) -> None:
        match step:
            case Flow():
                entry = ancillas.on_entry(step, self._excited, self._device)
                self._put(
                    step.rebuilt(lambda body: with_ancillas_joined(body, self._device, entry))
                )
            case Conditional(ancilla=int(ancilla)):
                self._conditional(step, ancilla)
            case Controlled() if step.ancilla in self._excited and self._needs_ground_state(step):
                self._controlled(step)
            case Rotation(resets=False):
                self._rotation(step)
            case Gaussian(modes=(mode,)) if step.alpha and self._extends_run(mode, None):
                self._extend_run((step.alpha, step.alpha))
            case _:
                self._put(step)

    def _put(self, step: Step, is_open: bool = False) -> None:
        self.entries.append(_Entry(step, self._excited, is_open))
        self._excited = ancillas.after(step, self._excited, self._device)

    def _needs_ground_state(self, step: Controlled) -> bool:
        modes = {step.mode, *self._system.always_on(step.ancilla)}
        local = self._system.local(step.ancilla, sorted(modes))
        return has_kerr(local) or common_phase_error(step.rotations) > EXACT

    def _controlled(self, step: Controlled) -> None:
        places = self._members(step.ancilla, step.mode)
        if not places or not self._starts_in_ground(places[0], step.ancilla):
            self._put(step)
            return
        members = [*self._taken(places, step.ancilla), step]
        names = (name for m in members if isinstance(m, Controlled) for name in m.name.split("+"))
        product = _product(members)
        self._put(replace(step, name="+".join(dict.fromkeys(names)), rotations=product), True)

    def _conditional(self, step: Conditional, ancilla: int) -> None:
        coupled, device = self._system.always_on(ancilla), self._device
        if any(step.alphas) and self._extends_run(step.mode, ancilla):
            self._extend_run(step.alphas)
        elif ancilla not in self._excited or not any(step.alphas):
            self._put(step)
        elif set(coupled) - {step.mode} and not mode_pulse_duration(device):
            # A wait would rotate the other modes too, so this one's rotations need fitted pulses.
            areas, cutoff = [2j * alpha for alpha in step.alphas], device.cutoffs[step.mode]
            for part in conditional_gaussian(step.name, (step.mode,), ancilla, areas, cutoff):
                self.add(part)
        elif (step.mode in coupled and device.pulse_duration) or self._has_layers(step):
            before = _product(self._taken(self._members(ancilla, None), ancilla))[..., 0]
            self._put(step.between_rotations(before, _IDENTITY), True)
        else:
            self._put(step)

    def _has_layers(self, step: Conditional) -> bool:
        assert step.ancilla is not None
        return bool(largest_radius(Hardware.of(self._device, step.ancilla, step.modes)))

    def _extends_run(self, mode: int, ancilla: int | None) -> bool:
        """Return whether the last step is a run of echoed layers that a displacement can join."""
        last = self.entries[-1] if self.entries else None
        if not (last and last.is_open and isinstance(run := last.step, Conditional)):
            return False
        same = run.mode == mode and ancilla in (None, run.ancilla)
        return same and len(run.earlier) + 1 < _LONGEST_RUN and self._has_layers(run)

    def _extend_run(self, alphas: tuple[complex, complex]) -> None:
        last = self.entries[-1]
        assert isinstance(last.step, Conditional)
        self.entries[-1] = replace(last, step=last.step.followed_by(alphas))

    def _rotation(self, step: Rotation) -> None:
        place = len(self.entries) - 1
        while place >= 0 and isinstance(self.entries[place].step, op.ShiftFrame | Phase):
            place -= 1
        last = self.entries[place] if place >= 0 else None
        if not last or not last.is_open or getattr(last.step, "ancilla", None) != step.ancilla:
            self._put(step)
            return
        if isinstance(last.step, Conditional):
            joined: Step = last.step.between_rotations(_IDENTITY, step.matrix)
        else:
            assert isinstance(last.step, Controlled)
            joined = replace(last.step, rotations=_product([last.step, step]))
        self.entries[place] = replace(last, step=joined)
        self._excited = ancillas.after(joined, last.excited, self._device)

    def _members(self, ancilla: int, mode: int | None) -> list[int]:
        """Return the places of the ancilla's last gates that can move to the end, back to |g>.

        They are its one-qubit gates, and its controlled gates on `mode`.
        """
        places: list[int] = []
        for place in reversed(range(len(self.entries))):
            step = self.entries[place].step
            own = isinstance(step, Rotation) or (isinstance(step, Controlled) and step.mode == mode)
            if own and getattr(step, "ancilla", None) == ancilla:
                places.append(place)
                if self._starts_in_ground(place, ancilla):
                    break
            elif _is_on_modes(step):
                mode = None
            elif not isinstance(step, Rotation | op.ShiftFrame | Phase):
                break
        return places[::-1]

    def _starts_in_ground(self, place: int, ancilla: int) -> bool:
        entry = self.entries[place]
        return ancilla not in entry.excited or getattr(entry.step, "resets", False)

    def _taken(self, places: list[int], ancilla: int) -> list[Rotation | Controlled]:
        """Remove the gates at `places`, and return them. A reset stays where it was."""
        if places and self._starts_in_ground(places[0], ancilla):
            self._excited -= {ancilla}
        steps = []
        for place in reversed(places):
            entry = self.entries.pop(place)
            assert isinstance(entry.step, Rotation | Controlled)
            steps.append(entry.step)
            if isinstance(entry.step, Rotation) and entry.step.resets:
                reset = replace(entry.step, matrix=_IDENTITY)
                self.entries.insert(place, replace(entry, step=reset))
        return steps[::-1]


def _is_on_modes(step: Step) -> bool:
    """Return whether a step leaves every ancilla alone, though its pulses may borrow one."""
    if isinstance(step, Table):
        return step.bit is None
    if isinstance(step, StateMap):
        return step.ancilla is None
    return isinstance(step, Gaussian | op.Initialize)


def _product(gates: list[Rotation | Controlled]) -> Complex:
    """Return the ancilla's unitary at each level; one serves all if no gate is controlled."""
    factors = (g.matrix[..., None] if isinstance(g, Rotation) else g.rotations for g in gates)
    return reduce(lambda earlier, later: multiply(later, earlier), factors, _IDENTITY[..., None])
