"""Pulses that differ only in amplitude and phase as one waveform, and a table of what differs."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Integers, Real
from qiskit_bosonic_qsp.export.tracks import ZERO, Piece, Track, join_pieces

Samples = tuple[complex, ...]
Tracks = Mapping[str, Track]

# Pulses have one shape if they agree to this fraction of their peak, which is far below one bit.
_SAME_SHAPE = 1e-8
# Shapes are compared after division by their first sample above this fraction of the peak. The
# peak itself will not do: a symmetric pulse has two, and rounding decides which is the larger.
_REFERENCE_HEIGHT = 0.61
# A wait of up to this many samples may be stored as zeros, to save a statement.
_SHORT_WAIT = 256


@dataclass(frozen=True, eq=False)
class Column:
    """One waveform or wait of an output, and its settings in each row of a table.

    Attributes:
        phase_steps: In radians, as in `Piece`.
        amplitudes: The factors on `samples`, of modulus at most 1.
        lengths: In samples. Only those of a constant level can differ.
    """

    samples: Samples
    phase_steps: Real
    amplitudes: Real
    lengths: Integers


Table = Mapping[str, Sequence[Column]]


class Shapes:
    """Finds the pulses of each output that are multiples of one another."""

    def __init__(self, segments: Iterable[Tracks] = ()) -> None:
        pulses: dict[tuple[str, int], dict[Samples, None]] = defaultdict(dict)
        for tracks in segments:
            for output, track in tracks.items():
                for piece in track:
                    if not piece.is_constant and any(piece.samples):
                        pulses[output, piece.length][piece.samples] = None
        self._multiples = {
            (output, samples): multiple
            for (output, _), alike in pulses.items()
            for samples, multiple in _as_multiples(list(alike)).items()
        }

    def layout(self, tracks: Tracks) -> Hashable:
        """Return what segments must have in common to be rows of one table."""
        return tuple(
            (
                output,
                *(piece.length and self._multiple(output, piece)[0] for piece in _closed(track)),
            )
            for output, track in tracks.items()
        )

    def table(self, rows: Sequence[Tracks]) -> Table:
        """Return the columns of each output, for segments of one layout."""
        return {name: self._columns(name, [_closed(row[name]) for row in rows]) for name in rows[0]}

    def _multiple(self, output: str, piece: Piece) -> tuple[Samples, complex]:
        return self._multiples.get((output, piece.samples), (piece.samples, 1))

    def _columns(self, output: str, rows: Sequence[Track]) -> list[Column]:
        shapes = [self._multiple(output, piece)[0] for piece in rows[0]]
        factors = np.array([[self._multiple(output, p)[1] for p in row] for row in rows], complex)
        lengths = np.array([[piece.length for piece in row] for row in rows])
        steps = np.array([[piece.phase_step for piece in row] for row in rows])
        # A detuning has no phase, so its amplitude takes the sign.
        signed = output.startswith("detuning")
        amplitudes = factors.real if signed else np.abs(factors)
        phases = np.zeros(factors.shape) if signed else np.angle(factors)
        # The phase of a pulse is set in the wait before it, where it has time to take effect.
        for place in reversed(range(len(shapes) - 1)):
            if shapes[place] == ZERO:
                phases[:, place] = phases[:, place + 1]
        steps = np.angle(np.exp(1j * (steps + np.diff(phases, prepend=0))))
        columns = zip(shapes, steps.T.round(12), amplitudes.T.round(12), lengths.T, strict=True)
        return [Column(*column) for column in columns]


def with_common_parts_joined(schedules: Sequence[Sequence[Tracks]]) -> list[list[Tracks]]:
    """Make one waveform of each row of pulses and short waits that all schedules have in common."""

    def key(output: str, piece: Piece) -> Hashable:
        return output, piece.samples, piece.length, round(piece.phase_step, 9)

    def joined(output: str, track: Track) -> Track:
        if (output, track) not in found:
            fixed = [
                key(output, p) in common
                and p.length > 0
                and (p.length <= _SHORT_WAIT or not p.is_constant)
                for p in track
            ]
            places = {k for k in range(1, len(track)) if fixed[k - 1] and fixed[k]}
            pieces, step = join_pieces(track, places)
            found[output, track] = (*pieces, Piece(step, ZERO, 0)) if step else tuple(pieces)
        return found[output, track]

    found: dict[tuple[str, Track], Track] = {}
    common = set.intersection(
        *(
            {key(n, p) for s in segments for n, track in s.items() for p in track}
            for segments in schedules
        )
    )
    return [[{n: joined(n, t) for n, t in s.items()} for s in segments] for segments in schedules]


def memory_of(tables: Iterable[Table]) -> dict[str, int]:
    """Return the samples that each output must store."""
    waveforms: dict[str, set[Samples]] = defaultdict(set)
    for table in tables:
        for output, columns in table.items():
            waveforms[output].update(c.samples for c in columns if len(set(c.samples)) > 1)
    return {output: sum(map(len, distinct)) for output, distinct in waveforms.items()}


def check_memory(tables: Iterable[Table], limit: int, controller: str) -> None:
    """Refuse tables whose waveforms take more than `limit` samples on any output."""
    for output, size in memory_of(tables).items():
        if size > limit:
            raise ValueError(
                f"The waveforms of {output} take {size:,} samples, and {controller} stores "
                f"{limit:,} for each output. Export fewer schedules at a time, or raise "
                "waveform_memory if your controller has more. On a device with lines, a delay on "
                "each side of the pulses that vary lets them share one waveform."
            )


def _closed(track: Track) -> Track:
    """Return a track that ends in one wait, if only of no length, to hold its last phase step."""
    if len(track) > 1 and track[-2].is_wait and not track[-1].length:
        return (
            *track[:-2],
            replace(track[-2], phase_step=track[-2].phase_step + track[-1].phase_step),
        )
    return track if track and track[-1].is_wait else (*track, Piece(0.0, ZERO, 0))


def _as_multiples(pulses: Sequence[Samples]) -> dict[Samples, tuple[Samples, complex]]:
    """Return each of some equally long pulses as the largest one of its shape, and a factor."""
    rows: Complex = np.array(pulses)
    sizes = np.abs(rows)
    first = (sizes > _REFERENCE_HEIGHT * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    heights = rows[np.arange(len(rows)), first]
    shapes = rows / heights[:, None]
    multiples = {}
    left = np.argsort(-np.abs(heights), kind="stable")
    while len(left):
        largest = left[0]
        same = np.abs(shapes[left] - shapes[largest]).max(axis=1) < _SAME_SHAPE
        for index in left[same]:
            multiples[pulses[index]] = pulses[largest], complex(heights[index] / heights[largest])
        left = left[~same]
    return multiples
