"""Plots of states and of errors."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_bosonic_qsp._checks import complex_array, real_number, whole_number
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.analysis.axes import (
    BLUE,
    GREY,
    ORANGE,
    figure_and_axes,
    open_frame,
    time_axis,
)
from qiskit_bosonic_qsp.analysis.budget import ErrorBudget
from qiskit_bosonic_qsp.analysis.history import PopulationHistory, marginal
from qiskit_bosonic_qsp.analysis.wigner import density_matrix, wigner

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

# A level below this share of the largest population cannot be seen, nor more bands told apart.
_VISIBLE, _MOST_CURVES = 1e-3, 6


def plot_wigner(
    state: Any,
    *,
    alphas: Any = None,
    extent: float | None = None,
    points: int = 201,
    ax: Axes | None = None,
) -> Figure:
    """Plot a state's `wigner` function, or a measured one.

    Args:
        state: As for `wigner`; or what `wigner_tomography` returns; or any values at `alphas`.
        alphas: Where those values were measured, in their shape. Points on one line give a curve.
        extent: The largest |Re α| and |Im α| to show; by default all of the function.
        points: How many values of each to compute for a state.
        ax: Where to draw.
    """
    if extent is not None and real_number("extent", extent) <= 0:
        raise ValueError(f"extent must be positive, got {extent}.")
    if alphas is not None or hasattr(state, "alphas"):
        return _plot_measured(state, state.alphas if alphas is None else alphas, extent, ax)
    matrix = density_matrix(state)
    weights = np.linalg.eigvalsh(matrix)
    if not np.allclose(matrix, matrix.conj().T, atol=1e-3) or weights[0] < -0.1 * weights[-1]:
        warn("state is no density matrix. If it holds a measured Wigner function, pass alphas=.")
    if extent is None:
        mean = np.diagonal(matrix).real @ np.arange(len(matrix)) / np.trace(matrix).real
        extent = max(math.sqrt(_top_level(np.diagonal(matrix).real)) + 0.5, math.sqrt(mean) + 2)
    grid = np.linspace(-extent, extent, whole_number("points", points, 2))
    values = wigner(matrix, grid)
    figure, ax = figure_and_axes(ax, 4.8, 3.9)
    peak, edge = np.abs(values).max(), extent + (grid[1] - grid[0]) / 2
    limits = (-edge, edge, -edge, edge)
    image = ax.imshow(values, "RdBu_r", vmin=-peak, vmax=peak, origin="lower", extent=limits)
    return _with_plane_labels(figure, ax, image)


def _plot_measured(measured: Any, alphas: Any, extent: float | None, ax: Axes | None) -> Figure:
    if alphas is None:
        raise ValueError("This part of a scan no longer knows its points. Pass them as alphas=.")
    values, places = complex_array("state", measured), complex_array("alphas", alphas)
    if values.shape != places.shape or not values.size or values.imag.any():
        raise ValueError(
            f"With alphas, state must be real values in the same shape, {places.shape}; got "
            f"{values.shape}."
        )
    figure, ax = figure_and_axes(ax, 4.8, 3.9)
    if (line := _along_line(places.ravel())) is not None:
        label, positions = line
        order = np.argsort(positions)
        ax.plot(positions[order], values.real.ravel()[order], ".-", color=BLUE)
        ax.set(xlabel=label, ylabel=r"$W(\alpha)$", xlim=extent and (-extent, extent))
        open_frame(ax)
        return figure
    peak = max(2 / np.pi, np.abs(values).max())
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
    image: ScalarMappable
    if _is_grid(places) or _is_grid(places.T):
        image = ax.pcolormesh(places.real, places.imag, values.real, shading="nearest", **style)
    else:
        image = ax.scatter(places.real, places.imag, c=values.real, **style)
    ax.set_aspect("equal")
    if extent:
        ax.set(xlim=(-extent, extent), ylim=(-extent, extent))
    return _with_plane_labels(figure, ax, image)


def _along_line(places: Complex) -> tuple[str, Real] | None:
    """Return a coordinate's label and values, if the points lie on one line."""
    steps = places - places[0]
    longest = steps[np.abs(steps).argmax()]
    if np.abs((steps * longest.conjugate()).imag).max() > 1e-9 * abs(longest) ** 2:
        return None
    if abs(longest.real) >= abs(longest.imag):
        return r"Re $\alpha$", places.real
    return r"Im $\alpha$", places.imag


def _is_grid(places: Complex) -> bool:
    if places.ndim != 2 or not np.allclose(places, places[0].real + 1j * places[:, :1].imag):
        return False
    steps = np.diff(places[0].real), np.diff(places[:, 0].imag)
    return all((step > 0).all() or (step < 0).all() for step in steps)


def _with_plane_labels(figure: Figure, ax: Axes, image: ScalarMappable) -> Figure:
    figure.colorbar(image, ax=ax, label=r"$W(\alpha)$", fraction=0.046, pad=0.04)
    ax.set(xlabel=r"Re $\alpha$", ylabel=r"Im $\alpha$")
    return figure


def plot_fock(state: Any, *, ax: Axes | None = None) -> Figure:
    """Plot the Fock populations of one mode's state, given as for `wigner`."""
    populations = np.diagonal(density_matrix(state)).real
    shown = populations[: _top_level(populations) + 3]
    figure, ax = figure_and_axes(ax, 5.2, 3.2)
    ax.bar(range(len(shown)), shown, color=BLUE)
    ax.set(xlabel="Photon number $n$", ylabel="Population")
    ax.locator_params(axis="x", integer=True)
    open_frame(ax)
    return figure


def plot_populations(
    history: PopulationHistory, *, mode: int = 0, ancilla: int = 0, ax: Axes | None = None
) -> Figure:
    """Plot the ancilla's excitation through a `population_history`, level by level of one mode.

    The bands stack up to the total excitation, so each shows the part with n photons.
    """
    from matplotlib import colormaps

    if not isinstance(history, PopulationHistory):
        raise TypeError("history must be what population_history(circuit, device) returns.")
    top = _top_level(history.mode(mode).max(axis=0))
    totals = history.ancilla(ancilla)
    excited = marginal(history, mode, history.num_modes + ancilla)[:, :, 1]
    groups = np.array_split(np.arange(top + 1), min(top + 1, _MOST_CURVES))
    figure, ax = figure_and_axes(ax, 7.5, 3.3)
    times = history.times / time_axis(ax, history.times[-1])
    ax.stackplot(
        times,
        [excited[:, group].sum(axis=1) for group in groups],
        labels=[f"$e$, $n$ = {g[0]}" + (f"–{g[-1]}" if len(g) > 1 else "") for g in groups],
        colors=colormaps["viridis"](np.linspace(0.1, 0.9, len(groups))),
    )
    ax.plot(times, totals[:, 0], color=GREY, linewidth=1.2, label="$g$")
    if totals.shape[1] > 2:
        ax.plot(times, totals[:, 2:].sum(axis=1), color="crimson", linewidth=1.2, label="leaked")
    ax.set(ylabel="Ancilla population", ylim=(0, 1.02))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, reverse=True)
    open_frame(ax)
    return figure


def plot_error_budget(budget: ErrorBudget, *, ax: Axes | None = None) -> Figure:
    """Plot the shares of an `error_budget` as bars, the largest first."""
    if not isinstance(budget, ErrorBudget):
        raise TypeError("budget must be what error_budget(circuit, device) returns.")
    rows = sorted(budget.shares.items(), key=lambda row: row[1])
    figure, ax = figure_and_axes(ax, 6.0, 1.3 + 0.35 * len(rows))
    colors = [ORANGE if cause in ("coherent", "leakage") else BLUE for cause, _ in rows]
    bars = ax.barh([cause for cause, _ in rows], [share for _, share in rows], color=colors)
    ax.bar_label(bars, [f"{share:.1e}" for _, share in rows], padding=4)
    left = f"; ancilla left excited {budget.ancilla_excitation:.1e}"
    ax.set(xlabel="Infidelity", title=f"Total infidelity {budget.total:.2e}{left}")
    ax.margins(x=0.2)
    ax.ticklabel_format(axis="x", style="sci", scilimits=(-2, 2), useMathText=True)
    open_frame(ax)
    return figure


def _top_level(populations: Real) -> int:
    return int(np.flatnonzero(populations >= _VISIBLE * populations.max())[-1])
