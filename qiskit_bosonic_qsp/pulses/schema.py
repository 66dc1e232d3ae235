"""Version 3 of the schedule file: its tags, its fields and what each may hold.

Files outlive releases. A name here may never change, whatever becomes of the class it stands for.
A field that a version adds has a default, so that older files stay valid. Validation takes
the schedule's device as its context.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    StrictStr,
    ValidationInfo,
    model_validator,
)

from qiskit_bosonic_qsp._checks import one_of, real_number, whole_number
from qiskit_bosonic_qsp._limits import MAX_OPERATIONS
from qiskit_bosonic_qsp.device.channels import channel_name, check_channel
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.pulses.classical import FUNCTIONS
from qiskit_bosonic_qsp.pulses.operations import MultiPlay, Play

_UNARY = ("cast", "bool", "bit_not", "logic_not")


def _device(info: ValidationInfo) -> Device:
    assert isinstance(info.context, Device)
    return info.context


def _complex(value: object) -> complex:
    real, imaginary = value if isinstance(value, list) and len(value) == 2 else (value, 0.0)
    try:
        return complex(
            real_number("A real part", real), real_number("An imaginary part", imaginary)
        )
    except TypeError:
        # pydantic reports where a ValueError arose, but lets a TypeError through.
        raise ValueError(f"Expected a number or [real, imaginary], got {value!r:.80}.") from None


def _on_device(*kinds: str) -> AfterValidator:
    """Check that the device has a channel, given by its name or by its index within one kind."""

    def check(value: str | int, info: ValidationInfo) -> str | int:
        name = value if isinstance(value, str) else channel_name(kinds[0], value)
        check_channel(name, _device(info).num_ancillas, _device(info).num_modes, kinds)
        return value

    return AfterValidator(check)


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Duration = Annotated[Number, Field(ge=0)]
Amplitude = Annotated[Any, PlainValidator(_complex)]
Count = Annotated[int, Field(strict=True, ge=0)]
# Memory is one Python integer, so a huge index or width would allocate as many bits.
Bit = Annotated[Count, Field(le=MAX_OPERATIONS)]
Mode = Annotated[Count, _on_device("mode")]
Ancilla = Annotated[Count, _on_device("ancilla")]
Channel = Annotated[StrictStr, _on_device()]
Coupler = Annotated[StrictStr, _on_device("coupler")]
Subsystem = Annotated[StrictStr, _on_device("mode", "ancilla")]


class Record(BaseModel):
    """An object in the file."""

    # Deferred, so that importing the package does not pay for building validators.
    model_config = ConfigDict(extra="forbid", defer_build=True)


class _Bits(Record):
    op: Literal["bits"]
    indices: tuple[Bit, ...]


class _Constant(Record):
    op: Literal["constant"]
    value: Count


class _Apply(Record):
    op: Literal["apply"]
    function: StrictStr
    operands: tuple[Expression, ...]
    width: Annotated[Bit, Field(ge=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        wanted = 1 if one_of("function", self.function, FUNCTIONS) in _UNARY else 2
        if len(self.operands) != wanted:
            raise ValueError(
                f"{self.function} takes {wanted} operand(s), got {len(self.operands)}."
            )
        return self


Expression = Annotated[_Bits | _Constant | _Apply, Field(discriminator="op")]


class _Play(Record):
    op: Literal["play"]
    channel: Channel
    samples: tuple[Amplitude, ...]
    dt: Annotated[Number, Field(gt=0)]
    couplers: tuple[Coupler, ...]


class _MultiPlay(Record):
    op: Literal["chord"]
    plays: tuple[_Play, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        MultiPlay(tuple(Play(p.channel, p.samples, p.dt, p.couplers) for p in self.plays))
        return self


class _Kick(Record):
    op: Literal["kick"]
    channel: Channel
    area: Amplitude


class _Wait(Record):
    op: Literal["wait"]
    duration: Duration
    couplers: tuple[Coupler, ...]


class _ShiftFrame(Record):
    op: Literal["shift_frame"]
    subsystem: Subsystem
    angle: Number


class _Readout(Record):
    op: Literal["readout"]
    ancilla: Ancilla
    bit: Bit | None
    duration: Duration
    frames: tuple[tuple[_ShiftFrame, ...], tuple[_ShiftFrame, ...]]
    overlap: Duration = 0.0


class _Reset(Record):
    op: Literal["reset"]
    ancilla: Ancilla


class _Initialize(Record):
    op: Literal["initialize"]
    modes: tuple[Mode, ...]
    amplitudes: tuple[Amplitude, ...]

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if len(set(self.modes)) != len(self.modes):
            raise ValueError(f"modes must differ, got {list(self.modes)}.")
        levels = math.prod(_device(info).cutoffs[mode] for mode in self.modes)
        if len(self.amplitudes) != levels:
            raise ValueError(f"These modes take {levels} amplitudes, got {len(self.amplitudes)}.")
        return self


class _FockDigit(Record):
    mode: Mode
    digit: Count

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        top_level = _device(info).cutoffs[self.mode] - 1
        whole_number("digit", self.digit, 0, top_level.bit_length() - 1)
        return self


class _MeasureFock(_FockDigit):
    op: Literal["measure_fock"]
    bit: Bit


class _ResetFock(_FockDigit):
    op: Literal["reset_fock"]


class _Mark(Record):
    op: Literal["mark"]
    label: StrictStr
    levels: tuple[Count, ...]
    allowance: Annotated[Number, Field(ge=0)]
    ground: tuple[Ancilla, ...] | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if len(self.levels) != _device(info).num_modes:
            raise ValueError(f"levels takes one value per mode, got {list(self.levels)}.")
        return self


class _Span(Record):
    op: Literal["span"]
    label: StrictStr
    mode: Mode
    ancilla: Ancilla | None
    rows: Annotated[tuple[tuple[Amplitude, ...], ...], Field(min_length=1)]
    allowance: Annotated[Number, Field(ge=0)]
    other_modes: tuple[Mode, ...] = ()
    other_cutoffs: tuple[Count, ...] = ()

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        modes, cutoffs = (self.mode, *self.other_modes), _device(info).cutoffs
        if len(set(modes)) < len(modes):
            raise ValueError(f"A span names a mode twice: {list(modes)}.")
        if self.other_cutoffs != tuple(cutoffs[m] for m in self.other_modes):
            raise ValueError("other_cutoffs must be the device's cutoffs of other_modes.")
        length = math.prod(cutoffs[m] for m in modes) * (1 if self.ancilla is None else 2)
        if any(len(row) != length for row in self.rows):
            raise ValueError(f"Each of the rows takes {length} amplitudes.")
        return self


class _BosonAdded(Record):
    op: Literal["boson_added"]
    mode: Mode


class _Store(Record):
    op: Literal["store"]
    target: _Bits
    value: Expression


class _If(Record):
    op: Literal["if"]
    condition: Expression
    body: tuple[Operation, ...]
    orelse: tuple[Operation, ...]


class _While(Record):
    op: Literal["while"]
    condition: Expression
    body: tuple[Operation, ...]


class _Repeat(Record):
    op: Literal["repeat"]
    count: Count
    body: tuple[Operation, ...]


class _Jump(Record):
    op: Literal["break", "continue"]


Operation = Annotated[
    _Play
    | _MultiPlay
    | _Kick
    | _Wait
    | _ShiftFrame
    | _Readout
    | _Reset
    | _Initialize
    | _MeasureFock
    | _ResetFock
    | _Mark
    | _Span
    | _BosonAdded
    | _Store
    | _If
    | _While
    | _Repeat
    | _Jump,
    Field(discriminator="op"),
]


class _Report(Record):
    name: StrictStr
    rounds: Count
    duration: Duration
    infidelity: Number
    worst_infidelity: Number
    noisy_infidelity: Number | None
    pulses: Count | None = None
    fits: tuple[StrictStr, ...] = ()


class ScheduleRecord(Record):
    """All of the file but its format, version and device."""

    num_clbits: Bit
    registers: tuple[tuple[StrictStr, tuple[Bit, ...]], ...]
    reports: tuple[_Report, ...]
    operations: tuple[Operation, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, bits in self.registers:
            if any(bit >= self.num_clbits for bit in bits):
                raise ValueError(f"Register {name!r} has bits past num_clbits={self.num_clbits}.")
        self._check_body(self.operations, in_loop=False)
        return self

    def _check_body(self, operations: tuple[Record, ...], in_loop: bool) -> None:
        for each in operations:
            if isinstance(each, _Jump) and not in_loop:
                raise ValueError(f"A {each.op!r} stands outside any loop.")
            if (bit := getattr(each, "bit", None)) is not None and bit >= self.num_clbits:
                raise ValueError(
                    f"A measurement writes bit {bit}, past num_clbits={self.num_clbits}."
                )
            inner = getattr(each, "body", ()) + getattr(each, "orelse", ())
            self._check_body(inner, in_loop or isinstance(each, _While | _Repeat))
