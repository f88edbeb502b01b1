"""The H-infinity norm against closed forms."""

import control as ct
import numpy as np
import pytest

from control_loewner._host.systems import matrices
from control_loewner._numerics.hinf import norm

s = ct.tf("s")


@pytest.mark.parametrize("period", [0, 0.1])
@pytest.mark.parametrize("damping", [0.3, 1e-5])
def test_a_resonance(damping, period):
    sys = ct.ss(1 / (s**2 + 2 * damping * s + 1))
    place = np.sqrt(1 - 2 * damping**2)
    if period:
        sys, place = sys.sample(period, "bilinear"), 2 / period * np.arctan(place * period / 2)
    omega, heights = norm.peak_gains(matrices("sys", sys), period)
    assert heights[0] == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-7)
    assert omega[0] == pytest.approx(place, rel=1e-3)


@pytest.mark.parametrize(
    ("sys", "place", "height"),
    [(2 / (s + 1), 0, 2), (3 * s / (s + 1), np.inf, 3), (ct.tf(1, [1, 0.5], 1), np.pi, 2), (0 / (s + 1), 0, 0)],
)
def test_peaks_at_the_ends(sys, place, height):
    omega, heights = norm.peak_gains(matrices("sys", sys), float(sys.dt or 0))
    assert (omega[0], heights[0]) == pytest.approx((place, height))


def test_the_level_set_finds_a_peak_that_the_grid_misses(monkeypatch):
    monkeypatch.setattr(norm, "frequency_grid", lambda poles, period: np.array([1e-3, 1e-2]))
    model = matrices("sys", 1 / (s**2 + 0.02 * s + 1) * 100 / (s**2 + 1e-4 * s + 100))
    assert norm.peak_gains(model, 0.0)[1][0] == pytest.approx(1e5 / 99, rel=1e-5)
