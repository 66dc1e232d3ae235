"""Which fits of the schedule in `start_from` belong to which step.

Steps match by their name, and by their place among the steps that may need a fit. A report holds
each of its fits as that key, a new line, and the fit's own record.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from qiskit_bosonic_qsp.compiler.writers.segment import Notice
from qiskit_bosonic_qsp.program.program import CancelKerr, Program, Step, walk
from qiskit_bosonic_qsp.program.steps import Controlled, StateMap, Table
from qiskit_bosonic_qsp.synthesis.options import Options


class EarlierFits:
    """The keys of one program's steps."""

    def __init__(self, program: Program, options: Options) -> None:
        self._options, kinds = options, Table | Controlled | StateMap | CancelKerr
        steps = (step for step in walk(program.steps) if isinstance(step, kinds))
        self._keys = {
            id(step): f"{place} {getattr(step, 'name', 'cancel_kerr')}"
            for place, step in enumerate(steps)
        }
        self._earlier: dict[str, tuple[str, ...]] = {}
        for entry in options.start_from or ():
            key, _, record = entry.rpartition("\n")
            self._earlier[key] = (*self._earlier.get(key, ()), record)

    def options_for(self, step: Step) -> Options:
        """Return the options whose `start_from` holds the records of that step alone."""
        if self._options.start_from is None:
            return self._options
        return replace(self._options, start_from=self._earlier.get(self.key(step), ()))

    def key(self, step: Step) -> str:
        """Return the key of a step of the program."""
        return self._keys.get(id(step), "")

    def entries(self, step: Step, records: Sequence[str]) -> tuple[str, ...]:
        """Return what the report of `step` holds."""
        return tuple(f"{self.key(step)}\n{record}" for record in dict.fromkeys(records))

    def check(self) -> Iterator[Notice]:
        """Warn if the earlier schedule has fits that no step of this program matches."""
        if left := [key for key in self._earlier if key and key not in self._keys.values()]:
            text = (
                f"The circuit does not match the schedule in start_from, whose "
                f"{left[0].partition(' ')[2]} has no counterpart here. Pass the schedule of a "
                "circuit with the same instructions."
            )
            yield Notice("start_from", 0.0, text)
