import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from support import s

import control_loewner as cl
from control_loewner._host.records import as_records
from control_loewner._identify import process

STEP = 30 + 20.0 * (np.arange(300) >= 20)
LAG = 0.7 / (40 * s + 1)


def respond(plant, delay, u):
    """From a steady state, on a grid ten times finer, where the delay is whole. Time is in samples."""
    fine = np.r_[np.zeros(round(10 * delay)), np.repeat(u - u[0], 10)][: 10 * len(u)]
    (numerator,), denominator, _ = scipy.signal.cont2discrete((plant.num[0][0], plant.den[0][0]), 0.1)
    return scipy.signal.lfilter(numerator, denominator, fine)[::10]


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def switching(count, seed=0):
    return np.repeat(np.sign(noise(count // 10, seed + 100)), 10)


def assert_within_deviations(report, **expected):
    for key, true in expected.items():
        assert np.shape(report.parameters[key]) == np.shape(true)
        assert np.all(np.abs(report.parameters[key] - np.array(true)) < 4 * report.deviations[key])


@pytest.mark.parametrize(
    ("plant", "delay", "expected"),
    [
        (LAG, 12.4, {"gain": 0.7, "time_constants": [40]}),
        (LAG, 0.3, {"gain": 0.7, "time_constants": [40]}),
        (2 / (30 * s + 1) / (8 * s + 1), 0, {"gain": 2, "time_constants": [30, 8]}),
        (0.01 / s, 8.2, {"gain": 0.01, "integrators": 1}),
        (3 / (100 * s**2 + 6 * s + 1), 6.7, {"natural_frequencies": [0.1], "damping_ratios": [0.3]}),
    ],
    ids=["lag", "part of a sample", "no delay", "integrator", "pair"],
)
def test_a_clean_step_gives_the_plant(plant, delay, expected):
    found = cl.fit_process(21 + respond(plant, delay, STEP), STEP, dt=1).report.parameters
    for key, true in {"delay": delay, **expected}.items():
        assert_allclose(found[key], true, rtol=1e-5)


def test_a_noisy_step_in_other_units_with_gaps_and_a_coarse_sensor():
    y = np.round(21 + respond(LAG, 12.4, STEP) + 0.1 * noise(300), 1)
    y[100:104] = np.nan
    report = cl.fit_process(1e-6 * y, 1e3 * STEP, dt=60).report
    assert_within_deviations(report, gain=0.7e-9, time_constants=[2400], delay=744)
    assert report.deviations["delay"] < 30
    assert report.error == pytest.approx(0.1 / np.nanstd(y), rel=0.15)


def test_a_step_at_the_first_sample_leaves_the_first_output():
    y = 21 + respond(LAG, 9.5, STEP)[20:] + 0.05 * noise(280)
    report = cl.fit_process(y, np.full(280, 20.0), dt=1).report
    assert_within_deviations(report, gain=0.7, time_constants=[40], delay=9.5)
    assert_allclose(report.data[0], y)


def test_experiments_at_other_levels():
    rise = respond(LAG, 9.5, STEP)
    outputs = [21 + rise[None] + 0.05 * noise(300), 25 - rise[None] + 0.05 * noise(300, 1)]
    report = cl.fit_process(outputs, [STEP[None], 60 - STEP[None]], dt=1).report
    assert_within_deviations(report, gain=0.7, time_constants=[40], delay=9.5)


def test_a_wandering_output_is_left_to_the_noise_model():
    u = 50 + 30 * switching(200)[np.arange(200) // 2]
    y = 21 + respond(0.5 / (50 * s + 1) / (6 * s + 1), 0, u) + 0.03 * noise(200) + np.cumsum(0.05 * noise(200, 1))
    report = cl.fit_process(y, u, dt=1).report
    assert (report.parameters["gain"], *report.parameters["time_constants"]) == pytest.approx((0.5, 50, 6), rel=0.1)


@pytest.mark.slow
def test_a_measured_heater_has_two_lags_and_no_resonance(public_data):
    with pytest.warns(cl.LoewnerWarning, match="jitter"):
        record = cl.read_time(public_data / "time" / "tclab_mimo_data.txt", inputs=["Heater 1", "Heater 2"])
    with pytest.warns(cl.LoewnerWarning, match="the data (has more dynamics|does not determine the gain)"):
        report = cl.fit_process(record.y[0], record.u, dt=3).report
    assert report.order == 2
    assert report.is_stable
    assert 0.3 < report.parameters["gain"][0, 0] < 0.8


def test_a_response_of_python_control():
    response = ct.step_response(ct.tf(2, [5, 1], inputs="valve", outputs="flow"), np.arange(0, 30, 0.25))
    model = cl.fit_process(response)
    assert (model.input_labels, model.output_labels) == (["valve"], ["flow"])
    assert model(0.3j) == pytest.approx(2 / (1.5j + 1))


@pytest.mark.slow
def test_coloured_noise_from_an_unknown_start():
    u = switching(700)
    y = respond(LAG, 6.6, u) + scipy.signal.lfilter([0.005], [1, -0.9], noise(700))
    report = cl.fit_process(y[100:], u[100:], dt=1).report
    assert_within_deviations(report, gain=0.7, time_constants=[40], delay=6.6)


def test_each_input_has_its_own_lag_and_delay(tmp_path):
    u = np.array([switching(600, seed) for seed in range(3)])
    y = respond(12.8 / (16.7 * s + 1), 1.5, u[0]) + respond(-18.9 / (9 * s + 1), 7.2, u[1]) + 0.05 * noise(600)
    model = cl.fit_process(y, u, dt=1)
    found = model.report.parameters
    assert_allclose(found["gain"], [[12.8, -18.9, 0]], rtol=0.01)
    assert_allclose(found["delay"], [[1.5, 7.2, 0]], atol=0.05)
    assert model.nstates == 2
    cl.save(tmp_path / "model.npz", model)
    figure = cl.load(tmp_path / "model.npz").report.plot()
    figure.canvas.draw()
    plt.close(figure)


def test_too_low_an_order_follows_the_step():
    y = respond(1 / (10 * s + 1) ** 3, 0, STEP)
    model = cl.fit_process(y + 0.01 * noise(300), STEP, dt=1, order=1)
    found = model.report.parameters
    assert found["delay"] + found["time_constants"][0] == pytest.approx(30, rel=0.1)
    assert np.abs(model.report.fitted - y).max() < 0.1 * np.ptp(y)


@pytest.mark.parametrize("width", [1, 5])
def test_a_moving_average_of_the_output_is_given_to_the_input(width, monkeypatch):
    def with_the_true_plant(records, order):
        ((y, u),) = records.experiments
        return None, np.array([y, [respond(LAG, 3.4, u[0])]]), []

    monkeypatch.setattr(process, "_output", with_the_true_plant)
    y = np.convolve(respond(LAG, 3.4, STEP) + 0.1 * noise(300), np.ones(width) / width, "valid")
    _, (measured, simulated), said = process._unsmoothed(as_records(y, STEP[width // 2 :][: len(y)], 1), None)
    assert_allclose(
        (measured - simulated)[0], np.convolve(0.1 * noise(300), np.ones(width) / width, "valid"), atol=1e-9
    )
    assert ["moving average of 5 samples" in text for text in said] == [True] * (width > 1)


def test_a_lag_within_a_sample_is_taken_for_a_delay():
    report = cl.fit_process(2 * np.r_[STEP[0], STEP[:59]] + 0.2 * noise(60, 1), STEP[:60], dt=1).report
    assert (report.order, report.parameters["delay"]) == (0, 0.5)


def test_a_delay_that_a_lag_could_be_has_a_deviation_that_says_so():
    y = respond(0.01 / s / (15 * s + 1), 4, STEP)
    report = cl.fit_process(y + 0.3 * noise(300), STEP, dt=1).report
    assert "nearly as good" in str(report)
    assert_within_deviations(report, delay=4)


def test_a_plant_without_poles_shows_its_delay_to_a_sample():
    u = switching(300)
    report = cl.fit_process(2 * np.r_[np.full(7, u[0]), u[:-7]] + 0.01 * noise(300), u, dt=1).report
    assert (report.order, report.parameters["delay"]) == (0, 6.5)
    assert report.deviations["delay"] == pytest.approx(12**-0.5, rel=0.2)


@pytest.mark.parametrize("level", [0, 1])
def test_an_output_without_a_response(level):
    with pytest.warns(cl.LoewnerWarning, match="shows no effect of the inputs"):
        model = cl.fit_process(5 + level * noise(300), STEP, dt=1)
    assert model(1j) == 0


def test_a_step_that_is_far_from_settled_is_warned_of():
    y = respond(5 / (900 * s + 1), 3, STEP) + 0.2 * noise(300)
    with pytest.warns(cl.LoewnerWarning, match="does not determine the gain"):
        cl.fit_process(y[:200], STEP[:200], dt=1, order=1)
