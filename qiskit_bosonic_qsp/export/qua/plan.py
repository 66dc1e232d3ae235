"""What an OPX is to play, worked out and checked before its library is asked for anything."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from qiskit_bosonic_qsp.export.steps import Segment
from qiskit_bosonic_qsp.export.tracks import Controller, Outputs, Track
from qiskit_bosonic_qsp.pulses.schedule import Schedule

OPX = Controller("QUA", dt=1e-9, granularity=4, shortest=16, extra="qua")


@dataclass(frozen=True)
class Feedback:
    """The lab's side of a readout. Times are in samples.

    Attributes:
        readout: Emits the measurement of an ancilla, and returns a QUA boolean.
        latency: From the start of that until a pulse can depend on it.
        reset: The name of the ancillas' π pulse.
    """

    readout: Callable[[int], Any] | None
    latency: int | None
    reset: str | None
    reset_length: int


@dataclass(frozen=True)
class Plan:
    """A schedule, the lab's element for each channel, and the tracks of each segment."""

    schedule: Schedule
    outputs: Outputs
    elements: Mapping[str, str]
    tracks: Mapping[Segment, Mapping[str, Track]]
    feedback: Feedback


def name_of(samples: object) -> str:
    """Return a name that follows from the content, so that exports can share one configuration."""
    return f"bqsp_{hashlib.sha256(repr(samples).encode()).hexdigest()[:16]}"
