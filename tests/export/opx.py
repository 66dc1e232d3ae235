"""A lab's QUA configuration, and an interpreter of the program that qm-qua builds."""

import ast
import operator
import re
from itertools import pairwise

import numpy as np
import pytest

from qiskit_bosonic_qsp import to_qua
from qiskit_bosonic_qsp.export.signals import controls_of, subsystems_of

qm = pytest.importorskip("qm")
qua = pytest.importorskip("qm.qua")
# Validation asks what the server can do. This static method answers for it, with no connection.
qm.QuantumMachinesManager.set_capabilities_offline()

LATENCY, SCALE = 200, 1e8
FLIP = np.full(16, 1 / (2 * 16e-9))
BINARY = {
    "ADD": operator.add,
    "SUB": operator.sub,
    "MULT": operator.mul,
    "AND": operator.and_,
    "OR": operator.or_,
    "XOR": operator.xor,
    "LT": operator.lt,
    "LET": operator.le,
    "GT": operator.gt,
    "GET": operator.ge,
    "EQ": operator.eq,
    "SHL": operator.lshift,
    "SHR": operator.rshift,
}
LIBRARY = {"to_int": int, "cond": lambda test, true, false: true if test else false}


def lab_config(elements):
    ports = iter(range(1, 41))

    def port():
        controller, index = divmod(next(ports) - 1, 10)
        return f"con{controller}", index + 1

    def element(single, **rest):
        if single:
            return {"singleInput": {"port": port()}, **rest}
        return {"mixInputs": {"I": port(), "Q": port()}, "intermediate_frequency": 50e6, **rest}

    ports_of = {"analog_outputs": {i: {} for i in range(1, 11)}, "analog_inputs": {1: {}}}
    resonator = {"outputs": {"out1": ("con0", 1)}, "time_of_flight": 24, "smearing": 0}
    shared = {"x180": "pi"}
    return {
        "controllers": {"con0": ports_of, "con1": ports_of},
        "elements": {
            "resonator0": element(False, operations={"readout": "probe"}, **resonator),
            "resonator1": element(False, operations={"readout": "probe"}, **resonator),
            **{
                n: element(c.startswith("detuning"), operations=shared) for c, n in elements.items()
            },
        },
        "pulses": {
            "pi": {"operation": "control", "length": 16, "waveforms": {"I": "pi", "Q": "zero"}},
            "probe": {
                "operation": "measurement",
                "length": 100,
                "waveforms": {"I": "pi", "Q": "zero"},
                "integration_weights": {"cos": "cos"},
            },
        },
        "waveforms": {
            "pi": {"type": "constant", "sample": 0.5 * FLIP[0] / SCALE},
            "zero": {"type": "constant", "sample": 0.0},
        },
        "integration_weights": {"cos": {"cosine": [(1.0, 100)], "sine": [(0.0, 100)]}},
    }


def readout(ancilla):
    signal = qua.declare(qua.fixed)
    qua.measure("readout", f"resonator{ancilla}", qua.demod.full("cos", signal, "out1"))
    return signal > 0.01


FEEDBACK = {"readout": readout, "latency": LATENCY * 1e-9, "reset": "x180", "reset_duration": 16e-9}


class Built:
    """A schedule as a program and a configuration, which qm-qua has validated and serialised."""

    def __init__(self, schedule, elements=None, shots=None, **options):
        first = schedule[0] if isinstance(schedule, list) else schedule
        channels = subsystems_of(first.device) + controls_of(first)
        self.elements = elements or {channel: f"lab {channel}" for channel in channels}
        options = {"full_scale": SCALE, **FEEDBACK, **options}
        self.export = to_qua(schedule, self.elements, **options)
        self.config = self.export.config(lab_config(self.elements))
        if shots:
            self.program, self.bits = self.export.program(shots), []
        else:
            with qua.program() as self.program:
                self.bits = [bit.unwrapped for bit in self.export.play()]
        self.script = qm.Program.from_protobuf(self.program.to_protobuf(self.config)).qua_program

    @property
    def plays(self):
        """The number of play statements."""
        return len(re.findall(r"^ *play \{", str(self.script.script), re.MULTILINE))

    def run(self, outcomes=()):
        """Return the drives in Hz as envelopes of exp(-2πi f t), and the classical bits."""
        self.opx = opx = Opx(self.config, outcomes, self.script.script)
        opx.run(self.script.script.body)
        assert not opx.outcomes
        opx.align(())
        played = {
            channel: np.conj(opx.port_of(name)) / 0.5 * self.export.full_scale[channel]
            for channel, name in self.elements.items()
        }
        return played, [opx.value(bit) for bit in self.bits]

    def shots(self, outcomes):
        """Return the drives of each shot, from one reset of the frames to the next."""
        played, _ = self.run(outcomes)
        edges = pairwise([*sorted(self.opx.starts), None])
        return [{name: row[start:stop] for name, row in played.items()} for start, stop in edges]


class Opx:
    """Each element has its own clock and frame, and puts out (I + iQ) exp(i (ωt + frame))."""

    def __init__(self, config, outcomes, script):
        self.config, self.outcomes = config, list(outcomes)
        self.variables = {
            v.name: [ast.literal_eval(x.value) for x in v.value] for v in script.variables
        }
        self.starts, self.saved, self.measured = set(), [], []
        self.lines = {name: [] for name in config["elements"]}
        self.frames = dict.fromkeys(self.lines, 0.0)

    def run(self, body):
        for statement in body.statements:
            ((field, node),) = statement.ListFields()
            getattr(self, f"do_{field.name}")(node)

    def value(self, expression):
        ((field, node),) = expression.ListFields()
        if field.name == "arrayCell":
            return self.variables[node.arrayVar.name][self.value(node.index)]
        if field.name == "literal":
            return ast.literal_eval(node.value)
        if field.name == "variable":
            return self.variables[node.name]
        if field.name == "libFunction":
            return LIBRARY[node.functionName](*(self.value(a.scalar) for a in node.arguments))
        left, right = self.value(node.left), self.value(node.right)
        assert type(left) is type(right)
        result = BINARY[node.BinaryOperator.Name(node.op)](left, right)
        return (result + 2**31) % 2**32 - 2**31 if type(result) is int else result

    def port_of(self, name):
        """Return the sum of all the elements that share an element's ports."""
        inputs = {
            n: (e.get("mixInputs"), e.get("singleInput"))
            for n, e in self.config["elements"].items()
        }
        return np.sum([line for n, line in self.lines.items() if inputs[n] == inputs[name]], axis=0)

    def align(self, names):
        lines = [self.lines[name] for name in names or self.lines]
        end = max(map(len, lines))
        for line in lines:
            line += [0j] * (end - len(line))

    def do_align(self, node):
        self.align([element.name for element in node.qe])

    def do_assign(self, node):
        self.variables[node.target.variable.name] = self.value(node.expression)

    def do_zRotation(self, node):
        self.frames[node.qe.name] += 2 * np.pi * self.value(node.value)

    def do_resetFrame(self, node):
        self.frames[node.qe.name] = 0.0
        self.starts.add(len(self.lines[node.qe.name]))

    def do_save(self, node):
        self.saved.append(self.variables[node.source.variable.name])

    def do_wait(self, node):
        cycles = self.value(node.time)
        assert cycles >= 4
        for element in node.qe:
            self.lines[element.name] += [0j] * (4 * cycles)

    def do_play(self, node):
        name = node.qe.name
        pulse = self.config["pulses"][
            self.config["elements"][name]["operations"][node.namedPulse.name]
        ]
        length = 4 * self.value(node.duration) if node.HasField("duration") else pulse["length"]
        assert length >= 16
        assert length % 4 == 0
        samples = np.zeros(length, complex)
        for part, key in pulse["waveforms"].items():
            waveform = self.config["waveforms"][key]
            values = np.array(waveform.get("samples", waveform.get("sample")))
            assert ((values >= -0.5) & (values < 0.5)).all()
            samples += values * (1j if part == "Q" else 1)
        if node.HasField("amp"):
            samples *= self.value(node.amp.v0)
        on = self.value(node.condition) if node.HasField("condition") else True
        self.lines[name] += list(on * samples * np.exp(1j * self.frames[name]))

    def do_measure(self, node):
        self.measured.append(len(self.lines[node.qe.name]))
        self.lines[node.qe.name] += [0j] * LATENCY
        target = node.measureProcesses[0].analog.demodIntegration.target.scalarProcess.variable
        self.variables[target.name] = 0.02 * self.outcomes.pop(0)

    def do_strictTiming(self, node):
        self.run(node.body)

    def do_if(self, node):
        self.run(node.body if self.value(node.condition) else getattr(node, "else"))

    def do_for(self, node):
        self.run(node.init)
        while self.value(node.condition):
            self.run(node.body)
            self.run(node.update)
