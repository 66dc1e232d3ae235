"""Conditional displacements: a closed form, and an echo that is fitted to the device."""
