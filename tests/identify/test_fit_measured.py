import warnings

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from support import both_time_bases, distance, is_stable, measure, resonant, s, values

import control_loewner as cl

OMEGA = np.geomspace(0.1, 100, 300)


@both_time_bases
@pytest.mark.parametrize(
    ("places", "size"),
    [([100], 1e6), ([60, 200], 3), ([140, 141, 142], 5), ([0], 5), ([299], 5), ([0, 1, 298, 299], 5)],
    ids=["gross", "apart", "adjacent", "first", "last", "both edges"],
)
def test_outliers_are_left_out(dt, places, size):
    true = resonant(3, dt=dt)
    data = measure(true, OMEGA, additive=0.01)
    data.frdata[0, 0, places] += size * np.exp(2j * np.arange(1, len(places) + 1))
    with pytest.warns(cl.LoewnerWarning, match="wild sample"):
        model = cl.fit(data)
    assert_allclose(model.report.outliers, OMEGA[places])
    assert_allclose(model.report.wild, OMEGA[places])
    assert model.nstates == 6
    assert distance(model, true, OMEGA) < 0.004


@pytest.mark.filterwarnings("ignore:the grid is too coarse")
@pytest.mark.parametrize("damping", [0.002, 0.01])
def test_a_narrow_resonance_is_no_outlier(damping):
    true = resonant(2) + 0.1 * 49 / (s**2 + 14 * damping * s + 49)
    model = cl.fit(measure(true, OMEGA, additive=0.005))
    assert (model.nstates, len(model.report.wild)) == (6, 0)
    assert_allclose(cl.modes(model).frequency[1], 7, rtol=1e-3)


def test_a_grid_too_coarse_for_a_resonance_is_reported():
    with pytest.warns(cl.LoewnerWarning, match="too coarse"):
        model = cl.fit(measure(resonant(2, damping=0.001), OMEGA[::4], proportional=0.01))
    assert len(model.report.unresolved)


@pytest.mark.parametrize("degree", [3, 4, 5])
def test_proportional_noise_on_a_steep_roll_off_reaches_the_floor(degree):
    true = 1 / (s**2 + 0.4 * s + 1)
    for k in range(degree - 2):
        true = true / (s / (2 + k) + 1)
    model = cl.fit(measure(true, OMEGA, proportional=0.01))
    assert np.sqrt(np.mean(np.abs(values(model, OMEGA) / values(true, OMEGA) - 1) ** 2)) < 0.004
    assert model.nstates == degree


@pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning")
def test_too_high_an_order_on_a_coarse_grid_stays_sane_between_samples():
    true, omega = resonant(8, 20, 1, damping=0.05), np.geomspace(0.5, 50, 50)
    model = cl.fit(measure(true, omega, additive=0.002), order=30)
    assert distance(model, true, np.geomspace(0.5, 50, 1000)) < 0.02


@pytest.fixture(scope="module")
def aircraft(public_data):
    stored = scipy.io.loadmat(public_data / "morwiki" / "dataONERA_FlexibleAircraft.mat")
    with warnings.catch_warnings(action="ignore", category=cl.LoewnerWarning):
        return cl.fit(stored["H"], stored["W"], order=60)


@pytest.mark.slow
def test_the_aircraft_has_no_false_peaks_between_its_samples(aircraft):
    omega, size = aircraft.report.omega, np.linalg.norm(aircraft.report.data, axis=(0, 1))
    between = np.linalg.norm(values(aircraft, (omega[1:] + omega[:-1]) / 2), axis=(0, 1))
    assert is_stable(aircraft)
    assert aircraft.report.error < 0.003
    assert np.all(between < 1.5 * np.maximum(size[1:], size[:-1]))


@pytest.mark.slow
def test_the_aircraft_is_not_improper(aircraft):
    """The data has levelled off at the top of the band, so the one warning blames the model for its growth above."""
    top = aircraft.report.omega[-1]
    edge, far = np.linalg.norm(values(aircraft, np.array([top, 30 * top])), axis=(0, 1))
    assert far > 10 * edge
    (warning,) = aircraft.report.warnings
    assert warning.startswith("the model's gain grows steeply above the band")
