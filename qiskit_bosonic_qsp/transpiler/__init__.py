"""Between Qiskit circuits and programs: reading, writing, and the passes that do both."""
