"""The bits that record whether each phase gate left its ancilla in |g>."""

from dataclasses import replace

from qiskit_bosonic_qsp.program.native import Read
from qiskit_bosonic_qsp.program.program import HERALD_REGISTER, Program, Verbatim, walk
from qiskit_bosonic_qsp.program.steps import JointTable, Table
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.usage import written_bits


def with_heralds(program: Program) -> tuple[Program, list[int]]:
    """Return the program with a bit for each phase gate, and those bits.

    A circuit that was transpiled before it was bound has its register already.
    """
    steps = list(walk(program.steps))
    count = sum(isinstance(step, Table) and step.bit is None for step in steps)
    count += sum(len(step.parts[1:]) for step in steps if isinstance(step, JointTable))
    written = {step.bit for step in steps if isinstance(step, Table | Read | op.MeasureFock)}
    written.update(bit for s in steps if isinstance(s, op.Store) for bit in s.target.indices)
    written.update(*(written_bits(s.operations) for s in steps if isinstance(s, Verbatim)))
    name = HERALD_REGISTER
    own = (bits for each, bits in program.registers if each.rstrip("_") == name)
    free = [bit for bits in own for bit in bits if bit not in written]
    if len(free) >= count:
        return program, free[:count]
    while name in (*program.names, *dict(program.registers)):
        name += "_"
    bits = range(program.num_clbits, program.num_clbits + count)
    registers = (*program.registers, (name, tuple(bits)))
    return replace(program, num_clbits=bits.stop, registers=registers), list(bits)
