"""Recognition of our instructions by name, after QPY has made them plain."""

from qiskit.circuit import Instruction

from qiskit_bosonic_qsp.circuit import (
    gaussian_gates,
    map_gates,
    markers,
    measurements,
    native,
    phase_gates,
)
from qiskit_bosonic_qsp.circuit.base import NamedInstruction, given_label
from qiskit_bosonic_qsp.circuit.conditional_gates import ConditionalDisplacementGate
from qiskit_bosonic_qsp.circuit.schedule_instruction import ScheduleInstruction
from qiskit_bosonic_qsp.circuit.selective_gates import SelectiveRotationGate

CLASSES: dict[str, type[NamedInstruction]] = {
    cls.NAME: cls
    for cls in (
        gaussian_gates.BeamSplitterGate,
        gaussian_gates.DisplacementGate,
        map_gates.SqueezingGate,
        map_gates.StatePreparationGate,
        map_gates.SubspaceGate,
        markers.Begin,
        markers.BosonAdded,
        markers.End,
        markers.Header,
        markers.Inputs,
        measurements.JointParityMeasure,
        measurements.KrausMeasure,
        measurements.NoiselessAmplifier,
        measurements.ParityMeasure,
        measurements.PhotonNumberMeasure,
        native.CoupledWait,
        native.DrivePulse,
        native.SampledPulse,
        phase_gates.EParityGate,
        phase_gates.ModeRotationGate,
        phase_gates.ModKGate,
        phase_gates.SNAPGate,
        phase_gates.TwoModeModKGate,
        ConditionalDisplacementGate,
        ScheduleInstruction,
        SelectiveRotationGate,
    )
}


def shown_name(operation: Instruction) -> str:
    """Return what drawings call an operation, for reports and errors."""
    return str(given_label(operation) or operation.name)


def restored(operation: Instruction) -> Instruction:
    """Return `operation` as an instance of our class of that name, if its params fit one."""
    if isinstance(operation, NamedInstruction) or operation.name not in CLASSES:
        return operation
    try:
        ours = CLASSES[operation.name]._from_params(operation.params)
    except (AttributeError, IndexError, TypeError, ValueError):
        # A user's own instruction may share the name. Its definition then says what it does.
        return operation
    if (ours.num_qubits, ours.num_clbits) != (operation.num_qubits, operation.num_clbits):
        return operation
    ours.label = given_label(operation)
    return ours
