"""Our waveforms, pulses and operations, added to a lab's QUA configuration."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from qiskit_bosonic_qsp._checks import suggestion
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.export.qua.config_checks import check_cores, check_latency, check_reset
from qiskit_bosonic_qsp.export.qua.plan import OPX, Plan, tables_of
from qiskit_bosonic_qsp.export.signals import name_of
from qiskit_bosonic_qsp.export.tables import Samples
from qiskit_bosonic_qsp.export.tracks import ZERO, channel_of

# The largest sample: of an analog output in volts, of one in amplified mode, and of a microwave
# output as a fraction of its full-scale power's amplitude.
_ANALOG_RANGE, _AMPLIFIED_RANGE, _MICROWAVE_RANGE = 0.5, 2.5, 1.0
# In 16 bits the highest sample is this fraction of the range.
_HIGHEST = 1 - 2**-15
_SINGLE_INPUTS = ("singleInput", "multipleInputs", "singleInputCollection")
_ALWAYS_ON = {"samples": [(1, 0)]}


@dataclass(frozen=True)
class _Wiring:
    """What an element's ports ask of its pulses.

    Attributes:
        single: Whether it has one input, in place of I and Q.
        fast: Whether a port samples at 2 GS/s.
        marker: The digital waveform that opens its switch or triggers its upconverter.
    """

    single: bool
    full_range: float
    fast: bool
    marker: str | None


def extended(base: Mapping[str, Any], plan: Plan) -> dict[str, Any]:
    """Return a copy of `base` that holds all that the plan plays."""
    if not isinstance(base, Mapping) or not isinstance(base.get("elements"), Mapping):
        raise TypeError("base must be the lab's QUA configuration: a dict with 'elements'.")
    config = copy.deepcopy(dict(base))
    for output, name in plan.elements.items():
        channel = channel_of(output)
        element = _element(config, plan.elements[channel], channel)
        if output != channel:
            element = _copy(element, plan.elements[channel]) | config["elements"].get(name, {})
        columns = (c for table in tables_of(plan.groups) for c in table[output])
        pulses = dict.fromkeys(column.samples for column in columns if column.samples != ZERO)
        operations = dict(element.get("operations", {}))
        if pulses:
            wiring = _wiring(config, element, name)
            if wiring.single and system_of(plan.device).charges(channel):
                raise ValueError(
                    f"{channel} carries a phase, and element {name!r} has a single input. Give it "
                    "an element with I and Q."
                )
            operations |= {name_of(samples): _pulse(config, samples, wiring) for samples in pulses}
        # Elements of a configuration often share one table of operations, so each gets its own.
        config["elements"][name] = {**element, "operations": operations}
    check_cores(config, plan)
    check_reset(config, plan)
    check_latency(config, plan)
    return config


def _element(config: Mapping[str, Any], name: str, channel: str) -> dict[str, Any]:
    if name not in config["elements"]:
        cure = suggestion(name, config["elements"])
        raise ValueError(f"base has no element {name!r}, for {channel}. {cure}")
    element = dict(config["elements"][name])
    if element.get("sticky") or element.get("hold_offset"):
        raise ValueError(f"Element {name!r} is sticky, so its pulses would add up.")
    return element


def _copy(element: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return an element on the same ports and at the same frequency, which can play beside it."""
    if "oscillator" in element:
        raise ValueError(
            f"Predistorted pulses overlap on element {name!r}, so copies of it play them, each "
            "with its own frame. Give it an intermediate_frequency in place of a shared oscillator."
        )
    return {key: copy.deepcopy(v) for key, v in element.items() if key not in ("core", "thread")}


def _wiring(config: dict[str, Any], element: Mapping[str, Any], name: str) -> _Wiring:
    ports = [_port(config, address) for address in _addresses(config, element)]
    ranges = {
        _AMPLIFIED_RANGE if p.get("output_mode") == "amplified" else _ANALOG_RANGE for p in ports
    }
    if len(ranges) > 1:
        raise ValueError(f"The ports of element {name!r} differ in output_mode. Give them one.")
    return _Wiring(
        single=any(key in element for key in _SINGLE_INPUTS),
        full_range=_MICROWAVE_RANGE if "MWInput" in element else max(ranges, default=_ANALOG_RANGE),
        fast=any(port.get("sampling_rate") == 2e9 for port in ports),
        marker=_marker(config, element),
    )


def _addresses(config: Mapping[str, Any], element: Mapping[str, Any]) -> list[Any]:
    """Return the analog outputs that drive an element, directly or through an Octave."""
    addresses = [element.get("mixInputs", {}).get(part) for part in ("I", "Q")]
    for key in (*_SINGLE_INPUTS, "MWInput"):
        inputs = element.get(key, {})
        addresses += [inputs.get("port"), *inputs.get("inputs", {}).values()]
    for name, number in element.get("RF_inputs", {}).values():
        octave = config.get("octaves", {}).get(name, {})
        output = _numbered(octave.get("RF_outputs", {}), number)
        addresses += [output.get("I_connection"), output.get("Q_connection")]
        if module := octave.get("connectivity"):
            module = (module,) if isinstance(module, str) else module
            addresses += [(*module, 2 * number - 1), (*module, 2 * number)]
    return [address for address in addresses if address]


def _port(config: Mapping[str, Any], address: Any) -> Any:
    name, *slot, number = address
    module = config.get("controllers", {}).get(name, {})
    if slot and "fems" in module:
        module = _numbered(module["fems"], slot[0])
    return _numbered(module.get("analog_outputs", {}), number)


def _numbered(table: Mapping[Any, Any], number: int | str) -> Any:
    """Return an entry whose key is a number, or its text if the table has been through JSON."""
    return next((entry for key, entry in table.items() if str(key) == str(number)), {})


def _marker(config: dict[str, Any], element: Mapping[str, Any]) -> str | None:
    """Return the lab's marker on this element if it suits any length, or else one that does."""
    pulses = (config.get("pulses", {}).get(p, {}) for p in element.get("operations", {}).values())
    names = [pulse["digital_marker"] for pulse in pulses if pulse.get("digital_marker")]
    if not names and not element.get("digitalInputs"):
        return None
    waveforms = config.setdefault("digital_waveforms", {})
    # A length of 0 holds a level until the pulse ends.
    for level in (1, 0):
        for name in names:
            samples = waveforms.get(name, {}).get("samples")
            if samples and not samples[-1][1] and {value for value, _ in samples} == {level}:
                return str(name)
    waveforms[name := name_of(_ALWAYS_ON)] = copy.deepcopy(_ALWAYS_ON)
    return name


def _pulse(config: dict[str, Any], samples: Samples, wiring: _Wiring) -> str:
    parts = {
        "single" if wiring.single else "I": _waveform(config, (s.real for s in samples), wiring)
    }
    if not wiring.single:
        parts["Q"] = _waveform(config, (s.imag for s in samples), wiring)
    pulse = {"operation": "control", "length": max(len(samples), OPX.shortest), "waveforms": parts}
    if wiring.marker:
        pulse["digital_marker"] = wiring.marker
    config.setdefault("pulses", {})[name := name_of(pulse)] = pulse
    return name


def _waveform(config: dict[str, Any], values: Iterable[float], wiring: _Wiring) -> str:
    # Adding 0.0 turns -0.0 into it, which would otherwise get a name of its own.
    samples = [wiring.full_range * min(max(value, -1.0), _HIGHEST) + 0.0 for value in values]
    waveform: dict[str, Any] = {"type": "arbitrary", "samples": samples}
    if wiring.fast:
        waveform["sampling_rate"] = 1e9
    if len(set(samples)) == 1:
        waveform = {"type": "constant", "sample": samples[0]}
    config.setdefault("waveforms", {})[name := name_of(waveform)] = waveform
    return name
