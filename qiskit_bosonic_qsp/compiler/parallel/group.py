"""Lays out lowered steps side by side, one lane for each uncoupled part, and reports the waits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

from qiskit_bosonic_qsp.compiler.assemble import assemble
from qiskit_bosonic_qsp.compiler.parallel.parts import Part
from qiskit_bosonic_qsp.compiler.tracking import ancillas
from qiskit_bosonic_qsp.compiler.tracking.ancillas import Excited
from qiskit_bosonic_qsp.compiler.tracking.kerr import kerr_groups
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Occupancy
from qiskit_bosonic_qsp.compiler.writers.bystanders import with_bystanders, with_kerr_error
from qiskit_bosonic_qsp.compiler.writers.segment import Context, Notice, Segment
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.program.native import Phase, Read
from qiskit_bosonic_qsp.program.program import Body, Flow, Program, Pulses, Step, Verbatim, walk
from qiskit_bosonic_qsp.program.steps import Gaussian, Logical, StateMap
from qiskit_bosonic_qsp.program.timing import duration_range, step_duration
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.interleave import SAME_TIME, interleaved
from qiskit_bosonic_qsp.pulses.report import LoweringReport

_NAME = "the instructions on other parts of the device"


@dataclass(frozen=True, eq=False)
class Item:
    """One step that was lowered as if its part were the whole device.

    Attributes:
        context: What was known where it starts.
        head: Its native steps, up to the first branch that takes time.
        tail: The rest. Its length depends on an outcome, so nothing can play beside it.
    """

    step: Step
    part: Part
    context: Context
    head: Body
    tail: Body

    @classmethod
    def of(cls, step: Step, part: Part, context: Context, lowered: Body) -> "Item":
        """Return the item for the `lowered` form of `step`."""
        for place, each in enumerate(lowered):
            for cut, inner in enumerate(each.body if isinstance(each, Pulses) else ()):
                if isinstance(inner, Flow) and duration_range([inner], context.device)[1]:
                    assert isinstance(each, Pulses)
                    head = (*lowered[:place], replace(each, body=each.body[:cut]))
                    return cls(step, part, context, head, each.body[cut:] + lowered[place + 1 :])
        return cls(step, part, context, lowered, ())

    def blocks(self, step: Step, part: Part) -> bool:
        """Return whether `step` must wait for the end of this item's group."""
        if part == self.part:
            return bool(self.tail)
        bit = getattr(step, "bit", None)
        return bit is not None and bit == getattr(self.step, "bit", None)


@dataclass(frozen=True)
class Group:
    """Items that play side by side.

    Attributes:
        steps: The global phases, and one `Verbatim` step.
        idle: The seconds of waiting for other lanes whose Kerr is left to `cancel_kerr`, by mode.
    """

    steps: Body
    idle: Mapping[int, float]
    notices: tuple[Notice, ...]


def side_by_side(items: Sequence[Item], excited: Excited, options: Mapping[str, Any]) -> Group:
    """Return the group of `items`, after which the `excited` ancillas may be outside |g>."""
    device, system = items[0].context.device, items[0].context.system
    used = {item.part for item in items}
    rest = replace(items[0].context, part=None).subsystems.difference(*used)
    parts = sorted((used | {rest}) - {frozenset()}, key=sorted)
    lanes = {part: [item for item in items if item.part == part] for part in parts}
    waits = dict(zip(parts, _waits(lanes, excited, device), strict=True))
    states = _states(items)
    end = replace(items[-1].context, occupancy=states[-1], excited=excited)

    errors, idle = dict.fromkeys(parts, Segment()), dict.fromkeys(parts, 0.0)

    def beside(steps: Body, part: Part, context: Context) -> Body:
        """Count what `part` suffers during steps on other parts, and add its frame shifts."""
        segment = with_bystanders(replace(context, part=part), None, _NAME, Segment(steps))
        errors[part] = _sum([errors[part], segment])
        idle[part] += duration_range(steps, device)[1] * context.options.cancel_kerr
        return segment.steps

    played = []
    for part, lane in lanes.items():
        steps: list[Step] = []
        for place, (wait, item) in enumerate(zip_longest(waits[part], lane)):
            context = item.context if item else end
            if wait and _keeps_kerr(lane[place:]):
                context = replace(context, options=replace(context.options, cancel_kerr=False))
            steps += beside((op.Wait(wait),), part, context) if wait else ()
            steps += item.head if item else ()
        played.append([o for o in _operations(steps, device) if _is_within(o, part)])
    operations = tuple(interleaved(played, device.dt))
    for item in (item for item in items if item.tail):
        tail = item.tail
        for part in (part for part in parts if part != item.part):
            tail = beside(tail, part, end)
        operations += _operations(tail, device)

    length = duration_range([Verbatim(operations)], device)[1]
    shared, name = Segment(), "instructions that play at the same time"
    for pair in (g for g in kerr_groups(system) if not any(_has_modes(p, g) for p in parts)):
        shared = with_kerr_error(end, name, shared, pair, length, states)

    every = frozenset(range(system.num_ancillas))
    excites, remaining = frozenset[int](), every
    for item in items:
        excites, remaining = (ancillas.after(item.step, e, device) for e in (excites, remaining))
    reports = tuple(_reports(items, errors, shared))
    whole = Verbatim(operations, reports, "parallel", options, excites, every - remaining)
    phases = (s for item in items for s in walk(item.head) if isinstance(s, Phase))
    modes = {m: idle[p] for p in parts for m in range(system.num_modes) if _has_modes(p, [m])}
    has_gates = any(isinstance(item.step, Logical) for item in items)
    notices = _sum([shared, *errors.values()]).notices if has_gates else ()
    return Group((*phases, whole), modes, notices)


def _states(items: Sequence[Item]) -> list[Occupancy]:
    """Return the states that the modes pass through, ending with the last."""
    states = []
    for item in (item for item in items if isinstance(item.step, Logical)):
        states.append(state := item.context.occupancy)
        states += [state.after(item.step)] if isinstance(item.step, Gaussian | StateMap) else []
    return list(dict.fromkeys(states)) or [items[-1].context.occupancy]


def _waits(lanes: Mapping[Part, list[Item]], excited: Excited, device: Device) -> list[list[float]]:
    """Return each lane's wait before each of its items, and after the last, so all end together.

    Controllers read several ancillas best at once. So the lanes' first readouts are made to start
    together, then their second ones, and so on, unless that would make the group longer.
    """
    totals, starts = zip(*(_timing(lane, device) for lane in lanes.values()), strict=True)
    length, least = max(totals), SAME_TIME * device.dt
    waits = [[0.0] * (len(lane) + 1) for lane in lanes.values()]
    for readouts in zip_longest(*starts):
        pairs = [(wait, each) for wait, each in zip(waits, readouts, strict=True) if each]
        latest = max(start + sum(wait) for wait, (start, _) in pairs)
        for wait, (start, place) in pairs:
            if place is not None:
                wait[place] += latest - start - sum(wait)
    if any(sum(wait) + total > length + least for wait, total in zip(waits, totals, strict=True)):
        waits = [[0.0] * len(wait) for wait in waits]
    for wait, total, (part, lane) in zip(waits, totals, lanes.items(), strict=True):
        # A lane that ends with its ancilla excited waits before it excites it.
        states = [*(item.context.excited for item in lane), excited]
        free = (i for i, state in enumerate(states) if _may_wait(part, state, lane[i : i + 1]))
        wait[max(free, default=-1)] += length - total - sum(wait)
    return [[time if time > least else 0.0 for time in wait] for wait in waits]


def _may_wait(part: Part, excited: Excited, following: Sequence[Item]) -> bool:
    """A wait changes the result while an ancilla is excited, and parts a reset from its readout."""
    resets = any(isinstance(item.step, op.Reset) for item in following)
    return not resets and not any(f"ancilla{j}" in part for j in excited)


def _keeps_kerr(following: Sequence[Item]) -> bool:
    """Return whether `cancel_kerr` is on, but cannot undo a wait because photons move after it."""
    moves = (item for item in following if isinstance(item.step, Gaussian | StateMap))
    return any(item.context.options.cancel_kerr for item in moves)


def _timing(lane: list[Item], device: Device) -> tuple[float, list[tuple[float, int | None]]]:
    """Return a lane's length, and each readout's start with the item that may be delayed for it."""
    first = max((i + 1 for i, item in enumerate(lane) if _keeps_kerr([item])), default=0)
    now, place, readouts, done = 0.0, None, [], list[Step]()
    for index, item in enumerate(lane):
        if place is None and index >= first and _may_wait(item.part, item.context.excited, [item]):
            place = index
        for step in (step for step in walk(item.head) if not isinstance(step, Pulses)):
            time = step_duration(step, device, done)
            if time and isinstance(step, Read | op.Reset):
                readouts.append((now, place))
                place = None
            now += time
            done.append(step)
    return now, readouts


def _reports(
    items: Sequence[Item], errors: Mapping[Part, Segment], shared: Segment
) -> Iterator[LoweringReport]:
    """Yield the reports in the circuit's order. Each lane's last one takes that lane's `errors`."""
    found = [
        (i.part, s.report) for i in items for s in walk(i.head + i.tail) if isinstance(s, Pulses)
    ]
    last = {part: place for place, (part, _) in enumerate(found)}
    shared = _sum([shared, *(errors[part] for part in errors.keys() - last.keys())])
    for place, (part, report) in enumerate(found):
        if place == last[part]:
            names = ("infidelity", "worst_infidelity", "noisy_infidelity")
            more = {n: getattr(errors[part], n) + getattr(shared, n) / len(last) for n in names}
            totals: dict[str, Any] = {n: min(getattr(report, n) + more[n], 1.0) for n in names}
            report = replace(report, **totals)
        yield report


def _sum(segments: Sequence[Segment]) -> Segment:
    notices = tuple(notice for segment in segments for notice in segment.notices)
    return replace(sum(segments, Segment()), steps=(), notices=notices)


def _operations(steps: Sequence[Step], device: Device) -> tuple[op.Operation, ...]:
    return assemble(Program(device, tuple(steps))).operations


def _is_within(operation: op.Operation, part: Part) -> bool:
    """A readout shifts the frames of all detuned subsystems, but each lane follows its own."""
    return not isinstance(operation, op.ShiftFrame) or operation.subsystem in part


def _has_modes(part: Part, modes: Sequence[int]) -> bool:
    return all(f"mode{mode}" in part for mode in modes)
