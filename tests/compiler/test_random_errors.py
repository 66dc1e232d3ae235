"""No error without a report or a warning, on random devices with random options."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from tests.compiler.drawn import DrawnCase
from tests.oracles import error


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(48))
def test_the_true_error_is_reported_or_warned_of(seed):
    method = "kernel" if seed % 6 else "auto"
    case = DrawnCase(seed)
    options = {**case.options, "method": method, "engine": "native", "progress": False}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # The oracle is truncated where the device is, so this warning excuses nothing.
        warnings.filterwarnings("ignore", message=".*cutoff")
        result = bqsp.simulate(
            case.circuit, case.device, initial_state=case.initial_state, **options
        )
    reports = np.array([report.infidelity for report in result.schedule.reports])
    allowed = 3 * reports.sum()
    if any(each.category is UserWarning for each in caught):
        # Even then, the errors at most add in amplitude, over the two passes of a loop.
        allowed = (2 * np.sqrt(reports).sum()) ** 2
    assert case.error_of(result) < max(allowed, 3e-4)


@pytest.mark.parametrize("unrolled", [False, True])
@pytest.mark.parametrize("cause", ["readout", "other mode", "left by cancel_kerr"])
def test_kerr_errors_that_are_too_small_alone_are_warned_of_together(cause, unrolled):
    device = bqsp.presets.ideal([3, 3], kerr=[0, -1e3], switchable=True, readout_duration=5e-7)
    modes = [bqsp.qumode_register(3) for _ in range(2)]
    body = QuantumCircuit(*modes, QuantumCircuit(1).qregs[0])
    if cause == "readout":
        body.reset(4)
        body.barrier()
        body.delay(1, unit="ns")
        body.barrier()
    elif cause == "other mode":
        body.append(bqsp.SNAPGate([0, 0, 2 * np.pi / 5], 3), modes[0])
        body.barrier()
    else:
        body.delay(1, unit="us")
        body.append(bqsp.DisplacementGate(1e-9, 3), modes[1])
    circuit = body.copy_empty_like()
    if unrolled:
        for _ in range(40):
            circuit.compose(body, inplace=True)
    else:
        circuit.for_loop(range(40), None, body, circuit.qubits, [])
    ket = np.kron(np.ones(3) / np.sqrt(3), [1, 0, 0])
    options = {"initial_state": ket, "cancel_kerr": cause == "left by cancel_kerr"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = bqsp.simulate(circuit, device, engine="native", **options)
    warned = [each for each in caught if "add up" in str(each.message)]
    # In a loop, cancel_kerr knows the number of passes, and plays a gate for a smaller error.
    expected = not (options["cancel_kerr"] and not unrolled)
    assert (bool(warned), error(result, ket) > 3e-4) == (expected, expected)
