"""Warnings about what lowering cannot make good."""

from collections.abc import Callable

from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Occupancy
from qiskit_bosonic_qsp.compiler.writers.bystanders import idle_errors
from qiskit_bosonic_qsp.compiler.writers.plain import rotation_error
from qiskit_bosonic_qsp.compiler.writers.stretch import Setting, Stretch
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import Gaussian, Rotation, StateMap
from qiskit_bosonic_qsp.pulses import operations as op

# About what a plain pulse on a transmon loses with no photons at all.
_PLAIN_PULSE_ERROR = 1e-4


class Cautions:
    """Follows which modes may hold photons, and warns once about each kind of exposure."""

    def __init__(self, filled: set[int]) -> None:
        self._given: set[object] = set()
        self._filled = filled

    def note(self, step: Step) -> None:
        """Take note of the modes that `step` may fill."""
        if isinstance(step, Gaussian | op.Initialize):
            self._filled.update(step.modes)
        elif isinstance(step, StateMap):
            self._filled.add(step.mode)

    def check_rotation(
        self, setting: Setting, step: Rotation, met: Callable[[], Occupancy]
    ) -> None:
        """Warn if photons detune a one-qubit gate. `met` finds the state, which takes time."""
        exposed = self._filled.intersection(setting.system.always_on(step.ancilla))
        if not exposed or ("detuned", step.ancilla) in self._given:
            return
        error = rotation_error(setting, step, met())
        if error > max(setting.options.tolerance, _PLAIN_PULSE_ERROR):
            self.once(
                ("detuned", step.ancilla),
                f"{step.name} on ancilla {step.ancilla} is a plain pulse, tuned for empty modes. "
                f"Photons in mode {min(exposed)} detune it, for an infidelity of {error:.1e}. "
                "Shorten pulse_duration, or use a fitted instruction.",
            )

    def check_bystanders(self, setting: Setting, name: str, stretch: Stretch) -> None:
        """Warn about what the rest of the device does while the pulses play."""
        for ancilla in sorted(setting.excited - {stretch.ancilla}):
            if coupled := self._filled.intersection(setting.system.always_on(ancilla)):
                self.once(
                    ("entangled", ancilla),
                    f"Ancilla {ancilla} may be excited during {name}, so chi entangles it with "
                    f"mode {min(coupled)} meanwhile. Reset it first, or switch the coupling off.",
                )
        for modes, error in idle_errors(setting, stretch).items():
            if error <= setting.options.tolerance or not self._filled.issuperset(modes):
                continue
            cost = f"costs an infidelity of {error:.1e} over the promised levels"
            self.once(
                modes,
                f"Mode {modes[0]} idles during {name}, where its Kerr {cost}. Pass "
                "cancel_kerr=True to undo those phases."
                if len(modes) == 1
                else f"The cross-Kerr of modes {modes[0]} and {modes[1]} acts during {name}, and "
                f"{cost}. Only a gate on an ancilla that feels both allows for it.",
            )

    def kerr_is_left(self, mode: int, error: float) -> None:
        """Warn that `cancel_kerr` has failed."""
        if mode in self._filled:
            self.once(
                ("left", mode),
                f"cancel_kerr leaves an infidelity of {error:.1e} on mode {mode}. The gate that "
                "undoes Kerr needs its ancilla in |g>: reset it, if it may be excited.",
            )

    def once(self, key: object, message: str) -> None:
        """Warn, unless a warning with this key was given."""
        if key not in self._given:
            self._given.add(key)
            warn(message)
