"""The parameters of a structure: what the report gives is a start, and the user's errors stay the user's."""

import control as ct
import numpy as np
import pytest
from support import both_time_bases, in_time_base, s

import control_loewner as cl
from control_loewner._design.hinf.envelope import Envelope
from control_loewner._design.hinf.feedback import Feedback
from control_loewner._design.hinf.structures import Guess, Start, as_structure
from control_loewner._design.hinf.structures.custom import Custom
from control_loewner._design.hinf.structures.fixed_order import FixedOrder
from control_loewner._design.plant import as_plant

PLANT = 1 / (s + 1) ** 2
WEIGHTS = {"w1": (s / 2 + 0.5) / (s + 0.005), "w2": 0.2}


@both_time_bases
@pytest.mark.parametrize("integrators", [0, 1, 2])
def test_the_reported_matrices_are_read_back(dt, integrators):
    structure = FixedOrder((2, 3), dt, 1e3, 3, integrators)
    x = np.random.default_rng(0).normal(size=structure.size)
    assert structure.pack(structure.parameters(x)) == pytest.approx(x)


@both_time_bases
@pytest.mark.parametrize("name", ["pid", "decentralised-pid", "pid-notch", 2])
def test_response_and_gradient_are_those_of_the_model(dt, name):
    structure, _ = as_structure(name, (2, 2), dt, 1e3, integrators=1, initial=None, bounds=None)
    rng = np.random.default_rng(0)
    x, change = rng.uniform(0.1, 0.9, (2, structure.size))
    points, G = np.array([0.5j, 2 + 1j]), rng.normal(size=(2, 2, 2, 2)) @ [1, 1j]
    K, moved = (structure.model(at).response(points).transpose(2, 0, 1) for at in (x, x + 1e-7 * change))
    assert structure.response(x, points) == pytest.approx(K)
    difference = (G * (moved - K)).sum(axis=(1, 2)).real / 1e-7
    assert structure.gradient(x, x, points, G) @ change == pytest.approx(difference, rel=1e-3)


@both_time_bases
@pytest.mark.parametrize("name", ["pid-notch", 3, 7])
def test_a_simpler_structure_is_extended_without_a_change(dt, name):
    structure, _ = as_structure(name, (1, 2), dt, 1e3, integrators=1, initial=None, bounds=None)
    simpler, points = structure.simpler(), np.array([0.5j, 2 + 1j])
    start = Start.at(np.random.default_rng(0).uniform(0.1, 0.9, simpler.size))
    guess = Guess(np.ones((1, 2)), 1.0, np.ones((1, 2)), np.ones((2, 1)), np.zeros(0))
    found = [structure.response(x, points) for x, _ in structure.extended(simpler, start, guess)]
    assert found[-1] == pytest.approx(simpler.response(start.x, points))


@both_time_bases
def test_a_start_may_have_its_integrator_in_any_basis(dt):
    controller = in_time_base(ct.ss((s + 1) * (s + 2) / s / (s + 5)), dt)
    controller = ct.similarity_transform(controller, [[1, 2], [-1, 1]])
    structure, points = FixedOrder((1, 1), dt, 1e3, 2, 1), np.array([0.5j, 2 + 1j])
    x = structure.pack({name: getattr(controller, name) for name in "ABCD"})
    assert structure.response(x, points).ravel() == pytest.approx(controller(points))


@pytest.mark.parametrize(("dt", "pole"), [(0, 0), (0.2, 0.05)], ids=["continuous with an integrator", "discrete"])
def test_tuning_goes_on_from_its_own_parameters(dt, pole):
    plant, w1 = in_time_base(PLANT, dt), in_time_base((s / 2 + 0.5) / (s + pole), dt)
    first = cl.tune(plant, 1, w1=w1, w2=0.2).report
    assert cl.tune(plant, 1, w1=w1, w2=0.2, initial=first.parameters).report.gamma <= first.gamma * (1 + 1e-9)


def test_a_function_of_a_vector_goes_on_from_its_own_parameters():
    def structure(p):
        return ct.tf(p[0], 1)

    first = cl.tune(PLANT, structure, initial=[1.0], w1=1 / (s + 1), w2=0.2).report
    again = cl.tune(PLANT, structure, initial=first.parameters, w1=1 / (s + 1), w2=0.2).report
    assert again.gamma <= first.gamma * (1 + 1e-9)


@pytest.mark.parametrize("kind", [ValueError, np.linalg.LinAlgError, ZeroDivisionError])
def test_an_error_in_the_function_reaches_the_user(kind):
    def structure(gain=1.0):
        if gain > 30:
            raise kind("not in the table")
        return ct.tf(gain, 1)

    with pytest.raises(kind, match="not in the table") as caught:
        cl.tune(PLANT, structure, **WEIGHTS)
    assert "'gain'" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("function", "value"),
    [(lambda tau: 1 / tau, 0.0), (lambda tau: (s + 1) / tau / s, 0.0), (lambda tau: np.sqrt(tau), -1.0)],
    ids=["division", "zero denominator", "not finite"],
)
def test_a_point_without_a_controller_is_passed_over(function, value):
    feedback = Feedback([Envelope(as_plant(PLANT))], Custom.of((1, 1), 0, 100.0, function, None, None))
    assert feedback.loops(np.array([1.0]))
    assert feedback.loops(np.array([value])) is None
