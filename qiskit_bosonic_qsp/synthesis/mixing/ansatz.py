"""Sequences in the total photon number of two modes, of which the ancilla is coupled to one.

A beam splitter of rate G, tuned halfway between that mode's two frequencies, turns both modes
through a full circle in the time ``T = 1/√(G² + χ²/4)``, whatever the ancilla's state. All that
remains is the phase ``exp(-iπχT (nA + nB))`` on |e>, as if both modes had the shift χ/2. So the
closed forms for one mode with χ/2 are the starts, with the beam splitter on throughout.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from qiskit_bosonic_qsp._units import with_unit
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.methods import solve
from qiskit_bosonic_qsp.synthesis.mixing.layout import Layout
from qiskit_bosonic_qsp.synthesis.mixing.model import Mixing
from qiskit_bosonic_qsp.synthesis.model import Ansatz, Trial
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.solution import Action, Draft, Solution, SynthesisError
from qiskit_bosonic_qsp.synthesis.tables.starts import dispersive_starts

MAX_PHOTONS = 7
"""The largest total photon number. A step of the fit costs about its fourth power."""

# For each try at one closed form: the terms of the beam splitter's series for each round, and the
# weak pulses added to each. More of both undo the Kerr of more photons.
_FREEDOM = ((3, 0), (10, 0), (14, 8))
_CLOSED_FORMS = 2
# Amplitudes this close count as equal in the period of a start. The fit makes up the rest.
_ALIKE = 0.3


def synthesize_mixing(hardware: Hardware, goal: Goal, options: Options) -> Solution:
    """Return pulses for a table on two modes of which one has χ = 0. See `synthesize`."""
    if len(goal.levels) > 2:
        raise SynthesisError(
            "A mode with chi = 0 is reached through the beam splitter only while the ancilla feels "
            "no third mode. Make that mode's coupling switchable, or promise that it is empty."
        )
    cure = 'Pass levels="auto", or promise fewer `levels`'
    if (photons := goal.photons.sum(axis=0).max()) > MAX_PHOTONS:
        raise SynthesisError(
            f"Through the beam splitter it would be fitted on {photons} photons in both modes "
            f"together, past the limit of {MAX_PHOTONS}. {cure}."
        )
    with Effort(options.progress) as effort:
        ansatz = MixingAnsatz(hardware, goal.through_beam_splitter(), options, effort)
        found = solve(ansatz)
    least = found.infidelity if found else ansatz.least_infidelity
    if not found or least > ansatz.options.tolerance:
        raise SynthesisError(
            f"The best pulses found through the beam splitter, for up to {photons} photons, have "
            f"an infidelity of {least:.1e}, above tolerance={options.tolerance:g}. {cure}, or "
            "raise `tolerance`. It works best for gates that depend on the total photon number."
        )
    plays = (play for action in found.actions for play in getattr(action, "plays", ()))
    if (peak := max(np.abs(play.samples).max() for play in plays)) > (hardware.max_drive or np.inf):
        raise SynthesisError(
            f"Its pulses reach {with_unit(peak, 'Hz')}, above max_drive. Raise max_drive or "
            "pulse_duration."
        )
    return found


class MixingAnsatz(Ansatz):
    """The ancilla's pulses at fixed times, and one smooth pulse on the beam splitter."""

    name = "mixing"

    def __init__(self, hardware: Hardware, goal: Goal, options: Options, effort: Effort) -> None:
        super().__init__(hardware, goal, options, effort)
        self._chi = float(hardware.rates.sum())
        self.time_unit = 1 / abs(self._chi)
        one = replace(
            hardware.system.local(0, [0]), coupling=((self._chi / 2,),), chi_prime=((0.0,),)
        )
        self._effective = replace(hardware, system=replace(one, kerr=(0.0,)), resting=one, jumps=())
        ground, transitions = hardware.energies(np.eye(2, dtype=np.intp))
        (splitting,) = np.diff(ground + transitions / 2)
        self._carriers = hardware.carrier(goal.photons), -float(splitting)

    def model_on(self, copies: Sequence[Hardware]) -> Mixing:
        """See `Ansatz.model_on`."""
        return Mixing(copies, self.goal, self._carriers)

    def actions(self, draft: Draft) -> list[Action]:
        """See `Ansatz.actions`."""
        return Layout.of(self.hardware, draft, self._carriers).operations(draft)

    def duration(self, draft: Draft) -> float:
        """See `Ansatz.duration`."""
        return float(draft.waits.sum()) + len(draft.areas) * self.hardware.envelope.duration

    def ascending(self, tried: Sequence[Trial], rng: np.random.Generator) -> Iterator[Draft]:
        """Yield each closed form, with ever more freedom to correct it."""
        starts = dispersive_starts(self._effective, self._periodic_goal(), rng)
        for start in islice(starts, _CLOSED_FORMS):
            rounds = len(start.waits)
            period = start.waits[0] + self.hardware.envelope.duration
            rate = math.sqrt(max(period**-2 - self._chi**2 / 4, 0.0))
            series = np.array([math.tau * rate * period * rounds, 0.0])
            plain = Draft(np.outer(start.areas, [1, 0]), start.waits, series)
            for terms, pulses in _FREEDOM:
                yield self._widened(plain, terms * rounds, pulses)

    def stretched(self, draft: Draft, factor: float, rng: np.random.Generator) -> Draft:
        """Return a start with more pulses. Its length is set by χ, and stays."""
        assert draft.offsets is not None
        return self._widened(draft, len(draft.offsets), math.ceil(2 * factor))

    def _widened(self, draft: Draft, terms: int, pulses: int) -> Draft:
        """Return the same drives, with `terms` in the series and empty `pulses` in each wait."""
        assert draft.offsets is not None
        length, step = self.hardware.envelope.duration, self.hardware.grid_step
        areas, waits = [draft.areas[0]], list[float]()
        for wait, area in zip(draft.waits, draft.areas[1:], strict=True):
            count = min(pulses, int(wait / (length + step) / 2))
            edges = np.rint(np.linspace(0, wait - count * length, count + 2) / step)
            areas += [*np.zeros((count, 2)), area]
            waits += list(np.diff(edges) * step)
        series = np.pad(draft.offsets, (0, 2 * terms - len(draft.offsets)))
        return Draft(np.array(areas), np.array(waits), series)

    def _periodic_goal(self) -> Goal:
        """Return two periods of the goal on one mode, whose photon number stands for the total."""
        goal = self.goal
        totals, first = np.unique(goal.sectors[goal.inputs[0, 0] != 0], return_index=True)
        rows = goal.outputs[:, 0, goal.inputs[0, 0] != 0][:, first]
        for period in range(2, totals[-1] + 3):
            table = np.repeat(np.eye(2, 1, dtype=complex), period, axis=1)
            table[:, totals[::-1] % period] = rows[:, ::-1]
            if np.abs(table[:, totals % period] - rows).max() < _ALIKE:
                break
        return Goal.table(goal.kind, [2 * period], np.tile(table, 2)[:, None])
