"""A model is unstable for a cause that no ordinary fault explains, and a doubt reaches the verdict."""

import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import both_time_bases, in_time_base, is_stable, measure, s, values
from sweep_faults import noise, progress, range_switches, ripple, warming_up

import control_loewner as cl

OMEGA = np.geomspace(0.1, 100, 120)
#: The unstable pole changes the response by 5 %.
HIDDEN = (s - 2.1) / (s - 2) / (s + 5)


def phase_drift(true, rng):
    return noise(true * np.exp(0.04j * progress(true)), rng, 0.002)


def sweep(plant, fault, seed=0, omega=OMEGA):
    return ct.frd(fault(values(plant, omega), np.random.default_rng(seed)), omega, dt=plant.dt)


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore", category=cl.LoewnerWarning):
        return function(*arguments)


@both_time_bases
@pytest.mark.parametrize("fault", [phase_drift, warming_up, range_switches, ripple])
def test_an_ordinary_fault_leaves_a_stable_plant_stable(dt, fault):
    model = cl.fit(sweep(in_time_base(1 / (s + 1) / (s + 5), dt), fault))
    assert is_stable(model)
    assert model.nstates <= 3


@pytest.mark.slow
@both_time_bases
@pytest.mark.parametrize("fault", [phase_drift, warming_up, ripple])
def test_an_ordinary_fault_neither_adds_nor_hides_a_plain_unstable_pole(dt, fault):
    with pytest.warns(cl.LoewnerWarning, match="keeps 1 unstable pole"):
        model = cl.fit(sweep(in_time_base(1 / (s - 1) / (s + 5), dt), fault))
    assert model.nstates <= 3


@both_time_bases
@pytest.mark.parametrize(
    ("plant", "pole"),
    [(HIDDEN, 2), (25 / (s**2 - 0.05 * s + 25), 0.025), (1 / (s - 0.03) / (s + 5), 0.03)],
    ids=["nearly cancelled", "narrow", "slow"],
)
def test_a_weak_unstable_pole_is_found_in_white_noise(dt, plant, pole):
    model = quietly(cl.fit, sweep(in_time_base(plant, dt), noise))
    rates = np.log(np.abs(model.poles())) / dt if dt else model.poles().real
    assert model.nstates == 2
    assert rates.max() == pytest.approx(pole, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [phase_drift, warming_up, range_switches, ripple])
def test_beside_a_fault_a_hidden_pole_is_found_or_warned_of(fault):
    data = sweep(HIDDEN, fault)
    with pytest.warns(cl.LoewnerWarning, match="unstable"):
        cl.fit(data)
    assert quietly(cl.check_stability, data, 1).verdict != "stable"


def test_a_pole_that_noise_nearly_drowns_unsettles_the_verdict_until_the_user_counts():
    data = measure(1 / (s + 1) + 0.02 / (s - 3), OMEGA, proportional=0.025)
    assert is_stable(cl.fit(data))
    assert "pass unstable_poles" in cl.check_stability(data, 1).reason
    assert cl.check_stability(data, 1, unstable_poles=1).verdict == "unstable"
    assert cl.check_stability(data, 1, unstable_poles=0).verdict == "stable"


@pytest.mark.parametrize("plant", [HIDDEN, 1 / (s + 1) / (s + 5)], ids=["unstable", "stable"])
def test_spikes_on_clean_data_are_no_resonances(plant):
    data = ct.frd(plant, OMEGA)
    data.frdata[0, 0, [30, 55]] *= 1.5 + 0.5j
    model = quietly(cl.fit, data)
    assert_allclose(np.sort(model.poles()), np.sort(plant.poles()), rtol=1e-8)
    assert_allclose(model.report.outliers, OMEGA[[30, 55]])


def test_a_short_delay_on_an_even_grid_is_no_drift():
    plant, omega = 1 / (s**2 + 2 * s + 25) / (s / 600 + 1), np.linspace(0.5, 30, 200)
    model = cl.fit(measure(plant, omega, proportional=0.002))
    assert np.abs(values(model, omega) / values(plant, omega) - 1).max() < 0.003


@pytest.mark.slow
@pytest.mark.parametrize(
    "gain", [lambda x: 1 + 0.02 * (x > 0.6), lambda x: 1 + 0.01 * np.sin(30 * x)], ids=["switch", "ripple"]
)
def test_a_fault_with_no_noise_at_all_is_still_a_fault(gain):
    omega = OMEGA[::2]
    true = values(1 / (s + 1) / (s + 2) / (s + 4), omega)
    model = cl.fit(true * gain(progress(true)), omega)
    assert model.nstates == 3
    assert np.abs(values(model, omega) / true - 1).max() < 0.015


@pytest.mark.parametrize("weight", [0.02, 0.002])
def test_clean_irrational_data_keeps_a_faint_unstable_pole(weight):
    with pytest.warns(cl.LoewnerWarning, match="keeps 1 unstable pole"):
        model = cl.fit(lambda x: 1 / np.sqrt(x + 1) + weight / (x - 3), OMEGA)
    assert model.poles().real.max() == pytest.approx(3, rel=0.01)
