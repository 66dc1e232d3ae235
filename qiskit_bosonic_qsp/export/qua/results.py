"""What an OPX returns, as Qiskit's counts."""

from typing import Any

import numpy as np

from qiskit_bosonic_qsp.export.batch import Schedules, as_list
from qiskit_bosonic_qsp.export.counts import Counts, checked_bits, counts_of
from qiskit_bosonic_qsp.export.qua.statements import STREAM
from qiskit_bosonic_qsp.pulses.schedule import Schedule


def counts_from_qua(results: Any, schedules: Schedules) -> Counts | list[Counts]:
    """Return the counts that an OPX measured for an export of `to_qua`.

    The program saves the classical bits of every shot in the stream ``"bqsp_bits"``, bit 0 first,
    and one schedule after another.

    Args:
        results: The ``result_handles`` of a job, which this waits for; or the values of that
            stream, fetched already, as one row.
        schedules: The schedule, or the list of them, that was exported.

    Returns:
        A dict from bit strings to numbers of shots, as Qiskit's ``get_counts`` gives it. For a list
        of schedules, a list of such dicts.

    Raises:
        ValueError: If the stream is missing, or does not hold whole shots of these schedules.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_bosonic_qsp import ParityMeasure, compile_schedule, presets
        >>> circuit = QuantumCircuit(2, 1)
        >>> _ = circuit.append(ParityMeasure(4), [0, 1], [0])
        >>> schedule = compile_schedule(circuit, presets.ideal(4))
        >>> counts_from_qua([0, 1, 0, 1, 1, 1], [schedule, schedule])
        [{'0': 2, '1': 1}, {'1': 3}]
    """
    listed = as_list(schedules)
    edges = np.cumsum([schedule.num_clbits for schedule in listed])
    if not edges[-1]:
        raise ValueError("The schedules have no classical bits, so there is nothing to count.")
    bits = checked_bits("results", _fetched(results))
    if bits.ndim != 1 or len(bits) % edges[-1]:
        raise ValueError(
            f"results has the shape {bits.shape}, and each pass through these schedules saves "
            f"{edges[-1]} bits in one row. Give the schedules that were exported."
        )
    shots = np.split(bits.reshape(-1, edges[-1]), edges[:-1], axis=1)
    counts = list(map(counts_of, listed, shots))
    return counts[0] if isinstance(schedules, Schedule) else counts


def _fetched(results: Any) -> Any:
    if hasattr(results, "wait_for_all_values"):
        results.wait_for_all_values()
        if STREAM not in results:
            raise ValueError(
                f"results has no stream {STREAM!r}. Run export.program(shots), or play a list."
            )
        results = results.get(STREAM).fetch_all()
    # Some versions of the server wrap each value in a record.
    while isinstance(results, np.ndarray) and "value" in (results.dtype.names or ()):
        results = results["value"]
    return results
