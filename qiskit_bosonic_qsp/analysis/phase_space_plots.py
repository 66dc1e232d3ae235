"""Plots of the Wigner and characteristic functions, exact or measured."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_bosonic_qsp._checks import complex_array, one_of, real_number, whole_number
from qiskit_bosonic_qsp._limits import MAX_WIGNER_POINTS
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.analysis.axes import BLUE, figure_and_axes, open_frame
from qiskit_bosonic_qsp.analysis.state_plots import top_level
from qiskit_bosonic_qsp.analysis.wigner import characteristic, density_matrix, wigner

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_SIZE = 4.8, 3.9
_PARTS = {"real": "Re", "imag": "Im"}


def plot_wigner(
    state: Any,
    *,
    alphas: Any = None,
    extent: float | None = None,
    points: int = 201,
    ax: Axes | None = None,
) -> Figure:
    """Plot a state's Wigner function, or a measured one.

    Measured values on one line give a curve. A joint Wigner function of two modes is drawn over
    the one or two real coordinates that its points vary in.

    Args:
        state: One mode's state, as for `wigner`; or what `wigner_tomography` returns; or any
            measured values, with `alphas`.
        alphas: The complex points of those values, in their shape. For two modes, they have one
            more axis, of length 2.
        extent: The largest |Re α| and |Im α| to show; by default all of the function.
        points: For a state, how many values of Re α and of Im α to compute.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Example:
        >>> figure = plot_wigner([0.6, 0, 0.8], points=41)
    """
    _check_extent(extent)
    if alphas is not None or hasattr(state, "alphas"):
        values, places = _measured(state, "alphas", alphas)
        if values.imag.any():
            raise ValueError("state must be real values. plot_characteristic draws complex ones.")
        label = r"$W(\alpha)$" if places.shape[-1] == 1 else r"$W(\alpha_1, \alpha_2)$"
        peak = (2 / np.pi) ** places.shape[-1]
        return _plot_measured(values.real, places, r"\alpha", label, peak, extent, ax)
    matrix = _state(state, "alphas")
    axis = _axis(extent or _radius(matrix), points)
    return _plot_exact(wigner(matrix, axis), axis, r"\alpha", r"$W(\alpha)$", ax)


def plot_characteristic(
    state: Any,
    *,
    betas: Any = None,
    part: str = "real",
    extent: float | None = None,
    points: int = 201,
    ax: Axes | None = None,
) -> Figure:
    """Plot a state's characteristic function ``C(β) = <D(β)>``, or a measured one.

    Args:
        state: One mode's state, as for `wigner`; or what `characteristic_tomography` returns; or
            any measured values, with `betas`.
        betas: The complex points of those values, in their shape. Points on one line give a curve.
        part: ``"real"`` or ``"imag"``, the part of C to draw.
        extent: The largest |Re β| and |Im β| to show; by default all of the function.
        points: For a state, how many values of Re β and of Im β to compute.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Example:
        >>> from qiskit_bosonic_qsp import gkp_code
        >>> figure = plot_characteristic(gkp_code(0.5, 30)[0], extent=4, points=41)
    """
    _check_extent(extent)
    label = rf"{_PARTS[one_of('part', part, _PARTS)]} $C(\beta)$"
    if betas is not None or hasattr(state, "alphas"):
        values, places = _measured(state, "betas", betas)
        return _plot_measured(getattr(values, part), places, r"\beta", label, 1.0, extent, ax)
    matrix = _state(state, "betas")
    # Two parts of a state can be a diameter apart.
    axis = _axis(extent or 2 * _radius(matrix), points)
    values = characteristic(matrix, axis + 1j * axis[:, None])
    return _plot_exact(getattr(values, part), axis, r"\beta", label, ax, peak=1.0)


def _check_extent(extent: float | None) -> None:
    if extent is not None and real_number("extent", extent) <= 0:
        raise ValueError(f"extent must be positive, got {extent}.")


def _state(state: Any, name: str) -> Complex:
    matrix = density_matrix(state)
    weights = np.linalg.eigvalsh(matrix)
    if not np.allclose(matrix, matrix.conj().T, atol=1e-3) or weights[0] < -0.1 * weights[-1]:
        warn(f"state is no density matrix. If it holds measured values, pass {name}=.")
    return matrix


def _radius(matrix: Complex) -> float:
    """Return the radius in phase space that holds all that can be seen of a state."""
    populations = np.diagonal(matrix).real
    mean = populations @ np.arange(len(matrix)) / populations.sum()
    return max(math.sqrt(top_level(populations)) + 0.5, math.sqrt(mean) + 2)


def _axis(extent: float, points: int) -> Real:
    count = whole_number("points", points, 2, math.isqrt(MAX_WIGNER_POINTS))
    return np.linspace(-extent, extent, count)


def _plot_exact(
    values: Real, axis: Real, symbol: str, label: str, ax: Axes | None, peak: float = 0.0
) -> Figure:
    figure, ax = figure_and_axes(ax, *_SIZE)
    peak, edge = peak or np.abs(values).max(), axis[-1] + (axis[1] - axis[0]) / 2
    limits = (-edge, edge, -edge, edge)
    image = ax.imshow(values, "RdBu_r", vmin=-peak, vmax=peak, origin="lower", extent=limits)
    return _labelled(figure, ax, image, [f"Re ${symbol}$", f"Im ${symbol}$"], label)


def _measured(measured: Any, name: str, points: Any) -> tuple[Complex, Complex]:
    """Return the values, and their points with a last axis for the modes."""
    if (points := measured.alphas if points is None else points) is None:
        raise ValueError(f"This part of a scan no longer knows its points. Pass them as {name}=.")
    values, places = complex_array("state", measured), complex_array(name, points)
    if places.shape not in (values.shape, (*values.shape, 2)) or not values.size:
        raise ValueError(
            f"With {name}, state must be values in the same shape, {places.shape}; got "
            f"{values.shape}."
        )
    return values, places.reshape(*values.shape, -1)


def _plot_measured(
    values: Real,
    points: Complex,
    symbol: str,
    label: str,
    peak: float,
    extent: float | None,
    ax: Axes | None,
) -> Figure:
    places, names = _plane(points, symbol)
    figure, ax = figure_and_axes(ax, *_SIZE)
    if (along := _direction(places.ravel())) is not None:
        positions = (places.real, places.imag)[along].ravel()
        order = np.argsort(positions)
        ax.plot(positions[order], values.ravel()[order], ".-", color=BLUE)
        ax.set(xlabel=names[along], ylabel=label, xlim=extent and (-extent, extent))
        open_frame(ax)
        return figure
    peak = max(peak, np.abs(values).max())
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
    image: ScalarMappable
    if _is_grid(places) or _is_grid(places.T):
        image = ax.pcolormesh(places.real, places.imag, values, shading="nearest", **style)
    else:
        image = ax.scatter(places.real, places.imag, c=values, **style)
    ax.set_aspect("equal")
    if extent:
        ax.set(xlim=(-extent, extent), ylim=(-extent, extent))
    return _labelled(figure, ax, image, names, label)


def _plane(points: Complex, symbol: str) -> tuple[Complex, list[str]]:
    """Return each point's place in the picture as x + iy, and the names of x and y."""
    if points.shape[-1] == 1:
        return points[..., 0], [f"Re ${symbol}$", f"Im ${symbol}$"]
    coordinates = {
        f"{name} ${symbol}_{mode + 1}$": getattr(points[..., mode], part)
        for mode in range(2)
        for part, name in _PARTS.items()
    }
    varying = [name for name, each in coordinates.items() if np.ptp(each) > 1e-9]
    if len(varying) > 2:
        raise ValueError(
            f"The points vary in {len(varying)} real coordinates, and a plot shows two. Pass a "
            "slice of the values, with the same slice of the points."
        )
    x, y = list(dict.fromkeys([*varying, *coordinates]))[:2]
    return coordinates[x] + 1j * coordinates[y], [x, y]


def _direction(places: Complex) -> int | None:
    """Return 0 or 1 if the places lie on one line, which is closer to x or to y."""
    steps = places - places[0]
    longest = steps[np.abs(steps).argmax()]
    if np.abs((steps * longest.conjugate()).imag).max() > 1e-9 * abs(longest) ** 2:
        return None
    return int(abs(longest.real) < abs(longest.imag))


def _is_grid(places: Complex) -> bool:
    if places.ndim != 2 or not np.allclose(places, places[0].real + 1j * places[:, :1].imag):
        return False
    steps = np.diff(places[0].real), np.diff(places[:, 0].imag)
    return all((step > 0).all() or (step < 0).all() for step in steps)


def _labelled(
    figure: Figure, ax: Axes, image: ScalarMappable, names: list[str], label: str
) -> Figure:
    figure.colorbar(image, ax=ax, label=label, fraction=0.046, pad=0.04)
    ax.set(xlabel=names[0], ylabel=names[1])
    return figure
