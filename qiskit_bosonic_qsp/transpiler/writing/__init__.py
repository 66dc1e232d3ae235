"""From a lowered `Program` to a circuit."""
