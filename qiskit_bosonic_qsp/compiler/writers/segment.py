"""What every writer takes, a `Context`, and what it returns, a `Segment` of native steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qiskit_bosonic_qsp._typing import Integers, Real
from qiskit_bosonic_qsp.compiler.tracking.ancillas import Excited
from qiskit_bosonic_qsp.compiler.tracking.occupancy import Occupancy
from qiskit_bosonic_qsp.device.channels import channel_name
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.system import System, level_grid
from qiskit_bosonic_qsp.program.native import Phase, Tone
from qiskit_bosonic_qsp.program.program import Body, Step
from qiskit_bosonic_qsp.pulses import operations as op
from qiskit_bosonic_qsp.pulses.envelopes import Pulse
from qiskit_bosonic_qsp.synthesis.options import Options
from qiskit_bosonic_qsp.synthesis.solution import Action, Solution

_NEGLIGIBLE_ANGLE = 1e-15


class Notice(NamedTuple):
    """A warning. Of all those of one `kind`, the user sees the one with the largest `size`.

    The infidelities from idle Kerr are also summed, including those too small to have a `text`.
    """

    kind: Hashable
    size: float
    text: str
    is_kerr: bool = False


@dataclass(frozen=True)
class Context:
    """The device, and what is known of its state where one step starts.

    Attributes:
        occupancy: The states of the modes that the pulses must be right for.
        followed: Returns the actual state if it can be found, even where `levels` is a number.
            That takes time, so it is called only to judge an error.
        excited: The ancillas that may be outside |g>.
        filled: The modes that the circuit, or its initial state, has put photons in.
        kerr_phases: For each mode, the phase in cycles that each level has gained while it idled,
            which a fitted step should undo. They are 0 without `cancel_kerr`.
        part: The modes and ancillas that the step has to itself, by name, while other steps play
            on the rest. None for the whole device.
    """

    device: Device
    options: Options
    occupancy: Occupancy
    followed: Callable[[], Occupancy]
    excited: Excited
    filled: frozenset[int]
    kerr_phases: tuple[Real, ...]
    part: frozenset[str] | None = None

    @property
    def subsystems(self) -> frozenset[str]:
        """The names of the modes and ancillas that idle unless the step drives them."""
        modes = (f"mode{m}" for m in range(self.device.num_modes))
        every = frozenset([*modes, *(f"ancilla{j}" for j in range(self.device.num_ancillas))])
        return every if self.part is None else self.part

    @property
    def system(self) -> System:
        """The device's Hamiltonian."""
        return system_of(self.device)

    @property
    def levels(self) -> tuple[int, ...]:
        """The number of levels of each mode that the pulses must get right."""
        return self.occupancy.levels

    def combinations(self, modes: Sequence[int], faults: bool = False) -> Integers:
        """Return the combinations of levels that the pulses must get right. See `Occupancy`."""
        return self.occupancy.combinations(modes, self.options.tolerance / 2, faults)

    def promise(self, name: str, modes: Sequence[int], photons: Integers) -> Body:
        """Return a note that the pulses hold only for `photons`, unless `levels` says so."""
        if photons.shape[1] == math.prod(self.levels[mode] for mode in modes):
            return ()
        cutoffs = {mode: self.device.cutoffs[mode] for mode in modes}
        rows = (photons[:, :, None] == level_grid([*cutoffs.values()])[:, None]).all(axis=0)
        return (op.Span.of(name, cutoffs, None, rows.astype(complex), self.options.tolerance),)

    @property
    def fit_options(self) -> Options:
        """The options without those that only shape a fit's goal, so that its cache is shared."""
        return replace(self.options, levels=None, herald=False, cancel_kerr=False, parallel=False)


@dataclass(frozen=True)
class Segment:
    """Native steps, their predicted errors as in `LoweringReport`, and what they rely on.

    Attributes:
        ancilla: The ancilla that the pulses drive, if any.
        modes: The modes whose Kerr and noise the errors include. The others are idle.
        kerr_change: What the pulses add to the `kerr_phases` of some of those modes.
        needs: The ancillas that must be in |g> before the pulses.
        promised: The modes for which the pulses rely on the promise of `levels`.
        fits: The solutions that the pulses come from.
    """

    steps: Body = ()
    rounds: int = 0
    infidelity: float = 0.0
    worst_infidelity: float = 0.0
    noisy_infidelity: float = 0.0
    ancilla: int | None = None
    modes: tuple[int, ...] = ()
    kerr_change: Mapping[int, Real] = field(default_factory=dict)
    needs: frozenset[int] = frozenset()
    promised: tuple[int, ...] = ()
    notices: tuple[Notice, ...] = ()
    fits: tuple[Solution, ...] = ()

    def then(self, *steps: Step) -> Segment:
        """Return the segment with more steps, less those that rotate by no angle."""
        kept = (
            step
            for step in steps
            if not isinstance(step, op.ShiftFrame | Phase) or abs(step.angle) > _NEGLIGIBLE_ANGLE
        )
        return replace(self, steps=(*self.steps, *kept))

    def with_error(self, infidelity: float, worst: float = 0.0, noisy: float = 0.0) -> Segment:
        """Return the segment with more error: as calibrated, at worst, and with noise."""
        return replace(
            self,
            infidelity=self.infidelity + infidelity,
            worst_infidelity=self.worst_infidelity + max(worst, infidelity),
            noisy_infidelity=self.noisy_infidelity + max(noisy, infidelity),
        )

    def __add__(self, other: Segment) -> Segment:
        """Append the steps, rounds and errors of `other`."""
        both = replace(self, steps=self.steps + other.steps, rounds=self.rounds + other.rounds)
        both = replace(both, fits=self.fits + other.fits)
        return both.with_error(other.infidelity, other.worst_infidelity, other.noisy_infidelity)


def tones(pulses: Iterable[Pulse], channel: str) -> Body:
    """Return the native steps for pulses on one channel."""
    return tuple(Tone.of(pulse, channel, ()) for pulse in pulses)


def played(system: System, ancilla: int, modes: Sequence[int], solution: Solution) -> Segment:
    """Return a solution on the device's own channels, with its errors and without its frames."""
    names = {f"mode{place}": f"mode{mode}" for place, mode in enumerate(modes)}
    names["mixer0_1"] = channel_name("mixer", *modes)
    names["ancilla0"], couplers = f"ancilla{ancilla}", system.couplers(ancilla, modes)

    def renumbered(action: Action) -> Step:
        match action:
            case Pulse():
                channel = names["ancilla0"] if system.is_dispersive else "detuning0"
                return Tone.of(action, channel, couplers)
            case op.Wait():
                return replace(action, couplers=couplers)
            case op.Kick():
                return replace(action, channel=names[action.channel])
            case op.ShiftFrame():
                return replace(action, subsystem=names[action.subsystem])
        # An exchange is off while the ancilla is rotated.
        on = couplers if system.is_dispersive else ()
        return op.together(replace(p, channel=names[p.channel], couplers=on) for p in action.plays)

    steps = Phase(solution.corrections.phases[0]), *map(renumbered, solution.actions)
    errors = solution.infidelity, solution.worst_infidelity, solution.noisy_infidelity
    return Segment(rounds=solution.rounds, fits=(solution,)).then(*steps).with_error(*errors)


def played_coherently(
    system: System, ancilla: int, modes: Sequence[int], solution: Solution
) -> Segment:
    """Return `played` between the frame shifts of a solution that leaves the ancilla coherent."""
    frames = solution.corrections
    before, after = frames.before, frames.phases[1] - frames.phases[0]
    pulses = Segment().then(ancilla_shift(ancilla, before)) + played(
        system, ancilla, modes, solution
    )
    return pulses.then(ancilla_shift(ancilla, after), *mode_shifts(modes, frames.frames[0]))


def mode_shifts(modes: Sequence[int], angles: Iterable[float]) -> Body:
    """Return a shift of each mode's frame."""
    return tuple(op.ShiftFrame(f"mode{m}", float(a)) for m, a in zip(modes, angles, strict=True))


def ancilla_shift(ancilla: int, angle: float) -> op.ShiftFrame:
    """Return a shift of an ancilla's frame."""
    return op.ShiftFrame(f"ancilla{ancilla}", float(angle))
