"""What lowering says about each instruction."""

from dataclasses import dataclass

from qiskit_bosonic_qsp._units import with_unit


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
    """

    name: str
    rounds: int
    duration: float
    infidelity: float
    worst_infidelity: float
    noisy_infidelity: float | None = None

    def __repr__(self) -> str:
        worst, noisy = self.worst_infidelity, self.noisy_infidelity or 0.0
        return (
            f"<{self.name}: {self.rounds} rounds, {with_unit(self.duration, 's')}, "
            f"infidelity {self.infidelity:.1e}"
            + (f", at worst {worst:.1e}" if worst > self.infidelity else "")
            + (f", with noise {noisy:.1e}>" if noisy > self.infidelity else ">")
        )
