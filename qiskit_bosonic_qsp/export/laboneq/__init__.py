"""Export to LabOne Q, the software of Zurich Instruments' controllers."""

from qiskit_bosonic_qsp.export.laboneq.export import to_laboneq

__all__ = ["to_laboneq"]
