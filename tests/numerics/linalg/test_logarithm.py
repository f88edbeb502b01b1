"""The matrix logarithm undoes the exponential."""

import numpy as np
import pytest
import scipy.linalg

from control_loewner._numerics.linalg.logarithm import logarithm


@pytest.mark.parametrize(
    "rate",
    [
        np.random.default_rng(0).normal(size=(8, 8)) / 2,
        np.eye(4, k=1),
        np.array([[-0.1, 3.1], [-3.1, -0.1]]),
    ],
    ids=["full", "integrators", "near Nyquist"],
)
def test_it_undoes_the_exponential(rate):
    np.testing.assert_allclose(logarithm(scipy.linalg.expm(rate)), rate, rtol=1e-11, atol=1e-13)


def test_a_matrix_far_from_normal():
    slow, fast = np.exp([-1, -20])
    found = logarithm(np.array([[slow, 1e8 * (slow - fast) / 19], [0, fast]]))
    np.testing.assert_allclose(found, [[-1, 1e8], [0, -20]], rtol=1e-12)


def test_a_singular_matrix_has_none():
    with pytest.raises(ValueError, match="singular"):
        logarithm(np.diag([1.0, 0]))
