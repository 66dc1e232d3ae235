"""What was written for earlier releases keeps working. Their files here are never regenerated."""

import inspect
import json
import pickle
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from qiskit import qpy

import qiskit_bosonic_qsp as bqsp
from tests.oracles import circuit_of, error, strong, unit
from tests.pages import run_page

HERE = Path(__file__).parent
PAGES = sorted(HERE.glob("manual_v*/*.txt"))
# One shot still has no cooldown by default. Several, which were refused without one, now get one.
WIDER_DEFAULTS = {("to_laboneq", "cooldown"): ["None"]}


@pytest.mark.parametrize("release", [1, 2])
def test_every_name_takes_its_old_arguments(release):
    for name, old in json.loads((HERE / f"names_v{release}.json").read_text()).items():
        found = attrgetter(name)(bqsp)
        if old is None:
            continue
        now = inspect.signature(found).parameters
        for place, (argument, kind, *default) in enumerate(old):
            assert argument == "self" or now[argument].kind.name == kind, name
            assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == argument, name
            default = WIDER_DEFAULTS.get((name, argument), default)
            shown = repr(now[argument].default).partition(" at 0x")[0]
            assert not default or shown == default[0].partition(" at 0x")[0], name
        for added in now.keys() - {argument for argument, *_ in old}:
            assert now[added].default is not inspect.Parameter.empty, name


@pytest.mark.manual
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}-{page.stem}")
def test_the_blocks_of_their_manuals(page, tmp_path, monkeypatch):
    """A page whose blocks did not change is kept only for the release that first had them."""
    monkeypatch.chdir(tmp_path)
    assert len(run_page(page)) > 1


@pytest.fixture
def pickled():
    return pickle.loads((HERE / "objects_v1.pickle").read_bytes())


def test_the_kernel_method_gives_the_pulses_of_the_first_default(pickled):
    device, schedule, _ = pickled
    assert device == bqsp.Device.dispersive(chi=-2.194e6, cutoff=16, kerr=-3.7e3)
    circuit = circuit_of(bqsp.DisplacementGate(1.5, 16), bqsp.ModKGate([0, 0, 2.1], 16))
    again = bqsp.compile_schedule(circuit, device, method="kernel")
    assert again.frames == pytest.approx(schedule.frames, abs=1e-6)
    for channel, samples in schedule.waveforms().items():
        # Another BLAS rounds the fit's steps differently; a sample is of the order of 1e7 Hz.
        np.testing.assert_allclose(again.waveforms()[channel], samples, atol=100)
    state = bqsp.simulate(schedule, device, engine="native")
    assert error(state, circuit.data[1].matrix @ circuit.data[0].matrix[:, 0]) < 1e-6


def test_pickled_instructions(pickled):
    device, _, gates = pickled
    small = device.replace(cutoff=4)
    fresh = [
        bqsp.SNAPGate([0, 1, 3], 4),
        bqsp.DisplacementGate(0.1 + 0.2j, 4),
        bqsp.BeamSplitterGate(0.3, (4, 4)),
        bqsp.ParityMeasure(4),
    ]
    assert gates[:4] == fresh
    natives = bqsp.DrivePulse(1.0, 0.3, small, detuning=1e6), bqsp.CoupledWait(1e-7, small)
    stored, new = (bqsp.compile_schedule(circuit_of(*each), small) for each in (gates[4:], natives))
    assert stored == new


def test_pickles_of_the_second_release(tmp_path):
    device, schedule, sampled, gates = pickle.loads((HERE / "objects_v2.pickle").read_bytes())
    assert device == bqsp.Device.dispersive(chi=-2e6, cutoff=8, kerr=-3e3, granularity=4)
    rows = {"ancilla0": [25e6] * 20, "mode0": [1e6] * 20}
    assert sampled == bqsp.Schedule.from_waveforms(rows, device)
    assert gates == [
        bqsp.StatePreparationGate([0.96, 0.28j], 8),
        bqsp.SubspaceGate(np.eye(8)[[0, 1]], np.eye(8)[[1, 0]], 8),
        bqsp.SqueezingGate(0.1j, 8),
        bqsp.ConditionalDisplacementGate(0.2, 8),
        bqsp.JointParityMeasure((8, 2)),
    ]
    schedule.to_file(tmp_path / "again.json")
    assert bqsp.Schedule.from_file(tmp_path / "again.json") == schedule
    for each in schedule, circuit_of(schedule.to_instruction()):
        result = bqsp.simulate(each, device, engine="native")
        assert result.branches["1"].probability == pytest.approx(0.28**2, abs=1e-2)


def test_a_stored_circuit_that_was_lowered_before_it_was_bound():
    with (HERE / "half_lowered_v1.qpy").open("rb") as file:
        (circuit,) = qpy.load(file)
    ket = unit([1, 1, 1, 1])
    result = bqsp.simulate(
        circuit.assign_parameters([0.7]), strong(4), initial_state=ket, herald=True, engine="native"
    )
    assert [name for name, _ in result.schedule.registers] == ["c", "herald"]
    assert (
        error(result.where(c=1, herald=0), np.exp(1j * np.array([0, 2.1, 0, 1.2])) * ([0, 1] * 2))
        < 1e-5
    )
