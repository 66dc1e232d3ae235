"""A lab's SHFQC as LabOne Q describes it, and what LabOne Q's own simulator says it plays."""

import numpy as np
import pytest

from qiskit_bosonic_qsp import to_laboneq

lq = pytest.importorskip("laboneq.simple")

SCALE = 1e8
FLIP = np.full(32, 1 / (2 * 16e-9))
FEEDBACK = {
    "readout": {
        "measure_pulse": lq.pulse_library.const("probe", 200e-9, 0.3),
        "integration_kernel": lq.pulse_library.const("kernel", 200e-9),
    },
    "reset": lq.pulse_library.const("pi", 16e-9, FLIP[0] / SCALE),
}


def exported(schedule, **options):
    return to_laboneq(schedule, **{"full_scale": SCALE, **FEEDBACK, **options})


def compiled(schedule, **options):
    return compile_for_shfqc(exported(schedule, **options))


def compile_for_shfqc(experiment):
    setup = lq.DeviceSetup("lab")
    # A setup must name a server. Compiling and simulating never contact it.
    setup.add_dataserver(host="unused.invalid", port="8004")
    setup.add_instruments(lq.SHFQC("qc", address="dev12000", device_options="SHFQC/QC6CH"))
    ports = {"measure": "QACHANNELS/0/OUTPUT", "acquire": "QACHANNELS/0/INPUT"}
    for index, name in enumerate(experiment.signals):
        port = ports.get(name[:-1], f"SGCHANNELS/{index}/OUTPUT")
        setup.add_connections("qc", lq.create_connection(to_signal=f"lab/{name}", ports=port))
        line = setup.logical_signal_groups["lab"].logical_signals[name]
        modulation = lq.ModulationType["SOFTWARE" if name[:-1] in ports else "HARDWARE"]
        line.calibration = lq.SignalCalibration(
            oscillator=lq.Oscillator(frequency=0, modulation_type=modulation),
            local_oscillator=lq.Oscillator(frequency=5e9),
        )
        experiment.map_signal(name, line)
    return lq.compile_experiment(setup, experiment)


def output(program, outcome=0, length=20_000):
    """Return each line's samples, in units of full scale, where every readout gives `outcome`."""
    artifacts = program.scheduled_experiment.artifacts
    # The simulator takes the command table's first case. Moving the table gives it the second.
    awgs = [awg for device in artifacts.initializations for awg in device.awgs]
    matching = [awg for awg in awgs if awg.command_table_match_offset is not None]
    for awg in matching:
        awg.command_table_match_offset += outcome
    simulator = lq.OutputSimulator(program)
    for awg in matching:
        awg.command_table_match_offset -= outcome
    lines = {}
    for name, line in program.device_setup.logical_signal_groups["lab"].logical_signals.items():
        snippet = simulator.get_snippet(line.physical_channel, 0, length * 0.5e-9)
        places = np.round(snippet.time / 0.5e-9).astype(int)
        inside = (places >= 0) & (places < length)
        lines[name] = np.zeros(length, complex)
        lines[name][places[inside]] = snippet.wave[inside]
    return lines


def drives(program, outcome=0, length=20_000, scale=SCALE):
    """Return the drives in Hz."""
    return {
        name: samples * (1 if name.startswith("coupler") else scale)
        for name, samples in output(program, outcome, length).items()
        if not name.startswith(("measure", "acquire"))
    }
