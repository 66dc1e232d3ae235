"""Replaces each logical step by pulses, while following the ancillas, the levels and idle Kerr."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.compiler.checks import check_options, check_state
from qiskit_bosonic_qsp.compiler.heralds import with_heralds
from qiskit_bosonic_qsp.compiler.merge import merged
from qiskit_bosonic_qsp.compiler.tracking import ancillas
from qiskit_bosonic_qsp.compiler.tracking.ancillas import Excited
from qiskit_bosonic_qsp.compiler.tracking.following import follow
from qiskit_bosonic_qsp.compiler.tracking.kerr import kerr_energies, with_kerr_cancelled
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.writers.bystanders import with_bystanders
from qiskit_bosonic_qsp.compiler.writers.conditional import conditional_pulses
from qiskit_bosonic_qsp.compiler.writers.controlled import controlled_pulses
from qiskit_bosonic_qsp.compiler.writers.kerr import kerr_phases_after, kerr_pulses
from qiskit_bosonic_qsp.compiler.writers.maps import map_pulses
from qiskit_bosonic_qsp.compiler.writers.plain import gaussian_pulses, rotation_pulses
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Notice, Segment
from qiskit_bosonic_qsp.compiler.writers.tables import table_pulses
from qiskit_bosonic_qsp.device.device import idle_couplers, on_grid, system_of
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.program.native import Delay, Phase, Read
from qiskit_bosonic_qsp.program.program import Body, CancelKerr, Program, Pulses, Step
from qiskit_bosonic_qsp.program.steps import Controlled, Gaussian, Logical, StateMap, Table
from qiskit_bosonic_qsp.program.timing import duration_of, duration_range, step_duration
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.solution import SynthesisError

# Simulation warns where more than `tolerance` lies above the levels, but never of less than this.
_LEAST_ALLOWANCE = 1e-8
# The same for a followed state, from which the real one differs by the errors of earlier pulses.
_FOLLOWED_ALLOWANCE = 1e-3
# How often a while_loop is taken to repeat, where errors add up over its passes.
_LIKELY_PASSES = 10
# The waits that fill boxes change the fits after them. They mostly agree after two passes.
_MOST_BOX_PASSES = 6


def lower(program: Program, options: Options, start: Complex | None = None) -> Program:
    """Return the program with no logical step left. What is native already stays as it is.

    `start` is the state of the modes that ``levels="auto"`` follows, as the columns of a mixture.
    """
    options = Options.parse({**program.options, **chosen(options, "levels", "progress")})
    start = program.start if start is None else start
    program = replace(program, steps=tuple(merged(program.steps, program.device)), start=start)
    program, heralds = with_heralds(program) if options.herald else (program, [])
    if options.cancel_kerr:
        program = replace(program, steps=with_kerr_cancelled(program.steps, program.device))
    fills: dict[int, float] = {}
    for _ in range(_MOST_BOX_PASSES):
        lowering = _Lowering(program, options, list(heralds), fills)
        steps = lowering.body(program.steps, frozenset(), 1)
        if not lowering.has_followed or lowering.fills == fills:
            break
        fills = lowering.fills
    else:
        warn(
            "The fitted gates in this circuit's boxes keep changing their lengths, so the state is "
            "followed only roughly. Give `levels` as a number, or use delays in place of boxes."
        )
    for kind in dict.fromkeys(notice.kind for notice in lowering.notices):
        warn(max((n for n in lowering.notices if n.kind == kind), key=lambda n: n.size).text)
    cancelled = program.kerr_cancelled or options.cancel_kerr
    return replace(program, steps=steps, options={}, start=None, kerr_cancelled=cancelled)


def chosen(options: Options, *also: str) -> dict[str, Any]:
    """Return the options that shape pulses, and those in `also`, that are not at their defaults."""
    skipped, defaults = {"levels", "progress"}.difference(also), vars(Options())
    pairs = vars(options).items()
    return {name: value for name, value in pairs if name not in skipped and value != defaults[name]}


class _Lowering:
    """One pass over a program.

    Attributes:
        fills: The wait that fills each box, by the box's ``id``. These are known only once the
            content is fitted, so the state is followed with those of the pass before, `guesses`.
        has_followed: Whether anything asked for the state.
    """

    def __init__(
        self, program: Program, options: Options, heralds: list[int], guesses: dict[int, float]
    ) -> None:
        self.fills: dict[int, float] = {}
        self.notices: list[Notice] = []
        self.has_followed, self._guesses, self._heralds = False, guesses, heralds
        self._program, self._device, self._options = program, program.device, options
        system, start = system_of(program.device), program.start
        self._promise = Occupancy(system, options.levels_for(system.cutoffs))
        held = np.zeros(0) if start is None else level_grid(system.cutoffs)[:, start.any(axis=1)]
        self._filled = frozenset(mode for mode, levels in enumerate(held) if levels.any())
        self._energies = [kerr_energies(system, (mode,)) for mode in range(system.num_modes)]
        self._kerr = self._no_kerr = tuple(0 * energies for energies in self._energies)

    def body(self, steps: Body, excited: Excited, passes: int) -> Body:
        """Return the lowered steps; `passes` is about how often they will play."""
        lowered: list[Step] = []
        for step in steps:
            self._note_filled(step)
            if isinstance(step, flow.Flow):
                lowered += self._flow(step, excited, passes)
            elif isinstance(step, Logical):
                context = self._context(step, excited)
                self.notices += check_state(step, context.occupancy)
                segment = self._written(context, step, passes)
                lowered += self._reported(context, step, step.name, segment)
            elif isinstance(step, CancelKerr):
                lowered += self._cancel_kerr(self._context(step, excited), step, passes)
            else:
                lowered.append(self._native(step, lowered, excited))
            excited = ancillas.after(step, excited, self._device)
        return tuple(lowered)

    @cached_property
    def _states(self) -> dict[int, Followed]:
        self.has_followed = True
        return follow(self._program, self._options, self._guesses)

    def _context(self, step: Step, excited: Excited) -> Context:
        def followed() -> Occupancy:
            return self._states.get(id(step), self._promise)

        occupancy = followed() if self._options.levels == "auto" else self._promise
        kerr = self._kerr if self._options.cancel_kerr else self._no_kerr
        return Context(
            self._device, self._options, occupancy, followed, excited, self._filled, kerr
        )

    def _note_filled(self, step: Step) -> None:
        if isinstance(step, Gaussian | op.Initialize | StateMap):
            self._filled |= {step.mode} if isinstance(step, StateMap) else set(step.modes)

    def _native(self, step: Step, earlier: list[Step], excited: Excited) -> Step:
        is_new = isinstance(step, Delay) or not self._program.kerr_cancelled
        if isinstance(step, Delay | op.Wait | Read | op.Reset) and is_new:
            time = step_duration(step, self._device, earlier)
            self._kerr = tuple(
                p + time * e for p, e in zip(self._kerr, self._energies, strict=True)
            )
        elif isinstance(step, op.Initialize):
            self._kerr = tuple(p * (m not in step.modes) for m, p in enumerate(self._kerr))
        elif isinstance(step, Pulses):
            ancillas.check_ground(step.needs, excited, step.report.name)
            self.notices += check_options(step, chosen(self._options))
        if isinstance(step, Delay):
            return op.Wait(step.duration, idle_couplers(self._device))
        return step

    def _flow(self, step: flow.Flow, excited: Excited, passes: int) -> Body:
        excited, before = ancillas.on_entry(step, excited, self._device), self._kerr
        if isinstance(step, flow.Box):
            return self._box(step, self.body(step.bodies[0], excited, passes))
        if isinstance(step, flow.While | flow.Repeat):
            # A loop of one pass counts as two, as it may hold what was a longer one.
            passes *= max(step.count, 2) if isinstance(step, flow.Repeat) else _LIKELY_PASSES
            for inner in flow.walk(step.bodies[0]):
                self._note_filled(inner)
        bodies = []
        for body in step.bodies:
            self._kerr = before
            bodies.append(self.body(body, excited, passes))
        if isinstance(step, flow.Repeat):
            pairs = zip(before, self._kerr, strict=True)
            self._kerr = tuple(start + step.count * (end - start) for start, end in pairs)
        return (replace(step, bodies=tuple(bodies)),)

    def _box(self, box: flow.Box, body: Body) -> Body:
        if (content := duration_of(body, self._device)) is None:
            raise ValueError(
                "The length of a box's content depends on a measurement. Give each branch a box "
                "of its own, or leave out the duration."
            )
        if content > box.duration and not np.isclose(content, box.duration, rtol=1e-9, atol=0):
            raise ValueError(
                f"A box has a duration of {with_unit(box.duration, 's')}, but its content takes "
                f"{with_unit(content, 's')}. Lengthen it."
            )
        if (rest := on_grid(self._device, box.duration - content)) <= 0:
            return body
        self.fills[id(box)] = rest
        return (*body, self._native(Delay(rest), [], frozenset()))

    def _written(self, context: Context, step: Logical, passes: int) -> Segment:
        try:
            match step:
                case Table():
                    herald = self._heralds.pop(0) if self._heralds and step.bit is None else None
                    return table_pulses(context, step, herald, in_loop=passes > 1)
                case Controlled():
                    return controlled_pulses(context, step)
                case Conditional():
                    return conditional_pulses(context, step)
                case StateMap():
                    return map_pulses(context, step)
                case Gaussian():
                    return gaussian_pulses(context, step)
            return rotation_pulses(context, step)
        except SynthesisError as error:
            raise SynthesisError(f"{step.name} cannot be lowered. {error}") from None

    def _cancel_kerr(self, context: Context, step: CancelKerr, passes: int) -> Body:
        # The error that each pass of a loop leaves adds up in amplitude.
        gates = kerr_pulses(context, step, self._options.tolerance / passes**2)
        steps = [s for gate in gates for s in self._reported(context, step, "cancel_kerr", gate)]
        left = {mode: step.left * self._energies[mode] for mode in step.modes}
        self._kerr = tuple(left.get(mode, phases) for mode, phases in enumerate(self._kerr))
        return tuple(steps)

    def _reported(self, context: Context, step: Step, name: str, segment: Segment) -> Body:
        """Check a segment against its surroundings, and return it with its report."""
        system, device, levels = context.system, self._device, context.levels
        self._kerr = kerr_phases_after(replace(context, kerr_phases=self._kerr), segment)
        plays = not all(isinstance(inner, op.ShiftFrame | Phase) for inner in segment.steps)
        needs = segment.needs if plays else frozenset()
        ancillas.check_ground(needs, context.excited, name)
        if duration := duration_range(segment.steps, device)[1]:
            segment = with_bystanders(context, step, name, segment)
        self.notices += segment.notices
        # Shifts of frames need no report, unless they do the gate only thanks to a promise.
        if not plays and all(levels[m] == system.cutoffs[m] for m in segment.promised):
            return segment.steps
        errors = segment.infidelity, segment.worst_infidelity, segment.noisy_infidelity
        report = LoweringReport(name, segment.rounds, duration, *(min(e, 1.0) for e in errors))
        dims = enumerate(system.mode_dims)
        promise = tuple(levels[m] if m in segment.promised else dim for m, dim in dims)
        least = _FOLLOWED_ALLOWANCE if isinstance(context.occupancy, Followed) else _LEAST_ALLOWANCE
        mark = op.Mark(name, promise, max(self._options.tolerance, least))
        every = frozenset(range(system.num_ancillas))
        excites = ancillas.after(step, frozenset(), device)
        frees = every - ancillas.after(step, every, device)
        return (Pulses(segment.steps, report, mark, chosen(self._options), needs, excites, frees),)
