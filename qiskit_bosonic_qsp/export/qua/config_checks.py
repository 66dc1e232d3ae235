"""Checks that a lab's QUA configuration can keep the timing that an export counts on."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.export.qua.plan import OPX, Plan


def check_cores(config: Mapping[str, Any], plan: Plan) -> None:
    """Refuse elements that cannot play at once, or that cannot have a frame each."""
    owners: dict[tuple[str, str], str] = {}
    for name in plan.elements.values():
        element = config["elements"][name]
        # A core was called a thread before qm-qua 1.2.2.
        shared = {
            "core": element.get("core", element.get("thread")),
            "oscillator": element.get("oscillator"),
        }
        for kind, value in shared.items():
            if value and (other := owners.setdefault((kind, value), name)) != name:
                raise ValueError(
                    f"Elements {other!r} and {name!r} share the {kind} {value!r}, but must play "
                    f"and wait side by side. Give each its own {kind}."
                )


def check_reset(config: Mapping[str, Any], plan: Plan) -> None:
    """Refuse a reset pulse that is missing, or not as long as the export allows."""
    if (reset := plan.feedback.reset) is None:
        return
    for ancilla in sorted({j for measurement in plan.measurements for j in measurement.resets}):
        name = plan.elements[channel_name("ancilla", ancilla)]
        pulse = config["elements"][name]["operations"].get(reset)
        if pulse not in config.get("pulses", ()):
            raise ValueError(f"Element {name!r} has no operation {reset!r}, given as reset.")
        if (length := config["pulses"][pulse]["length"]) != plan.feedback.reset_length:
            raise ValueError(
                f"{reset!r} on {name!r} lasts {length} ns, and the export allows "
                f"{plan.feedback.reset_length} ns. Give to_qua reset_duration={length}e-9."
            )


def check_latency(config: Mapping[str, Any], plan: Plan) -> None:
    """Refuse a latency that ends before the readout pulse has come back."""
    readout, latency = plan.feedback.readout, plan.feedback.latency
    if readout is None or latency is None:
        return
    pulses = config.get("pulses", {})
    lengths = {
        (name, operation): pulses[pulse]["length"] + element.get("time_of_flight", 0)
        for name, element in config["elements"].items()
        for operation, pulse in element.get("operations", {}).items()
        if pulses.get(pulse, {}).get("operation") == "measurement"
    }
    # The lab's function is tried out only where it matters which of these it plays.
    if latency >= max(lengths.values(), default=0):
        return
    shortest = min(lengths, key=lengths.__getitem__)
    for ancilla in sorted({r.ancilla for each in plan.measurements for r in each.readouts}):
        for name, operation in (_measured(readout, ancilla) & lengths.keys()) or {shortest}:
            if latency < (length := lengths[name, operation]):
                raise ValueError(
                    f"latency is {OPX.time(latency)}, but {operation!r} on {name!r} takes "
                    f"{OPX.time(length)} with its time of flight. The latency counts from the "
                    "start of the measurement, so it must be longer than that."
                )


def _measured(readout: Callable[[int], Any], ancilla: int) -> set[tuple[str, str]]:
    """Return each element and operation that `readout` measures, as far as that can be found."""
    try:
        qua = OPX.library("qm.qua")
        # A trial would close a program that the lab has open. Only then can this succeed.
        with suppress(OPX.library("qm.exceptions").NoScopeFoundException):
            qua.declare(int)
            return set()
        with qua.program() as trial:
            readout(ancilla)
    except Exception:  # The function may need variables or streams of the lab's own program.
        return set()
    found = (s.measure for s in trial.qua_program.script.body.statements if s.HasField("measure"))
    return {(measure.qe.name, measure.pulse.name) for measure in found}
