"""The paper's construction and multi-tone driving, unfitted, for comparison.

To keep the comparison fair, their waits give up the length of the pulses, their carrier sits in the
middle of the occupied levels, and they get the best frame.
"""

import math
from dataclasses import replace

import numpy as np

from qiskit_bosonic_qsp.pulses.envelopes import Envelope, Pulse
from qiskit_bosonic_qsp.qsp.jaynes_cummings import five_stage_sequence
from qiskit_bosonic_qsp.qsp.jc_tones import snap_tones
from qiskit_bosonic_qsp.synthesis.evaluate import evaluate, wanted
from qiskit_bosonic_qsp.synthesis.goal import Goal
from qiskit_bosonic_qsp.synthesis.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.replay import propagate
from qiskit_bosonic_qsp.synthesis.solution import (
    EXACT,
    Action,
    Draft,
    Solution,
    SynthesisError,
)
from qiskit_bosonic_qsp.synthesis.tables.closed_form import (
    actions_of,
    comb_near,
    kernel_draft,
    shortest_period,
)

_DEFAULT_CHI_TIME = 8 * math.pi
_DEFAULT_EXCHANGE_TIME_PER_LEVEL = 40.0


def paper_sequence(hardware: Hardware, goal: Goal) -> Solution:
    """Return the kernel method's sequence, and the gate that corrects outcome 1 if it needs one."""
    construct = _dispersive_kernel if hardware.system.is_dispersive else _exchange_kernel
    steps = actions_of(hardware, goal, construct(hardware, goal))
    if goal.kind != "measurement":
        return evaluate(hardware, goal, steps)

    # The kernel method fixes only the moduli of outcome 1. Its phases are known on an ideal device.
    zeros = (0.0,) * len(goal.levels)
    system = replace(hardware.system, kerr=zeros, chi_prime=(zeros,), cross_kerr=())
    envelope = replace(hardware.envelope, samples=0)
    ideal = replace(hardware.noiseless(), system=system, envelope=envelope)
    ideal_steps = actions_of(ideal, goal, construct(ideal, goal))
    if evaluate(ideal, replace(goal, read=False), ideal_steps).infidelity <= EXACT:
        return evaluate(hardware, goal, steps)
    found = propagate(ideal, goal.photons, ideal_steps)[1, 0]
    correction = np.exp(1j * np.angle(goal.outputs[1, 0] * found.conj()))
    reached = goal.outputs * np.array([np.ones_like(correction), correction.conj()])[:, None]
    sequence = evaluate(hardware, Goal.table(goal.kind, goal.levels, reached, goal.read), steps)
    return replace(sequence, follow_up=Goal.gate(goal.levels, correction))


def multitone_sequence(hardware: Hardware, goal: Goal, duration: float | None) -> Solution:
    """Return the conventional gate, with one weak tone for each level."""
    construct = _dispersive_tones if hardware.system.is_dispersive else _exchange_tones
    return evaluate(hardware, goal, construct(hardware, goal, duration))


def _dispersive_kernel(hardware: Hardware, goal: Goal) -> Draft:
    chi = float(hardware.rates.mean())
    totals = goal.photons.sum(axis=0)
    found = shortest_period(goal.outputs[:, 0], totals, twist=False)
    if not found or not chi:
        raise SynthesisError(
            'method="paper" needs a gate that depends on the total photon number of the modes '
            'that share the ancilla. Use method="auto", or mark the other couplings switchable.'
        )
    shifts = chi * totals + sum(hardware.system.ancilla_detuning)
    comb = comb_near(shifts, found[0], chi)
    return kernel_draft(hardware, comb, comb.nodes(shifts), found[1][0], "paper")


def _exchange_kernel(hardware: Hardware, goal: Goal) -> Draft:
    angles, times = five_stage_sequence(goal.outputs[0, 0])
    waits = times / (2 * np.pi * hardware.rates[0]) - hardware.envelope.duration
    areas = np.asarray(_detuning_sign(hardware) * 2 * angles, dtype=complex)
    return Draft(areas, hardware.on_grid(np.maximum(waits, 0)))


def _dispersive_tones(hardware: Hardware, goal: Goal, duration: float | None) -> list[Action]:
    """A selective π pulse on every level, whose axes set the phases, then a fast π pulse back."""
    if duration is None:
        duration = _DEFAULT_CHI_TIME / (2 * np.pi * np.abs(hardware.rates).min())
    envelope = _square(hardware, duration)
    ground, transitions = hardware.energies(goal.photons)
    # Each level is in e from the middle of the slow pulse to the middle of the fast one.
    length = envelope.duration + hardware.envelope.duration
    drift = 2 * np.pi * (ground * length + transitions * length / 2)
    axes = wanted(hardware, goal)[0, 0] * np.exp(1j * drift)
    # Levels of two modes can share a transition, and then share a tone.
    _, first = np.unique(np.round(transitions, 3), return_index=True)
    tones = Pulse(envelope, tuple(np.pi * axes[first]), tuple(transitions[first]))
    return [tones, Pulse(hardware.envelope, (np.pi,), (hardware.carrier(goal.photons),))]


def _exchange_tones(hardware: Hardware, goal: Goal, duration: float | None) -> list[Action]:
    rate = 2 * np.pi * hardware.rates[0]
    if duration is None:
        duration = _DEFAULT_EXCHANGE_TIME_PER_LEVEL * goal.size / rate
    # The stages take tenths of the time, and each must lie on the time grid.
    total = 10 * _square(hardware, duration / 10).duration
    steps: list[Action] = []
    for stage in snap_tones(np.angle(goal.outputs[0, 0]), total * rate):
        areas = _detuning_sign(hardware) * stage.duration * np.array(stage.amplitudes)
        frequencies = hardware.rates[0] * np.array(stage.frequencies)
        envelope = _square(hardware, stage.duration / rate)
        steps.append(Pulse(envelope, (*areas, *areas.conj()), (*frequencies, *-frequencies)))
    return steps


def _square(hardware: Hardware, duration: float) -> Envelope:
    steps = max(round(duration / hardware.grid_step), 1)
    return Envelope("square", steps * hardware.granularity, hardware.envelope.dt)


def _detuning_sign(hardware: Hardware) -> int:
    """Anti-JC exchanges g and e, which negates σz."""
    return 1 if hardware.system.interaction == "jc" else -1
