"""A list of schedules that one program plays in turn."""

from collections.abc import Sequence

from qiskit_bosonic_qsp.device.device import Device, each
from qiskit_bosonic_qsp.export.signals import check_schedule, checked_time
from qiskit_bosonic_qsp.pulses.schedule import Schedule

Schedules = Schedule | Sequence[Schedule]

# The default cooldown in lifetimes. It leaves a thousandth of the photons.
_LIFETIMES = 7
COOLDOWN_CURE = "Give cooldown in seconds, several times cavity_t1, or give the device cavity_t1."


def as_list(given: Schedules) -> list[Schedule]:
    """Return one schedule or several as a list, checked to be for one set of channels."""
    schedules = list(given) if isinstance(given, list | tuple) else [given]
    if not schedules:
        raise ValueError("The list of schedules is empty. Give at least one.")
    checked = [check_schedule(schedule) for schedule in schedules]
    sizes = [
        (s.device.kind, s.device.anti, s.device.num_modes, s.device.num_ancillas) for s in checked
    ]
    for index, size in enumerate(sizes):
        if size != sizes[0]:
            raise ValueError(
                f"Schedule {index} is for another kind or size of device than schedule 0. "
                "Export the two apart."
            )
    return checked


def cooldown_of(device: Device, given: float | None) -> float | None:
    """Return the wait after each shot, or None if the user and the device both leave it open."""
    if given is not None:
        return checked_time("cooldown", given)
    if None in (cavities := each(device, "cavity_t1")):
        return None
    return float(_LIFETIMES * max(*cavities, *(t1 or 0.0 for t1 in each(device, "ancilla_t1"))))
