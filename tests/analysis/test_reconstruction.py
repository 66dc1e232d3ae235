import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import state_fidelity

import qiskit_bosonic_qsp as bqsp
from tests.analysis.test_tomography import empty, entangled, expectations, joint_wigner
from tests.oracles import random_ket

AXIS = np.linspace(-2, 2, 9)
GRID = AXIS + 1j * AXIS[:, None]


@settings(max_examples=8)
@given(st.integers(2, 5), st.integers(1, 5), st.integers(0, 99), st.sampled_from([0.7, 1.0]))
def test_exact_values_give_the_state_at_any_contrast(levels, rank, seed, contrast):
    state = qutip.rand_dm(levels, distribution="ginibre", rank=min(rank, levels), seed=seed)
    roomy = qutip.Qobj(np.pad(state.full(), (0, 50 - levels)))
    functions = {
        "wigner": qutip.wigner(state, AXIS, AXIS, g=2),
        "characteristic": expectations(lambda beta: qutip.displace(50, beta), roomy, GRID),
    }
    for kind, values in functions.items():
        found = bqsp.reconstruct_state(GRID, contrast * values, levels, kind)
        np.testing.assert_allclose(found, state.full(), atol=1e-4)


def test_a_known_contrast_is_kept():
    values = 0.9 * qutip.wigner(qutip.basis(2, 1), AXIS, AXIS, g=2)
    known, plain = (bqsp.reconstruct_state(GRID, values, 2, contrast=c) for c in (0.9, 1))
    assert known.probabilities()[1] == pytest.approx(1, abs=1e-5)
    assert plain.probabilities()[1] == pytest.approx(0.95, abs=2e-3)


@pytest.mark.parametrize("kind", ["wigner", "characteristic"])
def test_unequal_readout_errors_are_not_blamed_on_the_state(kind, rng):
    device = bqsp.presets.ideal(40, assignment_error=0.02, excited_assignment_error=0.06)
    ket, measure = random_ket(rng, 3, 40), getattr(bqsp, f"{kind}_tomography")
    values = measure(empty(device), device, GRID / 1.2, initial_state=ket, engine="native")
    assert state_fidelity(bqsp.reconstruct_state(GRID / 1.2, values, 3, kind), ket[:3]) > 1 - 1e-4


def test_two_modes(rng):
    ket, pairs = entangled(rng, [12, 12]), rng.normal(0, 0.4, (60, 2, 2)) @ [1, 1j]
    found = bqsp.reconstruct_state(pairs, joint_wigner(ket, [12, 12], pairs), [2, 3])
    assert found.dims() == (2, 3)
    assert state_fidelity(found, ket.reshape(12, 12)[:3, :2].ravel()) > 1 - 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*infidelity")
def test_five_levels_from_a_noisy_scan_with_1000_shots(rng):
    device = bqsp.presets.strongly_dispersive(32, assignment_error=0.02)
    ket, axis = random_ket(rng, 5, 32), np.linspace(-2, 2, 21)
    alphas = axis + 1j * axis[:, None]
    options = {"initial_state": ket, "engine": "native", "shots": 1000}
    errors = []
    for seed in range(4):
        values = bqsp.wigner_tomography(empty(device), device, alphas, seed=seed, **options)
        found = bqsp.reconstruct_state(alphas, values, 5)
        assert found.is_valid()
        errors.append(1 - state_fidelity(found, ket[:5]))
    assert np.mean(errors) < 0.02


@pytest.mark.parametrize(
    ("alphas", "scale", "message"),
    [(GRID[4], 1, "fix only 5 of the 9"), (GRID, np.pi / 2, "size"), (GRID, 0.2, "size")],
)
def test_doubtful_data_are_warned_of(alphas, scale, message):
    with pytest.warns(UserWarning, match=message):
        bqsp.reconstruct_state(alphas, scale * 2 / np.pi * np.exp(-2 * abs(alphas) ** 2), 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": np.zeros(81)}, "values must have the points' shape"),
        ({"values": 1j * GRID}, 'kind="characteristic"'),
        ({"values": np.nan * GRID}, "values must be finite"),
        ({"kind": "husimi"}, "Unknown kind"),
        ({"cutoff": 4000}, "limit.*Lower the cutoff"),
        ({"alphas": [0], "values": [0.6], "cutoff": 400}, "levels.*Lower the cutoff"),
        ({"alphas": 1e200 * GRID}, "alphas must lie within"),
        ({"cutoff": [2, 2, 2]}, "cutoff must be one number"),
        ({"contrast": 0}, "contrast must be positive"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bqsp.reconstruct_state(**{"alphas": GRID, "values": GRID.real, "cutoff": 3, **arguments})
