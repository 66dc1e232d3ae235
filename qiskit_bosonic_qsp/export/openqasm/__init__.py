"""Export to OpenQASM 3 with OpenPulse."""

from qiskit_bosonic_qsp.export.openqasm.program import to_openqasm3

__all__ = ["to_openqasm3"]
