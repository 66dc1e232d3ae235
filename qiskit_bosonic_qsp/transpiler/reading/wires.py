"""Which of a circuit's wires are the device's modes, and which its ancillas."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, pairwise

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import AncillaQubit, Qubit

from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.circuit.base import ModeInstruction, NamedInstruction
from qiskit_bosonic_qsp.circuit.markers import Begin, Header
from qiskit_bosonic_qsp.circuit.names import shown_name
from qiskit_bosonic_qsp.circuit.native import DeviceInstruction, system_in, wire_count
from qiskit_bosonic_qsp.circuit.schedule_instruction import ScheduleInstruction
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.program.wires import width_of
from qiskit_bosonic_qsp.transpiler.reading.nodes import Node, leaves

ModeWires = tuple[Qubit, ...]

# These say nothing about what a wire is.
_IGNORED = ("barrier", "break_loop", "continue_loop", "store")
# These leave a wire in |0> as it is.
_PASSIVE = ("delay", "id", "measure", "reset")
_REGISTER_ADVICE = (
    "Give each mode a qumode_register with the device's cutoff, in the device's order."
)


@dataclass(frozen=True)
class Wires:
    """The wires of every part of a device.

    Attributes:
        headroom: The wire, if any, for the level above a Jaynes–Cummings mode's cutoff.
        added: The registers made for the parts that the circuit has no wires for.
    """

    modes: tuple[ModeWires, ...]
    ancillas: tuple[Qubit, ...]
    headroom: tuple[Qubit, ...]
    added: tuple[QuantumRegister, ...] = ()

    @property
    def all(self) -> tuple[Qubit, ...]:
        """The wires in the order of native instructions."""
        return (*chain(*self.modes), *self.ancillas, *self.headroom)

    def modes_of(self, instruction: Node) -> tuple[int, ...]:
        """Return the device's modes that a logical instruction acts on, in its own order."""
        return tuple(self.modes.index(mode) for mode, _ in modes_in(instruction))

    def digit_of(self, wire: Qubit) -> tuple[int, int] | None:
        """Return the mode that has this wire, and the binary digit that the wire holds."""
        found = ((m, mode.index(wire)) for m, mode in enumerate(self.modes) if wire in mode)
        return next(found, None)


def find_wires(circuit: QuantumCircuit, nodes: Sequence[Node], device: Device) -> Wires:
    """Match a circuit, whose content is `nodes`, with `device`.

    Raises:
        ValueError: If they do not match, or match in several ways.
    """
    instructions = [each for each in leaves(nodes) if each.name not in _IGNORED]
    known = declared_modes(circuit, device)
    for instruction in instructions:
        if isinstance(instruction.operation, ScheduleInstruction):
            instruction.operation.check_device(device)
        _check_width(instruction)
        for mode, cutoff in modes_in(instruction):
            if known.setdefault(mode, cutoff) != cutoff:
                raise ValueError(
                    f"{instruction.name} has cutoff={cutoff} on a mode where an earlier "
                    f"instruction has cutoff={known[mode]}. Give them the device's cutoff."
                )
    if len(set(chain(*known))) < sum(map(len, known)):
        raise ValueError(
            f"Two instructions split or order a mode's wires differently. {_REGISTER_ADVICE}"
        )
    native = [each for each in instructions if isinstance(each.operation, DeviceInstruction)]
    if native:
        wires = _wires_of_native(native, known, device)
        _check_registers(circuit, wires, native[0].name)
        return wires
    modes = _find_modes(circuit, instructions, known, device)
    ancillas = _find_ancillas(circuit, instructions, modes, device)
    return _completed(circuit, modes, ancillas, device)


def _check_width(instruction: Node) -> None:
    operation = instruction.operation
    known = isinstance(operation, NamedInstruction) or instruction.is_matrix
    if len(instruction.qubits) > 1 and not known:
        raise ValueError(no_pulses_message(shown_name(operation)))


def no_pulses_message(name: str) -> str:
    """Return the message for a gate on several wires that is not one of a mode."""
    return (
        f"{name!r} has no pulses: modes take bosonic instructions and matrices on all their wires, "
        "and ancillas one-qubit gates. If you did not write it, leave out the decompose(), or take "
        "the inverse() before lowering or QPY."
    )


def modes_in(instruction: Node) -> Iterator[tuple[ModeWires, int]]:
    """Yield the wires and the cutoff of each mode that an instruction names."""
    if isinstance(instruction.operation, ModeInstruction):
        cutoffs = instruction.operation.cutoffs
        yield from zip(_split(instruction.qubits, cutoffs), cutoffs, strict=True)


def declared_modes(circuit: QuantumCircuit, device: Device) -> dict[ModeWires, int]:
    """Return the modes that a bosonic-qiskit circuit declares, if they are the device's."""
    modes = [tuple(mode) for register in getattr(circuit, "qmregs", ()) for mode in register]
    modes.sort(key=lambda mode: circuit.find_bit(mode[0]).index)
    fit = [len(mode) for mode in modes] == [width_of(c) for c in device.cutoffs[: len(modes)]]
    return dict(zip(modes, device.cutoffs, strict=False)) if fit else {}


def _split(qubits: Sequence[Qubit], cutoffs: Sequence[int]) -> tuple[ModeWires, ...]:
    edges = accumulate(map(width_of, cutoffs), initial=0)
    return tuple(tuple(qubits[start:stop]) for start, stop in pairwise(edges))


def _wires_of_native(native: list[Node], known: dict[ModeWires, int], device: Device) -> Wires:
    """Native instructions act on all the device's wires in a fixed order, which names them."""
    qubits = tuple(native[0].qubits)
    for instruction in native:
        operation = instruction.operation
        timed = not isinstance(operation, Begin) or operation.is_timed_for(device)
        made_for, system = system_in(operation), system_of(device)
        if isinstance(operation, Header):
            same = (made_for.cutoffs, wire_count(made_for)) == (system.cutoffs, wire_count(system))
        else:
            same = made_for == system
        if not (same and timed):
            raise ValueError(
                "The circuit was lowered for another device. Lower the logical circuit again; or, "
                "to play the same pulses here, pass compile_schedule(circuit, old_device)."
            )
        if tuple(instruction.qubits) != qubits:
            raise ValueError(f"{operation.name} is not on the wires of the other native ones.")
    modes = _split(qubits, device.cutoffs)
    if not known.items() <= set(zip(modes, device.cutoffs, strict=True)):
        raise ValueError(
            f"A gate's wires or cutoff are not those of a lowered mode. {_REGISTER_ADVICE}"
        )
    rest = qubits[sum(map(len, modes)) :]
    return Wires(modes, rest[: device.num_ancillas], rest[device.num_ancillas :])


def _check_registers(circuit: QuantumCircuit, wires: Wires, name: str) -> None:
    """Warn if registers that look like modes are in another order, or have another role."""
    pairs = [
        (tuple(register), mode)
        for register in circuit.qregs
        for mode in wires.modes
        if len(mode) == len(register) and set(mode) & set(register)
    ]
    named = [mode for _, mode in pairs]
    if any(ours != mode for ours, mode in pairs) or named != sorted(named, key=wires.modes.index):
        warn(
            f"The wires of {name} say which are the device's modes, and they do not match the "
            "circuit's registers in order. Append it to each mode's wires, and then the ancillas."
        )


def _find_modes(
    circuit: QuantumCircuit,
    instructions: list[Node],
    known: dict[ModeWires, int],
    device: Device,
) -> tuple[ModeWires, ...]:
    if len(known) > len(cutoffs := device.cutoffs):
        raise ValueError(
            f"The circuit acts on {len(known)} modes, but the device has {len(cutoffs)}. "
            "Give the device one chi and one cutoff per mode."
        )
    # If no gate says otherwise, a mode may be a register, the wires of a matrix, or a part of a
    # register that is exactly as wide as all the modes.
    taken = {w for i in instructions if not (i.is_matrix or i.name in _PASSIVE) for w in i.qubits}
    taken.update(chain(*known), (w for w in circuit.qubits if isinstance(w, AncillaQubit)))
    guesses = []
    prepared = (
        each.qubits
        for each in instructions
        if (each.is_matrix and len(each.qubits) > 1) or each.name == "initialize"
    )
    whole = (each for each in circuit.qregs if len(each) == sum(map(width_of, cutoffs)))
    parts = (mode for register in whole for mode in _split(register, cutoffs))
    for wires in map(tuple, (*circuit.qregs, *prepared, *parts)):
        if len(wires) in map(width_of, cutoffs) and taken.isdisjoint(wires):
            guesses.append(wires)
            taken.update(wires)
    ordered = sorted((*known, *guesses), key=lambda m: min(circuit.find_bit(w).index for w in m))
    used = {wire for instruction in instructions for wire in instruction.qubits}

    def in_use(modes: tuple[ModeWires, ...]) -> frozenset[tuple[int, ModeWires]]:
        return frozenset(pair for pair in enumerate(modes) if used.intersection(pair[1]))

    choices = list(_choices(ordered, known, cutoffs))
    if not choices:
        raise ValueError(
            f"The circuit's modes have the cutoffs {[known[m] for m in ordered if m in known]}, "
            f"but the device's have {list(cutoffs)}. Make them equal. {_REGISTER_ADVICE}"
        )
    score = max((len(in_use(modes)), len(modes)) for modes in choices)
    best = [modes for modes in choices if (len(in_use(modes)), len(modes)) == score]
    # Wires that are only measured, reset or delayed may be a mode or ancillas. If the circuit has
    # exactly the device's wires, the modes are taken to come first.
    first, placed = choices[0], set(chain(*choices[0]))
    active = {w for each in instructions if each.name not in _PASSIVE for w in each.qubits}
    displaced = {w for modes in best for w in chain(*modes)} - placed
    is_whole = (
        len(first) == len(cutoffs) and len(placed) + device.num_ancillas == circuit.num_qubits
    )
    if is_whole and displaced & used and not displaced & active:
        warn(
            f"The wires {sorted(circuit.find_bit(w).index for w in displaced)} are read as "
            "ancillas, but could also be a mode. To settle that, put the ancillas in an "
            "AncillaRegister, or name each mode with a gate such as ModeRotationGate(0, cutoff)."
        )
        return first
    if len(set(map(in_use, best))) > 1:
        raise ValueError(
            "More of the circuit's registers could be modes than the device has. Remove the spare "
            "ones, or name each mode with a gate such as ModeRotationGate(0, cutoff)."
        )
    return best[0]


def _choices(
    ordered: list[ModeWires], known: dict[ModeWires, int], cutoffs: tuple[int, ...]
) -> Iterator[tuple[ModeWires, ...]]:
    """Yield each way to meet the device's first modes in order, with no known mode left out."""
    for index, mode in enumerate(ordered if cutoffs else ()):
        if len(mode) == width_of(cutoffs[0]) and known.get(mode, cutoffs[0]) == cutoffs[0]:
            for rest in _choices(ordered[index + 1 :], known, cutoffs[1:]):
                yield (mode, *rest)
        if mode in known:
            break
    if known.keys().isdisjoint(ordered):
        yield ()


def _find_ancillas(
    circuit: QuantumCircuit,
    instructions: list[Node],
    modes: tuple[ModeWires, ...],
    device: Device,
) -> tuple[Qubit, ...]:
    names: dict[Qubit, set[str]] = {wire: set() for wire in circuit.qubits}
    for instruction in instructions:
        for wire in instruction.qubits:
            names[wire].add(instruction.name)
    others = [wire for wire in circuit.qubits if wire not in chain(*modes)]
    used = [wire for wire in others if names[wire]]
    active = [wire for wire in used if names[wire].difference(_PASSIVE)]
    missing = [width_of(cutoff) for cutoff in device.cutoffs[len(modes) :]]
    # Where there is exactly one wire for each ancilla, an unused one holds its place.
    for wires in (others, *map(list, circuit.qregs)):
        if len(wires) == device.num_ancillas and set(used) <= set(wires) <= set(others) and used:
            return tuple(wires)
    for register in circuit.qregs:
        if len(register) > 1 and len(register) in missing and set(register) & set(active):
            raise ValueError(
                f"The register {register.name!r} is as wide as a mode, but has one-qubit gates on "
                "it. Prepare Fock states with initialize, or give ancillas their own register."
            )
    if len(used) <= device.num_ancillas:
        return tuple(used)
    cure = f"The device's cutoffs are {list(device.cutoffs)}. {_REGISTER_ADVICE}"
    if len(active) > device.num_ancillas:
        indices = [circuit.find_bit(wire).index for wire in active]
        raise ValueError(
            f"The wires {indices} are used as ancillas, but the device has {device.num_ancillas}. "
            f"Are some a mode? {cure}"
        )
    # What is only measured, as by measure_all, is a spare wire.
    if missing:
        raise ValueError(f"It is unclear which wires are mode {len(modes)}. {cure}")
    return tuple(active)


def _completed(
    circuit: QuantumCircuit,
    modes: tuple[ModeWires, ...],
    ancillas: tuple[Qubit, ...],
    device: Device,
) -> Wires:
    added = []

    def add(name: str, size: int) -> ModeWires:
        while name in {register.name for register in (*circuit.qregs, *circuit.cregs)}:
            name += "_"
        if size:
            added.append(QuantumRegister(size, name))
        return tuple(added[-1]) if size else ()

    for m in range(len(modes), device.num_modes):
        modes += (add(f"mode{m}", width_of(device.cutoffs[m])),)
    ancillas += add("ancilla", device.num_ancillas - len(ancillas))
    spare = wire_count(system_of(device)) - sum(map(len, modes)) - len(ancillas)
    headroom = add("headroom", spare)
    return Wires(modes, ancillas, headroom, tuple(added))
