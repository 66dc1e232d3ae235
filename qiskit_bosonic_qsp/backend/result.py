"""The result of a simulation: one final state for each value of the classical bits."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from qiskit.quantum_info import DensityMatrix

from qiskit_bosonic_qsp._checks import one_of, whole_number
from qiskit_bosonic_qsp._limits import MAX_STATE_BYTES, check_size
from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.wires import split_indices
from qiskit_bosonic_qsp.pulses.classical import Bits
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.runner import Path, merged, populations_of

_BRANCHES_SHOWN = 8


class Branch:
    """The final state for some values of the classical bits, in the logical frame.

    Attributes:
        probability: How likely those values are.
        bosons_added: How many bosons measurements left in a Jaynes–Cummings mode on the way; the
            largest number, if ways that differ in it lead here.
    """

    def __init__(self, system: System, paths: Sequence[Path]) -> None:
        self._system, self._paths = system, paths
        self.probability = sum(path.probability for path in paths)
        self.bosons_added = max(path.bosons_added for path in paths)

    def mode_state(self, mode: int | None = None) -> DensityMatrix:
        """Return the final state of the modes.

        Args:
            mode: The index of one mode; by default all, with mode 0 least significant.

        Returns:
            A normalised `DensityMatrix` whose dims are the cutoffs. All else is traced out.
        """
        system = self._system
        modes = list(range(system.num_modes))
        if mode is not None:
            modes = [whole_number("mode", mode, 0, system.num_modes - 1)]
        cutoffs = [system.cutoffs[m] for m in modes]
        table = split_indices(system.dims, modes)
        size, cure = 16 * len(table) ** 2, "Ask for one mode at a time."
        check_size("The size in bytes of the modes' density matrix", size, MAX_STATE_BYTES, cure)
        matrix = reduce(np.add, (path.state.reduced(table) for path in self._paths))
        if not system.is_dispersive:
            # The level above the cutoff has no place in the result, so its population moves down.
            matrix[-2, -2] += matrix[-1, -1]
            matrix = matrix[:-1, :-1]
        return DensityMatrix((matrix + matrix.conj().T) / (2 * self.probability), tuple(cutoffs))

    def ancilla_populations(self, ancilla: int = 0) -> Real:
        """Return the final populations of an ancilla.

        Args:
            ancilla: Its index.

        Returns:
            The probability of each level: g, e, f and so on.
        """
        index = whole_number("ancilla", ancilla, 0, self._system.num_ancillas - 1)
        populations = populations_of(self._paths)
        return np.bincount(self._system.number(f"ancilla{index}"), populations) / self.probability

    def __repr__(self) -> str:
        added = f", {self.bosons_added} boson(s) added" if self.bosons_added else ""
        return f"<Branch: probability {self.probability:.6g}{added}>"


class SimulationResult:
    """The branches of a run, as `simulate` returns them.

    Attributes:
        branches: The `Branch` of each record, keyed as Qiskit keys counts. Without clbits the one
            key is ``""``.
        schedule: What was played.
        engine: ``"dynamics"`` or ``"native"``.
        trajectories: None if the probabilities are exact, or else how many trajectories they were
            sampled from.
        dropped_probability: The total of the branches that were too unlikely to follow, each below
            1e-15.
    """

    def __init__(
        self,
        schedule: Schedule,
        system: System,
        paths: Iterable[Path],
        engine: str,
        trajectories: int | None,
        dropped_probability: float,
    ) -> None:
        self.schedule, self.engine = schedule, engine
        self.trajectories, self.dropped_probability = trajectories, dropped_probability
        self._system = system
        self._paths = sorted(
            merged_by_clbits(paths, schedule.num_clbits), key=lambda path: path.memory
        )
        self.branches = {_key(p.memory, schedule): Branch(system, [p]) for p in self._paths}

    def mode_state(self, mode: int | None = None) -> DensityMatrix:
        """Return the final state of the modes, averaged over the branches.

        Args:
            mode: The index of one mode; by default all, with mode 0 least significant.

        Returns:
            A normalised `DensityMatrix` whose dims are the cutoffs. All else is traced out.
        """
        return self.where().mode_state(mode)

    def ancilla_populations(self, ancilla: int = 0) -> Real:
        """Return the final populations of an ancilla, averaged over the branches.

        Args:
            ancilla: Its index.

        Returns:
            The probability of each level: g, e, f and so on.
        """
        return self.where().ancilla_populations(ancilla)

    def where(self, /, **values: int) -> Branch:
        """Post-select on classical registers, as in ``result.where(herald=0)``.

        Args:
            **values: The integer that each named register must hold.

        Returns:
            One `Branch`, the mixture of all those that have these values.

        Raises:
            ValueError: If no branch has them.
        """
        if not (paths := self._matching(values)):
            raise ValueError(f"No branch has {values}: its probability is 0.")
        return Branch(self._system, paths)

    def probability(self, /, **registers: int) -> float:
        """Return the probability that classical registers hold certain values.

        Args:
            **registers: The integer that each named register must hold.

        Returns:
            The total over the branches that have these values; 0 if none has.
        """
        return math.fsum(path.probability for path in self._matching(registers))

    def _matching(self, values: dict[str, int]) -> list[Path]:
        paths, registers = self._paths, dict(self.schedule.registers)
        for name, value in values.items():
            bits = Bits(registers[one_of("register", name, registers)])
            wanted = whole_number(name, value, 0, 2 ** len(bits.indices) - 1)
            paths = [path for path in paths if bits.evaluate(path.memory) == wanted]
        return paths

    def __repr__(self) -> str:
        how = f"sampled from {self.trajectories} trajectories" if self.trajectories else "exact"
        lines = [f"<SimulationResult: {self.engine} engine, {len(self.branches)} branch(es), {how}"]
        if self.dropped_probability > 1e-12:
            lines[0] += f", {self.dropped_probability:.1e} dropped"
        likeliest = sorted(self.branches.items(), key=lambda item: -item[1].probability)
        lines += [f"  {key!r}: {branch!r}" for key, branch in likeliest[:_BRANCHES_SHOWN] if key]
        if len(likeliest) > _BRANCHES_SHOWN:
            lines.append(f"  and {len(likeliest) - _BRANCHES_SHOWN} more")
        return "\n".join(lines) + ">"


def paths_of(branch: Branch) -> Sequence[Path]:
    """Return the joint states of modes and ancillas that make up a branch."""
    return branch._paths


def merged_by_clbits(paths: Iterable[Path], num_clbits: int) -> list[Path]:
    """Join the paths that differ only in bits past `num_clbits`, such as classical variables."""
    mask = (1 << num_clbits) - 1
    return merged(replace(path, memory=path.memory & mask) for path in paths)


def _key(memory: int, schedule: Schedule) -> str:
    groups = [bits for _, bits in schedule.registers if bits]
    every_bit = tuple(range(schedule.num_clbits))
    if sum(groups, ()) != every_bit:
        groups = [every_bit]
    return " ".join("".join(str(memory >> bit & 1) for bit in bits) for bits in groups)[::-1]
