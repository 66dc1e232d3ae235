"""A schedule's waveforms, simulated as one would by hand with other libraries."""

from itertools import groupby

import numpy as np
import qutip
from scipy.sparse.linalg import expm_multiply


def model(schedule, device):
    """Return the static term, each drive term with its signal, and the jumps; time in samples."""
    a = qutip.tensor(qutip.qeye(device.ancilla_levels), qutip.destroy(device.cutoff))
    b = qutip.tensor(qutip.destroy(device.ancilla_levels), qutip.qeye(device.cutoff))
    shift = device.chi * a.dag() * a + device.chi_prime / 2 * a.dag() ** 2 * a**2
    static = shift * b.dag() * b + device.kerr / 2 * a.dag() ** 2 * a**2
    static += device.anharmonicity / 2 * b.dag() ** 2 * b**2
    turn, waveforms, drives = 2 * np.pi * device.dt, schedule.waveforms(), []
    for lower, samples in ((b, waveforms["ancilla0"]), (a, waveforms["mode0"])):
        if samples.any():
            drives.append(((lower.dag() + lower) / 2, turn * samples.real))
            drives.append((0.5j * (lower.dag() - lower), turn * samples.imag))
    jumps = []
    if device.cavity_t1:
        dephasing = 2 / device.ancilla_t2 - 1 / device.ancilla_t1
        rates = [(a, 1 / device.cavity_t1), (b, 1 / device.ancilla_t1), (b.dag() * b, dephasing)]
        jumps = [np.sqrt(rate * device.dt) * operator for operator, rate in rates]
    return turn * static, drives, jumps


def start(device, ket):
    return qutip.tensor(qutip.basis(device.ancilla_levels, 0), qutip.Qobj(ket))


def with_solver(schedule, device, ket, **method):
    from qiskit_dynamics import DiscreteSignal, Solver

    static, drives, _ = model(schedule, device)
    solver = Solver(static.full(), [term.full() for term, _ in drives])
    signals = [DiscreteSignal(1.0, values) for _, values in drives]
    span, state = [0, len(drives[0][1])], start(device, ket).full().ravel()
    state = solver.solve(span, state, signals, **method).y[-1]
    return mode_state(schedule, device, np.outer(state, state.conj()))


def stretches(schedule, device):
    """Yield the Liouvillian and the length of each stretch of equal samples."""
    static, drives, jumps = model(schedule, device)
    fixed = qutip.liouvillian(static, jumps).to("csr")
    terms = [qutip.liouvillian(term).to("csr") for term, _ in drives]
    for values, equal in groupby(zip(*(signal for _, signal in drives), strict=True)):
        driven = (value * term for value, term in zip(values, terms, strict=True) if value)
        yield sum(driven, fixed), len(list(equal))


def with_exponentials(schedule, device, ket):
    """Return the state to rounding error, slowly."""
    state = start(device, ket).proj().full()
    for generator, length in stretches(schedule, device):
        column = expm_multiply(generator.data.as_scipy() * length, state.ravel(order="F"))
        state = column.reshape(state.shape, order="F")
    return mode_state(schedule, device, state)


def with_mesolve(schedule, device, ket, method, tolerance):
    """Restart at each edge. One call with stepped coefficients is several times slower."""
    state = start(device, ket).proj()
    options = {"method": method, "atol": tolerance, "rtol": tolerance, "nsteps": 10**7}
    for generator, length in stretches(schedule, device):
        state = qutip.mesolve(generator, state, [0, length], options=options).final_state
    return mode_state(schedule, device, state.full())


def with_dynamiqs(schedule, device, ket, method, tolerance):
    import dynamiqs as dq

    def banded(operator):
        return dq.asqarray(operator.full(), layout=dq.dia)

    dq.set_precision("double")
    static, drives, jumps = model(schedule, device)
    times = np.arange(len(drives[0][1]) + 1, dtype=float)
    hamiltonian = sum((dq.pwc(times, v, banded(term)) for term, v in drives), banded(static))
    result = dq.mesolve(
        hamiltonian,
        list(map(banded, jumps)),
        start(device, ket).full(),
        times[[0, -1]],
        method=getattr(dq.method, method)(rtol=tolerance, atol=tolerance, max_steps=10**7),
        progress_meter=False,
    )
    return mode_state(schedule, device, np.asarray(result.final_state.to_jax()))


def mode_state(schedule, device, matrix):
    turn = np.exp(1j * schedule.frames[0] * np.arange(device.cutoff))
    reduced = np.einsum("anam->nm", np.reshape(matrix, (device.ancilla_levels, device.cutoff) * 2))
    return np.outer(turn, turn.conj()) * reduced
