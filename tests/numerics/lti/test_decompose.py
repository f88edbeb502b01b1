"""The boundary, the stable split, Nehari's bound and the hold integrals, by their defining identities."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from numpy.testing import assert_allclose
from support import both_time_bases, in_time_base, resonant

from control_loewner._host.systems import matrices
from control_loewner._numerics.lti.decompose import split_by_stability, unstable_poles
from control_loewner._numerics.lti.domain import Domain, classify_poles
from control_loewner._numerics.lti.hold import hold_integrals
from control_loewner._numerics.lti.nehari import hankel_norm, nearest_stable
from control_loewner._numerics.lti.realization import Realization
from control_loewner._numerics.lti.zeros import invariant_zeros

OMEGA = np.geomspace(0.013, 140, 50)


def adopted(sys, dt):
    return Domain(dt).adopt(matrices("sys", in_time_base(sys, dt)))


@both_time_bases
def test_the_boundary_is_a_damping_ratio_plus_an_error(dt):
    rates = np.array([0, 3j, 3j - 1e-10, 3j - 1e-7, 3j + 1e-7, -1e-9, 1e-9])
    poles = np.exp(rates * dt) if dt else rates
    assert classify_poles(poles, dt).tolist() == [0, 0, 0, 1, -1, 1, -1]
    assert classify_poles(poles, dt, tol=1e-6).tolist() == [0, 0, 0, 0, 0, 1, -1]
    assert classify_poles(poles, dt, error=1e-8 * (dt or 1)).tolist() == [0, 0, 0, 1, -1, 0, 0]


def test_the_rounding_of_z_is_on_the_boundary():
    assert classify_poles(np.array([1 + 2e-16, -1, 0, -1.1]), 1.0).tolist() == [0, 0, 1, -1]


@both_time_bases
def test_the_parts_add_up_and_lie_on_their_sides(dt):
    sys = resonant(2, 2, 2, feedthrough=True) * resonant(1, 2, 2, damping=0, band=(4, 4))
    model = adopted(sys + resonant(3, 2, 2, damping=-0.2, seed=1), dt)
    domain = Domain(dt)
    parts = split_by_stability(model, domain)
    points = domain.points(OMEGA)
    assert_allclose(sum(part.response(points) for part in parts), model.response(points), rtol=1e-8)
    assert [domain.classify(part.poles()).tolist() for part in parts] == [[1] * 4, [0] * 2, [-1] * 6]
    assert len(unstable_poles(model, domain)) == 6


@both_time_bases
@pytest.mark.parametrize("ports", [(1, 1), (2, 3)])
def test_the_nehari_error_is_flat_at_the_hankel_norm(dt, ports):
    domain = Domain(dt)
    model = adopted(resonant(2, *ports, damping=-0.3), dt)
    nearest, distance = nearest_stable(model, domain, "hinf")
    points = domain.points(OMEGA)
    gaps = np.linalg.norm(model.response(points) - nearest.response(points), 2, axis=(0, 1))
    A, B, C, _ = domain.restore(model)
    solve = scipy.linalg.solve_discrete_lyapunov if dt else scipy.linalg.solve_continuous_lyapunov
    largest = np.sqrt(np.linalg.eigvals(solve(A, B @ B.T) @ solve(A.T, C.T @ C)).real.max())
    assert_allclose(np.r_[gaps, distance, hankel_norm(model, domain)], largest, rtol=1e-7)
    assert np.all(domain.classify(nearest.poles()) > 0)


def test_the_nehari_error_is_flat_over_twelve_decades():
    rates = np.array([1e-3, 4e-3, 1e9])
    model = Realization(np.diag(rates), rates[:, None], np.array([[1, -2, 1.5]]), np.zeros((1, 1)))
    nearest, distance = nearest_stable(model, Domain(), "hinf")
    points = 1j * np.geomspace(1e-5, 1e11, 33)
    assert_allclose(np.abs(model.response(points) - nearest.response(points)), distance, rtol=1e-6)


def test_the_hold_integrals_agree_with_quadrature():
    A = np.array([[0, 1, 0], [0, 0, 1], [0, -2, -1.0]])
    B = np.arange(6.0).reshape(3, 2)
    step, *integrals = hold_integrals(A, B, 2)
    assert_allclose(step, scipy.linalg.expm(A), atol=1e-14)
    for k, found in enumerate(integrals):
        true = scipy.integrate.quad_vec(lambda t, k=k: scipy.linalg.expm(A * (1 - t)) @ B * t**k, 0, 1)[0]
        assert_allclose(found, true, atol=1e-12)


@pytest.mark.parametrize(
    ("A", "dt"),
    [
        ([[0, 4e-34], [-0.02, 0]], 0.02),
        ([[2e-16, 2e-32], [-1, 3e-17]], 0),
        ([[0, 0], [-10, -1e-15]], 0),
    ],
)
@pytest.mark.parametrize("balanced", [False, True])
def test_a_rounded_double_integrator_keeps_its_coupling_and_its_zeros(A, dt, balanced):
    """As slycot realises a transfer function with no other pole."""
    A = np.array(A, float)
    model = Realization(A, np.array([[1.0], [0]]), np.array([[3, 2 / A[1, 0]]]), np.ones((1, 1)))
    model = model.balanced() if balanced else model
    marginal = split_by_stability(model, Domain(dt)).marginal
    assert_allclose(marginal.poles(), [0, 0], atol=0)
    assert_allclose(marginal.response(np.array([1j])).item(), 3 / 1j + 2 / 1j**2)
    assert_allclose(np.sort(invariant_zeros(np.eye(2), *model)), [-2, -1])
