"""`mixed_sensitivity`: the loop is stable and gamma is true."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import both_time_bases, in_time_base, measure, resonant, s, true_gamma

import control_loewner as cl

LAG, W1 = 1 / (s + 1) ** 3, (s / 2 + 0.5) / (s + 0.005)
OMEGA = np.geomspace(0.01, 100, 100)


@both_time_bases
@settings(max_examples=2)
@given(seed=st.integers(0, 1000), size=st.integers(1, 2))
def test_full_order_gamma_is_true(dt, seed, size):
    plant, w1 = resonant(2, size, size, seed=seed, dt=dt, band=(1, 5)), in_time_base(W1, dt)
    controller = cl.mixed_sensitivity(plant, w1=w1, w2=0.1)
    assert controller.dt == dt
    assert controller.report.gamma == pytest.approx(true_gamma(plant, controller, w1, 0.1), rel=0.01)


@pytest.mark.parametrize(("gain", "rate"), [(1e-7, 1), (1e6, 1e4)])
def test_full_order_gamma_does_not_depend_on_units(gain, rate):
    plant, w1 = gain / (s / rate + 1) ** 3, (s / 2 + 0.5 * rate) / (s + 0.005 * rate)
    scaled = cl.mixed_sensitivity(plant, w1=w1, w2=0.1 * gain)
    assert scaled.report.gamma == pytest.approx(cl.mixed_sensitivity(LAG, w1=W1, w2=0.1).report.gamma, rel=0.01)


@pytest.mark.parametrize(
    ("plant", "w1", "w2", "bound"),
    [
        (LAG, W1, 0, 0.6),
        (LAG, (s / 2 + 0.5) / s, 0.1, 0.9),
        (1 / (s**2 + 1), W1, 0.1, 0.7),
        (1 / s, W1, 0.1, 0.55),
        (1 / s**2, W1, 0.1, 0.7),
        (1 / s**2, 1 / (s + 1e-4), 0.1, 0.7),
    ],
    ids=["no w2", "integrating weight", "undamped", "integrator", "double integrator", "no pole near the crossover"],
)
def test_singular_problems_are_regularised_at_little_cost(plant, w1, w2, bound):
    with pytest.warns(cl.LoewnerWarning, match="regularised"):
        controller = cl.mixed_sensitivity(plant, w1=w1, w2=w2 or None)
    assert controller.report.gamma == pytest.approx(true_gamma(plant, controller, w1, w2), rel=0.01)
    assert controller.report.gamma < bound


def test_full_order_refuses_what_it_cannot_solve():
    with pytest.raises(ValueError, match="no stabilising controller"):
        cl.mixed_sensitivity(ct.ss(np.diag([1, -1]), [[0], [1]], [[1, 1]], 0), w1=W1, w2=0.1)
    with pytest.raises(TypeError, match="use tune"):
        cl.mixed_sensitivity(measure(LAG, OMEGA), w1=W1)


@pytest.mark.parametrize("rate", [1, 1e4])
def test_a_force_on_a_free_mass(rate):
    """Plant and weight share a double integrator, and no pole tells where the crossover is. The least gamma is 1.06."""
    mass = (rate / s) ** 2
    with pytest.warns(cl.LoewnerWarning, match="regularised"):
        assert cl.mixed_sensitivity(mass, w1=mass, w2=0.01, w3=1).report.gamma < 1.12


@both_time_bases
def test_a_double_integrator_in_the_weight_is_exact_in_the_controller(dt):
    w1 = ct.ss((s / 2 + 0.5) ** 2 / s**2)
    with pytest.warns(cl.LoewnerWarning, match="put back"):
        controller = cl.mixed_sensitivity(in_time_base(LAG, dt), w1=w1.sample(dt, "tustin") if dt else w1, w2=0.1)
    assert np.sum(np.abs(controller.poles() - bool(dt)) < 1e-12) == 2
    assert 0.83 < controller.report.gamma < 0.87


def test_a_gamma_that_tends_to_zero_is_named():
    with pytest.warns(cl.LoewnerWarning) as caught:
        controller = cl.mixed_sensitivity(1 / (s + 1), w1=1 / (s + 1))
    assert any("falls on" in str(warning.message) for warning in caught)
    assert np.abs(controller.poles()).max() < 1e4


@pytest.mark.parametrize(("corner", "dt"), [(-2e-17, 0), (2e-17, 0.02)])
def test_a_weight_whose_integrators_are_rounded_to_a_slow_pair(corner, dt):
    """As slycot may realise ``(s / 2 + 0.25)^2 / s^2``."""
    w1 = ct.ss([[2e-16, corner], [-1, 0]], [[1], [0]], [[0.25, -0.0625]], 0.25)
    with pytest.warns(cl.LoewnerWarning, match="put back"):
        controller = cl.mixed_sensitivity(in_time_base(LAG, dt), w1=w1.sample(dt, "tustin") if dt else w1, w2=0.1)
    assert controller.report.gamma < 1
