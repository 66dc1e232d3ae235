import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from tests.oracles import coherent


@given(st.integers(2, 40), st.integers(0, 1000))
def test_it_is_qutips(levels, seed):
    state, x, y = qutip.rand_dm(levels, seed=seed), np.linspace(-4, 5, 13), np.linspace(-3, 3, 7)
    np.testing.assert_allclose(
        bqsp.wigner(state.full(), x, y), qutip.wigner(state, x, y, g=2), atol=1e-10
    )


def test_a_large_coherent_state_is_a_gaussian_at_its_place():
    n, x = np.arange(700), np.array([19.0, 19.5, 20.0, 20.5])
    ket = np.exp(n * np.log(20) - 200 - np.cumsum(np.log(np.maximum(n, 1))) / 2)
    np.testing.assert_allclose(
        bqsp.wigner(ket, x, [0])[0], 2 / np.pi * np.exp(-2 * (x - 20) ** 2), atol=1e-9
    )


def test_a_result_with_one_mode_stands_for_its_state():
    ket = coherent(0.5j, 8)
    result = bqsp.simulate(QuantumCircuit(3), bqsp.presets.ideal(8), initial_state=ket)
    assert bqsp.wigner(result, [0], [0.5]).item() == pytest.approx(2 / np.pi, abs=1e-4)


@pytest.mark.parametrize("cutoffs", [[3, 4], [2, 2]])
def test_several_modes_are_refused(cutoffs):
    with pytest.raises(ValueError, match="several modes"):
        bqsp.wigner(bqsp.simulate(QuantumCircuit(1), bqsp.presets.ideal(cutoffs)), [0])


@pytest.mark.parametrize(
    ("state", "grid", "message"),
    [
        (np.ones((2, 3)), [0], "state"),
        ([1, 0], [1j], "real"),
        ([1, 0], np.zeros(10**4), "grid points"),
    ],
)
def test_bad_input_is_named(state, grid, message):
    with pytest.raises(ValueError, match=message):
        bqsp.wigner(state, grid)


def measured(alphas):
    return 2 / np.pi * np.exp(-2 * np.abs(alphas - 0.5 - 1j) ** 2)


GRID = np.linspace(-2, 2, 9) + 1j * np.linspace(-1.5, 1.5, 7)[:, None]


@pytest.mark.parametrize("alphas", [GRID, GRID.T, GRID[::-1], GRID.ravel()])
def test_measured_values_are_drawn_where_they_were_taken(alphas):
    ax = bqsp.plot_wigner(measured(alphas), alphas=alphas, ax=Figure().add_subplot()).axes[0]
    (image,) = ax.collections
    places = image.get_offsets()
    if alphas.ndim == 2:
        corners = image.get_coordinates()
        places = (corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2) / 2
    np.testing.assert_allclose(places[image.get_array().argmax()], [0.5, 1])
    assert image.get_clim() == pytest.approx((-2 / np.pi, 2 / np.pi))


def test_a_measured_cut_is_a_curve():
    ax = bqsp.plot_wigner(measured(GRID[:, 5]), alphas=GRID[:, 5], ax=Figure().add_subplot()).axes[
        0
    ]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), GRID[:, 5].imag)
    assert "Im" in ax.get_xlabel()


def test_measured_values_are_not_taken_for_a_state():
    with pytest.warns(UserWarning, match="pass alphas="):
        bqsp.plot_wigner(measured(GRID[:, 1:-1]), ax=Figure().add_subplot())
    with pytest.raises(ValueError, match="same shape"):
        bqsp.plot_wigner(measured(GRID), alphas=GRID.T)
