"""Non-Gaussian operations on a cavity: from a Qiskit circuit to pulses, and to what they do.

The names here, with those of `qsp` and `presets`, are the public interface.
"""

from qiskit_bosonic_qsp import qsp
from qiskit_bosonic_qsp.analysis.budget import ErrorBudget, error_budget
from qiskit_bosonic_qsp.analysis.fidelity import average_gate_fidelity
from qiskit_bosonic_qsp.analysis.history import PopulationHistory, population_history
from qiskit_bosonic_qsp.analysis.phase_space_plots import plot_characteristic, plot_wigner
from qiskit_bosonic_qsp.analysis.reconstruction import reconstruct_state
from qiskit_bosonic_qsp.analysis.schedule_plot import plot_schedule
from qiskit_bosonic_qsp.analysis.state_plots import (
    plot_error_budget,
    plot_fock,
    plot_populations,
)
from qiskit_bosonic_qsp.analysis.tomography import (
    characteristic_tomography,
    tomography_schedules,
    tomography_values,
    wigner_tomography,
)
from qiskit_bosonic_qsp.analysis.wigner import wigner
from qiskit_bosonic_qsp.backend.backend import QumodeBackend
from qiskit_bosonic_qsp.backend.result import Branch, SimulationResult
from qiskit_bosonic_qsp.backend.simulate import simulate
from qiskit_bosonic_qsp.backend.sweep import SweepPoint, sweep
from qiskit_bosonic_qsp.calibration.calibrate import calibrate
from qiskit_bosonic_qsp.calibration.fit import fit_device
from qiskit_bosonic_qsp.calibration.plot import plot_calibration
from qiskit_bosonic_qsp.calibration.result import Calibration
from qiskit_bosonic_qsp.circuit.codes import (
    binomial_code,
    cat_code,
    gkp_code,
    logical_cphase,
    logical_phase,
)
from qiskit_bosonic_qsp.circuit.conditional_gates import ConditionalDisplacementGate
from qiskit_bosonic_qsp.circuit.gaussian_gates import BeamSplitterGate, DisplacementGate
from qiskit_bosonic_qsp.circuit.library import cat_circuit, cat_gate, exponential_swap, qudit_cphase
from qiskit_bosonic_qsp.circuit.map_gates import SqueezingGate, StatePreparationGate, SubspaceGate
from qiskit_bosonic_qsp.circuit.measurements import (
    JointParityMeasure,
    KrausMeasure,
    NoiselessAmplifier,
    ParityMeasure,
    PhotonNumberMeasure,
)
from qiskit_bosonic_qsp.circuit.native import CoupledWait, DrivePulse
from qiskit_bosonic_qsp.circuit.phase_gates import (
    EParityGate,
    ModeRotationGate,
    ModKGate,
    SNAPGate,
    TwoModeModKGate,
)
from qiskit_bosonic_qsp.circuit.registers import qumode_register
from qiskit_bosonic_qsp.device import presets
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.device.line import Line
from qiskit_bosonic_qsp.export import (
    counts_from_laboneq,
    counts_from_qua,
    to_laboneq,
    to_openqasm3,
    to_qiskit_pulse,
    to_qua,
)
from qiskit_bosonic_qsp.pulses.report import LoweringReport
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.synthesis.solution import SynthesisError
from qiskit_bosonic_qsp.transpiler.compile import compile_schedule, lowering_reports
from qiskit_bosonic_qsp.transpiler.passes import generate_pass_manager

__all__ = [
    "BeamSplitterGate",
    "Branch",
    "Calibration",
    "ConditionalDisplacementGate",
    "CoupledWait",
    "Device",
    "DisplacementGate",
    "DrivePulse",
    "EParityGate",
    "ErrorBudget",
    "JointParityMeasure",
    "KrausMeasure",
    "Line",
    "LoweringReport",
    "ModKGate",
    "ModeRotationGate",
    "NoiselessAmplifier",
    "ParityMeasure",
    "PhotonNumberMeasure",
    "PopulationHistory",
    "QumodeBackend",
    "SNAPGate",
    "Schedule",
    "SimulationResult",
    "SqueezingGate",
    "StatePreparationGate",
    "SubspaceGate",
    "SweepPoint",
    "SynthesisError",
    "TwoModeModKGate",
    "average_gate_fidelity",
    "binomial_code",
    "calibrate",
    "cat_circuit",
    "cat_code",
    "cat_gate",
    "characteristic_tomography",
    "compile_schedule",
    "counts_from_laboneq",
    "counts_from_qua",
    "error_budget",
    "exponential_swap",
    "fit_device",
    "generate_pass_manager",
    "gkp_code",
    "logical_cphase",
    "logical_phase",
    "lowering_reports",
    "plot_calibration",
    "plot_characteristic",
    "plot_error_budget",
    "plot_fock",
    "plot_populations",
    "plot_schedule",
    "plot_wigner",
    "population_history",
    "presets",
    "qsp",
    "qudit_cphase",
    "qumode_register",
    "reconstruct_state",
    "simulate",
    "sweep",
    "to_laboneq",
    "to_openqasm3",
    "to_qiskit_pulse",
    "to_qua",
    "tomography_schedules",
    "tomography_values",
    "wigner",
    "wigner_tomography",
]
