import control as ct
import numpy as np
import pytest
from support import both_time_bases, distance, measure, resonant, s, values

import control_loewner as cl

OMEGA = np.geomspace(0.1, 100, 100)


@both_time_bases
def test_a_filter_is_the_array_of_its_magnitude(dt):
    data, shape = measure(resonant(2, dt=dt), OMEGA, proportional=0.01), 1 / (s + 1)
    models = [cl.fit(data, order=4, weights=form) for form in (np.abs(shape(1j * OMEGA)), shape, ct.frd(shape, OMEGA))]
    assert max(distance(model, models[0], OMEGA) for model in models[1:]) < 1e-6


def test_weights_follow_unsorted_samples():
    true, omega = resonant(2), np.random.default_rng(0).permutation(OMEGA)
    spoilt = np.arange(100) % 5 == 0
    assert distance(cl.fit(values(true, omega) + 10 * spoilt, omega, weights=~spoilt), true, OMEGA) < 1e-9


def test_relative_weights_serve_small_values_and_uniform_ones_large():
    data = measure(1 / (s + 1) ** 2 / (s + 5), OMEGA)
    uniform, relative = (cl.fit(data, order=2, weights=kind).report.fitted for kind in ("uniform", "relative"))
    assert np.linalg.norm(relative / data.frdata - 1) < np.linalg.norm(uniform / data.frdata - 1)
    assert np.linalg.norm(uniform - data.frdata) < np.linalg.norm(relative - data.frdata)


def test_a_shaping_filter_does_not_add_states():
    assert cl.fit(measure(resonant(2), OMEGA, proportional=0.01), weights=1 / (s + 1)).nstates == 4


def test_zero_weights_are_the_same_as_leaving_samples_out():
    data, low = measure(resonant(2), OMEGA, additive=0.01), OMEGA < 50
    cut = cl.fit(data.frdata[..., low], OMEGA[low], weights="uniform")
    assert distance(cl.fit(data, weights=low), cut, OMEGA) < 1e-4


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("coherence", "one of"),
        (None, "an array or a filter"),
        (np.ones(99), "have shape"),
        (np.ones((3, 1, 100)), "3 x 1"),
        (np.r_[np.ones(99), -1], "sample 99"),
        (np.zeros(100), "fewer than two"),
        (np.ones((2, 1, 100)) * [[[1]], [[0]]], r"zero throughout for output y\[1\]"),
        (ct.tf(1, [1, -0.5], 0.01), "the data has dt=0 and weights has dt=0.01"),
        (ct.frd([1, 1], [1, 2]), "same grid"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cl.fit(resonant(1, 2, 1), OMEGA, weights=weights)
