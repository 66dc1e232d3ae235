"""Compile, then run: `simulate`, its result, the Qiskit backend and sweeps."""
