"""A noisy lab with faults, simulated with none of the library's code. It sees only waveforms."""

from dataclasses import dataclass

import numpy as np

LEVELS, DT = 26, 1e-9
ANHARMONICITY, CAVITY_T1, QUBIT_T1, QUBIT_T2 = -236e6, 2.7e-3, 170e-6, 43e-6
READ_ONE = np.array([0.02, 0.95, 0.95])
# Noise acts between stretches of this many samples.
STRETCH = 8
PADDING = 32

PHOTONS, QUANTA = np.arange(LEVELS)[:, None], np.arange(3)
POSITIONS, POSITION_STATES = np.linalg.eigh(np.diag(np.sqrt(np.arange(1.0, LEVELS)), -1))


@dataclass(frozen=True)
class Cable:
    gain: float
    delay: float
    reflection: complex
    reflection_delay: float

    def __call__(self, samples):
        """Apply it in the frequency domain. `gain` is that of a constant drive."""
        samples = np.pad(samples, PADDING)
        phase = -2j * np.pi * np.fft.fftfreq(len(samples), DT)
        echo = (1 + self.reflection * np.exp(phase * self.reflection_delay)) / (1 + self.reflection)
        return np.fft.ifft(np.fft.fft(samples) * self.gain * np.exp(phase * self.delay) * echo)


class HiddenLab:
    """States are indexed [photons, transmon level]."""

    def __init__(self, guess, seed):
        self.rng = rng = np.random.default_rng(seed)

        def either_way(size):
            return size * rng.choice([-1, 1]) * rng.uniform(0.9, 1.1)

        def cable(delay):
            reflection = 0.03 * np.exp(2j * np.pi * rng.random())
            return Cable(1 + either_way(0.05), delay, reflection, rng.uniform(5e-9, 15e-9))

        self.values = {
            "chi": guess.chi * (1 + either_way(0.02)),
            "chi_prime": guess.chi_prime * (1 + either_way(0.3)),
            "kerr": guess.kerr * (1 + either_way(0.3)),
            "ancilla_detuning": either_way(100e3),
            "cavity_detuning": either_way(15e3),
            "assignment_error": READ_ONE[0],
            "excited_assignment_error": 1 - READ_ONE[1],
        }
        self.cables = {"ancilla0": cable(0.0), "mode0": cable(either_way(1.5e-9))}
        v, pairs = self.values, PHOTONS * (PHOTONS - 1) / 2
        qubit = v["ancilla_detuning"] + v["chi"] * PHOTONS + v["chi_prime"] * pairs
        energies = v["cavity_detuning"] * PHOTONS + v["kerr"] * pairs + qubit * QUANTA
        self.angles = 2 * np.pi * DT * (energies + ANHARMONICITY * (QUANTA == 2))
        self.shots = 0

    def run(self, schedules, shots):
        """The function that `calibrate` calls."""
        self.shots += shots * len(schedules)
        counts = []
        for schedule in schedules:
            readout = round(schedule.device.readout_duration / DT)
            waveforms = {
                name: row[: len(row) - readout] for name, row in schedule.waveforms().items()
            }
            ones = int(self.rng.binomial(shots, self.noisy_populations(waveforms) @ READ_ONE))
            counts.append({"0": shots - ones, "1": ones})
        return counts

    def coherent_state(self, waveforms):
        """Return the state without noise, with the free evolution of the padding taken out."""
        state = np.zeros((LEVELS, 3, 1), complex)
        state[0, 0] = 1
        for step in self._samples(waveforms):
            state = step(state)
        return state[..., 0] * np.exp(1j * self.angles * PADDING)

    def noisy_populations(self, waveforms):
        size = 3 * LEVELS
        identity = np.eye(size, dtype=np.complex64).reshape(LEVELS, 3, size)
        rho = np.zeros((size, size), np.complex64)
        rho[0, 0] = 1
        steps = list(self._samples(waveforms, np.complex64))
        for first in range(0, len(steps) - PADDING, STRETCH):
            unitary, stretch = identity, steps[first : min(first + STRETCH, len(steps) - PADDING)]
            for step in stretch:
                unitary = step(unitary)
            unitary = unitary.reshape(size, size)
            rho = self._decohered(unitary @ rho @ unitary.conj().T, len(stretch) * DT)
        populations = rho.diagonal().real.reshape(LEVELS, 3).sum(axis=0).astype(float)
        return populations / populations.sum()

    def _samples(self, waveforms, dtype=complex):
        """Yield each sample's function: half a transmon step, a displacement, half a step."""
        qubit, cavity = (np.pi * DT * self.cables[name](waveforms[name]) for name in self.cables)
        idle = np.exp(-1j * self.angles)[..., None].astype(dtype)
        driven = np.flatnonzero(np.abs(qubit) + np.abs(cavity) > 2e-5)
        halves = _half_steps(self.angles, qubit[driven]).astype(dtype)
        turns = np.exp(1j * np.angle(cavity[driven, None]) * PHOTONS.T)[..., None] * POSITION_STATES
        spins = np.exp(-1j * np.abs(cavity[driven, None, None]) * POSITIONS)
        moves = ((turns * spins) @ turns.conj().swapaxes(1, 2)).astype(dtype)
        places = {sample: place for place, sample in enumerate(driven)}

        def pulse(half, move):
            return lambda x: half @ (move @ (half @ x).reshape(LEVELS, -1)).reshape(x.shape)

        for sample in range(len(qubit)):
            place = places.get(sample)
            yield (lambda x: idle * x) if place is None else pulse(halves[place], moves[place])

    @staticmethod
    def _decohered(rho, time):
        rho = rho.reshape(LEVELS, 3, LEVELS, 3)
        new = rho * (1 - np.float32(time) * _DECAY)
        new[:-1, :, :-1] += np.float32(time) * _PHOTON_LOSS * rho[1:, :, 1:]
        new[:, :-1, :, :-1] += np.float32(time) * _QUBIT_DECAY * rho[:, 1:, :, 1:]
        return new.reshape(3 * LEVELS, -1)


def _half_steps(angles, areas):
    """Return exp(-iH dt/2) by its series, indexed [sample, photons, level, level]."""
    mean = angles.mean(axis=1)
    diagonal, lower = (angles - mean[:, None]).T[:, None, None] / 2, areas[:, None] / 2
    term = np.eye(3)[..., None, None] * np.ones((len(areas), LEVELS), complex)
    total, roots = term.copy(), np.sqrt([1.0, 2.0])[:, None, None, None]
    for order in range(1, 10):
        product = diagonal * term
        product[1:] += roots * lower * term[:-1]
        product[:-1] += roots * lower.conj() * term[1:]
        term = product * (-1j / order)
        total += term
    return (total * np.exp(-0.5j * mean)).transpose(2, 3, 0, 1)


_LOSS = PHOTONS / CAVITY_T1 + QUANTA / QUBIT_T1
_DEPHASING = np.subtract.outer(QUANTA, QUANTA) ** 2 * (1 / QUBIT_T2 - 0.5 / QUBIT_T1)
_DECAY = (np.add.outer(_LOSS, _LOSS) / 2 + _DEPHASING[:, None]).astype(np.float32)
_PHOTON_LOSS = (np.sqrt(PHOTONS[1:] * PHOTONS[1:].T) / CAVITY_T1)[:, None, :, None].astype("f4")
_QUBIT_DECAY = (np.sqrt(np.outer(QUANTA[1:], QUANTA[1:])) / QUBIT_T1)[:, None].astype("f4")
