"""Which ancillas may be outside |g> at each point of a program, and which one a step borrows."""

from qiskit_bosonic_qsp.device.channels import modes_text, parse_channel
from qiskit_bosonic_qsp.device.device import Device, idle_couplers, system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.conditional import Conditional
from qiskit_bosonic_qsp.program.native import Delay, Tone
from qiskit_bosonic_qsp.program.program import (
    Body,
    Box,
    Flow,
    Pulses,
    Repeat,
    Step,
    Verbatim,
    While,
)
from qiskit_bosonic_qsp.program.steps import Controlled, Rotation, StateMap
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.solution import SynthesisError

Excited = frozenset[int]


def after(step: Step, excited: Excited, device: Device) -> Excited:
    """Return the ancillas that may be excited once `step` is over."""
    match step:
        case Pulses():
            return excited - step.frees | step.excites
        case Verbatim(excites=frozenset(excites)):
            return excited - step.frees | excites
        case Verbatim():
            for operation in step.operations:
                # A reset inside a branch or a loop may never be reached.
                inner = (each for each in op.walk([operation]) if isinstance(each, op.Evolution))
                for each in [operation] if isinstance(operation, op.Reset) else inner:
                    excited = after(each, excited, device)
        case op.Kick(channel) if channel.startswith("ancilla"):
            return excited | set(parse_channel(channel)[1])
        case While() | Repeat():
            return on_entry(step, excited, device)
        case Delay() | Box() if idle_couplers(device):
            return frozenset({0})
        case Flow():
            return frozenset().union(*(_through(body, excited, device)[0] for body in step.bodies))
        case op.Reset(ancilla):
            return excited - {ancilla}
        case Rotation(ancilla=ancilla) | Controlled(ancilla=ancilla):
            if isinstance(step, Rotation) and step.resets:
                excited -= {ancilla}
            return excited | {ancilla} if step.flips else excited
        case Conditional() if not step.flips:
            return excited
        case StateMap(ancilla=int(ancilla)):
            return excited - {ancilla} if step.frees_ancilla else excited | {ancilla}
        case Tone() | op.Play() | op.MultiPlay() | op.Wait():
            if step.couplers and not system_of(device).is_dispersive:
                return frozenset({0})
            parts = [step] if isinstance(step, Tone) else getattr(step, "plays", ())
            channels = (parse_channel(part.channel) for part in parts)
            return excited | {indices[0] for kind, indices in channels if kind == "ancilla"}
    return excited


def on_entry(flow: Flow, excited: Excited, device: Device) -> Excited:
    """Return the ancillas that may be excited where a body starts, in any pass of a loop."""
    if not isinstance(flow, While | Repeat):
        return excited
    # What a pass adds does not depend on what was excited before it.
    return excited.union(*_through(flow.bodies[0], frozenset(), device))


def _through(body: Body, excited: Excited, device: Device) -> tuple[Excited, Excited]:
    """Return the state at the end of `body`, and that at any break or continue in it."""
    jumps: Excited = frozenset()
    for step in body:
        if isinstance(step, op.Break | op.Continue):
            jumps |= excited
        elif isinstance(step, Flow) and not isinstance(step, While | Repeat | Box):
            ends, inner = zip(*(_through(b, excited, device) for b in step.bodies), strict=True)
            excited, jumps = frozenset().union(*ends), jumps.union(*inner)
        else:
            excited = after(step, excited, device)
    return excited, jumps


def borrowed(
    system: System, modes: tuple[int, ...], excited: Excited, named: int | None = None
) -> int:
    """Pick the `named` ancilla, or else one in |g> that feels `modes` and the fewest others."""
    candidates = range(system.num_ancillas) if named is None else (named,)
    coupled = [j for j in candidates if all(system.coupling[j][m] for m in modes)]
    if not coupled:
        subject = "No ancilla is" if named is None else f"Ancilla {named} is not"
        cure = "Give the device a chi for each, or make the gate of BeamSplitterGates and gates on "
        cure += "one mode."
        if len(modes) == 1:
            cure = (
                "Give the device a chi for it, or swap it into a coupled mode with a "
                "BeamSplitterGate. For a gate on the mode alone that is done for you, if a coupled "
                "mode has the same cutoff and no fewer `levels`."
            )
        raise SynthesisError(f"{subject} coupled to {modes_text(modes)}. {cure}")
    return min(coupled, key=lambda j: (j in excited, len({*system.always_on(j), *modes})))


def needed_in_ground(system: System, ancilla: int, modes: tuple[int, ...]) -> frozenset[int]:
    """Return the borrowed ancilla, and any other that its modes always feel."""
    others = (j for j in range(system.num_ancillas) if set(modes) & set(system.always_on(j)))
    return frozenset({ancilla, *others})


def check_ground(needed: frozenset[int], excited: Excited, name: str) -> None:
    """Raise unless the `needed` ancillas are known to be in |g>."""
    if doubtful := needed & excited:
        raise ValueError(
            f"{name} needs ancilla {min(doubtful)} in |g>, but it may be excited here, and the "
            "same pulses would then do another gate. Put a reset of it before."
        )
