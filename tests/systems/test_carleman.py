"""Carleman bilinearisation."""

from functools import reduce

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import control_loewner as cl


def polynomial(size, inputs, seed):
    """The terms of a cubic f and a quadratic g."""
    rng = np.random.default_rng(seed)
    f = [rng.normal(size=(size, size**k)) / 2 for k in (1, 2, 3)]
    f[0] -= 2 * np.eye(size)
    return f, [rng.normal(size=(size, inputs * size**k)) for k in range(3)]


def power(x, k):
    return reduce(np.kron, [x] * k, np.ones(1))


def rate(f, g, x, u):
    drift = sum(term @ power(x, k) for k, term in enumerate(f, 1))
    return drift + sum(term @ np.kron(u, power(x, k)) for k, term in enumerate(g))


@settings(max_examples=8)
@given(st.integers(1, 3), st.integers(1, 2), st.integers(0, 999))
def test_the_first_block_is_the_system_itself(size, inputs, seed):
    f, g = polynomial(size, inputs, seed)
    sys, x, u = cl.carleman(f, g, np.ones(size), 3), np.linspace(0.3, -0.8, size), np.linspace(0.5, -2, inputs)
    assert sys.nstates == size + size**2 + size**3
    assert scipy.sparse.issparse(sys.A)
    found = sys.to_nlsys().dynamics(0, np.concatenate([power(x, k) for k in (1, 2, 3)]), u)
    np.testing.assert_allclose(found[:size], rate(f, g, x, u), atol=1e-12)


@pytest.mark.parametrize("inputs", [1, 2])
def test_the_error_falls_with_the_degree(inputs):
    (f, g), timepts = polynomial(2, inputs, seed=1), np.linspace(0, 2, 21)

    def drive(t):
        return 0.1 * np.array([1 - t, t / 2][:inputs])

    true = scipy.integrate.solve_ivp(
        lambda t, x: rate(f, g, x, drive(t)), (0, 2), [0, 0], t_eval=timepts, rtol=1e-11, atol=1e-13
    ).y
    errors = np.array(
        [
            np.abs(cl.carleman(f, g, np.eye(2), k).simulate(timepts, drive(timepts)).outputs - true).max()
            for k in (1, 2, 3, 4)
        ]
    )
    assert np.all(errors[1:] < errors[:-1] / 3)


@pytest.mark.parametrize(
    ("f", "g", "degree", "message"),
    [
        ([scipy.sparse.identity(1000)], [np.ones(1000)], 3, "would not fit in memory"),
        ([np.ones((150, 150))], [np.ones(150)], 3, "entries, past the limit"),
        ([np.eye(2), np.eye(2)], [np.ones(2)], 2, r"f\[1\] must have shape \(2, 4\)"),
        ([np.eye(2)], [np.ones(2)], 0, "at least 1"),
    ],
)
def test_bad_input(f, g, degree, message):
    with pytest.raises(ValueError, match=message):
        cl.carleman(f, g, g[0], degree)


def test_a_bare_matrix_is_refused():
    with pytest.raises(TypeError, match="list of matrices"):
        cl.carleman(np.eye(2), [np.ones(2)], np.ones(2))
