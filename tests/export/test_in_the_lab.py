"""Compiled experiments through each controller, and the played samples through the physics."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses import operations as op
from tests.export.controller import Controller
from tests.export.paths import assert_on_path, path_of
from tests.oracles import circuit_of, coherent, displacement, error, strong, unit

pytestmark = pytest.mark.usefixtures("offline")

CUTOFF = 12
WIRES = range(4)
TIMING = {"qua": {"dt": 1e-9, "granularity": 4}, "laboneq": {"dt": 0.5e-9, "granularity": 16}}
vendors = pytest.mark.parametrize("vendor", TIMING)


def lab_device(vendor):
    pytest.importorskip({"qua": "qm", "laboneq": "laboneq"}[vendor])
    lengths = {"pulse_duration": 32e-9, "displacement_duration": 96e-9, "readout_duration": 800e-9}
    return strong(CUTOFF, max_drive=40e6, max_mode_drive=12e6, **lengths, **TIMING[vendor])


def played(vendor, schedule, outcomes=()):
    """Return the samples that the vendor's program plays, once they are seen to be the path's."""
    if vendor == "qua":
        from tests.export.opx import FLIP, Built

        samples, _ = Built(schedule).run(outcomes)
    else:
        from tests.export.shf import FLIP, compiled, drives

        samples = drives(compiled(schedule), *outcomes)
    assert_on_path(samples, schedule, outcomes, FLIP, atol=1e3)
    path = replace(schedule, operations=path_of(schedule, outcomes, FLIP)[0])
    length = round(path.duration / schedule.device.dt)
    return {name: line[:length] for name, line in samples.items()}, path.frames


def after_outcome(schedule, samples, frames, outcome):
    """Return the branch in which the samples, with a projection at the readout, give `outcome`."""
    device, place = schedule.device, [type(o) for o in schedule.operations].index(op.Readout)
    start = round(replace(schedule, operations=schedule.operations[:place]).duration / device.dt)
    before, after = (
        bqsp.Schedule.from_waveforms({n: s[part] for n, s in samples.items()}, device, frames=turns)
        for part, turns in ((slice(start), None), (slice(start, None), frames))
    )
    operations = (*before.operations, op.Readout(0, 0, 0.0), *after.operations)
    replay = bqsp.Schedule(device, operations, num_clbits=1, registers=(("c", (0,)),))
    return bqsp.simulate(replay, device, engine="native").where(c=outcome)


@vendors
def test_a_gate_comes_back_from_the_controller(vendor):
    device, gate = lab_device(vendor), bqsp.SNAPGate([0.0, 1.1, -0.4, 2.0], CUTOFF)
    schedule = bqsp.compile_schedule(circuit_of(gate), device, levels=4)
    assert schedule.reports[0].infidelity < 1e-5
    samples, frames = played(vendor, schedule)
    replay = bqsp.Schedule.from_waveforms(samples, device, frames=frames)
    assert bqsp.average_gate_fidelity(replay, device, target=gate, levels=4) > 1 - 2e-5


@cache
def prepared_and_sorted(vendor):
    circuit = QuantumCircuit(4, 1)
    circuit.append(bqsp.StatePreparationGate(unit([1, 1j, 1]), CUTOFF), WIRES)
    circuit.append(bqsp.ParityMeasure(CUTOFF), WIRES, [0])
    with circuit.if_test((0, 1)) as otherwise:
        circuit.append(bqsp.DisplacementGate(0.3j, CUTOFF), WIRES)
    with otherwise:
        circuit.append(bqsp.SNAPGate([0.0, 0.0, np.pi / 2], CUTOFF), WIRES)
    return bqsp.compile_schedule(circuit, lab_device(vendor), levels=3)


@vendors
@pytest.mark.parametrize("odd", [0, 1])
def test_a_preparation_a_parity_measurement_and_a_conditional_gate(vendor, odd):
    schedule = prepared_and_sorted(vendor)
    assert any(isinstance(operation, op.MultiPlay) for operation in schedule.operations)
    branch = after_outcome(schedule, *played(vendor, schedule, [odd]), odd)
    assert branch.probability == pytest.approx(1 / 3 if odd else 2 / 3, abs=5e-3)
    # The lab's plain π pulse leaves a little of the ancilla excited where there is a photon.
    ket = displacement(0.3j, CUTOFF)[:, 1] if odd else np.pad([1, 0, 1j], (0, CUTOFF - 3))
    assert error(branch, ket) < (2e-3 if odd else 2e-4)


def odd_cat(device):
    circuit = QuantumCircuit(4, 1)
    circuit.append(bqsp.DisplacementGate(1.0, CUTOFF), WIRES)
    circuit.append(bqsp.ParityMeasure(CUTOFF), WIRES, [0])
    circuit.append(bqsp.DisplacementGate(0.4j, CUTOFF), WIRES)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        schedule = bqsp.compile_schedule(circuit, device, levels=9)
    return schedule, displacement(0.4j, CUTOFF) @ (coherent(1, CUTOFF) - coherent(-1, CUTOFF))


def test_a_reset_of_100_ns_leaves_the_odd_cat_whole():
    device = strong(CUTOFF, dt=2e-9)
    schedule, cat = odd_cat(device)

    def infidelity(flip_lead):
        text = bqsp.to_openqasm3(schedule, reset_duration=100e-9, flip_lead=flip_lead)
        controller = Controller(text, [1])
        samples = controller.waveforms()
        del samples["readout0"]
        _, start, length = controller.events[-1]
        assert length == 50
        # This controller's reset ends with a π pulse of 8 ns.
        samples["ancilla0"][start + 46 : start + 50] = 1 / (2 * 8e-9)
        return error(after_outcome(schedule, samples, [-controller.phases["mode0"]], 1), cat)

    # What is left is the π pulse's own error. Without its 4 ns the cat is turned by 0.055 rad.
    assert infidelity(4e-9) < 1e-3 < 2e-3 < infidelity(0.0)


@vendors
def test_a_schedule_for_another_controller_is_told_its_grid(vendor):
    other = TIMING["qua" if vendor == "laboneq" else "laboneq"]
    schedule = bqsp.Schedule(strong(4, **other), (op.Wait(64e-9),))
    export = {"qua": lambda s: bqsp.to_qua(s, {}), "laboneq": bqsp.to_laboneq}[vendor]
    dt, granularity = TIMING[vendor].values()
    with pytest.raises(ValueError, match=rf"device\.replace\({dt=}, {granularity=}\)"):
        export(schedule)
