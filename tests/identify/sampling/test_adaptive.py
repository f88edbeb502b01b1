from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support import is_stable, resonant, s

import control_loewner as cl

OMEGA = np.geomspace(0.01, 100, 150)


def peak_error(model, true, band, count=1500):
    found, wanted = (cl.sample(sys, np.geomspace(*band, count)).frdata for sys in (model, true))
    return np.abs(found - wanted).max() / np.abs(wanted).max()


@given(st.integers(1, 5), st.integers(1, 3), st.integers(1, 3), st.sampled_from([0, 0.02]), st.integers(0, 99))
def test_a_rational_model_is_found_in_few_evaluations(pairs, outputs, inputs, dt, seed):
    true = resonant(pairs, outputs, inputs, seed=seed, dt=dt, feedthrough=True)
    model = cl.fit_adaptive(true, (0.1, 100), tol=1e-8)
    assert (model.nstates, model.dt) == (2 * pairs, dt)
    assert model.report.evaluations <= 2 * model.nstates + 10
    assert peak_error(model, true, (0.1, 100), 200) < 1e-8


@pytest.mark.parametrize(
    ("plant", "band"),
    [
        (cl.plants.transport(), (0.06, 6.3)),
        (cl.plants.open_channel(), (1e-5, 0.02)),
        (lambda x: x + 1 / (x + 1), (0.1, 10)),
    ],
    ids=["transport", "channel", "improper"],
)
def test_the_tolerance_holds_between_the_samples(plant, band):
    model = cl.fit_adaptive(plant, band, tol=1e-5)
    assert model.report.check_error <= 1e-5
    assert peak_error(model, plant, band) < 1e-5
    assert model.report.evaluations <= 2 * model.nstates + 10
    assert model.poles().real.max() <= 0


@pytest.mark.slow
def test_the_narrow_resonances_of_the_space_station(public_data):
    stored = scipy.io.loadmat(public_data / "slicot" / "iss.mat")
    true = ct.ss(*(scipy.sparse.coo_array(stored[key]).toarray() for key in "ABC"), 0)
    model = cl.fit_adaptive(true, (0.1, 100), tol=1e-3)
    assert is_stable(model)
    assert peak_error(model, true, (0.1, 100), 8000) < 1e-3


def test_batches_and_a_resumed_budget():
    plant, finished = cl.plants.transport(), {}
    with pytest.warns(cl.LoewnerWarning, match="budget of 12"):
        assert cl.fit_adaptive(plant, (0.06, 6.3), budget=12, resume=finished).report.check_error is None
    first = set(finished)
    with ThreadPoolExecutor(3) as pool:
        model = cl.fit_adaptive(plant, (0.06, 6.3), executor=pool, resume=finished)
    assert len(first) == 12
    assert first < set(model.report.omega)
    assert peak_error(model, plant, (0.06, 6.3)) < 1e-6


def test_an_unstable_model_warns():
    with pytest.warns(cl.LoewnerWarning, match="unstable pole"):
        model = cl.fit_adaptive(5 / (s - 1) / (s + 5), (0.1, 10))
    assert np.sort(model.poles().real) == pytest.approx([-5, 1])


@pytest.mark.parametrize("band", [(0, 1), (2, 1), (1, 2, 3)])
def test_a_bad_band(band):
    with pytest.raises(ValueError, match="band must be"):
        cl.fit_adaptive(1 / (s + 1), band)
