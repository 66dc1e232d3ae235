"""How fast states lose fidelity to the device's noise, to first order in its rates.

A jump L at time t spoils the average fidelity over K states at the rate
``tr(L†L)/K - (|tr L|² + |L|²)/(K(K + 1))``, with traces and norm taken within their span at t.
That needs nothing of the pulses after t, provided that they finish the map.
"""

import numpy as np

from qiskit_bosonic_qsp._typing import Complex, Real
from qiskit_bosonic_qsp.device.noise import Jump


def error_rates(jumps: tuple[Jump, ...], states: Complex) -> tuple[Real, Complex]:
    """Return the rate for each set of states, and its derivative by their conjugates.

    The axes of `states` are (time, ancilla level, photons, state).
    """
    times, *_, size = states.shape
    rates, slopes = np.zeros(times), np.zeros(states.shape, dtype=complex)
    columns = states.reshape(times, -1, size)
    rows = columns.conj().swapaxes(1, 2)
    for jump in jumps:
        axis = 1 if jump.subsystem.startswith("ancilla") else 2
        jumped = _apply(states, axis, jump.change)
        back = _apply(states, axis, -jump.change).reshape(columns.shape)
        squared = _apply(jumped, axis, -jump.change).reshape(columns.shape)
        jumped = jumped.reshape(columns.shape)
        inside = rows @ jumped
        inside += np.trace(inside, axis1=1, axis2=2)[:, None, None] * np.eye(size)
        inside /= size + 1
        harmless = jumped @ inside.conj().swapaxes(1, 2)
        rates += jump.rate / size * np.sum(columns.conj() * (squared - harmless), axis=(1, 2)).real
        slopes += jump.rate / size * (squared - harmless - back @ inside).reshape(states.shape)
    return np.maximum(rates, 0), slopes


def _apply(states: Complex, axis: int, change: int) -> Complex:
    """Apply the lowering, number or raising operator of one axis."""
    moved = np.moveaxis(states, axis, -1)
    number = np.arange(moved.shape[-1])
    result = np.zeros_like(moved) if change else moved * number
    if change > 0:
        result[..., 1:] = moved[..., :-1] * np.sqrt(number[1:])
    elif change < 0:
        result[..., :-1] = moved[..., 1:] * np.sqrt(number[1:])
    return np.moveaxis(result, -1, axis)
