"""Which steps of a program can play at the same time as their neighbours."""

from collections.abc import Iterable, Iterator

import numpy as np

from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.compiler.tracking import ancillas
from qiskit_bosonic_qsp.compiler.tracking.ancillas import Excited
from qiskit_bosonic_qsp.compiler.tracking.kerr import kerr_groups
from qiskit_bosonic_qsp.compiler.writers.segment import Notice
from qiskit_bosonic_qsp.device.device import Device, each, system_of
from qiskit_bosonic_qsp.device.system import System
from qiskit_bosonic_qsp.program.native import Phase, Read
from qiskit_bosonic_qsp.program.program import (
    Body,
    CancelKerr,
    Flow,
    Program,
    Step,
    just_read,
    takes_device,
)
from qiskit_bosonic_qsp.program.steps import Controlled, Gaussian, Logical, StateMap
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.solution import SynthesisError

Part = frozenset[str]
"""The names of some modes and ancillas, such as ``{"mode1", "ancilla1"}``."""


def check_parallel(device: Device, options: Options) -> Iterator[Notice]:
    """Warn if nothing can play at the same time, because the device has no common time grid."""
    sampled = device.displacement_duration or device.beam_splitter_duration
    if (
        options.parallel
        and not device.pulse_duration
        and (sampled or options.method == "multitone")
    ):
        text = (
            "parallel=True has no effect here. With pulse_duration=0 the waits are not whole "
            "samples, so they cannot be played beside sampled pulses. Give a pulse_duration."
        )
        yield Notice("parallel", 0.0, text)


def parts_of_steps(program: Program, options: Options) -> dict[int, Part]:
    """Return the part that each step plays on, by its ``id``, if other steps play beside it."""
    if not options.parallel or any(check_parallel(program.device, options)):
        return {}
    return dict(_assigned(program.steps, frozenset(), program.device))


def on_part(system: System, factors: Complex, part: Part | None) -> Complex:
    """Return a diagonal as it is where everything outside `part` is in its lowest level."""
    if part is None:
        return factors
    inside = np.isin(range(len(system.dims)), [system.position(name) for name in part])
    levels = tuple(system.occupations * inside[:, None])
    return np.asarray(factors[np.ravel_multi_index(levels, system.dims, order="F")])


def _assigned(steps: Body, excited: Excited, device: Device) -> Iterator[tuple[int, Part]]:
    system, run = system_of(device), list[tuple[Step, Part]]()
    # A mode that no ancilla feels belongs with the modes that it shares gates with.
    unfelt = set(range(system.num_modes)).difference(system.coupled_modes)
    gates = {getattr(step, "modes", ()) for step in steps if isinstance(step, Logical)}
    joined = [_names(modes, []) for modes in gates if unfelt.intersection(modes)]
    parts = _uncoupled_parts(system, excited, joined)
    for place, step in enumerate(steps):
        used = _subsystems(step, system, excited)
        if used and isinstance(step, StateMap):
            used |= _shifted_by_large_displacements(step, device)
        if isinstance(step, op.Reset) and just_read(steps[:place], step.ancilla):
            # It shares the time of its readout, so the two stay together.
            reads = (s.ancilla for s, _ in run if isinstance(s, Read | op.Reset))
            used = used if step.ancilla in reads else None
        part = None if used is None else next((p for p in parts if used <= p), None)
        run += [] if part is None else [(step, part)]
        if isinstance(step, Flow):
            for body in step.bodies:
                yield from _assigned(body, ancillas.on_entry(step, excited, device), device)
        excited = ancillas.after(step, excited, device)
        if part is None or place == len(steps) - 1:
            if len({p for s, p in run if takes_device(s) or isinstance(s, Read | op.Reset)}) > 1:
                yield from ((id(s), p) for s, p in run)
            parts, run = _uncoupled_parts(system, excited, joined), []


def _uncoupled_parts(system: System, excited: Excited, joined: list[Part]) -> list[Part]:
    """Return the parts that only cross-Kerr joins, while the `excited` ancillas may be in |e>.

    An ancilla that several cavities share, beside their own, joins nothing while it is in |g>.
    """
    links = [*joined, *(_names([mode], []) for mode in range(system.num_modes))]
    for mode in range(system.num_modes):
        links += [_names([mode], [j]) for j in _borrowed(system, (mode,), frozenset())]
    own = frozenset().union(*links)
    for j in range(system.num_ancillas):
        modes = system.always_on(j)
        joins = f"ancilla{j}" in own or j in excited or len(modes) == 1
        links.append(_names(modes if joins else (), [j]))
    parts: list[Part] = []
    for link in links:
        parts = [p for p in parts if not p & link] + [link.union(*(p for p in parts if p & link))]
    return sorted(parts, key=min)


def _subsystems(step: Step, system: System, excited: Excited) -> Part | None:
    """Return what a step acts on; None if its timing or its order concerns the whole device."""
    if isinstance(step, Phase | op.ShiftFrame):
        return frozenset([step.subsystem] if isinstance(step, op.ShiftFrame) else [])
    if not isinstance(step, Logical | CancelKerr | Read | op.Reset):
        return None
    modes = (step.mode,) if isinstance(step, Controlled) else getattr(step, "modes", ())
    if (named := getattr(step, "ancilla", None)) is not None:
        used = [named]
    elif isinstance(step, Gaussian):
        used = []
    else:
        # The ancilla may also serve each mode alone, as for the parts of a two-mode gate.
        subsets = {modes, *((mode,) for mode in modes)}
        used = [j for subset in subsets for j in _borrowed(system, subset, excited)]
    return _names([*modes, *(mode for j in used for mode in system.always_on(j))], used)


def _shifted_by_large_displacements(step: StateMap, device: Device) -> Part:
    """Return the modes whose cross-Kerr is not small if `step` plays as echoed layers."""
    far = {m for m in step.modes if each(device, "max_photons")[m]}
    groups = (group for group in kerr_groups(system_of(device)) if far.intersection(group))
    return _names((mode for group in groups for mode in group), [])


def _borrowed(system: System, modes: tuple[int, ...], excited: Excited) -> list[int]:
    try:
        return [ancillas.borrowed(system, modes, excited)]
    except SynthesisError:
        return []


def _names(modes: Iterable[int], ancilla_indices: Iterable[int]) -> Part:
    return frozenset([*(f"mode{m}" for m in modes), *(f"ancilla{j}" for j in ancilla_indices)])
