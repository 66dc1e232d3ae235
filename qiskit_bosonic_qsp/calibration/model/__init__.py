"""The probability of each outcome of many schedules, and its derivatives by the unknowns."""
