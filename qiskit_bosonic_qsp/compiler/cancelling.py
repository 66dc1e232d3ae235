"""Where ``cancel_kerr=True`` puts gates of its own.

A fitted step undoes the Kerr phases of its modes at no cost. A `CancelKerr` is needed before a step
that neither commutes with Kerr nor absorbs it, wherever branches or the passes of a loop meet, at
the end, and after a readout that found its ancilla in |e>, where χ′ has acted too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from qiskit_bosonic_qsp.compiler.tracking import ancillas
from qiskit_bosonic_qsp.compiler.tracking.ancillas import Excited
from qiskit_bosonic_qsp.compiler.tracking.kerr import best_rotation, chi_prime_energies, kerr_groups
from qiskit_bosonic_qsp.compiler.writers.plain import rotation_steps
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.program.native import Delay, Read
from qiskit_bosonic_qsp.program.program import Body, Box, CancelKerr, Flow, Program, Repeat, Step
from qiskit_bosonic_qsp.program.steps import Controlled, Rotation, StateMap
from qiskit_bosonic_qsp.program.timing import duration_of, step_duration
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Bits
from qiskit_bosonic_qsp.synthesis.options import Options


def with_kerr_cancelled(program: Program, options: Options) -> Program:
    """Return the program with a `CancelKerr` wherever one is needed."""
    placer = _Placer(program.device, options, program.kerr_cancelled)
    steps = program.steps
    if not program.kerr_cancelled:
        steps = tuple(placer.after_readouts(steps, frozenset()))
    if any(len(modes) == 1 for modes in kerr_groups(system_of(program.device))):
        modes = tuple(range(program.device.num_modes))
        steps = placer.while_in_ground(
            (*_placed(steps, modes, 0.0), CancelKerr(modes)), frozenset()
        )
    return replace(program, steps=steps)


def _placed(steps: Body, modes: tuple[int, ...], at_head: float) -> Iterator[Step]:
    """`at_head` is the idle time whose Kerr each pass of the innermost loop starts with."""
    for step in steps:
        if isinstance(step, op.Break | op.Continue):
            yield CancelKerr(modes, at_head)
        elif isinstance(step, flow.Verbatim):
            yield CancelKerr(modes)
        elif isinstance(step, Box):
            step = step.rebuilt(lambda body: _placed(body, modes, at_head))
        elif isinstance(step, flow.While | Repeat) and not _only_idles(step):
            # The delay that ends a pass is left for the first gate of the next.
            last = next(filter(flow.takes_device, reversed(step.bodies[0])), None)
            head = last.duration if isinstance(last, Delay | op.Wait) else 0.0
            yield CancelKerr(modes, head)
            step = _closed(step, modes, head, head)
        elif isinstance(step, Flow) and not _only_idles(step):
            step = _closed(step, modes, at_head, 0.0)
        elif not _absorbs_kerr(step) and (moved := flow.modes_moved(step)):
            yield CancelKerr(moved)
        yield step


def _closed(step: Flow, modes: tuple[int, ...], at_head: float, left: float) -> Flow:
    return step.rebuilt(lambda body: (*_placed(body, modes, at_head), CancelKerr(modes, left)))


def _absorbs_kerr(step: Step) -> bool:
    return isinstance(step, StateMap | op.Initialize) and not isinstance(step, Conditional)


def _only_idles(step: Flow) -> bool:
    """Return whether control flow always gathers the same Kerr, and absorbs none."""
    steps = list(flow.walk([step]))
    timed = [s for s in steps if flow.takes_device(s) or isinstance(s, Read | op.Reset)]
    if any(isinstance(inner, CancelKerr) or flow.modes_moved(inner) for inner in steps):
        return False
    if all(isinstance(inner, Flow) and not isinstance(inner, Box) for inner in timed):
        return True
    idle = Repeat | Box | Delay | op.Wait | Read | op.Reset | Rotation
    return all(isinstance(inner, idle) for inner in timed)


@dataclass(frozen=True)
class _Placer:
    device: Device
    options: Options
    waits_are_cancelled: bool

    def after_readouts(self, steps: Body, excited: Excited) -> Iterator[Step]:
        """Yield the steps, with a branch that undoes χ′ after each readout and its reset."""
        for _, group in groupby(steps, flow.takes_device):
            run, branches = tuple(group), []
            for place, step in enumerate(run):
                if isinstance(step, Flow):
                    entry = ancillas.on_entry(step, excited, self.device)
                    step = replace(
                        step,
                        bodies=tuple(tuple(self.after_readouts(b, entry)) for b in step.bodies),
                    )
                elif isinstance(step, Read) and step.ancilla in excited:
                    modes = self._correctable(step, run[place + 1 :])
                    step = replace(step, corrected=bool(modes))
                    gate = CancelKerr(modes, read=step.ancilla)
                    branches += [flow.If(((gate,), ()), Bits((step.bit,)))] if modes else []
                excited = ancillas.after(step, excited, self.device)
                yield step
            yield from branches

    def _correctable(self, read: Read, later: Body) -> tuple[int, ...]:
        """Return the modes whose χ′ matters, if a branch after the `later` steps can undo it."""
        if later[:1] != (op.Reset(read.ancilla),) or any(
            getattr(step, "bit", None) == read.bit or isinstance(step, op.Store | op.SimulationOnly)
            for step in later
        ):
            return ()
        system, time = system_of(self.device), step_duration(read, self.device)
        levels = self.options.levels_for(system.cutoffs)

        def error(mode: int) -> float:
            cycles = time * chi_prime_energies(system, mode, read.ancilla)
            return best_rotation(np.full(levels[mode], 1 / levels[mode]), cycles)[1]

        return tuple(m for m in system.always_on(read.ancilla) if error(m) > self.options.tolerance)

    def while_in_ground(self, steps: Body, excited: Excited) -> Body:
        """Repeat each request that finds the ancilla excited at the last place where it was not.

        The steps between the two commute with Kerr, so the earlier gate undoes theirs in advance.
        """
        earlier: dict[int, list[Step]] = {}
        last_free: dict[int, int] = {}
        rebuilt: list[Step] = []
        for place, step in enumerate(steps):
            requests = (s for s in flow.walk([step]) if isinstance(s, CancelKerr))
            for mode in sorted({m for s in requests for m in s.modes} & last_free.keys()):
                start = last_free.pop(mode)
                time = self._idle_time(steps[start:place])
                if time or not isinstance(steps[start], Controlled):
                    earlier.setdefault(start, []).append(CancelKerr((mode,), -time))
            before, entry = self._blocked(excited), excited
            excited = ancillas.after(step, excited, self.device)
            if isinstance(step, Flow):
                entry = ancillas.on_entry(step, entry, self.device)
                bodies = tuple(self.while_in_ground(body, entry) for body in step.bodies)
                step = replace(step, bodies=bodies)
            rebuilt.append(step)
            last_free |= dict.fromkeys(self._blocked(excited) - before, place)
            moved = {mode for inner in flow.walk([step]) for mode in flow.modes_moved(inner)}
            if isinstance(step, flow.Verbatim):
                last_free.clear()
            last_free = {m: last_free[m] for m in last_free.keys() & self._blocked(excited) - moved}
        return tuple(
            s for place, step in enumerate(rebuilt) for s in (*earlier.get(place, ()), step)
        )

    def _blocked(self, excited: Excited) -> set[int]:
        """Return the modes that have no ancilla in |g> for a gate."""
        system = system_of(self.device)
        free = (row for j, row in enumerate(system.coupling) if j not in excited)
        served = {mode for row in free for mode, rate in enumerate(row) if rate}
        return set(range(system.num_modes)) - served | {
            mode for j in excited for mode in system.always_on(j)
        }

    def _idle_time(self, steps: Body) -> float:
        """Return the part of the steps' length that is known before any fit."""
        known: list[Step] = []
        for step in steps:
            if isinstance(step, Rotation):
                known += rotation_steps(self.device, step.ancilla, step.matrix)
            elif isinstance(step, Delay) or (
                not self.waits_are_cancelled
                and (
                    isinstance(step, Read | op.Wait)
                    or (isinstance(step, Flow) and _only_idles(step))
                )
            ):
                known.append(step)
        return duration_of(known, self.device) or 0.0
