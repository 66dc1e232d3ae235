"""A lab that sees only waveforms, distorts them with code of its own, and returns noisy counts."""

import warnings

import numpy as np

import qiskit_bosonic_qsp as bqsp

MARGIN = 16


class Lab:
    """`cables` holds a gain, a delay in samples, and a reflection that comes 5 samples late."""

    def __init__(self, chip, cables=(), seed=0):
        self.chip, self.cables, self.rng = chip, dict(cables), np.random.default_rng(seed)
        self.calls = []

    def __call__(self, schedules, shots):
        self.calls.append((schedules, shots))
        ones = [int(self.rng.binomial(shots, self.reads_one(s))) for s in schedules]
        return [{"0": shots - count, "1": count} for count in ones]

    def reads_one(self, schedule):
        ground = self.result(schedule, self.chip).ancilla_populations()[0]
        errors = self.chip.assignment_error, self.chip.excited_assignment_error
        return ground * errors[0] + (1 - ground) * (1 - errors[1])

    def result(self, schedule, chip):
        rows = {name: self._received(name, row) for name, row in schedule.waveforms().items()}
        with warnings.catch_warnings(action="ignore"):
            return bqsp.simulate(bqsp.Schedule.from_waveforms(rows, chip), chip, engine="native")

    def _received(self, channel, row):
        row = np.pad(row, MARGIN)
        if channel not in self.cables:
            return row
        gain, delay, reflection = self.cables[channel]
        lag = -2j * np.pi * np.fft.fftfreq(len(row))
        response = (
            gain * np.exp(lag * delay) * (1 + reflection * np.exp(5 * lag)) / (1 + reflection)
        )
        received = np.fft.ifft(np.fft.fft(row) * response)
        return np.where(np.abs(received) > 1e-4 * np.abs(received).max(), received, 0)
