import re

import numpy as np
import pytest

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, error, random_ket, strong, through_qpy

TOTALS = np.add.outer(range(4), range(4)).ravel()


@pytest.mark.parametrize(
    ("device", "modulus", "residue"),
    [
        (strong([4, 4], chi=[-2.194e6, -1.41e6], cross_kerr=-9e3, ancilla_levels=3), 2, 1),
        (bqsp.presets.ideal([4, 4]), 3, 2),
    ],
)
def test_each_outcome_keeps_its_coherence(device, modulus, residue, rng):
    circuit = through_qpy(circuit_of(bqsp.JointParityMeasure((4, 4), modulus, residue)))
    ket = random_ket(rng, 16)
    result = bqsp.simulate(circuit, device, initial_state=ket, engine="native")
    for outcome, branch in result.branches.items():
        kept = ket * ((TOTALS % modulus == residue) == int(outcome))
        assert error(branch, kept) < 1e-4
        assert branch.probability == pytest.approx(np.linalg.norm(kept) ** 2, abs=5e-3)


def test_it_needs_an_ancilla_that_feels_both_modes():
    device = bqsp.presets.ideal([4, 4], chi=[[2e6, 0], [0, 1e6]])
    with pytest.raises(bqsp.SynthesisError, match="No ancilla is coupled to mode 0 and mode 1"):
        bqsp.compile_schedule(circuit_of(bqsp.JointParityMeasure((4, 4))), device)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="residue"):
        bqsp.JointParityMeasure((4, 4), 2, 2)
    with pytest.raises(ValueError, match="cutoffs"):
        bqsp.JointParityMeasure((4, 4, 4))


def test_with_equal_chi_kerr_is_named_with_a_tolerance_that_passes():
    circuit, device = circuit_of(bqsp.JointParityMeasure((4, 4))), strong([4, 4], chi_prime=0)
    with pytest.raises(bqsp.SynthesisError, match=r"equal chi.*cannot undo Kerr") as refusal:
        bqsp.compile_schedule(circuit, device)
    tolerance = float(re.search(r"with tolerance=(\S+)\. ", str(refusal.value))[1])
    (report,) = bqsp.compile_schedule(circuit, device, tolerance=tolerance).reports
    assert 1e-5 < report.infidelity <= tolerance
