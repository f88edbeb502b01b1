"""Integration from stop to stop."""

import numpy as np
import pytest

from control_loewner._numerics.bilinear import integrate as integration

both_methods = pytest.mark.parametrize("implicit", [False, True], ids=["explicit", "implicit"])


def exponential(rate, stops, implicit):
    """The solution of ``x' = rate x`` at the stops, and how often its derivative was evaluated."""
    calls = []

    def derivative(time, x):
        calls.append(time)
        return rate * x

    jacobian = (lambda time, x: np.array([[rate]])) if implicit else None
    equation, one = integration.Equation(derivative, jacobian), np.ones(1)
    return np.ravel(list(integration.integrate(equation, one, stops, one, 0 * stops))), len(calls)


@both_methods
def test_the_step_size_outlasts_a_very_short_stretch(implicit):
    coarse = np.linspace(0, 2, 41)
    stops = np.sort(np.r_[coarse, coarse + 1e-12])
    states, calls = exponential(-1.0, stops, implicit)
    np.testing.assert_allclose(states, np.exp(-stops), rtol=1e-6)
    # One step a stretch takes 7 or 8 evaluations; growing back from 1e-12 would take ten steps or more.
    assert calls < 12 * len(stops)


def test_divergence_is_an_error():
    with pytest.raises(ValueError, match="diverges"):
        exponential(100.0, np.linspace(0, 5, 3), False)


@both_methods
def test_the_steps_are_limited(implicit, monkeypatch):
    monkeypatch.setattr(integration, "MAX_STEPS", 0)
    with pytest.raises(ValueError, match="too many steps"):
        exponential(100.0, np.array([0.0, 3.0]), implicit)


def ringing(monkeypatch, poles, stops):
    """The last state of an oscillator with one of these poles in each stretch, and a hundredth of the usual steps."""
    monkeypatch.setattr(integration, "MAX_STEPS", 2000)
    monkeypatch.setattr(integration, "WINDOW", 100)

    def rate(time, x):
        pole = poles[np.searchsorted(stops[1:-1], time)]
        return np.array([[pole.real, pole.imag], [-pole.imag, pole.real]]) @ x

    shifts = np.abs(np.diff(np.r_[0, poles, poles[-1]]))
    return list(integration.integrate(integration.Equation(rate), np.eye(2)[0], stops, np.ones(2), shifts))[-1]


def test_a_hopeless_run_ends_long_before_its_steps_are_spent(monkeypatch):
    # No single stretch needs too many steps, and the steps allowed would reach t = 0.7.
    with pytest.raises(ValueError, match=r"at t = 0.0\d+ .* too many steps"):
        ringing(monkeypatch, [1e3j] * 10, np.linspace(0, 3, 11))


def test_a_pulse_of_fast_motion_is_followed_to_its_end(monkeypatch):
    state = ringing(monkeypatch, [1e3j, 1e3j, 0j], np.array([0, 0.1, 0.15, 1000]))
    np.testing.assert_allclose(state, [np.cos(150), -np.sin(150)], atol=1e-3)


def test_ringing_that_dies_is_followed(monkeypatch):
    assert np.abs(ringing(monkeypatch, [-30 + 1e3j], np.array([0, 2.0]))).max() < 1e-4
