"""Random devices, options and circuits, each with a dense simulation of what the circuit means.

A state is a density matrix for each value of one clbit. Gates and readouts take no time. A delay is
the device's free evolution, or under `cancel_kerr` that of χ alone.
"""

from functools import partial, reduce

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import RYGate
from scipy.linalg import expm

import qiskit_bosonic_qsp as bqsp
from tests.transpiler.dense import apply, branched, in_turn


class DrawnCase:
    def __init__(self, seed):
        self._rng = rng = np.random.default_rng(seed)

        def maybe(value, chance=0.6):
            return value if rng.random() < chance else 0

        self._cutoffs = cutoffs = [[8], [8], [5, 4]][rng.integers(3)]
        chi = np.array([-2.2e6, -1.3e6][: len(cutoffs)])
        kerr, chi_prime = maybe(-4e3 * rng.random(), 0.7), maybe(-2e4 * rng.random())
        switchable = bool(maybe(True, 0.4))
        own = len(cutoffs) == 1 or (not switchable or rng.random() < 0.3)
        self._ancillas = len(cutoffs) if own else 1
        self.device = bqsp.Device.dispersive(
            (np.diag(chi) if own else chi).tolist(),
            cutoffs,
            kerr=kerr,
            chi_prime=chi_prime,
            switchable=switchable,
            cross_kerr=(cross_kerr := maybe(-1e3 * (len(cutoffs) - 1), 0.3)),
            ancilla_levels=2 + maybe(1, 0.2),
            cavity_detuning=(detuning := maybe(70e3, 0.2)),
            anharmonicity=-230e6,
            pulse_duration=maybe(16e-9, 0.5),
            readout_duration=maybe(int(rng.integers(100, 900)) * 1e-9, 0.8),
        )
        self.options = {"levels": "auto" if maybe(1) else None, "cancel_kerr": bool(maybe(1, 0.5))}
        self.options["parallel"] = self._ancillas > 1 and bool(maybe(1, 0.3))

        self._dims = (*cutoffs, *[2] * self._ancillas)
        lowerings = (np.diag(np.sqrt(np.arange(1, dim)), 1) for dim in self._dims)
        self._lower = [self._on(*each) for each in enumerate(lowerings)]
        self._number = numbers = [np.diag(a.T @ a).round().astype(int) for a in self._lower]
        self._energies = 0
        for m, n in enumerate(numbers[: len(cutoffs)]):
            excited = numbers[self._place_of_ancilla(m)] * (not switchable)
            self._energies += (chi[m] * excited + detuning) * n
            if not self.options["cancel_kerr"]:
                self._energies += (kerr + chi_prime * excited) * n * (n - 1) / 2
        if not self.options["cancel_kerr"]:
            self._energies += cross_kerr * numbers[0] * numbers[1]

        self._modes = list(map(bqsp.qumode_register, cutoffs))
        self._wires = QuantumRegister(self._ancillas)
        self.circuit = QuantumCircuit(*self._modes, self._wires, ClassicalRegister(1))
        for mode, cutoff in zip(self._modes, cutoffs, strict=True):
            self.circuit.append(bqsp.ModeRotationGate(0, cutoff), mode)
        kets = [np.pad(rng.normal(size=(3, 2)) @ [1, 1j], (0, c - 3)) for c in cutoffs]
        ket = reduce(lambda low, high: np.kron(high, low), kets)
        self.initial_state = ket / np.linalg.norm(ket)
        whole = np.kron(np.eye(2**self._ancillas)[0], self.initial_state)
        self._expected = self._pieces(5, 0)({0: np.outer(whole, whole.conj())})

    def error_of(self, result):
        """Return the infidelity of the record and the modes together."""
        size, root = np.prod(self._cutoffs), 0.0
        for record, matrix in self._expected.items():
            if branch := result.branches.get(str(record)):
                states = branch.probability * branch.mode_state().data, matrix[:size, :size]
                roots = (
                    (v * np.sqrt(abs(w) * (w > 1e-14))) @ v.conj().T
                    for w, v in map(np.linalg.eigh, states)
                )
                root += np.linalg.norm(np.matmul(*roots), "nuc")
        return 1 - root**2

    def _on(self, part, matrix):
        factors = (matrix if p == part else np.eye(dim) for p, dim in enumerate(self._dims))
        return reduce(lambda low, high: np.kron(high, low), factors)

    def _place_of_ancilla(self, mode):
        return len(self._cutoffs) + mode % self._ancillas

    def _pieces(self, count, depth):
        return partial(in_turn, [self._piece(depth) for _ in range(count)])

    def _piece(self, depth):
        rng, circuit = self._rng, self.circuit
        m = int(rng.integers(len(self._cutoffs)))
        mode, cutoff, a, n = self._modes[m], self._cutoffs[m], self._lower[m], self._number[m]
        match rng.integers(8 if depth < 1 else 6):
            case 0 if len(self._modes) > 1 and rng.random() < 0.5:
                wires, mixer = [*self._modes[0], *self._modes[1]], self._lower[0].T @ self._lower[1]
                circuit.append(bqsp.BeamSplitterGate(0.3, self._cutoffs), wires)
                return partial(apply, [expm(0.3 * (mixer - mixer.T))])
            case 0:
                alpha = complex(*rng.normal(0, 0.15, 2))
                circuit.append(bqsp.DisplacementGate(alpha, cutoff), mode)
                return partial(apply, [expm(alpha * a.T - alpha.conjugate() * a)])
            case 1:
                angles = rng.uniform(-np.pi, np.pi, cutoff)
                circuit.append(bqsp.SNAPGate(angles, cutoff), mode)
                return partial(apply, [np.diag(np.exp(1j * angles[n]))])
            case 2:
                circuit.append(bqsp.ParityMeasure(cutoff), mode, [0])
                return partial(apply, [np.diag(n % 2 == value) * 1.0 for value in (0, 1)], bit=0)
            case 3:
                return self._delay(int(rng.integers(100, 5000)))
            case 4 | 5:
                return self._on_an_ancilla(m)
            case 6:
                with circuit.if_test((0, 1)) as otherwise:
                    body = self._pieces(2, depth + 1)
                with otherwise:
                    orelse = self._pieces(1, depth + 1)
                return partial(branched, bool, body, orelse)
        with circuit.for_loop(range(2)):
            body = self._pieces(2, depth + 1)
        return partial(in_turn, [body, body])

    def _delay(self, nanoseconds):
        self.circuit.barrier()
        self.circuit.delay(nanoseconds, unit="ns")
        self.circuit.barrier()
        return partial(apply, [np.diag(np.exp(-2e-9j * np.pi * nanoseconds * self._energies))])

    def _on_an_ancilla(self, m):
        """A rotation, perhaps a delay or a controlled gate, perhaps a record, and a reset."""
        rng, circuit, place = self._rng, self.circuit, self._place_of_ancilla(m)
        wire, gate = self._wires[m % self._ancillas], RYGate(rng.uniform(0, np.pi))
        circuit.append(gate, [wire])
        parts = [partial(apply, [self._on(place, gate.to_matrix())])]
        if (choice := rng.random()) < 0.3:
            parts.append(self._delay(int(rng.integers(50, 600))))
        elif choice < 0.6:
            angle = rng.uniform(0, np.pi)
            turn = bqsp.ModeRotationGate(angle, self._cutoffs[m]).control()
            circuit.append(turn, [wire, *self._modes[m]])
            phases = np.exp(1j * angle * self._number[m] * self._number[place])
            parts.append(partial(apply, [np.diag(phases)]))
        if recorded := rng.random() < 0.8:
            circuit.measure(wire, 0)
        circuit.reset(wire)
        resets = [self._on(place, np.outer([1, 0], row)) for row in np.eye(2)]
        return partial(in_turn, [*parts, partial(apply, resets, bit=0 if recorded else None)])
