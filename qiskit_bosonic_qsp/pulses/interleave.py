"""Operations on separate channels, merged into one sequence that plays them at the same time."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

from qiskit_bosonic_qsp.pulses import operations as op

SAME_TIME = 1e-6
"""Two times that differ by less than this many samples differ only by rounding."""


def interleaved(lanes: Iterable[Iterable[op.Operation]], dt: float) -> Iterator[op.Operation]:
    """Yield operations that play all `lanes` at once. No branch or loop in them may take time.

    Time is cut wherever an operation of any lane ends, which must be between two samples.
    """
    queues, least = [deque(lane) for lane in lanes], SAME_TIME * dt
    while True:
        readouts = []
        for queue in queues:
            while queue and op.duration_of(queue[0]) <= least:
                yield queue.popleft()
            if queue and isinstance(first := queue[0], op.Readout):
                readouts.append(first)
                queue[0] = op.Wait(first.duration)
        if not (queues := [queue for queue in queues if queue]):
            return
        heads = [cast(op.Drive | op.Wait, queue.popleft()) for queue in queues]
        time = min(head.duration for head in heads)
        count, couplers = round(time / dt), tuple(c for head in heads for c in head.couplers)
        plays = [
            replace(play, samples=play.samples[:count], couplers=couplers)
            for head in heads
            if isinstance(head, op.Drive)
            for play in head.plays
        ]
        # Where nothing else plays, the last readout takes this slice of time itself.
        absorbs = bool(readouts) and not (plays or couplers)
        for place, readout in enumerate(readouts, 1):
            own = time if absorbs and place == len(readouts) else 0.0
            if readout.duration - own > least:
                readout = replace(readout, duration=own, overlap=readout.duration - own)
            yield readout
        if not absorbs:
            yield op.together(plays) if plays else op.Wait(time, couplers)
        for queue, head in zip(queues, heads, strict=True):
            if head.duration - time > least:
                queue.appendleft(_remainder(head, time, count))


def _remainder(operation: op.Drive | op.Wait, time: float, count: int) -> op.Drive | op.Wait:
    if isinstance(operation, op.Wait):
        return replace(operation, duration=operation.duration - time)
    return op.together(replace(play, samples=play.samples[count:]) for play in operation.plays)
