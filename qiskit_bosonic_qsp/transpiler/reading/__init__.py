"""From a circuit to a `Program`."""
