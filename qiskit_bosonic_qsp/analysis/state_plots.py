"""Plots of states and of errors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_bosonic_qsp._typing import Real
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
from qiskit_bosonic_qsp.analysis.wigner import density_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A level below this share of the largest population cannot be seen, nor more bands told apart.
_VISIBLE, _MOST_CURVES = 1e-3, 6


def plot_fock(state: Any, *, ax: Axes | None = None) -> Figure:
    """Plot the Fock populations of one mode as bars.

    Args:
        state: One mode's vector or density matrix, or a result or branch with one mode.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Example:
        >>> figure = plot_fock([0.6, 0, 0.8])
    """
    populations = np.diagonal(density_matrix(state)).real
    shown = populations[: top_level(populations) + 3]
    figure, ax = figure_and_axes(ax, 5.2, 3.2)
    ax.bar(range(len(shown)), shown, color=BLUE)
    ax.set(xlabel="Photon number $n$", ylabel="Population")
    ax.locator_params(axis="x", integer=True)
    open_frame(ax)
    return figure


def plot_populations(
    history: PopulationHistory, *, mode: int = 0, ancilla: int = 0, ax: Axes | None = None
) -> Figure:
    """Plot an ancilla's populations over time, with that of |e> split by photon number.

    The bands stack up to the total population of |e>, so each shows the part with n photons.

    Args:
        history: What `population_history` returns.
        mode: The mode whose photon number splits the bands.
        ancilla: The ancilla to show.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Example:
        >>> from qiskit_bosonic_qsp import cat_circuit, population_history, presets
        >>> circuit, device = cat_circuit(0.5, 2, cutoff=8), presets.ideal(8, cavity_t1=1e-4)
        >>> figure = plot_populations(population_history(circuit, device, points=20))
    """
    from matplotlib import colormaps

    if not isinstance(history, PopulationHistory):
        raise TypeError("history must be what population_history(circuit, device) returns.")
    top = top_level(history.mode(mode).max(axis=0))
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
    """Plot the shares of an error budget as bars, the largest first.

    Args:
        budget: What `error_budget` returns.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Example:
        >>> from qiskit_bosonic_qsp import cat_circuit, error_budget, presets
        >>> circuit, device = cat_circuit(0.5, 2, cutoff=8), presets.ideal(8, cavity_t1=1e-4)
        >>> figure = plot_error_budget(error_budget(circuit, device, levels="auto"))
    """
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


def top_level(populations: Real) -> int:
    """Return the highest level whose population can be seen in a plot."""
    return int(np.flatnonzero(populations >= _VISIBLE * populations.max())[-1])
