import decimal
import os
import stat
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_bosonic_qsp._limits import MAX_DEVICE_FILE_BYTES
from qiskit_bosonic_qsp.device.device import Device
from qiskit_bosonic_qsp.device.line import Line

HERE = Path(__file__).parent
DEVICE = Device.dispersive(chi=-2.194e6, cutoff=16, kerr=-3.7e3, ancilla_t1=80e-6)
TEXTS = {
    ".toml": '# café\nchi = "-2.194 MHz"\ncutoff = 16\nkerr = -3.7e3\nancilla_t1 = "80 µs"\n',
    ".json": '{\n"chi": "-2.194 MHz",\n"cutoff": 16,\n"kerr": -3.7e3,\n"ancilla_t1": "80 µs"\n}\n',
}
BASE = 'chi = "2 MHz"\ncutoff = 4\n'


@pytest.fixture
def load(tmp_path):
    def load(text, suffix=".toml", encoding="utf-8"):
        path = tmp_path / f"lab{suffix}"
        path.write_bytes(text.encode(encoding))
        return Device.from_file(path)

    return load


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250"]
)
def test_any_encoding_gives_the_same_device(load, suffix, encoding):
    assert load(TEXTS[suffix].replace("\n", "\r\n"), suffix.upper(), encoding) == DEVICE


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("\n", "\r"),
        ("chi", "Chi"),
        ("ancilla_t1", "Ancilla-T1"),
        ("-", "\u2212"),
        ("-2", "\\u22122"),
        (" ", "\u00a0"),
        ('"80 µs"', '" 80\u202fµs "'),
        ('"80 µs"', "\u201c80 µs\u201d"),
        ("80 µs", "80us"),
        ("80 µs", "80 \u03bcs"),
        ("80 µs", "0.08 ms"),
        ("80 µs", "8e4 ns"),
        ("80 µs", "80e-6"),
        ("2.194 MHz", "2 194 000 Hz"),
        ("2.194 MHz", "2194 KHZ"),
        ("2.194 MHz", ".002194 ghz"),
        ("16", '"16"'),
    ],
)
def test_any_spelling_gives_the_same_device(load, suffix, plain, typed):
    assert load(TEXTS[suffix].replace(plain, typed), suffix) == DEVICE


def test_decimals_are_rounded_once_whatever_the_decimal_context(load):
    assert 4.1 * 1e6 != 4.1e6
    with decimal.localcontext(prec=1):
        assert load('chi = "4.1 MHz"\ncutoff = 4').chi == 4.1e6


def test_the_kind_is_read_as_people_write_it(load):
    text = 'kind = "Jaynes\u2013Cummings"\ncoupling = "50 kHz"\ncutoff = 4\nanti = "True"'
    assert load(text) == Device.jaynes_cummings(50e3, 4, anti=True)


@pytest.mark.parametrize("suffix", TEXTS)
def test_version_3_files_still_load(suffix):
    assert Device.from_file(HERE / f"device_v3{suffix}") == Device.dispersive(
        chi=[[-32.8e3, 0, 0], [0, -1.066e6, 0]],
        cutoff=[20, 4, 4],
        max_photons=[900, None, None],
        cavity_detuning=[1.5e3, 0, -20e3],
        assignment_error=0.01,
        excited_assignment_error=[0.04, None],
        lines={
            "mode0": Line(gain=0.95, delay=1.5e-9, response=(1, 0, 0.02 - 0.01j)),
            "ancilla1": Line(gain=1.02),
        },
    )


@pytest.mark.parametrize("suffix", TEXTS)
def test_version_2_files_still_load(suffix):
    assert Device.from_file(HERE / f"device_v2{suffix}") == Device.dispersive(
        chi=[[-2.194e6, 1.1e6, 0], [0, -310e3, 2e6]],
        cutoff=4,
        cavity_t1=2.7e-3,
        displacement_duration=96e-9,
        max_mode_drive=12.5e6,
        granularity=4,
        ancilla_detuning=[-50e3, 0],
        cavity_thermal=[0.02, 0.015, 0],
        cross_kerr=[[0, -1.5e3, 0], [-1.5e3, 0, -20], [0, -20, 0]],
    )


@pytest.mark.parametrize("suffix", TEXTS)
def test_version_1_files_still_load(suffix):
    assert Device.from_file(HERE / f"device_v1{suffix}") == Device.dispersive(
        chi=[[-2.194e6, 1.1e6], [0, -310e3]],
        cutoff=[8, 4],
        kerr=[-3.7e3, -0.5],
        chi_prime=[[-19e3, 0], [0, 40]],
        switchable=[[False, True], [False, False]],
        ancilla_levels=3,
        anharmonicity=[-236e6, -1.2e9],
        pulse_duration=24e-9,
        pulse_shape="cosine",
        beam_splitter_duration=1.5e-6,
        dt=0.5e-9,
        max_drive=80e6,
        readout_duration=500e-9,
        assignment_error=[0.01, 0.02],
        reset_error=0.007,
        cavity_t1=[2.7e-3, None],
        cavity_t2=[None, 1.0],
        ancilla_t1=170e-6,
        ancilla_t2=None,
        ancilla_thermal=0.03,
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ker = 3", r"no key 'ker'.*Did you mean 'kerr'\?"),
        ("coupling = 1e6", "belongs to kind = 'jaynes_cummings'"),
        ("[noise]\ncavity_t1 = 1e-3", "'noise'.*top level"),
        ('chi = "3 MHz"', 'chi = "3 MHz".*given twice'),
        ('CHI = "3 MHz"', "chi is given twice, as '2 MHz' and '3 MHz'"),
        ('kerr = "3 us"', "kerr = '3 us' has the wrong unit.*frequency"),
        ('kerr = "3 rad/s"', "kerr = '3 rad/s' has the wrong unit"),
        ('dt = "1 GHz"', "dt = '1 GHz' has the wrong unit.*time"),
        ('kerr = "2,194 MHz"', "kerr = '2,194 MHz' is ambiguous"),
        ('kerr = ["2 mhz"]', "kerr = '2 mhz' is ambiguous.*'MHz'"),
        ('kerr = "2 mHz"', "kerr = '2 mHz' is ambiguous"),
        ('cavity_t1 = "2 Ms"', "cavity_t1 = '2 Ms' is ambiguous.*'ms'"),
        ('kerr = "10³ Hz"', "kerr = '10³ Hz'"),
        ('kerr = "1 2 kHz"', "kerr = '1 2 kHz' cannot be read"),
        ('kerr = "1e99999999999999999999 Hz"', "kerr = .* cannot be read"),
        ('cavity_t1 = ""', "cavity_t1 = '' cannot be read"),
        ('kerr = "none"', "kerr = 'none' cannot be read"),
        ("kerr = 3 kHz", "line 3.*kerr = 3 kHz.*quotes"),
        ("kerr = nan", "kerr must be finite"),
        ("kerr = true", "kerr must be a number"),
        ("kerr = [1, 2]", "kerr takes one value"),
        ('switchable = "maybe"', "switchable must be True or False"),
        ("pulse_duration = 16", "pulse_duration=16 is out of range"),
        ('kind = "dispersiv"', "Did you mean 'dispersive'"),
        ("version = 4\nflux = 1", "version 4.*Upgrade"),
        ("kerr = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_line_is_named_with_its_file(load, line, message):
    with pytest.raises(ValueError, match=rf"lab\.toml: .*{message}"):
        load(BASE + line)


@pytest.mark.parametrize(
    ("text", "suffix", "message"),
    [
        ('{"chi": 2e6, "cutoff": 4, "chi": 3e6}', ".json", "chi is given twice"),
        ('{"chi": 2e6, "cut', ".json", "not valid JSON"),
        ('{"chi": 2e6, "cutoff": 4,\n}', ".json", "Remove the comma"),
        ('{"chi": [2e6, ], "cutoff": 4}', ".json", "Remove the comma"),
        ('{"chi": 2e6, // measured\n"cutoff": 4}', ".json", "JSON has no comments"),
        ('{"chi": 2e6}', ".json", "cutoff is missing"),
        ("[1]", ".json", "table of keys"),
        ("\n", ".toml", "empty"),
        (f"```toml\n{BASE}```", ".toml", "code fence"),
        (BASE, ".yaml", r"\.toml or \.json"),
    ],
)
def test_a_bad_file_is_named(load, text, suffix, message):
    with pytest.raises(ValueError, match=f"lab{suffix}: .*{message}"):
        load(text, suffix)


def test_a_large_file_is_refused_with_its_size(load):
    assert load(BASE.ljust(MAX_DEVICE_FILE_BYTES)).cutoff == 4
    with pytest.raises(ValueError, match=f"{MAX_DEVICE_FILE_BYTES + 50:,}, past the limit"):
        load(BASE.ljust(MAX_DEVICE_FILE_BYTES + 50))


@st.composite
def devices(draw):
    def values(element, count):
        return st.lists(element, min_size=count, max_size=count)

    lifetime = st.none() | st.floats(1e-9, 10)
    shared = {"dt": draw(st.floats(1e-13, 1e-9)), "reset_error": draw(st.floats(0, 0.5))}
    if draw(st.booleans()):
        return Device.jaynes_cummings(
            draw(st.floats(1e2, 1e10)), 5, anti=draw(st.booleans()), **shared
        )
    ancillas, modes = draw(st.integers(1, 2)), draw(st.integers(1, 3))
    chi = st.floats(1e3, 1e9) | st.floats(-1e9, -1e3)
    return Device.dispersive(
        draw(values(values(chi, modes), ancillas)),
        draw(values(st.integers(2, 40), modes)),
        kerr=draw(values(st.floats(-1e8, 1e8), modes)),
        switchable=draw(values(values(st.booleans(), modes), ancillas)),
        cross_kerr=draw(st.floats(-1e8, 1e8)) * (modes > 1),
        ancilla_detuning=draw(values(st.floats(-1e9, 1e9), ancillas)),
        cavity_t1=draw(values(lifetime, modes)),
        ancilla_t2=draw(values(lifetime, ancillas)),
        **shared,
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(device=devices())
def test_a_written_device_loads_back_equal(tmp_path_factory, device):
    for suffix in TEXTS:
        path = tmp_path_factory.getbasetemp() / f"round_trip{suffix}"
        device.to_file(path)
        assert Device.from_file(path) == device


def test_a_written_file_carries_units(tmp_path):
    DEVICE.to_file(tmp_path / "lab.toml")
    lines = set((tmp_path / "lab.toml").read_text().splitlines())
    assert {'chi = "-2.194 MHz"', 'ancilla_t1 = "80 us"', 'cavity_t1 = "none"'} <= lines


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "lab.toml"
    path.write_text(BASE)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*lab\.toml"):
        DEVICE.to_file(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == BASE


def test_a_missing_folder_is_reported_under_the_name_given(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"lab\.toml"):
        DEVICE.to_file(tmp_path / "absent" / "lab.toml")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_writing_respects_permissions_and_links(tmp_path):
    ordinary, path, link = (tmp_path / name for name in ("plain", "lab.toml", "link.toml"))
    ordinary.touch()
    DEVICE.to_file(path)
    assert path.stat().st_mode == ordinary.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    DEVICE.replace(cutoff=5).to_file(link)
    assert Device.from_file(path).cutoff == 5
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
