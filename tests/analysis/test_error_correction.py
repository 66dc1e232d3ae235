"""The figures of the tutorial on error correction."""

import numpy as np
import pytest
import qutip

from qiskit_bosonic_qsp.pulses import operations as op
from tests.analysis.test_codes import CARDINAL

pytestmark = pytest.mark.notebook


def mean_fidelity_with_exact_recovery(found):
    """Return that of one wait by QuTiP, followed by an instant and faultless correction."""
    device, a = found["device"], qutip.destroy(5)
    kerr, loss = np.pi * device.kerr * a.dag() ** 2 * a**2, a / np.sqrt(device.cavity_t1)
    channel = (qutip.liouvillian(kerr, [loss]) * found["wait"]).expm()
    code, kept, lost = (found[name][:, :5] for name in ("code", "kept", "lost"))
    return sum(
        qutip.expect(channel(qutip.Qobj(ket @ code).proj()), qutip.Qobj(ket @ rows))
        for ket in CARDINAL
        for rows in (kept, lost)
    ) / len(CARDINAL)


def test_the_binomial_code_passes_break_even():
    pytest.importorskip("ipykernel", reason="tutorials run where their extra is installed")
    from docs.notebooks import variables

    names = "times device budget fidelities period schedule gain wait code kept lost"
    found = variables("8_error_correction", *names.split())
    times, device, budget = found["times"], found["device"], found["budget"]
    corrected, uncorrected = found["fidelities"].values()

    assert found["period"] == pytest.approx(40e-6, rel=0.02)
    operations = list(op.walk(found["schedule"].operations))
    assert not any(isinstance(each, op.Kick | op.SimulationOnly) for each in operations)
    left = np.exp(-times / device.cavity_t1)
    np.testing.assert_allclose(uncorrected, (3 + left + 2 * np.sqrt(left)) / 6, atol=1e-6)

    assert found["gain"] >= 1.4
    assert (corrected[1:] > uncorrected[1:]).all()
    # Late rounds must gain too, or errors that pile up would be hidden by the fit.
    late = [np.diff(np.log(each - 0.5))[-1] for each in (uncorrected, corrected)]
    assert late[0] / late[1] >= 1.4

    least = 1 - mean_fidelity_with_exact_recovery(found)
    assert least < budget.total < 2.5 * least
    assert max(budget.shares, key=budget.shares.get) == "cavity loss"
