"""`discretize`: the model and its hold together stand for the continuous system."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import is_stable, measure, resonant, s, values

import control_loewner as cl


def with_hold(digital, omega):
    return values(digital, omega) * (1 - np.exp(-1j * omega * digital.dt)) / (1j * omega * digital.dt)


def peak_error(digital, true, omega):
    return np.abs(with_hold(digital, omega) - values(true, omega)).max() / np.abs(values(true, omega)).max()


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), size=st.integers(1, 2))
def test_it_stays_stable_and_beats_tustin(seed, size):
    true, omega = resonant(2, size, size, seed=seed, band=(1, 4)), np.linspace(0.01, 6, 100)
    digital = cl.discretize(true, 0.05)
    assert is_stable(digital)
    assert peak_error(digital, true, omega) < peak_error(true.sample(0.05, "tustin"), true, omega) / 3


@pytest.mark.parametrize(
    ("true", "dt"),
    [(1 + 0.3 / s, 0.1), (1e6 + 3e9 / s, 1e-5), ((s + 1) ** 2 / s**2, 0.01), (1 / s**2, 0.1)],
    ids=["PI", "PI in large units", "two integrators", "double integrator"],
)
def test_integral_action_is_accurate_at_low_frequency(true, dt):
    digital, omega = cl.discretize(true, dt), np.geomspace(1e-5, 0.05, 40) / dt
    np.testing.assert_allclose(with_hold(digital, omega), values(true, omega), rtol=3e-3)
    assert np.sum(np.abs(digital.poles() - 1) < 1e-12) == len(true.poles())
    assert np.abs(digital.poles()).max() < 1 + 1e-12


def test_a_resonant_controller_keeps_its_frequency():
    poles = cl.discretize(1 + s / (s**2 + 4), 0.05).poles()
    assert np.abs(poles - np.exp(0.1j)).min() < 1e-12


def test_an_unstable_pole_is_kept():
    assert np.abs(cl.discretize(1 / (s - 1), 0.1).poles()).max() == pytest.approx(np.exp(0.1), rel=1e-3)


@pytest.mark.parametrize("source", ["data", "function"])
def test_stable_data_gives_a_stable_model(source):
    true, omega = 4 / (s**2 + 0.4 * s + 4), np.linspace(0.01, 15, 200)
    digital = cl.discretize(measure(true, omega) if source == "data" else lambda x: true(x), 0.2)
    assert is_stable(digital)
    assert peak_error(digital, true, omega) < 0.01


def test_order_and_labels_are_as_given():
    digital = cl.discretize(ct.tf(4, [1, 0.4, 4], inputs="error", outputs="force"), 0.2, order=2)
    assert (digital.nstates, digital.dt, digital.input_labels, digital.output_labels) == (2, 0.2, ["error"], ["force"])


def test_too_slow_a_rate_gets_a_warning():
    with pytest.warns(cl.LoewnerWarning, match="lower dt"):
        cl.discretize(s / (s**2 + 0.3 * s + 9), 1.0, order=1)


@pytest.mark.parametrize(
    ("sys", "dt", "message"),
    [
        (1 / (s + 1), 0, "dt"),
        (ct.tf(1, [1, 0.5], 0.1), 0.1, "d2c"),
        (s + 1, 0.1, "improper"),
        (ct.frd([1, 1, 1], [100, 200, 300]), 1, "Nyquist"),
    ],
)
def test_bad_input(sys, dt, message):
    with pytest.raises(ValueError, match=message):
        cl.discretize(sys, dt)
