import matplotlib.pyplot as plt
import numpy as np
import pytest

import qiskit_bosonic_qsp as bqsp
from qiskit_bosonic_qsp.pulses import operations as op
from tests.export.schedules import OPX


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(*operations):
    ax = bqsp.plot_schedule(OPX.schedule(*operations)).axes[0]
    return ax, [patch.get_data() for patch in ax.patches if hasattr(patch, "get_data")]


def test_a_chord_is_drawn_on_each_of_its_rows_at_once():
    plays = OPX.turn, OPX.play("mode0", 32e-9, 5)
    _, stairs = drawn(op.Wait(8e-9), op.MultiPlay(plays))
    for row, (play, in_phase) in enumerate(zip(plays, stairs[::2], strict=True)):
        np.testing.assert_allclose(in_phase.edges, np.arange(8, 41))
        scale = 0.42 / np.abs(play.samples).max()
        np.testing.assert_allclose(in_phase.values + row, np.real(play.samples) * scale)


def test_long_waits_are_cut_and_labelled():
    ax, stairs = drawn(
        OPX.turn, op.Repeat(2, (op.Wait(50e-6),)), OPX.turn, op.Wait(100e-9), OPX.turn
    )
    assert [text.get_text() for text in ax.texts] == ["wait 100 µs"]
    first, second, third = (each.edges for each in stairs[::2])
    assert np.ptp(first) > 0.1 * np.ptp(ax.get_xlim())
    assert (third[0] - second[-1]) / np.ptp(first) == pytest.approx(100 / 32)
    ticks = {label.get_text(): label.get_position()[0] for label in ax.get_xticklabels()}
    assert ticks["100.032"] == pytest.approx(second[0])


@pytest.mark.parametrize(
    "between",
    [op.Wait(15e-6), op.Readout(0, None, 15e-6), op.Play("ancilla0", (1e4j,) * 15000, 1e-9)],
    ids=["waits", "readouts", "long pulses"],
)
def test_every_pulse_can_be_seen(between):
    pulses = [op.Play("mode0", (size,) * 24, 1e-9) for size in np.geomspace(1e7, 1e3, 10)]
    operations = tuple(each for pulse in pulses for each in (pulse, between))
    figure = bqsp.plot_schedule(bqsp.Schedule(bqsp.Device.dispersive(-3e4, 4), operations))
    figure.axes[0].get_legend().remove()
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba()).astype(int)
    blue = (pixels[..., 2] - pixels[..., 0] > 60).any(axis=0)
    assert (np.diff(blue.astype(int)) == 1).sum() == 10


@pytest.mark.parametrize(("alpha", "limit"), [(1.0, None), (25.0, 900)])
def test_the_photon_number_follows_a_square_drive(alpha, limit):
    device = bqsp.Device.dispersive(-3e4, 12, max_photons=limit, cavity_t1=1.0)
    out = np.full(40, alpha / (np.pi * 40e-9))
    schedule = bqsp.Schedule.from_waveforms({"mode0": np.r_[out, 0 * out, -out]}, device)

    def exact(nanoseconds):
        return np.interp(nanoseconds, [0, 40, 80, 120], [0, alpha, alpha, 0]) ** 2

    history = bqsp.population_history(schedule, device, points=12, engine="native")
    np.testing.assert_allclose(history.photons[:, 0], exact(1e9 * history.times), atol=1e-3)
    assert history.mode()[6, -1] == pytest.approx(1.0 if limit else 0.0, abs=1e-6)
    assert history.mode()[-1, 0] == pytest.approx(1)

    ax = bqsp.plot_schedule(schedule, photons=True).axes[0]
    times, heights = next(line for line in ax.lines if line.get_gid() == "photons").get_data()
    np.testing.assert_allclose((heights + 1.42) / 0.84, exact(times) / alpha**2, atol=1e-5)
    assert ax.get_yticklabels()[-1].get_text().endswith(f"0 to {alpha**2:g}")
