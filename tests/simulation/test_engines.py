import importlib.util
import warnings

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.device.system import System, Term
from tests.oracles import (
    circuit_of,
    coherent,
    error,
    random_ket,
    random_phases,
    replayed_gate,
    replayed_state,
    strong,
)

HAS_DYNAMICS = importlib.util.find_spec("qiskit_dynamics") is not None
needs_dynamics = pytest.mark.skipif(not HAS_DYNAMICS, reason="needs qiskit-dynamics")
LOUD = {
    "cavity_t1": 2e-5,
    "cavity_t2": 1e-5,
    "ancilla_t1": 8e-6,
    "ancilla_t2": 5e-6,
    "ancilla_thermal": 0.05,
}


def test_the_default_engine_is_named_in_the_result():
    result = bqsp.simulate(QuantumCircuit(1), strong(4))
    assert result.engine == ("dynamics" if HAS_DYNAMICS else "native")


@pytest.mark.skipif(HAS_DYNAMICS, reason="needs an environment without qiskit-dynamics")
def test_asking_for_the_missing_engine_explains_the_conflict():
    with pytest.raises(ImportError, match=r"Qiskit 1\.3 or older.*native"):
        bqsp.simulate(QuantumCircuit(1), strong(4), engine="dynamics")


@needs_dynamics
@pytest.mark.parametrize("noise", [{}, LOUD])
def test_the_dynamics_engine_is_a_real_solver(noise, monkeypatch):
    from qiskit_dynamics import Solver

    solve, spans = Solver.solve, []

    def spy(self, t_span, **arguments):
        spans.append(t_span[1])
        return solve(self, t_span, **arguments)

    monkeypatch.setattr(Solver, "solve", spy)
    circuit = circuit_of(bqsp.SNAPGate([0, 1, 3], 3))
    bqsp.simulate(circuit, strong(3).replace(**noise), method="kernel")
    assert spans.count(pytest.approx(16e-9)) == 5


@pytest.mark.parametrize(("levels", "cutoff"), [(2, 8), (3, 8), (3, 32)])
def test_a_schedule_plays_on_another_device_as_its_waveforms_do(levels, cutoff, rng, engine):
    circuit = circuit_of(bqsp.SNAPGate(random_phases(rng, 4), 8), bqsp.DisplacementGate(0.2, 8))
    schedule = bqsp.compile_schedule(circuit, strong(8), levels=4)
    device, ket = strong(cutoff, chi=-2.1e6, ancilla_levels=levels), random_ket(rng, 3, cutoff)
    columns = (replayed_gate(schedule, device, levels * cutoff)[:, :cutoff] @ ket).reshape(
        levels, -1
    )
    state = bqsp.simulate(schedule, device, initial_state=ket, engine=engine).mode_state()
    np.testing.assert_allclose(state.data, columns.T @ columns.conj(), atol=1e-10)


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize(
    "noise",
    [{}, LOUD, {"ancilla_t1": 3e-7, "ancilla_t2": 4e-7}],
    ids=["typical", "loud", "ruinous"],
)
def test_noisy_states_match_mesolve(levels, noise, rng, engine):
    device = bqsp.presets.strongly_dispersive(6, ancilla_levels=levels, **noise)
    circuit = circuit_of(bqsp.DisplacementGate(0.05j, 6), bqsp.SNAPGate(random_phases(rng, 4), 6))
    circuit.delay(700)
    schedule = bqsp.compile_schedule(circuit, device, levels=5, method="kernel")
    ket = random_ket(rng, 2, 6)
    state = bqsp.simulate(schedule, device, initial_state=ket, engine=engine).mode_state()
    np.testing.assert_allclose(state.data, replayed_state(schedule, device, ket), atol=1e-7)


@pytest.mark.parametrize("levels", [4, 5])
@pytest.mark.parametrize("noisy", [False, True])
def test_ancillas_of_many_levels_match_mesolve(levels, noisy, rng, engine):
    device = bqsp.presets.strongly_dispersive(3, ancilla_levels=levels, anharmonicity=-4e7, **LOUD)
    device = device if noisy else device.noiseless()
    # Strong and broad enough to fill the top level.
    waveforms = {"ancilla0": 9e7 * np.exp(0.3j * np.arange(24)), "mode0": np.full(24, 1e5)}
    schedule, ket = bqsp.Schedule.from_waveforms(waveforms, device), random_ket(rng, 2, 3)
    with warnings.catch_warnings(action="ignore"):
        result = bqsp.simulate(schedule, device, initial_state=ket, engine=engine)
    assert result.ancilla_populations()[-1] > 1e-2
    expected = replayed_state(schedule, device, ket)
    np.testing.assert_allclose(result.mode_state().data, expected, atol=1e-7)


@pytest.mark.parametrize("noise", [{}, {"ancilla_t1": 1e-5}])
def test_a_new_term_needs_only_a_place_in_the_list(noise, rng, engine, monkeypatch):
    """The term joins two modes that would otherwise be evolved apart."""
    listed, term = System.terms, Term("made_up", ("mode0", "mode1"), 3e4, (1, 2))
    monkeypatch.setattr(System, "terms", lambda self: (*listed(self), term))
    device = bqsp.Device.dispersive([[-2e6, 0], [0, -1e6]], [8, 8], **noise)
    circuit = QuantumCircuit(bqsp.qumode_register(8, "a"), bqsp.qumode_register(8, "b"))
    circuit.delay(1, unit="us")
    schedule = bqsp.compile_schedule(circuit, device)
    ket = random_ket(rng, 64)
    state = bqsp.simulate(schedule, device, initial_state=ket, engine=engine).mode_state()
    second, first = np.divmod(np.arange(64), 8)
    ket = ket * np.exp(-2j * np.pi * 3e4 * 1e-6 * first * second * (second - 1) / 2)
    np.testing.assert_allclose(state.data, np.outer(ket, ket.conj()), atol=1e-9)


@pytest.mark.parametrize("time", [1e-8, 3e-6, 1e-3, 2e-2])
def test_free_decay_of_a_coherent_state(time, engine):
    circuit = QuantumCircuit(4)
    circuit.delay(time, unit="s")
    device = bqsp.presets.strongly_dispersive(16, kerr=0)
    result = bqsp.simulate(circuit, device, initial_state=coherent(1.0, 16), engine=engine)
    assert error(result, coherent(np.exp(-time / 2 / 2.7e-3), 16)) < 1e-7


def test_ramsey_decay_and_heating(engine):
    device = bqsp.presets.ideal(2, ancilla_t1=5e-5, ancilla_t2=2e-5)
    ramsey = QuantumCircuit(1)
    ramsey.h(0)
    ramsey.delay(15, unit="us")
    ramsey.h(0)
    found = bqsp.simulate(ramsey, device, engine=engine).ancilla_populations()[0]
    assert found == pytest.approx((1 + np.exp(-0.75)) / 2, abs=1e-7)
    rest = QuantumCircuit(1)
    rest.delay(30, unit="us")
    found = bqsp.simulate(
        rest, device.replace(ancilla_thermal=0.1), engine=engine
    ).ancilla_populations()[1]
    assert found == pytest.approx((1 - np.exp(-1.1 * 0.6)) / 11, abs=1e-7)


def test_the_ancilla_decays_during_its_readout(engine):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    device = bqsp.presets.ideal(2, ancilla_t1=5e-6, readout_duration=1e-6)
    found = bqsp.simulate(circuit, device, engine=engine).branches["1"].ancilla_populations()[1]
    assert found == pytest.approx(np.exp(-0.2), abs=1e-7)


@pytest.mark.parametrize("t1", [None, 2e-5])
def test_a_short_pulse_between_long_idles_is_not_missed(t1, engine):
    circuit = QuantumCircuit(1)
    circuit.delay(5, unit="us")
    circuit.x(0)
    circuit.delay(5, unit="us")
    device = bqsp.Device.dispersive(-2e6, 4, pulse_duration=4e-9, ancilla_t1=t1)
    excited = bqsp.simulate(circuit, device, engine=engine).ancilla_populations()[1]
    assert excited == (
        pytest.approx(np.exp(-0.25), rel=2e-4) if t1 else pytest.approx(1, abs=1e-12)
    )


def random_dynamic_circuit(rng, cutoff):
    circuit = QuantumCircuit(bqsp.qumode_register(cutoff), bqsp.qumode_register(2))
    circuit.add_bits(QuantumCircuit(0, 2).clbits)
    mode, ancilla = circuit.qregs

    def add_something():
        bit = int(rng.integers(2))
        match rng.integers(5):
            case 0:
                circuit.append(bqsp.DisplacementGate(complex(*rng.normal(0, 0.3, 2)), cutoff), mode)
            case 1:
                circuit.append(bqsp.SNAPGate(random_phases(rng, cutoff), cutoff), mode)
            case 2:
                circuit.append(bqsp.ParityMeasure(cutoff, int(rng.integers(2, 4))), mode, [bit])
            case 3:
                circuit.rx(rng.uniform(0, 3), ancilla)
                circuit.delay(int(rng.integers(300)), ancilla)
                circuit.measure(ancilla, [bit])
                circuit.reset(ancilla)
            case 4:
                circuit.append(bqsp.NoiselessAmplifier(1.2, cutoff - 1, cutoff), mode, [bit])

    for _ in range(2):
        add_something()
        with circuit.if_test((int(rng.integers(2)), 1)) as otherwise:
            add_something()
        with otherwise, circuit.for_loop(range(2)):
            add_something()
    return circuit


@needs_dynamics
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("noisy", "bound"), [(False, 1e-8), (True, 1e-6)])
def test_the_engines_agree_on_random_dynamic_circuits(seed, noisy, bound):
    rng = np.random.default_rng(seed)
    changes = [{"ancilla_levels": 2}, {}, {"ancilla_levels": 2, **LOUD}][seed % 3]
    device = bqsp.presets.strongly_dispersive(4, assignment_error=0.02, reset_error=0.01, **changes)
    device = device if noisy else device.noiseless()
    schedule, ket = (
        bqsp.compile_schedule(random_dynamic_circuit(rng, 4), device, method="kernel"),
        random_ket(rng, 4),
    )
    ours, theirs = (
        bqsp.simulate(schedule, device, initial_state=ket, engine=e).branches
        for e in ("native", "dynamics")
    )
    for key in ours.keys() | theirs.keys():
        first, second = (
            b[key].probability * b[key].mode_state().data if key in b else 0 for b in (ours, theirs)
        )
        np.testing.assert_allclose(first, second, rtol=0, atol=bound)


@needs_dynamics
def test_the_engines_agree_on_several_noisy_modes_and_ancillas(rng):
    device = strong([2, 3], chi=[[-2e6, -1e6], [0, 1.3e6]], switchable=True).replace(
        cavity_t1=1e-3, ancilla_t1=1e-4, ancilla_t2=[5e-5, 1e-4], ancilla_thermal=0.1
    )
    circuit = circuit_of(
        bqsp.TwoModeModKGate([0, 1, 3], (2, 3)), bqsp.BeamSplitterGate(0.3, (2, 3))
    )
    ket = np.array([0.5, 0.5j, np.sqrt(0.5), 0, 0, 0])
    ours, theirs = (
        bqsp.simulate(circuit, device, initial_state=ket, engine=e).mode_state()
        for e in ("native", "dynamics")
    )
    np.testing.assert_allclose(ours.data, theirs.data, atol=1e-7)


@pytest.mark.parametrize("noise", [{}, LOUD])
def test_a_stored_propagator_gives_what_stepping_gives(noise, rng, engine):
    """A run that repeats is stored, while one long run of the same pulses is stepped through."""
    device, gate = strong(3).replace(**noise), bqsp.SNAPGate([0, 1, 3], 3)
    looped = QuantumCircuit(2)
    with looped.for_loop(range(16)):
        looped.append(gate, [0, 1])
    once, state = circuit_of(gate), random_ket(rng, 3)
    result = bqsp.simulate(looped, device, initial_state=state, engine=engine)
    schedule = bqsp.compile_schedule(once, device)
    flat = bqsp.Schedule(device, schedule.operations[1:] * 16)
    stepped = bqsp.simulate(flat, device, initial_state=state, engine="native")
    np.testing.assert_allclose(result.mode_state().data, stepped.mode_state().data, atol=1e-6)


KET = np.array([0.6, 0, 0.8j])


@pytest.mark.parametrize(
    "given",
    [
        KET,
        list(KET),
        KET[:, None],
        [*KET, 0],
        np.outer(KET, KET.conj()),
        Statevector(KET),
        DensityMatrix([*KET, 0]),
        qutip.Qobj(KET),
    ],
)
def test_every_form_of_an_initial_state(given):
    assert error(bqsp.simulate(QuantumCircuit(2), strong(3), initial_state=given), KET) < 1e-14


def test_a_mixed_initial_state_stays_mixed(engine):
    mixed = np.array([[0.5, 0.1j, 0], [-0.1j, 0.3, 0.1], [0, 0.1, 0.2]])
    phases = np.exp([0, 1j, 3j])
    result = bqsp.simulate(
        circuit_of(bqsp.SNAPGate([0, 1, 3], 3)), strong(3), initial_state=mixed, engine=engine
    )
    np.testing.assert_allclose(
        result.mode_state().data, np.outer(phases, phases.conj()) * mixed, atol=1e-8
    )


@pytest.mark.parametrize(
    "given",
    [
        [1, 0],
        [1, 1, 0],
        [0, 0, 0, 1],
        [np.nan, 0, 0],
        np.diag([2, -1, 0]),
        np.ones((3, 2)),
        "abc",
        1,
        np.zeros((3, 3)),
    ],
)
def test_a_bad_initial_state_is_named(given):
    with pytest.raises((TypeError, ValueError), match="initial_state"):
        bqsp.simulate(QuantumCircuit(2), strong(3), initial_state=given)


def test_too_large_a_state_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"simulated state is 2,415,919,104.*noiseless"):
        bqsp.simulate(QuantumCircuit(1), bqsp.presets.strongly_dispersive(4096))


def test_a_schedule_takes_no_compile_options_and_needs_a_like_device():
    schedule = bqsp.compile_schedule(QuantumCircuit(1), strong(3))
    with pytest.raises(TypeError, match="compiled already"):
        bqsp.simulate(schedule, strong(3), levels=2)
    with pytest.raises(ValueError, match="2 mode"):
        bqsp.simulate(schedule, strong([3, 3]))
