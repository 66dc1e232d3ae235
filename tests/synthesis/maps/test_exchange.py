"""State preparation on Jaynes–Cummings and anti-Jaynes–Cummings devices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qiskit_bosonic_qsp as bqsp
from tests.oracles import error, random_ket
from tests.synthesis.maps.oracle import code_gates, compiled, fock, replayed_error

both = pytest.mark.parametrize("anti", [False, True])


@both
@given(seed=st.integers(0, 2**32), levels=st.integers(2, 8))
@settings(max_examples=10)
def test_the_closed_form_is_exact_up_to_the_cutoff(anti, seed, levels):
    device = bqsp.Device.jaynes_cummings(5e6, 8, anti=anti)
    ket = random_ket(np.random.default_rng(seed), levels, 8)
    schedule = compiled(bqsp.StatePreparationGate(ket, 8), device)
    result = bqsp.simulate(schedule, device, engine="native")
    assert error(result, ket) < 1e-12
    assert result.ancilla_populations()[1] < 1e-12
    assert schedule.reports[0].rounds == levels - 1


@both
def test_a_fock_state_takes_one_swap_for_each_photon(anti):
    schedule = compiled(fock(3, 8), bqsp.Device.jaynes_cummings(5e6, 8, anti=anti))
    assert schedule.duration == pytest.approx(sum(1 / (4 * 5e6 * np.sqrt(n)) for n in (1, 2, 3)))


@both
@pytest.mark.parametrize("granularity", [1, 4])
def test_real_pulses_on_a_grid(anti, granularity, rng):
    device = bqsp.Device.jaynes_cummings(
        9e6, 8, anti=anti, pulse_duration=8e-9, granularity=granularity, max_drive=40e6
    )
    one, other = random_ket(rng, 5, 8), random_ket(rng, 3, 8)
    for gate in (fock(4, 8), bqsp.StatePreparationGate(one, 8), bqsp.SubspaceGate(one, other, 8)):
        schedule = compiled(gate, device)
        assert replayed_error(schedule, device, gate.inputs, gate.outputs, levels=18) <= 1e-5
        assert np.abs(schedule.waveforms()["ancilla0"]).max() <= 40e6


def test_a_spread_of_the_coupling_is_fitted():
    device, gate = bqsp.Device.jaynes_cummings(5e6, 8, pulse_duration=8e-9), fock(2, 8)

    def worst(schedule):
        devices = (device.replace(coupling=5e6 * scale) for scale in (0.97, 1.03))
        return max(
            replayed_error(schedule, d, gate.inputs, gate.outputs, levels=18) for d in devices
        )

    robust = compiled(gate, device, chi_spread=0.03)
    assert worst(robust) == pytest.approx(robust.reports[0].worst_infidelity, rel=1e-2)
    assert worst(robust) < worst(compiled(gate, device)) / 3


def test_a_map_of_several_states_is_refused():
    with pytest.raises(bqsp.SynthesisError, match="Use a dispersive device"):
        compiled(code_gates(8)["recovery"], bqsp.Device.jaynes_cummings(5e6, 8))
