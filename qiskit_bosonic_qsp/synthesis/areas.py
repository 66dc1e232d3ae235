"""Pulse areas as unknowns: any real numbers stand for areas within the drive's limit."""

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real


def bounded(raw: Real, bound: float | Real) -> tuple[Real, Real]:
    """Map any areas smoothly to moduli below `bound`. Also return d area[q] / d raw[p]."""
    square = (raw**2).sum(axis=0) / bound**2
    factor = (1 + square**2) ** -0.25
    bend = factor**5 * square / bound**2
    return raw * factor, np.eye(len(raw))[..., None] * factor - bend * raw * raw[:, None]


def unbounded(areas: Complex, quadratures: int, bound: float | Real) -> Real:
    """Invert `bounded`, after pulling areas at or past the bound just inside it."""
    parts = np.array([areas.real, areas.imag])[:quadratures]
    modulus = np.sqrt((parts**2).sum(axis=0)) / bound + 1e-300
    inside = np.where(modulus < 1 - 1e-6, modulus, 0.95)
    return np.asarray(parts * inside / modulus / (1 - inside**4) ** 0.25)


def complex_areas(raw: Real, bound: float | Real) -> Complex:
    """Return the areas that `raw` stands for."""
    return np.asarray(np.dot([1, 1j][: len(raw)], bounded(raw, bound)[0]) + 0j)
