"""Random dynamic circuits, built beside a plain dense simulation of what they should do.

The device is ideal: two modes, each with an ancilla of its own. A state is a density matrix for
each value of the three clbits, and a piece of a circuit comes with a function of such states.
"""

from collections import defaultdict
from functools import partial, reduce

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import HGate, RXGate, RZGate, SXGate, XGate
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp

CHI, CUTOFFS = (2e6, -1.3e6), (4, 3)
DIMS = (*CUTOFFS, 2, 2)
DEVICE = bqsp.presets.ideal(CUTOFFS, chi=np.diag(CHI))
PARAMETER, VALUE = Parameter("θ"), 0.7


def on(part, matrix):
    factors = (matrix if place == part else np.eye(dim) for place, dim in enumerate(DIMS))
    return reduce(lambda low, high: np.kron(high, low), factors)


LOWER = [on(part, np.diag(np.sqrt(np.arange(1, dim)), 1)) for part, dim in enumerate(DIMS)]
NUMBER = [np.diag(each.T @ each).round() for each in LOWER]
ENERGIES = sum(chi * NUMBER[m] * NUMBER[2 + m] for m, chi in enumerate(CHI))


def added(*states):
    total = defaultdict(int)
    for state in states:
        for record, matrix in state.items():
            total[record] = total[record] + matrix
    return total


def apply(operators, state, bit=None):
    def record(old, value):
        return old if bit is None else old & ~(1 << bit) | value << bit

    return added(
        *(
            {record(old, value): each @ matrix @ each.conj().T}
            for old, matrix in state.items()
            for value, each in enumerate(operators)
        )
    )


def in_turn(parts, state):
    return reduce(lambda state, part: part(state), parts, state)


def where(test, state):
    return {record: matrix for record, matrix in state.items() if test(record)}


def branched(test, body, orelse, state):
    return added(body(where(test, state)), orelse(where(lambda record: not test(record), state)))


def until(test, body, passes, state):
    done = {}
    for _ in range(passes):
        state = body(state)
        done, state = added(done, where(test, state)), where(lambda r: not test(r), state)
    return added(done, state)


class RandomCircuit:
    def __init__(self, seed):
        self._rng = np.random.default_rng(seed)
        self._modes = list(map(bqsp.qumode_register, CUTOFFS))
        self._ancillas, self._bits = QuantumRegister(2), ClassicalRegister(3, "c")
        self.circuit = QuantumCircuit(*self._modes, self._ancillas, self._bits)
        run = self._pieces(5, 0, (PARAMETER, VALUE))
        ket = self._rng.normal(size=(np.prod(CUTOFFS), 2)) @ [1, 1j]
        self.initial_state = ket / np.linalg.norm(ket)
        whole = np.kron([1, 0, 0, 0], self.initial_state)
        self.expected = run({0: np.outer(whole, whole.conj())})

    def _pieces(self, count, depth, symbol):
        return partial(in_turn, [self._piece(depth, symbol) for _ in range(count)])

    def _piece(self, depth, symbol):
        rng, circuit = self._rng, self.circuit
        m, bit = int(rng.integers(2)), int(rng.integers(3))
        mode, cutoff, n = self._modes[m], CUTOFFS[m], NUMBER[m]
        written, angle = symbol if rng.random() < 0.3 else (rng.normal(),) * 2
        inner = partial(self._pieces, int(rng.integers(1, 3)), depth + 1, symbol)
        match rng.integers(11 if depth < 2 else 6):
            case 0:
                circuit.append(bqsp.DisplacementGate(0.3j * written, cutoff), mode)
                return partial(apply, [expm(0.3j * angle * (LOWER[m] + LOWER[m].T))])
            case 1:
                circuit.append(bqsp.SNAPGate([0.4, written, -1.0], cutoff), mode)
                return partial(
                    apply, [np.diag(np.exp(1j * np.array([0.4, angle, -1, 0])[n.astype(int)]))]
                )
            case 2:
                circuit.append(bqsp.ParityMeasure(cutoff), mode, [self._bits[bit]])
                return partial(apply, [np.diag(n % 2 == value) * 1.0 for value in (0, 1)], bit=bit)
            case 3:
                circuit.append(bqsp.BeamSplitterGate(written, CUTOFFS), circuit.qubits[:4])
                return partial(
                    apply, [expm(angle * (LOWER[0].T @ LOWER[1] - LOWER[1].T @ LOWER[0]))]
                )
            case 4 | 5:
                return self._fringe(m, bit, written, angle)
            case 6 | 7:
                plain = rng.random() < 0.5
                condition = (self._bits[bit], 1) if plain else expr.greater(self._bits, bit + 1)
                with circuit.if_test(condition) as otherwise:
                    body = inner()
                with otherwise:
                    orelse = inner()
                test = (lambda r: r >> bit & 1) if plain else (lambda r: r > bit + 1)
                return partial(branched, test, body, orelse)
            case 8:
                with circuit.for_loop(range(2)):
                    body = inner()
                    with circuit.if_test((self._bits[bit], 1)):
                        circuit.break_loop()
                return partial(until, lambda record: record >> bit & 1, body, 2)
            case 9:
                with circuit.for_loop((1, 3)) as index:
                    circuit.append(bqsp.ModeRotationGate(0.2 * index, cutoff), mode)
                    body = inner()
                turns = (partial(apply, [np.diag(np.exp(0.2j * i * n))]) for i in (1, 3))
                return partial(in_turn, [part for turn in turns for part in (turn, body)])
        with circuit.switch(self._bits) as case:
            with case(0, 5):
                body = inner()
            with case(case.DEFAULT):
                orelse = inner()
        return partial(branched, lambda record: record in (0, 5), body, orelse)

    def _fringe(self, m, bit, written, angle):
        """Gates on an ancilla around a delay on a mode's wires, then its readout and reset."""
        rng, circuit, wire = self._rng, self.circuit, self._ancillas[m]
        pairs = [(HGate(),) * 2, (XGate(),) * 2, (SXGate(),) * 2, (RXGate(written), RXGate(angle))]
        (gate, bound), wait = pairs[rng.integers(4)], int(rng.integers(50, 400))
        circuit.append(gate, [wire])
        circuit.rz(0.3, wire)
        # A delay that follows pulses starts when they end, whichever wires it names.
        circuit.delay(wait, self._modes[rng.integers(2)], "ns")
        circuit.append(gate.inverse(), [wire])
        circuit.measure(wire, bit)
        circuit.reset(wire)
        turn, drift = on(2 + m, bound.to_matrix()), np.exp(-2e-9j * np.pi * wait * ENERGIES)
        fringe = turn.conj().T @ np.diag(drift) @ on(2 + m, RZGate(0.3).to_matrix()) @ turn
        reads = [on(2 + m, np.outer([1, 0], row)) @ fringe for row in np.eye(2)]
        return partial(apply, reads, bit=bit)
