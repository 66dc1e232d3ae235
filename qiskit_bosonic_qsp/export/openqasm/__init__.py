"""Export to OpenQASM 3 with OpenPulse."""
