"""Circuits written with the real CVCircuit. Its own matrices are the oracle."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

import qiskit_bosonic_qsp as bqsp

bosonic_qiskit = pytest.importorskip("bosonic_qiskit")

# Small cutoffs keep the fits quick, and the oracle is truncated where the device is.
pytestmark = pytest.mark.filterwarnings("ignore:.*cutoff:UserWarning")

LEVELS = range(4)
KET = [0.5, 0.6j, -0.4, 0.3 + 0.2j]
TILTED = [0.6, 0.8j]

ON_MODE = {
    "D": lambda c, mode, _: c.cv_d(0.3 - 0.2j, mode),
    "R": lambda c, mode, _: c.cv_r(0.7, mode),
    "SNAP": lambda c, mode, _: c.cv_snap(1.1, 2, mode),
}
CONTROLLED = {
    "cSNAP": lambda c, mode, qubit: c.cv_snap(0.9, 1, mode, qubit),
    "cR": lambda c, mode, qubit: c.cv_c_r(0.4, mode, qubit),
    "SQR": lambda c, mode, qubit: c.cv_sqr([0.8, 2.1], [0.3, -1.2], [2, 0], mode, qubit),
    "c_pnr": lambda c, mode, qubit: c.cv_c_pnr(4, mode, qubit),
}
GATES = ON_MODE | CONTROLLED
OTHERS = {
    "S": lambda c, m, q: c.cv_sq(0.1, m[0]),
    "S2": lambda c, m, q: c.cv_sq2(0.1, m[0], m[1]),
    "S3": lambda c, m, q: c.cv_sq3(0.1, *m),
    "cS": lambda c, m, q: c.cv_c_sq(0.1, m[0], q),
    "cD": lambda c, m, q: c.cv_c_d(0.1, m[0], q),
    "ECD": lambda c, m, q: c.cv_ecd(0.1, m[0], q),
    "cRX": lambda c, m, q: c.cv_c_rx(0.1, m[0], q),
    "cRY": lambda c, m, q: c.cv_c_ry(0.1, m[0], q),
    "cBS": lambda c, m, q: c.cv_c_bs(0.1, m[0], m[1], q),
    "cSchw": lambda c, m, q: c.cv_c_schwinger([0.1, 0.2, 0.3, 0.4, 0.5], m[0], m[1], q),
    "eSWAP": lambda c, m, q: c.cv_eswap(0.1, m[0], m[1]),
    "sum": lambda c, m, q: c.cv_sum(0.1, m[0], m[1]),
    "cSum": lambda c, m, q: c.cv_c_sum(0.1, m[0], m[1], q),
    "jc": lambda c, m, q: c.cv_jc(0.1, 0.2, m[0], q),
    "ajc": lambda c, m, q: c.cv_ajc(0.1, 0.2, m[0], q),
    "rb": lambda c, m, q: c.cv_rb(0.1, m[0], q),
    "cv_gate_from_matrix": lambda c, m, q: c.cv_gate_from_matrix(np.eye(4)[[1, 2, 3, 0]], m[0]),
}


def blank(modes=1, width=2, clbits=1, **options):
    qumodes, qubit = bosonic_qiskit.QumodeRegister(modes, width), QuantumRegister(1)
    circuit = bosonic_qiskit.CVCircuit(qumodes, qubit, ClassicalRegister(clbits), **options)
    return circuit, qumodes, qubit[0]


def prepared(ancilla=None, width=2):
    circuit, (mode,), qubit = blank(width=width)
    if ancilla:
        circuit.initialize(ancilla, qubit)
    circuit.cv_initialize(KET, mode)
    return circuit, mode, qubit


def device_for(pulse_duration=0.0, modes=1, cutoff=4):
    return bqsp.Device.dispersive([-2e6, -1.3e6][:modes], cutoff, pulse_duration=pulse_duration)


def routes(circuit, device, levels=LEVELS):
    """Yield the circuit as each entry point leaves it."""
    yield circuit
    yield bqsp.compile_schedule(circuit, device)
    yield bqsp.generate_pass_manager(device).run(circuit)
    for level in levels:
        yield transpile(circuit, bqsp.QumodeBackend(device), optimization_level=level)


def halves(circuit):
    """Return the oracle's unnormalised state of the modes for each level of the qubit."""
    unmeasured = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name != "measure":
            unmeasured.append(instruction)
    return Statevector(unmeasured).data.reshape(2, -1)


def assert_matches(program, device, kets, atol=1e-9):
    """Compare each outcome of a final measurement of the qubit with its ket."""
    branches = bqsp.simulate(program, device).branches
    for outcome, ket in zip("01", kets, strict=True):
        branch = branches.get(outcome)
        state = branch.probability * branch.mode_state().data if branch else 0
        np.testing.assert_allclose(state, np.outer(ket, ket.conj()), atol=atol)


@pytest.mark.parametrize(("pulse_duration", "atol"), [(0.0, 1e-9), (16e-9, 5e-3)])
@pytest.mark.parametrize(
    ("name", "ancilla"),
    [*((name, None) for name in GATES), *((name, TILTED) for name in CONTROLLED)],
)
def test_each_gate_is_its_matrix_by_every_route(name, ancilla, pulse_duration, atol):
    circuit, mode, qubit = prepared(ancilla)
    GATES[name](circuit, mode, qubit)
    # This makes the phase between the qubit's levels count. Photons would detune a plain h.
    circuit.cv_sqr(np.pi / 2, 0.4, range(4), mode, qubit)
    circuit.measure(qubit, 0)
    device, kets = device_for(pulse_duration), halves(circuit)
    for program in routes(circuit, device, [2] if pulse_duration or ancilla else LEVELS):
        assert_matches(program, device, kets, atol)


@pytest.mark.parametrize("name", ["D", "R"])
def test_gaussian_gates_leave_a_superposed_qubit_alone(name):
    circuit, mode, qubit = prepared(TILTED)
    GATES[name](circuit, mode, qubit)
    circuit.h(qubit)
    circuit.measure(qubit, 0)
    for program in routes(circuit, device_for(), [2]):
        assert_matches(program, device_for(), halves(circuit))


def test_snap_cannot_borrow_a_superposed_qubit():
    circuit, mode, qubit = prepared(TILTED)
    GATES["SNAP"](circuit, mode, qubit)
    with pytest.raises(ValueError, match="reset"):
        bqsp.simulate(circuit, device_for())


@pytest.mark.parametrize(("pulse_duration", "atol"), [(0.0, 1e-9), (16e-9, 1e-2)])
def test_all_gates_in_a_row(pulse_duration, atol):
    circuit, mode, qubit = prepared(width=3)
    for name in ("SNAP", "R", "D", "cR", "cSNAP", "SNAP", "D", "SQR", "c_pnr"):
        GATES[name](circuit, mode, qubit)
    circuit.measure(qubit, 0)
    device = device_for(pulse_duration, cutoff=8)
    for program in routes(circuit, device):
        assert_matches(program, device, halves(circuit), atol)


@pytest.mark.parametrize("period", [1, 2, 3, 5, 8, 16])
def test_c_pnr_with_any_period(period):
    circuit, (mode,), qubit = blank(width=3)
    circuit.cv_initialize(np.arange(1, 9), mode)
    circuit.cv_c_pnr(period, mode, qubit)
    circuit.measure(qubit, 0)
    assert_matches(circuit, device_for(cutoff=8), halves(circuit))


@pytest.mark.parametrize("controlled", [False, True])
def test_snap_on_several_levels(controlled):
    circuit, mode, qubit = prepared(TILTED if controlled else None)
    # In release 15.1, cv_snap forgets the wires when it is given lists.
    matrix = circuit.ops.multicsnap if controlled else circuit.ops.multisnap
    label, wires = ("cSNAP", [*mode, qubit]) if controlled else ("SNAP", mode)
    circuit.append(circuit._new_gate(matrix, [0.3, -1.4, 3, 1], len(wires), [4], label), wires)
    circuit.h(qubit)
    circuit.measure(qubit, 0)
    assert_matches(circuit, device_for(), halves(circuit))


@pytest.mark.parametrize("pulse_duration", [0.0, 16e-9])
@pytest.mark.parametrize(("theta", "order"), [(0.6, 1), (0.5 - 0.7j, 1), (-0.3 + 0.4j, -1)])
def test_the_beam_splitter_has_their_sign_and_mode_order(theta, order, pulse_duration):
    circuit, modes, qubit = blank(modes=2)
    circuit.cv_initialize([0.6, 0.8j], modes[0])
    circuit.cv_initialize([1, 2, 1j], modes[1])
    circuit.cv_bs(theta, *list(modes)[::order])
    circuit.measure(qubit, 0)
    device = device_for(pulse_duration, modes=2)
    for program in routes(circuit, device, [2] if pulse_duration or order > 0 else LEVELS):
        assert_matches(program, device, halves(circuit))


@pytest.mark.parametrize("level", [None, *LEVELS])
def test_parameters_bind_before_or_after_transpiling(level):
    alpha, theta = Parameter("alpha"), Parameter("theta")
    circuit, modes, qubit = blank(modes=2)
    circuit.cv_initialize([1, 1j], modes[0])
    circuit.cv_d(alpha, modes[1])
    circuit.cv_bs(-theta, *modes)
    circuit.cv_snap(2 * theta, 1, modes[0])
    circuit.cv_r(theta, modes[1])
    circuit.h(qubit)
    circuit.cv_c_r(theta, modes[0], qubit)
    circuit.cv_snap(theta, 2, modes[0], qubit)
    circuit.cv_sqr(theta, theta + 1, 1, modes[0], qubit)
    circuit.measure(qubit, 0)
    device = device_for(modes=2).replace(switchable=True)
    with pytest.raises(ValueError, match="unbound parameters: alpha, theta"):
        bqsp.simulate(circuit, device)
    values = {alpha: 0.2 - 0.1j, theta: 0.7}
    kets = halves(circuit.assign_parameters(values))
    if level is not None:
        circuit = transpile(circuit, bqsp.QumodeBackend(device), optimization_level=level)
    assert_matches(circuit.assign_parameters(values), device, kets)


@pytest.mark.parametrize("level", [None, *LEVELS])
def test_cv_measure_counts_follow_their_probabilities(level):
    circuit, (mode,), qubit = blank(clbits=3)
    circuit.cv_initialize(2, mode)
    for name in ("D", "SNAP", "SQR"):
        GATES[name](circuit, mode, qubit)
    circuit.cv_measure([mode, qubit], circuit.cregs[0])
    expected = np.abs(halves(circuit).ravel()) ** 2
    backend = bqsp.QumodeBackend(device_for(), shots=10**6, seed=1)
    if level is not None:
        circuit = transpile(circuit, backend, optimization_level=level)
    counts = backend.run(circuit).result().get_counts()
    found = [counts.get(f"{index:03b}", 0) / 10**6 for index in range(8)]
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize(("duration", "unit"), [(2000, "ns"), (2, "us"), (2e-6, "s")])
def test_cv_delay_lets_the_mode_decay(duration, unit):
    circuit, (mode,), _ = blank()
    circuit.cv_initialize(1, mode)
    circuit.cv_delay(duration, mode, unit)
    device = device_for().replace(cavity_t1=5e-6)
    for program in routes(circuit, device, [0, 1]):
        assert bqsp.simulate(program, device).mode_state().data[1, 1] == pytest.approx(np.exp(-0.4))


def test_cv_delay_names_its_mode_and_overlaps_with_others():
    circuit, modes, _ = blank(modes=2)
    circuit.cv_d(0.1, modes[1])
    circuit.cv_delay(300, modes[0])
    circuit.cv_delay(200, modes[1])
    result = bqsp.simulate(circuit, device_for(modes=2))
    assert result.schedule.duration == pytest.approx(300e-9)
    assert result.mode_state(1).data[1, 1] == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("level", LEVELS)
def test_our_init_stage_keeps_a_wide_cv_delay_and_qiskits_warns(level):
    circuit, mode, _ = prepared(width=3)
    circuit.cv_delay(100, mode)
    circuit.delay(30, mode, "ns")
    device = device_for(cutoff=8)
    backend = bqsp.QumodeBackend(device)
    lowered = transpile(circuit, backend, optimization_level=level, init_method="bosonic_qsp")
    assert bqsp.compile_schedule(lowered, device).duration == pytest.approx(130e-9)
    if level > 1:
        with pytest.warns(UserWarning, match='init_method="bosonic_qsp"'):
            transpile(circuit, backend, optimization_level=level)


@pytest.mark.parametrize(
    ("name", "level"), [*((name, 2) for name in OTHERS), ("cD", 0), ("cD", 1), ("cD", 3)]
)
def test_any_other_gate_is_refused_by_name(name, level):
    circuit, modes, qubit = blank(modes=3)
    OTHERS[name](circuit, modes, qubit)
    device = bqsp.Device.dispersive([2e6, 1e6, 3e6], 4)
    with pytest.raises(ValueError, match=f"gate '{name}' has no pulses"):
        bqsp.simulate(circuit, device)
    with pytest.raises(ValueError, match=f"gate '{name}' has no pulses"):
        transpile(circuit, bqsp.QumodeBackend(device), optimization_level=level)


def test_a_gate_reduced_to_its_matrix_is_refused_with_the_cure():
    circuit, (mode,), _ = blank(force_parameterized_unitary_gate=False)
    circuit.cv_d(0.1, mode)
    with pytest.raises(ValueError, match=r"'D' is a bare matrix.*force_parameterized"):
        bqsp.simulate(circuit, device_for())


def test_a_matrix_on_the_qubit_alone_is_a_one_qubit_gate():
    circuit, _, qubit = prepared()
    circuit.cv_gate_from_matrix([[0.6, -0.8], [0.8, 0.6]], qubits=qubit)
    circuit.measure(qubit, 0)
    assert_matches(circuit, device_for(), halves(circuit))
