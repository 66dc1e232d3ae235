"""Export to QUA, the language of Quantum Machines' OPX controllers."""

from qiskit_bosonic_qsp.export.qua.export import to_qua

__all__ = ["to_qua"]
