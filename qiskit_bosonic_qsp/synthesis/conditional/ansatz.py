"""Rounds that start from an echoed conditional displacement.

The mode is displaced to where χ separates the two branches quickly, and an echo of the ancilla
makes them turn alike. That is shorter than the closed form, and shares χ′ between the branches. The
fit then uses the pulses of every round to undo Kerr, and the ancilla's detuning by the photons.
"""

import cmath
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_bosonic_qsp.synthesis.conditional.request import Request
from qiskit_bosonic_qsp.synthesis.fit import Fit
from qiskit_bosonic_qsp.synthesis.maps.ansatz import MOST_SLICES, RoundAnsatz
from qiskit_bosonic_qsp.synthesis.model import Trial
from qiskit_bosonic_qsp.synthesis.solution import Draft
from qiskit_bosonic_qsp.synthesis.tables.closed_form import split_rotation

# The angles by which χ turns the mode in each half of the echo, from start to start.
_HALF_ANGLES = (1.1, 1.8, 2.6, 3.5, 4.4)
# More length is of no use once two starts in a row keep this share of the error.
_LITTLE_GAIN = 0.8
# The size of the random areas added to a start. Rounds with no pulse are a saddle of the error.
_JITTER = 0.02
_X = np.array([[0, 1], [1, 0]], dtype=complex)


class EchoAnsatz(RoundAnsatz):
    """Rounds for the conditional displacement `request`."""

    request: Request

    def ascending(self, tried: Sequence[Trial], rng: np.random.Generator) -> Iterator[Draft]:
        """Yield ever longer echoes, for as long as length helps."""
        angle = math.tau * (self.layout.duration + self.wait) / self.time_unit
        fit, least, idle = Fit(self.model, self.effort), math.inf, 0
        for gap in sorted({max(round(half / angle), 1) for half in _HALF_ANGLES}):
            if idle > 1 or not (starts := list(self._echoes(gap, rng))):
                return
            yield min(starts, key=lambda start: fit.measured(start).coherent)
            idle = idle + 1 if tried[-1].coherent > _LITTLE_GAIN * least else 0
            least = min(least, tried[-1].coherent)

    def _echoes(self, gap: int, rng: np.random.Generator) -> Iterator[Draft]:
        """Yield three groups of pulses, `gap` rounds apart, with each phase the last may need."""
        layout, (ground, excited), rotations = (
            self.layout,
            self.request.alphas,
            self.request.rotations,
        )
        turn = cmath.exp(
            2j * math.pi * self.hardware.rates[0] * gap * (layout.duration + self.wait)
        )
        # Long pulses may turn the mode by nearly a whole circle, which separates no branches.
        push = (ground - excited) / (1 - turn if abs(1 - turn) > 0.5 else 2)
        diagonal, first = split_rotation(rotations[0])
        areas = np.array(
            [[first, 1j * (ground + excited - push)], [math.pi, 2j * push], [math.pi, -1j * push]]
        )
        width = math.ceil((np.abs(areas) / np.bincount(layout.on_mode, 0.9 * layout.bounds)).max())
        count = 2 * max(gap, width) + width
        if count * len(layout.bounds) > MOST_SLICES:
            return
        noise = _JITTER * rng.normal(size=(count, 2 * len(layout.bounds))).view(complex)
        shares = 1 / (width * np.bincount(layout.on_mode))
        for phase in np.exp(2j * np.pi * np.arange(8) / 8):
            areas[2, 0] = split_rotation(rotations[1] * (diagonal * [1, phase]) @ _X)[1]
            rounds = noise * np.minimum(layout.bounds, 1)
            for index, group in enumerate(areas * shares):
                rounds[index * max(gap, width) :][:width] += group[layout.on_mode]
            yield self.with_areas(rounds)
