"""Free-form optimal control of a SNAP under noise: the yardstick for the default method.

It shares no code with synthesis. The drive on a two-level ancilla has a free complex value in every
slice of 4 ns, with no limit on its size. L-BFGS lowers the entanglement infidelity to first order
in the noise, with an excited ancilla counted as an error and the mode's frame left free.
"""

import numpy as np
from scipy.optimize import minimize

SLICE = 4e-9
TIMES = (1.1, 1.3, 1.5, 1.7, 1.9, 2.1)
"""The total times tried, in units of 2π/χ."""


def least_error(device, phases, starts=2):
    """Return the least infidelity found over `TIMES` and seeded starts, and its duration."""
    rng, found = np.random.default_rng(0), []
    for time in np.repeat(TIMES, starts):
        count = round(time / abs(device.chi) / SLICE)
        start = np.append(rng.normal(scale=0.1, size=2 * count), 0.0)
        frames = np.linspace(-np.pi, np.pi, 16, endpoint=False)
        start[-1] = min(frames, key=lambda f: cost(np.append(start[:-1], f), device, phases)[0])
        options = {"maxiter": 600, "maxcor": 30, "ftol": 1e-9}
        result = minimize(cost, start, (device, phases), "L-BFGS-B", jac=True, options=options)
        found.append((result.fun, count * SLICE))
    return min(found)


def cost(point, device, phases):
    """Return the infidelity and its gradient, for each slice's area and then the frame's angle."""
    n = np.arange(len(phases))
    pairs = n * (n - 1) / 2
    x, y = point[:-1].reshape(2, -1)
    # A slice is a kick and then free evolution, which is in SU(2) but for a phase.
    half = np.pi * SLICE * (device.chi * n + device.chi_prime * pairs)
    drift = len(x) * (half + 2 * np.pi * SLICE * device.kerr * pairs)
    angle, area = np.hypot(x, y) + 1e-300, x + 1j * y
    cos, sinc = np.cos(angle / 2), np.sin(angle / 2) / angle
    turn = np.exp(1j * half)
    g, e = _running(np.outer(cos, turn), np.outer(-1j * sinc * area, turn.conj()))

    decay, loss = 1 / device.ancilla_t1, 1 / device.cavity_t1
    dephasing = 2 / device.ancilla_t2 - decay
    excited, lowered = (abs(e) ** 2).mean(axis=1), (g.conj() * e).mean(axis=1)
    rates = dephasing * excited * (1 - excited) + decay * (excited - abs(lowered) ** 2)
    goal = np.exp(1j * (phases + point[-1] * n + drift))
    overlap = (goal.conj() * g[-1]).mean()
    total = 1 - abs(overlap) ** 2 + SLICE * (rates + loss * n.mean()).sum()

    # The derivatives by the conjugate states, taken back to the start, summed, and brought forward.
    by_g = -SLICE * decay * lowered.conj()[:, None] * e
    by_e = SLICE * ((dephasing * (1 - 2 * excited) + decay)[:, None] * e)
    by_e -= SLICE * decay * lowered[:, None] * g
    by_g[-1] -= overlap * goal
    first, second = (
        np.cumsum(part[::-1], axis=0)[::-1] / len(n)
        for part in (g.conj() * by_g + e.conj() * by_e, g * by_e - e * by_g)
    )
    left_g = (g * first - e.conj() * second).conj() * turn
    left_e = (e * first + g.conj() * second).conj() * turn.conj()
    g0, e0 = np.vstack([n >= 0, g[:-1]]), np.vstack([0 * n, e[:-1]])
    same, up, down = (
        part.sum(axis=1) for part in (left_g * g0 + left_e * e0, left_e * g0, left_g * e0)
    )
    radial = (
        -sinc / 2 * same - 1j * (cos / 2 - sinc) / angle**2 * (area * up + area.conj() * down)
    ).real
    by_x, by_y = x * radial + sinc * (up + down).imag, y * radial + sinc * (up - down).real
    by_frame = -(overlap.conj() * (n * goal.conj() * g[-1]).mean()).imag
    return total, 2 * np.concatenate([by_x, by_y, [by_frame]])


def _running(a, b):
    """Return the first columns of the running products of the matrices [[a, -b*], [b, a*]]."""
    shift = 1
    while shift < len(a):
        a[shift:], b[shift:] = (
            a[shift:] * a[:-shift] - b[shift:].conj() * b[:-shift],
            b[shift:] * a[:-shift] + a[shift:].conj() * b[:-shift],
        )
        shift *= 2
    return a, b
