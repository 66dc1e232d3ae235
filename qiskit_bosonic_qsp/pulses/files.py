"""Schedule files: a schedule's fields to and from the JSON that `schema` describes.

`Schedule` calls this module with its fields, so nothing here imports `Schedule`.
"""

import dataclasses
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from pydantic import ValidationError

from qiskit_bosonic_qsp import _files
from qiskit_bosonic_qsp._checks import suggestion
from qiskit_bosonic_qsp._limits import MAX_SCHEDULE_FILE_BYTES
from qiskit_bosonic_qsp.device.device import Device, arguments_of, constructors
from qiskit_bosonic_qsp.device.files import device_from_table, device_table
from qiskit_bosonic_qsp.pulses import classical, schema
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.report import LoweringReport

FORMAT = "qiskit-bosonic-qsp schedule"
VERSION = 3

_CLASSES: dict[str | None, type] = {
    "play": op.Play,
    "chord": op.MultiPlay,
    "kick": op.Kick,
    "wait": op.Wait,
    "shift_frame": op.ShiftFrame,
    "readout": op.Readout,
    "reset": op.Reset,
    "initialize": op.Initialize,
    "measure_fock": op.MeasureFock,
    "reset_fock": op.ResetFock,
    "mark": op.Mark,
    "span": op.Span,
    "boson_added": op.BosonAdded,
    "store": op.Store,
    "if": op.If,
    "while": op.While,
    "repeat": op.Repeat,
    "break": op.Break,
    "continue": op.Continue,
    "bits": classical.Bits,
    "constant": classical.Constant,
    "apply": classical.Apply,
    # Reports have a list to themselves, so they need no tag.
    None: LoweringReport,
}
_TAGS = {cls: tag for tag, cls in _CLASSES.items()}


def read_schedule(path: _files.FilePath) -> dict[str, Any]:
    """Return the fields of the schedule in a file."""
    with _files.naming(path):
        return schedule_from_text(_files.read_text(path, MAX_SCHEDULE_FILE_BYTES))


def write_schedule(path: _files.FilePath, fields: Mapping[str, Any]) -> None:
    """Write the file that `read_schedule` reads."""
    with _files.naming(path):
        _files.write_text(path, schedule_text(fields), MAX_SCHEDULE_FILE_BYTES)


def schedule_from_text(text: str) -> dict[str, Any]:
    """Return the fields of the schedule in a file's text."""
    document = _files.parse_json(text)
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise ValueError(f'It is no schedule file, which has "format": "{FORMAT}".')
    _files.check_version(version := document.pop("version", None), VERSION)
    if version == 1:
        _migrate_from_1(document)
    device = device_from_table(document.pop("device", None), constructors())
    program = _validated(document, device)
    return {"device": device} | {name: _decoded(value) for name, value in program}


def schedule_text(fields: Mapping[str, Any]) -> str:
    """Return the text of the file for a schedule's fields."""
    device = fields["device"]
    program = {name: _encoded(value) for name, value in fields.items() if name != "device"}
    # Better to fail now than to leave a file that fails when the schedule is gone.
    _validated(program, device)
    table = device_table(device.kind, arguments_of(device))
    document = {"format": FORMAT, "version": VERSION, "device": table, **program}
    return _files.json_text(document, spread=("operations", "reports"))


def _migrate_from_1(document: dict[str, Any]) -> None:
    """Give each report the field that version 2 added. Its other additions are new operations."""
    reports = document.get("reports")
    for report in reports if isinstance(reports, list) else ():
        if isinstance(report, dict):
            report.setdefault("noisy_infidelity", None)


def _encoded(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, tuple):
        return [_encoded(entry) for entry in value]
    if type(value) in _TAGS:
        tag = _TAGS[type(value)]
        names = (field.name for field in dataclasses.fields(value))
        return ({"op": tag} if tag else {}) | {n: _encoded(getattr(value, n)) for n in names}
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return value


def _decoded(value: object) -> object:
    if isinstance(value, tuple):
        return tuple(map(_decoded, value))
    if isinstance(value, schema.Record):
        fields = dict(value)
        cls = _CLASSES[fields.pop("op", None)]
        return cls(**{name: _decoded(entry) for name, entry in fields.items()})
    return value


def _validated(program: dict[str, Any], device: Device) -> schema.ScheduleRecord:
    try:
        return schema.ScheduleRecord.model_validate(program, context=device)
    except ValidationError as failure:
        error = failure.errors()[0]
    context = error.get("ctx", {})
    if error["type"] == "value_error":
        problem = str(context["error"])
    elif error["type"] == "union_tag_invalid":
        tags = [tag.strip("' ") for tag in context["expected_tags"].split(",")]
        problem = f"Unknown op {context['tag']!r}. {suggestion(context['tag'], tags)}"
    elif error["type"] == "recursion_loop":
        raise RecursionError
    elif error["type"] == "missing":
        problem = "It is missing."
    else:
        problem = f"{error['msg']}, got {error['input']!r:.80}."
    place = ".".join(map(str, error["loc"]))
    raise ValueError(f"At {place}: {problem}" if place else problem)
