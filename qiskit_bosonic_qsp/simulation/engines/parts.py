"""The parts of a device that a run leaves uncoupled. Each of them evolves alone."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.channels import parse_channel
from qiskit_bosonic_qsp.device.noise import Jump
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.pulses import operations as op

Run = tuple[op.Evolution, ...]


@dataclass(frozen=True)
class Part(System):
    """A system in which the subsystems that are not `inside` keep their names, but have one level.

    Attributes:
        inside: Positions in `dims`, in rising order.
    """

    inside: tuple[int, ...] = ()

    @classmethod
    def of(cls, system: System, inside: Iterable[int]) -> "Part":
        """Return the part of `system` at these positions."""
        terms = {field.name: getattr(system, field.name) for field in fields(System)}
        return cls(**terms, inside=tuple(sorted(inside)))

    @property
    def dims(self) -> tuple[int, ...]:
        """Levels held per subsystem: 1 for those outside."""
        return tuple(size if p in self.inside else 1 for p, size in enumerate(super().dims))

    def own(self, jumps: Sequence[Jump]) -> tuple[Jump, ...]:
        """Return the jumps that act inside."""
        return tuple(jump for jump in jumps if self.position(jump.subsystem) in self.inside)

    def share(self, run: Run) -> Run:
        """Return what `run` does inside, where pulses on other parts are only time that passes."""
        kept: list[op.Evolution] = []
        for operation in run:
            if isinstance(operation, op.ShiftFrame | op.Kick):
                name = operation.channel if isinstance(operation, op.Kick) else operation.subsystem
                kept += [operation] if self._holds(name) else []
                continue
            couplers = tuple(filter(self._holds, operation.couplers))
            plays = () if isinstance(operation, op.Wait) else operation.plays
            if own := [replace(p, couplers=couplers) for p in plays if self._holds(p.channel)]:
                kept.append(op.together(own))
            elif kept and isinstance(last := kept[-1], op.Wait) and last.couplers == couplers:
                kept[-1] = op.Wait(last.duration + operation.duration, couplers)
            else:
                kept.append(op.Wait(operation.duration, couplers))
        return tuple(kept)

    def _holds(self, channel: str) -> bool:
        return positions_of(self, channel) <= set(self.inside)


def channels_of(operation: op.Evolution) -> tuple[str, ...]:
    """Return the channels that an operation drives."""
    if isinstance(operation, op.Drive):
        return tuple(play.channel for play in operation.plays)
    return (operation.channel,) if isinstance(operation, op.Kick) else ()


def controls_of(run: Run) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the couplers that are on at some time in a run, and the channels that it drives."""
    timed = (each for each in run if isinstance(each, op.Drive | op.Wait))
    couplers = {name for each in timed for name in each.couplers}
    channels = {channel for each in run for channel in channels_of(each)}
    return tuple(sorted(couplers)), tuple(sorted(channels))


def positions_of(system: System, channel: str) -> set[int]:
    """Return the subsystems that a channel acts on."""
    kind, indices = parse_channel(channel)
    if kind in ("mode", "mixer"):
        return set(indices)
    return {system.num_modes + indices[0], *indices[1:]}


def parts_of(system: System, couplers: Sequence[str], channels: Sequence[str]) -> list[Part]:
    """Return the parts that no term of the Hamiltonian joins under these controls."""
    present = [p for p, size in enumerate(system.dims) if size > 1]
    links = [positions_of(system, channel) for channel in channels]
    links += [set(map(system.position, term.subsystems)) for term in system.acting(couplers)]
    groups = [{p} for p in present]
    for link in links:
        if joined := [group for group in groups if group & link]:
            groups = [group for group in groups if not group & link] + [set().union(*joined)]
    return [Part.of(system, group) for group in sorted(groups, key=min)]


def on_part(
    linear_map: Callable[[Complex], Complex],
    columns: Complex,
    part: Part,
    dims: Sequence[int],
    sides: int,
) -> Complex:
    """Apply a map of one part's states to those of the whole, by making columns of the rest.

    `sides` is 1 for kets and 2 for density matrices.
    """
    count = len(dims)
    axes = [side * count + count - 1 - p for side in range(sides) for p in part.inside[::-1]]
    front = range(len(axes))
    moved = np.moveaxis(columns.reshape(*tuple(dims)[::-1] * sides, -1), axes, front)
    mapped = linear_map(moved.reshape(part.dim**sides, -1)).reshape(moved.shape)
    return np.moveaxis(mapped, front, axes).reshape(columns.shape)
