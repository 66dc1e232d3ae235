"""Our waveforms, pulses and operations, added to a lab's QUA configuration."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from qiskit_bosonic_qsp._checks import suggestion
from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.device import system_of
from qiskit_bosonic_qsp.export.qua.plan import OPX, Plan, name_of
from qiskit_bosonic_qsp.export.steps import measurements
from qiskit_bosonic_qsp.export.tracks import Piece

# An OPX's analog output spans [-0.5, 0.5), in 16 bits.
FULL_RANGE = 0.5
_HIGHEST = FULL_RANGE - 2**-16
_SINGLE_INPUTS = ("singleInput", "multipleInputs")


def extended(base: Mapping[str, Any], plan: Plan) -> dict[str, Any]:
    """Return a copy of `base` that holds all that the plan plays."""
    if not isinstance(base, Mapping) or not isinstance(base.get("elements"), Mapping):
        raise TypeError("base must be the lab's QUA configuration: a dict with 'elements'.")
    config = copy.deepcopy(dict(base))
    for channel, name in plan.elements.items():
        if name not in config["elements"]:
            cure = suggestion(name, config["elements"])
            raise ValueError(f"base has no element {name!r}, for {channel}. {cure}")
        element = config["elements"][name]
        if element.get("sticky") or element.get("hold_offset"):
            raise ValueError(f"Element {name!r} is sticky, so its pulses would add up.")
        single = any(key in element for key in _SINGLE_INPUTS)
        pieces = [p for tracks in plan.tracks.values() for p in tracks[channel] if not p.is_wait]
        if single and pieces and system_of(plan.schedule.device).charges(channel):
            raise ValueError(
                f"{channel} carries a phase, and element {name!r} has a single input. Give it an "
                "element with I and Q."
            )
        # Elements of a configuration often share one table of operations.
        operations = {name_of(piece.samples): _pulse(config, piece, single) for piece in pieces}
        config["elements"][name] = {
            **element,
            "operations": {**element.get("operations", {}), **operations},
        }
    _check_reset(config, plan)
    return config


def _pulse(config: dict[str, Any], piece: Piece, single: bool) -> str:
    parts = {"single" if single else "I": _waveform(config, (s.real for s in piece.samples))}
    if not single:
        parts["Q"] = _waveform(config, (s.imag for s in piece.samples))
    length = OPX.shortest if piece.is_constant else piece.length
    pulse = {"operation": "control", "length": length, "waveforms": parts}
    config.setdefault("pulses", {})[name := name_of(pulse)] = pulse
    return name


def _waveform(config: dict[str, Any], values: Iterable[float]) -> str:
    # Adding 0.0 turns -0.0 into it, which would otherwise get a name of its own.
    samples = [min(max(FULL_RANGE * value, -FULL_RANGE), _HIGHEST) + 0.0 for value in values]
    waveform: dict[str, Any] = {"type": "arbitrary", "samples": samples}
    if len(set(samples)) == 1:
        waveform = {"type": "constant", "sample": samples[0]}
    config.setdefault("waveforms", {})[name := name_of(waveform)] = waveform
    return name


def _check_reset(config: Mapping[str, Any], plan: Plan) -> None:
    if (reset := plan.feedback.reset) is None:
        return
    for step in (each for each in measurements(plan.schedule.operations) if each.reset):
        name = plan.elements[channel_name("ancilla", step.readout.ancilla)]
        pulse = config["elements"][name]["operations"].get(reset)
        if pulse not in config.get("pulses", ()):
            raise ValueError(f"Element {name!r} has no operation {reset!r}, given as reset.")
        if (length := config["pulses"][pulse]["length"]) != plan.feedback.reset_length:
            raise ValueError(
                f"{reset!r} on {name!r} lasts {length} ns, and the export allows "
                f"{plan.feedback.reset_length} ns. Give to_qua reset_duration={length}e-9."
            )
