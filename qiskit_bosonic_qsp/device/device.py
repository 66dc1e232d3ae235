"""The immutable description of a device."""

from __future__ import annotations

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from os import PathLike
from typing import Any

from qiskit_bosonic_qsp._checks import one_of, suggestion
from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.device.fields import FIELDS, expand, extent, shorten, shorten_pairs
from qiskit_bosonic_qsp.device.files import read_device, write_device
from qiskit_bosonic_qsp.device.line import NO_LINES, Line, checked_lines
from qiskit_bosonic_qsp.device.system import System

PULSE_SHAPES = ("gaussian", "cosine", "square")
KINDS = ("dispersive", "jaynes_cummings")
# Samples of a carrier this fast make a displacement 1.6e-4 too small, which no gate yet notices.
_CYCLES_PER_SAMPLE = 0.01

Values = float | Sequence[float]
OptionalValues = float | Sequence[float | None] | None
CouplingValues = Values | Sequence[Sequence[float]]
CouplingFlags = bool | Sequence[bool] | Sequence[Sequence[bool]]


@dataclass(frozen=True, kw_only=True, repr=False)
class Device:
    """Modes, ancillas, their couplings, control and noise. Frequencies in Hz, times in seconds.

    Build one with `dispersive`, `jaynes_cummings` or `from_file`, and vary it with `replace`.
    Each argument of those is an attribute; one that is the same for all modes or ancillas reads
    back as a single value.

    Example:
        >>> Device.dispersive(chi=-2.194e6, cutoff=16, kerr=-3.7e3)
        Device.dispersive(chi=-2.194 MHz, cutoff=16, kerr=-3.7 kHz)
    """

    kind: str
    cutoff: int | Sequence[int]
    chi: CouplingValues = 0.0
    coupling: float = 0.0
    anti: bool = False
    kerr: Values = 0.0
    chi_prime: CouplingValues = 0.0
    switchable: CouplingFlags
    ancilla_levels: int = 2
    anharmonicity: Values | None = None
    pulse_duration: float
    pulse_shape: str
    beam_splitter_duration: float | None = None
    dt: float
    max_drive: float | None
    readout_duration: float
    assignment_error: Values
    reset_error: Values
    cavity_t1: OptionalValues
    cavity_t2: OptionalValues
    ancilla_t1: OptionalValues
    ancilla_t2: OptionalValues
    ancilla_thermal: Values
    # A pickle from before these fields lacks them, and reads these defaults from the class.
    displacement_duration: float | None = None
    max_mode_drive: float | None = None
    granularity: int = 1
    ancilla_detuning: Values = 0.0
    cavity_thermal: Values = 0.0
    cross_kerr: float | Sequence[Sequence[float]] = 0.0
    max_photons: OptionalValues = None
    cavity_detuning: Values = 0.0
    excited_assignment_error: OptionalValues = None
    lines: Mapping[str, Line] = NO_LINES

    @classmethod
    def dispersive(
        cls,
        chi: CouplingValues,
        cutoff: int | Sequence[int],
        *,
        kerr: Values = 0.0,
        chi_prime: CouplingValues = 0.0,
        switchable: CouplingFlags = False,
        ancilla_levels: int = 2,
        anharmonicity: Values | None = None,
        pulse_duration: float = 16e-9,
        pulse_shape: str = "gaussian",
        beam_splitter_duration: float | None = None,
        dt: float = 1e-9,
        max_drive: float | None = None,
        readout_duration: float = 0.0,
        assignment_error: Values = 0.0,
        reset_error: Values = 0.0,
        cavity_t1: OptionalValues = None,
        cavity_t2: OptionalValues = None,
        ancilla_t1: OptionalValues = None,
        ancilla_t2: OptionalValues = None,
        ancilla_thermal: Values = 0.0,
        displacement_duration: float | None = None,
        max_mode_drive: float | None = None,
        granularity: int = 1,
        ancilla_detuning: Values = 0.0,
        cavity_thermal: Values = 0.0,
        cross_kerr: float | Sequence[Sequence[float]] = 0.0,
        max_photons: OptionalValues = None,
        cavity_detuning: Values = 0.0,
        excited_assignment_error: OptionalValues = None,
        lines: Mapping[str, Line] | None = None,
    ) -> Device:
        """Describe modes a that shift the frequency of ancillas b.

        ``H/h = chi a†a b†b + (kerr/2) a†²a² + (chi_prime/2) a†²a² b†b + (anharmonicity/2) b†²b²``
        ``+ ancilla_detuning b†b + cavity_detuning a†a + cross_kerr nA nB``

        Frequencies are in Hz, not rad/s, and times in seconds. An argument that belongs to each
        mode or each ancilla takes one value for all, or a sequence with one for each.

        Args:
            chi: The signed dispersive shift in Hz. A sequence gives several modes on one ancilla; a
                table [ancilla][mode] gives several ancillas, with 0 where there is no coupling.
                A mode may be coupled to no ancilla, but each ancilla needs a mode.
            cutoff: The number of Fock levels of each mode.
            kerr: Each mode's self-Kerr.
            chi_prime: The second-order shift, shaped like `chi`.
            switchable: Whether a coupling is off unless a gate needs it, shaped like `chi`.
            ancilla_levels: 2 for a qubit; more need `anharmonicity`.
            anharmonicity: Each ancilla's signed anharmonicity.
            pulse_duration: The length of one pulse, rounded to the time grid. 0 gives
                instantaneous rotations and exact waits.
            pulse_shape: ``"gaussian"``, ``"cosine"`` or ``"square"``. The first two carry a DRAG
                quadrature where the ancilla has more than two levels.
            beam_splitter_duration: The length of a beam-splitter pulse, if not `pulse_duration`.
            dt: The sample period.
            max_drive: A limit on the modulus of every drive sample, in Hz. On an ancilla that is
                the Rabi frequency.
            readout_duration: The length of a readout, its reset included.
            assignment_error: The probability that a readout records the wrong bit.
            reset_error: The probability that a reset leaves the ancilla in |e>.
            cavity_t1: Each mode's energy lifetime; None for no loss.
            cavity_t2: Each mode's coherence time; None for no pure dephasing.
            ancilla_t1: Each ancilla's energy lifetime.
            ancilla_t2: Each ancilla's coherence time.
            ancilla_thermal: The rate of thermal excitation times `ancilla_t1`, which is close to
                the excited population at rest.
            displacement_duration: The length of a pulse on a mode, if not `pulse_duration`.
            max_mode_drive: The limit on a mode's drive, in Hz, if not `max_drive`.
            granularity: Every pulse, wait and readout lasts a multiple of this many samples.
            ancilla_detuning: How far each ancilla's frequency lies above that of its drive.
            cavity_thermal: Each mode's mean photon number at rest.
            cross_kerr: The shift of one mode per photon in another: one value for every pair, or
                a symmetric table [mode][mode] with 0 on its diagonal.
            lines: The `Line` between the controller and the chip, by channel, as in
                ``{"mode0": Line(gain=0.95)}``. A channel that is left out is ideal.
            max_photons: How far pulses may displace each mode on the way, as a mean photon number.
                With it, fits and engines work in a frame that follows the mode's displacement, and
                `cutoff` counts the levels of that frame.
            cavity_detuning: How far each mode's frequency lies above that of its drive, at most
                0.01/`dt`.
            excited_assignment_error: The probability that |e> is recorded as 0, if it differs from
                `assignment_error`, which is then the probability that |g> is recorded as 1.

        Returns:
            The `Device`.

        Raises:
            ValueError: If a value is out of range. The message names it and its unit.

        Example:
            >>> Device.dispersive(chi=-2.2e6, cutoff=16, kerr=-4e3, ancilla_t1=100e-6).num_modes
            1
        """
        return cls(kind="dispersive", **_without_cls(locals()))

    @classmethod
    def jaynes_cummings(
        cls,
        coupling: float,
        cutoff: int,
        *,
        anti: bool = False,
        switchable: bool = False,
        pulse_duration: float = 0.0,
        pulse_shape: str = "square",
        dt: float = 1e-9,
        max_drive: float | None = None,
        readout_duration: float = 0.0,
        assignment_error: float = 0.0,
        reset_error: float = 0.0,
        cavity_t1: float | None = None,
        cavity_t2: float | None = None,
        ancilla_t1: float | None = None,
        ancilla_t2: float | None = None,
        ancilla_thermal: float = 0.0,
        displacement_duration: float | None = None,
        max_mode_drive: float | None = None,
        granularity: int = 1,
        cavity_thermal: float = 0.0,
        excited_assignment_error: float | None = None,
        max_photons: None = None,
        lines: Mapping[str, Line] | None = None,
    ) -> Device:
        """Describe one mode that exchanges quanta with one qubit.

        ::

            H/h = coupling (a |e><g| + a† |g><e|) + D(t) |e><e|

        The qubit's detuning D is driven. The coupling acts throughout a sequence, its detuning
        pulses included. It does not act while the ancilla is rotated or read, or the mode is
        displaced.

        Args:
            coupling: The exchange rate in Hz, which is half the vacuum Rabi splitting.
            cutoff: The number of Fock levels. Simulations hold one more, because the top level
                couples to it.
            anti: Whether g and e are exchanged, for the anti-Jaynes–Cummings (blue sideband)
                interaction.
            switchable: Whether the coupling is off during delays too.
            pulse_duration: The length of a pulse on the qubit, in seconds; 0 is instantaneous.
            pulse_shape: As for `dispersive`.
            dt: As for `dispersive`.
            max_drive: As for `dispersive`.
            readout_duration: As for `dispersive`.
            assignment_error: As for `dispersive`.
            reset_error: As for `dispersive`.
            cavity_t1: As for `dispersive`.
            cavity_t2: As for `dispersive`.
            ancilla_t1: As for `dispersive`.
            ancilla_t2: As for `dispersive`.
            ancilla_thermal: As for `dispersive`.
            displacement_duration: As for `dispersive`.
            max_mode_drive: As for `dispersive`.
            granularity: As for `dispersive`.
            cavity_thermal: As for `dispersive`.
            excited_assignment_error: As for `dispersive`.
            lines: As for `dispersive`.
            max_photons: Must be None, because large displacements help only a dispersive coupling.

        Returns:
            The `Device`.

        Example:
            >>> Device.jaynes_cummings(coupling=5e6, cutoff=4).cutoffs
            (4,)
        """
        return cls(kind="jaynes_cummings", **_without_cls(locals()))

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Device:
        """Read a device file, TOML or JSON by the suffix of `path`.

        Its keys are the arguments of `dispersive`, or with ``kind = "jaynes_cummings"`` those of
        `jaynes_cummings`. A value is a number in Hz or seconds, or text such as ``"-2.2 MHz"``.

        Args:
            path: A file whose name ends in ``.toml`` or ``.json``.

        Returns:
            The `Device` that it describes.

        Raises:
            ValueError: If the file describes no device. The message names the file and the key.
        """
        return read_device(path, constructors())

    def to_file(self, path: str | PathLike[str]) -> None:
        """Write a device file, TOML or JSON by the suffix of `path`.

        Args:
            path: A file whose name ends in ``.toml`` or ``.json``.
        """
        write_device(path, self.kind, arguments_of(self))

    def replace(self, **changes: Any) -> Device:
        """Return a copy with other values for some arguments.

        Args:
            **changes: Arguments of `dispersive` or `jaynes_cummings`, whichever made this device.

        Returns:
            A new `Device`. This one is unchanged.
        """
        arguments = arguments_of(self)
        for name in changes.keys() - arguments.keys():
            raise TypeError(f"A {self.kind} device has no {name!r}. {suggestion(name, arguments)}")
        device = dataclasses.replace(self, **changes)
        sampled = [name for name, line in self.lines.items() if len(line.response) > 1]
        if sampled and device.dt != self.dt and "lines" not in changes:
            warn(
                f"The response of {', '.join(sampled)} has one tap for each dt, so with another dt "
                "its reflections come at other times. Give lines for the new dt as well."
            )
        return device

    def noiseless(self) -> Device:
        """Return a copy without decoherence, and with faultless readout and reset.

        Returns:
            A new `Device` with the same Hamiltonian, on which only the pulses' own errors remain.
        """
        absent = ("cavity_t1", "cavity_t2", "ancilla_t1", "ancilla_t2", "excited_assignment_error")
        faults = ("ancilla_thermal", "cavity_thermal", "assignment_error", "reset_error")
        return self.replace(**dict.fromkeys(absent), **dict.fromkeys(faults, 0))

    @property
    def cutoffs(self) -> tuple[int, ...]:
        """The cutoff of each mode."""
        return tuple(each(self, "cutoff"))

    @property
    def num_modes(self) -> int:
        """The number of modes."""
        return max((extent(self.chi)[-1:] or (1,))[0], (extent(self.cutoff) or (1,))[0])

    @property
    def num_ancillas(self) -> int:
        """The number of ancillas."""
        shape = extent(self.chi)
        return shape[0] if len(shape) == 2 else 1

    def __post_init__(self) -> None:
        one_of("kind", self.kind, KINDS)
        one_of("pulse_shape", self.pulse_shape, PULSE_SHAPES)
        if not self.num_modes or not self.num_ancillas or 0 in extent(self.cutoff):
            raise ValueError("chi and cutoff must not be empty. Give one value per mode.")
        if self.kind == "jaynes_cummings" and self.num_modes > 1:
            raise ValueError("cutoff takes one value: a Jaynes–Cummings device has one mode.")
        expanded = {name: each(self, name) for name in arguments_of(self) if name in FIELDS}
        shortest = {name: shorten(value) for name, value in expanded.items()}
        # The shapes of these two count the modes and the ancillas, so they stay spelled out.
        if self.num_modes > 1:
            shortest.update(cutoff=expanded["cutoff"], chi=expanded["chi"][0])
        if self.num_ancillas > 1:
            shortest.update(chi=expanded["chi"])
        if "cross_kerr" in expanded:
            shortest.update(cross_kerr=shorten_pairs(expanded["cross_kerr"]))
        shortest.update(lines=checked_lines(self.lines, self.num_ancillas, self.num_modes, self.dt))
        for name, value in shortest.items():
            object.__setattr__(self, name, value)
        self._check_hamiltonian()
        self._check_controls()
        self._check_noise()

    def _check_hamiltonian(self) -> None:
        if self.kind == "dispersive" and not all(map(any, each(self, "chi"))):
            raise ValueError(
                "chi is 0 between an ancilla and every mode. Each ancilla needs a coupling, in Hz "
                "(2.2 MHz is 2.2e6)."
            )
        if self.kind == "jaynes_cummings" and self.max_photons is not None:
            raise ValueError(
                "max_photons needs a dispersive device: large displacements speed up a dispersive "
                "shift, not a Jaynes–Cummings exchange. Leave it out, or use Device.dispersive."
            )
        if self.ancilla_levels > 2 and None in each(self, "anharmonicity"):
            raise ValueError("ancilla_levels above 2 needs anharmonicity, in Hz (such as -236e6).")

    def _check_controls(self) -> None:
        step = f"dt={self.dt:g}"
        if self.granularity > 1:
            step = f"granularity={self.granularity} samples of {step}"
        for name in ("pulse_duration", "displacement_duration", "beam_splitter_duration"):
            if (duration := getattr(self, name)) and duration < grid_step(self) * (1 - 1e-9):
                raise ValueError(
                    f"{name}={duration:g} is shorter than {step} (both in seconds). "
                    "Lower dt, or use 0 for instantaneous pulses."
                )
        sampled = self.pulse_duration or self.displacement_duration or self.beam_splitter_duration
        if sampled and max(map(abs, each(self, "cavity_detuning"))) * self.dt > _CYCLES_PER_SAMPLE:
            raise ValueError(
                f"cavity_detuning must be within {_CYCLES_PER_SAMPLE / self.dt:g} Hz, or samples "
                f"of dt={self.dt:g} cannot follow its carrier. Tune the drive to the mode."
            )
        if self.max_drive and not self.pulse_duration:
            raise ValueError("max_drive cannot limit instantaneous pulses. Set pulse_duration.")
        if self.granularity > 1 and not self.pulse_duration:
            raise ValueError("granularity cannot time instantaneous pulses. Set pulse_duration.")
        if mode_drive_limit(self) and not mode_pulse_duration(self):
            limit = "max_mode_drive" if self.max_mode_drive else "max_drive"
            raise ValueError(
                f"{limit} cannot limit instantaneous displacements. Set displacement_duration."
            )

    def _check_noise(self) -> None:
        for part in ("cavity", "ancilla"):
            fields = (each(self, f"{part}_{name}") for name in ("t1", "t2", "thermal"))
            for t1, t2, thermal in zip(*fields, strict=True):
                if t1 and t2 and t2 > 2 * t1 * (1 + 1e-12):
                    raise ValueError(
                        f"{part}_t2={t2:g} exceeds twice {part}_t1={t1:g}, which no device can. "
                        "Both are in seconds."
                    )
                if thermal and not t1:
                    raise ValueError(f"{part}_thermal needs {part}_t1, in seconds, for its rate.")

    def __repr__(self) -> str:
        shown = (
            f"{name}={_readable(name, value)}"
            for name, value in arguments_of(self).items()
            if value not in (_parameters(self.kind)[name].default, NO_LINES)
        )
        return f"Device.{self.kind}({', '.join(shown)})"

    @cached_property
    def _system(self) -> System:
        interaction, coupling, switched = "dispersive", each(self, "chi"), each(self, "switchable")
        if self.kind == "jaynes_cummings":
            interaction = "anti_jc" if self.anti else "jc"
            coupling, switched = ((self.coupling,),), ((True,),)
        return System(
            interaction=interaction,
            cutoffs=self.cutoffs,
            kerr=each(self, "kerr"),
            coupling=coupling,
            chi_prime=tuple(
                tuple(value if rate else 0.0 for value, rate in zip(*rows, strict=True))
                for rows in zip(each(self, "chi_prime"), coupling, strict=True)
            ),
            switched=switched,
            ancilla_levels=self.ancilla_levels,
            anharmonicity=tuple(
                value if self.ancilla_levels > 2 else 0.0 for value in each(self, "anharmonicity")
            ),
            ancilla_detuning=each(self, "ancilla_detuning"),
            cross_kerr=each(self, "cross_kerr"),
            cavity_detuning=each(self, "cavity_detuning"),
        )


def constructors() -> dict[str, Callable[..., Device]]:
    """Return the constructor of each kind of device."""
    return {kind: getattr(Device, kind) for kind in KINDS}


@cache
def _parameters(kind: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(getattr(Device, kind)).parameters


def _without_cls(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name != "cls"}


def arguments_of(device: Device) -> dict[str, Any]:
    """Return the arguments that build `device` again."""
    return {name: getattr(device, name) for name in _parameters(device.kind)}


def each(device: Device, name: str) -> Any:
    """Return a field with one entry per mode, ancilla or coupling."""
    return expand(name, getattr(device, name), device.num_ancillas, device.num_modes)


def system_of(device: Device) -> System:
    """Return the device's Hamiltonian."""
    if not isinstance(device, Device):
        raise TypeError(f"device must be a Device, got {type(device).__name__}.")
    return device._system


def assignment_errors(device: Device) -> tuple[tuple[float, float], ...]:
    """Return, for each ancilla, the probabilities of recording |g> as 1 and |e> as 0."""
    fields = each(device, "assignment_error"), each(device, "excited_assignment_error")
    return tuple((g, g if e is None else e) for g, e in zip(*fields, strict=True))


def idle_couplers(device: Device) -> tuple[str, ...]:
    """Return the couplers that are on in a delay: a Jaynes–Cummings one that is not switchable."""
    system = system_of(device)
    return () if system.is_dispersive or device.switchable else system.couplers(0, [0])


def sample_count(device: Device, duration: float) -> int:
    """Return the whole number of samples nearest to `duration`."""
    return math.floor(duration / device.dt + 0.5)


def grid_step(device: Device) -> float:
    """Return the time of which every pulse and wait is a multiple."""
    return device.granularity * device.dt


def grid_samples(device: Device, duration: float) -> int:
    """Return the multiple of `granularity` samples that is nearest to `duration`."""
    return math.floor(duration / grid_step(device) + 0.5) * device.granularity


def on_grid(device: Device, duration: float) -> float:
    """Return `duration` as the device can time it: exact if it is ideal, else on its grid."""
    return grid_samples(device, duration) * device.dt if device.pulse_duration else duration


def mode_pulse_duration(device: Device) -> float:
    """Return the length that the device asks of a pulse on a mode."""
    own = device.displacement_duration
    return device.pulse_duration if own is None else own


def length_field(device: Device, channel: str) -> str:
    """Return the field that sets the length of a pulse on `channel`."""
    if channel.startswith("mixer"):
        return "beam_splitter_duration"
    own = channel.startswith("mode") and device.displacement_duration is not None
    return "displacement_duration" if own else "pulse_duration"


def mode_drive_limit(device: Device) -> float | None:
    """Return the limit on a mode's drive, in Hz."""
    return device.max_mode_drive or device.max_drive


def drive_limit(device: Device, channel: str) -> tuple[str, float | None]:
    """Return the field that limits the samples on `channel`, and its value in Hz."""
    if device.max_mode_drive and channel.startswith("mode"):
        return "max_mode_drive", device.max_mode_drive
    return "max_drive", device.max_drive


def _readable(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(_readable(name, entry) for entry in value)}]"
    if value and name in FIELDS and FIELDS[name].unit in ("Hz", "s"):
        return with_unit(value, FIELDS[name].unit)
    return repr(value)
