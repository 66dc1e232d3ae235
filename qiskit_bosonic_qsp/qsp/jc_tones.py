"""The multi-tone baseline on a Jaynes–Cummings system.

Times are in units of 1/λ, and amplitudes and angular frequencies in units of λ. Tone n modulates
the qubit's frequency at 2√(n+1), the splitting of the dressed states
``|↓_n>, |↑_n> = (|n+1,g> ∓ |n,e>)/√2``. Its amplitude c turns that pair by the Bloch angle
|c|·duration, about an axis set by the phase of c. Its effect on the other pairs is ignored, so
these gates are exact only in the limit of long durations.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_bosonic_qsp._checks import real_number, whole_number
from qiskit_bosonic_qsp._limits import MAX_CUTOFF
from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.qsp._arrays import complex_vector, real_array


@dataclass(frozen=True)
class ToneStage:
    """Evolution under ``H = a|e><g| + h.c. + Δ(t)σz``, for t from 0 to `duration`.

    ``Δ(t) = Re Σ_j amplitudes[j] exp(-i frequencies[j] (t - duration/2))``.
    """

    duration: float
    amplitudes: tuple[complex, ...]
    frequencies: tuple[float, ...]


def hybridization_tones(max_level: int, duration: float) -> tuple[ToneStage, ...]:
    """Return one stage that takes ``|n,e>`` to about ``-exp(iT√(n+1)) |↓_n>``, for n ≤ `max_level`.

    With T the `duration`, ``Δ(t) = -π/(2T) Σ_n sin(2√(n+1) t)``.

    Args:
        max_level: The highest n.
        duration: T, in units of 1/λ, where λ is the Jaynes–Cummings coupling in rad/s.

    Returns:
        One stage. Its ``duration``, ``amplitudes`` and ``frequencies`` give the modulation of the
        qubit, ``Δ(t) = Re Σ_j amplitudes[j] exp(-i frequencies[j] (t - duration/2))``.

    Example:
        >>> hybridization_tones(0, duration=100)[0].frequencies
        (2.0,)
    """
    rates = _rates(whole_number("max_level", max_level, 0, MAX_CUTOFF - 1) + 1)
    time = _duration(duration)
    return (_stage(time, np.pi / 2, -np.pi / 2 - rates * time),)


def phase_tones(phases: ArrayLike, duration: float) -> tuple[ToneStage, ...]:
    """Return two stages that multiply ``|↓_n>`` by about ``exp(i phases[n])``.

    Each is a π pulse of half the `duration`. The angle between their axes sets the phase.

    Args:
        phases: The angle in radians for each n from 0 up.
        duration: That of both stages together, in units of 1/λ.

    Returns:
        Two stages, in the form of `hybridization_tones`.

    Example:
        >>> [stage.duration for stage in phase_tones([0, 1, 2], duration=60)]
        [30.0, 30.0]
    """
    target, time = _phases(phases), _duration(duration)
    # An angle common to both axes is free. This one gives the waveform of Fong and Lau.
    common, half = -_rates(len(target)) * time, (target + np.pi) / 2
    return _stage(time / 2, np.pi, common + half), _stage(time / 2, np.pi, common - half)


def snap_tones(phases: ArrayLike, duration: float) -> tuple[ToneStage, ...]:
    """Return four stages with ``<n,e|U|n,e>`` about ``exp(i phases[n])``.

    They hybridize, modify the phases (two stages) and undo the hybridization. The three steps
    share the `duration` as 2:1:2, like the five stages of the QSP sequence.

    Example:
        >>> [stage.duration for stage in snap_tones([0, 1, 2], duration=500)]
        [200.0, 50.0, 50.0, 200.0]
    """
    target, fifth = _phases(phases), _duration(duration) / 5
    (hybridize,) = hybridization_tones(len(target) - 1, 2 * fifth)
    # H is real, so a waveform played backwards gives the transpose of its unitary. That undoes the
    # hybridization but doubles its phase, which the middle step takes off.
    backwards = tuple(amplitude.conjugate() for amplitude in hybridize.amplitudes)
    undo = ToneStage(hybridize.duration, backwards, hybridize.frequencies)
    gathered = 2 * _rates(len(target)) * hybridize.duration
    return hybridize, *phase_tones(target - gathered, fifth), undo


def _stage(duration: float, bloch_angle: float, axes: Real) -> ToneStage:
    amplitudes: Complex = bloch_angle / duration * np.exp(1j * axes)
    return ToneStage(duration, tuple(amplitudes.tolist()), tuple((2 * _rates(len(axes))).tolist()))


def _rates(levels: int) -> Real:
    rates: Real = np.sqrt(np.arange(1.0, levels + 1))
    return rates


def _duration(duration: float) -> float:
    time = real_number("duration", duration)
    if time <= 0:
        raise ValueError(f"duration must be positive, in units of 1/λ; got {duration!r}.")
    return time


def _phases(phases: ArrayLike) -> Real:
    return real_array("phases", complex_vector("phases", phases, MAX_CUTOFF, "Use fewer levels."))
