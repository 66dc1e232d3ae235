"""Echoed conditional displacements, for a weakly coupled mode that may be displaced far."""
