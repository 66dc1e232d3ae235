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
from qiskit_bosonic_qsp.synthesis.controls import Controls
from qiskit_bosonic_qsp.synthesis.sequence import (
    EXACT,
    Draft,
    PulseSequence,
    Step,
    SynthesisError,
    assess,
    propagate,
    wanted,
)
from qiskit_bosonic_qsp.synthesis.tables.closed_form import comb_near, kernel_draft, shortest_period
from qiskit_bosonic_qsp.synthesis.tables.target import Target

_DEFAULT_CHI_TIME = 8 * math.pi
_DEFAULT_EXCHANGE_TIME_PER_LEVEL = 40.0


def paper_sequence(controls: Controls, target: Target) -> PulseSequence:
    """Return the kernel method's sequence, and the gate that mends outcome 1 if it needs one."""
    construct = _dispersive_kernel if controls.system.is_dispersive else _exchange_kernel
    steps = construct(controls, target).steps(controls, target)
    if target.kind != "measurement":
        return assess(controls, target, steps)

    # The kernel method fixes only the moduli of outcome 1. Its phases are known on an ideal device.
    zeros = (0.0,) * len(target.levels)
    system = replace(controls.system, kerr=zeros, chi_prime=(zeros,), cross_kerr=())
    envelope = replace(controls.envelope, samples=0)
    ideal = replace(controls.noiseless(), system=system, envelope=envelope)
    ideal_steps = construct(ideal, target).steps(ideal, target)
    if assess(ideal, replace(target, read=False), ideal_steps).infidelity <= EXACT:
        return assess(controls, target, steps)
    found = propagate(ideal, target.levels, ideal_steps)[1, 0]
    mend = np.exp(1j * np.angle(target.amplitudes[1, 0] * found.conj()))
    reached = target.amplitudes * np.array([np.ones_like(mend), mend.conj()])[:, None]
    sequence = assess(controls, Target.of(target.kind, target.levels, reached, target.read), steps)
    return replace(sequence, follow_up=Target.gate(target.levels, mend))


def multitone_sequence(controls: Controls, target: Target, duration: float | None) -> PulseSequence:
    """Return the conventional gate, with one weak tone for each level."""
    construct = _dispersive_tones if controls.system.is_dispersive else _exchange_tones
    return assess(controls, target, construct(controls, target, duration))


def _dispersive_kernel(controls: Controls, target: Target) -> Draft:
    chi = float(controls.rates.mean())
    totals = target.photons.sum(axis=0)
    found = shortest_period(target.amplitudes[:, 0], totals, twist=False)
    if not found or not chi:
        raise SynthesisError(
            'method="paper" needs a gate that depends on the total photon number of the modes '
            'that share the ancilla. Use method="auto", or mark the other couplings switchable.'
        )
    shifts = chi * totals + sum(controls.system.ancilla_detuning)
    comb = comb_near(shifts, found[0], chi)
    return kernel_draft(controls, comb, comb.nodes(shifts), found[1][0], "paper")


def _exchange_kernel(controls: Controls, target: Target) -> Draft:
    angles, times = five_stage_sequence(target.amplitudes[0, 0])
    waits = times / (2 * np.pi * controls.rates[0]) - controls.envelope.duration
    areas = np.asarray(_detuning_sign(controls) * 2 * angles, dtype=complex)
    return Draft(areas, controls.on_grid(np.maximum(waits, 0)))


def _dispersive_tones(controls: Controls, target: Target, duration: float | None) -> list[Step]:
    """A selective π pulse on every level, whose axes set the phases, then a fast π pulse back."""
    if duration is None:
        duration = _DEFAULT_CHI_TIME / (2 * np.pi * np.abs(controls.rates).min())
    envelope = _square(controls, duration)
    ground, transitions = controls.energies(target.levels)
    # Each level is in e from the middle of the slow pulse to the middle of the fast one.
    length = envelope.duration + controls.envelope.duration
    drift = 2 * np.pi * (ground * length + transitions * length / 2)
    axes = wanted(controls, target)[0, 0] * np.exp(1j * drift)
    # Levels of two modes can share a transition, and then share a tone.
    _, first = np.unique(np.round(transitions, 3), return_index=True)
    tones = Pulse(envelope, tuple(np.pi * axes[first]), tuple(transitions[first]))
    return [tones, Pulse(controls.envelope, (np.pi,), (controls.carrier(target.levels),))]


def _exchange_tones(controls: Controls, target: Target, duration: float | None) -> list[Step]:
    rate = 2 * np.pi * controls.rates[0]
    if duration is None:
        duration = _DEFAULT_EXCHANGE_TIME_PER_LEVEL * target.size / rate
    # The stages take tenths of the time, and each must lie on the time grid.
    total = 10 * _square(controls, duration / 10).duration
    steps: list[Step] = []
    for stage in snap_tones(np.angle(target.amplitudes[0, 0]), total * rate):
        areas = _detuning_sign(controls) * stage.duration * np.array(stage.amplitudes)
        frequencies = controls.rates[0] * np.array(stage.frequencies)
        envelope = _square(controls, stage.duration / rate)
        steps.append(Pulse(envelope, (*areas, *areas.conj()), (*frequencies, *-frequencies)))
    return steps


def _square(controls: Controls, duration: float) -> Envelope:
    steps = max(round(duration / controls.grid_step), 1)
    return Envelope("square", steps * controls.granularity, controls.envelope.dt)


def _detuning_sign(controls: Controls) -> int:
    """Anti-JC exchanges g and e, which negates σz."""
    return 1 if controls.system.interaction == "jc" else -1
