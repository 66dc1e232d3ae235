import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_bosonic_qsp import Device, Line
from qiskit_bosonic_qsp.device.line import inverse_filter, line_filter

TAPS = st.lists(st.complex_numbers(max_magnitude=0.1), max_size=6).map(lambda rest: [1, *rest])
LINES = st.builds(Line, st.sampled_from([1, 0.9, -2j]), st.floats(-20e-9, 20e-9), TAPS)


def bell(delay=0.0):
    times = np.arange(300) - 120 - delay
    return np.exp(-(times**2) / 32 + 0.1j * times)


@given(line=LINES)
def test_a_line_gives_the_delayed_copies_of_a_smooth_pulse(line):
    copies = (tap * bell(line.delay * 1e9 + k) for k, tap in enumerate(line.response))
    assert np.allclose(line_filter(line, 1e-9).apply(bell()), line.gain * sum(copies), 0, 2e-5)


@given(line=LINES)
def test_the_inverse_undoes_a_line_for_any_samples(line):
    noise = np.pad(np.random.default_rng(0).uniform(-1, 1, 50), 150).astype(complex)
    played = inverse_filter(line, 1e-9).apply(noise)
    assert np.allclose(line_filter(line, 1e-9).apply(played), noise, 0, 2e-5)


@pytest.mark.parametrize("response", [(0.5, 0.5), (0.25, 0.5, 0.25), (0.3, 1)])
def test_a_low_pass_or_a_late_peak_is_undone_within_the_band(response):
    played = inverse_filter(Line(response=response), 1e-9).apply(bell())
    assert np.allclose(np.convolve(played, response)[:300], bell(), 0, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gain": 0}, "gain is 0"),
        ({"response": []}, "response is 0"),
        ({"response": 1}, "one row of taps"),
        ({"response": [1, np.nan]}, "response must be finite"),
        ({"response": np.ones(5000)}, "limit of 4,096"),
        ({"delay": 1.5}, "delay=1.5 .* seconds"),
    ],
)
def test_a_bad_line_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        Line(**arguments)


def test_taps_are_not_moved_to_another_sample_period_in_silence():
    device = Device.dispersive(-2e6, 4, lines={"mode0": Line(response=(1, 0.03))})
    with pytest.warns(UserWarning, match="response of mode0 has one tap for each dt"):
        device.replace(dt=0.5e-9)
    assert device.replace(dt=0.5e-9, lines={"mode0": Line(response=(1, 0, 0.03))}) != device
