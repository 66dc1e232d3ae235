"""The pulses to play."""

from __future__ import annotations

import importlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_bosonic_qsp._limits import MAX_SAMPLES, check_size
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.device import Device, length_field, sample_count, system_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.files import read_schedule, write_schedule
from qiskit_bosonic_qsp.pulses.predistortion import predistorted_rows
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.pulses.sampled import Frames, frame_shifts, operations_from
from qiskit_bosonic_qsp.pulses.timeline import BRANCH_CURE, timeline


@dataclass(frozen=True, repr=False)
class Schedule:
    """An immutable pulse program, as `compile_schedule` returns it.

    `duration`, `frames` and `waveforms` raise `ValueError` where the answer depends on the outcome
    of a measurement.

    Attributes:
        device: The device it was compiled for.
        reports: One `LoweringReport` per lowered instruction, in circuit order.
        operations: The program. Its classes are internal.
        num_clbits: The circuit's classical bits. Bits past them hold classical variables.
        registers: The name and the bits of each classical register.
    """

    device: Device
    operations: tuple[op.Operation, ...]
    reports: tuple[LoweringReport, ...] = ()
    num_clbits: int = 0
    registers: tuple[tuple[str, tuple[int, ...]], ...] = ()

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return math.fsum(op.duration_of(event.operation) for event in timeline(self.operations))

    @property
    def frames(self) -> tuple[float, ...]:
        """For each mode, the φ with logical state = ``exp(iφn)`` physical state at the end."""
        return self._final_frames("mode", self.device.num_modes)

    @property
    def ancilla_frames(self) -> tuple[float, ...]:
        """The same as `frames`, for each ancilla."""
        return self._final_frames("ancilla", self.device.num_ancillas)

    def _final_frames(self, kind: str, count: int) -> tuple[float, ...]:
        final: dict[str, float] = {}
        for event in timeline(self.operations):
            final = event.frames
        angles = [final.get(f"{kind}{index}", 0.0) for index in range(count)]
        if any(map(math.isnan, angles)):
            raise ValueError(f"This schedule's frames depend on a measurement. {BRANCH_CURE}")
        return tuple(math.remainder(angle, 2 * math.pi) for angle in angles)

    def waveforms(self) -> dict[str, Complex]:
        """Return each channel's complex samples, one per `dt`, with all phase shifts folded in.

        ``"ancilla0"``, ``"mode0"``, ... hold W and E in Hz. Channels for detunings, beam splitters
        and switched couplings are there if the schedule uses them. What only a simulation can
        do, such as ``initialize`` on a mode, has no samples: it is left out, with a warning.

        These are the samples for the controller to play. On a device with `lines` they are
        predistorted, and the rows start earlier and end later than the schedule, as far as that
        needs.

        Returns:
            Equally long one-dimensional arrays, by channel.

        Raises:
            ValueError: If what plays depends on an outcome or has no samples, a line cannot be
                inverted, or a predistorted pulse passes a drive limit.

        Example:
            >>> from qiskit_bosonic_qsp import Line
            >>> device = Device.dispersive(chi=-2e6, cutoff=8, lines={"mode0": Line(gain=0.5)})
            >>> Schedule.from_waveforms({"mode0": [4e6, 2e6]}, device).waveforms()["mode0"].real
            array([4000000., 2000000.])
        """
        device, system = self.device, system_of(self.device)
        length = sample_count(device, self.duration)
        check_size("The number of samples per channel", length, MAX_SAMPLES, "Raise dt.")
        names = [f"ancilla{j}" for j in range(device.num_ancillas)]
        names += [f"mode{m}" for m in range(device.num_modes)]
        waveforms = {name: np.zeros(length, dtype=complex) for name in names}
        for event in timeline(self.operations):
            operation = event.operation
            if isinstance(operation, op.Kick):
                raise ValueError(
                    "Instantaneous pulses have no samples. Compile for a device whose "
                    f"{length_field(device, operation.channel)} is above 0."
                )
            if not isinstance(operation, op.Drive | op.Wait):
                continue
            start = sample_count(device, event.start)
            window = slice(start, start + sample_count(device, operation.duration))
            signals = dict.fromkeys(operation.couplers, np.ones(1, dtype=complex))
            if isinstance(operation, op.Drive):
                signals |= {play.channel: np.array(play.samples) for play in operation.plays}
            for channel, signal in signals.items():
                if channel not in waveforms:
                    waveforms[channel] = np.zeros(length, dtype=complex)
                waveforms[channel][window] = signal * event.phase_factor(system, channel)
        names_of = op.SIMULATION_ONLY_NAMES
        if ideal := {names_of[type(o)] for o in op.walk(self.operations) if type(o) in names_of}:
            warn(
                f"The waveforms leave out {' and '.join(map(repr, sorted(ideal)))} on a mode, "
                "which only a simulation can do. StatePreparationGate and PhotonNumberMeasure "
                "have pulses."
            )
        return predistorted_rows(waveforms, self.operations, device)

    @classmethod
    def from_waveforms(
        cls,
        waveforms: Mapping[str, ArrayLike],
        device: Device,
        *,
        frames: Frames = None,
        ancilla_frames: Frames = None,
    ) -> Schedule:
        """Return the schedule that plays samples from anywhere: the inverse of `waveforms`.

        Args:
            waveforms: Equally long rows of samples in Hz, one per `dt`, by channel. Channels that
                are left out are silent. Stretches in which all are 0 become waits.
            device: The device that they are for. Its `lines` act on the samples.
            frames: The free rotations ``exp(iφn)`` that complete the gate, if the pulses count on
                any: one φ per mode, as in `frames`.
            ancilla_frames: The same for the ancillas. They matter where one ends in a
                superposition.

        Returns:
            A schedule without reports or clbits.

        Raises:
            ValueError: If the device cannot play the samples.

        Example:
            >>> device = Device.dispersive(chi=-2e6, cutoff=8)
            >>> Schedule.from_waveforms({"ancilla0": [25e6] * 20 + [0] * 230}, device)
            <Schedule: 250 ns, 1 pulses, 0 readouts>
        """
        operations = operations_from(waveforms, device)
        operations += frame_shifts("frames", frames, "mode", device.num_modes)
        operations += frame_shifts("ancilla_frames", ancilla_frames, "ancilla", device.num_ancillas)
        return cls(device, tuple(operations))

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Schedule:
        """Read a schedule that `to_file` wrote.

        Args:
            path: The JSON file, of this release or an earlier one.

        Returns:
            The schedule, with its device and reports.

        Raises:
            ValueError: If the file is damaged or too new. The message names the file and the place.
        """
        return cls(**read_schedule(path))

    def to_file(self, path: str | PathLike[str]) -> None:
        """Write the whole schedule, its device included, as versioned JSON.

        Args:
            path: The file to write.
        """
        write_schedule(path, {field.name: getattr(self, field.name) for field in fields(self)})

    def to_instruction(self, label: str | None = None) -> Any:
        """Return these pulses as an instruction, so that gates and readouts can surround them.

        Append it to all the device's wires (the modes, then the ancillas) and to `num_clbits`
        clbits. The pulses play as they are, in the frames that the circuit has reached, and their
        own frame shifts carry on. The circuit must be compiled for a device with the same
        Hamiltonian and time grid; its noise and its lines may differ.

        Args:
            label: What drawings and messages call it.

        Returns:
            A ``qiskit.circuit.Instruction``, which goes through ``transpile`` and QPY.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit_bosonic_qsp import simulate
            >>> device = Device.dispersive(chi=-2e6, cutoff=4)
            >>> pi_pulse = Schedule.from_waveforms({"ancilla0": [25e6] * 20}, device)
            >>> circuit = QuantumCircuit(3, 1)
            >>> _ = circuit.append(pi_pulse.to_instruction(), range(3)), circuit.measure(2, 0)
            >>> round(simulate(circuit, device, engine="native").branches["1"].probability, 6)
            1.0
        """
        # By name, because the packages that handle pulses do not depend on those that use Qiskit.
        module = importlib.import_module("qiskit_bosonic_qsp.circuit.schedule_instruction")
        return module.ScheduleInstruction(self, label)

    def __repr__(self) -> str:
        operations = list(op.walk(self.operations))
        pulses = sum(isinstance(operation, op.Drive | op.Kick) for operation in operations)
        readouts = sum(isinstance(operation, op.Readout) for operation in operations)
        try:
            length = with_unit(self.duration, "s")
        except ValueError:
            length = "branching"
        lines = [f"<Schedule: {length}, {pulses} pulses, {readouts} readouts"]
        lines += [f"  {report!r}" for report in self.reports[:10]]
        if len(self.reports) > 10:
            lines.append(f"  and {len(self.reports) - 10} more")
        return "\n".join(lines) + ">"
