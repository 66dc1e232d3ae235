"""Pulses that are played without a fit, and their errors."""
