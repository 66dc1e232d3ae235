"""Predistorted pulses that overlap on a line, played by several elements on the same ports.

The sum of two overlapping pulses is no multiple of one waveform, so no table can play it. An OPX
adds up the elements of a port. So the pulses of a line are dealt out in turn to its element and to
copies of that, and each is predistorted alone.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from qiskit_bosonic_qsp.device.device import sample_count
from qiskit_bosonic_qsp.export.qua.plan import OPX
from qiskit_bosonic_qsp.export.tables import Samples, Tracks
from qiskit_bosonic_qsp.export.tracks import Outputs
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.filtered_flow import filtered
from qiskit_bosonic_qsp.pulses.predistortion import predistortion
from qiskit_bosonic_qsp.pulses.schedule import Schedule

# Each element takes cores, of which an OPX has few. Past this many for a line, overlaps are summed.
_MOST_ELEMENTS = 6

Pulses = set[tuple[str, Samples]]


def dealt_tracks(schedules: Sequence[Schedule], outputs: Outputs) -> list[list[Tracks]] | None:
    """Return the tracks of each schedule's segments, with ``"mode0+1"`` for a copy of an element.

    The result is None if a schedule loops, too many pulses overlap, or one passes the full scale.
    """
    if any(isinstance(o, op.While | op.Repeat) for s in schedules for o in op.walk(s.operations)):
        return None
    common = set.intersection(
        *({(p.channel, p.samples) for p in op.plays_in(s.operations)} for s in schedules)
    )
    needed: dict[str, int] = {}
    for schedule in schedules:
        for channel, number in _elements_needed(schedule, common).items():
            needed[channel] = max(needed.get(channel, 1), number)
    if not 1 < max(needed.values(), default=1) <= _MOST_ELEMENTS:
        return None
    dealt: list[list[Tracks]] = []
    for schedule in schedules:
        shares = [_share(schedule, common, needed, k) for k in range(max(needed.values()))]
        dealt.append(
            [
                {
                    f"{channel}+{copy}" if copy else channel: track
                    for copy, tracks in enumerate(segment)
                    for channel, track in tracks.items()
                    if copy < needed.get(channel, 1)
                }
                for segment in zip(
                    *(outputs.segments(each, joined=True) for each in shares), strict=True
                )
            ]
        )
    pieces = {p.samples for each in dealt for s in each for track in s.values() for p in track}
    return dealt if max(np.abs(samples).max() for samples in pieces) <= 1 else None


class _Turns:
    """Numbers the pulses of each line. Neighbours that all schedules have in common are one."""

    def __init__(self, common: Pulses) -> None:
        self._common = common
        self._last_was_common: dict[str, bool] = {}
        self._numbers: Counter[str] = Counter()

    def of(self, play: op.Play) -> int:
        channel, common = play.channel, (play.channel, play.samples) in self._common
        if channel in self._last_was_common and not (common and self._last_was_common[channel]):
            self._numbers[channel] += 1
        self._last_was_common[channel] = common
        return self._numbers[channel]


def _elements_needed(schedule: Schedule, common: Pulses) -> dict[str, int]:
    """Return for each line the fewest elements that leave each a wait between its turns."""
    filters, turns, time = predistortion(schedule.device).by_channel, _Turns(common), 0
    spans: dict[str, dict[int, tuple[int, int]]] = defaultdict(dict)
    for operation in op.walk(schedule.operations):
        end = time + sample_count(schedule.device, op.duration_of(operation))
        for play in operation.plays if isinstance(operation, op.Drive) else ():
            turn = turns.of(play)
            spans[play.channel][turn] = spans[play.channel].get(turn, (time, end))[0], end
        time = end
    needed = {}
    for channel, by_turn in spans.items():
        starts, ends = np.transpose(list(by_turn.values()))
        spread = len(filters[channel].taps) if channel in filters else 0
        gap = spread + 2 * OPX.granularity + OPX.shortest
        needed[channel] = next(n for n in count(1) if (starts[n:] - ends[:-n] >= gap).all())
    return needed


def _share(
    schedule: Schedule, common: Pulses, needed: dict[str, int], copy: int
) -> tuple[op.Operation, ...]:
    """Return the predistorted operations in which only the pulses of one element play."""
    turns = _Turns(common)

    def own(play: op.Play) -> op.Play:
        plays = turns.of(play) % needed[play.channel] == copy
        return play if plays else replace(play, samples=(0j,) * len(play.samples))

    kept = op.map_operations(
        schedule.operations,
        lambda o: [op.together(map(own, o.plays)) if isinstance(o, op.Drive) else o],
    )
    device = schedule.device
    return filtered(kept, schedule.num_clbits, predistortion(device), np.zeros(device.num_ancillas))
