"""What the common fit and search need to know of a family of pulse sequences."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.synthesis.effort import Effort
from qiskit_bosonic_qsp.synthesis.evaluate import SPARE_LEVELS, evaluate, final_states
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.solution import Action, Draft, Solution

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Trajectory:
    """The inputs' way through one sequence. The levels of the model's copies stand in a row.

    Attributes:
        final: The final states, as (ancilla level, input, level).
        states: Gives the states on the way, as (ancilla level, input, time, level).
        durations: The seconds that each of those times stands for.
        derivatives: Takes slopes shaped like `states`, one array for each cost. Returns the
            derivatives of `final`, one row per unknown, and for each cost those of
            ``Re <slope|state>``, as (unknown, time).
        duration_slopes: The derivatives of `durations`, as (unknown, time); None if they are fixed.
    """

    final: Complex
    states: Callable[[], Complex]
    durations: Real
    derivatives: Callable[[Sequence[Complex]], tuple[Complex, list[Real]]]
    duration_slopes: Callable[[], Real] | None = None


@dataclass(frozen=True)
class Unknowns:
    """A draft as a real vector, in which a unit change has about the effect of a radian.

    Attributes:
        start: The vector that stands for the draft.
        draft: Turns any vector back into a draft.
        follow: Propagates the inputs for any vector.
    """

    start: Real
    draft: Callable[[Real], Draft]
    follow: Callable[[Real], Trajectory]


class Model(ABC):
    """Turns unknowns into states and their derivatives, on one device or on several copies of it.

    Attributes:
        basis: The real matrix from the basis of `Trajectory.states` to the ancilla's levels.
        power_weight: The cost of each unknown's square, beside that of the noise.
        truncation_weight: What the top levels count at each time of a trajectory.
        truncation_share: The share of the levels that count as the top ones, if that is over three.
    """

    basis: Real
    power_weight = 0.0
    truncation_weight, truncation_share = 1.0, 0.0

    def __init__(self, copies: Sequence[Hardware], goal: Goal) -> None:
        self.copies, self.hardware, self.goal = copies, copies[0], goal

    @abstractmethod
    def unknowns(self, draft: Draft, free: Mask) -> Unknowns:
        """Return the unknowns of `draft`, among them the waits marked `free`."""

    @abstractmethod
    def work(self, draft: Draft) -> int:
        """Return the cost of one step of a fit, in the units of `Effort`."""

    def with_waits(self, draft: Draft, waits: Real) -> Draft:
        """Return `draft` with slightly different waits, and as little else changed as can be."""
        return replace(draft, waits=waits)


@dataclass(frozen=True, eq=False)
class Trial:
    """A draft, and how it fares in a model.

    Attributes:
        angles: The free phases.
        coherent: The mean squared distance from the outputs, plus the cost of truncation.
        noise: The estimate of what noise adds.
    """

    draft: Draft
    angles: Real
    coherent: float = np.inf
    noise: float = np.inf

    @property
    def total(self) -> float:
        """The error under noise."""
        return self.coherent + self.noise


class Ansatz(ABC):
    """A family of sequences for one goal: its model, its pulses, and where its fits start.

    Attributes:
        levels: How many levels of each driven mode the model holds.
        has_free_waits: Whether a fit moves the waits, and so finds the length by itself.
        patience: If not 0, the search for a shorter length goes on until the whole search has taken
            this many times the work of finding the first lengths.
        time_unit: The time that tells neighbouring levels apart.
        name: Its name in the records of fits, which schedule files keep.
        tried: Where each start of each search ended.
        least_infidelity: The closest that any fit has come, for the message if all fail.
    """

    levels: tuple[int, ...] = ()
    has_free_waits = False
    patience = 0.0
    time_unit: float
    name: str

    def __init__(self, hardware: Hardware, goal: Goal, options: Options, effort: Effort) -> None:
        self.hardware, self.goal, self.options, self.effort = hardware, goal, options, effort
        self.least_infidelity, self.tried = 1.0, list[Trial]()

    @abstractmethod
    def model_on(self, copies: Sequence[Hardware]) -> Model:
        """Return the model that searches use, on these copies of the hardware."""

    @cached_property
    def model(self) -> Model:
        """That model on the calibrated device."""
        return self.model_on([self.hardware])

    @cached_property
    def finer_model(self) -> Model | None:
        """The model for the last corrections; None if `model` is exact."""
        return None

    @abstractmethod
    def actions(self, draft: Draft) -> list[Action]:
        """Return what plays `draft`."""

    @abstractmethod
    def duration(self, draft: Draft) -> float:
        """Return the length of `draft` in seconds."""

    def rounds(self, draft: Draft) -> int:
        """Return the number of rounds that a report gives."""
        return len(draft.waits)

    @abstractmethod
    def ascending(self, tried: Sequence[Trial], rng: np.random.Generator) -> Iterator[Draft]:
        """Yield ever longer starts. The fit of each is appended to `tried` before the next."""

    @abstractmethod
    def stretched(self, draft: Draft, factor: float, rng: np.random.Generator) -> Draft:
        """Return a random start that is `factor` times as long as `draft`."""

    def shortened(self, draft: Draft, factor: float, rng: np.random.Generator) -> Iterator[Draft]:
        """Yield starts `factor` times as long as `draft`, the most promising first."""
        return iter(())

    def nearby(
        self, draft: Draft, factor: float, count: int, rng: np.random.Generator
    ) -> tuple[Draft, Real | None]:
        """Return start number `count` of about that length, and any free phases to start it at."""
        return self.stretched(draft, factor, rng), None

    def closed_form(self, hopeful: Callable[[Draft], bool] = lambda start: True) -> Draft | None:
        """Return the solution of ``method="kernel"``, from the starts that are `hopeful`."""
        return None

    def hardened(self, closed_form: Draft, rivals: Sequence[Draft] = ()) -> Draft:
        """Return that solution made robust, with more gain than the plain fits `rivals` leave."""
        return closed_form

    def reached(self, draft: Draft) -> Complex:
        """Return the exact final states on the model's levels."""
        roomy = self.goal.resized([count + SPARE_LEVELS for count in self.levels])
        final = final_states(self.hardware, roomy, tuple(self.actions(draft)))
        return roomy.resize(final, self.levels)

    def solution(self, draft: Draft, hardware: Hardware, others: Sequence[Hardware]) -> Solution:
        """Return what `draft` really does on `hardware`, and at worst on `others`."""
        found = evaluate(hardware, self.goal, self.actions(draft), others, self.levels)
        return replace(found, rounds=self.rounds(draft), draft=draft)

    def stored(self, draft: Draft) -> dict[str, Any]:
        """Return the arrays from which `restored` rebuilds `draft`."""
        return {name: value for name, value in vars(draft).items() if value is not None}

    def restored(self, arrays: dict[str, Any]) -> Draft:
        """Return the draft that `stored` took apart."""
        return Draft(**arrays)

    def note(self, cost: float) -> None:
        """Remember how close a fit came, by its squared distance."""
        self.least_infidelity = min(self.least_infidelity, cost * (1 - cost / 4))


def overlaps_since(tangents: Complex, slopes: Complex, times: Real) -> Real:
    """Return ``Re <slope|tangent>`` as (tangent, time), and 0 before each tangent's own time.

    Unitary evolution keeps inner products, so both may be given at the end of the sequence.
    """
    left, right = (np.ascontiguousarray(each).reshape(len(each), -1) for each in (tangents, slopes))
    products = left.view(left.real.dtype) @ right.view(right.real.dtype).T
    return np.asarray(products * (times[:, None] <= np.arange(len(slopes))))
