"""Pulses and waits as circuit instructions, whose matrices are what they do on the device.

They act on all the device's wires: the modes, then the ancillas. They are not `Gate`s, so that
Qiskit's optimiser never merges them, since fitted pulses are right only as a whole.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitError, Instruction
from qiskit.circuit.library import DiagonalGate, UnitaryGate
from scipy.linalg import polar

from qiskit_bosonic_qsp._checks import whole_number
from qiskit_bosonic_qsp._limits import MAX_SAMPLES, check_size
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.circuit.base import NamedInstruction, Value, checked_value, dense_definition
from qiskit_bosonic_qsp.circuit.params import is_symbolic
from qiskit_bosonic_qsp.circuit.registers import check_matrix_width, embedded
from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.fields import Field, as_tuples
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.native import Tone
from qiskit_bosonic_qsp.program.wires import padded_dims, width_of
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.blocks import unitary
from qiskit_bosonic_qsp.pulses.envelopes import Envelope, Pulse, ancilla_envelope, check_carrier

_VERSION = 3
# A lowered circuit holds hundreds of pulses, and QPY stores the definition of each.
_WIDEST_DEFINITION = 8


class DeviceInstruction(NamedInstruction):
    """An instruction on all a device's wires, whose last param holds its details.

    The details are versioned JSON in a byte array, the one kind of param that QPY stores and
    drawings leave out.
    """

    def __init__(
        self, values: Sequence[Value], system: System, label: str | None, **details: Any
    ) -> None:
        text = json.dumps(
            {"version": _VERSION, "system": _fields_of(system), **details}, default=np.generic.item
        )
        self._set_params([*values, np.frombuffer(text.encode(), dtype=np.uint8)], label)

    def _set_params(self, params: Sequence[Any], label: str | None) -> None:
        details = _decoded(params[-1].tobytes())
        widths = wire_count(details["system"]), details.get("num_clbits", 0)
        Instruction.__init__(self, self.NAME, *widths, params, label=label)

    @classmethod
    def _from_params(cls, params: Sequence[Any]) -> Self:
        instruction = cls.__new__(cls)
        instruction._set_params(params, None)
        return instruction

    @property
    def _details(self) -> dict[str, Any]:
        return _decoded(self.params[-1].tobytes())


class NativeInstruction(DeviceInstruction):
    """An instruction that the device plays as it stands."""

    def _step(self) -> Tone | op.Drive | op.Wait:
        raise NotImplementedError

    def to_matrix(self) -> Complex:
        """Return what it does. Leakage has no wires, so that is the nearest unitary without it."""
        check_matrix_width(self.num_qubits)
        system, step = self._details["system"], self._step()
        if isinstance(step, Tone) and step.needs_clock:
            raise CircuitError(
                "A detuned DrivePulse with continuous=True depends on its time, so it has no "
                "matrix. Use simulate()."
            )
        operation = step.operation() if isinstance(step, Tone) else step
        check_displacements(system, [operation])
        return matrix_on_wires(system, unitary(system, operation).toarray())

    def inverse(self, annotated: bool = False) -> Instruction:
        """Return the inverse as a matrix: the couplings do not run backwards, so it is no pulse."""
        return UnitaryGate(self.to_matrix().conj().T, label=f"{self.label or self.name}†")

    def _define(self) -> None:
        # A pulse that has no matrix has no definition either.
        with suppress(CircuitError):
            self.definition = dense_definition(self, _WIDEST_DEFINITION)


class DrivePulse(NativeInstruction):
    """One pulse of the device's shape on an ancilla, with the couplings on while it plays.

    Its signal is ``W(t) = θ exp(iφ) s(t) exp(-2πi Δ t)``, where the envelope s has the area of one
    radian, Δ is `detuning`, and t counts from the middle of the pulse. So it is ``RGate(θ, φ)`` for
    the photon number that shifts the ancilla's frequency by Δ. Append it to all the device's
    wires: the modes, then the ancillas.

    Args:
        theta: The area θ, in radians. May be a `Parameter`.
        phi: The axis φ, in radians. May be a `Parameter`.
        device: Whose pulse shape and Hamiltonian it has.
        ancilla: The index of the ancilla that it drives.
        detuning: The carrier in Hz, from the ancilla's frequency with empty modes. May be a
            `Parameter`.
        duration: The length in seconds, which is rounded to the device's time grid. May be a
            `Parameter`. None takes the device's `pulse_duration`.
        continuous: Whether t counts from the start of the schedule instead, so that the carrier
            keeps its phase from one pulse to the next.

    Raises:
        ValueError: If `detuning` is not below ``1/(2 dt)``, or `duration` rounds to no sample.
            For a `Parameter`, this is raised when the bound circuit is compiled.

    Example:
        >>> device = Device.dispersive(chi=-2e6, cutoff=2)
        >>> selective = DrivePulse(np.pi, 0, device, detuning=-2e6, duration=2e-6)
        >>> (abs(selective.to_matrix()[[2, 3], [0, 1]]) ** 2).round(2)  # P(e) for n = 0, 1
        array([0., 1.])
    """

    NAME = "drive_pulse"

    def __init__(
        self,
        theta: Value,
        phi: Value,
        device: Device,
        ancilla: int = 0,
        *,
        detuning: Value = 0.0,
        duration: Value | None = None,
        continuous: bool = False,
    ) -> None:
        system = system_of(device)
        ancilla = whole_number("ancilla", ancilla, 0, system.num_ancillas - 1)
        unit = Pulse(ancilla_envelope(device, ancilla), (1,))
        given = {"theta": theta, "phi": phi, "detuning": detuning}
        given |= {} if duration is None else {"duration": duration}
        values = [checked_value(name, value) for name, value in given.items()]
        flag = bool(Field("flag").check("continuous", continuous))
        tone = Tone(f"ancilla{ancilla}", 1.0, 0.0, unit, (), flag)
        self._describe(values, system, tone, granularity=device.granularity)
        self._unit_pulse(*(value if isinstance(value, float) else None for value in values[2:]))

    def _describe(self, values: Sequence[Value], system: System, tone: Tone, **more: Any) -> None:
        """`values` are θ and φ, and then any detuning and duration that replace the tone's."""
        pairs = zip(tone.unit.areas, tone.unit.frequencies, strict=True)
        super().__init__(
            values,
            system,
            f"Pulse {tone.channel}",
            channel=tone.channel,
            couplers=tone.couplers,
            envelope=asdict(tone.unit.envelope),
            tones=[(area.real, area.imag, frequency) for area, frequency in pairs],
            continuous=tone.continuous,
            **more,
        )

    def _unit_pulse(self, detuning: float | None = None, duration: float | None = None) -> Pulse:
        """Return the pulse for θ = 1 and φ = 0."""
        details = self._details
        envelope = Envelope(**details["envelope"])
        if duration is not None:
            step = details["granularity"] * envelope.dt
            steps = math.floor(_checked_duration(duration) / step + 0.5)
            if not steps:
                raise ValueError(
                    f"duration={duration:g} rounds to no sample. It is in seconds, and the "
                    f"shortest pulse on this device takes {with_unit(step, 's')}."
                )
            envelope = replace(envelope, samples=steps * details["granularity"])
            cure = "duration is in seconds."
            check_size("The number of samples in a pulse", envelope.samples, MAX_SAMPLES, cure)
        areas = tuple(complex(x, y) for x, y, _ in details["tones"])
        if detuning is None:
            return Pulse(envelope, areas, tuple(frequency for *_, frequency in details["tones"]))
        if envelope.samples:
            check_carrier("detuning", detuning, envelope.dt)
        return Pulse(envelope, areas, (detuning,))

    def _step(self) -> Tone:
        details = self._details
        theta, phi, *rest = self._values(self.params[:-1])
        unit, flag = self._unit_pulse(*rest), details.get("continuous", False)
        return Tone(details["channel"], theta, phi, unit, details["couplers"], flag)

    def __repr__(self) -> str:
        details, (theta, phi, *rest, _) = self._details, self.params
        carriers = rest[:1] or [frequency for *_, frequency in details["tones"]]
        shown = [f"theta={theta}", f"phi={phi}", f"channel={details['channel']}"]
        shown.append("detuning=" + ", ".join(_shown(carrier, "Hz") for carrier in carriers))
        shown += [f"duration={_shown(duration, 's')}" for duration in rest[1:]]
        shown += ["continuous=True"] if details.get("continuous") else []
        return f"DrivePulse({', '.join(shown)})"


class SampledPulse(NativeInstruction):
    """Any samples, on one channel or on several at once."""

    NAME = "sampled_pulse"

    def __init__(self, system: System, drive: op.Drive) -> None:
        signals = [(play.channel, as_pairs(play.samples)) for play in drive.plays]
        label = f"Pulse {' + '.join(channel for channel, _ in signals)}"
        super().__init__([], system, label, signals=signals, dt=drive.dt, couplers=drive.couplers)

    def _step(self) -> op.Drive:
        details = self._details
        return op.together(
            op.Play(channel, from_pairs(samples), details["dt"], details["couplers"])
            for channel, samples in details["signals"]
        )

    def __repr__(self) -> str:
        drive = self._step()
        channels = ", ".join(play.channel for play in drive.plays)
        return f"SampledPulse(channels=[{channels}], duration={with_unit(drive.duration, 's')})"


class CoupledWait(NativeInstruction):
    """Free evolution for `duration` seconds, with all of one ancilla's couplings on.

    It is ``exp(-2πi H duration)``, with H the undriven Hamiltonian in Hz. On an ideal dispersive
    device its definition is one controlled phase per mode wire. Append it to all the device's
    wires: the modes, then the ancillas.

    Args:
        duration: The time in seconds. May be a `Parameter`.
        device: Whose Hamiltonian acts.
        ancilla: The index of the ancilla whose switchable couplings are turned on.

    Raises:
        ValueError: If `duration` is negative or above 10 s.

    Example:
        >>> wait = CoupledWait(250e-9, Device.dispersive(chi=-2e6, cutoff=2))
        >>> wait.to_matrix().diagonal().real.round(6)  # |e, 1> changes its sign
        array([ 1.,  1.,  1., -1.])
    """

    NAME = "coupled_wait"

    def __init__(self, duration: Value, device: Device, ancilla: int = 0) -> None:
        system = system_of(device)
        ancilla = whole_number("ancilla", ancilla, 0, system.num_ancillas - 1)
        couplers = system.couplers(ancilla, range(system.num_modes))
        self._describe(checked_value("duration", duration), system, couplers)

    def _describe(self, duration: Value, system: System, couplers: Sequence[str]) -> None:
        known = isinstance(duration, float)
        label = f"Wait {with_unit(_checked_duration(duration), 's')}" if known else "Wait"
        super().__init__([duration], system, label, couplers=couplers)

    def __repr__(self) -> str:
        couplers = "".join(f", {name} on" for name in self._details["couplers"])
        return f"CoupledWait(duration={_shown(self.params[0], 's')}{couplers})"

    def _step(self) -> op.Wait:
        return op.Wait(_checked_duration(*self._values(self.params[:1])), self._details["couplers"])

    def to_matrix(self) -> Complex:
        """Return the unitary on the device's wires.

        Returns:
            A square matrix. On a dispersive device, the levels that the wires hold above the cutoff
            follow the same Hamiltonian.
        """
        if not self._details["system"].is_dispersive:
            return super().to_matrix()
        check_matrix_width(self.num_qubits)
        return np.diag(self._diagonal())

    def _diagonal(self) -> Complex:
        system, wait = self._details["system"], self._step()
        on_wires = replace(system, cutoffs=padded_dims(system.cutoffs), ancilla_levels=2)
        return np.asarray(np.exp(-2j * np.pi * wait.duration * on_wires.energies(wait.couplers)))

    def _define(self) -> None:
        system = self._details["system"]
        only_chi = all(term.name == "chi" for term in system.acting(self._details["couplers"]))
        circuit = QuantumCircuit(self.num_qubits)
        if system.is_dispersive and only_chi:
            for wire, ancilla, rate in _dispersive_shifts(system, self._details["couplers"]):
                circuit.cp(-2 * np.pi * rate * self.params[0], wire, ancilla)
        elif system.is_dispersive and not self.is_parameterized():
            circuit.append(DiagonalGate(self._diagonal().tolist()), circuit.qubits)
        else:
            circuit = dense_definition(self, _WIDEST_DEFINITION)
        self.definition = circuit


def instruction_for(system: System, step: Tone | op.Drive | op.Wait) -> NativeInstruction:
    """Return the instruction that plays a native step."""
    if isinstance(step, Tone):
        pulse = DrivePulse.__new__(DrivePulse)
        pulse._describe([step.theta, step.phi], system, step)
        return pulse
    if isinstance(step, op.Wait):
        wait = CoupledWait.__new__(CoupledWait)
        wait._describe(step.duration, system, step.couplers)
        return wait
    return SampledPulse(system, step)


def step_of(instruction: NativeInstruction) -> Tone | op.Drive | op.Wait:
    """Return what the instruction plays."""
    return instruction._step()


def as_pairs(values: Iterable[complex]) -> list[tuple[float, float]]:
    """Return complex numbers as JSON can hold them."""
    return [(value.real, value.imag) for value in values]


def from_pairs(pairs: Iterable[tuple[float, float]]) -> tuple[complex, ...]:
    """Invert `as_pairs`."""
    return tuple(complex(*pair) for pair in pairs)


def system_in(instruction: DeviceInstruction) -> System:
    """Return the Hamiltonian that the instruction was made for."""
    system: System = instruction._details["system"]
    return system


def wire_count(system: System) -> int:
    """Return the number of the device's wires.

    Where a Jaynes–Cummings mode fills its wires, one more at the end holds the level above.
    """
    return sum(map(width_of, system.mode_dims)) + system.num_ancillas


def check_displacements(system: System, operations: Iterable[op.Operation]) -> None:
    """Raise if a pulse displaces a mode so far that no state stays within the cutoff."""
    for play in op.plays_in(operations):
        kind, indices = parse_channel(play.channel)
        if kind != "mode":
            continue
        reach = np.abs(np.cumsum(op.alphas_of(play))).max(initial=0)
        if reach > 2 * math.sqrt(cutoff := system.cutoffs[indices[0]]):
            raise CircuitError(
                f"A pulse displaces mode {indices[0]} by {reach:.3g}, far past cutoff={cutoff}, so "
                "it has no matrix on those levels. Use simulate(), which follows such "
                "displacements if the device has max_photons."
            )


def matrix_on_wires(system: System, matrix: Complex) -> Complex:
    """Return the unitary on the device's wires that is nearest to one on the whole system."""
    held = np.flatnonzero((system.occupations[system.num_modes :] < 2).all(axis=0))
    widths = [*map(width_of, system.cutoffs), *(1,) * system.num_ancillas]
    indices, shift = np.zeros_like(held), 0
    for levels, width in zip(system.occupations[:, held], widths, strict=True):
        indices += (levels % 2**width << shift) + (levels >> width << sum(widths))
        shift += width
    kept = matrix if len(held) == system.dim else polar(matrix[np.ix_(held, held)])[0]
    return embedded(np.asarray(kept, dtype=complex), indices, wire_count(system))


def _dispersive_shifts(system: System, couplers: Sequence[str]) -> list[tuple[int, int, float]]:
    """Return the frequency by which each mode wire shifts each ancilla's wire."""
    digits = [(m, d) for m, cutoff in enumerate(system.cutoffs) for d in range(width_of(cutoff))]
    return [
        (wire, len(digits) + j, system.coupling[j][m] * 2**digit)
        for j in range(system.num_ancillas)
        for wire, (m, digit) in enumerate(digits)
        if system.coupling[j][m] and system.is_on(j, m, couplers)
    ]


def _shown(value: Value, unit: str) -> str:
    return str(value) if is_symbolic(value) else with_unit(float(value), unit)


def _checked_duration(duration: float) -> float:
    if not 0 <= duration <= 10:
        raise ValueError(f"duration is in seconds, and must be from 0 to 10; got {duration:g}.")
    return duration


_fields_of = lru_cache(maxsize=16)(asdict)


@lru_cache(maxsize=1024)
def _decoded(data: bytes) -> dict[str, Any]:
    details = json.loads(data, object_hook=lambda d: {k: as_tuples(v) for k, v in d.items()})
    if details["version"] > _VERSION:
        raise NotImplementedError("This circuit was lowered by a newer release. Upgrade to use it.")
    return {**details, "system": System(**details["system"])}
