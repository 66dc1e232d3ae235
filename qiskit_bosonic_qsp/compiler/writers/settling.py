"""The gates that undo idle Kerr where no other step can."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp.compiler.writers.stretch import Setting, Stretch
from qiskit_bosonic_qsp.compiler.writers.tables import Sequencer
from qiskit_bosonic_qsp.program.program import Settle
from qiskit_bosonic_qsp.synthesis.plain.errors import kerr_infidelity, kerr_slope

_MOST_ROUNDS = 4


def settling_pulses(
    setting: Setting, step: Settle, threshold: float, give_up: Callable[[int, float, bool], None]
) -> list[Stretch]:
    """Return the gates that leave each of the step's modes owing what it says.

    While one mode's gate plays the others idle, so each gate allows for those after it. Their
    lengths are known only once they are fitted, so the fits are repeated until those stay put.

    Args:
        setting: What the step meets.
        step: The request.
        threshold: The infidelity below which a turn of the frame does.
        give_up: Is told of each mode that is left above `threshold`, its infidelity, and whether an
            excited ancilla is why.
    """
    later = dict.fromkeys(step.modes, 0.0)
    for _ in range(_MOST_ROUNDS):
        stretches, ends = [], {}
        owed = [time - step.left * (m in step.modes) for m, time in enumerate(setting.owed)]
        for mode in step.modes:
            ahead = tuple(time + later[mode] * (m == mode) for m, time in enumerate(owed))
            stretches.append(stretch := _undoing(replace(setting, owed=ahead), mode, threshold))
            owed = list(owed_after(tuple(owed), stretch))
            ends[mode] = sum(each.duration for each in stretches)
        misses = {m: _miss(setting, m, owed[m])[1] for m in step.modes}
        found = {m: ends[step.modes[-1]] - ends[m] for m in step.modes}
        if max(misses.values()) <= threshold or found == later:
            break
        later = found
    turns = Stretch(setting)
    for mode, miss in misses.items():
        turns.turn_modes([mode], [_miss(setting, mode, owed[mode])[0]])
        if miss > threshold:
            give_up(mode, miss, _is_blocked(Sequencer(setting, (mode,))))
    return [*stretches, turns]


def owed_after(owed: tuple[float, ...], stretch: Stretch) -> tuple[float, ...]:
    """Return what each mode owes once `stretch` has played."""
    return tuple(
        time - stretch.repaid.get(mode, 0.0) + stretch.duration * (mode not in stretch.modes)
        for mode, time in enumerate(owed)
    )


def _undoing(setting: Setting, mode: int, threshold: float) -> Stretch:
    if _miss(setting, mode, setting.owed[mode])[1] > threshold:
        sequencer = Sequencer(setting, (mode,))
        if not _is_blocked(sequencer):
            return sequencer.gate(np.ones(sequencer.photons.shape[1], dtype=complex))
    return Stretch(setting)


def _is_blocked(sequencer: Sequencer) -> bool:
    return bool(sequencer.stretch().needs & sequencer.setting.excited)


def _miss(setting: Setting, mode: int, owed: float) -> tuple[float, float]:
    """Return the turn of the frame that best offsets the Kerr, and the infidelity that is left."""
    populations, angle = setting.occupancy.populations(mode), setting.system.kerr[mode] * owed
    turn = kerr_slope(populations, angle)
    return turn, kerr_infidelity(populations, angle, turn)
