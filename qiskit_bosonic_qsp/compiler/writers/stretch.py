"""The native steps that stand for one logical step, while they are being written."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking.ancillas import Excited
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Occupancy
from qiskit_bosonic_qsp.device.device import Device, on_grid, system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.native import Phase, Read, Tone
from qiskit_bosonic_qsp.program.program import Body, If, Step
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import Apply, Bits, Constant
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.plain.rotations import Rotation, rotation_for

_NO_ANGLE = 1e-15

Caution = Callable[[object, float, str], None]
"""Takes the kind, the size and the text of a warning. The largest of each kind is given."""


@dataclass(frozen=True)
class Setting:
    """What one step meets.

    Attributes:
        occupancy: What the modes hold.
        excited: The ancillas that may be outside |g>.
        owed: For each mode, the seconds of idle Kerr that a fitted step should undo.
    """

    device: Device
    options: Options
    occupancy: Occupancy
    excited: Excited
    owed: tuple[float, ...]

    @property
    def system(self) -> System:
        """The device's Hamiltonian."""
        return system_of(self.device)

    @property
    def levels(self) -> tuple[int, ...]:
        """The number of levels of each mode that the pulses must get right."""
        return self.occupancy.levels


class Stretch:
    """Collects native steps, and what the report says about them.

    Attributes:
        noise: What noise adds to `infidelity`.
        optional: The part of `duration` that only one outcome takes.
        ancilla: The ancilla that the pulses drive, if any.
        modes: The modes whose Kerr and noise the errors allow for.
        repaid: For each mode, the seconds of idle Kerr that the pulses undo. It is negative where
            they leave Kerr behind.
        needs: The ancillas that must be in |g> before them.
        promised: The modes for which they rely on the promise of `levels`.
        leaves: What the modes hold afterwards, if that is known and has other photon numbers.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.steps: list[Step] = []
        self.phase = self.duration = self.infidelity = self.worst_infidelity = self.noise = 0.0
        self.optional = self._followed = 0.0
        self.rounds = 0
        self.ancilla: int | None = None
        self.modes: tuple[int, ...] = ()
        self.repaid: dict[int, float] = {}
        self.needs: frozenset[int] = frozenset()
        self.promised: tuple[int, ...] = ()
        self.leaves: Occupancy | None = None

    @property
    def body(self) -> Body:
        """The steps, with the global phase."""
        return (Phase(self.phase), *self.steps) if self.phase else tuple(self.steps)

    def add(self, *steps: Any) -> None:
        """Add operations of a schedule, on the device's own channels."""
        self.steps += steps
        self.duration += sum(map(op.duration_of, steps))

    def count_error(self, infidelity: float, worst: float = 0.0, noisy: float = 0.0) -> None:
        """Add to the predicted error: calibrated, at worst, and with noise."""
        self.infidelity += infidelity
        self.worst_infidelity += max(worst, infidelity)
        self.noise += max(noisy - infidelity, 0.0)

    def play(
        self, steps: Iterable[Pulse | float], channel: str, couplers: tuple[str, ...] = ()
    ) -> None:
        """Add pulses on one channel, and waits."""
        for step in steps:
            if isinstance(step, Pulse):
                self.steps.append(Tone.of(step, channel, couplers))
                self.duration += step.duration
            else:
                self.add(op.Wait(step, couplers))

    def rotate_ancilla(self, ancilla: int, matrix: Complex) -> Rotation:
        """Add a one-qubit gate as plain pulses, and return them."""
        rotation = rotation_for(Controls.of(self.setting.device, ancilla, ()), matrix)
        self.turn_ancilla(ancilla, rotation.before)
        self.play(rotation.pulses, f"ancilla{ancilla}")
        self.turn_ancilla(ancilla, rotation.after)
        self.phase += rotation.phase
        return rotation

    def turn_ancilla(self, ancilla: int, angle: float) -> None:
        """Add a shift of an ancilla's frame."""
        if abs(angle) > _NO_ANGLE:
            self.add(op.ShiftFrame(f"ancilla{ancilla}", float(angle)))

    def turn_modes(self, modes: Sequence[int], angles: Iterable[float]) -> None:
        """Add shifts of the modes' frames."""
        for mode, angle in zip(modes, angles, strict=True):
            if abs(angle) > _NO_ANGLE:
                self.add(op.ShiftFrame(f"mode{mode}", float(angle)))

    def follow_detunings(self) -> None:
        """Turn the frame of each idle ancilla that may be excited, after its detuning."""
        time, self._followed = self.duration - self._followed, self.duration
        for ancilla, detuning in enumerate(self.setting.system.ancilla_detuning):
            if ancilla in self.setting.excited - {self.ancilla}:
                self.turn_ancilla(ancilla, math.tau * detuning * time)

    def read(self, ancilla: int, bit: int) -> None:
        """Add a readout, which follows the detunings by itself."""
        self.steps.append(Read(ancilla, bit))
        duration = on_grid(self.setting.device, self.setting.device.readout_duration)
        self.duration += duration
        self._followed += duration

    def branch(self, bit: int, value: int, part: Stretch, other: Stretch | None = None) -> None:
        """Add `part` where `bit` has `value`, and `other` elsewhere."""
        if not part.steps:
            return
        condition = Bits((bit,)) if value else Apply("equal", (Bits((bit,)), Constant(0)))
        part.follow_detunings()
        self.steps.append(If((part.body, other.body if other else ()), condition))
        self.duration += part.duration
        self._followed += part.duration
        self.optional += 0.0 if other else part.duration
        self.rounds += part.rounds
        self.count_error(part.infidelity, part.worst_infidelity, part.infidelity + part.noise)
