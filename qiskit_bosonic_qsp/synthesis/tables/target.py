"""The one value that every logical phase gate and measurement reduces to."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.device.system import level_grid

Kind = Literal["gate", "measurement", "sorting", "controlled"]


@dataclass(frozen=True)
class Target:
    """The ancilla's wanted amplitudes, for each combination of Fock levels.

    The kind says which phases may come out differently, because frames can make up for them:

    - ``"gate"``, ``"measurement"``: each outcome has its own phase and mode rotations.
    - ``"controlled"``: the ancilla stays coherent, so the mode rotations are shared.
    - ``"sorting"``: every level's phase is free; the sequence is undone later.

    Attributes:
        levels: How many levels of each mode matter.
        read: Whether a readout follows, whose nonlinear phases the sequence must cancel.
    """

    kind: Kind
    levels: tuple[int, ...]
    data: bytes = field(repr=False)
    read: bool = False

    @classmethod
    def of(
        cls, kind: Kind, levels: tuple[int, ...], amplitudes: Complex, read: bool = False
    ) -> Target:
        """Build a target from an array shaped like `amplitudes`."""
        return cls(kind, levels, np.ascontiguousarray(amplitudes, dtype=complex).tobytes(), read)

    @classmethod
    def gate(cls, levels: tuple[int, ...], diagonal: Complex, read: bool = False) -> Target:
        """Build the target that multiplies each level by `diagonal` and frees the ancilla."""
        return cls.of("gate", levels, np.array([[diagonal], [np.zeros_like(diagonal)]]), read)

    @cached_property
    def photons(self) -> Integers:
        """Each mode's photon number at each level, shape (modes, levels)."""
        return level_grid(self.levels)

    @property
    def size(self) -> int:
        """The number of level combinations."""
        return int(self.photons.shape[1])

    @property
    def records(self) -> Real:
        """One row per result that a readout tells apart, with a 1 for each outcome in it."""
        return np.ones((1, 2)) if self.kind in ("gate", "controlled") else np.eye(2)

    @property
    def amplitudes(self) -> Complex:
        """Shape (outcome, initial ancilla state, level).

        Index 0 is the state the ancilla starts in. The second initial state is there only if the
        ancilla may start in any state.
        """
        return np.frombuffer(self.data, dtype=complex).reshape(2, -1, self.size)
