"""What each field of a device may hold: its unit, its range and its shape."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from qiskit_bosonic_qsp._checks import real_number, whole_number
from qiskit_bosonic_qsp._limits import MAX_CUTOFF

_EXAMPLES = {"Hz": "2.2 MHz is 2.2e6", "s": "16 ns is 16e-9, 80 µs is 80e-6"}


@dataclass(frozen=True)
class Field:
    """The rule for one numeric or boolean field.

    The ranges are wide enough for any real device. They are there to catch MHz typed as Hz.

    Attributes:
        unit: ``"Hz"``, ``"s"``, or for the rest ``"count"``, ``"flag"``, ``"fraction"`` or
            ``"photons"``.
        smallest: The least size, other than 0.
        largest: The greatest size.
        per: What a sequence runs over, if the field takes one.
        zero: Whether 0 is allowed.
        optional: Whether None is allowed.
    """

    unit: str
    smallest: float = 0.0
    largest: float = math.inf
    per: Literal["device", "mode", "ancilla", "coupling", "pair of modes"] = "device"
    zero: bool = True
    optional: bool = False
    signed: bool = False

    def check(self, name: str, value: object) -> float | None:
        """Return one entry of the field as a plain Python value."""
        if self.optional and (value is None or value == math.inf):
            return None
        if self.unit == "flag":
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, got {value!r}.")
            return bool(value)
        if self.unit == "count":
            return whole_number(name, value, int(self.smallest), int(self.largest))
        number = real_number(name, value)
        size = abs(number) if self.signed else number
        if self.smallest <= size <= self.largest or (number == 0 and self.zero):
            return number
        subject = f"|{name}|" if self.signed else name
        span = f"{subject} must be from {self.smallest:g} to {self.largest:g}"
        if self.unit not in _EXAMPLES:
            raise ValueError(f"{span}, got {number:g}.")
        unit = "seconds" if self.unit == "s" else self.unit
        raise ValueError(
            f"{name}={number:g} is out of range. It is given in {unit} ({_EXAMPLES[self.unit]}), "
            f"and {span} {self.unit}" + (", or None to leave it out." if self.optional else ".")
        )


def _lifetime(per: Literal["mode", "ancilla"]) -> Field:
    return Field("s", 1e-9, 10.0, per, zero=False, optional=True)


FIELDS = {
    "chi": Field("Hz", 1e3, 1e9, "coupling", signed=True),
    "coupling": Field("Hz", 1e2, 1e10, zero=False),
    "cutoff": Field("count", 2, MAX_CUTOFF, "mode"),
    "anti": Field("flag"),
    "kerr": Field("Hz", 0.0, 1e8, "mode", signed=True),
    "chi_prime": Field("Hz", 0.0, 1e8, "coupling", signed=True),
    "switchable": Field("flag", per="coupling"),
    "ancilla_levels": Field("count", 2, 6),
    "anharmonicity": Field("Hz", 1e6, 1e11, "ancilla", zero=False, optional=True, signed=True),
    "pulse_duration": Field("s", 1e-12, 1e-3),
    "beam_splitter_duration": Field("s", 1e-12, 1e-3, optional=True),
    "dt": Field("s", 1e-13, 1e-4, zero=False),
    "max_drive": Field("Hz", 1e3, 1e11, zero=False, optional=True),
    "readout_duration": Field("s", 1e-12, 1e-1),
    "assignment_error": Field("fraction", 0.0, 0.5, "ancilla"),
    "reset_error": Field("fraction", 0.0, 0.5, "ancilla"),
    "cavity_t1": _lifetime("mode"),
    "cavity_t2": _lifetime("mode"),
    "ancilla_t1": _lifetime("ancilla"),
    "ancilla_t2": _lifetime("ancilla"),
    "ancilla_thermal": Field("fraction", 0.0, 0.5, "ancilla"),
    "displacement_duration": Field("s", 1e-12, 1e-3, optional=True),
    "max_mode_drive": Field("Hz", 1e3, 1e11, zero=False, optional=True),
    "granularity": Field("count", 1, 1024),
    "ancilla_detuning": Field("Hz", 0.0, 1e9, "ancilla", signed=True),
    "cavity_thermal": Field("photons", 0.0, 10.0, "mode"),
    "cross_kerr": Field("Hz", 0.0, 1e8, "pair of modes", signed=True),
    "max_photons": Field("photons", 1.0, 1e5, "mode", zero=False, optional=True),
    "cavity_detuning": Field("Hz", 0.0, 1e8, "mode", signed=True),
    "excited_assignment_error": Field("fraction", 0.0, 0.5, "ancilla", optional=True),
}


def extent(value: object) -> tuple[int, ...]:
    """Return the shape of a scalar or of nested sequences."""
    return np.shape(np.asarray(value, dtype=object))


def expand(name: str, value: object, num_ancillas: int, num_modes: int) -> Any:
    """Check a field and spell it out as nested tuples, one entry per mode, ancilla or coupling."""
    field = FIELDS[name]
    if field.per == "pair of modes":
        return _expand_pairs(name, value, num_modes)
    shape = {
        "device": (),
        "mode": (num_modes,),
        "ancilla": (num_ancillas,),
        "coupling": (num_ancillas, num_modes),
    }[field.per]
    given = extent(value)
    if given not in ((), shape, shape[-1:]):
        wanted = f"one value, or one per {field.per} (shape {shape})" if shape else "one value"
        raise ValueError(f"{name} takes {wanted}, got {value!r}.")
    entries = np.broadcast_to(np.asarray(value, dtype=object), shape)
    checked = np.array([field.check(name, entry) for entry in entries.flat], dtype=object)
    return as_tuples(checked.reshape(shape).tolist())


def _expand_pairs(name: str, value: Any, num_modes: int) -> tuple[tuple[float | None, ...], ...]:
    field, modes = FIELDS[name], range(num_modes)
    if not extent(value):
        if (rate := field.check(name, value)) and num_modes == 1:
            raise ValueError(f"{name} needs two modes, and the device has one. Did you mean kerr?")
        return tuple(tuple(0.0 if m == n else rate for n in modes) for m in modes)
    wanted = f"{name} takes one value, or a symmetric table [mode][mode] with 0 on its diagonal"
    if extent(value) != (num_modes, num_modes):
        raise ValueError(f"{wanted} (shape {num_modes, num_modes}), got {value!r}.")
    table = tuple(tuple(field.check(name, entry) for entry in row) for row in value)
    if table != tuple(zip(*table, strict=True)) or any(table[m][m] for m in modes):
        raise ValueError(f"{wanted}, got {value!r}.")
    return table


def shorten_pairs(table: tuple[tuple[float, ...], ...]) -> Any:
    """Return a symmetric table, or its one value if all pairs share it."""
    rates = {rate for index, row in enumerate(table) for rate in row[:index]}
    return table if len(rates) > 1 else max(rates, default=0.0)


def shorten(value: Any) -> Any:
    """Collapse equal entries to one value, so that equal devices compare equal."""
    while isinstance(value, tuple) and len(set(value)) == 1:
        value = value[0]
    return value


def as_tuples(value: object) -> object:
    """Turn nested lists into nested tuples."""
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value
