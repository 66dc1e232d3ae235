"""The bound on a search, and its progress bar."""

from types import TracebackType
from typing import Self

from qiskit_bosonic_qsp._progress import progress_bar

# One step of a fit costs a fixed overhead, plus one unit per element of its pulse propagators.
_STEP_OVERHEAD = 2500
# About half a minute, after which one stage of a search gives up.
_STAGE_BUDGET = 1.5e8


class Effort:
    """Counts work, not time, so that a search gives the same pulses on any machine."""

    def __init__(self, progress: bool, budget: float = _STAGE_BUDGET) -> None:
        self._budget, self._left, self.spent = budget, budget, 0.0
        self._bar = progress_bar("Fitting pulses", "steps", show=progress)

    @property
    def exhausted(self) -> bool:
        """Whether the budget is spent."""
        return self._left <= 0

    def allow(self, steps: int, work: int) -> int:
        """Return how many of `steps` steps of this size the budget still pays for."""
        return max(0, min(steps, int(self._left / (work + _STEP_OVERHEAD)) + 1))

    def renew(self) -> None:
        """Start the budget of another stage."""
        self._left = self._budget

    def spend(self, work: int, cost: float) -> None:
        """Account for one step, which left the fit at `cost`."""
        self._left -= work + _STEP_OVERHEAD
        self.spent += work + _STEP_OVERHEAD
        self._bar.set_postfix_str(f"error {cost:.1e}", refresh=False)
        self._bar.update()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._bar.close()
