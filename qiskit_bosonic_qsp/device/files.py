"""Device files: a constructor's arguments as TOML or JSON.

`Device` calls this module and hands it the constructors, so nothing here imports `Device`.
"""

import inspect
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from qiskit_bosonic_qsp import _files
from qiskit_bosonic_qsp._checks import known_options, one_of, real_number, suggestion
from qiskit_bosonic_qsp._limits import MAX_DEVICE_FILE_BYTES
from qiskit_bosonic_qsp.device.fields import FIELDS
from qiskit_bosonic_qsp.device.line import Line
from qiskit_bosonic_qsp.device.quantities import format_quantity, parse_quantity

# Each version only adds keys, whose defaults give the device that an earlier file describes.
VERSION = 3

_Built = TypeVar("_Built")

# What word processors, PDFs and web pages put in place of plain characters. Unicode's own
# normalisation is no use here: it would turn 10³ into 103.
_PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)
# TOML has no null.
_NONE = "none"


def read_device(path: _files.FilePath, constructors: Mapping[str, Callable[..., _Built]]) -> _Built:
    """Return the device in a file, built by the constructor of its kind."""
    with _files.naming(path):
        parse = _parse_toml if _is_toml(path) else _files.parse_json
        text = _files.read_text(path, MAX_DEVICE_FILE_BYTES)
        if text.lstrip().startswith("```"):
            raise ValueError("It starts with a Markdown code fence. Remove the lines of ```.")
        return device_from_table(parse(text.translate(_PLAIN)), constructors)


def write_device(path: _files.FilePath, kind: str, arguments: Mapping[str, Any]) -> None:
    """Write the file that `read_device` reads."""
    with _files.naming(path):
        if _is_toml(path):
            text = tomli_w.dumps(device_table(kind, arguments, none=_NONE))
        else:
            text = _files.json_text(device_table(kind, arguments))
        _files.write_text(path, text, MAX_DEVICE_FILE_BYTES)


def device_table(
    kind: str, arguments: Mapping[str, Any], none: str | None = None
) -> dict[str, Any]:
    """Return a file's keys and values. Defaults are spelled out, since a release may change one."""

    def written(name: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return [written(name, entry) for entry in value]
        if value is None:
            return none
        if name in FIELDS and FIELDS[name].unit in ("Hz", "s"):
            return format_quantity(value, FIELDS[name].unit)
        return value

    values = {name: written(name, value) for name, value in arguments.items() if name != "lines"}
    # An empty section at the end of a TOML file would take in any key that is added below it.
    if lines := arguments["lines"]:
        values["lines"] = {channel: _line_table(line) for channel, line in lines.items()}
    return {"version": VERSION, "kind": kind, **values}


def device_from_table(table: object, constructors: Mapping[str, Callable[..., _Built]]) -> _Built:
    """Return the device that a file's keys and values describe."""
    if not isinstance(table, dict):
        raise ValueError(f"A device is a table of keys such as chi and cutoff, got {table!r:.80}.")
    given = _files.unique_keys((_word(key), value) for key, value in table.items())
    version = given.pop("version", 1)
    if isinstance(version, str):
        version = parse_quantity("version", version.strip(), "count")
    _files.check_version(version, VERSION)
    kind = one_of("kind", _value("kind", given.pop("kind", "dispersive")), constructors)
    _check_keys(given, kind, constructors)
    return constructors[kind](**{name: _value(name, value) for name, value in given.items()})


def _check_keys(
    given: dict[str, Any], kind: str, constructors: Mapping[str, Callable[..., object]]
) -> None:
    known = {name: inspect.signature(build).parameters for name, build in constructors.items()}
    for key, value in given.items():
        if key in known[kind]:
            continue
        if others := [name for name in known if key in known[name]]:
            cure = f"It belongs to kind = {others[0]!r}."
        elif isinstance(value, dict):
            cure = "Put every key at the top level, with no sections other than lines."
        else:
            cure = suggestion(key, [*known[kind], "kind", "version"])
        raise ValueError(f"A {kind} device has no key {key!r} (set to {value!r:.80}). {cure}")
    for name, parameter in known[kind].items():
        if parameter.default is parameter.empty and name not in given:
            raise ValueError(f"{name} is missing. A {kind} device needs it.")


def _line_table(line: Line) -> dict[str, Any]:
    gain, *taps = ([n.real, n.imag] if n.imag else n for n in (line.gain, *line.response))
    return {"gain": gain, "delay": format_quantity(line.delay, "s"), "response": taps}


def _line(channel: str, table: object) -> Line:
    """Return the line in a table, whose complex numbers are ``[real, imaginary]``."""

    def number(value: Any) -> Any:
        if isinstance(value, list) and len(value) == 2:
            return complex(*(real_number("A real or an imaginary part", part) for part in value))
        return value

    try:
        if not isinstance(table, dict):
            raise ValueError(f"It must be a table of gain, delay and response, got {table!r:.80}.")
        given = _files.unique_keys((_word(key), value) for key, value in table.items())
        known_options(given, ("gain", "delay", "response"))
        delay, taps = given.get("delay", 0), given.get("response", [1])
        return Line(
            number(given.get("gain", 1)),
            parse_quantity("delay", delay.strip(), "s") if isinstance(delay, str) else delay,
            list(map(number, taps)) if isinstance(taps, list) else taps,
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"lines.{channel}: {error}") from None


def _value(name: str, value: object) -> object:
    if name == "lines" and isinstance(value, dict):
        return {channel: _line(channel, table) for channel, table in value.items()}
    if isinstance(value, list):
        return [_value(name, entry) for entry in value]
    if not isinstance(value, str):
        return value
    if name not in FIELDS:
        return _word(value)
    field, text = FIELDS[name], " ".join(value.translate(_PLAIN).split())
    if field.unit == "flag":
        return {"true": True, "false": False}.get(text.casefold(), value)
    if field.optional and text.casefold() in (_NONE, "null", "inf"):
        return None
    return parse_quantity(name, text, field.unit)


def _word(text: str) -> str:
    return "_".join(text.translate(_PLAIN).casefold().replace("-", " ").split())


def _is_toml(path: _files.FilePath) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix not in (".toml", ".json"):
        raise ValueError("The name of a device file must end in .toml or .json.")
    return suffix == ".toml"


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        # With a last newline, tomllib gives an error on the last line its line number too.
        return tomllib.loads(text + "\n")
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else "the last line"
        cure = (
            "A key is given twice."
            if "overwrite" in str(error)
            else 'Use a decimal point, and quotes around a value with a unit: chi = "-2.2 MHz".'
        )
        raise ValueError(f"It is not valid TOML: {error}, in {line!r:.200}. {cure}") from None
