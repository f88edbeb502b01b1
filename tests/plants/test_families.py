"""The parametric and nonlinear benchmark plants."""

import numpy as np
import pytest
import scipy.integrate

import control_loewner as cl


def test_penzl_has_its_closed_form():
    x = 1j * np.array([0, 3, 47, 300])
    peaks = sum(200 * (x + 1) / ((x + 1) ** 2 + q**2) for q in (47, 200, 400))
    np.testing.assert_allclose(cl.plants.penzl(47)(x), peaks + (1 / (x[:, None] + np.arange(1, 1001))).sum(axis=1))


def test_penzl_is_fitted_between_the_parameter_values():
    omega, values = np.geomspace(0.1, 1000, 80), np.linspace(10, 100, 7)
    model = cl.fit_parametric([cl.sample(cl.plants.penzl(p), omega) for p in values], values, tol=1e-6)
    assert model.parameter_order == 2
    assert model(47j, 47.1) == pytest.approx(cl.plants.penzl(47.1)(47j), rel=1e-4)


def test_the_cavity_stand_in_turns_unstable_where_it_says():
    below, above = (np.linalg.eigvals(cl.plants.cavity_flow(value).A.toarray()).real.max() for value in (4650, 4750))
    assert below < 0 < above


def test_burgers_follows_the_nonlinear_equation_to_second_order():
    n, viscosity, timepts = 8, 0.1, np.linspace(0, 2, 21)
    sys, errors = cl.plants.burgers(n, viscosity), []

    def rate(t, v, size):
        padded = np.r_[size * t, v, 0]
        return viscosity * (n + 1) ** 2 * np.diff(padded, 2) - v * (padded[2:] - padded[:-2]) * (n + 1) / 2

    for size in (0.04, 0.02):
        true = scipy.integrate.solve_ivp(rate, (0, 2), np.zeros(n), t_eval=timepts, args=(size,), rtol=1e-9, atol=1e-12)
        errors.append(np.abs(sys.simulate(timepts, size * timepts).outputs - true.y.mean(axis=0)).max())
    assert sys.nstates == n + n**2
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.2)


def test_chafee_infante_follows_the_nonlinear_equation_to_third_order():
    n, timepts = 3, np.linspace(0, 1, 11)
    sys, errors = cl.plants.chafee_infante(n), []

    def rate(t, v, size):
        return n**2 * np.diff(np.r_[size * t, v, v[-2]], 2) + v - v**3

    for size in (0.4, 0.2):
        true = scipy.integrate.solve_ivp(rate, (0, 1), np.zeros(n), t_eval=timepts, args=(size,), rtol=1e-9, atol=1e-12)
        errors.append(np.abs(sys.simulate(timepts, size * timepts).outputs - true.y[-1]).max())
    assert errors[0] / errors[1] == pytest.approx(32, rel=0.2)


def test_a_small_burgers_model_is_reduced():
    full, timepts = cl.plants.burgers(12, 0.1), np.linspace(0, 3, 61)
    model, inputs = cl.fit_bilinear(full, np.geomspace(0.01, 300, 40), order=16), 0.2 * np.cos(5 * timepts)
    true, found = (sys.simulate(timepts, inputs).outputs for sys in (full, model))
    assert np.abs(found - true).max() < 1e-3 * np.abs(true).max()


@pytest.mark.parametrize(
    ("plant", "value", "message"),
    [(cl.plants.penzl, np.inf, "finite"), (cl.plants.cavity_flow, 0, "positive"), (cl.plants.burgers, 1, "at least 2")],
)
def test_bad_input(plant, value, message):
    with pytest.raises(ValueError, match=message):
        plant(value)
