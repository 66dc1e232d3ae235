"""Evolution through pulses and waits."""
