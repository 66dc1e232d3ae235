"""Rounds of pulses, and what they do: exactly, and in the cheap model that the fit works on."""
