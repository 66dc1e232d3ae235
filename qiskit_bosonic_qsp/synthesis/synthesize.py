"""From a goal to pulses."""

from functools import lru_cache

from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.synthesize import synthesize_map
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.solution import Solution
from qiskit_bosonic_qsp.synthesis.tables.synthesize import synthesize_table


@lru_cache(maxsize=256)
def synthesize(hardware: Hardware, goal: Goal, options: Options) -> Solution:
    """Return pulses that meet `goal`. Repeated requests are answered from a cache.

    Raises:
        SynthesisError: If the goal is impossible or too large, or a bounded search misses the
            tolerance.
    """
    return (synthesize_map if goal.driven else synthesize_table)(hardware, goal, options)
