"""The error bars of a fit are as wide as its errors, and the other orders are there to be looked at."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import both_time_bases, in_time_base, is_stable, measure, resonant, s, values
from sweep_faults import averaged, noise, noise_floor, windowed

import control_loewner as cl

OMEGA = np.geomspace(0.2, 60, 160)
PLANT = 9 * (s / 2 + 1) / (s**2 + 0.6 * s + 9) / (s / 10 + 1)


def over_five_lines(true, rng):
    return true * (1 + 0.01 * averaged(true.shape, rng, np.ones(5)))


def fits(plant, fault, count, omega=OMEGA, **options):
    true = values(plant, omega)
    sweeps = (fault(true, np.random.default_rng(seed)) for seed in range(count))
    return [cl.fit(ct.frd(sweep, omega, dt=plant.dt), **options) for sweep in sweeps]


def error_over_std(models, plant, omega):
    squares = [np.abs((values(m, omega) - values(plant, omega)) / m.report.response_std(omega)) ** 2 for m in models]
    return np.sqrt(np.mean(squares))


@pytest.fixture(scope="module")
def model():
    return cl.fit(measure(PLANT, OMEGA, proportional=0.02, inputs="force", outputs="travel"))


@pytest.mark.slow
@pytest.mark.parametrize(("dt", "fault"), [(0, noise), (0.02, noise_floor), (0.02, windowed), (0, over_five_lines)])
def test_response_and_modes_are_calibrated(dt, fault):
    plant = in_time_base(PLANT, dt)
    models = fits(plant, fault, 16)
    assert 0.75 < error_over_std(models, plant, np.geomspace(0.25, 50, 30)) < 1.33
    scores = []
    for table in map(cl.modes, models):
        k = np.argmin(np.abs(table.frequency - 3))
        scores += [(table.frequency[k] - 3) / table.frequency_std[k], (table.damping[k] - 0.1) / table.damping_std[k]]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_channels_in_different_units_are_each_calibrated():
    plant = np.diag([1e6, 1e-3]) * resonant(2, 2, 3)
    assert 0.7 < error_over_std(fits(plant, noise, 3), plant, OMEGA[::5]) < 1.4


def test_a_known_factor_is_calibrated_and_is_in_every_draw():
    models = fits(PLANT / s, noise, 8, known=1 / s)
    assert 0.7 < error_over_std(models, PLANT / s, OMEGA[::5]) < 1.4
    assert all(np.abs(draw.poles()).min() == 0 for draw in models[0].report.draw(4))


@pytest.mark.filterwarnings("ignore:the grid is too coarse")
def test_the_parameters_of_a_short_sweep_are_taken_off_its_freedom():
    plant, omega = resonant(3), np.geomspace(0.7, 40, 11)
    assert 0.8 < error_over_std(fits(plant, noise, 20, omega, order=6, weights="relative"), plant, omega) < 1.35


def test_clean_data_has_next_to_no_uncertainty():
    assert cl.fit(PLANT, OMEGA).report.response_std(OMEGA).max() < 1e-10


@pytest.mark.slow
def test_draws_spread_as_response_std_says(model):
    draws = model.report.draw(400)
    spread = np.sqrt(np.mean([np.abs(values(draw, OMEGA) - values(model, OMEGA)) ** 2 for draw in draws], axis=0))
    assert_allclose(spread, model.report.response_std(OMEGA), rtol=0.2)
    assert {(d.nstates, *d.input_labels, *d.output_labels) for d in draws} == {(3, "force", "travel")}
    assert_array_equal(model.report.draw(2, seed=5)[1].A, model.report.draw(2, seed=5)[1].A)
    assert not np.array_equal(model.report.draw(2, seed=5)[1].A, model.report.draw(2, seed=6)[1].A)


@both_time_bases
@pytest.mark.parametrize("coupling", [1e-3, 0.5])
def test_draws_spread_where_modes_share_an_input_direction(dt, coupling):
    plant = ct.append(ct.ss(PLANT), ct.ss(1 / (s + 2))) * np.array([[1, coupling], [coupling, 1]])
    (fitted,) = fits(in_time_base(plant, dt), noise, 1, OMEGA[::2])
    spread = np.std([values(draw, OMEGA) for draw in fitted.report.draw(40)], axis=0)
    assert_allclose(np.median(spread / fitted.report.response_std(OMEGA), axis=2), 1, atol=0.35)


@pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning")
@both_time_bases
def test_draws_of_a_model_with_surplus_states_still_fit_the_data(dt):
    plant = in_time_base(PLANT, dt)
    fitted = cl.fit(measure(plant, OMEGA, proportional=0.02), order=11, stable=True)
    for draw in fitted.report.draw(40):
        assert is_stable(draw)
        assert np.sqrt(np.mean(np.abs(values(draw, OMEGA) / values(plant, OMEGA) - 1) ** 2)) < 0.02


def test_the_uncertainty_survives_saving_and_pickling(model, tmp_path):
    cl.save(tmp_path / "model.npz", model)
    for report in (cl.load(tmp_path / "model.npz").report, pickle.loads(pickle.dumps(model.report))):
        assert_allclose(report.response_std(OMEGA), model.report.response_std(OMEGA))
        assert_allclose(report.order_errors, model.report.order_errors)


def test_the_errors_of_other_orders_level_off_at_the_plants(model):
    errors = dict(zip(model.report.orders.tolist(), model.report.order_errors, strict=True))
    assert list(errors) == list(range(8))
    assert errors[2] > 5 * errors[3]
    assert errors[7] > 0.9 * errors[3]
    assert errors[3] == pytest.approx(0.02, rel=0.15)


def test_bad_requests(model):
    with pytest.raises(ValueError, match="past the limit"):
        model.report.draw(10**6)
    with pytest.raises(ValueError, match="count"):
        model.report.draw(0)
    with pytest.raises(ValueError, match="omega"):
        model.report.response_std([1, np.nan])
    with pytest.raises(ValueError, match="no uncertainty"):
        cl.fit_adaptive(PLANT, (0.1, 100)).report.response_std(OMEGA)
