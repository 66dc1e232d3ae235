"""Replaces each logical step by pulses, while following the ancillas, the levels and idle Kerr."""

from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.compiler.cancelling import with_kerr_cancelled
from qiskit_bosonic_qsp.compiler.checks import (
    check_options,
    check_state,
    check_verbatim,
    give_warnings,
)
from qiskit_bosonic_qsp.compiler.detuned_modes import detuned, resonant
from qiskit_bosonic_qsp.compiler.earlier_fits import EarlierFits
from qiskit_bosonic_qsp.compiler.heralds import with_heralds
from qiskit_bosonic_qsp.compiler.merge import merged
from qiskit_bosonic_qsp.compiler.parallel.group import Item, side_by_side
from qiskit_bosonic_qsp.compiler.parallel.parts import Part, check_parallel, parts_of_steps
from qiskit_bosonic_qsp.compiler.tracking import ancillas
from qiskit_bosonic_qsp.compiler.tracking.ancillas import Excited
from qiskit_bosonic_qsp.compiler.tracking.far_displacements import FarDisplacements
from qiskit_bosonic_qsp.compiler.tracking.following import follow
from qiskit_bosonic_qsp.compiler.tracking.kerr import chi_prime_energies, kerr_energies
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.tracking.verbatim import with_ancillas_checked
from qiskit_bosonic_qsp.compiler.writers.bystanders import with_bystanders
from qiskit_bosonic_qsp.compiler.writers.conditional import conditional_pulses
from qiskit_bosonic_qsp.compiler.writers.controlled import controlled_pulses
from qiskit_bosonic_qsp.compiler.writers.idling import idle_error
from qiskit_bosonic_qsp.compiler.writers.joint import best_parts
from qiskit_bosonic_qsp.compiler.writers.kerr import kerr_phases_after, kerr_pulses
from qiskit_bosonic_qsp.compiler.writers.maps import map_pulses
from qiskit_bosonic_qsp.compiler.writers.plain import gaussian_pulses, rotation_pulses
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Notice, Segment
from qiskit_bosonic_qsp.compiler.writers.tables import table_pulses
from qiskit_bosonic_qsp.device.device import idle_couplers, on_grid, system_of
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.program import program as flow
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.program.native import Barrier, Delay, Phase, Read, Tone
from qiskit_bosonic_qsp.program.program import Body, CancelKerr, Program, Pulses, Step
from qiskit_bosonic_qsp.program.steps import Controlled, Gaussian, Logical, StateMap, Table
from qiskit_bosonic_qsp.program.timing import duration_of, duration_range, step_duration
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.pulses.usage import modes_driven
from qiskit_bosonic_qsp.synthesis.options import OPTION_NAMES, Options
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
    options = Options.parse({**program.options, **given(options)})
    start = program.start if start is None else start
    steps = tuple(merged(program.steps, program.device, options))
    program = with_ancillas_checked(replace(program, steps=steps, start=start), options)
    program, heralds = with_heralds(program) if options.herald else (program, [])
    if options.cancel_kerr:
        program = with_kerr_cancelled(program, options)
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
    give_warnings([*lowering.notices, *lowering.far.notices(options.tolerance)], options.tolerance)
    cancelled = program.kerr_cancelled or options.cancel_kerr
    return replace(program, steps=steps, options={}, start=None, kerr_cancelled=cancelled)


def chosen(options: Options) -> dict[str, Any]:
    """Return the options that shape pulses, and that are not at their defaults."""
    defaults, asked = vars(Options()), given(options, "levels", "progress", "start_from")
    return {name: value for name, value in asked.items() if value != defaults[name]}


def given(options: Options, *skipped: str) -> dict[str, Any]:
    """Return the arguments from which `Options.parse` rebuilds `options`, less those `skipped`."""
    own, defaults = vars(options), vars(Options())
    names = [name for name in OPTION_NAMES if own[name] != defaults[name]]
    names += ["tolerance"] * options.tolerance_binds
    return {name: own[name] for name in names if name not in skipped}


class _Lowering:
    """One pass over a program.

    Attributes:
        fills: The wait that fills each box, by the box's ``id``. These are known only once the
            content is fitted, so the state is followed with those of the pass before, `guesses`.
        has_followed: Whether anything asked for the state.
        far: The displacements so far, and the Kerr that they have met.
    """

    def __init__(
        self, program: Program, options: Options, heralds: list[int], guesses: dict[int, float]
    ) -> None:
        self.fills: dict[int, float] = {}
        self.notices: list[Notice] = list(check_parallel(program.device, options))
        self._fits = EarlierFits(program, options)
        self.notices += self._fits.check()
        self._parts = parts_of_steps(program, options)
        self.has_followed, self._guesses, self._heralds = False, guesses, heralds
        self._program, self._device, self._options = program, program.device, options
        system, start = system_of(program.device), program.start
        self._promise = Occupancy(system, options.levels_for(system.cutoffs))
        self.far = FarDisplacements(system, self._promise.levels)
        held = np.zeros(0) if start is None else level_grid(system.cutoffs)[:, start.any(axis=1)]
        self._filled = frozenset(mode for mode, levels in enumerate(held) if levels.any())
        self._energies = [kerr_energies(system, (mode,)) for mode in range(system.num_modes)]
        final = Read | Barrier | Phase | CancelKerr
        ending = takewhile(lambda step: isinstance(step, final), reversed(program.steps))
        self._last_steps = set(map(id, ending))
        self._kerr = self._no_kerr = tuple(0 * energies for energies in self._energies)

    def body(self, steps: Body, excited: Excited, passes: int) -> Body:
        """Return the lowered steps; `passes` is about how often they will play."""
        lowered, group = list[Step](), list[Item]()
        for step in steps:
            part = self._parts.get(id(step))
            if part is None or any(item.blocks(step, part) for item in group):
                lowered += self._side_by_side(group, excited)
                group = []
            if part is None:
                lowered += self._step(step, lowered, excited, passes)
            else:
                group.append(self._item(step, part, group, excited, passes))
            excited = ancillas.after(step, excited, self._device)
        return (*lowered, *self._side_by_side(group, excited))

    def _step(self, step: Step, earlier: list[Step], excited: Excited, passes: int) -> Body:
        lowered: list[Step] = []
        if not isinstance(step, flow.If | flow.Switch | flow.Box):
            self._note_filled(step)
        if isinstance(step, flow.Flow):
            lowered += self._flow(step, excited, passes)
        elif isinstance(step, Logical):
            context = self._context(step, excited)
            self.notices += check_state(step, context.occupancy)
            for part in best_parts(context, step):
                lowered += self._logical(step, part, excited, passes)
        elif isinstance(step, CancelKerr):
            lowered += self._cancel_kerr(self._context(step, excited), step, passes)
        else:
            lowered += self._native(step, earlier, excited)
        is_displaced = isinstance(step, Gaussian) or any(self.far.alphas)
        # Under levels="auto" the followed state shows whether the cutoff holds a displacement.
        if is_displaced and self._options.levels != "auto" and not isinstance(step, flow.Flow):
            self.far.advance(step, passes * duration_range(lowered, self._device)[1], self._filled)
        return tuple(lowered)

    def _item(
        self, step: Step, part: Part, group: list[Item], excited: Excited, passes: int
    ) -> Item:
        """Lower a step as if its part were the whole device."""
        context, before = self._context(step, excited), self._kerr
        earlier = [each for item in group if item.part == part for each in item.head]
        lowered = self._step(step, earlier, excited, passes)
        kerr = enumerate(self._kerr)
        self._kerr = tuple(k if f"mode{m}" in part else before[m] for m, k in kerr)
        return Item.of(step, part, context, lowered)

    def _side_by_side(self, items: list[Item], excited: Excited) -> Body:
        if not items:
            return ()
        group = side_by_side(items, excited, chosen(self._options))
        self._kerr = tuple(k + group.idle[m] * self._energies[m] for m, k in enumerate(self._kerr))
        self.notices += group.notices
        return group.steps

    @cached_property
    def _states(self) -> dict[int, Followed]:
        self.has_followed = True
        return follow(self._program, self._options, self._guesses)

    def _context(self, step: Step, excited: Excited, follow: bool = True) -> Context:
        def followed() -> Occupancy:
            return self._states.get(id(step), self._promise)

        occupancy = followed() if follow and self._options.levels == "auto" else self._promise
        kerr = self._kerr if self._options.cancel_kerr else self._no_kerr
        known = excited, self._filled, kerr, self._parts.get(id(step))
        return Context(self._device, self._fits.options_for(step), occupancy, followed, *known)

    def _note_filled(self, step: Step) -> None:
        for inner in flow.walk([step]):
            if isinstance(inner, flow.Verbatim):
                self._filled |= modes_driven(inner.operations, system_of(self._device))
            elif not isinstance(inner, op.ResetFock):
                self._filled |= set(flow.modes_moved(inner))

    def _native(self, step: Step, earlier: list[Step], excited: Excited) -> Body:
        report: Body = ()
        is_new = isinstance(step, Delay) or not self._program.kerr_cancelled
        if isinstance(step, Delay | op.Wait | Read | op.Reset) and is_new:
            time = step_duration(step, self._device, earlier)
            self._kerr = tuple(
                p + time * e for p, e in zip(self._kerr, self._energies, strict=True)
            )
            is_reported = earlier and isinstance(earlier[-1], Pulses) and not earlier[-1].body
            if time and not (is_reported or isinstance(step, op.Wait)):
                report = self._idle_report(step, time, excited)
        elif isinstance(step, op.Initialize):
            self._kerr = tuple(p * (m not in step.modes) for m, p in enumerate(self._kerr))
        elif isinstance(step, Pulses):
            ancillas.check_ground(step.needs, excited, step.report.name)
            self.notices += check_options(step.report.name, step.options, chosen(self._options))
        elif isinstance(step, flow.Verbatim):
            self.notices += check_verbatim(step, excited, self._device)
            if step.options is not None:
                self.notices += check_options(step.name, step.options, chosen(self._options))
        if isinstance(step, Delay):
            step = op.Wait(step.duration, idle_couplers(self._device))
        return (*report, step)

    def _idle_report(self, step: Read | op.Reset | Delay, time: float, excited: Excited) -> Body:
        """Return a step that plays nothing, and reports the error of the one after it."""
        context = self._context(step, excited, follow=False)
        segment = idle_error(context, step, time, id(step) in self._last_steps)
        self.notices += segment.notices
        if not (error := segment.infidelity):
            return ()
        name = {Read: "measure", op.Reset: "reset", Delay: "delay"}[type(step)]
        report = LoweringReport(name, 0, time, error, error, error, 0)
        mark = op.Mark(name, context.system.mode_dims, self._options.tolerance)
        return (Pulses((), report, mark, chosen(self._options)),)

    def _flow(self, step: flow.Flow, excited: Excited, passes: int) -> Body:
        excited, before = ancillas.on_entry(step, excited, self._device), self._kerr
        if isinstance(step, flow.Box):
            body = self.body(step.bodies[0], excited, passes)
            return self._box(step, body, ancillas.after(step, excited, self._device))
        count = _LIKELY_PASSES if isinstance(step, flow.While) else 1
        if isinstance(step, flow.Repeat):
            # A loop of one pass counts as two, as it may hold what was a longer one.
            count = max(step.count, 2)
        bodies, outside, alphas = [], len(self.notices), self.far.alphas
        for body in step.bodies:
            self._kerr, self.far.alphas = before, alphas
            bodies.append(self.body(body, excited, passes * count))
        self.notices[outside:] = (
            notice._replace(size=notice.size * count**2) if notice.is_kerr else notice
            for notice in self.notices[outside:]
        )
        if isinstance(step, flow.Repeat):
            pairs = zip(before, self._kerr, strict=True)
            self._kerr = tuple(start + step.count * (end - start) for start, end in pairs)
        return (replace(step, bodies=tuple(bodies)),)

    def _box(self, box: flow.Box, body: Body, excited: Excited) -> Body:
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
        return (*body, *self._native(Delay(rest), [], excited))

    def _logical(self, whole: Logical, step: Logical, excited: Excited, passes: int) -> Body:
        """Lower `step`, which is the program's step `whole` or a part of it."""
        context, before = self._context(whole, excited), list[Step]()
        is_gate = isinstance(step, Table) and step.bit is None
        herald = self._heralds.pop(0) if self._heralds and is_gate else None
        try:
            segment = _written(resonant(context), step, herald, passes > 1)
        except SynthesisError:
            if not (isinstance(step, Table | Controlled) and any(map(np.any, context.kerr_phases))):
                raise
            # The step may be unable to absorb the Kerr, as where two modes have the same χ.
            modes = range(self._device.num_modes)
            request = CancelKerr(tuple(m for m in modes if f"mode{m}" in context.subsystems))
            before += self._cancel_kerr(context, request, passes)
            context = self._context(whole, excited)
            segment = _written(resonant(context), step, herald, passes > 1)
        return (*before, *self._reported(context, step, step.name, segment, whole))

    def _cancel_kerr(self, context: Context, step: CancelKerr, passes: int) -> Body:
        if step.read is not None:
            time, kerr = step_duration(Read(step.read, 0), self._device), list(self._kerr)
            for mode in step.modes:
                kerr[mode] = kerr[mode] + time * chi_prime_energies(context.system, mode, step.read)
            self._kerr = tuple(kerr)
            context = replace(context, kerr_phases=self._kerr)
        # The error that each pass of a loop leaves adds up in amplitude.
        gates = kerr_pulses(resonant(context), step, self._options.tolerance / passes**2)
        steps = [
            s for gate in gates for s in self._reported(context, step, "cancel_kerr", gate, step)
        ]
        left = {mode: step.left * self._energies[mode] for mode in step.modes}
        self._kerr = tuple(left.get(mode, phases) for mode, phases in enumerate(self._kerr))
        return tuple(steps)

    def _reported(
        self, context: Context, step: Step, name: str, segment: Segment, whole: Step
    ) -> Body:
        """Check a segment of the program's step `whole`, and return it with its report."""
        system, device, levels = context.system, self._device, context.levels
        self._kerr = kerr_phases_after(replace(context, kerr_phases=self._kerr), segment)
        plays = not all(isinstance(inner, op.ShiftFrame | Phase) for inner in segment.steps)
        needs = segment.needs if plays else frozenset()
        ancillas.check_ground(needs, context.excited, name)
        if duration := duration_range(segment.steps, device)[1]:
            segment = with_bystanders(context, step, name, detuned(segment, system))
        self.notices += segment.notices
        for fit in segment.fits:
            self.notices += (
                Notice((name, t[:24]), fit.infidelity, f"{name} {t}") for t in fit.warnings
            )
        # Shifts of frames need no report, unless they do the gate only thanks to a promise.
        if not plays and all(levels[m] == system.cutoffs[m] for m in segment.promised):
            return segment.steps
        errors = (
            min(segment.infidelity, 1.0),
            min(segment.worst_infidelity, 1.0),
            min(segment.noisy_infidelity, 1.0),
        )
        pulses = sum(isinstance(s, Tone | op.Drive | op.Kick) for s in flow.walk(segment.steps))
        records = self._fits.entries(whole, [fit.record for fit in segment.fits if fit.record])
        report = LoweringReport(name, segment.rounds, duration, *errors, pulses, records)
        dims = enumerate(system.mode_dims)
        promise = tuple(levels[m] if m in segment.promised else dim for m, dim in dims)
        least = _FOLLOWED_ALLOWANCE if isinstance(context.occupancy, Followed) else _LEAST_ALLOWANCE
        mark = op.Mark(name, promise, max(self._options.tolerance, least), tuple(sorted(needs)))
        every = frozenset(range(system.num_ancillas))
        excites = ancillas.after(step, frozenset(), device)
        frees = every - ancillas.after(step, every, device)
        return (Pulses(segment.steps, report, mark, chosen(self._options), needs, excites, frees),)


def _written(context: Context, step: Logical, herald: int | None, in_loop: bool) -> Segment:
    try:
        match step:
            case Table():
                return table_pulses(context, step, herald, in_loop)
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
