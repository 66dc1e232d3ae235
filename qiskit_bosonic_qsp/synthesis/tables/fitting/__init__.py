"""Models of a sequence with their gradients, and the local fits on them."""
