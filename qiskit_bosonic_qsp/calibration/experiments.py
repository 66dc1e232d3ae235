"""The experiments of a calibration: rounds of plain pulses, and then one readout."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.calibration.model.methods import decoherence_rate
from qiskit_bosonic_qsp.calibration.model.space import line_of
from qiskit_bosonic_qsp.device.device import (
    Device,
    drive_limit,
    each,
    grid_samples,
    grid_step,
    mode_pulse_duration,
    on_grid,
    system_of,
)
from qiskit_bosonic_qsp.device.line import Line
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.envelopes import Envelope, ancilla_envelope, mode_envelope
from qiskit_bosonic_qsp.pulses.schedule import Schedule

# This stands for no pulse, so that all experiments have the same pulses and share one program.
_NO_PULSE = 1e-4
# A controller cannot time a shorter wait from a table.
_SHORTEST_WAIT = 16e-9
# A coherent state leaves a few 1e-5 in the top level if its amplitude is this far below the root of
# the cutoff. Random rounds spread further, so their photons also stay below a share of the cutoff.
_AMPLITUDE_MARGIN, _PHOTONS_PER_LEVEL = 1.9, 1 / 4
# Random rounds last at most this share of the coherence time.
_COHERENT_SHARE = 0.3
# A pulse stays below this share of its limit, since a line's gain may be below its guess.
_HEADROOM = 0.95
# The displacements before and after the wait that measures a mode's lifetimes, as shares of the
# largest amplitude. Few levels are used, because they are simulated over milliseconds.
_PROBE, _RETURN, LIFETIME_CUTOFF = 0.6, 0.35, 10


@dataclass(frozen=True)
class Experiment:
    """Rounds of a rotation with a displacement, and a wait. Then a last rotation and a readout.

    Attributes:
        rotations: ``θ exp(iφ)`` for each ``RGate(θ, φ)``. There is one more than there are rounds.
        displacements: The α of each round.
        waits: The wait of each round, in samples.
    """

    rotations: tuple[complex, ...]
    displacements: tuple[complex, ...] = ()
    waits: tuple[int, ...] = ()


@dataclass(frozen=True)
class Pair:
    """A mode and the ancilla that measures it.

    Attributes:
        guess: The device whose pulse shapes and timing the experiments use.
        settling: The time, in seconds, for a pulse's reflections to pass before the readout.
    """

    guess: Device
    ancilla: int
    mode: int
    settling: float

    @property
    def channels(self) -> tuple[str, str]:
        """The ancilla's channel and the mode's."""
        return f"ancilla{self.ancilla}", f"mode{self.mode}"

    @property
    def chi(self) -> float:
        """The guess of their dispersive shift, in Hz."""
        return system_of(self.guess).coupling[self.ancilla][self.mode]

    @property
    def pulse_length(self) -> float:
        """The time that a round's two pulses take, which play at once."""
        return max(self.guess.pulse_duration, mode_pulse_duration(self.guess))

    def schedules(self, experiments: list[Experiment]) -> list[Schedule]:
        """Return the experiments' pulses.

        They are corrected only for the lines' gains. A full predistortion would make neighbouring
        pulses overlap, and each experiment would need waveforms of its own.
        """
        lines = {name: Line(_steady_gain(line)) for name, line in self.guess.lines.items()}
        device, (qubit, cavity) = self.guess.replace(lines=lines), self.channels
        couplers = system_of(device).couplers(self.ancilla, [self.mode])
        shapes = {qubit: ancilla_envelope(device, self.ancilla), cavity: mode_envelope(device)}
        latest = max(0.0, *(line_of(self.guess, name).delay for name in self.channels))
        pause = op.Wait(on_grid(device, self.settling + latest), couplers)
        readout = op.Readout(self.ancilla, 0, on_grid(device, device.readout_duration))

        longest = max(shape.samples for shape in shapes.values())
        padded = {
            name: np.pad(s.values, ((longest - s.samples) // 2, (longest - s.samples + 1) // 2))
            for name, s in shapes.items()
        }

        def pulse(channel: str, area: complex) -> op.Play:
            return op.Play(channel, tuple((area * padded[channel]).tolist()), device.dt, couplers)

        def operations(experiment: Experiment) -> Iterator[op.Operation]:
            rounds = experiment.rotations, experiment.displacements, experiment.waits
            for rotation, alpha, wait in zip(*rounds, strict=False):
                yield op.together([pulse(qubit, rotation), pulse(cavity, 2j * alpha)])
                if wait:
                    yield op.Wait(wait * device.dt, couplers)
            yield from (pulse(qubit, experiment.rotations[-1]), pause, readout)

        return [Schedule(device, tuple(operations(e)), (), 1, (("c", (0,)),)) for e in experiments]

    def references(self) -> list[Experiment]:
        """Return readouts of |g> and of |e>, which fix the assignment errors."""
        return [self._playable([angle], [], []) for angle in (0, math.pi)]

    def random(self, rounds: int, turn: float, cutoff: int, rng: np.random.Generator) -> Experiment:
        """Return random rounds, in each of which the mode turns by up to `turn` cycles at χ."""
        pulses = self.pulse_length
        coherent = _COHERENT_SHARE / max(decoherence_rate(self.guess), 1e-9) / rounds - pulses
        longest = min(turn / abs(self.chi) - pulses, coherent)
        waits = rng.uniform(_SHORTEST_WAIT, max(longest, 2 * _SHORTEST_WAIT), rounds)
        waits *= longest > _SHORTEST_WAIT
        # Half of the state turns at χ. The centre of the state is sent to random points, and what
        # the turning spreads around the centre adds photons that no displacement takes back.
        kept = (1 + np.exp(-2j * np.pi * self.chi * (waits + pulses))) / 2
        points = np.sqrt(rng.random(rounds)) * _random_phases(rng, rounds)
        spread = np.cumsum(np.abs(points) ** 2 * (1 - np.abs(kept) ** 2))
        photons = np.max(np.abs(points) ** 2 + np.append(0, spread[:-1]))
        points *= math.sqrt(rng.uniform(0.3, 1) / photons) * _amplitude(cutoff)
        alphas = points - np.append(0, (points * kept)[:-1])
        angles = np.append(rng.uniform(0, math.pi, rounds), math.pi / 2)
        rotations = angles * _random_phases(rng, rounds + 1)
        return self._playable(rotations.tolist(), alphas.tolist(), waits.tolist())

    def relaxations(self, wait: float, cutoff: int) -> list[Experiment]:
        """Return experiments that show decay, heating and dephasing over `wait` seconds."""
        half, result = math.pi / 2, []
        parity = 0.5 / abs(self.chi) - self.pulse_length
        # Beyond these multiples of its T1 an ancilla has nothing left to show, and below them a
        # mode has not yet changed.
        if wait < 4 * each(self.guess, "ancilla_t1")[self.ancilla]:
            for first, last in ((math.pi, 0), (0, 0), (half, half), (half, 1j * half)):
                result.append(self._playable([first, last], [0], [wait]))
        if wait > each(self.guess, "cavity_t1")[self.mode] / 100:
            for first, last in ((_PROBE, 0), (0, 0), (_PROBE, _RETURN), (_PROBE, 1j * _RETURN)):
                rotations, size = [0, 0, half, -half], _amplitude(cutoff)
                alphas = [size * first, size * last, 0]
                result.append(self._playable(rotations, alphas, [wait, _SHORTEST_WAIT, parity]))
        return result

    def _playable(
        self, rotations: Sequence[complex], alphas: Sequence[complex], waits: Sequence[float]
    ) -> Experiment:
        """Return the experiment with its pulses within the limits, and its waits on the grid."""
        guess, (qubit, cavity) = self.guess, self.channels
        shortest = math.ceil(_SHORTEST_WAIT / grid_step(guess) - 1e-9) * guess.granularity
        return Experiment(
            self._limited(qubit, ancilla_envelope(guess, self.ancilla), rotations, 1),
            self._limited(cavity, mode_envelope(guess), alphas, 2),
            tuple(max(grid_samples(guess, wait), shortest) if wait else 0 for wait in waits),
        )

    def _limited(
        self, channel: str, shape: Envelope, values: Sequence[complex], area_per_unit: float
    ) -> tuple[complex, ...]:
        gain = min(abs(_steady_gain(line_of(self.guess, channel))), 1)
        largest = _HEADROOM * gain * shape.largest_area(drive_limit(self.guess, channel)[1])
        sizes = (min(max(abs(value), _NO_PULSE), largest / area_per_unit) for value in values)
        return tuple(cmath.rect(s, cmath.phase(v)) for s, v in zip(sizes, values, strict=True))


def _amplitude(cutoff: int) -> float:
    """Return the root of the most photons that an experiment may put in a mode, on average."""
    return min(math.sqrt(cutoff) - _AMPLITUDE_MARGIN, math.sqrt(_PHOTONS_PER_LEVEL * cutoff))


def _steady_gain(line: Line) -> complex:
    return line.gain * sum(line.response)


def _random_phases(rng: np.random.Generator, count: int) -> Complex:
    return np.asarray(np.exp(2j * np.pi * rng.random(count)))
