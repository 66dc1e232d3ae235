"""What each output plays after each outcome of a readout: the cases of LabOne Q's match."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.export.laboneq.outcomes import CURE, Choice, Loop, Part
from qiskit_bosonic_qsp.export.steps import Segment
from qiskit_bosonic_qsp.export.tracks import ZERO, Controller, Outputs, Piece, Track
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.predistortion import settling_time
from qiskit_bosonic_qsp.pulses.timeline import detuning_shifts
from qiskit_bosonic_qsp.pulses.usage import channels_in

# LabOne Q joins short pieces itself, but not across the edge of a loop or a case.
SHF = Controller("LabOne Q", dt=0.5e-9, granularity=16, shortest=16, extra="laboneq")
SHORTEST_WAVEFORM = 32


@dataclass(frozen=True)
class Case:
    """What one output plays for one outcome: the reset pulse of an ancilla if any, then a track."""

    reset: int | None
    track: Track


Pair = tuple[Case, Case]


@dataclass
class Cases:
    """Finds the cases after each readout, and keeps to the one pair that an output can store.

    Attributes:
        flips: The samples in each ancilla's reset pulse.
    """

    outputs: Outputs
    flips: Mapping[int, int]
    stored: dict[str, Pair] = field(default_factory=dict)

    def overlap(self, choice: Choice) -> int:
        """Return the samples at the end of a readout that belong to its cases."""
        longest = max((self.flips[ancilla] for ancilla in choice.measurement.resets), default=0)
        return max(SHF.samples_in(longest * SHF.dt), SHORTEST_WAVEFORM)

    def after(self, choice: Choice, readout: op.Readout, device: Device) -> dict[str, Pair]:
        """Return each output's cases for the outcomes of one of the choice's readouts."""
        measurement, system, overlap = choice.measurement, system_of(device), self.overlap(choice)
        flip = self.flips[readout.ancilla] if readout.ancilla in measurement.resets else 0
        lengths = [int(length_of([case])) for case in choice.cases]
        if lengths[0] != lengths[1] and choice.later:
            warn(
                "LabOne Q makes both cases of a match equally long, so after an outcome of "
                f"{lengths.index(min(lengths))} the device idles for "
                f"{SHF.time(max(lengths) - min(lengths))} more than in the schedule. Add that "
                "delay to the shorter branch, so that compiling and simulating count it."
            )
        paddings = [(max(lengths) - length) * SHF.dt for length in lengths]
        zero, one = (
            self.outputs.tracks(
                (
                    op.Wait(overlap * SHF.dt),
                    *measurement.shifts(readout, system, outcome, flip * SHF.dt / 2),
                    *case.signals,
                    op.Wait(padding),
                    *detuning_shifts(system, padding),
                )
            )
            for outcome, (case, padding) in enumerate(zip(choice.cases, paddings, strict=True))
        )
        cases = {name: (Case(None, zero[name]), Case(None, one[name])) for name in zero}
        if flip:
            name = channel_name("ancilla", readout.ancilla)
            first, *rest = one[name]
            track = (replace(first, length=first.length - overlap), *rest)
            cases[name] = cases[name][0], Case(readout.ancilla, track)
        needed = choice.later | channels_in(s for case in choice.cases for s in case.signals)
        idle = Case(None, (Piece(0.0, ZERO, overlap + max(lengths)),))
        for name, pair in cases.items():
            if pair[0] == pair[1] or self.stored.setdefault(name, pair) == pair:
                continue
            if name in needed:
                parted = ""
                if settling := settling_time(device):
                    parted = (
                        "So are the pulses that overlap with a branch through the device's lines: "
                        f"put a delay of {with_unit(settling, 's')} after each branch. "
                    )
                raise ValueError(
                    f"LabOne Q stores one pair of cases per line, and {name} needs different ones "
                    f"after two readouts. Its reset and frame shift are part of a case. "
                    f"{parted}{CURE}"
                )
            # Nothing uses this line again, so it can do without its reset or its frame shift.
            cases[name] = idle, idle
        return cases


def length_of(parts: Iterable[Part]) -> float:
    """Return the samples that parts take, or infinity if they hold a readout."""
    return sum(
        round(sum(map(op.duration_of, part.signals)) / SHF.dt)
        if isinstance(part, Segment)
        else (part.count * length_of(part.body) if isinstance(part, Loop) else math.inf)
        for part in parts
    )
