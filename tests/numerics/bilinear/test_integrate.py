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
    return np.ravel(list(integration.integrate(equation, one, stops, one, np.diff(stops)))), len(calls)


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
    monkeypatch.setattr(integration, "FREE_STEPS", 0)
    with pytest.raises(ValueError, match="too many steps"):
        exponential(100.0, np.array([0.0, 3.0]), implicit)


def test_a_hopeless_run_ends_long_before_its_steps_are_spent(monkeypatch):
    monkeypatch.setattr(integration, "FREE_STEPS", 100)
    with pytest.raises(ValueError, match=r"at t = \S+e-07 .* too many steps"):
        exponential(-1e9, np.array([0.0, 1.0]), False)
