"""What all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qiskit_bosonic_qsp._units import scale_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, PURPLE, GREY = "#1f6fb2", "#e07b1a", "#3c8d55", "#7b4fa3", "#6b7280"


def figure_and_axes(ax: Axes | None, width: float, height: float) -> tuple[Figure, Axes]:
    """Return `ax` and its figure, or make new ones. Matplotlib is imported on first use."""
    import matplotlib.axes
    import matplotlib.pyplot as plt

    if ax is None:
        return plt.subplots(figsize=(width, height), layout="compressed")
    if not isinstance(ax, matplotlib.axes.Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}.")
    return ax.figure.figure, ax


def open_frame(ax: Axes) -> None:
    """Hide the top and right edges."""
    ax.spines[["top", "right"]].set_visible(False)


def time_axis(ax: Axes, duration: float) -> float:
    """Label a time axis of this length, and return its unit in seconds."""
    unit, prefix = scale_of(duration)
    ax.set_xlabel(f"Time ({prefix}s)")
    end = duration / unit or 1.0
    ax.set_xlim(-0.01 * end, 1.01 * end)
    return unit


def literal(text: str) -> str:
    """Return a user's text so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")
