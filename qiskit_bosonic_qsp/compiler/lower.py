"""Replaces each logical step by pulses, while following the ancillas, the levels and idle Kerr."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.compiler.assemble import duration_of
from qiskit_bosonic_qsp.compiler.cautions import Cautions
from qiskit_bosonic_qsp.compiler.heralds import with_heralds
from qiskit_bosonic_qsp.compiler.merge import merged
from qiskit_bosonic_qsp.compiler.tracking import ancillas
from qiskit_bosonic_qsp.compiler.tracking.ancillas import Excited
from qiskit_bosonic_qsp.compiler.tracking.following import follow
from qiskit_bosonic_qsp.compiler.tracking.kerr import with_settling
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.writers.bystanders import count_bystanders
from qiskit_bosonic_qsp.compiler.writers.conditional import conditional_pulses
from qiskit_bosonic_qsp.compiler.writers.controlled import controlled_pulses
from qiskit_bosonic_qsp.compiler.writers.maps import map_pulses
from qiskit_bosonic_qsp.compiler.writers.plain import gaussian_pulses, rotation_pulses
from qiskit_bosonic_qsp.compiler.writers.settling import owed_after, settling_pulses
from qiskit_bosonic_qsp.compiler.writers.stretch import Setting, Stretch
from qiskit_bosonic_qsp.compiler.writers.tables import table_pulses
from qiskit_bosonic_qsp.device.device import idle_couplers, on_grid, system_of
from qiskit_bosonic_qsp.device.system import level_grid
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.program.native import Delay, Read
from qiskit_bosonic_qsp.program.program import (
    Body,
    Box,
    Flow,
    Program,
    Pulses,
    Repeat,
    Settle,
    Step,
    While,
    just_read,
    walk,
)
from qiskit_bosonic_qsp.program.steps import (
    Controlled,
    Gaussian,
    Logical,
    Rotation,
    StateMap,
    Table,
)
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.sequence import SynthesisError

_LEAST_ALLOWANCE = 1e-8
# Real pulses stray from the followed state by their errors, which is no broken promise.
_FOLLOWED_ALLOWANCE = 1e-3
_LIKELY_PASSES = 10
_MOST_ATTEMPTS = 6


def lower(program: Program, options: Options, start: Complex | None = None) -> Program:
    """Return the program with no logical step left. What is native already stays as it is.

    `start` is the state of the modes that ``levels="auto"`` follows, as the columns of a mixture.
    """
    options = Options.parse({**program.options, **chosen(options, "levels", "progress")})
    start = program.start if start is None else start
    program = replace(program, steps=tuple(merged(program.steps, program.device)))
    heralds: list[int] = []
    if options.herald:
        program, heralds = with_heralds(program)
    if options.cancel_kerr and any(system_of(program.device).kerr):
        program = replace(program, steps=with_settling(program.steps, program.device.num_modes))
    rests: dict[int, float] = {}
    # What is left of a box is known once its content is fitted, and moves the state that follows.
    for _ in range(_MOST_ATTEMPTS):
        lowering = _Lowering(program, options, start, list(heralds), rests)
        steps = lowering.body(program.steps, frozenset(), 1)
        if not lowering.followed or lowering.rests == rests:
            break
        rests = lowering.rests
    else:
        warn(
            "The fitted gates in this circuit's boxes keep changing their lengths, so the state is "
            "followed only roughly. Give `levels` as a number, or use delays in place of boxes."
        )
    lowering.cautions.issue()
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
        rests: The waits that fill boxes, by their ``id``. The state is followed with `guessed`.
        followed: Whether anything asked for the state.
    """

    def __init__(
        self,
        program: Program,
        options: Options,
        start: Complex | None,
        heralds: list[int],
        guessed: dict[int, float],
    ) -> None:
        self.rests: dict[int, float] = {}
        self.followed, self._guessed = False, guessed
        self._steps, self._device, self._options = program.steps, program.device, options
        self._start, self._heralds = start, heralds
        system = system_of(program.device)
        self._promise = Occupancy(system, options.levels_for(system.cutoffs))
        held = np.zeros(0) if start is None else level_grid(system.cutoffs)[:, start.any(axis=1)]
        self.cautions = Cautions({mode for mode, levels in enumerate(held) if levels.any()})
        self._owed = (0.0,) * system.num_modes
        self._counts_native = not program.kerr_cancelled

    def body(self, steps: Body, excited: Excited, passes: int) -> Body:
        """Return the lowered steps; `passes` is about how often they will play."""
        lowered: list[Step] = []
        for step in steps:
            self.cautions.note(step)
            if isinstance(step, Rotation) and step.resets and step.ancilla in excited:
                lowered += self._native(op.Reset(step.ancilla), lowered, excited)
            if isinstance(step, Flow):
                lowered += self._flow(step, excited, passes)
            elif isinstance(step, Logical):
                lowered += self._logical(step, self._setting(step, excited), passes)
            elif isinstance(step, Settle):
                lowered += self._settle(step, self._setting(step, excited), passes)
            else:
                lowered += self._native(step, lowered, excited)
            excited = ancillas.after(step, excited, self._device)
        return tuple(lowered)

    @cached_property
    def _met(self) -> dict[int, Followed]:
        device, self.followed = self._device, True
        if self._options.cancel_kerr and any(system_of(device).kerr):
            device = device.replace(kerr=0)
        neglected, quick = self._options.tolerance / 2, self._options.levels != "auto"
        return follow(self._steps, device, self._start, neglected, quick, self._guessed)

    def _setting(self, step: Step, excited: Excited) -> Setting:
        occupancy = self._promise
        if self._options.levels == "auto":
            occupancy = self._met.get(id(step), occupancy)
        owed = self._owed if self._options.cancel_kerr else (0.0,) * len(self._owed)
        return Setting(self._device, self._options, occupancy, excited, owed)

    def _idle(self, duration: float) -> None:
        self._owed = tuple(time + duration for time in self._owed)

    def _native(self, step: Step, earlier: list[Step], excited: Excited) -> list[Step]:
        device = self._device
        match step:
            case Delay(duration):
                self._idle(duration)
                return [op.Wait(duration, idle_couplers(device))]
            case op.Wait(duration) if self._counts_native:
                self._idle(on_grid(device, duration))
            case Read() | op.Reset() if self._counts_native:
                if isinstance(step, Read) or not just_read(earlier, step.ancilla):
                    self._idle(on_grid(device, device.readout_duration))
            case op.Initialize(modes):
                self._owed = tuple(time * (m not in modes) for m, time in enumerate(self._owed))
            case Pulses():
                ancillas.check_ground(step.needs, excited, step.report.name)
                for name, value in chosen(self._options).items():
                    if step.options.get(name) != value:
                        self.cautions.add(
                            name,
                            0.0,
                            f"The option {name} does not reach {step.report.name}, which is "
                            "lowered already. Pass the logical circuit, or give the option to the "
                            "backend before transpile.",
                        )
        return [step]

    def _flow(self, step: Flow, excited: Excited, passes: int) -> Body:
        excited, before = ancillas.on_entry(step, excited, self._device), self._owed
        if isinstance(step, Box):
            return self._box(step, self.body(step.bodies[0], excited, passes))
        if isinstance(step, While | Repeat):
            # A loop of one pass counts as two, as it may hold what was a longer one.
            passes *= max(step.count, 2) if isinstance(step, Repeat) else _LIKELY_PASSES
            for inner in walk(step.bodies[0]):
                if isinstance(inner, Logical | op.Initialize):
                    self.cautions.note(inner)
        bodies = []
        for body in step.bodies:
            self._owed = before
            bodies.append(self.body(body, excited, passes))
        if isinstance(step, Repeat):
            gained = step.count * np.subtract(self._owed, before)
            self._owed = tuple((before + gained).tolist())
        return (replace(step, bodies=tuple(bodies)),)

    def _box(self, box: Box, body: Body) -> Body:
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
        self.rests[id(box)] = rest
        return (*body, *self._native(Delay(rest), [], frozenset()))

    def _logical(self, step: Logical, setting: Setting, passes: int) -> Body:
        def met() -> Occupancy:
            return self._met.get(id(step), self._promise)

        try:
            match step:
                case Table():
                    herald = self._heralds.pop(0) if self._heralds and step.bit is None else None
                    stretch = table_pulses(setting, step, herald, repeats=passes > 1)
                case Controlled():
                    stretch = controlled_pulses(setting, step, met, self.cautions.add)
                case Conditional():
                    stretch = conditional_pulses(setting, step, met, self.cautions.add)
                case StateMap():
                    self.cautions.check_inputs(step, setting.occupancy)
                    stretch = map_pulses(setting, step)
                case Gaussian():
                    self.cautions.check_cutoff(step, setting.occupancy)
                    stretch = gaussian_pulses(setting, step)
                case Rotation():
                    stretch = rotation_pulses(setting, step)
        except SynthesisError as error:
            raise SynthesisError(f"{step.name} cannot be lowered. {error}") from None
        if isinstance(step, Rotation) and stretch.duration:
            self.cautions.check_rotation(stretch, step, met)
        if isinstance(step, StateMap | Gaussian) and setting.system.cross_kerr:
            stretch.leaves = setting.occupancy.after(step)
        return self._sealed(step.name, stretch, step)

    def _settle(self, step: Settle, setting: Setting, passes: int) -> Iterator[Step]:
        # What is left in each pass adds up in amplitude.
        threshold = self._options.tolerance / passes**2
        for stretch in settling_pulses(setting, step, threshold, self.cautions.kerr_is_left):
            yield from self._sealed("cancel_kerr", stretch, step)
        self._owed = tuple(step.left if m in step.modes else t for m, t in enumerate(self._owed))

    def _sealed(self, name: str, stretch: Stretch, step: Step) -> Body:
        """Check a stretch against its surroundings, and return it with its report."""
        setting, system = stretch.setting, stretch.setting.system
        self._owed = owed_after(self._owed, stretch)
        # Shifts of frames need no report, unless they do the gate only thanks to a promise.
        plays = not all(isinstance(inner, op.ShiftFrame) for inner in stretch.steps)
        if not plays and all(setting.levels[m] == system.cutoffs[m] for m in stretch.promised):
            return stretch.body
        needs = stretch.needs if plays else frozenset()
        ancillas.check_ground(needs, setting.excited, name)
        if stretch.duration:
            self.cautions.check_bystanders(setting, name, stretch)
            count_bystanders(setting, stretch)
            stretch.follow_detunings()
        errors = stretch.infidelity, stretch.worst_infidelity, stretch.infidelity + stretch.noise
        report = LoweringReport(
            name, stretch.rounds, stretch.duration, *(min(e, 1.0) for e in errors)
        )
        dims = enumerate(system.mode_dims)
        levels = tuple(setting.levels[m] if m in stretch.promised else dim for m, dim in dims)
        least = _FOLLOWED_ALLOWANCE if isinstance(setting.occupancy, Followed) else _LEAST_ALLOWANCE
        mark = op.Mark(name, levels, max(self._options.tolerance, least))
        every = frozenset(range(system.num_ancillas))
        excites = ancillas.after(step, frozenset(), self._device)
        frees = every - ancillas.after(step, every, self._device)
        return (Pulses(stretch.body, report, mark, chosen(self._options), needs, excites, frees),)
