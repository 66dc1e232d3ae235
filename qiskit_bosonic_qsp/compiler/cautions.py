"""Warnings about what lowering cannot make good."""

import math
from collections.abc import Callable

import numpy as np

from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Followed, Occupancy
from qiskit_bosonic_qsp.compiler.writers.bystanders import idle_errors
from qiskit_bosonic_qsp.compiler.writers.plain import rotation_error
from qiskit_bosonic_qsp.compiler.writers.stretch import Setting, Stretch
from qiskit_bosonic_qsp.program.program import Step
from qiskit_bosonic_qsp.program.steps import Gaussian, Rotation, StateMap
from qiskit_bosonic_qsp.pulses import operations as op

# About what a plain pulse on a transmon loses with no photons at all.
_PLAIN_PULSE_ERROR = 1e-4
# Simulation has the real state, and finer limits.
_OUTSIDE_INPUTS, _MISSING_PHOTONS = 1e-2, 1e-2


class Cautions:
    """Follows which modes may hold photons, and keeps the worst exposure of each kind."""

    def __init__(self, filled: set[int]) -> None:
        self._worst: dict[object, tuple[float, str]] = {}
        self._filled = filled

    def note(self, step: Step) -> None:
        """Take note of the modes that `step` may fill."""
        if isinstance(step, Gaussian | op.Initialize):
            self._filled.update(step.modes)
        elif isinstance(step, StateMap):
            self._filled.add(step.mode)

    def check_rotation(
        self, stretch: Stretch, step: Rotation, met: Callable[[], Occupancy]
    ) -> None:
        """Warn if photons detune a one-qubit gate. `met` finds the state, which takes time."""
        setting = stretch.setting
        exposed = self._filled.intersection(setting.system.always_on(step.ancilla))
        if not exposed:
            return
        error = stretch.infidelity
        if met() is not setting.occupancy:
            error = rotation_error(setting, step, met())
        if error > max(setting.options.tolerance, _PLAIN_PULSE_ERROR):
            self.add(
                ("detuned", step.ancilla),
                error,
                f"{step.name} on ancilla {step.ancilla} is a plain pulse, tuned for empty modes. "
                f"Photons in mode {min(exposed)} detune it, for an infidelity of {error:.1e}. "
                "Shorten pulse_duration, or use a fitted instruction.",
            )

    def check_cutoff(self, step: Gaussian, met: Occupancy) -> None:
        """Warn if a displacement throws the followed state against the cutoff."""
        if len(step.modes) > 1 or not (isinstance(met, Followed) and met.reached):
            return
        (mode,), alpha = step.modes, step.alpha
        before, after = (each.populations(mode) for each in (met, met.after(step)))
        gained = 2 * (met.field(mode).conjugate() * alpha).real + abs(alpha) ** 2
        photons = float(before @ np.arange(len(before))) + gained
        if (missing := photons - float(after @ np.arange(len(after)))) > _MISSING_PHOTONS:
            self.add(
                ("cutoff", mode),
                missing,
                f"{step.name} brings mode {mode} to {photons:.3g} photons on average, which "
                f"cutoff={met.system.cutoffs[mode]} cannot hold, so what follows is fitted for "
                "the wrong state. Raise the cutoff.",
            )

    def check_inputs(self, step: StateMap, met: Occupancy) -> None:
        """Warn if the followed state is not among the inputs that a map states."""
        if step.inputs is None or not (isinstance(met, Followed) and met.reached):
            return
        outside = 1 - float(np.linalg.norm(step.inputs.conj() @ met.seen_by(step))) ** 2
        # The inputs may allow for damping, which the exact state lacks.
        strayed = 0.0 if met.strayed is None else float(met.strayed.sum())
        if outside > (math.sqrt(_OUTSIDE_INPUTS) + math.sqrt(strayed)) ** 2:
            self.add(
                ("inputs", step.mode),
                outside,
                f"{step.name} is compiled for its {len(step.inputs)} input state(s) of mode "
                f"{step.mode}, but the circuit brings a population of {outside:.2g} outside those, "
                "where its pulses do something else. Bring the state there first, or pass the "
                "initial_state that the circuit starts from.",
            )

    def check_bystanders(self, setting: Setting, name: str, stretch: Stretch) -> None:
        """Warn about what the rest of the device does while the pulses play."""
        for ancilla in sorted(setting.excited - {stretch.ancilla}):
            if coupled := self._filled.intersection(setting.system.always_on(ancilla)):
                self.add(
                    ("entangled", ancilla),
                    stretch.duration,
                    f"Ancilla {ancilla} may be excited during {name}, so chi entangles it with "
                    f"mode {min(coupled)} meanwhile. Reset it first, or switch the coupling off.",
                )
        cure = "Pass cancel_kerr=True to undo those phases."
        if setting.options.cancel_kerr:
            cure = "cancel_kerr cannot undo that, since its length depends on the outcome."
        for modes, error in idle_errors(setting, stretch).items():
            if error <= setting.options.tolerance or not self._filled.issuperset(modes):
                continue
            cost = f"costs an infidelity of {error:.1e} over the promised levels"
            self.add(
                modes,
                error,
                f"Mode {modes[0]} idles during {name}, where its Kerr {cost}. {cure}"
                if len(modes) == 1
                else f"The cross-Kerr of modes {modes[0]} and {modes[1]} acts during {name}, and "
                f"{cost}. Only a gate on an ancilla that feels both allows for it.",
            )

    def kerr_is_left(self, mode: int, error: float, blocked: bool) -> None:
        """Warn that `cancel_kerr` has failed, and whether an excited ancilla was in its way."""
        if mode in self._filled:
            cause = (
                "The gate that undoes Kerr needs its ancilla in |g>: reset it, if it may be "
                "excited."
                if blocked
                else "It gathers Kerr while that of other modes is undone, and the lengths of "
                "those gates did not settle. Promise fewer `levels`, or raise `tolerance`."
            )
            self.add(
                ("left", mode),
                error,
                f"cancel_kerr leaves an infidelity of {error:.1e} on mode {mode}. {cause}",
            )

    def add(self, kind: object, size: float, message: str) -> None:
        """Keep a warning, unless one of its kind is at least as large."""
        if kind not in self._worst or size > self._worst[kind][0]:
            self._worst[kind] = size, message

    def issue(self) -> None:
        """Give the warnings."""
        for _, message in self._worst.values():
            warn(message)
