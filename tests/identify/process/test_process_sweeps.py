import html
import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import measure, resonant, s

import control_loewner as cl

OMEGA = np.geomspace(0.01, 5, 80)
#: The plant, its delay, and the parameters besides those that are empty or zero.
PLANTS = {
    "lag": (2 / (10 * s + 1), 1.5, {"gain": 2, "time_constants": [10]}),
    "no delay": (-2 / (10 * s + 1) / (2 * s + 1), 0, {"gain": -2, "time_constants": [10, 2]}),
    "integrator": (0.2 / s / (3 * s + 1), 1, {"gain": 0.2, "integrators": 1, "time_constants": [3]}),
    "pair": (3 / (4 * s**2 + 1.2 * s + 1), 0.7, {"gain": 3, "natural_frequencies": [0.5], "damping_ratios": [0.3]}),
    "equal lags": (1 / (3 * s + 1) ** 4, 0.5, {"gain": 1, "time_constants": [3] * 4}),
    "unstable": (1 / (5 * s - 1), 0.8, {"gain": -1, "time_constants": [-5]}),
    "inverse response": (
        (1 - 4 * s) / (10 * s + 1) / (2 * s + 1),
        1,
        {"gain": 1, "time_constants": [10, 2], "lead_time_constants": [-4]},
    ),
    "delay alone": (ct.tf(2, 1), 3, {"gain": 2}),
}


def sweep(plant, delay, noise=0.01, seed=0, omega=OMEGA, **labels):
    data = measure(plant, omega, proportional=noise, seed=seed).frdata
    return ct.frd(data * np.exp(-1j * omega * np.asarray(delay)[..., None]), omega, dt=plant.dt, **labels)


@pytest.fixture(scope="module")
def column():
    lags = [[[16.7, 1], [21, 1]], [[1], [14.4, 1]]]
    plant = ct.tf([[[12.8], [-18.9]], [[0], [-19.4]]], lags)
    return cl.fit_process(sweep(plant, [[1, 3], [0, 3]], inputs=["reflux", "<b>$steam$"], outputs=["top", "bottom"]))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("name", PLANTS)
def test_structure_and_parameters(name, noise):
    plant, delay, expected = PLANTS[name]
    model = cl.fit_process(sweep(plant, delay, noise))
    report = model.report
    expected = {"delay": delay, "integrators": 0, **expected}
    for key, found in report.parameters.items():
        true = expected.get(key, [])
        assert np.shape(found) == np.shape(true)
        assert np.all(np.abs(found - np.array(true)) <= 4 * report.deviations[key] + 1e-7)
        assert np.all(report.deviations[key] <= 2 * noise * (np.abs(found) + 0.1) + 1e-7)
    assert_allclose(model(1j * OMEGA), report.fitted[0, 0], rtol=1e-8)
    assert report.is_stable is (name not in ("integrator", "unstable"))


@pytest.mark.parametrize(("time", "gain"), [(1e-9, 1e12), (3600, 1e-10)])
def test_units_do_not_matter(time, gain):
    data = sweep(*PLANTS["lag"][:2])
    plain = cl.fit_process(data).report
    scaled = cl.fit_process(ct.frd(gain * data.frdata, OMEGA / time)).report
    for key, factor in (("gain", gain), ("time_constants", time), ("delay", time)):
        assert_allclose(scaled.parameters[key], factor * plain.parameters[key], rtol=1e-4)
        assert_allclose(scaled.deviations[key], factor * plain.deviations[key], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_dozen_samples(seed):
    report = cl.fit_process(sweep(*PLANTS["lag"][:2], 0.02, seed, np.geomspace(0.01, 3, 12))).report
    assert report.order == 1
    assert report.parameters["delay"] == pytest.approx(1.5, rel=0.02)


def test_a_discrete_sweep_is_of_a_plant_behind_a_hold():
    # A delay of 2.4 samples: the lag sees the older input for 0.4 of each period, and the newer for 0.6.
    decay = np.exp(-0.5 / 4)
    plant = ct.tf([1 - decay**0.6, decay**0.6 - decay], [1, -decay, 0, 0, 0], 0.5)
    found = cl.fit_process(sweep(plant, 0, 0)).report.parameters
    assert (found["gain"], *found["time_constants"], found["delay"]) == pytest.approx((1, 4, 1.2), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0.6, 3.4])
def test_a_fraction_of_the_delay_is_no_zero(delay):
    omega = np.geomspace(0.005, 3, 60)
    plant = cl.DelaySystem.from_system(2 / (10 * s + 1), delay).sample(1)
    found = cl.fit_process(ct.frd(plant(np.exp(1j * omega)), omega, dt=1)).report.parameters
    assert not len(found["lead_time_constants"])
    assert found["delay"] == pytest.approx(delay)


def test_a_lead_lag_shows_its_delay_to_a_sample():
    plant = cl.DelaySystem.from_system((5 * s + 1) / (10 * s + 1), 2.2).sample(1)
    model = cl.fit_process(sweep(plant, 0, omega=np.geomspace(0.005, 3, 50)))
    report = model.report
    assert (report.parameters["delay"], report.deviations["delay"]) == pytest.approx((2.5, 12**-0.5))
    assert report.response_std([0.1]) < 0.03
    assert all(abs(one(0.1j) - model(0.1j)) < 0.1 for one in report.draw(4))


def test_a_lag_within_a_sample_leaves_the_delay_in_that_sample():
    omega = np.geomspace(0.005, 3, 40)
    plant = cl.DelaySystem.from_system(2 / (0.15 * s + 1), 3.7).sample(1)
    report = cl.fit_process(sweep(plant, 0, omega=omega)).report
    assert report.deviations["delay"] < 0.5
    assert report.parameters["delay"] == pytest.approx(3.7, abs=0.5)


def test_drift_a_range_switch_and_a_spike_stay_out_of_the_model():
    data = sweep(*PLANTS["lag"][:2], 0.002)
    fault = np.linspace(0.98, 1.02, len(OMEGA)) * np.where(OMEGA > 0.4, 1.01, 0.99)
    fault[20] = 1.6
    report = cl.fit_process(ct.frd(data.frdata * fault, OMEGA)).report
    assert report.parameters["time_constants"] == pytest.approx([10], rel=0.005)
    assert not len(report.parameters["lead_time_constants"])
    assert report.error < 0.04


@pytest.mark.slow
def test_too_low_an_order_goes_to_the_large_part_of_the_response():
    plant = 1 / (3 * s + 1) ** 4
    model = cl.fit_process(sweep(plant, 0), order=1)
    found = model.report.parameters
    assert model.nstates == 1
    assert found["delay"] + found["time_constants"][0] == pytest.approx(12, rel=0.2)
    assert np.abs(model(1j * OMEGA) - plant(1j * OMEGA)).max() < 0.15


def test_too_high_an_order_is_warned_of():
    with pytest.warns(cl.LoewnerWarning, match="order=3 is more than the data carries"):
        model = cl.fit_process(sweep(*PLANTS["lag"][:2]), order=3)
    assert model.nstates == 3
    assert model.report.is_stable
    assert model.report.error < 0.012


@pytest.mark.slow
def test_many_resonances_are_no_process():
    with pytest.warns(cl.LoewnerWarning, match="more dynamics than a process model"):
        cl.fit_process(measure(resonant(5, damping=0.05), np.geomspace(0.5, 50, 100), proportional=0.01))


@pytest.mark.slow
def test_a_negative_delay_is_warned_of():
    with pytest.warns(cl.LoewnerWarning, match="no causal plant"):
        cl.fit_process(sweep(2 / (10 * s + 1), -0.6))


def test_each_channel_has_its_own_model(column):
    found = column.report.parameters
    assert_allclose(found["gain"], [[12.8, -18.9], [0, -19.4]], rtol=0.01)
    assert_allclose(found["delay"], [[1, 3], [0, 3]], rtol=0.01)
    assert found["time_constants"][0][1] == pytest.approx([21], rel=0.01)
    assert (column.nstates, column.output_labels) == (3, ["top", "bottom"])
    assert_allclose(column(1j * OMEGA), column.report.fitted, atol=1e-9)


def test_the_errors_of_other_orders(column):
    report = column.report
    assert list(report.orders) == [0, 1, 2, 3]
    assert report.order_errors[0] > 10 * report.order_errors[1]
    assert report.order_errors[2:] == pytest.approx(report.order_errors[1], rel=0.05)


@pytest.mark.slow
def test_draws_are_spread_as_the_deviation_says(column):
    s = 1j * OMEGA[::10]
    changes = np.array([model(s) - column(s) for model in column.report.draw(200)])
    assert_allclose(np.sqrt(np.mean(np.abs(changes) ** 2, axis=0)), column.report.response_std(s.imag), rtol=0.25)


def test_the_report_prints_plots_and_survives_saving(column, tmp_path):
    report = column.report
    assert "exp(-3" in str(report)
    assert "<b>$steam$" in str(report)
    assert html.escape("<b>$steam$") in report._repr_html_()
    figure = report.plot()
    figure.canvas.draw()
    plt.close(figure)
    cl.save(tmp_path / "column.npz", column)
    for other in (cl.load(tmp_path / "column.npz").report, pickle.loads(pickle.dumps(column)).report):
        assert str(other) == str(report)
        assert_allclose(other.response_std(OMEGA), report.response_std(OMEGA))
        assert_allclose(other.draw(1)[0](1j), report.draw(1)[0](1j))


def test_bad_input():
    data = sweep(*PLANTS["lag"][:2])
    with pytest.raises(ValueError, match="past the limit of 8"):
        cl.fit_process(data, order=9)
    with pytest.raises(ValueError, match="leave inputs out"):
        cl.fit_process(data, OMEGA)
    with pytest.raises(TypeError, match="pass a sweep as"):
        cl.fit_process(data.frdata[0, 0], OMEGA)
    with pytest.raises(ValueError, match="at least 12"):
        cl.fit_process(ct.frd([1, 1, 1], [1, 2, 3]))
    with pytest.raises(ValueError, match="past the limit of 100"):
        cl.fit_process(ct.frd(np.ones((11, 10, 12)), OMEGA[:12]))


@pytest.mark.parametrize("in_a_row", [True, False], ids=["row", "column"])
@pytest.mark.parametrize("mode", [0.1 / s, 1 / (5 * s - 1)], ids=["integrator", "unstable"])
def test_channels_share_a_pole_that_a_loop_has_to_move(mode, in_a_row):
    shape = (1, 2) if in_a_row else (2, 1)
    plant = ct.combine_tf([[mode, -0.5 * mode]] if in_a_row else [[mode], [-0.5 * mode]])
    model = cl.fit_process(sweep(plant, np.reshape([0.5, 1.2], shape), omega=OMEGA[::2]))
    assert_allclose(model(1j * OMEGA[::2]), model.report.fitted, rtol=0.01)
    for one in (model, *model.report.draw(2)):
        assert one.nstates == 1
        assert cl.check_stability(one, np.reshape([2.0, 0], shape[::-1])).verdict == "stable"
