"""From a `Program` to a `Schedule`, with no Qiskit."""
