"""The plot of a schedule."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp._units import scale_of, with_unit
from qiskit_bosonic_qsp.analysis.axes import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    figure_and_axes,
    literal,
    time_axis,
)
from qiskit_bosonic_qsp.analysis.history import PopulationHistory, population_history
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.export.signals import check_schedule, controls_of, subsystems_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.pulses.timeline import Event, timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A signal's peak, where rows are 1 apart; and the number of labels that fit side by side.
_HALF_HEIGHT, _MOST_LABELS = 0.42, 12
# The width of a cut wait, over that of all that is drawn to scale.
_CUT_SHARE = 0.12
# The photon number is simulated at about this many times, and at the end of every pulse.
_PHOTON_POINTS = 200
# The longest wait that is drawn to scale, in units of the shortest pulse.
_WIDEST_WAIT = 100
# A pulse below these shares of the axis's width, or of its row's peak, gets a dot at its peak.
_NARROW, _LOW = 0.004, 0.03
_BRANCH_START, _BRANCH_END = op.Mark("", (), 0.0), op.Mark("", (), 1.0)


def plot_schedule(schedule: Schedule, *, photons: bool = False, ax: Axes | None = None) -> Figure:
    """Plot the in-phase and quadrature signal of each channel, each channel to its own scale.

    Long waits are cut short, and labelled with their length. A pulse that is too short or too weak
    to be seen gets a stem with a dot, and an instantaneous pulse is a stem of its area. Pulses that
    depend on an outcome are drawn once, one alternative after the other, on a hatched ground.

    Args:
        schedule: What `compile_schedule` returns.
        photons: Whether to add a row with each mode's mean photon number. That takes a simulation
            from the vacuum, without noise, and so a schedule that does not branch.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Example:
        >>> from qiskit_bosonic_qsp import cat_circuit, compile_schedule, presets
        >>> circuit, device = cat_circuit(0.5, 2, cutoff=8), presets.ideal(8, cavity_t1=1e-4)
        >>> figure = plot_schedule(compile_schedule(circuit, device))
    """
    check_schedule(schedule)
    events = list(timeline(tuple(_flattened(schedule.operations))))
    signals = [signal for event in events for signal in _signals(event.operation)]
    read = (e.operation.ancilla for e in events if isinstance(e.operation, op.Readout))
    used = {*(signal.channel for signal in signals), *(f"ancilla{j}" for j in read)}
    channels = [name for name in subsystems_of(schedule.device) if name in used or not used]
    channels += sorted(used.union(controls_of(schedule)).difference(channels))
    peaks = dict.fromkeys(channels, 0.0)
    for signal in signals:
        values = signal.samples if isinstance(signal, op.Play) else (signal.area,)
        peaks[signal.channel] = max(peaks[signal.channel], float(np.abs(values).max()))
    kicked = {signal.channel for signal in signals if isinstance(signal, op.Kick)}

    history = _noiseless_history(schedule) if photons else None
    rows = len(channels) + (history.num_modes if history else 0)
    figure, ax = figure_and_axes(ax, 9.0, 1.3 + 1.05 * rows)
    axis = _TimeAxis(schedule, events, ax)
    painter = _Painter(schedule, ax, axis, channels, peaks)
    painter.signals(events)
    painter.annotations(events)
    axis.mark_cuts(ax)
    scales = (
        f"\n±{peak:.2g} rad" if name in kicked else f"\n±{with_unit(float(f'{peak:.3g}'), 'Hz')}"
        for name, peak in peaks.items()
    )
    labels = [name + scale * bool(peaks[name]) for name, scale in zip(peaks, scales, strict=True)]
    if history:
        for mode, means in enumerate(history.photons.T):
            painter.curve(-len(labels), history.times, means)
            labels.append(f"mode{mode} photons\n0 to {means.max():.3g}")
    ax.set_yticks(-np.arange(rows), labels)
    ax.set_ylim(0.45 - rows, 0.75)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    handles, names = ax.get_legend_handles_labels()
    if entries := dict(zip(names, handles, strict=True)):
        legend = ax.legend(entries.values(), entries, ncols=4, frameon=False, loc="lower right")
        legend.set_bbox_to_anchor((1, 0.97))
    return figure


def _noiseless_history(schedule: Schedule) -> PopulationHistory:
    try:
        _ = schedule.duration
    except ValueError:
        raise ValueError(
            "photons=True needs a schedule whose pulses do not depend on a measurement. Leave it "
            "out, or plot the parts between measurements one by one."
        ) from None
    device = schedule.device.noiseless()
    return population_history(schedule, device, points=_PHOTON_POINTS, engine="native")


def _signals(operation: op.Operation) -> tuple[op.Play | op.Kick, ...]:
    if isinstance(operation, op.Drive):
        return operation.plays
    return (operation,) if isinstance(operation, op.Kick) else ()


class _TimeAxis:
    """The time axis, on which long waits are cut short."""

    def __init__(self, schedule: Schedule, events: list[Event], ax: Axes) -> None:
        self.duration = events[-1].start + op.duration_of(events[-1].operation) if events else 0.0
        self._cuts = _long_waits(schedule, events)
        lengths = np.array([end - start for start, end in self._cuts])
        to_scale = self.duration - lengths.sum()
        widths = np.minimum(lengths, to_scale * min(_CUT_SHARE, 0.6 / max(len(lengths), 1)))
        self._knots = np.array([0.0, *np.ravel(self._cuts), self.duration])
        removed = np.repeat(np.cumsum([0.0, *(lengths - widths)]), 2)
        self._places = (self._knots - removed) / time_axis(ax, self.duration - removed[-1])

    def place(self, time: float) -> float:
        """Return where a time in seconds is drawn."""
        return float(np.interp(time, self._knots, self._places))

    def mark_cuts(self, ax: Axes) -> None:
        """Shade and label each cut, and put the ticks at the true times of their edges."""
        if not self._cuts:
            return
        every = 1 + len(self._cuts) // _MOST_LABELS
        for index, (start, end) in enumerate(self._cuts):
            left, right = self.place(start), self.place(end)
            ax.axvspan(left, right, facecolor="#eceef2", alpha=0.85, linewidth=0, zorder=3)
            if index % every == 0:
                style = {"ha": "center", "va": "center", "rotation": 90, "color": GREY, "zorder": 4}
                label = f"wait {with_unit(end - start, 's')}"
                ax.text((left + right) / 2, 0.5, label, style, transform=ax.get_xaxis_transform())
        ticks = [0.0]
        for time in self._knots:
            if self.place(time) - self.place(ticks[-1]) > 0.09 * self._places[-1]:
                ticks.append(time)
        unit, prefix = scale_of(self.duration)
        ax.set_xticks([self.place(t) for t in ticks], [f"{t / unit:.6g}" for t in ticks])
        ax.set_xlabel(f"Time ({prefix}s), long waits cut")


def _long_waits(schedule: Schedule, events: list[Event]) -> list[tuple[float, float]]:
    """Return the start and end of each wait that is too long to draw to scale."""
    timed = [
        event for event in events if op.duration_of(event.operation) or _signals(event.operation)
    ]
    busy = [op.duration_of(e.operation) for e in timed if not isinstance(e.operation, op.Wait)]
    if not any(busy):
        return []
    rates = [abs(rate) for row in system_of(schedule.device).coupling for rate in row if rate]
    # Waits within a gate last up to 2/χ, and are drawn to scale unless that hides the pulses.
    in_gates = min(2 / min(rates, default=np.inf), _WIDEST_WAIT * min(filter(None, busy)))
    longest = max(in_gates, 3 * max(busy))
    cuts = []
    for waiting, group in groupby(timed, lambda event: isinstance(event.operation, op.Wait)):
        first, *rest = group
        last = rest[-1] if rest else first
        end = last.start + op.duration_of(last.operation)
        if waiting and end - first.start > longest:
            cuts.append((first.start, end))
    return cuts


class _Painter:
    def __init__(
        self,
        schedule: Schedule,
        ax: Axes,
        axis: _TimeAxis,
        channels: list[str],
        peaks: dict[str, float],
    ) -> None:
        self._system, self._ax, self._axis = system_of(schedule.device), ax, axis
        self._rows = {name: -index for index, name in enumerate(channels)}
        self._peaks = peaks

    def signals(self, events: list[Event]) -> None:
        for row in self._rows.values():
            self._ax.axhline(row, color=GREY, linewidth=0.5, zorder=1)
        for event in events:
            operation, start = event.operation, self._axis.place(event.start)
            end = self._axis.place(event.start + op.duration_of(operation))
            for signal in _signals(operation):
                self._pulse(event, signal, start, end)
            if isinstance(operation, op.Drive | op.Wait):
                for coupler in operation.couplers:
                    row = self._rows[coupler]
                    self._ax.fill_between([start, end], row, row + _HALF_HEIGHT, color=GREY, lw=0)
            if isinstance(operation, op.Readout):
                row = self._rows[f"ancilla{operation.ancilla}"]
                edges = row - _HALF_HEIGHT, row + _HALF_HEIGHT
                end = self._axis.place(event.start + operation.duration + operation.overlap)
                self._ax.fill_between([start, end], *edges, fc="#cfe8d5", ec=GREEN, label="readout")

    def _pulse(self, event: Event, pulse: op.Play | op.Kick, start: float, end: float) -> None:
        from matplotlib.patches import StepPatch

        try:
            factor = event.phase_factor(self._system, pulse.channel)
        except ValueError:
            # After a readout the frame depends on the outcome, so the logical phase is drawn.
            factor = 1.0
        scale = factor * _HALF_HEIGHT / (self._peaks[pulse.channel] or 1.0)
        values = scale * np.array(pulse.samples if isinstance(pulse, op.Play) else [pulse.area])
        row = self._rows[pulse.channel]
        for part, color, label in ((values.real, BLUE, "I"), (values.imag, ORANGE, "Q")):
            style: dict[str, Any] = {"color": color, "label": label}
            if isinstance(pulse, op.Kick):
                self._stem(start, row, part[0], style)
            else:
                edges = np.linspace(start, end, len(part) + 1)
                # Axes.stairs would walk through every sample, for limits that are set anyway.
                patch = StepPatch(row + part, edges, baseline=row, alpha=0.7, lw=0, **style)
                self._ax.add_artist(patch)
        if isinstance(pulse, op.Play) and values.any():
            peak = values[np.abs(values).argmax()]
            narrow = end - start < _NARROW * self._axis.place(self._axis.duration)
            if narrow or abs(peak) < _LOW * _HALF_HEIGHT:
                height, color = max((peak.real, BLUE), (peak.imag, ORANGE), key=lambda p: abs(p[0]))
                self._stem((start + end) / 2, row, height, {"color": color})

    def _stem(self, place: float, row: float, height: float, style: dict[str, Any]) -> None:
        self._ax.plot([place] * 2, [row, row + height], "-o", lw=1, ms=3, markevery=[1], **style)

    def curve(self, row: int, times: Real, values: Real) -> None:
        """Draw values that are not negative, from the bottom of a row to its top."""
        places, floor = [self._axis.place(time) for time in times], row - _HALF_HEIGHT
        heights = floor + 2 * _HALF_HEIGHT * values / max(values.max(), 1e-9)
        self._ax.plot(places, heights, color=PURPLE, linewidth=1.2, gid="photons")
        self._ax.fill_between(places, floor, heights, color=PURPLE, alpha=0.15, linewidth=0)

    def annotations(self, events: list[Event]) -> None:
        opened: list[float] = []
        named = []
        for event in events:
            now = self._axis.place(event.start)
            if event.operation is _BRANCH_START:
                opened.append(now)
            elif event.operation is _BRANCH_END and (start := opened.pop()) < now:
                span = self._ax.axvspan(start, now, label="conditional")
                span.set(facecolor="none", edgecolor="#d5d9e0", hatch="//", zorder=0)
            elif isinstance(event.operation, op.Mark) and event.operation.label:
                named.append((now, event.operation.label))
        if len(named) > _MOST_LABELS:
            return
        width = self._axis.place(self._axis.duration)
        ends = [start for start, _ in named[1:]] + [width]
        for (start, label), end in zip(named, ends, strict=False):
            self._ax.axvline(start, color=GREY, linewidth=0.6, linestyle=":")
            if end - start > 0.011 * len(label) * width:
                self._ax.text(start, 0.72, f" {literal(label)}", color=GREY, va="top", zorder=4)


def _flattened(operations: Iterable[op.Operation]) -> Iterator[op.Operation]:
    """Replace each branch by its bodies, between marks."""
    for operation in operations:
        if isinstance(operation, op.Repeat):
            yield op.Repeat(operation.count, tuple(_flattened(operation.body)))
        elif isinstance(operation, op.If | op.While):
            for body in (operation.body, getattr(operation, "orelse", ())):
                yield from (_BRANCH_START, *_flattened(body), _BRANCH_END)
        elif not isinstance(operation, op.Break | op.Continue):
            yield operation
