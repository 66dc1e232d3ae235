"""A `Schedule` in the formats of other tools."""

from qiskit_bosonic_qsp.export.laboneq.export import to_laboneq
from qiskit_bosonic_qsp.export.laboneq.results import counts_from_laboneq
from qiskit_bosonic_qsp.export.openqasm.program import to_openqasm3
from qiskit_bosonic_qsp.export.qiskit_pulse import to_qiskit_pulse
from qiskit_bosonic_qsp.export.qua.export import to_qua
from qiskit_bosonic_qsp.export.qua.results import counts_from_qua

__all__ = [
    "counts_from_laboneq",
    "counts_from_qua",
    "to_laboneq",
    "to_openqasm3",
    "to_qiskit_pulse",
    "to_qua",
]
