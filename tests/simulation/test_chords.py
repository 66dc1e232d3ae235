"""Pulses on several channels at once, against dense exponentials of the documented Hamiltonian."""

import numpy as np
import pytest

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses import operations as op
from tests.oracles import random_ket, replayed_state

pytestmark = pytest.mark.filterwarnings("ignore:.*cutoff")


def chord(rng, channels, samples=12, couplers=()):
    signals = 2e7 * (rng.normal(size=(len(channels), samples, 2)) @ [1, 1j])
    pairs = zip(channels, signals, strict=True)
    return op.together([op.Play(name, tuple(s.tolist()), 1e-9, couplers) for name, s in pairs])


@pytest.mark.parametrize("noisy", [False, True])
def test_a_chord_plays_as_its_waveforms_do(noisy, rng, engine):
    device = bqsp.presets.strongly_dispersive(6, ancilla_t1=8e-6, ancilla_t2=5e-6)
    device = device if noisy else device.noiseless()
    pulses = (chord(rng, ["ancilla0", "mode0"]), op.Wait(5e-9), chord(rng, ["mode0", "ancilla0"]))
    schedule, ket = bqsp.Schedule(device, pulses), random_ket(rng, 3, 6)
    state = bqsp.simulate(schedule, device, initial_state=ket, engine=engine).mode_state()
    np.testing.assert_allclose(state.data, replayed_state(schedule, device, ket), atol=1e-7)
