"""What the compiler follows from step to step: the ancillas, the levels and idle Kerr."""
