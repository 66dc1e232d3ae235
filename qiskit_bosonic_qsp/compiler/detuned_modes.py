"""Gates on a device whose modes are detuned from their drives.

A frame that rotates with a mode removes its ``cavity_detuning`` exactly. So pulses are made for
resonant modes. Then the drives of the modes get a carrier, and their frames follow the detuning.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from qiskit_bosonic_qsp.compiler.writers.segment import Context, Segment
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.native import Tone
from qiskit_bosonic_qsp.program.program import Body, Flow, Step
from qiskit_bosonic_qsp.pulses import operations as op


def resonant(context: Context) -> Context:
    """Return the context for which the pulses are made."""
    if not context.system.cavity_detuning:
        return context
    return replace(context, device=context.device.replace(cavity_detuning=0.0))


def detuned(segment: Segment, system: System) -> Segment:
    """Return pulses that do on `system` what those of `segment` do with resonant modes."""
    rates = enumerate(system.cavity_detuning)
    detunings = {f"mode{m}": rate for m, rate in rates if rate and m in segment.modes}
    if not detunings:
        return segment
    return replace(segment, steps=tuple(_following(segment.steps, system, detunings)))


def _following(steps: Body, system: System, detunings: Mapping[str, float]) -> Iterator[Step]:
    def shifts(time: float) -> list[op.ShiftFrame]:
        return [op.ShiftFrame(m, math.tau * rate * time) for m, rate in detunings.items() if time]

    def carrier(channel: str) -> float:
        charges = system.charges(channel).items()
        return sum(charge * detunings.get(name, 0.0) for name, charge in charges)

    # The time by which the frames lag. They catch up where a pulse depends on them.
    lag = 0.0
    for step in steps:
        if isinstance(step, Tone | op.Drive):
            signals = [step] if isinstance(step, Tone) else step.plays
            duration = step.unit.duration if isinstance(step, Tone) else step.duration
            if not any(carrier(signal.channel) for signal in signals):
                lag += duration
                yield step
                continue
            # A carrier's phase counts from the middle of its pulse.
            yield from shifts(lag + duration / 2)
            lag = duration / 2
            if isinstance(step, Tone):
                frequencies = tuple(f + carrier(step.channel) for f in step.unit.frequencies)
                yield replace(step, unit=replace(step.unit, frequencies=frequencies))
            else:
                yield op.together(_modulated(play, carrier(play.channel)) for play in step.plays)
        elif isinstance(step, op.Wait | op.ShiftFrame):
            lag += op.duration_of(step)
            yield step
        else:
            yield from shifts(lag)
            lag = 0.0
            # A readout shifts the frames by itself.
            inner = partial(_following, system=system, detunings=detunings)
            yield step.rebuilt(inner) if isinstance(step, Flow) else step
    yield from shifts(lag)


def _modulated(play: op.Play, frequency: float) -> op.Play:
    times = (np.arange(len(play.samples)) + 0.5) * play.dt - play.duration / 2
    samples = play.samples * np.exp(-1j * math.tau * frequency * times)
    return replace(play, samples=tuple(samples.tolist()))
