"""What a circuit asks for, in the terms of a device and with no Qiskit."""
