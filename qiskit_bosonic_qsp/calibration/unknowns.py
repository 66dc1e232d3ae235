"""The numbers that a fit varies, and the device that they stand for."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_bosonic_qsp._checks import one_of
from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.calibration.model.space import line_of
from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.device.device import (
    Device,
    arguments_of,
    assignment_errors,
    each,
    mode_pulse_duration,
    system_of,
)
from qiskit_bosonic_qsp.device.fields import FIELDS
from qiskit_bosonic_qsp.device.line import Line

READOUT = ("assignment_error", "excited_assignment_error")
LIFETIMES = ("cavity_t1", "cavity_t2", "ancilla_t1", "ancilla_t2")
THERMAL = ("cavity_thermal", "ancilla_thermal")
LINE_PARTS = ("lines.gain", "lines.delay", "lines.response")

# How far a first guess is expected to be off. These are the widths of a Gaussian prior.
# A term may be off by a share of itself, or by a share of the largest coupling if that is more.
_TERM_WIDTHS = {
    "chi": (0.1, 0.0),
    "coupling": (0.1, 0.0),
    "anharmonicity": (0.1, 0.0),
    "ancilla_detuning": (1.0, 0.2),
    "cavity_detuning": (1.0, 0.03),
}
# Any other term, such as Kerr, is of second order: about χ² over a transmon's anharmonicity.
_USUAL_ANHARMONICITY = 2e8
# Where the priors are to pull no value, they are this many times wider, and such a term's is at
# least this share of the coupling before that.
_LOOSENESS, _LOOSE_SHARE = 10.0, 0.01
# The detunings of a weakly coupled device are no better known than those of any other.
_LEAST_DETUNING_WIDTH = {"ancilla_detuning": 2e5, "cavity_detuning": 2e4}
_FRACTION_WIDTH, _GAIN_WIDTH, _REFLECTION_WIDTH = 0.1, 0.15, 0.02
_DELAY_WIDTH = 0.25  # Of a pulse's length.
# A fit starts no nearer to a probability of 0, where one count would have an infinite weight.
_LEAST_START = 0.01
# Reflections are fitted at this share of a pulse's length apart. A pulse cannot tell closer ones
# from each other, and one between two of them is matched within the pulse's band.
_TAP_SPACING = 3 / 16
# The step of a finite difference, in widths. It moves a filter's taps far more than their rounding.
_STEP = 1e-3


@dataclass(frozen=True)
class Unknown:
    """One real number of a device. A T1 is held as 1/T1, and a T2 as the rate of pure dephasing.

    Attributes:
        field: Such as ``"chi"`` or ``"lines.gain"``.
        where: The entry's index in the field. For a line it is the channel, and for a reflection
            also its delay in samples and 1 or 1j.
        width: The standard deviation of its prior, which is centred on `guess`.
    """

    field: str
    where: tuple[Any, ...]
    guess: float
    width: float
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def is_reflection(self) -> bool:
        """Whether it is one of many taps, which the prior is meant to hold where data do not."""
        return self.field == "lines.response"


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A guess and its unknowns. A vector x counts each one's distance from its guess, in widths."""

    guess: Device
    entries: tuple[Unknown, ...]

    @cached_property
    def bounds(self) -> tuple[Real, Real]:
        """The least and the greatest x."""
        pairs = [(np.array([u.lower, u.upper]) - u.guess) / u.width for u in self.entries]
        lower, upper = np.transpose(pairs)
        return lower, upper

    @property
    def start(self) -> Real:
        """The x at which a fit starts."""
        return np.array(
            [
                max(_LEAST_START - u.guess, 0) / u.width if u.field in READOUT + THERMAL else 0.0
                for u in self.entries
            ]
        )

    def neighbours(self, x: Real) -> list[tuple[Device, float]]:
        """Return, for each unknown, a device in which it has moved a little, and by how much."""
        steps = np.where(x + _STEP > self.bounds[1], -_STEP, _STEP)
        return [(self.device(x + move), move.sum()) for move in np.diag(steps)]

    def device(self, x: Real) -> Device:
        """Return the device that `x` stands for."""
        tables: dict[str, Any] = {}
        by_line: dict[str, list[tuple[Unknown, float]]] = {}
        # Sorting puts each T1 before the T2 that depends on it.
        for u, shift in sorted(zip(self.entries, x, strict=True), key=lambda pair: pair[0].field):
            value = min(max(u.guess + u.width * shift, u.lower), u.upper)
            if u.field in LINE_PARTS:
                by_line.setdefault(u.where[0], []).append((u, value))
                continue
            if u.field not in tables:
                tables[u.field] = table_of(self.guess, u.field)
            if u.field.endswith("t2"):
                name = u.field.replace("t2", "t1")
                t1 = (tables[name] if name in tables else each(self.guess, name))[u.where[0]]
                value = max(value + (0.5 / t1 if t1 else 0.0), 1 / FIELDS[u.field].largest)
            tables[u.field][u.where] = 1 / value if u.field in LIFETIMES else value
            if FIELDS[u.field].per == "pair of modes":
                tables[u.field][u.where[::-1]] = value
        changes = {name: table.tolist() for name, table in tables.items()}
        if by_line:
            lines = {name: _line(line_of(self.guess, name), by_line[name]) for name in by_line}
            changes["lines"] = {**self.guess.lines, **lines}
        return self.guess.replace(**changes)


def _line(guess: Line, values: list[tuple[Unknown, float]]) -> Line:
    parts = {u.field: value for u, value in values}
    taps = [(u.where[1], u.where[2] * value) for u, value in values if u.is_reflection]
    echoes = np.eye(1, 1 + max((lag for lag, _ in taps), default=0), dtype=complex)[0]
    for lag, size in taps:
        # The taps keep their sum, so that `gain` alone sets what a constant drive becomes. Its
        # phase stays, because no experiment through that same line can measure it.
        echoes[lag] += size
        echoes[0] -= size
    gain = guess.gain / abs(guess.gain) * parts.get("lines.gain", abs(guess.gain))
    response = np.convolve(guess.response, echoes).tolist()
    return Line(gain, parts.get("lines.delay", guess.delay), response)


def table_of(device: Device, field: str) -> Any:
    """Return a field as an array of objects, with an entry for each mode, ancilla or coupling."""
    if field == "excited_assignment_error":
        return np.array([excited for _, excited in assignment_errors(device)], dtype=object)
    return np.array(each(device, field), dtype=object)


def term_fields(device: Device) -> list[str]:
    """Return the fields that hold a rate of the device's Hamiltonian."""
    names = dict.fromkeys(term.name for term in system_of(device).terms())
    if device.ancilla_levels == 2:
        names.pop("anharmonicity", None)
    return [name for name in names if name in arguments_of(device)]


def unknowns_of(
    guess: Device,
    free: Sequence[str],
    played_together: Collection[Collection[str]],
    longest_reflection: float,
    *,
    loose: bool = False,
) -> Unknowns:
    """Return the unknowns of the fields `free`.

    Args:
        guess: The device that holds the first guesses.
        free: The fields, as a user names them.
        played_together: For each experiment, the channels that it drives.
        longest_reflection: The delay up to which reflections are fitted.
        loose: Whether each prior but those of the reflections is far wider than a guess's error.
    """
    others = (*READOUT, "reset_error", *LIFETIMES, *THERMAL, "lines", *LINE_PARTS)
    choices = [*term_fields(guess), *(n for n in others if n.split(".")[0] in arguments_of(guess))]
    names = [one_of("free field", name, choices) for name in free]
    fields = dict.fromkeys(part for n in names for part in (LINE_PARTS if n == "lines" else [n]))
    entries: list[Unknown] = []
    for field in fields:
        if field in LINE_PARTS:
            entries += _of_lines(guess, field, played_together, longest_reflection)
        else:
            entries += _of_field(guess, field, fields, loose)
    if not entries:
        raise ValueError(
            f"free={list(free)} leaves nothing to fit. Name a field such as 'chi'. A line needs "
            "pulses on it, and a delay needs pulses on two lines."
        )
    if loose:
        entries = [
            u if u.is_reflection else replace(u, width=u.width * _LOOSENESS) for u in entries
        ]
    return Unknowns(guess, tuple(entries))


def _of_field(guess: Device, field: str, free: Collection[str], loose: bool) -> Iterator[Unknown]:
    rule, table, coupling = FIELDS[field], table_of(guess, field), system_of(guess).coupling
    largest = float(np.abs(coupling).max())
    second_order = max(largest / _USUAL_ANHARMONICITY, _LOOSE_SHARE * loose)
    for where in np.ndindex(table.shape):
        value = table[where]
        if rule.per == "coupling" and not coupling[where[0]][where[1]]:
            continue
        if rule.per == "pair of modes" and where[0] >= where[1]:
            continue
        if field in LIFETIMES:
            yield _of_lifetime(guess, field, where[0], free)
        elif rule.unit == "Hz":
            own, shared = _TERM_WIDTHS.get(field, (1.0, second_order))
            least = max(shared * largest, _LEAST_DETUNING_WIDTH.get(field, 0.0))
            # A rate that may not be near 0 keeps its sign.
            ends = np.sign(value) * np.array([rule.smallest, rule.largest])
            lower, upper = sorted(ends) if rule.smallest else (-rule.largest, rule.largest)
            yield Unknown(field, where, value, max(own * abs(value), least), lower, upper)
        else:
            if field in THERMAL:
                _first_guess(guess, field.replace("thermal", "t1"), where[0], field)
            yield Unknown(field, where, value, max(_FRACTION_WIDTH, value), 0.0, rule.largest)


def _of_lifetime(guess: Device, field: str, index: int, free: Collection[str]) -> Unknown:
    rule, (part, _) = FIELDS[field], field.split("_")
    t1, t2 = (each(guess, f"{part}_{name}")[index] for name in ("t1", "t2"))
    if field.endswith("t1"):
        rate = 1 / _first_guess(guess, field, index, field)
        upper = 2 / t2 if t2 and f"{part}_t2" not in free else 1 / rule.smallest
        return Unknown(field, (index,), rate, 2 * rate, 1 / rule.largest, upper)
    total = 1 / (t2 or 2 * _first_guess(guess, f"{part}_t1", index, field))
    dephasing = max(total - (0.5 / t1 if t1 else 0.0), 0.0)
    return Unknown(field, (index,), dephasing, 3 * total, 0.0, 0.5 / rule.smallest)


def _first_guess(guess: Device, field: str, index: int, fitted: str) -> float:
    if (value := each(guess, field)[index]) is None:
        raise ValueError(
            f"Fitting {fitted} needs a first guess of {field}, in seconds. Give the device one "
            "that is right within a factor of about three."
        )
    return float(value)


def _of_lines(
    guess: Device, field: str, played_together: Collection[Collection[str]], longest: float
) -> Iterator[Unknown]:
    groups: list[set[str]] = []
    for played in played_together:
        group = {name for name in played if parse_channel(name)[0] in ("ancilla", "mode", "mixer")}
        joined = [other for other in groups if other & group]
        groups = [other for other in groups if not other & group] + [group.union(*joined)]
    # A delay that all lines share changes no count, so one line of each group keeps its own.
    references = {min(group) for group in groups if group}
    for channel in sorted(set().union(*groups)):
        line, on_mode = line_of(guess, channel), channel.startswith("mode")
        length = max(mode_pulse_duration(guess) if on_mode else guess.pulse_duration, guess.dt)
        if field == "lines.gain":
            size = abs(line.gain)
            yield Unknown(field, (channel,), size, _GAIN_WIDTH * size, size / 10)
        elif field == "lines.response":
            spacing = max(round(_TAP_SPACING * length / guess.dt), 1)
            for tap in range(1, math.ceil(longest / (spacing * guess.dt) - 1e-9) + 1):
                for unit in (1, 1j):
                    yield Unknown(field, (channel, tap * spacing, unit), 0.0, _REFLECTION_WIDTH)
        elif channel not in references:
            yield Unknown(field, (channel,), line.delay, _DELAY_WIDTH * length)
