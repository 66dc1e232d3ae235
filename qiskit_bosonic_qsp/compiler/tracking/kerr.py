"""The Kerr that modes gather while they idle, and where `cancel_kerr` must undo it.

A fitted step undoes what its modes owe at no cost. Elsewhere a `Settle` asks for a gate of its own:
before a step that neither commutes with Kerr nor absorbs it, wherever ways through the program
meet, and at the end.
"""

from collections.abc import Iterator

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.program.native import Delay, Read
from qiskit_bosonic_qsp.program.program import (
    Body,
    Box,
    Flow,
    Repeat,
    Settle,
    Step,
    While,
    takes_device,
    walk,
)
from qiskit_bosonic_qsp.program.steps import Gaussian, Rotation
from qiskit_bosonic_qsp.pulses import operations as op


def advance(kerr: float, duration: float, photons: Integers) -> Complex:
    """Return the factors that undo `duration` of Kerr."""
    return np.asarray(np.exp(1j * np.pi * kerr * duration * photons * (photons - 1)))


def with_settling(steps: Body, num_modes: int) -> Body:
    """Return the program's steps with a `Settle` wherever one is needed."""
    modes = tuple(range(num_modes))
    return (*_placed(steps, modes, 0.0), Settle(modes))


def _placed(steps: Body, modes: tuple[int, ...], at_head: float) -> Iterator[Step]:
    """`at_head` is what the modes owe at the head of the innermost loop."""
    for step in steps:
        if isinstance(step, Gaussian) and step.area:
            yield Settle(step.modes)
        elif isinstance(step, op.ResetFock | Conditional):
            yield Settle((step.mode,))
        elif isinstance(step, op.Break | op.Continue):
            yield Settle(modes, at_head)
        elif isinstance(step, Box):
            step = step.rebuilt(lambda body: _placed(body, modes, at_head))
        elif isinstance(step, While | Repeat) and not _adds_up(step):
            # The delay that ends a pass is left for the first gate of the next.
            head = _last_delay(step.bodies[0])
            yield Settle(modes, head)
            step = _closed(step, modes, head, head)
        elif isinstance(step, Flow) and not _adds_up(step):
            step = _closed(step, modes, at_head, 0.0)
        yield step


def _closed(step: Flow, modes: tuple[int, ...], at_head: float, left: float) -> Flow:
    return step.rebuilt(lambda body: (*_placed(body, modes, at_head), Settle(modes, left)))


def _adds_up(step: Flow) -> bool:
    """Return whether control flow always gathers the same Kerr, and absorbs none."""
    timed = [
        inner for inner in walk([step]) if takes_device(inner) or isinstance(inner, Read | op.Reset)
    ]
    if all(isinstance(inner, Flow) and not isinstance(inner, Box) for inner in timed):
        return True
    return all(
        isinstance(inner, Repeat | Box | Delay | op.Wait | Read | op.Reset | Rotation)
        for inner in timed
    )


def _last_delay(body: Body) -> float:
    last = next((step for step in reversed(body) if takes_device(step)), None)
    return last.duration if isinstance(last, Delay | op.Wait) else 0.0
