"""Warnings about what lowering cannot make good."""

from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.circuit.markers import Begin
from qiskit_bosonic_qsp.synthesis.plain.errors import idle_infidelity
from qiskit_bosonic_qsp.transpiler.ancilla_states import Excited
from qiskit_bosonic_qsp.transpiler.stretch import Setting, Stretch


class Cautions:
    """Follows which modes may hold photons, and warns once about each kind of exposure."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._given: set[tuple[str, int]] = set()
        self.filled: set[int] = set()

    def check_options(self, begin: Begin) -> None:
        """Warn about options that come too late for an instruction."""
        for name in begin.unmet(self._setting.options):
            self._warn(
                (name, 0),
                f"The option {name} does not reach {begin.report.name}, which is lowered already. "
                "Pass the logical circuit, or give the option to the backend before transpile.",
            )

    def check_ancilla_gate(self, name: str, stretch: Stretch, ancilla: int) -> None:
        """Warn if photons detune a one-qubit gate."""
        exposed = self.filled.intersection(stretch.modes)
        if exposed and stretch.infidelity > self._setting.options.tolerance:
            self._warn(
                ("detuned", ancilla),
                f"{name} on ancilla {ancilla} is a plain pulse, tuned for empty modes. Photons in "
                f"mode {min(exposed)} detune it: its infidelity over the promised levels is "
                f"{stretch.infidelity:.1e}. Shorten pulse_duration, or use a fitted instruction.",
            )

    def check_bystanders(self, name: str, stretch: Stretch, excited: Excited) -> None:
        """Warn about what the rest of the device does while the pulses play."""
        if not stretch.duration:
            return
        system, levels = self._setting.system, self._setting.levels
        for ancilla in sorted(excited):
            if coupled := self.filled.intersection(system.always_on(ancilla)):
                self._warn(
                    ("entangled", ancilla),
                    f"Ancilla {ancilla} may be excited during {name}, so chi entangles it with "
                    f"mode {min(coupled)} meanwhile. Reset it first, or switch the coupling off.",
                )
        for mode in sorted(self.filled.difference(stretch.modes)):
            error = idle_infidelity(system.kerr[mode], levels[mode], stretch.duration)
            if error > self._setting.options.tolerance:
                self._warn(
                    ("kerr", mode),
                    f"Mode {mode} idles during {name}, where its Kerr costs an infidelity of "
                    f"{error:.1e} over the promised levels. A SNAPGate can undo those phases.",
                )

    def _warn(self, key: tuple[str, int], message: str) -> None:
        if key not in self._given:
            self._given.add(key)
            warn(message)
