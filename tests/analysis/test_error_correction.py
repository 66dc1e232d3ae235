"""The figures of the tutorial on error correction, whose cells run here once."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import qutip

from qiskit_bosonic_qsp.pulses import operations as op
from tests.analysis.test_codes import CARDINAL

pytestmark = pytest.mark.notebook
TUTORIAL = Path(__file__).parents[2] / "tutorials" / "8_error_correction.ipynb"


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
    pytest.importorskip("nbformat", reason="tutorials run where their extra is installed")
    found = {}
    for cell in json.loads(TUTORIAL.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), found)
    plt.close("all")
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
