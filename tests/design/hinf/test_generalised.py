"""The generalised plant: its checks, its loop and its cost."""

import control as ct
import numpy as np
import pytest

from control_loewner._design.hinf.generalised import GeneralisedPlant
from control_loewner._numerics.lti.realization import Realization


def random_model(rng, order, outputs, inputs):
    shapes = (order, order), (order, inputs), (outputs, order), (outputs, inputs)
    return Realization(*(rng.standard_normal(shape) for shape in shapes))


@pytest.mark.parametrize("gain", [1, 1e9])
@pytest.mark.parametrize(("states", "order"), [(3, 2), (3, 0), (0, 2), (0, 0)])
def test_the_closed_loop_is_the_linear_fractional_transformation(states, order, gain):
    rng = np.random.default_rng(0)
    model = random_model(rng, states, 5, 4)
    controller = random_model(rng, order, 2, 2).scaled(np.full(2, gain), np.ones(2))
    point = np.array([0.3 + 2j])
    P, K = model.response(point)[..., 0], controller.response(point)[..., 0]
    expected = P[:3, :2] + P[:3, 2:] @ K @ np.linalg.solve(np.eye(2) - P[3:, 2:] @ K, P[3:, :2])
    closed = GeneralisedPlant.of(ct.ss(*model), 2, 2).closed(controller)
    np.testing.assert_allclose(closed.response(point)[..., 0], expected, rtol=1e-6)


@pytest.mark.parametrize(("dt", "gain", "gamma"), [(0, -4, 0.5), (0.1, -1.5, 2), (0, -2, np.inf), (0.1, -4, np.inf)])
def test_gamma_is_finite_for_a_stable_loop_only(dt, gain, gamma):
    plant = GeneralisedPlant.of(ct.ss(2, [[1, 1]], [[1], [1]], 0, dt), 1, 1)
    assert plant.gamma(Realization.static(np.array([[gain]], float))) == pytest.approx(gamma)


def test_a_loop_without_a_solution():
    plant = GeneralisedPlant.of(ct.ss(-1, [[1, 1]], [[1], [1]], [[0, 0], [0, 0.1]]), 1, 1)
    controller = Realization.static(np.array([[10.0]]))
    assert plant.gamma(controller) == np.inf
    with pytest.raises(np.linalg.LinAlgError):
        plant.closed(controller)


def test_the_controller_has_the_labels_that_connect_it():
    sys = ct.ss(1, [[1, 1]], [[1], [1]], 0, inputs=["gust", "flap"], outputs=["load", "pitch"])
    controller = GeneralisedPlant.of(sys, 1, 1).result(Realization.static(np.array([[-3.0]])), structure="gain")
    closed = ct.interconnect([sys, controller], inputs="gust", outputs="load")
    assert closed.dcgain() == pytest.approx(controller.report.gamma)


@pytest.mark.parametrize(
    ("nmeas", "ncon", "error", "words"),
    [
        (2, 1, ValueError, "none of the plant's 2 outputs"),
        (1, 2, ValueError, "none of the plant's 2 inputs"),
        (0, 1, ValueError, "nmeas must be at least 1"),
        (1, 1.0, TypeError, "ncon must be a whole number"),
    ],
)
def test_a_wrong_partition_is_refused(nmeas, ncon, error, words):
    with pytest.raises(error, match=words):
        GeneralisedPlant.of(ct.ss(1, [[1, 1]], [[1], [1]], 0), nmeas, ncon)
