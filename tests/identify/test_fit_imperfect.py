"""The default fit gives the plant and not the errors of its measurement, and does not take the plant for errors."""

import control as ct
import imperfect_sweeps
import numpy as np
import pytest
import sweep_faults
from numpy.testing import assert_allclose
from support import distance, measure, resonant, s, values
from sweep_faults import noise, on_a_display, progress, smoothed, warming_up

import control_loewner as cl

OMEGA = np.geomspace(0.1, 100, 200)


def relative_error(model, true, omega=OMEGA):
    return np.sqrt(np.mean(np.abs(values(model, omega) / true - 1) ** 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning")
@pytest.mark.parametrize(
    ("family", "fault", "seed"),
    [
        ("heat_exchanger", "smoothed", 200),
        ("belt_drive", "ripple", 200),
        ("beam", "ripple", 200),
        ("pendulum", "ripple", 200),
        ("beam", "on_a_display", 201),
        ("beam", "three_digits", 202),
        ("beam", "range_switches", 200),
        ("disk_head", "range_switches", 200),
        ("hydro_turbine", "all_at_once", 200),
        ("band_pass", "spikes", 200),
        ("belt_drive", "spikes", 202),
        ("disk_head", "spikes", 201),
        ("pendulum", "heavy_tails", 202),
        ("coupled_tanks", "warming_up", 200),
        ("flutter", "windowed", 200),
    ],
)
def test_order_stability_and_response_are_the_plants(family, fault, seed):
    """The seeds are not among those that the benchmark publishes."""
    flaws, _, _ = imperfect_sweeps.trial(getattr(imperfect_sweeps, family), getattr(sweep_faults, fault), seed)
    assert not [name for name, found in flaws.items() if found]


def test_a_range_switch_is_reported_and_kept_out_of_the_model():
    true = values(1 / (s + 1) / (s + 10), OMEGA)
    step = 0.03 * (progress(true) > 0.5) - 0.015
    model = cl.fit(noise(true * (1 + step), np.random.default_rng(0), 0.002), OMEGA)
    assert_allclose(model.report.gain_fault, step, atol=0.002)
    assert relative_error(model, true) < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("level", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize(
    "function",
    [lambda x: 1 / np.sqrt(x + 1), lambda x: np.exp(-0.3 * x) / (x + 1), lambda x: np.exp(-np.sqrt(x) / 3)],
    ids=["root", "delay", "diffusion"],
)
def test_irrational_plants_are_fitted_down_to_the_noise(function, level):
    true = function(1j * OMEGA)[None, None]
    assert relative_error(cl.fit(noise(true, np.random.default_rng(0), level), OMEGA), true) < level


@pytest.mark.parametrize("pairs", [8, 16])
def test_many_modes_are_not_taken_for_a_correlated_error(pairs):
    plant, omega = resonant(pairs, damping=0.03), np.geomspace(0.5, 60, 400)
    assert distance(cl.fit(measure(plant, omega, additive=0.05)), plant, omega) < 0.025


@pytest.mark.parametrize(
    ("plant", "order", "error"),
    [(resonant(4) / (s + 1) ** 2, 4, 0.25), (1 / (s + 1) / (s + 3) / (s + 10) / (s + 30), 2, 0.04)],
    ids=["modes", "lags"],
)
def test_too_low_an_order_goes_to_the_large_parts_of_the_response(plant, order, error):
    assert distance(cl.fit(measure(plant, OMEGA, proportional=0.003), order=order), plant, OMEGA) < error


def test_the_right_order_keeps_the_small_parts_under_drift():
    true = values(1 / (s + 1) / (s + 3) / (s + 10) / (s + 30), OMEGA)
    assert relative_error(cl.fit(warming_up(true, np.random.default_rng(0)), OMEGA, order=4), true) < 0.04


def test_a_long_smoothed_sweep_does_not_exhaust_the_search():
    plant, omega = resonant(2), np.geomspace(0.1, 100, 700)
    model = cl.fit(ct.frd(smoothed(values(plant, omega), np.random.default_rng(0)), omega))
    assert model.nstates == 4


def test_rounded_data_is_not_taken_for_smooth():
    plant, omega = 3.35 / s / (s + 4.294), np.geomspace(0.01, 300, 300)
    model = cl.fit(on_a_display(values(plant, omega), None), omega)
    assert model.nstates == 2
    assert relative_error(model, values(plant, omega), omega) < 0.003
