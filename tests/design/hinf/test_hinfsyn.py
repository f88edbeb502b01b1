"""`hinfsyn`: the least gamma where it is known, and the same gamma for the same problem in other terms."""

import control as ct
import numpy as np
import pytest
from support import both_time_bases, is_stable, needs_slycot, values

import control_loewner as cl


def random_plant(seed, dt=0):
    """Unstable, with two of each signal more or less, and every feedthrough."""
    rng = np.random.default_rng(seed)
    plant = ct.ss(*(rng.normal(size=shape) for shape in [(3, 3), (3, 5), (5, 3), (5, 5)]))
    return plant.sample(dt, "tustin") if dt else plant


def true_gamma(plant, controller):
    closed = plant.lft(controller, controller.noutputs, controller.ninputs)
    assert is_stable(closed)
    omega = np.r_[0, np.geomspace(1e-3, np.pi / plant.dt if plant.dt else 1e5, 800)]
    return np.linalg.norm(values(closed, omega), 2, axis=(0, 1)).max()


@both_time_bases
def test_gamma_is_true_and_the_tustin_map_keeps_it(dt):
    plant = random_plant(0, dt)
    controller = cl.hinfsyn(plant, 2, 2)
    assert (controller.dt, controller.nstates, controller.report.notes) == (dt, 3, ())
    assert controller.report.gamma == pytest.approx(true_gamma(plant, controller), rel=1e-3)
    assert controller.report.gamma == pytest.approx(cl.hinfsyn(random_plant(0), 2, 2).report.gamma, rel=0.04)


@needs_slycot
def test_a_regular_problem_against_slycot():
    plant = random_plant(1)
    assert 1 <= cl.hinfsyn(plant, 2, 2).report.gamma / ct.hinfsyn(plant, 2, 2)[2] < 1.045


def test_gamma_does_not_depend_on_units():
    A, B, C, D = ct.ssdata(random_plant(2))
    D[:3, 3:] = D[3:, :3] = 0
    states, inputs, outputs = np.array([1e-5, 1, 1e4]), np.array([1e6] * 3 + [1e-4, 1e3]), np.c_[[1, 1, 1, 1e5, 1e-6]]
    fast = 1e4 / states[:, None]
    scaled = ct.ss(fast * A * states, fast * B * inputs, outputs * C * states, outputs * D * inputs)
    expected = cl.hinfsyn(ct.ss(A, B, C, D), 2, 2).report.gamma
    assert cl.hinfsyn(scaled, 2, 2).report.gamma == pytest.approx(1e6 * expected, rel=0.04)


@pytest.mark.parametrize(
    ("plant", "least"),
    [
        (ct.ss(0, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]]), 1),
        (ct.ss(1, [[0, 1]], [[0], [1]], [[0, 1], [1, 0]]), 2),
        (ct.ss(1, [[0, 1]], [[1], [1]], [[0, 0], [1, 0]]), 1),
        (ct.ss(0, [[0, 1]], [[1], [1]], [[0, 0], [1, 0]]), 1),
        (ct.ss(-1, [[0, 1]], [[-1], [0]], [[1, 1], [1, 0]]), 1),
        (ct.ss(-1, [[0, 1]], [[1], [1]], [[0, 0], [1, 0]], True), 1),
        (ct.ss(np.diag([1, -1]), [[0, 1], [0, 1]], [[1, 1], [1, 1]], [[0, 0], [1, 0]], True), 1),
        (ct.ss([], [], [], [[3, 0], [4, 1], [1, 2]]), 3),
    ],
    ids=[
        "no noise",
        "K S of an unstable pole",
        "no cost on u",
        "an integrator that w does not excite",
        "a zero at DC",
        "a pole at -1",
        "poles at 1 and -1",
        "no states",
    ],
)
def test_problems_with_a_known_optimum(plant, least):
    controller = cl.hinfsyn(plant, 1, 1)
    assert 0.9999 * least < true_gamma(plant, controller) < 1.045 * least
    assert np.abs(controller.poles()).max(initial=0) < 1e3


def test_the_crossover_is_found_far_from_the_plants_poles():
    """A lag of third order with neither a cost on u nor a noise, and a weight that asks for 1000 times its speed."""
    s = ct.tf("s")
    plant = ct.ss(1 / (s + 1) ** 3)
    weights = ct.ss(1e3 / (s + 1)), ct.ss(ct.tf(1, 1))
    signals = ct.ss([], [], [], [[1, -1], [0, 1], [1, -1]]) * ct.append(weights[1], plant)
    assert cl.hinfsyn(ct.append(*weights, weights[1]) * signals, 1, 1).report.gamma < 1.05


@both_time_bases
@pytest.mark.parametrize(
    ("B", "C", "words"),
    [
        ([[1, 0], [1, 1]], [[1, 1], [1, 1]], "not stabilisable, since no control reaches its poles at 2"),
        ([[1, 1], [1, 1]], [[1, 1], [0, 1]], "not detectable, since no measurement shows its poles at 2"),
    ],
)
def test_a_pole_that_no_controller_moves_is_named(dt, B, C, words):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    with pytest.raises(ValueError, match=words):
        cl.hinfsyn(ct.ss(turn @ np.diag([2, 3]) @ turn.T, turn @ B, C @ turn.T, [[0, 1], [1, 0]], dt), 1, 1)


def test_too_many_states_are_refused():
    with pytest.raises(ValueError, match="limit of 500"):
        cl.hinfsyn(ct.ss(-np.eye(501), np.ones((501, 2)), np.ones((2, 501)), 0), 1, 1)


def test_free_controls_that_reach_every_state():
    """For the Tustin map of such a plant the central controller is improper, and rounding would make it useless."""
    B = [[-1, -2.28, 0.77, -1.2], [-0.33, -1.18, 1.05, 0.87]]
    plant = ct.ss([[0.28, 0.47], [0.19, 0.59]], B, [[-0.72, 0.9], [0.12, -0.14], [0.06, -0.2]], 0, 0.1)
    controller = cl.hinfsyn(plant, 1, 2)
    assert controller.report.gamma == pytest.approx(true_gamma(plant, controller), rel=1e-3)
    assert controller.report.gamma < 0.8


def test_a_gamma_that_only_rounding_reaches_is_not_taken_for_the_least():
    """With a cost of 1e-10 on u, an unstable loop passes for one with a gamma of 2.1."""
    rng = np.random.default_rng(2)
    rng.integers(1, 3, 5)
    A, B, C, D = (rng.normal(size=shape) for shape in [(5, 5), (5, 2), (2, 5), (2, 2)])
    plant = ct.ss(A - np.eye(5) / 2, B, C, D * [[0.5, 0], [0.5, 0.5]])
    controller = cl.hinfsyn(plant, 1, 1)
    assert true_gamma(plant, controller) == pytest.approx(2.17, rel=0.02)
