"""What a schedule should play on each of its paths, and expressions to try exports on."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.classical import FUNCTIONS, Apply, Bits, Constant

BITS = st.lists(st.integers(0, 5), min_size=1, max_size=4, unique=True).map(tuple).map(Bits)
LEAVES = BITS | st.builds(Constant, st.integers(0, 9))


def applied(function, operands):
    unary = function in ("cast", "bool", "bit_not", "logic_not")
    second = st.builds(Constant, st.integers(1, 5)) if function == "div" else operands
    chosen = st.tuples(operands) if unary else st.tuples(operands, second)
    return st.builds(Apply, st.just(function), chosen, st.integers(1, 5))


INNER = LEAVES | st.sampled_from(sorted(FUNCTIONS)).flatmap(lambda name: applied(name, LEAVES))


def path_of(schedule, outcomes, flip=()):
    """Return what plays when the readouts give `outcomes`, and the bits at the end.

    `flip` is the samples of a pulse that ends the readout of an excited ancilla that is reset.
    """
    outcomes, path, memory, device = iter(outcomes), [], 0, schedule.device

    def read(readout, reset):
        nonlocal memory
        outcome = next(outcomes)
        if readout.bit is not None:
            memory = memory & ~(1 << readout.bit) | outcome << readout.bit
        length = len(flip) * device.dt * outcome * reset
        path.append(op.Wait(readout.duration - length))
        if length:
            path.append(op.Play(f"ancilla{readout.ancilla}", tuple(flip), device.dt))
            path.append(op.ShiftFrame("mode0", -np.pi * np.ravel(device.chi)[0] * length))
        path.extend(readout.frames[outcome])

    def run(operations):
        nonlocal memory
        for place, each in enumerate(operations):
            match each:
                case op.Readout():
                    read(each, op.Reset(each.ancilla) in operations[place + 1 : place + 2])
                case op.Store():
                    memory = each.target.assign(memory, each.value.evaluate(memory))
                case op.If():
                    if jump := run(each.body if each.condition.evaluate(memory) else each.orelse):
                        return jump
                case op.While():
                    while each.condition.evaluate(memory) and run(each.body) != op.Break():
                        pass
                case op.Repeat():
                    any(run(each.body) == op.Break() for _ in range(each.count))
                case op.Break() | op.Continue():
                    return each
                case _:
                    path.append(each)
        return None

    run(schedule.operations)
    return tuple(path), [memory >> bit & 1 for bit in range(schedule.num_clbits)]


def assert_on_path(played, schedule, outcomes=(), flip=(), atol=1e-3):
    """Check samples in Hz, by channel, against those of a path. Silence may follow them."""
    expected = replace(schedule, operations=path_of(schedule, outcomes, flip)[0]).waveforms()
    for channel in played.keys() | expected.keys():
        wanted = expected.get(channel, np.zeros(0))
        wanted = np.pad(wanted, (0, len(played[channel]) - len(wanted)))
        tolerance = 1e-4 if channel.startswith("coupler") else atol
        np.testing.assert_allclose(played[channel], wanted, 0, tolerance, err_msg=channel)
