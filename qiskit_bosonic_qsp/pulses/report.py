"""What lowering says about each instruction."""

from dataclasses import dataclass, field

from qiskit_bosonic_qsp._units import with_unit

# The digits of an infidelity below this come from rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, repr=False)
class LoweringReport:
    """The cost and the predicted error of one lowered instruction.

    Attributes:
        name: The instruction's name.
        rounds: The number of waits between its pulses.
        duration: Its length in seconds, any readout included.
        infidelity: Its coherent infidelity, averaged over states within `levels`. An ancilla that
            ends in the wrong state counts as an error here, even where the mode is right.
        worst_infidelity: The largest such value over `chi_spread` and `drive_spread`.
        noisy_infidelity: The predicted average infidelity under the device's noise, the coherent
            part included, and with an ancilla left excited as an error. None if none was made.
        pulses: The number of pulses that it plays. None in files from before this was recorded.
        fits: The values that its fits ended at, for `start_from`. Their format is internal.
    """

    name: str
    rounds: int
    duration: float
    infidelity: float
    worst_infidelity: float
    noisy_infidelity: float | None = None
    pulses: int | None = None
    fits: tuple[str, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        worst, noisy = self.worst_infidelity, self.noisy_infidelity or 0.0
        count, unit = (self.rounds, "round") if self.rounds else (self.pulses, "pulse")
        parts = [f"{count} {unit}{'s' * (count > 1)}"] if count else []
        parts += [with_unit(self.duration, "s"), f"infidelity {_shown(self.infidelity)}"]
        for label, error in (("at worst", worst), ("with noise", noisy)):
            if error > max(self.infidelity, _ROUNDING):
                parts.append(f"{label} {_shown(error)}")
        return f"<{self.name}: {', '.join(parts)}>"


def _shown(infidelity: float) -> str:
    return f"below {_ROUNDING:g}" if infidelity < _ROUNDING else f"{infidelity:.1e}"
