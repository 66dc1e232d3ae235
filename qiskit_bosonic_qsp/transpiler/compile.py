"""From a logical circuit to pulses, in one call."""

from typing import Any

from qiskit import QuantumCircuit

from qiskit_bosonic_qsp._checks import known_options
from qiskit_bosonic_qsp._typing import Complex
from qiskit_bosonic_qsp.circuit.markers import Begin
from qiskit_bosonic_qsp.circuit.schedule_instruction import ScheduleInstruction
from qiskit_bosonic_qsp.compiler.assemble import assemble, check_loops
from qiskit_bosonic_qsp.compiler.lower import lower
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.program.operands import mode_kets
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.synthesis.options import OPTION_NAMES, Options
from qiskit_bosonic_qsp.transpiler.reading.nodes import leaves, nodes_of
from qiskit_bosonic_qsp.transpiler.reading.reader import Reader


def compile_schedule(
    circuit: QuantumCircuit, device: Device, *, initial_state: Any = None, **options: Any
) -> Schedule:
    """Return the pulses that do `circuit` on `device`. The circuit may be lowered already.

    Args:
        circuit: Any circuit of bosonic instructions, one-qubit gates on ancillas and control flow.
        device: The hardware.
        initial_state: The modes' vector or density matrix at the start, if not the vacuum.
            ``levels="auto"`` and the warnings follow it; it is not prepared.
        **options: Any of these.

            method: ``"auto"`` gives the least error under the device's noise. ``"kernel"`` fits
                the closed form, and ``"shortest"`` searches for the least time. ``"paper"`` and
                ``"multitone"`` are unfitted baselines, which report their error and ignore
                `tolerance`.
            levels: The promise that only this many Fock levels are occupied, for all modes or for
                each; by default the cutoff. ``"auto"`` follows the exact state, and fits each
                instruction on what it meets.
            tolerance: The largest coherent infidelity of a fitted instruction.
                If it is not given, fits aim at 1e-5, and one that cannot reach that cheaply ends
                at a tenth of its error from noise, with a warning.
            duration: The length in seconds of the tones of ``"multitone"``.
            chi_spread: A relative error of χ, such as 0.01, over which fits lower their worst case.
                Reports give that; `tolerance` binds the calibrated device only.
            drive_spread: The same for the drive amplitude.
            detuning_spread: The same for the ancilla's frequency, in Hz.
            cancel_kerr: Whether to undo the Kerr phases that modes gather while they idle.
            herald: Whether to read the ancilla after each phase gate, into a register ``herald``
                where a 1 marks a failure.
            parallel: Whether instructions on uncoupled parts of the device play at the same
                time. By default they take turns.
            start_from: An earlier `Schedule` of the same circuit. Each fit continues from its
                counterpart there and keeps its length, so the pulses change smoothly with the
                circuit's angles and the device's values.
            progress: Whether a long fit shows a progress bar.

    Returns:
        The pulses, with a `LoweringReport` for each instruction that plays any.

    Raises:
        SynthesisError: If no pulses meet the tolerance. It says what to change.
        ValueError: If the circuit does not suit the device, or has unbound parameters.

    Example:
        >>> from qiskit_bosonic_qsp import cat_circuit, presets
        >>> schedule = compile_schedule(cat_circuit(1.0, 2, cutoff=16), presets.ideal(16))
        >>> [report.rounds for report in schedule.reports]
        [0, 2]
    """
    known_options(options, ["initial_state", *OPTION_NAMES])
    parsed, start = Options.parse(options), initial_kets(device, initial_state)
    program = Reader(circuit, device, parsed.herald).program()
    check_loops(program)
    return assemble(lower(program, parsed, start))


def lowering_reports(circuit: QuantumCircuit) -> tuple[LoweringReport, ...]:
    """Return the rounds, duration and predicted error of each instruction of a lowered circuit.

    Args:
        circuit: The result of ``transpile`` for a `QumodeBackend`, or of `generate_pass_manager`.

    Returns:
        One `LoweringReport` for each lowered instruction, in the circuit's order. A circuit that is
        not lowered has none.

    Example:
        >>> from qiskit_bosonic_qsp import cat_circuit, generate_pass_manager, presets
        >>> lowered = generate_pass_manager(presets.ideal(16)).run(cat_circuit(1.0, 2, cutoff=16))
        >>> [report.name for report in lowering_reports(lowered)]
        ['displacement', 'mod_k']
    """
    reports: list[LoweringReport] = []
    for node in leaves(nodes_of(circuit)):
        if isinstance(node.operation, Begin):
            reports.append(node.operation.report)
        elif isinstance(node.operation, ScheduleInstruction):
            reports += node.operation.schedule.reports
    return tuple(reports)


def initial_kets(device: Device, initial_state: Any) -> Complex | None:
    """Return a user's state of the modes as the compiler takes it."""
    system = system_of(device)
    return None if initial_state is None else mode_kets(initial_state, system.cutoffs)
