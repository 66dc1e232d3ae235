"""Schedules built by hand on a controller's grid, for both vendors' exports."""

import numpy as np
from hypothesis import strategies as st

from qiskit_bosonic_qsp import Device, Line, Schedule
from qiskit_bosonic_qsp.pulses import operations as op

LINES = {
    "ancilla0": Line(1.05, -1e-9, (1, 0, 0, 0, 0, 0.03j)),
    "mode0": Line(0.95, 1.5e-9, (1, 0, 0, 0, 0, 0, 0, -0.03)),
}


class Grid:
    def __init__(self, dt, granularity):
        self.dt, self.step = dt, granularity
        self.timing = {"dt": dt, "granularity": granularity, "readout_duration": 800e-9}
        self.device = Device.dispersive([-2e6, 1e6], 4, switchable=[False, True], **self.timing)
        self.turn = self.play("ancilla0", 32e-9, 1)
        self.push = self.play("mode0", 48e-9, 2)
        self.shift = op.ShiftFrame("mode0", 0.7)

    def play(self, channel, duration, seed, couplers=()):
        size = (2, round(duration / self.dt))
        samples = np.array([1, 1j]) @ np.random.default_rng(seed).uniform(-4e7, 4e7, size)
        return op.Play(channel, tuple(samples.tolist()), self.dt, couplers)

    def read(self, bit=0, angle=-0.9):
        frames = (op.ShiftFrame("mode0", 0.2),), (op.ShiftFrame("mode0", angle),)
        return op.Readout(0, bit, 800e-9, frames), op.Reset(0)

    def schedule(self, *operations, num_clbits=0):
        return Schedule(self.device, operations, num_clbits=num_clbits)

    def exchange(self):
        device = Device.jaynes_cummings(1e6, 4, pulse_duration=16e-9, **self.timing)
        on = ("coupler0_0",)
        detuning = op.Play("detuning0", (3e6 + 0j,) * round(16e-9 / self.dt), self.dt, on)
        turned = op.ShiftFrame("ancilla0", 1.5)
        waits = op.Wait(8e-9, on), self.shift, op.Wait(400e-9, on)
        return Schedule(device, (self.push, self.shift, turned, detuning, *waits, self.turn))

    def signals(self):
        """Return a strategy for runs in which pulses and waits may be as short as the grid."""
        lengths = st.sampled_from([1, 1, 2, 3, 5, 12]).map(lambda n: n * self.step * self.dt)
        couplers = st.sampled_from([(), ("coupler0_1",)])
        names = st.lists(
            st.sampled_from(["ancilla0", "mode0", "mixer0_1"]), min_size=1, unique=True
        )
        drives = st.builds(
            lambda channels, length, on: op.together(
                self.play(name, length, seed, on) for seed, name in enumerate(channels)
            ),
            *(names, lengths, couplers),
        )
        subsystems = st.sampled_from(["ancilla0", "mode0", "mode1"])
        shifts = st.builds(op.ShiftFrame, subsystems, st.sampled_from([0.4, -2.0, 7.5]))
        waits = st.builds(op.Wait, lengths, couplers)
        return st.lists(drives | waits | shifts, min_size=4, max_size=10).map(tuple)


OPX, SHF = Grid(1e-9, 4), Grid(0.5e-9, 16)
