"""The options of compilation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from qiskit_bosonic_qsp._checks import known_options, one_of, real_number, whole_number
from qiskit_bosonic_qsp.device.fields import Field
from qiskit_bosonic_qsp.pulses.schedule import Schedule

METHODS = ("auto", "kernel", "paper", "shortest", "multitone")
FREE_METHODS = ("auto", "shortest")
"""The methods that may change what is fitted, where the others keep to a closed form."""
_SPREAD = Field("fraction", 0.0, 0.2)
_DRIFT = Field("Hz", 1.0, 1e8)


class _DefaultTolerance(float):
    """The value of `tolerance` that nobody gave, even once a backend's options have held it."""


_DEFAULT_TOLERANCE = _DefaultTolerance(1e-5)


@dataclass(frozen=True)
class Options:
    """See `compile_schedule` for what each option means.

    Attributes:
        start_from: The records of the fits in the schedule that the user gave.
        tolerance_binds: Whether the user gave `tolerance`. It is not an option itself.
    """

    method: str = "auto"
    levels: int | Sequence[int] | Literal["auto"] | None = None
    tolerance: float = _DEFAULT_TOLERANCE
    duration: float | None = None
    chi_spread: float = 0.0
    drive_spread: float = 0.0
    detuning_spread: float = 0.0
    cancel_kerr: bool = False
    herald: bool = False
    progress: bool = True
    parallel: bool = False
    start_from: tuple[str, ...] | None = None
    tolerance_binds: bool = False

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        if not 0 < real_number("tolerance", self.tolerance) < 1:
            raise ValueError(f"tolerance must lie between 0 and 1, got {self.tolerance}.")
        for name in ("chi_spread", "drive_spread"):
            _SPREAD.check(name, getattr(self, name))
        _DRIFT.check("detuning_spread", self.detuning_spread)
        for name in ("cancel_kerr", "herald", "progress", "parallel"):
            Field("flag").check(name, getattr(self, name))
        if self.duration is not None:
            Field("s", 1e-10, 0.1, zero=False).check("duration", self.duration)
            if self.method != "multitone":
                raise ValueError('duration applies to method="multitone" only. Leave it out.')
        if self.is_robust and self.method == "shortest":
            raise ValueError(
                "chi_spread, drive_spread and detuning_spread need a longer sequence than "
                'method="shortest" gives. Use method="auto".'
            )
        if isinstance(self.levels, str):
            if self.levels != "auto":
                raise ValueError(
                    f'levels takes a number, one number per mode, or "auto"; got {self.levels!r}.'
                )
        elif isinstance(self.levels, Sequence | np.ndarray):
            object.__setattr__(self, "levels", tuple(self.levels))

    @classmethod
    def parse(cls, options: dict[str, Any]) -> Options:
        """Build from keyword arguments, suggesting a name where one is unknown."""
        known_options(options, OPTION_NAMES)
        own = dict(options)
        if own.get("tolerance") is None or isinstance(own["tolerance"], _DefaultTolerance):
            own.pop("tolerance", None)
        if (earlier := own.get("start_from")) is not None:
            own["start_from"] = _records(earlier)
        return cls(**own, tolerance_binds="tolerance" in own)

    @property
    def is_robust(self) -> bool:
        """Whether a spread is given."""
        return bool(self.chi_spread or self.drive_spread or self.detuning_spread)

    def levels_for(self, cutoffs: tuple[int, ...]) -> tuple[int, ...]:
        """Return the promised number of levels of each mode; ``"auto"`` promises nothing."""
        if self.levels is None or isinstance(self.levels, str):
            return cutoffs
        if not isinstance(self.levels, Sequence):
            shared = whole_number("levels", self.levels, 1, max(cutoffs))
            return tuple(min(shared, cutoff) for cutoff in cutoffs)
        if len(self.levels) != len(cutoffs):
            raise ValueError(
                f"levels takes one value, or one for each of the device's {len(cutoffs)} modes; "
                f"got {self.levels!r}."
            )
        pairs = zip(self.levels, cutoffs, strict=True)
        return tuple(whole_number("levels", count, 1, cutoff) for count, cutoff in pairs)


def _is_record(entry: object) -> bool:
    return isinstance(entry, str) and "\n" in entry


def _records(earlier: object) -> tuple[str, ...]:
    if isinstance(earlier, Schedule):
        return tuple(fit for report in earlier.reports for fit in report.fits)
    # A circuit with unbound parameters keeps the records themselves.
    if isinstance(earlier, tuple | list) and all(map(_is_record, earlier)):
        return tuple(earlier)
    raise TypeError(
        f"start_from takes a Schedule, got {type(earlier).__name__}. Pass what compile_schedule "
        "returned for the same circuit, or what Schedule.from_file read."
    )


OPTION_NAMES = tuple(each.name for each in fields(Options) if each.name != "tolerance_binds")
