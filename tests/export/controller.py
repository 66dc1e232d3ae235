"""An interpreter of OpenQASM 3 with OpenPulse, on the reference parser's tree."""

import operator
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from qiskit_bosonic_qsp import to_openqasm3

openpulse = pytest.importorskip("openpulse")
ast = openpulse.ast

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.floordiv,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&&": lambda left, right: bool(left and right),
    "||": lambda left, right: bool(left or right),
}


class Controller:
    """Runs a parsed program as the language defines it: each frame has its own clock and phase."""

    def __init__(self, text, outcomes=()):
        self.outcomes = list(outcomes)
        self.names, self.defcals, self.clocks, self.phases = {}, {}, {}, {}
        self.plays, self.events, self.scalars = defaultdict(list), [], set()
        self.run(openpulse.parse(text).statements)
        assert not self.outcomes

    def waveforms(self):
        (length,) = set(self.clocks.values())
        result = {port: np.zeros(length, complex) for port in self.clocks}
        for port, plays in self.plays.items():
            scale = 1 if port.startswith("coupler") else self.names["full_scale_hz"]
            for start, samples in plays:
                result[port][start : start + len(samples)] = scale * samples
        return result

    def run(self, statements):
        for statement in statements:
            if (jump := self.step(statement)) is not None:
                return jump
        return None

    def declare(self, identifier, value):
        assert identifier.name not in self.names
        self.names[identifier.name] = value

    def call(self, name, qubits):
        outer = dict(self.names)
        result = self.run(self.defcals[name, *(qubit.name for qubit in qubits)])
        self.names = outer
        # Simultaneous readouts and resets leave the barrier to the segment after them.
        assert name in ("measure", "reset") or len(set(self.clocks.values())) == 1
        return result

    def store(self, target, value):
        if isinstance(target, ast.Identifier):
            bits = self.names[target.name]
            bits[:] = [value >> place & 1 for place in range(len(bits))]
            return
        for place, index in enumerate(self.indices(target.indices[0])):
            self.names[target.name.name][index] = value >> place & 1

    def indices(self, index):
        if isinstance(index, ast.DiscreteSet):
            return [entry.value for entry in index.values]
        if isinstance(index[0], ast.RangeDefinition):
            return range(index[0].start.value, index[0].end.value + 1)
        return [index[0].value]

    def step(self, node):
        match node:
            case ast.CalibrationStatement():
                self.run(node.body)
            case ast.CalibrationDefinition():
                self.defcals[node.name.name, *(qubit.name for qubit in node.qubits)] = node.body
            case ast.ClassicalDeclaration(type=ast.PortType()):
                self.declare(node.identifier, node.identifier.name)
            case ast.ClassicalDeclaration(type=ast.BitType()):
                self.scalars |= set() if node.type.size else {node.identifier.name}
                size = node.type.size.value if node.type.size else 1
                value = self.value(node.init_expression) if node.init_expression else 0
                self.declare(node.identifier, [value >> place & 1 for place in range(size)])
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration():
                self.declare(node.identifier, self.value(node.init_expression))
            case ast.QuantumGate():
                self.call(node.name.name, node.qubits)
            case ast.QuantumReset():
                self.call("reset", [node.qubits])
            case ast.QuantumMeasurementStatement():
                self.store(node.target, self.call("measure", [node.measure.qubit]))
            case ast.ClassicalAssignment():
                assert self.type_of(node.lvalue) == self.type_of(node.rvalue)
                self.store(node.lvalue, self.value(node.rvalue))
            case ast.ExpressionStatement():
                self.value(node.expression)
            case ast.DelayInstruction():
                for frame in node.qubits:
                    self.clocks[self.value(frame)] += self.value(node.duration)
            case ast.QuantumBarrier():
                ports = [self.value(frame) for frame in node.qubits]
                self.clocks |= dict.fromkeys(ports, max(self.clocks[port] for port in ports))
            case ast.BranchingStatement():
                assert self.type_of(node.condition) in ("bit", "bool")
                return self.run(node.if_block if self.value(node.condition) else node.else_block)
            case ast.WhileLoop():
                assert self.type_of(node.while_condition) in ("bit", "bool")
                while self.value(node.while_condition) and self.run(node.block) != "break":
                    pass
            case ast.ForInLoop():
                for _ in self.indices([node.set_declaration]):
                    if self.run(node.block) == "break":
                        break
            case ast.BreakStatement():
                return "break"
            case ast.ContinueStatement():
                return "continue"
            case ast.ReturnStatement():
                return self.value(node.expression)
            case ast.ExternDeclaration():
                self.declare(node.name, getattr(self, node.name.name))
            case _:
                assert isinstance(node, ast.CalibrationGrammarDeclaration)
        return None

    def value(self, node):
        match node:
            case ast.Identifier() if isinstance(bits := self.names[node.name], list):
                return sum(bit << place for place, bit in enumerate(bits))
            case ast.Identifier():
                return self.names[node.name]
            case ast.IndexExpression():
                bits = self.names[node.collection.name]
                return sum(bits[i] << place for place, i in enumerate(self.indices(node.index)))
            case ast.ArrayLiteral():
                return np.array([self.value(entry) for entry in node.values])
            case ast.ImaginaryLiteral():
                return 1j * node.value
            case ast.DurationLiteral():
                assert node.unit == ast.TimeUnit.dt
                return int(node.value)
            case ast.FunctionCall():
                function = self.names.get(node.name.name) or getattr(self, node.name.name)
                return function(*map(self.value, node.arguments))
            case ast.Cast(type=ast.BoolType() | ast.BitType(size=None)):
                return bool(self.value(node.argument))
            case ast.Cast():
                return self.value(node.argument) % 2**node.type.size.value
            case ast.UnaryExpression():
                unary = {"-": operator.neg, "~": operator.invert, "!": operator.not_}
                return self.wrapped(node, unary[node.op.name](self.value(node.expression)))
            case ast.BinaryExpression():
                operands = self.value(node.lhs), self.value(node.rhs)
                return self.wrapped(node, OPERATORS[node.op.name](*operands))
        return node.value

    def wrapped(self, node, value):
        kind = self.type_of(node) if type(value) is int else None
        return value % 2 ** kind[1] if isinstance(kind, tuple) else value

    def type_of(self, node):
        """Return "bit", "bool" or a pair such as ("uint", 3), allowing no implicit conversion."""
        match node:
            case ast.Identifier():
                return "bit" if node.name in self.scalars else ("bit", len(self.names[node.name]))
            case ast.IndexExpression() | ast.IndexedIdentifier():
                index = node.index if isinstance(node, ast.IndexExpression) else node.indices[0]
                scalar = isinstance(index, list) and isinstance(index[0], ast.IntegerLiteral)
                return "bit" if scalar else ("bit", len(self.indices(index)))
            case ast.BooleanLiteral():
                return "bool"
            case ast.Cast(type=ast.BoolType()):
                self.type_of(node.argument)
                return "bool"
            case ast.Cast(type=ast.BitType(size=None)):
                assert self.type_of(node.argument) == "bool"
                return "bit"
            case ast.Cast(type=ast.BitType()):
                assert self.type_of(node.argument) == ("uint", node.type.size.value)
                return ("bit", node.type.size.value)
            case ast.Cast(argument=ast.IntegerLiteral()):
                assert node.argument.value < 2**node.type.size.value
                return ("uint", node.type.size.value)
            case ast.Cast():
                width, source = node.type.size.value, self.type_of(node.argument)
                widened = [("uint", narrower) for narrower in range(1, width + 1)]
                assert source in ("bool", "bit" if width == 1 else ("bit", width), *widened)
                return ("uint", width)
            case ast.UnaryExpression():
                kind = self.type_of(node.expression)
                assert kind == "bool" if node.op.name == "!" else kind[0] == "uint"
                return kind
        kind, name = self.type_of(node.lhs), node.op.name
        assert self.type_of(node.rhs) == kind
        assert kind == "bool" if name in ("&&", "||") else kind[0] == "uint"
        return "bool" if name in ("==", "!=", "<", "<=", ">", ">=") else kind

    def newframe(self, port, frequency, phase):
        assert frequency == 0
        self.clocks[port], self.phases[port] = 0, phase
        return port

    def shift_phase(self, port, angle):
        self.phases[port] += angle

    def constant(self, height, length):
        return np.full(length, height)

    def play(self, port, samples):
        assert np.abs(samples).max() <= 1
        self.plays[port].append((self.clocks[port], samples * np.exp(1j * self.phases[port])))
        self.clocks[port] += len(samples)

    def capture(self, port, length):
        self.events.append((port, self.clocks[port], length))
        self.clocks[port] += length
        return self.outcomes.pop(0)

    def active_reset(self, port, length):
        self.events.append((port, self.clocks[port], length))
        self.clocks[port] += length


def assert_plays(schedule, outcomes=(), path=None, **options):
    """Check the export against `waveforms()`, of the branch-free `path` if there is one."""
    controller = Controller(to_openqasm3(schedule, **options), outcomes)
    played = controller.waveforms()
    expected = (schedule if path is None else replace(schedule, operations=path)).waveforms()
    for port in played.keys() | expected.keys():
        silence = np.zeros_like(expected["ancilla0"])
        samples = played[port].conj() if options.get("conjugate") else played[port]
        np.testing.assert_allclose(samples, expected.get(port, silence), rtol=1e-12)
    return controller
