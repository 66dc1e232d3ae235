"""What a control line does to an envelope, and the filter that undoes it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qiskit_bosonic_qsp._checks import complex_array, complex_number, real_number
from qiskit_bosonic_qsp._limits import check_size
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.device.channels import check_channel, parse_channel

# The longest response, delay or inverse, in samples. Slower effects need a controller's own filter.
MAX_TAPS = 4096
# Taps below this fraction of the largest are dropped. A 16-bit output resolves 3e-5.
NEGLIGIBLE = 1e-6
# Long enough that an inverse of MAX_TAPS taps on either side does not wrap around.
_FFT_SIZE = 8 * MAX_TAPS
# Central differences of twelfth order. A fractional delay made from them is right to 1e-6 up to a
# tenth of the sample rate, and to 1% up to a quarter of it.
_DERIVATIVE = np.array([6 / 7, -15 / 56, 5 / 63, -1 / 56, 1 / 385, -1 / 5544])
# A line's band ends where it passes less than this fraction of what it passes at the carrier.
_BAND_EDGE = 0.1
# The inverse is rolled off there, by a Tikhonov term of this size and order in the frequency. A
# weaker one rings for longer, and a lower order disturbs the band.
_ROLL_OFF, _ROLL_OFF_ORDER = 0.3, 12
# A line that amplifies or attenuates by more than this was given in the wrong unit.
_MOST_GAIN = 1e12


@dataclass(frozen=True)
class Line:
    """What a control line does to an envelope, between the controller and the chip.

    If the controller plays x(t), the chip receives ``y(t) = gain Σ_k response[k] x(t - delay - k
    dt)``, where dt is the device's sample period. A delay between two samples is interpolated, as
    for a smooth envelope. Give a device its lines with ``Device.dispersive(..., lines=...)``.
    Schedules hold y, and `Schedule.waveforms` and the exports give the x that leads to it.

    Args:
        gain: The factor on the amplitude. It may be complex, and must not be 0.
        delay: The delay in seconds, relative to that of the readout. It may be negative.
        response: Complex taps, one for each sample. ``(1, 0, 0, 0.03)`` is a reflection of 3% that
            arrives three samples late.

    Raises:
        ValueError: If a value is not finite, or the line passes nothing.

    Example:
        >>> Line(gain=0.95, delay=1.5e-9, response=[1, 0, 0.03j])
        Line(gain=0.95, delay=1.5e-09, response=(1.0, 0.0, 0.03j))
    """

    gain: complex = 1
    delay: float = 0
    response: Sequence[complex] = (1,)

    def __post_init__(self) -> None:
        gain, delay = complex_number("gain", self.gain), real_number("delay", self.delay)
        if isinstance(self.response, Sized) and getattr(self.response, "shape", None) != ():
            check_size(
                "The number of taps in response", len(self.response), MAX_TAPS, "Shorten it."
            )
        taps = complex_array("response", self.response)
        if taps.ndim != 1:
            raise ValueError(f"response must be one row of taps, got shape {taps.shape}.")
        if not gain or not taps.any():
            name = "response" if gain else "gain"
            raise ValueError(
                f"{name} is 0, so the line passes nothing and cannot be inverted. An ideal line "
                "has gain=1 and response=(1,)."
            )
        if not 1 / _MOST_GAIN < (size := abs(gain) * float(np.abs(taps).max())) < _MOST_GAIN:
            raise ValueError(
                f"gain times the largest tap of response is {size:g}, which is out of range. Both "
                "are factors on the amplitude, and are 1 for an ideal line."
            )
        if abs(delay) > 1e-3:
            raise ValueError(f"delay={delay:g} is out of range. It is in seconds (2 ns is 2e-9).")
        object.__setattr__(self, "gain", _plain(gain))
        object.__setattr__(self, "delay", delay)
        object.__setattr__(self, "response", tuple(map(_plain, taps.tolist())))


class Lines(Mapping[str, Line]):
    """A device's lines by channel: a mapping that cannot be changed, and so can be hashed."""

    def __init__(self, lines: Mapping[str, Line]) -> None:
        self._lines = dict(sorted(lines.items()))

    def __getitem__(self, channel: str) -> Line:
        return self._lines[channel]

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def __len__(self) -> int:
        return len(self._lines)

    def __hash__(self) -> int:
        return hash(tuple(self._lines.items()))

    def __repr__(self) -> str:
        return repr(self._lines)


NO_LINES = Lines({})


def checked_lines(lines: object, num_ancillas: int, num_modes: int, dt: float) -> Lines:
    """Return the argument `lines` of a device of this size and sample period."""
    if lines is None:
        return NO_LINES
    if not isinstance(lines, Mapping) or not all(isinstance(v, Line) for v in lines.values()):
        raise TypeError(
            "lines must map channels to Lines, as in {'mode0': Line(gain=0.95)}, "
            f"got {lines!r:.80}."
        )
    for channel, line in lines.items():
        kind = parse_channel(check_channel(channel, num_ancillas, num_modes))[0]
        if kind == "coupler":
            raise ValueError(f"lines has {channel!r}, which is a switch and takes no Line.")
        if kind == "detuning" and np.iscomplexobj([line.gain, *line.response]):
            raise ValueError(f"lines[{channel!r}] must be real, as the samples of a detuning are.")
        what, cure = f"The delay of lines[{channel!r}] in samples", "It is given in seconds."
        check_size(what, round(abs(line.delay) / dt), MAX_TAPS, cure)
    return Lines(lines)


@dataclass(frozen=True, eq=False)
class Filter:
    """The filter ``y[n] = Σ_k taps[k] x[n - start - k]``. A negative `start` looks ahead."""

    taps: Complex
    start: int = 0

    @property
    def before(self) -> int:
        """How many samples the output may begin before the input does."""
        return max(-self.start, 0)

    @property
    def after(self) -> int:
        """How many samples the output may go on after the input has ended."""
        return max(self.start + len(self.taps) - 1, 0)

    def apply(self, samples: Complex) -> Complex:
        """Return the output at the input's times. Pad with `before` and `after` zeros for all."""
        if not len(samples):
            return samples
        # A direct convolution leaves exact zeros between pulses, which an FFT would not.
        whole = np.pad(np.convolve(samples, self.taps), (max(self.start, 0), self.before))
        return whole[self.before : self.before + len(samples)]

    def then(self, other: Filter) -> Filter:
        """Return this filter followed by `other`."""
        return _trimmed(np.convolve(self.taps, other.taps), self.start + other.start)


@lru_cache(maxsize=64)
def line_filter(line: Line, dt: float) -> Filter:
    """Return the filter that applies a line to samples of period `dt`."""
    return Filter(line.gain * np.array(line.response, complex)).then(_delay(line.delay / dt))


@lru_cache(maxsize=64)
def inverse_filter(line: Line, dt: float) -> Filter:
    """Return the filter that undoes a line: exactly, or else within the band that it passes.

    Raises:
        ValueError: If the line blocks its carrier, or its inverse rings for too long.
    """
    spectrum = np.fft.fft(line.response, _FFT_SIZE)
    size = np.abs(spectrum)
    if size[0] < _BAND_EDGE**2 * size.max():
        raise ValueError(
            "Its response blocks the carrier: the taps sum to nearly 0. Check the taps, which "
            "act on the envelope."
        )
    frequency = np.abs(np.sin(np.pi * np.fft.fftfreq(_FFT_SIZE)))
    edge = frequency[size < _BAND_EDGE * size[0]].min(initial=math.inf)
    roll_off = (_ROLL_OFF * size[0]) ** 2 * (frequency / edge) ** _ROLL_OFF_ORDER
    inverse = _from_spectrum(spectrum.conj() / (size**2 + roll_off), np.isrealobj(line.response))
    if len(inverse.taps) > MAX_TAPS:
        raise ValueError(
            f"Its inverse rings for more than {MAX_TAPS} samples. Remove the strongest or the "
            "latest reflection from the line, or leave it to a filter of the controller."
        )
    return Filter(inverse.taps / line.gain, inverse.start).then(_delay(-line.delay / dt))


def _delay(samples: float) -> Filter:
    """Return a delay by whole samples, and by the fraction f that is left as ``exp(-f d/dt)``.

    With central differences for d/dt that is a real all-pass filter, which -f undoes exactly.
    """
    whole = round(round(samples, 9))
    if abs(fraction := samples - whole) < 1e-9:
        return Filter(np.ones(1, complex), whole)
    phases = np.outer(math.tau * np.fft.fftfreq(128), np.arange(1, len(_DERIVATIVE) + 1))
    shift = _from_spectrum(np.exp(-2j * fraction * np.sin(phases) @ _DERIVATIVE), real=True)
    return Filter(shift.taps, shift.start + whole)


def _from_spectrum(spectrum: Complex, real: bool) -> Filter:
    taps = np.fft.fftshift(np.fft.ifft(spectrum))
    # The transform leaves rounding errors where the taps are exactly 0.
    taps = np.where(np.abs(taps) > 1e-14 * np.abs(taps).max(), taps.real if real else taps, 0j)
    return _trimmed(taps, -(len(taps) // 2))


def _trimmed(taps: Complex, start: int) -> Filter:
    kept = np.flatnonzero(np.abs(taps) > NEGLIGIBLE * np.abs(taps).max())
    return Filter(taps[kept[0] : kept[-1] + 1], start + int(kept[0]))


def _plain(number: complex) -> complex:
    return number if number.imag else number.real
