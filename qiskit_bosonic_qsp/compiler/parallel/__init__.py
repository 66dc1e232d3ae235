"""The option ``parallel=True``: steps on uncoupled parts of a device play at the same time."""
