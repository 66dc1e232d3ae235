"""What the elements and ports of a lab's configuration ask of our pulses."""

import numpy as np
import pytest

from qiskit_bosonic_qsp import to_qua
from tests.export.opx import FEEDBACK, SCALE, lab_config, qua
from tests.export.schedules import OPX

pytestmark = pytest.mark.usefixtures("offline")

ELEMENTS = {"ancilla0": "qubit", "mode0": "storage"}
READING = OPX.schedule(*OPX.read(), OPX.push)
MICROWAVE = {"MWInput": {"port": ("con2", 1, 1)}}
ANALOG = {"mixInputs": {"I": ("con2", 2, 1), "Q": ("con2", 2, 2)}}
OCTAVE = {"RF_inputs": {"port": ("octave", 1)}}


def storage_pulse(element, port=None, **tables):
    """Return the configuration for a storage element on an OPX1000, and our pulse on it."""
    base = lab_config(ELEMENTS)
    base["elements"]["storage"] = element
    fems = {1: {"type": "MW", "analog_outputs": {1: port or {}}}}
    fems["2"] = {"type": "LF", "analog_outputs": {"1": port or {}, "2": port or {}}}
    base["controllers"]["con2"] = {"type": "opx1000", "fems": fems}
    base["octaves"] = {"octave": {"connectivity": ("con2", 2)}}
    for name, table in tables.items():
        base[name] = base.get(name, {}) | table
    config = to_qua(OPX.schedule(OPX.push), ELEMENTS, full_scale=SCALE).config(base)
    *_, pulse = config["elements"]["storage"]["operations"].values()
    return config, config["pulses"][pulse]


@pytest.mark.parametrize(
    ("element", "port", "full_range"),
    [
        (MICROWAVE, {}, 1.0),
        (ANALOG, {"output_mode": "direct"}, 0.5),
        (ANALOG, {"output_mode": "amplified"}, 2.5),
        (OCTAVE, {}, 0.5),
    ],
)
def test_full_scale_is_the_drive_at_the_elements_full_range(element, port, full_range):
    config, pulse = storage_pulse(element, port)
    i, q = (np.array(config["waveforms"][pulse["waveforms"][part]]["samples"]) for part in "IQ")
    assert np.allclose(i - 1j * q, full_range * np.array(OPX.push.samples) / SCALE)


@pytest.mark.parametrize("element", [MICROWAVE, ANALOG, OCTAVE])
def test_a_port_at_two_gigasamples_is_told_our_sample_rate(element):
    config, pulse = storage_pulse(element, {"sampling_rate": 2e9})
    waveform = config["waveforms"][pulse["waveforms"]["I"]]
    assert len(waveform["samples"]) / waveform["sampling_rate"] == pytest.approx(48e-9)


@pytest.mark.parametrize(
    ("marker", "wanted"),
    [([(1, 0)], "gate"), ([(0, 0)], "gate"), ([(1, 16), (0, 0)], "always on"), (None, "always on")],
)
def test_pulses_behind_a_switch_carry_a_marker_for_their_whole_length(marker, wanted):
    switched = {**ANALOG, "digitalInputs": {"switch": {}}, "operations": {"own": "own"}}
    pulses = {"own": {"digital_marker": "gate"} if marker else {}}
    config, pulse = storage_pulse(
        switched, pulses=pulses, digital_waveforms={"gate": {"samples": marker}}
    )
    if wanted == "gate":
        assert pulse["digital_marker"] == "gate"
    else:
        assert config["digital_waveforms"][pulse["digital_marker"]] == {"samples": [(1, 0)]}
    assert "digital_marker" not in storage_pulse(ANALOG)[1]


@pytest.mark.parametrize(
    ("key", "kind"), [("core", "core"), ("thread", "core"), ("oscillator",) * 2]
)
def test_elements_that_cannot_play_side_by_side_are_refused(key, kind):
    base = lab_config(ELEMENTS)
    for name in ELEMENTS.values():
        base["elements"][name][key] = "a"
    with pytest.raises(ValueError, match=f"'qubit' and 'storage' share the {kind} 'a'"):
        to_qua(READING, ELEMENTS, **FEEDBACK).config(base)


def test_the_latency_must_outlast_the_pulse_that_the_lab_measures_with():
    base, export = lab_config(ELEMENTS), to_qua(READING, ELEMENTS, **FEEDBACK)
    base["pulses"]["long"] = base["pulses"]["probe"] | {"length": 400}
    base["elements"]["resonator1"]["operations"] = {"readout": "long"}
    with qua.program():
        assert export.config(base)
        export.play()
    assert export.config(base)
    first, second = (base["elements"][f"resonator{j}"] for j in (0, 1))
    first["operations"], second["operations"] = second["operations"], first["operations"]
    with pytest.raises(
        ValueError, match="latency is 200 ns, but 'readout' on 'resonator0' takes 424"
    ):
        export.config(base)


@pytest.mark.parametrize("operations", [(OPX.turn, OPX.shift), OPX.read()], ids=["gate", "readout"])
def test_a_channel_whose_frame_shifts_needs_its_element(operations):
    with pytest.raises(ValueError, match="no entry for mode0, whose frame"):
        to_qua(OPX.schedule(*operations), {"ancilla0": "qubit"}, **FEEDBACK)
