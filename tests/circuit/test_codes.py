import numpy as np
import pytest
import qutip

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, coherent, error, unit


def test_the_smallest_binomial_code():
    np.testing.assert_allclose(
        bqsp.binomial_code(2, 2, 5), [unit([1, 0, 0, 0, 1]), [0, 0, 1, 0, 0]]
    )


def test_cat_code_words_are_sums_of_coherent_states():
    legs = np.array([coherent((1.5 + 0.5j) * 1j**j, 30) for j in range(4)])
    expected = [unit([1, 1, 1, 1] @ legs), unit([1, -1, 1, -1] @ legs)]
    np.testing.assert_allclose(bqsp.cat_code(1.5 + 0.5j, 2, 30), expected, atol=1e-12)


def test_a_code_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="cutoff=12 cuts off"):
        bqsp.cat_code(3, 2, 12)
    with pytest.raises(ValueError, match="level 12"):
        bqsp.binomial_code(3, 4, 12)


@pytest.mark.parametrize("words", [bqsp.binomial_code(3, 4, 32), bqsp.cat_code(2.5, 4, 32)])
@pytest.mark.parametrize("fault", [qutip.qeye(32), qutip.destroy(32), qutip.create(32)])
def test_the_tolerant_gate_acts_the_same_after_a_lost_or_gained_photon(words, fault):
    def miss(tolerant):
        circuit = circuit_of(bqsp.logical_phase(1.1, 4, 32, tolerant=tolerant))
        start = unit(fault.full() @ (words[0] + words[1]))
        result = bqsp.simulate(
            circuit, bqsp.presets.ideal(32), initial_state=start, engine="native"
        )
        return error(result, fault.full() @ (words[0] + np.exp(1.1j) * words[1]))

    assert miss(tolerant=True) < 1e-10
    assert miss(tolerant=False) < 1e-10 if fault.isherm else miss(tolerant=False) > 0.1


def test_even_windows_overlap_so_the_loss_side_owns_the_boundary():
    order = 4
    around_zero, around_one = ({(c + s) % 8 for s in range(-2, 3)} for c in (0, order))
    assert around_zero & around_one == {2, 6}
    phases = np.angle(bqsp.logical_phase(1.0, order, 8, tolerant=True).to_matrix().diagonal())
    np.testing.assert_allclose(phases, [0, 0, 1, 1, 1, 1, 0, 0])


@pytest.mark.parametrize(("exact", "phases"), [(True, [0, 0, 0, 0.9]), (False, [0, 0.9, 0.9, 0])])
def test_logical_cphase(exact, phases):
    words = bqsp.binomial_code(2, 2, 5)
    basis = np.kron(words, words)
    circuit = circuit_of(bqsp.logical_cphase(0.9, 2, (5, 5), exact=exact))
    device = bqsp.presets.ideal([5, 5], switchable=True)
    result = bqsp.simulate(circuit, device, initial_state=basis.sum(axis=0) / 2)
    assert error(result, np.exp(1j * np.array(phases)) @ basis) < 1e-10


@pytest.mark.parametrize(("delta", "cutoff"), [(0.35, 70), (0.2, 250)])
def test_gkp_words_are_combs_of_gaussians(delta, cutoff):
    """Mehler's formula gives exp(-Δ² n) on a position eigenstate."""
    x, t = np.linspace(-30, 30, 3001), np.tanh(delta**2)
    fock = [np.exp(-(x**2) / 2), np.sqrt(2) * x * np.exp(-(x**2) / 2)]
    for n in range(1, cutoff - 1):
        fock.append((np.sqrt(2) * x * fock[-1] - np.sqrt(n) * fock[-2]) / np.sqrt(n + 1))
    words = bqsp.gkp_code(delta, cutoff)
    np.testing.assert_allclose(words @ words.conj().T, np.eye(2), atol=1e-12)
    for bit, word in enumerate(words):
        peaks = np.sqrt(np.pi) * np.arange(bit - 20, 21, 2)[:, None]
        comb = np.exp(-t * peaks**2 / 2 - (x - peaks / np.cosh(delta**2)) ** 2 / (2 * t)).sum(0)
        found = word.real @ fock
        assert 1 - (comb @ found) ** 2 / (comb @ comb * (found @ found)) < 4e-6


@pytest.mark.parametrize(("delta", "cutoff"), [(0.5, 40), (0.06, 2000)])
def test_a_quarter_turn_is_the_gkp_hadamard(delta, cutoff):
    words = bqsp.gkp_code(delta, cutoff)
    turned = (words * 1j ** (np.arange(cutoff) % 4)) @ words.conj().T
    np.testing.assert_allclose(turned, np.array([[1, 1], [1, -1]]) / np.sqrt(2), atol=1e-9)


@pytest.mark.parametrize(
    ("delta", "message"), [(0, "above 0"), (2, "at most 1"), (1e-9, "cutoff"), (0.3, "cuts off")]
)
def test_bad_gkp_codes(delta, message):
    with pytest.raises(ValueError, match=message):
        bqsp.gkp_code(delta, 30)
