"""Circuits written with the real CVCircuit. Its own matrices are the oracle."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

import qiskit_bosonic_qsp as bqsp
from tests.compiler.joint import joint_error

bosonic_qiskit = pytest.importorskip("bosonic_qiskit")

# Small cutoffs keep the fits quick, and the oracle is truncated where the device is.
pytestmark = pytest.mark.filterwarnings("ignore:.*cutoff:UserWarning")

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
    "cRX": lambda c, mode, qubit: c.cv_c_rx(0.4, mode, qubit),
    "cRY": lambda c, mode, qubit: c.cv_c_ry(-0.3, mode, qubit),
}
DISPLACING = {
    "cD": lambda c, mode, qubit: c.cv_c_d(0.2 + 0.1j, mode, qubit),
    "cD with beta": lambda c, mode, qubit: c.cv_c_d(0.2 + 0.1j, mode, qubit, beta=-0.3j),
    "cD with a beta of 0": lambda c, mode, qubit: c.cv_c_d(0.2, mode, qubit, beta=0),
    "ECD": lambda c, mode, qubit: c.cv_ecd(-0.3j, mode, qubit),
    "rb": lambda c, mode, qubit: c.cv_rb(0.2 - 0.1j, mode, qubit),
}
GATES = ON_MODE | CONTROLLED | DISPLACING
TWO_MODE = {
    "BS": lambda c, a, b, q: c.cv_bs(0.5 - 0.7j, a, b),
    "cBS": lambda c, a, b, q: c.cv_c_bs(-0.3 + 0.4j, a, b, q),
    "eSWAP": lambda c, a, b, q: c.cv_eswap(0.6, a, b),
}
FITTED = {
    "S": lambda c, mode, _: c.cv_sq(0.1 + 0.2j, mode),
    "cS": lambda c, mode, qubit: c.cv_c_sq(0.1 - 0.2j, mode, qubit),
    "jc": lambda c, mode, qubit: c.cv_jc(0.4, 0.2, mode, qubit),
    "ajc": lambda c, mode, qubit: c.cv_ajc(0.4, 0.2, mode, qubit),
    "cv_gate_from_matrix": lambda c, mode, _: c.cv_gate_from_matrix(
        np.roll(np.eye(2 ** len(mode)), 1, axis=0), mode
    ),
}
FITTED_ON_TWO = {
    "S2": lambda c, m, q: c.cv_sq2(0.1, m[0], m[1]),
    "cSchw": lambda c, m, q: c.cv_c_schwinger([0.1, 0.2, 0.3, 0.4, 0.5], m[0], m[1], q),
    "sum": lambda c, m, q: c.cv_sum(0.1, m[0], m[1]),
    "cSum": lambda c, m, q: c.cv_c_sum(0.1, m[0], m[1], q),
}
REFUSED = {
    "S3": lambda c, m, q: c.cv_sq3(0.1, *m),
    "c_multiboson_sampling": lambda c, m, q: c.cv_c_multiboson_sampling(2, m[0], q),
}


def blank(modes=1, width=2, clbits=1, **options):
    qumodes, qubit = bosonic_qiskit.QumodeRegister(modes, width), QuantumRegister(1)
    circuit = bosonic_qiskit.CVCircuit(qumodes, qubit, ClassicalRegister(clbits), **options)
    return circuit, qumodes, qubit[0]


def prepared(ancilla=None, width=2, **options):
    circuit, (mode,), qubit = blank(width=width, **options)
    if ancilla:
        circuit.initialize(ancilla, qubit)
    circuit.cv_initialize(KET, mode)
    return circuit, mode, qubit


def device_for(pulse_duration=0.0, modes=1, cutoff=4):
    return bqsp.Device.dispersive([-2e6, -1.3e6][:modes], cutoff, pulse_duration=pulse_duration)


def transpiled(circuit, device, level=2):
    backend = bqsp.QumodeBackend(device)
    return transpile(circuit, backend, optimization_level=level, init_method="bosonic_qsp")


def error(circuit, device, program=None, **options):
    """Return the infidelity of the modes and the qubit together, against their matrices."""
    result = bqsp.simulate(circuit if program is None else program, device, **options)
    return joint_error(result, Statevector(circuit).data)


@pytest.mark.parametrize(
    ("name", "ancilla"),
    [*((name, None) for name in GATES), *((name, TILTED) for name in GATES if name != "SNAP")],
)
def test_each_gate_is_its_matrix(name, ancilla):
    circuit, mode, qubit = prepared(ancilla)
    GATES[name](circuit, mode, qubit)
    assert error(circuit, device_for()) < 1e-12


@pytest.mark.parametrize("name", CONTROLLED)
def test_controlled_gates_on_real_pulses_with_kerr(name):
    circuit, mode, qubit = prepared(TILTED)
    GATES[name](circuit, mode, qubit)
    assert error(circuit, bqsp.presets.strongly_dispersive(4).noiseless()) < 3e-5


@pytest.mark.parametrize("name", ["cD with beta", "rb"])
def test_conditional_displacements_on_real_pulses_with_kerr(name):
    circuit, mode, qubit = prepared(TILTED, width=4)
    GATES[name](circuit, mode, qubit)
    assert error(circuit, bqsp.presets.strongly_dispersive(16).noiseless()) < 1e-4


@pytest.mark.parametrize("name", FITTED)
def test_a_gate_that_is_fitted_as_a_map_asks_for_levels_and_then_runs(name):
    circuit, (mode,), qubit = blank(width=4)
    circuit.cv_initialize([1, 1j], mode)
    if name not in ("S", "cv_gate_from_matrix"):
        circuit.initialize(TILTED, qubit)
    FITTED[name](circuit, mode, qubit)
    with pytest.raises(bqsp.SynthesisError, match=f'{name} cannot be lowered.*levels="auto"'):
        bqsp.simulate(circuit, device_for(cutoff=16))
    assert error(circuit, device_for(cutoff=16), levels="auto") < 3e-5


def test_snap_cannot_borrow_a_superposed_qubit():
    circuit, mode, qubit = prepared(TILTED)
    GATES["SNAP"](circuit, mode, qubit)
    with pytest.raises(ValueError, match="reset"):
        bqsp.simulate(circuit, device_for())


def test_all_gates_in_a_row_by_every_route():
    circuit, mode, qubit = prepared()
    for name in ("SNAP", "R", "D", "cR", "cSNAP", "SNAP", "SQR", "c_pnr", "cRX", *DISPLACING):
        GATES[name](circuit, mode, qubit)
    device = device_for()
    programs = [
        bqsp.compile_schedule(circuit, device),
        bqsp.generate_pass_manager(device).run(circuit),
        transpile(circuit, bqsp.QumodeBackend(device), optimization_level=0),
        transpiled(circuit, device, 3),
    ]
    for program in programs:
        assert error(circuit, device, program) < 1e-12


@pytest.mark.parametrize("period", [1, 2, 3, 5, 8, 16])
def test_c_pnr_with_any_period(period):
    circuit, (mode,), qubit = blank(width=3)
    circuit.cv_initialize(np.arange(1, 9), mode)
    circuit.cv_c_pnr(period, mode, qubit)
    assert error(circuit, device_for(cutoff=8)) < 1e-12


@pytest.mark.parametrize("controlled", [False, True])
def test_snap_on_several_levels(controlled):
    circuit, mode, qubit = prepared(TILTED if controlled else None)
    # In release 15.1, cv_snap forgets the wires when it is given lists.
    matrix = circuit.ops.multicsnap if controlled else circuit.ops.multisnap
    label, wires = ("cSNAP", [*mode, qubit]) if controlled else ("SNAP", mode)
    circuit.append(circuit._new_gate(matrix, [0.3, -1.4, 3, 1], len(wires), [4], label), wires)
    circuit.h(qubit)
    assert error(circuit, device_for()) < 1e-12


@pytest.mark.parametrize(
    ("pulse_duration", "order", "bound"), [(0.0, 1, 1e-12), (0.0, -1, 1e-12), (16e-9, 1, 1e-4)]
)
@pytest.mark.parametrize("name", TWO_MODE)
def test_gates_on_two_modes_have_their_sign_and_order(name, pulse_duration, order, bound):
    circuit, modes, qubit = blank(modes=2)
    circuit.cv_initialize([0.6, 0.8j], modes[0])
    circuit.cv_initialize([1, 2, 1j], modes[1])
    if name == "cBS":
        circuit.h(qubit)
    TWO_MODE[name](circuit, *list(modes)[::order], qubit)
    assert error(circuit, device_for(pulse_duration, modes=2).replace(switchable=True)) < bound


@pytest.mark.filterwarnings("error:.*cutoff:UserWarning")
def test_eswap_warns_where_its_beam_splitters_need_more_levels():
    circuit, modes, _ = blank(modes=2)
    circuit.cv_initialize(2, modes)
    circuit.cv_eswap(0.6, *modes)
    with pytest.warns(UserWarning, match="more photons than a beam splitter"):
        bqsp.simulate(circuit, device_for(modes=2).replace(switchable=True))


@pytest.mark.parametrize("level", [None, 2])
def test_parameters_bind_before_or_after_transpiling(level):
    alpha, theta = Parameter("alpha"), Parameter("theta")
    circuit, modes, qubit = blank(modes=2)
    circuit.cv_initialize([1, 1j], modes[0])
    circuit.cv_bs(-theta, *modes)
    circuit.cv_snap(2 * theta, 1, modes[0])
    circuit.cv_r(theta, modes[1])
    circuit.cv_eswap(theta, *modes)
    circuit.h(qubit)
    circuit.cv_c_r(theta, modes[0], qubit)
    circuit.cv_snap(theta, 2, modes[0], qubit)
    circuit.cv_sqr(theta, theta + 1, 1, modes[0], qubit)
    circuit.cv_d(alpha, modes[1])
    circuit.cv_c_d(alpha, modes[0], qubit, beta=theta)
    circuit.cv_c_bs(alpha, *modes, qubit)
    device = device_for(modes=2).replace(switchable=True)
    with pytest.raises(ValueError, match="unbound parameters: alpha, theta"):
        bqsp.simulate(circuit, device)
    values = {alpha: 0.2 - 0.1j, theta: 0.7}
    program = circuit if level is None else transpiled(circuit, device, level)
    assert (
        error(circuit.assign_parameters(values), device, program.assign_parameters(values)) < 1e-12
    )


@pytest.mark.parametrize("level", [None, 2])
def test_cv_measure_counts_follow_their_probabilities(level):
    circuit, (mode,), qubit = blank(clbits=3)
    circuit.cv_initialize(2, mode)
    for name in ("D", "SNAP", "SQR"):
        GATES[name](circuit, mode, qubit)
    expected = Statevector(circuit).probabilities()
    circuit.cv_measure([mode, qubit], circuit.cregs[0])
    backend = bqsp.QumodeBackend(device_for(), shots=10**6, seed=1)
    if level is not None:
        circuit = transpiled(circuit, device_for(), level)
    counts = backend.run(circuit).result().get_counts()
    found = [counts.get(f"{index:03b}", 0) / 10**6 for index in range(8)]
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("kept", [True, False])
@pytest.mark.parametrize(("duration", "unit"), [(2000, "ns"), (2, "µs"), (2e-6, "s")])
def test_cv_delay_lets_the_mode_decay(duration, unit, kept):
    circuit, (mode,), _ = blank(force_parameterized_unitary_gate=kept)
    circuit.cv_initialize(1, mode)
    circuit.cv_delay(duration, mode, unit)
    device = device_for().replace(cavity_t1=5e-6)
    for program in (circuit, transpiled(circuit, device)):
        assert bqsp.simulate(program, device).mode_state().data[1, 1] == pytest.approx(np.exp(-0.4))


def test_cv_delay_names_its_mode_and_overlaps_with_others():
    circuit, modes, _ = blank(modes=2)
    circuit.cv_d(0.1, modes[1])
    circuit.cv_delay(300, modes[0])
    circuit.cv_delay(200, modes[1])
    result = bqsp.simulate(circuit, device_for(modes=2))
    assert result.schedule.duration == pytest.approx(300e-9)
    assert result.mode_state(1).data[1, 1] == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("level", [1, 3])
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


def test_snapshots_play_nothing():
    circuit, mode, _ = prepared()
    circuit.cv_d(0.2, mode)
    wanted, device = circuit.copy(), device_for(16e-9)
    circuit.cv_snapshot()
    circuit.save_statevector()
    for program in (circuit, transpiled(circuit, device)):
        assert bqsp.compile_schedule(program, device).duration == pytest.approx(16e-9)
        assert error(wanted, device, program) < 1e-12


@pytest.mark.parametrize("through_transpile", [False, True])
def test_its_registers_tell_modes_from_qubits_of_the_same_width(through_transpile):
    qubits, modes = QuantumRegister(2), bosonic_qiskit.QumodeRegister(2, 2)
    circuit = bosonic_qiskit.CVCircuit(qubits, modes)
    circuit.cv_initialize(2, modes[1])
    circuit.initialize([0, 1], qubits[1])
    device = bqsp.Device.dispersive([[2e6, 0], [0, 2e6]], 4, pulse_duration=0)
    result = bqsp.simulate(transpiled(circuit, device) if through_transpile else circuit, device)
    assert result.mode_state(1).data[2, 2] == pytest.approx(1)
    assert result.ancilla_populations(1)[1] == pytest.approx(1)


@pytest.mark.parametrize("name", FITTED_ON_TWO)
def test_a_fitted_gate_on_two_modes_asks_for_levels(name):
    circuit, modes, qubit = blank(modes=2, width=3)
    FITTED_ON_TWO[name](circuit, modes, qubit)
    with pytest.raises(bqsp.SynthesisError, match=f'{name} cannot be lowered.*levels="auto"'):
        bqsp.compile_schedule(circuit, device_for(16e-9, 2, 8))


@pytest.mark.parametrize("name", ["S2", "cSum"])
def test_a_fitted_gate_on_two_modes_is_its_matrix(name):
    circuit, modes, qubit = blank(modes=2, width=3)
    circuit.initialize(TILTED if name == "cSum" else [1, 0], qubit)
    FITTED_ON_TWO[name](circuit, modes, qubit)
    assert error(circuit, device_for(16e-9, 2, 8), levels="auto", tolerance=1e-4) < 1.5e-4


@pytest.mark.parametrize("name", REFUSED)
def test_any_other_gate_is_refused_by_name(name):
    circuit, modes, qubit = blank(modes=3)
    REFUSED[name](circuit, modes, qubit)
    device = bqsp.Device.dispersive([2e6, 1e6, 3e6], 4)
    for way_in in (bqsp.simulate, transpiled):
        with pytest.raises(ValueError, match=f"gate '{name}' has no pulses"):
            way_in(circuit, device)


def test_gates_reduced_to_their_matrices_run():
    circuit, modes, qubit = blank(modes=2, force_parameterized_unitary_gate=False)
    circuit.cv_initialize(KET, modes[1])
    for name in ("SNAP", "R", "SQR", "cR"):
        GATES[name](circuit, modes[1], qubit)
    device = device_for(modes=2).replace(switchable=True)
    assert error(circuit, device) < 1e-12


def test_a_matrix_on_the_qubit_alone_is_a_one_qubit_gate():
    circuit, _, qubit = prepared()
    circuit.cv_gate_from_matrix([[0.6, -0.8], [0.8, 0.6]], qubits=qubit)
    assert error(circuit, device_for()) < 1e-12
