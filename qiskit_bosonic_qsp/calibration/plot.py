"""The picture of a calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qiskit_bosonic_qsp._units import scale_of
from qiskit_bosonic_qsp.analysis.axes import BLUE, GREY, open_frame
from qiskit_bosonic_qsp.calibration.result import Calibration
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.device.line import line_filter

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A line's response is drawn up to this many inverse pulse lengths from the carrier. A Gaussian
# pulse has fallen to 7% there, so the counts say little about frequencies further out.
_BAND = 1.5


def plot_calibration(calibration: Calibration) -> Figure:
    """Draw how well a calibration explains its counts, and the lines that it found.

    The first panel has each outcome's measured frequency n/N against its fitted probability p, for
    an experiment of N shots. The second has the residuals ``(n - N p) / √(N p (1 - p))`` in the
    order of the experiments. Shot noise leaves 95% of them in the grey band, and a trend shows a
    drift or a missing term. Where lines were fitted, two more panels show the gain and the phase
    of each against the frequency from its carrier.

    Args:
        calibration: What `calibrate` or `fit_device` returned.

    Returns:
        A new Matplotlib figure.

    Raises:
        TypeError: If `calibration` is no `Calibration`.

    Example:
        >>> import qiskit_bosonic_qsp as bqsp
        >>> from qiskit import QuantumCircuit
        >>> guess, circuit = bqsp.Device.dispersive(chi=-2e6, cutoff=4), QuantumCircuit(3, 1)
        >>> _ = circuit.measure(2, 0)
        >>> schedule = bqsp.compile_schedule(circuit, guess)
        >>> fit = bqsp.fit_device(guess, [schedule], [{"0": 97, "1": 3}], ["assignment_error"])
        >>> len(bqsp.plot_calibration(fit).axes)
        2
    """
    import matplotlib.pyplot as plt

    if not isinstance(calibration, Calibration):
        raise TypeError(
            "calibration must be what calibrate or fit_device returned, got "
            f"{type(calibration).__name__}."
        )
    channels = list(calibration.uncertainties.get("lines", ()))
    rows = 2 if channels else 1
    figure, axes = plt.subplots(
        rows, 2, figsize=(9, 3.3 * rows), layout="constrained", squeeze=False
    )
    _draw_counts(calibration, *axes[0])
    if channels:
        _draw_lines(calibration.device, channels, *axes[1])
    for ax in axes.flat:
        open_frame(ax)
    return figure


def _draw_counts(calibration: Calibration, against_fit: Axes, in_order: Axes) -> None:
    # An experiment's first outcome follows from its others.
    points = [
        (index, counts[key], sum(counts.values()), calibration.probabilities[index][key])
        for index, counts in enumerate(calibration.counts)
        for key in list(counts)[1:]
    ]
    experiment, measured, shots, fitted = np.reshape(points, (-1, 4)).T
    against_fit.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    against_fit.plot(fitted, measured / shots, ".", color=BLUE, markersize=4)
    against_fit.set(xlabel="Fitted probability", ylabel="Measured frequency")
    against_fit.set_title(f"{len(calibration.counts)} experiments")
    deviations = np.sqrt(np.maximum(shots * fitted * (1 - fitted), 1))
    in_order.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
    in_order.plot(
        experiment, (measured - shots * fitted) / deviations, ".", color=BLUE, markersize=4
    )
    in_order.set(xlabel="Experiment", ylabel="Residual (standard deviations)")
    in_order.locator_params(axis="x", integer=True)
    in_order.set_title(f"χ² = {calibration.chi_squared:.2f} per degree of freedom")


def _draw_lines(device: Device, channels: list[str], gain: Axes, phase: Axes) -> None:
    edge = min(_BAND / max(device.pulse_duration, device.dt), 0.5 / device.dt)
    frequencies, (unit, prefix) = np.linspace(-edge, edge, 201), scale_of(edge)
    for channel in channels:
        response = line_filter(device.lines[channel], device.dt)
        delays = (response.start + np.arange(len(response.taps))) * device.dt
        # A tone above the carrier is exp(-2πi f t) in the library's samples.
        spectrum = np.exp(2j * np.pi * np.outer(frequencies, delays)) @ response.taps
        angles = np.unwrap(np.angle(spectrum / spectrum[len(spectrum) // 2]))
        gain.plot(frequencies / unit, np.abs(spectrum), label=channel)
        phase.plot(frequencies / unit, angles - angles[len(angles) // 2])
    label = f"Frequency from the carrier ({prefix}Hz)"
    gain.set(xlabel=label, ylabel="Gain of the line")
    phase.set(xlabel=label, ylabel="Phase lag of the line (rad)")
    gain.legend(frameon=False)
