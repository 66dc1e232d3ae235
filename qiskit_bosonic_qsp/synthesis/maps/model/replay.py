"""Exact propagation of the operations that a map will play, on any number of levels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import jv

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.pulses import blocks
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.maps.hardware import Hardware
from qiskit_bosonic_qsp.synthesis.maps.model.exposure import error_rates
from qiskit_bosonic_qsp.synthesis.maps.model.rounds import CHANNELS
from qiskit_bosonic_qsp.synthesis.maps.model.slices import ladder

_LAST_TERM = 1e-15
# The noise in a wait is sampled this often per turn of the fastest level under the coupling.
_SAMPLES_PER_TURN = 4
_MOST_SAMPLES = 32


def replay(
    hardware: Hardware, operations: Sequence[op.Evolution], inputs: Complex
) -> tuple[Real, Complex]:
    """Return times, and the states that `inputs` are in at each, the end among them.

    The axes of `inputs` are (ancilla level, photons, state), and set the size of the space.
    """
    count, levels, size = inputs.shape
    energies = hardware.energies(levels).ravel()
    lowering = [np.kron(ladder(count), np.eye(levels)), np.kron(np.eye(count), ladder(levels))]
    numbers = np.indices((count, levels)).reshape(2, -1)
    quadratures = np.array([(lower + lower.T).ravel() / 2 for lower in lowering])
    norms = np.sqrt([count - 1, levels - 1])
    times, states = [0.0], [inputs.reshape(-1, size)]
    for operation in operations:
        if isinstance(operation, op.ShiftFrame):
            times.append(times[-1])
            states.append(np.exp(1j * operation.angle * numbers[0])[:, None] * states[-1])
        elif isinstance(operation, op.Wait):
            turns = abs(hardware.rate) * levels * operation.duration
            parts = min(math.ceil(_SAMPLES_PER_TURN * turns), _MOST_SAMPLES)
            step = _waiting(hardware, levels, operation.duration / parts)
            for _ in range(parts):
                times.append(times[-1] + operation.duration / parts)
                states.append(step @ states[-1])
        else:
            duration, cells = _cells(operation)
            stride, start, state = math.ceil(len(cells) / _MOST_SAMPLES), times[-1], states[-1]
            angles = 2 * np.pi * duration * energies
            for done, areas in enumerate(hardware.drive_scale * cells, 1):
                # In the frame of the drives' phases the generator is real.
                gauge, sizes = np.exp(1j * (np.angle(areas) @ numbers))[:, None], np.abs(areas)
                coupling = (sizes @ quadratures).reshape(len(energies), -1)
                state = gauge * _evolve(angles, coupling, sizes @ norms, gauge.conj() * state)
                if done % stride == 0 or done == len(cells):
                    times.append(start + done * duration)
                    states.append(state)
    return np.array(times), np.array(states).reshape(-1, *inputs.shape)


def noise_error(hardware: Hardware, times: Real, states: Complex) -> float:
    """Return the infidelity that noise adds along a replay."""
    rates, _ = error_rates(hardware.jumps, states)
    return -math.expm1(-float(np.diff(times) @ (rates[1:] + rates[:-1])) / 2)


@lru_cache(maxsize=16)
def _waiting(hardware: Hardware, levels: int, duration: float) -> Complex:
    """Return the propagator of a wait, in which the coupling is on."""
    hamiltonian = np.diag(hardware.energies(levels).ravel())
    if hardware.system.is_dispersive:
        return np.diag(np.exp(-2j * np.pi * duration * hamiltonian.diagonal()))
    flip = ladder(2).T if hardware.system.interaction == "jc" else ladder(2)
    exchange = hardware.rate * np.kron(flip, ladder(levels))
    return blocks.exponential(np.asarray(hamiltonian + exchange + exchange.T, complex), duration)


def _cells(operation: op.Kick | op.Drive) -> tuple[float, Complex]:
    """Return the length of a stretch of constant drive, and the areas as (stretch, channel)."""
    if isinstance(operation, op.Kick):
        return 0.0, np.array([[operation.area * (c == operation.channel) + 0j for c in CHANNELS]])
    samples = np.zeros((len(operation.plays[0].samples), 2), dtype=complex)
    for play in operation.plays:
        samples[:, CHANNELS.index(play.channel)] = play.samples
    return operation.dt, np.asarray(2 * np.pi * operation.dt * samples, dtype=complex)


def _evolve(diagonal: Real, coupling: Real, norm: float, states: Complex) -> Complex:
    """Apply ``exp(-i (diagonal + coupling))`` by a Chebyshev series; `norm` bounds the coupling."""
    centre, radius = (diagonal.max() + diagonal.min()) / 2, np.ptp(diagonal) / 2 + norm + 1e-300
    orders = np.arange(int(1.5 * radius) + 24)
    weights = jv(orders, radius)
    count = max(2, int(np.flatnonzero(np.abs(weights) > _LAST_TERM)[-1]) + 1)
    coupling.flat[:: len(diagonal) + 1] = diagonal - centre
    coupling *= 2 / radius
    terms = np.empty((count, len(states), 2 * states.shape[1]))
    terms[0] = states.view(float)
    terms[1] = coupling @ terms[0] / 2
    for order in range(2, count):
        np.subtract(coupling @ terms[order - 1], terms[order - 2], out=terms[order])
    weights = 2 * np.exp(-1j * centre) * (-1j) ** orders[:count] * weights[:count]
    weights[0] /= 2
    return np.asarray(weights @ terms.view(complex).reshape(count, -1)).reshape(states.shape)
